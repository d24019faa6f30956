"""The models to which a long-run average is reduced."""

from __future__ import annotations

import numpy as np

from imc_verify.model.model import Model
from imc_verify.model.transform.derived import NEW, Derived, starts, with_rows
from imc_verify.numeric.arrays import Indices, Longs, Mask, union
from imc_verify.numeric.exact import Rational
from imc_verify.numeric.exact_arrays import ExactArray
from imc_verify.uncertainty.rows import Pattern


def with_stops(model: Model, component: Longs) -> Derived:
    """Let paths stop in end components, and cross them in two steps.

    A *hub* for each component follows the model's states, and then one final state. A component's
    states lead to its hub, and keep only the rows that can leave. A hub's first choice stops, and
    the others lead to the states with such a row.
    """
    rows, count, owners = model.rows, model.state_count, model.owners()
    hubs, final = count + component, count + int(component.max()) + 1
    own = component[owners]
    leaves = component[rows.successor] != np.repeat(own, np.diff(rows.entry_start))
    kept = np.flatnonzero((own < 0) | np.logical_or.reduceat(leaves, rows.entry_start[:-1]))
    inside, ends = np.flatnonzero(component >= 0), np.arange(count, final + 1)
    exits = union(owners[kept[own[kept] >= 0]])
    source = np.concatenate([inside, ends, hubs[exits], owners[kept]])
    targets = np.concatenate([hubs[inside], np.full(len(ends), final), exits])
    order = np.argsort(source, kind="stable")
    choices = np.concatenate([np.full(len(targets), NEW), kept])[order].astype(np.int32)
    choice_start = starts(np.bincount(source).astype(np.int32))
    return with_rows(model, choice_start, choices, targets[order[choices < 0]])


def with_absorbing(model: Model, states: Mask) -> Derived:
    """Replace each choice of these states by a new one that stays. All keep their numbers."""
    owners = model.owners()
    choices = np.where(states[owners], NEW, np.arange(model.choice_count)).astype(np.int32)
    return with_rows(model, model.rows.choice_start, choices, owners[choices < 0])


def with_leak(model: Model, leak: Rational) -> Derived:
    """End each step in one final state with probability `leak`, which discounts what follows.

    States and choices keep their numbers. Rows lead to a copy of their successor, which draws.
    """
    rows, count = model.rows, model.state_count
    own, new = np.arange(count), np.full(count + 1, NEW)
    draws = np.append(np.stack([own, np.full(count, 2 * count)], axis=1), 2 * count)

    def joined(*parts: Longs | Indices) -> Indices:
        return np.concatenate(parts, dtype=np.int32)

    pattern = Pattern(
        starts(joined(np.diff(rows.choice_start), np.ones(count + 1, np.int32))),
        starts(joined(np.diff(rows.entry_start), np.full(count, 2), np.ones(1, np.int32))),
        joined(rows.successor + count, draws),
    )
    choices = joined(np.arange(model.choice_count), new)
    entries = joined(np.arange(model.transition_count), np.full(len(draws), NEW))
    points = ExactArray.of_rationals([1 - leak, leak])[np.arange(len(draws)) % 2]
    return Derived(model, pattern, joined(own, new), choices, entries, points)
