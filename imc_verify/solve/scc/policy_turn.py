"""One turn of policy iteration and its proof on an SCC, with a limit on the work."""

from __future__ import annotations

import math

import numpy as np

from imc_verify.jit import may_compile
from imc_verify.model.graph import NEVER
from imc_verify.numeric.arrays import Indices, Vector
from imc_verify.solve.graph.sccs import SCCs
from imc_verify.solve.linear.elimination import ITERATIVE
from imc_verify.solve.policy.anchoring import Anchoring, longest_time
from imc_verify.solve.policy.workspace import EVALUATE, Workspace
from imc_verify.solve.scc.topological import Agenda, solve_range
from imc_verify.solve.values.task import STEPS_IN_A_SWEEP, Task
from imc_verify.support import thresholds

_FREE_ROUNDS = 6
"""So many rounds are mostly enough, so they do not count however much they cost."""
_STILL = 1e-12
"""A turn that changes no value by a greater share has only followed rounding errors."""


class _TurnOverError(Exception):
    """The work of the turn is done."""


class _TrappedError(Exception):
    """Paths stay so long that the values need an anchor."""


class PolicyTurns:
    """Work is counted in Jacobi steps on the SCC, and never timed, so that results do not vary."""

    def __init__(self, task: Task, space: Workspace, agenda: Agenda) -> None:
        self._task, self._outer = task, space
        self._agenda = agenda._replace(
            hard=-1, large_entries=NEVER, large_states=NEVER, retried_states=NEVER
        )
        self._states = task.ordered
        self._anchoring: Anchoring | None = None
        self._may_anchor = task.entries >= thresholds.DOUBLE_DOUBLES_FROM and may_compile()
        self._work_left, self._rounds = math.inf, 0
        self._ends: list[Vector] = []
        """The values after the last two turns that ran out of work in a trap."""
        self.solves = 0

    @property
    def _space(self) -> Workspace:
        """As an attribute, its callbacks would keep this object's memory until a collection."""
        solver = self._outer.solver._replace(poll=self._poll)
        return self._outer._replace(solver=solver, anchored=self._anchored, polled_from=0)

    @property
    def is_trapped(self) -> bool:
        """Whether the latest moves keep paths in the SCC for very long."""
        return self._anchoring is not None

    def has_settled(self) -> bool:
        """Whether the values in a trap stand still, so that only the proof is left to do."""
        ends = self._ends
        return len(ends) == 2 and np.allclose(ends[0], ends[1], rtol=_STILL, atol=0)

    def achieved(self) -> Vector:
        """Return what the reaching players' latest moves achieve in the task's states, or NaN."""
        task = self._task
        if task.problem.is_game:
            place = np.searchsorted(self._states[::-1], task.states)
            return self._outer.previous_outer[len(self._states) - 1 - place]
        if task.problem.nature_maximises == task.problem.objective.least:
            return task.strategies.values[task.states]
        return np.full(len(task.states), np.nan)

    def restart(self) -> None:
        """Note that the task's strategies have other moves."""
        self._anchoring = None

    def take(self, work: float, *, is_afresh: bool = False) -> bool | None:
        """Go on from the moves in the task's strategies, or start afresh.

        Return whether the bounds became tight; None if the work did not suffice to tell.
        """
        self._work_left = work
        self._outer.previous_outer[: len(self._states)] = np.nan
        try:
            try:
                if self._anchoring is None:
                    if self._run(self._states, is_afresh=is_afresh):
                        return True
                    self._look_for_trap()
                    return False
            except _TrappedError:
                task, cancelled = self._task, np.zeros(self._task.problem.model.state_count)
                component = self._outer.component._replace(cancelled=cancelled)
                self._outer = self._outer._replace(component=component)
                self._anchoring = Anchoring(task.problem, self._space, self._states, task.poll)
            return self._take_anchored()
        except _TurnOverError:
            values = self._task.strategies.values[self._states]
            self._ends = [*self._ends[-1:], values] if self.is_trapped else []
            return None

    def _take_anchored(self) -> bool:
        """Values far below the anchor's lose their digits. Once that has bounds, it is an exit like
        any other, and they are solved for again without it."""
        assert self._anchoring is not None
        counts, strategies = self._outer.component.counts, self._task.strategies
        counts.is_anchored = True
        try:
            has_bounds = self._run(self._states)
        finally:
            strategies.values[self._states] += strategies.base[0]
            counts.is_anchored = strategies.base[0] = self._agenda.spare.base[0] = 0
        if not has_bounds:
            self._anchoring, self._may_anchor = None, False
            return self._run(self._states)
        if self._task.is_tight(self._states):
            return True
        try:
            return self._run(self._states[self._states != self._anchoring.anchor])
        finally:
            self._outer.previous_outer[: len(self._states)] = np.nan

    def _run(self, states: Indices, *, is_afresh: bool = False) -> bool:
        failures: list[int] = []

        def fail(index: int, _: int) -> int:
            failures.append(index)
            return True

        sccs = SCCs(states, np.array([0, len(states)], np.int32), states)
        agenda = self._agenda._replace(sccs=sccs, is_started=not is_afresh, escalate=fail)
        try:
            self.solves = max(self.solves, solve_range(self._space, agenda, 0, 1))
        finally:
            self._outer.component.node[states] = 0
        return not failures

    def _poll(self, size: int, solves: int) -> int:
        """Count a sweep, a round that `solves`, or without a `size` a step of a linear solver."""
        progress = self._outer.solver.factors.progress
        if size and self._work_left <= 0:
            raise _TurnOverError
        is_a_pass = size > 0 or (progress.method == ITERATIVE and not progress.thorough)
        work = STEPS_IN_A_SWEEP * is_a_pass
        if solves:
            left = (progress.unknowns - progress.eliminated) * (progress.method != ITERATIVE)
            work += (8 * progress.work + 100 * left**1.5) / self._task.entries
        self._rounds += solves
        self._work_left -= work if self._rounds > _FREE_ROUNDS else 0
        # A probability has digits to lose near 0, and its early moves often linger for no reason.
        is_due = (
            self._outer.component.counts.solves % 4 == 1 and self._task.problem.game.has_rewards
        )
        if progress.thorough or (size and solves and is_due):
            self._look_for_trap()
        return self._outer.solver.poll(size, 0)

    def _look_for_trap(self) -> None:
        if self._may_anchor and self._anchoring is None:
            is_thorough = self._outer.solver.factors.progress.thorough
            if is_thorough or longest_time(self._space) > thresholds.TRAPPED_FROM:
                raise _TrappedError

    def _anchored(self, request: int, flag: int) -> int:
        assert self._anchoring is not None
        task, spare = self._task, self._agenda.spare
        with np.errstate(all="ignore"):
            if request == EVALUATE:
                return self._anchoring.evaluate(spare if flag else task.strategies)
            self._anchoring.submit(task.sides[flag], spare)
            anchor = self._anchoring.anchor
            value = task.strategies.base[0] + task.strategies.values[anchor]
            slack = abs(task.sides[flag].bound[anchor] - value)
            return bool(slack <= (task.allowance + task.inherited) * value)
