"""Kernel: the breadth-first search, a batch of states at a time."""

from __future__ import annotations

from typing import NamedTuple

from imc_verify.explore.search.moves import END_BRANCH, FULL, MOVE, Branches, ProgramTables, expand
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
BATCH_MOVES = 64
"""A larger batch overlaps more of the table's cache misses, and fills more of the CPU's cache."""
INDEXED_PER_BRANCH = 8
"""Rehashing this many states takes as long as making one branch. It only sizes slices of work."""


class Batch(NamedTuple):
    """Scratch space, all for the same number of branches."""

    branches: Branches
    merging: Merging
    hashes: Longs
    end_move: Longs
    """For each state of the batch."""


@kernel
def advance(
    rules: ProgramTables,
    table: StateTable,
    batch: Batch,
    output: Output,
    is_chain: bool,
    effort: int,
) -> int:
    """Explore until all is done, an array may run out, or about `effort` branches are made."""
    tally, states = output.tally, PackedStates(table.words, table.width)
    while effort > 0 and tally.indexed < tally.states:
        effort -= _index_more(table, batch, tally) // INDEXED_PER_BRANCH + 1
    while effort > 0 and tally.expanded < tally.states and _has_capacity(table, batch, output):
        first, count, moves = tally.expanded, 0, 0
        while moves < BATCH_MOVES and first + count < tally.states:
            end = expand(rules, states, batch.branches, first + count, moves)
            if end == FULL:
                break
            batch.end_move[count] = moves = end
            count += 1
        if count == 0:
            return BATCH_TOO_SMALL
        branches = batch.branches.moves[(moves - 1) * MOVE + END_BRANCH]
        _number_successors(table, batch, tally, branches)
        _write_rows(batch, output, count, is_chain)
        effort -= branches
    return PAUSED


@inline
def _has_capacity(table: StateTable, batch: Batch, output: Output) -> bool:
    size, tally = len(batch.hashes), output.tally
    return bool(
        tally.states <= tally.most_states
        and tally.entries <= tally.most_entries
        and tally.states + size < min(len(output.choice_start), len(table.slots) * 5 // 8)
        and tally.choices + size < len(output.entry_start)
        and tally.entries + size <= len(output.successor)
        and (len(output.shares) == 0 or tally.shares + 2 * size <= len(output.shares))
    )


@inline
def _index_more(table: StateTable, batch: Batch, tally: Tally) -> int:
    """Enter known states into a new table."""
    first = tally.indexed
    count = min(tally.states - first, len(batch.hashes))
    hash_states(table, table.words, first, count, batch.hashes, batch.merging.successor)
    for item in range(count):
        number_state(table, table.words, first + item, batch.hashes[item], first + item)
    tally.indexed += count
    return int(count)


@inline
def _number_successors(table: StateTable, batch: Batch, tally: Tally, branches: int) -> None:
    keys, successor, fresh = batch.branches.keys, batch.merging.successor, tally.states
    hash_states(table, keys, 0, branches, batch.hashes, successor)
    for branch in range(branches):
        state = number_state(table, keys, branch, batch.hashes[branch], fresh)
        successor[branch] = state
        fresh += state == fresh
    tally.states = tally.indexed = fresh


@inline
def _write_rows(batch: Batch, output: Output, count: int, is_chain: bool) -> None:
    move, first = 0, output.tally.expanded
    for item in range(count):
        while move < batch.end_move[item]:
            end = batch.end_move[item] if is_chain else move + 1
            write_row(output, batch.branches, batch.merging, move, end)
            move = end
        output.choice_start[first + item + 1] = output.tally.choices
    output.tally.expanded += count
