"""Strategies that leave an SCC: the paper's starting matrix T₁ (section 5.2), and repairs."""

from __future__ import annotations

import math
from typing import NamedTuple

from imc_verify.jit import inline, kernel
from imc_verify.numeric.arrays import Indices, Longs
from imc_verify.objective.problem import is_discounted
from imc_verify.solve.graph.search import grow, wake
from imc_verify.solve.policy.component import Component, Strategies, Traversal
from imc_verify.uncertainty.rows import adopt_extreme_point


class Heading(NamedTuple):
    """The preferences of the first strategies, from the qualitative analysis."""

    rank: Longs
    """For each state. Nature prefers low ranks."""
    choice: Indices


@kernel
def start(component: Component, heading: Heading, strategies: Strategies, states: Indices) -> None:
    """Set the first strategies, with which the reaching players make progress against any reply."""
    for state in states:
        strategies.values[state] = 0 * component.arithmetic.one
    for state in states:
        head_for_goal(component, heading, strategies, state)


@inline
def head_for_goal(
    component: Component, heading: Heading, strategies: Strategies, state: int
) -> None:
    """Take the heading's choice, and give as much mass as possible to low ranks.

    A choice that leads to an infinite value is replaced, if another does not.
    """
    rows, chosen = component.game.rows, heading.choice[state]
    for choice in range(rows.choice_start[state], rows.choice_start[state + 1]):
        first = rows.entry_start[choice]
        for entry in range(first, rows.entry_start[choice + 1]):
            rank = heading.rank[rows.successor[entry]]
            component.scratch.key[entry - first] = _key(component, strategies, entry, rank)
        adopt_extreme_point(rows, choice, component.scratch, strategies.mass)
    for choice in range(rows.choice_start[state], rows.choice_start[state + 1]):
        if not is_finite(component, strategies, chosen):
            chosen = choice
    strategies.choice[state] = chosen


@inline
def _key(component: Component, strategies: Strategies, entry: int, preference: int) -> float:
    """Return an entry's sort key for `extreme_point`, in which low keys get mass first.

    That is `preference`, except that a successor of infinite value comes first for a maximising
    nature and last for a minimising one.
    """
    if strategies.values[component.game.rows.successor[entry]] == math.inf:
        return -math.inf if component.game.nature_maximises else math.inf
    return float(preference)


@inline
def is_finite(component: Component, strategies: Strategies, choice: int) -> bool:
    """Whether a move gives no mass to a state of infinite value."""
    rows = component.game.rows
    for entry in range(rows.entry_start[choice], rows.entry_start[choice + 1]):
        if strategies.mass[entry] > 0 and strategies.values[rows.successor[entry]] == math.inf:
            return False
    return True


@kernel
def steer(
    component: Component,
    traversal: Traversal,
    strategies: Strategies,
    states: Indices,
    scheduler: bool,
    nature: bool,
) -> bool:
    """Give each node a leader whose move leads out of the SCC; False if some has none.

    Moves that lead out are kept. Where none does, the given players change theirs.
    """
    frontier, reached = traversal.frontier, 0
    for node in range(component.counts.nodes):
        traversal.reached[node] = 0
    for may_change in (False, True):
        for state in states:
            frontier.enlist(state)
        steering = _Steering(component, traversal, strategies, may_change, scheduler, nature)
        reached = grow(frontier, steering, reached)
    return bool(reached == component.counts.nodes)


class _Steering(NamedTuple):
    """The `Admission` to the *reached* states: those outside the SCC, or with a path out of it."""

    component: Component
    traversal: Traversal
    strategies: Strategies
    may_change: bool
    scheduler: bool
    nature: bool

    @inline
    def admit(self, state: int, number: int) -> bool:
        component, traversal = self.component, self.traversal
        if _is_reached(self, state) or not (
            _leads_out(self, self.strategies.choice[state])
            or (self.may_change and _turn(self, state))
        ):
            return False
        node, member = component.node[state] - 1, component.next_member[state]
        traversal.reached[node], component.leader[node] = 1, state
        while member != state:  # The other members of the node join with their leader.
            wake(traversal.frontier, self, member)
            member = component.next_member[member]
        return True

    @inline
    def is_affected(self, source: int, state: int) -> bool:
        return not _is_reached(self, source)


@inline
def _is_reached(steering: _Steering, state: int) -> bool:
    node = steering.component.node[state]
    return bool(node == 0 or steering.traversal.reached[node - 1])


@inline
def _leads_out(steering: _Steering, choice: int) -> bool:
    """Whether a move may end or enter a reached state, and avoids those of infinite value."""
    rows, strategies = steering.component.game.rows, steering.strategies
    if is_discounted(steering.component.game, choice):
        return True
    for entry in range(rows.entry_start[choice], rows.entry_start[choice + 1]):
        if strategies.mass[entry] > 0 and _is_reached(steering, rows.successor[entry]):
            return is_finite(steering.component, strategies, choice)
    return False


@inline
def _turn(steering: _Steering, state: int) -> bool:
    """Let the given players change to a move that leads out; False if they have none."""
    component, strategies = steering.component, steering.strategies
    rows = component.game.rows
    for choice in range(rows.choice_start[state], rows.choice_start[state + 1]):
        if steering.scheduler or choice == strategies.choice[state]:
            if steering.nature:
                first = rows.entry_start[choice]
                for entry in range(first, rows.entry_start[choice + 1]):
                    distant = int(not _is_reached(steering, rows.successor[entry]))
                    key = _key(component, strategies, entry, distant)
                    component.scratch.key[entry - first] = key
                adopt_extreme_point(rows, choice, component.scratch, strategies.mass)
            if _leads_out(steering, choice):
                strategies.choice[state] = choice
                return True
    return False
