"""The default method: decide what the graph decides, then solve and prove each SCC."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import partial

import numpy as np

from imc_verify.errors import InternalError
from imc_verify.jit import expect, together
from imc_verify.model.graph import NEVER, Predecessors, predecessors_of
from imc_verify.numeric.arrays import Mask, Vector, arrays
from imc_verify.numeric.enclosure import require_enclosure
from imc_verify.numeric.exact import Rational
from imc_verify.objective.base import FixedPoint
from imc_verify.objective.problem import Problem
from imc_verify.proof.bounds import ProvenBounds
from imc_verify.proof.signs import BETWEEN, ONE, ZERO, Signs
from imc_verify.proof.values import StateValues
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.graph.attractors import Attraction
from imc_verify.solve.graph.sccs import first_affected, sccs_behind, sccs_of
from imc_verify.solve.multiprecision import Multiprecision
from imc_verify.solve.optimum import Optimum, Proposal
from imc_verify.solve.policy.completion import complete
from imc_verify.solve.policy.component import new_strategies
from imc_verify.solve.policy.workspace import double_workspace
from imc_verify.solve.topological import Agenda, solve_sccs
from imc_verify.solve.value_iteration import iterate_values
from imc_verify.support import progress, thresholds

_ROUGHEST = 0.01
"""The most slack that an SCC may add, so that its strategies are a fair start for exact work."""
_LOCAL_REPAIRS = 4
"""Proposals that solve only the faulty SCCs again, before all are solved in rationals."""


class Solution(Optimum):
    """The optimum of a least or greatest fixed point.

    Results share these vectors, so all work ends with the values inside the bounds, also if it is
    given up.
    """

    sides: tuple[ProvenBounds, ProvenBounds]

    def __init__(self, problem: Problem, predecessors: Predecessors) -> None:
        assert isinstance(problem.objective, FixedPoint)
        self.problem = problem
        self._predecessors = predecessors
        progress.report("analysing the graph")
        self.qualitative = problem.objective.qualitative(partial(Attraction, problem, predecessors))
        self.sides, self._sccs = together(
            problem.model.transition_count,
            self._prove_qualitative,
            lambda: sccs_of(problem.model, self.qualitative.open),
        )
        self.strategies = new_strategies(problem.model, arrays, self.qualitative.values.copy())
        self._exact: Vector | None = None
        self._exact_in = problem.objective.terminal
        self._allowance = math.inf
        self._first_hard = -1
        """The first SCC that the latest pass left loose."""
        self._knows_complement = False
        self._iterated: set[int] = set()
        self._mixes_slowly: set[int] = set()
        """The SCCs that value iteration has proven, and those that it must leave alone."""
        self.iterations = 0

    def values(self) -> StateValues:
        return StateValues.sharing(self.sides, self.strategies.values)

    def unrounded(self) -> tuple[list[Rational], list[Rational]]:
        """Return the lower and the upper bounds as they were proven, for a certificate."""
        return self.sides[0].unrounded(), self.sides[1].unrounded()

    def refine(self, precision: float, wanted: Mask, budget: Budget) -> None:
        """Try to bring the bounds of the `wanted` states within a relative `precision`.

        Each SCC may first take most of the precision, since few add much. The remedies
        follow from the cheapest: the complement, longer numbers, even shares, and rationals.
        """
        generous = min(0.4 * precision, _ROUGHEST)
        even = generous / max(1, len(self._sccs.start) - 1)

        def is_worth_more() -> bool:
            return self.is_loose(precision, wanted) and not budget.is_spent

        if self._allowance == math.inf or (self._allowance > generous and is_worth_more()):
            self._solve(generous, budget)
        if self._first_hard >= 0 and self.is_loose(precision, wanted):
            self._try_complement(generous, budget)
        if self._first_hard >= 0 and is_worth_more():
            self._solve(generous, budget, escalates=True)
        if 1e-14 < even < self._allowance and is_worth_more():
            self._solve(even, budget, escalates=True)
        if is_worth_more():
            with suppress(OverBudgetError):
                self.exact(wanted, budget)

    def exact(self, wanted: Mask, budget: Budget, *, again: bool = False) -> Vector:
        """Return rationals that are proven in the `wanted` states, or raise OverBudgetError."""
        if again or self._exact is None or (wanted & ~self._exact_in).any():
            if self._allowance == math.inf:
                self._solve(_ROUGHEST, budget)
            needed = sccs_behind(self.problem.model, self._sccs, wanted)
            try:
                self._exact = self._multiprecision(budget).solve_exactly(needed)
            finally:
                self._clamp_values()
            self._exact_in = ~self.qualitative.open
            self._exact_in[needed.states] = True
        if self._exact is None:
            raise InternalError.of("the proof checker rejected the exact solution")
        return self._exact

    def signs(self, wanted: Mask) -> Signs:
        found, top = self.qualitative, self.problem.objective.maximum
        is_one = ~found.open & (found.values == 1) & (top == 1)
        return np.select([found.zero, is_one], [ZERO, ONE], BETWEEN).astype(np.int8)

    def proposal(
        self, attempt: int, missed: Mask, precision: float, budget: Budget
    ) -> Proposal | None:
        if attempt == 0:
            complete(self.problem, self.qualitative, self.strategies)
        elif attempt <= _LOCAL_REPAIRS:
            self._solve_again(missed, budget)
        elif attempt == _LOCAL_REPAIRS + 1:
            self.exact(np.ones_like(missed), budget, again=True)
        else:
            return None
        return self.strategies.choice.copy(), self.strategies.mass

    def alike(self, problem: Problem, budget: Budget) -> Solution:
        return Solution(problem, predecessors_of(problem.model))

    def _solve_again(self, faulty: Mask, budget: Budget) -> None:
        """Find the strategies again with more care: by policy iteration if value iteration found
        some, and else with more digits where the fault of these states begins."""
        if self._iterated - self._mixes_slowly:
            self._mixes_slowly |= self._iterated
            self._solve(self._allowance, budget)
            return
        longer = self._multiprecision(budget)
        try:
            for states in first_affected(self.problem.model, self._sccs, faulty):
                longer.solve_scc(states, self._allowance)
        finally:
            self._clamp_values()

    def _multiprecision(self, budget: Budget) -> Multiprecision:
        return Multiprecision(
            self.problem, self.qualitative, self._predecessors, self.strategies, self.sides, budget
        )

    def _prove_qualitative(self) -> tuple[ProvenBounds, ProvenBounds]:
        problem, qualitative, proven = self.problem, self.qualitative, True
        lower, upper = (
            ProvenBounds(problem, self._predecessors, is_upper=side) for side in (False, True)
        )
        infinite = qualitative.values == math.inf
        if infinite.any():
            proven = lower.prove_infinite(
                np.where(infinite, qualitative.level, NEVER), qualitative.rank
            )
        finite = ~(qualitative.open | infinite | problem.objective.terminal)
        for side in (lower, upper):
            states = np.flatnonzero(finite & (qualitative.values != side.bound)).astype(np.int32)
            if len(states) and side.is_upper != problem.game.least:
                states = states[np.argsort(qualitative.rank[states])]  # Then no state has to wait.
            proven = proven and (len(states) == 0 or side.prove(states, qualitative.values))
        if not proven:
            raise InternalError.of("the proof checker rejected the graph analysis")
        return lower, upper

    def _solve(self, allowance: float, budget: Budget, *, escalates: bool = False) -> None:
        sccs, model = self._sccs, self.problem.model
        hard = self._first_hard if escalates else -1
        self._allowance, self._first_hard = allowance, -1
        if len(sccs.states) == 0:
            self._clamp_values()
            return
        longer = self._multiprecision(budget)

        spare = new_strategies(model, arrays)

        def iterate(index: int, _: int) -> int:
            if index in self._mixes_slowly:
                return False
            states = sccs.postorder[sccs.start[index] : sccs.start[index + 1]]
            tools = (self.sides, self.strategies, allowance, partial(poll, len(states), 0))
            sweeps = iterate_values(self.problem, states, *tools)
            (self._iterated if sweeps else self._mixes_slowly).add(index)
            self.iterations = max(self.iterations, sweeps)
            return sweeps > 0

        def escalate(index: int, _: int) -> int:
            states = sccs.states[sccs.start[index] : sccs.start[index + 1]]
            with suppress(OverBudgetError):
                if escalates and longer.solve_scc(states, allowance):
                    return True
            if self._first_hard < 0:
                self._first_hard = index
            return False

        def poll(size: int, done: int) -> int:
            if size:
                progress.report(f"iterating on an SCC of {size:,} states")
            elif done:
                progress.report(f"solving: {done:,} of {len(sccs.states):,} states")
            return budget.poll()

        space = double_workspace(self.problem, self.qualitative, self._predecessors, sccs, poll)
        lower, upper = (side.side for side in self.sides)
        agenda = Agenda(
            sccs,
            self.strategies,
            spare,
            lower,
            upper,
            allowance,
            hard,
            thresholds.ITERATED_FROM,
            iterate,
            escalate,
        )
        try:
            budget.poll()
            solves = solve_sccs(space, agenda)
            self.iterations = max(self.iterations, solves)
        except OverBudgetError:
            self._allowance, self._first_hard = math.inf, -1  # A later property starts afresh.
        self._clamp_values()

    def _try_complement(self, allowance: float, budget: Budget) -> None:
        """Doubles cannot tell probabilities near 1 apart, but they can their complements."""
        if self._knows_complement or self.problem.complement is None:
            return
        self._knows_complement = True
        other = Solution(self.problem.complement, self._predecessors)
        other._solve(allowance, budget)
        for side, opposite in zip(self.sides, reversed(other.sides), strict=True):
            side.learn_from_complement(opposite)
        if other._first_hard < 0 and not self.is_loose(4 * allowance, self.qualitative.open):
            self.strategies.choice[:], self.strategies.mass[:] = (
                other.strategies.choice,
                other.strategies.mass,
            )
        self._clamp_values()

    def _clamp_values(self) -> None:
        require_enclosure(self.lower, self.upper)
        values = self.strategies.values
        np.fmin(np.fmax(values, self.lower, out=values), self.upper, out=values)


def _rehearse() -> None:
    """Run the kernels of an unbounded query, so that they can be compiled ahead."""
    from imc_verify.solve.rehearsal import small_problem

    problem = small_problem()
    Solution(problem, predecessors_of(problem.model))._solve(_ROUGHEST, Budget(0))


expect(_rehearse)
