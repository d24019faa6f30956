"""A user's policy for each property: its rules, and the warnings about what it leaves out."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from gmpy2 import mpq

from imc_verify.checking.posing import Posing
from imc_verify.errors import InputError, Location
from imc_verify.errors.refusals import Refusal
from imc_verify.language.expression.evaluate import leaves
from imc_verify.language.expression.tree import Compound, Expression, Path, Query, RewardPath
from imc_verify.model.model import Model
from imc_verify.model.transform.policy import with_choices
from imc_verify.numeric.arrays import Indices, union
from imc_verify.policies.choices import Choices
from imc_verify.policies.files import PolicyFile, Section, read_policy
from imc_verify.policies.gaps import free_states, incomplete_states, reachable
from imc_verify.policies.matching import rules_of_section
from imc_verify.policies.objects import rules_of_object
from imc_verify.policies.rules import FOR_EVER, Rules
from imc_verify.policies.schedule import Schedule
from imc_verify.reduce.policy.memory import remembering
from imc_verify.results.result import Witness
from imc_verify.support.text import counted


class Policy:
    """A user's policy for one model. A file of witnesses may hold one for each property."""

    def __init__(self, posing: Posing, given: Any) -> None:
        if posing.model.kind == "ctmc":
            raise Refusal.CONTINUOUS_POLICY.error()
        is_path = isinstance(given, str | os.PathLike)
        self._posing, self._given = posing, read_policy(os.fspath(given)) if is_path else given
        self._known: dict[Section | None, tuple[Posing, str | None]] = {}

    def applied_to(
        self, text: str, formula: Expression, constants: Mapping[str, object]
    ) -> tuple[Posing, tuple[str, ...]]:
        """Return what answers a property under the policy, and the warnings about the policy.

        A whole witness gets no warning, though one for LTL says nothing after the verdict.
        """
        given = self._given
        section = given.section_for(text, constants) if isinstance(given, PolicyFile) else None
        if section not in self._known:
            self._known = {section: self._matched(section)}
        posing, damage = self._known[section]
        is_whole = section.is_witness and not section.is_partial if section else False
        is_witness = is_whole or isinstance(given, Witness)
        said = [f"{damage}; was the file cut short?"] if damage else []
        if posing.policy is not None and (damage or not is_witness):
            free, is_exact = left_free(posing, _horizon(formula))
            if damage or len(free):
                said.append(
                    f"{'It' if damage else 'the policy'} leaves the scheduler free in "
                    f"{'' if is_exact else 'up to '}{counted(len(free), 'reachable state')}"
                    + (f", such as {self._posing.model.describe(free[0])}" if len(free) else "")
                )
        place = f"{given.name}: " if section else ""
        doubts = posing.policy.warnings if posing.policy else ()
        return posing, (*doubts, place + " ".join(said)) if said else doubts

    def only(self, constants: Mapping[str, object]) -> tuple[Rules | None, list[str]]:
        """Return the rules where no property picks them, or None on a chain; and the warnings."""
        given, section = self._given, None
        if isinstance(given, PolicyFile):
            asked = list(dict.fromkeys(each.property for each in given.sections))
            if len(asked) > 1:
                cause = f"there are witnesses of {len(asked)} properties; save one by itself"
                raise InputError(cause, Location(given.name))
            section = given.section_for(asked[0], constants)
        posing, damage = self._matched(section)
        said = [f"{given.name}: {damage}; was the file cut short?"] if damage else []
        return posing.policy, [*(posing.policy.warnings if posing.policy else ()), *said]

    def _matched(self, section: Section | None) -> tuple[Posing, str | None]:
        """Return the posing under one policy, and how a witness shows that it was cut short."""
        model, given, damage = self._posing.model, self._given, None
        if section is None:
            rules = rules_of(model, given)
        else:
            try:
                rules = rules_of_section(model, section, given.name)
            except InputError as error:
                raise InputError(given.with_damage(error.cause), error.location) from None
            if section.is_witness:
                damage = given.damage or (None if section.is_partial else _lack(model, rules))
        return under_policy(self._posing, rules), damage


def left_free(posing: Posing, horizon: int | None = None) -> tuple[list[int], bool]:
    """Return the states in which paths meet a choice and no rule, as `free_states` does."""
    assert posing.policy is not None
    model, rules, _, origin = _without_memory(posing, posing.policy)
    is_free, is_exact = free_states(model, rules, horizon)
    return union(origin[is_free]).tolist(), is_exact


def _lack(model: Model, rules: Rules) -> str | None:
    lacking = int(incomplete_states(model, rules).sum())
    states = counted(model.state_count, "state")
    return f"the witness is incomplete for {lacking:,} of the model's {states}" if lacking else None


def _horizon(formula: Expression) -> int | None:
    """Return how many steps a query looks ahead; None without an end, or with nested operators."""
    path = formula.path if isinstance(formula, Query) else None
    if isinstance(path, RewardPath):
        return path.steps
    if not isinstance(path, Path):
        return None
    nodes = (node for part in (path.left, path.right) if part for node in leaves(part))
    if any(isinstance(node, Compound) for node in nodes):
        return None
    return 1 if path.operator == "X" else path.last


def rules_of(model: Model, given: Any) -> Rules:
    """Return the rules of a policy that is a Python object."""
    if not isinstance(given, Witness):
        return rules_of_object(model, given)
    memory, number, choices = given.memory, given.scheduler, Choices(model)
    count = number.shape[-1] if memory is None else len(memory.initial)
    if count != model.state_count:
        cause = f"the policy has {count} states, and the model {model.state_count}"
        raise InputError(f"the witness is for another model: {cause}")
    node = np.arange(number.shape[-1])
    first, last = 0 * node, 0 * node + FOR_EVER
    if isinstance(number, Schedule):
        node, first, last, number = number.runs(FOR_EVER)
    state = node if memory is None else memory.states[node].astype(np.int64)
    names = given.actions
    choice = choices.of_witness(
        state, number, names.runs(FOR_EVER)[3] if isinstance(names, Schedule) else names
    )
    rules = Rules(state, choice, 0 * node, first, last, warnings=choices.warnings)
    if memory is None:
        return rules
    states, memories, edges = memory.states, memory.memories, memory.successors.tocoo()
    steps = zip(
        *(part.tolist() for part in (states[edges.row], memories[edges.row], states[edges.col])),
        strict=True,
    )
    outcomes = [(mpq(share), memories[start].tolist()) for share, start in memory.draws]
    return replace(
        rules,
        initial_draws={
            state: {first[state]: share for share, first in outcomes}
            for state in range(count * bool(outcomes))
        },
        memory=memories[node].astype(np.int64),
        initial_memory=dict(enumerate(memories[memory.initial].tolist())),
        next_memory=dict(zip(steps, memories[edges.col].tolist(), strict=True)),
    )


def under_policy(posing: Posing, rules: Rules) -> Posing:
    """Return what poses questions under a policy. In a chain, nature picks even among vertices."""
    if posing.model.kind == "dtmc":
        return posing
    model, plain, start, _ = _without_memory(posing, rules)
    is_free = np.diff(model.rows.choice_start) > 1
    is_free[plain.state] = False
    if rules.has_memory:
        is_free &= reachable(with_choices(model, plain.choice).pattern, start)
    return replace(posing, policy=rules, has_scheduler=bool(is_free.any() or len(rules.changes)))


def _without_memory(posing: Posing, rules: Rules) -> tuple[Model, Rules, Indices, Indices]:
    """Return a model that has the memory built in, the rules there, its state for each of the
    user's to start in, and the user's state for each of its own."""
    if not rules.has_memory:
        same = np.arange(posing.model.state_count, dtype=np.int32)
        return posing.model, rules, same, same
    found = remembering(posing.solver, posing.model, rules)
    if not found.draws:
        return found.model, found.rules, found.start, found.derived.states
    starts = np.array([start for _, start in found.draws])
    model = replace(found.model, initial_states=starts[:, posing.model.initial_states].ravel())
    return model, found.rules, starts.ravel(), found.derived.states
