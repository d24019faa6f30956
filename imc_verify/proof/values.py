"""A number for each state, known within proven bounds or exactly, and arithmetic on such."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from gmpy2 import mpq

from imc_verify.errors import InternalError
from imc_verify.model.amounts import Amounts
from imc_verify.numeric.arrays import Indices, Mask, Vector
from imc_verify.numeric.enclosure import require_enclosure
from imc_verify.numeric.error_free import two_sum
from imc_verify.numeric.exact import Rational, nearest, round_down, round_up
from imc_verify.numeric.rounding import TINY, UNDERFLOW, UNIT
from imc_verify.objective.base import Range
from imc_verify.proof.evidence import Rationals, Sides


@dataclass(frozen=True, eq=False)
class StateValues:
    """Bounds and an estimate within them.

    The bounds (-∞, ∞) say nothing, not even that the value is a number: NaN has no others. A state
    that nobody asked about may have them too, and may have NaN for an estimate.
    """

    low: Vector
    high: Vector
    estimate: Vector
    exact: Rationals | None = None

    def __post_init__(self) -> None:
        require_enclosure(self.low, self.high, self.estimate)

    @classmethod
    def between(cls, low: Vector, high: Vector, estimate: Vector | None = None) -> StateValues:
        """Enclose; without an estimate, take the middle, or the finite end."""
        with np.errstate(invalid="ignore", over="ignore"):
            if estimate is None:
                if np.isfinite(middle := low + (high - low) * 0.5).all():
                    return cls(low, high, np.add(middle, 0.0, out=middle))
                middle = np.where(np.isfinite(low), middle, high)
                estimate = np.where(np.isfinite(high), middle, low)
            return cls(low, high, np.fmin(np.fmax(estimate, low), high) + 0.0)

    @classmethod
    def exactly(cls, values: Sequence[Rational] | Rationals, where: Mask) -> StateValues:
        """Place exact values, one for each state in `where`."""
        exact = np.full(len(where), None, object)
        exact[where] = values
        low, high, estimate = (
            np.full(len(where), fill) for fill in (-math.inf, math.inf, math.nan)
        )
        low[where], high[where] = list(map(round_down, values)), list(map(round_up, values))
        estimate[where] = np.clip(list(map(nearest, values)), -_LARGEST, _LARGEST)
        estimate[low == high] = low[low == high]
        undefined = np.isnan(low)
        low[undefined], high[undefined] = -math.inf, math.inf
        return cls(low, high, estimate, exact)

    @classmethod
    def trivial(cls, count: int, bounds: Range) -> StateValues:
        """Give each state the range of its measure."""
        return cls.between(np.full(count, bounds[0]), np.full(count, bounds[1]))

    @classmethod
    def unknown_in(cls, count: int) -> StateValues:
        """Say nothing of any state. Exact values may take their place later."""
        return cls.exactly([], np.zeros(count, np.bool_))

    @classmethod
    def indicator(cls, states: Mask, *, is_exact: bool) -> StateValues:
        """Give 1 to some states, and 0 to the others."""
        values = states.astype(np.float64)
        exact = np.array([mpq(0), mpq(1)], object)[states * 1] if is_exact else None
        return cls(values, values, values, exact)

    @classmethod
    def of_rewards(cls, amounts: Amounts, *, is_exact: bool) -> StateValues:
        """Enclose the reward of each state or choice, which is not negative."""
        values = amounts.values
        if is_exact:
            exact = [amounts.exactly(state) for state in range(len(values))]
            return cls.exactly(exact, np.ones(len(values), np.bool_))
        margin = values * (amounts.error + 2 * UNIT) + TINY * (values > 0)
        return cls(np.maximum(values - margin, 0), values + margin, values)

    @classmethod
    def of_sides(cls, sides: Sides, estimate: Vector | None = None) -> StateValues:
        """Copy proven bounds."""
        return cls.between(sides[0].bound.copy(), sides[1].bound.copy(), estimate)

    @classmethod
    def sharing(cls, sides: Sides, estimate: Vector) -> StateValues:
        """Take proven bounds without a copy. The estimate must stay inside as they tighten."""
        return cls(sides[0].bound, sides[1].bound, estimate)

    @classmethod
    def where_sides_meet(cls, sides: Sides, where: Mask) -> StateValues:
        """Take the exact values of some states, which must be proven from both sides."""
        low, high = (np.array(side.unrounded(), object)[where] for side in sides)
        if (low != high).any():
            raise InternalError.of("an exact value is not proven from both sides")
        return cls.exactly([value if value == math.inf else mpq(value) for value in low], where)

    @classmethod
    def enclosed(cls, below: StateValues, above: StateValues) -> StateValues:
        """Bound a value that lies between two others."""
        return cls.between(below.low, above.high)

    @classmethod
    def joined(cls, parts: Sequence[StateValues]) -> StateValues:
        """Put the states of several parts one after another."""
        low, high, estimate = map(
            np.concatenate, zip(*((p.low, p.high, p.estimate) for p in parts), strict=True)
        )
        exact = [part.exact for part in parts if part.exact is not None]
        return cls(low, high, estimate, np.concatenate(exact) if len(exact) == len(parts) else None)

    def meet(self, other: StateValues) -> StateValues:
        """Return what two sets of bounds on the same value prove together."""
        low, high = np.maximum(self.low, other.low), np.minimum(self.high, other.high)
        require_enclosure(low, high)
        return StateValues.between(low, high)

    def at(self, states: Indices, elsewhere: Range) -> StateValues:
        """Return the values of these states. A negative number gets the range, and no estimate."""
        values, is_missing = self[states], states < 0
        values.low[is_missing], values.high[is_missing] = elsewhere
        values.estimate[is_missing] = math.nan
        if values.exact is not None:
            values.exact[is_missing] = None
        return values

    def complement(self) -> StateValues:
        """Return 1 minus these probabilities."""
        ones = StateValues.indicator(np.ones(len(self.low), np.bool_), is_exact=False)
        return combine("+", [ones, combine("neg", [self])])

    @property
    def unknown(self) -> Mask:
        """Where the bounds leave open whether the value is a number."""
        return np.isneginf(self.low) & np.isposinf(self.high)

    def __getitem__(self, states: Any) -> StateValues:
        exact = None if self.exact is None else self.exact[states]
        return StateValues(self.low[states], self.high[states], self.estimate[states], exact)

    def everywhere(self, count: int) -> StateValues:
        """Give the value of the one state to `count` states."""
        return self[np.zeros(count, np.intp)]

    def replaced(self, where: Mask, other: StateValues) -> StateValues:
        """Take the values of `other` in the states of `where`."""
        exact = None
        if self.exact is not None and other.exact is not None:
            exact = np.where(where, other.exact, self.exact)
        pairs = ((other.low, self.low), (other.high, self.high), (other.estimate, self.estimate))
        low, high, estimate = (np.where(where, new, old) for new, old in pairs)
        return StateValues(low, high, estimate, exact)


_LARGEST = np.finfo(np.float64).max


def compare(relation: str, left: StateValues, right: StateValues) -> tuple[Mask, Mask]:
    """Return where the relation surely holds, and where it surely does not."""
    surely, surely_not = _compare_numbers(relation, left, right)
    are_numbers = ~(left.unknown | right.unknown)
    return surely & are_numbers, surely_not & are_numbers


def _compare_numbers(relation: str, left: StateValues, right: StateValues) -> tuple[Mask, Mask]:
    if relation in (">", ">="):
        return _compare_numbers(relation.replace(">", "<"), right, left)
    if relation == "!=":
        return _compare_numbers("=", left, right)[::-1]
    if relation == "<=":
        return _compare_numbers("<", right, left)[::-1]
    if relation == "<":
        return left.high < right.low, left.low >= right.high
    equal = (left.high <= right.low) & (right.high <= left.low)
    return equal, (left.high < right.low) | (right.high < left.low)


def combine(operator: str, operands: Sequence[StateValues]) -> StateValues:
    """Apply `neg`, `inv`, `+`, `*`, `min` or `max`, rounding outward."""
    result = operands[0]
    with np.errstate(all="ignore"):
        if operator == "neg":
            return StateValues(0.0 - result.high, 0.0 - result.low, 0.0 - result.estimate)
        if operator == "inv":
            return _inverse(result)
        for operand in operands[1:]:
            result = _BINARY[operator](result, operand)
    return result


def _enclose(low: Vector, high: Vector, estimate: Vector) -> StateValues:
    """An undefined end, as of ∞ − ∞, leaves nothing known."""
    unknown = np.isnan(low) | np.isnan(high)
    low, high = np.where(unknown, -math.inf, low), np.where(unknown, math.inf, high)
    return StateValues.between(low + 0.0, high + 0.0, estimate)


def _rounded_sum(left: Vector, right: Vector, toward: float) -> Vector:
    """An exact sum is not widened, so that 1 − 1 stays 0."""
    total, error = two_sum(left, right)
    is_exact = (error == 0) | np.isinf(left) | np.isinf(right)
    return np.where(is_exact, total, np.nextafter(total, toward))


def _add(left: StateValues, right: StateValues) -> StateValues:
    low = _rounded_sum(left.low, right.low, -math.inf)
    high = _rounded_sum(left.high, right.high, math.inf)
    return _enclose(low, high, left.estimate + right.estimate)


def _rounded_product(left: Vector, right: Vector, toward: float) -> Vector:
    product = left * right
    whole = (left % 1 == 0) & (right % 1 == 0) & (abs(product) < 2**53)
    is_exact = whole | np.isin(abs(left), _NEUTRAL) | np.isin(abs(right), _NEUTRAL)
    return np.where(is_exact, product, np.nextafter(product, toward))


def _multiply(left: StateValues, right: StateValues) -> StateValues:
    corners = [(a, b) for a in (left.low, left.high) for b in (right.low, right.high)]
    low = np.min([_rounded_product(a, b, -math.inf) for a, b in corners], axis=0)
    high = np.max([_rounded_product(a, b, math.inf) for a, b in corners], axis=0)
    return _enclose(low, high, left.estimate * right.estimate)


def _inverse(number: StateValues) -> StateValues:
    def rounded(end: Vector, toward: float) -> Vector:
        inverse = np.where(np.isin(abs(end), _NEUTRAL), 1 / end, np.nextafter(1 / end, toward))
        inverse = np.where((number.low > 0) | (number.high < 0), inverse, math.nan)
        return np.where((number.low == 0) & (number.high == 0), math.inf, inverse)

    low, high = rounded(number.high, -math.inf), rounded(number.low, math.inf)
    return _enclose(low, high, 1 / number.estimate)


def _endwise(choose: Any) -> Any:
    return lambda left, right: _enclose(
        np.where(left.unknown | right.unknown, math.nan, choose(left.low, right.low)),
        choose(left.high, right.high),
        choose(left.estimate, right.estimate),
    )


_NEUTRAL = (0.0, 1.0, math.inf)
_BINARY = {"+": _add, "*": _multiply, "min": _endwise(np.minimum), "max": _endwise(np.maximum)}
ARITHMETIC = frozenset({"neg", "inv", *_BINARY})


def looser_than(lower: Vector, upper: Vector, precision: float, among: Mask) -> Mask:
    """Where bounds are further apart than `precision` times the smaller magnitude."""
    loose, lower, upper = among.copy(), lower[among], upper[among]
    with np.errstate(invalid="ignore", over="ignore"):
        width = upper - lower
        close = np.isfinite(width) & (width <= precision * np.minimum(abs(lower), abs(upper)))
    loose[among] = ~close & (lower != upper)
    return loose


def may_improve(lower: Vector, upper: Vector) -> Mask:
    """Where bounds admit a number that doubles can hold precisely."""
    is_huge = (lower >= 1 / UNDERFLOW) | (upper <= -1 / UNDERFLOW)
    possible: Mask = (np.maximum(abs(lower), abs(upper)) >= UNDERFLOW) & ~is_huge
    return possible


def are_apart(lower: Vector, upper: Vector, precision: float, among: Mask) -> Mask:
    """Where bounds miss the precision, and more digits could help."""
    loose = looser_than(lower, upper, precision, among)
    loose[loose] = may_improve(lower[loose], upper[loose])
    return loose


def relative_width(low: Vector, high: Vector) -> float:
    """Return some w with low ≥ (1 − w)·high."""
    differ = low != high
    with np.errstate(invalid="ignore"):
        width = ((high[differ] - low[differ]) / high[differ]).max(initial=0) * (1 + 4 * UNIT)
    return float(width) if width < 1 else 1.0
