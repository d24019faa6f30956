"""A policy that is deterministic and never changes: the model keeps only its choices."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from imc_verify.model.model import Model
from imc_verify.model.transform.derived import Derived
from imc_verify.model.transform.policy import with_choices
from imc_verify.objective.measures import Earning
from imc_verify.objective.question import Question
from imc_verify.reduce.reduction import Reduction
from imc_verify.solve.budget import Budget
from imc_verify.solve.questions.solved import Solved
from imc_verify.solve.questions.solver import Solver


def fixed_choices(question: Question, solver: Solver, budget: Budget) -> Solved | None:
    """Applies to such a policy. The properties of a run share the smaller model."""
    rules = question.policy
    return choice_reduction(question, solver).solved(solver) if rules and rules.is_fixed else None


def choice_reduction(question: Question, solver: Solver) -> Reduction:
    """Keep only the choices of such a policy."""
    rules = question.policy
    assert rules is not None

    def restricted() -> tuple[Derived, Model]:
        derived = with_choices(question.model, rules.choice)
        return derived, derived.model()

    derived, model = solver.latest("fixed choices", (question.model, rules), restricted)
    measure = question.measure
    if isinstance(measure, Earning):
        kept = solver.resumable(model, ("restricted", measure.key), partial(measure.on, derived))
        measure = replace(kept, steps=measure.steps)
    else:
        measure = measure.on(derived)
    inner = Question(model, measure, question.directions)
    return Reduction(question, inner, derived)
