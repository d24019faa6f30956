"""Check a claimed bound on some states against the bounds already proven on all others.

Call the players who push the value to the safe side of the claim its friends: the maximisers for
a lower bound, the minimisers for an upper one. The claim w holds if the friends can keep
w(state) + rewards from drifting the wrong way, that is w ≤ B w for a lower bound and B w ≤ w for
an upper one. Where a path that never ends would suit their foes (below a least fixed point, above
a greatest), they must also make progress: each state needs a strict inequality, a positive
reward, a discount, or a move that enters states which are already accepted. An objective may have
negative rewards only if none of them can recur for ever, and no value is negative.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imc_verify.jit import Callback, ask, inline, kernel
from imc_verify.model.graph import Arbiter, Predecessors, WorkList, enters, peek, pop, push
from imc_verify.numeric.arrays import Indices, Number, Vector
from imc_verify.numeric.rounding import LARGEST
from imc_verify.objective.problem import Game, is_discounted, reward_of
from imc_verify.proof.expectation import (
    bellman_bound,
    gain_and_loss,
    point_excesses,
    share_of,
    sort_row,
)
from imc_verify.support import thresholds
from imc_verify.uncertainty.rows import Rows, RowScratch, entries_of, row_error

FAILS, WAITS, HOLDS = range(3)
TERMINAL, PROVEN, CLAIMED, PARKED = range(-1, 3)


class Side(NamedTuple):
    """The proven lower bounds, or the upper ones. Only `submit` and `tighten` write `bound`."""

    bound: Vector
    is_upper: bool
    maximum: Number
    status: NDArray[np.int8]
    previous: Vector
    """For each place in the states of a claim, the bound before it."""
    predecessors: Predecessors
    """A hint on which states to look at again."""
    work: WorkList
    scratch: RowScratch
    arbiter: Arbiter
    exact_verdict: Callback
    """`state_verdict` in rationals."""
    poll: Callback
    """Called for each state of an exact check, which it may end by raising."""


@inline
def tighten(game: Game, side: Side, state: int) -> None:
    """Apply B to the proven bounds at one state. B is monotone, so the result is a bound too."""
    if side.status[state] != TERMINAL:
        value = bellman_bound(game, state, side.bound, side.is_upper, side.scratch)
        side.bound[state] = _tighter(side, value, side.bound[state])


@kernel
def submit(game: Game, side: Side, states: Indices, claim: Vector) -> bool:
    """Record `claim[state]` for all of `states` if that can be proven; else change nothing."""
    for place in range(len(states)):
        state = states[place]
        if side.status[state] == TERMINAL or not _is_admissible(game, side, claim[state]):
            return False
        side.previous[place] = side.bound[state]
    for state in states:
        if side.status[state] == PROVEN:
            side.bound[state] = claim[state]
            side.status[state] = CLAIMED
    parked, batch = 0, thresholds.CLAIMS_AT_ONCE + 1
    for first in range(0, len(states), batch):
        end = min(first + batch, len(states))
        for place in range(first, end):
            push(side.work, game.rows, states[place])
        parked = _accept_listed(game, side, parked, end == len(states))
        if parked < 0:
            break
    proven = parked >= 0
    for state in states:
        proven = proven and side.status[state] == PROVEN
    for place in range(len(states)):
        state, previous = states[place], side.previous[place]
        side.bound[state] = _tighter(side, claim[state], previous) if proven else previous
        side.status[state] = PROVEN
    return proven


@inline
def _is_admissible(game: Game, side: Side, value: Number) -> bool:
    if value == math.inf:
        return side.is_upper and side.maximum == math.inf
    return bool(0 <= value <= side.maximum and (game.rows.unit == 0 or value <= LARGEST))


@inline
def _tighter(side: Side, first: Number, second: Number) -> Number:
    return min(first, second) if side.is_upper else max(first, second)


@inline
def _accept_listed(game: Game, side: Side, parked: int, is_last: bool) -> int:
    """Accept the listed states. Return how many are parked; -1 if an inequality fails.

    Those with many entries stay listed until the last call, so that a hub is not read in each.
    """
    while is_last or peek(side.work) >= 0:
        state = pop(side.work)
        if state < 0:
            break
        if game.rows.unit == 0:
            ask(side.poll, 0, 0)
        verdict = state_verdict(game, side, state)
        if verdict != HOLDS and _has_delicate_row(game.rows, state):
            verdict = ask(side.exact_verdict, state, 0)
        if verdict == FAILS:
            verdict = _step_verdict(game, side, state)
        if verdict == FAILS:
            while state >= 0:
                state = pop(side.work)
            return -1
        parked += (verdict == WAITS) - (side.status[state] == PARKED)
        side.status[state] = PROVEN if verdict == HOLDS else PARKED
        if verdict == HOLDS and parked > 0:
            for place in range(side.predecessors.start[state], side.predecessors.start[state + 1]):
                if side.status[side.predecessors.state[place]] == PARKED:
                    push(side.work, game.rows, side.predecessors.state[place])
    return parked


@inline
def _step_verdict(game: Game, side: Side, state: int) -> int:
    """Check a claim by a plain Bellman step as in `tighten`, which rounds with another margin."""
    value = bellman_bound(game, state, side.bound, side.is_upper, side.scratch)
    if _tighter(side, value, side.bound[state]) != value:
        return FAILS
    for entry in entries_of(game.rows, state):
        if game.least != side.is_upper and side.status[game.rows.successor[entry]] >= CLAIMED:
            return WAITS
    return HOLDS


@inline
def _has_delicate_row(rows: Rows, state: int) -> bool:
    found = False
    for choice in range(rows.choice_start[state], rows.choice_start[state + 1]):
        found = found or rows.is_delicate(choice)
    return found


@inline
def state_verdict(game: Game, side: Side, state: int) -> int:
    """Judge the claim at one state, given the states accepted so far."""
    if side.bound[state] == (side.maximum if side.is_upper else 0):
        return HOLDS
    friendly = game.scheduler_maximises != side.is_upper
    best = FAILS if friendly else HOLDS
    for choice in range(game.rows.choice_start[state], game.rows.choice_start[state + 1]):
        verdict = _row_verdict(game, side, choice, side.bound[state])
        best = max(best, verdict) if friendly else min(best, verdict)
        if best == (HOLDS if friendly else FAILS):
            break
    return best


@inline
def _row_verdict(game: Game, side: Side, choice: int, centre: Number) -> int:
    rows, friendly = game.rows, game.nature_maximises != side.is_upper
    if rows.is_point(choice):
        count = 0  # Nature has no choice, so `_best_row_enters` has nothing to add.
        above, below = point_excesses(rows, choice, side.bound, centre, side.is_upper)
        gain, loss = below if side.is_upper else above, above if side.is_upper else below
    else:
        count = sort_row(rows, choice, side.bound, side.is_upper, side.scratch)
        key = -centre if side.is_upper else centre
        gain, loss = gain_and_loss(rows, choice, key, count, friendly, side.scratch)
    if is_discounted(game, choice):  # γ·E[v] − c = γ·E[v − c] − (1 − γ)·c
        gain = share_of(rows, game.discount, gain, False)
        loss = share_of(rows, game.discount, loss, True)
        if side.is_upper:
            gain += share_of(rows, game.leak, centre, False)
        else:
            loss += share_of(rows, game.leak, centre, True)
    reward = reward_of(game, choice)
    if reward > 0 and side.is_upper:
        loss += reward + rows.tiny
    elif reward > rows.tiny:
        gain += reward - rows.tiny
    elif reward < 0 and not side.is_upper:
        loss += rows.tiny - reward
    elif reward < -rows.tiny:
        gain += -reward - rows.tiny
    gain, loss = gain * (1 - row_error(rows, choice)), loss * (1 + row_error(rows, choice))
    if not gain >= loss:
        return FAILS
    if gain > loss or reward > 0 or game.least == side.is_upper or is_discounted(game, choice):
        return HOLDS
    if enters(rows, choice, side.status, CLAIMED, True, False, side.arbiter):
        return HOLDS
    return HOLDS if friendly and _best_row_enters(rows, side, choice, count) else WAITS


@inline
def _best_row_enters(rows: Rows, side: Side, choice: int, count: int) -> bool:
    """Whether a friendly nature loses nothing by entering the best accepted successor."""
    first, order, place = rows.entry_start[choice], side.scratch.order, count - 1
    while place >= 0 and side.status[rows.successor[first + order[place]]] >= CLAIMED:
        place -= 1
    return place >= 0 and rows.is_favoured(choice, side.scratch, order[place])
