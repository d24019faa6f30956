"""Proofs as values: what a certificate needs to show the bounds again."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from imc_verify.numeric.arrays import Indices, Longs, Mask, Vector
from imc_verify.numeric.exact import Rational

Rationals = NDArray[np.object_]
"""Exact numbers. Infinite ones and NaN are floats, and any other float stands for itself."""

INFINITE = -1
"""The key in `Argument.levels` of the levels that show an infinite value."""


@dataclass(frozen=True, eq=False)
class Argument:
    """A vector that meets the inequality of one side, with the hints that make it a bound.

    Orders that follow from the vector are left out, or have the mark NEVER.
    """

    values: Rationals
    ranks: Longs | None = None
    """Moves that enter a lower rank make progress."""
    levels: Mapping[int, Longs] = field(default_factory=dict)
    """As in `proof/levels.py`: for each losing priority, or for INFINITE."""
    bias: Rationals | None = None
    vertex_orders: tuple[Longs, ...] = ()
    """In some rows nature was fixed to the vertex that prefers low numbers in one of these."""

    def __getitem__(self, nodes: Mask | Indices) -> Argument:
        return Argument(
            self.values[nodes],
            None if self.ranks is None else self.ranks[nodes],
            {key: level[nodes] for key, level in self.levels.items()},
            None if self.bias is None else self.bias[nodes],
            tuple(order[nodes] for order in self.vertex_orders),
        )


@dataclass(frozen=True, eq=False)
class Proof:
    """An argument for each side, over *nodes*: states of the model, each with some memories."""

    lower: Argument
    upper: Argument
    states: Indices
    memories: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    """By the name of what they remember."""

    def __getitem__(self, nodes: Mask) -> Proof:
        memories = {name: memory[nodes] for name, memory in self.memories.items()}
        return Proof(self.lower[nodes], self.upper[nodes], self.states[nodes], memories)

    def with_values(self, lower: Rationals, upper: Rationals) -> Proof:
        """Return the proof with other vectors, and the same hints."""
        below, above = replace(self.lower, values=lower), replace(self.upper, values=upper)
        return replace(self, lower=below, upper=above)


class ProvenSide(Protocol):
    """Bounds on one side of the value, which this package has proven. They only ever tighten."""

    @property
    def bound(self) -> Vector:
        """The bounds, rounded outward to doubles."""

    def unrounded(self) -> list[Rational]:
        """Return the bounds as they were proven, in doubles or rationals."""

    def argument(self, wanted: Mask) -> Argument:
        """Return the argument that is tightest in the `wanted` states."""


Sides = tuple[ProvenSide, ProvenSide]
"""The lower side, and the upper."""
