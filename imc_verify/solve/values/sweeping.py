"""Value iteration by Gauss–Seidel sweeps, whose margin makes a bound of the result.

A sweep carries a change along a whole path at once, so it suits SCCs whose cycles are rare.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from imc_verify.jit import run, together
from imc_verify.jit.threads import private_copy
from imc_verify.model.transform.restriction import restricted
from imc_verify.numeric.arrays import Vector, arrays
from imc_verify.numeric.rounding import LARGEST
from imc_verify.solve.policy.component import Strategies
from imc_verify.solve.values.sweeps import Operator, start_at_extremes, take_round
from imc_verify.solve.values.task import Task
from imc_verify.support import thresholds
from imc_verify.support.allocator import return_freed_memory
from imc_verify.uncertainty.rows import row_scratch

MOST_ROUNDS = 240
"""So many rounds cost about as much as policy iteration on a large SCC."""
_TRIAL_ROUNDS = 4
"""The rounds between judgements of the rate. Fewer misjudge a slow start; more are wasted."""
_MOST_CHEAP_SWEEPS = 8
"""Sweeps in a round that keep the scheduler's choices. More would refine poor choices."""


class RateWatcher:
    """Judges from the rate of a value iteration whether it will converge in time.

    It looks at the rounds whose number is a multiple of `_TRIAL_ROUNDS`, and assumes that the error
    keeps shrinking by the factor between its last two looks.
    """

    def __init__(self) -> None:
        self._earlier = math.inf

    def is_too_slow(self, count: int, error: float, goal: float, rounds_left: int) -> bool:
        """Whether the error of round `count` is not expected to fall to the goal in time."""
        if count % _TRIAL_ROUNDS:
            return False
        earlier, self._earlier = self._earlier, error
        trials = rounds_left / _TRIAL_ROUNDS
        return not (0 < error < earlier and error * (error / earlier) ** trials <= goal)


class Sweeping:
    """Sweeps on a packed copy of the SCC's rows. It serves for one attempt at a proof."""

    def __init__(self, task: Task, values: Vector) -> None:
        self._task, self.rounds = task, 0
        model, game, objective = task.problem.model, task.problem.game, task.problem.objective
        self._free()
        part = self._part = restricted(model.rows, task.states)
        game = game._replace(
            rows=part.rows,
            reward=game.reward[part.choices if objective.reward else slice(0)],
            discounted=game.discounted[part.choices if objective.discount else slice(0)],
        )
        margin, top = task.margin * (1 if task.first.is_upper else -1), objective.maximum
        scratch, is_precise = row_scratch(model.longest_row, arrays), game.rows.looks_precise()
        self._operator = Operator(
            game, is_precise, margin, False, min(top, LARGEST), scratch, np.zeros(1)
        )
        every = np.concatenate([values, np.minimum(task.first.bound[part.exits], LARGEST)])
        mass = game.rows.interior_point() if is_precise else np.empty(task.entries)
        choice = game.rows.choice_start[:-1].copy()
        self._trial, self._has_choices = Strategies(every, choice, mass, *np.zeros((2, 1))), False
        self.values = every[: len(values)]
        """The vector of the first side, between calls."""
        self._follower: tuple[Operator, Strategies] | None = None
        """The same sweeps for the second side, which run on another core."""
        self._free()
        if not is_precise:
            run(start_at_extremes, 100 * task.entries, self._operator, self._trial)

    def settle(self, most: int, *, is_watched: bool = True) -> bool:
        """Return whether the vector stops changing in the `most` rounds, if their rate allows.

        Once half of the digits stand, a copy goes along with the margin of the second side.
        """
        watcher, goal, change = RateWatcher(), self._task.margin / 4, math.inf
        for count in range(1, most + 1):
            if self._follower is None and change <= math.sqrt(goal):
                self._follower = self._branch_off()
            change = self._take_round(self._operator)
            if change <= goal or (
                is_watched and watcher.is_too_slow(count, change, goal, most - count)
            ):
                break
        return change <= goal

    def prove(self, most: int, shortcut: Callable[[Vector], object] | None = None) -> bool:
        """Submit the settled vector, and then one for the second side; return whether that is all.

        The second mends its own inequality in at most so many rounds.
        If a few do not suffice, the `shortcut` may bring its vector nearer.
        """
        task, part, trial = self._task, self._part, self._trial
        if 10 * task.margin > task.allowance or not task.submit(task.first, self.values):
            return False
        task.strategies.choice[task.states] = part.choices[trial.choice]
        if not self._operator.is_precise:
            task.strategies.mass[part.entries] = trial.mass
        trial.values[:], self._follower = (self._follower or self._branch_off())[1].values, None
        is_settled = self._mend(most, shortcut)
        if not (is_settled and task.submit(task.second, self.values)):
            self.values[:] = task.first.bound[task.states]
            is_settled = False
        if self._operator.is_precise:  # Their masses are the same now, and the rest can be freed.
            entries, mass = part.entries, trial.mass
            del part, trial, self._part, self._trial, self._operator
            self._free()
            task.strategies.mass[entries] = mass
        return is_settled and task.finish()

    def _branch_off(self) -> tuple[Operator, Strategies]:
        operator, trial, task = self._operator, self._trial, self._task
        outside = np.minimum(task.second.bound[self._part.exits], LARGEST)
        return (
            operator._replace(
                margin=-operator.margin, scratch=private_copy(operator.scratch), change=np.zeros(1)
            ),
            trial._replace(
                values=np.concatenate([self.values, outside]),
                choice=trial.choice.copy(),
                mass=trial.mass if operator.is_precise else trial.mass.copy(),
            ),
        )

    def _free(self) -> None:
        if self._task.entries >= thresholds.FREED_FROM:
            return_freed_memory()

    def _mend(self, most: int, shortcut: Callable[[Vector], object] | None) -> bool:
        capped = self._operator._replace(margin=-self._operator.margin, is_capped=True)
        for count in range(most):
            if shortcut and count == _TRIAL_ROUNDS:
                shortcut(self.values)
                self._has_choices = False
            if self._take_round(capped) == 0:
                return True
        return False

    def _take_round(self, operator: Operator) -> float:
        """Return the greatest relative change of its last sweep."""
        task = self._task
        task.poll()
        cheap = min(task.choices // len(task.states) - 1, _MOST_CHEAP_SWEEPS) * self._has_choices

        def job(operator: Operator, trial: Strategies) -> None:
            run(take_round, 100 * task.entries, operator, trial, cheap)

        lead = partial(job, operator, self._trial)
        if self._follower:
            together(task.entries, lead, partial(job, *self._follower))
        else:
            lead()
        self.rounds, self._has_choices = self.rounds + 1, True
        return float(operator.change[0])
