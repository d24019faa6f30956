"""Bounds on how long paths stay in each state of a precise chain that all of them leave.

The times x solve out(s)·x(s) = source(s) + Σ x(t)·q(t, s), where q has the probabilities or rates
between distinct states, and out(s) is all that leaves s. No term is negative, so errors stay
relative, and a self-loop near 1 costs no digit. Since every path leaves, a vector that is at least
its right side is an upper bound, and one that is at most that a lower bound.
"""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass

import gmpy2
import numpy as np
from gmpy2 import mpfr
from scipy.sparse import csr_array

from imc_verify.numeric.arrays import Indices, Longs, Vector
from imc_verify.numeric.rounding import TINY, UNIT
from imc_verify.proof.values import StateValues

_BITS = 192
_MOST_UPDATES = 3_000_000
"""Of an elimination in long floats, which takes about a microsecond for each."""


@dataclass(frozen=True, eq=False)
class Flows:
    """Each number has the relative `error`, and is 0 only if it is exactly so."""

    inner: csr_array
    """By source and target, without a diagonal."""
    exits: Vector
    sources: Vector
    error: float

    @property
    def out(self) -> Vector:
        """What leaves each state."""
        return np.asarray(self.inner.sum(axis=1) + self.exits)

    def imbalance(self, times: Vector) -> tuple[Vector, Vector]:
        """Return the right side less the left, and a bound on the error of that."""
        entering, wide = csr_array(self.inner.T), np.longdouble
        # The sum into a hub is long, and gains from any digits that the machine has to spare.
        right = entering.astype(wide) @ times.astype(wide) + self.sources
        left, terms = self.out * times.astype(wide), np.diff(entering.indptr)
        share = self.error + (np.diff(self.inner.indptr).max() + 4) * UNIT
        share = share + (terms + 4) * float(np.finfo(wide).eps)
        lost = TINY * (terms + 2 + entering.sign() @ times + times)
        return (right - left).astype(float), np.asarray((share * (right + left) + lost), float)

    def proven(self, lower: Vector, upper: Vector, estimate: Vector) -> StateValues:
        """Return those of two claims that hold."""
        with np.errstate(all="ignore"):
            lower = np.maximum(lower, 0)
            (over, doubt), (under, its_doubt) = self.imbalance(lower), self.imbalance(upper)
            is_lower = np.isfinite(lower).all() and ((over >= doubt) | (lower == 0)).all()
            is_upper = (upper >= 0).all() and (under <= -its_doubt).all()
        low, high = lower if is_lower else np.zeros(len(lower)), np.full(len(lower), math.inf)
        return StateValues.between(low, upper if is_upper else high, np.nan_to_num(estimate))

    def eliminated(self) -> StateValues | None:
        """Solve by elimination without subtraction, in long floats; None if that fills in.

        Each time is a quotient of polynomials of degree at most n in the numbers, with positive
        coefficients. So a relative error δ in those is at most one of (1 + δ)^2n in it, however
        slowly the chain mixes. The same goes for the rounding in each step.
        """
        count = len(self.exits)
        if not (self.inner.data.min(initial=1) > 2.0**-900 and count * self.error < 0.01):
            return None
        with gmpy2.context(precision=_BITS):
            times = _eliminated(self)
        if times is None:
            return None
        values, error = np.array(list(map(float, times))), 2.2 * count * self.error + 4 * UNIT
        low = np.minimum(np.maximum(values * (1 - error) - TINY, 0), np.finfo(float).max)
        return StateValues.between(low, values * (1 + error) + TINY, values)


def _eliminated(flows: Flows) -> list[mpfr] | None:
    count, edges = len(flows.exits), flows.inner.tocoo()
    rows: list[dict[int, mpfr]] = [{} for _ in range(count)]
    before: list[set[int]] = [set() for _ in range(count)]
    for source, target, rate in zip(
        edges.row.tolist(), edges.col.tolist(), edges.data, strict=True
    ):
        rows[source][target] = mpfr(float(rate))
        before[target].add(source)
    exits, sources = (list(map(mpfr, part.tolist())) for part in (flows.exits, flows.sources))
    queue = sorted((len(rows[state]) * len(before[state]), state) for state in range(count))
    steps, work = [], 0
    while queue:
        known, state = heapq.heappop(queue)
        if (cost := len(rows[state]) * len(before[state])) > known:
            heapq.heappush(queue, (cost, state))
            continue
        if (work := work + cost) > _MOST_UPDATES:
            return None
        row, out = rows[state], exits[state] + sum(rows[state].values())
        entering = {other: rows[other].pop(state) / out for other in before[state]}
        for other, share in entering.items():
            exits[other] += share * exits[state]
            for target in row.keys() - {other}:
                rows[other][target] = rows[other].get(target, 0) + share * row[target]
                before[target].add(other)
        for target, rate in row.items():
            sources[target] += sources[state] * rate / out
            before[target].discard(state)
        steps.append((state, sources[state] / out, entering))
    times = [mpfr(0)] * count
    for state, own, entering in reversed(steps):
        times[state] = own + sum(times[other] * share for other, share in entering.items())
    return times


def group_sums(values: StateValues, groups: Indices | Longs, count: int) -> StateValues:
    """Add up numbers that are not negative, by group."""
    error = (np.bincount(groups, minlength=count) - 1).clip(0) * UNIT
    low, high, estimate = (
        np.bincount(groups, part, count).astype(np.float64)
        for part in (values.low, values.high, values.estimate)
    )
    return StateValues.between(low * (1 - 2 * error), high * (1 + 2 * error), estimate)


def within(values: Vector, error: float) -> StateValues:
    """Enclose numbers that are not negative, and have a relative error."""
    margin = values * (error + 2 * UNIT) + TINY * (values > 0)
    return StateValues(np.maximum(values - margin, 0), values + margin, values)
