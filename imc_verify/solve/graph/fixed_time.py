"""The paper's (LR3): where being in the goal after exactly n steps is unavoidable, for some n."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from imc_verify.errors import NotProvenError
from imc_verify.jit import inline, kernel, run
from imc_verify.model.graph import Arbiter, arbiter_of, enters
from imc_verify.model.model import Model
from imc_verify.numeric.arrays import Longs, Mask
from imc_verify.support import progress
from imc_verify.uncertainty.rows import Rows


def reaching_at_fixed_time(
    step: Callable[[Mask], Mask], goal: Mask, most: Mask, limit: int
) -> Mask:
    """Return the union of the supports of the lower operator's powers on the goal.

    `step` maps one support to the next. `most` is the set of (LR1), which contains them all. After
    `limit` steps without an answer, raise NotProvenError.

    Each support is a monotone function of the one before. So once a support lies within an
    earlier one, nothing new follows. They are eventually periodic, and comparing with the one at
    the last power of two finds any period (Brent's method).
    """
    union, support, earlier = goal.copy(), goal, goal
    for time in range(1, limit + 1):
        support = step(support)
        if time == 1 and support[goal].all():
            # No state of the goal can be sure to leave it, so the supports are the sets of (LR1).
            return most
        union |= support
        if earlier[support].all() or union[most].all():
            return union
        if time.bit_count() == 1:
            earlier = support
        progress.report(f"reachability in {time} steps")
    raise NotProvenError(
        f"{(most & ~union).sum()} of the states are undecided after {limit} steps; raise max_steps"
    )


def forced_into(model: Model, candidates: Mask, states: Mask) -> Mask:
    """Return those candidates in which no choice and no distribution avoids `states`."""
    forced, marks = candidates.copy(), (~states).astype(np.int64)
    run(_keep_forced, model.transition_count, model.rows, marks, forced, arbiter_of(model))
    return forced


@kernel
def _keep_forced(rows: Rows, marks: Longs, forced: Mask, arbiter: Arbiter) -> None:
    for state in range(len(forced)):
        if forced[state] and _can_avoid(rows, state, marks, arbiter):
            forced[state] = False


@inline
def _can_avoid(rows: Rows, state: int, marks: Longs, arbiter: Arbiter) -> bool:
    choice, end = rows.choice_start[state], rows.choice_start[state + 1]
    while choice < end and enters(rows, choice, marks, 1, True, False, arbiter):
        choice += 1
    return bool(choice < end)
