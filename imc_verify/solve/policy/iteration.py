"""The improvement loop on one SCC, and policy iteration: the paper's Propositions 4.1 and 4.3."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from imc_verify.jit import ask, inline, kernel
from imc_verify.numeric.arrays import Indices, Vector
from imc_verify.solve.linear.elimination import ITERATIVE
from imc_verify.solve.policy.component import Component, Strategies
from imc_verify.solve.policy.evaluation import ACCURATE, IF_EASY, ROUGH, evaluate
from imc_verify.solve.policy.improvement import (
    KEEP_VALUES,
    SWEEP_BACKWARD,
    SWEEP_FORWARD,
    Players,
    improve,
)
from imc_verify.solve.policy.start import steer
from imc_verify.solve.policy.workspace import Workspace
from imc_verify.support import thresholds

FAILED, ESTIMATED, SOLVED = range(3)
"""How an evaluation ended. Estimated values are too rough to show that moves are optimal."""

_PATIENCE = 6
"""Rounds without a clear gain before a loop ends. Fewer could end it early and cost precision;
more cost solves where rounding makes it circle."""
_ROUGH_ROUNDS = 4
"""Early strategies are far from optimal, so an iterative solver need not settle their values."""
_SWEEPS = 16
"""The most sweeps between solves. Each costs less than a solve, and gains less than the last."""


class Evaluation(Protocol):
    """How the improvement loop finds the value of the players' moves. `rounds` counts from 0."""

    @property
    def previous(self) -> Vector:
        """Memory for each node's value in the round before."""

    def find_values(
        self, space: Workspace, moves: Strategies, states: Indices, players: Players, rounds: int
    ) -> int:
        """Set `moves.values` on the states. Return FAILED, ESTIMATED or SOLVED."""

    def sweep_ahead(
        self, space: Workspace, moves: Strategies, states: Indices, players: Players, rounds: int
    ) -> None:
        """Improve the moves further by as many sweeps as are cheaper than an evaluation."""


@inline
def improve_until_optimal(
    space: Workspace, moves: Strategies, states: Indices, players: Players, evaluation: Evaluation
) -> bool:
    """Evaluate and improve the players' moves in turn; False if an evaluation fails.

    In exact arithmetic every round gains until the values are optimal (Corollary 5.1). With
    rounding, the loop ends after a few rounds that do not, and the proof shows whether that
    mattered.
    """
    component, setbacks, rounds = space.component, 0, 0
    while True:
        # p_n solves p = 1_A + T_n p.
        outcome = evaluation.find_values(space, moves, states, players, rounds)
        if outcome == FAILED:
            return False
        setbacks += not _has_advanced(component, moves, evaluation.previous, players.maximises)
        if setbacks > _PATIENCE:
            return True
        # T_{n+1} is an extreme point that optimises T p_n, and keeps each row that already does.
        if improve(component, moves, states, players, KEEP_VALUES):
            evaluation.sweep_ahead(space, moves, states, players, rounds)
            rounds += 1
        elif outcome == ESTIMATED:
            rounds = _ROUGH_ROUNDS
        else:
            return True


@kernel
def policy_iteration(
    space: Workspace, moves: Strategies, states: Indices, players: Players
) -> bool:
    """Optimise the players' moves while all others stay fixed; False if the arithmetic fails.

    `moves` starts as the paper's T₁. Its cut-off states stay 𝒜_T or 𝒲_T (Lemmas 4.2 and 4.4), so
    each system has one solution. With a margin that no longer holds: the result is then also False
    if the players find a cycle on which they collect the margin almost for ever.
    """
    return improve_until_optimal(space, moves, states, players, _LinearSolve(space.previous))


class _LinearSolve(NamedTuple):
    """The `Evaluation` of policy iteration."""

    previous: Vector

    @inline
    def find_values(
        self, space: Workspace, moves: Strategies, states: Indices, players: Players, rounds: int
    ) -> int:
        component, solver = space.component, space.solver
        _poll(space, states, True)
        if moves.margin[0] != 0:  # A candidate may fail cheaply, since another attempt follows.
            is_solved = evaluate(space, moves, states, IF_EASY)
            if not is_solved or (rounds > 0 and _has_run_away(component, moves, self.previous)):
                return FAILED
            return SOLVED
        effort = ROUGH if rounds < _ROUGH_ROUNDS else ACCURATE
        for is_repaired in (False, True):
            component.counts.solves += 1
            if evaluate(space, moves, states, effort):
                is_rough = effort == ROUGH and solver.factors.progress.method == ITERATIVE
                return ESTIMATED if is_rough else SOLVED
            # Rounding can close a cycle in spite of the tie rule. Steer out of it, once.
            if is_repaired or not steer(
                component, space.traversal, moves, states, players.scheduler, players.nature
            ):
                break
        return FAILED

    @inline
    def sweep_ahead(
        self, space: Workspace, moves: Strategies, states: Indices, players: Players, rounds: int
    ) -> None:
        """Most SCCs need few solves, so sweeps begin only after some rounds."""
        free_rounds = 6 if space.solver.factors.progress.method == ITERATIVE else 2
        most = min(4 * max(rounds - free_rounds, 0), _SWEEPS)
        sweep(space, moves, states, players, most)


@kernel
def sweep(
    space: Workspace, moves: Strategies, states: Indices, players: Players, most: int
) -> None:
    """Take up to `most` Gauss–Seidel sweeps, forward and back in turn, while moves change.

    None is taken in rationals, whose digits would multiply, nor on few or merged nodes.
    """
    component, idle = space.component, 0
    nodes = component.counts.nodes
    if component.arithmetic.unit > 0 and thresholds.SWEPT_FROM <= nodes == len(states):
        for count in range(most):
            _poll(space, states, False)
            mode = SWEEP_BACKWARD if count % 2 else SWEEP_FORWARD
            idle = 0 if improve(component, moves, states, players, mode) else idle + 1
            if idle == 2:
                return


@inline
def _poll(space: Workspace, states: Indices, solves: bool) -> None:
    """Let Python count a round that `solves` or a sweep, report progress, or end the work."""
    if len(states) >= space.polled_from:
        ask(space.solver.poll, len(states), int(solves))


@inline
def _has_advanced(
    component: Component, moves: Strategies, previous: Vector, maximises: bool
) -> bool:
    """Whether some value improved on `previous` and none got clearly worse; then remember them."""
    arithmetic, better, worse = component.arithmetic, False, False
    if arithmetic.unit == 0:
        return True
    for node in range(component.counts.nodes):
        value = moves.base[0] + moves.values[component.leader[node]]
        gain = value - previous[node] if maximises else previous[node] - value
        noise = 4 * arithmetic.unit * abs(value) + arithmetic.floor
        better, worse = better or gain > noise, worse or gain < -1e6 * noise
        previous[node] = value
    return better and not worse


@inline
def _has_run_away(component: Component, moves: Strategies, previous: Vector) -> bool:
    """Whether a value changed by more than its own size, which takes very many margins."""
    for node in range(component.counts.nodes):
        change = abs(moves.base[0] + moves.values[component.leader[node]] - previous[node])
        if change > abs(previous[node]) + 1e12 * component.arithmetic.floor:
            return True
    return False
