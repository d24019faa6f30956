"""A reward structure from the rewards that a table's transitions were seen to earn."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

from gmpy2 import mpq

from imc_verify.model.build.layout import groups_of
from imc_verify.model.build.rewards import WrittenRewards, rewards_on_rows
from imc_verify.model.learn.observations import Observations, Row, Transition
from imc_verify.model.model import Model
from imc_verify.numeric.exact import Rational, decimal
from imc_verify.numeric.exact_arrays import ExactArray
from imc_verify.support.text import counted

_Sample = list[tuple[Any, int]]
"""Rewards, each with the number of times that it was seen."""


def with_observed_rewards(model: Model, found: Observations, rows: list[Row]) -> Model:
    """Give each transition the exact mean of its rewards, in a last structure, and add warnings.

    A mean by transition, and not by row, leaves the weight of each successor to nature. So the
    guarantee covers rewards that the transition determines. `rows` are those of the model in
    order, but for the self-loops that it added.
    """
    if (name := found.reward_name) is None:
        return model
    if name in model.rewards:
        note = f"the column {name!r} is not used, since an argument gives rewards of that name"
        return replace(model, warnings=(*model.warnings, note))
    samples: dict[Transition, _Sample] = {}
    of_rows: dict[Row, _Sample] = {}
    for (transition, reward), count in found.rewards.items():
        samples.setdefault(transition, []).append((reward, count))
        of_rows.setdefault(transition[:2], []).append((reward, count))
    transitions = _transitions(model, rows)
    unseen = [each for each in transitions if each not in samples]
    guesses = {row: _mean(of_rows.get(row, [(0, 1)])) for row in {each[:2] for each in unseen}}
    means = (_mean(samples[each]) if each in samples else guesses[each[:2]] for each in transitions)
    earned = rewards_on_rows(model, name, WrittenRewards(entries=ExactArray.of_rationals(means)))
    # A state that the data never leave has a warning of its own, and earns nothing by staying.
    left = {state for (state, _, _), count in found.counts.items() if count}
    notes = _doubts(name, samples, [(x, a, y) for x, a, y in unseen if x in left or x != y])
    return replace(
        model, rewards={**model.rewards, name: earned}, warnings=(*model.warnings, *notes)
    )


def _mean(sample: _Sample) -> Rational:
    exact = [decimal(reward) if isinstance(reward, float) else mpq(reward) for reward, _ in sample]
    if len(sample) == 1:
        return exact[0]
    counts = [count for _, count in sample]
    return sum(reward * count for reward, count in zip(exact, counts, strict=True)) / sum(counts)


def _transitions(model: Model, rows: list[Row]) -> list[Transition]:
    """Name each entry of the model. A self-loop that it added has no action."""
    names = model.state_names or ()
    own: dict[Hashable, list[Row]] = {}
    for row in rows:
        own.setdefault(row[0], []).append(row)
    choices = [row for name in names for row in own.get(name, [(name, None)])]
    entries = groups_of(model.rows.entry_start).tolist(), model.rows.successor.tolist()
    return [(*choices[choice], names[state]) for choice, state in zip(*entries, strict=True)]


def _doubts(
    name: str, samples: Mapping[Transition, _Sample], unseen: list[Transition]
) -> list[str]:
    notes = []
    if varying := [transition for transition, sample in samples.items() if len(sample) > 1]:
        notes.append(
            f"{name!r} varies within {_some(varying)}; the mean is taken as exact, so the "
            "confidence does not cover its error"
        )
    if unseen:
        notes.append(
            f"the data have no {name!r} for {_some(unseen)}; it is taken as the mean of the row, "
            "or as 0 if the row has none"
        )
    return notes


def _some(transitions: list[Transition]) -> str:
    state, action, successor = transitions[0]
    step = f"from {state!r}{'' if action is None else f' by {action!r}'} to {successor!r}"
    return f"{counted(len(transitions), 'transition')}, as {step}"
