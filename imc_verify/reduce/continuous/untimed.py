"""A question without a time bound, reduced to one about the uniformised chain.

Where paths go, and what they earn until then, does not depend on the pace, so each state gets its
own. A long-run average and a discount weigh all ticks alike, and need one pace for all states.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
from gmpy2 import mpq

from imc_verify.errors import InputError
from imc_verify.model.amounts import Amounts, total
from imc_verify.model.model import Model
from imc_verify.model.rates import rate_amounts
from imc_verify.model.transform.derived import NEW, joined
from imc_verify.model.transform.uniformisation import Routing, Uniformisation
from imc_verify.numeric.arrays import Indices, Mask
from imc_verify.numeric.rounding import LARGEST
from imc_verify.objective.base import Objective
from imc_verify.objective.continuous import Accrual
from imc_verify.objective.discount import Discount
from imc_verify.objective.gain import Gain
from imc_verify.objective.measures import Earning
from imc_verify.objective.parity import Odds, Prioritised
from imc_verify.objective.question import Measure, Question
from imc_verify.proof.affine import Affine
from imc_verify.proof.evidence import Argument, Proof
from imc_verify.proof.values import StateValues
from imc_verify.reduce.reduction import Reduction
from imc_verify.solve.questions.rate_choices import Switches
from imc_verify.solve.questions.solver import Solver
from imc_verify.solve.questions.strategy import Strategy
from imc_verify.uncertainty.rates import rates_of

Verdicts = TypeVar("Verdicts", bound=Prioritised)


def uniformised(question: Question, solver: Solver) -> Reduction:
    """Reduce an objective, or an `Accrual` without a time."""
    model, measure, factor = question.model, question.measure, 1
    inner: Measure
    if isinstance(measure, Accrual):
        chain, inner = _earning(solver, model, measure)
        factor = inner.stretch if measure.operator == "S" else 1
    elif isinstance(measure, Prioritised):
        chain, [inner] = _with_verdicts(solver, model, measure)
    elif isinstance(measure, Odds):
        chain, [event, given] = _with_verdicts(solver, model, measure.event, measure.given)
        inner = replace(measure, event=event, given=given)
    else:
        assert isinstance(measure, Objective)
        chain = plain_chain(solver, model, has_common_pace=isinstance(measure, Gain))
        first_moves = model.rows.choice_start[:-1]
        inner = replace(measure, reward=measure.reward and measure.reward.selected(first_moves))
    asked = Question(chain.model, inner, question.directions)
    return _Ticking(question, asked, affine=Affine(factor=factor), chain=chain)


def plain_chain(solver: Solver, model: Model, *, has_common_pace: bool = False) -> Uniformisation:
    """Return the chain on the model's own states, which the properties of one model share."""
    return solver.latest(
        f"uniformisation {has_common_pace}",
        model,
        lambda: Uniformisation(model, Routing.plain(model), has_common_pace),
    )


@dataclass(frozen=True, eq=False)
class _Ticking(Reduction):
    chain: Uniformisation = field(kw_only=True)

    def values(self, inner: StateValues) -> StateValues:
        return self.affine.values(inner[: self.outer.model.state_count])

    def strategy(self, inner: Strategy) -> Strategy:
        rates = self.chain.rates(inner.moves(self.inner.model)[1])
        found = Switches(rates).strategy(self.outer.model, self.values(inner.guarantee))
        return replace(found, notes=inner.notes)

    def proof(self, inner: Proof) -> Proof:
        """The inequalities of the states do not depend on the pace, once a bias counts time."""
        proof = super().proof(inner[inner.states < self.outer.model.state_count])
        pace = mpq(float(self.chain.pace[0]))

        def in_time(argument: Argument) -> Argument:
            if argument.bias is None:
                return argument
            bias = [
                mpq(item) / pace if np.isfinite(float(item)) else item for item in argument.bias
            ]
            return replace(argument, bias=np.array(bias, object))

        return replace(proof, lower=in_time(proof.lower), upper=in_time(proof.upper))


def _with_verdicts(
    solver: Solver, model: Model, *measures: Verdicts
) -> tuple[Uniformisation, list[Verdicts]]:
    """Let the paths that never jump again end in an added state, one for each tuple of verdicts.

    Where all lower bounds are 0, nature can scale the rates down to any proportions, or stay for
    ever. Elsewhere a path rests only finitely often in a row, which changes no acceptance.
    """
    rates, count = rates_of(model.rows), model.state_count
    can_stay = np.maximum.reduceat(rates.lower, rates.state_start[:-1]) == 0
    if not (is_free := can_stay & ~measures[0].terminal).any():
        return plain_chain(solver, model), list(measures)
    added, end, extended = np.arange(2 ** len(measures), dtype=np.int32), np.full(count, count), []
    for bit, measure in enumerate(measures):
        assert measure.accepts_staying is not None
        end, rejects = end + (~measure.accepts_staying << bit), added >> bit & 1
        goal, blocked = (
            np.append(measure.goal, rejects == 0),
            np.append(measure.blocked, rejects == 1),
        )
        extended.append(
            replace(measure, goal=goal, blocked=blocked, priority=joined(measure.priority, rejects))
        )
    rest = np.where(is_free, end, np.arange(count)).astype(np.int32)
    routing = Routing(rates.successor, rest, count + added, is_free)
    return Uniformisation(model, routing, False), extended


def _earning(solver: Solver, model: Model, accrual: Accrual) -> tuple[Uniformisation, Earning]:
    """Return the chain and what its ticks earn.

    With precise rates, the rewards of jumps add up to a reward per unit of time. Otherwise nature
    weighs each against its successor's value, so every tick leads through a state that earns it.
    """
    rates, count, rate = rates_of(model.rows), model.state_count, accrual.discount_rate
    is_common = accrual.operator == "S" or rate > 0
    flow, jumps = accrual.states, accrual.entries
    if jumps is not None and not model.is_precise:
        routing, examples = _through_rewards(model, jumps)
        chain = Uniformisation(model, routing, is_common)
    else:
        chain = plain_chain(solver, model, has_common_pace=is_common)
        if jumps is not None:
            flow, jumps = flow + (jumps * rate_amounts(model)).sums(rates.state_start), None
    pace = mpq(float(chain.pace[0]))
    # A tick lasts 1/Λ on average. The long run counts per unit of time, and so Λ ticks at once.
    if accrual.operator == "S":
        jumps = jumps and jumps.scaled(pace)
    elif rate:
        flow, jumps = flow.scaled(1 / (pace + rate)), jumps and jumps.scaled(pace / (pace + rate))
    else:
        flow *= Amounts(1 / chain.pace, lambda state: 1 / mpq(float(chain.pace[state])))
    is_added: Mask = np.arange(chain.model.state_count) >= count
    reward: Amounts | None = flow
    if jumps is not None:
        own = flow.selected(np.where(is_added, NEW, np.arange(len(is_added))))
        reward = total(own, jumps.selected(joined(np.full(count, NEW), examples)))
    if reward is None or not abs(reward.values).max() <= LARGEST / 8:
        raise InputError(f"a reward between two jumps is beyond ±{LARGEST / 8:g}")
    last = ~is_added if jumps is None else is_added
    return chain, Earning(
        accrual.operator,
        reward,
        target=None if accrual.target is None else np.append(accrual.target, ~is_added[count:]),
        discount=Discount(pace / (pace + rate), last) if rate else None,
        intermediate=None if jumps is None else is_added,
        stretch=1 if jumps is None else 2,
    )


def _through_rewards(model: Model, jumps: Amounts) -> tuple[Routing, Indices]:
    """Add a state for each successor and reward, and return an entry that leads to each.

    The rest of a state is such a jump too, back to the state and without a reward.
    """
    count, size = model.state_count, model.transition_count
    kinds = jumps.selected(joined(np.arange(size), np.full(count, NEW))).distinct()[1]
    successor = joined(model.rows.successor, np.arange(count))
    _, examples, place = np.unique(kinds * count + successor, True, True)
    added = (count + place).astype(np.int32)
    routing = Routing(added[:size], added[size:], successor[examples], np.zeros(count, np.bool_))
    return routing, np.where(examples < size, examples, NEW).astype(np.int32)
