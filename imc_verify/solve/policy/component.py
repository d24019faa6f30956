"""The data of the iterations on one SCC, and the expected gain of a move."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from imc_verify.jit import Counters, counters, inline
from imc_verify.model.model import Model
from imc_verify.numeric.arrays import Allocate, Indices, Number, Vector
from imc_verify.objective.problem import Game, is_discounted, reward_of
from imc_verify.solve.graph.search import QueueFrontier
from imc_verify.uncertainty.rows import RowScratch, row_error


class Arithmetic(NamedTuple):
    """The numbers that values are held in."""

    one: Number
    unit: Number
    """The relative noise of a value; 0 for rationals."""
    floor: Number
    """The absolute noise of a value, from underflow."""
    is_fixed_width: bool
    """Whether they are doubles or double-doubles. Those are fast, but their solves need
    refinement."""


class Strategies(NamedTuple):
    """A memoryless strategy for the scheduler and one for nature, and their value.

    With a margin, each step between nodes earns a little more (or less) than it should, so that
    the optimal values satisfy the proof's inequalities in spite of rounding.
    """

    values: Vector
    choice: Indices
    mass: Vector
    """Nature's move for each entry, also of choices that the scheduler does not take."""
    margin: Vector
    """Positive for an upper bound, negative for a lower one, 0 for the value itself. It is the one
    item of a Vector, so that a kernel can set it."""
    base: Vector
    """One item too: what is added to the values in the SCC. It is 0 except in `anchoring.py`."""


def new_strategies(model: Model, allocate: Allocate, values: Vector | None = None) -> Strategies:
    """Allocate strategies for a model."""
    if values is None:
        values = allocate(model.state_count, np.float64)
    choice = allocate(model.state_count, np.int32)
    return Strategies(
        values, choice, *(allocate(n, np.float64) for n in (model.transition_count, 1, 1))
    )


@counters
class SccCounts(Counters):
    """The SCC's nodes, its linear solves so far, and whether the solver's factors are current."""

    nodes: int
    solves: int
    is_factored: int
    is_anchored: int
    """Whether `Workspace.anchored` evaluates the moves and submits the candidates."""


class Component(NamedTuple):
    """The SCC at hand within its game. A node is one of its states, or several with one value."""

    game: Game
    arithmetic: Arithmetic
    node: Indices
    """For each state of the SCC its node plus 1; 0 for all other states."""
    leader: Indices
    """For each node, the state whose move it takes."""
    next_member: Indices
    """Links the states of each node in a ring."""
    counts: SccCounts
    scratch: RowScratch
    cancelled: Vector
    """If `counts.is_anchored`, for each state the size of what cancelled in its value."""


class Traversal(NamedTuple):
    """Memory for a backward search through an SCC."""

    reached: Indices
    """For each node."""
    frontier: QueueFrontier


@inline
def magnitude(component: Component, values: Vector, state: int) -> Number:
    """Return the size of the numbers whose rounding errors a state's value has."""
    return abs(values[state]) + (component.cancelled[state] if component.counts.is_anchored else 0)


@inline
def bonus(
    component: Component, strategies: Strategies, choice: int, value: Number, step: Number
) -> Number:
    """Return the margin's extra reward for a step that changes a state's `value` by `step`.

    It covers the rounding error of the value, and that of the row's masses times the step.
    """
    if strategies.margin[0] == 0:
        return 0 * step
    slack = abs(strategies.margin[0] * value) + component.arithmetic.floor
    # Without a denominator, the proof's error in a small mass can be that of the whole row.
    weight = (
        3 if component.game.rows.unit == 0 or component.game.rows.denominator[choice] > 0 else 256
    )
    slack += weight * row_error(component.game.rows, choice) * abs(step)
    return slack if strategies.margin[0] > 0 else -slack


@inline
def earnings(component: Component, strategies: Strategies, choice: int) -> Number:
    """Return a choice's reward, with its margin."""
    reward = reward_of(component.game, choice) * component.arithmetic.one
    return (
        reward + bonus(component, strategies, choice, 0 * reward, reward) if reward != 0 else reward
    )


@inline
def rise(
    component: Component, strategies: Strategies, state: int, choice: int, successor: int
) -> Number:
    """Return the successor's value minus the state's, with the margin; 0 within a node."""
    if (
        component.node[successor] == component.node[state]
        or strategies.values[successor] == math.inf
    ):
        return 0 if component.node[successor] == component.node[state] else math.inf
    base = strategies.base[0] if component.node[successor] == 0 else 0
    step = (strategies.values[successor] - base) - strategies.values[state]
    size = magnitude(component, strategies.values, state)
    return step + bonus(component, strategies, choice, size, step)


@inline
def drift(
    component: Component, strategies: Strategies, state: int, choice: int
) -> tuple[Number, Number]:
    """Return a move's reward plus its expected `rise`, and the mass that leaves the node."""
    game, rows = component.game, component.game.rows
    gain = leaving = 0 * component.arithmetic.one
    for entry in range(rows.entry_start[choice], rows.entry_start[choice + 1]):
        successor = rows.successor[entry]
        if strategies.mass[entry] > 0 and component.node[successor] != component.node[state]:
            gain += strategies.mass[entry] * rise(component, strategies, state, choice, successor)
            leaving += strategies.mass[entry]
    if is_discounted(game, choice):
        value = strategies.base[0] + strategies.values[state]
        fall = bonus(component, strategies, choice, value, value) - value
        gain, leaving = game.discount * gain + game.leak * fall, game.discount * leaving + game.leak
    return earnings(component, strategies, choice) + gain, leaving
