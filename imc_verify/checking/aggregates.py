"""What `filter` makes of the numbers in some states."""

from __future__ import annotations

import math

import numpy as np
from gmpy2 import mpq

from imc_verify.language.expression.nonfinite import is_nan
from imc_verify.model.model import Model
from imc_verify.numeric.arrays import Mask, Vector
from imc_verify.proof.values import StateValues, combine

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
