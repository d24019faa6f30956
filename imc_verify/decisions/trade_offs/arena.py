"""Each goal of a trade-off as an expected total on one product of the model."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from imc_verify.decisions.trade_offs.goals import Goal, Measure
from imc_verify.decisions.trade_offs.nodes import CLOSED, HIT, OPEN, Product
from imc_verify.errors.refusals import Refusal
from imc_verify.model.amounts import Amounts
from imc_verify.model.model import Model
from imc_verify.model.transform.derived import NEW
from imc_verify.numeric.arrays import Mask
from imc_verify.numeric.exact import Rational, nearest
from imc_verify.numeric.rounding import UNIT
from imc_verify.objective.discount import Discount
from imc_verify.objective.measures import Earning
from imc_verify.objective.probability import Reachability, Safety
from imc_verify.objective.problem import Problem
from imc_verify.policies.gaps import reachable
from imc_verify.reduce.rewards.idling import can_idle
from imc_verify.reduce.rewards.prospects import Prospect
from imc_verify.solve.budget import Budget
from imc_verify.solve.questions.solver import Solver

_NEGLECTED = 1e-3
"""Of the precision: what the steps that are not counted may add to a discounted total."""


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
    """The goals as totals on their product."""

    def __init__(
        self, model: Model, goals: Sequence[Goal], solver: Solver, precision: float, budget: Budget
    ) -> None:
        self.goals, self._solver = [_with_target(goal, model, solver) for goal in goals], solver
        factors, steps = {_factor(goal.measure) for goal in goals}, 0
        if len(factors) > 1:  # The best choice changes by step, until all but one have faded.
            greatest = nearest(max(factor for factor in factors if factor < 1))
            steps = math.ceil(math.log(_NEGLECTED * precision) / math.log(greatest or 1e-300))
        self._product_of = partial(Product, model, self.goals, steps, budget)
        self.product = self._product_of(is_whole=False)
        self.model, self.measures = self.product.model, self.product.measures
        self._steps = self.product.steps
        everywhere, factor = np.ones(self.model.choice_count, np.bool_), factors.pop()
        self.discount = None if factors or factor == 1 else Discount(factor, everywhere)
        self.totals = list(map(self._total, self.goals, self.measures, self.product.status))

    @cached_property
    def end(self) -> Mask | None:
        """The nodes past all targets that must be reached, if there are some and nothing is earned
        there. A sum may then count a path that misses them as −∞."""
        must = [total.arrival is not None for total in self.totals]
        is_past, rows = (self.product.status[must] == CLOSED).all(axis=0), self.model.rows
        choices = is_past[self.model.owners()]
        entries = choices.repeat(np.diff(rows.entry_start))
        for total in self.totals:
            if total.reward.values[choices].any() or (
                total.entries and total.entries.values[entries].any()
            ):
                return None
        return is_past if any(must) else None

    @property
    def is_exact(self) -> bool:
        """Whether the totals are the goals' worths themselves."""
        return self._steps is None

    def whole(self) -> Product:
        """Return the product from every state, and beyond the end of all goals."""
        return self._product_of(is_whole=True)

    @cached_property
    def _reached(self) -> Mask:
        return reachable(self.model.rows, self.model.initial_states)

    def _total(self, goal: Goal, measure: Measure, status: NDArray[np.int8]) -> Total:
        """Only the nodes that paths from the initial one can reach earn anything."""
        model, owners = self.model, self.model.owners()
        hits = ((status == HIT) & self._reached)[owners] * 1.0
        if not isinstance(measure, Earning):
            sign = goal.sign if isinstance(measure, Reachability) else -goal.sign
            return Total(Amounts(sign * hits + 0.0), offset=goal.sign * isinstance(measure, Safety))
        earns, lengths = (
            ((status == OPEN) & self._reached)[owners],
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
        reaching = Reachability(status != OPEN, np.zeros_like(self._reached))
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
    return Prospect(
        solver, model, Amounts(np.where(gains, 1.0, 0.0)), np.zeros(model.state_count, np.bool_)
    )


def _with_target(goal: Goal, model: Model, solver: Solver) -> Goal:
    """With a target, a sum can rule out endless paths without giving the cost a weight."""
    if goal.maximises or not isinstance(goal.measure, Earning):
        return goal
    return replace(goal, measure=until_the_end(goal.measure, model, solver))


def until_the_end(cost: Earning, model: Model, solver: Solver) -> Earning:
    """If no path can wait for free, a total is the cost until no more is in reach; return that."""
    if cost.operator != "C" or cost.discount or cost.is_signed:
        return cost
    beyond = ~_prospect(cost, model, solver).in_reach
    if can_idle(model, (cost.reward.values > 0) | beyond[model.owners()], solver):
        return cost
    return replace(cost, operator="F", target=beyond)


def _factor(measure: Measure) -> Rational:
    return measure.discount.factor if measure.discount else 1


def _only(amounts: Amounts, counts: Mask) -> Amounts:
    return amounts.selected(np.where(counts, np.arange(len(counts)), NEW))
