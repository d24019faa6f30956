"""The Pareto front of two worths, between the hull of some mixtures and that of the cuts."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from gmpy2 import mpq

from imc_verify.decisions.trade_offs.search import Search, StalledError
from imc_verify.numeric.exact import Rational
from imc_verify.solve.budget import OverBudgetError
from imc_verify.uncertainty.polytopes import dot

Pair = tuple[Rational, Rational]

_MOST_DIRECTIONS = 5000


class Front(NamedTuple):
    """Both curves, by rising first worth. The gap is infinite while the outer one is unknown."""

    inner: list[Pair]
    outer: list[Pair]
    gap: Rational
    stall: Exception | None
    """What ended the work, if the gap is wider than asked for."""


def front_of(search: Search, gap: float, precision: float) -> Front:
    """Find corners until no edge of the inner curve is further than `gap` from the outer one."""
    return _Sandwich(search, mpq(gap), mpq(precision if gap else 0)).closed()


class _Sandwich:
    def __init__(self, search: Search, gap: Rational, precision: Rational) -> None:
        self._search, self._gap, self._precision = search, gap, precision
        self._inner: list[Pair] = []
        self._outer: tuple[int, list[Pair]] = 0, []
        for direction in ((1, 0), (0, 1)):
            self._take(direction)

    def closed(self) -> Front:
        stall: Exception | None = None
        given_up: set[Pair] = set()
        try:
            for _ in range(_MOST_DIRECTIONS):
                gaps = {it: self._gap_in(it) for it in self._directions() if it not in given_up}
                widest = max(gaps, key=gaps.__getitem__, default=None)
                if widest is None or gaps[widest] <= self._gap:
                    break
                try:
                    self._narrow(widest)
                except StalledError as error:
                    stall = error
                    given_up.add(widest)
        except OverBudgetError as error:
            stall = error
        gap = max(map(self._gap_in, self._directions()))
        stall = (stall or StalledError()) if gap > self._gap else None
        return Front(self._inner, self._corners(), max(gap, 0), stall)

    def _narrow(self, direction: Pair) -> None:
        """Work on an edge until it is near the outer curve, or has a new corner well beyond it."""
        before = max(dot(direction, corner) for corner in self._inner)
        step = self._gap * dot(direction, self._extent()) / 2

        def is_enough() -> bool:
            is_new = dot(direction, self._take(direction)) > before + step
            return bool(is_new or self._gap_in(direction) <= self._gap)

        self._search.improve(direction, is_enough)

    def _take(self, direction: Pair) -> Pair:
        sure = self._search.inner(direction).sure
        first, second = (sure[at] for at in self._search.asked)
        self._inner = _hull([*self._inner, (first, second)], self._precision)
        return first, second

    def _directions(self) -> list[Pair]:
        edges = ((a[1] - b[1], b[0] - a[0]) for a, b in pairwise(self._inner))
        return [(1, 0), (0, 1), *((x / (x + y), y / (x + y)) for x, y in edges)]

    def _extent(self) -> Pair:
        """That of a short front counts as long enough for its gap to be within the precision."""
        share = min(4 * self._precision / self._gap, 1) if self._gap else 1
        first, second = (
            max(max(own) - min(own), max(map(abs, own)) * share)
            for own in zip(*self._inner, *self._corners()[:1], *self._corners()[-1:], strict=True)
        )
        return first, second

    def _gap_in(self, direction: Pair) -> Rational:
        if not (outer := self._corners()):
            return float("inf")
        beyond, within = (max(dot(direction, it) for it in own) for own in (outer, self._inner))
        return (beyond - within) / (dot(direction, self._extent()) or 1)

    def _corners(self) -> list[Pair]:
        if self._outer[0] != len(self._search.cuts):
            self._outer = len(self._search.cuts), _corners(self._search.halfplanes())
        return self._outer[1]


def _hull(points: Sequence[Pair], precision: Rational) -> list[Pair]:
    """Return the corners that no mixture beats. An end that gains only by rounding is dropped."""
    hull: list[Pair] = []
    for point in sorted(set(points)):
        while hull and hull[-1][1] <= point[1]:
            hull.pop()
        while len(hull) > 1 and _turn(hull[-2], hull[-1], point) >= 0:
            hull.pop()
        hull.append(point)
    for end, inside, axis in ((0, 1, 1), (-1, -2, 0)):
        while len(hull) > 1 and (
            hull[end][axis] - hull[inside][axis] <= precision / 2 * abs(hull[end][axis])
        ):
            del hull[end]
    return hull


def _turn(first: Pair, second: Pair, third: Pair) -> Rational:
    ahead, aside = ([b - a for a, b in zip(first, it, strict=True)] for it in (second, third))
    return ahead[0] * aside[1] - ahead[1] * aside[0]


def _corners(halfplanes: Sequence[tuple[Sequence[Rational], Rational]]) -> list[Pair]:
    """Return the corners of the intersection; none unless it is bounded in both worths."""
    lines: dict[Rational, Rational] = {}
    for (first, second), bound in halfplanes:  # As share × x + (1 − share) × y ≤ height.
        share, height = first / (first + second), bound / (first + second)
        lines[share] = min(lines.get(share, height), height)
    if 0 not in lines or 1 not in lines:
        return []

    def crossing(one: Rational, other: Rational) -> Pair:
        x = (lines[other] * (1 - one) - lines[one] * (1 - other)) / (other - one)
        return x, (lines[one] * other - lines[other] * one) / (other - one)

    kept: list[Rational] = []
    corners: list[Pair] = []
    for share in sorted(lines):
        while corners and dot((share, 1 - share), corners[-1]) >= lines[share]:
            del kept[-1], corners[-1]
        corners += [crossing(kept[-1], share)] if kept else []
        kept.append(share)
    return corners
