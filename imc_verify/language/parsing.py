"""Feed tokens to lark, leaving out statements that only repeat the form of an earlier one."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any, TypeAlias

from lark import Token, Tree
from lark.exceptions import UnexpectedToken

from imc_verify.language.diagnosis import syntax_error
from imc_verify.language.tables import grammar_parser
from imc_verify.language.tokens import END, Tokens

Node: TypeAlias = Any
"""A lark tree, or a lark token whose `start_pos` is its index among the `Tokens`."""
Repeats: TypeAlias = dict[int, list[int]]
"""For the first token of a statement, the distances to later statements of the same form."""

MAX_OPEN_TOKENS = 50_000
"""The limit on the parser's stack, which grows with brackets and operators still open."""

_DECLARED = ("NAME", "PRIMED", "NUMBER", "STRING", "FUNCTION", "MODEL_TYPE")
_BLOCK_KEYWORDS = frozenset(
    ("module", "endmodule", "rewards", "endrewards", "endinit", "endsystem", "MODEL_TYPE")
)


def parse_model(tokens: Tokens) -> tuple[Node, Repeats]:
    """Return the tree of a model, and the statements that are left out of it."""
    repeats: Repeats = {}
    end = len(tokens.kinds) - 1
    return _parse(tokens, "model", _new_forms(tokens.kinds, repeats), end), repeats


def parse_entry(tokens: Tokens, first: int, end: int) -> Node:
    """Return the tree of a property or declaration that is written without its semicolon."""
    return _parse(tokens, "entry", range(first, end), end).children[0]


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


def _new_forms(kinds: list[str], repeats: Repeats) -> Iterator[int]:
    """Yield the indices of the tokens to parse, and note the other statements in `repeats`.

    The parser sees only kinds, and within one block it is in the same state after each
    semicolon. So a statement with the kinds of an earlier one has that one's tree.
    """
    seen: dict[tuple[str, ...], int] = {}
    first = 0
    for _ in range(kinds.count(";")):
        end = kinds.index(";", first) + 1
        form = tuple(kinds[first:end])
        original = seen.setdefault(form, first)
        if original != first:
            repeats.setdefault(original, []).append(first - original)
        else:
            if not _BLOCK_KEYWORDS.isdisjoint(form):
                seen.clear()
            yield from range(first, end)
        first = end
    yield from range(first, len(kinds) - 1)


@cache
def _terminals() -> dict[str, str]:
    """Return lark's name for each kind of token."""
    names = {terminal.pattern.value: terminal.name for terminal in grammar_parser().terminals}
    return {**names, **{name: name for name in _DECLARED}, END: "$END"}


def _parse(tokens: Tokens, start: str, indices: Iterable[int], end: int) -> Node:
    terminals, kinds = _terminals(), tokens.kinds
    parser: Any = grammar_parser().parse_interactive("", start)
    stack = parser.parser_state.state_stack
    try:
        for index in indices:
            kind = kinds[index]
            parser.feed_token(Token(terminals.get(kind, "INVALID"), kind, index))
            if len(stack) > MAX_OPEN_TOKENS:
                cause = (
                    f"nested too deeply: over {MAX_OPEN_TOKENS:,} brackets or operators are open"
                )
                raise tokens.error(cause, index)
        index = end
        if start == "entry":
            parser.feed_token(Token(terminals[";"], ";", end))
        return parser.feed_token(Token(terminals[END], END, end))
    except UnexpectedToken:
        accepted = parser.accepts()
        expected = {kind for kind, name in terminals.items() if name in accepted}
        raise syntax_error(tokens, index, expected, start == "model", index == end) from None
