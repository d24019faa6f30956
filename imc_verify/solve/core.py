"""Solve what elimination leaves of a large system: by LU, or iteratively where LU fills in."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse import linalg as sparse_linalg

from imc_verify.model.model import Vector
from imc_verify.solve.elimination import ELIMINATED, SIZE, Factors, System

_DENSE_UP_TO = 5000
_SPARSE_UP_TO = 3000
_KRYLOV_STEPS = 1000
_KRYLOV_TOLERANCE = 1e-8
_SMALLEST_SCALE = 1e-295


class Core:
    """The rows not yet eliminated, as x = right/diagonal + P x."""

    def __init__(self, system: System, factors: Factors) -> None:
        self._system = system
        size = int(factors.counters[SIZE])
        self._nodes = np.sort(factors.pivots[factors.counters[ELIMINATED] : size])
        self._moves, self._diagonal = _remaining_rows(factors, self._nodes, size)
        self._leaks = factors.leak[self._nodes] > 0
        self._direct: Callable[[Vector], Any] | None = None
        self._preconditioner: Callable[[Vector], Any] | None = None

    def prepare(self) -> bool:
        """Choose a method, and factor if it is direct; False if the system is singular."""
        count = len(self._nodes)
        if not (self._diagonal > 0).all():
            return False
        self._moves.data /= np.repeat(self._diagonal, np.diff(self._moves.indptr))
        if not self._every_node_leaks():
            return False
        if count <= _DENSE_UP_TO and self._moves.nnz > count**2 / 20:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", linalg.LinAlgWarning)
                dense = linalg.lu_factor(np.eye(count) - self._moves.toarray(), overwrite_a=True)
            self._direct = lambda right: linalg.lu_solve(dense, right, check_finite=False)
        elif count <= _SPARSE_UP_TO or self._is_flat():
            try:
                self._direct = sparse_linalg.splu(self._matrix(), **_SYMMETRIC_PATTERN).solve
            except RuntimeError:
                return False
        return True

    def solve(self) -> bool:
        """Write the core's part of the solution; False if none was found."""
        with np.errstate(all="ignore"):
            right = self._system.right[self._nodes] / self._diagonal
            solution = self._direct(right) if self._direct else self._iterate(right)
        if solution is None or not np.isfinite(solution).all():
            return False
        self._system.solution[self._nodes] = solution
        return True

    def _matrix(self) -> Any:
        return (sparse.eye_array(len(self._nodes), format="csr") - self._moves).tocsc()

    def _every_node_leaks(self) -> bool:
        count, part = csgraph.connected_components(self._moves, connection="strong")
        is_left = np.zeros(count, np.bool_)
        is_left[part[self._leaks]] = True
        source = np.repeat(part, np.diff(self._moves.indptr))
        is_left[source[source != part[self._moves.indices]]] = True
        return bool(is_left.all())

    def _is_flat(self) -> bool:
        """Whether the graph is as deep as a plane grid, so that it has small separators."""
        order, parent = csgraph.breadth_first_order(self._moves, len(self._nodes) // 2)
        depth, node = 0, order[-1]
        while parent[node] >= 0:
            depth, node = depth + 1, parent[node]
        return bool(16 * depth**2 >= len(self._nodes))

    def _iterate(self, right: Vector) -> Vector | None:
        """Run BiCGSTAB on unknowns scaled to one size, so that small ones come out right too."""
        guess = self._system.solution[self._nodes]
        scale = np.abs(self._system.scale[self._nodes])
        if not scale.all():
            scale = np.maximum(scale, self._first_estimate(right))
        scale = np.maximum(scale, _SMALLEST_SCALE)
        residual = (right + self._moves @ guess - guess) / scale
        size = np.abs(residual).max()
        if size == 0:
            return guess
        correction = self._krylov(residual / size, scale)
        if correction is None and self._preconditioner is None:
            try:
                self._preconditioner = sparse_linalg.spilu(
                    self._matrix(), drop_tol=1e-8, fill_factor=30, **_SYMMETRIC_PATTERN
                ).solve
            except RuntimeError:
                return None
            correction = self._krylov(residual / size, scale)
        if correction is None:
            return None
        solution: Vector = guess + correction * size * scale
        return solution

    def _first_estimate(self, right: Vector) -> Vector:
        estimate = source = np.abs(right)
        for _ in range(_KRYLOV_STEPS):
            reached = np.count_nonzero(estimate)
            for _ in range(3):
                estimate = source + self._moves @ estimate
            if np.count_nonzero(estimate) == reached:
                break
        return estimate

    def _krylov(self, right: Vector, scale: Vector) -> Vector | None:
        def scaled(apply: Callable[[Vector], Any]) -> Any:
            return sparse_linalg.LinearOperator(
                self._moves.shape, lambda vector: apply(vector * scale) / scale, dtype=np.float64
            )

        matrix = scaled(lambda vector: vector - self._moves @ vector)
        inverse = scaled(self._preconditioner) if self._preconditioner else None
        # A sparse right side makes BiCGSTAB break down, and a dense first guess avoids that.
        start = np.random.default_rng(0).random(len(right)) * np.abs(right).mean()
        solution, _ = sparse_linalg.bicgstab(
            matrix, right, start, rtol=_KRYLOV_TOLERANCE, maxiter=_KRYLOV_STEPS, M=inverse
        )
        improved = np.linalg.norm(matrix @ solution - right) < 1e-3 * np.linalg.norm(right)
        return np.asarray(solution, np.float64) if improved else None


_SYMMETRIC_PATTERN: dict[str, Any] = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.0,
    "options": {"SymmetricMode": True},
}
"""The matrix is diagonally dominant, so the fill-reducing order can stand without pivoting."""


def _remaining_rows(factors: Factors, nodes: Any, size: int) -> tuple[Any, Vector]:
    length = factors.length[nodes]
    start = np.concatenate([[0], np.cumsum(length)]).astype(np.int32)
    slots = np.repeat(factors.first[nodes] - start[:-1], length) + np.arange(start[-1])
    renumbered = np.empty(size, np.int32)
    renumbered[nodes] = np.arange(len(nodes))
    moves = sparse.csr_array(
        (factors.weight[slots], renumbered[factors.column[slots]], start), (len(nodes), len(nodes))
    )
    return moves, moves @ np.ones(len(nodes)) + factors.leak[nodes]
