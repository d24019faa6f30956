"""The gain of each maximal end component, when the scheduler and nature pull the same way."""

from __future__ import annotations

from copy import deepcopy
from functools import partial
from typing import Any

import gmpy2
import numpy as np
from gmpy2 import mpfr, mpq

from imc_verify.errors import InternalError
from imc_verify.model.graph import Predecessors
from imc_verify.numeric.arrays import Indices, Mask, Vector
from imc_verify.numeric.exact import Rational
from imc_verify.numeric.rounding import UNIT
from imc_verify.objective.gain import Gain
from imc_verify.objective.problem import Problem
from imc_verify.proof.long_run.averages import ProvenAverages
from imc_verify.proof.long_run.gain import Bias, Regions
from imc_verify.proof.signs import BETWEEN, Signs
from imc_verify.proof.values import are_apart
from imc_verify.solve.budget import Budget
from imc_verify.solve.graph.attractors import Attraction
from imc_verify.solve.graph.end_components import levels_of_components
from imc_verify.solve.long_run.discounted import Discounted
from imc_verify.solve.long_run.iteration import DOUBLES, Iteration
from imc_verify.solve.long_run.moves import Moves
from imc_verify.solve.multiprecision import BITS, GUARD_BITS
from imc_verify.support import thresholds

RATIONALS = mpq(1), 0
_FINEST = 3 * UNIT
"""Doubles that enclose a number may be this far apart."""
_BONUS = 8
"""In rounding errors. More widens the bounds, and less may not cover the errors of the proof."""


def gain_signs(problem: Problem, predecessors: Predecessors) -> Signs:
    """A gain is positive just where the total reward is infinite, which the graph decides."""
    assert isinstance(problem.objective, Gain)
    total = problem.objective.total()
    search = partial(Attraction, Problem(problem.model, total, *problem.directions), predecessors)
    found = total.qualitative(search)
    return (BETWEEN * (~found.open & np.isinf(found.values))).astype(np.int8)


class Gains:
    """Proven gains, which get tighter on request. Methods may raise OverBudgetError."""

    def __init__(
        self, problem: Problem, predecessors: Predecessors, budget: Budget, bias: Bias | None
    ) -> None:
        """`bias` is one to start from, if a related problem gave one."""
        model = problem.model
        self._problem, self._predecessors = problem, predecessors
        everywhere = np.ones(model.state_count, np.bool_)
        level = levels_of_components(model, predecessors, everywhere, None, budget.poll)
        self.averages = ProvenAverages(problem, predecessors, level)
        self.regions, self.proven = self.averages.regions, self.averages.gains
        self._idle: Regions | None = None
        """End components without a reward, for minimisers."""
        self.has_idle = np.zeros(len(self.proven.lower), np.bool_)
        """The components that contain one of those, and so have the gain 0."""
        is_free = problem.game.reward == 0
        if not problem.nature_maximises and is_free[self.regions.staying].any():
            inside = self.regions.region >= 0
            level = levels_of_components(model, predecessors, inside, is_free, budget.poll)
            idle = self.averages.prove_idle(level)
            if self.averages.idle.any():
                self._idle = idle
                self.has_idle[self.regions.region[self.averages.idle]] = True
        self._moves = Moves(model.rows.choice_start[:-1].copy(), np.zeros(model.transition_count))
        self._is_solved = np.zeros(len(self.proven.lower), np.bool_)
        """Whether a component has moves. One that has none needs only the best rewards."""
        self.bias = Bias(np.zeros(model.state_count), np.zeros(model.state_count))
        self.iterations = 0
        self.proven.prove(~self._is_solved, self.bias)
        if bias is not None:
            self.bias.head[:], self.bias.tail[:] = bias

    def refine(self, allowance: float, budget: Budget) -> None:
        """Bring the bounds within a relative `allowance`, in as few digits as will do."""
        self.refine_in_doubles(allowance, budget)
        self.refine_further(allowance, budget)

    def refine_in_doubles(self, allowance: float, budget: Budget) -> None:
        """Do the part of `refine` that needs no longer numbers."""
        with np.errstate(all="ignore"):
            self._solve_in_doubles(max(allowance, _FINEST), budget)

    def refine_further(self, allowance: float, budget: Budget) -> None:
        """Do the rest of `refine`."""
        allowance = max(allowance, _FINEST)
        for bits in BITS:
            loose = self._loose(allowance)
            if len(self.proven.states_of(loose)) <= thresholds.RATIONAL_UP_TO:
                break
            with budget.spending(), gmpy2.context(precision=bits):
                numbers = mpfr(1), mpfr(2) ** (GUARD_BITS - bits)
                self._solve_again(loose, numbers, allowance, budget)
        if (loose := self._loose(allowance)).any():
            with budget.spending():
                self._solve_again(loose, RATIONALS, 0, budget)

    def exact(self, budget: Budget) -> list[Rational]:
        """Return every gain as a rational."""
        known, missing = self.proven.exact, ~self.has_idle
        missing[list(known)] = False
        if missing.any():
            with budget.spending():
                self._solve_again(missing, RATIONALS, 0, budget)
        if not known.keys() >= set(np.flatnonzero(missing).tolist()):
            raise InternalError.of("the proof checker rejected the exact gains")
        return [known.get(region, mpq(0)) for region in range(len(missing))]

    def estimates(self, *, is_upper: bool) -> Vector:
        """Return one side's bound on the gain of each component."""
        return np.where(self.has_idle, 0.0, self.proven.upper if is_upper else self.proven.lower)

    def moves(self, exits: Indices, budget: Budget, *, exactly: bool) -> Moves:
        """Return moves that attain the gains, or head for the exit in a component that has one.

        They are found `exactly` or in doubles, which can miss a faint edge.
        """
        moves, region = (
            Moves(self._moves.choice.copy(), self._moves.mass.copy()),
            self.regions.region,
        )
        numbers, has_exit = RATIONALS if exactly else DOUBLES, np.zeros_like(self._is_solved)
        has_exit[region[exits]] = True
        idle = exits[:0] if self._idle is None else np.flatnonzero(self._idle.region >= 0)
        idle = idle[~has_exit[region[idle]]].astype(np.int32)
        if (routed := ~self._is_solved | has_exit).any():
            work = self._iteration(routed, numbers, budget)
            work.take_best_moves()
            work.head_for(np.concatenate([exits, idle]), keeps=False)
            work.copy_moves(moves)
        if self._idle is not None and len(idle):
            tools = self._problem, self._predecessors, self._idle, idle, numbers, budget.poll
            work = Discounted(*tools)
            work.take_best_moves()
            work.copy_moves(moves)
        return moves

    def _loose(self, allowance: float) -> Mask:
        return are_apart(self.proven.lower, self.proven.upper, allowance, ~self.has_idle)

    def _iteration(self, chosen: Mask, numbers: tuple[Any, Any], budget: Budget) -> Discounted:
        states = self.proven.states_of(chosen)
        return Discounted(
            self._problem, self._predecessors, self.regions, states, numbers, budget.poll
        )

    def _solve_in_doubles(self, allowance: float, budget: Budget) -> None:
        """Plain policy iteration gives the tightest bounds, but on its way it may meet moves that
        doubles cannot evaluate. It comes first only on small regions."""
        if not (loose := self._loose(allowance)).any():
            return
        work = self._iteration(loose, DOUBLES, budget)
        start = deepcopy(self.bias)
        if is_small := work.entries < thresholds.GAINS_SWEPT_FROM:
            work.head_for_best_rewards()
            if self._iterate_policies(work, allowance):
                return
        work.bias.head[:], work.bias.tail[:] = start
        # With nothing to choose, one solve without a leak does it all.
        for _ in (work.iterate_values if work.is_fixed else work.biases)(allowance / 2):
            if self._is_proven(work, allowance):
                return
        if not self._iterate_policies(work, allowance) and not is_small:
            work.head_for_best_rewards()
            self._iterate_policies(work, allowance)

    def _iterate_policies(self, work: Iteration, allowance: float) -> bool:
        """Go on from the current moves, if need be with a bonus. Return whether that was enough."""
        is_solved = work.iterate_policies(allowance)
        if (is_done := self._is_proven(work, allowance)) or not is_solved:
            return is_done
        bonus = _BONUS * work.drifts.doubt
        return any(
            work.iterate_policies(allowance, signed) and self._is_proven(work, allowance)
            for signed in (bonus, -bonus)
        )

    def _is_proven(self, work: Iteration, allowance: float) -> bool:
        """Submit the bias for the regions that are still loose; return whether none is left."""
        still = self._loose(allowance)
        self.proven.prove(still, work.bias)
        self.averages.prove_constants()
        self._adopt(work, still)
        states = self.proven.states_of(still)
        for kept, found in zip(self.bias, work.bias, strict=True):
            kept[states] = found[states] if np.isfinite(found[states]).all() else 0
        return not self._loose(allowance).any()

    def _solve_again(
        self, chosen: Mask, numbers: tuple[Any, Any], allowance: float, budget: Budget
    ) -> None:
        work, states = self._iteration(chosen, numbers, budget), self.proven.states_of(chosen)
        head, tail = (part[states] for part in self.bias)
        if np.isfinite(head + tail).all() and head.any():
            pairs = zip(head.tolist(), tail.tolist(), strict=True)
            work.bias.head[states] = [(mpq(high) + mpq(low)) * numbers[0] for high, low in pairs]
            work.take_best_moves()
        else:
            work.head_for_best_rewards()
        work.iterate_policies(allowance)
        self.proven.prove_exactly(chosen, work.bias, budget.poll)
        self._adopt(work, chosen)

    def _adopt(self, work: Iteration, chosen: Mask) -> None:
        work.copy_moves(self._moves, self.proven.states_of(chosen))
        self._is_solved |= chosen
        self.iterations = max(self.iterations, work.rounds)
