"""One SCC to prove, once all those that it leads to have bounds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from imc_verify.jit import kernel, run
from imc_verify.model.model import Model
from imc_verify.numeric.arrays import Indices, Mask, Vector
from imc_verify.numeric.rounding import UNDERFLOW, UNIT
from imc_verify.objective.problem import Problem
from imc_verify.proof.bounds import ProvenBounds
from imc_verify.proof.values import relative_width
from imc_verify.solve.policy.component import Strategies
from imc_verify.uncertainty.rows import Rows, entries_of

STEPS_IN_A_SWEEP = 8
"""What a pass over the rows costs in Jacobi steps, the unit of work. That is the median on planning
models, for a round of value iteration as for policy improvement; the range is 4 to 25."""
_MARGIN = 2e-5
"""The margin of a step, as a share of the SCC's allowance. More would save sweeps, but overrun the
allowance on shorter paths."""


@dataclass(frozen=True, eq=False)
class Task:
    """What value iteration and policy iteration share. Its vectors have a number for each state.

    The *first* side is the one whose friends must make progress. Value iteration should start
    there, since from the other it can stop at a wrong fixed point.
    """

    problem: Problem
    states: Indices
    """In postorder, in which most successors are updated first."""
    sides: tuple[ProvenBounds, ProvenBounds]
    strategies: Strategies
    """Where the values and moves go."""
    allowance: float
    poll: Callable[[], object]
    focus: Indices | slice
    """The places in `states` whose bounds must become tight."""
    offer: Callable[[bool, Indices, Vector], object]
    """See `Plan`."""

    @property
    def first(self) -> ProvenBounds:
        """The first side."""
        return self.sides[not self.problem.objective.least]

    @property
    def second(self) -> ProvenBounds:
        """The other side."""
        return self.sides[self.problem.objective.least]

    @cached_property
    def margin(self) -> float:
        """What each step adds to a value relatively, so that rounding cannot break a claim."""
        rounding = self.problem.game.rows.error + (self.problem.model.longest_row + 4) * UNIT
        return max(_MARGIN * self.allowance, 8 * rounding)

    @cached_property
    def ordered(self) -> Indices:
        """The states by falling number, in which their rows are read in sequence."""
        return np.sort(self.states)[::-1].copy()

    @cached_property
    def choices(self) -> int:
        """How many it has."""
        start = self.problem.model.rows.choice_start
        return int((start[self.ordered + 1] - start[self.ordered]).sum())

    @cached_property
    def entries(self) -> int:
        """How many it has."""
        rows = self.problem.model.rows
        first, end = (rows.entry_start[rows.choice_start[self.ordered + at]] for at in (0, 1))
        return int((end - first).sum())

    @cached_property
    def exits(self) -> Indices:
        """The states outside that it leads to."""
        is_next = successors_of(self.problem.model, self.ordered)
        is_next[self.ordered] = False
        return np.flatnonzero(is_next).astype(np.int32)

    @cached_property
    def inherited(self) -> float:
        """The relative width of the bounds of its exits."""
        return self._width(self.exits)

    def is_tight(self, states: Indices) -> bool:
        """Whether the bounds of these states add at most the allowance on each side to that."""
        return self._width(states) <= 2 * self.allowance + self.inherited

    def submit(self, side: ProvenBounds, values: Vector) -> bool:
        """Let the proof check a claim, which takes the place of the strategies' values."""
        self.strategies.values[self.states] = values
        return side.prove(self.ordered, self.strategies.values)

    def finish(self) -> bool:
        """Return whether the bounds are tight, and if so take their middle for the values."""
        if is_tight := self.is_tight(self.states[self.focus]):
            low, high = (side.bound[self.ordered] for side in self.sides)
            self.strategies.values[self.ordered] = low + (np.minimum(high, 2 * low) - low) / 2
        return is_tight

    def _width(self, states: Indices) -> float:
        return relative_width(*(side.bound[states] + UNDERFLOW for side in self.sides))


def successors_of(model: Model, states: Indices) -> Mask:
    """Return the states that these lead to in one step."""
    is_next = np.zeros(model.state_count, np.bool_)
    work = len(states) * model.transition_count / model.state_count
    run(_mark_successors, work, model.rows, states, is_next)
    return is_next


@kernel
def _mark_successors(rows: Rows, states: Indices, is_next: Mask) -> None:
    for state in states:
        for entry in entries_of(rows, state):
            is_next[rows.successor[entry]] = True
