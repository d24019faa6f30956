"""Cut a property file into its properties and declarations, with or without semicolons."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from imc_verify.errors import InputError
from imc_verify.language.syntax.parsing import Node, parse_statement
from imc_verify.language.syntax.tokens import END, Tokens
from imc_verify.logic.operators import CALLS, OPERAND_ENDS, OPERAND_STARTS, refuse_unsupported

DECLARATIONS = ("const", "formula", "label", "rate", "prob")

_QUERIES = ("P", "R", "S", "T", "E", "A", *CALLS)
_NESTING = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}


@dataclass(frozen=True)
class Statement:
    """The tokens from `first` up to `end`, with their tree or the error in them."""

    tokens: Tokens
    first: int
    body: int
    """The first token after the name, if the statement has one."""
    end: int
    tree: Node
    error: InputError | None

    @property
    def name(self) -> str | None:
        """The name of a property, in its quotes."""
        return self.tokens.words[self.first] if self.body > self.first else None

    @property
    def text(self) -> str:
        """The statement as written, without its name and semicolon."""
        start, stop = self.tokens.offsets[self.body], self.tokens.end_of(self.end - 1)
        return self.tokens.source.text[start:stop]

    @property
    def comment(self) -> str:
        """The comment lines directly above the statement."""
        tokens = self.tokens
        start = tokens.end_of(self.first - 1) if self.first else 0
        lines = tokens.source.text[start : tokens.offsets[self.first]].split("\n")
        # The first piece ends the line of the previous statement, and the last begins this one.
        above = lines[1 if self.first else 0 : -1]
        block = []
        while above and above[-1].lstrip().startswith("//"):
            block.append(above.pop().strip())
        return "\n".join(reversed(block))


def statements_of(tokens: Tokens) -> Iterator[Statement]:
    """Yield the statements in order."""
    first = 0
    while tokens.kinds[first] != END:
        if tokens.kinds[first] == ";":
            first += 1
            continue
        statement = _statement(tokens, first, _natural_end(tokens, first))
        if statement.error and (end := _restart(tokens, statement)) < statement.end:
            statement = _statement(tokens, first, end)
        yield statement
        first = statement.end


def _is_named(tokens: Tokens, index: int) -> bool:
    return tokens.kinds[index : index + 2] == ["STRING", ":"]


def _statement(tokens: Tokens, first: int, end: int) -> Statement:
    body = min(end, first + 2) if _is_named(tokens, first) else first
    try:
        refuse_unsupported(tokens, body, end)
        return Statement(tokens, first, body, end, parse_statement(tokens, body, end), None)
    except InputError as error:
        return Statement(tokens, first, body, end, None, error)


def _natural_end(tokens: Tokens, first: int) -> int:
    """A statement ends at a semicolon, or where it is complete and something new begins."""
    kinds, depth, index = tokens.kinds, 0, first
    while True:
        depth += _NESTING.get(kinds[index], 0)
        index += 1
        kind = kinds[index]
        if kind in (";", END) or (kind in DECLARATIONS and kinds[index - 1] != "const"):
            return index
        if kinds[index - 1] not in OPERAND_ENDS:
            continue
        if depth > 0:
            # An unclosed bracket must not swallow the rest of the file.
            if _asks(tokens, index) and kinds[index - 1] == "]" and tokens.begins_line(index):
                return index
        elif _begins_property(tokens, index):
            return index


def _asks(tokens: Tokens, index: int) -> bool:
    return tokens.kinds[index] in _QUERIES and tokens.kinds[index + 1 : index + 3] == ["=", "?"]


def _begins_property(tokens: Tokens, index: int) -> bool:
    kind, after_query = tokens.kinds[index], tokens.kinds[index - 1] == "]"
    if after_query and (kind in _QUERIES or _is_named(tokens, index)):
        return True
    starts = kind in OPERAND_STARTS or kind in (*_QUERIES, "INVALID", "F", "G", "X")
    coalition = tokens.kinds[index : index + 2] in (["<", "<"], ["[", "["])
    return (starts or coalition) and tokens.begins_line(index)


def _restart(tokens: Tokens, statement: Statement) -> int:
    """Find where a faulty statement ran into the next: at a query that is indented no further."""
    indent = _indent(tokens, statement.first)
    for index in range(statement.body + 1, statement.end):
        if (
            (tokens.kinds[index] in _QUERIES or _is_named(tokens, index))
            and (tokens.kinds[index - 1] not in ("(", ","))
            and tokens.begins_line(index)
            and _indent(tokens, index) <= indent
        ):
            return index
    return statement.end


def _indent(tokens: Tokens, index: int) -> int:
    offset = tokens.offsets[index]
    return offset - tokens.source.text.rfind("\n", 0, offset)
