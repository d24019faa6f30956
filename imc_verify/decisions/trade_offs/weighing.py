"""One weighted sum of the goals: a bound on it, and the policy that is best for it.

Each goal meets its own worst nature, which does at least as well as one nature for the sum. So the
sum's optimum bounds the weighted worths of every policy (Forejt, Kwiatkowska and Parker, 2012). If
nature helps one goal, the bound lets it help the whole sum.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from gmpy2 import mpq

from imc_verify.decisions.trade_offs.arena import Arena, until_the_end
from imc_verify.decisions.trade_offs.nodes import OPEN
from imc_verify.model.amounts import Amounts
from imc_verify.model.transform.policy import with_choices
from imc_verify.model.weighted import weighted_amounts
from imc_verify.numeric.arrays import Indices
from imc_verify.numeric.exact import Rational, nearest
from imc_verify.numeric.rounding import TINY, UNIT
from imc_verify.objective.measures import Earning
from imc_verify.objective.question import Question
from imc_verify.reduce.rewards.shift import power_of_two
from imc_verify.solve.budget import Budget
from imc_verify.solve.questions.solved import EXACT, Accuracy, Found, Request, Solved
from imc_verify.solve.questions.solver import Forerunners, Solver
from imc_verify.solve.questions.strategy import NoStrategyError
from imc_verify.solve.witness import FINEST_WITNESS

Weights = tuple[Rational, ...]
"""One for each goal. None is negative, and the greatest is 1."""

_LEAST_UNIT = 1e-30
"""A sum is not divided by a smaller weight, which could make its rewards overflow."""


class Cut(NamedTuple):
    """No policy whose worths are all finite has a greater weighted sum than the bound."""

    weights: Weights
    bound: Rational
    doubt: float = 0.0
    """How much more digits might lower it."""


@dataclass(frozen=True, eq=False)
class Point:
    """A policy that takes one choice in each node, with proven bounds on each goal's worth."""

    choice: Indices
    sure: tuple[Rational, ...]
    """The lower ones. An infinite one is a float."""
    doubts: tuple[float, ...]
    """How much greater the upper ones are."""
    accuracy: Accuracy


class Weighing:
    """Puts the questions of one arena to the solver."""

    def __init__(self, arena: Arena, solver: Solver, budget: Budget) -> None:
        self.arena, self._solver, self._budget = arena, solver, budget
        self._start = int(arena.model.initial_states[0])
        self._needed = np.arange(arena.model.state_count) == self._start
        watching = next((each.derived for each in arena.product.reductions), None)
        self._sums = [Forerunners(watching) for _ in arena.goals]
        self._worths, self._is_first = [Forerunners() for _ in arena.goals], True
        is_open = arena.product.status == OPEN
        self._by_size = np.argsort(-(is_open & (is_open.sum(axis=0) == 1)).sum(axis=1)).tolist()
        """The goals, by the nodes in which all others have ended."""
        self.bonus = [0.0] * len(arena.goals)
        """For reaching a target that must be reached, where the arena has no `end`. Every policy
        that counts earns it, so it changes no bound, and makes the sum's best one of them."""

    def best(
        self, weights: Weights, accuracy: Accuracy, *, is_draft: bool
    ) -> tuple[Cut, Indices | None]:
        """Return the bound and, unless that is −∞, a choice for each node."""
        # While one goal keeps the weight 1, its own nodes keep their values from sum to sum.
        at, unit = next((at, weights[at]) for at in self._by_size if weights[at] > _LEAST_UNIT)
        solved, sign, offset = self._sum(weights, unit, is_exact=accuracy is EXACT)
        with self._solver.following(self._sums[at]):
            if self._is_first:
                self._solve_alone(at, accuracy)
            found = solved.values(Request(accuracy, self._needed, self._budget))
        low, high = (sign * unit * end for end in self._ends(found)[::sign])
        size = abs(nearest(high)) + nearest(unit) * found.subtracted
        doubt = nearest(high - low) + (0.0 if accuracy is EXACT else accuracy * size)
        cut = Cut(weights, high + offset if abs(high) < math.inf else high, doubt)
        if high > -math.inf and not self._budget.timed_out:
            with suppress(NoStrategyError), self._solver.drafting(is_draft):
                precision = FINEST_WITNESS if accuracy is EXACT else accuracy
                position = solved.strategy(precision, self._budget).position
                assert isinstance(position, np.ndarray)
                return cut, self.arena.model.rows.choice_start[:-1] + position
        return cut, None

    def point(self, choice: Indices, accuracy: Accuracy) -> Point:
        """Prove what a policy guarantees for each goal, against that goal's own nature."""
        derived, sure, doubts = with_choices(self.arena.model, choice), [], []
        chain, request = derived.model(), Request(accuracy, self._needed, self._budget)
        for at, (goal, measure) in enumerate(
            zip(self.arena.goals, self.arena.measures, strict=True)
        ):
            question = Question(chain, measure.on(derived), (goal.nature_maximises,) * 2)
            with self._solver.following(self._worths[at]):
                low, high = self._ends(self._solver.solve(question).values(request))
            sure.append(low if goal.maximises else -high)
            doubts.append(0.0 if low == high else nearest(high - low))
        return Point(choice, tuple(sure), tuple(doubts), accuracy)

    def _solve_alone(self, at: int, accuracy: Accuracy) -> None:
        """Give the first sum a start. On the product, a cost would head for the nearest end of any
        goal, from which policy iteration may take a round for each state."""
        goal, self._is_first = self.arena.goals[at], False
        if self.arena.totals[at].arrival and self.arena.is_exact and accuracy is not EXACT:
            model = self.arena.product.reductions[0].outer.model
            sides = False, goal.nature_maximises and not model.is_precise
            request = Request(accuracy, np.ones(model.state_count, np.bool_), self._budget)
            self._solver.solve(Question(model, goal.measure, sides)).values(request)

    def _ends(self, found: Found) -> tuple[Rational, Rational]:
        values, state = found.values, self._start
        ends = [float(values.low[state]), float(values.high[state])]
        if values.exact is not None and values.exact[state] is not None:
            ends = [values.exact[state]] * 2
        low, high = (end if abs(end) == math.inf else mpq(end) for end in ends)
        return low, high

    def _sum(
        self, weights: Weights, unit: Rational, *, is_exact: bool
    ) -> tuple[Solved, int, Rational]:
        """Return an answer, and the sign and offset that turn `unit` times it into the sum."""
        arena, add = self.arena, weighted_amounts if is_exact else _rounded_up
        pairs = list(zip(weights, arena.totals, strict=True))
        terms = [(weight / unit, total.reward) for weight, total in pairs]
        offset = sum(weight * (total.offset + mpq(total.tail)) for weight, total in pairs)
        for bonus, total in zip(self.bonus, arena.totals, strict=True):
            if total.arrival and total.doomed is not None and arena.end is None:
                paid = power_of_two(bonus / nearest(unit)) if bonus else 0
                terms += [(paid, total.arrival), (1, Amounts(np.where(total.doomed, -1.0, 0.0)))]
                offset -= paid * unit
        reward = add(terms) or Amounts(np.zeros(arena.model.choice_count))
        entries = add([(weight / unit, total.entries) for weight, total in pairs])
        has_say = [
            goal.is_helped and (weight or total.arrival)
            for goal, (weight, total) in zip(arena.goals, pairs, strict=True)
        ]
        is_helped = arena.model.is_precise or any(has_say)
        earning = Earning("C", reward, entries, discount=arena.discount)
        earns = any(it.maximises and isinstance(it.measure, Earning) for it in arena.goals)
        miss = np.ones(arena.model.state_count, np.int8)
        if arena.end is not None:
            earning = replace(earning, operator="F", target=arena.end, miss=-miss)
        if earns or not earning.is_signed:
            return self._solver.solve(Question(arena.model, earning, (True, is_helped))), 1, offset
        # What a cost must be shifted by is then the probabilities' weights, and needs no solving.
        cost = replace(earning, reward=-reward, entries=entries and -entries)
        cost = until_the_end(replace(cost, miss=None), arena.model, self._solver)
        cost = replace(cost, miss=miss) if cost.is_signed and arena.end is not None else cost
        return self._solver.solve(Question(arena.model, cost, (False, not is_helped))), -1, offset


def _rounded_up(terms: Sequence[tuple[Rational, Amounts | None]]) -> Amounts | None:
    """Return doubles that are at least the sum. The exact one is slow where signs cancel."""
    present = [(nearest(weight), part) for weight, part in terms if part and weight]
    if not present:
        return None
    values = sum(weight * part.values for weight, part in present)
    sizes = sum(weight * abs(part.values) + TINY * (part.values > 0) for weight, part in present)
    error = 2 * max(part.error for _, part in present) + 2 * (len(present) + 3) * UNIT
    gains = np.any([part.values > 0 for _, part in present], axis=0)
    return Amounts(np.asarray(values + error * sizes + TINY * gains))
