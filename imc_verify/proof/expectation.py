"""Bounds on a row's optimal expectation, with every rounding error counted, the inputs' too.

An expectation is summed over levels: E[v] = c + Σ (height of a level above c)·P(v ≥ level)
− Σ (depth of a level below c)·P(v ≤ level). One distribution of the set optimises all those
masses at once. No term is negative, so errors stay relative, and tied values give exactly 0.
"""

from __future__ import annotations

import math

from imc_verify.jit import inline
from imc_verify.numeric.arrays import Number, Vector
from imc_verify.numeric.rounding import LARGEST
from imc_verify.numeric.sorting import sort_by_key
from imc_verify.objective.problem import Game, is_discounted, reward_of
from imc_verify.uncertainty.rows import Rows, RowScratch, row_error


@inline
def sort_row(rows: Rows, choice: int, values: Vector, negate: bool, scratch: RowScratch) -> int:
    """Order a row by rising value, prepare the masses of its levels, and return its length."""
    first = rows.entry_start[choice]
    count: int = rows.entry_start[choice + 1] - first
    for item in range(count):
        value = values[rows.successor[first + item]]
        scratch.key[item] = -value if negate else value
    sort_by_key(scratch.order, scratch.key, count)
    rows.sum_levels(choice, scratch)
    return count


@inline
def _term(rows: Rows, mass: Number, height: Number, up: bool) -> Number:
    """Bound mass × height against underflow, in the stored bounds and in the product."""
    if mass == 0 or height == math.inf:
        return mass if mass == 0 else height
    if up:
        return (mass + rows.tiny) * height + rows.tiny
    return max(0, (mass - rows.tiny) * height - rows.tiny)


@inline
def share_of(rows: Rows, share: Number, amount: Number, up: bool) -> Number:
    """Bound γ or 1 − γ times an amount that is not negative."""
    if amount == 0:
        return amount
    return _term(rows, share, amount, up) * (1 + 3 * rows.unit if up else 1 - 3 * rows.unit)


@inline
def gain_and_loss(
    rows: Rows, choice: int, centre: Number, count: int, rising: bool, scratch: RowScratch
) -> tuple[Number, Number]:
    """Bound E[(key − centre)⁺] from below and E[(centre − key)⁺] from above, on a sorted row.

    Nature pushes the keys up if `rising`. The results still lack the margin `row_error`.
    """
    gain = loss = 0 * rows.unit
    for place in range(count + 1):
        below = scratch.key[scratch.order[place - 1]] if place > 0 else -math.inf
        above = scratch.key[scratch.order[place]] if place < count else math.inf
        if place > 0 and below < min(above, centre):
            mass = rows.level_mass(choice, scratch, place, False, rising, True)
            loss += _term(rows, mass, min(above, centre) - below, True)
        if place < count and above > max(below, centre):
            mass = rows.level_mass(choice, scratch, place, True, rising, False)
            gain += _term(rows, mass, above - max(below, centre), False)
    return gain, loss


@inline
def point_excesses(
    rows: Rows, choice: int, values: Vector, centre: Number, up: bool
) -> tuple[Number, Number]:
    """Bound E[(v − centre)⁺] from above if `up`, and E[(centre − v)⁺] from the other side.

    The row must be a point, which needs no sorting. The results still lack the margin `row_error`.
    """
    above = below = 0 * rows.unit
    for entry in range(rows.entry_start[choice], rows.entry_start[choice + 1]):
        value = values[rows.successor[entry]]
        if value > centre:
            above += _term(rows, rows.point_mass(entry), value - centre, up)
        elif value < centre:
            below += _term(rows, rows.point_mass(entry), centre - value, not up)
    return above, below


@inline
def _expectation(game: Game, choice: int, values: Vector, up: bool, scratch: RowScratch) -> Number:
    """Bound nature's optimal expectation of values that are not negative."""
    rows, rising = game.rows, game.nature_maximises
    floor = top = values[rows.successor[rows.entry_start[choice]]]
    for entry in range(rows.entry_start[choice] + 1, rows.entry_start[choice + 1]):
        value = values[rows.successor[entry]]
        floor, top = min(floor, value), max(top, value)
    if floor == top:
        return top
    if rows.is_point(choice):
        excess = point_excesses(rows, choice, values, floor, up)[0]
        return min(top, _sum(rows, choice, floor, excess, up))
    count = sort_row(rows, choice, values, False, scratch)
    floor = top = scratch.key[scratch.order[0]]
    excess = 0 * rows.unit
    for place in range(1, count):
        below, above = scratch.key[scratch.order[place - 1]], scratch.key[scratch.order[place]]
        if below == above:
            continue
        is_lowest = rising and floor == below
        if is_lowest and rows.level_mass(choice, scratch, place, False, True, True) == 0:
            floor = top = above  # Nature avoids everything lower, which keeps a value of 1 exact.
            continue
        mass = rows.level_mass(choice, scratch, place, True, rising, up)
        if mass > 0:
            excess += _term(rows, mass, above - below, up)
            top = above
    return min(top, _sum(rows, choice, floor, excess, up))


@inline
def _sum(rows: Rows, choice: int, exact: Number, rounded: Number, up: bool) -> Number:
    """Bound the sum of an exact term and one with the row's error; neither is negative."""
    if rounded == 0 or exact == math.inf or rounded == math.inf:
        return exact + rounded
    if up:
        return (exact + rounded * (1 + row_error(rows, choice))) * (1 + 2 * rows.unit) + rows.tiny
    total = (exact + rounded * (1 - row_error(rows, choice))) * (1 - 2 * rows.unit) - rows.tiny
    return max(exact, total)


@inline
def row_bound(game: Game, choice: int, values: Vector, up: bool, scratch: RowScratch) -> Number:
    """Bound the value of a choice from above if `up`, else from below."""
    rows, reward = game.rows, reward_of(game, choice)
    first = rows.entry_start[choice]
    if rows.entry_start[choice + 1] == first + 1:
        value = values[rows.successor[first]]
    else:
        value = _expectation(game, choice, values, up, scratch)
    if is_discounted(game, choice):
        value = share_of(rows, game.discount, value, up)
    if reward >= 0 or value == math.inf:
        return _sum(rows, choice, value, reward, up) if reward > 0 else value
    sign = 1 if up else -1
    total = value + reward * (1 - sign * row_error(rows, choice))
    return max(0 * rows.unit, total * (1 + sign * 2 * rows.unit) + sign * rows.tiny)


@inline
def bellman_bound(game: Game, state: int, values: Vector, up: bool, scratch: RowScratch) -> Number:
    """Bound (B values)(state) from above if `up`, else from below."""
    rows = game.rows
    best = 0 * rows.unit
    for choice in range(rows.choice_start[state], rows.choice_start[state + 1]):
        value = row_bound(game, choice, values, up, scratch)
        if choice == rows.choice_start[state] or (value > best) == game.scheduler_maximises:
            best = value
    if rows.unit > 0 and LARGEST < best < math.inf:
        return math.inf if up else LARGEST
    return best
