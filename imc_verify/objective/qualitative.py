"""Qualitative analysis: the states whose value the graph alone decides, as 0, 1 or infinity.

The *reaching* players are those who lose on a path that never ends: the maximisers for a least
fixed point, and the minimisers for a greatest. Their opponents are the *avoiding* players.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from imc_verify.model.graph import NEVER
from imc_verify.numeric.arrays import Indices, Longs, Mask, Vector

IGNORE_REWARDS, SHUN_REWARDS, SEEK_REWARDS = range(3)
"""Rewarded choices may be forbidden, or count as progress. Seeking them almost surely means taking
them again and again, or else entering the goal with positive probability."""


@dataclass(frozen=True, eq=False)
class Region:
    """The states where the reaching players win, with the moves that show it."""

    rank: Longs
    """0 in the goal and NEVER outside the region. Winning moves enter a lower rank."""
    choice: Indices
    """A reaching scheduler's winning choice, or an avoiding one's spoiling choice."""
    level: Longs
    """Outside an almost-sure region: spoiling moves enter a lower level, or stay on their own."""

    @property
    def states(self) -> Mask:
        """The region as a mask."""
        return self.rank < NEVER


class Attractor(Protocol):
    """The regions of one goal."""

    def positive(self) -> Region:
        """Return the states that reach the goal with positive probability. Ask this first."""

    def almost_sure(self) -> Region:
        """Return the states that reach the goal with probability 1."""


class Attract(Protocol):
    """The solver's graph search, as an objective may use it."""

    def __call__(self, goal: Mask, rule: int = IGNORE_REWARDS) -> Attractor: ...


@dataclass(frozen=True, eq=False)
class Qualitative:
    """What the graph says. In the open states the value is positive and below the maximum."""

    values: Vector
    """Meaningless in the open states."""
    open: Mask
    rank: Longs
    """Moving to low ranks makes progress, which is optimal for reaching from decided states."""
    choice: Indices
    """The scheduler's part of such moves; in decided states, its optimal choice."""
    level: Longs
    """As in `Region`; with `rank`, it proves infinite values."""

    @property
    def zero(self) -> Mask:
        """The states of value 0."""
        return ~self.open & np.equal(self.values, 0)

    @classmethod
    def between(cls, inner: Region, outer: Region, values: Vector, level: Longs) -> Qualitative:
        """Leave the states between two regions open. They rank after those of the inner one.

        The result takes over the arrays of the inner region.
        """
        inside = inner.states
        outside = ~inside
        between = outer.states & outside
        offset = inner.rank.max(initial=0, where=inside)
        np.add(outer.rank, offset, out=inner.rank, where=between)
        np.copyto(inner.choice, outer.choice, where=outside)
        return cls(values, between, inner.rank, inner.choice, level)
