"""Candidates for bounds on an SCC whose optimal strategies are known.

For an upper bound the minimisers keep their moves, and the maximisers optimise again for a small
bonus at each step; for a lower bound it is the other way round. The proof checker decides.
"""

from __future__ import annotations

import math

from imc_verify.jit import inline, kernel
from imc_verify.numeric.arrays import Indices, Number, Vector
from imc_verify.numeric.rounding import LARGEST, UNDERFLOW
from imc_verify.objective.problem import is_discounted
from imc_verify.solve.policy.component import Component, Strategies, drift
from imc_verify.solve.policy.evaluation import IF_EASY, evaluate
from imc_verify.solve.policy.improvement import Players
from imc_verify.solve.policy.iteration import policy_iteration
from imc_verify.solve.policy.quotient import merge_ties, separate
from imc_verify.solve.policy.start import steer
from imc_verify.solve.policy.workspace import Workspace
from imc_verify.uncertainty.rows import entries_of

ATTEMPTS = 9
"""The candidates tried for one bound. The first keeps all moves, and so reuses the factors. The
others come in pairs, with and without ties merged, and the margin grows from pair to pair."""
_FIRST_MARGIN = 5
"""In units of rounding."""


@inline
def merges(attempt: int) -> bool:
    """Whether this attempt merges ties."""
    return attempt % 2 == 1


@kernel
def propose(
    space: Workspace,
    strategies: Strategies,
    trial: Strategies,
    states: Indices,
    bound: Vector,
    is_upper: bool,
    attempt: int,
) -> bool:
    """Write a candidate into `trial.values`; False if this attempt gives none.

    `bound` is the proven bound outside the SCC.
    """
    component, traversal = space.component, space.traversal
    margin = _FIRST_MARGIN * component.arithmetic.unit * (1 << 5 * (max(attempt - 1, 0) // 2))
    trial.margin[0], trial.base[0] = margin if is_upper else -margin, strategies.base[0]
    _copy(component, strategies, trial, states, bound)
    scheduler = component.game.scheduler_maximises == is_upper
    nature = component.game.nature_maximises == is_upper
    if not merges(attempt):
        separate(component, states)
    elif not (
        merge_ties(component, traversal.reached, states, strategies.values, trial.margin[0])
        and steer(component, traversal, trial, states, scheduler, nature)
    ):
        return False
    if attempt == 0:
        return evaluate(space, trial, states, IF_EASY)
    return policy_iteration(space, trial, states, Players(scheduler, nature, is_upper))


@kernel
def propose_shifted(
    component: Component, strategies: Strategies, trial: Strategies, states: Indices, bound: Vector
) -> bool:
    """Write a lower candidate that needs no solve; False unless every move is discounted.

    Since B (v − a) ≥ B v − γ a, a shift by a outweighs a residual of (1 − γ) a.
    """
    trial.margin[0], trial.base[0] = -_FIRST_MARGIN * component.arithmetic.unit, 0
    _copy(component, strategies, trial, states, bound)
    residual = 0.0
    for state in states:
        if not is_discounted(component.game, trial.choice[state]):
            return False
        residual = max(residual, abs(drift(component, trial, state, trial.choice[state])[0]))
    for state in states:
        trial.values[state] -= 2 * residual / component.game.leak
    return True


@inline
def _copy(
    component: Component, strategies: Strategies, trial: Strategies, states: Indices, bound: Vector
) -> None:
    """Start the trial from the strategies, with the bound as the value of states outside."""
    rows = component.game.rows
    for state in states:
        trial.values[state], trial.choice[state] = (
            strategies.values[state],
            strategies.choice[state],
        )
        for entry in entries_of(rows, state):
            trial.mass[entry] = strategies.mass[entry]
            if component.node[rows.successor[entry]] == 0:
                trial.values[rows.successor[entry]] = bound[rows.successor[entry]]


@inline
def clamped(value: Number, maximum: Number, is_upper: bool) -> Number:
    """Clip a candidate to [0, maximum]. True values lie there, so a bound remains a bound."""
    if value > LARGEST:
        return maximum if is_upper else min(maximum, LARGEST)
    return min(max(value, 0.0), maximum)


@inline
def slack(value: float, bound: float) -> float:
    """Return the relative distance of a bound from the value."""
    if value == bound or abs(value - bound) <= UNDERFLOW * 1e-6:
        return 0.0
    return abs(value - bound) / (value + UNDERFLOW) if value < math.inf else math.inf


@inline
def is_tight(
    component: Component, values: Vector, states: Indices, bound: Vector, allowance: float
) -> bool:
    """Whether the SCC adds at most `allowance` to the slack that it inherits."""
    own = inherited = 0.0
    for state in states:
        own = max(own, slack(values[state], bound[state]))
    if own <= allowance:
        return True
    for state in states:
        for entry in entries_of(component.game.rows, state):
            successor = component.game.rows.successor[entry]
            if component.node[successor] == 0:
                inherited = max(inherited, slack(values[successor], bound[successor]))
    return own <= inherited + allowance
