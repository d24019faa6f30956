"""Solve an SCC again in double-doubles: the kernels of doubles, compiled for about 30 digits."""

from __future__ import annotations

import numpy as np

from imc_verify.jit import Callback, compile_ahead, forced, kernel, run
from imc_verify.model.graph import Predecessors
from imc_verify.numeric.arrays import Indices, Number, Vector, members
from imc_verify.numeric.double_double_arrays import DoubleDoubles, double_doubles, rounded, widened
from imc_verify.numeric.rounding import LARGEST
from imc_verify.objective.problem import Problem
from imc_verify.objective.qualitative import Qualitative
from imc_verify.proof.bounds import ProvenBounds
from imc_verify.proof.double_doubles import DoubleDoubleGames
from imc_verify.solve.policy.candidates import ATTEMPTS, clamped, is_tight, propose
from imc_verify.solve.policy.component import Strategies, new_strategies
from imc_verify.solve.policy.games import Guide, optimise_again
from imc_verify.solve.policy.workspace import Workspace, double_double_workspace


class DoubleDoubleSolver:
    """Solves and proves SCCs in double-doubles, and reuses its workspace from one to the next."""

    def __init__(
        self,
        problem: Problem,
        qualitative: Qualitative,
        predecessors: Predecessors,
        guide: Guide,
        poll: Callback,
    ) -> None:
        self._games = DoubleDoubleGames(problem, lambda: poll(0, 0))
        self._tools = problem, qualitative, predecessors, self._games.of_side(is_upper=True)
        self._guide, self._poll = guide, poll
        self._strategies, self._spare = (
            new_strategies(problem.model, double_doubles) for _ in range(2)
        )
        self._space: Workspace | None = None
        self._capacity = 0

    def solve_scc(
        self, states: Indices, sides: tuple[ProvenBounds, ProvenBounds], allowance: float
    ) -> bool:
        """Improve the guide's strategies and the bounds; return whether these are tight."""
        if self._space is None or len(states) > self._capacity:
            self._capacity = max(len(states), 2 * self._capacity)
            self._space = double_double_workspace(*self._tools, self._capacity, self._poll)
        space, self._space = self._space, None  # An exception would leave it in disorder.
        with forced(compiled=True):
            is_solved = self._optimise(space, states) and all(
                self._bracket(space, states, side, allowance) for side in sides
            )
        space.component.node[states], self._space = 0, space
        return is_solved

    def _optimise(self, space: Workspace, states: Indices) -> bool:
        fine, rough, rows = self._strategies, self._guide.strategies, self._guide.rows
        compile_ahead(_candidate, space, fine, self._spare, states, rough.values, 1.0, True, 0)
        touched = self._games.read(states)
        fine.values[touched] = widened(rough.values[touched])
        space.component.counts.is_factored = 0
        space.solver.factors.progress.thorough = space.solver.factors.progress.method = 0
        if not run(optimise_again, 0, space, fine, states, self._guide):
            return False
        values: DoubleDoubles = fine.values[states]
        rough.values[states] = np.minimum(values["head"], LARGEST)
        rough.choice[states] = fine.choice[states]
        entries = members(rows.entry_start, members(rows.choice_start, states))
        mass: DoubleDoubles = fine.mass[entries]
        # As in `Rows`, a stored mass is 1 only if it is that.
        rough.mass[entries] = np.where(mass["head"] == 1, rounded(mass, up=False), mass["head"])
        return True

    def _bracket(
        self, space: Workspace, states: Indices, side: ProvenBounds, allowance: float
    ) -> bool:
        component = space.component._replace(game=self._games.of_side(is_upper=side.is_upper))
        arguments = space._replace(component=component), self._strategies, self._spare, states
        values, maximum = self._guide.strategies.values, side.side.maximum
        for attempt in range(ATTEMPTS):
            self._poll(0, 0)
            if run(_candidate, 0, *arguments, side.bound, maximum, side.is_upper, attempt):
                side.prove_in_double_doubles(self._games, states, self._spare.values)
            if run(is_tight, 0, component, values, states, side.bound, allowance):
                return True
        return False


@kernel
def _candidate(
    space: Workspace,
    strategies: Strategies,
    trial: Strategies,
    states: Indices,
    bound: Vector,
    maximum: Number,
    is_upper: bool,
    attempt: int,
) -> bool:
    if not propose(space, strategies, trial, states, bound, is_upper, attempt):
        return False
    for state in states:
        trial.values[state] = clamped(trial.values[state], maximum, is_upper)
    return True
