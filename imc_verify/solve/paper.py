"""The paper's iteration as it is written: on the whole chain, and for any credal sets.

Start from a matrix whose cut-off states are exactly 𝒜_T or 𝒲_T, solve its linear system, move
each row to an extreme point, and repeat. These are Propositions 4.1 (lower) and 4.3 (upper) of
Sangalli, Reubsaet, Quaeghebeur and Krak.
"""

from __future__ import annotations

from collections.abc import Callable, Generator

import numpy as np
from scipy.sparse import csr_array

from imc_verify.errors import NotProvenError
from imc_verify.jit import kernel, run
from imc_verify.numeric.arrays import Mask, Vector
from imc_verify.solve.linear.elimination import factor, substitute
from imc_verify.solve.linear.solver import LinearSolver, double_solver

ExtremeMatrix = Callable[[Vector], csr_array]
"""Gives an extreme point T of the credal set at which T·values is best."""

_PATIENCE = 3
"""Rounds without a gain before the loop counts as circling in rounding errors."""


def iterates(
    start: csr_array,
    extreme: ExtremeMatrix,
    target: Mask,
    cut_off: Mask,
    *,
    maximise: bool,
    noise: float = 1e-14,
    tolerance: float = 0.0,
) -> Generator[tuple[Vector, csr_array], None, str | None]:
    """Yield each p_n with its matrix T_n, until no row gains more than `noise`, relatively.

    A row that already attains the optimum stays: the tie rule, without which the upper iteration
    can lose the target. On a curved set a row can gain for ever, so a gain must also exceed
    `tolerance` times the mean change of value in one step of the row.

    Returns None if no row gains. Rounding can also make the iteration circle, or a system
    singular; then it ends early and returns the reason.
    """
    unknown, sign = ~(target | cut_off), 1 if maximise else -1
    # p_1 solves p = 1_A + 1_{A^c ∖ C_{T_1}} · T_1 p, and C_{T_n} is `cut_off` for every n.
    matrix, values, setbacks = start, _hitting_probabilities(start, target, unknown), 0
    if values is None:
        raise NotProvenError("doubles cannot solve the linear system of the starting matrix")
    while True:
        yield values, matrix
        # T_{n+1} is an extreme point at which T p_n is best, and keeps each row that already is.
        candidate = extreme(values)
        gain, moved = _gains(candidate - matrix, values)
        curvature = tolerance * _mean_steps(matrix, values) if tolerance else 0.0
        better = unknown & (sign * gain > noise * moved + curvature)
        if not better.any():
            return None
        matrix = _with_rows(matrix, candidate, better)
        # p_{n+1} solves the system of T_{n+1}. In exact arithmetic the sequence is monotone.
        previous, values = values, _hitting_probabilities(matrix, target, unknown)
        if values is None:
            return "doubles cannot solve the linear system of the next matrix"
        change = sign * (values - previous)
        setbacks += not (change > 0).any() or bool((change < -1e-9 * values).any())
        if setbacks > _PATIENCE:
            return "rows still change, but the values no longer improve"


def _row_of_entries(matrix: csr_array) -> np.ndarray[tuple[int, ...], np.dtype[np.intp]]:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def _gains(change: csr_array, values: Vector) -> tuple[Vector, Vector]:
    """Return `change @ values`, computed from differences of values, and its rounding scale."""
    row, there = _row_of_entries(change), values[change.indices]
    amount = np.where(row == change.indices, 0, change.data)
    gain = np.bincount(row, amount * (there - values[row]), len(values))
    moved = np.bincount(row, abs(amount) * np.maximum(there, values[row]), len(values))
    return gain.astype(np.float64), moved.astype(np.float64)


def _mean_steps(matrix: csr_array, values: Vector) -> Vector:
    row = _row_of_entries(matrix)
    steps = matrix.data * abs(values[matrix.indices] - values[row])
    return np.bincount(row, steps, len(values)).astype(np.float64)


def _with_rows(matrix: csr_array, other: csr_array, replaced: Mask) -> csr_array:
    count = len(replaced)
    starts = np.concatenate([matrix.indptr[:-1], other.indptr + matrix.nnz])
    parts = (
        np.concatenate([matrix.data, other.data]),
        np.concatenate([matrix.indices, other.indices]),
    )
    both = csr_array((*parts, starts), shape=(2 * count, count))
    return both[np.arange(count) + count * replaced]


def _hitting_probabilities(matrix: csr_array, target: Mask, unknown: Mask) -> Vector | None:
    """Solve p = 1_target + 1_unknown · T p; None if some unknown state is cut off."""
    values, size = target.astype(np.float64), int(unknown.sum())
    number = np.cumsum(unknown) - 1
    row, column, weight = _row_of_entries(matrix), matrix.indices, matrix.data
    moves = unknown[row] & (row != column) & (weight > 0)
    inner, outer = moves & unknown[column], moves & ~unknown[column]
    entries = int(inner.sum())
    solver = double_solver(size, entries, lambda *_: 0)
    system = solver.system
    system.start[1:] = np.cumsum(np.bincount(number[row[inner]], minlength=size))
    system.column[:entries], system.weight[:entries] = number[column[inner]], weight[inner]
    system.leak[:size] = np.bincount(number[row[outer]], weight[outer], size)
    direct = np.bincount(number[row[outer]], weight[outer] * values[column[outer]], size)
    work = 10 * entries + 10 * size**1.5
    if not run(_solve, work, solver, direct.astype(np.float64)):
        return None
    values[unknown] = np.clip(system.solution[:size], 0, 1)
    return values


@kernel
def _solve(solver: LinearSolver, right: Vector) -> bool:
    system, factors, size = solver.system, solver.factors, len(right)
    if not factor(system, factors, size, solver.schur, solver.poll):
        return False
    # An iterative solver gains some digits each time it starts from its last answer.
    for _ in range(1 if factors.progress.eliminated == size else 3):
        for node in range(size):
            system.right[node], system.scale[node] = right[node], system.solution[node]
        if not substitute(system, factors, solver.schur):
            return False
    return True
