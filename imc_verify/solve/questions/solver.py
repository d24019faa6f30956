"""From a question to its answer: apply reductions until the solver knows what is left."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeAlias, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from imc_verify.errors import InternalError
from imc_verify.model.graph import Predecessors, predecessors_of
from imc_verify.model.model import Model
from imc_verify.model.transform.derived import Derived
from imc_verify.numeric.arrays import Mask
from imc_verify.objective.base import FixedPoint
from imc_verify.objective.gain import Gain
from imc_verify.objective.parity import Parity
from imc_verify.objective.problem import Problem
from imc_verify.objective.question import Question
from imc_verify.objective.steps import Steps
from imc_verify.proof.values import StateValues
from imc_verify.solve.budget import Budget
from imc_verify.solve.optimum import Optimum, Proposal
from imc_verify.solve.questions.solved import Deferred, Request, Solved
from imc_verify.solve.questions.stepping import Stepping
from imc_verify.solve.questions.unbounded import Unbounded
from imc_verify.solve.solution import Solution
from imc_verify.solve.witness import FINEST_WITNESS, WITNESS_SHARE, missed_states
from imc_verify.support import thresholds

Kept = TypeVar("Kept")
Reducer: TypeAlias = "Callable[[Question, Solver, Budget], Solved | None]"
"""Answers a question by way of simpler ones, or gives None if it is not for that question."""


_MOST_KEPT = 16
"""More solutions serve more of the later properties, and take memory."""
_RESUMED_FACTOR = 4
"""So many times more resumable work is kept, since a sweep comes back to all of it in turn."""


class _Recent:
    """Work on models. What was used longest ago goes first, and the latest is always kept."""

    def __init__(self, factor: int) -> None:
        self._factor = factor
        self._kept: dict[tuple[Model, Hashable], Any] = {}
        self._unused: set[tuple[Model, Hashable]] = set()

    def get(self, model: Model, key: Hashable, make: Callable[[], Kept]) -> Kept:
        kept = self._kept
        found: Kept | None = kept.pop((model, key), None)
        room = self._factor * thresholds.KEPT_TRANSITIONS - model.transition_count
        while kept and (
            len(kept) >= self._factor * _MOST_KEPT
            or sum(each.transition_count for each, _ in kept) > room
        ):
            del kept[next(iter(kept))]
        self._unused.intersection_update(kept)
        kept[model, key] = found = make() if found is None else found
        return found

    def drop_unused(self) -> None:
        """Drop what nobody has asked for since the last call."""
        for key in self._unused:
            del self._kept[key]
        self._unused = set(self._kept)


class Forerunners:
    """The latest solution of each kind, in a series of questions with similar values.

    The series may begin on a model, and go on with one that is `derived` from it.
    """

    def __init__(self, derived: Derived | None = None) -> None:
        self._derived = derived
        self._latest: dict[Hashable, Solution] = {}

    def add(self, solution: Solution) -> None:
        """Start a new solution from the latest, whose place it takes."""
        problem, model, derived = solution.problem, solution.problem.model, self._derived
        kind = problem.objective.least, problem.directions
        count = 0 if derived and model is derived.base else model.state_count
        size = derived and (len(derived.states), len(derived.entries))
        if earlier := self._latest.get((kind, count)):
            solution.follow(earlier)
        elif size == (count, model.transition_count) and (kind, 0) in self._latest:
            solution.follow(self._latest.pop((kind, 0)), derived)
        self._latest[kind, count] = solution


class Solver:
    """Answers questions. What it keeps between them saves time, and changes no answer.

    Unless a sweep is to come, it keeps only the latest resumable work.
    """

    def __init__(self, reducers: Sequence[Reducer], *, is_swept: bool = False) -> None:
        self._reducers = reducers
        self._optima, self._resumable = _Recent(1), _Recent(_RESUMED_FACTOR * is_swept)
        self._reversed: WeakKeyDictionary[Model, Predecessors] = WeakKeyDictionary()
        self._facts: WeakKeyDictionary[Model, dict[Hashable, Any]] = WeakKeyDictionary()
        self._latest: dict[str, tuple[Hashable, Any]] = {}
        self._forerunners: Forerunners | None = None
        self.is_drafting = False

    def solve(self, question: Question) -> Solved:
        """Return the answer. No work is done until it is asked for something."""
        return self.deferred(question, partial(self._reduced, question))

    @contextmanager
    def drafting(self, is_draft: bool = True) -> Iterator[None]:
        """In this block, strategies are first proposals and guarantee nothing. That is for a caller
        who evaluates them anyway."""
        before, self.is_drafting = self.is_drafting, is_draft
        try:
            yield
        finally:
            self.is_drafting = before

    @contextmanager
    def following(self, forerunners: Forerunners) -> Iterator[None]:
        """In this block, a new solution starts from one of these."""
        before, self._forerunners = self._forerunners, forerunners
        try:
            yield
        finally:
            self._forerunners = before

    def deferred(self, question: Question, make: Callable[[Budget], Solved]) -> Solved:
        """Return an answer that is made when it is first asked for something."""
        return Deferred(question.model.state_count, question.measure.range, make)

    def core(self, question: Question) -> Solved:
        """Return the answer to a question about an objective or steps, without a policy."""
        measure = question.measure
        if question.policy or not isinstance(measure, Steps | FixedPoint | Gain | Parity):
            raise InternalError.of(f"no reduction applies to {type(measure).__name__}")
        unbounded = Unbounded(partial(self._optimum, question.problem), lambda: self.is_drafting)
        if not isinstance(measure, Steps):
            return unbounded
        return Stepping(
            question, unbounded, kept=lambda key: self.resumable(question.model, key, list)
        )

    def solution(self, problem: Problem) -> Solution:
        """Return the work on a least or greatest fixed point, with its graph analysed."""
        found = self._optimum(problem, Budget(0))
        assert isinstance(found, Solution)
        return found

    def missed(
        self, question: Question, moves: Proposal, precision: float, budget: Budget
    ) -> tuple[Mask, StateValues]:
        """Prove strategies for a question about an objective, as `missed_states` does."""
        precision = max(precision, FINEST_WITNESS)
        everywhere = np.ones(question.model.state_count, np.bool_)

        def solved(problem: Problem) -> StateValues:
            request = Request(WITNESS_SHARE * precision, everywhere, budget)
            return self.solve(Question.of(problem)).values(request).values

        return missed_states(question.problem, solved(question.problem), moves, solved, precision)

    def predecessors(self, model: Model) -> Predecessors:
        """Return the reversed graph."""
        if model not in self._reversed:
            self._reversed[model] = predecessors_of(model)
        return self._reversed[model]

    def latest(self, topic: str, key: Hashable, make: Callable[[], Kept]) -> Kept:
        """Return what `make` gave for this key, if that was the latest key on a topic."""
        if topic not in self._latest or self._latest[topic][0] != key:
            self._latest.pop(topic, None)
            self._latest[topic] = key, make()
        kept: Kept = self._latest[topic][1]
        return kept

    def fact(self, model: Model, key: Hashable, make: Callable[[], Kept]) -> Kept:
        """Return what `make` gave for a model and a key. This is for sets of states and the like,
        which are small beside the solution from which they come."""
        known = self._facts.setdefault(model, {})
        known[key] = known.pop(key) if key in known else make()
        if len(known) > _MOST_KEPT:
            del known[next(iter(known))]
        kept: Kept = known[key]
        return kept

    def resumable(self, model: Model, key: Hashable, make: Callable[[], Kept]) -> Kept:
        """Return what `make` gave for a model and a key, unless later work has crowded it out.

        This is for work that the next point of a sweep can go on with. So the key says all about
        the question but its bound, and the work itself knows how far it has come.
        """
        return self._resumable.get(model, key, make)

    def drop_unresumed(self) -> None:
        """Drop the resumable work that nobody has asked for since the last call."""
        self._resumable.drop_unused()

    def _reduced(self, question: Question, budget: Budget) -> Solved:
        answers = (reducer(question, self, budget) for reducer in self._reducers)
        return next(filter(None, answers), None) or self.core(question)

    def _optimum(self, problem: Problem, budget: Budget) -> Optimum:
        def start() -> Optimum:
            found = _started(problem, self.predecessors(problem.model), budget)
            if self._forerunners is not None and isinstance(found, Solution):
                self._forerunners.add(found)
            return found

        return self._optima.get(problem.model, (problem.directions, problem.objective.key), start)


def _started(problem: Problem, predecessors: Predecessors, budget: Budget) -> Optimum:
    """The solvers of gain and parity are imported only if needed, for a quick start."""
    if isinstance(problem.objective, Parity):
        from imc_verify.solve.parity.games import LingeringGame

        return LingeringGame(problem, predecessors, budget)
    if isinstance(problem.objective, Gain):
        from imc_verify.solve.long_run.one_player import OnePlayer

        return OnePlayer(problem, predecessors, budget)
    return Solution(problem, predecessors)
