"""The text of properties to resolved `Property` objects."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType

from imc_verify.errors import InputError, Location, option
from imc_verify.language.expression.tree import Expression, Source
from imc_verify.language.namespace import Definition, definition_of
from imc_verify.language.program import Property, Scope
from imc_verify.language.syntax.parsing import is_a, parse_statement
from imc_verify.language.syntax.terms import term_of
from imc_verify.language.syntax.tokens import END, Tokens
from imc_verify.language.undefined_constants import lacking_error
from imc_verify.logic.namespace import PropertyNamespace
from imc_verify.logic.operators import mark_operators, property_tokens, refuse_unsupported
from imc_verify.logic.spellings import mark_bounds, with_operators_apart
from imc_verify.logic.statements import DECLARATIONS, Statement, statements_of
from imc_verify.support.text import clean

_DEFINITIONS = ("constant", "formula", "label")
_TYPES = ("int", "double", "bool")


def parse_properties(
    source: Source,
    scope: Scope,
    constants: Mapping[str, object] = MappingProxyType({}),
    *,
    extra: Sequence[Source] = (),
    then: str | None = None,
) -> list[Property]:
    """Parse a property file, and then the `extra` texts, which see its declarations.

    So does `then`, the second query of each.
    A property that is wrong or unsupported has an `error`, and so has each one that uses it.
    A declaration that cannot be read is listed like a faulty property.
    """
    names = PropertyNamespace(scope, constants)
    second = [] if then is None else [Source(option("--then").strip("`"), clean(then))]
    keyed = _settled(_tokens([source, *extra, *second], scope), names)
    found: dict[bool, list[Property]] = {False: [], True: []}
    for statement, key in keyed:
        found[statement.tokens.source in second].append(_property(statement, key, names))
    if second and len(found[True]) != 1:
        raise InputError(f"expected one query, found {len(found[True])}", Location(second[0].name))
    return (
        [replace(asked, then=found[True][0]) for asked in found[False]] if second else found[False]
    )


def with_declarations(scope: Scope, source: Source) -> Scope:
    """Return a scope that also has the constants and the named properties of a property file."""
    names = PropertyNamespace(scope, {})
    _settled(_tokens([source], scope), names)
    known, lacking, failed = names.known, names.lacking, names.failed
    for unnamed in [key for key in {*names.definitions, *failed} if key.startswith("#")]:
        for table in (known, lacking, failed):
            table.pop(unnamed, None)
    return replace(scope, names=known, lacking=lacking, failed=failed)


def _settled(texts: list[Tokens], names: PropertyNamespace) -> list[tuple[Statement, str]]:
    """Resolve all statements, and return the properties, each with its key among the names."""
    statements = [statement for tokens in texts for statement in statements_of(tokens)]
    # Labels come first, so that a property may share its name with the label that it asks about.
    statements = [_declared(statement, names) for statement in statements]
    statements = [
        statement
        for statement in statements
        if statement.error or not is_a(statement.tree, *_DEFINITIONS)
    ]
    keyed = _named(statements, names)
    for name in names.definitions:
        names.settle(name)
    return keyed


def parse_expression(source: Source, scope: Scope) -> Expression:
    """Parse one expression, which may use labels and queries."""
    [tokens] = _tokens([source], scope)
    end = len(tokens.kinds) - 1
    if end and tokens.kinds[end - 1] == ";":
        end -= 1
    if tokens.kinds[0] in DECLARATIONS:
        raise tokens.error("expected an expression, but found a declaration", 0)
    refuse_unsupported(tokens, 0, end)
    return PropertyNamespace(scope, {}).resolve(term_of(tokens, parse_statement(tokens, 0, end)))


def undefined_constants(source: Source) -> list[str]:
    """Return the constants that a property file declares without a value."""
    tokens = property_tokens(source)
    undefined = [
        tokens.words[index] for index in _declared_names(tokens) if tokens.kinds[index + 1] != "="
    ]
    return list(dict.fromkeys(undefined))


def _declared_names(tokens: Tokens) -> list[int]:
    declaring = (*DECLARATIONS, *_TYPES)
    return [
        index
        for index, kind in enumerate(tokens.kinds)
        if kind == "NAME" and tokens.kinds[index - 1] in declaring
    ]


def _tokens(sources: list[Source], scope: Scope) -> list[Tokens]:
    texts = [property_tokens(source) for source in sources]
    declared = {*scope.names, *scope.lacking}
    declared.update(tokens.words[index] for tokens in texts for index in _declared_names(tokens))
    texts = [with_operators_apart(tokens, declared) for tokens in texts]
    for tokens in texts:
        mark_operators(tokens, declared)
        mark_bounds(tokens, declared)
    return texts


def _declared(statement: Statement, names: PropertyNamespace) -> Statement:
    """Add a declaration to the names; return the statement, with the error if that fails."""
    tokens = statement.tokens
    if is_a(statement.tree, *_DEFINITIONS):
        definition = definition_of(tokens, statement.tree)
        try:
            names.define(definition)
        except InputError as error:
            names.known.pop(definition.name, None)
            names.failed[definition.name] = error
            return replace(statement, error=error)
    elif statement.error and tokens.kinds[statement.first] in DECLARATIONS:
        index = statement.first + 1 + (tokens.kinds[statement.first + 1] in _TYPES)
        if tokens.kinds[index] != END:
            names.failed.setdefault(tokens.words[index], statement.error)
    return statement


def _named(statements: list[Statement], names: PropertyNamespace) -> list[tuple[Statement, str]]:
    """Define each property under its name, or under a key that nothing can refer to."""
    keyed, seen = [], set()
    for number, statement in enumerate(statements):
        key, name = f"#{number}", statement.name
        if name in seen:
            cause = f"there is already a property named {name}"
            statement = replace(
                statement, error=statement.error or statement.tokens.error(cause, statement.first)
            )
        elif name:
            seen.add(name)
            tables = (names.known, names.definitions, names.failed, names.lacking)
            if not any(name in table for table in tables):
                key = name
        if statement.error:
            names.failed[key] = statement.error
        else:
            term = term_of(statement.tokens, statement.tree)
            names.definitions[key] = Definition("property", statement.tokens, statement.first, term)
        keyed.append((statement, key))
    return keyed


def _property(statement: Statement, key: str, names: PropertyNamespace) -> Property:
    lacked = names.lacking.get(key)
    return Property(
        text=statement.text,
        name=statement.name[1:-1] if statement.name else None,
        location=statement.tokens.locate(statement.first),
        expression=names.known.get(key),
        error=lacking_error(lacked) if lacked else names.failed.get(key),
        comment=statement.comment,
        given=names.given,
    )
