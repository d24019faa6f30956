"""The models to which a long-run average is reduced."""

from __future__ import annotations

import numpy as np

from imc_verify.model.model import Model
from imc_verify.model.transform.derived import NEW, Derived, starts, with_rows
from imc_verify.numeric.arrays import Longs, Mask, union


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
