"""Proven hitting probabilities for balls and polytopes, from the solver of all other models."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from imc_verify.checking.settings import Settings
from imc_verify.credal.attractor import Reach
from imc_verify.credal.conversion import listed_vertices, model_of
from imc_verify.credal.oracle import Point
from imc_verify.errors import InternalError
from imc_verify.model.graph import predecessors_of
from imc_verify.numeric.arrays import Mask, Vector
from imc_verify.numeric.enclosure import require_enclosure
from imc_verify.objective.probability import Reachability
from imc_verify.objective.problem import Problem
from imc_verify.proof.convex import ConvexChecker
from imc_verify.proof.values import looser_than, may_improve
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.matrices import matrix_of
from imc_verify.solve.solution import Solution
from imc_verify.solve.witness import proven_witness
from imc_verify.support import progress, thresholds
from imc_verify.uncertainty.convex import ExactBall, ExactPolytope


class Proven(NamedTuple):
    """Bounds that hold for the whole sets, and the solution on the vertices that sufficed."""

    lower: Vector
    upper: Vector
    is_tight: bool
    solution: Solution

    def witness(self, settings: Settings) -> tuple[Vector, csr_array, bool]:
        """Return the solver's values and matrix, and whether that is proven to attain them."""
        solution = self.solution
        found = proven_witness(solution, settings.precision, Budget(settings.budget))
        moves = found or solution.strategies
        matrix = matrix_of(solution.problem.model, moves.choice, moves.mass)
        return np.clip(solution.strategies.values, self.lower, self.upper), matrix, bool(found)


class InnerChain:
    """A chain that has, of each polytope with many vertices, only those that were found so far."""

    def __init__(
        self, sets: Sequence[ExactBall | ExactPolytope], goal: Mask, maximise: bool
    ) -> None:
        self._sets, self._goal, self._maximise = sets, goal, maximise
        self._vertices = listed_vertices(sets, thresholds.FEW_VERTICES)
        self._growing = {state for state, listed in self._vertices.items() if not listed}
        self.is_whole = not self._growing

    def prove_whole(self, settings: Settings) -> Proven:
        """Prove both bounds, if no vertex is missing."""
        solution = self._solve(settings.precision, Budget(settings.budget))
        return _proven(solution.lower, solution.upper, solution, settings.precision)

    def prove_by_growing(
        self, reach: Reach, hints: Mapping[int, Point], settings: Settings, clock: Budget
    ) -> Proven:
        """Add the vertices that break the outer bound, and solve again, until none does.

        The inner chain has fewer distributions, so its lower bound on a maximum (or upper bound on
        a minimum) holds for the whole sets. The other, *outer* bound must be checked against them.
        It holds for the listed vertices, so each round adds a new one, and the rounds end. The
        points of `reach` give the inner chain the true states of value 0. When the `clock` runs
        out, the outer bound is the trivial one.
        """
        for state in self._growing:
            first, hint = reach.points[state].vertex, hints[state].vertex
            self._vertices[state] = [first] if first == hint else [first, hint]
        budget, is_upper = Budget(settings.budget), self._maximise
        solution = self._solve(settings.precision, budget)
        outer = np.ones(len(self._goal)) if is_upper else self._goal.astype(np.float64)
        with suppress(OverBudgetError):
            checker = ConvexChecker(self._sets, self._goal, reach.rank, is_upper=is_upper)
            while objections := checker.objections(solution.unrounded()[is_upper]):
                clock.poll()
                for state, vertex in objections.items():
                    if state not in self._growing or vertex in self._vertices[state]:
                        raise InternalError.of("two proof checkers disagree")
                    self._vertices[state].append(vertex)
                progress.report(f"adding a vertex to {len(objections):,} polytopes")
                solution = self._solve(settings.precision, budget)
            outer = solution.upper if is_upper else solution.lower
        bounds = (solution.lower, outer) if is_upper else (outer, solution.upper)
        return _proven(*bounds, solution, settings.precision)

    def _solve(self, precision: float, budget: Budget) -> Solution:
        model, everywhere = model_of(self._sets, self._vertices), np.ones_like(self._goal)
        objective = Reachability(self._goal, ~everywhere, None)
        problem = Problem(model, objective, self._maximise, self._maximise)
        solution = Solution(problem, predecessors_of(model))
        solution.refine(precision, everywhere, budget)
        return solution


def _proven(lower: Vector, upper: Vector, solution: Solution, precision: float) -> Proven:
    require_enclosure(lower, upper)
    is_loose = looser_than(lower, upper, precision, may_improve(lower, upper))
    return Proven(lower.copy(), upper.copy(), not is_loose.any(), solution)
