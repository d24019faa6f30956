"""Interval rows: every distribution that lies between a lower and an upper bound on each entry."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from imc_verify.errors import UnsupportedError
from imc_verify.jit import inline, kernel
from imc_verify.numeric.arrays import Indices, Number, Vector
from imc_verify.numeric.exact import Rational
from imc_verify.numeric.rounding import TINY, UNIT
from imc_verify.numeric.sorting import select_by_weight, sort_by_key
from imc_verify.support import thresholds
from imc_verify.uncertainty.double_doubles import double_double_fields
from imc_verify.uncertainty.rows import (
    NO,
    UNSURE,
    YES,
    Distribution,
    ExactEntry,
    ExactRow,
    Marks,
    Pattern,
    Rows,
    RowScratch,
    Split,
    exact_tables,
    has_exact_sums,
    remainder,
)

_LOWER, _UPPER = 0, 1
_HEAD, _TAIL = 0, 2
"""Where `RowScratch.sums` holds the sums of each bound, before a place and from it on."""


class IntervalRows(NamedTuple):
    """`Rows`, whose methods it documents, with 0 ≤ lower ≤ upper ≤ 1 and Σ lower ≤ 1 ≤ Σ upper.

    A stored upper bound is 1 only if the exact one is. A precise row has equal bounds.
    """

    choice_start: Indices
    entry_start: Indices
    successor: Indices
    lower: Vector
    upper: Vector
    denominator: Vector
    error: Number
    unit: Number = UNIT
    tiny: Number = TINY

    @inline
    def extreme_point(self, choice: int, scratch: RowScratch) -> None:
        """Raise entries from their lower to their upper bounds, best first, until the sum is 1.

        All entries but one get exactly a bound, and that one does too if only rounding says
        otherwise: a leftover of 1e-17 must not become an edge.
        """
        first, lower_tail = self.entry_start[choice], scratch.sums
        count = self.entry_start[choice + 1] - first
        if count <= thresholds.ROW_SORTED_UP_TO:
            sort_by_key(scratch.order, scratch.key, count)
        else:
            self._find_pivot(choice, scratch)
        lower_tail[count] = 0
        for place in range(count - 1, -1, -1):
            item = scratch.order[place]
            scratch.mass[item] = self.lower[first + item]
            lower_tail[place] = lower_tail[place + 1] + self.lower[first + item]
        given = 0 * self.unit
        for place in range(count):
            item = scratch.order[place]
            upper = self.upper[first + item]
            rest, doubt = remainder(self, choice, given + lower_tail[place + 1])
            if rest < upper - doubt:
                if rest > scratch.mass[item] + doubt:
                    scratch.mass[item] = rest
                return
            scratch.mass[item] = upper
            if rest <= upper + doubt and upper > doubt:
                return
            given += upper

    @kernel
    def _find_pivot(self, choice: int, scratch: RowScratch) -> int:
        """Return the place in `scratch.order` where the spare mass runs out, without sorting."""
        first, spare = self.entry_start[choice], 1 + 0 * self.unit
        count = self.entry_start[choice + 1] - first
        for item in range(count):
            scratch.sums[item] = summand(self.upper[first + item]) - self.lower[first + item]
            spare -= self.lower[first + item]
        return select_by_weight(scratch.order, scratch.key, scratch.sums, count, spare)

    @inline
    def can_improve(self, choice: int, mass: Vector, scratch: RowScratch) -> bool:
        """Whether mass can move to a better entry, which is cheaper to see than to sort."""
        first, worst_giver, best_taker = self.entry_start[choice], -math.inf, math.inf
        for entry in range(first, self.entry_start[choice + 1]):
            if mass[entry] > self.lower[entry]:
                worst_giver = max(worst_giver, scratch.key[entry - first])
            if mass[entry] < self.upper[entry]:
                best_taker = min(best_taker, scratch.key[entry - first])
        return bool(worst_giver > best_taker)

    @inline
    def priority(self, entry: int, mass: float) -> int:
        return int(mass <= self.lower[entry]) - int(mass >= self.upper[entry])

    @kernel
    def split(self, choice: int, scratch: RowScratch) -> Split:
        """Raised entries are at their upper bounds, and all others but the pivot at their lower.

        The search for the pivot is only a hint. The sums that follow it say how well it did.
        """
        first, place = self.entry_start[choice], self._find_pivot(choice, scratch)
        pivot, is_precise = scratch.order[place], True
        others = lower_sum = 0 * self.unit
        for other in range(self.entry_start[choice + 1] - first):
            item = scratch.order[other]
            lower, upper = self.lower[first + item], self.upper[first + item]
            scratch.mass[item], scratch.sums[item] = (
                upper if other < place else lower,
                other < place,
            )
            others += scratch.mass[item] if other != place else 0
            lower_sum, is_precise = lower_sum + lower, is_precise and lower == upper
        spare, spare_doubt = remainder(self, choice, lower_sum)
        if is_precise:
            return Split(pivot, pivot, 0 * self.unit, 0 * self.unit)
        rest, doubt = remainder(self, choice, others)
        above, above_doubt = remainder(self, choice, others + self.lower[first + pivot])
        below, below_doubt = remainder(self, choice, others + summand(self.upper[first + pivot]))
        miss = max(above_doubt - above, below + below_doubt)
        scratch.mass[pivot] = max(rest, 0 * self.unit)
        if miss > 0:
            return Split(pivot, pivot, -2 * (doubt + miss), spare + spare_doubt + miss)
        return Split(pivot, pivot, doubt, spare + spare_doubt)

    @inline
    def has_leader(self) -> bool:
        return False

    @inline
    def must_enter(self, choice: int, marks: Marks, limit: int, below: bool) -> int:
        """A set can be avoided iff its lower bounds are 0 and the other upper bounds reach 1."""
        outside, touches = 0 * self.unit, False
        for entry in range(self.entry_start[choice], self.entry_start[choice + 1]):
            if (marks[self.successor[entry]] < limit) != below:
                outside += summand(self.upper[entry])
            elif self.lower[entry] > 0:
                return YES
            else:
                touches = True
        forced, doubt = remainder(self, choice, outside)
        if not touches or forced <= -doubt:
            return NO
        return YES if forced > doubt else UNSURE

    @inline
    def is_point(self, choice: int) -> bool:
        entry, end = self.entry_start[choice], self.entry_start[choice + 1]
        while entry < end and self.lower[entry] == self.upper[entry]:
            entry += 1
        return bool(entry == end)

    @inline
    def point_mass(self, entry: int) -> Number:
        return self.lower[entry]

    @inline
    def is_delicate(self, choice: int) -> bool:
        if not has_exact_sums(self, choice):
            for entry in range(self.entry_start[choice], self.entry_start[choice + 1]):
                if self.lower[entry] == 0:
                    return True
        return False

    @inline
    def sum_levels(self, choice: int, scratch: RowScratch) -> None:
        first, sums = self.entry_start[choice], scratch.sums
        count = self.entry_start[choice + 1] - first
        sums[_HEAD + _LOWER] = sums[_HEAD + _UPPER] = 0
        sums[4 * count + _TAIL + _LOWER] = sums[4 * count + _TAIL + _UPPER] = 0
        for place in range(count):
            entry, at = first + scratch.order[place], 4 * place + _HEAD
            sums[at + 4 + _LOWER] = sums[at + _LOWER] + self.lower[entry]
            sums[at + 4 + _UPPER] = sums[at + _UPPER] + summand(self.upper[entry])
        for place in range(count - 1, -1, -1):
            entry, at = first + scratch.order[place], 4 * place + _TAIL
            sums[at + _LOWER] = sums[at + 4 + _LOWER] + self.lower[entry]
            sums[at + _UPPER] = sums[at + 4 + _UPPER] + summand(self.upper[entry])

    @inline
    def level_mass(
        self, choice: int, scratch: RowScratch, place: int, tail: bool, rising: bool, up: bool
    ) -> Number:
        """A set gets what the others leave at their bounds, as far as its own bounds allow."""
        sums, own = scratch.sums, 4 * place + (_TAIL if tail else _HEAD)
        others = 4 * place + (_HEAD if tail else _TAIL) + (_LOWER if tail == rising else _UPPER)
        rest, doubt = remainder(self, choice, sums[others])
        return min(
            sums[own + _UPPER], max(sums[own + _LOWER], rest + doubt if up else rest - doubt)
        )

    @inline
    def is_favoured(self, choice: int, scratch: RowScratch, item: int) -> bool:
        """Whether mass is left for the item once all better ones are full."""
        first, taken = self.entry_start[choice], 0 * self.unit
        for entry in range(first, self.entry_start[choice + 1]):
            is_better = scratch.key[entry - first] > scratch.key[item]
            taken += summand(self.upper[entry]) if is_better else self.lower[entry]
        rest, doubt = remainder(self, choice, taken)
        return bool(rest > doubt)

    def interior_point(self) -> Vector:
        """Share the spare mass in proportion to the intervals' widths."""
        if self.lower is self.upper:
            return self.lower
        starts, width = self.entry_start[:-1], self.upper - self.lower
        spare = np.maximum(1 - np.add.reduceat(self.lower, starts), self.unit)
        share = spare / np.maximum(np.add.reduceat(width, starts), spare)
        return np.asarray(self.lower + width * np.repeat(share, np.diff(self.entry_start)))

    def has_fixed_graph(self) -> bool:
        return bool(self.lower.all())

    def looks_precise(self) -> bool:
        return self.lower is self.upper or np.array_equal(self.lower, self.upper)

    def is_precise(self, exact_row: ExactRow) -> bool:
        """Whether every lower bound equals its upper bound exactly.

        Where 1/denominator exceeds the rounding error, equal doubles imply equal numbers. The other
        rows are read in rationals.
        """
        if not self.looks_precise():
            return False
        lengths = np.diff(self.entry_start)
        coarseness = self.denominator * (self.error + lengths * self.unit)
        doubtful = np.flatnonzero((lengths > 1) & ((coarseness == 0) | (coarseness > 0.25)))
        return all(low == high for row in doubtful for low, high in exact_row(int(row)).values())

    def vertices(self, row: Mapping[int, ExactEntry]) -> Iterator[Distribution | None]:
        return interval_vertices(row)

    def selected(
        self, pattern: Pattern, choices: Indices, entries: Indices, points: Vector | None = None
    ) -> IntervalRows:
        lower, denominator = self.lower[entries], self.denominator[choices]
        upper = lower if self.upper is self.lower else self.upper[entries]
        if points is not None:
            lower[entries < 0] = upper[entries < 0] = points
            denominator[choices < 0] = 0
        return IntervalRows(*pattern, lower, upper, denominator, self.error)

    def point(self, mass: Rational) -> ExactEntry:
        return mass, mass

    def in_rationals(self, exact_row: ExactRow) -> IntervalRows:
        return IntervalRows._make((*exact_tables(self, exact_row), (), 0, 0, 0))

    def in_double_doubles(
        self, exact_row: ExactRow
    ) -> tuple[IntervalRows, Callable[[Indices], None]]:
        fields, read = double_double_fields(self, (self.lower, self.upper), exact_row)
        return IntervalRows._make(fields), read


@inline
def summand(upper: Number) -> Number:
    """Return an upper bound for use in sums, with 2 in place of 1.

    A bound of 1 never binds, and as 2 it keeps a sum far from 1 whatever the rounding.
    """
    return 2 if upper >= 1 else upper


def interval_bounds(rows: Rows) -> tuple[Vector, Vector]:
    """Return the lower and upper bounds, for writing intervals in another tool's form."""
    if not isinstance(rows, IntervalRows):
        raise UnsupportedError(
            "this format holds intervals only, and the model has another kind of set; "
            "a saved .umb file keeps that"
        )
    return rows.lower, rows.upper


def interval_vertices(row: Mapping[int, ExactEntry]) -> Iterator[Distribution | None]:
    """At a vertex every entry is at a bound, except perhaps one, which takes the rest."""
    base = {state: low for state, (low, _) in row.items()}
    free = [(state, high - low) for state, (low, high) in row.items() if high > low]
    free.sort(key=lambda entry: entry[1], reverse=True)
    widths = [*accumulate((width for _, width in reversed(free)), initial=0)][::-1]
    # The next free entry, the mass still to place, the raised entries, and the one in between.
    waiting: list[tuple[int, Rational, tuple[int, ...], int | None]] = [
        (0, 1 - sum(base.values()), (), None)
    ]
    while waiting:
        index, rest, raised, between = waiting.pop()
        if between is None:
            is_feasible = 0 <= rest <= widths[index]
        else:
            is_feasible = 0 < rest < widths[index] + free[between][1]
        if not is_feasible:
            yield None
        elif index == len(free) or rest == 0:
            masses = base | {free[entry][0]: row[free[entry][0]][1] for entry in raised}
            if between is not None:
                masses[free[between][0]] += rest
            yield {state: mass for state, mass in masses.items() if mass}
        else:
            waiting.append((index + 1, rest, raised, between))
            waiting.append((index + 1, rest - free[index][1], (*raised, index), between))
            if between is None:
                waiting.append((index + 1, rest, raised, index))
