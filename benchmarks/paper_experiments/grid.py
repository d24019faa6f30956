"""The points at which the experiment is run."""

from __future__ import annotations

from benchmarks.paper_experiments.counting import UNCERTAINTIES, Point

CURVE_SIZES = (10, 50)
SURFACE_SIZES = (10, 20, 30, 40, 50)
HISTOGRAM_POINTS = tuple(Point("hulls", 50, degree) for degree in (2, 5, 10, 20, 50))
# The mean changes fastest on sparse graphs.
_DEGREES = (*range(1, 11), 12, 15, 20, 25, 30, 35, 40, 45, 50)


def curve(uncertainty: str, size: int) -> list[Point]:
    """Return the points from the tree to the complete graph."""
    return [Point(uncertainty, size, degree) for degree in _DEGREES if degree <= size]


def all_points() -> list[Point]:
    """Return the points of the curves and of the surface, the costliest first."""
    curves = {(uncertainty, size) for uncertainty in UNCERTAINTIES for size in CURVE_SIZES}
    curves |= {("contamination", size) for size in SURFACE_SIZES}
    points = (point for pair in sorted(curves) for point in curve(*pair))
    return sorted(points, key=lambda point: -point.size * point.degree)
