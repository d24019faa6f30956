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
from imc_verify.objective.question import Question
from imc_verify.policies.rules import Rules
from imc_verify.proof.evidence import Proof
from imc_verify.reduce.reduction import Reduction, Remembered
from imc_verify.solve.budget import Budget
from imc_verify.solve.questions.solved import Solved
from imc_verify.solve.questions.solver import Solver


def counted_steps(question: Question, solver: Solver, budget: Budget) -> Solved | None:
    """Applies to a signed total, whose meaning depends on the rewards that paths can reach."""
    rules, measure = question.policy, question.measure
    if rules and len(rules.changes) and isinstance(measure, Earning) and measure.is_signed_total:
        return unrolled(question, solver)
    return None


def unrolled(question: Question, solver: Solver) -> Solved:
    """Answer any question whose policy changes by step."""
    model, rules = question.model, question.policy
    assert rules is not None
    derived, policy = with_step_count(model, rules)
    inner = Question(derived.model(), question.measure.on(derived), question.directions, policy)
    counted = np.arange(len(derived.states), dtype=np.int32) // model.state_count
    return _Unrolling(question, inner, derived, None, Remembered("step", counted)).solved(solver)


def with_step_count(model: Model, rules: Rules) -> tuple[Derived, Rules]:
    """Return a copy of the model for each step up to the last change, and the rules there."""
    last = int(rules.changes.max())
    if (size := (last + 1) * model.transition_count) > MOST_UNFOLDED:
        raise UnsupportedError(
            f"counting the steps of this policy needs {size:,} transitions here, "
            f"more than the limit of {MOST_UNFOLDED:,}"
        )
    each_step = np.ones(1, np.int64), np.zeros(model.choice_count, np.int64)
    derived = unfolded(model, Levels(np.arange(last), last, *each_step, by_entry=False))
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
