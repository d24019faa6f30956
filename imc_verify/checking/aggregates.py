"""Sum up the numbers of some states: for a `filter`, or as a result with one value or two ends."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
from gmpy2 import mpq

from imc_verify.language.expression.nonfinite import is_nan
from imc_verify.language.expression.tree import (
    Constant,
    Expression,
    Filter,
    Operation,
    Quantile,
    Query,
    Type,
)
from imc_verify.model.model import Model
from imc_verify.numeric.arrays import Mask, Vector
from imc_verify.numeric.enclosure import require_enclosure
from imc_verify.numeric.exact import Rational
from imc_verify.proof.values import StateValues, combine
from imc_verify.results.result import Result

PRINTS = ("print", "printall")
_ONE = np.ones(1, np.bool_)


def aggregate(operator: str, numbers: StateValues) -> StateValues:
    """Return the `min`, `max`, `sum` or `avg`, as the number of a single state."""
    count = len(numbers.low)
    if numbers.exact is not None:
        values = numbers.exact.tolist()
        if any(map(is_nan, values)):
            return StateValues.exactly([math.nan], _ONE)
        if operator in ("min", "max"):
            return StateValues.exactly([min(values) if operator == "min" else max(values)], _ONE)
        total = sum(values) / mpq(count if operator == "avg" else 1)
        return StateValues.exactly(
            [total if isinstance(total, type(mpq())) else float(total)], _ONE
        )
    if numbers.unknown.any():
        return StateValues.between(np.array([-math.inf]), np.array([math.inf]))
    if operator in ("min", "max"):
        choose = np.min if operator == "min" else np.max
        low, high, estimate = (
            choose(part, keepdims=True) for part in (numbers.low, numbers.high, numbers.estimate)
        )
        return StateValues(low, high, estimate)
    total = StateValues.between(_sum(numbers.low, -math.inf), _sum(numbers.high, math.inf))
    if operator == "sum":
        return total
    share = combine("inv", [StateValues.exactly([mpq(count)], _ONE)])
    mean = combine("*", [total, share])
    low, high = np.maximum(mean.low, numbers.low.min()), np.minimum(mean.high, numbers.high.max())
    return StateValues.between(low, high, mean.estimate)


def _sum(values: Vector, toward: float) -> Vector:
    """`fsum` rounds correctly, so a second sum tells on which side the exact one lies."""
    terms = values.tolist()
    try:
        total = math.fsum(terms)
        if math.isfinite(total) and math.fsum([*terms, -total]) * toward > 0:
            total = math.nextafter(total, toward)
    except (OverflowError, ValueError):
        total = toward
    return np.array([total])


def first_state(model: Model, states: Mask) -> int:
    """Return the first state in PRISM's order: by variable values, or by number in a file."""
    candidates = np.flatnonzero(states)
    for field in model.valuations.fields if model.program else ():
        values = model.valuations.column(field)[candidates]
        candidates = candidates[values == values.min()]
    return int(candidates[0])


def range_of(least: Result, greatest: Result, vectors_differ: bool) -> Result:
    """Return the result whose ends these are."""
    assert least.bounds is not None and greatest.bounds is not None
    require_enclosure(least.bounds[0], greatest.bounds[1])
    return replace(
        Result("", None, None, None, None) if vectors_differ else greatest,
        value=None,
        exact=None,
        point=None,
        bounds=(least.bounds[0], greatest.bounds[1]),
        ends=(least, greatest),
        shortfall=least.shortfall or greatest.shortfall,
        iterations=max(least.iterations, greatest.iterations),
        notes=tuple(dict.fromkeys(least.notes + greatest.notes)),
    )


def is_global(node: Expression) -> bool:
    """Whether the value is the same in every state by construction."""
    if isinstance(node, Filter) and node.operator in PRINTS:
        return is_global(node.operand)
    if isinstance(node, Filter):
        return node.operator not in ("argmin", "argmax")
    if isinstance(node, Operation):
        return all(map(is_global, node.operands))
    return isinstance(node, Constant)


def undirected_in(node: Expression) -> Query | None:
    """Return a `P=?` or `R=?`, perhaps from inside filters, which all keep the order of values."""
    while isinstance(node, Filter):
        node = node.operand
    return node if isinstance(node, Query) and not node.directions and not node.relation else None


def numeric_result(
    node: Expression, numbers: StateValues, summary: StateValues, shortfall: str | None
) -> Result:
    """Return the result for the numbers of all states, and the one that stands for them."""
    value, low, high = (float(part[0]) for part in (summary.estimate, summary.low, summary.high))
    exact = None if summary.exact is None else _fraction(summary.exact[0])
    is_whole = node.type is Type.INT and (low == high or exact is not None)
    is_whole |= isinstance(node, Quantile) and low == high and low.is_integer()
    return Result(
        text="",
        name=None,
        value=int(value if exact is None else exact) if is_whole else value,
        bounds=(low, high),
        values=numbers.estimate,
        lower_bounds=numbers.low,
        upper_bounds=numbers.high,
        exact=exact,
        exact_values=None if numbers.exact is None else tuple(map(_fraction, numbers.exact)),
        shortfall=shortfall,
    )


def _fraction(value: Rational) -> Fraction | None:
    if value is None or isinstance(value, float):
        return None
    return Fraction(int(value.numerator), int(value.denominator))
