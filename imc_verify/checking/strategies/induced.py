"""`Model.under`, and the properties that would mean something else on the model that it gives."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from imc_verify.checking.posing import Posing
from imc_verify.checking.strategies.policy import Policy
from imc_verify.errors import InputError
from imc_verify.language.expression.evaluate import leaves
from imc_verify.language.expression.tree import (
    Expression,
    Filter,
    Label,
    Quantified,
    Quantile,
    Query,
    Variable,
)
from imc_verify.language.program import Program
from imc_verify.logic import scope_of
from imc_verify.logic.parts import operands_of
from imc_verify.model.model import Model
from imc_verify.policies.rules import Rules
from imc_verify.reduce.pipeline import new_solver
from imc_verify.reduce.policy.induced import induced
from imc_verify.support.text import counted


def rules_for(
    model: Model, policy: Any, constants: Mapping[str, object]
) -> tuple[Rules | None, list[str]]:
    """Return a policy's rules where no property picks them, or None on a chain; and warnings."""
    model.require_whole("a policy")
    if policy is None:
        raise InputError("expected a policy, found None")
    return Policy(Posing(model, new_solver(), True), policy).only(constants)


def under(model: Model, policy: Any, constants: Mapping[str, object]) -> tuple[Model, list[str]]:
    """Return the model that a policy leaves, and the warnings about the policy.

    `constants` helps to find the witness in a file of several.
    """
    rules, said = rules_for(model, policy, constants)
    if rules is None:
        return model, said
    left = induced(model, rules)
    if left.kind == "mdp":
        free = np.flatnonzero(np.diff(left.rows.choice_start) > 1)
        place = f"{os.fspath(policy)}: " if isinstance(policy, str | os.PathLike) else ""
        said.append(
            f"{place}the policy leaves the scheduler free in {counted(len(free), 'state')}, "
            f"such as {left.describe(int(free[0]))}, so the model is still an MDP"
        )
    if isinstance(program := left.program, Program):
        names = {**scope_of(replace(left, program=None)).names, **program.scope.names}
        program = replace(program, scope=replace(program.scope, names=names))
        left = replace(left, program=program, has_policy=True)
    return left, said


def restart_warnings(model: Model, formula: Expression) -> tuple[str, ...]:
    """Warn of what would start the policy afresh if it were not built into the model.

    A property that names a variable of the memory can only be about the model's own states.
    """
    nodes = list(_nodes(formula, False))
    if any(isinstance(node, Variable) and node.name in model.memory_variables for node, _ in nodes):
        return ()
    if not any(_restarts(*each) for each in nodes):
        return ()
    return (
        "the states of this model hold a policy's memory "
        f'({", ".join(model.memory_variables)}), so nested operators, filters and "init" tell '
        "the copies of a state apart; the original model with that policy can answer otherwise",
    )


def _restarts(node: Expression, is_inside: bool) -> bool:
    if isinstance(node, Filter):
        return not _is_init(node.states)
    return is_inside and (_is_init(node) or isinstance(node, Query | Quantified))


def _is_init(node: Expression | None) -> bool:
    return isinstance(node, Label) and node.name == "init"


def _nodes(formula: Expression | None, is_inside: bool) -> Iterator[tuple[Expression, bool]]:
    """Yield all but the operations, and whether each is inside a path formula."""
    for node in leaves(formula) if formula else ():
        yield node, is_inside
        if isinstance(node, Filter):
            yield from _nodes(node.operand, False)
            yield from _nodes(node.states, False)
        elif isinstance(node, Quantile):
            yield from _nodes(node.query, is_inside)
        elif isinstance(node, Query | Quantified):
            for operand in operands_of(node.path):
                yield from _nodes(operand, True)
