"""The numbers of `S` and `R [ S ]`."""

from __future__ import annotations

import numpy as np

from imc_verify.checking.queries import EXACT, SIGNS, Request
from imc_verify.checking.values import StateValues
from imc_verify.model.amounts import Amounts
from imc_verify.model.graph import Predecessors
from imc_verify.numeric.arrays import Mask
from imc_verify.objective.problem import Problem
from imc_verify.objective.rewards import TotalReward
from imc_verify.results.result import Witness
from imc_verify.solve.budget import Budget
from imc_verify.solve.long_run.averages import Averages, earning_states
from imc_verify.solve.long_run.games import TwoPlayers
from imc_verify.solve.long_run.one_player import OnePlayer

_ROUGH = 1e-6
"""The precision of the work in doubles that guides the work in rationals."""


class LongRun:
    """One long-run query, which is given as the total of the rewards that it averages."""

    def __init__(self, problem: Problem, predecessors: Predecessors) -> None:
        is_game = problem.scheduler_maximises != problem.nature_maximises
        self.averages: Averages = (TwoPlayers if is_game else OnePlayer)(problem, predecessors)
        self._predecessors = predecessors

    def values(self, request: Request) -> StateValues:
        """Return the average reward per step."""
        averages = self.averages
        if request.precision == SIGNS:
            signs = np.where(earning_states(averages.problem, self._predecessors), 0.5, 0.0)
            return StateValues(signs, signs, signs)
        if request.precision == EXACT:
            averages.refine(_ROUGH, request.needed, request.budget)
            values = averages.exact(request.needed, request.budget)
            states = np.flatnonzero(request.needed).tolist()
            return StateValues.exactly([values[state] for state in states], request.needed)
        averages.refine(request.precision, request.needed, request.budget)
        return StateValues.between(averages.lower.copy(), averages.upper.copy())

    def shares(self, request: Request) -> StateValues:
        """Return the averages of rewards that are 0 or 1. The graph shows which of them are 1."""
        values = self.values(request)
        if request.precision == EXACT:
            return values
        low, high = values.low, np.minimum(values.high, 1)
        if request.precision == SIGNS or (high[request.needed] == 1).any():
            is_one = self._always()
            low, high = np.where(is_one, 1, low), np.where(is_one, 1, high)
        return StateValues.between(low, high)

    def witness(self, asked: Problem, precision: float, budget: Budget) -> Witness:
        """Return the strategies that attain the averages, or raise OverBudgetError."""
        from imc_verify.checking.witnesses import witness_of
        from imc_verify.solve.long_run.witness import proven_moves

        found = proven_moves(self.averages, precision, budget)
        return witness_of(asked.model, found, asked.guarantees_least)

    def _always(self) -> Mask:
        problem = self.averages.problem
        nowhere = problem.objective.goal
        rest = TotalReward(nowhere, nowhere, Amounts(1 - problem.game.reward))
        opposite = not problem.scheduler_maximises, not problem.nature_maximises
        return ~earning_states(Problem(problem.model, rest, *opposite), self._predecessors)
