"""The value of a parity problem, as that of a reachability problem that has the same states.

If only one side can change the graph, that side must reach an end component that it wins.
Otherwise either side may gain by lingering, and reaching the almost-sure regions only brackets the
value. Often one end of the bracket can be shown to be the value; `games.py` does the rest.
`proof/parity.py` checks each of these steps.
"""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

import numpy as np

from imc_verify.errors.refusals import Refusal
from imc_verify.model.graph import NEVER, Predecessors, predecessors_of
from imc_verify.model.model import Model
from imc_verify.model.transform.policy import with_choices
from imc_verify.numeric.arrays import Indices, Longs, Mask, Vector, arrays
from imc_verify.objective.problem import Problem
from imc_verify.objective.qualitative import Qualitative
from imc_verify.proof.parity import ProvenParity, values_given
from imc_verify.proof.signs import Signs
from imc_verify.proof.values import StateValues
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.graph.end_components import levels_of_components
from imc_verify.solve.optimum import Optimum, Proposal
from imc_verify.solve.parity.components import Components, even_components, least_priorities
from imc_verify.solve.parity.problem import ParityProblem
from imc_verify.solve.parity.subgames import BOTH, Arena, Subgame
from imc_verify.solve.policy.completion import complete
from imc_verify.solve.policy.component import new_strategies
from imc_verify.solve.solution import Solution
from imc_verify.solve.witness import ProvenWitness, proven_witness
from imc_verify.support import progress


class ParitySolution(Optimum):
    """Solves a parity problem that has an `equivalent`, and brackets any other."""

    sides: tuple[ProvenParity, ProvenParity]

    def __init__(self, problem: Problem, predecessors: Predecessors, budget: Budget) -> None:
        self.problem, self._view = problem, ParityProblem(problem, predecessors)
        objective, maximises = self._view.objective, problem.scheduler_maximises
        self._poll = budget.poll
        self.sides = (
            ProvenParity(problem, self._levels, is_upper=False),
            ProvenParity(problem, self._levels, is_upper=True),
        )
        self._own_side, self._other_side = self.sides[not maximises], self.sides[maximises]
        """What the scheduler's strategies prove, and what those of an opposed nature do."""
        self.won, self.lost = (objective.goal, objective.blocked)[:: 1 if maximises else -1]
        """Where the scheduler is known to win with probability 1, and with probability 0."""
        self._winning: tuple[Indices, Longs] | None = None
        """Choices that win in `won`, and the order in which a nature that helps prefers states."""
        self._spoiling = np.zeros(len(self.won), np.int64)
        """The order in which an opposed nature prefers the states of `lost`."""
        self.equivalent: Solution | None = None
        """A problem with the same values, once one is known."""
        self._reachings: list[Solution] = []
        """Those of `cautious` and `_hopeful` that exist."""
        progress.report("analysing the graph")
        is_good = self._view.own_priority[~objective.terminal] % 2 == 0
        is_fair = objective.fair_to is not None
        if not is_good.any() or (is_good.all() and not is_fair):
            self._settle(self._hopeful if is_good.any() else self.cautious)
        elif not problem.is_game or problem.model.rows.has_fixed_graph():
            self._find_components(budget)
            self._settle(self.cautious)
        elif is_fair:
            raise Refusal.FAIR_GAME.error()
        else:
            self._find_regions(budget)

    @cached_property
    def cautious(self) -> Solution:
        """The problem in which the scheduler wins only by reaching `won`."""
        solution = self._view.reaching(self.won, self.lost, by_scheduler=True)
        self._own_side.adopt(*solution.sides)
        self._reachings.append(solution)
        return solution

    @cached_property
    def _hopeful(self) -> Solution:
        solution = self._view.reaching(self.won, self.lost, by_scheduler=False)
        self._other_side.adopt(*solution.sides)
        self._reachings.append(solution)
        return solution

    def values(self) -> StateValues:
        estimate = None if self.equivalent is None else self.equivalent.strategies.values
        return values_given(self.sides, self._known(), estimate)

    def bounds_so_far(self) -> StateValues:
        return values_given(self.sides, self._known())

    def _known(self) -> dict[Problem, StateValues]:
        return {each.problem: each.bounds_so_far() for each in self._reachings}

    def refine(self, precision: float, wanted: Mask, budget: Budget) -> None:
        with suppress(OverBudgetError):
            self.bracket(precision, wanted, budget)

    def exact(self, wanted: Mask, budget: Budget) -> Vector | None:
        assert self.equivalent is not None
        values = self.equivalent.exact(wanted, budget)
        self.iterations = max(self.iterations, self.equivalent.iterations)
        return values

    def signs(self, wanted: Mask) -> Signs | None:
        """In a game, both ends of the bracket must agree. The regions are proven to be won, but
        not to be all that is."""
        if self.equivalent is not None:
            return self.equivalent.signs(wanted)
        signs = self.cautious.signs(wanted)
        return signs if (signs == self._hopeful.signs(wanted))[wanted].all() else None

    def proposal(
        self, attempt: int, missed: Mask, precision: float, budget: Budget
    ) -> Proposal | None:
        if attempt:
            return None
        choice, model = self._choices(precision, budget), self.problem.model
        fixed, mass = with_choices(model, choice), np.zeros(model.transition_count)
        mass[fixed.entries] = self.afresh(self.problem.on(fixed), budget)._masses(precision, budget)
        return choice, mass

    def alike(self, problem: Problem, budget: Budget) -> ParitySolution:
        found = self.afresh(problem, budget)
        if found.equivalent and self.equivalent:
            found.equivalent.start_from(self.equivalent)
        return found

    @staticmethod
    def afresh(problem: Problem, budget: Budget) -> ParitySolution:
        """Start on a problem whose moves are needed. Bounds that are taken over give none."""
        return ParitySolution(problem, predecessors_of(problem.model), budget)

    def bracket(self, precision: float, wanted: Mask, budget: Budget) -> None:
        """Refine the reachability problems. In a game, this may show one to be equivalent."""
        self._poll = budget.poll
        if self.equivalent is None:
            self.cautious.refine(precision, wanted, budget)
            if not self.lingering(budget, at=self.cautious).staying.any():
                self._settle(self.cautious)
            elif not self.lingering(budget, by_scheduler=False).staying.any():
                self._settle(self._hopeful)
        last = self.equivalent or self._hopeful
        last.refine(precision, wanted, budget)
        self.iterations = max(self.iterations, last.iterations)

    def lingering(
        self, budget: Budget, *, by_scheduler: bool = True, at: Solution | None = None
    ) -> Components:
        """Return the undecided end components that one side wins.

        Given the values `at` which the scheduler would leave, a choice that surely risks a worse
        value is left out: nature would take that edge rather than lose by staying.
        """
        allowed = None if at is None else self._other_side.unrisky(*at.sides)
        priority = self._view.own_priority + (not by_scheduler)
        return even_components(self._view, priority, ~(self.won | self.lost), budget.poll, allowed)

    def _settle(self, equivalent: Solution) -> None:
        """Prove that a problem which bounds the value from one side does so from the other too."""
        by_scheduler = equivalent.problem.objective.least == self.problem.scheduler_maximises
        (self._other_side if by_scheduler else self._own_side).adopt(*equivalent.sides)
        self.equivalent = equivalent

    def _levels(self, model: Model, among: Mask, allowed: Mask) -> Longs:
        return levels_of_components(model, self._view.predecessors, among, allowed, self._poll)

    def _find_components(self, budget: Budget) -> None:
        """The scheduler tours each component that it wins, through its least priority.

        A nature that prefers low ranks stays in its component, or leaves for an earlier one.
        """
        found, priority = self.lingering(budget), self._view.objective.priority
        inside, component = found.component >= 0, found.component
        self.won = self.won | inside
        if self._view.objective.fair_to is not None:
            self._own_side.assume_sure(self.won)
        elif inside.any():
            game, arena = Subgame(inside, found.staying), Arena(self._view, budget.poll, component)
            top = inside & (priority == least_priorities(component, priority))
            arena.keep_inside(game, top)
            arena.without_attractor(game, top, BOTH)
            rank = np.where(inside, component * (len(top) + 1) + arena.rank, NEVER)
            self._winning = arena.choice, rank

            def levels(_: Model, among: Mask, __: Mask) -> Longs:
                """A tour descends to its top. If that is among the states, it is one level."""
                is_whole, level = np.zeros(len(top), np.bool_), np.zeros_like(rank)
                is_whole[component[top & among]] = True
                own = (rank - arena.rank * is_whole[component])[among]
                level[among] = np.unique(own, return_inverse=True)[1]
                return level

            self._own_side.prove_sure(self.won, *self._winning, levels)

    def _find_regions(self, budget: Budget) -> None:
        model, arena = self.problem.model, Arena(self._view, budget.poll)
        whole = Subgame(np.ones(model.state_count, np.bool_), np.ones(model.choice_count, np.bool_))
        self.won = arena.almost_sure(whole)
        self._winning = arena.choice.copy(), self._spoiling.copy()
        self.lost = arena.hopeless(whole)
        arena.number_for_nature(Subgame(self.lost, whole.allowed), self._spoiling)
        self._own_side.prove_sure(self.won, *self._winning)
        order = np.where(self.lost, self._spoiling, NEVER)
        self._other_side.prove_sure(self.lost, arena.choice, order)

    def _choices(self, precision: float, budget: Budget) -> Indices:
        """Return choices that are optimal in every state."""
        reaching = self._reaching(precision, budget).choice
        return reaching if self._winning is None else np.where(self.won, self._winning[0], reaching)

    def _masses(self, precision: float, budget: Budget) -> Vector:
        """Return nature's optimal masses, in a chain."""
        mass, model = self._reaching(precision, budget).mass, self.problem.model
        if self._winning is None:
            return mass
        assert self.equivalent is not None
        (choice, rank), strategies = self._winning, new_strategies(model, arrays)
        touring = Qualitative(strategies.values, np.zeros_like(self.won), rank, choice, rank)
        complete(self.equivalent.problem, touring, strategies)
        is_inside = np.repeat(rank < NEVER, np.diff(model.rows.entry_start))
        return np.where(is_inside, strategies.mass, mass)

    def _reaching(self, precision: float, budget: Budget) -> ProvenWitness:
        assert self.equivalent is not None
        if (found := proven_witness(self.equivalent, precision, budget)) is None:
            raise OverBudgetError
        return found
