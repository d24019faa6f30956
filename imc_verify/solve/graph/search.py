"""The backward search that grows a set of states, with the test for joining as its parameter.

The caller lists the first states to test, and a state is listed again whenever a successor joins.
So if a test reads only the state's successors, no state that was ever listed passes it at the end.
The functions are kernels, and also run as plain Python on any objects with the methods below.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np

from imc_verify.jit import Counters, counters, inline
from imc_verify.model.graph import Predecessors, WorkList, behind, peek, pop, push, work_list
from imc_verify.numeric.arrays import Indices, Mask
from imc_verify.support import thresholds
from imc_verify.uncertainty.rows import Rows

_LOOKAHEAD = 64
"""The queued states whose rows are read ahead. More overlap more cache misses, and may leave the
cache again before they are used."""


class Admission(Protocol):
    """Decides which states join the set, and keeps the record of those that have."""

    def admit(self, state: int, number: int) -> bool:
        """Test a state, add it to the set if it passes, and return whether it did.

        `number` is the place that it would have in the order of joining.
        """

    def is_affected(self, source: int, state: int) -> bool:
        """Whether a predecessor needs a new test now that `state` has joined."""


class Frontier(Protocol):
    """The states that wait for a test, and the reversed edges along which more are found."""

    def enlist(self, state: int) -> None:
        """Let a state wait, unless it already does."""

    def take_next(self) -> int:
        """Remove a waiting state and return it; -1 if there is none."""

    def sources_of(self, state: int) -> Iterable[int]:
        """Return the states whose test can depend on this one."""


@inline
def grow(frontier: Frontier, admission: Admission, count: int) -> int:
    """Test waiting states until none is left, and return `count` plus the number that joined."""
    state = frontier.take_next()
    while state >= 0:
        if admission.admit(state, count + 1):
            count += 1
            wake(frontier, admission, state)
        state = frontier.take_next()
    return count


@inline
def wake(frontier: Frontier, admission: Admission, state: int) -> None:
    """List the predecessors that a state of the set affects."""
    for source in frontier.sources_of(state):
        if admission.is_affected(source, state):
            frontier.enlist(source)


class QueueFrontier(NamedTuple):
    """The `Frontier` of a model, in the order of a `WorkList`."""

    rows: Rows
    predecessors: Predecessors
    work: WorkList

    @inline
    def enlist(self, state: int) -> None:
        push(self.work, self.rows, state)

    @inline
    def take_next(self) -> int:
        return pop(self.work)

    @inline
    def sources_of(self, state: int) -> Indices:
        start = self.predecessors.start
        return self.predecessors.state[start[state] : start[state + 1]]


def queue_frontier(rows: Rows, predecessors: Predecessors) -> QueueFrontier:
    """Return an empty frontier."""
    return QueueFrontier(rows, predecessors, work_list(len(rows.choice_start) - 1))


@counters
class _ScanPosition(Counters):
    is_scanning: int
    cursor: int
    taken: int
    """How many states this pass has gone by, and how many of them were listed."""
    fetched: int
    """How many states at the head of the queue `_fetch_ahead` has read."""
    checksum: int
    """Uses what it read, so that the compiler keeps the reads."""


class ScanningFrontier(NamedTuple):
    """A `Frontier` that, while many states wait, flags them and finds them by scanning all states.

    That reads the rows in the order in which they are stored, and so saves cache misses. Scans run
    downward, which follows most edges backward. After a pass that finds few, the queue takes over.
    """

    queue: QueueFrontier
    is_listed: Mask
    scan: _ScanPosition

    @inline
    def prepare_for(self, count: int) -> None:
        """Choose between scans and the queue, before about so many states are listed."""
        self.scan.is_scanning = thresholds.SCANNED_SHARE * count > len(self.is_listed)

    @inline
    def enlist(self, state: int) -> None:
        if self.scan.is_scanning:
            self.is_listed[state] = True
        else:
            self.queue.enlist(state)

    @inline
    def take_next(self) -> int:
        scan, size = self.scan, len(self.is_listed)
        while scan.is_scanning:
            for state in range(size - 1 - scan.cursor, -1, -1):
                if self.is_listed[state]:
                    self.is_listed[state] = False
                    scan.cursor, scan.taken = size - state, scan.taken + 1
                    return state
            self.prepare_for(scan.taken)
            scan.cursor = scan.taken = 0
            for state in range(0 if scan.is_scanning else size):
                if self.is_listed[state]:
                    self.is_listed[state] = False
                    self.queue.enlist(state)
        if scan.fetched <= 0:
            _fetch_ahead(self.queue, scan)
        scan.fetched -= 1
        return self.queue.take_next()

    @inline
    def sources_of(self, state: int) -> Indices:
        return self.queue.sources_of(state)


@inline
def _fetch_ahead(queue: QueueFrontier, scan: _ScanPosition) -> None:
    """Read the first successor and predecessor of the next states in the queue.

    These reads do not depend on each other, so their cache misses overlap.
    """
    rows, sources = queue.rows, queue.predecessors
    state, count, total = peek(queue.work), 0, 0
    while state >= 0 and count < _LOOKAHEAD:
        total += rows.successor[rows.entry_start[rows.choice_start[state]]]
        total += sources.state[min(sources.start[state], len(sources.state) - 1)]
        state, count = behind(queue.work, state), count + 1
    scan.fetched, scan.checksum = count, total


def scanning_frontier(rows: Rows, predecessors: Predecessors) -> ScanningFrontier:
    """Return an empty frontier, which starts as a queue."""
    is_listed = np.zeros(len(rows.choice_start) - 1, np.bool_)
    return ScanningFrontier(queue_frontier(rows, predecessors), is_listed, _ScanPosition())
