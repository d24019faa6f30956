"""Kernels that change moves within their regions: to improve drifts, or to reach targets."""

from __future__ import annotations

import math
from typing import NamedTuple

from imc_verify.jit import Callback, ask, inline, kernel
from imc_verify.numeric.arrays import Indices, Number, Vector
from imc_verify.objective.problem import Game, reward_of
from imc_verify.proof.long_run.gain import Bias, Regions
from imc_verify.solve.graph.search import QueueFrontier, grow, wake
from imc_verify.uncertainty.rows import RowScratch, adopt_extreme_point, adopt_row, row_error

NO_SWITCH, DOUBTFUL_SWITCH, CLEAR_SWITCH = range(3)
_CLEAR = 10_000
"""A switch is clear if it gains so many times its rounding error, which also exceeds the error of
the linear solver. Other switches are doubtful."""


class Moves(NamedTuple):
    """A choice for each state, and nature's mass for each entry of a staying choice."""

    choice: Indices
    mass: Vector


class GainSpace(NamedTuple):
    """What the kernels work on: some whole regions of a game, and the moves made there."""

    game: Game
    regions: Regions
    states: Indices
    moves: Moves
    scratch: RowScratch
    unit: Number
    """The relative error of the arithmetic, whose rows may be exact."""
    poll: Callback


class Drifts(NamedTuple):
    """The best drift (B h − h)(x) for the bias h, for each state x in `GainSpace.states`."""

    best: Vector
    doubt: Vector
    """Estimates the rounding error of the best drift."""


@kernel
def improve_drifts(
    space: GainSpace, bias: Bias, least_gain: Vector, is_fresh: bool, drifts: Drifts
) -> int:
    """Write the best drifts, switch to their moves, and return the clearest kind of switch.

    A switch must gain more than its rounding error plus its region's `least_gain`. If `is_fresh`,
    there are no moves yet, and every state takes its best one.
    """
    rows, found = space.game.rows, NO_SWITCH
    sign = 1 if space.game.scheduler_maximises else -1
    for place in range(len(space.states)):
        if rows.unit == 0:
            ask(space.poll, 0, 0)
        state = space.states[place]
        enough, current = least_gain[space.regions.region[state]], space.moves.choice[state]
        best_choice, best, held, reach = -1, 0 * space.unit, 0 * space.unit, 0 * space.unit
        best_doubt = held_doubt = 0 * space.unit
        for choice in range(rows.choice_start[state], rows.choice_start[state + 1]):
            if space.regions.staying[choice]:
                drift, doubt, switch = _improve_row(space, state, choice, bias, enough, is_fresh)
                drift = sign * drift
                reach = drift + doubt if best_choice < 0 else max(reach, drift + doubt)
                if best_choice < 0 or drift > best:
                    best_choice, best, best_doubt = choice, drift, doubt
                if choice == current:
                    held, held_doubt, found = drift, doubt, max(found, switch)
        drifts.best[place], drifts.doubt[place] = sign * best, max(reach - best, best_doubt)
        switch = _switch(best - held, best_doubt + held_doubt, enough)
        if is_fresh or switch != NO_SWITCH:
            space.moves.choice[state], found = best_choice, max(found, switch)
    return found


@inline
def _switch(gain: Number, doubt: Number, enough: Number) -> int:
    if not gain > doubt + enough:
        return NO_SWITCH
    return CLEAR_SWITCH if gain > _CLEAR * doubt else DOUBTFUL_SWITCH


@inline
def _improve_row(
    space: GainSpace, state: int, choice: int, bias: Bias, enough: Number, is_fresh: bool
) -> tuple[Number, Number, int]:
    """Return the row's best drift, its rounding error, and whether nature switched."""
    rows, scratch, mass, region = space.game.rows, space.scratch, space.moves.mass, space.regions
    first, sign = rows.entry_start[choice], -1 if space.game.nature_maximises else 1
    count = rows.entry_start[choice + 1] - first
    for item in range(count):
        successor = rows.successor[first + item]
        scratch.key[item] = math.inf
        if region.region[successor] == region.region[state]:
            head = bias.head[successor] - bias.head[state]
            scratch.key[item] = sign * (head + (bias.tail[successor] - bias.tail[state]))
    reward, error = reward_of(space.game, choice), row_error(rows, choice) + space.unit
    base = reward + 2 * space.unit * abs(bias.head[state])
    cost, size = _expected(scratch.key, mass, first, count)
    switch = NO_SWITCH
    if is_fresh or rows.can_improve(choice, mass, scratch):
        rows.extreme_point(choice, scratch)
        held, held_size = cost, size
        cost, size = _expected(scratch.key, scratch.mass, 0, count)
        switch = _switch(held - cost, error * (base + size + held_size), enough)
        if is_fresh or switch != NO_SWITCH:
            adopt_row(rows, choice, scratch, mass)
    return reward + sign * cost, error * (base + size), switch


@inline
def _expected(key: Vector, mass: Vector, first: int, count: int) -> tuple[Number, Number]:
    """Return the expectation of the finite keys, and of their magnitudes."""
    total = size = 0 * mass[first]
    for item in range(count):
        if key[item] != math.inf:
            total += mass[first + item] * key[item]
            size += mass[first + item] * abs(key[item])
    return total, size


class Routing(NamedTuple):
    """The `Admission` to the states whose moves lead to some targets within their region."""

    space: GainSpace
    rank: Indices
    """The order in which the states joined, from 1; 0 for the others."""
    may_change: bool
    """Whether a state may change its move in order to join."""
    chooses: bool = True
    """Whether that includes the scheduler's choice."""
    is_resisted: bool = False
    """Whether nature keeps away from the targets as far as it can."""

    @inline
    def admit(self, state: int, number: int) -> bool:
        moves = self.space.moves
        choice = _redirect(self, state) if self.may_change else moves.choice[state]
        if not _ranked_mass(self, state, choice) > 0:
            return False
        moves.choice[state], self.rank[state] = choice, number
        return True

    @inline
    def is_affected(self, source: int, state: int) -> bool:
        region = self.space.regions.region
        return bool(self.rank[source] == 0 and region[source] == region[state])


@kernel
def route(frontier: QueueFrontier, routing: Routing, ranked: Indices) -> None:
    """Rank the given states in their order, and then each state whose move leads to ranked ones."""
    for place in range(len(ranked)):
        routing.rank[ranked[place]] = place + 1
    for state in ranked:
        wake(frontier, routing, state)
    grow(frontier, routing, len(ranked))


@inline
def _redirect(routing: Routing, state: int) -> int:
    """Let nature prefer low ranks, and return the choice with the most mass on ranked states."""
    space, rank = routing.space, routing.rank
    rows, region = space.game.rows, space.regions.region
    best_choice: int = space.moves.choice[state]
    best = 0 * space.unit
    for choice in range(rows.choice_start[state], rows.choice_start[state + 1]):
        if space.regions.staying[choice] and (routing.chooses or choice == best_choice):
            first = rows.entry_start[choice]
            for entry in range(first, rows.entry_start[choice + 1]):
                successor = rows.successor[entry]
                key = rank[successor] if rank[successor] > 0 else len(rank) + 1
                key = -key if routing.is_resisted else key
                is_inside = region[successor] == region[state]
                space.scratch.key[entry - first] = key if is_inside else len(rank) + 2
            adopt_extreme_point(rows, choice, space.scratch, space.moves.mass)
            share = _ranked_mass(routing, state, choice)
            if share > best:
                best_choice, best = choice, share
    return best_choice


@inline
def _ranked_mass(routing: Routing, state: int, choice: int) -> Number:
    """Return the mass that a move gives to the ranked states of its own region."""
    rows, region = routing.space.game.rows, routing.space.regions.region
    total = 0 * rows.unit
    for entry in range(rows.entry_start[choice], rows.entry_start[choice + 1]):
        successor = rows.successor[entry]
        if routing.rank[successor] > 0 and region[successor] == region[state]:
            total += routing.space.moves.mass[entry]
    return total
