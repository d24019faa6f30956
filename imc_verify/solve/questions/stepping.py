"""The answer to a question that counts steps: its stages, from the horizon back to step 0."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from imc_verify.model.amounts import Amounts
from imc_verify.model.transform.derived import Derived
from imc_verify.numeric.arrays import Mask
from imc_verify.objective.question import Question
from imc_verify.objective.steps import Steps
from imc_verify.proof.evidence import Proof
from imc_verify.proof.signs import BETWEEN, ONE, Signs
from imc_verify.proof.stepwise.stepping import (
    exactly_after,
    signs_after,
    values_after,
    values_near_the_limit,
)
from imc_verify.proof.values import StateValues
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.questions.phase import Phase
from imc_verify.solve.questions.solved import EXACT, Found, Request, Solved
from imc_verify.solve.questions.strategy import Strategy
from imc_verify.support import thresholds


class Stepping(Solved):
    """`unbounded` answers for the objective itself, from the horizon on.

    If the model differs from stage to stage, `model_at` gives it for a stage's first step.
    """

    def __init__(
        self,
        question: Question,
        unbounded: Solved,
        model_at: Callable[[int], Derived] | None = None,
    ) -> None:
        assert isinstance(question.measure, Steps)
        self._steps, self._problem = question.measure, question.problem
        self._unbounded, self._model_at = unbounded, model_at
        self._everywhere = np.ones(question.model.state_count, np.bool_)

    def values(self, request: Request) -> Found:
        if self._model_at is not None:
            request = request.finer(1 / (len(self._steps.stages) + 1))
        found, is_exact = self._final(request), request.accuracy is EXACT
        for number, phase in enumerate(self._phases(request.budget)):
            later = self._after(phase, phase.lifted(found.values), request, is_latest=number == 0)
            values = phase.finished(later.values, is_exact=is_exact)
            found = replace(later, values=values).after(found)
        return replace(found, steps=self._steps.horizon)

    def signs(self, needed: Mask, budget: Budget) -> Signs | None:
        final, failure = self._steps.final, ONE * int(self._problem.objective.payoffs[1])
        if final is None:
            signs = self._unbounded.signs(self._everywhere, budget)
        else:
            is_amount = isinstance(final, Amounts)
            positive = final.values > 0 if isinstance(final, Amounts) else final
            signs = ((BETWEEN if is_amount else ONE) * positive).astype(np.int8)
        for phase in self._phases(budget):
            if signs is None:
                break
            given = phase.problem, phase.lifted(signs), phase.moving, phase.steps
            if (signs := signs_after(*given, budget.is_late)) is None:
                raise OverBudgetError
            signs = signs[: len(needed)]
            signs[phase.failing] = failure
        return signs

    def strategy(self, precision: float, budget: Budget) -> Strategy:
        from imc_verify.solve.questions.step_witness import StepWitness  # Imports scipy.

        if self._steps.final is None:
            last = self._unbounded.strategy(precision / 4, budget)
        else:
            start = self._final(Request(precision, self._everywhere, budget)).values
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
        for stage in self._steps.stages:
            if self._model_at is None:
                yield Phase(self._problem, stage)
            else:
                budget.poll()
                derived = self._model_at(stage.first_step)
                yield Phase(self._problem.on(derived), stage, derived)

    def _final(self, request: Request) -> Found:
        final, is_exact = self._steps.final, request.accuracy is EXACT
        if final is None:
            return self._unbounded.values(replace(request, needed=self._everywhere))
        if isinstance(final, Amounts):
            return Found(StateValues.of_rewards(final, is_exact=is_exact))
        return Found(StateValues.indicator(final, is_exact=is_exact))

    def _after(
        self, phase: Phase, start: StateValues, request: Request, *, is_latest: bool
    ) -> Found:
        problem, budget, steps = phase.problem, request.budget, phase.steps
        if request.accuracy is EXACT:
            with budget.spending():
                return Found(*exactly_after(problem, start, phase.moving, steps, budget.poll))
        is_until = is_latest and self._steps.final is not None and problem.objective.terminal.any()
        if not (is_until and steps >= thresholds.LONG_HORIZON and phase.derived is None):
            given = problem, start, phase.moving, steps, request.accuracy
            return Found(*values_after(*given, budget.is_late))
        needed = self._everywhere if phase.stage.first_step else request.needed
        limit = self._unbounded.values(Request(request.accuracy / 4, needed, budget))
        near = values_near_the_limit(
            problem, start, limit.values, steps, request.accuracy / 4, needed, budget.is_late
        )
        return Found(*near).after(limit)
