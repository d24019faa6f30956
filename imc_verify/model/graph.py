"""The graph of a model: what nature can reach or avoid, predecessors, and work lists."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from imc_verify.jit import Callback, ask, inline, kernel, run, together
from imc_verify.model.model import Model
from imc_verify.numeric.arrays import Indices, Longs, Mask
from imc_verify.support import thresholds
from imc_verify.uncertainty.rows import UNSURE, YES, Marks, Rows, entries_of

NEVER = 2**62
"""The mark of a state that has none."""


class Arbiter(NamedTuple):
    """Decides in rationals whether a row must enter the entries flagged in `inside`."""

    inside: Mask
    decide: Callback


def arbiter_of(model: Model) -> Arbiter:
    """Return an arbiter for the model. It has scratch memory, so threads cannot share it."""
    rows, inside = model.rows, np.zeros(model.longest_row, np.bool_)

    def must_enter(choice: int, _: int) -> int:
        successors = rows.successor[rows.entry_start[choice] : rows.entry_start[choice + 1]]
        marks: Any = dict(zip(successors.tolist(), inside.tolist(), strict=False))
        return rows.in_rationals(model.exact_row).must_enter(choice, marks, 1, False)

    return Arbiter(inside, must_enter)


@inline
def enters(
    rows: Rows, choice: int, marks: Marks, limit: int, below: bool, willing: bool, arbiter: Arbiter
) -> bool:
    """Whether a row enters the states with marks `below` the limit (or not below it).

    A `willing` nature enters them if it can, and every entry is possible. An unwilling one does
    so only if it must.
    """
    first, end = rows.entry_start[choice], rows.entry_start[choice + 1]
    if willing:
        for entry in range(first, end):  # noqa: SIM110
            if (marks[rows.successor[entry]] < limit) == below:
                return True
        return False
    answer = rows.must_enter(choice, marks, limit, below)
    if answer == UNSURE:
        for entry in range(first, end):
            arbiter.inside[entry - first] = (marks[rows.successor[entry]] < limit) == below
        answer = ask(arbiter.decide, choice, 0)
    return answer == YES


class Predecessors(NamedTuple):
    """For each state, those with an entry that leads to it."""

    start: Indices
    state: Indices


def predecessors_of(model: Model) -> Predecessors:
    """Reverse the graph, with half of the entries for each of two cores."""
    rows, count, size = model.rows, model.state_count, model.transition_count
    middle = bisect_left(
        range(count), size // 2, key=lambda x: rows.entry_start[rows.choice_start[x]]
    )
    early, late = np.zeros(count + 1, np.int32), np.zeros(count + 1, np.int32)
    sources = np.empty(size, np.int32)

    def on_halves(job: Callable[[int, int, Indices], int]) -> None:
        together(size, partial(job, 0, middle, early), partial(job, middle, count, late))

    on_halves(lambda first, end, slot: run(_count_sources, size / 4, rows, first, end, slot))
    # Each half fills a state's slots downward from its end, so the early one stops at the start.
    ends = np.cumsum(early + late, dtype=np.int32)
    np.subtract(ends, late, out=early)
    late = ends
    on_halves(
        lambda first, end, slot: run(_list_sources, size / 4, rows, first, end, slot, sources)
    )
    return Predecessors(early, sources)


@kernel
def _count_sources(rows: Rows, first: int, end: int, slot: Indices) -> None:
    start = rows.entry_start
    for entry in range(start[rows.choice_start[first]], start[rows.choice_start[end]]):
        slot[rows.successor[entry]] += 1


@kernel
def _list_sources(rows: Rows, first: int, end: int, slot: Indices, sources: Indices) -> None:
    for state in range(end - 1, first - 1, -1):
        for entry in entries_of(rows, state):
            slot[rows.successor[entry]] -= 1
            sources[slot[rows.successor[entry]]] = state


class WorkList(NamedTuple):
    """States to look at, each at most once at a time, first in first out.

    States with many entries wait until no other is left, so that a hub is not read again for each
    of its successors.
    """

    following: Indices
    """For a listed state, the next one plus 2, or 1 for the last; 0 for any other state."""
    ends: Longs
    """The first and last of the light states, then of the heavy ones, each plus 1."""


def work_list(state_count: int) -> WorkList:
    """Return an empty list."""
    return WorkList(np.zeros(state_count, np.int32), np.zeros(4, np.int64))


@inline
def push(work: WorkList, rows: Rows, state: int) -> None:
    """List a state, unless it is listed."""
    if work.following[state] == 0:
        # A branch lets the processor go on while it waits for the lengths, which a value would not.
        if len(entries_of(rows, state)) > thresholds.LIGHT_UP_TO:
            _append(work, 2, state)
        else:
            _append(work, 0, state)


@inline
def _append(work: WorkList, lane: int, state: int) -> None:
    if work.ends[lane] == 0:
        work.ends[lane] = state + 1
    else:
        work.following[work.ends[lane + 1] - 1] = state + 2
    work.ends[lane + 1] = state + 1
    work.following[state] = 1


@inline
def peek(work: WorkList) -> int:
    """Return the first light state of the list; -1 if there is none."""
    return int(work.ends[0] - 1)


@inline
def behind(work: WorkList, state: int) -> int:
    """Return the state of the same weight that follows a listed one; -1 if there is none."""
    return int(work.following[state] - 2)


@inline
def pop(work: WorkList) -> int:
    """Take the next state off the list; -1 if it is empty."""
    lane = 0 if work.ends[0] else 2
    state: int = work.ends[lane] - 1
    if state >= 0:
        work.ends[lane] = work.following[state] - 1
        work.following[state] = 0
    return state
