"""One pass over some SCCs: what `topological.py` asks of Python on its way through them."""

from __future__ import annotations

from contextlib import suppress
from functools import partial

import numpy as np

from imc_verify.numeric.arrays import Indices, arrays
from imc_verify.solve.budget import OverBudgetError
from imc_verify.solve.graph.sccs import SCCs
from imc_verify.solve.multiprecision import Multiprecision
from imc_verify.solve.policy.component import new_strategies
from imc_verify.solve.policy.workspace import double_workspace
from imc_verify.solve.scc.plan import Plan
from imc_verify.solve.scc.topological import Agenda, solve_sccs
from imc_verify.support import progress, thresholds


class Pass:
    """Solves and proves SCCs, for the problem and within the budget of `longer`."""

    def __init__(self, longer: Multiprecision, sccs: SCCs, plan: Plan) -> None:
        problem, self._longer, self._sccs, self._plan = longer.problem, longer, sccs, plan
        tools = longer.qualitative, longer.predecessors, sccs, self._poll
        self._space = double_workspace(problem, *tools)
        self._agenda = Agenda(
            sccs,
            longer.strategies,
            new_strategies(problem.model, arrays),
            longer.sides[0].side,
            longer.sides[1].side,
            plan.allowance,
            plan.hard,
            False,
            thresholds.ITERATED_FROM,
            thresholds.POLLED_FROM,
            thresholds.RETRIED_FROM,
            self._in_turns,
            self._escalate,
        )
        self.first_hard = -1
        """The first state of the first SCC that stayed loose."""
        self.was_iterated = False
        """Whether value iteration proved some SCC."""
        self.iterations = 0

    def run(self) -> None:
        """Do the work, once. Raises OverBudgetError."""
        try:
            self._longer.budget.poll()
            solves = solve_sccs(self._space, self._agenda)
            self.iterations = max(self.iterations, solves)
        finally:
            # They refer back to this object, and would keep their memory until a collection.
            del self._space, self._agenda

    def _in_turns(self, index: int, _: int) -> int:
        # A small model starts sooner without these.
        from imc_verify.solve.scc.turns import Turns
        from imc_verify.solve.values.task import Task, successors_of

        longer, plan, start = self._longer, self._plan, self._sccs.start
        states = self._sccs.postorder[start[index] : start[index + 1]]
        poll = partial(self._poll, len(states), 0)
        focus: Indices | slice = slice(None)
        if plan.focus is not None:
            is_read = successors_of(longer.problem.model, self._sccs.states[start[index + 1] :])
            focus = np.flatnonzero((plan.focus | is_read)[states]).astype(np.int32)
        given = longer.problem, states, longer.sides, longer.strategies
        task = Task(*given, plan.allowance, poll, focus, plan.offer)
        turns = Turns(task, plan, self._space, self._agenda)
        is_proven = turns.solve()
        self.iterations = max(self.iterations, turns.iterations)
        self.was_iterated |= turns.rounds > 0
        return is_proven

    def _escalate(self, index: int, _: int) -> int:
        states = self._sccs.states[self._sccs.start[index] : self._sccs.start[index + 1]]
        with suppress(OverBudgetError):
            if self._plan.escalates and self._longer.solve_scc(states, self._plan.allowance):
                return True
        if self.first_hard < 0:
            self.first_hard = int(states[0])
        return False

    def _poll(self, size: int, done: int) -> int:
        if size:
            progress.report(f"iterating on an SCC of {size:,} states")
        elif done:
            progress.report(f"solving: {done:,} of {len(self._sccs.states):,} states")
        return self._longer.budget.poll()
