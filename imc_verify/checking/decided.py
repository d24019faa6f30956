"""The states in which a property is decided, so that their successors need not be explored.

Giving such a state a self-loop changes the property's value in no state. Whatever is not
recognised here is decided nowhere, and needs the whole model.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from functools import cache

from imc_verify.checking.settings import Settings
from imc_verify.explore.evaluation import structure
from imc_verify.explore.ranges import conjuncts
from imc_verify.language.expression.evaluate import leaves
from imc_verify.language.expression.tree import (
    Constant,
    Expression,
    Filter,
    Label,
    Operation,
    Path,
    Quantile,
    Query,
    RewardPath,
    Source,
    Type,
    Variable,
)
from imc_verify.language.program import Program, Property

_GRAPH_LABELS = ("init", "deadlock")
"""These are no conditions on the variables."""
_DEEPEST = 210
"""Translating a condition recurses, and its labels add their depth to the property's."""
_EVERYWHERE = Constant(Type.BOOL, Source("<property>", ""), 0, True)


def shows_every_state(settings: Settings) -> bool:
    """Whether the result itself speaks of all states, whatever the property."""
    has_policy = settings.witness or settings.then or settings.policy is not None
    has_vectors = settings.all_states or settings.certificate or settings.method == "paper"
    return bool(has_vectors or has_policy or settings.explain)


def deciding_conditions(formula: Expression) -> list[Expression] | None:
    """Return conditions that together decide a formula's queries; None if nothing is known to."""
    conditions = []
    for node in leaves(formula):
        inner: list[Expression] | None = None
        if _is_local(node):
            inner = []
        elif isinstance(node, Query):
            inner = _deciding_path(node.path)
        elif isinstance(node, Quantile) and node.relation in ("<", "<="):
            inner = _deciding_path(node.query.path)
        elif isinstance(node, Filter) and _is_initial(node.states):
            inner = deciding_conditions(node.operand)
        if inner is None:
            return None
        conditions += inner
    return conditions


def decided_for_all(properties: Iterable[Property], program: Program) -> Expression | None:
    """Return a condition on the variables that decides all properties; None for the whole model.

    A faulty property needs no state. Who asks no query at all wants to see the model.
    """
    formulas = [asked.expression for asked in properties if asked.expression is not None]
    conditions: dict[Hashable, Expression] = {}
    for formula in formulas:
        found = deciding_conditions(formula)
        if found is None:
            return None
        for condition in found:
            expanded = _without_labels(condition, program)
            if _depth(expanded) > _DEEPEST:
                return None
            conditions[structure(expanded)] = expanded
    if not conditions:
        return None if formulas else _EVERYWHERE
    return _combined("&", list(conditions.values()))


def _deciding_path(path: object) -> list[Expression] | None:
    """Each path is compared with a plain one, so that any further bound on it counts as unknown."""
    if isinstance(path, RewardPath) and path == RewardPath(path.structure, "F", path.target):
        ends = [path.target]
    elif isinstance(path, Path) and path == _plain(path):
        if path.operator in ("U", "W"):
            ends = [path.right, path.left and _combined("!", [path.left])]
        elif path.operator == "R":
            ends = [_combined("!", [path.right]), path.left or _EVERYWHERE]
        else:
            return None
    else:
        return None
    condition = _combined("|", [end for end in ends if end is not None])
    return [condition] if all(map(_is_local, leaves(condition))) else None


def _plain(path: Path) -> Path:
    """Return the path with only its upper bounds."""
    bounds = tuple(bound for bound in path.reward_bounds if bound.is_upper)
    return Path(path.operator, path.left, path.right, 0, path.last, bounds)


def _is_local(leaf: Expression) -> bool:
    """Whether a state's variables give the value."""
    if isinstance(leaf, Label):
        return leaf.name not in _GRAPH_LABELS
    return isinstance(leaf, Constant | Variable)


def _is_initial(states: Expression | None) -> bool:
    """Whether a filter ranges over initial states only. Those are always built."""
    parts = list(conjuncts(states)) if states else []
    others = [part for part in parts if not (isinstance(part, Label) and part.name == "init")]
    return len(others) < len(parts) and all(_is_local(n) for part in others for n in leaves(part))


def _without_labels(condition: Expression, program: Program) -> Expression:
    @cache
    def expanded(node: Expression) -> Expression:
        if isinstance(node, Operation):
            operands = tuple(map(expanded, node.operands))
            depth = 1 + max(map(_depth, operands))
            return Operation(
                node.type, node.source, node.offset, node.operator, operands, depth=depth
            )
        return program.labels[node.name] if isinstance(node, Label) else node

    return expanded(condition)


def _depth(node: Expression) -> int:
    return node.depth if isinstance(node, Operation) else 0


def _combined(operator: str, operands: Sequence[Expression]) -> Expression:
    first = operands[0]
    if len(operands) == 1 and operator != "!":
        return first
    return Operation(Type.BOOL, first.source, first.offset, operator, tuple(operands))
