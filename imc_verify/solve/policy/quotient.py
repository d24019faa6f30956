"""The quotient of an SCC: its states grouped into nodes, as for collapsing end components."""

from __future__ import annotations

from imc_verify.jit import inline, kernel
from imc_verify.numeric.arrays import Indices, Number, Vector
from imc_verify.objective.problem import is_discounted, reward_of
from imc_verify.solve.policy.component import Component, magnitude

_TIED = 128
"""Values within this many margins of each other count as equal. More loosens the bounds; fewer
leaves end components apart whose values differ only by rounding."""


@inline
def separate(component: Component, states: Indices) -> None:
    """Make each state a node."""
    component.counts.nodes = len(states)
    for place in range(len(states)):
        state = states[place]
        component.node[state] = place + 1
        component.leader[place] = component.next_member[state] = state


@inline
def release(component: Component, states: Indices) -> None:
    """Mark the states as outside the current SCC, so that the next one can be solved."""
    for state in states:
        component.node[state] = 0


@kernel
def merge_ties(
    component: Component, parent: Indices, states: Indices, values: Vector, margin: Number
) -> bool:
    """Join neighbours whose values agree; return whether any do. The nodes then need leaders.

    `parent` is memory for a number for each state.

    Where a player can linger at no cost, a bound must be exactly constant. Solving with free
    moves inside each node makes it so, and can only loosen the bound. Values that underflow only
    seem tied: a lower bound may be 0 on them all, but an upper one must keep falling.
    """
    separate(component, states)
    rows, merged = component.game.rows, False
    for place in range(len(states)):
        parent[place] = place
    for state in states:
        size = magnitude(component, values, state)
        gap = _TIED * abs(margin) * size
        if size < 1e5 * component.arithmetic.floor:
            gap = -1 if margin > 0 else 1e5 * component.arithmetic.floor
        for choice in range(rows.choice_start[state], rows.choice_start[state + 1]):
            if reward_of(component.game, choice) == 0 and not is_discounted(component.game, choice):
                for entry in range(rows.entry_start[choice], rows.entry_start[choice + 1]):
                    other = rows.successor[entry]
                    if component.node[other] > 0 and abs(values[other] - values[state]) <= gap:
                        merged = _join(component, parent, state, other) or merged
    count = 0
    for place in range(len(states)):
        root = _root(parent, place)
        count += root == place
        component.node[states[place]] = count if root == place else component.node[states[root]]
    component.counts.nodes = count
    return merged


@inline
def _join(component: Component, parent: Indices, state: int, other: int) -> bool:
    ring = component.next_member
    first, second = (
        _root(parent, component.node[state] - 1),
        _root(parent, component.node[other] - 1),
    )
    if first != second:
        parent[max(first, second)] = min(first, second)
        ring[state], ring[other] = ring[other], ring[state]
    return first != second


@inline
def _root(parent: Indices, place: int) -> int:
    while parent[place] != place:
        parent[place] = parent[parent[place]]
        place = parent[place]
    return place
