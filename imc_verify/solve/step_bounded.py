"""Queries that count steps: take them back from the horizon, and stop once the vectors repeat."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imc_verify.jit import run, together
from imc_verify.model.graph import arbiter_of
from imc_verify.numeric.arrays import Mask, Vector, arrays, tables
from imc_verify.objective.problem import Problem
from imc_verify.proof.steps import Iterate, extrapolated, take_qualitative_steps, take_steps
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.support import progress, thresholds
from imc_verify.uncertainty.rows import row_scratch

_FIRST_STRIDE = 64
"""The calls of the vectorised step start short, in case the vector soon repeats."""


def bounds_after(
    problem: Problem,
    low: Vector,
    high: Vector,
    moving: Mask,
    steps: int,
    precision: float,
    budget: Budget,
    is_enough: Callable[[], bool] | None = None,
) -> int:
    """Advance both sides' bounds in place; return the steps that had to be taken.

    The vectorised step takes as many as its growing error allows, and outward rounding the rest.
    At the time limit, the remaining steps are extrapolated. `is_enough` is asked now and then
    whether the caller is content with the bounds after fewer steps.
    """

    def is_over() -> bool:
        return bool(is_enough and is_enough()) or budget.is_late()

    taken = 0
    if _is_worth_vectorising(problem, low, high, moving, steps):
        taken, steps = _vectorised(problem, low, high, moving, steps, precision, is_over)
    abandoned = threading.Event()

    def advance(values: Vector, is_upper: bool) -> int:
        count, left = _bound_after(
            problem, values, moving, steps, is_upper, lambda: abandoned.is_set() or is_over()
        )
        if left and not is_enough:
            before = values.copy()
            _bound_after(problem, values, moving, 1, is_upper, lambda: False)
            bound = extrapolated(before, values, left, is_upper=is_upper)
            values[moving] = np.minimum(bound[moving], problem.objective.maximum)
        return taken + count

    sides = partial(advance, low, False), partial(advance, high, True)
    try:
        return max(together(problem.model.transition_count * min(steps, 100), *sides))
    finally:
        abandoned.set()


def _is_worth_vectorising(
    problem: Problem, low: Vector, high: Vector, moving: Mask, steps: int
) -> bool:
    """Small jobs are not, since they need no compiled kernel. Nor is a small model that settles."""
    trial = thresholds.SMALL_JOB // problem.model.transition_count
    if steps <= max(trial, thresholds.FEW_STEPS):
        return False
    return trial < thresholds.TRIAL_FROM or any(
        _bound_after(problem, values.copy(), moving, trial, is_upper, lambda: False)[0] == trial
        for values, is_upper in ((low, False), (high, True))
    )


def _vectorised(
    problem: Problem,
    low: Vector,
    high: Vector,
    moving: Mask,
    steps: int,
    precision: float,
    until: Callable[[], bool],
) -> tuple[int, int]:
    """Advance both sides' bounds in place; return the steps taken, and those left undone."""
    from imc_verify.proof.vector_bounds import VectorBounds

    bounds = VectorBounds(problem, low, high, moving, steps, precision)
    longest = max(1, thresholds.VECTOR_ENTRIES_AT_ONCE // problem.model.transition_count)
    taken = since = window = 0
    while bounds.taken < bounds.capacity and not until():
        if since >= window:
            remembered, since, window = bounds.vector.copy(), 0, taken
        count, before = (
            min(bounds.capacity - bounds.taken, longest, max(taken, _FIRST_STRIDE)),
            bounds.taken,
        )
        if not bounds.advance(count):
            return taken, steps - before
        taken, since = taken + count, since + count
        bounds.skip_cycles(remembered, since)
        bounds.write(low, high)
        progress.report(f"step {bounds.taken:,} of {steps:,}")
    return taken, steps - bounds.taken


def _bound_after(
    problem: Problem,
    values: Vector,
    moving: Mask,
    steps: int,
    is_upper: bool,
    until: Callable[[], bool],
) -> tuple[int, int]:
    """Advance one side's bounds in place; return the steps taken, and those left undone.

    `until` is asked now and then whether to stop early.
    """
    model = problem.model
    iterate, scratch = _new_iterate(values, moving), row_scratch(model.longest_row, arrays)

    def advance(stride: int) -> int:
        work = 6.0 * stride * model.transition_count
        return run(take_steps, work, problem.game, iterate, is_upper, scratch, stride)

    return _repeat(iterate, steps, _stride(problem), advance, until)


def signs_after(problem: Problem, signs: Vector, moving: Mask, steps: int, budget: Budget) -> int:
    """Advance values that are 0, 1 or, for all others, 0.5. Raises OverBudgetError."""
    iterate, arbiter = _new_iterate((2 * signs).astype(np.int8), moving), arbiter_of(problem.model)

    def advance(stride: int) -> int:
        work = 2.0 * stride * problem.model.transition_count
        return run(take_qualitative_steps, work, problem.game, iterate, arbiter, stride)

    taken, left = _repeat(iterate, steps, _stride(problem), advance, budget.is_late)
    if left:
        raise OverBudgetError
    signs[:] = iterate.values / 2
    return taken


def exactly_after(
    problem: Problem, values: NDArray[Any], moving: Mask, steps: int, budget: Budget
) -> int:
    """Like `bound_after`, for an array of rationals. Raises OverBudgetError."""
    game = problem.exact_game()
    states: Any = _Paced(np.flatnonzero(moving).tolist(), budget)
    iterate = Iterate(values, values.copy(), values.copy(), states)
    advance = partial(take_steps, game, iterate, False, row_scratch(0, tables))
    with budget.spending():
        return _repeat(iterate, steps, 64, advance, lambda: False)[0]


def _new_iterate(values: NDArray[Any], moving: Mask) -> Iterate:
    states = np.flatnonzero(moving).astype(np.int32)
    return Iterate(values, np.empty_like(values), np.empty_like(values), states)


def _stride(problem: Problem) -> int:
    return max(1, thresholds.STEP_ENTRIES_AT_ONCE // problem.model.transition_count)


def _repeat(
    iterate: Iterate,
    steps: int,
    stride: int,
    advance: Callable[[int], int],
    until: Callable[[], bool],
) -> tuple[int, int]:
    """Return the steps taken, and those left when `until` ended the work.

    Brent's cycle detection: remember the vector after 1, 2, 4, … steps, and watch for it.
    """
    taken, left, since, window = 0, steps, 0, 0
    while left > 0 and not until():
        if since == window:
            iterate.remembered[:] = iterate.values
            since, window = 0, max(1, taken)
        asked = min(left, window - since, stride)
        recurred = advance(asked)
        done = recurred or asked
        taken, left, since = taken + done, left - done, since + done
        if recurred:
            left %= since
        progress.report(f"step {taken:,} of {steps:,}")
    return taken, left


class _Paced:
    """States to loop over against the clock."""

    def __init__(self, states: Sequence[int], budget: Budget) -> None:
        self._states, self._budget = states, budget

    def __iter__(self) -> Iterator[int]:
        for state in self._states:
            self._budget.poll()
            yield state
