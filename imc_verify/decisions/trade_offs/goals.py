"""The objectives of a trade-off, each as an expected total on one product of the model."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product as tuples

import numpy as np
from gmpy2 import mpq

from imc_verify.errors.refusals import Refusal
from imc_verify.language.expression.tree import Query
from imc_verify.model.amounts import Amounts
from imc_verify.model.model import Model
from imc_verify.model.transform.derived import NEW, Derived
from imc_verify.model.transform.product import Reading, product
from imc_verify.numeric.arrays import Indices, Mask
from imc_verify.numeric.exact import Rational, nearest
from imc_verify.numeric.rounding import UNIT
from imc_verify.objective.discount import Discount
from imc_verify.objective.measures import Earning
from imc_verify.objective.probability import Reachability, Safety
from imc_verify.objective.problem import Problem
from imc_verify.objective.question import Question
from imc_verify.objective.rewards import TotalReward
from imc_verify.policies.gaps import reachable
from imc_verify.reduce.policy.unrolling import with_step_count
from imc_verify.reduce.reduction import Reduction, Remembered
from imc_verify.reduce.rewards.prospects import Prospect
from imc_verify.solve.budget import Budget
from imc_verify.solve.questions.solver import Solver

_OPEN, _HIT, _CLOSED = range(3)
"""A goal's memory: its path goes on, has just reached the target, or has ended."""
_NEGLECTED = 1e-3
"""Of the precision: what the steps that are not counted may add to a discounted total."""

Measure = Reachability | Safety | Earning


@dataclass(frozen=True, eq=False)
class Goal:
    """One objective. Its *worth* is its value, negated if that is to be small."""

    query: Query
    measure: Measure
    maximises: bool
    nature_maximises: bool

    @property
    def sign(self) -> int:
        """The worth of a value of 1."""
        return 1 if self.maximises else -1

    @property
    def least(self) -> Rational | None:
        """The worth that a threshold asks for."""
        return self.query.threshold and self.sign * mpq(self.query.threshold.value)

    @property
    def is_strict(self) -> bool:
        """Whether the worth must exceed that."""
        return self.query.relation in ("<", ">")

    @property
    def is_helped(self) -> bool:
        """Whether nature sides with the scheduler."""
        return self.maximises == self.nature_maximises

    @property
    def may_be_infinite(self) -> bool:
        """Whether a policy may have the worth −∞."""
        return isinstance(self.measure, Earning) and self.measure.discount is None

    @property
    def ends(self) -> tuple[Mask, Mask] | None:
        """The target, and where else paths end."""
        if not isinstance(measure := self.measure, Earning):
            return measure.goal, measure.blocked
        return None if measure.target is None else (measure.target, measure.target & False)


@dataclass(frozen=True, eq=False)
class Total:
    """A goal's worth is `offset` plus the expected sum of these, and at most `tail` more."""

    reward: Amounts
    entries: Amounts | None = None
    offset: int = 0
    tail: float = 0.0
    arrival: Amounts | None = None
    """If the target must be reached: 1 for each choice that is taken there."""
    doomed: Mask | None = None
    """The choices of the nodes from which no policy is sure to reach it."""


class Arena:
    """The model with a memory of which goals have ended, and if need be of the steps."""

    def __init__(
        self, model: Model, goals: Sequence[Goal], solver: Solver, precision: float, budget: Budget
    ) -> None:
        goals = [_with_target(goal, model, solver) for goal in goals]
        self.goals, self._solver = goals, solver
        self.reductions: list[Reduction] = []
        self._question = Question(model, goals[0].measure, (True, True))
        self.measures = [goal.measure for goal in goals]
        self._status = {id(goal): np.zeros(model.state_count, np.int8) for goal in goals}
        if watched := [goal for goal in goals if goal.ends]:
            self._watch(watched, budget)
        factors = {_factor(goal.measure) for goal in goals}
        self._steps: Indices | None = None
        if len(factors) > 1:
            greatest = nearest(max(factor for factor in factors if factor < 1))
            self._count(math.ceil(math.log(_NEGLECTED * precision) / math.log(greatest or 1e-300)))
        everywhere, factor = np.ones(self.model.choice_count, np.bool_), factors.pop()
        self.discount = None if factors or factor == 1 else Discount(factor, everywhere)
        self.totals = list(map(self._total, goals, self.measures))

    @property
    def model(self) -> Model:
        """Its states are the *nodes*."""
        return self._question.model

    @property
    def is_exact(self) -> bool:
        """Whether the totals are the goals' worths themselves."""
        return self._steps is None

    def _extend(self, derived: Derived, start: Indices | None, remembered: Remembered) -> None:
        self.measures = [measure.on(derived) for measure in self.measures]
        self._status = {key: status[derived.states] for key, status in self._status.items()}
        inner = self._question.on(derived, self.measures[0], start=start)
        self.reductions.append(Reduction(self._question, inner, derived, start, remembered))
        self._question = inner

    def _watch(self, goals: Sequence[Goal], budget: Budget) -> None:
        """A memory and a letter each have a digit for every goal. A letter's is where it leads."""
        places, everywhere = 3 ** np.arange(len(goals)), np.ones(self.model.state_count, np.bool_)
        ends = [goal.ends for goal in goals if goal.ends]
        codes = sum(
            at * (_HIT * own + _CLOSED * other)
            for at, (own, other) in zip(places, ends, strict=True)
        )
        first, letter = np.unique(codes, return_inverse=True)
        digits = np.array(list(tuples(range(3), repeat=len(goals))))[:, ::-1]
        moves = np.where(digits[:, None] == _OPEN, digits[first], _CLOSED) @ places
        reading = Reading(*(part.astype(np.int32).ravel() for part in (letter, first, moves)))
        derived, memories, start = product(self.model, reading, everywhere, 0, budget.poll)
        self._extend(derived, start, Remembered("goals", memories))
        self._status |= {id(goal): digits[memories, at] for at, goal in enumerate(goals)}

    def _count(self, steps: int) -> None:
        """With unlike discounts, the best choice changes by step until all but one have faded."""
        count, (derived, _) = self.model.state_count, with_step_count(self.model, None, steps)
        self._steps = np.arange(len(derived.states), dtype=np.int32) // count
        self._extend(derived, None, Remembered("step", self._steps))

    @cached_property
    def _reached(self) -> Mask:
        return reachable(self.model.rows, self.model.initial_states)

    def _total(self, goal: Goal, measure: Measure) -> Total:
        """Only the nodes that paths from the initial one can reach earn anything."""
        model, owners, status = self.model, self.model.owners(), self._status[id(goal)]
        hits = ((status == _HIT) & self._reached)[owners] * 1.0
        if not isinstance(measure, Earning):
            sign = goal.sign if isinstance(measure, Reachability) else -goal.sign
            return Total(Amounts(sign * hits + 0.0), offset=goal.sign * isinstance(measure, Safety))
        earns, lengths = (
            ((status == _OPEN) & self._reached)[owners],
            np.diff(model.rows.entry_start),
        )
        reward, entries = (
            part and _only(part if goal.maximises else -part, counts)
            for part, counts in ((measure.reward, earns), (measure.entries, earns.repeat(lengths)))
        )
        assert reward is not None
        total = Total(reward, entries)
        if measure.discount is not None:
            return total if self._steps is None else self._faded(total, measure.discount.factor)
        self._require_finite(goal, total)
        if measure.target is None:
            return total
        sides = (False, False) if goal.maximises else (True, not goal.nature_maximises)
        reaching = Reachability(status != _OPEN, np.zeros_like(self._reached))
        is_sure = self._solver.solution(Problem.of(model, reaching, sides)).lower == 1
        if not goal.maximises:
            return replace(total, arrival=Amounts(hits), doomed=(~is_sure & self._reached)[owners])
        if not is_sure[model.initial_states].all():
            raise Refusal.TRADE_OFF_INFINITE.error(goal.query.location)
        return total

    def _require_finite(self, goal: Goal, total: Total) -> None:
        if _prospect(total, self.model, self._solver).endless.any():
            raise Refusal.TRADE_OFF_INFINITE.error(goal.query.location)

    def _faded(self, total: Total, factor: Rational) -> Total:
        """Put the discount into the rewards, and leave out those of the last copy."""
        assert self._steps is not None
        model, last = self.model, int(self._steps[-1])
        powers = np.append(nearest(factor) ** np.arange(last), 0.0)[self._steps[model.owners()]]
        error, lengths = (last + 2) * UNIT, np.diff(model.rows.entry_start)
        most = sum(part.values.max(initial=0) for part in (total.reward, total.entries) if part)
        return Total(
            total.reward * Amounts(powers, error=error),
            total.entries and total.entries * Amounts(powers.repeat(lengths), error=error),
            tail=2 * float(most) * nearest(factor**last / (1 - factor)),
        )


def _prospect(earned: Total | Earning, model: Model, solver: Solver) -> Prospect:
    gains = earned.reward.values > 0
    if earned.entries is not None:
        gains |= np.logical_or.reduceat(earned.entries.values > 0, model.rows.entry_start[:-1])
    return Prospect(solver, model, Amounts(1.0 * gains), np.zeros(model.state_count, np.bool_))


def _with_target(goal: Goal, model: Model, solver: Solver) -> Goal:
    """If no path can wait for free, a total cost is finite just where paths get beyond all costs.

    With that as a target, a sum can rule out endless paths without giving the cost a weight.
    """
    cost = goal.measure
    if not isinstance(cost, Earning) or goal.maximises or goal.ends or cost.is_signed:
        return goal
    if cost.discount is not None:
        return goal
    beyond, nowhere = (
        ~_prospect(cost, model, solver).in_reach,
        np.zeros(model.state_count, np.bool_),
    )
    moves = TotalReward(
        nowhere, nowhere, Amounts(1.0 * ((cost.reward.values > 0) | beyond[model.owners()]))
    )
    if not np.isinf(solver.solution(Problem(model, moves, False, False)).qualitative.values).all():
        return goal
    return replace(goal, measure=replace(cost, operator="F", target=beyond))


def _factor(measure: Measure) -> Rational:
    return measure.discount.factor if measure.discount else 1


def _only(amounts: Amounts, counts: Mask) -> Amounts:
    return amounts.selected(np.where(counts, np.arange(len(counts)), NEW))
