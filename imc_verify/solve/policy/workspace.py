"""All the memory that solving an SCC needs, for doubles or for longer numbers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from imc_verify.jit import Callback
from imc_verify.model.graph import Predecessors, WorkList
from imc_verify.model.model import Model
from imc_verify.numeric.arrays import Allocate, Vector, arrays, tables, view_of
from imc_verify.numeric.double_double_arrays import double_double, double_doubles
from imc_verify.numeric.rounding import DOUBLE_DOUBLE_UNIT, UNIT
from imc_verify.objective.problem import Game, Problem
from imc_verify.objective.qualitative import Qualitative
from imc_verify.solve.graph.sccs import SCCs
from imc_verify.solve.graph.search import QueueFrontier
from imc_verify.solve.linear.solver import (
    LinearSolver,
    double_double_solver,
    double_solver,
    multiprecision_solver,
)
from imc_verify.solve.policy.component import Arithmetic, Component, SccCounts, Traversal
from imc_verify.solve.policy.start import Heading
from imc_verify.support import thresholds
from imc_verify.uncertainty.rows import row_scratch

EVALUATE, SUBMIT = range(2)
DOUBLES = Arithmetic(1.0, UNIT, 1e-302, True)
DOUBLE_DOUBLES = Arithmetic(
    double_double(1), double_double(DOUBLE_DOUBLE_UNIT), double_double(DOUBLES.floor), True
)


class Workspace(NamedTuple):
    """The memory for solving one SCC after another, allocated once since kernels cannot."""

    component: Component
    solver: LinearSolver
    traversal: Traversal
    heading: Heading
    previous: Vector
    """For each node, its value in the last round of policy iteration."""
    previous_outer: Vector
    """The same for strategy iteration."""
    polled_from: int
    """On so many states, each round and sweep calls `solver.poll`."""
    anchored: Callback
    """Takes EVALUATE and whether the moves are a candidate's, and returns whether that worked; or
    SUBMIT and whether the candidate is an upper bound, and returns whether that is tight at the
    anchor."""


def double_workspace(
    problem: Problem,
    qualitative: Qualitative,
    predecessors: Predecessors,
    sccs: SCCs,
    poll: Callback,
) -> Workspace:
    """Return a workspace that is large enough for every SCC."""
    model = problem.model
    nodes = int(np.diff(sccs.start).max(initial=0))
    solver = double_solver(nodes, _most_entries(model, nodes), poll)
    heading = _heading(problem, qualitative)
    return _workspace(model, problem.game, DOUBLES, nodes, arrays, solver, predecessors, heading)


def double_double_workspace(
    problem: Problem,
    qualitative: Qualitative,
    predecessors: Predecessors,
    game: Game,
    nodes: int,
    poll: Callback,
) -> Workspace:
    """Return a workspace for SCCs of up to `nodes` states, on a `game` in double-doubles."""
    model, heading = problem.model, _heading(problem, qualitative)
    solver = double_double_solver(nodes, _most_entries(model, nodes), poll)
    return _workspace(
        model, game, DOUBLE_DOUBLES, nodes, double_doubles, solver, predecessors, heading
    )


def multiprecision_workspace(
    problem: Problem,
    qualitative: Qualitative,
    predecessors: Predecessors,
    game: Game,
    arithmetic: Arithmetic,
    poll: Callback,
) -> Workspace:
    """Return a workspace for rationals or long floats, on the exact `game`."""
    predecessors = Predecessors(*map(view_of, predecessors))
    rank, choice = _heading(problem, qualitative)
    solver, heading = multiprecision_solver(poll), Heading(view_of(rank), view_of(choice))
    return _workspace(problem.model, game, arithmetic, 0, tables, solver, predecessors, heading)


def _workspace(
    model: Model,
    game: Game,
    arithmetic: Arithmetic,
    nodes: int,
    allocate: Allocate,
    solver: LinearSolver,
    predecessors: Predecessors,
    heading: Heading,
) -> Workspace:
    node, next_member, following = (allocate(model.state_count, np.int32) for _ in range(3))
    leader, reached = (allocate(nodes, np.int32) for _ in range(2))
    scratch = row_scratch(model.longest_row, allocate)
    component = Component(
        game, arithmetic, node, leader, next_member, SccCounts(), scratch, allocate(0, np.float64)
    )
    work = WorkList(following, allocate(4, np.int64))
    traversal = Traversal(reached, QueueFrontier(game.rows, predecessors, work))
    polled_from = thresholds.POLLED_FROM if arithmetic.is_fixed_width else 0
    previous, outer = (allocate(nodes, np.float64) for _ in range(2))
    return Workspace(
        component, solver, traversal, heading, previous, outer, polled_from, solver.poll
    )


def _most_entries(model: Model, nodes: int) -> int:
    return min(model.transition_count, nodes * min(nodes, model.longest_row))


def _heading(problem: Problem, qualitative: Qualitative) -> Heading:
    """Return the order in which the first strategies prefer successors.

    Usually that is by rank, toward the goal. A nature that works against a probability heads
    instead for the states where the goal is lost. That ends paths soon, and is a sensible move to
    keep wherever values tie or underflow.
    """
    objective = problem.objective
    spoils = problem.nature_maximises != objective.least and objective.maximum == 1
    return Heading(qualitative.level if spoils else qualitative.rank, qualitative.choice)
