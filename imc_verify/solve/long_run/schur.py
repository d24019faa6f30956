"""What elimination leaves of a recurrent chain."""

from __future__ import annotations

from scipy.sparse import csr_array

from imc_verify.solve.linear.schur import SchurComplement, farthest_from
from imc_verify.support import thresholds


class RecurrentSchurComplement(SchurComplement):
    """The Schur complement of a system whose paths end only in a few reference states.

    Such paths are long, so Krylov methods are slow, and sparse LU pays on more graphs.
    """

    def _is_flat(self) -> bool:
        """Whether the whole system's graph is as deep as a plane grid.

        The complement alone would mislead: elimination makes a graph with a drift look shallow.
        """
        system = self._system
        count = len(system.start) - 1
        entries = system.start[count]
        if (is_flat := super()._is_flat()) or entries > thresholds.HUGE_SYSTEM:
            return is_flat
        parts = system.weight[:entries], system.column[:entries], system.start[: count + 1]
        graph, node = csr_array(parts, (count, count)), self._nodes[len(self._nodes) // 2]
        for _ in range(2):  # The second search starts at the rim.
            node, depth, reached = farthest_from(graph, node, directed=False)
        return 2 * depth**2 >= reached
