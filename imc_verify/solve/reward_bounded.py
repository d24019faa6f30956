"""Reward bounds level by level, keeping only the levels that are still needed."""

from __future__ import annotations

from functools import cache

import numpy as np

from imc_verify.errors import UnsupportedError
from imc_verify.model.graph import predecessors_of
from imc_verify.model.transform.levels import Levels, with_exits
from imc_verify.numeric.arrays import Indices, Mask
from imc_verify.objective.probability import Reachability
from imc_verify.objective.problem import Problem
from imc_verify.proof.bounds import ProvenBounds
from imc_verify.proof.stepwise.reward_levels import ProvenLevels
from imc_verify.proof.values import StateValues
from imc_verify.solve.budget import Budget
from imc_verify.solve.graph.attractors import Attraction
from imc_verify.solve.graph.sccs import sccs_of
from imc_verify.solve.solution import Solution
from imc_verify.support import progress, thresholds

MOST_KEPT = 500_000_000
"""States times the levels that the greatest cost spans."""
_FINEST = 1e-11
"""A finer precision for each level would mostly cost time in long arithmetic."""


def values_by_level(
    problem: Problem, levels: Levels, beyond: StateValues, precision: float, budget: Budget
) -> StateValues:
    """Return bounds on the first level of an until, given those on the one beyond the last."""
    model, last = problem.model, len(levels.spent)
    inside = levels.costs[levels.costs < levels.end].max(initial=0)
    window = int((np.searchsorted(levels.spent, levels.spent + inside) - np.arange(last)).max()) + 1
    if window * model.state_count > MOST_KEPT:
        raise UnsupportedError(
            f"the costs of this reward bound span {window:,} levels, too many for so many states"
        )
    is_free = (levels.costs[levels.kind] == 0) & ~problem.objective.terminal[model.owners()]
    order, cyclic = _ordered(problem, is_free)
    proven = ProvenLevels(problem, levels, beyond, window, order, cyclic)
    share, reversed_graph = (
        max(precision / 4 / last, min(precision, _FINEST)),
        cache(predecessors_of),
    )

    def solve(level: Problem, is_upper: bool) -> ProvenBounds:
        solution = Solution(level, reversed_graph(level.model))
        solution.refine(share, np.append(cyclic, False), budget)
        return solution.sides[is_upper]

    while proven.done and not budget.is_late():
        proven.advance(max(1, thresholds.LEVEL_ENTRIES_AT_ONCE // model.transition_count), solve)
        progress.report(f"level {last - proven.done:,} of {last:,}")
    return proven.values()


def _ordered(problem: Problem, is_free: Mask) -> tuple[Indices, Mask]:
    """Return the states that reach no cycle without a cost, successors first, and those that do.

    Neither has the states that reach no goal and no cost, whose value is 0.
    """
    derived = with_exits(problem.model, is_free)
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
