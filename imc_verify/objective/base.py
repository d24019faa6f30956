"""What every objective must say."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from imc_verify.errors import InternalError
from imc_verify.model.amounts import Amounts
from imc_verify.model.transform.derived import Derived
from imc_verify.numeric.arrays import Longs, Mask, Vector
from imc_verify.objective.discount import Discount
from imc_verify.objective.qualitative import Attract, Qualitative

Range = tuple[float, float]
"""Bounds that hold for a measure on any model."""
PROBABILITIES, NOT_NEGATIVE, ANY_NUMBER = (0.0, 1.0), (0.0, math.inf), (-math.inf, math.inf)


@dataclass(frozen=True, eq=False)
class Objective:
    """A measure of whole paths, whose value is a fixed point of the Bellman operator B.

    A path ends in `goal` or in `blocked`, which are disjoint, and earns `reward` until then. No
    value is negative.
    """

    goal: Mask
    blocked: Mask
    reward: Amounts | None = None
    """For each choice."""
    discount: Discount | None = field(default=None, kw_only=True)
    """Its factor is positive. Only a total of rewards that are not negative may have one."""

    least: ClassVar[bool] = True
    """Whether the maximisers must make progress to keep a value, or else the minimisers."""
    maximum: ClassVar[float] = math.inf
    """A bound on every value."""
    payoffs: ClassVar[tuple[float, float]] = (0.0, 0.0)
    """The values of `goal` and of `blocked`."""
    is_signed: ClassVar[bool] = False
    """Whether rewards may be negative. The graph analyses, step bounds and gains assume not."""

    def __post_init__(self) -> None:
        if self.reward is not None and not self.is_signed and self.reward.values.min(initial=0) < 0:
            raise InternalError.of(f"a negative reward in {type(self).__name__}")

    @property
    def range(self) -> Range:
        """The bounds that need no proof."""
        return 0.0, self.maximum

    @cached_property
    def terminal(self) -> Mask:
        """The states in which a path ends."""
        return self.goal | self.blocked

    @cached_property
    def key(self) -> Hashable:
        """Equal for two objectives that say the same."""
        return type(self).__name__, *(as_key(getattr(self, part.name)) for part in fields(self))

    def terminal_values(self, elsewhere: float) -> Vector:
        """Return the value of each terminal state, and `elsewhere` in the others."""
        values = np.full(len(self.goal), elsewhere)
        for states, payoff in zip((self.goal, self.blocked), self.payoffs, strict=True):
            if payoff != elsewhere:
                values[states] = payoff
        return values

    def on(self, derived: Derived) -> Self:
        """Return the objective on a derived model, whose new states end no path."""
        goal, blocked = map(derived.lifted, (self.goal, self.blocked))
        reward = self.reward and self.reward.selected(derived.choices)
        discount = self.discount and self.discount.on(derived)
        return replace(self, goal=goal, blocked=blocked, reward=reward, discount=discount)

    def complement(self) -> Objective | None:
        """Return the objective that measures 1 minus this one, if there is one."""
        return None


class FixedPoint(Objective, ABC):
    """An objective whose value is the `least` fixed point of B, or else the greatest."""

    @abstractmethod
    def qualitative(self, attract: Attract) -> Qualitative:
        """Decide the values that depend only on the graph."""

    @abstractmethod
    def spoiling_order(self, qualitative: Qualitative) -> Longs:
        """Return keys such that, in decided states, an avoiding nature should prefer low ones."""


def as_key(value: Any) -> Any:
    """Return what is equal for equal arrays and tuples of them. Other objects stay as they are."""
    if isinstance(value, tuple):
        return tuple(map(as_key, value))
    if not isinstance(value, np.ndarray):
        return value
    return (np.packbits(value) if value.dtype == np.bool_ else value).tobytes()
