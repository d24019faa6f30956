"""From a property to the `query` of a certificate."""

from __future__ import annotations

from decimal import Context, Inexact
from typing import Any

import numpy as np
from gmpy2 import mpq

from imc_verify.certificates.standalone import OPERATORS, formula_text, steps_text
from imc_verify.checking.formulas import Formulas
from imc_verify.checking.posing import Posing
from imc_verify.errors import UnsupportedError
from imc_verify.errors.refusals import Refusal
from imc_verify.language.expression.tree import (
    Conditional,
    Constant,
    Expression,
    Filter,
    Label,
    LtlPath,
    Operation,
    Path,
    Query,
    RewardPath,
    SteadyState,
    Temporal,
    Variable,
)
from imc_verify.logic.parts import operands_of, structures_of
from imc_verify.model.model import Model
from imc_verify.model.weighted import WeightedSum
from imc_verify.numeric.exact import Rational
from imc_verify.objective.measures import Acceptance, Earning
from imc_verify.objective.question import Question
from imc_verify.reduce.continuous.time import in_discrete_time
from imc_verify.reduce.rewards.missed_target import miss_of
from imc_verify.solve.budget import Budget

_LARGEST_CONDITION = 1_000_000
"""Operators in a condition. It is written out in full, where the tree shares its formulas."""
_DECIMAL_DIGITS = 40
"""A number that needs more digits is written as a fraction."""


def certifiable(node: Expression, model: Model) -> Query:
    """Return a property as a query that can have a certificate, or refuse it by name."""
    if type(node) is not Query:
        is_filter = isinstance(node, Filter)
        refusal = Refusal.CERTIFICATE_FILTER if is_filter else Refusal.CERTIFICATE_EXPRESSION
        raise refusal.error(node.location)
    if isinstance(node.path, Conditional):
        raise Refusal.CERTIFICATE_CONDITION.error(node.location)
    if model.kind == "ctmc" and _is_bounded(node):
        raise Refusal.CERTIFICATE_TIME.error(node.location)
    for operand in filter(None, operands_of(node.path)):
        if isinstance(operand, Operation) and operand.size > _LARGEST_CONDITION:
            cause = f"a condition in a certificate may have up to {_LARGEST_CONDITION:,} operators"
            raise UnsupportedError(cause, operand.location)
        _tree(operand, set())
    return node


def _is_bounded(query: Query) -> bool:
    if isinstance(path := query.path, Path):
        return bool(path.first) or path.last is not None
    return isinstance(path, RewardPath) and path.steps is not None


def sides_of(query: Query, formulas: Formulas) -> tuple[bool | None, ...]:
    """Return nature's direction for each end of a range, or None for the only value."""
    is_range = not query.directions and query.relation is None and formulas.is_uncertain(query)
    return (False, True) if is_range else (None,)


def described(
    query: Query, side: bool | None, posing: Posing, formulas: Formulas, budget: Budget
) -> dict[str, Any]:
    """Return a certifiable query as the checker reads it."""
    directions, path = formulas.directions(query, side), query.path
    scheduler, nature = ("max" if up else "min" for up in directions)
    # In a chain, the rows of a state are the vertices of nature's set.
    parts: dict[str, Any] = {
        "scheduler": scheduler if posing.model.kind == "mdp" else nature,
        "nature": nature,
    }
    if query.threshold is not None:
        parts |= {"relation": query.relation, "threshold": number_text(query.threshold.value)}
    assert not isinstance(path, Conditional)
    for name in sorted(structures_of(query)):
        if isinstance(name, WeightedSum):
            terms = [[number_text(weight), part] for part, weight in name.terms.items()]
            parts.setdefault("sums", {})[str(name)] = terms
    if isinstance(path, SteadyState):
        return {"operator": "share", **parts, "right": _condition(path.operand, formulas)}
    if isinstance(path, Path):
        return {"operator": path.operator, **parts, **_path(path, formulas)}
    if path.structure is not None:
        parts["rewards"] = path.structure
    question = posing.question(query, formulas.operand, directions, budget)
    if isinstance(path, LtlPath):
        assert isinstance(question.measure, Acceptance)
        return {"operator": "automaton", **parts, **_automaton(path, question.measure, formulas)}
    if path.target is not None:
        parts["right"] = _condition(path.target, formulas)
        parts |= _miss(query, posing, in_discrete_time(question, posing.solver))
    elif path.operator != "S":
        parts["steps"] = path.steps
    if path.discount is not None:
        parts["discountrate" if posing.model.kind == "ctmc" else "discount"] = number_text(
            path.discount
        )
    return {"operator": path.operator, **parts}


def _path(path: Path, formulas: Formulas) -> dict[str, Any]:
    parts: dict[str, Any] = {}
    if path.operator != "X":
        left = True if path.left is None else _condition(path.left, formulas)
        parts = {"first": int(path.first), "last": path.last, "left": left}
    if limits := path.reward_bounds:
        parts["limits"] = [[it.structure, it.relation, number_text(it.value)] for it in limits]
    return parts | {"right": _condition(path.right, formulas)}


def _miss(query: Query, posing: Posing, question: Question) -> dict[str, str]:
    """With negative rewards, say what a missed target is worth. One claim has one such rule."""
    earning = question.measure
    assert isinstance(earning, Earning)
    if not earning.is_signed:
        return {}
    assert earning.target is not None
    initial = posing.model.initial_states
    may_miss = initial[~earning.target[initial]]
    signs = set(miss_of(posing.solver, question.model, earning)[may_miss].tolist())
    if 0 in signs or len(signs) > 1:
        raise Refusal.CERTIFICATE_MISSED_TARGET.error(query.location)
    return {"miss": "-inf" if signs == {-1} else "inf"}


def _automaton(path: LtlPath, measure: Acceptance, formulas: Formulas) -> dict[str, Any]:
    letter, first, moves = measure.reading
    examples = np.unique(letter, return_index=True)[1]
    conditions = ((_condition(atom, formulas), atom) for atom in path.atoms)
    atoms = {repr(own): (own, atom) for own, atom in conditions if not isinstance(own, bool)}
    truths = [formulas.operand(atom)[examples].tolist() for _, atom in atoms.values()]
    parts = {
        "atoms": [condition for condition, _ in atoms.values()],
        "letters": ["".join("01"[truth[at]] for truth in truths) for at in range(len(first))],
        "start": first.tolist(),
        "moves": moves.reshape(-1, len(first)).tolist(),
        "priorities": measure.priority.tolist(),
    }
    formula = path.formula
    is_written = (
        isinstance(formula, Expression) and getattr(formula, "size", 0) <= _LARGEST_CONDITION
    )
    return parts | ({"formula": formula_text(_tree(formula, None))} if is_written else {})


def number_text(value: Rational) -> str:
    """Write a number exactly: as a short decimal, as a fraction, or as `inf` or `-inf`."""
    if abs(value) == float("inf"):
        return "inf" if value > 0 else "-inf"
    above, below = map(int, value.as_integer_ratio())
    if below > 1 and below.bit_length() + above.bit_length() < 8 * _DECIMAL_DIGITS:
        context = Context(prec=_DECIMAL_DIGITS)
        decimal = context.divide(above, below)
        if not context.flags[Inexact]:
            return f"{decimal:f}"
    return str(mpq(above, below))


def _condition(node: Expression, formulas: Formulas) -> Any:
    used: set[str] = set()
    tree = _tree(node, used)
    if used <= OPERATORS.keys():
        return tree
    listed = np.flatnonzero(formulas.condition(node)).tolist()
    return {"listed": listed, "formula": tree}


def _tree(node: Any, used: set[str] | None) -> Any:
    """Return a formula as JSON, and note its operators. Without `used`, it may be in LTL."""
    if isinstance(node, Constant):
        return node.value if isinstance(node.value, bool) else number_text(node.value)
    if isinstance(node, Label | Variable):
        return ["label" if isinstance(node, Label) else "variable", node.name]
    if isinstance(node, Temporal) and used is None:
        path = node.path
        operands = [_tree(part, None) for part in (path.left, path.right) if part is not None]
        # Spaces keep the name from being written as that of a function.
        return [
            "X" if path.left is None else f"{path.operator}{steps_text(path.first, path.last)} ",
            *operands,
        ]
    if not isinstance(node, Operation):
        is_filter = isinstance(node, Filter)
        refusal = Refusal.CERTIFICATE_FILTER if is_filter else Refusal.CERTIFICATE_NESTED
        raise refusal.error(node.location)
    operator = "floor" if node.operator == "whole" else node.operator  # Which is never written.
    if used is not None:
        used.add(operator)
    return [operator, *[_tree(operand, used) for operand in node.operands]]
