"""Arrays of double-doubles, for kernels to compute in. Python only converts them."""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from imc_verify.jit import DOUBLE_DOUBLE
from imc_verify.numeric.arrays import Number, Vector
from imc_verify.numeric.error_free import two_product, two_sum
from imc_verify.numeric.exact import Rational, nearest

DoubleDoubles: TypeAlias = NDArray[Any]
"""Stands wherever a kernel takes a Vector."""


def double_doubles(length: int, dtype: type[np.generic]) -> Any:
    """Allocate as for doubles, with double-doubles in their place."""
    return np.zeros(length, DOUBLE_DOUBLE if dtype is np.float64 else dtype)


def widened(values: Vector) -> DoubleDoubles:
    """Return the same numbers as double-doubles."""
    return _joined(values, np.zeros(len(values)))


def sums_of(first: Vector, second: Vector) -> DoubleDoubles:
    """Add finite doubles exactly."""
    return _joined(*two_sum(first, second))


def double_double(value: float) -> Number:
    """Return one double as a double-double."""
    return widened(np.array([value]))[0]


def quotients(numerators: Vector, denominators: Vector) -> DoubleDoubles:
    """Divide whole numbers below 2⁵³, with a relative error below 2⁻¹⁰⁴."""
    head = numerators / denominators
    product, lost = two_product(head, denominators)
    return _joined(*two_sum(head, ((numerators - product) - lost) / denominators))


def from_rationals(values: list[Rational]) -> DoubleDoubles:
    """Round finite numbers, to 0 or 1 only if they are that.

    The relative error is below 2⁻¹⁰⁵, unless the tail underflows.
    """
    heads = [nearest(value) for value in values]
    tails = [nearest(value - mpq(head)) for value, head in zip(values, heads, strict=True)]
    # A number too small for a double has a head of 2⁻¹⁰⁷⁴, which its tail must not cancel.
    head, tail = np.array(heads), np.array(tails)
    return _joined(*two_sum(head, np.where(head + tail == 0, 0, tail)))


def to_rational(value: Number) -> Rational:
    """Return the number that a double-double is. Infinity stays as it is."""
    head, tail = value.item()
    return head if head == math.inf else mpq(head) + mpq(tail)


def rounded(values: DoubleDoubles, *, up: bool) -> Vector:
    """Return the nearest doubles that are no less than the numbers, or no greater."""
    head, direction = values["head"], 1 if up else -1
    return np.where(values["tail"] * direction > 0, np.nextafter(head, direction * math.inf), head)


def _joined(head: Vector, tail: Vector) -> DoubleDoubles:
    result = np.empty(len(head), DOUBLE_DOUBLE)
    result["head"], result["tail"] = head, tail
    return result
