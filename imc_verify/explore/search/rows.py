"""Kernel: turn moves into rows, adding up branches with one successor and averaging in a chain."""

from __future__ import annotations

import math
from typing import NamedTuple

from imc_verify.explore.machine.registers import (
    LEAST_DOUBLE,
    ROUNDING,
    common_denominator,
    denominator_product,
)
from imc_verify.explore.search.moves import (
    END_BRANCH,
    FACTORS,
    FIRST_BRANCH,
    IS_LOOSE,
    MOVE,
    MOVE_ACTION,
    MOVE_DENOMINATOR,
    Branches,
)
from imc_verify.jit import Counters, counters, inline
from imc_verify.numeric.arrays import Indices, Longs, Vector
from imc_verify.numeric.rounding import UNIT

MIXED = -2
"""The action of a chain's row that averages moves with different actions."""


@counters
class Tally(Counters):
    """How much of each array is in use, and what the search has noticed."""

    states: int
    indexed: int
    expanded: int
    choices: int
    entries: int
    shares: int
    roundings: int
    """The greatest number of roundings behind any stored bound."""
    first_loose: int
    """The first choice, plus 1, that has a true interval."""
    wide_product: int
    """The same where multiplying intervals may have widened the row."""
    wide_average: int
    """The same for averaging."""
    most_states: int
    most_entries: int
    """The search pauses after the batch that passes either."""


class Output(NamedTuple):
    """The arrays of `WrittenRows`, with spare capacity. `upper` may be the array `lower`."""

    choice_start: Indices
    entry_start: Indices
    successor: Indices
    lower: Vector
    upper: Vector
    denominator: Vector
    action: Indices
    shares: Indices
    """The choice and the action of each move of a MIXED row. Empty if no reward needs them."""
    tally: Tally


class Merging(NamedTuple):
    """Scratch space for a batch."""

    successor: Longs
    """The number of each branch's state."""
    places: Indices
    """A hash table from a successor to its entry. An entry of an earlier row counts as free."""
    terms: Longs
    """How many branches each entry of the row adds up."""


@inline
def write_row(output: Output, branches: Branches, merging: Merging, first: int, end: int) -> None:
    """Append the average of the moves from `first` to `end` as a choice."""
    moves, tally = branches.moves, output.tally
    choice, start = tally.choices, tally.entries
    action, denominator = moves[first * MOVE + MOVE_ACTION], moves[first * MOVE + MOVE_DENOMINATOR]
    factors, loose = 0, 0
    for move in range(first, end):
        record = move * MOVE
        factors, loose = max(factors, moves[record + FACTORS]), loose + moves[record + IS_LOOSE]
        if moves[record + IS_LOOSE] and moves[record + FACTORS] > 1 and not tally.wide_product:
            tally.wide_product = choice + 1
        if move > first:
            denominator = common_denominator(denominator, moves[record + MOVE_DENOMINATOR])
            action = action if action == moves[record + MOVE_ACTION] else MIXED
    if loose and not tally.first_loose:
        tally.first_loose = choice + 1
    if loose > 1 and not tally.wide_average:
        tally.wide_average = choice + 1
    first_branch = moves[first * MOVE + FIRST_BRANCH]
    end_branch = moves[(end - 1) * MOVE + END_BRANCH]
    stop = _merge(output, branches, merging, first_branch, end_branch)
    if factors > 1 or end - first > 1 or stop - start < end_branch - first_branch:
        denominator = denominator_product(denominator, end - first)
        _average_and_round(output, merging, start, stop, end - first, 2 * factors, denominator)
    if action == MIXED and len(output.shares) > 0:
        for move in range(first, end):
            output.shares[tally.shares] = choice
            output.shares[tally.shares + 1] = moves[move * MOVE + MOVE_ACTION]
            tally.shares += 2
    output.action[choice], output.denominator[choice] = action, float(denominator)
    output.entry_start[choice + 1] = stop
    tally.choices, tally.entries = choice + 1, stop


@inline
def _merge(output: Output, branches: Branches, merging: Merging, first: int, end: int) -> int:
    start = stop = output.tally.entries
    places, mask = merging.places, len(merging.places) - 1
    for branch in range(first, end):
        state, entry = merging.successor[branch], stop
        if end - first > 1:
            slot = (state * 0x9E3779B1 >> 12) & mask
            while places[slot] >= start and output.successor[places[slot]] != state:
                slot = (slot + 1) & mask
            if places[slot] >= start:
                entry = places[slot]
            places[slot] = entry
        if entry == stop:
            output.successor[entry], merging.terms[entry - start] = state, 1
            output.lower[entry] = branches.lower[branch]
            output.upper[entry] = branches.upper[branch]
            stop += 1
        else:
            merging.terms[entry - start] += 1
            high = output.upper[entry] + branches.upper[branch]
            output.lower[entry] += branches.lower[branch]
            output.upper[entry] = high
    return stop


@inline
def _average_and_round(
    output: Output,
    merging: Merging,
    start: int,
    stop: int,
    moves: int,
    steps: int,
    denominator: int,
) -> None:
    """Divide by the number of moves, and undo the roundings so far or else account for them.

    Each branch has had fewer than `steps` roundings; then come the additions and the division.
    """
    for entry in range(start, stop):
        low, high = _share(output.lower[entry], moves), _share(output.upper[entry], moves)
        roundings = steps + merging.terms[entry - start]
        doubt = (roundings + 2) * ROUNDING
        if denominator > 0 and high * denominator * doubt < 0.25:
            low = math.floor(low * denominator + 0.5) / denominator
            high = math.floor(high * denominator + 0.5) / denominator
        else:
            if 1 <= high <= 1 + doubt:
                # The exact bound may be below 1. This moves it by `doubt` and one step at most.
                high = 1 - UNIT / 2
                low, roundings = min(low, high), 2 * roundings + 4
            output.tally.roundings = max(output.tally.roundings, roundings)
        output.lower[entry], output.upper[entry] = low, high


@inline
def _share(total: float, moves: int) -> float:
    return max(total / moves, LEAST_DOUBLE) if total > 0 else 0.0
