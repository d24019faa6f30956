"""Whether some path is accepted, reduced to reaching an accepted cycle of the graph."""

from __future__ import annotations

from dataclasses import replace

from imc_verify.objective.parity import SomePath
from imc_verify.objective.probability import Reachability
from imc_verify.objective.question import Question
from imc_verify.solve.budget import Budget
from imc_verify.solve.questions.solved import Solved
from imc_verify.solve.questions.solver import Solver


def accepted_cycles(question: Question, solver: Solver, budget: Budget) -> Solved | None:
    """Applies to `SomePath`."""
    if not isinstance(measure := question.measure, SomePath):
        return None
    from imc_verify.solve.parity.components import on_even_cycles

    cycles = on_even_cycles(question.model, measure.priority, ~measure.terminal, budget.poll)
    reaching = Reachability(measure.goal | cycles, measure.blocked)
    return solver.solve(replace(question, measure=reaching))
