"""From balls and polytopes to the one model that the solver reads."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from gmpy2 import mpq
from numpy.typing import ArrayLike

from imc_verify.credal.exact import exact_sets
from imc_verify.credal.oracle import RowSets, read_chain
from imc_verify.credal.validation import as_limit
from imc_verify.errors import UnsupportedError
from imc_verify.model.build.alignment import Axes
from imc_verify.model.build.annotating import Annotations, build_model
from imc_verify.model.build.balls import with_wider_balls
from imc_verify.model.build.layout import Layout, groups_of, starts_of
from imc_verify.model.model import Model
from imc_verify.model.states import States
from imc_verify.numeric.exact import Rational
from imc_verify.numeric.exact_arrays import ExactArray, encode
from imc_verify.uncertainty.convex import ExactBall, ExactPolytope
from imc_verify.uncertainty.polytopes import vertices_of

Vertices: TypeAlias = list[Sequence[Rational]]
"""Points of a polytope, each with a mass for each of the polytope's states."""


def to_model(
    rows: RowSets,
    *,
    initial: States = 0,
    labels: Mapping[str, States] | None = None,
    rewards: Mapping[str, ArrayLike] | None = None,
    max_vertices: int = 2000,
) -> Model:
    """Build the `Model` of a chain of balls, polytopes and distributions, for every other query.

    A polytope becomes its exact vertices, as in `imc_verify.from_vertices`, whose keywords these
    are. One that only bounds single probabilities becomes intervals, unless the chain has a ball.

    Raises:
        UnsupportedError: A row is a user's own set, or the enumeration of a polytope holds more
            than `max_vertices` vertices at some point.
    """
    most, sets = as_limit(max_vertices, "max_vertices"), exact_sets(read_chain(rows))
    vertices = listed_vertices(sets, most)
    for state, listed in vertices.items():
        if not listed:
            raise UnsupportedError(
                f"listing the vertices of row {state} takes more than max_vertices={most}; "
                "raise that, or use credal.hitting_probability, which needs no list"
            )
    return model_of(sets, vertices, (initial, labels, rewards, None))


def listed_vertices(sets: Sequence[ExactBall | ExactPolytope], most: int) -> dict[int, Vertices]:
    """List the vertices of each polytope that a model cannot hold as it is; none if too many."""
    has_balls = any(isinstance(row, ExactBall) and row.radius for row in sets)
    known: dict[Any, Vertices] = {}
    listed = {}
    for state, row in enumerate(sets):
        if isinstance(row, ExactPolytope) and (has_balls or row.constraints.cuts):
            if (vertices := known.get(row.constraints)) is None:
                vertices = known[row.constraints] = list(vertices_of(row.constraints, most) or ())
            listed[state] = vertices[:]
    return listed


def model_of(
    sets: Sequence[ExactBall | ExactPolytope],
    vertices: Mapping[int, Vertices],
    annotations: Annotations = (0, None, None, None),
) -> Model:
    """Build a chain with a choice for each of the `vertices`, and one for each other set."""
    lower, upper = _Numbers(), _Numbers()
    successors: list[Sequence[int]] = []
    radii: list[Rational] = []
    for state, row in enumerate(sets):
        if isinstance(row, ExactBall):
            lower.extend_with(row.weights)
            upper.extend_with(row.weights)
            successors.append(row.states)
            radii.append(row.radius)
            continue
        box = row.constraints.lower, row.constraints.upper
        for low, high in [(each, each) for each in vertices[state]] if state in vertices else [box]:
            lower.extend(low)
            upper.extend(high)
            successors.append(row.states)
            radii.append(0)
    choices = [len(vertices[state]) if state in vertices else 1 for state in range(len(sets))]
    layout = Layout(starts_of(np.array(choices)), starts_of(np.array(list(map(len, successors)))))
    successor, bounds = np.concatenate(successors), (lower.array(), upper.array())
    model = build_model("dtmc", layout, successor, bounds, Axes(), *annotations, None, None)
    if not any(radii):
        return model
    radius = ExactArray.of_rationals(radii)
    return with_wider_balls(model, radius, groups_of(layout.entry_start), successor)


class _Numbers:
    """An `ExactArray` that grows."""

    def __init__(self) -> None:
        self._parts: list[Any] = []
        self._long: list[Rational] = []
        self._known: dict[Rational, tuple[float, float]] = {}

    def extend(self, numbers: Sequence[Rational]) -> None:
        self._parts.append([self._known.get(each) or self._encoded(each) for each in numbers])

    def extend_with(self, numbers: ExactArray) -> None:
        if numbers.long:
            self.extend([numbers.exactly(item) for item in range(len(numbers))])
        else:
            self._parts.append(np.array([numbers.values, numbers.codes()]).T)

    def _encoded(self, number: Rational) -> tuple[float, float]:
        return self._known.setdefault(number, encode(mpq(number), self._long))

    def array(self) -> ExactArray:
        values, codes = np.concatenate(self._parts).T.copy()
        return ExactArray(values, codes if codes.any() else None, self._long)
