"""Long-run averages when the scheduler and nature are opposed.

Fixing either player's strategy leaves a one-player problem, and the two values enclose that of
the game. Strategies that are optimal for a discount close enough to 1 are optimal in the long run
too (Liggett and Lippman), so the discount approaches 1 until the two values meet.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from gmpy2 import mpq

from imc_verify.model.graph import Predecessors, predecessors_of
from imc_verify.model.transform.derived import Derived
from imc_verify.model.transform.long_run import with_leak, with_vertices
from imc_verify.model.transform.policy import with_choices
from imc_verify.numeric.arrays import Indices, Longs, Mask, Vector
from imc_verify.objective.problem import Problem
from imc_verify.objective.rewards import ReachabilityReward
from imc_verify.proof.gain import ProvenGains, Regions
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.long_run.averages import Averages, are_apart
from imc_verify.solve.long_run.gains import DOUBLES
from imc_verify.solve.long_run.iteration import Iteration
from imc_verify.solve.long_run.moves import Moves
from imc_verify.solve.long_run.one_player import OnePlayer
from imc_verify.solve.solution import Solution
from imc_verify.support import thresholds

_DIGITS_IN_DOUBLES = (8, 12, 5)
"""The first leaks, as powers of 1/10. A smaller one looks further ahead, but leaves doubles fewer
digits to tell moves apart."""
_FIRST_EXACT_DIGITS = 20
"""The later leaks are solved for in rationals, and each is the square of the one before."""
_SHARE = 0.45
"""Of the precision, for each of the two one-player problems."""


class _Bracket(NamedTuple):
    """What each player's strategy guarantees."""

    scheduler: OnePlayer
    nature: OnePlayer
    chosen: Derived


class TwoPlayers(Averages):
    """The value of the game, between ever better strategies."""

    def __init__(self, problem: Problem, predecessors: Predecessors) -> None:
        super().__init__(problem, predecessors)
        self._bracket: _Bracket | None = None
        self._attempts = 0

    def exact(self, wanted: Mask, budget: Budget) -> Vector:
        states = np.flatnonzero(wanted).tolist()

        def is_closed(bracket: _Bracket) -> bool:
            if not self._is_tight(bracket, 1e-6, wanted, budget):
                return False
            first, second = (side.exact(wanted, budget) for side in bracket[:2])
            self._learn(bracket)
            return all(first[state] == second[state] for state in states)

        return self._search(is_closed, budget).scheduler.exact(wanted, budget)

    def moves(self, precision: float, budget: Budget, *, exactly: bool) -> Moves:
        model = self.problem.model
        everywhere = np.ones(model.state_count, np.bool_)
        if exactly:
            self.exact(everywhere, budget)
        bracket = self._search(lambda it: self._is_tight(it, precision, everywhere, budget), budget)
        reply, mass = (
            bracket.scheduler.moves(precision, budget, exactly=exactly),
            np.zeros(model.transition_count),
        )
        mass[bracket.chosen.entries] = reply.mass
        return Moves(bracket.chosen.choices, mass)

    def _refine(self, precision: float, wanted: Mask, budget: Budget) -> None:
        if (
            self._attempts == 0
            and self.problem.model.transition_count >= thresholds.GAINS_SWEPT_FROM
        ):
            self._sweep(precision, budget)
        if self.is_loose(precision, wanted):
            self._search(lambda it: self._is_tight(it, precision, wanted, budget), budget)

    def _sweep(self, precision: float, budget: Budget) -> None:
        """A game that mixes fast has one value in all states, which one bias shows."""
        problem, model = self.problem, self.problem.model
        whole = Regions(
            np.zeros(model.state_count, np.int64), np.ones(model.choice_count, np.bool_)
        )
        proven, chosen = ProvenGains(problem, whole), np.ones(1, np.bool_)
        states = proven.states_of(chosen)
        work = Iteration(problem, self._predecessors, whole, states, DOUBLES, budget.poll)
        try:
            with np.errstate(all="ignore"):
                work.iterate_values(precision / 4)
        finally:
            proven.prove(chosen, work.bias)
            self._tighten(proven.lower[0], proven.upper[0])
            self.iterations = work.rounds

    def _search(self, is_good: Callable[[_Bracket], bool], budget: Budget) -> _Bracket:
        while self._bracket is None or not is_good(self._bracket):
            choices, rank = self._strategies(budget)
            problem, model = self.problem, self.problem.model
            chosen, vertices = with_choices(model, choices), with_vertices(model, rank, budget.poll)
            free = Problem(vertices.model(), problem.objective, *2 * [problem.scheduler_maximises])
            sides = (
                OnePlayer(side, predecessors_of(side.model)) for side in (problem.on(chosen), free)
            )
            self._bracket, self._attempts = (
                _Bracket(next(sides), next(sides), chosen),
                self._attempts + 1,
            )
        return self._bracket

    def _is_tight(self, bracket: _Bracket, precision: float, wanted: Mask, budget: Budget) -> bool:
        for side in bracket[:2]:
            side.refine(_SHARE * precision, wanted, budget)
            self.iterations = max(self.iterations, side.iterations)
        if not are_apart(*self._learn(bracket), precision, wanted):
            return True
        if budget.is_spent and any(side.is_loose(precision, wanted) for side in bracket[:2]):
            raise OverBudgetError
        return False

    def _learn(self, bracket: _Bracket) -> tuple[Vector, Vector]:
        below, above = bracket[:2] if self.problem.scheduler_maximises else bracket[1::-1]
        self._tighten(below.lower, above.upper)
        return below.lower, above.upper

    def _strategies(self, budget: Budget) -> tuple[Indices, Longs]:
        """Solve the next discounted game. Return the scheduler's choices, and nature's order of
        the states, the best first."""
        budget.poll()
        count, later = self.problem.model.state_count, self._attempts - len(_DIGITS_IN_DOUBLES)
        digits = _DIGITS_IN_DOUBLES[self._attempts] if later < 0 else _FIRST_EXACT_DIGITS << later
        leaking = self.problem.on(with_leak(self.problem.model, mpq(1, 10**digits)))
        everywhere = np.ones(leaking.model.state_count, np.bool_)
        final = np.arange(len(everywhere)) == 2 * count
        objective = ReachabilityReward(final, ~everywhere, leaking.objective.reward)
        solution = Solution(replace(leaking, objective=objective), predecessors_of(leaking.model))
        qualitative = solution.qualitative
        if later < 0:
            solution.refine(1, ~everywhere, budget)  # No bound is wanted, only the strategies.
            order = np.lexsort((qualitative.open[:count], solution.strategies.values[:count]))
        else:
            order = np.array(
                sorted(range(count), key=solution.exact(everywhere, budget).__getitem__)
            )
        rank = np.empty(count, np.int64)
        rank[order[::-1] if self.problem.nature_maximises else order] = np.arange(count)
        choices = np.where(qualitative.open, solution.strategies.choice, qualitative.choice)[:count]
        start = self.problem.model.rows.choice_start
        return np.clip(choices, start[:-1], start[1:] - 1), rank  # Failing doubles choose nothing.
