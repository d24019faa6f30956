"""The quick way to a long-run game: one bias for all states, if the game mixes fast.

A game that this leaves open is reduced to one-player problems, in `reduce/games.py`.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from imc_verify.model.graph import Predecessors
from imc_verify.numeric.arrays import Mask
from imc_verify.objective.problem import Problem
from imc_verify.proof.averages import ProvenAverages
from imc_verify.proof.signs import Signs
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.long_run.gains import DOUBLES, gain_signs
from imc_verify.solve.long_run.iteration import Iteration
from imc_verify.solve.long_run.one_player import OnePlayer
from imc_verify.solve.optimum import Optimum
from imc_verify.support import thresholds


class Sweeping(Optimum):
    """Constant bounds on the gain of a game. It gives no exact value and no strategy."""

    def __init__(self, problem: Problem, predecessors: Predecessors) -> None:
        self.problem, self._predecessors = problem, predecessors
        level = np.zeros(problem.model.state_count, np.int64)
        self._proven = ProvenAverages(problem, predecessors, level)
        self.sides = self._proven.sides

    def refine(self, precision: float, wanted: Mask, budget: Budget) -> None:
        proven, chosen = self._proven, np.ones(1, np.bool_)
        if self.iterations or self.problem.model.transition_count < thresholds.GAINS_SWEPT_FROM:
            return
        given = proven.regions, proven.gains.states_of(chosen), DOUBLES, budget.poll
        work = Iteration(self.problem, self._predecessors, *given)
        with suppress(OverBudgetError), np.errstate(all="ignore"):
            work.iterate_values(precision / 4)
        proven.gains.prove(chosen, work.bias)
        proven.prove_constants()
        self.iterations = work.rounds

    def exact(self, wanted: Mask, budget: Budget) -> None:
        raise OverBudgetError

    def signs(self, wanted: Mask) -> Signs:
        return gain_signs(self.problem, self._predecessors)

    def proposal(self, attempt: int, missed: Mask, precision: float, budget: Budget) -> None:
        return None

    def alike(self, problem: Problem, budget: Budget) -> Optimum:
        return OnePlayer(problem, self._predecessors, budget)
