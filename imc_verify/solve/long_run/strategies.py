"""Propose strategies for a game of a gain, or of a total that may idle, by discounting it."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from gmpy2 import mpq

from imc_verify.model.amounts import Amounts
from imc_verify.model.graph import Predecessors, predecessors_of
from imc_verify.model.transform.long_run import with_absorbing
from imc_verify.numeric.arrays import Indices, Longs
from imc_verify.objective.discount import Discount
from imc_verify.objective.gain import Gain
from imc_verify.objective.problem import Problem
from imc_verify.objective.rewards import TotalReward
from imc_verify.proof.long_run.gain import Bias
from imc_verify.solve.budget import Budget
from imc_verify.solve.long_run.discounted import LEAKS, Discounted
from imc_verify.solve.long_run.one_bias import OneBias
from imc_verify.solve.long_run.outcomes import Guess, by_outcomes, has_outcomes
from imc_verify.solve.solution import Solution
from imc_verify.support import thresholds

_FOR_GAINS = 1e-12
"""The precision to which moves are improved. The strategies may be asked to attain any."""
_FOR_TOTALS = 1.0
"""The same for a total, whose drifts are only the leak times the values. Idling gains that much."""
_FIRST_EXACT_DIGITS = 20
"""The first leak in rationals, as a power of 1/10. Each later one is the square of the last."""


class GameStrategies:
    """Each attempt looks further ahead than the last, or with more digits."""

    attempts_in_doubles = len(LEAKS)

    def __init__(self, problem: Problem) -> None:
        ends = problem.objective.terminal
        self._problem = problem.on(with_absorbing(problem.model, ends)) if ends.any() else problem
        is_gain = isinstance(problem.objective, Gain)
        self.one_bias = OneBias(problem, self._predecessors) if is_gain else None
        """For a gain, the work that comes first. The attempts go on from its bias."""
        self._bias: Bias | None = None

    def proposed(self, attempt: int, budget: Budget) -> Guess:
        """Return the strategies of a discounted game."""
        budget.poll()
        if attempt < len(LEAKS):
            choices, order = self._in_doubles(LEAKS[attempt], budget)
        else:
            digits = _FIRST_EXACT_DIGITS << (attempt - len(LEAKS))
            choices, order = self._in_rationals(digits, budget)
        return Guess(choices, order, self._bias)

    @cached_property
    def has_outcomes(self) -> bool:
        """Whether it is a large game for a gain that `by_outcomes` should try first."""
        is_large = self._problem.model.transition_count >= thresholds.GAINS_SWEPT_FROM
        return self.one_bias is not None and is_large and has_outcomes(self._problem)

    def by_outcomes(self, precision: float, budget: Budget) -> Guess:
        """Return the strategies of a stopping problem."""
        assert self.one_bias is not None
        self.one_bias.prove(self.one_bias.bias)  # Some bounds, in case the time runs out.
        return by_outcomes(self._problem, self._predecessors, precision, budget)

    @cached_property
    def _predecessors(self) -> Predecessors:
        return predecessors_of(self._problem.model)

    def _in_doubles(self, leak: float, budget: Budget) -> tuple[Indices, Longs]:
        """Return the choices, and the states by rising value."""
        count, first = self._problem.model.state_count, self.one_bias
        start = self._bias or (first.bias if first else Bias(np.zeros(count), np.zeros(count)))
        work = Discounted.everywhere(self._problem, self._predecessors, start, budget.poll)
        allowance = _FOR_GAINS if first else _FOR_TOTALS
        choices, self._bias = work.strategies(allowance, leak, is_total=first is None)
        return choices, np.lexsort((self._bias.tail, self._bias.head))

    def _in_rationals(self, digits: int, budget: Budget) -> tuple[Indices, Longs]:
        """Under a discount, a constant on all rewards changes no strategy."""
        model, reward = self._problem.model, self._problem.objective.reward
        assert reward is not None
        if (shift := -2 * float(reward.values.min())) > 0:
            reward += Amounts(np.full(model.choice_count, shift), lambda _: mpq(shift))
        nowhere = np.zeros(model.state_count, np.bool_)
        discount = Discount(1 - mpq(1, 10**digits), np.ones(model.choice_count, np.bool_))
        objective = TotalReward(nowhere, nowhere, reward, discount=discount)
        solution = Solution(replace(self._problem, objective=objective), self._predecessors)
        order = sorted(range(len(nowhere)), key=solution.exact(~nowhere, budget).__getitem__)
        known = solution.qualitative
        choices = np.where(known.open, solution.strategies.choice, known.choice)
        start = model.rows.choice_start  # A decided state may have choice 0 of the model.
        return np.clip(choices, start[:-1], start[1:] - 1), np.array(order)
