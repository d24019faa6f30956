"""What a missed target is worth under a policy: the same as without it, where that is defined.

Otherwise a policy that avoids every negative reward could beat the optimum.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from imc_verify.model.model import Model
from imc_verify.objective.measures import Earning
from imc_verify.objective.question import Question
from imc_verify.reduce.rewards.intermediate import with_intermediate_states
from imc_verify.reduce.rewards.prospects import Prospect, miss_signs
from imc_verify.solve.budget import Budget
from imc_verify.solve.questions.solved import Solved
from imc_verify.solve.questions.solver import Solver


def missed_target(question: Question, solver: Solver, budget: Budget) -> Solved | None:
    """Applies to a signed reward until a target, under a policy."""
    earning = question.measure
    if not (question.policy and isinstance(earning, Earning) and earning.target is not None):
        return None
    if earning.miss is not None or not earning.is_signed:
        return None
    settled = replace(earning, miss=miss_of(solver, question.model, earning))
    return solver.solve(replace(question, measure=settled))


def miss_of(solver: Solver, model: Model, earning: Earning) -> NDArray[np.int8]:
    """Return `Earning.miss` for a model without a policy."""
    count = model.state_count
    if earning.entries is not None:
        derived, earning, _ = with_intermediate_states(model, earning)
        model = derived.model()
    assert earning.target is not None
    signed = earning.reward, -earning.reward
    gains, losses = (Prospect(solver, model, part, earning.target) for part in signed)
    return miss_signs(gains, losses)[:count]
