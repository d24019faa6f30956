"""Total-variation balls: every distribution q on a row's entries with ½ Σ |q − centre| ≤ radius.

So nature may move a mass of up to the radius, from any entries to any others. The L1 distance is
twice the total variation.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from imc_verify.jit import inline, kernel
from imc_verify.numeric.arrays import Indices, Number, Vector
from imc_verify.numeric.exact import Rational
from imc_verify.numeric.rounding import TINY, UNIT
from imc_verify.numeric.sorting import select_by_weight, sort_by_key
from imc_verify.support import thresholds
from imc_verify.uncertainty.double_doubles import double_double_fields
from imc_verify.uncertainty.intervals import interval_vertices
from imc_verify.uncertainty.rows import (
    NO,
    UNSURE,
    YES,
    Distribution,
    ExactEntry,
    ExactRow,
    Marks,
    Pattern,
    RowScratch,
    Split,
    exact_tables,
    has_exact_sums,
    row_error,
    snapped,
)


class BallRows(NamedTuple):
    """`Rows`, whose methods it documents. An `ExactEntry` is the centre's mass and the radius.

    Each entry holds its row's radius, which is at most 1, and 0 in a row of one entry. A centre
    may give an entry no mass, if the radius is positive.
    """

    choice_start: Indices
    entry_start: Indices
    successor: Indices
    centre: Vector
    radius: Vector
    denominator: Vector
    error: Number
    unit: Number = UNIT
    tiny: Number = TINY

    @inline
    def extreme_point(self, choice: int, scratch: RowScratch) -> None:
        """Drain the worst entries, one after another, into the best."""
        first = self.entry_start[choice]
        count = self.entry_start[choice + 1] - first
        for item in range(count):
            scratch.mass[item] = self.centre[first + item]
        if self.radius[first] == 0:
            return
        if count <= thresholds.ROW_SORTED_UP_TO:
            sort_by_key(scratch.order, scratch.key, count)
        else:
            self._find_pivot(choice, scratch)
        best, drained = scratch.order[0], 0 * self.unit
        scratch.mass[best] = min(scratch.mass[best] + self.radius[first], 1 + drained)
        for place in range(count - 1, 0, -1):
            item = scratch.order[place]
            drained += scratch.mass[item]
            left, doubt = self._beyond_radius(choice, drained)
            scratch.mass[item] = min(scratch.mass[item], left) if left > doubt else 0
            if left >= -doubt:
                return

    @kernel
    def _find_pivot(self, choice: int, scratch: RowScratch) -> int:
        """Put the best entry first in `scratch.order`; return the last place that keeps mass."""
        first, order = self.entry_start[choice], scratch.order
        count = self.entry_start[choice + 1] - first
        for item in range(count):
            scratch.key[item], scratch.sums[item] = -scratch.key[item], self.centre[first + item]
        place = (
            count
            - 1
            - select_by_weight(order, scratch.key, scratch.sums, count, self.radius[first])
        )
        for item in range(count):
            scratch.key[item] = -scratch.key[item]
        for at in range(count // 2):
            order[at], order[count - 1 - at] = order[count - 1 - at], order[at]
        _bring_forward(scratch, 0, place + 1)
        if place == 0 and count > 1:
            _bring_forward(scratch, 1, count)
            return 1
        return int(place)

    @inline
    def _beyond_radius(self, choice: int, total: Number) -> tuple[Number, Number]:
        """Return a sum of the centre's masses minus the radius, and a bound on its error."""
        radius = self.radius[self.entry_start[choice]]
        doubt = (total + radius) * row_error(self, choice) + self.tiny
        return snapped(self, choice, total - radius, doubt)

    @inline
    def can_improve(self, choice: int, mass: Vector, scratch: RowScratch) -> bool:
        """Whether a better entry could take the mass, or a worse one give it."""
        first = self.entry_start[choice]
        best = best_drained = taker = math.inf
        worst_holder = -math.inf
        for entry in range(first, self.entry_start[choice + 1]):
            key = scratch.key[entry - first]
            best = min(best, key)
            taker = key if mass[entry] > self.centre[entry] else taker
            best_drained = (
                min(best_drained, key) if mass[entry] < self.centre[entry] else best_drained
            )
            worst_holder = max(worst_holder, key) if mass[entry] > 0 else worst_holder
        return bool(self.radius[first] > 0 and (taker > best or worst_holder > best_drained))

    @inline
    def priority(self, entry: int, mass: float) -> int:
        return int(mass == 0) + int(mass < self.centre[entry]) - int(mass > self.centre[entry])

    @kernel
    def split(self, choice: int, scratch: RowScratch) -> Split:
        """The leader takes all that moves. Raised entries keep their mass, and the others lose it.

        The search for the pivot is only a hint. The sums that follow it say how well it did.
        """
        first, place = self.entry_start[choice], self._find_pivot(choice, scratch)
        leader, pivot, radius = scratch.order[0], scratch.order[place], self.radius[first]
        drained = nothing = 0 * self.unit
        for at in range(self.entry_start[choice + 1] - first):
            item = scratch.order[at]
            is_drained = at > place and radius > 0
            scratch.mass[item] = nothing if is_drained else self.centre[first + item]
            scratch.sums[item] = at < place
            drained += self.centre[first + item] if is_drained else nothing
        if radius == 0:
            return Split(pivot, leader, nothing, nothing)
        before, before_doubt = self._beyond_radius(choice, drained)
        rest, doubt = self._beyond_radius(choice, drained + self.centre[first + pivot])
        scratch.mass[leader] = min(scratch.mass[leader] + radius, 1 + nothing)
        scratch.mass[pivot] = max(rest, nothing)
        # Where only the leader is left, the radius need not be used up.
        miss = max(before + before_doubt, doubt - rest if place > 1 else nothing)
        mobility = 2 * radius * (1 + row_error(self, choice)) + self.unit
        if miss > 0:
            return Split(pivot, leader, -2 * (doubt + miss), mobility + 2 * miss)
        return Split(pivot, leader, doubt if rest > -doubt else nothing, mobility)

    @inline
    def has_leader(self) -> bool:
        return True

    @inline
    def must_enter(self, choice: int, marks: Marks, limit: int, below: bool) -> int:
        """A set can be avoided iff its mass is at most the radius, and there is somewhere else."""
        first, inside, has_outside = self.entry_start[choice], 0 * self.unit, False
        for entry in range(first, self.entry_start[choice + 1]):
            if (marks[self.successor[entry]] < limit) == below:
                inside += self.centre[entry]
            else:
                has_outside = True
        if inside == 0 or not has_outside or self.radius[first] == 0:
            return NO if inside == 0 else YES
        forced, doubt = self._beyond_radius(choice, inside)
        return YES if forced > doubt else NO if forced <= -doubt else UNSURE

    @inline
    def is_point(self, choice: int) -> bool:
        return bool(self.radius[self.entry_start[choice]] == 0)

    @inline
    def point_mass(self, entry: int) -> Number:
        return self.centre[entry]

    @inline
    def is_delicate(self, choice: int) -> bool:
        if not has_exact_sums(self, choice):
            for entry in range(self.entry_start[choice], self.entry_start[choice + 1]):
                if (
                    self.radius[entry] > 0
                    and self.centre[entry] < 2 * self.radius[entry] + self.tiny
                ):
                    return True
        return False

    @inline
    def sum_levels(self, choice: int, scratch: RowScratch) -> None:
        first, sums = self.entry_start[choice], scratch.sums
        count = self.entry_start[choice + 1] - first
        sums[0] = sums[2 * count + 1] = 0
        for place in range(count):
            sums[2 * place + 2] = sums[2 * place] + self.centre[first + scratch.order[place]]
        for place in range(count - 1, -1, -1):
            sums[2 * place + 1] = sums[2 * place + 3] + self.centre[first + scratch.order[place]]

    @inline
    def level_mass(
        self, choice: int, scratch: RowScratch, place: int, tail: bool, rising: bool, up: bool
    ) -> Number:
        """A set gains or loses the radius, within 0 and 1, unless it is the whole row."""
        first, nothing = self.entry_start[choice], 0 * self.unit
        if place == (0 if tail else self.entry_start[choice + 1] - first):
            return nothing + 1
        own = scratch.sums[2 * place + (1 if tail else 0)]
        if tail == rising or own == 0 or self.radius[first] == 0:
            return min(own + self.radius[first], nothing + 1) if tail == rising else own
        left, doubt = self._beyond_radius(choice, own)
        return max(nothing, left + doubt if up else left - doubt)

    @inline
    def is_favoured(self, choice: int, scratch: RowScratch, item: int) -> bool:
        """Whether the item is a best one, or has mass that the radius need not take."""
        first, rest, is_best = self.entry_start[choice], 0 * self.unit, True
        for entry in range(first, self.entry_start[choice + 1]):
            if scratch.key[entry - first] > scratch.key[item]:
                is_best = False
            else:
                rest += self.centre[entry]
        left, doubt = self._beyond_radius(choice, rest)
        return is_best or bool(self.centre[first + item] > 0 and left > doubt)

    def interior_point(self) -> Vector:
        """Spread half the radius evenly."""
        lengths, share = np.diff(self.entry_start), self.radius / 2
        return np.asarray((1 - share) * self.centre + share / np.repeat(lengths, lengths))

    def has_fixed_graph(self) -> bool:
        return bool((self.centre > (1 + 1e-6) * self.radius + self.tiny).all())

    def looks_precise(self) -> bool:
        return not self.radius.any()

    def is_precise(self, exact_row: ExactRow) -> bool:
        return self.looks_precise()

    def vertices(self, row: Mapping[int, ExactEntry]) -> Iterator[Distribution | None]:
        """One entry gets all that it can, and the others give in any order."""
        seen: set[frozenset[tuple[int, Rational]]] = set()
        for best, (mass, radius) in row.items():
            top = min(mass + radius, 1 + 0 * mass)
            face = {state: (0 * held, held) for state, (held, _) in row.items()} | {
                best: (top, top)
            }
            for vertex in interval_vertices(face):
                key = frozenset((vertex or {}).items())
                yield None if key in seen else vertex
                seen.add(key)

    def selected(
        self, pattern: Pattern, choices: Indices, entries: Indices, points: Vector | None = None
    ) -> BallRows:
        centre, radius = self.centre.take(entries), self.radius.take(entries)
        denominator = self.denominator.take(choices)
        if points is not None:
            centre[entries < 0], radius[entries < 0], denominator[choices < 0] = points, 0, 0
        return BallRows(*pattern, centre, radius, denominator, self.error)

    def point(self, mass: Rational) -> ExactEntry:
        return mass, 0 * mass

    def in_rationals(self, exact_row: ExactRow) -> BallRows:
        return BallRows._make((*exact_tables(self, exact_row), (), 0, 0, 0))

    def in_double_doubles(self, exact_row: ExactRow) -> tuple[BallRows, Callable[[Indices], None]]:
        fields, read = double_double_fields(self, (self.centre, self.radius), exact_row)
        return BallRows._make(fields), read


@inline
def _bring_forward(scratch: RowScratch, first: int, end: int) -> None:
    """Swap the best of these places into the first."""
    order, best = scratch.order, first
    for place in range(first + 1, end):
        best = place if scratch.key[order[place]] < scratch.key[order[best]] else best
    order[first], order[best] = order[best], order[first]
