"""Parse only once the parts of a model that have the same sequence of token kinds.

The parser sees only the kinds of tokens, and within one block it is in the same state after each
semicolon. So a part with the kinds of an earlier one has the same tree, with a constant *shift*
added to the index of every token.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import TypeAlias

Feed: TypeAlias = Iterator[tuple[str, int]]
"""The kind and index of each token for the parser."""

STAND_INS = ("SAME_GUARD", "SAME_UPDATE")

_BLOCK_KEYWORDS = frozenset(
    ("module", "endmodule", "rewards", "endrewards", "endinit", "endsystem", "MODEL_TYPE")
)


def plain_feed(kinds: list[str], first: int, end: int) -> Feed:
    """Feed every token from `first` up to `end`."""
    return zip(kinds[first:end], range(first, end), strict=True)


class Repeats:
    """Filters the tokens of a model, and records what it leaves out."""

    def __init__(self, kinds: list[str]) -> None:
        self.statements: dict[int, list[int]] = {}
        """For the first token of a statement, the distances to later ones of the same form."""
        self.originals: dict[int, int] = {}
        """For each token in `STAND_INS`, the first token of the part with the same form."""
        self._kinds = kinds
        self._seen: dict[tuple[str, ...], int] = {}

    def feed(self) -> Feed:
        """Drop repeated statements, and stand in for the repeated parts of other commands."""
        kinds, first = self._kinds, 0
        for _ in range(kinds.count(";")):
            end = kinds.index(";", first) + 1
            form = tuple(kinds[first:end])
            original = self._seen.setdefault(form, first)
            if original != first:
                self.statements.setdefault(original, []).append(first - original)
            elif not _BLOCK_KEYWORDS.isdisjoint(form):
                self._seen.clear()
                yield from plain_feed(kinds, first, end)
            elif form[0] == "[" and "->" in form:
                yield from self._command(first, end - 1)
            else:
                yield from plain_feed(kinds, first, end)
            first = end
        yield from plain_feed(kinds, first, len(kinds) - 1)

    def _command(self, first: int, semicolon: int) -> Feed:
        kinds = self._kinds
        arrow = kinds.index("->", first)
        yield from self._part("SAME_GUARD", first, arrow)
        for before, end in pairwise([arrow, *_update_ends(kinds, arrow, semicolon), semicolon]):
            yield kinds[before], before
            if _is_one_update(kinds[before + 1 : end]):
                yield from self._part("SAME_UPDATE", before + 1, end)
            else:
                yield from plain_feed(kinds, before + 1, end)
        yield ";", semicolon

    def _part(self, stand_in: str, first: int, end: int) -> Feed:
        original = self._seen.setdefault((stand_in, *self._kinds[first:end]), first)
        if original == first:
            return plain_feed(self._kinds, first, end)
        self.originals[first] = original
        return iter([(stand_in, first)])


def _update_ends(kinds: list[str], arrow: int, semicolon: int) -> Iterator[int]:
    """Yield each `+` that follows the closing bracket of an assignment."""
    depth, assigned = 0, False
    for index, kind in enumerate(kinds[arrow:semicolon], arrow):
        if kind == "(":
            depth += 1
        elif kind == ")":
            depth -= 1
        elif kind == "PRIMED":
            assigned = True
        elif kind == "+" and assigned and depth == 0:
            assigned = False
            yield index


def _is_one_update(form: list[str]) -> bool:
    """Tell a probability with its assignments from bare assignments, and from `p:true + …`."""
    if "PRIMED" not in form or form[:2] == ["(", "PRIMED"]:
        return False
    return "true" not in form[: form.index("PRIMED")]
