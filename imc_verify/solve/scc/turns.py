"""Value iteration and policy iteration on one SCC, in turns of equal work.

Neither wins everywhere. Value iteration is lost where paths are very long. Policy iteration may
take a round for each state of a corridor, and cannot improve a strategy whose value is beyond the
digits of doubles. So each goes on from the other's best, and the total stays near the better one's.
"""

from __future__ import annotations

import math

import numpy as np

from imc_verify.numeric.arrays import Indices, Vector
from imc_verify.numeric.rounding import FOR_INFINITY
from imc_verify.objective.rewards import ReachabilityReward
from imc_verify.proof.values import relative_width
from imc_verify.solve.policy.restart import distances, keep_progress
from imc_verify.solve.policy.workspace import Workspace
from imc_verify.solve.scc.plan import Plan
from imc_verify.solve.scc.policy_turn import PolicyTurns
from imc_verify.solve.scc.topological import Agenda
from imc_verify.solve.values.iteration import ValueIteration
from imc_verify.solve.values.task import Task
from imc_verify.support import thresholds

_WITHOUT_START = 64
"""The first steps where policy iteration needs no good start: on a chain, or if nobody must make
progress."""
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

    def __init__(self, task: Task, plan: Plan, space: Workspace, agenda: Agenda) -> None:
        self._task, self._plan, self._space = task, plan, space
        self._policies = PolicyTurns(task, space, agenda)
        self._has_earlier_moves = bool(plan.earlier and plan.earlier.has_moves)
        self.rounds = 0
        """Sweeps and steps, if value iteration gave the proof."""

    @property
    def iterations(self) -> int:
        """Those, or the linear solves."""
        return self.rounds or self._policies.solves

    def solve(self) -> bool:
        """Return whether the bounds became tight. Policy iteration goes first on a small SCC."""
        task, plan = self._task, self._plan
        if plan.hint is not None:
            values = ValueIteration(task, plan.hint[task.states])
            claims = [claim[task.states] for claim in (plan.earlier or ())[:2]]
            if claims and all(map(task.submit, task.sides, claims)) and task.is_tight(task.states):
                self._hand_over(values, None)
                self.rounds = plan.values_did_prove
                return task.finish()
            if plan.values_may_prove and task.is_tight(task.states):
                return True
            steps = thresholds.FIRST_TURN if plan.values_did_prove else 0
            return self._alternate(values, steps)
        if task.entries < thresholds.ITERATED_FROM:
            outcome = self._policies.take(thresholds.FIRST_TURN, is_afresh=True)
            if outcome is not None and (outcome or self._is_near()):
                return outcome
        values = ValueIteration(task, self._start())
        is_wide = task.entries > thresholds.WIDE_ROWS * task.choices
        may_sweep = plan.values_may_prove and not (is_wide or task.problem.objective.discount)
        if may_sweep and values.sweep_to_proof():
            self.rounds = values.rounds
            return True
        if task.problem.game.has_rewards:
            plan.when_stalled()  # Free moves are then rare, so looking for them costs little.
        return self._alternate(values, thresholds.FIRST_TURN)

    def _alternate(self, values: ValueIteration, steps: int) -> bool:
        """Take turns, of which the first has so many `steps`. Each is twice the one before."""
        task, plan, policies = self._task, self._plan, self._policies
        has_no_aim = all(side != task.problem.objective.least for side in task.problem.directions)
        needs_start = task.choices > len(task.states) and not has_no_aim
        is_fixed = self._is_fixed()
        blind = steps if needs_start else min(steps, _WITHOUT_START)
        work, retries, achieved = thresholds.FIRST_TURN, _RETRIES, None
        done = values.work
        while not (values.step_to_proof(blind, 2 * steps) and plan.values_may_prove):
            self._hand_over(values, achieved)
            is_alone = is_fixed or (policies.is_trapped and not values.is_on_its_side)
            # A failed attempt at a proof takes value iteration far past its turn.
            owed, done = max(work, values.steps_needed, values.work - done), values.work
            outcome = policies.take(math.inf if is_alone else owed)
            has_settled = outcome is None and policies.has_settled()
            if has_settled:  # The proof starts anew in each turn, so short ones would be wasted.
                outcome = policies.take(math.inf)
            if outcome:
                return True
            if outcome is False or achieved is not None:
                plan.when_stalled()
            values.learn(achieved := policies.achieved())
            if outcome is False:
                is_last = is_fixed or has_settled or not retries
                if is_last or not values.is_on_its_side or self._is_near():
                    return False
                retries, achieved = retries - 1, None
            blind = steps = work = 2 * work + 1
        self.rounds = values.rounds
        return True

    def _hand_over(self, values: ValueIteration, achieved: Vector | None) -> None:
        """Take the better move of the two methods in each state.

        Where a probability has not yet moved from its start, the players go by the distance.
        """
        task, objective = self._task, self._task.problem.objective
        if self._has_earlier_moves:
            self._has_earlier_moves = False
        elif achieved is None:
            blank = np.full(len(task.states), 0.0 if objective.least else math.inf)
            if (objective.least and not objective.discount) or objective.maximum == 1:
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

    def _is_fixed(self) -> bool:
        """Whether nobody has a choice, so that one linear solve gives the values."""
        task = self._task
        return task.choices == len(task.states) and task.problem.game.rows.looks_precise()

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
            return (np.zeros if problem.objective.least else np.ones)(len(states))
        assert isinstance(problem.objective, ReachabilityReward)
        if self._is_fixed() or (problem.scheduler_maximises and problem.nature_maximises):
            return np.zeros(len(states))
        beyond = self._task.sides[1].bound[self._ends()].max(initial=0)
        step = _PER_STEP * float(abs(problem.game.reward).max())
        start: Vector = np.minimum(beyond + step * self._distance(), FOR_INFINITY)
        return start
