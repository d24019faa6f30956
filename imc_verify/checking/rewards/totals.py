"""Unbounded totals of rewards that may be negative: `R [F]` and `R [C]`.

A path that misses the target counts as +∞ or as −∞. Each state decides that by the rewards that
paths from it can earn, so no value depends on where exploration began or ended. One problem has
one rule, so the states are shared out among up to four: negated or not, and shifted or not.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from imc_verify.checking.queries import EXACT, Directions, Queries, Request
from imc_verify.checking.rewards.shifts import ROUGH, Restoring, power_of_two
from imc_verify.checking.values import StateValues
from imc_verify.errors import NotProvenError
from imc_verify.model.amounts import Amounts
from imc_verify.model.build.layout import groups_of
from imc_verify.model.transform.derived import NEW
from imc_verify.numeric.arrays import Mask
from imc_verify.numeric.exact import Rational
from imc_verify.numeric.rounding import LARGEST
from imc_verify.objective.base import Objective
from imc_verify.objective.plan import Plan, Stage
from imc_verify.objective.rewards import ReachabilityReward, SignedReward, TotalReward
from imc_verify.results.result import Witness
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.solution import Solution


class Prospect:
    """The rewards of one sign, made positive, and where paths can earn them before they end."""

    def __init__(self, queries: Queries, earned: Amounts, ends: Mask) -> None:
        indices = np.arange(len(earned.values))
        self.amounts = earned.selected(np.where(earned.values > 0, indices, NEW))
        self._queries, self._ends = queries, ends

    @cached_property
    def most(self) -> Solution:
        """The most that any strategies can expect."""
        objective = TotalReward(np.zeros_like(self._ends), self._ends, self.amounts)
        return self._queries.solution_of(self._queries.problem(objective, (True, True)))

    @cached_property
    def in_reach(self) -> Mask:
        """Where a path can earn some."""
        is_any = self.amounts.values.any()
        return ~self.most.qualitative.zero if is_any else np.zeros_like(self._ends)

    @cached_property
    def endless(self) -> Mask:
        """Where strategies can earn them for ever, with positive probability."""
        if not self.in_reach.any():
            return self.in_reach
        return np.asarray(self.most.qualitative.values == math.inf)


@dataclass(frozen=True, eq=False)
class _Share:
    """The states of one problem."""

    is_negated: bool
    is_shifted: bool
    sound: Mask
    """Where the problem has the true rewards and a finite loss. No path leaves these states."""
    served: Mask
    """Those of them that count a missed target as the problem does, or cannot miss it."""


class Totals:
    """One total on a model with a reward for each choice. Without a `target`, paths never end."""

    def __init__(self, queries: Queries, earned: Amounts, target: Mask | None) -> None:
        self.queries, self._earned, self._target = queries, earned, target
        self._nowhere = np.zeros(queries.model.state_count, np.bool_)
        ends = self._nowhere if target is None else target
        self._gains, self._losses = (Prospect(queries, part, ends) for part in (earned, -earned))
        self._problems: dict[_Share, tuple[Objective, Restoring]] = {}
        self.subtracted: Rational = 0
        """The greatest shift of the latest values."""
        self.downward = self._nowhere
        """Where a missed target counts as −∞. It may be changed before anything is asked."""
        if target is not None and self._losses.in_reach.any():
            self.downward = self._losses.in_reach & (self._losses.endless | ~self._gains.in_reach)

    @property
    def swings(self) -> Mask:
        """Where rewards of each sign can recur for ever."""
        return self._losses.endless & self._gains.endless if self.downward.any() else self._nowhere

    @cached_property
    def undefined(self) -> Mask:
        """The states without a value."""
        return np.asarray(~np.any([share.served for share in self._shares], axis=0))

    def values(self, directions: Directions, request: Request) -> StateValues:
        """Return the totals. None of the needed states may be `undefined`."""
        values, self.subtracted = StateValues.exactly([], self._nowhere), 0
        for share in reversed(self._shares_of(request.needed)):
            try:
                objective, restoring = self._problem(share, request.budget)
            except OverBudgetError:
                if request.precision == EXACT:
                    raise
                continue  # Without a shift, nothing is known of these states.
            problem = self.queries.problem(objective, restoring.directions(directions))
            plan = Plan(problem, self._nowhere, (Stage(0, None, ~objective.terminal),))
            asked = restoring.request(replace(request, needed=request.needed & share.served))
            values = values.replaced(
                share.served, restoring.values(self.queries.solve(plan, asked))
            )
            self.subtracted = max(self.subtracted, restoring.offset[1])
        return values

    def witness(self, directions: Directions, request: Request) -> tuple[Witness, Mask]:
        """Return a witness for the needed states, and those whose value it does not attain.

        A state that two rules pull in two directions goes the way that suits the initial states.
        """
        from imc_verify.checking.witnesses import witness_of
        from imc_verify.solve.witness import ProvenWitness, missed_states, proven_witness

        model, count = self.queries.model, len(self._nowhere)
        maximises = directions[0 if model.kind == "mdp" else 1]
        choice, mass = np.zeros(count, np.int32), np.zeros(model.transition_count)
        sure, owner = np.full(count, -math.inf if maximises else math.inf), model.owners()
        fixed, done, missed = self._nowhere, self._nowhere, self._nowhere
        budget = request.budget
        for share in self._shares_of(request.needed):
            objective, restoring = self._problem(share, budget)
            problem = self.queries.problem(objective, restoring.directions(directions))
            finer = self._finer(restoring, request.precision)
            solution = self.queries.solution_of(problem)
            if (found := proven_witness(solution, finer, budget)) is None:
                raise OverBudgetError
            choice = np.where(fixed, choice, found.choice)
            mass = np.where(fixed[owner][groups_of(model.rows.entry_start)], mass, found.mass)
            own, bounds = request.needed & share.served & ~done, (found.lower, found.upper)
            if done.any():
                strayed, kept = missed_states(solution, choice, mass, finer, budget)
                missed, bounds = missed | (own & strayed), (kept.lower, kept.upper)
            plain = bounds[maximises == restoring.is_negated]
            sure = np.where(own, restoring.guarantees(plain, maximises), sure)
            fixed, done = fixed | share.sound, done | own
        return witness_of(model, ProvenWitness(choice, mass, sure, sure), maximises), missed

    def _finer(self, restoring: Restoring, precision: float) -> float:
        """The shift is taken off again, so the plain query needs more digits."""
        from imc_verify.solve.witness import FINEST_WITNESS

        if not restoring.offset[1]:
            return precision
        share = float(abs(self._earned.values).max() / restoring.offset[1])
        if share < min(ROUGH, FINEST_WITNESS / max(precision, FINEST_WITNESS)):
            raise OverBudgetError
        return precision * min(ROUGH, share)

    @cached_property
    def _shares(self) -> list[_Share]:
        """The problems, with the unshifted ones first: they lose no digits."""
        may_miss = self._nowhere
        if self._target is not None and (self.downward | self._losses.in_reach).any():
            surely = self.queries.reaching(self._target, (False, False)).qualitative
            may_miss = surely.open | (surely.values < 1)
        shares: list[_Share] = []
        for is_shifted in (False, True):
            for is_negated, losses in ((False, self._losses), (True, self._gains)):
                if np.any([share.served for share in shares], axis=0).all():
                    return shares
                sound = ~(losses.endless | self._lingering) if is_shifted else ~losses.in_reach
                clashes = may_miss & (self.downward != is_negated)
                shares.append(_Share(is_negated, is_shifted, sound, sound & ~clashes))
        return shares

    def _shares_of(self, needed: Mask) -> list[_Share]:
        """Return few problems that serve these states, those of the initial states first."""
        initial, chosen = self.queries.model.initial_states, []
        while needed.any():
            served = [needed & share.served for share in self._shares]
            counts = [(states[initial].sum(), states.sum()) for states in served]
            chosen.append(self._shares[counts.index(max(counts))])
            needed = needed & ~chosen[-1].served
        return chosen

    @cached_property
    def _ends(self) -> Mask:
        """Without a target, the total is that until no reward is in reach."""
        if self._target is not None:
            return self._target
        return ~(self._gains.in_reach | self._losses.in_reach)

    @cached_property
    def _lingering(self) -> Mask:
        """Where that is not so, since a path can stop earning elsewhere."""
        if self._target is not None:
            return self._nowhere
        queries = self.queries
        moves = Amounts(1.0 * ((self._earned.values != 0) | self._ends[queries.model.owners()]))
        fewest = queries.problem(TotalReward(self._nowhere, self._nowhere, moves), (False, False))
        idle = queries.solution_of(fewest).qualitative.zero
        return ~queries.reaching(idle, (True, True)).qualitative.zero

    def _problem(self, share: _Share, budget: Budget) -> tuple[Objective, Restoring]:
        if share not in self._problems:
            self._problems[share] = self._new_problem(share, budget)
        return self._problems[share]

    def _new_problem(self, share: _Share, budget: Budget) -> tuple[Objective, Restoring]:
        """A shift gives the goal more than the losses can add up to, so no value is negative."""
        gains, losses = (self._gains, self._losses)[:: -1 if share.is_negated else 1]
        nowhere = self._nowhere
        if not share.is_shifted:
            kind = TotalReward if self._target is None else ReachabilityReward
            goal = nowhere if self._target is None else self._target
            return kind(goal, nowhere, gains.amounts), Restoring(share.is_negated)
        self.queries.require_fixed_model("a total of rewards of both signs")
        losses.most.refine(ROUGH, share.sound, budget)
        most = losses.most.upper[share.sound].max()
        if not most <= LARGEST / 8:
            if budget.is_spent:
                raise OverBudgetError
            raise NotProvenError("no bound on the total of the negative rewards could be proven")
        shift = power_of_two(2 * max(most, abs(self._earned.values).max()))
        signed = -self._earned if share.is_negated else self._earned
        objective = SignedReward(self._ends | ~share.sound, nowhere, signed, float(shift))
        return objective, Restoring(share.is_negated, (shift, shift))
