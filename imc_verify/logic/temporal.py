"""Paths that need an automaton: LTL formulas, and references to HOA files."""

from __future__ import annotations

import os
from functools import cache

from imc_verify.errors import InputError, suggestion
from imc_verify.errors.refusals import Refusal
from imc_verify.language.expression.evaluate import leaves
from imc_verify.language.expression.operations import BOOL
from imc_verify.language.expression.resolver import Resolver
from imc_verify.language.expression.tree import (
    Expression,
    LtlPath,
    Operation,
    Path,
    Source,
    Temporal,
)
from imc_verify.language.syntax.parsing import Node, edge, subtrees
from imc_verify.language.syntax.terms import term_of
from imc_verify.language.syntax.tokens import Tokens
from imc_verify.support.text import read_text


def is_temporal(*expressions: Expression | None) -> bool:
    """Whether a temporal operator occurs outside all queries."""
    found = (leaf for part in expressions if part is not None for leaf in leaves(part))
    return any(isinstance(leaf, Temporal) for leaf in found)


def ltl_path(formula: Expression, structure: str | None = None) -> LtlPath:
    """Find a formula's largest state formulas. With a reward structure, it must be co-safe."""
    atoms: dict[Expression, None] = {}

    @cache
    def has_operator(node: Expression) -> bool:
        if isinstance(node, Temporal):
            path = node.path
            if path != Path(path.operator, path.left, path.right, path.first, path.last):
                raise Refusal.REWARD_BOUND_OPERATOR.error(node.location)
            operands = [part for part in (path.left, path.right) if part is not None]
        else:
            operands = list(node.operands) if isinstance(node, Operation) else []
        plain = [operand for operand in operands if not has_operator(operand)]
        if len(plain) == len(operands) and not isinstance(node, Temporal):
            return False
        if node.type is not BOOL:
            raise InputError("a number cannot depend on a temporal operator", node.location)
        atoms.update(dict.fromkeys(plain))
        return True

    found = list(atoms) if has_operator(formula) else [formula]
    if structure is not None:
        from imc_verify.logic.ltl.translation import is_cosafe

        if not is_cosafe(formula, found):
            raise Refusal.LTL_REWARD_NOT_COSAFE.error(formula.location)
    return LtlPath(formula, tuple(found), structure)


def automaton_path(names: Resolver, tokens: Tokens, tree: Node) -> LtlPath:
    """Read `HOA: {"file", "proposition" -> formula, …}`.

    A proposition that is not listed is the label, or else the Boolean, of its own name.
    """
    from imc_verify.logic.ltl.hoa_reader import read_hoa

    at = edge(tree.children[3])
    name = tokens.words[at][1:-1]
    if os.path.isfile(tokens.source.name):
        name = os.path.join(os.path.dirname(tokens.source.name), name)
    try:
        text = read_text(name)
    except InputError as error:
        raise tokens.error(f"{name}: {error.cause}", at) from None
    automaton = read_hoa(Source(name, text))
    given: dict[str, Expression] = {}
    for pair in subtrees(tree, "proposition"):
        word = tokens.words[edge(pair)][1:-1]
        if word in given:
            raise tokens.error(f'the proposition "{word}" is given twice', edge(pair))
        if word not in automaton.propositions:
            hint = suggestion(word, automaton.propositions)
            raise tokens.error(f'the automaton has no proposition "{word}"{hint}', edge(pair))
        given[word] = names.typed(term_of(tokens, pair.children[-1]), 0, BOOL, "a proposition")
    atoms = []
    for word in automaton.propositions:
        meaning = given.get(word) or names.known.get(f'"{word}"') or names.known.get(word)
        if meaning is None or meaning.type is not BOOL:
            cause = f'no label has the name of the proposition "{word}"; add `, "{word}" -> …`'
            raise tokens.error(cause, at)
        atoms.append(meaning)
    return LtlPath(automaton, tuple(atoms))
