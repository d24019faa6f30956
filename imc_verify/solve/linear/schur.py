"""Solve what elimination leaves of a large system: by LU, or iteratively where LU fills in."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse import linalg as sparse_linalg

from imc_verify.jit import Callback, kernel, run, together
from imc_verify.numeric.arrays import Indices, Vector
from imc_verify.solve.linear.blas import blas_threads
from imc_verify.solve.linear.elimination import DIRECT, ITERATIVE, SINGULAR, Factors, System
from imc_verify.support import thresholds
from imc_verify.support.cores import cores

_MOST_STEPS = 1000
_KRYLOV_RESTARTS = 25
"""More steps or restarts cost time where an incomplete LU is needed anyway."""
_KRYLOV_TOLERANCE = 1e-8
"""The factor by which one call shrinks the residual. A smaller one saves refinements, but stalls in
rounding errors."""
_FEWEST_STEPS = 30
_BAND_WORK_IN_A_STEP = 100
"""With n unknowns and separators of w, sparse LU takes as long as a BiCGSTAB step over n·w²/100
entries. That was measured on grids in the plane."""
_SMALLEST_SCALE = 1e-295


class SchurComplement:
    """The rows not yet eliminated, as x = right/diagonal + P x."""

    def __init__(
        self,
        system: System,
        factors: Factors,
        unit: float,
        poll: Callback,
        previous: SchurComplement | None,
    ) -> None:
        """`unit` is the relative noise of the values that solutions are added to."""
        self._system, self._unit, self._poll = system, unit, poll
        self._was_iterative = factors.progress.method == ITERATIVE
        self._sweeps_fail: bool = self._was_iterative and bool(previous and previous._sweeps_fail)
        self._lu_cost: float = (
            previous._lu_cost if previous and factors.progress.method else math.inf
        )
        """In steps of BiCGSTAB, as estimated for the first system of an SCC. It is 0 once so many
        steps have not sufficed."""
        size = int(factors.progress.unknowns)
        self._nodes = np.sort(factors.pivots[factors.progress.eliminated : size])
        self._moves, self._diagonal = _remaining_rows(factors, self._nodes, size)
        self._leaks = factors.leak[self._nodes] > 0
        self._direct: Callable[[Vector], Any] | None = None
        self._incomplete: Callable[[Vector], Any] | None = None

    def prepare(self) -> int:
        """Choose a method, and factor if it is direct. Return DIRECT, ITERATIVE or SINGULAR."""
        count = len(self._nodes)
        if not (self._diagonal > 0).all():
            return SINGULAR
        self._moves.data /= np.repeat(self._diagonal, np.diff(self._moves.indptr))
        if not self._every_node_leaks():
            return SINGULAR
        if count <= thresholds.DENSE_UP_TO and self._moves.nnz > count**2 / 20:
            with warnings.catch_warnings(), blas_threads(cores()):
                warnings.simplefilter("ignore", linalg.LinAlgWarning)
                dense = linalg.lu_factor(np.eye(count) - self._moves.toarray(), overwrite_a=True)
            self._direct = lambda right: linalg.lu_solve(dense, right, check_finite=False)
        elif (
            count <= thresholds.SPARSE_UP_TO
            or self._lu_cost == 0
            or (not self._was_iterative and self._is_flat())
        ):
            self._factor_sparsely()
        return DIRECT if self._direct else ITERATIVE

    def solve(self) -> bool:
        """Write this part of the solution; False if none was found."""
        # Idle BLAS threads would spin on the core that the sweeps need.
        with np.errstate(all="ignore"), blas_threads(1):
            right = self._system.right[self._nodes] / self._diagonal
            solution = None if self._direct else self._iterate(right)
            if solution is None and self._direct is None and self._may_factor:
                self._lu_cost = 0
                self._factor_sparsely()
            solution = self._direct(right) if self._direct else solution
        if solution is None or not np.isfinite(solution).all():
            return False
        self._system.solution[self._nodes] = solution
        return True

    @property
    def _may_factor(self) -> bool:
        """Whether LU takes over once BiCGSTAB has cost as much, which at worst doubles the work."""
        return 0 < self._lu_cost < thresholds.LU_TAKES_OVER_UP_TO

    def _factor_sparsely(self) -> None:
        # A pivot that rounds to 0 raises; the iterative solver then fails in an orderly way.
        with suppress(RuntimeError), blas_threads(cores()):
            self._direct = sparse_linalg.splu(self._matrix(), **_SYMMETRIC_PATTERN).solve

    def _matrix(self) -> Any:
        return (sparse.eye_array(len(self._nodes), format="csr") - self._moves).tocsc()

    def _every_node_leaks(self) -> bool:
        """Whether every node has a path out of the system, so that the matrix is nonsingular."""
        reach = self._leaks.astype(np.float64)
        for _ in range(3 if self._was_iterative or self._moves.nnz > thresholds.HUGE_SYSTEM else 0):
            if self._swept(reach, reach.copy()).all():
                return True
        count, part = csgraph.connected_components(self._moves, connection="strong")
        is_left = np.zeros(count, np.bool_)
        is_left[part[self._leaks]] = True
        source = np.repeat(part, np.diff(self._moves.indptr))
        is_left[source[source != part[self._moves.indices]]] = True
        return bool(is_left.all())

    def _is_flat(self) -> bool:
        """Whether the graph is as deep as a plane grid, so that it has small separators.

        The depth also gives the estimate of what LU costs.
        """
        count = len(self._nodes)
        node = count // 2
        # On a huge graph, turning edges round costs too much.
        is_huge = self._moves.nnz > thresholds.HUGE_SYSTEM
        # The second search starts at the rim, and so at best doubles the depth of the first.
        for allowance in (16, 2):
            node, depth, _ = farthest_from(self._moves, node, directed=is_huge)
            band = count * (count / max(depth, 1)) ** 2 / _BAND_WORK_IN_A_STEP
            self._lu_cost = _FEWEST_STEPS + band / max(self._moves.nnz, 1)
            if allowance * depth**2 < count:
                return False
        return True

    def _iterate(self, right: Vector) -> Vector | None:
        """Correct the guess, with unknowns scaled to one size so that small ones are right too."""
        guess: Vector = self._system.solution[self._nodes]
        scale = np.abs(self._system.scale[self._nodes])
        scale = np.maximum(scale, self._moves @ scale) if scale.any() else np.ones(len(scale))
        scale = np.maximum(scale, _SMALLEST_SCALE)
        residual = right + self._moves @ guess - guess if guess.any() else right
        size = float(np.abs(residual / scale).max())
        if size == 0:
            return guess
        # A residual below the last digit of the values is of no use.
        tolerance = min(max(_KRYLOV_TOLERANCE, self._unit / 16 / size), 0.01)
        correction = None
        if self._incomplete or not self._sweeps_fail:
            correction = self._krylov(residual / size, scale, tolerance)
        if correction is None and self._incomplete is None and not self._may_factor:
            self._sweeps_fail = True
            try:
                self._incomplete = sparse_linalg.spilu(
                    self._matrix(), drop_tol=1e-8, fill_factor=30, **_SYMMETRIC_PATTERN
                ).solve
            except RuntimeError:
                return None
            correction = self._krylov(residual / size, scale, tolerance)
        if correction is None:
            return None
        return guess + correction * size

    def _krylov(self, right: Vector, scale: Vector, tolerance: float) -> Vector | None:
        """Run BiCGSTAB, which is cheaper, and if that fails GMRES.

        They are preconditioned by Gauss–Seidel sweeps, or GMRES alone by an incomplete LU.
        """
        zeros = np.zeros(len(right))

        def apply(scaled: Vector) -> Vector:
            self._poll(0, 0)
            if not scaled.any():
                return scaled.copy()
            vector = scaled * scale
            if self._incomplete:
                return np.asarray(self._incomplete(vector - self._moves @ vector) / scale)
            return scaled - self._swept(vector, zeros) / scale

        side = self._incomplete(right) if self._incomplete else self._swept(zeros.copy(), right)
        if not np.isfinite(side := side / scale).all():
            return None
        operator = sparse_linalg.LinearOperator(self._moves.shape, apply, dtype=np.float64)
        if not self._incomplete:
            most = int(self._lu_cost) if self._may_factor else _MOST_STEPS
            found, _ = sparse_linalg.bicgstab(operator, side, rtol=tolerance, maxiter=most)
            # Its own residual drifts from the true one. Refinement makes up for a few digits.
            if np.linalg.norm(apply(found) - side) <= tolerance**0.5 * np.linalg.norm(side):
                return np.asarray(found * scale)
            if self._may_factor:
                return None
        solution, status = sparse_linalg.lgmres(
            operator, side, rtol=tolerance, maxiter=_KRYLOV_RESTARTS, inner_m=20
        )
        return np.asarray(solution * scale) if status == 0 else None

    def _swept(self, vector: Vector, right: Vector) -> Vector:
        """Sweep forward and back, in place. A huge system gives each half to a core."""
        moves, count = self._moves, len(vector)

        def sweep(vector: Vector, first: int, end: int, step: int) -> None:
            matrix = (moves.indptr, moves.indices, moves.data)
            run(_sweep, moves.nnz, *matrix, right, vector, first, end, step)

        if moves.nnz <= thresholds.HUGE_SYSTEM:
            sweep(vector, 0, count, 1)
            sweep(vector, count - 1, -1, -1)
            return vector
        half = count // 2
        for low, high in (
            ((0, half, 1), (half, count, 1)),
            ((half - 1, -1, -1), (count - 1, half - 1, -1)),
        ):
            # Each core has a vector of its own, so that the result does not depend on their timing.
            other = vector.copy()
            together(moves.nnz, partial(sweep, vector, *low), partial(sweep, other, *high))
            vector[half:] = other[half:]
        return vector


def farthest_from(graph: Any, node: int, *, directed: bool) -> tuple[int, int, int]:
    """Return a node at the greatest distance, that distance, and how many nodes are reachable."""
    order, parent = csgraph.breadth_first_order(graph, node, directed=directed)
    depth, ancestor = 0, order[-1]
    while parent[ancestor] >= 0:
        depth, ancestor = depth + 1, parent[ancestor]
    return order[-1], depth, len(order)


@kernel
def _sweep(
    start: Indices,
    column: Indices,
    weight: Vector,
    right: Vector,
    vector: Vector,
    first: int,
    end: int,
    step: int,
) -> None:
    for row in range(first, end, step):
        total = right[row]
        # Entries go the same way as rows, since the processor prefetches in one direction only.
        if step > 0:
            for slot in range(start[row], start[row + 1]):
                total += weight[slot] * vector[column[slot]]
        else:
            for slot in range(start[row + 1] - 1, start[row] - 1, -1):
                total += weight[slot] * vector[column[slot]]
        vector[row] = total


_SYMMETRIC_PATTERN: dict[str, Any] = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.0,
    "relax": 1,
    "panel_size": 4,
    "options": {"SymmetricMode": True},
}
"""The matrix is diagonally dominant, so the fill-reducing order can stand without pivoting."""


def _remaining_rows(factors: Factors, nodes: Any, size: int) -> tuple[Any, Vector]:
    length = factors.length[nodes]
    start = np.concatenate([[0], np.cumsum(length)]).astype(np.int32)
    if len(nodes) == size:
        weight = np.ascontiguousarray(factors.weight[: start[-1]])
        column = factors.column[: start[-1]]
    else:
        slots = np.repeat(factors.first[nodes] - start[:-1], length) + np.arange(start[-1])
        renumbered = np.empty(size, np.int32)
        renumbered[nodes] = np.arange(len(nodes))
        weight, column = factors.weight[slots], renumbered[factors.column[slots]]
    moves = sparse.csr_array((weight, column, start), (len(nodes), len(nodes)))
    return moves, moves @ np.ones(len(nodes)) + factors.leak[nodes]
