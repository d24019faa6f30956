"""The one prover of witnesses for objectives: strategies, with a proof that they attain the value.

Strategies that are optimal up to rounding can be far from optimal: a gain of 1e-16 in a step adds
up over 1e16 steps. So the problem is solved and proven again with the strategies fixed.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from imc_verify.model.transform.policy import with_choices, with_strategies
from imc_verify.numeric.arrays import Indices, Mask, Vector
from imc_verify.objective.problem import Problem
from imc_verify.proof.values import StateValues, are_apart
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.optimum import Optimum, Proposal

FINEST_WITNESS = 1e-12
"""A matrix of doubles cannot promise a finer relative precision."""
LEAST_SHARE = 1e-6
"""Where rewards cancel, the least share of the precision that a witness is held to."""
WITNESS_SHARE = 0.4
"""Of the precision, for the optimum and for the value of the fixed strategies each."""


class ProvenWitness(NamedTuple):
    """A choice for each state and nature's mass for each entry."""

    choice: Indices
    mass: Vector
    guarantee: StateValues
    """What those choices achieve in each state, with nature free."""


def cancelled_share(bounds: tuple[float, float], subtracted: float) -> float:
    """Return the share of the precision that a witness needs before something is subtracted.

    It is then as precise as an answer with these bounds, and every state has that scale or its own.
    """
    size = max(bounds[0], -bounds[1])
    if not 0 < subtracted < math.inf or size == math.inf:
        return 1.0
    return max(size / (size + subtracted), LEAST_SHARE) if size > 0 else math.sqrt(LEAST_SHARE)


def proven_witness(optimum: Optimum, precision: float, budget: Budget) -> ProvenWitness | None:
    """Return strategies that attain the values in every state; None if past the budget.

    Within the precision, the scheduler guarantees the value whatever nature does in its own
    direction, and the chain that both strategies leave has the value.
    """
    precision, everywhere = max(precision, FINEST_WITNESS), np.ones(len(optimum.lower), np.bool_)

    def solved(problem: Problem) -> StateValues:
        found = optimum.alike(problem, budget)
        found.refine(WITNESS_SHARE * precision, everywhere, budget)
        return found.values()

    optimum.refine(WITNESS_SHARE * precision, everywhere, budget)
    attempt, missed = 0, ~everywhere
    with suppress(OverBudgetError):
        while not optimum.is_loose(precision, everywhere) and (
            moves := optimum.proposal(attempt, missed, precision / 4, budget)
        ):
            given = optimum.problem, optimum.values(), moves, solved, precision
            missed, guarantee = missed_states(*given)
            if not missed.any():
                return ProvenWitness(*moves, guarantee[everywhere])
            attempt += 1
    return None


def missed_states(
    problem: Problem,
    best: StateValues,
    moves: Proposal,
    solved: Callable[[Problem], StateValues],
    precision: float,
) -> tuple[Mask, StateValues]:
    """Return where strategies are not proven to attain the `best` values, and what they guarantee.

    `solved` bounds the values of a problem that is left when strategies are fixed.
    """
    model, (choices, mass), top = problem.model, moves, problem.objective.maximum

    def short_of_best(found: StateValues) -> Mask:
        low, high = np.minimum(found.low, best.low), np.maximum(found.high, best.high)
        ends = ((found.high == 0) != (best.high == 0)) | ((found.low == top) != (best.low == top))
        missed: Mask = ends | are_apart(low, high, precision, np.ones_like(ends))
        return missed

    chain = problem.on(with_choices(model, choices))
    guarantee = solved(chain) if model.choice_count > model.state_count else best
    if (missed := short_of_best(guarantee)).any():
        return missed, guarantee
    fixed = replace(chain, model=with_strategies(model, choices, mass))
    return short_of_best(solved(fixed)), guarantee
