"""Random imprecise chains, many at a time as the blocks of one large chain.

In each block the first state is the target and the last one is a trap.
"""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

Vector = NDArray[np.float64]
Integers = NDArray[np.integer[Any]]

EPSILON = 0.1


def random_graphs(random: np.random.Generator, count: int, size: int, degree: float) -> csr_array:
    """Return the edges of `count` graphs of `size` states, whose mean degree is `degree`."""
    # The tree gives a state one edge, and each of the other size - 1 is there by chance.
    edges = random.random((count, size, size)) < (degree - 1) / (size - 1)
    inner = np.tile(np.arange(1, size - 1), (count, 1))
    order = np.hstack([np.zeros((count, 1), np.int64), random.permuted(inner, axis=1)])
    # A parent strictly earlier in the order, so that every path in the tree ends in the target.
    parents = np.take_along_axis(order, random.integers(inner), axis=1)
    edges[np.arange(count)[:, None], order[:, 1:], parents] = True
    for absorbing in (0, size - 1):
        edges[:, absorbing] = np.arange(size) == absorbing
    block, row, column = edges.nonzero()
    places = block * size + row, block * size + column
    return csr_array((np.ones(len(row)), places), shape=(count * size, count * size))


class Chain(Protocol):
    """Credal sets on the edges of a graph. Every edge has a positive lower probability."""

    def centre(self) -> csr_array:
        """Return the matrix whose rows are the means of the vertices."""

    def extreme(self, values: Vector) -> csr_array:
        """Return a matrix of vertices that minimises the expectation of `values` in each row."""


class Contamination:
    """The ε-contamination of a uniformly random matrix, on the edges of the graph."""

    def __init__(self, random: np.random.Generator, graph: csr_array) -> None:
        self.matrix = _with_data(graph, _uniform_distributions(random, graph.indptr))

    def centre(self) -> csr_array:
        """Spread ε evenly."""
        degrees = np.diff(self.matrix.indptr)
        even = np.repeat(EPSILON / degrees, degrees)
        return _with_data(self.matrix, (1 - EPSILON) * self.matrix.data + even)

    def extreme(self, values: Vector) -> csr_array:
        """Put ε on the successor of least value."""
        mass = (1 - EPSILON) * self.matrix.data
        mass[_least_places(values[self.matrix.indices], self.matrix.indptr)] += EPSILON
        return _with_data(self.matrix, mass)


class Hulls:
    """In a state with n edges, the convex hull of n uniformly random distributions on them."""

    def __init__(self, random: np.random.Generator, graph: csr_array) -> None:
        degrees = np.diff(graph.indptr)
        # There is a vertex for each edge, so the graph's row starts also group the vertices.
        self._starts = graph.indptr
        pattern = graph[np.repeat(np.arange(len(degrees)), degrees)]
        self.vertices = _with_data(pattern, _uniform_distributions(random, pattern.indptr))

    def centre(self) -> csr_array:
        """Average the vertices."""
        degrees = np.diff(self._starts)
        weights = np.repeat(1 / degrees, degrees)
        averaging = csr_array((weights, np.arange(len(weights)), self._starts))
        mean: csr_array = averaging @ self.vertices
        mean.sort_indices()
        return mean

    def extreme(self, values: Vector) -> csr_array:
        """Try every vertex."""
        return self.vertices[_least_places(self.vertices @ values, self._starts)]


def _with_data(pattern: csr_array, data: Vector) -> csr_array:
    return csr_array((data, pattern.indices, pattern.indptr), shape=pattern.shape)


def _uniform_distributions(random: np.random.Generator, starts: Integers) -> Vector:
    """Independent exponential weights, divided by their sum, are uniform on the simplex."""
    weights = random.standard_exponential(int(starts[-1]))
    weights /= np.repeat(np.add.reduceat(weights, starts[:-1]), np.diff(starts))
    return weights


def _least_places(keys: Vector, starts: Integers) -> Integers:
    """Return the first place of the least key in each group."""
    least = np.repeat(np.minimum.reduceat(keys, starts[:-1]), np.diff(starts))
    places = np.flatnonzero(keys == least)
    return places[np.searchsorted(places, starts[:-1])]
