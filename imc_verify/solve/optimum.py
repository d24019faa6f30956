"""What the solver of each objective offers, so that all else is written once."""

from __future__ import annotations

from abc import ABC, abstractmethod

from imc_verify.numeric.arrays import Indices, Mask, Vector
from imc_verify.objective.problem import Problem
from imc_verify.proof.evidence import Sides
from imc_verify.proof.signs import Signs
from imc_verify.proof.values import StateValues, are_apart
from imc_verify.solve.budget import Budget

Proposal = tuple[Indices, Vector]
"""A choice for each state, and nature's mass for each entry of those choices."""


class Optimum(ABC):
    """The work on one problem. Its proven bounds get tighter on request.

    Only `refine` ends quietly when the time is up. The others raise OverBudgetError, and may be
    called again.
    """

    problem: Problem
    sides: Sides
    iterations: int = 0
    """Linear solves or sweeps, in the part that needed most."""

    @property
    def lower(self) -> Vector:
        """Proven lower bounds."""
        return self.sides[0].bound

    @property
    def upper(self) -> Vector:
        """Proven upper bounds."""
        return self.sides[1].bound

    def values(self) -> StateValues:
        """Return the bounds so far, with an estimate."""
        return StateValues.of_sides(self.sides)

    def bounds_so_far(self) -> StateValues:
        """Return a copy of the bounds. This alone may be called from a poll of `refine`."""
        return StateValues.of_sides(self.sides)

    def is_loose(self, precision: float, wanted: Mask) -> bool:
        """Whether a wanted state misses the precision, and more digits could help it."""
        return bool(are_apart(self.lower, self.upper, precision, wanted).any())

    @abstractmethod
    def refine(self, precision: float, wanted: Mask, budget: Budget) -> None:
        """Try to bring the bounds of the `wanted` states within a relative `precision`."""

    @abstractmethod
    def exact(self, wanted: Mask, budget: Budget) -> object:
        """Prove the rational value of the `wanted` states from both sides."""

    @abstractmethod
    def signs(self, wanted: Mask) -> Signs | None:
        """Return what the graph alone says of the `wanted` values; None if it leaves one open."""

    @abstractmethod
    def proposal(
        self, attempt: int, missed: Mask, precision: float, budget: Budget
    ) -> Proposal | None:
        """Propose optimal strategies, with more care at each attempt; None if none is left.

        The last proposal failed in the `missed` states.
        """

    @abstractmethod
    def alike(self, problem: Problem, budget: Budget) -> Optimum:
        """Start on the same objective in a model where the scheduler has no choice."""
