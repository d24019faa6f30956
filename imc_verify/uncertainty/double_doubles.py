"""The numbers of rows in double-doubles, for any kind of set."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from imc_verify.numeric.arrays import Indices, Vector, members
from imc_verify.numeric.double_double_arrays import (
    double_double,
    double_doubles,
    from_rationals,
    quotients,
)
from imc_verify.numeric.rounding import DOUBLE_DOUBLE_UNIT, TINY
from imc_verify.uncertainty.rows import ExactRow, Rows

_EXACT_BELOW = 2**53
"""Doubles hold such whole numbers exactly."""


def double_double_fields(
    rows: Rows, stored: tuple[Vector, Vector], exact_row: ExactRow
) -> tuple[tuple[Any, ...], Callable[[Indices], None]]:
    """Return the fields of blank rows, and a function that fills in given choices.

    `stored` has the two numbers of each `ExactEntry` in doubles. The fields are the pattern, those
    two arrays, `denominator`, `error`, `unit` and `tiny`.
    """
    sides = [double_doubles(len(rows.successor), np.float64) for _ in stored]
    denominator = np.zeros(len(rows.denominator))

    def read(choices: Indices) -> None:
        """Fill in these choices.

        Where 1/denominator exceeds the rounding error, the numerators are recovered from the
        doubles. The other rows are read in rationals.
        """
        lengths = rows.entry_start[choices + 1] - rows.entry_start[choices]
        coarseness = rows.denominator[choices] * (rows.error + (lengths + 2) * rows.unit)
        is_known = (coarseness > 0) & (coarseness < 0.25)
        known = choices[is_known]
        denominator[known] = rows.denominator[known]
        entries = members(rows.entry_start, known)
        common = np.repeat(denominator[known], lengths[is_known])
        for side, doubles in zip(sides, stored, strict=True):
            side[entries] = quotients(np.rint(doubles[entries] * common), common)
        for choice in choices[~is_known].tolist():
            read_exactly(choice)

    def read_exactly(choice: int) -> None:
        row, (first, end) = exact_row(choice), rows.entry_start[choice : choice + 2].tolist()
        numbers = [number for state in rows.successor[first:end].tolist() for number in row[state]]
        converted = from_rationals(numbers)
        sides[0][first:end], sides[1][first:end] = converted[::2], converted[1::2]
        common = 1
        for number in numbers:
            common = math.lcm(common, number.denominator) if common < _EXACT_BELOW else common
        denominator[choice] = common if common < _EXACT_BELOW else 0

    pattern = rows.choice_start, rows.entry_start, rows.successor
    errors = map(double_double, (DOUBLE_DOUBLE_UNIT, DOUBLE_DOUBLE_UNIT, TINY))
    return (*pattern, *sides, denominator, *errors), read
