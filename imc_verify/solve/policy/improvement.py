"""Policy improvement: move rows to their extreme points, and the scheduler to its best choices.

A move changes only for a gain beyond rounding error. That is the tie rule of the paper's
Proposition 4.3: without it the reaching players could close a cycle and lose the target.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from imc_verify.jit import inline, kernel
from imc_verify.numeric.arrays import Indices, Number
from imc_verify.solve.policy.component import Component, Strategies, drift, magnitude, rise
from imc_verify.uncertainty.rows import adopt_row

KEEP_VALUES, SWEEP_FORWARD, SWEEP_BACKWARD = range(3)


class Players(NamedTuple):
    """Who may change their moves, and the direction in which the values go."""

    scheduler: bool
    nature: bool
    maximises: bool


@kernel
def improve(
    component: Component, strategies: Strategies, states: Indices, players: Players, sweep: int
) -> int:
    """Let the given players improve; return how many nodes changed their move.

    Unless `sweep` is KEEP_VALUES, each state's value is also updated in place (Gauss–Seidel). One
    improvement then reaches distant states, at much less cost than a linear solve. Values move
    only in the players' direction, as they would without rounding.
    """
    rows, changes = component.game.rows, 0
    for place in range(len(states)):
        state = states[len(states) - 1 - place if sweep == SWEEP_BACKWARD else place]
        changed = False
        if players.nature:
            for choice in range(rows.choice_start[state], rows.choice_start[state + 1]):
                if (
                    _improve_row(component, strategies, state, choice)
                    and choice == strategies.choice[state]
                ):
                    changed = True
        if players.scheduler and _improve_choice(component, strategies, state, players.maximises):
            changed = True
        changes += changed and component.leader[component.node[state] - 1] == state
        if sweep != KEEP_VALUES:
            gain = _advantage(component, strategies, state, strategies.choice[state])
            if abs(gain) < math.inf and (gain > 0) == players.maximises:
                strategies.values[state] += gain
    if component.counts.nodes < len(states):
        changes += _improve_leaders(component, strategies, states)
    return changes


@inline
def _noise(component: Component, strategies: Strategies, state: int) -> Number:
    """Return the least gain that justifies a change. Less is rounding, or within the margin."""
    share = max(2 * component.arithmetic.unit, abs(strategies.margin[0]) / 4)
    return share * magnitude(component, strategies.values, state) + component.arithmetic.floor / 4


@inline
def _advantage(component: Component, strategies: Strategies, state: int, choice: int) -> Number:
    """Return by how much repeating a move until it leaves the node beats the current value."""
    gain, leaving = drift(component, strategies, state, choice)
    if leaving > 0:
        return gain / leaving
    return math.inf if gain > 0 else 0


@inline
def _beats(first: Number, second: Number, noise: Number, maximises: bool) -> bool:
    return bool(first > second + noise if maximises else first + noise < second)


@inline
def _improve_choice(component: Component, strategies: Strategies, state: int, rises: bool) -> bool:
    """A scheduler that pushes the values their way must beat the value, not only its own move.

    Otherwise a move that only waits would beat one that rounding has made look a little worse.
    """
    rows, current = component.game.rows, strategies.choice[state]
    if rows.choice_start[state + 1] == rows.choice_start[state] + 1:
        return False
    best, noise = (
        _advantage(component, strategies, state, current),
        _noise(component, strategies, state),
    )
    if component.game.scheduler_maximises == rises and abs(best) < math.inf and (best < 0) == rises:
        best = 0 * component.arithmetic.one
    for choice in range(rows.choice_start[state], rows.choice_start[state + 1]):
        if choice != current:
            advantage = _advantage(component, strategies, state, choice)
            if _beats(advantage, best, noise, component.game.scheduler_maximises):
                best, strategies.choice[state] = advantage, choice
    return bool(strategies.choice[state] != current)


@inline
def _improve_row(component: Component, strategies: Strategies, state: int, choice: int) -> bool:
    """Move a row to its extreme point if that gains more than rounding; return whether it did."""
    rows, scratch, maximises = (
        component.game.rows,
        component.scratch,
        component.game.nature_maximises,
    )
    first = rows.entry_start[choice]
    count = rows.entry_start[choice + 1] - first
    if count == 1:
        return False
    for item in range(count):
        step = rise(component, strategies, state, choice, rows.successor[first + item])
        scratch.key[item] = -step if maximises else step
    if not rows.can_improve(choice, strategies.mass, scratch):
        return False
    rows.extreme_point(choice, scratch)
    gain = noise = old_endless = new_endless = 0 * component.arithmetic.one
    for item in range(count):
        old, new, key = strategies.mass[first + item], scratch.mass[item], scratch.key[item]
        if abs(key) == math.inf:
            old_endless, new_endless = old_endless + old, new_endless + new
        elif old != new and component.node[rows.successor[first + item]] != component.node[state]:
            gain += (old - new) * key
            noise += abs(old - new) * _noise(component, strategies, state) / 2
            noise += max(old, new) * abs(key) * 2 * component.arithmetic.unit
    if old_endless > 0 or new_endless > 0:
        better = old_endless == 0 if maximises else new_endless == 0
    else:
        better = gain > noise
    if better:
        adopt_row(rows, choice, scratch, strategies.mass)
    return bool(better)


@inline
def _improve_leaders(component: Component, strategies: Strategies, states: Indices) -> int:
    """Let the member with the best advantage lead each merged node; return the changes.

    Best means greatest for an upper bound and least for a lower one, so the bound that holds for
    the leader's move holds for the other members' too.
    """
    changes = 0
    for state in states:
        node = component.node[state] - 1
        leader = component.leader[node]
        if leader != state and _beats(
            _advantage(component, strategies, state, strategies.choice[state]),
            _advantage(component, strategies, leader, strategies.choice[leader]),
            max(_noise(component, strategies, state), _noise(component, strategies, leader)),
            strategies.margin[0] > 0,
        ):
            component.leader[node] = state
            changes += 1
    return changes
