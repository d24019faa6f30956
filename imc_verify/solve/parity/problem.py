"""A parity problem as the scheduler sees it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from imc_verify.model.graph import Predecessors
from imc_verify.model.model import Model
from imc_verify.numeric.arrays import Indices, Mask
from imc_verify.objective.parity import Parity
from imc_verify.objective.probability import Reachability, Safety
from imc_verify.objective.problem import Problem
from imc_verify.solve.solution import Solution


@dataclass(frozen=True, eq=False)
class ParityProblem:
    """The scheduler *wins* a path if it is accepted, or if it minimises, if it is not."""

    problem: Problem
    predecessors: Predecessors

    @property
    def model(self) -> Model:
        """That of the problem."""
        return self.problem.model

    @property
    def objective(self) -> Parity:
        """That of the problem."""
        assert isinstance(self.problem.objective, Parity)
        return self.problem.objective

    @cached_property
    def own_priority(self) -> Indices:
        """Priorities under which the scheduler wins if the least that recurs is even."""
        return self.objective.priority + (not self.problem.scheduler_maximises)

    def reaching(self, won: Mask, lost: Mask, *, by_scheduler: bool) -> Solution:
        """Return the problem in which one side wins only by reaching its set."""
        kind = Reachability if self.problem.scheduler_maximises == by_scheduler else Safety
        objective = kind(won, lost) if by_scheduler else kind(lost, won)
        return Solution(Problem(self.model, objective, *self.problem.directions), self.predecessors)
