"""Maximal end components: where the scheduler and nature together can keep a path for ever.

A choice belongs to a component if nature *can* stay inside. Nature can then also use each of its
edges that lead inside, and still stay: the vertex for an order that starts with that edge and ends
with the outside does both (see `Rows`). So the graph of a component has all those edges.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from imc_verify.jit import inline, kernel, run
from imc_verify.model.graph import (
    Arbiter,
    Predecessors,
    WorkList,
    arbiter_of,
    enters,
    pop,
    push,
    work_list,
)
from imc_verify.model.model import Model
from imc_verify.model.transform.derived import NEW, Derived
from imc_verify.numeric.arrays import Indices, Longs, Mask
from imc_verify.numeric.exact_arrays import ExactArray
from imc_verify.solve.graph.sccs import sccs_in
from imc_verify.uncertainty.rows import Pattern, Rows


class EndComponents(NamedTuple):
    """Disjoint end components, numbered from 0."""

    component: Longs
    """For each state; -1 if it lies in none."""
    staying: Mask
    """The choices with which nature can stay in their state's component."""
    total: int


class _Pruning(NamedTuple):
    rows: Rows
    predecessors: Predecessors
    block: Longs
    """The candidate that each state is in, or -1. No staying choice leads to a greater one."""
    staying: Mask
    edges: Indices
    """The successors, with self-loops in place of those of the other choices."""
    is_changed: Mask
    dropped: Longs
    """For each state, its place among those dropped so far. The last item counts them."""
    work: WorkList
    arbiter: Arbiter


def end_components(
    model: Model,
    predecessors: Predecessors,
    among: Mask,
    allowed: Mask | None = None,
    poll: Callable[[], object] = lambda: None,
    level: Longs | None = None,
) -> EndComponents:
    """Return the maximal end components that have only states `among` and `allowed` choices.

    Candidates are split into SCCs and pruned, until pruning changes nothing. `poll` is called
    before each round, and may raise. `level` is for `levels_of_components`.
    """
    rows, count = model.rows, model.state_count
    staying = np.ones(model.choice_count, np.bool_) if allowed is None else allowed.copy()
    edges, work, arbiter = rows.successor.copy(), work_list(count), arbiter_of(model)
    graph = Pattern(rows.choice_start, rows.entry_start, edges)
    component, total = np.full(count, -1), 0
    block, blocks, are_connected = np.where(among, 0, -1), 1, False
    dropped, slots = np.zeros(count + 1, np.int64), np.arange(np.count_nonzero(among))
    while among.any():
        poll()
        is_changed = np.full(blocks + 1, not are_connected)
        tools = is_changed, dropped, work, arbiter
        pruning = _Pruning(rows, predecessors, block, staying, edges, *tools)
        run(_prune, 3 * model.transition_count, pruning)
        is_changed[-1] = True  # The block -1 has no finished state.
        is_finished = ~is_changed[block]
        component[is_finished] = (total + np.cumsum(~is_changed) - 1)[block[is_finished]]
        total += int((~is_changed).sum())
        earlier, among = among, (block >= 0) & ~is_finished
        if among.any():
            sccs = sccs_in(graph, among)
            block, blocks, are_connected = sccs.numbers(count), len(sccs.start) - 1, True
        if level is not None:
            # A block's level is the first of its slots. Its dropped states take the first ones.
            states = np.flatnonzero(earlier)
            part = np.where(among[states], count + block[states], dropped[states])
            key = level[states] * 2 * count + part
            order = np.argsort(key)
            states, key = states[order], key[order]
            is_first = np.append(True, key[1:] != key[:-1])
            level[states] = np.maximum.accumulate(np.where(is_first, slots, 0))
            slots = slots[among[states]]
    staying &= np.repeat(component >= 0, np.diff(rows.choice_start))
    return EndComponents(component, staying, total)


def controlled_components(
    model: Model,
    predecessors: Predecessors,
    among: Mask,
    allowed: Mask | None,
    poll: Callable[[], object],
) -> EndComponents:
    """Like `end_components`, but a choice belongs to one only if nature cannot leave by it."""
    rows = model.rows
    pattern = Pattern(rows.choice_start, rows.entry_start, rows.successor)
    new = (np.full(size, NEW, np.int32) for size in (model.choice_count, model.transition_count))
    states, even = np.arange(model.state_count, dtype=np.int32), np.ones(model.transition_count)
    widest = Derived(model, pattern, states, next(new), next(new), ExactArray(even)).model()
    return end_components(widest, predecessors, among, allowed, poll)


def levels_of_components(
    model: Model,
    predecessors: Predecessors,
    among: Mask,
    allowed: Mask | None = None,
    poll: Callable[[], object] = lambda: None,
) -> Longs:
    """Return levels for `proof/levels.py` on which just the maximal end components can stay.

    The states that are not `among` get -1.
    """
    level = np.where(among, 0, -1)
    end_components(model, predecessors, among, allowed, poll, level)
    return level


@kernel
def _prune(pruning: _Pruning) -> None:
    """Drop the choices that must leave their block, and the states that have no other."""
    count = len(pruning.block)
    for state in range(count):
        if pruning.block[state] >= 0 and not _can_stay(pruning, state):
            _drop(pruning, state, state)
    state = pop(pruning.work)
    while state >= 0:
        if pruning.block[state] >= 0 and not _can_stay(pruning, state):
            _drop(pruning, state, count)
        state = pop(pruning.work)


@inline
def _can_stay(pruning: _Pruning, state: int) -> bool:
    rows, own, can_stay = pruning.rows, pruning.block[state], False
    for choice in range(rows.choice_start[state], rows.choice_start[state + 1]):
        if pruning.staying[choice]:
            if not enters(rows, choice, pruning.block, own, True, False, pruning.arbiter):
                can_stay = True
                continue
            pruning.staying[choice], pruning.is_changed[own] = False, True
        for entry in range(rows.entry_start[choice], rows.entry_start[choice + 1]):
            pruning.edges[entry] = state
    return can_stay


@inline
def _drop(pruning: _Pruning, state: int, seen: int) -> None:
    """List the predecessors in the same block, unless their first look is still to come."""
    own, predecessors = pruning.block[state], pruning.predecessors
    pruning.block[state], pruning.is_changed[own] = -1, True
    count = len(pruning.block)
    pruning.dropped[state] = pruning.dropped[count]
    pruning.dropped[count] += 1
    for place in range(predecessors.start[state], predecessors.start[state + 1]):
        source = predecessors.state[place]
        if source <= seen and pruning.block[source] == own:
            push(pruning.work, pruning.rows, source)
