"""What the paper's loop needs of a chain: its classes, a first matrix, and extreme matrices."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from imc_verify.api import classes
from imc_verify.credal.attractor import Reach, reach_by_asking
from imc_verify.credal.oracle import Oracle, matrix_of_points
from imc_verify.numeric.arrays import Mask, Vector
from imc_verify.results.result import Classes
from imc_verify.solve.matrices import extreme_matrix, starting_matrix
from imc_verify.solve.paper import ExtremeMatrix
from imc_verify.solve.solution import Solution


class Start(NamedTuple):
    """The paper's T₁, whose cut-off states are exactly 𝒜_T or 𝒲_T, and how to find T_{n+1}."""

    classes: Classes
    matrix: csr_array
    extreme: ExtremeMatrix
    reach: Reach | None = None
    """The search that gave the matrix, if the rows were asked."""


def start_by_asking(oracle: Oracle, goal: Mask, maximise: bool) -> Start:
    """Return a start that consists of the points which the backward search was given."""
    lower, upper = (reach_by_asking(oracle, goal, willing=willing) for willing in (False, True))
    reach, outside = upper if maximise else lower, (~goal).astype(np.float64)
    # The rows of the target do not matter, but the matrix should be one of the chain's.
    for state in np.flatnonzero(goal).tolist():
        reach.points[state] = oracle.minimiser(state, outside)
    first = [reach.points[state] for state in range(len(goal))]

    def extreme(values: Vector) -> csr_array:
        cost, points = -values if maximise else values, first.copy()
        for state in np.flatnonzero(reach.states & ~goal).tolist():
            points[state] = oracle.minimiser(state, cost)
        return matrix_of_points(points)

    found = Classes(goal, ~lower.states, ~upper.states)
    return Start(found, matrix_of_points(first), extreme, reach)


def start_on_model(solution: Solution) -> Start:
    """Return a start from the solver's qualitative analysis, as `method="paper"` does."""
    problem = solution.problem
    return Start(
        classes(problem.model, problem.objective.goal),
        starting_matrix(problem, solution.qualitative),
        partial(extreme_matrix, problem),
    )
