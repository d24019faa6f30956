"""One SCC to prove, once all those that it leads to have bounds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from imc_verify.model.transform.restriction import Restriction, restricted
from imc_verify.numeric.arrays import Indices
from imc_verify.numeric.rounding import UNDERFLOW
from imc_verify.objective.problem import Problem
from imc_verify.proof.bounds import ProvenBounds
from imc_verify.proof.values import relative_width
from imc_verify.solve.policy.component import Strategies


@dataclass(frozen=True, eq=False)
class Task:
    """What value iteration and policy iteration share."""

    problem: Problem
    states: Indices
    """In postorder, in which most successors are updated first."""
    sides: tuple[ProvenBounds, ProvenBounds]
    strategies: Strategies
    """Where the values and moves go."""
    allowance: float
    poll: Callable[[], object]

    @cached_property
    def part(self) -> Restriction:
        """The rows of the SCC alone."""
        return restricted(self.problem.model.rows, self.states)

    @property
    def exits(self) -> Indices:
        """The states outside that it leads to."""
        return self.part.exits

    @property
    def choices(self) -> int:
        """How many it has."""
        return len(self.part.choices)

    @property
    def entries(self) -> int:
        """How many it has."""
        return len(self.part.entries)

    @cached_property
    def inherited(self) -> float:
        """The relative width of the bounds of its exits, as far as doubles can hold that."""
        low, high = (side.bound[self.exits] for side in self.sides)
        return relative_width(low + UNDERFLOW, high + UNDERFLOW)

    def is_tight(self, states: Indices) -> bool:
        """Whether the bounds of these states add at most the allowance on each side to that."""
        low, high = (side.bound[states] + UNDERFLOW for side in self.sides)
        return relative_width(low, high) <= 2 * self.allowance + self.inherited
