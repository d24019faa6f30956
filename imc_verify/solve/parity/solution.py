"""The value of a parity problem, as that of a reachability problem that has the same states.

If only one side can change the graph, that side must reach an end component that it wins.
Otherwise either side may gain by lingering, and reaching the almost-sure regions only brackets the
value. Often one end of the bracket can be shown to be the value; `games.py` does the rest.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from imc_verify.errors import UnsupportedError
from imc_verify.numeric.arrays import Indices, Mask, Vector
from imc_verify.solve.budget import Budget
from imc_verify.solve.graph.end_components import EndComponents
from imc_verify.solve.parity.components import even_components
from imc_verify.solve.parity.problem import ParityProblem
from imc_verify.solve.parity.subgames import Arena, Subgame
from imc_verify.solve.solution import Solution
from imc_verify.support import progress


class ParitySolution:
    """Every method raises OverBudgetError if the time is up, and may be called again."""

    def __init__(self, problem: ParityProblem, budget: Budget) -> None:
        self.problem = problem
        self.won, self.lost = problem.decided & problem.is_good, problem.decided & ~problem.is_good
        """Where the scheduler is known to win with probability 1, and with probability 0."""
        self.components: EndComponents | None = None
        """The part of `won` in which the scheduler wins by staying, if there is no game."""
        self.choice: Indices | None = None
        """In a game, a strategy that is optimal in `won`."""
        self.equivalent: Solution | None = None
        """A problem with the same values, once one is known."""
        progress.report("analysing the graph")
        is_good, is_fair = problem.is_good[~problem.decided], problem.fair_to is not None
        if not is_good.any() or (is_good.all() and not is_fair):
            self.equivalent = self._hopeful if is_good.any() else self.cautious
        elif (
            problem.scheduler_maximises == problem.nature_maximises
            or problem.model.rows.has_fixed_graph()
        ):
            self.components = self.lingering(budget)
            self.won |= self.components.component >= 0
            self.equivalent = self.cautious
        elif is_fair:
            raise UnsupportedError(
                "fairness is not supported where nature opposes the scheduler and can drop edges"
            )
        else:
            self._find_regions(budget)

    @cached_property
    def cautious(self) -> Solution:
        """The problem in which the scheduler wins only by reaching `won`."""
        return self.problem.reaching(self.won, self.lost, by_scheduler=True)

    @cached_property
    def _hopeful(self) -> Solution:
        return self.problem.reaching(self.won, self.lost, by_scheduler=False)

    def bracket(self, precision: float, wanted: Mask, budget: Budget) -> tuple[Vector, Vector]:
        """Return bounds on the values. In a game, this may show an equivalent problem."""
        if self.equivalent is None:
            self.cautious.refine(precision, wanted, budget)
            if not self.lingering(budget, at=self.cautious).staying.any():
                self.equivalent = self.cautious
            elif not self.lingering(budget, by_scheduler=False).staying.any():
                self.equivalent = self._hopeful
        ends = [self.equivalent] if self.equivalent else [self.cautious, self._hopeful]
        ends[-1].refine(precision, wanted, budget)
        ends = ends[:: 1 if self.problem.scheduler_maximises else -1]
        return ends[0].lower, ends[-1].upper

    def _find_regions(self, budget: Budget) -> None:
        model = self.problem.model
        whole = Subgame(np.ones(model.state_count, np.bool_), np.ones(model.choice_count, np.bool_))
        arena = Arena(self.problem, budget.poll)
        self.won, self.choice = arena.almost_sure(whole), arena.choice.copy()
        self.lost = arena.hopeless(whole)

    def lingering(
        self, budget: Budget, *, by_scheduler: bool = True, at: Solution | None = None
    ) -> EndComponents:
        """Return the undecided end components that one side wins.

        Given the values `at` which the scheduler would leave, a choice that surely risks a worse
        value is left out: nature would take that edge rather than lose by staying.
        """
        problem, rows, allowed = self.problem, self.problem.model.rows, None
        if at is not None:
            worst, best = (
                (at.lower, at.upper) if problem.scheduler_maximises else (-at.upper, -at.lower)
            )
            best = np.where(self.lost, -np.inf, best)
            risked = np.minimum.reduceat(best[rows.successor], rows.entry_start[:-1])
            allowed = risked >= worst[problem.model.owners()]
        priority = problem.own_priority + (not by_scheduler)
        return even_components(problem, priority, ~(self.won | self.lost), budget.poll, allowed)
