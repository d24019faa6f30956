"""Queries that count steps: take them back from the horizon, and stop once the vectors repeat."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from imc_verify import progress
from imc_verify.jit import run, together
from imc_verify.model.game import Problem
from imc_verify.model.model import Mask, Vector
from imc_verify.model.rows import Array
from imc_verify.model.tables import arrays, row_scratch, tables
from imc_verify.proof.steps import Walk, take_steps
from imc_verify.solve.budget import Budget

_ENTRIES_AT_ONCE = 5_000_000


def bounds_after(
    problem: Problem, low: Vector, high: Vector, moving: Mask, steps: int, *, signs_only: bool
) -> int:
    """Advance both sides' bounds in place; return the steps that had to be taken."""
    abandoned = threading.Event()
    advance = partial(
        bound_after,
        problem,
        moving=moving,
        steps=steps,
        signs_only=signs_only,
        until=abandoned.is_set,
    )
    sides = partial(advance, low, is_upper=False), partial(advance, high, is_upper=True)
    try:
        return max(together(problem.model.transition_count * min(steps, 100), *sides))
    finally:
        abandoned.set()


def bound_after(
    problem: Problem,
    values: Vector,
    moving: Mask,
    steps: int,
    *,
    is_upper: bool,
    signs_only: bool = False,
    until: Callable[[], bool] = lambda: False,
) -> int:
    """Advance one side's bounds in place; return the steps that had to be taken.

    `until` is asked now and then whether to stop early.
    """
    count, model = len(values), problem.model
    states = np.flatnonzero(moving).astype(np.int32)
    scratch = row_scratch(model.longest_row, arrays)
    walk = Walk(values, np.empty(count), np.empty(count), states, is_upper, signs_only, scratch)

    def advance(stride: int) -> int:
        return run(take_steps, 6.0 * stride * model.transition_count, problem.game, walk, stride)

    stride = max(1, _ENTRIES_AT_ONCE // model.transition_count)
    return _walk(walk, steps, stride, advance, until)


def exactly_after(problem: Problem, values: Array, moving: Mask, steps: int, budget: Budget) -> int:
    """Like `bound_after`, for an array of rationals. Raises OverBudgetError."""
    count, game = len(values), problem.exact_game()
    states = _Paced(np.flatnonzero(moving).tolist(), budget)
    walk = Walk(values, [0] * count, [0] * count, states, False, False, row_scratch(0, tables))
    with budget.spending():
        return _walk(walk, steps, 64, lambda stride: take_steps(game, walk, stride), lambda: False)


def _walk(
    walk: Walk, steps: int, stride: int, advance: Callable[[int], int], until: Callable[[], bool]
) -> int:
    """Brent's cycle detection: remember the vector after 1, 2, 4, … steps, and watch for it."""
    taken, left, since, window = 0, steps, 0, 0
    while left > 0 and not until():
        if since == window:
            walk.remembered[:] = walk.values
            since, window = 0, max(1, taken)
        asked = min(left, window - since, stride)
        recurred = advance(asked)
        done = recurred or asked
        taken, left, since = taken + done, left - done, since + done
        if recurred:
            left %= since
        progress.report(f"step {taken:,} of {steps:,}")
    return taken


class _Paced:
    """States to loop over against the clock."""

    def __init__(self, states: Sequence[int], budget: Budget) -> None:
        self._states, self._budget = states, budget

    def __iter__(self) -> Iterator[int]:
        for state in self._states:
            self._budget.pulse(0, 0)
            yield state
