"""Paths in a graph: the likeliest to some nodes, and a shortest lasso."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np
from scipy.sparse import csgraph, csr_array

from imc_verify.numeric.arrays import Indices, Longs, Mask, Vector

MOST_PATHS = 3
_MOST_TRIED = 300_000
"""Beginnings of paths. More find a rare reward more often, in more time."""

Edges = list[int]


@dataclass(frozen=True, eq=False)
class Graph:
    """Edges in the order of their sources. Two may join the same nodes."""

    node_count: int
    source: Indices | Longs
    target: Indices | Longs
    probability: Vector

    @cached_property
    def _first(self) -> Longs:
        return np.searchsorted(self.source, np.arange(self.node_count + 1))

    def _matrix(self, kept: Mask | None = None) -> csr_array:
        ends = (
            (self.source, self.target) if kept is None else (self.source[kept], self.target[kept])
        )
        return csr_array((np.ones(len(ends[0])), ends), (self.node_count,) * 2)

    def components(self, among: Mask | None = None) -> tuple[Indices, Mask, Mask]:
        """Return each node's SCC, whether that has a cycle, and whether no edge leaves it."""
        kept = None if among is None else among[self.source] & among[self.target]
        number = csgraph.connected_components(self._matrix(kept), connection="strong")[1]
        stays = number[self.source] == number[self.target]
        inner = number[self.source[stays if kept is None else stays & kept]]
        return number, np.isin(number, inner), ~np.isin(number, number[self.source[~stays]])

    def leading_to(self, nodes: Mask) -> Vector:
        """Return −log of the probability of each node's likeliest path to some nodes."""
        if not nodes.any():
            return np.full(self.node_count, math.inf)
        order = np.lexsort((-self.probability, self.source, self.target))
        keys = self.target[order].astype(np.int64) * self.node_count + self.source[order]
        best = order[np.append(True, keys[1:] != keys[:-1])[: len(order)]]
        # An edge of length 0 would count as missing.
        lengths = 1e-12 - np.log(np.minimum(self.probability[best], 1))
        shape = (self.node_count,) * 2
        backward = csr_array((lengths, (self.target[best], self.source[best])), shape)
        return np.asarray(csgraph.dijkstra(backward, indices=np.flatnonzero(nodes), min_only=True))

    def likeliest(
        self,
        start: int,
        ahead: Vector,
        verdict: Callable[[int, float], bool | None],
        poll: Callable[[], object],
        earned: Callable[[int, float, float], tuple[float, float]] | None = None,
    ) -> Iterator[tuple[Edges, float]]:
        """Yield the likeliest paths that are wanted, with their sums. This is A*.

        `ahead` bounds −log of the probability that is left. Given a node and the sum so far,
        `verdict` says whether the path is wanted, or with None that it goes on. `earned` takes an
        edge, the sum and its weight, and gives the next two. A greater sum must be no worse.
        """
        order, found = count(), 0
        # Of two equal paths the longer goes first, or all paths of a grid would grow side by side.
        queue: list[tuple[Any, ...]] = [(ahead[start], 0, 0, 0.0, start, 0.0, 1.0, None)]
        seen: dict[tuple[int, float], list[float]] = defaultdict(list)
        while queue and found < MOST_PATHS and (number := next(order)) < _MOST_TRIED:
            _, depth, _, length, node, total, weight, trail = heapq.heappop(queue)
            earlier = seen[node, weight]
            if len(earlier) >= MOST_PATHS and total <= earlier[0]:
                continue
            (heapq.heappush if len(earlier) < MOST_PATHS else heapq.heapreplace)(earlier, total)
            if number % 1000 == 0:
                poll()
            if (is_wanted := verdict(node, total)) is not None:
                if is_wanted:
                    found += 1
                    yield _unwound(trail), total
                continue
            for edge in range(self._first[node], self._first[node + 1]):
                target, further = int(self.target[edge]), length - math.log(self.probability[edge])
                if (least := round(further + float(ahead[target]), 7)) < math.inf:
                    sums = earned(edge, total, weight) if earned else (total, weight)
                    item = least, depth - 1, (number, edge), further, target, *sums, (edge, trail)
                    heapq.heappush(queue, item)

    def shortest(self, start: int, ends: Mask, among: Mask | None = None) -> Edges:
        """Return a shortest path of at least one edge to some nodes, which must have one."""
        kept = None if among is None else among[self.source] & among[self.target]
        order, before = csgraph.breadth_first_order(self._matrix(kept), start)
        place = np.full(self.node_count, self.node_count)
        place[order] = np.arange(len(order))
        last = np.flatnonzero(ends[self.target] & (True if kept is None else kept))
        edges = [int(last[place[self.source[last]].argmin()])]
        while (node := int(self.source[edges[-1]])) != start:
            own = np.arange(self._first[before[node]], self._first[before[node] + 1])
            edges.append(int(own[self.target[own] == node][0]))
        return edges[::-1]


def _unwound(trail: Any) -> Edges:
    edges = []
    while trail is not None:
        edge, trail = trail
        edges.append(edge)
    return edges[::-1]
