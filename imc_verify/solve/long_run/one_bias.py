"""The direct way to a long-run game: one bias for all states, if all have the same gain.

A game that this leaves open is reduced to one-player problems in `reduce/games.py`. The
search for their strategies goes on from this bias.
"""

from __future__ import annotations

import math
from contextlib import suppress
from copy import deepcopy

import numpy as np

from imc_verify.model.graph import Predecessors
from imc_verify.numeric.arrays import Mask
from imc_verify.objective.problem import Problem
from imc_verify.proof.long_run.averages import ProvenAverages
from imc_verify.proof.long_run.gain import Bias
from imc_verify.proof.signs import Signs
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.long_run.discounted import Discounted
from imc_verify.solve.long_run.gains import gain_signs
from imc_verify.solve.optimum import Optimum, Proposal
from imc_verify.support import thresholds


class OneBias(Optimum):
    """Constant bounds on the gain. It gives no exact value. A `bias` is the one to try first."""

    def __init__(
        self, problem: Problem, predecessors: Predecessors, bias: Bias | None = None
    ) -> None:
        self.problem, self._predecessors = problem, predecessors
        count = problem.model.state_count
        self._proven = ProvenAverages(problem, predecessors, np.zeros(count, np.int64))
        self.sides = self._proven.sides
        self.bias = Bias(np.zeros(count), np.zeros(count))
        """The latest one."""
        self._tried = math.inf
        """The finest precision for which the work was done to its end."""
        if bias is not None:
            self.prove(bias)

    def refine(self, precision: float, wanted: Mask, budget: Budget) -> None:
        is_large = self.problem.model.transition_count >= thresholds.GAINS_SWEPT_FROM
        if not (is_large and precision < self._tried and self.is_loose(precision, wanted)):
            return
        work = self._work(budget)
        with suppress(OverBudgetError), np.errstate(all="ignore"):
            for _ in work.biases(precision / 2):
                self.prove(work.bias)
                if not self.is_loose(precision, wanted):
                    break
            else:
                # A lower precision does not help where the gain differs between states.
                self._tried = 0 if self.is_loose(2 * precision, wanted) else precision
        self.iterations = max(self.iterations, work.rounds)

    def exact(self, wanted: Mask, budget: Budget) -> None:
        raise OverBudgetError

    def signs(self, wanted: Mask) -> Signs:
        return gain_signs(self.problem, self._predecessors)

    def proposal(
        self, attempt: int, missed: Mask, precision: float, budget: Budget
    ) -> Proposal | None:
        if attempt > 0:
            return None
        work = self._work(budget)
        work.take_best_moves()
        return work.moves

    def alike(self, problem: Problem, budget: Budget) -> OneBias:
        return OneBias(problem, self._predecessors, self.bias)

    def _work(self, budget: Budget) -> Discounted:
        return Discounted.everywhere(self.problem, self._predecessors, self.bias, budget.poll)

    def prove(self, bias: Bias) -> None:
        """Record what a bias shows, and keep it as the latest."""
        self.bias = deepcopy(bias)
        self._proven.gains.prove(np.ones(1, np.bool_), bias)
        self._proven.prove_constants()
