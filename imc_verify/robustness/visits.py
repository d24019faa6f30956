"""How often a chain visits each state, to the few digits that an estimate needs."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from imc_verify.numeric.arrays import Indices, Mask, Vector
from imc_verify.numeric.rounding import UNDERFLOW
from imc_verify.robustness.ticks import Ticks
from imc_verify.solve.linear.schur import farthest_from

_MOST_STEPS = 400
"""Of BiCGSTAB. It is tried first on a graph that is less deep, since LU may fill in there."""
_TOLERANCE = 1e-8
_LEAK, _LONG_RUN_LEAK = 2.0**-45, 2.0**-36
"""In each step. It keeps the equations regular where paths can stay for ever."""


def visits(
    ticks: Ticks, chosen: Indices, start: Vector, ends: Mask | None, values: Vector | None
) -> Vector:
    """Return the expected steps from each state under the `chosen` rows, until paths end.

    Scaled by the `values` of reaching, the visits that matter to a rare event outweigh rounding.
    """
    moving = np.ones(len(start)) if ends is None else 1.0 * ~ends
    states, moves = _reached(sparse.diags_array(moving) @ _matrix(ticks, chosen), start)
    scale = np.ones(len(states)) if values is None else np.maximum(values[states], UNDERFLOW)
    scaled = sparse.diags_array(1 / scale) @ moves @ sparse.diags_array(scale * (1 - _LEAK))
    first, found = start[states] * scale, np.zeros(len(start))
    if len(states):
        found[states] = inverse_of(scaled)(first / first.max(), True) * first.max() / scale
    return found * moving


def bias_and_shares(ticks: Ticks, chosen: Indices, start: Vector) -> tuple[Vector, Vector]:
    """Return each state's bias, and its share of the steps in the long run."""
    states, moves = _reached(_matrix(ticks, chosen), start)
    solve, found = (
        inverse_of(moves * (1 - _LONG_RUN_LEAK), is_anchored=True),
        np.zeros((2, len(start))),
    )
    found[:, states] = solve(ticks.reward[chosen[states]], False), solve(start[states], True)
    return found[0], found[1]


def _matrix(ticks: Ticks, chosen: Indices) -> sparse.csr_array:
    shape = len(ticks.owners), len(chosen)
    rows = sparse.csr_array((ticks.mass, ticks.model.rows.successor, ticks.entry_start), shape)
    return sparse.csr_array(rows[chosen] + sparse.diags_array(ticks.rest))


def _reached(moves: sparse.csr_array, start: Vector) -> tuple[Indices, sparse.csr_array]:
    """Return the states that paths reach, the nearest first, and the chain on those."""
    count = len(start)
    graph = sparse.csr_array(sparse.vstack([moves, sparse.csr_array(start[None])]))
    graph.eliminate_zeros()
    graph = sparse.csr_array((graph.data, graph.indices, graph.indptr), (count + 1, count + 1))
    states = csgraph.breadth_first_order(graph, count, return_predecessors=False)[1:]
    return states, sparse.csr_array(moves[states][:, states])


def inverse_of(
    moves: sparse.csr_array, *, is_anchored: bool = False
) -> Callable[[Vector, bool], Vector]:
    """Return what solves (I − P) x = b, or with True its transpose.

    An anchor adds 1 to the first column. That shifts x by a constant, and scales the transposed
    solution to a sum of 1, so both stay small where paths hardly ever end.
    """
    count = moves.shape[0]
    matrix = sparse.eye_array(count, format="csr") - moves
    if is_anchored:
        matrix = matrix + sparse.csr_array(
            (np.ones(count), (range(count), [0] * count)), moves.shape
        )
    is_shallow = count > _MOST_STEPS and farthest_from(moves, 0, directed=True)[1] < _MOST_STEPS
    factors: Any = cache(lambda: linalg.splu(sparse.csc_array(matrix)))

    def solve(right: Vector, is_transposed: bool) -> Vector:
        if is_shallow and not factors.cache_info().currsize:
            own = sparse.csr_array(matrix.T) if is_transposed else matrix
            with np.errstate(all="ignore"):
                # From 0, a right side with one entry makes the method break down at once.
                start = np.full(count, abs(right).sum() / count)
                found, _ = linalg.bicgstab(own, right, start, rtol=_TOLERANCE, maxiter=_MOST_STEPS)
                if np.linalg.norm(own @ found - right) <= 100 * _TOLERANCE * np.linalg.norm(right):
                    return np.asarray(found)
        return np.asarray(factors().solve(right, "T" if is_transposed else "N"))

    return solve
