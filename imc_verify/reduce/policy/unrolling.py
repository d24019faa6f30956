"""A policy that changes by step, reduced to one that does not: the states count the first steps.

This takes a copy of the model for each step up to the last change, so `stages.py` is used where it
can be.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from imc_verify.errors import UnsupportedError
from imc_verify.model.model import Model
from imc_verify.model.transform.derived import Derived, starts
from imc_verify.model.transform.levels import MOST_UNFOLDED, Levels, unfolded
from imc_verify.objective.measures import Earning
from imc_verify.objective.parity import Odds
from imc_verify.objective.question import Question
from imc_verify.policies.rules import Rules
from imc_verify.proof.evidence import Proof
from imc_verify.reduce.reduction import Reduction, Remembered
from imc_verify.solve.budget import Budget
from imc_verify.solve.questions.solved import Solved
from imc_verify.solve.questions.solver import Solver


def counted_steps(question: Question, solver: Solver, budget: Budget) -> Solved | None:
    """Applies to a signed total, whose meaning depends on the rewards that paths can reach, and to
    odds, which no Bellman step carries back."""
    rules, measure = question.policy, question.measure
    is_total = isinstance(measure, Earning) and measure.is_signed_total
    if rules and len(rules.changes) and (is_total or isinstance(measure, Odds)):
        return unrolling(question).solved(solver)
    return None


def unrolling(question: Question) -> Reduction:
    """Reduce any question whose policy changes by step."""
    model, rules = question.model, question.policy
    assert rules is not None
    derived, policy = with_step_count(model, rules)
    inner = Question(derived.model(), question.measure.on(derived), question.directions, policy)
    counted = np.arange(len(derived.states), dtype=np.int32) // model.state_count
    return _Unrolling(question, inner, derived, None, Remembered("step", counted))


def with_step_count(
    model: Model, rules: Rules | None, horizon: int = 0
) -> tuple[Derived, Rules | None]:
    """Return a copy of the model for each step up to the last change and the horizon, and the
    rules there."""
    last = max(horizon, int(rules.changes.max(initial=0)) if rules else 0)
    if (size := (last + 1) * model.transition_count) > MOST_UNFOLDED:
        raise UnsupportedError(
            f"counting the steps of this {'query' if last == horizon else 'policy'} needs "
            f"{size:,} transitions here, more than the limit of {MOST_UNFOLDED:,}"
        )
    each_step = np.ones(1, np.int64), np.zeros(model.choice_count, np.int64)
    derived = unfolded(model, Levels(np.arange(last), last, *each_step, by_entry=False))
    if rules is None:
        return derived, None
    lengths = (np.minimum(rules.last_step, last) + 1 - rules.first_step).astype(np.int32)
    copies = rules.selected(np.repeat(np.arange(len(lengths)), lengths))
    step = copies.first_step + np.arange(lengths.sum()) - np.repeat(starts(lengths)[:-1], lengths)
    policy = replace(
        copies.for_ever(),
        state=copies.state + step * model.state_count,
        choice=copies.choice + step * model.choice_count,
    )
    return derived, policy


@dataclass(frozen=True, eq=False)
class _Unrolling(Reduction):
    def proof(self, inner: Proof) -> Proof:
        """A certificate needs only the last copy, since its checker takes the first steps."""
        lifted = super().proof(inner)
        memories = dict(lifted.memories)
        step = memories.pop("step")
        return replace(lifted, memories=memories)[step == step.max()]
