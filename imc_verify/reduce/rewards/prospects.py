"""Which rewards of each sign paths can earn from each state, and which they can earn for ever."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from imc_verify.model.amounts import Amounts
from imc_verify.model.model import Model
from imc_verify.model.transform.derived import NEW
from imc_verify.numeric.arrays import Mask
from imc_verify.objective.base import as_key
from imc_verify.objective.problem import Problem
from imc_verify.objective.rewards import TotalReward
from imc_verify.proof.values import StateValues
from imc_verify.solve.budget import Budget
from imc_verify.solve.questions.solver import Solver
from imc_verify.solve.solution import Solution

_ROUGH = 1e-6
"""The precision of the bound on the losses, from which a shift comes."""


class Prospect:
    """The positive ones among some rewards, and where paths can earn them before they end."""

    def __init__(self, solver: Solver, model: Model, earned: Amounts, ends: Mask) -> None:
        indices = np.arange(len(earned.values))
        self.amounts = earned.selected(np.where(earned.values > 0, indices, NEW))
        self._solver, self._model, self._ends = solver, model, ends

    @cached_property
    def most(self) -> Solution:
        """The most that any strategies can expect."""
        objective = TotalReward(np.zeros_like(self._ends), self._ends, self.amounts)
        return self._solver.solution(Problem(self._model, objective, True, True))

    @cached_property
    def _sets(self) -> tuple[Mask, Mask]:
        """They are the same for all rewards that are positive in the same places."""

        def found() -> tuple[Mask, Mask]:
            return ~self.most.qualitative.zero, self.most.qualitative.values == math.inf

        if not (is_earned := self.amounts.values > 0).any():
            return np.zeros_like(self._ends), np.zeros_like(self._ends)
        return self._solver.fact(self._model, as_key(("prospect", is_earned, self._ends)), found)

    @property
    def in_reach(self) -> Mask:
        """Where a path can earn some."""
        return self._sets[0]

    def bound(self, states: Mask, budget: Budget) -> float:
        """Return a proven bound on `most` in these states, which no path leaves.

        If no path earns twice, as with a prize at its end, the greatest reward is one.
        """
        rows, owners = self._model.rows, self._model.owners()
        earns = (self.amounts.values > 0) & (states & ~self._ends)[owners]
        if not self.in_reach[rows.successor[np.repeat(earns, np.diff(rows.entry_start))]].any():
            each = StateValues.of_rewards(self.amounts, is_exact=False)
            return float(each.high[earns].max(initial=0))
        self.most.refine(_ROUGH, states, budget)
        return float(self.most.upper[states].max())

    @property
    def endless(self) -> Mask:
        """Where strategies can earn them for ever, with positive probability."""
        return self._sets[1]


def miss_signs(gains: Prospect, losses: Prospect) -> NDArray[np.int8]:
    """Return the sign of the infinite value of a missed target; 0 where both signs can recur."""
    if not losses.in_reach.any():
        return np.ones(len(losses.in_reach), np.int8)
    is_downward = losses.in_reach & (losses.endless | ~gains.in_reach)
    return np.select([losses.endless & gains.endless, is_downward], [0, -1], 1).astype(np.int8)
