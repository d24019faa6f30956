"""A randomised policy that never changes: each step becomes the draw, and then nature's move."""

from __future__ import annotations

import numpy as np

from imc_verify.model.model import Model
from imc_verify.model.transform.derived import NEW, Derived, joined, spans
from imc_verify.model.transform.policy import allowed_choices
from imc_verify.numeric.arrays import Longs
from imc_verify.numeric.exact_arrays import ExactArray
from imc_verify.objective.gain import Gain
from imc_verify.objective.measures import Bounded
from imc_verify.objective.question import Question
from imc_verify.objective.steps import Steps
from imc_verify.proof.affine import Affine
from imc_verify.reduce.reduction import Reduction
from imc_verify.solve.budget import Budget
from imc_verify.solve.questions.solved import Solved
from imc_verify.solve.questions.solver import Solver
from imc_verify.uncertainty.rows import Pattern


def random_choices(question: Question, solver: Solver, budget: Budget) -> Solved | None:
    """Applies to such a policy, if no steps are counted. A gain is then one per half step."""
    rules, measure = question.policy, question.measure
    if rules is None or rules.probability is None or len(rules.changes):
        return None
    if isinstance(measure, Steps) or (isinstance(measure, Bounded) and measure.counts_steps):
        return None
    return draw_reduction(question).solved(solver)


def draw_reduction(question: Question) -> Reduction:
    """Give each draw a step of its own."""
    rules, measure = question.policy, question.measure
    assert rules is not None and rules.probability is not None
    derived = with_random_choices(question.model, rules.choice, rules.probability)
    inner = Question(derived.model(), measure.on(derived), question.directions)
    affine = Affine(factor=2 if isinstance(measure, Gain) else 1)
    return Reduction(question, inner, derived, affine=affine)


def with_random_choices(model: Model, fixed: Longs, probability: ExactArray) -> Derived:
    """Split each step in two: the scheduler's choice, or its draw, and then nature's move.

    The states keep their numbers, and one follows for each allowed choice. Nature sees the draw.
    """
    count, choices = model.state_count, allowed_choices(model, fixed)
    owners, place = model.owners()[choices], np.searchsorted(choices, fixed)
    is_new_row = np.ones(len(choices), np.bool_)
    is_new_row[place] = False
    is_new_row[np.searchsorted(owners, np.arange(count))] = True
    draws = np.flatnonzero(is_new_row)
    source = np.full(len(choices), len(fixed))
    source[place] = np.arange(len(fixed))
    points = probability.inserted(np.array([len(fixed)]), 1.0)[source]
    start, entries = spans(model.rows.entry_start, choices)
    own = np.arange(len(choices))
    pattern = Pattern(
        joined(
            np.searchsorted(owners[draws], np.arange(count)), len(draws) + np.arange(len(own) + 1)
        ),
        joined(draws, len(own) + start),
        joined(count + own, model.rows.successor[entries]),
    )
    states = joined(np.arange(count), np.full(len(own), NEW))
    origins = joined(np.full(len(draws), NEW), choices), joined(np.full(len(own), NEW), entries)
    return Derived(model, pattern, states, *origins, points)
