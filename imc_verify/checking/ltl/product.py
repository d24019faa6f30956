"""Queries on the product of a model and an automaton, with answers for the model's own states."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from imc_verify.checking.queries import EXACT, SIGNS, Directions, Queries, Request
from imc_verify.checking.settings import DEFAULT_PRECISION
from imc_verify.checking.values import StateValues
from imc_verify.errors import NotProvenError, UnsupportedError
from imc_verify.language.expression.tree import RewardPath
from imc_verify.logic.ltl.automaton import ACCEPTED, REJECTED
from imc_verify.model.transform.product import Product
from imc_verify.numeric.arrays import Indices, Mask
from imc_verify.objective.probability import Reachability
from imc_verify.results.result import Memory, Witness
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.parity.components import on_even_cycles
from imc_verify.solve.parity.games import LingeringGame
from imc_verify.solve.parity.problem import ParityProblem
from imc_verify.solve.parity.solution import ParitySolution


class ProductQueries(Queries):
    """`model` is the product, and `start` gives the node of each state, or a negative number."""

    def __init__(self, base: Queries, product: Product, priority: Indices, fair: bool) -> None:
        self.start, self._base, self._product = product.start, base, product
        initial = self.start[base.model.initial_states]
        super().__init__(product.derived.model(initial[initial >= 0]))
        self._priority, self._fair, self._decided = priority, fair, product.memories <= REJECTED
        self._parities: dict[Directions, ParitySolution] = {}
        self._games: dict[ParitySolution, LingeringGame] = {}

    @cached_property
    def is_precise(self) -> bool:
        return self._base.is_precise

    def values(
        self, structure: str | None, directions: Directions, request: Request
    ) -> StateValues:
        """Return the probability of acceptance, or a structure's reward until then."""
        needed = self._nowhere.copy()
        needed[self.start[request.needed]] = True
        request, greatest = replace(request, needed=needed), 1.0 if structure is None else math.inf
        if structure is None:
            values = self._probability(directions, request)
        else:
            values = self._reward(structure, directions, request)
        values, is_missing = values[self.start], self.start < 0
        values.low[is_missing], values.high[is_missing] = 0, greatest
        values.estimate[is_missing] = math.nan
        if values.exact is not None:
            values.exact[is_missing] = None
        return values

    def has_path(self, accepted: bool, budget: Budget) -> Mask:
        """Return the states with a path that is accepted, or with one that is not."""
        priority = self._priority + (not accepted)
        try:
            goal = on_even_cycles(self.model, priority, ~self._decided, budget.poll)
        except OverBudgetError:
            raise NotProvenError(f"{budget} ended the search for a path") from None
        goal |= self._decided & (priority % 2 == 0)
        return ~self.reaching(goal, (True, True)).qualitative.zero[self.start]

    def witness(
        self, structure: str | None, directions: Directions, precision: float, budget: Budget
    ) -> Witness:
        """Return a witness whose memory is the automaton. All states must have a node."""
        from imc_verify.checking.witnesses import latest_witness, successors_of, witness_of
        from imc_verify.solve.parity.witness import parity_witness

        if self._fair:
            raise UnsupportedError("a witness is not supported where fairness matters")
        if structure is None:
            solution = self._parity(directions, budget)
            found = parity_witness(solution, precision, budget)
            witness = witness_of(self.model, found, solution.problem.scheduler_maximises)
        else:
            self._reward(structure, directions, Request(precision, self._everywhere, budget))
            witness = latest_witness(self, precision, budget)
        assert witness.guarantees is not None
        successors = successors_of(self.model, witness)
        memory = Memory(
            self._product.derived.states, self._product.memories, self.start, successors
        )
        return replace(witness, guarantees=witness.guarantees[self.start], memory=memory)

    def _reward(self, structure: str, directions: Directions, request: Request) -> StateValues:
        if self._base.unscheduled.model.rewards[structure].is_signed:
            cause = f'the rewards "{structure}" are negative in places, which LTL does not support'
            raise UnsupportedError(cause)
        goal = self._product.memories == ACCEPTED
        return self.reward(RewardPath(structure, "F"), goal, directions, request)

    def _parity(self, directions: Directions, budget: Budget) -> ParitySolution:
        sides = self.problem(Reachability(self._nowhere, self._nowhere), directions)
        directions = sides.scheduler_maximises, sides.nature_maximises
        if directions not in self._parities:
            origins = self._product.derived.states if self._fair else None
            problem = ParityProblem(self.model, self._priority, self._decided, *directions, origins)
            self._parities[directions] = ParitySolution(problem, budget)
        return self._parities[directions]

    def _probability(self, directions: Directions, request: Request) -> StateValues:
        """Out of time, the bounds so far are the answer, unless only an exact one will do."""
        precision, needed, budget = request.precision, request.needed, request.budget
        game, rough = None, precision or DEFAULT_PRECISION
        with suppress(OverBudgetError):
            solution = self._parity(directions, budget)
            if solution.equivalent is None and precision == SIGNS:
                sign = 0.5 if solution.problem.scheduler_maximises else -0.5
                signs = 0.5 + sign * solution.won - sign * solution.lost
                return StateValues(signs, signs, signs)
            if solution.equivalent is None:
                solution.bracket(rough, needed, budget)
            if solution.equivalent is not None:
                return self.values_of(solution.equivalent, request)
            game = self._games.setdefault(solution, LingeringGame(solution))
            if game.optimum or not game.refine(rough, needed, budget) or precision == EXACT:
                return self.values_of(game.exactly(budget), request)
        if precision in (EXACT, SIGNS):
            raise OverBudgetError
        if game is None:
            return StateValues.between(np.zeros(len(needed)), np.ones(len(needed)))
        return StateValues.between(game.lower, game.upper)
