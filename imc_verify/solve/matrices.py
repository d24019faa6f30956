"""Transition matrices of a model: a witness's, the paper's starting ones, and extreme ones."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from imc_verify.jit import kernel, run
from imc_verify.model.model import Model
from imc_verify.numeric.arrays import Indices, Vector, arrays
from imc_verify.objective.problem import Game, Problem
from imc_verify.objective.qualitative import Qualitative
from imc_verify.solve.policy.completion import complete
from imc_verify.solve.policy.component import Strategies, new_strategies
from imc_verify.uncertainty.rows import Rows, RowScratch, adopt_extreme_point, row_scratch


def matrix_of(model: Model, choices: Indices, mass: Vector) -> csr_array:
    """Return the chain of one choice in each state, with nature's mass on each entry."""
    rows = model.rows
    every = csr_array(
        (mass, rows.successor, rows.entry_start), shape=(model.choice_count, model.state_count)
    )
    matrix = every[choices]
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def starting_matrix(problem: Problem, qualitative: Qualitative) -> csr_array:
    """Return a matrix that is cut off from the goal exactly in the states of value 0.

    Those take their avoiding rows. The others take an interior point, which has every possible
    edge, of a choice that makes progress.
    """
    model, rows = problem.model, problem.model.rows
    strategies = new_strategies(model, arrays)
    complete(problem, qualitative, strategies)
    is_zero = np.repeat(qualitative.zero[model.owners()], np.diff(rows.entry_start))
    return matrix_of(
        model, qualitative.choice, np.where(is_zero, strategies.mass, rows.interior_point())
    )


def extreme_matrix(problem: Problem, values: Vector) -> csr_array:
    """Return the best vertex of each state's best choice."""
    model = problem.model
    strategies, scratch = (
        new_strategies(model, arrays, values),
        row_scratch(model.longest_row, arrays),
    )
    run(_choose_extremes, 5 * model.transition_count, problem.game, strategies, scratch)
    return matrix_of(model, strategies.choice, strategies.mass)


@kernel
def _choose_extremes(game: Game, strategies: Strategies, scratch: RowScratch) -> None:
    rows, sign = game.rows, -1 if game.nature_maximises else 1
    for state in range(len(strategies.choice)):
        best = 0.0
        for choice in range(rows.choice_start[state], rows.choice_start[state + 1]):
            first, end = rows.entry_start[choice], rows.entry_start[choice + 1]
            for entry in range(first, end):
                step = strategies.values[rows.successor[entry]] - strategies.values[state]
                scratch.key[entry - first] = sign * step
            adopt_extreme_point(rows, choice, scratch, strategies.mass)
            loss = _dot(scratch.mass, scratch.key, end - first)
            if choice == rows.choice_start[state] or loss < best:
                best, strategies.choice[state] = loss, choice


@kernel
def _dot(first: Vector, second: Vector, count: int) -> float:
    total = 0.0
    for item in range(count):
        total += first[item] * second[item]
    return total


def extreme_masses(model: Model, keys: Vector) -> Vector:
    """Return for each row the vertex with the least expected key. Each entry has one."""
    if model.rows.looks_precise():
        return model.rows.interior_point()
    mass, scratch = np.zeros(model.transition_count), row_scratch(model.longest_row, arrays)
    run(_fill_extremes, 5 * model.transition_count, model.rows, keys, mass, scratch)
    return mass


@kernel
def _fill_extremes(rows: Rows, keys: Vector, mass: Vector, scratch: RowScratch) -> None:
    for choice in range(len(rows.entry_start) - 1):
        first = rows.entry_start[choice]
        for entry in range(first, rows.entry_start[choice + 1]):
            scratch.key[entry - first] = keys[entry]
        adopt_extreme_point(rows, choice, scratch, mass)
