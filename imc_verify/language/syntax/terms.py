"""Expressions as written, flattened into postfix order so that nothing recurses along them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from lark import Token

from imc_verify.language.syntax.parsing import Node, edge, is_a
from imc_verify.language.syntax.tokens import Tokens

_INVERSES = {"-": "neg", "/": "inv"}
_CHAINS = {"disjunction": "|", "conjunction": "&", "sum": "+", "product": "*"}
_PREFIXES = {"minus": "neg", "negation": "!"}
_NEVER_FAILING = frozenset(("NAME", "NUMBER", "true", "false", "!=", "<=", ">=", *"=<>&|!"))
_OF_PROPERTIES = (
    *("query", "quantified", "filter", "quantile", "multi"),
    *("unary_temporal", "binary_temporal"),
)


class Step(NamedTuple):
    """Push a value made from the token `at`, or replace operands by an operator's result."""

    operator: str
    """The kind of a token, an operator, `call` for the function named at `at`, or `property`."""
    at: int
    places: tuple[int, ...] = ()
    """A token of each operand, to point errors at."""
    tree: Node = None
    """For `property`: a construct that only properties have."""


@dataclass(frozen=True, slots=True)
class Term:
    """An expression that spans the tokens from `first` to `last`."""

    tokens: Tokens
    steps: tuple[Step, ...]
    first: int
    last: int
    only_compares: bool
    """Whether it cannot fail in any state, so that no error will point into it."""


def term_of(tokens: Tokens, tree: Node) -> Term:
    """Flatten the tree of an expression."""
    steps: list[Step] = []
    waiting: list[Node] = [tree]
    while waiting:
        node = waiting.pop()
        if isinstance(node, Step):
            steps.append(node)
        elif isinstance(node, Token):
            steps.append(Step(node.value, edge(node)))
        else:
            waiting += reversed(_expand(node))
    only_compares = all(step.operator in _NEVER_FAILING for step in steps)
    return Term(tokens, tuple(steps), edge(tree), edge(tree, -1), only_compares)


def _expand(tree: Node) -> list[Node]:
    """Return a tree's operands, followed by the step that combines them."""
    rule, children = tree.data, tree.children
    if rule == "group":
        return [children[1]]
    if rule in _OF_PROPERTIES:
        return [Step("property", edge(tree), tree=tree)]
    if rule in _CHAINS:
        return _chain(_CHAINS[rule], children)
    if rule in _PREFIXES:
        return _combine(_PREFIXES[rule], children[0], children[1:])
    if rule == "call":
        return _combine("call", children[0], children[2::2])
    if rule == "old_call":
        return _combine("call", children[2], children[4::2])
    if rule == "conditional":
        return _combine("?", children[1], _cases(tree))
    return _combine("pow" if rule == "power" else children[1].value, children[1], children[::2])


def _combine(operator: str, token: Node, operands: list[Node]) -> list[Node]:
    return [*operands, Step(operator, edge(token), tuple(map(_place, operands)))]


def _chain(operator: str, children: list[Node]) -> list[Node]:
    expanded = [children[0]]
    for sign, operand in zip(children[1::2], children[2::2], strict=True):
        if sign.value in _INVERSES:
            expanded += _combine(_INVERSES[sign.value], sign, [operand])
        else:
            expanded.append(operand)
    return [*expanded, Step(operator, edge(children[1]), tuple(map(_place, children[::2])))]


def _cases(tree: Node) -> list[Node]:
    cases = []
    while is_a(tree, "conditional"):
        condition, _, value, _, tree = tree.children
        cases += [condition, value]
    return [*cases, tree]


def _place(node: Node) -> int:
    """Return a node's first token of its own; its very first may be a long way down."""
    if isinstance(node, Token):
        return edge(node)
    return edge(next(child for child in node.children if isinstance(child, Token)))
