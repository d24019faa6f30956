"""A question on a model whose states hold all that a strategy must remember.

The pipeline makes these reductions too, or saves them where it can. Here they are all carried out,
for those who look at single choices or paths.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from imc_verify.model.transform.derived import NEW, Derived
from imc_verify.numeric.arrays import Indices, Mask
from imc_verify.objective.measures import Acceptance, Bounded, Earning
from imc_verify.objective.question import Measure, Question
from imc_verify.objective.steps import Steps
from imc_verify.reduce.automaton import product_reduction
from imc_verify.reduce.bounds import level_reduction
from imc_verify.reduce.policy.choices import choice_reduction
from imc_verify.reduce.policy.memory import memory_reduction
from imc_verify.reduce.policy.unrolling import with_step_count
from imc_verify.reduce.reduction import Reduction, Remembered
from imc_verify.solve.budget import Budget
from imc_verify.solve.questions.solver import Solver


def memoryless(
    question: Question, solver: Solver, budget: Budget, sources: Mask | None = None
) -> list[Reduction]:
    """Return the reductions in order. After the last, only a policy's draws may be left.

    A product with an automaton starts from the `sources`, if they are given.
    """
    found: list[Reduction] = []
    while True:
        rules, measure = question.policy, question.measure
        if rules and rules.has_memory:
            found.append(memory_reduction(question, solver))
        elif rules and rules.is_fixed:
            found.append(choice_reduction(question, solver))
        elif isinstance(measure, Acceptance):
            found.append(product_reduction(question, sources, budget))
        elif isinstance(measure, Bounded):
            found.append(level_reduction(question, solver, budget))
        elif horizon_of(measure) is not None or (rules and len(rules.changes)):
            found.append(_by_step(question))
        else:
            return found
        question = found[-1].inner
        sources = None if sources is None else found[-1].needed(sources)


def horizon_of(measure: Measure) -> int | None:
    """Return how many steps a measure counts, if any."""
    if isinstance(measure, Steps):
        return measure.horizon
    if isinstance(measure, Earning) and measure.steps is not None:
        return measure.steps + (measure.operator == "I")
    return None


def _by_step(question: Question) -> Reduction:
    """Copy the model for each step that the measure or the policy tells apart."""
    model, measure, horizon = question.model, question.measure, horizon_of(question.measure)
    derived, policy = with_step_count(model, question.policy, horizon or 0)
    step = np.arange(len(derived.states), dtype=np.int32) // model.state_count
    if isinstance(measure, Steps):
        measure = _with_ends(measure, derived, step)
    elif isinstance(measure, Earning) and horizon is not None:
        measure = _until_horizon(measure, derived, horizon)
    else:
        measure = measure.on(derived)
    inner = Question(derived.model(), measure, question.directions, policy)
    return Reduction(question, inner, derived, remembered=Remembered("step", step))


def _with_ends(steps: Steps, derived: Derived, step: Indices) -> Measure:
    """For a probability: a path ends in a state that does not move, and at the horizon."""
    objective, final, is_early = steps.objective.on(derived), steps.final, False
    goal, blocked = objective.goal, objective.blocked
    if isinstance(final, np.ndarray):
        goal = final[derived.states] == bool(objective.payoffs[0])
        blocked = ~goal
    for stage in steps.stages:
        is_early |= stage.fails_elsewhere
        during = (step >= stage.first_step) & (step < stage.first_step + stage.steps)
        ends = ~stage.moving[derived.states]
        wins = ends & objective.goal & (not is_early)
        goal, blocked = np.where(during, wins, goal), np.where(during, ends & ~wins, blocked)
    return replace(objective, goal=goal, blocked=blocked)


def _until_horizon(earning: Earning, derived: Derived, horizon: int) -> Earning:
    model, lifted = derived.base, replace(earning.on(derived), operator="C", steps=None)
    step = np.arange(len(derived.choices)) // model.choice_count
    if earning.operator == "I":
        states = np.where(step == horizon - 1, model.owners()[derived.choices], NEW)
        return replace(lifted, reward=earning.reward.selected(states))
    counts = np.arange(len(derived.entries)) < horizon * model.transition_count
    return replace(
        lifted,
        reward=earning.reward.selected(np.where(step < horizon, derived.choices, NEW)),
        entries=earning.entries
        and earning.entries.selected(np.where(counts, derived.entries, NEW)),
    )
