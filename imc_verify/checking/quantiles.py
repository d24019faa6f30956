"""Quantiles: the bound at which a threshold changes its verdict.

Each bound that is tried is an ordinary verdict, with all its proof. The bounds grow slowly, since
the solver goes on from the last one, and are then narrowed down by the values found.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from gmpy2 import mpq

from imc_verify.checking.posing import costs_of
from imc_verify.errors import NotProvenError
from imc_verify.language.expression.tree import Path, Quantile, Query, RewardBound
from imc_verify.logic.paths import step_range
from imc_verify.model.model import Model
from imc_verify.model.transform.levels import common_divisor
from imc_verify.numeric.arrays import Mask, Vector
from imc_verify.numeric.exact import Rational, nearest
from imc_verify.objective.problem import Directions
from imc_verify.policies.rules import Rules
from imc_verify.proof.values import StateValues
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.questions.solved import EXACT, Accuracy
from imc_verify.support import progress
from imc_verify.uncertainty.rates import rates_of

Decide = Callable[[Query, Mask], tuple[Mask, StateValues | None]]
"""Gives a threshold's verdict in some states, and its values if it needed any."""

_GROWTH = 0.25
"""From one bound to the next. More makes fewer calls, and goes further past the answer."""
_FARTHEST = 2**53
_LONGEST_TIME = 1e90
_OPPOSITE: dict[Any, Any] = {"<": ">=", "<=": ">", ">": "<=", ">=": "<"}


@dataclass(frozen=True, eq=False)
class Quantiles:
    """Finds the least bound that *passes*: where the threshold holds, or else first fails."""

    node: Quantile
    directions: Directions
    model: Model
    policy: Rules | None
    has_choices: bool
    """Whether the directions matter."""
    decide: Decide
    budget: Budget
    _found: list[tuple[Mask, StateValues]] = field(default_factory=list)

    def values(self, needed: Mask, precision: Accuracy) -> StateValues:
        """Return the quantile of some states. If the time is up, its bounds so far."""
        if self.model.kind != "ctmc":
            if not self._found or (needed & ~self._found[0][0]).any():
                self._found[:] = [(needed, self._counted(needed))]
            found = self._found[0][1]
            if precision is EXACT and found.exact is None:
                raise OverBudgetError
            return found if precision is EXACT else replace(found, exact=None)
        if precision is EXACT:
            raise OverBudgetError
        low, high = np.full(len(needed), -math.inf), np.full(len(needed), math.inf)
        for state in np.flatnonzero(needed).tolist():
            low[state], high[state] = self._timed(np.arange(len(needed)) == state, precision)
        return StateValues.between(low, high)

    @cached_property
    def _passing(self) -> Query:
        query = self.node.query
        relation = _OPPOSITE[query.relation] if self.node.is_greatest else query.relation
        words: Any = tuple("max" if maximises else "min" for maximises in self.directions)
        return replace(query, relation=relation, directions=words)

    @cached_property
    def _path(self) -> Path:
        assert isinstance(self.node.query.path, Path)
        return self.node.query.path

    @cached_property
    def _threshold(self) -> float:
        assert self.node.query.threshold is not None
        return nearest(self.node.query.threshold.value)

    @cached_property
    def _costs(self) -> list[Rational]:
        """What one step can add to the sum that is bounded."""
        if self.node.structure is None:
            return [mpq(1)]
        greatest = self.directions[1] != (self.node.relation[0] == "<")
        costs = costs_of(self.model, self.node.structure, greatest)[0].distinct()[0]
        return [each for each in costs if each] or [mpq(1)]

    @cached_property
    def _unit(self) -> Rational:
        return common_divisor(self._costs)

    def at(self, bound: Rational, query: Query | None = None) -> Query:
        """Return the threshold, or another query over its path, with a value for the bound."""
        node, path = self.node, self._path
        if node.structure is not None:
            bounds = (*path.reward_bounds, RewardBound(node.structure, node.relation, mpq(bound)))
            return replace(query or node.query, path=replace(path, reward_bounds=bounds))
        if self.model.kind == "ctmc":
            first, last = step_range(node.relation[0] + "=", bound)
        else:
            first, last = step_range(node.relation, int(bound))
        first = max(first, path.first)
        last = min((end for end in (last, path.last) if end is not None), default=None)
        first, last = (0, -1) if last is not None and last < first else (first, last)
        return replace(query or node.query, path=replace(path, first=first, last=last))

    def _passes(self, bound: Rational, states: Mask) -> tuple[Mask, StateValues | None]:
        with progress.prefixed(lambda: f"bound {nearest(bound):.7g}"):
            return self.decide(self.at(bound, self._passing), states)

    def _in_the_limit(self, states: Mask) -> tuple[Mask, Mask]:
        """Return where no bound passes, and where the value only tends to the threshold."""
        if self.node.relation[0] == ">":
            return states & False, states & False
        query = self._passing
        assert query.relation is not None
        strictly = replace(query, relation=">" if query.relation[0] == ">" else "<")
        beyond = self.decide(strictly, states)[0] & states
        rest = states & ~beyond
        tied = self.decide(query, rest)[0] & rest if rest.any() and "=" in query.relation else None
        return (rest, rest & False) if tied is None else (rest & ~tied, tied)

    def _counted(self, needed: Mask) -> StateValues:
        """`fails` and `passes` hold the nearest multiple of the unit with each verdict."""
        count = len(needed)
        fails, passes, tied = np.full(count, -1.0), np.full(count, math.inf), needed & False
        guesses = _Guesses(self._threshold)
        # Solving without the bound costs about as much as this many steps.
        patience = 0 if self._threshold in (0, 1) else 8 * math.isqrt(count)
        try:
            while (is_open := needed & (passes > fails + 1)).any():
                state = int(np.flatnonzero(is_open)[fails[is_open].argmin()])
                if passes[state] == math.inf and fails[state] + 1 >= patience:
                    hopeless, tied = self._in_the_limit(is_open & np.isinf(passes))
                    fails[hopeless], patience = math.inf, 2 * _FARTHEST
                    continue
                number = guesses.next(state, fails[state], passes[state])
                asked = is_open & (fails < number) & (number < passes)
                holds, estimates = self._passes(number * self._unit, asked)
                passes[asked & holds], fails[asked & ~holds] = number, number
                guesses.learn(number, estimates)
                if number >= self._longest_way and (stuck := asked & ~holds & tied).any():
                    self._require_settled(stuck)
                    fails[stuck] = math.inf
                if number >= _FARTHEST:
                    raise NotProvenError("no bound changes the verdict, as far as any was tried")
        except NotProvenError:
            if not self.budget.timed_out:
                raise
        return self._bounds(needed, fails + 1, passes)

    @cached_property
    def _longest_way(self) -> int:
        """A value that equals its limit at any bound does so within one step for each state."""
        rules, steps = self.policy, self.model.state_count + 1
        if rules is not None:
            steps += len(rules.state) * rules.has_memory + int(rules.changes.max(initial=0))
        return int(steps * max(self._costs) / self._unit)

    def _require_settled(self, states: Mask) -> None:
        """That is not so for a player who holds the value back, and may waste much time on it."""
        path, rises = self._path, self._path.operator == "U"
        is_helped = self.directions == (rises, rises) or not self.has_choices
        is_plain = path == Path(path.operator, path.left, path.right)
        if not (is_plain and (is_helped or self._threshold == rises)):
            raise NotProvenError(
                f"in state {self.model.describe(int(states.argmax()))} the value tends to the "
                "threshold itself, and may never reach it; move the threshold a little",
                self.node.location,
            )

    def _bounds(self, needed: Mask, least: Vector, most: Vector) -> StateValues:
        def scaled(numbers: Vector) -> StateValues:
            distinct, place = np.unique(numbers[needed], return_inverse=True)
            exact = np.array([self._answer(number) for number in distinct.tolist()], object)
            return StateValues.exactly(exact, np.ones(len(exact), np.bool_))[place]

        below, above = scaled(least), scaled(most)
        found = below if np.array_equal(least[needed], most[needed]) else None
        place = np.where(needed, np.cumsum(needed) - 1, -1).astype(np.int32)
        return (found or StateValues.enclosed(below, above)).at(place, (-math.inf, math.inf))

    def _answer(self, number: float) -> Rational:
        if self.node.is_greatest:
            number = number - 1 if number else -math.inf
        return number if math.isinf(number) else int(number) * self._unit

    def _timed(self, state: Mask, precision: float) -> tuple[float, float]:
        """Return bounds on one state's time. The verdict at that very time is left open."""
        low, high, index, guesses = 0.0, math.inf, int(state.argmax()), _Guesses(self._threshold)

        def passes(time: float) -> bool:
            nonlocal low, high
            holds, estimates = self._passes(mpq(time), state)
            low, high = (low, time) if holds[index] else (time, high)
            guesses.learn(time, estimates)
            return bool(holds[index])

        try:
            if passes(0.0):
                return (-math.inf, -math.inf) if self.node.is_greatest else (0.0, 0.0)
            is_plain = self._path == Path(self._path.operator, self._path.left, self._path.right)
            hopeless, tied = self._in_the_limit(state)
            if hopeless[index] or (tied[index] and is_plain):
                return math.inf, math.inf
            time = 2.0 ** -math.frexp(float(rates_of(self.model.rows).upper.max()))[1]
            if self._threshold in (0, 1) and is_plain:  # All positive times have the same signs.
                return (0.0, 0.0) if passes(time) else (math.inf, math.inf)
            while (high == math.inf or low == 0) and 1 / _LONGEST_TIME < time < _LONGEST_TIME:
                time *= 0.5 if passes(time) else 1 + 2 * _GROWTH
            while 0 < precision * low < high - low < math.inf:
                unit = 2.0 ** (math.frexp(precision * low)[1] - 2)
                ends = math.floor(low / unit), math.ceil(high / unit)
                passes(guesses.next(index, *ends, unit) * unit)
        except NotProvenError:
            pass
        return low, high


class _Guesses:
    """Picks the next bound by the secant through the latest two, or by halving if that stalls."""

    def __init__(self, threshold: float) -> None:
        self._threshold = threshold
        self._latest: list[tuple[float, Vector]] = []
        self._widths = [math.inf] * 3

    def learn(self, bound: float, values: StateValues | None) -> None:
        self._latest = [] if values is None else [*self._latest[-1:], (bound, values.estimate)]

    def next(self, state: int, fails: float, passes: float, unit: float = 1) -> int:
        """Return a whole number of units strictly between the two."""
        guess = math.nan
        if len(self._latest) == 2:
            (first, before), (second, after) = self._latest
            if rise := float(after[state] - before[state]):
                guess = (second + (self._threshold - after[state]) * (second - first) / rise) / unit
        if passes == math.inf:
            furthest = fails + max(_GROWTH * fails, min(fails, 16), 1)
            is_nearer = fails < guess < furthest
            return int(max(guess + 1, fails + 1 + fails // 16) if is_nearer else furthest)
        self._widths = [*self._widths[1:], (passes - fails) * unit]
        if not fails < guess < passes or 2 * self._widths[-1] > self._widths[0]:
            guess, self._widths = (fails + passes) / 2, [math.inf] * 3
        return int(min(max(round(guess), fails + 1), passes - 1))
