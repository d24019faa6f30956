"""Bounds on the reward earned so far, reduced to a copy of the model for each *level* of it.

One reward structure is taken at a time, so several bounds need nothing more, and a step bound is
left to the solver. A last bound on a large model is solved level by level instead.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from imc_verify.errors import UnsupportedError
from imc_verify.model.transform.levels import (
    MOST_LEVELS,
    MOST_UNFOLDED,
    Levels,
    common_divisor,
    levels_of,
    unfolded,
)
from imc_verify.numeric.arrays import Mask
from imc_verify.numeric.exact import Rational
from imc_verify.objective.base import as_key
from imc_verify.objective.measures import Bounded, Limit
from imc_verify.objective.probability import Reachability
from imc_verify.objective.problem import Problem
from imc_verify.objective.question import Measure, Question
from imc_verify.objective.steps import until
from imc_verify.proof.signs import Signs
from imc_verify.proof.values import StateValues
from imc_verify.reduce.reduction import Reduction, Remembered
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.questions.solved import EXACT, Delegating, Found, Request, Solved
from imc_verify.solve.questions.solver import Solver
from imc_verify.support import thresholds


def reward_levels(question: Question, solver: Solver, budget: Budget) -> Solved | None:
    """Applies to `Bounded`."""
    if not isinstance(measure := question.measure, Bounded):
        return None
    counter = _Counter(measure.limits[0], solver, budget)
    size = counter.size(question)
    whole = solver.deferred(question, lambda it: _unfolding(question, counter, it).solved(solver))
    is_alone = len(measure.limits) == 1 and not (measure.counts_steps or question.policy)
    if is_alone and counter.has_one_side and not counter.levels.by_entry:
        is_small = size <= thresholds.UNFOLDED_UP_TO or not len(counter.levels.spent)
        return whole if is_small else _ByLevel(question, counter, size, whole, solver)
    if size > MOST_UNFOLDED:
        raise UnsupportedError(
            f"the bounds of this query need {size:,} transitions here, "
            f"more than the limit of {MOST_UNFOLDED:,}"
        )
    return whole


class _Counter:
    """A limit in whole numbers: costs are counted in their greatest common divisor, the `unit`."""

    def __init__(self, limit: Limit, solver: Solver, budget: Budget) -> None:
        costs, index = solver.latest("distinct costs", limit.cost, limit.cost.distinct)
        self.structure, self.unit = limit.structure, common_divisor(costs)
        self.costs = [int(each / self.unit) for each in costs]
        starts, ends = (
            [self._first_past(*bound) for bound in limit.bounds if bound[0][0] == side]
            for side in "><"
        )
        self.least, self.is_upper = max(starts, default=0), bool(ends)
        """Sums from `least` on meet the lower bounds."""
        self.has_one_side = not (starts and ends)
        self.end = end = min(ends, default=self.least)
        whole = [min(each, max(end, 1)) for each in self.costs]
        self.levels: Levels = levels_of(whole, index, end, budget.poll, by_entry=limit.by_entry)

    def size(self, question: Question) -> int:
        """Return the transitions of all levels together."""
        return (len(self.levels.spent) + 1) * question.model.transition_count

    def _first_past(self, relation: str, value: Rational) -> int:
        """Return the least sum that is beyond an upper bound, or that meets a lower one."""
        is_inclusive = relation in ("<=", ">")
        return int(
            math.floor(value / self.unit) + 1 if is_inclusive else math.ceil(value / self.unit)
        )


def level_reduction(question: Question, solver: Solver, budget: Budget) -> Reduction:
    """Unfold the first limit of a `Bounded` measure. Raises OverBudgetError if it is too large."""
    assert isinstance(question.measure, Bounded)
    return _unfolding(question, _Counter(question.measure.limits[0], solver, budget), budget)


def _unfolding(question: Question, counter: _Counter, budget: Budget) -> Reduction:
    measure, levels, count = question.measure, counter.levels, question.model.state_count
    assert isinstance(measure, Bounded)
    if counter.size(question) > MOST_UNFOLDED:
        raise OverBudgetError
    # Each of these steps can take seconds.
    budget.poll()
    derived = unfolded(question.model, levels)
    budget.poll()
    level = np.arange(len(derived.states), dtype=np.int32) // count
    sums = [int(spent) for spent in levels.spent]
    meets = np.array([*(spent >= counter.least for spent in sums), not counter.is_upper])[level]
    rest = replace(measure, limits=measure.limits[1:]).on(derived)
    is_hopeless = (level == len(sums)) & counter.is_upper
    rest = replace(rest, left=rest.left & ~is_hopeless, right=rest.right & meets)
    inner: Measure = rest
    if not rest.limits:
        inner = until(Reachability, rest.left, rest.right, rest.first, rest.last)
    asked = question.on(derived, inner)
    budget.poll()
    meanings = np.array([*(spent * counter.unit for spent in sums), None], object)
    remembered = Remembered(f"spent {counter.structure}", level, meanings)
    return Reduction(question, asked, derived, remembered=remembered)


class _ByLevel(Delegating):
    """Bounds need only a few levels at a time. Everything else needs the `whole` unfolding."""

    def __init__(
        self, question: Question, counter: _Counter, size: int, whole: Solved, solver: Solver
    ) -> None:
        self._question, self._counter, self._size = question, counter, size
        self._whole, self._solver = whole, solver

    def _inner(self, needed: Mask | None, budget: Budget) -> Solved:
        return self._whole

    def signs(self, needed: Mask, budget: Budget) -> Signs | None:
        return None if self._size > MOST_UNFOLDED else super().signs(needed, budget)

    def values(self, request: Request) -> Found:
        from imc_verify.solve.reward_bounded import LevelCurve, values_by_level

        if request.accuracy is EXACT:
            return super().values(request)
        question, measure, levels = self._question, self._question.measure, self._counter.levels
        assert isinstance(measure, Bounded)
        reaching = Reachability(measure.right, ~measure.left & ~measure.right)
        nowhere = np.zeros_like(measure.left)
        beyond = StateValues.indicator(nowhere, is_exact=False)
        if not self._counter.is_upper:
            asked = replace(request.finer(0.5), needed=~reaching.blocked)
            beyond = self._solver.solve(replace(question, measure=reaching)).values(asked).values
            reaching = Reachability(nowhere, ~measure.left)
        problem = Problem.of(question.model, reaching, question.directions)
        counter = self._counter
        if request.is_probing and LevelCurve.suits(problem, counter.costs, request.needed):
            costs = np.array(counter.costs, np.int64)
            key = problem.directions, reaching.key, as_key((costs, levels.kind, request.needed))
            given = problem, costs, levels.kind, beyond, request.needed, request.accuracy
            curve = self._solver.resumable(
                question.model,
                ("levels", key, as_key(measure.right), request.accuracy),
                partial(LevelCurve, *given),
            )
            if counter.end <= MOST_LEVELS:
                return Found(curve.at(counter.end, request.budget), counter.end)
        values = values_by_level(problem, levels, beyond, request.accuracy, request.budget)
        return Found(values, len(levels.spent))
