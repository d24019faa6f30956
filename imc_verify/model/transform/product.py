"""The reachable part of the product of a model and a deterministic automaton.

A *node* is a state with a *memory*: the automaton's state after reading that state's letter.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from imc_verify.errors import InputError
from imc_verify.jit import Counters, counters, inline, kernel, run
from imc_verify.model.model import Model
from imc_verify.model.transform.derived import NEW, Derived
from imc_verify.numeric.arrays import Indices, Mask
from imc_verify.numeric.exact_arrays import ExactArray
from imc_verify.support import thresholds
from imc_verify.uncertainty.rows import Pattern

_MOST = 2**31 - 2
_SPREAD, _PROBE = 2_654_435_761, 40_503
"""Odd strides through the table of nodes. Neighbouring states with one memory stay neighbours."""


class Reading(NamedTuple):
    """How an automaton follows a model."""

    letter: Indices
    """For each state."""
    first: Indices
    """For each letter, the memory of a path that starts with it."""
    moves: Indices
    """The next memory, at `memory * len(first) + letter`."""


class Product(NamedTuple):
    """The nodes as a model, and the memory of each."""

    derived: Derived
    memories: Indices
    start: Indices
    """For each state, the node in which a path from there starts; NEW if it was not asked for."""


@counters
class _Counts(Counters):
    nodes: int
    choices: int
    entries: int
    expanded: int
    """So many nodes have their rows."""
    indexed: int
    """So many nodes are in the table."""


class _Search(NamedTuple):
    old: Pattern
    reading: Reading
    stops_below: int
    table: Indices
    """Open addressing: a node plus 1, or 0. Its length is a power of 2."""
    new: Pattern
    states: Indices
    memories: Indices
    choices: Indices
    entries: Indices
    counts: _Counts


def product(
    model: Model, reading: Reading, sources: Mask, stops_below: int, poll: Callable[[], object]
) -> Product:
    """Explore from the `sources`. A node with a memory below `stops_below` gets a self-loop.

    `poll` is called now and then, and ends the search by raising an exception.
    """
    rows, counts = model.rows, _Counts()
    states = np.flatnonzero(sources).astype(np.int32)
    start, counts.nodes = np.full(model.state_count, NEW, np.int32), len(states)
    start[states] = np.arange(len(states), dtype=np.int32)
    search = _Search(
        old=Pattern(rows.choice_start, rows.entry_start, rows.successor),
        reading=reading,
        stops_below=stops_below,
        table=np.zeros(0, np.int32),
        new=Pattern(*(np.zeros(length, np.int32) for length in (len(states) + 1, 1, 0))),
        states=states,
        memories=reading.first[reading.letter[states]],
        choices=np.zeros(0, np.int32),
        entries=np.zeros(0, np.int32),
        counts=counts,
    )
    while counts.expanded < counts.nodes:
        poll()
        search = _with_room(search)
        batch = min(
            len(search.entries) - counts.entries, max(1, thresholds.PRODUCT_ENTRIES_AT_ONCE)
        )
        work = 1.5 * (batch + counts.nodes - counts.indexed)
        run(_explore, work, search, counts.entries + batch)
    return _finished(model, search, start)


def _with_room(search: _Search) -> _Search:
    """Lengthen the arrays that the next node could overfill. A third of the table stays empty."""
    old, new, counts = search.old, search.new, search.counts
    state = search.states[counts.expanded]
    first, end = old.choice_start[state : state + 2].tolist()
    added = int(old.entry_start[end] - old.entry_start[first])
    nodes = _length(search.states, counts.nodes + added, len(old.choice_start))
    choices = _length(search.choices, counts.choices + end - first, len(old.entry_start))
    entries = _length(search.entries, counts.entries + added, len(old.successor))
    if len(search.table) < 3 * nodes // 2:
        search = search._replace(table=np.zeros(1 << (3 * nodes // 2).bit_length(), np.int32))
        counts.indexed = 0
    return search._replace(
        new=Pattern(
            _lengthened(new.choice_start, nodes + 1),
            _lengthened(new.entry_start, choices + 1),
            _lengthened(new.successor, entries),
        ),
        states=_lengthened(search.states, nodes),
        memories=_lengthened(search.memories, nodes),
        choices=_lengthened(search.choices, choices),
        entries=_lengthened(search.entries, entries),
    )


def _length(array: Indices, needed: int, in_model: int) -> int:
    """An array that is too short doubles, or gains room for one more copy of the model."""
    if needed > _MOST:
        raise InputError("this query needs a model of more than 2,147,483,647 transitions")
    if needed <= len(array):
        return len(array)
    return min(needed + max(needed, in_model) + thresholds.PRODUCT_SPARE, _MOST)


def _lengthened(array: Indices, length: int) -> Indices:
    if length == len(array):
        return array
    longer = np.empty(length, np.int32)
    longer[: len(array)] = array
    return longer


def _finished(model: Model, search: _Search, start: Indices) -> Product:
    """Give back the room that was not used. That is safe in place, since no array has a view."""
    new, counts = search.new, search.counts
    for array, length in (
        (search.states, counts.nodes),
        (search.memories, counts.nodes),
        (new.choice_start, counts.nodes + 1),
        (search.choices, counts.choices),
        (new.entry_start, counts.choices + 1),
        (search.entries, counts.entries),
        (new.successor, counts.entries),
    ):
        array.resize(length, refcheck=False)
    loops = np.count_nonzero(search.choices == NEW)
    points = ExactArray(np.ones(loops)) if loops else None
    derived = Derived(model, new, search.states, search.choices, search.entries, points)
    return Product(derived, search.memories, start)


@kernel
def _explore(search: _Search, pause: int) -> None:
    """Go on breadth first, until the product has `pause` entries or an array is too short."""
    counts = search.counts
    for known in range(counts.indexed, counts.nodes):
        search.table[_slot(search, search.states[known], search.memories[known])] = known + 1
    while counts.expanded < counts.nodes and counts.entries < pause:
        node = counts.expanded
        if not _has_room(search, search.states[node]):
            break
        if search.memories[node] < search.stops_below:
            _add_entry(search, node, NEW)
            _close_row(search, NEW)
        else:
            _add_rows(search, node)
        counts.expanded += 1
        search.new.choice_start[node + 1] = counts.choices
    counts.indexed = counts.nodes


@inline
def _has_room(search: _Search, state: int) -> bool:
    """Whether the rows of a state fit, even if each entry leads to a new node."""
    old, counts = search.old, search.counts
    first, end = old.choice_start[state], old.choice_start[state + 1]
    entries: int = old.entry_start[end] - old.entry_start[first]
    return (
        counts.nodes + entries <= len(search.states)
        and counts.choices + end - first <= len(search.choices)
        and counts.entries + entries <= len(search.entries)
    )


@inline
def _add_rows(search: _Search, node: int) -> None:
    old, reading, state = search.old, search.reading, search.states[node]
    moves = search.memories[node] * len(reading.first)
    for choice in range(old.choice_start[state], old.choice_start[state + 1]):
        for entry in range(old.entry_start[choice], old.entry_start[choice + 1]):
            target = old.successor[entry]
            following = _node(search, target, reading.moves[moves + reading.letter[target]])
            _add_entry(search, following, entry)
        _close_row(search, choice)


@inline
def _add_entry(search: _Search, successor: int, origin: int) -> None:
    counts = search.counts
    search.new.successor[counts.entries], search.entries[counts.entries] = successor, origin
    counts.entries += 1


@inline
def _close_row(search: _Search, origin: int) -> None:
    search.choices[search.counts.choices] = origin
    search.counts.choices += 1
    search.new.entry_start[search.counts.choices] = search.counts.entries


@inline
def _node(search: _Search, state: int, memory: int) -> int:
    """Find or add a node."""
    counts, slot = search.counts, _slot(search, state, memory)
    if not search.table[slot]:
        search.states[counts.nodes], search.memories[counts.nodes] = state, memory
        counts.nodes += 1
        search.table[slot] = counts.nodes
    node: int = search.table[slot] - 1
    return node


@inline
def _slot(search: _Search, state: int, memory: int) -> int:
    """Return a node's place in the table, or the empty place that it would take."""
    table = search.table
    slot = (state + int(memory) * _SPREAD) & (len(table) - 1)
    while table[slot]:
        node = table[slot] - 1
        if search.states[node] == state and search.memories[node] == memory:
            break
        slot = (slot + _PROBE) & (len(table) - 1)
    return slot
