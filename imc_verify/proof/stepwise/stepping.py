"""Bounds after many Bellman steps, which are skipped once the vectors repeat.

`is_late` is asked now and then, and ends the work early.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, cast

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from imc_verify.jit import run, together
from imc_verify.model.graph import arbiter_of
from imc_verify.numeric.arrays import Mask, Vector, arrays, tables
from imc_verify.objective.problem import Problem
from imc_verify.proof.signs import Signs
from imc_verify.proof.stepwise.kernels import (
    Iterate,
    extrapolated,
    take_qualitative_steps,
    take_steps,
)
from imc_verify.proof.values import StateValues, looser_than
from imc_verify.support import progress, thresholds
from imc_verify.uncertainty.rows import row_scratch

_FIRST_STRIDE = 64
"""The calls of the vectorised step start short, in case the vector soon repeats."""


IsLate = Callable[[], bool]


def values_after(
    problem: Problem,
    start: StateValues,
    moving: Mask,
    steps: int,
    precision: float,
    is_late: IsLate,
) -> tuple[StateValues, int]:
    """Return the bounds after some steps, and how many of those had to be taken."""
    low, high = start.low.copy(), start.high.copy()
    taken = _advance(problem, low, high, moving, steps, precision, is_late)
    return StateValues.between(low, high), taken


def values_near_the_limit(
    problem: Problem,
    start: StateValues,
    limit: StateValues,
    steps: int,
    precision: float,
    needed: Mask,
    is_late: IsLate,
) -> tuple[StateValues, int]:
    """Like `values_after` for an until, given the `limit` of its unbounded value.

    The values move monotonically to that limit, so fewer steps bound them too.
    """
    near, moving = (start.low.copy(), start.high.copy()), ~problem.objective.terminal
    low, high = (near[0], limit.high) if problem.objective.least else (limit.low, near[1])
    is_cut = False

    def is_enough() -> bool:
        nonlocal is_cut
        is_cut = is_cut or not looser_than(low, high, 2 * precision, needed).any() or is_late()
        return is_cut

    taken = _advance(problem, *near, moving, steps, precision, is_enough, extrapolates=False)
    if is_cut:
        return StateValues.between(low, high, limit.estimate), taken
    return StateValues.between(*near), taken


def _advance(
    problem: Problem,
    low: Vector,
    high: Vector,
    moving: Mask,
    steps: int,
    precision: float,
    is_over: IsLate,
    *,
    extrapolates: bool = True,
) -> int:
    """Advance both sides' bounds in place; return the steps that had to be taken.

    The vectorised step takes as many as its growing error allows, and outward rounding the rest.
    After an early end, the remaining steps are extrapolated if that is asked for.
    """
    taken = 0
    if _is_worth_vectorising(problem, low, high, moving, steps):
        taken, steps = _vectorised(problem, low, high, moving, steps, precision, is_over)
    abandoned = threading.Event()

    def advance(values: Vector, is_upper: bool) -> int:
        count, left = bound_after(
            problem, values, moving, steps, is_upper, lambda: abandoned.is_set() or is_over()
        )
        if left and extrapolates:
            before = values.copy()
            bound_after(problem, values, moving, 1, is_upper, lambda: False)
            bound = extrapolated(problem.game, before, values, left, is_upper=is_upper)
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
    """Return whether the job repays the vectorised step, which must always be compiled.

    A small job does not, nor does a small model whose values settle in a short trial.
    """
    trial = thresholds.SMALL_JOB // problem.model.transition_count
    if steps <= max(trial, thresholds.FEW_STEPS):
        return False
    return trial < thresholds.TRIAL_FROM or any(
        bound_after(problem, values.copy(), moving, trial, is_upper, lambda: False)[0] == trial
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
    from imc_verify.proof.stepwise.vector_bounds import VectorBounds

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


def bound_after(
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


def signs_after(
    problem: Problem, signs: Signs, moving: Mask, steps: int, is_late: IsLate
) -> Signs | None:
    """Return the signs after some steps; None after an early end."""
    iterate, arbiter = _new_iterate(signs.copy(), moving), arbiter_of(problem.model)

    def advance(stride: int) -> int:
        work = 2.0 * stride * problem.model.transition_count
        return run(take_qualitative_steps, work, problem.game, iterate, arbiter, stride)

    left = _repeat(iterate, steps, _stride(problem), advance, is_late)[1]
    return None if left else iterate.values


def exactly_after(
    problem: Problem, start: StateValues, moving: Mask, steps: int, poll: Callable[[], object]
) -> tuple[StateValues, int]:
    """Like `values_after`, in rationals. `poll` is called for each state, and may raise."""
    assert start.exact is not None
    values, states = start.exact.copy(), cast(Any, _Paced(np.flatnonzero(moving).tolist(), poll))
    iterate = Iterate(values, values.copy(), values.copy(), states)
    advance = partial(take_steps, problem.exact_game(), iterate, False, row_scratch(0, tables))
    taken = _repeat(iterate, steps, 64, advance, lambda: False)[0]
    exact = [math.inf if value == math.inf else mpq(value) for value in values]
    return StateValues.exactly(exact, np.ones_like(moving)), taken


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

    def __init__(self, states: Sequence[int], poll: Callable[[], object]) -> None:
        self._states, self._poll = states, poll

    def __iter__(self) -> Iterator[int]:
        for state in self._states:
            self._poll()
            yield state
