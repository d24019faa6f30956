"""Bounds for a query that is not finished: Bellman steps from those that are proven so far.

The value is a fixed point of B, and B is monotone, so each step leaves a bound. These bounds may
break the inequalities of a claim by their rounding, so they are kept apart from `ProvenBounds`.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from imc_verify.numeric.arrays import Indices, Mask, Vector
from imc_verify.numeric.rounding import FOR_INFINITY, LARGEST, TINY, UNIT
from imc_verify.objective.problem import Problem
from imc_verify.proof.bounds import ProvenBounds
from imc_verify.proof.stepwise.stepping import bound_after
from imc_verify.proof.stepwise.vector_bounds import VectorBounds
from imc_verify.proof.values import StateValues, looser_than
from imc_verify.support import thresholds
from imc_verify.uncertainty.rows import RowScratch

_ENOUGH = 1e-5
"""Bounds this close are left alone. It is also the error that the steps may add up to."""
_MOST_STEPS = 10**5
_MOST_EXACT = 100


class _TooCostlyError(Exception):
    """Many rows need rationals, which would take far longer than the steps are given."""


class _BriefSteps(VectorBounds):
    _exact_splits = 0

    def _split_exactly(self, scratch: RowScratch, row: int, _: int) -> int:
        self._exact_splits += 1
        if self._exact_splits > _MOST_EXACT:
            raise _TooCostlyError
        return super()._split_exactly(scratch, row, 0)


class Approach:
    """The two sides of a fixed point, each nearer to the value than the proven claims are."""

    def __init__(self, problem: Problem, sides: tuple[ProvenBounds, ProvenBounds]) -> None:
        self._problem, self._sides = problem, sides
        self._bounds = [side.bound.copy() for side in sides]
        self._may_vectorise = (
            problem.model.transition_count * thresholds.TRIAL_FROM > thresholds.SMALL_JOB
            and problem.game.reward.min(initial=0) >= 0
        )
        low, high = _discounted_range(problem)
        np.maximum(self._bounds[0], low, out=self._bounds[0])
        np.minimum(self._bounds[1], high, out=self._bounds[1])

    def values(self) -> StateValues:
        """Return the best bounds of either kind."""
        return StateValues.between(*self._best())

    def prove(self, states: Indices, values: Vector, *, is_upper: bool) -> bool:
        """Record a claim on some states, if it can be proven from the best bounds elsewhere."""
        predecessors = self._sides[is_upper].side.predecessors
        checker = ProvenBounds(self._problem, predecessors, is_upper=is_upper)
        checker.bound[:] = self._best()[is_upper]
        claim = np.empty_like(checker.bound)
        claim[states] = values
        is_proven = checker.prove(np.sort(states), claim)
        self._bounds[is_upper] = checker.bound
        return is_proven

    def advance(
        self, is_enough: Callable[[], bool], *, is_upper: bool, may_copy_rows: bool = True
    ) -> None:
        """Take steps on one side until they are enough or change nothing, and at least one.

        Vectorised steps are much faster, but need their own copy of the rows.
        """
        problem, (low, high) = self._problem, self._best()
        moving = looser_than(low, high, _ENOUGH, ~problem.objective.terminal)
        values = high if is_upper else low
        if is_upper and (high[moving] == math.inf).all():
            return
        fits = not is_upper or high.max() < FOR_INFINITY
        is_vectorised = may_copy_rows and self._may_vectorise and fits
        try:
            if is_vectorised:
                self._step_vectorised(values, moving, is_upper, is_enough)
        except _TooCostlyError:
            is_vectorised = self._may_vectorise = False
        if not is_vectorised:
            for _ in range(_MOST_STEPS):
                before = values.copy()
                bound_after(problem, values, moving, self._stride(), is_upper, bool)
                if is_enough() or not _has_gained(before, values, is_upper):
                    break
        (np.minimum if is_upper else np.maximum)(
            self._bounds[is_upper], values, out=self._bounds[is_upper]
        )

    def _best(self) -> tuple[Vector, Vector]:
        (low, high), (lower, upper) = self._bounds, self._sides
        return np.maximum(low, lower.bound), np.minimum(high, upper.bound)

    def _stride(self) -> int:
        entries = self._problem.model.transition_count
        return min(max(1, thresholds.STEP_ENTRIES_AT_ONCE // 10 // entries), 100)

    def _step_vectorised(
        self, values: Vector, moving: Mask, is_upper: bool, is_enough: Callable[[], bool]
    ) -> None:
        start, stride = np.minimum(values, FOR_INFINITY), 10 * self._stride()
        steps, other = (
            _BriefSteps(self._problem, start, start, moving, _MOST_STEPS, _ENOUGH),
            start.copy(),
        )
        while steps.taken + stride <= steps.capacity and steps.advance(stride):
            before = values.copy()
            steps.write(*((other, values) if is_upper else (values, other)))
            if is_enough() or not _has_gained(before, values, is_upper):
                return


def _has_gained(before: Vector, after: Vector, is_upper: bool) -> bool:
    return bool((after < before if is_upper else after > before).any())


def _discounted_range(problem: Problem) -> tuple[float, float]:
    """Bound every value by the least and the greatest reward, earned for ever under a discount."""
    game = problem.game
    if not (len(game.discounted) and game.leak > TINY and game.discounted[game.reward > 0].all()):
        return 0.0, math.inf
    error = game.rows.error + 4 * UNIT
    most = (float(game.reward.max()) + TINY) / (game.leak - TINY) * (1 + error)
    least = (float(game.reward.min()) - TINY) / (game.leak + TINY) * (1 - error)
    never_ends = game.discounted.all() and not problem.objective.terminal.any()
    return min(least, LARGEST) if never_ends else 0.0, most if most <= LARGEST else math.inf
