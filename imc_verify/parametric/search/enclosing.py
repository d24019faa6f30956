"""A state formula over boxes: bounds on its numbers, and where it surely or possibly holds."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from gmpy2 import mpq

from imc_verify.checking.aggregates import undirected_in
from imc_verify.checking.formulas import Formulas
from imc_verify.checking.functions import apply_at_corners
from imc_verify.language.expression.tree import (
    Constant,
    Expression,
    Filter,
    LtlPath,
    Operation,
    Quantified,
    Query,
    RewardPath,
    Type,
)
from imc_verify.logic.parts import is_static, operands_of, structures_of
from imc_verify.numeric.arrays import Longs, Mask
from imc_verify.numeric.exact import nearest
from imc_verify.numeric.forms import Form
from imc_verify.numeric.spans import Span
from imc_verify.parametric.family.boxes import Boxes
from imc_verify.parametric.family.narrowing import narrowed
from imc_verify.parametric.family.terms import FORM_OPERATORS
from imc_verify.parametric.search.operators import Bounded, Operators, Relation
from imc_verify.parametric.search.shapes import BOTH, Sides, flipped
from imc_verify.parametric.search.stage import Asked, Setup
from imc_verify.proof.values import StateValues

_MIRRORED: dict[str, Relation] = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_RISING = ("+", "min", "max")
_CLOSE = 8
"""A bound within so many times the accuracy of a threshold may be equal to it."""


class Truth(NamedTuple):
    """By box and state. A formula holds where `margin` is positive, and fails where negative."""

    surely: Mask
    possibly: Mask
    margin: Form

    def __invert__(self) -> Truth:
        return Truth(~self.possibly, ~self.surely, -self.margin)

    def __and__(self, other: Truth) -> Truth:
        margin = self.margin.minimum(other.margin)
        return Truth(self.surely & other.surely, self.possibly & other.possibly, margin)

    def __or__(self, other: Truth) -> Truth:
        return ~(~self & ~other)


class _Answered(NamedTuple):
    operators: Operators
    asked: Asked
    bounded: Bounded


class Formula(NamedTuple):
    """A property's formula, and what evaluates its parts."""

    node: Expression
    setup: Setup
    plain: Formulas
    """For the parts without an operator, and for the directions of the others."""
    side: bool | None = None
    """Nature's direction for a `P=?` that has none."""


@dataclass(eq=False)
class Enclosing:
    """Results have a row for each box, and a column for each of the states that are asked for.

    A bound that is not among the `sides` may say nothing.
    """

    formula: Formula
    boxes: Boxes
    accuracy: float
    with_planes: bool = False

    def __post_init__(self) -> None:
        self._operators = Operators(self.formula.setup, self.boxes, self.accuracy)
        self._everywhere = np.arange(len(self.formula.setup.start))
        self._is_static, self._operand = cache(is_static), cache(self._operand_truth)
        self._known: dict[object, _Answered] = {}
        self._blur = 0.0

    def blurred(self, share: float) -> Enclosing:
        """Return the same work with each query widened by a share of its size, which shows how the
        formula magnifies their errors."""
        blurred = copy(self)
        blurred._blur = share
        return blurred

    def number(self, node: Expression, states: Longs, sides: Sides) -> Form:
        """Enclose a numeric formula."""
        if self._is_static(node):
            values = self.formula.plain.numbers(node, self._mask(states), self.accuracy)[states]
            return self._flat(Span(values.low, values.high))
        if isinstance(node, Query):
            return self._query(node, states, sides)
        if isinstance(node, Filter):
            return self._filtered(node, sides)[:, 0 * states]
        assert isinstance(node, Operation)
        operator, operands = node.operator, node.operands
        if operator == "?":
            return self._cases(operands, states, sides)
        if operator == "neg":
            return -self.number(operands[0], states, flipped(sides))
        wanted = sides if operator in _RISING else self._sides_of_factor(node, states, sides)
        forms = [self.number(operand, states, wanted) for operand in operands]
        if operator not in FORM_OPERATORS:
            return self._rounded(node, forms)
        function = FORM_OPERATORS[operator]
        return reduce(function, forms) if len(forms) > 1 else function(*forms)

    def truth(self, node: Expression, states: Longs, sides: Sides) -> Truth:
        """Enclose a Boolean formula. The lower side is `surely`."""
        if self._is_static(node):
            holds = self.formula.plain.condition(node, self._mask(states))[states]
            return self._without_margin(holds, holds)
        if isinstance(node, Query):
            assert node.relation and node.threshold
            return self._compared(node.relation, node, node.threshold, states, sides)
        if isinstance(node, Quantified):
            return self._quantified(node, states)
        if isinstance(node, Filter):
            inner = self.truth(node.operand, self._states_of(node), sides)
            inner = ~inner if node.operator == "exists" else inner
            margin = _reduced(inner.margin, Form.minimum)[:, 0 * states]
            every = (
                np.repeat(part.all(axis=1, keepdims=True), len(states), 1) for part in inner[:2]
            )
            found = Truth(next(every), next(every), margin)
            return ~found if node.operator == "exists" else found
        assert isinstance(node, Operation)
        if node.operands[0].type is not Type.BOOL:
            return self._compared(node.operator, node.operands[0], node.operands[1], states, sides)
        return self._connected(node, states, sides)

    def _connected(self, node: Operation, states: Longs, sides: Sides) -> Truth:
        operator, operands = node.operator, node.operands
        if operator in ("!", "=>"):
            denied = ~self.truth(operands[0], states, flipped(sides))
            return denied if operator == "!" else denied | self.truth(operands[1], states, sides)
        parts = [self.truth(each, states, sides if operator in "&|" else BOTH) for each in operands]
        if operator in "&|":
            return reduce(Truth.__and__ if operator == "&" else Truth.__or__, parts)
        if operator != "?":
            parts = [*parts, ~parts[1]] if operator == "=" else [parts[0], ~parts[1], parts[1]]
        found = parts[-1]
        for test, value in zip(parts[-3::-2], parts[-2::-2], strict=False):
            found = (test & value) | (~test & found)
        return found

    def _compared(
        self, relation: str, left: Expression, right: Expression, states: Longs, sides: Sides
    ) -> Truth:
        if relation in ("=", "!="):
            ways = (self._compared(way, left, right, states, BOTH) for way in ("<=", ">="))
            equal = reduce(Truth.__and__, ways)
            return equal if relation == "=" else ~equal
        if relation in ("<", "<="):
            return self._compared(_MIRRORED[relation], right, left, states, sides)
        greater, lesser = (
            self.number(left, states, sides),
            self.number(right, states, flipped(sides)),
        )
        margin, (a, b) = greater - lesser, (greater.span, lesser.span)
        # Infinite values may be equal, although they have no difference.
        if relation == ">":
            surely, surely_not = margin.span.low > 0, (margin.span.high <= 0) | (a.high <= b.low)
        else:
            surely, surely_not = (margin.span.low >= 0) | (a.low >= b.high), margin.span.high < 0
        found = Truth(surely, ~surely_not, margin)
        if self._blur:
            return found
        if isinstance(left, Query) and isinstance(right, Constant):
            return self._with_ties(found, left, relation, right, states, sides)
        if isinstance(right, Query) and isinstance(left, Constant):
            denied = ">" if relation == ">=" else ">="
            return ~self._with_ties(~found, right, denied, left, states, flipped(sides))
        return found

    def _with_ties(
        self,
        found: Truth,
        query: Query,
        relation: str,
        number: Constant,
        states: Longs,
        sides: Sides,
    ) -> Truth:
        """Decide `query` > or ≥ `number` by the graph or exactly, where a bound is that number."""
        verdicts, threshold = [found.surely, found.possibly], nearest(mpq(number.value))
        for side in BOTH if self.boxes.are_points else sides:
            (operators, asked, (form, _)), is_void = self._answered(query, states, side)
            distance = abs((form.span.high if side else form.span.low) - threshold)
            is_close = distance <= _CLOSE * self.accuracy * abs(threshold)
            among = is_close & ~is_void & (verdicts[0] != verdicts[1])
            way: Relation = ">" if relation == ">" else ">="
            if among.any() and (holds := operators.decided(asked, way, number, among)) is not None:
                verdicts[side] = np.where(among, holds, verdicts[side])
        return Truth(verdicts[0], verdicts[1], found.margin)

    def _query(self, query: Query, states: Longs, sides: Sides) -> Form:
        forms = []
        for side in BOTH if self.boxes.are_points else sides:
            (_, _, (form, subtracted)), is_void = self._answered(query, states, side)
            if self.boxes.are_points:
                size = np.maximum(abs(form.span.middle), subtracted)
                form = form.like(form.span.widened(self._blur * size).side(is_upper=side))
            forms.append(form.unless(is_void))
        found = reduce(Form.meet, forms)
        if query.is_probability and not self._blur:
            return Form(found.span & Span.of(0.0, 1.0), found.rest, found.slopes)
        return found

    def _answered(self, query: Query, states: Longs, is_upper: bool) -> tuple[_Answered, Mask]:
        """Return what bounds a query from one side, and where its operands leave that void."""
        side = self.formula.side if query is undirected_in(self.formula.node) else None
        scheduler, nature = own = self.formula.plain.directions(query, side)
        directions = own if self.boxes.are_points else (scheduler, is_upper)
        operands, is_void = self._operands(query, is_upper)
        key = query, directions, *(part.tobytes() for part in (states, *operands.values()))
        if key not in self._known:
            states = self.formula.setup.start[states]
            operators, family = self._operators, self.formula.setup.family
            has_ends = any(family.graph.rewards[name].upper for name in structures_of(query))
            if directions[1] != nature and (has_ends or family.is_loose.any()):
                operators = self._against_nature(Asked(query, own, operands, states))
            asked = Asked(query, directions, operands, states)
            bounded = operators.bounds(asked, with_planes=self.with_planes)
            self._known[key] = _Answered(operators, asked, bounded)
        return self._known[key], is_void

    def _against_nature(self, asked: Asked) -> Operators:
        """Hold nature to its reply at the centre of the first box."""
        setup, centre = self.formula.setup, self.boxes.ranges.points(self.boxes[:1].centres())
        operands = {node: holds[:1] for node, holds in asked.operands.items()}
        everywhere = asked._replace(operands=operands, states=np.arange(len(setup.origin)))
        values = Operators(setup, centre, self.accuracy).estimates(everywhere)
        family = narrowed(setup.family, values, maximises=asked.directions[1])
        return Operators(setup._replace(family=family), self.boxes, self.accuracy)

    def _operands(
        self, node: Query | Quantified, is_upper: bool
    ) -> tuple[dict[Expression, Mask], Mask]:
        """Return the sets that favour one side, and the boxes in which that is not known."""
        path, is_void = node.path, np.zeros((len(self.boxes), 1), np.bool_)
        is_monotone = not isinstance(path, LtlPath | RewardPath)
        if isinstance(path, RewardPath) and path.target and not self._is_static(path.target):
            # A path earns less until a larger target.
            is_monotone, is_upper = not self._operators.is_signed(path.structure), not is_upper
        operands = {}
        for operand in filter(None, operands_of(path)):
            found = self._operand(operand, frozenset([is_upper]) if is_monotone else BOTH)
            operands[operand] = found[is_upper][:, self.formula.setup.origin]
            if not is_monotone:
                is_void = is_void | (found[0] != found[1]).any(axis=1, keepdims=True)
        return operands, is_void

    def _operand_truth(self, node: Expression, sides: Sides) -> tuple[Mask, Mask]:
        """Return where an operand surely holds, and where possibly. That needs no planes."""
        shape = len(self.boxes), len(self._everywhere)
        inner = Enclosing(self.formula, self.boxes, self.accuracy)
        inner._operators = self._operators
        if not self._is_static(node):
            return inner.truth(node, self._everywhere, sides)[:2]
        holds = np.broadcast_to(self.formula.plain.condition(node), shape)
        return holds, holds

    def _quantified(self, node: Quantified, states: Longs) -> Truth:
        operands, is_void = self._operands(node, True)
        surely, possibly = self._operators.has_path(
            Asked(node, (True, True), operands, self.formula.setup.start[states])
        )
        found = self._without_margin(surely & ~is_void, possibly | is_void)
        return found if node.exists else ~found

    def _filtered(self, node: Filter, sides: Sides) -> Form:
        """Return one column."""
        states = self._states_of(node)
        if node.operator == "count":
            counts = (
                part.sum(axis=1, keepdims=True)
                for part in self.truth(node.operand, states, sides)[:2]
            )
            return self._flat(Span.of(*(1.0 * count for count in counts)))
        function = FORM_OPERATORS[node.operator if node.operator in ("min", "max") else "+"]
        found = _reduced(self.number(node.operand, states, sides), function)
        if node.operator != "avg":
            return found
        return found * found.like(Span.of(np.full((1, 1), float(len(states)))).inverse())

    def _cases(self, operands: tuple[Expression, ...], states: Longs, sides: Sides) -> Form:
        found = self.number(operands[-1], states, sides)
        for test, value in zip(operands[-3::-2], operands[-2::-2], strict=False):
            holds, taken = self.truth(test, states, BOTH), self.number(value, states, sides)
            either = found.like(found.span | taken.span).where(holds.possibly, found)
            found = taken.where(holds.surely, either)
        return found

    def _sides_of_factor(self, node: Operation, states: Longs, sides: Sides) -> Sides:
        """A product needs only one side of its only query, if the rest has one sign."""
        fixed = [operand for operand in node.operands if self._is_static(operand)]
        if node.operator != "*" or len(fixed) + 1 < len(node.operands):
            return BOTH
        rest = reduce(Span.__mul__, (self.number(each, states, BOTH).span for each in fixed))
        return (
            sides if (rest.low >= 0).all() else flipped(sides) if (rest.high <= 0).all() else BOTH
        )

    def _rounded(self, node: Operation, forms: list[Form]) -> Form:
        operands = [StateValues.between(f.span.low.ravel(), f.span.high.ravel()) for f in forms]
        found = apply_at_corners(node, operands, np.ones(len(operands[0].low), np.bool_))
        shape = forms[0].span.low.shape
        return self._flat(Span(found.low.reshape(shape), found.high.reshape(shape)))

    def _states_of(self, node: Filter) -> Longs:
        return np.flatnonzero(self.formula.plain.filter_states(node))

    def _mask(self, states: Longs) -> Mask:
        mask = np.zeros(len(self._everywhere), np.bool_)
        mask[states] = True
        return mask

    def _flat(self, span: Span) -> Form:
        shape = len(self.boxes), span.low.shape[-1]
        ends = (np.broadcast_to(end, shape) for end in (span.low, span.high))
        return Form.flat(Span(*ends), len(self.boxes.axes))

    def _without_margin(self, surely: Mask, possibly: Mask) -> Truth:
        margin = self._flat(Span(*(np.where(each, np.inf, -np.inf) for each in (surely, possibly))))
        return Truth(margin.span.low > 0, margin.span.high > 0, margin)


def _reduced(form: Form, function: Callable[[Form, Form], Form]) -> Form:
    """Combine all columns into one, two at a time."""
    while (count := form.span.low.shape[1]) > 1:
        half = count // 2
        merged = function(form[:, :half], form[:, half : 2 * half]).copy()
        if count % 2:
            merged[:, :1] = function(merged[:, :1], form[:, -1:])
        form = merged
    return form
