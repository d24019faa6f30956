"""Kernel: the breadth-first search, a batch of states at a time."""

from __future__ import annotations

from typing import NamedTuple

from imc_verify.explore.search.batches import (
    OWN,
    Batches,
    announce,
    branches_at,
    ends_at,
    fill,
    scout,
    scouted,
)
from imc_verify.explore.search.moves import END_BRANCH, MOVE, Branches, ProgramTables
from imc_verify.explore.search.rows import Merging, Output, Tally, write_row
from imc_verify.explore.search.state_table import (
    PackedStates,
    StateTable,
    hash_states,
    number_state,
)
from imc_verify.jit import inline, kernel
from imc_verify.numeric.arrays import Longs

PAUSED, BATCH_TOO_SMALL = 0, 1
SCOUTING = -1
"""The effort of the thread that scouts. It runs the same kernel, which is then compiled once."""
INDEXED_PER_BRANCH = 8
"""Rehashing this many states takes as long as making one branch. It only sizes slices of work."""


class Scratch(NamedTuple):
    """Space for batches, all of the same number of branches."""

    batches: Batches
    merging: Merging
    hashes: Longs


@kernel
def advance(
    rules: ProgramTables,
    table: StateTable,
    scratch: Scratch,
    output: Output,
    is_chain: bool,
    effort: int,
) -> int:
    """Explore until all is done, an array may run out, or about `effort` branches are made."""
    tally, states = output.tally, PackedStates(table.words, table.width)
    if effort == SCOUTING:
        scout(rules, states, scratch.batches)
    while effort > 0 and tally.indexed < tally.states:
        effort -= _index_more(table, scratch, tally) // INDEXED_PER_BRANCH + 1
    while effort > 0 and tally.expanded < tally.states and _has_capacity(table, scratch, output):
        batches, first = scratch.batches, tally.expanded
        place = scouted(batches, first)
        if place == OWN and fill(rules, states, batches, place, first, tally.states) == 0:
            return BATCH_TOO_SMALL
        branches, ends = branches_at(batches, place, table.width), ends_at(batches, place)
        count = branches.moves[(ends[len(ends) - 1] - 1) * MOVE + END_BRANCH]
        _number_successors(table, scratch, tally, branches.keys, count)
        _write_rows(output, branches, ends, scratch.merging, is_chain)
        announce(batches, tally.expanded, tally.states)
        effort -= count
    return PAUSED


@inline
def _has_capacity(table: StateTable, scratch: Scratch, output: Output) -> bool:
    size, tally = len(scratch.hashes), output.tally
    return bool(
        tally.states <= tally.most_states
        and tally.entries <= tally.most_entries
        and tally.states + size < min(len(output.choice_start), len(table.slots) * 5 // 8)
        and tally.choices + size < len(output.entry_start)
        and tally.entries + size <= len(output.successor)
        and (len(output.shares) == 0 or tally.shares + 2 * size <= len(output.shares))
    )


@inline
def _index_more(table: StateTable, scratch: Scratch, tally: Tally) -> int:
    """Enter known states into a new table."""
    first = tally.indexed
    count = min(tally.states - first, len(scratch.hashes))
    hash_states(table, table.words, first, count, scratch.hashes, scratch.merging.successor)
    for item in range(count):
        number_state(table, table.words, first + item, scratch.hashes[item], first + item)
    tally.indexed += count
    return int(count)


@inline
def _number_successors(
    table: StateTable, scratch: Scratch, tally: Tally, keys: Longs, branches: int
) -> None:
    successor, fresh = scratch.merging.successor, tally.states
    hash_states(table, keys, 0, branches, scratch.hashes, successor)
    for branch in range(branches):
        state = number_state(table, keys, branch, scratch.hashes[branch], fresh)
        successor[branch] = state
        fresh += state == fresh
    tally.states = tally.indexed = fresh


@inline
def _write_rows(
    output: Output, branches: Branches, ends: Longs, merging: Merging, is_chain: bool
) -> None:
    move, first = 0, output.tally.expanded
    for item in range(len(ends)):
        while move < ends[item]:
            end = ends[item] if is_chain else move + 1
            write_row(output, branches, merging, move, end)
            move = end
        output.choice_start[first + item + 1] = output.tally.choices
    output.tally.expanded += len(ends)
