"""Long-run averages when the scheduler and nature pull the same way.

Almost every path ends up in one maximal end component, where the players can earn its gain and no
better. So the average is the value of a *stopping problem*: stop in a component, and get its gain.
That problem only proposes a vector, which `proof/averages.py` checks on the model itself.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import cached_property

import numpy as np
from gmpy2 import mpq

from imc_verify.model.amounts import Amounts
from imc_verify.model.graph import Predecessors, predecessors_of
from imc_verify.model.model import Model
from imc_verify.model.transform.derived import Derived
from imc_verify.model.transform.long_run import with_stops
from imc_verify.numeric.arrays import Indices, Mask, Vector, members
from imc_verify.numeric.exact import Rational, nearest
from imc_verify.objective.problem import Problem
from imc_verify.objective.rewards import ReachabilityReward, TotalReward
from imc_verify.proof.gain import Bias
from imc_verify.proof.signs import Signs
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.long_run.chain import best_in_groups
from imc_verify.solve.long_run.gains import Gains, gain_signs
from imc_verify.solve.optimum import Optimum, Proposal
from imc_verify.solve.solution import Solution
from imc_verify.solve.witness import proven_witness

_SHARE = 0.4
"""Of the precision, for the gains and for the stopping problem each."""
_GUIDING = 1e-6
"""The precision of the work in doubles that guides the work in rationals."""


class OnePlayer(Optimum):
    """The gains of the end components, and the best way to choose among them."""

    def __init__(
        self, problem: Problem, predecessors: Predecessors, budget: Budget, bias: Bias | None = None
    ) -> None:
        self.problem, self._predecessors = problem, predecessors
        self._gains = Gains(problem, predecessors, budget, bias)
        self._proven, self._region = self._gains.averages, self._gains.regions.region
        self.sides = self._proven.sides
        self._exact: Solution | None = None

    def refine(self, precision: float, wanted: Mask, budget: Budget) -> None:
        if self.is_loose(precision, wanted):
            with suppress(OverBudgetError):
                self._refine(precision, wanted, budget)

    def exact(self, wanted: Mask, budget: Budget) -> None:
        with suppress(OverBudgetError):
            self._gains.refine(_GUIDING, budget)
        gains = self._gains.exact(budget)
        self._proven.prove_constants()
        self.iterations = max(self.iterations, self._gains.iterations)
        if min(gains) < max(gains) or self._gains.has_idle.any():
            # The proof checks one vector for the whole model, so every state is solved for.
            solution = self._exact_solution(gains)
            solution.exact(np.ones(len(solution.lower), np.bool_), budget)
            for is_upper in (False, True):
                self._submit_unrounded(solution, np.array(gains, object), is_upper, budget)

    def signs(self, wanted: Mask) -> Signs:
        return gain_signs(self.problem, self._predecessors)

    def proposal(
        self, attempt: int, missed: Mask, precision: float, budget: Budget
    ) -> Proposal | None:
        if attempt > 1:
            return None
        gains, stops, exactly = self._gains, self._stops, attempt == 1
        if exactly:
            solution = self._exact_solution(gains.exact(budget))
        else:
            gains.refine(_SHARE * precision, budget)
            solution = self._stopping(gains.estimates(is_upper=False))
        found = proven_witness(solution, precision, budget)
        if found is None:
            raise OverBudgetError
        exits = self._exits(found.choice, found.mass, solution.strategies.values)
        with budget.spending() if exactly else nullcontext():
            moves = gains.moves(exits, budget, exactly=exactly)
        states = np.concatenate([np.flatnonzero(self._region < 0), exits])
        entries = members(stops.pattern.entry_start, found.choice[states])
        moves.choice[states] = stops.choices[found.choice[states]]
        moves.mass[stops.entries[entries]] = found.mass[entries]
        return moves.choice, moves.mass

    def alike(self, problem: Problem, budget: Budget) -> OnePlayer:
        return OnePlayer(problem, predecessors_of(problem.model), budget, self._gains.bias)

    def _refine(self, precision: float, wanted: Mask, budget: Budget) -> None:
        """A gain that doubles leave loose may not matter to the wanted states."""
        for method in (self._gains.refine_in_doubles, self._gains.refine_further):
            if self.is_loose(precision, wanted):
                with suppress(OverBudgetError):
                    method(_SHARE * precision, budget)
                self._choose_components(precision, wanted, budget)
        if self.is_loose(precision, wanted):
            self.exact(wanted, budget)

    def _choose_components(self, precision: float, wanted: Mask, budget: Budget) -> None:
        """The stopping problem is solved for the lower gains, and if need be for the upper."""
        gains = self._gains
        self.iterations = max(self.iterations, gains.iterations)
        self._proven.prove_constants()
        has_options = len(gains.has_idle) > 1 or gains.has_idle.any()
        for sides in ((False, True), (True,)):
            if has_options and self.is_loose(precision, wanted):
                budget.poll()
                paid = gains.estimates(is_upper=sides[0])
                solution = self._stopping(paid)
                solution.refine(_SHARE * precision, self._stops.lifted(wanted), budget)
                self.iterations = max(self.iterations, solution.iterations)
                for is_upper in sides:
                    if not self._submit(solution.sides[is_upper].bound, paid, is_upper, budget):
                        self._submit_unrounded(solution, paid, is_upper, budget)

    def _submit_unrounded(
        self, solution: Solution, paid: Vector, is_upper: bool, budget: Budget
    ) -> None:
        with budget.spending():
            bound = np.array(solution.sides[is_upper].unrounded(), object)
            self._submit(bound, paid, is_upper, budget)

    def _submit(self, bound: Vector, paid: Vector, is_upper: bool, budget: Budget) -> bool:
        """Claim a bound of the stopping problem, made constant on each component, for the gain."""
        region, count = self._region, len(self._region)
        inside, claim, best = region >= 0, bound[:count].copy(), bound[count:-1].copy()
        (np.minimum if is_upper else np.maximum).at(best, region[inside], claim[inside])
        stops = best >= paid if is_upper else best <= paid
        if is_upper != self.problem.nature_maximises:
            best[stops] = paid[stops]
        claim[inside] = best[region[inside]]
        staying = self._proven.idle | np.append(stops & ~self._gains.has_idle, False)[region]
        exactly = paid.dtype == object
        return self._proven.prove(claim, staying, budget.poll, is_upper=is_upper, exactly=exactly)

    @cached_property
    def _stops(self) -> Derived:
        return with_stops(self.problem.model, self._region)

    @cached_property
    def _stopping_model(self) -> tuple[Model, Predecessors]:
        model = self._stops.model()
        return model, predecessors_of(model)

    def _exact_solution(self, gains: list[Rational]) -> Solution:
        rounded = np.array(list(map(nearest, gains)))
        self._exact = self._exact or self._stopping(rounded, gains.__getitem__)
        return self._exact

    def _stopping(self, gains: Vector, exact: Callable[[int], Rational] | None = None) -> Solution:
        """Return the stopping problem. Never stopping pays maximisers 0, and costs minimisers ∞."""
        (model, predecessors), maximises = self._stopping_model, self.problem.nature_maximises
        hub = np.full(model.choice_count, -1, np.int32)
        hub[model.rows.choice_start[len(self.lower) : -2]] = np.arange(len(gains))
        kept = gains.copy()
        reward = Amounts(kept, exact or (lambda at: mpq(float(kept[at])))).selected(hub)
        final = np.arange(model.state_count) == model.state_count - 1
        nowhere = np.zeros_like(final)
        objective = (
            TotalReward(nowhere, nowhere, reward)
            if maximises
            else ReachabilityReward(final, nowhere, reward)
        )
        return Solution(Problem(model, objective, maximises, maximises), predecessors)

    def _exits(self, choice: Indices, mass: Vector, values: Vector) -> Indices:
        """Return the best state to leave by, of each component whose hub does not stop."""
        (choice_start, entry_start, successor), count = self._stops.pattern, len(self.lower)
        region = self._region
        goes_on = np.append(choice[count:-1] != choice_start[count:-2], False)
        states = np.flatnonzero(goes_on[region] & (self._stops.choices[choice[:count]] >= 0))
        entries = members(entry_start, choice[states])
        place = np.repeat(np.arange(len(states)), np.diff(entry_start)[choice[states]])
        leaving = mass[entries] * (region[successor[entries]] != region[states[place]])
        total = np.bincount(place, leaving, len(states))
        shares = leaving / np.where(total > 0, total, 1)[place]
        value = np.bincount(place, shares * values[successor[entries]], len(states))[total > 0]
        exits = states[total > 0].astype(np.int32)
        score = np.asarray(value if self.problem.nature_maximises else -value, np.float64)
        return exits[best_in_groups(region[exits], score)]
