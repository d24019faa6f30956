"""Witnesses of queries that count steps: a choice for each state at each step.

The vectorised Bellman step bounds the value of the choices that it takes along with the optimal
value, so the guarantee needs no second pass.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array

from imc_verify.numeric.arrays import Indices, Longs, Vector
from imc_verify.numeric.rounding import UNIT
from imc_verify.objective.plan import Plan, Stage
from imc_verify.policies.schedule import Schedule
from imc_verify.proof.vector_bounds import VectorBounds
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.support import progress, thresholds

_MOST_RUNS = 50_000_000
"""A policy that changes more often is given up."""


@dataclass(eq=False)
class StepWitness:
    """Grows from the horizon back to step 0. Start it with what holds at the horizon."""

    plan: Plan
    choice: Indices
    """For each state, a position among its choices, at the earliest step so far."""
    lower: Vector
    upper: Vector
    """Bounds on what the choices guarantee from that step on."""
    matrices: list[csr_array] = field(default_factory=list)
    """Nature's part of a small witness, the latest step first."""
    _runs: list[tuple[Longs, Longs, Indices]] = field(default_factory=list)
    _run_count: int = 0

    def complete(self, precision: float, budget: Budget) -> Schedule:
        """Go back through all stages that count steps. Raises OverBudgetError."""
        model, stages = self.plan.problem.model, self.plan.stages
        horizon = max((stage.first_step + (stage.steps or 0) for stage in stages), default=0)
        has_nature = horizon * model.transition_count <= thresholds.WITH_NATURE_UP_TO
        rounding = self.plan.problem.game.rows.error + (2 * model.longest_row + 8) * UNIT
        precision = max(precision, 100 * min(horizon, 10**18) * rounding)
        if not has_nature:
            self.matrices.clear()
        for stage in stages:
            if stage.steps and stage.moving.any():
                self._go_through(stage, has_nature, precision, budget)
            elif stage.steps and has_nature:
                self.matrices += [csr_array((model.state_count,) * 2)] * stage.steps
            if stage.fails_elsewhere:
                failure = self.plan.problem.objective.payoffs[1]
                self.lower[~stage.moving] = self.upper[~stage.moving] = failure
        count = model.state_count
        self._runs.append((np.arange(count), np.zeros(count, np.int64), self.choice))
        state, first, choice = map(np.concatenate, zip(*self._runs, strict=True))
        steps = max(1, horizon + any(stage.steps is None for stage in stages))
        return Schedule.of_runs(
            (steps, count), *(part[first < steps] for part in (state, first, choice))
        )

    def _go_through(self, stage: Stage, has_nature: bool, precision: float, budget: Budget) -> None:
        assert stage.steps is not None
        problem, states = self.plan.problem, np.flatnonzero(stage.moving)
        bounds = VectorBounds(problem, self.lower, self.upper, stage.moving, stage.steps, precision)
        stride = 1 if has_nature else max(1, thresholds.WITNESS_CHOICES_AT_ONCE // len(states))
        while bounds.taken < stage.steps:
            budget.poll()
            if bounds.capacity < stage.steps or self._run_count > _MOST_RUNS:
                raise OverBudgetError
            count, earlier = (
                min(stride, stage.steps - bounds.taken, bounds.taken + 8),
                bounds.vector.copy(),
            )
            end = stage.first_step + stage.steps - bounds.taken
            chosen = bounds.advance_choosing(count, self.choice[states])
            if chosen is None:
                raise OverBudgetError
            later = np.vstack([self.choice[states], chosen[:-1]])
            step, place = np.nonzero(chosen != later)
            self._runs.append((states[place], end - step, later[step, place]))
            self._run_count += len(step)
            self.choice[states] = chosen[-1]
            if has_nature:
                rows, columns, masses = bounds.distributions(chosen[0])
                self.matrices.append(csr_array((masses, (rows, columns)), (len(self.choice),) * 2))
                self.matrices[-1].eliminate_zeros()
            elif not len(step):
                bounds.skip_cycles(earlier, count)
            progress.report(f"the policy for step {bounds.taken:,} of {stage.steps:,}")
        bounds.write(self.lower, self.upper)
