"""The probability of an until with a bound on the reward that is earned on the way."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce

import gmpy2
import numpy as np

from imc_verify.checking.queries import EXACT, SIGNS, Directions, Queries, Request
from imc_verify.checking.values import StateValues
from imc_verify.errors import UnsupportedError
from imc_verify.language.expression.tree import RewardBound
from imc_verify.model.amounts import Amounts, total
from imc_verify.model.model import Model
from imc_verify.model.transform.derived import Derived
from imc_verify.model.transform.levels import Levels, levels_of, unfolded
from imc_verify.numeric.arrays import Mask
from imc_verify.objective.plan import Plan, Stage
from imc_verify.objective.probability import Reachability
from imc_verify.results.result import Memory, Witness
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.support import thresholds

_MOST_UNFOLDED = 50_000_000
"""Levels times transitions, where all are held: exact values, witnesses, costs by successor."""
_ROUGH = 1e-6


def bounded_probability(
    queries: Queries,
    bound: RewardBound,
    left: Mask,
    right: Mask,
    directions: Directions,
    request: Request,
) -> StateValues:
    """Return the probability that `left` holds until `right`, with the reward so far in bounds."""
    queries.require_fixed_model("a reward bound")
    model, blocked = queries.model, ~left & ~right
    levels = _levels(model, bound, request.budget, greatest=directions[1] != bound.is_upper)
    by_successor, poll = levels.by_entry, request.budget.poll
    size = (len(levels.spent) + 1) * model.transition_count
    needs_all = request.precision in (EXACT, SIGNS) or by_successor or not len(levels.spent)

    def product() -> tuple[Derived, Queries, Plan]:
        if size > _MOST_UNFOLDED:
            raise OverBudgetError
        # Each of these steps can take seconds.
        poll()
        derived, beyond = unfolded(model, levels), len(levels.spent) * model.state_count
        poll()
        is_beyond, inner = np.arange(len(derived.states)) >= beyond, queries.on(derived.model())
        poll()
        goal = derived.lifted(right) & (is_beyond != bound.is_upper)
        fails = (is_beyond & bound.is_upper) | (derived.lifted(~left) & ~goal)
        problem = inner.problem(Reachability(goal, fails), directions)
        return derived, inner, Plan(problem, goal, (Stage(0, None, ~problem.objective.terminal),))

    if by_successor and size > _MOST_UNFOLDED:
        raise UnsupportedError(
            f"a bound on rewards that depend on the successor needs {size:,} transitions here, "
            f"more than the limit of {_MOST_UNFOLDED:,}"
        )
    if (
        size <= thresholds.UNFOLDED_UP_TO
        or (needs_all and size <= _MOST_UNFOLDED)
        or request.precision == EXACT
    ):
        derived, inner, plan = product()
        needed = np.pad(request.needed, (0, len(derived.states) - model.state_count))
        values = inner.solve(plan, replace(request, needed=needed))[: model.state_count]
        queries.iterations = max(queries.iterations, inner.iterations)
    else:
        from imc_verify.solve.reward_bounded import bounds_by_level

        precision = (
            min(request.precision, _ROUGH) if request.precision == SIGNS else request.precision
        )
        until = queries.problem(Reachability(right, blocked), directions)
        beyond = np.zeros(model.state_count), np.zeros(model.state_count)
        if not bound.is_upper:
            solution = queries.solution_of(until)
            solution.refine(precision / 2, ~blocked, request.budget)
            beyond = solution.lower, solution.upper
            until = queries.problem(Reachability(right & False, ~left), directions)
        values = StateValues.between(
            *bounds_by_level(until, levels, beyond, precision, request.budget)
        )
        queries.iterations = max(queries.iterations, len(levels.spent))
    queries.last_plan, queries.find_witness = None, partial(_witness, model, product)
    return values


def _levels(model: Model, bound: RewardBound, budget: Budget, *, greatest: bool) -> Levels:
    """Count costs in their greatest common divisor."""
    rewards = model.rewards[bound.structure].resolved(greatest=greatest)
    rewards.require_successors()
    if rewards.is_signed:
        raise UnsupportedError(
            f'a bound on the rewards "{bound.structure}" is not supported, since some are negative'
        )
    owners = np.repeat(np.arange(model.choice_count), np.diff(model.rows.entry_start))
    cost = total(rewards.states and rewards.states.selected(model.owners()), rewards.choices)
    if rewards.entries is not None:
        cost = total(cost and cost.selected(owners), rewards.entries)
    costs, index = (cost or Amounts(np.zeros(model.choice_count))).distinct()
    denominator = reduce(gmpy2.lcm, (each.denominator for each in costs))
    unit = gmpy2.mpq(
        reduce(gmpy2.gcd, (int(each * denominator) for each in costs)) or 1, denominator
    )
    # Sums from `end` on are beyond an upper bound, or meet a lower one.
    is_inclusive = bound.relation in ("<=", ">")
    end = int(math.floor(bound.value / unit) + 1 if is_inclusive else math.ceil(bound.value / unit))
    whole = [min(int(each / unit), max(end, 1)) for each in costs]
    return levels_of(whole, index, end, budget.poll, by_entry=rewards.entries is not None)


def _witness(
    model: Model,
    product: Callable[[], tuple[Derived, Queries, Plan]],
    precision: float,
    budget: Budget,
) -> Witness:
    """The memory is the level: the rank of the reward so far among the sums that can occur."""
    from imc_verify.checking.witnesses import stationary_witness, successors_of

    derived, inner, plan = product()
    found, count = (
        stationary_witness(inner.solution_of(plan.problem), precision, budget, plan.problem),
        model.state_count,
    )
    assert found.guarantees is not None
    nodes = np.arange(len(derived.states), dtype=np.int32)
    memory = Memory(
        derived.states, nodes // count, nodes[:count], successors_of(inner.model, found)
    )
    return replace(found, guarantees=found.guarantees[:count], memory=memory)
