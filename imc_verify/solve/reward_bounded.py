"""Reward bounds level by level, keeping only the levels that are still needed."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np

from imc_verify.errors import UnsupportedError
from imc_verify.model.graph import predecessors_of
from imc_verify.model.transform.derived import NEW
from imc_verify.model.transform.levels import MOST_LEVELS, Levels, with_exits
from imc_verify.numeric.arrays import Indices, Longs, Mask
from imc_verify.objective.base import PROBABILITIES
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
_BATCH = 8
"""Levels of a curve in one call of the kernel: its overhead against their memory."""
_MOST_COST, _MOST_SEEN = 1000, 64
"""For a curve: in units, since it skips no sum; and the states, each of which it records."""


def values_by_level(
    problem: Problem, levels: Levels, beyond: StateValues, precision: float, budget: Budget
) -> StateValues:
    """Return bounds on the first level of an until, given those on the one beyond the last."""
    last, inside = len(levels.spent), levels.costs[levels.costs < levels.end].max(initial=0)
    window = int((np.searchsorted(levels.spent, levels.spent + inside) - np.arange(last)).max()) + 1
    if window * problem.model.state_count > MOST_KEPT:
        raise UnsupportedError(
            f"the costs of this reward bound span {window:,} levels, too many for so many states"
        )
    descent = _Descent(problem, levels, beyond, window, precision)
    while descent.proven.done and not budget.is_late():
        descent.advance(last, budget)
        progress.report(f"level {last - descent.proven.done:,} of {last:,}")
    return descent.proven.values()


class LevelCurve:
    """The values of a few states under every bound up to some point.

    A level's values depend only on how far it is from the end. So with a level for every whole
    number, one descent from a far end passes through all bounds in rising order.
    """

    def __init__(
        self,
        problem: Problem,
        costs: Longs,
        kind: Longs,
        beyond: StateValues,
        needed: Mask,
        precision: float,
    ) -> None:
        levels = Levels(np.arange(MOST_LEVELS), MOST_LEVELS, costs, kind, by_entry=False)
        self._descent = _Descent(problem, levels, beyond, int(costs.max()) + _BATCH, precision)
        self._states, self._seen = np.flatnonzero(needed), [beyond[needed]]
        self._place = np.where(needed, np.cumsum(needed) - 1, NEW).astype(np.int32)

    @staticmethod
    def suits(problem: Problem, costs: Sequence[int], needed: Mask) -> bool:
        """Whether the levels that are kept, and the record, are small."""
        kept = (max(costs) + _BATCH) * problem.model.state_count
        return kept <= MOST_KEPT // 10 and max(costs) <= _MOST_COST and needed.sum() <= _MOST_SEEN

    def at(self, end: int, budget: Budget) -> StateValues:
        """Return the values if sums from `end` on are beyond the last level."""
        proven = self._descent.proven
        while len(self._seen) <= end:
            budget.poll()
            done = proven.done
            self._descent.advance(min(_BATCH, end + 1 - len(self._seen)), budget)
            self._seen += [
                proven.at(it, self._states) for it in range(done - 1, proven.done - 1, -1)
            ]
        return self._seen[end].at(self._place, PROBABILITIES)


class _Descent:
    """Proves the levels from the last to the first."""

    def __init__(
        self, problem: Problem, levels: Levels, beyond: StateValues, window: int, precision: float
    ) -> None:
        model = problem.model
        is_free = (levels.costs[levels.kind] == 0) & ~problem.objective.terminal[model.owners()]
        order, self._cyclic = _ordered(problem, is_free)
        self.proven = ProvenLevels(problem, levels, beyond, window, order, self._cyclic)
        self._share = max(precision / 4 / len(levels.spent), min(precision, _FINEST))
        self._at_once = max(1, thresholds.LEVEL_ENTRIES_AT_ONCE // model.transition_count)
        self._reversed, self._precision = cache(predecessors_of), precision

    def advance(self, most: int, budget: Budget) -> None:
        """Prove at least one level, and up to `most`."""

        def solve(level: Problem) -> tuple[ProvenBounds, ProvenBounds]:
            solution = Solution(level, self._reversed(level.model))
            solution.refine(self._share, np.append(self._cyclic, False), budget)
            return solution.sides

        self.proven.advance(min(most, self._at_once), solve, self._precision / 4)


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
