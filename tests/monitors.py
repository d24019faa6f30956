"""Queries on the tiny models, each with the monitor that defines it for `product_oracle`."""

import math
import operator

from gmpy2 import mpq
from product_oracle import Monitor
from tiny_models import COUNT, HEIGHTS, LABELS

ALL = set(range(COUNT))
A, B, GOAL, END = (LABELS[name] for name in ("a", "b", "goal", "end"))
RELATIONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def until(left, right, *bounds):
    """Some position is in `right` and meets all bounds. Each is (structure, relation, number).

    q has a sum for each bound, which stops growing once it is past the number.
    """

    def final(sums, x):
        met = [RELATIONS[how](s, end) for s, (_, how, end) in zip(sums, bounds, strict=True)]
        if x in right and all(met):
            return 1
        is_past = any(how[0] == "<" and not ok for ok, (_, how, _) in zip(met, bounds, strict=True))
        return 0 if x not in left or is_past else None

    def step(sums, x, earned):
        costs = (1 if name == "steps" else earned(name, how[0] == "<") for name, how, _ in bounds)
        grown = zip(sums, costs, bounds, strict=True)
        return tuple(s + cost if s + cost <= end else math.inf for s, cost, (*_, end) in grown), 0

    return Monitor("sum", (0,) * len(bounds), final, step)


def bounded_until(left, right, *bounds):
    """Return the query and its monitor. The operands are each a text and a set."""
    texts = (
        ("steps" if name == "steps" else f'rew{{{{"{name}"}}}}') + f"{how}{end}"
        for name, how, end in bounds
    )
    query = f"P{{}}=? [ {left[0]} U^{{{{{','.join(texts)}}}}} {right[0]} ]"
    return query, until(left[1], right[1], *bounds)


def negated(monitor):
    return monitor._replace(is_negated=True)


def window(first, last):
    return ("steps", ">=", first), ("steps", "<=", last)


def earning(kind, name, target=(), discount=1):
    def final(q, x):
        return 0 if x in target else None

    return Monitor(kind, None, final, lambda q, x, earned: (q, earned(name)), discount=discount)


def first_steps(name, count, discount=1):
    def step(taken, x, earned):
        return taken + 1, earned(name) * discount**taken

    return Monitor("sum", 0, lambda taken, x: 0 if taken == count else None, step)


def at_step(count, worth):
    return Monitor(
        "sum", 0, lambda q, x: worth[x] if q == count else None, lambda q, *_: (q + 1, 0)
    )


def in_turn(kind, name=None):
    """`F ("a" & X F "end")`, where q says whether "a" was seen."""

    def final(seen, x):
        return int(name is None) if seen and x in END else None

    def step(seen, x, earned):
        return seen or x in A, earned(name) if name else 0

    return Monitor(kind, False, final, step)


def recurring(kind, *sets):
    """The last of the sets that recurs decides: the first loses, the second wins, and so on."""

    def priority(q, x):
        return max(place for place, states in enumerate(sets, 1) if x in states)

    return Monitor(kind, priority=priority)


def answered(kind):
    """`G ("a" => X !"b")`, where q says whether the state before was in "a"."""
    return Monitor(
        kind,
        False,
        lambda q, x: 0 if q and x in B else None,
        lambda q, x, _: (x in A, 0),
        lambda q, x: 2,
    )


NOT_B, ANYWHERE = ('!"b"', ALL - B), ("true", ALL)
IN_A, AT_END = ('"a"', A), ('"end"', END)
SEVERAL_BOUNDS = dict(
    [
        bounded_until(ANYWHERE, AT_END, ("cost", "<=", 1), ("steps", "<=", 3)),
        bounded_until(NOT_B, AT_END, ("toll", "<", 2), ("cost", ">", 0)),
        bounded_until(ANYWHERE, IN_A, ("cost", ">=", mpq(1, 2)), ("cost", "<", 2), *window(2, 4)),
        bounded_until(ANYWHERE, IN_A, ("vague", "<=", 1), ("steps", ">", 1)),
    ]
)
MONITORS = {
    'P{}=? [ !"b" U "goal" ]': until(ALL - B, GOAL),
    'P{}=? [ G ("goal" | !"end") ]': negated(until(ALL, END - GOAL)),
    'P{}=? [ F<=6 "a" ]': until(ALL, A, *window(0, 6)),
    'P{}=? [ X "a" ]': until(ALL, A, *window(1, 1)),
    'P{}=? [ F>=2 "a" ]': until(ALL, A, ("steps", ">=", 2)),
    'P{}=? [ !"b" U[2,4] "a" ]': until(ALL - B, A, *window(2, 4)),
    'P{}=? [ G[1,3] !"a" ]': negated(until(ALL, A, *window(1, 3))),
    'P{}=? [ !"b" W "a" ]': negated(until(ALL - A, B - A)),
    'P{}=? [ "a" R<=2 !"end" ]': negated(until(ALL - A, END, *window(0, 2))),
    'P{}=? [ F{{"cost"}}<=1 "goal" ]': until(ALL, GOAL, ("cost", "<=", 1)),
    'P{}=? [ F{{"cost"}}>=1 "goal" ]': until(ALL, GOAL, ("cost", ">=", 1)),
    'P{}=? [ F{{"toll"}}<=1 "end" ]': until(ALL, END, ("toll", "<=", 1)),
    **SEVERAL_BOUNDS,
    'P{}=? [ G F ("a" | "goal") ]': recurring("parity", ALL, A | GOAL),
    'P{}=? [ (G F ("a" | "goal")) & (F G !"b") ]': recurring("parity", ALL, A | GOAL, B),
    'P{}=? [ G ("a" => (X !"b")) ]': answered("parity"),
    'P{}=? [ F ("a" & (X F "end")) ]': in_turn("sum"),
    'P{}=? [ X X (!"b" U "goal") ]': Monitor(
        "sum",
        0,
        lambda q, x: int(x in GOAL) if q == 2 and x in B | GOAL else None,
        lambda q, *_: (min(q + 1, 2), 0),
    ),
    'S{}=? [ "a" | "goal" ]': Monitor("mean", step=lambda q, x, _: (q, int(x in A | GOAL))),
    'R{{"cost"}}{}=? [ F "end" ]': earning("until", "cost", END),
    'R{{"cost"}}{}=? [ F ("end" & (X "end")) ]': earning("until", "cost", END),
    'R{{"cost"}}{}=? [ F ("a" & (X F "end")) ]': in_turn("until", "cost"),
    'R{{"toll"}}{}=? [ F ("a" & (X F "end")) ]': in_turn("until", "toll"),
    'R{{"cost"}}{}=? [ C ]': earning("sum", "cost"),
    'R{{"cost"}}{}=? [ C<=5 ]': first_steps("cost", 5),
    'R{{"cost"}}{}=? [ S ]': earning("mean", "cost"),
    'R{{"signed"}}{}=? [ F "end" ]': earning("until", "signed", END),
    'R{{"signed"}}{}=? [ F "goal" ]': earning("until", "signed", GOAL),
    'R{{"signed"}}{}=? [ C ]': earning("sum", "signed"),
    'R{{"signed"}}{}=? [ S ]': earning("mean", "signed"),
    'R{{"signed"}}{}=? [ Cdiscount=0.9 ]': earning("sum", "signed", discount=mpq(9, 10)),
    'R{{"signed"}}{}=? [ C<=4 discount=0.5 ]': first_steps("signed", 4, mpq(1, 2)),
    'R{{"height"}}{}=? [ I=2 ]': at_step(2, HEIGHTS),
    'R{{"paid"}}{}=? [ F "end" ]': earning("until", "paid", END),
    'R{{"paid"}}{}=? [ C ]': earning("sum", "paid"),
    'R{{"paid"}}{}=? [ C<=3 ]': first_steps("paid", 3),
    'R{{"paid"}}{}=? [ S ]': earning("mean", "paid"),
    'R{{"toll"}}{}=? [ Cdiscount=0.5 ]': earning("sum", "toll", discount=mpq(1, 2)),
    'R{{"vague"}}{}=? [ F "end" ]': earning("until", "vague", END),
    'R{{"rare"}}{}=? [ C ]': earning("sum", "rare"),
}
SOME_PATH = {
    'E [ !"b" U "goal" ]': until(ALL - B, GOAL),
    'E [ F[2,3] "a" ]': until(ALL, A, *window(2, 3)),
    'E [ G !"end" ]': recurring("some path", (), ALL, END),
    'E [ (G F "a") & (F G !"b") ]': recurring("some path", ALL, A, B),
    'E [ G ("a" => (X !"b")) ]': answered("some path"),
    '!(A [ F G !"a" ])': recurring("some path", ALL, A),
    '!(A [ G<=2 !"a" ])': until(ALL, A, *window(0, 2)),
}
"""Each holds where the monitor's greatest value is positive."""
