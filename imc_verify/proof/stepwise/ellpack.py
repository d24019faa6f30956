"""One distribution for each row, laid out so that eight states take a Bellman step at once.

This is the sliced ELLPACK format. A *slice* holds eight states of like size, one in each lane. Its
k-th *block* holds the k-th choice of each, and a block's *columns* hold their entries. Short rows
are padded with mass 0, and missing choices with a reward that is never optimal.

The distribution is a vertex of the row's set, given by `Rows.split`. Its pivot stands in the
first column, and any leader in the second. The sign of every other mass says on which side of the
pivot's value that successor's value must lie for the vertex to be optimal: below it if positive.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from imc_verify.jit import inline, kernel, run, together
from imc_verify.jit.lanes import WIDTH
from imc_verify.numeric.arrays import Indices, Longs, Mask, Vector, arrays
from imc_verify.numeric.rounding import TINY
from imc_verify.objective.problem import Game, Problem, is_discounted, reward_of
from imc_verify.uncertainty.rows import RowScratch, Split, row_scratch


class Ellpack(NamedTuple):
    """Each array from `choice` on has `WIDTH` items for each block or column."""

    slot: Indices
    """For each state, its place in a vector of values. The slices' states come first."""
    slice_start: Longs
    block_start: Longs
    choice: Indices
    """-1 for padding."""
    reward: Vector
    discount: Vector
    """Never so small that a product could vanish. It is empty if no choice is discounted."""
    doubt: Vector
    mobility: Vector
    """As in `Split`."""
    successor: Indices
    """Slots, not states."""
    mass: Vector


def ellpack_of(
    problem: Problem, moving: Mask, values: Vector, scale: float
) -> tuple[Ellpack, Indices]:
    """Lay out the `moving` states with the best vertices for `values`, and rewards times `scale`.

    Also return the state in each slot. The last slice is filled up with copies of a state.
    """
    rows, states = problem.model.rows, np.flatnonzero(moving).astype(np.int32)
    choices, sizes = np.diff(rows.choice_start), np.diff(rows.entry_start[rows.choice_start])
    states = states[np.lexsort((sizes[states], choices[states]))]
    sliced = np.pad(states, (0, -len(states) % WIDTH), "edge")
    state_in = np.concatenate([sliced, np.flatnonzero(~moving)], dtype=np.int32)
    slot = np.empty(len(moving), np.int32)
    slot[state_in] = np.arange(len(state_in))

    lanes = sliced.reshape(-1, WIDTH)
    blocks = choices[lanes].max(axis=1)
    slice_start = _starts(blocks)
    position = (np.arange(slice_start[-1]) - np.repeat(slice_start[:-1], blocks))[:, None]
    owners = np.repeat(lanes, blocks, axis=0)
    choice = np.where(position < choices[owners], rows.choice_start[owners] + position, -1)
    block_start = _starts(np.where(choice < 0, 0, np.diff(rows.entry_start)[choice]).max(axis=1))
    reward, doubt, mobility = np.zeros((3, choice.size))
    size, flat = WIDTH * block_start[-1], choice.astype(np.int32).ravel()
    entries = np.zeros(size, np.int32), np.zeros(size)
    by_row = flat, reward, np.ones(choice.size * bool(problem.objective.discount)), doubt, mobility
    layout = Ellpack(slot, slice_start, block_start, *by_row, *entries)
    keys, middle = values[state_in], WIDTH * int(np.searchsorted(block_start, block_start[-1] // 2))

    def fill(first: int, end: int) -> None:
        scratch = row_scratch(problem.model.longest_row, arrays)
        run(_fill, 5 * size, problem.game, layout, keys, scale, scratch, first, end)

    together(size, partial(fill, 0, middle), partial(fill, middle, len(flat)))
    return layout, state_in


def _starts(lengths: Indices) -> Longs:
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])


@kernel
def _fill(
    game: Game,
    layout: Ellpack,
    values: Vector,
    scale: float,
    scratch: RowScratch,
    first: int,
    end: int,
) -> None:
    for row in range(first, end):
        choice = layout.choice[row]
        if choice < 0:
            layout.reward[row] = -math.inf if game.scheduler_maximises else math.inf
        else:
            layout.reward[row] = scale * reward_of(game, choice)
            if is_discounted(game, choice):
                layout.discount[row] = max(game.discount, TINY)
            set_keys(game, layout, choice, values, scratch)
            store_row(game, layout, row, game.rows.split(choice, scratch), scratch)


@inline
def set_keys(game: Game, layout: Ellpack, choice: int, values: Vector, scratch: RowScratch) -> None:
    """Give each entry the key that nature minimises."""
    first = game.rows.entry_start[choice]
    for entry in range(first, game.rows.entry_start[choice + 1]):
        value = values[layout.slot[game.rows.successor[entry]]]
        scratch.key[entry - first] = -value if game.nature_maximises else value


@inline
def store_row(game: Game, layout: Ellpack, row: int, split: Split, scratch: RowScratch) -> None:
    """Write a vertex into its lane. A mass is never made so small that a product could vanish."""
    rows, choice, block = game.rows, layout.choice[row], row // WIDTH
    first, at = rows.entry_start[choice], WIDTH * layout.block_start[block] + row % WIDTH
    count = rows.entry_start[choice + 1] - first
    leader = _swapped(split.leader, 0, split.pivot)
    layout.doubt[row], layout.mobility[row] = split.doubt, split.mobility
    for column in range(layout.block_start[block + 1] - layout.block_start[block]):
        place = _swapped(column, 1, leader) if leader > 0 else column
        item = _swapped(place, 0, split.pivot) if column < count else split.pivot
        mass = float(scratch.mass[item]) if column < count else 0.0
        mass = max(mass, TINY) if column < count and scratch.mass[item] > 0 else mass
        is_low = (scratch.sums[item] > 0) != game.nature_maximises
        layout.successor[at + WIDTH * column] = layout.slot[rows.successor[first + item]]
        layout.mass[at + WIDTH * column] = mass if is_low else -mass


@inline
def _swapped(place: int, first: int, second: int) -> int:
    return second if place == first else first if place == second else place
