"""A query for each objective, with its value on a tiny model by enumeration.

Each function takes the model and the scheduler's choices that are allowed in each state. It returns
the vector for each pair of directions, with None in a state that has no value.
"""

import itertools
import math
from functools import cache, partial

import oracle
from gmpy2 import mpq
from tiny_models import COUNT, GOAL, HEIGHTS, LABELS, TRAP

DIRECTIONS = list(itertools.product([False, True], repeat=2))
STATES = range(COUNT)


def indicator(states):
    return [mpq(x in states) for x in STATES]


def optimal(measure, tiny, allowed):
    """`measure` gets a chain, and the mean reward of each structure in each of its states."""

    def of_chain(chain, places):
        def means(name, change=lambda reward: reward):
            tables = (tiny.earned[name][x][allowed[x][places[x]]] for x in STATES)
            return [
                sum(p * change(table[y]) for y, p in row.items())
                for row, table in zip(chain, tables, strict=True)
            ]

        return measure(chain, means)

    return oracle.optimal_over([[tiny.points[x][c] for c in allowed[x]] for x in STATES], of_chain)


def step(tiny, allowed, directions, values, name=None, discount=1):
    outer, inner = (max if maximises else min for maximises in directions)

    def worth(x, c, point):
        earned = tiny.earned[name][x][c] if name else [0] * COUNT
        return sum(p * (earned[y] + discount * values[y]) for y, p in point.items())

    return [
        outer(inner(worth(x, c, point) for point in tiny.points[x][c]) for c in allowed[x])
        for x in STATES
    ]


def steps(count, start, tiny, allowed, *, held=(), **rewards):
    """The states in `held` keep their values."""

    def after(directions):
        values = start
        for _ in range(count):
            new = step(tiny, allowed, directions, values, **rewards)
            values = [values[x] if x in held else new[x] for x in STATES]
        return values

    return {directions: after(directions) for directions in DIRECTIONS}


def later(count, tail, tiny, allowed):
    """`tail` holds from step `count` on."""
    ends = optimal(tail, tiny, allowed)
    return {d: steps(count, ends[d], tiny, allowed)[d] for d in DIRECTIONS}


def until(chain, _):
    return oracle.reach(chain, {GOAL}, LABELS["b"])


def never(chain, _):
    return [1 - value for value in oracle.reach(chain, {TRAP})]


def again_and_again(chain, _):
    shares = oracle.average(chain, indicator(LABELS["a"] | {GOAL}))
    return [1 - value for value in oracle.reach(chain, {x for x in STATES if not shares[x]})]


def discounted(name, chain, means):
    scaled = [{y: mpq(9, 10) * p for y, p in row.items()} for row in chain]
    return oracle.solve(scaled, STATES, means(name))


def part(name, sign, chain, means):
    return oracle.total(chain, means(name, lambda reward: max(sign * reward, 0)))


def prospects(name, tiny, allowed):
    """For each state, the most that can be gained and the most that can be lost."""
    most = (optimal(partial(part, name, sign), tiny, allowed)[True, True] for sign in (1, -1))
    return list(zip(*most, strict=True))


def without(undefined, found):
    return {d: [None if x in undefined else found[d][x] for x in STATES] for d in DIRECTIONS}


def total_until(name, target, tiny, allowed):
    """The manual's table. The rule for a miss is that of the model without the policy."""
    free, own = (prospects(name, tiny, choices) for choices in (all_choices(tiny), allowed))
    rules = [own[x] if min(free[x]) == math.inf else free[x] for x in STATES]
    is_down = [loss == math.inf or loss > 0 == gain for gain, loss in rules]

    def measure(chain, means):
        values = oracle.cost(chain, target, means(name))
        return [
            -v if v == math.inf and down else v for v, down in zip(values, is_down, strict=True)
        ]

    undefined = {x for x in STATES if min(own[x]) == math.inf}
    return without(undefined, optimal(measure, tiny, allowed))


def total(name, tiny, allowed):
    """A path that idles for ever earns nothing more."""
    ahead = prospects(name, tiny, allowed)

    def measure(chain, means):
        parts = zip(*(part(name, sign, chain, means) for sign in (1, -1)), strict=True)
        return [
            g - h if max(g, h) < math.inf else math.inf * (1 if g > h else -1) for g, h in parts
        ]

    undefined = {x for x in STATES if min(ahead[x]) == math.inf}
    return without(undefined, optimal(measure, tiny, allowed))


def within_cost(end, is_upper, tiny, allowed):
    """The goal is reached having spent less than `end`, or at least that. Costs are halves."""

    def level(spent, later_levels, chain, means):
        cost = means("cost")
        after = [later_levels.get(spent + cost[x], later_levels[end]) for x in STATES]
        worth = [
            sum(p * after[x][y] for y, p in chain[x].items()) if cost[x] else x == GOAL and is_upper
            for x in STATES
        ]
        free = [{} if cost[x] or x == GOAL else chain[x] for x in STATES]
        return oracle.solve(free, oracle.reaching(free, {x for x in STATES if worth[x]}), worth)

    def first_level(directions):
        plain = optimal(lambda chain, _: oracle.reach(chain, {GOAL}), tiny, allowed)[directions]
        levels = {end: [0] * COUNT if is_upper else plain}
        for spent in (mpq(k, 2) for k in reversed(range(int(2 * end)))):
            measure = partial(level, spent, levels)
            levels[spent] = optimal(measure, tiny, allowed)[directions]
        return levels[0]

    return {directions: first_level(directions) for directions in DIRECTIONS}


def all_choices(tiny):
    return tuple(tuple(range(len(each))) for each in tiny.points)


NOTHING = indicator(())
QUERIES = {
    'P{}=? [ !"b" U "goal" ]': partial(optimal, until),
    'P{}=? [ G ("goal" | !"end") ]': partial(optimal, never),
    'P{}=? [ F<=6 "a" ]': partial(steps, 6, indicator({1}), held={1}),
    'P{}=? [ X "a" ]': partial(steps, 1, indicator({1})),
    'P{}=? [ F>=2 "a" ]': partial(later, 2, lambda chain, _: oracle.reach(chain, {1})),
    'P{}=? [ F{{"cost"}}<=1 "goal" ]': partial(within_cost, mpq(3, 2), True),
    'P{}=? [ F{{"cost"}}>=1 "goal" ]': partial(within_cost, mpq(1), False),
    'P{}=? [ G F ("a" | "goal") ]': partial(optimal, again_and_again),
    'P{}=? [ X X (!"b" U "goal") ]': partial(later, 2, until),
    'S{}=? [ "a" | "goal" ]': partial(optimal, lambda c, _: oracle.average(c, indicator({1, 4}))),
    'R{{"cost"}}{}=? [ F "end" ]': partial(total_until, "cost", LABELS["end"]),
    'R{{"cost"}}{}=? [ F ("end" & (X "end")) ]': partial(total_until, "cost", LABELS["end"]),
    'R{{"cost"}}{}=? [ C ]': partial(total, "cost"),
    'R{{"cost"}}{}=? [ C<=5 ]': partial(steps, 5, NOTHING, name="cost"),
    'R{{"signed"}}{}=? [ F "end" ]': partial(total_until, "signed", LABELS["end"]),
    'R{{"signed"}}{}=? [ F "goal" ]': partial(total_until, "signed", LABELS["goal"]),
    'R{{"signed"}}{}=? [ C ]': partial(total, "signed"),
    'R{{"signed"}}{}=? [ S ]': partial(
        optimal, lambda c, means: oracle.average(c, means("signed"))
    ),
    'R{{"signed"}}{}=? [ Cdiscount=0.9 ]': partial(optimal, partial(discounted, "signed")),
    'R{{"signed"}}{}=? [ C<=4 discount=0.5 ]': partial(
        steps, 4, NOTHING, name="signed", discount=mpq(1, 2)
    ),
    'R{{"height"}}{}=? [ I=2 ]': partial(steps, 2, HEIGHTS),
    'R{{"paid"}}{}=? [ F "end" ]': partial(total_until, "paid", LABELS["end"]),
    'R{{"rare"}}{}=? [ C ]': partial(total, "rare"),
    'R{{"paid"}}{}=? [ C<=3 ]': partial(steps, 3, NOTHING, name="paid"),
}


@cache
def expected(query, tiny, allowed=None):
    return QUERIES[query](tiny, allowed or all_choices(tiny))
