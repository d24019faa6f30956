"""The default method: decide what the graph decides, then solve and prove each SCC."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from imc_verify.errors import InternalError
from imc_verify.jit import expect, together
from imc_verify.model.graph import NEVER, Predecessors, predecessors_of
from imc_verify.model.transform.derived import Derived
from imc_verify.numeric.arrays import Indices, Mask, Vector, arrays
from imc_verify.numeric.enclosure import require_enclosure
from imc_verify.numeric.exact import Rational
from imc_verify.objective.base import FixedPoint
from imc_verify.objective.problem import Problem
from imc_verify.proof.bounds import ProvenBounds
from imc_verify.proof.signs import BETWEEN, ONE, ZERO, Signs
from imc_verify.proof.values import StateValues, are_apart
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.graph.attractors import Attraction
from imc_verify.solve.graph.sccs import first_affected, sccs_behind, sccs_of
from imc_verify.solve.interim import Interim
from imc_verify.solve.multiprecision import Multiprecision
from imc_verify.solve.optimum import Optimum, Proposal
from imc_verify.solve.policy.completion import complete
from imc_verify.solve.policy.component import new_strategies
from imc_verify.solve.scc.passes import Pass
from imc_verify.solve.scc.plan import Earlier, Plan
from imc_verify.support import progress

_ROUGHEST = 0.01
"""The most slack that an SCC may add, so that its strategies are a fair start for exact work."""
_LOCAL_REPAIRS = 4
"""Proposals that solve only the faulty SCCs again, before all are solved in rationals."""


class _SolvedError(Exception):
    """Ends a pass whose work was done in another way."""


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
        self._passed: tuple[float, Mask | None] = math.inf, None
        """The allowance of the latest pass, and the states that it was for, unless all."""
        self._first_hard = -1
        """The first state of the first SCC that it left loose."""
        self._has_moves = self._is_near = False
        """Whether a pass has been over all SCCs, and whether the values are near the true ones."""
        self._interim = Interim(problem, self.sides)
        self._offer: Callable[[bool, Indices, Vector], object] = self._interim.offer
        self._knows_complement = False
        self._collapsed_for = math.inf
        """Collapsing end components is worth a try for an allowance below this."""
        self._values_may_prove, self._was_iterated = True, False
        """Whether value iteration may have the last word on an SCC, and whether it has had."""
        self._earlier: Earlier | None = None
        self.iterations = 0

    def values(self) -> StateValues:
        if self._interim.approach:
            return self.bounds_so_far()
        return StateValues.sharing(self.sides, self.strategies.values)

    def bounds_so_far(self) -> StateValues:
        approach = self._interim.approach
        return approach.values() if approach else super().bounds_so_far()

    def unrounded(self) -> tuple[list[Rational], list[Rational]]:
        """Return the lower and the upper bounds as they were proven, for a certificate."""
        return self.sides[0].unrounded(), self.sides[1].unrounded()

    def refine(self, precision: float, wanted: Mask, budget: Budget) -> None:
        """Try to bring the bounds of the `wanted` states within a relative `precision`.

        If no state is wanted, only the strategies are found.
        """
        if wanted.any() and not self.is_loose(precision, wanted):
            self._clamp_values()
            return
        with self._interim.meanwhile(budget):
            self._remedy(precision, wanted, budget)
        if not self.is_loose(precision, wanted):
            self._interim.approach = None

    def _remedy(self, precision: float, wanted: Mask, budget: Budget) -> None:
        """Each SCC may first take most of the precision, since few add much. The remedies
        follow from the cheapest: the complement, longer numbers, even shares, and rationals."""
        generous = min(0.4 * precision, _ROUGHEST)
        even = generous / max(1, len(self._sccs.start) - 1)

        def loose() -> Mask:
            return are_apart(self.lower, self.upper, precision, wanted)

        def is_worth_more() -> bool:
            return bool(loose().any()) and not budget.is_spent

        def is_untried(allowance: float) -> bool:
            tried, states = self._passed
            return tried > allowance or (states is not None and bool((loose() & ~states).any()))

        # Far from the rewards, discounted values are tiny, and their digits take many more steps.
        focus = wanted if self.problem.objective.discount and wanted.any() else None
        if not self._has_moves:
            self._solve(Plan(generous, focus=focus), budget)
        elif is_untried(generous) and is_worth_more():
            self._solve(Plan(generous, focus=focus), budget, loose())
        if self._first_hard >= 0 and loose().any():
            self._try_complement(generous, budget)
        if self._first_hard >= 0 and is_worth_more():
            self._solve(Plan(generous, escalates=True, hard=self._first_hard), budget, loose())
        if even > 1e-14 and is_worth_more() and is_untried(even):
            self._solve(Plan(even, escalates=True, hard=self._first_hard), budget, loose())
        if is_worth_more():
            with suppress(OverBudgetError):
                self.exact(wanted, budget)

    def exact(self, wanted: Mask, budget: Budget, *, again: bool = False) -> Vector:
        """Return rationals that are proven in the `wanted` states, or raise OverBudgetError."""
        if again or self._exact is None or (wanted & ~self._exact_in).any():
            if not self._has_moves:
                self._solve(Plan(_ROUGHEST), budget)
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
            if not self._has_moves:
                self._solve(Plan(min(precision, _ROUGHEST)), budget)
                budget.poll()
            complete(self.problem, self.qualitative, self.strategies)
        elif attempt <= _LOCAL_REPAIRS:
            self._solve_again(missed, budget)
        elif attempt == _LOCAL_REPAIRS + 1:
            self.exact(np.ones_like(missed), budget, again=True)
        else:
            return None
        return self.strategies.choice.copy(), self.strategies.mass

    def alike(self, problem: Problem, budget: Budget) -> Solution:
        found = Solution(problem, predecessors_of(problem.model))
        found.start_from(self)
        return found

    def start_from(self, other: Solution) -> None:
        """Try the bounds of a problem with the same states and nearly the same values.

        They often hold where strategies were fixed that are nearly optimal in the other problem.
        """
        states = self._sccs.states
        for side, known in zip(self.sides, other.sides, strict=True):
            side.prove(states, known.bound)
        self.strategies.values[states], self._is_near = other.strategies.values[states], True
        self._was_iterated = other._was_iterated
        self._clamp_values()

    def follow(self, other: Solution, derived: Derived | None = None) -> None:
        """Start from the work on a problem with similar values. It has the same states, or is on
        the model from which this one was `derived`.

        In SCCs that lead to no difference its bounds hold as they are, but for another shift.
        """
        states, moves, model = self._sccs.states, other.strategies, self.problem.model
        own, its = (getattr(each.problem.objective, "shift", 0.0) for each in (self, other))
        origin = slice(None) if derived is None else derived.states
        values, lower, upper = (
            np.maximum(vector[origin] + (own - its), own / 2)
            for vector in (moves.values, other.lower, other.upper)
        )
        if not (other._has_moves and other._is_near and np.isfinite(upper[states]).all()):
            return
        if has_moves := other.problem.model is (model if derived is None else derived.base):
            complete(other.problem, other.qualitative, moves)
            start = model.rows.choice_start
            position = (moves.choice - other.problem.model.rows.choice_start[:-1])[origin]
            self.strategies.choice[:] = np.minimum(start[:-1] + position, start[1:] - 1)
            self.strategies.mass[:] = moves.mass if derived is None else moves.mass[derived.entries]
        self.strategies.values[states] = values[states]
        self._earlier = Earlier(lower, upper, has_moves)
        self._is_near, self._was_iterated = True, other._was_iterated

    def _solve_again(self, faulty: Mask, budget: Budget) -> None:
        """Find the strategies again with more care: by policy iteration if value iteration found
        some, and else with more digits where the fault of these states begins."""
        if self._was_iterated:
            self._values_may_prove = self._was_iterated = False
            self._solve(Plan(self._passed[0]), budget)
            return
        longer = self._multiprecision(budget)
        try:
            for states in first_affected(self.problem.model, self._sccs, faulty):
                longer.solve_scc(states, self._passed[0])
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
            is_new = finite & (qualitative.values != side.bound)
            states = np.flatnonzero(is_new)[::-1].astype(np.int32)  # Most successors come first.
            proven = proven and (len(states) == 0 or side.prove(states, qualitative.values))
        if not proven:
            raise InternalError.of("the proof checker rejected the graph analysis")
        return lower, upper

    def _solve(self, plan: Plan, budget: Budget, wanted: Mask | None = None) -> None:
        """Take a pass over all SCCs, or over those on which the `wanted` states depend."""
        sccs = self._sccs if wanted is None else sccs_behind(self.problem.model, self._sccs, wanted)
        hint = self.strategies.values if self._is_near else None
        plan = plan._replace(
            hint=hint,
            earlier=self._earlier,
            values_did_prove=self._was_iterated,
            values_may_prove=self._values_may_prove,
            when_stalled=partial(self._try_collapsing, plan.allowance, budget),
            offer=self._offer,
        )
        self._first_hard, self._earlier = -1, None
        try:
            if len(sccs.states):
                self._take(Pass(self._multiprecision(budget), sccs, plan))
        except OverBudgetError:
            self._has_moves = self._is_near = False  # A later property starts afresh.
        else:
            self._has_moves, self._is_near = self._has_moves or wanted is None, self._first_hard < 0
            self._passed = plan.allowance, plan.focus if wanted is None else wanted
        self._clamp_values()

    def _take(self, work: Pass) -> None:
        with suppress(_SolvedError):
            work.run()
            self._first_hard = work.first_hard
        self._was_iterated |= work.was_iterated
        self.iterations = max(self.iterations, work.iterations)

    def _try_collapsing(self, allowance: float, budget: Budget) -> None:
        """Raise _SolvedError if the problem without its free end components proves the bounds."""
        from imc_verify.solve.collapsing import collapsed

        if self._collapsed_for <= allowance:
            return
        self._collapsed_for = -math.inf
        if found := collapsed(self.problem, self._predecessors, self.qualitative.open, budget):
            problem = self.problem.on(found.derived)
            other = Solution(problem, predecessors_of(problem.model))
            other._collapsed_for = -math.inf
            lift = partial(found.claim_from, other.sides, self._sccs.states)
            other._offer = partial(self._interim.offer_lifted, lift)
            other._solve(Plan(allowance), budget)
            is_proven = [
                side.prove(self._sccs.states, found.claim(known.bound, is_upper=side.is_upper))
                for side, known in zip(self.sides, other.sides, strict=True)
            ]
            budget.poll()
            if all(is_proven) and other._first_hard < 0:
                found.lift(other.strategies, self.qualitative, self.strategies)
                self._collapsed_for = allowance
                self.iterations = max(self.iterations, other.iterations)
                raise _SolvedError

    def _try_complement(self, allowance: float, budget: Budget) -> None:
        """Doubles cannot tell probabilities near 1 apart, but they can their complements."""
        if self._knows_complement or self.problem.complement is None:
            return
        self._knows_complement = True
        other = Solution(self.problem.complement, self._predecessors)
        other._solve(Plan(allowance), budget)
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
    Solution(problem, predecessors_of(problem.model))._solve(Plan(_ROUGHEST), Budget(0))


expect(_rehearse)
