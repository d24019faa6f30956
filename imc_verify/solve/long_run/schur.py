"""What elimination leaves of a recurrent chain, which is harder for Krylov methods than most."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse import linalg as sparse_linalg

from imc_verify.numeric.arrays import Vector
from imc_verify.solve.linear.schur import SchurComplement, farthest_from
from imc_verify.support import thresholds

_MOST_STEPS = 1000
"""More steps cost time where an incomplete LU is needed anyway."""


class RecurrentSchurComplement(SchurComplement):
    """The Schur complement of a system whose paths end only in a few reference states.

    Such paths are long, and restarted GMRES stalls on them.
    """

    def _is_flat(self) -> bool:
        """Whether the whole system's graph is as deep as a plane grid.

        The complement alone would mislead: elimination makes a graph with a drift look shallow.
        """
        system = self._system
        count = len(system.start) - 1
        entries = system.start[count]
        if entries > thresholds.HUGE_SYSTEM:
            return super()._is_flat()
        parts = system.weight[:entries], system.column[:entries], system.start[: count + 1]
        graph, node = csr_array(parts, (count, count)), self._nodes[len(self._nodes) // 2]
        for _ in range(2):  # The second search starts at the rim.
            node, depth, reached = farthest_from(graph, node, directed=False)
        return 2 * depth**2 >= reached

    def _krylov(self, right: Vector, scale: Vector, tolerance: float) -> Vector | None:
        """Try BiCGSTAB first, which needs no restart."""
        zeros = np.zeros(len(right))

        def apply(scaled: Vector) -> Vector:
            self._poll(0, 0)
            return scaled - self._swept(scaled * scale, zeros) / scale

        if not self._incomplete:
            side = self._swept(zeros.copy(), right) / scale
            operator = sparse_linalg.LinearOperator(self._moves.shape, apply, dtype=np.float64)
            found, _ = sparse_linalg.bicgstab(operator, side, rtol=tolerance, maxiter=_MOST_STEPS)
            # Its own residual drifts from the true one. Refinement makes up for a few digits.
            if np.linalg.norm(apply(found) - side) <= tolerance**0.5 * np.linalg.norm(side):
                return np.asarray(found * scale)
        return super()._krylov(right, scale, tolerance)
