"""What policy iteration needs to start from moves that another method has found."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from imc_verify.jit import inline, kernel, run
from imc_verify.numeric.arrays import Indices
from imc_verify.objective.problem import is_discounted
from imc_verify.solve.graph.search import QueueFrontier, grow, wake
from imc_verify.solve.policy.component import Component, Strategies
from imc_verify.solve.policy.quotient import separate
from imc_verify.solve.policy.start import Heading, head_for_goal, is_finite
from imc_verify.solve.policy.workspace import Workspace
from imc_verify.uncertainty.rows import YES, entries_of

_UNKNOWN, _APART = -1, -2


def keep_progress(space: Workspace, strategies: Strategies, states: Indices) -> None:
    """Change as few moves as need be, so that the reaching players leave the SCC against any reply.

    Whenever no more states can be shown to do so, the one of lowest rank takes the heading's move,
    which enters a lower rank.
    """
    by_rank = states[np.argsort(space.heading.rank[states], kind="stable")]
    tools = space.traversal.frontier, _Keeping(space.component, strategies), space.heading
    run(_keep_progress, 100 * len(states), *tools, by_rank)


@kernel
def _keep_progress(
    frontier: QueueFrontier, keeping: _Keeping, heading: Heading, states: Indices
) -> None:
    component = keeping.component
    separate(component, states)
    for state in states:
        frontier.enlist(state)
    for state in states:
        grow(frontier, keeping, 0)
        if component.node[state] != 0:
            head_for_goal(component, heading, keeping.strategies, state)
            component.node[state] = 0
            wake(frontier, keeping, state)


class _Keeping(NamedTuple):
    """The `Admission` to the states whose moves make progress. They stop being nodes."""

    component: Component
    strategies: Strategies

    @inline
    def admit(self, state: int, number: int) -> bool:
        game = self.component.game
        for choice in range(game.rows.choice_start[state], game.rows.choice_start[state + 1]):
            counts = (
                game.scheduler_maximises != game.least or choice == self.strategies.choice[state]
            )
            if counts and not _advances(self, choice):
                return False
        self.component.node[state] = 0
        return True

    @inline
    def is_affected(self, source: int, state: int) -> bool:
        return bool(self.component.node[source] != 0)


@inline
def _advances(keeping: _Keeping, choice: int) -> bool:
    component, mass = keeping.component, keeping.strategies.mass
    game, rows = component.game, component.game.rows
    if is_discounted(game, choice):
        return True
    if not is_finite(component, keeping.strategies, choice):
        return False
    if game.nature_maximises != game.least:
        return rows.must_enter(choice, component.node, 1, True) == YES
    for entry in range(rows.entry_start[choice], rows.entry_start[choice + 1]):
        if mass[entry] > 0 and component.node[rows.successor[entry]] == 0:
            return True
    return False


def distances(space: Workspace, states: Indices, ends: Indices) -> Indices:
    """Return the fewest edges from each state of an SCC to some states outside."""
    distance = np.full(len(space.component.node), _APART, np.int32)
    distance[states], distance[ends] = _UNKNOWN, 0
    frontier = space.traversal.frontier
    run(_measure, 100 * len(states), frontier, _Nearing(frontier, distance), ends)
    return np.maximum(distance[states], 0)


@kernel
def _measure(frontier: QueueFrontier, nearing: _Nearing, ends: Indices) -> None:
    for end in ends:
        wake(frontier, nearing, end)
    grow(frontier, nearing, 0)


class _Nearing(NamedTuple):
    """The `Admission` to the states that have a distance. The queue makes it breadth first."""

    frontier: QueueFrontier
    distance: Indices

    @inline
    def admit(self, state: int, number: int) -> bool:
        rows, nearest = self.frontier.rows, len(self.distance)
        for entry in entries_of(rows, state):
            if self.distance[rows.successor[entry]] >= 0:
                nearest = min(nearest, self.distance[rows.successor[entry]])
        self.distance[state] = nearest + 1
        return True

    @inline
    def is_affected(self, source: int, state: int) -> bool:
        return bool(self.distance[source] == _UNKNOWN)
