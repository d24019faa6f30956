"""Strategy iteration on one SCC, for a scheduler and a nature that may be opposed."""

from __future__ import annotations

from typing import NamedTuple

from imc_verify.jit import inline, kernel
from imc_verify.numeric.arrays import Indices, Vector
from imc_verify.solve.policy.component import Strategies
from imc_verify.solve.policy.improvement import Players
from imc_verify.solve.policy.iteration import (
    FAILED,
    SOLVED,
    improve_until_optimal,
    policy_iteration,
    sweep,
)
from imc_verify.solve.policy.quotient import separate
from imc_verify.solve.policy.start import start
from imc_verify.solve.policy.workspace import Workspace
from imc_verify.uncertainty.rows import Rows, adopt_extreme_point

_SWEEPS = 64
"""The most sweeps between rounds. More pay than in policy iteration, since a round costs more."""


class Guide(NamedTuple):
    """The strategies that doubles found, which are mostly optimal already, and their rows."""

    rows: Rows
    strategies: Strategies
    is_followed: bool


@kernel
def optimise_again(space: Workspace, strategies: Strategies, states: Indices, guide: Guide) -> bool:
    """Run `strategy_iteration` in longer numbers, from the guide's moves if they are followed."""
    component, rows = space.component, space.component.game.rows
    separate(component, states)
    start(component, space.heading, strategies, states)
    if guide.is_followed:
        for state in states:
            choice = strategies.choice[state] = guide.strategies.choice[state]
            first = rows.entry_start[choice]
            for entry in range(first, rows.entry_start[choice + 1]):
                mass = guide.strategies.mass[entry]
                component.scratch.key[entry - first] = guide.rows.priority(entry, mass)
            adopt_extreme_point(rows, choice, component.scratch, strategies.mass)
    return strategy_iteration(space, strategies, states)


@kernel
def strategy_iteration(space: Workspace, strategies: Strategies, states: Indices) -> bool:
    """Make both strategies optimal, as far as the arithmetic can tell; False if it fails.

    The player who must make progress improves in the outer loop, and policy iteration finds the
    opponent's best reply to each strategy. With the roles swapped, the iteration could stop at a
    wrong fixed point. If the players share a direction, policy iteration moves both.
    """
    game = space.component.game
    if game.scheduler_maximises == game.nature_maximises:
        both = Players(True, True, game.nature_maximises)
        return policy_iteration(space, strategies, states, both)
    scheduler = game.scheduler_maximises == game.least
    reaching, reply = (
        Players(scheduler, not scheduler, game.least),
        _BestReply(space.previous_outer),
    )
    return improve_until_optimal(space, strategies, states, reaching, reply)


class _BestReply(NamedTuple):
    """The `Evaluation` of strategy iteration: the value against the opponent's best moves."""

    previous: Vector

    @inline
    def find_values(
        self, space: Workspace, moves: Strategies, states: Indices, players: Players, rounds: int
    ) -> int:
        opponent = Players(not players.scheduler, not players.nature, not players.maximises)
        return SOLVED if policy_iteration(space, moves, states, opponent) else FAILED

    @inline
    def sweep_ahead(
        self, space: Workspace, moves: Strategies, states: Indices, players: Players, rounds: int
    ) -> None:
        sweep(
            space,
            moves,
            states,
            Players(True, True, players.maximises),
            min(4 * (rounds + 1), _SWEEPS),
        )
