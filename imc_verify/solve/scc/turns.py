"""Value iteration and policy iteration on one SCC, in turns of equal work.

Neither wins everywhere. Value iteration is lost where paths are very long. Policy iteration may
take a round for each state of a corridor, and cannot improve a strategy whose value is beyond the
digits of doubles. So each goes on from the other's best, and the total stays near the better one's.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from imc_verify.numeric.arrays import Indices, Vector
from imc_verify.objective.rewards import ReachabilityReward
from imc_verify.proof.values import relative_width
from imc_verify.solve.policy.restart import distances, keep_progress
from imc_verify.solve.policy.workspace import Workspace
from imc_verify.solve.scc.policy_turn import PolicyTurns
from imc_verify.solve.scc.topological import Agenda
from imc_verify.solve.values.iteration import ValueIteration
from imc_verify.solve.values.task import Task
from imc_verify.support import thresholds

_FIRST_TURN = 1024
"""About the work of policy iteration on a plane grid, when all goes well."""
_ONE_SOLVE = 64
"""The first turn where nobody has a choice, so that one linear solve would do."""
_GROWTH = 2
_RETRIES = 2
"""How often policy iteration starts again after it has ended far from a proof."""
_FAR = 0.01
"""Bounds that are closer than this lack digits, and not better strategies."""
_FAINT, _FAINT_BELOW_ONE = 1e-270, 1e-7
"""Changes of a probability that guide the first moves where nothing else does."""
_PER_STEP = 1000
"""What a step from the goal costs at first, in units of the greatest reward. With less, the first
strategies would save rewards and not get on; more takes more steps to wear off."""


class Turns:
    """The work on one SCC."""

    def __init__(self, task: Task, space: Workspace, agenda: Agenda) -> None:
        self._task, self._space = task, space
        self._policies = PolicyTurns(task, space, agenda)
        self.rounds = 0
        """Sweeps and steps, if value iteration gave the proof."""

    @property
    def iterations(self) -> int:
        """Those, or the linear solves."""
        return self.rounds or self._policies.solves

    def solve(
        self, hint: Vector | None, when_stalled: Callable[[], object], *, values_may_prove: bool
    ) -> bool:
        """Return whether the bounds became tight.

        `hint` has values near the true ones. Policy iteration goes first on a small SCC.
        """
        task, retries = self._task, _RETRIES
        is_fixed = task.choices == len(task.states) and task.problem.game.rows.looks_precise()
        work, is_small = _FIRST_TURN, task.entries < thresholds.ITERATED_FROM
        if is_small and hint is None:
            outcome = self._policies.take(work, is_afresh=True)
            if outcome is not None and (outcome or self._is_near()):
                return outcome
        values = ValueIteration(task, self._start() if hint is None else hint[task.states])
        steps = 1 if hint is not None else _ONE_SOLVE if is_fixed else work
        is_wide = task.entries > thresholds.WIDE_ROWS * task.choices
        may_sweep = (
            values_may_prove and hint is None and not (is_wide or task.problem.objective.discount)
        )
        achieved = None
        while not (may_sweep and values.sweep_to_proof()):
            if task.problem.game.has_rewards and hint is None:
                when_stalled()  # Free moves are then rare, so looking for them costs little.
            if values.step_to_proof(steps) and values_may_prove:
                break
            self._hand_over(values, achieved)
            is_alone = is_fixed or (self._policies.is_trapped and not values.is_on_its_side)
            outcome = self._policies.take(math.inf if is_alone else max(work, values.steps_needed))
            if outcome is False or (outcome is None and work > _FIRST_TURN):
                when_stalled()
            achieved = self._policies.achieved()
            values.learn(achieved)
            if outcome is not None:
                is_hopeless = is_fixed or not values.is_on_its_side or not retries
                if outcome or is_hopeless or self._is_near():
                    return outcome
                retries, achieved = retries - 1, None
            steps = work = _GROWTH * work
            may_sweep = False
        self.rounds = values.rounds
        return True

    def _hand_over(self, values: ValueIteration, achieved: Vector | None) -> None:
        """Take the better move of the two methods in each state.

        Where a probability has not yet moved from its start, the players go by the distance.
        """
        task, objective = self._task, self._task.problem.objective
        if achieved is None:
            blank = np.full(len(task.states), 0.0 if objective.least else math.inf)
            if objective.least or objective.maximum == 1:
                distance = self._distance()
                nearness = 1 - distance / (distance.max() + 1)
                blank = _FAINT * nearness if objective.least else 1 - _FAINT_BELOW_ONE * nearness
            values.propose_all_moves(blank)
            self._policies.restart()
        elif values.is_on_its_side and not np.isnan(achieved).any():
            values.propose_moves(achieved)
        keep_progress(self._space, task.strategies, task.states)

    def _ends(self) -> Indices:
        """Return the exits that are of some worth to the reaching players."""
        task, objective = self._task, self._task.problem.objective
        lower, upper = (side.bound[task.exits] for side in task.sides)
        return task.exits[upper > 0 if objective.least else lower < objective.maximum]

    def _distance(self) -> Indices:
        return distances(self._space, self._task.states, self._ends())

    def _is_near(self) -> bool:
        return relative_width(*(side.bound[self._task.states] for side in self._task.sides)) < _FAR

    def _start(self) -> Vector:
        """Return a vector from which value iteration finds the right fixed point.

        That is the trivial bound of the side that must make progress. Where it is infinite,
        minimisers start from a high cost for their distance from the way out. They then head there
        from the first step on, also past moves that are free.
        """
        problem, states = self._task.problem, self._task.states
        if problem.objective.least or problem.objective.maximum == 1:
            return np.full(len(states), 0.0 if problem.objective.least else 1.0)
        assert isinstance(problem.objective, ReachabilityReward)
        if problem.scheduler_maximises and problem.nature_maximises:
            return np.zeros(len(states))
        beyond = self._task.sides[1].bound[self._ends()].max(initial=0)
        step = _PER_STEP * float(abs(problem.game.reward).max())
        start: Vector = np.minimum(beyond + step * self._distance(), 1e100)
        return start
