"""Policy evaluation: the value of fixed strategies on an SCC, by a linear solve."""

from __future__ import annotations

import math

from imc_verify.jit import ask, inline, kernel
from imc_verify.numeric.arrays import Indices, Vector
from imc_verify.objective.problem import is_discounted
from imc_verify.solve.linear.elimination import ITERATIVE, factor, substitute
from imc_verify.solve.linear.solver import LinearSolver
from imc_verify.solve.policy.component import Component, Strategies, bonus, drift, earnings
from imc_verify.solve.policy.workspace import EVALUATE, Workspace
from imc_verify.support import thresholds

ROUGH, ACCURATE, IF_EASY = range(3)
"""ROUGH calls an iterative solver only once. IF_EASY gives up where the fast solvers fail."""

_REFINEMENTS = 12
"""After this many corrections, a solver that has not settled is given up."""
_SETTLED = 4.5e6
"""A correction below so many units of the values leaves an error below their last digit."""


@kernel
def evaluate(space: Workspace, strategies: Strategies, states: Indices, effort: int) -> bool:
    """Set the values on `states`; False if the path can stay there for ever, or doubles fail."""
    component, solver = space.component, space.solver
    counts, progress = component.counts, solver.factors.progress
    if counts.is_anchored:
        return ask(space.anchored, EVALUATE, int(strategies.margin[0] != 0)) != 0
    if assemble(component, solver, strategies) or progress.unknowns != counts.nodes:
        counts.is_factored = False
    while True:
        if not counts.is_factored:
            if not factor(solver.system, solver.factors, counts.nodes, solver.schur, solver.poll):
                return False
            counts.is_factored = True
        if _solve(component, solver, strategies, states, effort == ROUGH):
            return True
        if progress.thorough or progress.eliminated == progress.unknowns or effort == IF_EASY:
            return False
        # The Schur solver subtracts, and this system is too ill-conditioned for that.
        progress.thorough, counts.is_factored = True, False


@kernel
def assemble(component: Component, solver: LinearSolver, strategies: Strategies) -> bool:
    """Write the leaders' moves into the system; return whether that changed it."""
    rows, system, position = component.game.rows, solver.system, solver.factors.position
    changed, end = False, 0
    for node in range(component.counts.nodes):
        choice, first = strategies.choice[component.leader[node]], end
        share, leak = component.arithmetic.one, 0 * component.arithmetic.one
        if is_discounted(component.game, choice):
            share, leak = share * component.game.discount, share * component.game.leak
        for entry in range(rows.entry_start[choice], rows.entry_start[choice + 1]):
            column = component.node[rows.successor[entry]] - 1
            weight = strategies.mass[entry] * share
            if weight == 0 or column == node:
                continue
            if column < 0:
                leak += weight
            elif first <= position[column] < end and system.column[position[column]] == column:
                system.weight[position[column]] += weight
                changed = True
            else:
                changed = changed or system.column[end] != column or system.weight[end] != weight
                system.column[end], system.weight[end], position[column] = column, weight, end
                end += 1
        changed = changed or system.start[node + 1] != end or system.leak[node] != leak
        system.start[node + 1], system.leak[node] = end, leak
    return changed


@inline
def _solve(
    component: Component, solver: LinearSolver, strategies: Strategies, states: Indices, rough: bool
) -> bool:
    """Solve the factored system into `strategies.values`; False if that does not settle.

    A direct solve keeps tiny values accurate. Iterative refinement, with residuals computed from
    differences of values, then makes neighbours consistent to the last digit, as the proof needs.
    An iterative solver skips the first step, and refines the current values.
    """
    system, size, progress = solver.system, component.counts.nodes, solver.factors.progress
    iterates = progress.method == ITERATIVE
    for attempt in range(_REFINEMENTS):
        corrects = iterates or attempt > 0
        set_right_side(component, solver, strategies, corrects)
        nearly_solved = iterates and _is_small(component, solver, system.right, _SETTLED)
        if not substitute(system, solver.factors, solver.schur) or not _is_finite(
            component, solver
        ):
            return False
        settled = corrects and _is_small(
            component, solver, system.solution, 1e6 * _SETTLED if nearly_solved else _SETTLED
        )
        if corrects and not settled and progress.eliminated == size:
            return True  # The direct solution is accurate, so this correction is amplified noise.
        for state in states:
            node = component.node[state] - 1
            strategies.values[state] = system.solution[node] + (
                system.scale[node] if corrects else 0
            )
        if (
            settled
            or (rough and iterates)
            or size < thresholds.REFINED_FROM
            or not component.arithmetic.is_fixed_width
        ):
            return True
    return False


@inline
def _is_small(component: Component, solver: LinearSolver, vector: Vector, units: float) -> bool:
    share = units * component.arithmetic.unit
    for node in range(component.counts.nodes):
        if (
            abs(vector[node])
            > share * abs(solver.system.scale[node]) + 1e10 * component.arithmetic.floor
        ):
            return False
    return True


@inline
def _is_finite(component: Component, solver: LinearSolver) -> bool:
    for node in range(component.counts.nodes):
        if not abs(solver.system.solution[node]) < math.inf:
            return False
    return True


@kernel
def set_right_side(
    component: Component, solver: LinearSolver, strategies: Strategies, as_correction: bool
) -> None:
    """Write the right side for the values, or for a correction of the current ones."""
    rows, system = component.game.rows, solver.system
    for node in range(component.counts.nodes):
        state = component.leader[node]
        choice, value = strategies.choice[state], strategies.values[state]
        system.scale[node] = value
        system.solution[node] = 0 if as_correction else value
        if as_correction:
            system.right[node] = drift(component, strategies, state, choice)[0]
            continue
        total = 0 * component.arithmetic.one
        for entry in range(rows.entry_start[choice], rows.entry_start[choice + 1]):
            other, mass = component.node[rows.successor[entry]] - 1, strategies.mass[entry]
            if mass > 0 and other < 0:
                total += mass * strategies.values[rows.successor[entry]]
            if mass > 0 and other != node and strategies.margin[0] != 0:
                step = strategies.values[rows.successor[entry]] - value
                total += mass * bonus(component, strategies, choice, value, step)
        if is_discounted(component.game, choice):
            ending = bonus(component, strategies, choice, value, value)
            total = component.game.discount * total + component.game.leak * ending
        system.right[node] = earnings(component, strategies, choice) + total
