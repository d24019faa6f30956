"""A question: all that decides the value of one operator in each state."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

from imc_verify.model.model import Model
from imc_verify.model.transform.derived import Derived
from imc_verify.numeric.arrays import Indices
from imc_verify.objective.base import Objective
from imc_verify.objective.continuous import Accrual, Timed
from imc_verify.objective.measures import Acceptance, Bounded, Earning
from imc_verify.objective.parity import Odds
from imc_verify.objective.problem import Directions, Problem
from imc_verify.objective.steps import Steps
from imc_verify.policies.rules import Rules

Measure: TypeAlias = Objective | Steps | Earning | Bounded | Acceptance | Accrual | Timed | Odds


@dataclass(frozen=True, eq=False)
class Question:
    """The optimal value of a measure on a model."""

    model: Model
    measure: Measure
    directions: Directions
    policy: Rules | None = None
    """What binds the scheduler, as far as the model does not have it built in yet."""

    @classmethod
    def of(cls, problem: Problem) -> Question:
        """Ask for the value of a problem."""
        return cls(problem.model, problem.objective, problem.directions)

    def on(
        self, derived: Derived, measure: Measure, *, stretch: int = 1, start: Indices | None = None
    ) -> Question:
        """Ask for a measure on a derived model, with the same directions and policy.

        Each step takes `stretch` steps there. `start` is as in `Reduction`.
        """
        initial = None if start is None else start[self.model.initial_states]
        model = derived.model(None if initial is None else initial[initial >= 0])
        policy = self.policy and self.policy.on(derived, stretch)
        return Question(model, measure, self.directions, policy)

    @cached_property
    def problem(self) -> Problem:
        """The problem of an objective, or that whose Bellman operator counted steps apply."""
        objective = self.measure.objective if isinstance(self.measure, Steps) else self.measure
        assert isinstance(objective, Objective)
        return Problem.of(self.model, objective, self.directions)
