"""The set Σ wᵢ Pᵢ that is left when row i is drawn with the weight wᵢ, and nature sees the draw.

Adding the bounds of intervals gives that set only if at most one row is uncertain. Otherwise it
can admit more: one row's spare mass could go to a successor of another.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence

from gmpy2 import mpq

from imc_verify.numeric.exact import Rational
from imc_verify.uncertainty.intervals import IntervalRows, interval_vertices
from imc_verify.uncertainty.rows import Distribution, ExactEntry, Rows

Row = Mapping[int, ExactEntry]


def mixture(
    rows: Rows, drawn: Sequence[tuple[Rational, Row]], spend: Callable[[int], None]
) -> list[Row]:
    """Return the set as one row of the kind of `rows` if it can, and otherwise as its vertices.

    The weights add up to 1. `spend` is told the steps of a search, and may end it by raising.
    """
    has_bounds = isinstance(rows, IntervalRows)
    if has_bounds and sum(not is_point(rows, row) for _, row in drawn) <= 1:
        lower, upper = (
            _weighted([(w, {y: ends[side] for y, ends in row.items()}) for w, row in drawn])
            for side in (0, 1)
        )
        return [{y: (lower[y], upper[y]) for y in upper}]
    weights = [weight for weight, _ in drawn]
    sets = [list(_found(rows.vertices(row), len(row), spend)) for _, row in drawn]
    points = [_weighted(list(zip(weights, each, strict=True))) for each in _corners(sets, spend)]
    if has_bounds:
        masses = {y: [p.get(y, mpq(0)) for p in points] for _, row in drawn for y in row}
        box = {y: (min(each), max(each)) for y, each in sorted(masses.items())}
        known = {frozenset(point.items()) for point in points}
        corners = _found(interval_vertices(box), len(box), spend)
        if all(frozenset(corner.items()) in known for corner in corners):
            return [box]
    return [{y: rows.point(mass) for y, mass in point.items()} for point in points]


def is_point(rows: Rows, row: Row) -> bool:
    """Whether an exact row holds one distribution."""
    return all(ends == rows.point(ends[0]) for ends in row.values())


def _weighted(terms: Sequence[tuple[Rational, Distribution]]) -> Distribution:
    total: Distribution = defaultdict(mpq)
    for weight, masses in terms:
        for successor, mass in masses.items():
            total[successor] += weight * mass
    return dict(sorted(total.items()))


def _found(
    search: Iterator[Distribution | None], width: int, spend: Callable[[int], None]
) -> Iterator[Distribution]:
    for vertex in search:
        spend(width)
        if vertex is not None:
            yield vertex


def _corners(
    sets: list[list[Distribution]], spend: Callable[[int], None]
) -> Iterator[list[Distribution]]:
    """Yield a vertex of each set, for each vertex of their sum.

    Such vertices all give the successors their greatest masses in one order, as `Rows` promises.
    So each further successor in the order narrows every set to a face, until points are left.
    """
    successors = sorted({y for vertices in sets for vertex in vertices for y in vertex})
    waiting = [tuple(tuple(range(len(vertices))) for vertices in sets)]
    seen = set(waiting)
    while waiting:
        faces = list(zip(sets, waiting.pop(), strict=True))
        if all(len(face) == 1 for _, face in faces):
            yield [vertices[face[0]] for vertices, face in faces]
            continue
        spend(len(successors) * sum(len(face) for _, face in faces))
        for successor in successors:
            narrowed = tuple(_favouring(successor, *face) for face in faces)
            if narrowed not in seen:
                seen.add(narrowed)
                waiting.append(narrowed)


def _favouring(
    successor: int, vertices: list[Distribution], face: tuple[int, ...]
) -> tuple[int, ...]:
    masses = [vertices[number].get(successor, 0) for number in face]
    most = max(masses)
    return tuple(number for number, mass in zip(face, masses, strict=True) if mass == most)
