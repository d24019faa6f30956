"""The numbers behind a verdict, as far as deciding it has made them known."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from imc_verify.checking.aggregates import PRINTS, aggregate, numeric_result, range_of
from imc_verify.language.expression.tree import (
    Expression,
    Filter,
    Operation,
    Quantile,
    Query,
    Type,
)
from imc_verify.logic.parts import is_static, text_of, without_threshold
from imc_verify.numeric.arrays import Mask
from imc_verify.proof.signs import BETWEEN, ONE, ZERO, Signs
from imc_verify.proof.values import StateValues
from imc_verify.results.result import Result, without_vectors

_MOST_SHOWN = 20
"""More would show all of a generated formula, at a vector for each."""
_ORDERS = ("<", "<=", ">", ">=", "=", "!=")


class Compared:
    """Keeps the numbers that a property compares outside its path formulas."""

    def __init__(self, formula: Expression) -> None:
        self._sides: dict[Expression, tuple[str, Filter | None]] = {}
        """Each with its text, and the filter that picks its states."""
        self._known: dict[Expression, tuple[Mask, StateValues]] = {}
        if formula.type is Type.BOOL:
            for side, text, within in _sides_in(formula, None, set()):
                if len(self._sides) < _MOST_SHOWN:
                    self._sides.setdefault(side, (text, within))

    def learn(self, side: Expression, states: Mask, values: StateValues) -> None:
        """Take better numbers for some states."""
        if side in self._known:
            earlier, known = self._known[side]
            blank = StateValues.unknown_in(len(states)).exact
            known = replace(known, exact=blank) if known.exact is None else known
            states, values = states | earlier, known.replaced(states, values)
        if side in self._sides:
            self._known[side] = states, values

    def learn_signs(self, query: Query, states: Mask, signs: Signs) -> None:
        """Take what the graph says."""
        if query in self._sides:
            most = 1.0 if query.is_probability else math.inf
            low = np.select([signs == ONE, signs < ZERO], [1.0, -most], 0.0)
            high = np.select([signs == ONE, signs == BETWEEN], [1.0, most], 0.0)
            self.learn(query, states, StateValues.between(low, high))

    def results(self, initial: Mask, states_of: Callable[[Filter], Mask]) -> tuple[Result, ...]:
        """Return each number in the initial states, or in those of its filter."""
        found = []
        for side, (text, within) in self._sides.items():
            if side not in self._known:
                continue
            states, values = self._known[side]
            if (shown := states & (initial if within is None else states_of(within))).any():
                found.append(replace(_summary(side, values[shown]), text=text))
        return tuple(found)


def _summary(side: Expression, values: StateValues) -> Result:
    if values.exact is not None and None in values.exact.tolist():
        values = replace(values, exact=None)
    ends = []
    for operator in ("min", "max"):
        summary = aggregate(operator, values)
        result = numeric_result(side, summary, summary, None)
        low, high, estimate = (float(it[0]) for it in (summary.low, summary.high, summary.estimate))
        is_rough = low != high and not high - low <= 0.01 * abs(estimate) < math.inf
        ends.append(
            replace(
                without_vectors(result),
                value=None if is_rough else result.value,
                shortfall="the verdict needed no more of this number" if is_rough else None,
            )
        )
    if ends[0].bounds == ends[1].bounds:
        return ends[0]
    whole = range_of(ends[0], ends[1], True)
    return replace(whole, ends=None) if whole.shortfall else whole


def _sides_in(
    node: Expression, within: Filter | None, seen: set[Expression]
) -> Iterator[tuple[Expression, str, Filter | None]]:
    if node in seen:
        return
    seen.add(node)
    if isinstance(node, Query):
        yield node, without_threshold(node), within
    elif isinstance(node, Filter) and node.operand.type is Type.BOOL:
        yield from _sides_in(node.operand, within if node.operator in PRINTS else node, seen)
    elif isinstance(node, Operation) and node.operands[0].type is Type.BOOL:
        for operand in node.operands:
            yield from _sides_in(operand, within, seen)
    elif isinstance(node, Operation) and node.operator in _ORDERS:
        for side, name in zip(node.operands, ("left", "right"), strict=True):
            if not is_static(side):
                text = text_of(side) if isinstance(side, Query | Quantile | Filter) else ""
                yield side, text or f"the {name} side of {node.operator}", within
