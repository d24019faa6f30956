"""The model that a policy leaves: the other reductions' models, as one that users can keep."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

from imc_verify.model.amounts import Rewards
from imc_verify.model.memory import copy_names, original_names
from imc_verify.model.model import Lazy, Model, Unordered
from imc_verify.model.transform.derived import Derived, spans
from imc_verify.model.transform.mixing import mixed
from imc_verify.model.transform.policy import with_choices
from imc_verify.model.valuations import Valuations
from imc_verify.numeric.arrays import Indices, Longs
from imc_verify.policies.gaps import reachable
from imc_verify.policies.rules import Rules
from imc_verify.reduce.policy.memory import memory_product, plain_start
from imc_verify.reduce.policy.unrolling import with_step_count
from imc_verify.uncertainty.rows import Pattern


def induced(base: Model, rules: Rules) -> Model:
    """Build a policy into an MDP. The result is a chain unless the scheduler is free somewhere.

    If the policy looks only at the state, the states stay as they are. Otherwise they are the
    copies that can be reached, with a new variable for the memory and one for the steps.
    """
    model, origin = base, np.arange(base.state_count, dtype=np.int32)
    held: dict[str, Longs | Indices] = {}
    if rules.has_memory:
        model, rules, derived, _, remembered, _ = memory_product(model, plain_start(rules))
        origin = derived.states
        assert remembered.meanings is not None
        meanings = np.array([-1 if each is None else each for each in remembered.meanings])
        held["policy_memory"] = meanings[remembered.numbers]
    if len(rules.changes):
        derived, counted = with_step_count(model, rules)
        rules = counted or rules
        held = {name: values[derived.states] for name, values in held.items()}
        held["policy_step"] = np.arange(len(derived.states)) // model.state_count
        model, origin = derived.model(), origin[derived.states]
    derived = with_choices(model, rules.choice)
    model, rules = derived.model(), rules.on(derived)
    if held:
        kept = np.flatnonzero(reachable(model.rows, model.initial_states)).astype(np.int32)
        derived = _only(model, kept[np.argsort(origin[kept], kind="stable")])
        initial = np.flatnonzero(np.isin(derived.states, model.initial_states)).astype(np.int32)
        model, rules = derived.model(initial), rules.on(derived)
        model = _with_variables(model, base, {k: v[derived.states] for k, v in held.items()})
    else:
        model = replace(model, state_names=base.state_names)
    if rules.probability is not None:
        model = mixed(model, rules.choice, rules.probability)
    is_ordered = getattr(base.rewards, "is_ordered", True)
    rewards = {name: partial(_rewards, model, base, name) for name in base.rewards}
    return replace(
        model,
        kind="dtmc" if model.choice_count == model.state_count else model.kind,
        rewards=Lazy(rewards) if is_ordered else Unordered(rewards),
        # The rows are no longer those that the program describes.
        is_widened=base.is_widened or base.program is not None,
    )


def _only(model: Model, states: Indices) -> Derived:
    """Keep these states, which no path leaves, in this order."""
    number = np.zeros(model.state_count, np.int32)
    number[states] = np.arange(len(states))
    choice_start, choices = spans(model.rows.choice_start, states)
    entry_start, entries = spans(model.rows.entry_start, choices)
    pattern = Pattern(choice_start, entry_start, number[model.rows.successor[entries]])
    return Derived(model, pattern, states, choices, entries)


def _with_variables(model: Model, base: Model, held: dict[str, Longs | Indices]) -> Model:
    """Tell the copies of a state apart. Of an initial one, only the first copy is labelled so."""
    columns = {field.name: model.valuations.column(field) for field in model.valuations.fields}
    memory = list(base.memory_variables)
    for name, values in held.items():
        memory.append(next(each for n in count() if (each := name + "_" * n) not in columns))
        columns[memory[-1]] = values
    valuations, is_initial = Valuations.from_columns(columns), np.zeros(model.state_count, np.bool_)
    is_initial[model.initial_states] = True
    labels = {name: partial(model.labels.__getitem__, name) for name in model.labels}
    names = base.state_names and copy_names(original_names(base.state_names), valuations, memory)
    return replace(
        model,
        valuations=valuations,
        labels=Lazy({**labels, "init": is_initial.view}),
        state_names=names,
        memory_variables=tuple(memory),
    )


def _rewards(model: Model, base: Model, name: str) -> Rewards:
    before = base.rewards[name]
    has_lost = before.is_signed and base.choice_count > base.state_count
    return replace(model.rewards[name], has_lost_signs=before.has_lost_signs or has_lost)
