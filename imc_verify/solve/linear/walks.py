"""Find much-visited nodes of a chain by pseudo-random walks.

Paths that end at such a node are short, so the linear system for them keeps its digits.
"""

from __future__ import annotations

import numpy as np

from imc_verify.jit import kernel, run
from imc_verify.numeric.arrays import Indices, Longs, Vector


def wander(
    start: Indices, column: Indices, weight: Vector, leak: Vector, *, places: Indices, steps: Longs
) -> None:
    """Move each place to where a path of its `steps` from there spends most of its second half.

    The chain is given as in a `System`. A path never takes a leak: where nothing else is left, it
    jumps to another node. It ends in a node without any way out.
    """
    run(_walk, 2 * steps.sum(), start, column, weight, leak, places, steps, np.zeros(len(leak)))


@kernel
def _walk(
    start: Indices,
    column: Indices,
    weight: Vector,
    leak: Vector,
    places: Indices,
    steps: Longs,
    visits: Vector,
) -> None:
    seed = 1
    for index in range(len(places)):
        node = places[index]
        for step in range(steps[index]):
            outflow = 0.0
            for slot in range(start[node], start[node + 1]):
                outflow += weight[slot]
            if outflow + leak[node] == 0:
                places[index] = node
                break
            if outflow == 0:
                node = (node + step) % len(visits)
                continue
            if 2 * step >= steps[index]:
                visits[node] += 1 / (outflow + leak[node])
                if visits[node] > visits[places[index]]:
                    places[index] = node
            seed = seed * 48271 % 2147483647
            taken, rest = start[node], outflow * seed / 2147483647
            while taken + 1 < start[node + 1] and rest >= weight[taken]:
                rest -= weight[taken]
                taken += 1
            node = column[taken]
