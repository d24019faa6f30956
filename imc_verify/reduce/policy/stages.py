"""A policy that changes by step, or draws under a step bound: a stage for each run of steps.

Each stage takes Bellman steps on the model of its own rules. After the last change the objective
is solved with the last rules, since what follows then does not depend on what went before.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from imc_verify.model.model import Model
from imc_verify.model.transform.derived import Derived
from imc_verify.model.transform.policy import with_choices
from imc_verify.numeric.arrays import Longs, Mask
from imc_verify.objective.base import Objective
from imc_verify.objective.gain import Gain
from imc_verify.objective.question import Question
from imc_verify.objective.steps import Stage, Steps
from imc_verify.policies.rules import Rules
from imc_verify.reduce.policy.draws import with_random_choices
from imc_verify.reduce.policy.unrolling import unrolling
from imc_verify.solve.budget import Budget
from imc_verify.solve.questions.solved import Delegating, Request, Solved
from imc_verify.solve.questions.solver import Solver
from imc_verify.solve.questions.stepping import Stepping
from imc_verify.solve.questions.strategy import Strategy


def policy_stages(question: Question, solver: Solver, budget: Budget) -> Solved | None:
    """Applies to an objective or steps, with any policy that is still left."""
    rules, measure = question.policy, question.measure
    if rules is None or not isinstance(measure, Objective | Steps):
        return None
    if isinstance(measure, Steps):
        steps, objective = measure, measure.objective
    else:
        # What is earned in the first steps adds nothing to a gain.
        early = replace(measure, reward=None) if isinstance(measure, Gain) else measure
        steps, objective = Steps(early, None, ()), measure
    stages, last = steps.stages, max(steps.horizon, int(rules.changes.max(initial=0)))
    if steps.final is None and last > steps.horizon:
        stages = (Stage(steps.horizon, last - steps.horizon, ~objective.terminal), *stages)
    cut = tuple(part for stage in stages for part in _cut(stage, rules.changes))
    staged = Question(question.model, replace(steps, stages=cut), question.directions)
    tail = replace(question, measure=objective, policy=rules.selected(rules.at(last)).for_ever())
    later = solver.solve(tail)
    solved = Stepping(staged, later, partial(_model_at, question.model, rules))
    if isinstance(measure, Steps):
        return solved
    whole = solver.deferred(question, lambda _: unrolling(question).solved(solver))
    return _Staged(solved, later, whole, question.model.state_count)


class _Staged(Delegating):
    """The steps of a strategy cannot start from infinite values, so then it is unrolled."""

    def __init__(self, stages: Solved, later: Solved, whole: Solved, count: int) -> None:
        self._stages, self._later, self._whole, self._count = stages, later, whole, count

    def _inner(self, needed: Mask | None, budget: Budget) -> Solved:
        return self._stages

    def strategy(self, precision: float, budget: Budget) -> Strategy:
        rough = Request(precision, np.ones(self._count, np.bool_), budget)
        is_finite = np.isfinite(self._later.values(rough).values.high).all()
        return (self._stages if is_finite else self._whole).strategy(precision, budget)


def _cut(stage: Stage, changes: Longs) -> list[Stage]:
    """Return the parts of a stage between the changes, the latest first."""
    first, end = stage.first_step, stage.first_step + stage.steps
    inner = [step for step in changes.tolist() if first < step < end]
    ends = pairwise([first, *inner, end])
    return [replace(stage, first_step=a, steps=b - a) for a, b in ends][::-1]


def _model_at(model: Model, rules: Rules, step: int) -> Derived:
    applying = rules.at(step)
    if rules.probability is None:
        return with_choices(model, rules.choice[applying])
    return with_random_choices(model, rules.choice[applying], rules.probability[applying])
