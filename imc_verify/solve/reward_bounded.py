"""Reward bounds level by level, from the last to the first, keeping only those still needed.

A choice with a cost reads a later level, which is known. Where choices without a cost form no
cycle, a level is one Bellman step. The other states are an unbounded problem on each level.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from gmpy2 import mpq

from imc_verify.errors import UnsupportedError
from imc_verify.jit import run, together
from imc_verify.model.amounts import Amounts
from imc_verify.model.graph import predecessors_of
from imc_verify.model.model import Model
from imc_verify.model.transform.derived import NEW, Derived, joined, spans, starts
from imc_verify.model.transform.levels import Levels
from imc_verify.numeric.arrays import Indices, Longs, Mask, Vector, arrays
from imc_verify.numeric.exact_arrays import ExactArray
from imc_verify.objective.probability import Reachability
from imc_verify.objective.problem import Problem
from imc_verify.objective.rewards import TotalReward
from imc_verify.proof.levels import LevelSide, take_levels
from imc_verify.solve.budget import Budget
from imc_verify.solve.graph.attractors import Attraction
from imc_verify.solve.graph.sccs import sccs_of
from imc_verify.solve.solution import Solution
from imc_verify.support import progress, thresholds
from imc_verify.uncertainty.rows import Pattern, row_scratch

MOST_KEPT = 500_000_000
"""States times the levels that the greatest cost spans."""
_FINEST = 1e-11
"""A finer precision for each level would mostly cost time in long arithmetic."""


def bounds_by_level(
    problem: Problem,
    levels: Levels,
    beyond: tuple[Vector, Vector],
    precision: float,
    budget: Budget,
) -> tuple[Vector, Vector]:
    """Return bounds on the first level, given those on the one beyond the last."""
    model, objective, last = problem.model, problem.objective, len(levels.spent)
    if not last:
        return beyond
    is_free = (levels.costs[levels.kind] == 0) & ~objective.terminal[model.owners()]
    order, cyclic = _ordered(problem, is_free)
    within = _Level(problem, cyclic, is_free) if cyclic.any() else None
    inside = levels.costs[levels.costs < levels.end].max(initial=0)
    window = int((np.searchsorted(levels.spent, levels.spent + inside) - np.arange(last)).max()) + 1
    if window * model.state_count > MOST_KEPT:
        raise UnsupportedError(
            f"the costs of this reward bound span {window:,} levels, too many for so many states"
        )
    waiting = within.waiting if within else order[:0]
    sides = [
        LevelSide(
            np.concatenate([np.tile(objective.terminal_values(0.0), window), beyond[is_upper]]),
            is_upper,
            levels.kind,
            order,
            waiting,
            np.zeros(len(waiting)),
            row_scratch(model.longest_row, arrays),
        )
        for is_upper in (False, True)
    ]

    def take(side: LevelSide, slots: Longs, sources: Longs) -> None:
        run(take_levels, 6.0 * last * model.transition_count, problem.game, side, slots, sources)

    stride = 1 if within else max(1, thresholds.LEVEL_ENTRIES_AT_ONCE // model.transition_count)
    for end in range(last, 0, -stride):
        if budget.is_late():
            return objective.terminal_values(0.0), objective.terminal_values(1.0)
        first = max(end - stride, 0)
        following, slots = (
            levels.following(first, end)[::-1],
            np.arange(end - 1, first - 1, -1) % window,
        )
        sources = np.where(following < last, following % window, window).ravel()
        size = (end - first) * model.transition_count
        together(size, *(partial(take, side, slots, sources) for side in sides))
        for side in sides if within else ():
            assert within is not None
            within.solve(
                side, int(slots[0]), max(precision / 4 / last, min(precision, _FINEST)), budget
            )
        progress.report(f"level {last - first:,} of {last:,}")
    low, high = (side.values[: model.state_count].copy() for side in sides)
    return low, high


def _with_exits(model: Model, is_kept: Mask) -> Derived:
    """Keep some choices, and let each other one lead to a new, absorbing state."""
    rows, count = model.rows, model.state_count
    is_kept = np.append(is_kept, False)
    choices = np.where(is_kept, np.arange(len(is_kept), dtype=np.int32), NEW)
    entry_start = starts(np.where(is_kept, np.append(np.diff(rows.entry_start), 1), 1))
    entries = np.full(entry_start[-1], NEW, np.int32)
    entries[np.repeat(is_kept, np.diff(entry_start))] = spans(rows.entry_start, choices[is_kept])[1]
    successor = np.where(entries < 0, count, rows.successor[entries]).astype(np.int32)
    pattern = Pattern(joined(rows.choice_start, np.array([len(is_kept)])), entry_start, successor)
    states = joined(np.arange(count), np.array([NEW]))
    return Derived(model, pattern, states, choices, entries, ExactArray(np.ones((~is_kept).sum())))


def _ordered(problem: Problem, is_free: Mask) -> tuple[Indices, Mask]:
    """Return the states that reach no cycle without a cost, successors first, and those that do.

    Neither has the states that reach no goal and no cost, whose value is 0.
    """
    derived = _with_exits(problem.model, is_free)
    free, objective = derived.model(), problem.objective
    predecessors, blocked = predecessors_of(free), derived.lifted(objective.blocked)

    def reaching(goal: Mask) -> Mask:
        search = Problem(free, Reachability(goal, blocked & ~goal), True, True)
        return Attraction(search, predecessors, goal).positive().states

    is_open = reaching(derived.states < 0) & derived.lifted(~objective.terminal)
    sccs, rows = sccs_of(free, is_open), free.rows
    on_cycle = np.zeros(free.state_count, np.bool_)
    on_cycle[sccs.states] = np.repeat(np.diff(sccs.start) > 1, np.diff(sccs.start))
    sources = np.repeat(np.arange(free.state_count), np.diff(rows.entry_start[rows.choice_start]))
    on_cycle[sources[sources == rows.successor]] = True
    cyclic = reaching(on_cycle & is_open)
    return sccs.states[~cyclic[sccs.states]], cyclic[:-1]


class _Level:
    """The cyclic states of a level, as a total reward: leaving them earns the value there."""

    def __init__(self, problem: Problem, cyclic: Mask, is_free: Mask) -> None:
        self._owners, self._cyclic = problem.model.owners(), cyclic
        self._is_kept = is_free & cyclic[self._owners]
        self.waiting = np.flatnonzero(~is_free & cyclic[self._owners]).astype(np.int32)
        self._problem = replace(problem, model=_with_exits(problem.model, self._is_kept).model())
        self._predecessors = predecessors_of(self._problem.model)

    def solve(self, side: LevelSide, slot: int, precision: float, budget: Budget) -> None:
        """Complete one side of the level in a slot."""
        count = len(self._cyclic)
        values = side.values[count * slot : count * (slot + 1)]
        earned = np.append(np.where(self._is_kept, 0.0, values[self._owners]), 0.0)
        earned[self.waiting] = side.worth
        sink = np.arange(count + 1) == count
        objective = TotalReward(
            sink & False, sink, Amounts(earned, lambda choice: mpq(float(earned[choice])))
        )
        solution = Solution(replace(self._problem, objective=objective), self._predecessors)
        solution.refine(precision, np.append(self._cyclic, False), budget)
        bound = (solution.upper if side.is_upper else solution.lower)[:-1]
        values[self._cyclic] = np.minimum(bound[self._cyclic], 1.0)
