"""What elimination leaves of a recurrent chain, which is harder for Krylov methods than most."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csgraph, csr_array
from scipy.sparse import linalg as sparse_linalg

from imc_verify.numeric.arrays import Vector
from imc_verify.solve.linear.schur import SchurComplement
from imc_verify.support import thresholds

_MOST_STEPS = 1000
"""More steps cost time where an incomplete LU is needed anyway."""


class RecurrentSchurComplement(SchurComplement):
    """Paths end only in a few references, so they are long. Restarted GMRES then stalls."""

    def _is_flat(self) -> bool:
        """Judge the whole system, since elimination makes a graph with a drift look shallow."""
        system = self._system
        count = len(system.start) - 1
        entries = system.start[count]
        if entries > thresholds.HUGE_SYSTEM:
            return super()._is_flat()
        parts = system.weight[:entries], system.column[:entries], system.start[: count + 1]
        graph, node = csr_array(parts, (count, count)), self._nodes[len(self._nodes) // 2]
        for _ in range(2):  # The second search starts at the rim.
            order, parent = csgraph.breadth_first_order(graph, node, directed=False)
            node = order[-1]
        depth = 0
        while parent[node] >= 0:
            depth, node = depth + 1, parent[node]
        return bool(2 * depth**2 >= len(order))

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
