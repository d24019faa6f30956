"""Solve and prove the SCCs in doubles, successors first.

One kernel can do it all, which suits very many small SCCs. It holds all of policy iteration, and so
takes long to compile. A model with few cycles leaves only those to it, and may never compile it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from imc_verify.jit import Callback, ask, inline, kernel, run
from imc_verify.numeric.arrays import Indices
from imc_verify.numeric.rounding import LARGEST
from imc_verify.objective.problem import reward_of
from imc_verify.proof.claims import Side, submit, tighten
from imc_verify.solve.graph.sccs import SCCs
from imc_verify.solve.policy.candidates import ATTEMPTS, clamped, is_tight, merges, propose
from imc_verify.solve.policy.component import Component, Strategies
from imc_verify.solve.policy.games import strategy_iteration
from imc_verify.solve.policy.quotient import release, separate
from imc_verify.solve.policy.start import start
from imc_verify.solve.policy.workspace import Workspace
from imc_verify.support import thresholds
from imc_verify.uncertainty.rows import adopt_extreme_point, entries_of

_FALLBACK_SWEEPS = 30
"""Bellman steps on an SCC that could not be proven. Each tightens its bounds a little."""


class Task(NamedTuple):
    """One pass over the SCCs."""

    sccs: SCCs
    strategies: Strategies
    spare: Strategies
    lower: Side
    upper: Side
    allowance: float
    """The relative slack that an SCC may add on each side."""
    hard: int
    """An SCC that is known to need more than doubles, or -1."""
    iterated_from: int
    iterate: Callback
    """Takes the index of an SCC with that many entries or more; returns whether value iteration
    proved it."""
    escalate: Callback
    """Takes the index of an SCC that doubles cannot prove; returns whether it helped."""


def solve_sccs(space: Workspace, task: Task) -> int:
    """Return the greatest number of linear solves that an SCC took."""
    rows, sizes = space.component.game.rows, np.diff(task.sccs.start)
    per_state = len(rows.successor) / (len(rows.choice_start) - 1)

    def solve_range(first: int, end: int) -> int:
        part = sizes[first:end]
        cyclic = part[part > 1].astype(np.float64)
        work = per_state * (20 * part.sum() + (150 * cyclic + 10 * cyclic**1.5).sum())
        return run(_solve_range, float(work), space, task, first, end)

    def is_proven_by_iteration(index: int) -> bool:
        states = task.sccs.states[task.sccs.start[index] : task.sccs.start[index + 1]]
        first, end = (rows.entry_start[rows.choice_start[states + side]] for side in (0, 1))
        is_large = len(states) > 1 and (end - first).sum() >= task.iterated_from
        return bool(is_large and index != task.hard and task.iterate(index, 0))

    count, cycles = len(sizes), int(np.count_nonzero(sizes > 1))
    index, most, work = 0, int(cycles < count), 20 * per_state * (count - cycles)
    # States with a self-loop are not among `cycles`, and show only on the way.
    for _ in range(2 * thresholds.FEW_CYCLES if cycles <= thresholds.FEW_CYCLES else 0):
        if index < count and sizes[index] == 1:
            index = run(_solve_acyclic, work, space.component, task, space.solver.poll, index)
            work = 0
        if index == count:
            break
        if not is_proven_by_iteration(index):
            most = max(most, solve_range(index, index + 1))
        index += 1
    return max(most, solve_range(index, count)) if index < count else most


@kernel
def _solve_acyclic(component: Component, task: Task, poll: Callback, first: int) -> int:
    """Go on from the SCC `first`, and return the next that needs more than one step."""
    start_of = task.sccs.start
    for index in range(first, len(start_of) - 1):
        if (index + 1) % (thresholds.UNPOLLED_EFFORT + 1) == 0:
            ask(poll, 0, start_of[index])
        states = task.sccs.states[start_of[index] : start_of[index + 1]]
        if len(states) > 1 or not _solve_acyclic_state(component, task, states):
            return index
    return len(start_of) - 1


@kernel
def _solve_range(space: Workspace, task: Task, first: int, end: int) -> int:
    component, counts = space.component, space.component.counts
    most, start_of, effort = 0, task.sccs.start, 0
    for index in range(first, end):
        size = start_of[index + 1] - start_of[index]
        effort += size * size
        if effort >= thresholds.UNPOLLED_EFFORT:
            effort = 0
            ask(space.solver.poll, 0, start_of[index])
        states = task.sccs.states[start_of[index] : start_of[index + 1]]
        if len(states) == 1 and _solve_acyclic_state(component, task, states):
            most = max(most, 1)
            continue
        if (
            index != task.hard
            and _is_large(component, task, states)
            and ask(task.iterate, index, 0)
        ):
            continue
        counts.solves = counts.is_factored = 0
        space.solver.factors.progress.thorough = space.solver.factors.progress.method = 0
        if (index == task.hard or not _solve_scc(space, task, states)) and not ask(
            task.escalate, index, 0
        ):
            _fall_back(component, task, states)
        most = max(most, counts.solves)
    return most


@inline
def _is_large(component: Component, task: Task, states: Indices) -> bool:
    entries = 0
    for state in states:
        entries += len(entries_of(component.game.rows, state))
    return len(states) > 1 and entries >= task.iterated_from


@inline
def _solve_acyclic_state(component: Component, task: Task, states: Indices) -> bool:
    """A state on no cycle takes one step from its successors."""
    state, values = states[0], task.strategies.values
    if not step_once(component, task.strategies, state):
        return False
    for side in (task.lower, task.upper):
        tighten(component.game, side, state)
        if not is_tight(component, values, states, side.bound, task.allowance):
            return False
    return True


@inline
def step_once(component: Component, strategies: Strategies, state: int) -> bool:
    """Take the best move for the successors' values; False if the state is one of them."""
    game, rows, scratch = component.game, component.game.rows, component.scratch
    for entry in entries_of(rows, state):
        if rows.successor[entry] == state:
            return False
    for choice in range(rows.choice_start[state], rows.choice_start[state + 1]):
        first, end = rows.entry_start[choice], rows.entry_start[choice + 1]
        if end == first + 1:
            strategies.mass[first] = component.arithmetic.one
        else:
            for entry in range(first, end):
                value = strategies.values[rows.successor[entry]]
                scratch.key[entry - first] = -value if game.nature_maximises else value
            adopt_extreme_point(rows, choice, scratch, strategies.mass)
        total = reward_of(game, choice) * component.arithmetic.one
        for entry in range(first, end):
            if strategies.mass[entry] > 0:
                total += strategies.mass[entry] * strategies.values[rows.successor[entry]]
        is_first = choice == rows.choice_start[state]
        if is_first or (total > strategies.values[state]) == game.scheduler_maximises:
            strategies.values[state], strategies.choice[state] = total, choice
    return True


@kernel
def _solve_scc(space: Workspace, task: Task, states: Indices) -> bool:
    component = space.component
    separate(component, states)
    start(component, space.heading, task.strategies, states)
    lower_is_tight = upper_is_tight = False
    if strategy_iteration(space, task.strategies, states):
        for attempt in range(ATTEMPTS):
            lower_is_tight = lower_is_tight or _bracket(space, task, task.lower, states, attempt)
            if attempt == 0 and lower_is_tight and len(states) >= thresholds.MIRRORED_FROM:
                upper_is_tight = _mirror(component, task, states)
            upper_is_tight = upper_is_tight or _bracket(space, task, task.upper, states, attempt)
            if (lower_is_tight and upper_is_tight) or _is_hopeless(task, attempt):
                break
    release(component, states)
    return lower_is_tight and upper_is_tight


@inline
def _is_hopeless(task: Task, attempt: int) -> bool:
    """Whether the next margin alone would exceed the allowance."""
    return (
        attempt > 0 and not merges(attempt) and 1e-15 * (1 << 5 * (attempt // 2)) > task.allowance
    )


@kernel
def _bracket(space: Workspace, task: Task, side: Side, states: Indices, attempt: int) -> bool:
    component, claim = space.component, task.spare.values
    if propose(space, task.strategies, task.spare, states, side.bound, side.is_upper, attempt):
        for state in states:
            claim[state] = clamped(claim[state], side.maximum, side.is_upper)
        submit(component.game, side, states, claim)
    return is_tight(component, task.strategies.values, states, side.bound, task.allowance)


@kernel
def _mirror(component: Component, task: Task, states: Indices) -> bool:
    """The lower bound, reflected in the value, is often an upper bound, which saves a solve."""
    claim, values = task.spare.values, task.strategies.values
    for state in states:
        claim[state] = clamped(
            2 * values[state] - task.lower.bound[state], task.upper.maximum, True
        )
    submit(component.game, task.upper, states, claim)
    return is_tight(component, values, states, task.upper.bound, task.allowance)


@kernel
def _fall_back(component: Component, task: Task, states: Indices) -> None:
    """Get what a few steps give, and keep the estimate within the bounds."""
    for _ in range(_FALLBACK_SWEEPS):
        for side in (task.lower, task.upper):
            for state in states:
                tighten(component.game, side, state)
    for state in states:
        if not task.strategies.values[state] >= task.lower.bound[state]:
            task.strategies.values[state] = task.lower.bound[state]
        task.strategies.values[state] = min(
            task.strategies.values[state], task.upper.bound[state], LARGEST
        )
