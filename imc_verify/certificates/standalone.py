"""Check a certificate of imc-verify against a model, in exact arithmetic.

    python standalone.py MODEL.drn CERTIFICATE.json [--tv RADIUS] [--time-limit SECONDS]

The exit status is 0 if the certificate holds, 3 if it does not or takes too long, and 2 on bad
input. This file needs only Python's standard library, so it can be copied and run anywhere.

A scheduler picks one of a state's rows, and nature then picks a distribution p from that row's
set. Each of them minimises or maximises, which gives the Bellman operator

    (B v)(x) = opt over the rows of x ( reward + opt over p of Σ p(y) v(y) ).

An unbounded value is a fixed point of B. The certificate has a vector on each side of it, and
`holds_at` is the condition on those. Counted steps need no vectors, since `after_steps` takes them
again. Where a policy, an automaton or a reward bound needs memory, `game_of` first builds the
product. Nothing in the certificate is trusted: the property that is printed is written out from the
query that was checked.
"""

from __future__ import annotations

import argparse
import json
import math
import operator
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from itertools import chain, pairwise
from typing import Any, NamedTuple, TypeAlias

VERSION = 2
"""A certificate of version 1 is also one of version 2."""
INFINITY = math.inf
"""With its negative, the only float in a proof. It is compared, and never enters a sum."""
LOWER, UPPER = 1, -1
MOST_BITS = 10_000
LONGEST_NUMBER = 200_000
"""Characters. The time to read a number grows with the square of its length."""
LONGEST_PRODUCT = 100_000
"""Bits of a product in a condition. A short text could otherwise ask for billions."""
MOST_WORK = 10**9
"""For counted steps, in visits to a state, row or successor. Each takes about a microsecond."""
TRIAL_STEPS, TRIAL_WORK = 10_000, 2_000_000
"""Steps that need more work are still tried for the larger of these, since they may soon repeat."""
MOST_PRODUCT = 20_000_000
"""Transitions of a product, where no vector limits its size. Each takes some 100 bytes."""
LONGEST_UNIT = 20_000
"""Bits of a common denominator, up to which a vector is held in integers, which is faster."""

Number: TypeAlias = Any
"""An integer, a Fraction or ±INFINITY."""
Tick: TypeAlias = Callable[[str], object]
"""Is told of progress, and may end the check by raising."""


class MalformedError(Exception):
    """The input is not a certificate, or not a model."""


class RejectedError(Exception):
    """The certificate does not hold for the model."""


class UnfinishedError(Exception):
    """The check takes too long, so the certificate may hold or not."""


# ---- Models. A row's numbers are integers, in units of 1/total. ----


class Intervals(NamedTuple):
    """The distributions between a lower and an upper bound on each successor."""

    successors: list[int]
    total: int
    lower: list[int]
    upper: list[int]

    def favouring(self, order: list[int]) -> list[int]:
        """Return the distribution that gives each prefix of `order` the most that it can get."""
        masses, spare = self.lower.copy(), self.total - sum(self.lower)
        for entry in order:
            if spare == 0:
                break
            extra = min(spare, self.upper[entry] - masses[entry])
            masses[entry] += extra
            spare -= extra
        return masses


class Ball(NamedTuple):
    """The distributions q on the successors with ½ Σ |q − centre| ≤ radius."""

    successors: list[int]
    total: int
    centre: list[int]
    radius: int

    def favouring(self, order: list[int]) -> list[int]:
        """As for `Intervals`: the first entry takes from the last ones."""
        masses, spare = self.centre.copy(), self.radius
        for entry in reversed(order[1:]):
            moved = min(spare, masses[entry])
            masses[entry] -= moved
            masses[order[0]] += moved
            spare -= moved
        return masses


class Mixture(NamedTuple):
    """The rows that a policy draws from, end to end. Nature sees the draw."""

    successors: list[int]
    total: int
    parts: list[tuple[int, Intervals | Ball]]
    """Each row, with the factor on its masses."""

    def favouring(self, order: list[int]) -> list[int]:
        """As for `Intervals`: each row favours its own entries."""
        masses: list[int] = []
        for factor, row in self.parts:
            own = range(len(masses), len(masses) + len(row.successors))
            shares = row.favouring([entry - own.start for entry in order if entry in own])
            masses += [factor * share for share in shares]
        return masses


Row: TypeAlias = Intervals | Ball


def intervals(bounds: Mapping[int, tuple[Number, Number]]) -> Intervals:
    """Make a row from each successor's bounds. One that misses 1 by up to 1e-5 is rescaled."""
    total, lower, upper = _in_common_units(bounds)
    nearest = lower if sum(lower) > total else upper if sum(upper) < total else None
    if not all(0 <= low <= high for low, high in zip(lower, upper, strict=True)):
        raise MalformedError("a probability is negative, or an interval is reversed")
    if nearest is None:
        return Intervals(list(bounds), total, lower, upper)
    if abs(sum(nearest) - total) * 100_000 > total:
        raise MalformedError("a row allows no distribution")
    return Intervals(list(bounds), sum(nearest), nearest, nearest)


def ball(entries: Mapping[int, tuple[Number, Number]]) -> Ball:
    """Make a row from each successor's probability, which is paired with the one radius."""
    total, centre, radii = _in_common_units(entries)
    if sum(centre) != total or min(centre + radii) < 0 or len(set(radii)) != 1:
        raise MalformedError("a ball needs a distribution and one radius, which is not negative")
    return Ball(list(entries), total, centre, radii[0])


def _in_common_units(row: Mapping[int, tuple[Number, Number]]) -> tuple[int, list[int], list[int]]:
    ratios = [(int(end.numerator), int(end.denominator)) for pair in row.values() for end in pair]
    total = math.lcm(*(below for _, below in ratios))
    units = [above * (total // below) for above, below in ratios]
    return total, units[::2], units[1::2]


class Rewards(NamedTuple):
    """A reward structure."""

    states: list[Number]
    rows: list[list[Number]]
    """What each row of a state earns besides."""
    entries: list[list[list[Number]]] | None = None
    """What each successor of a row earns besides."""
    upper: Any = None
    """If the rewards are intervals, the Rewards of their upper ends."""

    def end(self, is_upper: bool) -> Rewards:
        """Return one end of each interval, with the rewards of the states in the rows too."""
        states, rows, entries, _ = self.upper if is_upper and self.upper else self
        summed = [[own + more for more in row] for own, row in zip(states, rows, strict=True)]
        return Rewards(states, summed, entries)

    def signs(self) -> set[int]:
        """Return the signs that the rewards of the rows and entries have."""
        by_entry = (row for rows in self.entries or () for row in rows)
        amounts = {amount for row in chain(self.rows, by_entry) for amount in row}
        return {1 if amount > 0 else -1 for amount in amounts if amount}


class Model(NamedTuple):
    """Each list but `initial` has an item for each state."""

    rows: list[list[Row]]
    initial: list[int]
    labels: Mapping[str, list[bool]]
    variables: Mapping[str, list[Number]]
    rewards: Mapping[str, Rewards]
    costs: Mapping[str, Rewards] | None = None
    """The rewards as a bound counts them, if `rewards` has only their mean in some rows."""


# ---- What a query means. ----


class Automaton(NamedTuple):
    """It reads a letter in each state of a path, and accepts if the least priority that recurs is
    even. Its state 0 has accepted for good, and its state 1 has rejected."""

    letter: list[int]
    """For each state of the model."""
    first: list[int]
    """By the first letter."""
    moves: list[list[int]]
    priorities: list[int]


class Limit(NamedTuple):
    """The bounds on the sum of one reward structure."""

    name: str
    cost: Rewards
    bounds: list[tuple[str, Number]]

    def capped(self, spent: Number) -> Number | None:
        """Return the sum, or None if it is past an upper bound or, without one, all lower ones."""
        if spent is None or not self.has_upper_bound:
            return None if spent is None or self.is_met(spent) else spent
        is_within = all(RELATIONS[how](spent, end) for how, end in self.bounds if "<" in how)
        return spent if is_within else None

    def is_met(self, spent: Number | None) -> bool:
        """Whether a sum meets all the bounds."""
        if spent is None:
            return not self.has_upper_bound
        return all(RELATIONS[how](spent, end) for how, end in self.bounds)

    @property
    def has_upper_bound(self) -> bool:
        """Whether a path can spend too much."""
        return any("<" in how for how, _ in self.bounds)


class Problem(NamedTuple):
    """A query in terms of the model's states."""

    scheduler_maximises: bool
    nature_maximises: bool
    start: list[Number]
    """The values at the horizon."""
    moving: list[bool]
    """In the other states a path ends, with the value in `start`."""
    steps: int | None
    """None for the unbounded value."""
    maximum: Number
    endless: Number = 0
    """What a path that never ends is worth, besides its rewards."""
    rewards: Rewards | None = None
    discount: Number = 1
    is_gain: bool = False
    """Whether the value is instead the long-run reward per step."""
    delay: int = 0
    """The steps before all that, which a path must start in `allowed` states."""
    allowed: Sequence[bool] = ()
    limits: Sequence[Limit] = ()
    automaton: Automaton | None = None
    """Without rewards, the value is the probability that it accepts. With them, paths end there."""


def problem_of(model: Model, query: Any, tick: Tick = len) -> Problem:
    """Give a query its meaning."""
    scheduler, nature = ({"min": False, "max": True}[query[who]] for who in ("scheduler", "nature"))
    kind, count = query["operator"], len(model.rows)
    plain = Problem(scheduler, nature, [0] * count, [True] * count, None, 1)
    if kind == "X":
        return plain._replace(start=list(map(int, states_of(model, query["right"], tick))), steps=1)
    if kind in ("U", "W", "R"):
        return _until(model, query, plain, tick)
    if kind == "share":
        inside = states_of(model, query["right"], tick)
        rows = [[int(own)] * len(rows) for own, rows in zip(inside, model.rows, strict=True)]
        return plain._replace(rewards=Rewards([], rows), maximum=INFINITY, is_gain=True)
    if kind == "automaton":
        plain = plain._replace(automaton=_automaton(model, query, tick))
        if "rewards" not in query:
            return plain
    elif kind not in ("F", "C", "I", "S"):
        raise MalformedError(f"unknown operator {kind!r}")
    rewards = _named(model.rewards, query["rewards"], "reward structure").end(nature)
    plain = plain._replace(maximum=INFINITY, rewards=rewards, is_gain=kind == "S")
    if kind == "I":
        return plain._replace(start=rewards.states, steps=whole(query["steps"]), rewards=None)
    if kind == "C":
        steps = None if query["steps"] is None else whole(query["steps"])
        if not 0 <= (discount := number(query.get("discount", "1"))) <= 1:
            raise MalformedError("a discount must be between 0 and 1")
        return plain._replace(steps=steps, discount=discount)
    if kind == "F":
        moving = [not reached for reached in states_of(model, query["right"], tick)]
        missed = {"inf": INFINITY, "-inf": -INFINITY}[query.get("miss", "inf")]
        return plain._replace(moving=moving, endless=missed)
    return plain if kind == "S" else plain._replace(endless=INFINITY)


def _until(model: Model, query: Any, plain: Problem, tick: Tick) -> Problem:
    """`a R b` is the negation of `!a U !b`, and `a W b` that of `(a & !b) U (!a & !b)`."""
    left, right = (states_of(model, query[side], tick) for side in ("left", "right"))
    kind, first, last = query["operator"], whole(query["first"]), query["last"]
    untils = (
        {"U": (a, b), "R": (not a, not b), "W": (a and not b, not a and not b)}[kind]
        for a, b in zip(left, right, strict=True)
    )
    allowed, goal = zip(*untils, strict=True)
    steps = None if last is None else whole(last, -1) - first
    if steps is not None and steps < 0:
        goal, steps, first = (False,) * len(goal), 0, 0
    bounds: dict[str, list[tuple[str, Number]]] = {}
    for name, relation, end in query.get("limits", []):
        if kind != "U" or relation not in RELATIONS:
            raise MalformedError("a reward bound needs U, and one of <, <=, > and >=")
        bounds.setdefault(name, []).append((relation, number(end)))
    return plain._replace(
        start=[int(reached == (kind == "U")) for reached in goal],
        moving=[a and not b for a, b in zip(allowed, goal, strict=True)],
        steps=steps,
        endless=int(kind != "U"),
        delay=first,
        allowed=allowed,
        limits=[_limit(model, *named, plain.nature_maximises) for named in bounds.items()],
    )


def _limit(model: Model, name: str, bounds: list[tuple[str, Number]], maximises: bool) -> Limit:
    rewards = _named(model.costs or model.rewards, name, "reward structure")
    sides = {"<" in how for how, _ in bounds}
    if -1 in rewards.end(False).signs() or (rewards.upper and len(sides) > 1):
        raise RejectedError(f"the rewards {name!r} cannot be bounded in this way")
    return Limit(name, rewards.end(maximises != sides.pop()), bounds)


def _automaton(model: Model, query: Any, tick: Tick) -> Automaton:
    """A letter is written with a 0 or a 1 for each atom."""
    numbers = {text: at for at, text in enumerate(query["letters"])}
    atoms = [states_of(model, atom, tick) for atom in query["atoms"]]
    texts = ["".join("01"[atom[state]] for atom in atoms) for state in range(len(model.rows))]
    if not numbers.keys() >= set(texts):
        raise RejectedError("the model has a combination of atoms that the automaton lacks")
    priorities = list(map(whole, query["priorities"]))
    first, *moves = (
        [whole(to, 0, len(priorities) - 1) for to in row]
        for row in [query["start"], *query["moves"]]
    )
    if len(moves) != len(priorities) or {*map(len, [first, *moves])} != {len(query["letters"])}:
        raise MalformedError("the automaton needs a move for each state and letter")
    return Automaton([numbers[text] for text in texts], first, moves, priorities)


def _product(*factors: Number) -> Number:
    if sum(map(_length, factors)) > LONGEST_PRODUCT:
        raise MalformedError(f"a product in a condition has over {LONGEST_PRODUCT:,} bits")
    return math.prod(factors)


def _length(value: Number) -> int:
    return int(value.numerator.bit_length() + value.denominator.bit_length())


RELATIONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
OPERATORS: dict[str, Callable[..., Any]] = {
    **RELATIONS,
    "=": operator.eq,
    "!=": operator.ne,
    "!": operator.not_,
    "&": lambda *values: all(values),
    "|": lambda *values: any(values),
    "=>": lambda premise, conclusion: not premise or conclusion,
    "+": lambda *values: sum(values),
    "*": _product,
    "neg": operator.neg,
    "min": min,
    "max": max,
    "floor": math.floor,
    "ceil": math.ceil,
}


def states_of(model: Model, formula: Any, tick: Tick) -> list[bool]:
    """Return where a condition holds."""
    if isinstance(formula, dict):
        listed = set(map(whole, formula["listed"]))
        return [state in listed for state in range(len(model.rows))]
    values = _evaluated(model, formula, tick)
    if not all(isinstance(value, bool) for value in values):
        raise RejectedError("a condition of the query is not Boolean in this model")
    return values


def _evaluated(model: Model, formula: Any, tick: Tick) -> list[Any]:
    tick("the conditions")
    match formula:
        case bool():
            return [formula] * len(model.rows)
        case str():
            return [number(formula)] * len(model.rows)
        case ["label", name]:
            return list(_named(model.labels, name, "label"))
        case ["variable", name]:
            return list(_named(model.variables, name, "variable"))
        case [name, *operands] if operands and name in OPERATORS:
            columns = [_evaluated(model, part, tick) for part in operands]
            return list(map(OPERATORS[name], *columns))
    raise MalformedError("a formula has an unknown form")


def _named(items: Mapping[str, Any], name: str, what: str) -> Any:
    if name not in items:
        raise RejectedError(f"the model has no {what} {name!r}")
    return items[name]


# ---- The game: the model with the memory that the query and the policy need. ----


class Rule(NamedTuple):
    """From a step to a last one, a policy takes the row at a position with a probability."""

    position: int
    first: int
    last: Number
    probability: Number


class Policy(NamedTuple):
    """Where no rule applies the scheduler is free; for good if the memory has no rule at all."""

    rules: dict[tuple[int, int], list[Rule]]
    """By state and memory."""
    initial: dict[int, int]
    """The first memory, if it is not 0."""
    updates: dict[tuple[int, int, int], int]
    """The next memory, if it changes, by state, memory and successor."""

    @property
    def has_memory(self) -> bool:
        """Whether it looks at more than the state and the step."""
        return bool(self.updates or any(self.initial.values()) or any(m for _, m in self.rules))


def policy_of(model: Model, claim: Any) -> Policy:
    """Return the policy of a claim. Without one, it has no rule."""
    given, policy = claim.get("policy", {"rules": []}), Policy({}, {}, {})
    for state, memory, position, first, last, share in given["rules"]:
        if whole(state) >= len(model.rows) or whole(position) >= len(model.rows[state]):
            raise RejectedError("its policy has a choice that the model lacks")
        end = INFINITY if last is None else whole(last, whole(first))
        rule = Rule(position, whole(first), end, number(share))
        policy.rules.setdefault((state, whole(memory)), []).append(rule)
    for state, memory in given.get("initial", []):
        policy.initial[whole(state)] = whole(memory)
    for state, memory, successor, following in given.get("updates", []):
        policy.updates[whole(state), whole(memory), whole(successor)] = whole(following)
    return policy


class Move(NamedTuple):
    """A row between nodes, with what it earns, and what each of its entries earns besides."""

    row: Row | Mixture
    reward: Number = 0
    extra: list[Number] | None = None

    def earnings(self) -> list[Number]:
        """Return all that is earned on the way to each successor."""
        return [self.reward + more for more in self.extra or [0] * len(self.row.successors)]


class Game(NamedTuple):
    """A problem on *nodes*. Its lists now have an item for each node."""

    problem: Problem
    names: list[str]
    nodes: list[tuple[Any, ...]]
    """Each is a state, and then a memory for each of the `names`."""
    initial: list[int]
    rows: list[dict[int, Move]]
    """The moves that a path can take, by position."""
    rules: list[list[Rule]]
    priority: list[int] | None
    """Only if the value is a probability of acceptance."""
    signs: set[int]
    """Those that rewards have."""

    @property
    def changes(self) -> list[int]:
        """The steps after 0 at which the policy changes, in order."""
        ends = {
            step for rules in self.rules for rule in rules for step in (rule.first, rule.last + 1)
        }
        return sorted(ends - {0, INFINITY})

    def moves_at(self, step: Number) -> list[list[Move]]:
        """Return the moves among which the scheduler chooses, in each node at one step."""
        found = []
        for rows, rules in zip(self.rows, self.rules, strict=True):
            active = [rule for rule in rules if rule.first <= step <= rule.last]
            found.append([_drawn(rows, active)] if active else list(rows.values()))
        return found


def _drawn(rows: dict[int, Move], rules: list[Rule]) -> Move:
    """Probabilities that miss 1 by up to 1e-5 are rescaled."""
    total, moves = sum(rule.probability for rule in rules), [rows[rule.position] for rule in rules]
    if abs(total - 1) * 100_000 > 1 or min(rule.probability for rule in rules) <= 0:
        raise MalformedError("a policy's probabilities must be positive, and add up to 1")
    if len(moves) == 1:
        return moves[0]
    parts: list[Any] = [move.row for move in moves]
    shares = [
        Fraction(r.probability, total * row.total) for r, row in zip(rules, parts, strict=True)
    ]
    unit = math.lcm(*(share.denominator for share in shares))
    factors = [(int(share * unit), row) for share, row in zip(shares, parts, strict=True)]
    extra = [amount for move in moves for amount in move.earnings()]
    mixture = Mixture([to for row in parts for to in row.successors], unit, factors)
    return Move(mixture, 0, extra if any(extra) else None)


def _usable(rules: list[Rule], count: int) -> Iterable[int]:
    """Return the positions that a node can take at some step."""
    covered = -1
    for rule in sorted(rules, key=operator.attrgetter("first")):
        covered = max(covered, rule.last) if rule.first <= covered + 1 else covered
    return sorted({rule.position for rule in rules}) if covered == INFINITY else range(count)


def game_of(model: Model, problem: Problem, policy: Policy, tick: Tick, most: Number) -> Game:
    """Without memory, the nodes are the states. With it, they are numbered as a breadth-first
    search from the initial states meets them. Gives up past `most` transitions."""
    automaton, limits, remembers = problem.automaton, problem.limits, policy.has_memory
    names = ["policy"] * remembers + ["automaton"] * (automaton is not None)
    names += [f"spent {limit.name}" for limit in limits]
    nodes: list[tuple[Any, ...]] = []
    numbers: dict[tuple[Any, ...], int] = {}

    def node_of(state: int, memory: int | None, reading: Sequence[int], spent: list[Number]) -> int:
        own = [memory if (state, memory) in policy.rules else None] if remembers else []
        own += [reading[automaton.letter[state]]] if automaton else []
        node = (state, *own, *map(Limit.capped, limits, spent))
        if node not in numbers:
            numbers[node] = len(nodes)
            nodes.append(node)
        return numbers[node]

    def move_of(node: tuple[Any, ...], position: int) -> Move:
        state, earned = node[0], problem.rewards
        row, memory = model.rows[state][position], node[1] if remembers else None
        if names:
            reading = automaton.moves[node[1 + remembers]] if automaton else ()
            spent, targets = list(zip(limits, node[len(node) - len(limits) :], strict=True)), []
            for entry, to in enumerate(row.successors):
                following = policy.updates.get((state, memory, to), memory)  # type: ignore[arg-type]
                sums = [_spent(limit.cost, own, state, position, entry) for limit, own in spent]
                targets.append(node_of(to, following, reading, sums))
            row = row._replace(successors=targets)
        if earned is None:
            return Move(row)
        extra = earned.entries and earned.entries[state][position]
        return Move(row, earned.rows[state][position], extra)

    first = automaton.first if automaton else ()
    sources = model.initial if names else range(len(model.rows))
    starts = [node_of(x, policy.initial.get(x, 0), first, [0] * len(limits)) for x in sources]
    rows: list[dict[int, Move]] = []
    ends, rules, size = [], [], 0
    for node in nodes:  # The list grows meanwhile.
        if len(rows) % 1000 == 0:
            tick(f"building node {len(rows):,}")
        ends.append(_ending(problem, node, node[1 + remembers] if automaton else None))
        is_left = ends[-1][1] or (problem.delay and ends[-1][2])
        rules.append(
            policy.rules.get((node[0], node[1] if remembers else 0), []) if is_left else []
        )
        usable = _usable(rules[-1], len(model.rows[node[0]])) if is_left else ()
        rows.append({position: move_of(node, position) for position in usable})
        size += sum(len(move.row.successors) for move in rows[-1].values())
        if names and size > most:
            raise UnfinishedError(
                f"its product has over {most:,} transitions; "
                "give a time limit to go on for that long"
            )
    start, moving, allowed = map(list, zip(*ends, strict=True))
    is_parity = automaton is not None and problem.rewards is None
    return Game(
        problem._replace(start=start, moving=moving, allowed=allowed),
        names,
        nodes,
        starts if names else model.initial,
        rows,
        rules,
        [automaton.priorities[x[1 + remembers]] for x in nodes]
        if automaton and is_parity
        else None,
        problem.rewards.signs() if problem.rewards else set(),
    )


def _spent(cost: Rewards, spent: Number | None, state: int, position: int, entry: int) -> Number:
    more = cost.entries[state][position][entry] if cost.entries else 0
    return None if spent is None else spent + cost.rows[state][position] + more


def _ending(
    problem: Problem, node: tuple[Any, ...], reading: int | None
) -> tuple[Number, bool, bool]:
    """Return a node's items of `start`, `moving` and `allowed`."""
    state, limits = node[0], problem.limits
    if reading is not None:
        verdicts = (1, 0) if problem.rewards is None else (0, INFINITY)
        return (verdicts[reading], False, False) if reading < 2 else (0, True, False)
    is_allowed = bool(problem.allowed) and problem.allowed[state]
    sums = list(zip(limits, node[len(node) - len(limits) :], strict=True))
    if all(limit.is_met(spent) for limit, spent in sums):
        return problem.start[state], problem.moving[state], is_allowed
    is_allowed &= not any(spent is None and limit.has_upper_bound for limit, spent in sums)
    return 0, is_allowed, is_allowed


# ---- The proof of an unbounded value. ----
#
# The *friends* of a lower bound are the maximisers, and those of an upper one the minimisers. They
# need a move that meets the inequality against every reply: v ≤ B v, or B v ≤ v. Then v does not
# drift the wrong way along a path. But any constant meets it where a path stays for ever, so a move
# with equality needs more, which depends on what such a path is worth.

HIGHER, SAME, EXIT = range(3)
"""How a successor stands to a node in an order. If each move can enter an EXIT, or else has only
the SAME level, then a path that stays for ever does so on one level, by moves of that kind."""


class Side(NamedTuple):
    """One side of a claim, for the moves that hold after the policy's last change."""

    game: Game
    moves: list[list[Move]]
    side: int
    values: list[Number]
    """In multiples of 1/`unit`, like the bias."""
    unit: int
    ranks: list[int]
    levels: dict[int, list[int]]
    """For each priority, and at -1 for the nodes of infinite value."""
    bias: list[Number]
    orders: list[list[int]]

    @property
    def is_friendly(self) -> bool:
        """Whether nature is a friend."""
        return self.game.problem.nature_maximises == (self.side == LOWER)


def best_support(row: Row | Mixture, keys: Sequence[Any], maximises: bool) -> list[tuple[int, int]]:
    """Return the entries and positive masses of the distribution that is best for nature."""
    masses = row.favouring(sorted(range(len(keys)), key=keys.__getitem__, reverse=maximises))
    return [pair for pair in enumerate(masses) if pair[1]]


def entered(row: Row | Mixture, kinds: Sequence[int]) -> set[int]:
    """Return the kinds of entry that a nature enters which prefers HIGHER, and shuns an EXIT."""
    return {kinds[entry] for entry, _ in best_support(row, kinds, False)}


def standing(level: list[int], node: int, successor: int) -> int:
    """Return how a successor stands to a node in an order."""
    return SAME + (level[successor] < level[node]) - (level[successor] > level[node])


def trivial_bound(game: Game, side: int) -> Number:
    """Return the bound that needs no proof."""
    is_signed = -1 in game.signs or game.problem.endless < 0
    return game.problem.maximum if side == UPPER else -INFINITY if is_signed else 0


def holds_at(claim: Side, node: int) -> bool:
    """Whether one node meets the condition on its bound."""
    game, problem, own = claim.game, claim.game.problem, claim.values[node]
    if own == -claim.side * INFINITY:
        return True
    if not problem.moving[node]:
        return bool(own == _times(problem.start[node], claim.unit))
    if own == _times(trivial_bound(game, claim.side), claim.unit):
        return True
    condition = _is_infinite if own == claim.side * INFINITY else _keeps_value
    some_or_all = any if problem.scheduler_maximises == (claim.side == LOWER) else all
    return some_or_all(condition(claim, node, move) for move in claim.moves[node])


def _times(value: Number, factor: Number) -> Number:
    return value if isinstance(value, float) else value * factor


def _worths(move: Move, values: list[Number], unit: int, discount: Number) -> list[Number]:
    """Return what each entry is worth besides the row's reward."""
    keys = [values[successor] for successor in move.row.successors]
    if discount != 1:
        keys = [_times(key, discount) for key in keys]
    if move.extra:
        pairs = zip(keys, move.extra, strict=True)
        keys = [key if isinstance(key, float) else key + more * unit for key, more in pairs]
    return keys


def _expected(row: Row | Mixture, keys: list[Number], maximises: bool, side: int) -> Number:
    """Return nature's best expectation times the row's total. Of ±∞, the safe one wins."""
    support = best_support(row, keys, maximises)
    infinite = [keys[entry] for entry, _ in support if isinstance(keys[entry], float)]
    if infinite:
        return min(infinite) if side == LOWER else max(infinite)
    return sum(keys[entry] * mass for entry, mass in support)


def _keeps_value(claim: Side, node: int, move: Move) -> bool:
    """The inequality, and with equality the condition of the problem's kind."""
    problem, own, side = claim.game.problem, claim.values[node], claim.side
    paid = Move(move.row) if problem.is_gain else move
    keys = _worths(paid, claim.values, claim.unit, problem.discount)
    found = _expected(move.row, keys, problem.nature_maximises, side)
    needed = (own - paid.reward * claim.unit) * move.row.total
    if found != needed:
        return bool(found > needed) == (side == LOWER)
    if problem.is_gain:
        return _keeps_gain(claim, node, move)
    if claim.game.priority is not None:
        return _keeps_parity(claim, node, move, claim.game.priority)
    if problem.discount < 1 or side * own <= side * _times(problem.endless, claim.unit):
        return True
    # The path must not stay for ever, unless it earns. `check_recurrence` shows that what it then
    # earns has one sign. The inequality rules out the wrong one, and the right one adds up to ±∞.
    pairs = zip(move.earnings(), move.row.successors, strict=True)
    advances = [earned != 0 or claim.ranks[to] < claim.ranks[node] for earned, to in pairs]
    # Among its best distributions, nature helps to advance only if it is a friend.
    tied = [(key, side * advance) for key, advance in zip(keys, advances, strict=True)]
    return any(advances[at] for at, _ in best_support(move.row, tied, problem.nature_maximises))


def _keeps_gain(claim: Side, node: int, move: Move) -> bool:
    """A move that keeps the value g and the rank must have reward + p·h ≥ g + h, for the bias h.

    The changes in h cancel along a path, so one that stays earns at least g per step.
    """
    values, row, side, own = claim.values, move.row, claim.side, claim.values[node]
    kinds = [
        EXIT if values[to] != own else standing(claim.ranks, node, to) for to in row.successors
    ]
    if claim.is_friendly:
        best = [(side * values[to], kind) for to, kind in zip(row.successors, kinds, strict=True)]
        found = {kinds[entry] for entry, _ in best_support(row, best, True)}
    else:
        found = entered(row, kinds)
    if EXIT in found:
        return True
    # Nature now keeps to the same level, and there follows the bias in its own direction.
    keys, sign = _worths(move, claim.bias, claim.unit, 1), side if claim.is_friendly else -side
    staying = [(kind == SAME, sign * key) for kind, key in zip(kinds, keys, strict=True)]
    support = best_support(row, staying, True)
    if any(kinds[at] != SAME for at, _ in support) or (HIGHER in found and not claim.is_friendly):
        return False
    needed = (own + claim.bias[node] - move.reward * claim.unit) * row.total
    return bool(side * sum(keys[entry] * mass for entry, mass in support) >= side * needed)


def _keeps_parity(claim: Side, node: int, move: Move, priority: list[int]) -> bool:
    """For each losing priority q, the nodes of priority q or more have levels, and one of priority
    q cannot stay on its level. So q is almost never the least priority that recurs."""
    values, row, own, moving = claim.values, move.row, claim.values[node], claim.game.problem.moving
    leaves = [values[to] != own or not moving[to] for to in row.successors]

    def wins(support: list[int] | None) -> bool:
        for losing, level in claim.levels.items():
            if losing <= priority[node]:
                kinds = [
                    EXIT if left or priority[to] < losing else standing(level, node, to)
                    for to, left in zip(row.successors, leaves, strict=True)
                ]
                found = entered(row, kinds) if support is None else {kinds[at] for at in support}
                if EXIT not in found and (HIGHER in found or losing == priority[node]):
                    return False
        return True

    if not claim.is_friendly:
        return wins(None)
    # A friend takes the best vertex that prefers low numbers in some order, or else mixes in every
    # other entry up to the last that this vertex has.
    for order in [claim.ranks, *claim.orders]:
        keys = [(claim.side * values[to], -order[to]) for to in row.successors]
        vertex = [entry for entry, _ in best_support(row, keys, True)]
        last = min(keys[entry] for entry in vertex)
        if wins(vertex) or wins([entry for entry, key in enumerate(keys) if key >= last]):
            return True
    return False


def _is_infinite(claim: Side, node: int, move: Move) -> bool:
    """The friends can enter a lower level, or surely stay on this one.

    So with positive probability the path stays on one level for ever, and misses the target. For a
    total, a move that stays must also earn or enter a lower rank, so that rewards recur.
    """
    problem, level, infinity = claim.game.problem, claim.levels[-1], claim.side * INFINITY
    unknown, leaves, stays, advances, descends = range(5)

    def kind_of(successor: int, earned: Number) -> int:
        if claim.values[successor] != infinity:
            return unknown if claim.values[successor] == -infinity else leaves
        if level[successor] != level[node] or not problem.moving[successor]:
            is_lower = level[successor] < level[node] or not problem.moving[successor]
            return descends if is_lower else leaves
        return advances if earned or claim.ranks[successor] < claim.ranks[node] else stays

    kinds = list(map(kind_of, move.row.successors, move.earnings()))
    found = {kinds[entry] for entry, _ in best_support(move.row, kinds, claim.is_friendly)}
    goes_on = leaves not in found and (problem.endless == infinity or advances in found)
    return unknown not in found and (descends in found or goes_on)


def is_transient_at(claims: Sequence[Side], sign: int, level: list[int], node: int) -> bool:
    """Whether no move of a node earns a reward of this sign and stays on its level."""
    lower, upper = (claim.values for claim in claims)
    moving = claims[0].game.problem.moving

    def counts(at: int) -> bool:
        return moving[at] and (lower[at] != -INFINITY or upper[at] != INFINITY)

    for move in claims[0].moves[node] if counts(node) else ():
        kinds = [standing(level, node, to) if counts(to) else EXIT for to in move.row.successors]
        found = entered(move.row, kinds)
        pairs = zip(kinds, move.earnings(), strict=True)
        earns = any(kind == SAME and sign * earned > 0 for kind, earned in pairs)
        if EXIT not in found and (HIGHER in found or earns):
            return False
    return True


def transient_sign(game: Game, claim: Any) -> int:
    """Return the sign of the rewards that must not recur; 0 unless the value is a total.

    If a target can be missed, they are those that would work against what a miss is worth.
    """
    problem = game.problem
    if problem.rewards is None or problem.is_gain or problem.discount < 1:
        return 0
    if problem.endless:
        return -1 if problem.endless > 0 else 1
    return {"negative": -1, "positive": 1}[claim.get("transient", "negative")]


def check_recurrence(claims: Sequence[Side], claim: Any, tick: Tick) -> None:
    """Check that rewards of one sign cannot recur for ever, and that nothing else is infinite."""
    game, sign = claims[0].game, transient_sign(claims[0].game, claim)
    for each in claims:
        if each.side * sign >= 0 and each.side * INFINITY in each.values:
            raise RejectedError("it claims an infinite value that this query cannot have")
    if sign in game.signs:
        level = list(map(whole, _column(game, claim["recurrence"], "recurrence")))
        for node in _paced(game, "the recurrence of rewards", tick):
            if not is_transient_at(claims, sign, level, node):
                raise RejectedError(f"rewards of both signs may recur from {_place(game, node)}")


def side_of(game: Game, moves: list[list[Move]], claim: Any, side: int) -> Side:
    """Read one side of a claim. An order that it lacks puts all nodes on one level."""
    name = "lower" if side == LOWER else "upper"

    def part(key: str, default: Any) -> Any:
        given = claim.get(key, default)
        return given.get(name, default) if isinstance(given, dict) else given

    def order(column: Any) -> list[int]:
        return list(map(whole, _column(game, column, "an order")))

    zeros, problem = [0] * len(game.nodes), game.problem
    values = list(map(extended, _column(game, claim[name], name)))
    if not trivial_bound(game, LOWER) <= min(values) <= max(values) <= problem.maximum:
        raise RejectedError(f"the {name} bound fails its condition, being out of range")
    bias = list(map(number, _column(game, part("bias", None), "bias"))) if problem.is_gain else []
    unit = 1
    for below in {value.denominator for value in values + bias if not isinstance(value, float)}:
        unit = math.lcm(unit, below) if unit.bit_length() <= LONGEST_UNIT else unit
    if unit.bit_length() <= LONGEST_UNIT:
        values, bias = (
            [v if isinstance(v, float) else v.numerator * (unit // v.denominator) for v in column]
            for column in (values, bias)
        )
    if game.priority is None:
        levels = {-1: order(part("levels", zeros))}
    else:
        recurring = {own for own, moves in zip(game.priority, problem.moving, strict=True) if moves}
        given, losing = part("levels", {}), [own for own in recurring if own % 2 == (side == LOWER)]
        levels = {own: order(given[str(own)]) if str(own) in given else zeros for own in losing}
    ranks, orders = order(part("ranks", zeros)), list(map(order, part("orders", [])))
    unit = unit if unit.bit_length() <= LONGEST_UNIT else 1
    return Side(game, moves, side, values, unit, ranks, levels, bias, orders)


def proven_vectors(game: Game, claim: Any, tick: Tick) -> list[list[Number]]:
    """Return the claim's lower and upper vector, once every node meets its conditions."""
    moves = game.moves_at(max(game.changes, default=0))
    claims = [side_of(game, moves, claim, side) for side in (LOWER, UPPER)]
    check_recurrence(claims, claim, tick)
    for each, name in zip(claims, ("lower", "upper"), strict=True):
        for node in _paced(game, f"the {name} bound", tick):
            if not holds_at(each, node):
                raise RejectedError(f"the {name} bound fails its condition in {_place(game, node)}")
    return [list(map(extended, claim[name])) for name in ("lower", "upper")]


def _paced(game: Game, what: str, tick: Tick) -> Iterator[int]:
    for node in range(len(game.nodes)):
        if node % 1000 == 0:
            tick(f"{what} in state {node:,} of {len(game.nodes):,}")
        yield node


def _place(game: Game, node: int) -> str:
    state, *memories = game.nodes[node]
    return ", ".join([f"state {state}", *map("{} {}".format, game.names, memories)])


def _column(game: Game, column: Any, name: str) -> list[Any]:
    if not isinstance(column, list):
        raise MalformedError(f"{name} must be a list")
    if len(column) != len(game.nodes):
        whose = "product" if game.names else "model"
        raise RejectedError(
            f"it is for {len(column)} states, and the {whose} has {len(game.nodes)}"
        )
    return column


# ---- Counted steps. ----


def stages_of(game: Game) -> list[tuple[int, int]]:
    """Return the first step and the length of each run of like steps, the latest first.

    Before an unbounded value, steps are counted until the policy has made its last change.
    """
    problem, changes = game.problem, game.changes
    horizon = problem.delay + (problem.steps or 0)
    horizon = horizon if problem.steps is not None else max([horizon, *changes])
    cuts = sorted({0, problem.delay, horizon, *(step for step in changes if step < horizon)})
    return [(first, end - first) for first, end in pairwise(cuts)][::-1]


def after_steps(
    game: Game, side: int, values: list[Number], bits: int | None, tick: Tick, most_work: Number
) -> list[Number]:
    """Take the game's counted steps from `values`. B is monotone, so a bound stays a bound.

    Numbers are multiples of 2^-bits, rounded away from the value, or with None are exact.
    Raises UnfinishedError if they need more than `most_work`, and do not soon repeat.
    """
    problem, unit, discount = game.problem, 1 << (bits or 0), Fraction(game.problem.discount)
    choose, maximises = max if problem.scheduler_maximises else min, problem.nature_maximises

    def divided(above: Number, below: int) -> Number:
        if isinstance(above, float):
            return above
        return Fraction(above, below) if bits is None else side * (side * above // below)

    def in_units(value: Number) -> Number:
        return divided(_times(value, unit), 1)

    def rounded(move: Move) -> Move:
        """What is earned in the first steps adds nothing to a gain."""
        if problem.is_gain:
            return Move(move.row)
        return Move(move.row, in_units(move.reward), move.extra and list(map(in_units, move.extra)))

    def worth(move: Move) -> Number:
        total = _expected(move.row, _worths(move, later, 1, 1), maximises, side)
        return total if isinstance(total, float) else move.reward + divided(total, move.row.total)

    values, failed = list(map(in_units, values)), [in_units(problem.endless)] * len(values)
    ended = list(map(in_units, problem.start))
    visits = sum(1 + sum(1 + len(m.row.successors) for m in rows.values()) for rows in game.rows)
    trial, work = max(TRIAL_STEPS * visits, TRIAL_WORK), 0
    stages = stages_of(game)
    horizon = sum(steps for _, steps in stages)
    taken, text = 0, f"{horizon:,}" if horizon < 10**30 else f"{Decimal(horizon):.1e}"
    for first, left in stages:
        moves = [list(map(rounded, each)) for each in game.moves_at(first)]
        moving, resting = (
            (problem.allowed, failed) if first < problem.delay else (problem.moving, ended)
        )
        remembered, since, window = values, 0, 1
        while left > 0:
            taken += 1
            tick(f"step {taken:,} of {text}")
            finite = (value for value in values if not isinstance(value, float))
            length = max(map(_length, finite), default=0) if bits is None else bits
            work += visits * _slowdown(length, bits is None)
            # Exact numbers are expected to grow as they have so far.
            final = length * (taken + left) // taken if bits is None else bits
            if work > trial and left * visits * _slowdown(final, bits is None) > most_work:
                raise UnfinishedError(
                    f"its {text} steps are too many to take, and the first {taken - 1:,} "
                    "do not repeat; give a time limit to go on for that long"
                )
            later = values
            if discount != 1:
                later = [
                    divided(_times(v, discount.numerator), discount.denominator) for v in values
                ]
            values = [
                choose(map(worth, moves[node])) if is_moving else resting[node]
                for node, is_moving in enumerate(moving)
            ]
            left, since = left - 1, since + 1
            if values == remembered:  # From here on the vectors repeat, with this period.
                left %= since
            elif since == window:
                remembered, since, window = values, 0, 2 * window
    return [_times(value, Fraction(1, unit)) for value in values]


def _slowdown(length: int, is_exact: bool) -> int:
    """Estimate the cost of numbers of so many bits. Cancelling a fraction takes quadratic time."""
    return int((1 + length // 1000) ** (2 if is_exact else 1))


# ---- Claims. ----


def established(
    game: Game, claim: Any, tick: Tick, most_work: Number = INFINITY
) -> tuple[list[Number], list[Number]]:
    """Return the lower and the upper bounds that a claim proves for the initial states."""
    problem = game.problem
    vectors = proven_vectors(game, claim, tick) if problem.steps is None else [problem.start] * 2
    if stages_of(game):
        bits = None if claim["bits"] is None else whole(claim["bits"], 0, MOST_BITS)
        pairs = zip((LOWER, UPPER), vectors, strict=True)
        vectors = [after_steps(game, *pair, bits, tick, most_work) for pair in pairs]
    lower, upper = ([vector[node] for node in game.initial] for vector in vectors)
    return lower, upper


def verdict_of(query: Any, lower: list[Number], upper: list[Number]) -> bool | None:
    """Whether all initial states meet the query's threshold; None if the bounds leave it open."""
    meets, threshold = RELATIONS[query["relation"]], number(query["threshold"])
    ends = [[meets(end, threshold) for end in pair] for pair in zip(lower, upper, strict=True)]
    return True if all(map(all, ends)) else None if all(map(any, ends)) else False


def check_claim(model: Model, claim: Any, tick: Tick = len, most_work: Number = MOST_WORK) -> None:
    """Raise RejectedError unless the claim's `bounds`, and its `verdict` if any, are proven."""
    with reading("the certificate"):
        query, (low, high) = claim["query"], stated_bounds(claim)
        problem, policy = problem_of(model, query, tick), policy_of(model, claim)
        most = MOST_PRODUCT if most_work < INFINITY else INFINITY
        lower, upper = established(
            game_of(model, problem, policy, tick, most), claim, tick, most_work
        )
        if not (low <= min(lower) and max(upper) <= high):
            raise RejectedError("the stated bounds do not follow from the proof")
        if "relation" in query:
            verdict = verdict_of(query, lower, upper)
            if verdict is None or verdict is not claim["verdict"]:
                raise RejectedError("the stated verdict does not follow from the proof")


# ---- Reading and writing. Nothing below decides whether a claim holds. ----


def limits(seconds: float | None, listener: Tick = len) -> tuple[Tick, Number]:
    """Return the last two arguments of `check_claim`. A time limit replaces the limit on work."""
    if seconds is None:
        return listener, MOST_WORK
    end = time.monotonic() + seconds

    def tick(message: str) -> None:
        listener(message)
        if time.monotonic() >= end:
            raise UnfinishedError(f"the time limit of {float(seconds):g} s passed: {message}")

    return tick, INFINITY


@contextmanager
def reading(what: str) -> Iterator[None]:
    """Blame the input for a missing part, or one of the wrong type."""
    try:
        yield
    except KeyError as error:
        raise MalformedError(f"{what} has a missing or unknown item: {error!s:.60}") from None
    except (TypeError, ValueError, IndexError, AttributeError, RecursionError) as error:
        raise MalformedError(f"{what} is malformed: {error!s:.200}") from None


@lru_cache(maxsize=1 << 16)
def number(text: str) -> Number:
    """Read a decimal or a fraction, exactly."""
    form = r"[-+]?\d+/0*[1-9]\d*|[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d{1,4})?"
    if len(text) > LONGEST_NUMBER or not re.fullmatch(form, text, re.ASCII):
        raise ValueError(f"expected a decimal or a fraction, found {text[:40]!r}")
    above, _, below = text.partition("/")
    value = Fraction(int(Decimal(above)), int(Decimal(below))) if below else Fraction(Decimal(text))
    return value.numerator if value.denominator == 1 else value


def extended(text: str) -> Number:
    """Read a number, `inf` or `-inf`."""
    return {"inf": INFINITY, "-inf": -INFINITY}.get(text) or number(text)


def whole(value: Any, least: int = 0, most: Number = INFINITY) -> int:
    """Return an integer of the certificate, if it is one and is in range."""
    if type(value) is not int or not least <= value <= most:
        raise ValueError(f"expected an integer from {least} to {most}, found {value!r:.40}")
    return value


def stated_bounds(claim: Any) -> tuple[Number, Number]:
    """Return the bounds that a claim states for every initial state."""
    if not isinstance(claim["bounds"], list):
        raise MalformedError("bounds must be a list")
    low, high = map(extended, claim["bounds"])
    return low, high


def claims_of(certificate: Any) -> list[Any]:
    """Return the claims of a certificate whose version is known."""
    if not isinstance(certificate, dict) or "version" not in certificate:
        raise MalformedError("this is no certificate: it has no version")
    if type(version := certificate["version"]) is not int or not 1 <= version <= VERSION:
        known = f"1 to {VERSION} are known"
        raise MalformedError(f"the certificate has version {version!r:.20}, and {known}")
    claims = certificate.get("claims")
    if not isinstance(claims, list) or not claims:
        raise MalformedError("the certificate has no claims")
    return claims


def formula_text(formula: Any) -> str:
    """Write a formula in PRISM's syntax, with every bracket."""
    match formula:
        case bool():
            return str(formula).lower()
        case str():
            return formula if re.fullmatch(r"[\d.]+", formula) else f"({formula})"
        case ["label", name]:
            return f'"{name}"'
        case ["variable", name]:
            return str(name)
        case {"listed": states}:
            return f"<{len(states)} states that the certificate only lists>"
    name, *operands = formula
    parts = list(map(formula_text, operands))
    if prefix := {"!": "!", "neg": "-", "inv": "1/", "X": "X "}.get(name):
        return f"({prefix}{parts[0]})"
    if name == "?":
        cases = map("{} ? {} : ".format, parts[::2], parts[1::2])
        return f"({''.join(cases)}{parts[-1]})"
    return f"{name}({', '.join(parts)})" if name.isalpha() else f"({f' {name} '.join(parts)})"


def query_text(query: Any) -> str:
    """Write a query in PRISM's syntax."""
    kind, asks = query["operator"], query["scheduler"] + query["nature"]
    asks += query["relation"] + query["threshold"] if "relation" in query else "=?"
    if kind == "X":
        return f"P{asks} [ X {formula_text(query['right'])} ]"
    if kind == "share":
        return f"S{asks} [ {formula_text(query['right'])} ]"
    if kind in ("U", "W", "R"):
        left, right = formula_text(query["left"]), formula_text(query["right"])
        path = {("U", "true"): "F", ("R", "false"): "G"}.get((kind, left), f"{left} {kind}")
        bounds = [steps] if (steps := steps_text(query["first"], query["last"])) else []
        for name, relation, end in query.get("limits", []):
            bounds.append(f"rew{_structure(name)}{relation}{formula_text(end)}")
        text = f"^{{{','.join(bounds)}}}" if query.get("limits") else steps
        return f"P{asks} [ {path}{text} {right} ]"
    head = f"R{_structure(query['rewards'])}{asks}" if "rewards" in query else f"P{asks}"
    if kind == "automaton":
        atoms, size = ", ".join(map(formula_text, query["atoms"])), len(query["priorities"])
        return f"{head} [ <an automaton of {size} states over {atoms}> ]"
    if kind in ("F", "S"):
        return f"{head} [ {'S' if kind == 'S' else 'F ' + formula_text(query['right'])} ]"
    steps = "" if query["steps"] is None else f"{'=' if kind == 'I' else '<='}{query['steps']}"
    is_discounted = kind == "C" and "discount" in query
    discount = f"{{discount={query['discount']}}}" if is_discounted else ""
    return f"{head} [ {kind}{discount}{steps} ]"


def steps_text(first: int, last: int | None) -> str:
    """Write a step bound."""
    if last is None:
        return f">={first}" if first else ""
    return "<0" if last < first else f"[{first},{last}]" if first else f"<={last}"


def _structure(name: str) -> str:
    return f"{{{name[1:]}}}" if re.fullmatch(r"#\d+", name) else f'{{"{name}"}}'


def remarks(claim: Any) -> list[str]:
    """Return what a claim that holds rests on, besides its query's text."""
    query, found = claim["query"], []
    if "policy" in claim:
        found.append("this is under the policy that the certificate holds")
    if query["operator"] == "F" and query.get("miss") == "-inf":
        found.append("a path that misses the target counts as -inf")
    if query["operator"] == "automaton":
        found.append("this is for the certificate's automaton; a translation into it is trusted")
    return found


def read_drn(lines: Iterable[str], radius: Number = None) -> Model:
    """Read a DRN file as imc-verify exports it. With a radius, each row becomes a ball."""
    numbered, header = enumerate(lines, 1), ""
    for _, line in numbered:
        if line.strip() == "@model":
            break
        header += line
    sections = dict(re.findall(r"^(@\w+)[: ]*\n?([^@\n]*)", header, re.MULTILINE))
    if sections.get("@type", "").strip() not in ("DTMC", "MDP"):
        raise MalformedError("the model is not the DRN file of a DTMC or an MDP")
    unused = " ".join(re.findall(r"^// Labels of no state:(.*)", header, re.MULTILINE))
    members: dict[str, set[int]] = {name: set() for name in _words(f"init deadlock {unused}")}
    variables: dict[str, list[Number]] = {}
    states: list[tuple[list[Number], list[tuple[list[Number], dict[int, Any]]]]] = []
    for place, line in numbered:
        with reading(f"line {place} of the model"):
            if match := re.fullmatch(r"\s*(\d+) *: *(?:\[(.*),(.*)\]|(.*?))\s*", line):
                row, successor = states[-1][1][-1][1], int(match[1])
                if successor in row:
                    raise ValueError("a row has this successor twice")
                row[successor] = tuple(number((match[end] or match[4]).strip()) for end in (2, 3))
            elif match := re.fullmatch(r"\s*action [^ ]+(?: \[(.*)\])?\s*", line):
                states[-1][1].append((_amounts(match[1]), {}))
            elif match := re.fullmatch(r"state (\d+)(?: \[(.*?)\])?(.*)\s*", line):
                for name in _words(match[3]):
                    members.setdefault(name, set()).add(len(states))
                whole(int(match[1]), len(states), len(states))
                states.append((_amounts(match[2]), []))
            elif line.startswith("//["):
                for negated, name, value in re.findall(r"(!?)([^\W\d]\w*)(?:=(-?\d+))?", line):
                    column = variables.setdefault(name, [])
                    column.append(int(value) if value else not negated)
                    whole(len(column), len(states), len(states))
            elif line.strip() and not line.lstrip().startswith("//"):
                raise ValueError("expected a state, an action or a transition")
    with reading("the model"):
        count, rows = len(states), [row for _, choices in states for _, row in choices]
        declared = int(sections["@nr_states"]), int(sections.get("@nr_choices", len(rows)))
        is_whole = all(choices for _, choices in states) and all(max(row) < count for row in rows)
        is_whole = is_whole and all(len(column) == count for column in variables.values())
        if not (is_whole and declared == (count, len(rows)) and members["init"]):
            raise ValueError("it lacks states, actions, variables or an initial state")
        names = sections.get("@reward_models", "").split(" ") + [""] * len(states[0][0])
        rewards = {
            names[at] or f"#{at + 1}": Rewards(
                [amounts[at] for amounts, _ in states],
                [[amounts[at] for amounts, _ in choices] for _, choices in states],
            )
            for at in range(len(states[0][0]))
        }
    return Model(
        [[_widened(intervals(row), radius) for _, row in choices] for _, choices in states],
        sorted(members["init"]),
        {name: [state in some for state in range(count)] for name, some in members.items()},
        variables or {"s": list(range(count))},
        rewards,
    )


def _words(text: str) -> list[str]:
    return [word.strip('"') for word in re.findall(r'"[^"]*"|\S+', text)]


def _amounts(text: str | None) -> list[Number]:
    return [number(part.strip()) for part in text.split(",")] if text else []


def _widened(row: Intervals, radius: Number) -> Row:
    if radius is None:
        return row
    if row.lower != row.upper:
        raise MalformedError("--tv needs a model without intervals")
    masses = zip(row.successors, row.lower, strict=True)
    return ball({state: (Fraction(mass, row.total), radius) for state, mass in masses if mass})


def _show(line: str) -> None:
    try:
        print(line, flush=True)
    except (OSError, UnicodeError) as error:
        with suppress(OSError):
            sys.stdout.close()  # Python would otherwise try again when it exits.
        raise OSError(f"cannot write to standard output: {error}") from None


def main(arguments: Sequence[str] | None = None) -> int:
    """Check each claim, print what it establishes, and return the exit status."""
    parser = argparse.ArgumentParser(description="Check a certificate of imc-verify.")
    parser.add_argument("model", help="a DRN file, from imc-verify export")
    parser.add_argument("certificate", help="a JSON file, from imc-verify check --certificate")
    parser.add_argument("--tv", type=number, metavar="RADIUS", help="as --widen tv=RADIUS")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="give up after this")
    options = parser.parse_args(arguments)
    if options.time_limit is not None and not options.time_limit >= 0:
        parser.error("the time limit must be 0 seconds or more")
    try:
        with open(options.certificate, "rb") as stream, reading("the certificate"):
            claims = claims_of(json.load(stream))
        with open(options.model, encoding="utf-8-sig") as lines, reading("the model"):
            model = read_drn(lines, options.tv)
        tick, most_work = limits(options.time_limit)
        for claim in claims:
            check_claim(model, claim, tick, most_work)
            verdict = f" is {json.dumps(claim['verdict'])}" if "relation" in claim["query"] else ""
            _show(query_text(claim["query"]) + verdict)
            _show("  the value lies in [{}, {}] in every initial state".format(*claim["bounds"]))
            for remark in remarks(claim):
                _show(f"  {remark}")
        _show("the certificate holds")
    except RejectedError as error:
        print(f"the certificate does not hold: {error}", file=sys.stderr)
        return 3
    except UnfinishedError as error:
        print(f"the certificate is not checked: {error}", file=sys.stderr)
        return 3
    except (MalformedError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
