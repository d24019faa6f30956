"""Long-run averages when the scheduler and nature pull the same way.

Almost every path ends up in one maximal end component, where the players can earn its gain and no
better. So the average is the value of a stopping problem (`stopping.py`). That problem only
proposes a vector, which `proof/long_run/averages.py` checks on the model itself.
"""

from __future__ import annotations

from contextlib import nullcontext, suppress

import numpy as np

from imc_verify.model.graph import Predecessors, predecessors_of
from imc_verify.numeric.arrays import Mask, Vector
from imc_verify.numeric.exact import Rational, nearest
from imc_verify.objective.problem import Problem
from imc_verify.proof.long_run.gain import Bias
from imc_verify.proof.signs import Signs
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.long_run.gains import Gains, gain_signs
from imc_verify.solve.long_run.moves import Moves
from imc_verify.solve.long_run.stopping import Stopping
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
        self,
        problem: Problem,
        predecessors: Predecessors,
        budget: Budget,
        bias: Bias | None = None,
        claims: tuple[Vector, Vector] | None = None,
    ) -> None:
        """A related problem may give a `bias`, and `claims` for both sides, to try first."""
        self.problem, self._predecessors = problem, predecessors
        self._gains = Gains(problem, predecessors, budget, bias)
        self._proven, self._region = self._gains.averages, self._gains.regions.region
        self.sides = self._proven.sides
        self._stopping, self._claims = Stopping(problem, self._region), claims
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
        gains, exactly = self._gains, attempt == 1
        if exactly:
            solution = self._exact_solution(gains.exact(budget))
        else:
            gains.refine(_SHARE * precision, budget)
            solution = self._stopping.solution(gains.estimates(is_upper=False))
        found = proven_witness(solution, precision, budget)
        if found is None:
            raise OverBudgetError
        stops = Moves(found.choice, found.mass)
        exits = self._stopping.exits(stops, solution.strategies.values)
        with budget.spending() if exactly else nullcontext():
            moves = gains.moves(exits, budget, exactly=exactly)
        self._stopping.lift(stops, exits, moves)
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
        self._try_claims(precision, budget)
        has_options = len(gains.has_idle) > 1 or gains.has_idle.any()
        for sides in ((False, True), (True,)):
            if has_options and self.is_loose(precision, wanted):
                budget.poll()
                paid = gains.estimates(is_upper=sides[0])
                solution = self._stopping.solution(paid)
                solution.refine(_SHARE * precision, self._stopping.derived.lifted(wanted), budget)
                self.iterations = max(self.iterations, solution.iterations)
                for is_upper in sides:
                    if not self._submit(solution.sides[is_upper].bound, paid, is_upper, budget):
                        self._submit_unrounded(solution, paid, is_upper, budget)

    def _try_claims(self, precision: float, budget: Budget) -> None:
        """They rest on other lower gains, so an upper one may fall just short of a region's."""
        claims, self._claims = self._claims, None
        for is_upper, claim in zip((False, True), claims or (), strict=False):
            paid = self._gains.estimates(is_upper=False)
            hubs = np.full(len(paid) + 1, np.inf if is_upper else 0.0)
            bound = self._stopping.levelled(np.concatenate([claim, hubs]), is_upper=is_upper)
            best = bound[len(claim) : -1]
            is_short = is_upper & (best < paid) & (paid <= best * (1 + precision))
            self._submit(bound, np.where(is_short, best, paid), is_upper, budget)

    def _submit_unrounded(
        self, solution: Solution, paid: Vector, is_upper: bool, budget: Budget
    ) -> None:
        with budget.spending():
            bound = np.array(solution.sides[is_upper].unrounded(), object)
            self._submit(bound, paid, is_upper, budget)

    def _submit(self, bound: Vector, paid: Vector, is_upper: bool, budget: Budget) -> bool:
        """Claim a bound of the stopping problem, made constant on each component, for the gain."""
        region, count = self._region, len(self._region)
        bound = self._stopping.levelled(bound, is_upper=is_upper)
        inside, claim, best = region >= 0, bound[:count], bound[count:-1]
        stops = best >= paid if is_upper else best <= paid
        if is_upper != self.problem.nature_maximises:
            best[stops] = paid[stops]
        claim[inside] = best[region[inside]]
        staying = self._proven.idle | np.append(stops & ~self._gains.has_idle, False)[region]
        exactly = paid.dtype == object
        return self._proven.prove(claim, staying, budget.poll, is_upper=is_upper, exactly=exactly)

    def _exact_solution(self, gains: list[Rational]) -> Solution:
        rounded = np.array(list(map(nearest, gains)))
        self._exact = self._exact or self._stopping.solution(rounded, gains.__getitem__)
        return self._exact
