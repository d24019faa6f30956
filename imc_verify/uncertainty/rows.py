"""What every kind of uncertainty set answers, and the arithmetic that all kinds share.

The kernels here serve doubles and rationals alike: with rationals `error`, `unit` and `tiny` are
the integer 0, and every margin vanishes.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from imc_verify.jit import inline
from imc_verify.numeric.arrays import Allocate, Indices, Number, Vector, table_of, view_of
from imc_verify.numeric.exact import Rational

ExactEntry = tuple[Rational, Rational]
"""The two numbers that a kind of set keeps for an entry, such as a lower and an upper bound."""
ExactRow = Callable[[int], Mapping[int, ExactEntry]]
"""Gives a choice's exact entries by successor."""
Distribution = dict[int, Rational]
"""The positive probabilities, by successor."""
Marks = NDArray[np.signedinteger[Any]]
"""An integer for each state. With a limit, they describe a set of states."""

NO, YES, UNSURE = range(3)


class Pattern(NamedTuple):
    """States → choices → entries, in compressed rows. A choice's entries are its row."""

    choice_start: Indices
    entry_start: Indices
    successor: Indices


class RowScratch(NamedTuple):
    """Memory for working on one row. An item is an entry's position within the row."""

    key: Vector
    order: Indices
    mass: Vector
    sums: Vector
    """Four numbers for each place in `order` and for its end, as the kind of set sees fit."""


class Split(NamedTuple):
    """A vertex, seen from its *pivot*: the one entry that takes whatever the others leave.

    The vertex is optimal while no entry that is *raised* has a greater key than the pivot, and no
    other a lesser one. In a kind that `has_leader`, the leader must also have the least key.
    """

    pivot: int
    leader: int
    doubt: Number
    """Bounds the absolute error of the pivot's mass. Negative if rounding hides whether the pivot
    can take that mass, so that as much may belong to any other entry."""
    mobility: Number
    """Bounds the total-variation distance from the vertex to any distribution of the set."""


def row_scratch(longest_row: int, allocate: Allocate) -> RowScratch:
    """Allocate for rows of up to this many entries."""
    length = longest_row + 1
    key, mass, sums = (allocate(length * count, np.float64) for count in (1, 1, 4))
    return RowScratch(key, allocate(2 * length, np.int32), mass, sums)


class Rows(Protocol):
    """A `Pattern` with an uncertainty set in each row: a named tuple that kernels can take.

    Every state has a choice. In a row, successors are distinct, and nature can give each of them
    positive probability. A stored number is 0 only if the exact one is, and in a row of k entries
    it is within `error + k * unit` of the exact one, relatively, plus `tiny`.

    For any order of the entries, one distribution must give every prefix its greatest mass at
    once. The extreme points and the proof's sum over levels both rest on that.
    """

    @property
    def choice_start(self) -> Indices: ...
    @property
    def entry_start(self) -> Indices: ...
    @property
    def successor(self) -> Indices: ...
    @property
    def denominator(self) -> Vector:
        """For each choice, a common denominator of its exact numbers; 0 if none is known."""

    @property
    def error(self) -> Number: ...
    @property
    def unit(self) -> Number: ...
    @property
    def tiny(self) -> Number: ...

    # Kernels, for the solver.

    def extreme_point(self, choice: int, scratch: RowScratch) -> None:
        """Fill `scratch.mass` with a vertex that minimises the expectation of `scratch.key`."""

    def can_improve(self, choice: int, mass: Vector, scratch: RowScratch) -> bool:
        """Whether the vertex in `mass` may not be that one. This only saves work."""

    def priority(self, entry: int, mass: float) -> int:
        """Given an entry's mass in a vertex, return a key for which that vertex is extreme."""

    # Kernels, for the graph and the proof. The proof trusts them.

    def split(self, choice: int, scratch: RowScratch) -> Split:
        """Like `extreme_point`. Also set `scratch.sums[item]` to 1 if it is raised, else to 0."""

    def has_leader(self) -> bool:
        """Whether one entry of a vertex is better off than all others; see `Split`."""

    def must_enter(self, choice: int, marks: Marks, limit: int, below: bool) -> int:
        """Whether every distribution enters the states with marks `below` the limit (or not
        below it): YES, NO, or UNSURE because of rounding."""

    def is_point(self, choice: int) -> bool:
        """Whether each distribution of the row is `point_mass`, up to the relative `error`."""

    def point_mass(self, entry: int) -> Number:
        """Return the mass of an entry of such a row."""

    def is_delicate(self, choice: int) -> bool:
        """Whether rounding may hide if nature can drop an edge of this row."""

    def sum_levels(self, choice: int, scratch: RowScratch) -> None:
        """Prepare `level_mass` for the entries in `scratch.order`."""

    def level_mass(
        self, choice: int, scratch: RowScratch, place: int, tail: bool, rising: bool, up: bool
    ) -> Number:
        """Bound the mass of the entries before `place` in the order, or of the `tail` from there.

        Nature pushes mass to the end of the order if `rising`, and else to its start. The bound
        is from above if `up`, and still lacks the relative margin `row_error`.
        """

    def is_favoured(self, choice: int, scratch: RowScratch, item: int) -> bool:
        """Whether some distribution that maximises `scratch.key` surely gives the item mass."""

    # Python.

    def __iter__(self) -> Iterator[Any]: ...

    def _replace(
        self, *, error: Number = ..., unit: Number = ..., successor: Indices = ...
    ) -> Self: ...

    def interior_point(self) -> Vector:
        """Return a mass for each entry, such that every row has its widest support.

        It may be an array of the rows themselves, so it must not be changed.
        """

    def has_fixed_graph(self) -> bool:
        """True only if nature cannot drop any edge."""

    def looks_precise(self) -> bool:
        """Whether every set is one distribution, as far as the doubles show."""

    def is_precise(self, exact_row: ExactRow) -> bool:
        """Whether every set is exactly one distribution."""

    def vertices(self, row: Mapping[int, ExactEntry]) -> Iterator[Distribution | None]:
        """Yield each vertex of an exact row, and None for each dead end of the search for them."""

    def selected(
        self, pattern: Pattern, choices: Indices, entries: Indices, points: Vector | None = None
    ) -> Self:
        """Return the sets of these choices, which have these entries, on a new pattern.

        A negative choice is a new precise row, and its negative entries have the masses `points`.
        """

    def point(self, mass: Rational) -> ExactEntry:
        """Return an entry of a precise row."""

    def in_rationals(self, exact_row: ExactRow) -> Self:
        """Return the same sets in exact numbers, which are read as they are needed."""

    def in_double_doubles(self, exact_row: ExactRow) -> tuple[Self, Callable[[Indices], None]]:
        """Return blank rows in double-doubles, and a function that fills in given choices."""


def exact_tables(rows: Rows, exact_row: ExactRow) -> tuple[Any, ...]:
    """Return the pattern and a table for each number of an `ExactEntry`, for `in_rationals`."""
    entry_start, successor = view_of(rows.entry_start), view_of(rows.successor)

    def read_row(entry: int, side: int) -> Number:
        choice = bisect_right(entry_start, entry) - 1
        row = exact_row(choice)
        for other in range(entry_start[choice], entry_start[choice + 1]):
            sides[0][other], sides[1][other] = map(mpq, row[successor[other]])
        return sides[side][entry]

    sides = table_of(lambda entry: read_row(entry, 0)), table_of(lambda entry: read_row(entry, 1))
    return view_of(rows.choice_start), entry_start, successor, *sides


@inline
def entries_of(rows: Rows, state: int) -> range:
    """Return the entries of all of a state's choices."""
    return range(
        rows.entry_start[rows.choice_start[state]], rows.entry_start[rows.choice_start[state + 1]]
    )


@inline
def adopt_extreme_point(rows: Rows, choice: int, scratch: RowScratch, mass: Vector) -> None:
    """Make the extreme point for `scratch.key` nature's move."""
    rows.extreme_point(choice, scratch)
    adopt_row(rows, choice, scratch, mass)


@inline
def adopt_row(rows: Rows, choice: int, scratch: RowScratch, mass: Vector) -> None:
    """Make the distribution in `scratch.mass` nature's move."""
    first = rows.entry_start[choice]
    for item in range(rows.entry_start[choice + 1] - first):
        mass[first + item] = scratch.mass[item]


@inline
def row_error(rows: Rows, choice: int) -> Number:
    """Bound the relative error of any sum of this row's numbers, and of a few more operations."""
    return (
        rows.error + (2 * (rows.entry_start[choice + 1] - rows.entry_start[choice]) + 4) * rows.unit
    )


@inline
def remainder(rows: Rows, choice: int, total: Number) -> tuple[Number, Number]:
    """Return 1 - `total`, a sum of the row's numbers, and a bound on the error of that."""
    rest = 1 - total
    if total == 0 or rows.unit == 0:
        return rest, 0
    return snapped(rows, choice, rest, total * row_error(rows, choice) + rows.unit)


@inline
def snapped(rows: Rows, choice: int, total: Number, doubt: Number) -> tuple[Number, Number]:
    """Sharpen a signed sum of the row's numbers that is known to within `doubt`.

    The exact sum is a multiple of 1/denominator, so where that is coarser than the doubt, the
    rounding is undone.
    """
    if rows.unit > 0 and 0 < doubt * rows.denominator[choice] < 0.25:
        total = math.floor(total * rows.denominator[choice] + 0.5) / rows.denominator[choice]
        doubt = abs(total) * rows.unit
    return total, doubt


@inline
def has_exact_sums(rows: Rows, choice: int) -> bool:
    """Whether `remainder` can always tell if a sum of this row is 1."""
    return bool(rows.unit == 0 or 0 < rows.denominator[choice] * row_error(rows, choice) < 0.1)
