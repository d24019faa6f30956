"""Kernel: the moves of consecutive states, and a *scout* that lists them ahead on a second core.

The moves of a state depend on nothing but that state. So the scout expands states that the search
has found but not reached, and leaves the batches in a ring. The search takes a batch from there if
it is ready, and otherwise makes the same one itself. It never waits, and it alone numbers states,
so the model does not depend on what the scout gets done.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from imc_verify.explore.search.moves import FULL, MOVE, Branches, ProgramTables, expand
from imc_verify.explore.search.state_table import PackedStates
from imc_verify.jit import Callback, ask, inline, kernel
from imc_verify.jit.lanes import atomic_increment, atomic_read
from imc_verify.numeric.arrays import Longs, Vector

BATCH_MOVES = 64
"""A larger batch overlaps more of the table's cache misses, and fills more of the CPU's cache."""
BLOCK = 128
"""No batch crosses a multiple of this many states, so the scout can start at any of them. Larger
blocks cut fewer batches short, and need more states to wait before the scout can work."""
LEAD = 4
"""A scout that is less than a block ahead leaves the next states to the search, and goes on so many
blocks ahead. With fewer, both make the same batch more often."""
OWN = 0
"""The place of the batch that the search makes itself. The other places are the ring."""

_SPINS = 2000
"""Looks for work before an idle scout gives up its core: latency against wasted time."""
# The search writes the first four counts, and the scout the last, in a cache line of its own: the
# first state not expanded; the blocks that are wholly found; the batches taken or passed over;
# whether to stop; and the batches made.
_REACHED, _FOUND, _EMPTIED, _STOP, _FILLED = 0, 1, 2, 3, 16
# What a place says of its batch: the first state, how many states, and where the moves of each end.
_FIRST, _COUNT, _ENDS = range(3)
_HEADER = _ENDS + BATCH_MOVES


class Batches(NamedTuple):
    """Places for batches of up to `size` branches."""

    moves: Longs
    keys: Longs
    lower: Vector
    upper: Vector
    headers: Longs
    size: int
    ring: int
    """The number of places for the scout."""
    counts: Longs
    """What the two threads tell each other."""
    rest: Callback
    """Lets an idle scout sleep."""

    def restart(self, expanded: int, found: int) -> None:
        """Empty the ring, for a search that has got so far. No scout may be running."""
        self.counts[:] = 0
        self.counts[_REACHED], self.counts[_FOUND] = expanded, found // BLOCK

    def stop_scout(self) -> None:
        """Make the scout return."""
        self.counts[_STOP] = 1


def new_batches(size: int, width: int, ring: int, rest: Callback) -> Batches:
    """Return a place for the search, and `ring` more."""
    places = 1 + ring
    moves, keys = (np.empty(places * size * length, np.int64) for length in (MOVE, width))
    lower, upper = np.empty(places * size), np.empty(places * size)
    headers, counts = np.empty(places * _HEADER, np.int64), np.zeros(2 * _FILLED, np.int64)
    return Batches(moves, keys, lower, upper, headers, size, ring, counts, rest)


@inline
def branches_at(batches: Batches, place: int, width: int) -> Branches:
    """Return the moves of a batch."""
    first, end = place * batches.size, (place + 1) * batches.size
    return Branches(
        batches.moves[first * MOVE : end * MOVE],
        batches.keys[first * width : end * width],
        batches.lower[first:end],
        batches.upper[first:end],
    )


@inline
def ends_at(batches: Batches, place: int) -> Longs:
    """Return, for each state of a batch, where its moves end."""
    first = place * _HEADER + _ENDS
    return batches.headers[first : first + batches.headers[place * _HEADER + _COUNT]]


@kernel
def fill(
    rules: ProgramTables, states: PackedStates, batches: Batches, place: int, first: int, found: int
) -> int:
    """Make the batch that starts at the state `first`, and return how many states fit in it."""
    branches, header = branches_at(batches, place, states.width), place * _HEADER
    count, moves, end = 0, 0, min(found, (first // BLOCK + 1) * BLOCK)
    while moves < BATCH_MOVES and first + count < end:
        moves = expand(rules, states, branches, first + count, moves)
        if moves == FULL:
            break
        batches.headers[header + _ENDS + count] = moves
        count += 1
    batches.headers[header + _FIRST], batches.headers[header + _COUNT] = first, count
    return count


@inline
def scouted(batches: Batches, first: int) -> int:
    """Return the place where the scout has left the batch that starts at `first`, or else OWN.

    This frees the places of all earlier batches.
    """
    counts = batches.counts
    while counts[_EMPTIED] < atomic_read(counts, _FILLED):
        place = 1 + counts[_EMPTIED] % batches.ring
        start = batches.headers[place * _HEADER + _FIRST]
        if start >= first:
            return int(place) if start == first else OWN
        atomic_increment(counts, _EMPTIED)
    return OWN


@inline
def announce(batches: Batches, expanded: int, found: int) -> None:
    """Tell the scout how far the search has got."""
    batches.counts[_REACHED] = expanded
    while batches.counts[_FOUND] < found // BLOCK:
        atomic_increment(batches.counts, _FOUND)


@inline
def scout(rules: ProgramTables, states: PackedStates, batches: Batches) -> None:
    """Fill the ring until told to stop, or until a state has too many branches for a place."""
    counts, first, count, idle = batches.counts, 0, 1, 0
    while count > 0 and atomic_read(counts, _STOP) == 0:
        reached, found = atomic_read(counts, _REACHED), atomic_read(counts, _FOUND) * BLOCK
        if first < reached + BLOCK:
            first = (reached // BLOCK + LEAD) * BLOCK
        if first < found and counts[_FILLED] - atomic_read(counts, _EMPTIED) < batches.ring:
            count = fill(rules, states, batches, 1 + counts[_FILLED] % batches.ring, first, found)
            first, idle = first + count, 0
            if count > 0:
                atomic_increment(counts, _FILLED)
        else:
            idle += 1
            if idle % _SPINS == 0:
                ask(batches.rest, 0, 0)
