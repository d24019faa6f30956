"""A long-run share of the steps, reduced to a gain. It is 1 where the other steps' gain is 0."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from imc_verify.model.amounts import Amounts
from imc_verify.numeric.arrays import Mask
from imc_verify.objective.base import PROBABILITIES
from imc_verify.objective.gain import Gain, Share
from imc_verify.objective.question import Question
from imc_verify.proof.signs import ONE, ZERO, Signs
from imc_verify.proof.values import StateValues
from imc_verify.solve.budget import Budget
from imc_verify.solve.questions.solved import EXACT, Delegating, Found, Request, Solved
from imc_verify.solve.questions.solver import Solver


def share_of_steps(question: Question, solver: Solver, budget: Budget) -> Solved | None:
    """Applies to `Share`."""
    if not isinstance(share := question.measure, Share):
        return None
    assert share.reward is not None
    own = Gain(share.goal, share.blocked, share.reward)
    rest = replace(own, reward=Amounts(1 - share.reward.values))
    opposite = not question.directions[0], not question.directions[1]
    return _Share(
        solver.solve(replace(question, measure=own)),
        solver.solve(replace(question, measure=rest, directions=opposite)),
    )


class _Share(Delegating):
    def __init__(self, own: Solved, rest: Solved) -> None:
        self._own, self._rest = own, rest

    def _inner(self, needed: Mask | None, budget: Budget) -> Solved:
        return self._own

    def values(self, request: Request) -> Found:
        found = self._own.values(request)
        if request.accuracy is EXACT:
            return found
        values = found.values.meet(StateValues.trivial(len(request.needed), PROBABILITIES))
        if (values.high[request.needed] == 1).any() and not request.budget.timed_out:
            always = self._rest.signs(request.needed, request.budget) == ZERO
            if (always & request.needed).any():
                rest = self._rest.values(replace(request, needed=always & request.needed))
                values = values.meet(rest.values.complement())
        return replace(found, values=values)

    def signs(self, needed: Mask, budget: Budget) -> Signs | None:
        own, rest = self._own.signs(needed, budget), self._rest.signs(needed, budget)
        assert own is not None
        return np.where(rest == ZERO, ONE, own).astype(np.int8)
