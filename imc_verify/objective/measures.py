"""The measures that the solver does not know. Each is reduced to an objective or to steps."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, fields, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from imc_verify.model.amounts import Amounts
from imc_verify.model.transform.derived import Derived
from imc_verify.model.transform.product import Reading
from imc_verify.numeric.arrays import Indices, Mask
from imc_verify.numeric.exact import Rational
from imc_verify.objective.base import ANY_NUMBER, NOT_NEGATIVE, PROBABILITIES, Range, as_key
from imc_verify.objective.continuous import Accrual
from imc_verify.objective.discount import Discount


@dataclass(frozen=True, eq=False)
class Earning:
    """An expected reward, of any sign, which may depend on the successor or be discounted."""

    operator: Literal["F", "C", "I", "S"]
    reward: Amounts
    """For each choice, or for `I` for each state."""
    entries: Amounts | None = None
    """What each entry earns besides."""
    target: Mask | None = None
    steps: int | None = None
    discount: Discount | None = None
    miss: NDArray[np.int8] | None = None
    """The sign of the infinite value that a missed target has in each state, if that is settled
    already. Where it is 0, the rewards in reach decide."""
    intermediate: Mask | None = None
    """The states that a reduction has added, whose values nobody asks for."""
    stretch: int = 1
    """The choices that make up one step of a discount, if the model came with steps in parts."""

    @property
    def parts(self) -> list[Amounts]:
        """All the rewards."""
        return [self.reward] if self.entries is None else [self.reward, self.entries]

    @property
    def key(self) -> Hashable:
        """Equal for two measures that differ only in their steps."""
        parts = (getattr(self, part.name) for part in fields(self) if part.name != "steps")
        return tuple(map(as_key, parts))

    @property
    def is_signed(self) -> bool:
        """Whether a value may be negative."""
        return self.miss is not None or any(part.values.min() < 0 for part in self.parts)

    @property
    def is_signed_total(self) -> bool:
        """Whether it is signed, and no step bound, discount or average keeps it finite."""
        is_total = self.operator in "FC" and self.steps is None and self.discount is None
        return is_total and self.is_signed

    @property
    def range(self) -> Range:
        """The bounds that need no proof."""
        return ANY_NUMBER if self.is_signed else NOT_NEGATIVE

    def on(self, derived: Derived) -> Earning:
        """Return the measure on a derived model. What is new earns nothing, and is no target."""
        states = derived.states
        return replace(
            self,
            reward=self.reward.selected(states if self.operator == "I" else derived.choices),
            entries=self.entries and self.entries.selected(derived.entries),
            target=None if self.target is None else derived.lifted(self.target),
            discount=self.discount and self.discount.on(derived),
            miss=None if self.miss is None else self.miss[states] * (states >= 0),
            intermediate=(states < 0)
            | (self.intermediate is not None and self.intermediate[states]),
        )


@dataclass(frozen=True, eq=False)
class Limit:
    """The bounds on the sum of one reward structure, which has no negative reward."""

    structure: str
    cost: Amounts
    by_entry: bool
    """Whether each entry has a cost, or else each choice."""
    bounds: tuple[tuple[str, Rational], ...]
    """Each is a relation and a number."""

    def on(self, derived: Derived) -> Limit:
        """Return the limit on a derived model. What is new costs nothing."""
        origins = derived.entries if self.by_entry else derived.choices
        return replace(self, cost=self.cost.selected(origins))


@dataclass(frozen=True, eq=False)
class Bounded:
    """The probability that `left` holds until `right` does, at a step that meets every bound."""

    left: Mask
    right: Mask
    limits: tuple[Limit, ...]
    first: int = 0
    last: int | None = None

    range = PROBABILITIES

    @property
    def counts_steps(self) -> bool:
        """Whether it has a step bound."""
        return self.first > 0 or self.last is not None

    def on(self, derived: Derived) -> Bounded:
        """Return the measure on a derived model. Paths pass through the new states."""
        limits = tuple(limit.on(derived) for limit in self.limits)
        left, right = ~derived.lifted(~self.left), derived.lifted(self.right)
        return replace(self, left=left, right=right, limits=limits)


@dataclass(frozen=True, eq=False)
class Acceptance:
    """The probability that a deterministic parity automaton accepts the path."""

    reading: Reading
    priority: Indices
    """For each state of the automaton."""
    earning: Earning | Accrual | None = None
    """If given, the measure is instead that reward, until the automaton's accepting sink."""
    is_fair: bool = False
    of_some_path: bool = False
    """Whether only the existence of an accepted path is asked for."""
    given: Indices | None = None
    """For `Odds`, the priorities of the condition. The automaton then has a third sink, in which
    the condition has failed."""
    is_contrary: bool = False

    @property
    def range(self) -> Range:
        """The bounds that need no proof."""
        return PROBABILITIES if self.earning is None else self.earning.range

    def on(self, derived: Derived) -> Acceptance:
        """Return the measure on a derived model that has no new state."""
        reading = self.reading._replace(letter=self.reading.letter[derived.states])
        return replace(self, reading=reading, earning=self.earning and self.earning.on(derived))
