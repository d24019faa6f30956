"""The vectorised Bellman step without its error bounds, for iterations that prove nothing."""

from __future__ import annotations

from dataclasses import replace

from imc_verify.numeric.arrays import Mask, Vector
from imc_verify.objective.problem import Problem
from imc_verify.proof.stepwise.vector_bounds import VectorBounds
from imc_verify.uncertainty.rows import RowScratch

_VERY_MANY = 10**8


class Estimates(VectorBounds):
    """Any number of steps from `start`, each with a relative error of up to `noise`."""

    def __init__(self, problem: Problem, start: Vector, moving: Mask, noise: float) -> None:
        # Without a margin for rounding, no vertex is in doubt, so none is needed in rationals.
        model = replace(problem.model, rows=problem.model.rows._replace(error=0.0, unit=0.0))
        precision = 20 * _VERY_MANY * noise
        super().__init__(replace(problem, model=model), start, start, moving, _VERY_MANY, precision)

    def _split_exactly(self, scratch: RowScratch, row: int, _: int) -> int:
        """The vertex that doubles found will do."""
        self._layout.doubt[row] = 0
        return 0
