"""The operators that only properties have."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Literal

from imc_verify.errors import UnsupportedError, suggestion
from imc_verify.errors.refusals import Refusal
from imc_verify.language.expression.operations import (
    BOOL,
    DOUBLE,
    INT,
    MAX_DEPTH,
    as_double,
    measure,
    operation,
)
from imc_verify.language.expression.tree import (
    AnyPath,
    Constant,
    Expression,
    Filter,
    Label,
    Quantified,
    Query,
    Source,
)
from imc_verify.language.namespace import Namespace
from imc_verify.language.program import Scope
from imc_verify.language.syntax.parsing import Node, edge, is_a, subtrees
from imc_verify.language.syntax.terms import term_of
from imc_verify.language.syntax.tokens import Tokens
from imc_verify.logic.decisions import quantile, trade_off
from imc_verify.logic.operators import DIRECTIONS
from imc_verify.logic.parts import operands_of
from imc_verify.logic.paths import TEMPORAL, PathReader
from imc_verify.logic.structures import StructureReader
from imc_verify.logic.temporal import is_temporal
from imc_verify.model.names import SEVERAL, Lookup, among, some

QUERY_LEVELS = 4
"""A query or filter counts as several levels, because answering it takes many frames."""
MAX_NESTED_QUERIES = MAX_DEPTH // QUERY_LEVELS

_FILTER_SYMBOLS = {"+": "sum", "&": "forall", "|": "exists"}
# The type of a filter's operand and of its result; None for any, and for that of the operand.
_FILTERS = {
    **dict.fromkeys(("min", "max", "sum", "range"), (DOUBLE, None)),
    **dict.fromkeys(("argmin", "argmax"), (DOUBLE, BOOL)),
    **dict.fromkeys(("forall", "exists"), (BOOL, BOOL)),
    **dict.fromkeys(("state", "first", "print", "printall"), (None, None)),
    "avg": (DOUBLE, DOUBLE),
    "count": (BOOL, INT),
}


class PropertyNamespace(Namespace):
    """The names of a model and of its properties, and the operators that only properties have."""

    def __init__(self, scope: Scope, constants: Mapping[str, object]) -> None:
        super().__init__(constants)
        self.known.update(scope.names)
        self.lacking.update(scope.lacking)
        self.failed.update(scope.failed)
        self.hint = scope.hint
        self._labels = {f'"{name}"' for name in scope.labels}
        nowhere = Source("<model>", "")
        self.known.update({name: Label(BOOL, nowhere, 0, name[1:-1]) for name in self._labels})
        self._nesting = 0
        self._scope = scope

    def meaning(self, name: str, tokens: Tokens, index: int) -> Expression:
        """A name in quotes that is no label and no property may be that of a state."""
        if name in self.known or name in self.definitions:
            return super().meaning(name, tokens, index)
        word, is_quoted = name.strip('"'), name.startswith('"')
        if is_quoted and (label := among(self._scope.labels, word)) is not None:
            return super().meaning(f'"{label}"', tokens, index)
        if not self._scope.state_names:
            return super().meaning(name, tokens, index)
        if (state := self._states.find_text(word)) is None:
            if not is_quoted:
                return super().meaning(name, tokens, index)
            labels = [other[1:-1] for other in [*self.known, *self.definitions] if other[0] == '"']
            hint = suggestion(word, [*labels, *map(str, self._scope.state_names)])
            listed = f"; the states are {some(self._scope.state_names)}"
            raise tokens.error(f"unknown label or state {name}{hint or listed}", index)
        if not is_quoted:
            cause = f'unknown name "{word}"; the name of a state is written in double quotes'
            raise tokens.error(cause, index)
        if state == SEVERAL:
            raise tokens.error(f"several states are written {name}; use their numbers s", index)
        place = tokens.source, tokens.offsets[index]
        return operation("=", (self._scope.names["s"], Constant(INT, *place, state)), *place)

    @cached_property
    def _states(self) -> Lookup:
        return Lookup(self._scope.state_names)

    def property_construct(self, tokens: Tokens, tree: Node) -> Expression:
        if is_a(tree, *TEMPORAL) and not self._nesting:
            index = edge(tree.children[is_a(tree, "binary_temporal")])
            cause = f"{tokens.words[index]} belongs inside a query, as in Pmin=? [ F done ]"
            raise tokens.error(cause, index)
        if self._nesting >= MAX_NESTED_QUERIES:
            limit = f"the limit is {MAX_NESTED_QUERIES} levels"
            cause = f"queries and temporal operators are nested too deeply: {limit}"
            raise tokens.error(cause, edge(tree))
        self._nesting += 1
        try:
            if is_a(tree, *TEMPORAL):
                return self._reader(tokens).operator(tree)
            if is_a(tree, "quantified"):
                return self._quantified(tokens, tree)
            if is_a(tree, "quantile", "multi"):
                return self._made_of_queries(tokens, tree)
            return (self._query if is_a(tree, "query") else self._filter)(tokens, tree)
        finally:
            self._nesting -= 1

    def _reader(self, tokens: Tokens) -> PathReader:
        structure = StructureReader(self, tokens, self._scope).structure
        return PathReader(self, tokens, structure, self._scope.is_continuous)

    def _made_of_queries(self, tokens: Tokens, tree: Node) -> Expression:
        def resolve(part: Node) -> Expression:
            return self.resolve(term_of(tokens, part))

        if is_a(tree, "multi"):
            return trade_off(tokens, tree, resolve)
        reader = self._reader(tokens)
        return quantile(tokens, tree, resolve, reader.structure, reader.is_continuous)

    def _quantified(self, tokens: Tokens, tree: Node) -> Quantified:
        if is_a(tree.children[2], "given"):
            raise _misplaced_condition(tokens, tree.children[2])
        path = self._reader(tokens).quantified_path(tree.children[2])
        source, offset = tokens.source, tokens.offsets[edge(tree)]
        depth, size = measure(path.atoms, source, offset, QUERY_LEVELS)
        exists = tree.children[0] == "E"
        return Quantified(BOOL, source, offset, exists, path, depth=depth, size=size)

    def _query(self, tokens: Tokens, tree: Node) -> Expression:
        children, index = tree.children, edge(tree)
        opening = children.index("[")
        relation, asked = children[opening - 2 : opening]
        reader, is_reward = self._reader(tokens), children[0] == "R"
        path: AnyPath
        if is_a(children[opening + 1], "given") and children[0] != "P":
            raise _misplaced_condition(tokens, children[opening + 1])
        if is_reward:
            path = reader.reward_path(reader.structure(tree), children[opening + 1])
        elif children[0] == "S":
            path = reader.steady_state(children[opening + 1])
        elif subtrees(tree, "structure"):
            raise tokens.error("only an R query takes a reward structure", index + 1)
        elif is_a(children[opening + 1], "given"):
            path = reader.conditional(children[opening + 1])
        else:
            path = reader.path(children[opening + 1])
        threshold = None if relation == "=" else self._threshold(tokens, asked, is_reward)
        depth, size = measure(operands_of(path), tokens.source, tokens.offsets[index], QUERY_LEVELS)
        query = Query(
            BOOL if threshold else DOUBLE,
            tokens.source,
            tokens.offsets[index],
            path,
            _directions(tokens, children[: opening - 2]),
            relation.value if threshold else None,
            threshold,
            depth=depth,
            size=size,
        )
        clauses = subtrees(tree, "states")
        return self._old_filter(tokens, query, clauses) if clauses else query

    def _threshold(self, tokens: Tokens, tree: Node, is_reward: bool) -> Constant:
        threshold = as_double(self.constant(term_of(tokens, tree), 0, DOUBLE, "a threshold"))
        assert isinstance(threshold, Constant)
        if not (is_reward or 0 <= threshold.value <= 1):
            raise tokens.error("the threshold must be between 0 and 1", edge(tree))
        return threshold

    def _filter(self, tokens: Tokens, tree: Node) -> Expression:
        token, operand, *states = tree.children[2::2]
        word = tokens.words[edge(token)]
        operator = _FILTER_SYMBOLS.get(word, word)
        if operator == "store":
            raise UnsupportedError("the store filter is not supported", tokens.locate(edge(token)))
        if operator not in _FILTERS:
            raise tokens.error(f'unknown filter "{word}"{suggestion(word, _FILTERS)}', edge(token))
        term, wanted = term_of(tokens, operand), _FILTERS[operator][0]
        role = f"the operand of the {operator} filter"
        value = self.typed(term, 0, wanted, role) if wanted else self.resolve(term)
        return self._filtered(tokens, edge(tree), operator, value, states[0] if states else None)

    def _old_filter(self, tokens: Tokens, query: Query, clauses: list[Node]) -> Expression:
        """Read `{states}{min}{max}` at the end of a query."""
        asked = set()
        for clause in clauses[1:]:
            index = edge(clause) + 1
            if tokens.words[index] not in ("min", "max") or clause.children[1] != "NAME":
                raise tokens.error("expected {min} or {max}", index)
            asked.add(tokens.words[index])
        operator = "range" if len(asked) == 2 else next(iter(asked), "state")
        operator = "forall" if query.type is BOOL else operator
        return self._filtered(tokens, edge(clauses[0]), operator, query, clauses[0].children[1])

    def _filtered(
        self, tokens: Tokens, index: int, operator: str, operand: Expression, tree: Node
    ) -> Filter:
        states = None
        if tree is not None:
            states = self.typed(term_of(tokens, tree), 0, BOOL, "the states of a filter")
        if is_temporal(operand, states):
            raise tokens.error("in a filter, a temporal operator belongs inside a query", index)
        source, offset = tokens.source, tokens.offsets[index]
        depth, size = measure((operand, states), source, offset, QUERY_LEVELS)
        result = _FILTERS[operator][1] or operand.type
        return Filter(result, source, offset, operator, operand, states, depth=depth, size=size)


def _misplaced_condition(tokens: Tokens, tree: Node) -> UnsupportedError:
    return Refusal.CONDITION_OPERATOR.error(tokens.locate(edge(tree.children[1])))


def _directions(tokens: Tokens, head: list[Node]) -> tuple[Literal["min", "max"], ...]:
    """Read `min` and `max` from the operator's own word and from the words after it."""
    written = tokens.words[edge(head[0])].lstrip("PRSLA")
    for node in head[1:]:
        if node == "NAME":
            written += tokens.words[edge(node)]
            if written not in DIRECTIONS:
                cause = f"expected one of {', '.join(DIRECTIONS[1:])}, or a relation"
                raise tokens.error(cause, edge(node))
    return tuple(
        "min" if written.startswith("min", start) else "max" for start in range(0, len(written), 3)
    )
