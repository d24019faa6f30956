"""The row sets that come with the package, asked in exact arithmetic."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from imc_verify.credal.ball import TotalVariationBall, exact_ball
from imc_verify.credal.oracle import Point
from imc_verify.credal.polytope import Polytope, exact_polytope
from imc_verify.errors import InputError, UnsupportedError
from imc_verify.numeric.exact import nearest
from imc_verify.uncertainty.convex import ConvexSet, ExactBall, ExactPolytope
from imc_verify.uncertainty.simplex import Poll, idle


def is_known(row: Any) -> bool:
    """Whether a row is one of our sets. A subclass with its own minimiser is the user's."""
    method = getattr(row.minimiser, "__func__", None)
    kinds = ExactBall, TotalVariationBall, Polytope
    return any(isinstance(row, kind) and method is kind.minimiser for kind in kinds)


def exact_sets(chain: Sequence[Any], poll: Poll = idle) -> list[ExactBall | ExactPolytope]:
    """Return each row in exact numbers, or raise InputError."""
    sets = []
    for state, row in enumerate(chain):
        if not is_known(row):
            raise UnsupportedError(
                f"row {state} is a {type(row).__name__}, which only answers questions; "
                "a model needs a Polytope, a TotalVariationBall or a distribution"
            )
        try:
            if isinstance(row, Polytope):
                row = exact_polytope(row, len(chain), poll)
            elif isinstance(row, TotalVariationBall):
                row = exact_ball(row, len(chain))
        except InputError as error:
            raise InputError(f"in row {state}, {error.cause}") from error
        sets.append(row)
    return sets


class ExactOracle:
    """The `Oracle` in rationals. It reads the values of a row's own states only."""

    def __init__(self, sets: Sequence[ConvexSet]) -> None:
        self._sets = sets
        self._states = [np.array(row.states, np.intp) for row in sets]
        self.latest: dict[int, Point] = {}
        """The last answer of each state that was asked."""

    def minimiser(self, state: int, values: NDArray[Any]) -> Point:
        states, last = self._states[state], self.latest.get(state)
        vertex = self._sets[state].minimiser(list(map(mpq, values[states].tolist())))
        if last is None or vertex != last.vertex:
            mass = np.array(list(map(nearest, vertex)))
            last = self.latest[state] = Point(states[mass > 0], mass[mass > 0], vertex)
        return last

    def successors(self, state: int, point: Point) -> Iterable[int]:
        return self._sets[state].states
