"""A policy with memory, reduced to one without on the product of the model and that memory."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from imc_verify.model.model import Model
from imc_verify.model.transform.derived import Derived, joined, spans
from imc_verify.numeric.arrays import Indices, Longs
from imc_verify.objective.question import Question
from imc_verify.policies.rules import Rules
from imc_verify.reduce.reduction import Reduction, Remembered
from imc_verify.solve.budget import Budget
from imc_verify.solve.questions.solved import Solved
from imc_verify.solve.questions.solver import Solver
from imc_verify.uncertainty.rows import Pattern


class Remembering(NamedTuple):
    """A model whose states hold a policy's memory, and the policy there."""

    model: Model
    rules: Rules
    derived: Derived
    start: Indices
    remembered: Remembered


def policy_memory(question: Question, solver: Solver, budget: Budget) -> Solved | None:
    """Applies to a policy with memory."""
    if question.policy is None or not question.policy.has_memory:
        return None
    model, rules, derived, start, remembered = remembering(solver, question.model, question.policy)
    inner = Question(model, question.measure.on(derived), question.directions, rules)
    return Reduction(question, inner, derived, start, remembered).solved(solver)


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
    return Remembering(
        derived.model(start[model.initial_states]), inner, derived, start, remembered
    )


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
