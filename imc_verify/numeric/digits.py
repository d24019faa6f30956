"""Numbers as text, with no digit that is not proven."""

from __future__ import annotations

import math
from decimal import MAX_EMAX, MIN_EMIN, ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction

from gmpy2 import mpfr, mpq

_FEWEST_DIGITS = 7


def digits_for(precision: float) -> int:
    """Return how many significant digits are worth showing at a relative precision."""
    return max(_FEWEST_DIGITS, math.ceil(-math.log10(precision) - 1e-9) + 1)


def digits_up_to(high: float, digits: int) -> int:
    """Return `digits`, or as many more as a value just below 1 needs so as not to print as 1."""
    if 0.9 < high < 1:
        return max(digits, min(16, 2 - math.ceil(math.log10(1 - high))))
    return digits


def proven(low: float, high: float, most: int) -> str:
    """Return the most digits to which every number within the bounds rounds.

    Where they share not even one, return the bounds themselves.
    """
    if low == high and (short := in_full(low)):
        return short
    for digits in range(digits_up_to(high, most), 0, -1):
        text = f"{low:#.{digits}g}"
        if text == f"{high:#.{digits}g}":
            return text.replace(".e", "e").rstrip(".")
    return enclosure(low, high, 3)


def enclosure(low: float, high: float, digits: int) -> str:
    """Return `[low, high]`, rounded outward."""
    ends = (
        _layout(Context(prec=digits, rounding=rounding).plus(Decimal(end)), digits)
        for end, rounding in ((low, ROUND_FLOOR), (high, ROUND_CEILING))
    )
    return f"[{', '.join(ends)}]"


def upper_text(value: float, digits: int) -> str:
    """Return a number rounded upward."""
    return _layout(Context(prec=digits, rounding=ROUND_CEILING).plus(Decimal(value)), digits)


def fraction(value: Fraction) -> str:
    """Return `3/5`. Python itself refuses integers of over 4,300 digits."""
    return str(mpq(value))


def rounded(value: Fraction, digits: int) -> str:
    """Round a rational, which may be far outside the range of doubles."""
    context = Context(prec=digits, Emin=MIN_EMIN, Emax=MAX_EMAX)
    return _layout(context.normalize(Decimal(str(mpfr(mpq(value), 256)))), digits)


def in_full(value: float) -> str | None:
    """Return a number that is known exactly, if few digits hold all of it."""
    if math.isinf(value):
        return str(value)
    if value % 1 == 0 and abs(value) < 1e16:
        return str(int(value))
    text = f"{value:.{_FEWEST_DIGITS}g}"
    return text if Decimal(text) == value else None


def _layout(value: Decimal, digits: int) -> str:
    """Write a decimal in the style of `%g`."""
    if value.is_infinite():
        return str(float(value))
    if -4 <= value.adjusted() < digits:
        return f"{value:f}"
    mantissa, _, exponent = f"{value:e}".partition("e")
    return f"{mantissa}e{int(exponent):+03}"
