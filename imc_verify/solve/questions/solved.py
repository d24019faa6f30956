"""A solved question: the only way that anything leaves the solver."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Final, Literal, TypeAlias

from imc_verify.numeric.arrays import Mask
from imc_verify.objective.base import Range
from imc_verify.proof.evidence import Proof
from imc_verify.proof.signs import Signs
from imc_verify.proof.values import StateValues
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.questions.strategy import Strategy


class _Exactness(Enum):
    EXACT = "exact"


EXACT: Final = _Exactness.EXACT
Accuracy: TypeAlias = float | Literal[_Exactness.EXACT]
"""A relative precision, or rationals."""


@dataclass(frozen=True, eq=False)
class Request:
    """How well some numbers are needed, and where."""

    accuracy: Accuracy
    needed: Mask
    budget: Budget
    is_probing: bool = False
    """Whether the same will be asked with other bounds, both greater and less."""
    watcher: Callable[[StateValues], None] | None = field(default=None, init=False)
    """Is given the bounds so far, now and then. A changed copy of the request has none, since it
    may be for other numbers."""
    threshold: float | None = field(default=None, init=False)
    """If the numbers are only compared with this, bounds on one side of it are good enough. A
    changed copy has none either."""

    def with_threshold(self, threshold: float) -> Request:
        """Return the request with a threshold."""
        compared = replace(self)
        object.__setattr__(compared, "threshold", threshold)
        return compared

    def with_watcher(self, watcher: Callable[[StateValues], None]) -> Request:
        """Return the request with a watcher."""
        watched = replace(self)
        object.__setattr__(watched, "watcher", watcher)
        return watched

    def within(
        self, needed: Mask, lifted: Callable[[StateValues], StateValues], share: float = 1
    ) -> Request:
        """Ask for a share of the precision of values that give these once they are `lifted`."""
        inner, watcher = replace(self.finer(share), needed=needed), self.watcher
        return inner.with_watcher(lambda values: watcher(lifted(values))) if watcher else inner

    def finer(self, share: float) -> Request:
        """Ask for a share of the precision."""
        return self if self.accuracy is EXACT else replace(self, accuracy=share * self.accuracy)


@dataclass(frozen=True, eq=False)
class Found:
    """Values, and what it took to find them."""

    values: StateValues
    iterations: int = 0
    subtracted: float = 0.0
    """The size of what was subtracted to get them from rewards of both signs."""
    steps: int = 0
    """The steps that were counted."""

    def after(self, *earlier: Found) -> Found:
        """Return these values, with the greatest figures of all the work that led to them."""
        parts = (self, *earlier)
        return Found(
            self.values,
            max(part.iterations for part in parts),
            max(part.subtracted for part in parts),
            max(part.steps for part in parts),
        )


class Solved(ABC):
    """The answer to one question, which is worked out as far as it is asked for.

    Any order of calls gives true results. A method raises OverBudgetError if the time is up, except
    that `values` then gives the bounds so far, unless they must be exact.
    """

    @abstractmethod
    def values(self, request: Request) -> Found:
        """Return proven bounds, as tight in the needed states as the budget allows."""

    @abstractmethod
    def signs(self, needed: Mask, budget: Budget) -> Signs | None:
        """Return what the graph says of the needed values, or None if it says nothing."""

    @abstractmethod
    def strategy(self, precision: float, budget: Budget) -> Strategy:
        """Return strategies that are proven to attain the value in every state."""

    @abstractmethod
    def proof(self, request: Request) -> Proof | None:
        """Return the proof of the unbounded part of the values; None if steps are all there is."""


class Delegating(Solved):
    """Hands each call to another Solved, unless a subclass answers it."""

    @abstractmethod
    def _inner(self, needed: Mask | None, budget: Budget) -> Solved:
        """Return what answers for some states, or with None for a strategy."""

    def values(self, request: Request) -> Found:
        return self._inner(request.needed, request.budget).values(request)

    def signs(self, needed: Mask, budget: Budget) -> Signs | None:
        return self._inner(needed, budget).signs(needed, budget)

    def strategy(self, precision: float, budget: Budget) -> Strategy:
        return self._inner(None, budget).strategy(precision, budget)

    def proof(self, request: Request) -> Proof | None:
        return self._inner(request.needed, request.budget).proof(request)


class Deferred(Delegating):
    """Is made at the first call, under that call's budget. This is where time limits end.

    If the time is up before any bounds are proven, the values are those of the `bounds` that hold
    for every such question.
    """

    def __init__(self, state_count: int, bounds: Range, make: Callable[[Budget], Solved]) -> None:
        self._count, self._bounds, self._make = state_count, bounds, make
        self._made: Solved | None = None

    def _inner(self, needed: Mask | None, budget: Budget) -> Solved:
        self._made = self._made or self._make(budget)
        return self._made

    def values(self, request: Request) -> Found:
        try:
            return super().values(request)
        except OverBudgetError:
            if request.accuracy is EXACT:
                raise
        return Found(StateValues.trivial(self._count, self._bounds))
