"""Feed tokens to lark, and navigate the trees that it returns."""

from __future__ import annotations

from functools import cache
from typing import Any, TypeAlias

from lark import Token, Tree
from lark.exceptions import UnexpectedToken

from imc_verify.language.syntax.diagnosis import syntax_error
from imc_verify.language.syntax.parser_cache import grammar_parser
from imc_verify.language.syntax.repeats import STAND_INS, Feed, Repeats, plain_feed
from imc_verify.language.syntax.tokens import END, Tokens

Node: TypeAlias = Any
"""A lark tree, or a lark token whose `start_pos` is its index among the `Tokens`."""

MAX_OPEN_TOKENS = 50_000
"""The limit on the parser's stack, which grows with brackets and operators still open."""


def parse_model(tokens: Tokens) -> tuple[Node, Repeats]:
    """Return the tree of a model, and the parts that are left out of it."""
    repeats = Repeats(tokens.kinds)
    return _parse(tokens, "model", repeats.feed(), len(tokens.kinds) - 1), repeats


def parse_statement(tokens: Tokens, first: int, end: int) -> Node:
    """Return the tree of a property or declaration that is written without its semicolon."""
    return _parse(tokens, "statement", plain_feed(tokens.kinds, first, end), end).children[0]


def is_a(node: Node, *rules: str) -> bool:
    """Tell whether a node is a tree made by one of the rules."""
    return isinstance(node, Tree) and node.data in rules


def subtrees(node: Node, *rules: str) -> list[Node]:
    """Return the children of a tree that one of the rules made."""
    return [child for child in node.children if is_a(child, *rules)]


def edge(node: Node, side: int = 0) -> int:
    """Return the index of a node's first token, or with `side` -1 of its last."""
    while isinstance(node, Tree):
        node = node.children[side]
    return int(node.start_pos)


@cache
def _terminals() -> dict[str, str]:
    """Return lark's name for each kind of token."""
    names = {
        terminal.pattern.value if terminal.pattern.type == "str" else terminal.name: terminal.name
        for terminal in grammar_parser().terminals
    }
    return {**names, **{name: name for name in STAND_INS}, END: "$END"}


def _parse(tokens: Tokens, start: str, feed: Feed, end: int) -> Node:
    terminals = _terminals()
    parser: Any = grammar_parser().parse_interactive("", start)
    stack = parser.parser_state.state_stack
    try:
        for kind, index in feed:
            parser.feed_token(Token(terminals.get(kind, "INVALID"), kind, index))
            if len(stack) > MAX_OPEN_TOKENS:
                cause = (
                    f"nested too deeply: over {MAX_OPEN_TOKENS:,} brackets or operators are open"
                )
                raise tokens.error(cause, index)
        index = end
        if start == "statement":
            parser.feed_token(Token(terminals[";"], ";", end))
        return parser.feed_token(Token(terminals[END], END, end))
    except UnexpectedToken:
        accepted = parser.accepts().difference(STAND_INS)
        expected = {kind for kind, name in terminals.items() if name in accepted}
        raise syntax_error(tokens, index, expected, start == "model", index == end) from None
