"""Value iteration and policy iteration on one SCC, in turns of equal work.

Neither wins everywhere. Value iteration is lost where paths are very long. Policy iteration may
take a round for each state of a corridor, and cannot improve a strategy whose value is beyond the
digits of doubles. So each goes on from the other's best, and the total stays near the better one's.
Work is counted in Jacobi steps on the SCC, and never timed, so that results do not vary.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from imc_verify.numeric.arrays import Vector
from imc_verify.objective.rewards import ReachabilityReward
from imc_verify.proof.values import relative_width
from imc_verify.solve.policy.restart import distances, keep_progress
from imc_verify.solve.policy.workspace import Workspace
from imc_verify.solve.values.iteration import Task, ValueIteration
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
_PER_STEP = 1000
"""What a step from the goal costs at first, in units of the greatest reward. With less, the first
strategies would save rewards and not get on; more takes more steps to wear off."""


class TurnOverError(Exception):
    """Policy iteration has done the work of its turn."""


class Turns:
    """The work on one SCC.

    `policy_turn` runs policy iteration and its proof, from the moves in the task's strategies or
    afresh, and returns whether the bounds became tight. Its polls must reach `count_pass`.
    """

    def __init__(self, task: Task, space: Workspace, policy_turn: Callable[[bool], bool]) -> None:
        self._task, self._space, self._policy_turn = task, space, policy_turn
        rows, states = task.problem.model.rows, task.states
        first, end = rows.choice_start[states], rows.choice_start[states + 1]
        self._choices = int((end - first).sum())
        self._entries = int((rows.entry_start[end] - rows.entry_start[first]).sum())
        self._work_left = math.inf
        self.rounds = 0
        """Sweeps and steps, if value iteration gave the proof."""

    def solve(self, hint: Vector | None, *, was_tried: bool, values_may_prove: bool) -> bool:
        """Return whether the bounds became tight.

        `hint` has values near the true ones. Policy iteration goes first on a small SCC, unless it
        `was_tried`.
        """
        task, retries = self._task, _RETRIES
        is_fixed = self._choices == len(task.states) and task.problem.game.rows.looks_precise()
        work, is_small = _FIRST_TURN, self._entries < thresholds.ITERATED_FROM
        if is_small and not was_tried and hint is None:
            outcome = self._improve_policies(work, is_afresh=True)
            if outcome is not None and (outcome or self._is_near()):
                return outcome
        elif was_tried and self._is_near():
            return False
        values = ValueIteration(task, self._start() if hint is None else hint[task.states])
        steps = 1 if hint is not None else _ONE_SOLVE if is_fixed else work
        is_wide = self._entries > thresholds.WIDE_ROWS * self._choices
        may_sweep, is_paused = values_may_prove and hint is None and not is_wide, False
        while not (may_sweep and values.sweep_to_proof()):
            if values.step_to_proof(steps) and values_may_prove:
                break
            if not is_paused or values.is_ahead():
                values.propose_moves()
            keep_progress(self._space, task.strategies, task.states)
            granted = math.inf if is_fixed else max(work, values.steps_needed)
            outcome = self._improve_policies(granted)
            if not (is_paused := outcome is None):
                is_hopeless = is_fixed or not values.is_on_its_side or not retries
                if outcome or is_hopeless or self._is_near():
                    return bool(outcome)
                retries -= 1
            values.learn()
            steps = work = _GROWTH * work
            may_sweep = False
        self.rounds = values.rounds
        return True

    def count_pass(self, *, solves: bool) -> None:
        """Count a round of policy iteration, or one of its sweeps. Raises TurnOverError."""
        if self._work_left <= 0:
            raise TurnOverError
        self._work_left -= 12
        if solves:
            progress = self._space.solver.factors.progress
            left = progress.unknowns - progress.eliminated
            self._work_left -= (8 * progress.work + 100 * left**1.5) / self._entries

    def _improve_policies(self, work: float, *, is_afresh: bool = False) -> bool | None:
        """Return whether the bounds became tight; None if the work did not suffice to tell."""
        self._work_left = work
        try:
            return self._policy_turn(is_afresh)
        except TurnOverError:
            self._space.component.node[self._task.states] = 0
            return None
        finally:
            self._work_left = math.inf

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
        bound = self._task.sides[1].bound
        distance, exits = distances(self._space, states, np.isfinite(bound))
        step = _PER_STEP * float(abs(problem.game.reward).max())
        start: Vector = np.minimum(bound[exits].max(initial=0) + step * distance, 1e100)
        return start
