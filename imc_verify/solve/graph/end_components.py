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
from imc_verify.support import thresholds
from imc_verify.uncertainty.rows import Pattern, Rows, entries_of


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
    """For each state, its place among those dropped so far, which a trap shares. The last item
    counts the places."""
    work: WorkList
    arbiter: Arbiter
    trap: Indices
    """Memory for the largest trap to look for."""
    is_aside: Mask
    """The states that were dropped with a trap in this round. They are candidates in the next."""


def end_components(
    model: Model,
    predecessors: Predecessors,
    among: Mask,
    allowed: Mask | None = None,
    poll: Callable[[], object] = lambda: None,
    level: Longs | None = None,
) -> EndComponents:
    """Return the maximal end components that have only states `among` and `allowed` choices.

    Candidates are split into SCCs and pruned, until pruning changes nothing. A *trap* is a part of
    a candidate that no staying choice leaves. Pruning sets small ones aside, or a corridor in which
    one may wait would take a round for each state.

    `poll` is called before each round, and may raise. `level` is for `levels_of_components`.
    """
    rows, count = model.rows, model.state_count
    staying = np.ones(model.choice_count, np.bool_) if allowed is None else allowed.copy()
    edges, work, arbiter = rows.successor.copy(), work_list(count), arbiter_of(model)
    graph = Pattern(rows.choice_start, rows.entry_start, edges)
    component, total = np.full(count, -1), 0
    block, blocks, are_connected = np.where(among, 0, -1), 1, False
    dropped, slots = np.zeros(count + 1, np.int64), np.arange(np.count_nonzero(among))
    rounds = 0
    while among.any():
        poll()
        trap = np.empty(max(rounds - thresholds.PLAIN_ROUNDS, 0), np.int32)
        rounds, is_aside = rounds + 1, np.zeros(count, np.bool_)
        is_changed = np.full(blocks + 1, not are_connected)
        tools = is_changed, dropped, work, arbiter, trap, is_aside
        pruning = _Pruning(rows, predecessors, block, staying, edges, *tools)
        run(_prune, 3 * model.transition_count, pruning)
        is_changed[-1] = True  # The block -1 has no finished state.
        is_finished = ~is_changed[block]
        component[is_finished] = (total + np.cumsum(~is_changed) - 1)[block[is_finished]]
        total += int((~is_changed).sum())
        earlier, among = among, ((block >= 0) & ~is_finished) | is_aside
        if among.any():
            sccs = sccs_in(graph, among)
            block, blocks, are_connected = sccs.numbers(count), len(sccs.start) - 1, True
        if level is not None:
            # A block's level is the first of its slots. Its dropped states take the first ones.
            states = np.flatnonzero(earlier)
            place = np.where(among[states] & ~is_aside[states], count, dropped[states])
            key, part = level[states] * (count + 1) + place, block[states]
            order = np.lexsort((part, key))
            states, key, part = states[order], key[order], part[order]
            is_first = np.append(True, (key[1:] != key[:-1]) | (part[1:] != part[:-1]))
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
        _look_at(pruning, state, state)
    state = pop(pruning.work)
    while state >= 0:
        _look_at(pruning, state, count)
        state = pop(pruning.work)


@inline
def _look_at(pruning: _Pruning, state: int, seen: int) -> None:
    """The states up to `seen` have had their first look."""
    own, count = pruning.block[state], len(pruning.block)
    if own < 0:
        return
    can_stay, has_lost = _can_stay(pruning, state)
    if not can_stay:
        _drop(pruning, state, seen)
        pruning.dropped[count] += 1
    elif len(pruning.trap) > 0 and (has_lost or seen == count):
        for member in pruning.trap[: _find_trap(pruning, state)]:
            _drop(pruning, member, seen)
        pruning.dropped[count] += pruning.is_aside[state]


@inline
def _find_trap(pruning: _Pruning, state: int) -> int:
    """Set aside what the state reaches in its block, if that is small. Return its size, or 0."""
    trap, own, size, done = pruning.trap, pruning.block[state], 1, 0
    trap[0], pruning.is_aside[state] = state, True
    while done < size:
        for entry in entries_of(pruning.rows, trap[done]):
            successor = pruning.edges[entry]
            if pruning.block[successor] == own and not pruning.is_aside[successor]:
                if size == len(trap):
                    for member in trap:
                        pruning.is_aside[member] = False
                    return 0
                trap[size], pruning.is_aside[successor] = successor, True
                size += 1
        done += 1
    return size


@inline
def _can_stay(pruning: _Pruning, state: int) -> tuple[bool, bool]:
    """Return whether a choice is left, and whether one was dropped."""
    rows, own, can_stay, has_lost = pruning.rows, pruning.block[state], False, False
    for choice in range(rows.choice_start[state], rows.choice_start[state + 1]):
        if pruning.staying[choice]:
            if not enters(rows, choice, pruning.block, own, True, False, pruning.arbiter):
                can_stay = True
                continue
            pruning.staying[choice], pruning.is_changed[own], has_lost = False, True, True
        for entry in range(rows.entry_start[choice], rows.entry_start[choice + 1]):
            pruning.edges[entry] = state
    return can_stay, has_lost


@inline
def _drop(pruning: _Pruning, state: int, seen: int) -> None:
    """List the predecessors in the same block, unless their first look is still to come."""
    own, predecessors = pruning.block[state], pruning.predecessors
    pruning.block[state], pruning.is_changed[own] = -1, True
    pruning.dropped[state] = pruning.dropped[len(pruning.block)]
    for place in range(predecessors.start[state], predecessors.start[state + 1]):
        source = predecessors.state[place]
        if source <= seen and pruning.block[source] == own:
            push(pruning.work, pruning.rows, source)
