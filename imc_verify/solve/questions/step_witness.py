"""Strategies for questions that count steps: a choice for each state at each step.

The vectorised Bellman step bounds the value of the choices that it takes along with the optimal
value, so the guarantee needs no second pass.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from imc_verify.numeric.arrays import Indices, Longs
from imc_verify.objective.problem import Problem
from imc_verify.objective.steps import Steps
from imc_verify.policies.schedule import Schedule
from imc_verify.proof.stepwise.vector_bounds import VectorBounds, step_rounding
from imc_verify.proof.values import relative_width
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.questions.phase import Phase
from imc_verify.solve.questions.strategy import Strategy
from imc_verify.support import progress, thresholds

_MOST_RUNS = 50_000_000
"""A policy that changes more often is given up."""


class StepWitness:
    """Grows from the `last` strategy, which holds at the horizon, back to step 0."""

    def __init__(
        self, problem: Problem, steps: Steps, last: Strategy, precision: float, budget: Budget
    ) -> None:
        model, horizon = problem.model, steps.horizon
        assert isinstance(last.position, np.ndarray)
        self._position, self._guarantee = last.position.copy(), last.guarantee
        """For each state, its choice at the earliest step so far, and what the choices achieve."""
        self._has_nature = horizon * model.transition_count <= thresholds.WITH_NATURE_UP_TO
        self._matrices = list(last.matrices) if self._has_nature else []
        """Nature's part of a small witness, the latest step first."""
        rounding = step_rounding(problem)
        self._step_precision = max(precision / min(max(horizon, 1), 10**18), 100 * rounding)
        self._length, self._budget = max(1, horizon + (steps.final is None)), budget
        self._runs: list[tuple[Longs, Longs, Indices]] = []
        self._run_count = 0

    def go_through(self, phase: Phase) -> None:
        """Add the stage before those so far. Raises OverBudgetError."""
        if phase.steps and phase.moving.any():
            self._take_steps(phase)
        elif self._has_nature:
            self._matrices += [csr_array((len(self._position),) * 2)] * phase.steps
        self._guarantee = phase.finished(self._guarantee, is_exact=False)

    def strategy(self) -> Strategy:
        """Return the strategy, once every stage is added."""
        count, length = len(self._position), self._length
        runs = [*self._runs, (np.arange(count), np.zeros(count, np.int64), self._position)]
        state, first, position = map(np.concatenate, zip(*runs, strict=True))
        parts = (part[first < length] for part in (state, first, position))
        schedule = Schedule.of_runs((length, count), *parts)
        return Strategy(schedule, tuple(reversed(self._matrices)), self._guarantee)

    def _take_steps(self, phase: Phase) -> None:
        steps, states, start = phase.steps, np.flatnonzero(phase.moving), self._guarantee
        inherited = relative_width(start.low, start.high)
        precision = self._step_precision * min(steps, 10**18) + 2 * inherited
        bounds = VectorBounds(phase.problem, start.low, start.high, phase.moving, steps, precision)
        stride = max(1, thresholds.WITNESS_CHOICES_AT_ONCE // len(states))
        # A state has all of its choices in the phase, or one that is so far down their list.
        skipped, is_free = np.zeros(len(states), np.int32), np.ones(len(states), np.bool_)
        if (derived := phase.derived) is not None:
            own = derived.pattern.choice_start
            skipped = derived.choices[own[states]] - derived.base.rows.choice_start[states]
            is_free = np.diff(own)[states] > 1
        while bounds.taken < steps:
            self._budget.poll()
            if bounds.capacity < steps or self._run_count > _MOST_RUNS:
                raise OverBudgetError
            count = 1 if self._has_nature else min(stride, steps - bounds.taken, bounds.taken + 8)
            end, earlier = phase.stage.first_step + steps - bounds.taken, bounds.vector.copy()
            chosen = bounds.advance_choosing(count, self._position[states] * is_free)
            if chosen is None:
                raise OverBudgetError
            later = np.vstack([self._position[states], chosen[:-1] + skipped])
            step, place = np.nonzero(chosen + skipped != later)
            self._runs.append((states[place], end - step, later[step, place]))
            self._run_count += len(step)
            self._position[states] = chosen[-1] + skipped
            if self._has_nature:
                rows, columns, masses = bounds.distributions(chosen[0])
                matrix = csr_array((masses, (rows, columns)), (len(self._position),) * 2)
                matrix.eliminate_zeros()
                self._matrices.append(matrix)
            elif not len(step):
                bounds.skip_cycles(earlier, count)
            progress.report(f"the policy for step {bounds.taken:,} of {steps:,}")
        self._guarantee = bounds.applied_to(start)
