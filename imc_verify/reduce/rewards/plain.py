"""Rewards that are not negative and belong to choices: the solver has an objective for each."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from imc_verify.objective.gain import Gain
from imc_verify.objective.measures import Earning
from imc_verify.objective.question import Measure, Question
from imc_verify.objective.rewards import ReachabilityReward, TotalReward
from imc_verify.objective.steps import Stage, Steps
from imc_verify.solve.budget import Budget
from imc_verify.solve.questions.solved import Solved
from imc_verify.solve.questions.solver import Solver


def plain_rewards(question: Question, solver: Solver, budget: Budget) -> Solved | None:
    """Applies to an `Earning` that the earlier reductions have left, unless it is signed."""
    if not isinstance(earning := question.measure, Earning) or earning.is_signed:
        return None
    nowhere, reward = np.zeros(question.model.state_count, np.bool_), earning.reward
    measure: Measure
    if earning.operator == "S":
        measure = Gain(nowhere, nowhere, reward)
    elif earning.target is not None:
        measure = ReachabilityReward(earning.target, nowhere, reward)
    elif earning.steps is None:
        measure = TotalReward(nowhere, nowhere, reward, discount=earning.discount)
    else:
        final, earned = (reward, None) if earning.operator == "I" else (nowhere, reward)
        stages = (Stage(0, earning.steps, ~nowhere),)
        total = TotalReward(nowhere, nowhere, earned, discount=earning.discount)
        measure = Steps(total, final, stages)
    return solver.solve(replace(question, measure=measure))
