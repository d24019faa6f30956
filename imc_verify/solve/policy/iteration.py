"""Policy iteration on one SCC: the loop of the paper's Propositions 4.1 and 4.3."""

from __future__ import annotations

from imc_verify.jit import ask, inline, kernel
from imc_verify.numeric.arrays import Indices, Vector
from imc_verify.solve.linear.elimination import ITERATIVE
from imc_verify.solve.policy.component import Component, Strategies
from imc_verify.solve.policy.evaluation import ACCURATE, ROUGH, evaluate
from imc_verify.solve.policy.improvement import KEEP_VALUES, SWEEP_BACKWARD, SWEEP_FORWARD, improve
from imc_verify.solve.policy.start import steer
from imc_verify.solve.policy.workspace import Workspace
from imc_verify.support import thresholds

PATIENCE = 6
"""Rounds without a clear gain before a loop ends. Fewer could end it early and cost precision;
more cost solves where rounding makes it circle."""
_ROUGH_ROUNDS = 4
"""Early strategies are far from optimal, so an iterative solver need not settle their values."""
_SWEEPS = 16
"""Sweeps between solves carry news far and cheaply, but less far each time."""


@kernel
def policy_iteration(
    space: Workspace,
    strategies: Strategies,
    states: Indices,
    scheduler: bool,
    nature: bool,
    maximises: bool,
) -> bool:
    """Optimise for the given players, who share a direction; False if the arithmetic fails.

    `strategies` starts as the paper's T₁. Its cut-off states stay 𝒜_T or 𝒲_T (Lemmas 4.2 and 4.4),
    so each system has one solution. In exact arithmetic every round gains until the values are
    optimal (Corollary 5.1). With rounding, the loop ends after a few rounds that do not, and the
    proof shows whether that mattered.
    """
    component, setbacks, rounds = space.component, 0, 0
    while True:
        # p_n solves p = 1_A + T_n p.
        effort = ROUGH if rounds < _ROUGH_ROUNDS else ACCURATE
        if not _evaluate_or_repair(space, strategies, states, scheduler, nature, effort):
            return False
        setbacks += not advanced(component, strategies, space.previous, maximises)
        if setbacks > PATIENCE:
            return True
        # T_{n+1} is an extreme point that optimises T p_n, and keeps each row that already does.
        if improve(component, strategies, states, scheduler, nature, KEEP_VALUES):
            sweep(space, strategies, states, scheduler, nature, sweeps_after(space, rounds))
            rounds += 1
        elif effort == ROUGH and space.solver.factors.progress.method == ITERATIVE:
            rounds = _ROUGH_ROUNDS
        else:
            return True


@inline
def _evaluate_or_repair(
    space: Workspace,
    strategies: Strategies,
    states: Indices,
    scheduler: bool,
    nature: bool,
    effort: int,
) -> bool:
    """Rounding can close a cycle in spite of the tie rule. Then steer out of it, once."""
    component = space.component
    poll(space, states)
    for is_repaired in (False, True):
        component.counts.solves += 1
        if evaluate(component, space.solver, strategies, states, effort):
            return True
        if is_repaired or not steer(
            component, space.traversal, strategies, states, scheduler, nature
        ):
            break
    return False


@inline
def poll(space: Workspace, states: Indices) -> None:
    """Let Python report progress, or end the work."""
    if len(states) >= thresholds.POLLED_FROM or not space.component.arithmetic.is_fixed_width:
        ask(space.solver.poll, len(states), 0)


@inline
def sweeps_after(space: Workspace, rounds: int) -> int:
    """Most SCCs need few solves, and sweeps pay only on those that need more."""
    free_rounds = 6 if space.solver.factors.progress.method == ITERATIVE else 2
    return min(4 * max(rounds - free_rounds, 0), _SWEEPS)


@kernel
def sweep(
    space: Workspace,
    strategies: Strategies,
    states: Indices,
    scheduler: bool,
    nature: bool,
    most: int,
) -> None:
    """Gauss–Seidel value iteration, to and fro while moves change. Rationals would only grow."""
    component, idle = space.component, 0
    if component.arithmetic.unit > 0 and thresholds.SWEPT_FROM <= component.counts.nodes == len(
        states
    ):
        for count in range(most):
            poll(space, states)
            mode = SWEEP_BACKWARD if count % 2 else SWEEP_FORWARD
            idle = (
                0 if improve(component, strategies, states, scheduler, nature, mode) else idle + 1
            )
            if idle == 2:
                return


@inline
def advanced(
    component: Component, strategies: Strategies, previous: Vector, maximises: bool
) -> bool:
    """Whether some value improved on `previous` and none got clearly worse; then remember them."""
    arithmetic, better, worse = component.arithmetic, False, False
    if arithmetic.unit == 0:
        return True
    for node in range(component.counts.nodes):
        value = strategies.values[component.leader[node]]
        gain = value - previous[node] if maximises else previous[node] - value
        noise = 4 * arithmetic.unit * abs(value) + arithmetic.floor
        better, worse = better or gain > noise, worse or gain < -1e6 * noise
        previous[node] = value
    return better and not worse
