"""Parity objectives: a path is *accepted* if the least priority that recurs on it is even."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Self

from imc_verify.model.transform.derived import Derived
from imc_verify.numeric.arrays import Indices, Mask
from imc_verify.objective.base import PROBABILITIES, Objective


@dataclass(frozen=True, eq=False)
class Prioritised(Objective):
    """Every path from `goal` is accepted, and none from `blocked`. No path leaves either."""

    priority: Indices = field(kw_only=True)
    accepts_staying: Mask | None = field(default=None, kw_only=True)
    """In continuous time, whether a path that never jumps again from a state is accepted."""

    maximum = 1.0
    payoffs = (1.0, 0.0)

    def on(self, derived: Derived) -> Self:
        """A new state repeats the state before it, which changes no path's acceptance."""
        at = derived.anchors()
        goal, blocked, priority = self.goal[at], self.blocked[at], self.priority[at]
        return replace(self, goal=goal, blocked=blocked, priority=priority)


@dataclass(frozen=True, eq=False)
class Parity(Prioritised):
    """The probability of acceptance."""

    fair_to: Indices | None = field(default=None, kw_only=True)
    """For a fair scheduler, the state of the user's model that each state stands for."""

    def opposite(self) -> Parity:
        """Return the probability of rejection."""
        staying = None if self.accepts_staying is None else ~self.accepts_staying
        return Parity(self.blocked, self.goal, priority=self.priority + 1, accepts_staying=staying)


@dataclass(frozen=True, eq=False)
class Odds:
    """The probability of an `event` among the paths that `given` accepts, which it implies."""

    event: Parity
    given: Parity
    is_contrary: bool
    """Whether the measure is 1 minus that. The players always want more of the event."""

    range = PROBABILITIES

    def on(self, derived: Derived) -> Odds:
        """Return the measure on a derived model."""
        return replace(self, event=self.event.on(derived), given=self.given.on(derived))


class SomePath(Prioritised):
    """Positive just where some path is accepted, even one of probability 0: `E`.

    Only its sign has a meaning, and both players must maximise.
    """
