"""What the search needs to know of a formula before it starts."""

from __future__ import annotations

from imc_verify.errors.refusals import Refusal
from imc_verify.language.expression.tree import (
    Constant,
    Expression,
    Filter,
    Label,
    Operation,
    Query,
    RewardPath,
    SteadyState,
    Type,
)
from imc_verify.logic.parts import is_static, parts_of, searched_part, structures_in
from imc_verify.model.weighted import WeightedSum

Sides = frozenset[bool]
"""Which bounds are meant: False for the lower, and True for the upper."""
BOTH: Sides = frozenset((False, True))

_FILTERS_OF_SINGLE_POINTS = ("argmin", "argmax", "print", "printall", "range")


def require_supported(formula: Expression, *, may_stall: bool) -> None:
    """Refuse what would be another thing at each point."""
    if searched := searched_part(formula):
        raise Refusal.PARAMETER_QUERY.error(searched.location)
    if any(isinstance(name, WeightedSum) for name in structures_in(formula)):
        raise Refusal.PARAMETER_QUERY.error(formula.location)
    for node in parts_of(formula):
        if isinstance(node, Filter):
            if node.operator in _FILTERS_OF_SINGLE_POINTS:
                raise Refusal.PARAMETER_FILTER.error(node.location, case=node.operator)
            if node.states and not is_static(node.states):
                raise Refusal.PARAMETER_FILTER.error(node.location, case="a query picks its states")
        if may_stall and isinstance(node, Label) and node.name == "deadlock":
            raise Refusal.PARAMETER_DEADLOCK.error()


def flipped(sides: Sides) -> Sides:
    """Return the bounds that give these for the negated formula."""
    return frozenset(not side for side in sides)


def pull(node: Expression) -> Sides:
    """Return the ends of a formula's range that the natures of its queries aim at.

    A query that is subtracted, divides or has a negative factor pulls the other way.
    """
    if isinstance(node, Query):
        return frozenset([node.directions[-1] == "max"]) if node.directions else BOTH
    if node.type is Type.BOOL:
        return frozenset() if is_static(node) else BOTH
    if isinstance(node, Filter):
        return pull(node.operand)
    if not isinstance(node, Operation):
        return frozenset()
    sides: Sides = frozenset().union(*map(pull, node.operands))
    signs = [isinstance(part, Constant) and part.value < 0 for part in node.operands]
    is_turned = node.operator in ("neg", "inv") or (node.operator == "*" and sum(signs) % 2)
    return flipped(sides) if is_turned else sides


def is_long_run(query: Query) -> bool:
    """Whether a query is an average over a whole path."""
    path = query.path
    return isinstance(path, SteadyState) or (isinstance(path, RewardPath) and path.operator == "S")
