"""The model with a memory of which goals have ended, and if need be of the steps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import product as tuples

import numpy as np

from imc_verify.decisions.trade_offs.goals import Goal, Measure
from imc_verify.model.model import Model
from imc_verify.model.transform.derived import Derived
from imc_verify.model.transform.product import Reading, product
from imc_verify.numeric.arrays import Indices, Mask
from imc_verify.objective.measures import Earning
from imc_verify.objective.question import Question
from imc_verify.reduce.policy.unrolling import with_step_count
from imc_verify.reduce.reduction import Reduction, Remembered
from imc_verify.solve.budget import Budget

CLOSED, HIT, OPEN = range(3)
"""A goal's *status*: its path has ended, has just reached the target, or goes on."""


class Product:
    """Its states are the *nodes*. It has only those that matter to paths from the initial state,
    unless it `is_whole`, as a witness needs it."""

    def __init__(
        self, model: Model, goals: Sequence[Goal], steps: int, budget: Budget, *, is_whole: bool
    ) -> None:
        self.reductions: list[Reduction] = []
        self._question = Question(model, goals[0].measure, (True, True))
        self._measures = [goal.measure for goal in goals]
        self.status = np.full((len(goals), model.state_count), OPEN, np.int8)
        """For each goal and node."""
        self.steps: Indices | None = None
        """For each node, if they are counted."""
        self._keys = np.arange(model.state_count)
        """Equal for the same node of two products."""
        if any(goal.ends for goal in goals):
            self._watch(goals, budget, is_whole=is_whole)
        if steps:
            self._count(steps)

    @property
    def model(self) -> Model:
        """The product itself."""
        return self._question.model

    @property
    def measures(self) -> list[Measure]:
        """Those of the goals. Nobody asks for the value of one that has ended."""
        return list(map(_ended_in, self._measures, self.status == CLOSED))

    def choices_like(self, other: Product, choice: Indices) -> Indices:
        """Return the choices of a policy on a smaller product, and elsewhere the first."""
        order, own = np.argsort(self._keys), self.model.rows.choice_start[:-1].copy()
        nodes = order[np.searchsorted(self._keys[order], other._keys)]
        own[nodes] += choice - other.model.rows.choice_start[:-1]
        return own

    def _watch(self, goals: Sequence[Goal], budget: Budget, *, is_whole: bool) -> None:
        """A memory and a letter each have a digit for every goal. A letter's is where it leads."""
        model, watched = self.model, [at for at, goal in enumerate(goals) if goal.ends]
        places, ends = 3 ** np.arange(len(watched)), [goal.ends for goal in goals if goal.ends]
        codes = places @ [np.select(own, [HIT, CLOSED], OPEN) for own in ends]
        first, letter = np.unique(codes, return_inverse=True)
        digits = np.array(list(tuples(range(3), repeat=len(watched))))[:, ::-1]
        moves = np.where(digits[:, None] == OPEN, digits[first], CLOSED) @ places
        reading = Reading(*(part.astype(np.int32).ravel() for part in (letter, first, moves)))
        sources = np.isin(self._keys, model.initial_states) | is_whole
        may_stop = len(watched) == len(goals) and not is_whole
        derived, memories, start = product(model, reading, sources, int(may_stop), budget.poll)
        self._extend(derived, start, Remembered("goals", memories), len(digits))
        self.status[watched] = digits[memories].T

    def _count(self, steps: int) -> None:
        count, (derived, _) = self.model.state_count, with_step_count(self.model, None, steps)
        self.steps = np.arange(len(derived.states), dtype=np.int32) // count
        self._extend(derived, None, Remembered("step", self.steps), steps + 1)

    def _extend(
        self, derived: Derived, start: Indices | None, remembered: Remembered, memories: int
    ) -> None:
        self._measures = [measure.on(derived) for measure in self._measures]
        self.status = self.status[:, derived.states]
        self._keys = self._keys[derived.states] * memories + remembered.numbers
        inner = self._question.on(derived, self._measures[0], start=start)
        self.reductions.append(Reduction(self._question, inner, derived, start, remembered))
        self._question = inner


def _ended_in(measure: Measure, nodes: Mask) -> Measure:
    if not isinstance(measure, Earning):
        return replace(measure, goal=measure.goal & ~nodes, blocked=nodes)
    return measure if measure.target is None else replace(measure, target=measure.target | nodes)
