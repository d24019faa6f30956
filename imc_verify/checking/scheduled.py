"""Queries on a model whose scheduler is given, wholly or in some states."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from imc_verify.checking.queries import EXACT, SIGNS, Queries, Request
from imc_verify.checking.values import StateValues
from imc_verify.errors import InputError, UnsupportedError
from imc_verify.language.expression.evaluate import leaves
from imc_verify.language.expression.tree import Compound, Expression, Path, Query, RewardPath
from imc_verify.model.model import Model
from imc_verify.model.transform.policy import with_choices, with_memory, with_random_choices
from imc_verify.numeric.arrays import Indices, Mask, union
from imc_verify.objective.plan import Plan, Stage
from imc_verify.policies.files import PolicyFile, Section, read_policy
from imc_verify.policies.gaps import free_states, incomplete_states, reachable
from imc_verify.policies.matching import rules_of_section
from imc_verify.policies.objects import rules_of_object
from imc_verify.policies.rules import FOR_EVER, Rules
from imc_verify.policies.schedule import Schedule
from imc_verify.results.result import Witness
from imc_verify.support.text import counted


class Policy:
    """A user's policy for one model. A file of witnesses may hold one for each property."""

    def __init__(self, queries: Queries, given: Any) -> None:
        is_path = isinstance(given, str | os.PathLike)
        self._queries, self._given = queries, read_policy(os.fspath(given)) if is_path else given
        self._known: dict[Section | None, tuple[Queries, str | None]] = {}

    def applied_to(
        self, text: str, formula: Expression, constants: Mapping[str, object]
    ) -> tuple[Queries, tuple[str, ...]]:
        """Return what answers a property under the policy, and the warnings about the policy.

        A whole witness gets no warning, though one for LTL says nothing after the verdict.
        """
        given = self._given
        section = given.section_for(text, constants) if isinstance(given, PolicyFile) else None
        if section not in self._known:
            self._known = {section: self._matched(section)}
        queries, damage = self._known[section]
        is_witness = section.is_witness if section else isinstance(given, Witness)
        said = [f"{damage}; was the file cut short?"] if damage else []
        if isinstance(queries, Scheduled) and (damage or not is_witness):
            free, is_exact = queries.free_states(_horizon(formula))
            if damage or len(free):
                said.append(
                    f"{'It' if damage else 'the policy'} leaves the scheduler free in "
                    f"{'' if is_exact else 'up to '}{counted(len(free), 'reachable state')}"
                    + (f", such as {self._queries.model.describe(free[0])}" if len(free) else "")
                )
        place = f"{given.name}: " if section else ""
        return queries, (place + " ".join(said),) if said else ()

    def _matched(self, section: Section | None) -> tuple[Queries, str | None]:
        """Return the queries under one policy, and how a witness shows that it was cut short."""
        model, given, damage = self._queries.model, self._given, None
        if section is None:
            rules = _rules(model, given)
        else:
            try:
                rules = rules_of_section(model, section, given.name)
            except InputError as error:
                raise InputError(given.with_damage(error.cause), error.location) from None
            if section.is_witness:
                damage = given.damage or _lack(model, rules)
        # In a chain, nature picks even among vertices.
        return self._queries if model.kind == "dtmc" else Scheduled(self._queries, rules), damage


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


def _rules(model: Model, given: Any) -> Rules:
    if not isinstance(given, Witness):
        return rules_of_object(model, given)
    if given.memory is None:
        return rules_of_object(model, given.scheduler)
    states, memories, nodes = given.memory.states, given.memory.memories, given.memory.initial
    if (
        len(nodes) != model.state_count
        or (given.scheduler >= np.diff(model.rows.choice_start)[states]).any()
    ):
        raise InputError("the witness is for another model")
    edges = given.memory.successors.tocoo()
    steps = zip(
        *(part.tolist() for part in (states[edges.row], memories[edges.row], states[edges.col])),
        strict=True,
    )
    return replace(
        Rules.stationary(states, model.rows.choice_start[states] + given.scheduler),
        memory=memories.astype(np.int64),
        initial_memory=dict(enumerate(memories[nodes].tolist())),
        next_memory=dict(zip(steps, memories[edges.col].tolist(), strict=True)),
    )


class Scheduled(Queries):
    """`model` has the policy's memory in its states, and its choices too if they never vary.

    A policy that is randomised or depends on the step is fixed anew for each run of steps.
    """

    def __init__(self, base: Queries, rules: Rules) -> None:
        model, self._base = base.model, base
        self._origin = self._start = np.arange(model.state_count, dtype=np.int32)
        self._has_memory = rules.has_memory
        if self._has_memory:
            model, rules = self._remembering(model, rules)
        self._unfixed = model, rules
        self._varying = rules if rules.probability is not None or len(rules.changes) else None
        self._kept: Indices | None = None
        is_free = np.diff(model.rows.choice_start) > 1
        is_free[rules.state] = False
        self._is_complete = not is_free[self._start].any() and not len(rules.changes)
        if self._varying is None:
            derived = with_choices(model, rules.choice)
            model, self._kept = derived.model(), derived.choices
        if self._has_memory:
            self._is_complete &= not is_free[reachable(model.rows, self._start)].any()
        super().__init__(model)

    def free_states(self, horizon: int | None) -> tuple[list[int], bool]:
        """Return the user's states that `gaps.free_states` finds, with any memory."""
        free, is_exact = free_states(*self._unfixed, horizon)
        return union(self._origin[free]).tolist(), is_exact

    def _remembering(self, model: Model, rules: Rules) -> tuple[Model, Rules]:
        pairs, node = np.unique(np.stack([rules.state, rules.memory]), axis=1, return_inverse=True)
        derived = with_memory(model, pairs[0], pairs[1], rules.next_memory)
        self._origin, self._start = derived.states, self._start.copy()
        for place, (state, memory) in enumerate(pairs.T.tolist()):
            if memory == rules.initial_memory.get(state, 0):
                self._start[state] = model.state_count + place
        state, position = (
            model.state_count + node.ravel(),
            rules.choice - model.rows.choice_start[rules.state],
        )
        rules = rules.renamed(state, derived.pattern.choice_start[state] + position)
        return derived.model(self._start[model.initial_states]), rules

    @property
    def has_scheduler(self) -> bool:
        return not self._is_complete

    @cached_property
    def is_precise(self) -> bool:
        return self._base.is_precise

    @property
    def unscheduled(self) -> Queries:
        return self._base

    def on(self, model: Model, stretch: int = 1) -> Queries:
        other, rules = super().on(model), self._varying
        assert isinstance(other, Scheduled)
        if rules is not None:
            first, after = (
                np.minimum(steps, FOR_EVER // stretch) * stretch
                for steps in (rules.first_step, rules.last_step + 1)
            )
            other._varying = replace(
                rules, first_step=first, last_step=np.where(after < FOR_EVER, after - 1, FOR_EVER)
            )
        return other

    def lifted(self, states: Mask) -> Mask:
        return states[self._origin]

    def needed(self, states: Mask) -> Mask:
        needed = self._nowhere.copy()
        needed[self._start[states]] = True
        return needed

    def projected(self, values: StateValues) -> StateValues:
        return values[self._start]

    def require_fixed_model(self, purpose: str) -> None:
        if self._varying is not None:
            raise UnsupportedError(
                f"{purpose} is not supported with a randomised or step-dependent policy"
            )

    def witness_of_model(self, witness: Witness) -> Witness:
        if self._has_memory or self._kept is None:
            raise UnsupportedError("a witness is not supported with a policy that has memory")
        kept, first, given = self._kept, self.model.rows.choice_start, witness.scheduler

        def position(state: Any, place: Any) -> Any:
            return kept[first[state] + place] - self._base.model.rows.choice_start[state]

        if isinstance(given, Schedule):
            state, _, _, place = given.runs(0)
            return replace(witness, scheduler=given.with_items(position(state, place)))
        states = np.arange(len(given)) if witness.memory is None else witness.memory.states
        return replace(witness, scheduler=position(states, given))

    def _stage(self, plan: Plan, stage: Stage, start: StateValues, request: Request) -> StateValues:
        rules = self._varying
        if rules is None:
            return super()._stage(plan, stage, start, request)
        end = None if stage.steps is None else stage.first_step + stage.steps
        cuts = [
            step
            for step in rules.changes.tolist()
            if step > stage.first_step and (end is None or step < end)
        ]
        if cuts and EXACT < request.precision < SIGNS:
            request = replace(request, precision=request.precision / (len(cuts) + 1))
        for first, last in reversed(list(pairwise([stage.first_step, *cuts, end]))):
            assert first is not None
            applying = rules.at(first)
            if rules.probability is None:
                derived, halves = with_choices(self.model, rules.choice[applying]), 1
            else:
                shares = rules.probability[applying]
                derived, halves = with_random_choices(self.model, rules.choice[applying], shares), 2
            problem, is_new = plan.problem.on(derived), derived.states < 0
            fixed = Queries(problem.model)
            needed = derived.lifted(
                request.needed if first == stage.first_step else self._everywhere
            )
            asked = replace(request, needed=needed)
            if last is None:
                values = fixed._unbounded(problem, asked)
            else:
                moving = derived.lifted(stage.moving) | is_new
                values = fixed._after(
                    problem, start[derived.states], moving, halves * (last - first), asked
                )
            start = values[: self.model.state_count]
            self.iterations = max(self.iterations, fixed.iterations)
        return start
