"""A policy with memory, reduced to one without on the product of the model and that memory."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple, NoReturn

import numpy as np

from imc_verify.errors.refusals import Refusal
from imc_verify.model.amounts import Amounts
from imc_verify.model.model import Model
from imc_verify.model.transform.derived import Derived, joined, spans
from imc_verify.numeric.arrays import Indices, Longs, Mask
from imc_verify.objective.measures import Acceptance
from imc_verify.objective.question import Question
from imc_verify.policies.rules import Rules
from imc_verify.proof.affine import mean
from imc_verify.proof.signs import BETWEEN, ZERO, Signs
from imc_verify.reduce.reduction import Reduction, Remembered
from imc_verify.solve.budget import Budget
from imc_verify.solve.questions.solved import Found, Request, Solved
from imc_verify.solve.questions.solver import Solver
from imc_verify.uncertainty.rows import Pattern


class Remembering(NamedTuple):
    """A model whose states hold a policy's memory, and the policy there."""

    model: Model
    rules: Rules
    derived: Derived
    start: Indices
    remembered: Remembered
    draws: list[tuple[Amounts, Indices]]
    """If the first memory is drawn: for each outcome, its probability and `start`, by state."""


def policy_memory(question: Question, solver: Solver, budget: Budget) -> Solved | None:
    """Applies to a policy with memory."""
    rules, measure = question.policy, question.measure
    if rules is None or not rules.has_memory:
        return None
    if not rules.initial_draws or (isinstance(measure, Acceptance) and measure.given is not None):
        return memory_reduction(question, solver).solved(solver)
    found = remembering(solver, question.model, rules)
    return _Drawn(found, solver.solve(_inner(question, found)))


def memory_reduction(question: Question, solver: Solver) -> Reduction:
    """Build the memory into the model."""
    assert question.policy is not None
    found = remembering(solver, question.model, plain_start(question.policy))
    return Reduction(
        question, _inner(question, found), found.derived, found.start, found.remembered
    )


def plain_start(rules: Rules) -> Rules:
    """Return a policy whose paths from one state have one first memory, or refuse it."""
    if rules.initial_draws:
        raise Refusal.POLICY_MIXTURE.error()
    return rules


def _inner(question: Question, found: Remembering) -> Question:
    measure = question.measure.on(found.derived)
    return Question(found.model, measure, question.directions, found.rules)


class _Drawn(Solved):
    """The mean over the first memories. Nature sees the draw."""

    def __init__(self, found: Remembering, inner: Solved) -> None:
        self._draws, self._count, self._inner = found.draws, found.model.state_count, inner

    def values(self, request: Request) -> Found:
        found = self._inner.values(replace(request.finer(0.5), needed=self._needed(request.needed)))
        parts = [(shares, found.values[start]) for shares, start in self._draws]
        return replace(found, values=mean(parts))

    def signs(self, needed: Mask, budget: Budget) -> Signs | None:
        if (signs := self._inner.signs(self._needed(needed), budget)) is None:
            return None
        each = np.array([signs[start] for _, start in self._draws])
        least, most = each.min(axis=0), each.max(axis=0)
        if ((least < ZERO) & (most > ZERO) & needed).any():
            return None
        return np.asarray(np.where(least == most, least, np.sign(least + most) * BETWEEN), np.int8)

    def strategy(self, precision: float, budget: Budget) -> NoReturn:
        raise Refusal.WITNESS_RANDOMISED.error()

    def proof(self, request: Request) -> NoReturn:
        raise Refusal.POLICY_MIXTURE.error()

    def _needed(self, states: Mask) -> Mask:
        needed = np.zeros(self._count, np.bool_)
        for _, start in self._draws:
            needed[start[states]] = True
        return needed


def remembering(solver: Solver, model: Model, rules: Rules) -> Remembering:
    """Return the product, which the properties of a run share."""
    return solver.latest("policy memory", (model, rules), partial(memory_product, model, rules))


def memory_product(model: Model, rules: Rules) -> Remembering:
    """Build the product anew."""
    count = model.state_count
    pairs, node = np.unique(np.stack([rules.state, rules.memory]), axis=1, return_inverse=True)
    derived = _with_memory(model, pairs[0], pairs[1], rules.next_memory)
    start = np.arange(count, dtype=np.int32)
    for place, (state, memory) in enumerate(pairs.T.tolist()):
        if memory == rules.initial_memory.get(state, 0):
            start[state] = count + place
    state, position = count + node.ravel(), rules.choice - model.rows.choice_start[rules.state]
    inner = rules.renamed(state, derived.pattern.choice_start[state] + position)
    # The model's own states stand for having left the policy, and get the last number.
    used, numbers = np.unique(pairs[1], return_inverse=True)
    meanings = np.array([*used.tolist(), None], object)
    remembered = Remembered("policy", joined(np.full(count, len(used)), numbers), meanings)
    draws = _draws(rules, pairs, start) if rules.initial_draws else []
    product = derived.model(start[model.initial_states])
    return Remembering(product, inner, derived, start, remembered, draws)


def _draws(rules: Rules, pairs: Longs, start: Indices) -> list[tuple[Amounts, Indices]]:
    """A state with fewer outcomes than another repeats its first, with the probability 0."""
    count, draws = len(start), rules.initial_draws
    numbers = {pair: count + place for place, pair in enumerate(zip(*pairs.tolist(), strict=True))}
    shares = np.zeros((max(map(len, draws.values())), count), object)
    shares[0], starts = 1, np.tile(start, (len(shares), 1))
    for state, outcomes in draws.items():
        for place, (memory, share) in enumerate(outcomes.items()):
            shares[place, state] = share
            starts[place : place + 1 if place else None, state] = numbers.get(
                (state, memory), state
            )
    amounts = (Amounts(own.astype(np.float64), own.__getitem__) for own in shares)
    return list(zip(amounts, starts, strict=True))


def _with_memory(
    model: Model, states: Longs, memories: Longs, updates: Mapping[tuple[int, int, int], int]
) -> Derived:
    """Add a state for each distinct pair of a state and a memory, after the model's own.

    `updates` gives the memory after a step from such a pair to a successor, if it changes. A step
    to any other pair leads to the model's own state, which has no memory.
    """
    rows, count = model.rows, model.state_count
    origins = joined(np.arange(count), states)
    choice_start, choices = spans(rows.choice_start, origins)
    entry_start, entries = spans(rows.entry_start, choices)
    successor, ends = rows.successor[entries], entry_start[choice_start[count:]].tolist()
    pairs = list(zip(states.tolist(), memories.tolist(), strict=True))
    numbers = {pair: count + place for place, pair in enumerate(pairs)}
    for (state, memory), first, end in zip(pairs, ends, ends[1:], strict=False):
        successor[first:end] = [
            numbers.get((target, updates.get((state, memory, target), memory)), target)
            for target in successor[first:end].tolist()
        ]
    return Derived(model, Pattern(choice_start, entry_start, successor), origins, choices, entries)
