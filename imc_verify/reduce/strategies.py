"""Carry a strategy from a derived model back to the model that it was derived from."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from imc_verify.model.transform.derived import Derived, spans
from imc_verify.numeric.arrays import Indices, Longs
from imc_verify.policies.schedule import Schedule
from imc_verify.solve.questions.strategy import Nodes, Strategy


def with_outer_choices(strategy: Strategy, derived: Derived) -> Strategy:
    """Give each choice the position of its origin. A new choice becomes the state's first."""
    node, position = _choices_by_node(strategy)
    state = node if strategy.nodes is None else strategy.nodes.states[node]
    origin = derived.choices[derived.pattern.choice_start[state] + position]
    first = derived.base.rows.choice_start[derived.states[state]]
    outer = np.where(origin < 0, 0, origin - first).astype(np.int32)
    if isinstance(strategy.position, Schedule):
        return replace(strategy, position=strategy.position.with_items(outer))
    return replace(strategy, position=outer)


def with_more_memory(
    inner: Strategy, derived: Derived, memories: Indices, start: Indices | Longs
) -> Nodes:
    """Return a strategy's nodes, once the states of the derived model count as `memories`."""
    if inner.nodes is None:
        successors = _successors(inner, derived)
        return Nodes(derived.states, memories, start.astype(np.int32), successors)
    states, own, initial, successors = inner.nodes
    pairs = memories[states].astype(np.int64) * (int(own.max()) + 1) + own
    joined = np.unique(pairs, return_inverse=True)[1].astype(np.int32)
    return Nodes(derived.states[states], joined, initial[start], successors)


def _choices_by_node(strategy: Strategy) -> tuple[Longs, Indices]:
    """Return each node with its choice, or with that of each of its runs of steps."""
    if isinstance(strategy.position, Schedule):
        node, _, _, position = strategy.position.runs(0)
        return node, position
    return np.arange(len(strategy.position)), strategy.position


def _successors(strategy: Strategy, derived: Derived) -> Any:
    """Return where each state's choices can lead, whatever nature does."""
    from scipy.sparse import csr_array

    (state, position), pattern = _choices_by_node(strategy), derived.pattern
    start, entries = spans(pattern.entry_start, pattern.choice_start[state] + position)
    edges = np.repeat(state, np.diff(start)), pattern.successor[entries]
    return csr_array((np.ones(len(entries)), edges), (len(derived.states),) * 2).sign()
