"""Drive the search kernel: grow its arrays, report progress, and stop a runaway model."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from imc_verify.errors import option
from imc_verify.explore.pacing import Pace
from imc_verify.explore.search.batches import BATCH_MOVES, new_batches
from imc_verify.explore.search.breadth_first import (
    BATCH_TOO_SMALL,
    INDEXED_PER_BRANCH,
    Scratch,
    advance,
)
from imc_verify.explore.search.moves import ProgramTables
from imc_verify.explore.search.rows import Merging, Output, Tally
from imc_verify.explore.search.scouting import can_scout, rest, ring_for, with_scout
from imc_verify.explore.search.state_table import StateTable
from imc_verify.jit import run
from imc_verify.model.limits import (
    MOST_ENTRIES,
    TooLargeError,
    address_space,
    beyond_max_states,
    memory_size,
)
from imc_verify.numeric.arrays import Longs
from imc_verify.support import progress, thresholds

# What a branch costs when interpreted. More compiles the kernel sooner.
_BRANCH_MICROSECONDS = 25
# Solving needs about as much memory again as the model.
_SHARE_OF_MEMORY = 0.4
# The most to reserve ahead for one kind of array, in bytes and as a share of the memory. More saves
# copying as arrays grow, and takes more address space.
_RESERVED_BYTES, _RESERVED_SHARE = 2**31, 1 / 20
# Shorter arrays grow sixteenfold instead, since reserving costs system calls.
_SHORT = 2**16
# The table of states grows fourfold up to this many, and then twofold: less rehashing, more memory.
_SPARSE_TABLE_STATES = 2**22
# About what a branch of the batch, a choice and an entry take.
_BATCH_BYTES, _CHOICE_BYTES, _ENTRY_BYTES = 160, 16, 20


class Search:
    """The arrays of a search, from its initial states to its end."""

    def __init__(
        self,
        initial: Longs,
        max_states: int,
        *,
        is_chain: bool,
        is_precise: bool,
        keep_shares: bool,
    ) -> None:
        count, width = initial.shape
        self._initial_count, self._max_states = count, max_states
        self._is_chain, self._is_precise = is_chain, is_precise
        self._pace = Pace(_BRANCH_MICROSECONDS)
        self._table = StateTable(initial.ravel(), width, np.zeros(0, np.int32))
        self._scratch = _new_scratch(8 * BATCH_MOVES, width)
        self.output = Output(
            choice_start=np.zeros(1, np.int32),
            entry_start=np.zeros(1, np.int32),
            successor=np.zeros(0, np.int32),
            lower=np.zeros(0),
            upper=np.zeros(0),
            denominator=np.zeros(0),
            action=np.zeros(0, np.int32),
            shares=np.zeros(int(keep_shares), np.int32),
            tally=Tally(states=count, roundings=1),
        )

    def words_of(self, state: int) -> list[int]:
        """Return a state that has been found."""
        width = self._table.width
        return list(self._table.words[state * width : (state + 1) * width].tolist())

    def expanded(self) -> Longs:
        """Return the states whose moves are known."""
        count, width = self.output.tally.expanded, self._table.width
        return self._table.words[: count * width].reshape(count, width).copy()

    def rewind(self, state: int) -> None:
        """Forget the moves of this state and of all later ones, and the states that they found."""
        output, tally = self.output, self.output.tally
        tally.expanded, tally.choices = state, int(output.choice_start[state])
        tally.entries = int(output.entry_start[tally.choices])
        found = int(output.successor[: tally.entries].max(initial=0)) + 1
        tally.states = max(found, self._initial_count)
        tally.shares = 2 * int((output.shares[: tally.shares : 2] < tally.choices).sum())
        for name in ("first_loose", "wide_product", "wide_average"):
            if getattr(tally, name) > tally.choices:
                setattr(tally, name, 0)
        self._table = self._table._replace(slots=np.zeros(0, np.int32))
        self._scratch = _new_scratch(len(self._scratch.hashes), self._table.width)

    def ends_small(self, rules: ProgramTables) -> bool:
        """Explore while the model is small, and return whether that was all of it."""
        try:
            most_states = min(thresholds.SMALL_STATES, self._max_states)
            return self._advance(rules, most_states, thresholds.SMALL_ENTRIES, may_scout=False)
        except TooLargeError:
            return False

    def complete(self, rules: ProgramTables) -> Longs:
        """Explore the rest, cut `output` to size, and return the states."""
        if not self._advance(rules, self._max_states, MOST_ENTRIES, may_scout=can_scout(rules)):
            raise beyond_max_states("reachable states", self._max_states)
        return self._trim()

    def _advance(
        self, rules: ProgramTables, most_states: int, most_entries: int, *, may_scout: bool
    ) -> bool:
        """Return whether the search ends within these sizes."""
        tally, pace = self.output.tally, self._pace
        tally.most_states, tally.most_entries = most_states, most_entries
        try:
            while tally.states <= most_states and tally.entries <= most_entries:
                if tally.expanded == tally.states:
                    return True
                self._reserve()
                before, waiting = tally.entries, tally.states - tally.indexed
                work = pace.work(max(pace.items, len(self._scratch.hashes) // 4))
                if self._slice(rules, work, may_scout) == BATCH_TOO_SMALL:
                    self._enlarge_batch()
                indexed = waiting - (tally.states - tally.indexed)
                pace.done(tally.entries - before + indexed // INDEXED_PER_BRANCH)
                self._check_limits(len(self._scratch.hashes))
                progress.report(f"exploring: {tally.states:,} states")
        except MemoryError:
            raise self._out_of_memory() from None
        return False

    def _slice(self, rules: ProgramTables, work: float, may_scout: bool) -> int:
        """Run the kernel for one slice of the work."""
        table, scratch, output = self._table, self._scratch, self.output

        def search(tables: ProgramTables, effort: int) -> int:
            return run(advance, work, tables, table, scratch, output, self._is_chain, effort)

        scratch.batches.restart(output.tally.expanded, output.tally.states)
        if may_scout:
            return with_scout(search, rules, self._pace.items, scratch.batches, output.tally)
        return search(rules, self._pace.items)

    def _check_limits(self, batch_size: int) -> None:
        tally = self.output.tally
        states, choices, entries = tally.states, tally.choices, tally.entries
        if entries + batch_size > MOST_ENTRIES:
            raise TooLargeError(
                f"the model has more than {MOST_ENTRIES:,} transitions, which is the limit "
                f"whatever {option('--max-states')} allows"
            )
        state_bytes = 8 * self._table.width
        used = states * (state_bytes + 20) + choices * _CHOICE_BYTES + entries * _ENTRY_BYTES
        used += batch_size * (state_bytes + _BATCH_BYTES)
        if used > thresholds.SMALL_BYTES and used > _SHARE_OF_MEMORY * memory_size():
            raise self._out_of_memory()

    def _out_of_memory(self) -> TooLargeError:
        tally = self.output.tally
        states, entries = tally.states, tally.entries
        return TooLargeError(
            f"the model does not fit in this machine's memory: stopped at {states:,} states and "
            f"{entries:,} transitions, short of {option('--max-states')} ({self._max_states:,})"
        )

    def _enlarge_batch(self) -> None:
        size = len(self._scratch.hashes)
        if size > max(self._max_states, 2**20):
            raise beyond_max_states("transitions from one state", self._max_states)
        self._check_limits(2 * size)
        self._scratch = _new_scratch(2 * size, self._table.width)

    def _reserve(self) -> None:
        """Let every array hold one batch at least, replacing them one at a time."""
        tally, size, width = self.output.tally, len(self._scratch.hashes), self._table.width
        states, choices, entries, shares = tally.states, tally.choices, tally.entries, tally.shares
        if states + size >= len(self.output.choice_start):
            capacity = _capacity_for(states + size, 8 * width + 4)
            self._grow(capacity, states + 1, "choice_start")
            self._table = self._table._replace(
                words=_grown(self._table.words, capacity * width, states * width)
            )
        if choices + size >= len(self.output.entry_start):
            capacity = _capacity_for(choices + size, _CHOICE_BYTES)
            self._grow(capacity, choices + 1, "entry_start", "denominator", "action")
        if entries + size > len(self.output.successor):
            capacity = _capacity_for(entries + size, _ENTRY_BYTES)
            self._grow(capacity, entries, "successor", "lower")
            if self._is_precise:
                self.output = self.output._replace(upper=self.output.lower)
            else:
                self._grow(capacity, entries, "upper")
        if 0 < len(self.output.shares) < shares + 2 * size:
            self._grow(_capacity_for(shares + 2 * size, 4), shares, "shares")
        if states + size >= len(self._table.slots) * 5 // 8:
            slots = (4 if states < _SPARSE_TABLE_STATES else 2) << (states + size).bit_length()
            self._table = self._table._replace(slots=np.zeros(min(slots, 2**31), np.int32))
            tally.indexed = 0

    def _grow(self, capacity: int, used: int, *names: str) -> None:
        for name in names:
            grown: Any = _grown(getattr(self.output, name), capacity, used)
            self.output = self.output._replace(**{name: grown})

    def _trim(self) -> Longs:
        output, words, width = self.output, self._table.words, self._table.width
        tally = output.tally
        states, choices, entries, shares = tally.states, tally.choices, tally.entries, tally.shares
        sizes = states + 1, choices + 1, entries, entries, entries, choices, choices, shares
        arrays: list[Any] = [*output[:-1], words]
        for array, size in zip(arrays, (*sizes, states * width), strict=True):
            array.resize(size, refcheck=False)
        self._table = self._table._replace(slots=np.zeros(0, np.int32))
        return np.reshape(words, (states, width))


def _capacity_for(size: int, item_bytes: int) -> int:
    """Return the capacity to allocate for an array that needs `size` items.

    Pages that are never touched cost no memory, so reserving up to 64 times the size saves copying.
    """
    if size < _SHORT:
        return 16 * size
    reserve = min(_RESERVED_BYTES, _RESERVED_SHARE * min(memory_size(), address_space()))
    return int(min(max(reserve // item_bytes, 2 * size), 64 * size, MOST_ENTRIES + 1))


def _grown(array: NDArray[Any], capacity: int, used: int) -> NDArray[Any]:
    grown, kept = np.empty(capacity, array.dtype), array[:used]
    grown[: len(kept)] = kept
    return grown


def _new_scratch(size: int, width: int) -> Scratch:
    return Scratch(
        new_batches(size, width, ring_for(size), rest),
        Merging(
            np.empty(size, np.int64), np.full(4 * size, -1, np.int32), np.empty(size, np.int64)
        ),
        hashes=np.empty(size, np.int64),
    )
