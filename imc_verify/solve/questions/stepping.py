"""The answer to a question that counts steps: its stages, from the horizon back to step 0."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from imc_verify.model.transform.derived import Derived
from imc_verify.numeric.arrays import Mask
from imc_verify.objective.base import as_key
from imc_verify.objective.question import Question
from imc_verify.objective.steps import Steps
from imc_verify.proof.evidence import Proof
from imc_verify.proof.signs import ONE, Signs
from imc_verify.proof.stepwise.stepping import Walk, exactly_after, signs_after
from imc_verify.proof.values import StateValues
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.questions.horizon import Horizon
from imc_verify.solve.questions.phase import Phase
from imc_verify.solve.questions.resuming import Reached, Rewinding, resumed
from imc_verify.solve.questions.solved import EXACT, Found, Request, Solved
from imc_verify.solve.questions.strategy import Strategy
from imc_verify.support import thresholds


class Stepping(Solved):
    """`unbounded` answers for the objective itself, from the horizon on.

    If the model differs from stage to stage, `model_at` gives it for a stage's first step.
    Otherwise `kept` may give, for a key, a list in which work is left for later questions.
    """

    def __init__(
        self,
        question: Question,
        unbounded: Solved,
        model_at: Callable[[int], Derived] | None = None,
        kept: Callable[[Hashable], list[Any]] = lambda _: [],
    ) -> None:
        assert isinstance(question.measure, Steps)
        self._steps, self._problem = question.measure, question.problem
        self._unbounded, self._model_at, self._kept = unbounded, model_at, kept
        self._everywhere = np.ones(question.model.state_count, np.bool_)
        self._horizon = Horizon(self._steps.final, unbounded, question.model.state_count)

    def values(self, request: Request) -> Found:
        if self._model_at is not None:
            request = request.finer(1 / (len(self._steps.stages) + 1))
        found, is_exact = self._horizon.values(request), request.accuracy is EXACT
        for phase in self._phases(request.budget):
            later = self._after(phase, phase.lifted(found.values), request)
            values = phase.finished(later.values, is_exact=is_exact)
            found = replace(later, values=values).after(found)
        return replace(found, steps=self._steps.horizon)

    def signs(self, needed: Mask, budget: Budget) -> Signs | None:
        signs, failure = self._horizon.signs(budget), ONE * int(self._problem.objective.payoffs[1])
        for phase in self._phases(budget):
            if signs is None:
                break
            signs = self._signs_after(phase, phase.lifted(signs), budget)[: len(needed)].copy()
            signs[phase.failing] = failure
        return signs

    def strategy(self, precision: float, budget: Budget) -> Strategy:
        from imc_verify.solve.questions.step_witness import StepWitness  # Imports scipy.

        if self._steps.final is None:
            last = self._unbounded.strategy(precision / 4, budget)
        else:
            start = self._horizon.values(Request(precision, self._everywhere, budget)).values
            last = Strategy(np.zeros(len(self._everywhere), np.int32), (), start)
        growing = StepWitness(self._problem, self._steps, last, precision, budget)
        for phase in self._phases(budget):
            growing.go_through(phase)
        return growing.strategy()

    def proof(self, request: Request) -> Proof | None:
        if self._steps.final is not None:
            return None
        return self._unbounded.proof(replace(request, needed=self._everywhere))

    def _phases(self, budget: Budget) -> Iterator[Phase]:
        for number, stage in enumerate(self._steps.stages):
            if self._model_at is None:
                yield Phase(self._problem, stage, number)
            else:
                budget.poll()
                derived = self._model_at(stage.first_step)
                yield Phase(self._problem.on(derived), stage, number, derived)

    def _earlier(self, phase: Phase, kind: Hashable) -> list[Any]:
        """Return what earlier questions have left of one kind of work on a phase's operator."""
        problem, stage = phase.problem, phase.stage
        operator = problem.directions, problem.objective.key, as_key(stage.moving)
        return self._kept(("steps", operator, kind, phase.number))

    def _signs_after(self, phase: Phase, start: Signs, budget: Budget) -> Signs:
        kept: list[Reached[Signs]] = self._earlier(phase, "signs")
        with resumed(kept, start, phase.steps, lambda: Reached(start, start)) as work:
            given = work.values, phase.moving, phase.steps - work.steps
            if (signs := signs_after(phase.problem, *given, budget.is_late)) is None:
                raise OverBudgetError
            work.values, work.steps = signs, phase.steps
        return signs

    def _exactly_after(self, phase: Phase, start: StateValues, budget: Budget) -> Found:
        kept: list[Reached[StateValues]] = self._earlier(phase, EXACT)
        with resumed(kept, start, phase.steps, lambda: Reached(start, start)) as work:
            given = work.values, phase.moving, phase.steps - work.steps
            with budget.spending():
                work.values, taken = exactly_after(phase.problem, *given, budget.poll)
            work.steps, work.taken = phase.steps, work.taken + taken
        return Found(work.values, work.taken)

    def _after(self, phase: Phase, start: StateValues, request: Request) -> Found:
        problem, budget, steps = phase.problem, request.budget, phase.steps
        if request.accuracy is EXACT:
            return self._exactly_after(phase, start, budget)
        if request.is_probing:
            walk_from = partial(Walk, problem, moving=phase.moving, precision=request.accuracy)
            probed: list[Rewinding] = self._earlier(phase, ("probed", request.accuracy))
            with resumed(probed, start, steps, partial(Rewinding, start, walk_from)) as probe:
                return Found(*probe.after(steps, budget.is_late))
        is_until = self._steps.final is not None and problem.objective.terminal.any()
        is_long = phase.number == 0 and steps >= thresholds.LONG_HORIZON and phase.derived is None
        precision = request.accuracy / (4 if is_until and is_long else 1)
        kept: list[Walk] = self._earlier(phase, precision)
        with resumed(
            kept, start, steps, partial(Walk, problem, start, phase.moving, precision)
        ) as walk:
            if not (is_until and is_long):
                return Found(*walk.after(steps, budget.is_late))
            needed = self._everywhere if phase.stage.first_step else request.needed
            limit = self._unbounded.values(Request(precision, needed, budget))
            near = walk.near_the_limit(steps, limit.values, needed, budget.is_late)
            return Found(*near).after(limit)
