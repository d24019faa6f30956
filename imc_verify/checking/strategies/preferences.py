"""Among the optimal policies, one that is good for a second measure.

The second measure is solved on the choices that seem optimal for the first. That is only a
proposal: such choices may wait for ever, or lose a little at each of many steps. So the first
question is solved again under it, and wherever it falls short, the scheduler is set free again.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from imc_verify.checking.strategies.policy import rules_of
from imc_verify.checking.strategies.witnesses import witness_of
from imc_verify.errors import NotProvenError
from imc_verify.errors.refusals import Refusal
from imc_verify.model.amounts import Amounts
from imc_verify.model.transform.policy import with_choices
from imc_verify.numeric.arrays import Mask, Vector
from imc_verify.numeric.exact import nearest
from imc_verify.numeric.rounding import UNIT
from imc_verify.objective.base import Objective
from imc_verify.objective.gain import Gain
from imc_verify.objective.measures import Acceptance, Bounded, Earning
from imc_verify.objective.parity import Parity
from imc_verify.objective.question import Question
from imc_verify.objective.steps import Steps
from imc_verify.policies.rules import Rules
from imc_verify.reduce.memoryless import horizon_of, memoryless
from imc_verify.reduce.reduction import Reduction
from imc_verify.reduce.strategies import with_successors_by_node
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.matrices import extreme_masses
from imc_verify.solve.questions.solved import Found, Request
from imc_verify.solve.questions.solver import Solver
from imc_verify.solve.questions.strategy import NoStrategyError, Strategy
from imc_verify.solve.witness import FINEST_WITNESS
from imc_verify.support import progress, thresholds

_LOSSES = (0.25, 1e-3, 0.0)
"""As shares of the precision, what a choice that is kept may lose in one step. Each is tried if
the last lost too much over all steps."""
_ROUGH = 0.01
"""The precision of the expected steps, which only break ties."""


def preferred(
    first: Question, second: Question, solver: Solver, precision: float, budget: Budget
) -> Strategy:
    """Return strategies for the first question, on which the second decides among the optimal."""
    measure = first.measure
    is_average = isinstance(measure, Gain) or getattr(measure, "operator", "") == "S"
    if is_average or (isinstance(measure, Acceptance) and measure.given is not None):
        raise Refusal.THEN_QUERY.error()
    if any(getattr(each, "is_fair", False) for each in (measure, second.measure)):
        raise Refusal.FAIR_WITNESS.error()
    reductions, wish = memoryless(first, solver, budget), second.measure
    for reduction in reductions:
        assert reduction.derived is not None
        wish = wish.on(reduction.derived)
    inner = reductions[-1].inner if reductions else first
    ties = _Ties(inner, solver, max(precision, FINEST_WITNESS), 1e-3, budget)
    strategy = ties.broken(Question(inner.model, wish, second.directions), _LOSSES, precision)
    return _lifted(strategy, reductions)


def hastened(
    question: Question, solver: Solver, precision: float, budget: Budget
) -> Strategy | None:
    """Return optimal strategies that take few steps, if there are ties and that is cheap."""
    model, measure = question.model, question.measure
    is_plain = isinstance(measure, Acceptance) and measure.given is None and not measure.is_fair
    is_plain |= isinstance(measure, Objective) and not isinstance(measure, Gain)
    is_plain |= isinstance(measure, Earning) and measure.operator == "F" and not measure.is_signed
    if not is_plain or question.policy or model.transition_count > thresholds.HASTENED_UP_TO:
        return None
    with suppress(OverBudgetError, NoStrategyError, NotProvenError):
        reductions = memoryless(question, solver, budget)
        inner = reductions[-1].inner if reductions else question
        in_doubles = Budget(0, max(budget.seconds_left, 0))
        ties = _Ties(inner, solver, max(precision, FINEST_WITNESS), 0.1, in_doubles)
        if inner.model.transition_count <= thresholds.HASTENED_UP_TO and (haste := ties.haste()):
            return replace(_lifted(ties.broken(haste, (0.0,), _ROUGH), reductions), notes=())
    return None


def _lifted(strategy: Strategy, reductions: list[Reduction]) -> Strategy:
    for reduction in reversed(reductions):
        strategy = reduction.strategy(strategy)
    return strategy


@dataclass(frozen=True, eq=False)
class _Ties:
    """The choices of a question that needs no memory, and has no policy."""

    question: Question
    solver: Solver
    precision: float
    share: float
    """Of the precision, for the values that tell the choices apart."""
    budget: Budget

    def haste(self) -> Question | None:
        """Ask for the steps until the goal is reached or lost, if the scheduler wants the goal."""
        question, measure, values = self.question, self.question.measure, self._best.values
        model, (scheduler, nature) = question.model, question.directions
        if isinstance(measure, Earning):
            is_wanted, lost = not scheduler, math.inf
        else:
            assert isinstance(measure, Objective)
            is_wanted, lost = scheduler == measure.least, measure.payoffs[1]
            is_wanted &= not isinstance(measure, Parity) or bool(measure.goal.any())
        ends = self._ends | ((values.low == lost) & (values.high == lost))
        has_ties = np.add.reduceat(self._kept(0), model.rows.choice_start[:-1], dtype=int) > 1
        if not (is_wanted and (has_ties & ~ends).any()):
            return None
        steps = Earning("F", Amounts(np.ones(model.choice_count)), target=ends)
        return Question(model, steps, (False, scheduler != nature))

    def broken(self, second: Question, losses: tuple[float, ...], precision: float) -> Strategy:
        """Return strategies that follow the best for the second question as far as they may."""
        tried = None
        for loss in losses:
            if tried is None or not np.array_equal(self._kept(loss), tried):
                progress.report("solving the second query on the optimal choices")
                rules = self._proposed(second, tried := self._kept(loss), precision)
                if not (failing := self._failing(rules)).any():
                    return self._under(rules)
        for freed in (failing, np.ones_like(failing)):
            rest = rules.without(freed)
            if not self._failing(rest).any():
                break
        where = self.question.model.describe(int(freed.argmax()))
        note = f"the second query is not followed in state {where}"
        note += f" and {freed.sum() - 1:,} more" * bool(freed.sum() > 1)
        return replace(self._under(rest), notes=(f"{note}, where it would lose the first's value",))

    @cached_property
    def _best(self) -> Found:
        return self._values(None, self.share)

    @cached_property
    def _ends(self) -> Mask:
        """Where the question no longer cares what is chosen."""
        measure = self.question.measure
        if isinstance(measure, Objective):
            return measure.terminal
        assert isinstance(measure, Earning)
        nowhere = np.zeros(self.question.model.state_count, np.bool_)
        return nowhere if measure.target is None else measure.target

    @cached_property
    def _regret(self) -> Vector:
        """For each choice, an estimate of how much worse it is than the best of its state."""
        model, measure, values = self.question.model, self.question.measure, self._best.values
        (scheduler, nature), rows = self.question.directions, model.rows
        lengths, owners, estimate = np.diff(rows.entry_start), model.owners(), values.estimate
        worth, earned = estimate[rows.successor], np.zeros(model.choice_count)
        if isinstance(measure, Earning):
            worth = worth * nearest(measure.discount.factor) if measure.discount else worth
            worth = worth + (measure.entries.values if measure.entries else 0)
            earned = measure.reward.values
        mass = extreme_masses(model, -worth if nature else worth)
        with np.errstate(invalid="ignore"):
            own = np.repeat(np.where(np.isfinite(estimate), estimate, 0)[owners], lengths)
            terms = np.where(mass > 0, mass * (worth - own), 0)
            gain = (earned + np.add.reduceat(terms, rows.entry_start[:-1])) * (2 * scheduler - 1)
            best = np.fmax.reduceat(gain, rows.choice_start[:-1])[owners]
            return np.where((gain == best) | np.isnan(best) | self._ends[owners], 0.0, best - gain)

    def _kept(self, loss: float) -> Mask:
        values, owners = self._best.values, self.question.model.owners()
        with np.errstate(invalid="ignore"):
            width = np.nan_to_num(values.high - values.low, nan=0.0, posinf=0.0)
        # A value that the graph gives must be kept as it is.
        allowed = np.maximum(2 * width, loss * self.precision * self._size) * (width > 0)
        if isinstance(self.question.measure, Earning):
            allowed += 16 * UNIT * self._size
        return np.asarray(self._regret <= allowed[owners])

    @cached_property
    def _size(self) -> Vector:
        size = np.nan_to_num(abs(self._best.values.estimate), nan=0.0, posinf=0.0)
        return np.asarray(size + self._best.subtracted)

    def _proposed(self, second: Question, kept: Mask, precision: float) -> Rules:
        model, measure = self.question.model, second.measure
        derived = with_choices(model, np.flatnonzero(kept))
        reduction = Reduction(second, second.on(derived, measure.on(derived)), derived)
        strategy = reduction.solved(self.solver).strategy(precision, self.budget)
        witness = witness_of(with_successors_by_node(strategy, self.budget), model, True)
        rules = rules_of(model, witness)
        horizon = measure.last if isinstance(measure, Bounded) else horizon_of(measure)
        if horizon is None or (isinstance(measure, Steps) and measure.final is None):
            return rules
        return rules.before(horizon)

    def _values(self, rules: Rules | None, share: float) -> Found:
        everywhere = np.ones(self.question.model.state_count, np.bool_)
        request = Request(max(share * self.precision, FINEST_WITNESS / 10), everywhere, self.budget)
        found = self.solver.solve(self._asked(rules)).values(request)
        self.budget.poll()
        return found

    def _asked(self, rules: Rules | None) -> Question:
        return replace(self.question, policy=rules if rules and len(rules.state) else None)

    def _failing(self, rules: Rules) -> Mask:
        """Return where a policy is not proven to keep the value, within half of the precision."""
        best, found = self._best.values, self._values(rules, 0.1).values
        low, high = np.minimum(found.low, best.low), np.maximum(found.high, best.high)
        with np.errstate(invalid="ignore"):
            is_near = (high - low <= self.precision / 2 * self._size) | (low == high)
        top = self.question.measure.range[1]
        ends = ((found.high == 0) != (best.high == 0)) | ((found.low == top) != (best.low == top))
        return np.asarray(~is_near | ends)

    def _under(self, rules: Rules) -> Strategy:
        return self.solver.solve(self._asked(rules)).strategy(self.precision / 2, self.budget)
