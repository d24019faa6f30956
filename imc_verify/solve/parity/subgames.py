"""Where the scheduler wins a parity game with probability 1, by Zielonka's recursion.

In a *subgame* the scheduler has only some choices, and nature is confined: it uses only those
distributions that stay among the subgame's states. Every choice of a subgame has such a one.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from imc_verify.jit import inline, kernel, run
from imc_verify.model.graph import NEVER, Arbiter, arbiter_of, enters
from imc_verify.numeric.arrays import Indices, Longs, Mask
from imc_verify.solve.graph.search import QueueFrontier, grow, queue_frontier, wake
from imc_verify.solve.parity.problem import ParityProblem

SCHEDULER, NATURE, BOTH = range(3)
"""Who tries to reach a set with positive probability."""


class Subgame(NamedTuple):
    """Some states, and the choices that they still have."""

    states: Mask
    allowed: Mask


class _SubgameAttractor(NamedTuple):
    """The `Admission` to a player's positive attractor within a subgame."""

    frontier: QueueFrontier
    player: int
    marks: Longs
    """Twice the state's class, plus 1 once it is attracted; NEVER outside the subgame."""
    allowed: Mask
    choice: Indices
    rank: Longs
    arbiter: Arbiter

    @inline
    def admit(self, state: int, number: int) -> bool:
        if not _is_attracted(self, state):
            return False
        self.marks[state], self.rank[state] = self.marks[state] + 1, number
        return True

    @inline
    def is_affected(self, source: int, state: int) -> bool:
        return bool(self.marks[source] == self.marks[state] - 1)


class Arena:
    """Solves subgames of one problem, and notes the scheduler's winning moves in `choice`.

    With `classes`, nature is also confined to the class of each state. Against nature, no allowed
    choice may then lead to a lower class.
    """

    def __init__(
        self, problem: ParityProblem, poll: Callable[[], object], classes: Longs | None = None
    ) -> None:
        model = problem.model
        self._problem, self._poll = problem, poll
        self._marks = np.zeros(model.state_count, np.int64) if classes is None else 2 * classes
        self._frontier = queue_frontier(model.rows, problem.predecessors)
        self._arbiter = arbiter_of(model)
        self.choice = model.rows.choice_start[:-1].copy()
        self.rank = np.zeros(model.state_count, np.int64)
        """The order in which the latest attractor grew, from 0 in its target."""

    def without_attractor(self, game: Subgame, target: Mask, player: int) -> Subgame:
        """Return what is left without the states from which a player may reach the target."""
        self._poll()
        rest = game.states & ~target
        if not rest.any() or np.array_equal(rest, game.states):
            self.rank[game.states & target] = 0
            return Subgame(rest, game.allowed)
        marks = np.where(game.states, self._marks + target, NEVER)
        allowed = game.allowed.copy() if player == NATURE else game.allowed
        records = marks, allowed, self.choice, self.rank
        attractor = _SubgameAttractor(self._frontier, player, *records, self._arbiter)
        run(_attract, 2 * self._problem.model.transition_count, attractor)
        return Subgame(game.states & (marks == self._marks), allowed)

    def almost_sure(self, game: Subgame) -> Mask:
        """Return where the scheduler wins with probability 1."""
        priority = self._problem.own_priority
        while game.states.any():
            least = priority[game.states].min()
            top = game.states & (priority == least)
            if least % 2:
                spoilt = self.hopeless(game, top)
            else:
                self.keep_inside(game, top)
                rest = self.without_attractor(game, top, SCHEDULER)
                spoilt = rest.states & ~self.almost_sure(rest)
            # Whoever wins with positive probability from every state wins almost surely.
            if not spoilt.any():
                break
            game = self.without_attractor(game, spoilt, NATURE)
        return game.states

    def hopeless(self, game: Subgame, top: Mask | None = None) -> Mask:
        """Return where nature wins with probability 1.

        `top`, if given, holds the states of the subgame's least priority, which must be odd.
        """
        while True:
            rest = game if top is None else self.without_attractor(game, top, NATURE)
            won = self.almost_sure(rest)
            if not won.any():
                return game.states
            game = self.without_attractor(game, won, SCHEDULER)

    def number_for_nature(self, game: Subgame, order: Longs) -> None:
        """Number the states of a subgame that nature wins, after all others in `order`.

        Nature wins by giving as much mass as it can to the lowest numbers.
        """
        priority = self._problem.own_priority
        while game.states.any():
            least = priority[game.states].min()
            target = game.states & (priority == least)
            if least % 2 == 0:
                rest = self.without_attractor(game, target, SCHEDULER)
                target = self.hopeless(rest)
                self.number_for_nature(Subgame(target, rest.allowed), order)
            if not target.any():
                return
            rest = self.without_attractor(game, target, NATURE)
            fresh = game.states & ~rest.states & (~target if least % 2 == 0 else True)
            order[fresh] = order.max() + 1 + self.rank[fresh]
            game = rest

    def keep_inside(self, game: Subgame, states: Mask) -> None:
        """Set the `choice` of these states to their first one that the subgame allows."""
        choices = np.flatnonzero(game.allowed)
        first = self._problem.model.rows.choice_start[:-1][states]
        self.choice[states] = choices[np.searchsorted(choices, first)]


@kernel
def _attract(attractor: _SubgameAttractor) -> None:
    for state in range(len(attractor.marks)):
        if attractor.marks[state] & 1:
            attractor.rank[state] = 0
            wake(attractor.frontier, attractor, state)
    grow(attractor.frontier, attractor, 0)


@inline
def _is_attracted(attractor: _SubgameAttractor, state: int) -> bool:
    """Whether the player can enter the attractor from this state, with positive probability.

    For the scheduler, note the choice that does. For nature every allowed choice must, and those
    that do are removed from the subgame.
    """
    rows, can_escape = attractor.frontier.rows, False
    for choice in range(rows.choice_start[state], rows.choice_start[state + 1]):
        if not attractor.allowed[choice]:
            continue
        if not _leads_in(attractor, choice, attractor.marks[state] + 1):
            can_escape = True
        elif attractor.player == NATURE:
            attractor.allowed[choice] = False
        else:
            attractor.choice[state] = choice
            return True
    return attractor.player == NATURE and not can_escape


@inline
def _leads_in(attractor: _SubgameAttractor, choice: int, mark: int) -> bool:
    """Whether a choice enters the states with this mark: against nature, or with its help.

    Nature may not leave the subgame or the class. So it is forced into the attractor exactly if it
    cannot keep all mass on lower marks.
    """
    rows, marks = attractor.frontier.rows, attractor.marks
    if attractor.player == SCHEDULER:
        return enters(rows, choice, marks, mark, False, False, attractor.arbiter)
    for entry in range(rows.entry_start[choice], rows.entry_start[choice + 1]):
        if marks[rows.successor[entry]] == mark:
            return True
    return False
