"""The parts of a resolved property."""

from __future__ import annotations

import re
from collections.abc import Iterator

from imc_verify.language.expression.tree import (
    AnyPath,
    Conditional,
    Expression,
    Filter,
    LtlPath,
    Operation,
    Path,
    Quantified,
    Quantile,
    Query,
    SteadyState,
    TradeOff,
)

_THRESHOLD = re.compile(r"^((?:LRA|[PRS])(?:\{[^}]*\})?)\s*((?:min|max|\s)*)[<>]=?[^\[]*")
_BRACKET = re.compile(r'"[^"\n]*"|//[^\n]*|[][()]')


def operands_of(path: AnyPath) -> tuple[Expression | None, ...]:
    """Return the state formulas of a path formula."""
    if isinstance(path, SteadyState):
        return (path.operand,)
    if isinstance(path, LtlPath | Conditional):
        return path.atoms
    return (path.left, path.right) if isinstance(path, Path) else (path.target,)


def parts_of(node: Expression) -> Iterator[Expression]:
    """Yield each distinct state formula in a formula, itself included."""
    seen, waiting = {node}, [node]
    while waiting:
        yield (node := waiting.pop())
        inner: tuple[Expression | None, ...] = node.operands if isinstance(node, Operation) else ()
        if isinstance(node, Filter):
            inner = node.operand, node.states
        elif isinstance(node, Query | Quantified):
            inner = operands_of(node.path)
        elif isinstance(node, Quantile | TradeOff):
            inner = (node.query,) if isinstance(node, Quantile) else node.objectives
        waiting += (fresh := [part for part in dict.fromkeys(inner) if part and part not in seen])
        seen.update(fresh)


def is_static(node: Expression) -> bool:
    """Whether no probability and no reward goes into a formula."""
    return not any(isinstance(part, Query | Quantified) for part in parts_of(node))


def searched_part(formula: Expression) -> Expression | None:
    """Return a condition, quantile or trade-off in a formula. Each state's is a search apart."""
    for part in parts_of(formula):
        if isinstance(part, Quantile | TradeOff) or is_conditional(part):
            return part
    return None


def is_conditional(node: Expression) -> bool:
    """Whether this is a `P` operator with `||`."""
    return isinstance(node, Query) and isinstance(node.path, Conditional)


def text_of(node: Query | Quantile | Filter) -> str:
    """Return an operator as it is written, on one line."""
    text, depth, closing = node.source.text, 0, "]" if isinstance(node, Query) else ")"
    for found in _BRACKET.finditer(text, node.offset):
        depth += (found[0] in ("(", "[")) - (found[0] in (")", "]"))
        if found[0] == closing and depth == 0:
            return " ".join(text[node.offset : found.end()].split())
    return ""


def without_threshold(query: Query) -> str:
    """Return the text of the number that a threshold compares."""
    against = "max" if query.relation in ("<", "<=") else "min"
    head = "".join(query.directions) or against
    return _THRESHOLD.sub(lambda it: f"{it[1]}{head}=? ", text_of(query))


def structures_of(node: Query | Quantified) -> set[str]:
    """Return the reward structures that an operator reads itself."""
    if isinstance(node.path, Path):
        return {bound.structure for bound in node.path.reward_bounds}
    name = None if isinstance(node.path, SteadyState | Conditional) else node.path.structure
    return set() if name is None else {name}


def structures_in(formula: Expression) -> set[str]:
    """Return the reward structures that any operator of a formula reads."""
    operators = (part for part in parts_of(formula) if isinstance(part, Query | Quantified))
    return {name for each in operators for name in structures_of(each)}
