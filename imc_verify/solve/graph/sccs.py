"""Strongly connected components (SCCs) of the open states, successors first."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from imc_verify.jit import inline, kernel, run
from imc_verify.model.model import Model
from imc_verify.numeric.arrays import Indices, Longs, Mask, union
from imc_verify.support import thresholds
from imc_verify.uncertainty.rows import Pattern, Rows, entries_of

_DONE = 2**31 - 1


class SCCs(NamedTuple):
    """SCC i is `states[start[i] : start[i + 1]]`."""

    states: Indices
    start: Indices
    postorder: Indices
    """The same, but with each SCC's states in the order in which the search left them."""

    def numbers(self, state_count: int) -> Longs:
        """Return the SCC of each state, or -1. No edge leads to a greater number."""
        numbers, sizes = np.full(state_count, -1), np.diff(self.start)
        numbers[self.states] = np.repeat(np.arange(len(sizes)), sizes)
        return numbers


class _Search(NamedTuple):
    number: Indices
    """0 before a state is met, then the least visit number it is known to reach, then _DONE."""
    pending: Indices
    path: Indices
    path_entry: Indices
    path_number: Indices


def sccs_of(model: Model, among: Mask) -> SCCs:
    """Return the SCCs of a model's states in `among`."""
    return sccs_in(model.rows, among)


def sccs_in(rows: Rows | Pattern, among: Mask) -> SCCs:
    """Run Tarjan's algorithm, in Pearce's form, on the states in `among`."""
    count = int(among.sum())
    search = _Search(
        np.where(among, np.int32(0), np.int32(_DONE)),
        *(np.empty(count, np.int32) for _ in range(4)),
    )
    postorder = np.empty(count, np.int32)
    found = SCCs(postorder, np.zeros(count + 1, np.int32), postorder)
    total = run(_find_sccs, 2 * len(rows.successor), rows, search, found)
    states, start = postorder.copy(), found.start[: total + 1]
    # In index order, a large SCC's rows are read from memory in sequence.
    for large in np.flatnonzero(np.diff(start) >= thresholds.SCC_SORTED_FROM):
        states[start[large] : start[large + 1]][::-1].sort()
    return SCCs(states, start, postorder)


@kernel
def _find_sccs(rows: Rows | Pattern, search: _Search, found: SCCs) -> int:
    total = visits = pending = 0
    for root in range(len(search.number) - 1, -1, -1):
        depth, entering = -1, root if search.number[root] == 0 else -1
        while entering >= 0 or depth >= 0:
            if entering >= 0:
                depth, visits = depth + 1, visits + 1
                search.number[entering] = search.path_number[depth] = visits
                search.path[depth] = entering
                search.path_entry[depth] = rows.entry_start[rows.choice_start[entering]]
            entering = _next_unvisited(rows, search, depth)
            if entering < 0:
                search.pending[pending] = search.path[depth]
                pending += 1
                if search.number[search.path[depth]] == search.path_number[depth]:
                    pending = _close(search, found, total, search.path_number[depth], pending)
                    total += 1
                depth -= 1
    return total


@inline
def _next_unvisited(rows: Rows | Pattern, search: _Search, depth: int) -> int:
    state = search.path[depth]
    for entry in range(search.path_entry[depth], rows.entry_start[rows.choice_start[state + 1]]):
        successor: int = rows.successor[entry]
        if search.number[successor] == 0:
            search.path_entry[depth] = entry  # Read again on the way back, for its number.
            return successor
        search.number[state] = min(search.number[state], search.number[successor])
    return -1


@inline
def _close(search: _Search, found: SCCs, index: int, root_number: int, pending: int) -> int:
    """Move the pending states that reach no state above the root into an SCC."""
    first = pending
    while first > 0 and search.number[search.pending[first - 1]] >= root_number:
        first -= 1
    for place in range(first, pending):
        found.postorder[found.start[index] + place - first] = search.pending[place]
        search.number[search.pending[place]] = _DONE
    found.start[index + 1] = found.start[index] + pending - first
    return first


def first_affected(model: Model, sccs: SCCs, affected: Mask) -> Iterator[Indices]:
    """Yield the SCCs with an affected state that lead directly to no other such one."""
    rows, index = model.rows, np.full(model.state_count, -1, np.int32)
    sizes = np.diff(sccs.start)
    index[sccs.states] = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
    source = np.repeat(index, np.diff(rows.entry_start[rows.choice_start]))
    target = index[rows.successor]
    inherits = source[affected[rows.successor] & (target >= 0) & (source != target)]
    candidates = union(index[affected & (index >= 0)])
    for found in candidates[~np.isin(candidates, inherits, kind="table")].tolist():
        yield sccs.states[sccs.start[found] : sccs.start[found + 1]]


def sccs_behind(model: Model, sccs: SCCs, sources: Mask) -> SCCs:
    """Keep the SCCs on which the values of `sources` depend."""
    needed, kept = sources.copy(), np.zeros(len(sccs.start) - 1, np.bool_)
    run(_mark_needed, model.transition_count, model.rows, sccs, needed, kept)
    sizes = np.diff(sccs.start)
    start = np.concatenate([[0], np.cumsum(sizes[kept])]).astype(np.int32)
    places = np.repeat(kept, sizes)
    return SCCs(sccs.states[places], start, sccs.postorder[places])


@kernel
def _mark_needed(rows: Rows, sccs: SCCs, needed: Mask, kept: Mask) -> None:
    for index in range(len(kept) - 1, -1, -1):
        states = sccs.states[sccs.start[index] : sccs.start[index + 1]]
        for state in states:
            kept[index] = kept[index] or needed[state]
        if kept[index]:
            for state in states:
                for entry in entries_of(rows, state):
                    needed[rows.successor[entry]] = True
