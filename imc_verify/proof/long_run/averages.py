"""Bounds on the expected gain from each state, when the scheduler and nature pull the same way.

Levels (`levels.py`) confine every end component to a *region*, whose gain `gain.py` bounds. A
vector g is then checked on the model itself. Take maximising players:

- It is an upper bound if B g ≤ g, without rewards, and g is at least the gain in each region. Then
  g cannot rise on average along a path, and in the end it is at least the path's gain.
- It is a lower bound if each state either lies in a region whose gain is at least g, where the
  players can stay, or has g ≤ B g and makes progress towards such states.

For minimising players the sides swap. A multiple of g meets the same inequalities.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from gmpy2 import mpq

from imc_verify.errors import InternalError
from imc_verify.jit import Callback, may_compile
from imc_verify.model.graph import Predecessors
from imc_verify.numeric.arrays import Indices, Longs, Mask, Vector, table_of
from imc_verify.numeric.double_double_arrays import double_doubles, from_rationals
from imc_verify.numeric.exact import Rational, round_down, round_up
from imc_verify.numeric.rounding import UNIT
from imc_verify.objective.base import Objective
from imc_verify.objective.problem import Problem
from imc_verify.proof.bounds import ProvenBounds
from imc_verify.proof.double_doubles import DoubleDoubleGames
from imc_verify.proof.evidence import Argument, Rationals
from imc_verify.proof.levels import staying_choices, with_a_choice
from imc_verify.proof.long_run.gain import ProvenGains, Regions
from imc_verify.support import thresholds


class _Rising(Objective):
    """The operator without rewards, under which maximisers must make progress."""


class _Falling(Objective):
    least = False


class ProvenAverages:
    """The two sides of a gain. Opposed players need one level, and get only constant bounds."""

    def __init__(self, problem: Problem, predecessors: Predecessors, level: Longs) -> None:
        if level.min() < 0 or (problem.is_game and level.any()):
            raise ValueError("not levels for this problem")
        self._problem, self._predecessors = problem, predecessors
        self.regions = _regions(problem, level, None)
        self.gains = ProvenGains(problem, self.regions)
        self.idle = np.zeros(len(level), np.bool_)
        """Where minimisers can stay for ever without a reward."""
        self.sides = _Side(self, is_upper=False), _Side(self, is_upper=True)

    def prove_idle(self, level: Longs) -> Regions:
        """Record and return the regions in which these levels let minimisers earn nothing."""
        problem = self._problem
        if problem.scheduler_maximises or problem.nature_maximises:
            raise ValueError("maximisers do not idle")
        found = _regions(problem, level, problem.game.reward == 0)
        self.idle = found.region >= 0
        return found

    def prove_constants(self) -> None:
        """Record the least and the greatest gain of a region, which bound every state's."""
        gains, count = self.gains, len(self.idle)
        for side, bound in zip(self.sides, (gains.lower.min(), gains.upper.max()), strict=True):
            side.tighten(bound)
        if len(gains.exact) < len(gains.lower):
            return
        ends = min(gains.exact.values()), max(gains.exact.values())
        for side, end, rounding in zip(self.sides, ends, (round_down, round_up), strict=True):
            side.record(np.full(count, rounding(end)), lambda end=end: [end] * count)  # type: ignore[misc]

    def prove(
        self, claim: Vector, stops: Mask, poll: Callback, *, is_upper: bool, exactly: bool = False
    ) -> bool:
        """Record a vector of doubles or rationals, or the nearest multiple that is a bound.

        `stops` are the states in which the players stay, if this side is theirs. Rationals are
        first tried in double-doubles, unless they must be kept `exactly`.
        """
        problem, is_own = self._problem, is_upper != self._problem.nature_maximises
        anchors = stops & ((self.regions.region >= 0) | self.idle) if is_own else None
        states = np.flatnonzero(np.ones_like(stops) if anchors is None else ~anchors)
        nowhere = np.zeros_like(stops)
        plain = (_Rising if problem.nature_maximises else _Falling)(nowhere, nowhere)
        checker = ProvenBounds(
            replace(problem, objective=plain), self._predecessors, is_upper=is_upper
        )
        found = self._checked(checker, claim, states.astype(np.int32), poll, exactly)
        if found is None:
            return False
        anchored = np.flatnonzero(self.regions.region >= 0 if anchors is None else anchors)
        self._record(found, anchored, self.idle & is_own, is_upper)
        return True

    def _checked(
        self, checker: ProvenBounds, claim: Vector, states: Indices, poll: Callback, exactly: bool
    ) -> Vector | None:
        """Return the claim, or one near it, once it meets the inequality in these states."""
        if not all(claim >= 0):
            return None
        checker.bound[:] = _rounded(claim, checker.is_upper)
        if claim.dtype != object:
            return claim if checker.prove(states, claim) else None
        size = checker.problem.model.transition_count
        is_large = size >= thresholds.DOUBLE_DOUBLES_FROM and may_compile()
        if is_large and not exactly and max(claim) < math.inf:
            long = double_doubles(len(claim), np.float64)
            long[states] = from_rationals([mpq(value) for value in claim[states]])
            games = DoubleDoubleGames(checker.problem, lambda: poll(0, 0))
            checker.bound[states] = math.inf if checker.is_upper else 0
            if checker.prove_in_double_doubles(games, states, long):
                return np.array(checker.unrounded(), object)
        exact = table_of(lambda state: _exactly(claim[state]))
        outside = table_of(exact.__getitem__)
        return claim if checker.prove_exactly(states, exact, poll, outside=outside) else None

    def _record(self, found: Vector, anchored: Longs, idle: Mask, is_upper: bool) -> None:
        """Scale a checked vector until it lies beyond the gain in each anchored state."""
        gains, anchored = self.gains, anchored[~idle[anchored]]
        region, side = self.regions.region[anchored], self.sides[is_upper]
        needed = (gains.upper if is_upper else gains.lower)[region]
        if found.dtype == object:
            pairs = zip(region.tolist(), needed.tolist(), strict=True)
            needed = np.array([gains.exact.get(at, gain) for at, gain in pairs], object)
        is_short = found[anchored] < needed if is_upper else found[anchored] > needed
        bound, factor = _rounded(found, is_upper), 1.0
        if is_short.any():
            own = _rounded(found[anchored[is_short]], not is_upper)
            with np.errstate(all="ignore"):
                ratios = _rounded(needed[is_short], is_upper) / own
                factor = ratios.max() * (1 + 2 * UNIT) if is_upper else 0.0
                if not 0 < factor < math.inf:
                    return
                bound = np.where(bound > 0, np.nextafter(bound * factor, math.inf), 0)
        side.record(bound, lambda: [_exactly(value) * mpq(factor) for value in found.tolist()])


class _Side:
    """One side of `ProvenAverages`. The tightest of several bounds meets the inequalities too."""

    def __init__(self, averages: ProvenAverages, *, is_upper: bool) -> None:
        self._gains, self._averages, self._is_upper = averages.gains, averages, is_upper
        trivial = averages.gains.upper.max() if is_upper else 0.0
        self.bound = np.full(len(averages.idle), trivial)
        self._records: list[Callable[[], list[Rational]]] = []

    def tighten(self, bound: Vector | float) -> None:
        (np.minimum if self._is_upper else np.maximum)(self.bound, bound, out=self.bound)

    def record(self, bound: Vector, unrounded: Callable[[], list[Rational]]) -> None:
        self.tighten(bound)
        self._records.append(unrounded)

    def unrounded(self) -> list[Rational]:
        vectors = [self.bound.tolist(), *(record() for record in self._records)]
        return list(map(min if self._is_upper else max, zip(*vectors, strict=True)))

    def argument(self, wanted: Mask) -> Argument:
        bias = self._gains.bias(is_upper=self._is_upper)
        bias[self._averages.idle & self._is_upper] = 0
        return Argument(np.array(self.unrounded(), object), bias=bias)


def _regions(problem: Problem, level: Longs, allowed: Mask | None) -> Regions:
    """Number the levels on which a path can stay. Each of their states must be able to."""
    staying = staying_choices(problem.model, level, allowed)
    can_stay, is_used = with_a_choice(problem.model, staying), np.zeros(level.max() + 2, np.bool_)
    is_used[level[can_stay]] = True
    if not np.array_equal(is_used[level], can_stay):
        raise InternalError.of("the proof checker rejected an end component")
    return Regions(np.where(can_stay, np.cumsum(is_used)[level] - 1, -1), staying)


def _rounded(values: Vector | Rationals, is_upper: bool) -> Vector:
    if values.dtype != object:
        return np.asarray(values, np.float64)
    return np.array(list(map(round_up if is_upper else round_down, values)), np.float64)


def _exactly(value: Rational) -> Rational:
    return value if value == math.inf else mpq(value)
