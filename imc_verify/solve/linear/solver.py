"""The linear solver as kernels see it: elimination, with scipy for what that leaves."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from imc_verify.jit import DOUBLE_DOUBLE, Callback, run
from imc_verify.numeric.arrays import Allocate, arrays, tables
from imc_verify.numeric.double_double_arrays import double_doubles
from imc_verify.numeric.rounding import DOUBLE_DOUBLE_UNIT, UNIT
from imc_verify.solve.linear.elimination import (
    ELIMINATE,
    FACTOR,
    FULL,
    SUBSTITUTE,
    Factors,
    System,
    eliminate,
    new_pool,
    new_system,
    substitute_from,
)
from imc_verify.support import thresholds

if TYPE_CHECKING:
    from imc_verify.solve.linear.schur import SchurComplement

_GROWTH = 4
"""Elimination starts again in each larger pool, so a small factor would repeat much work."""


class LinearSolver(NamedTuple):
    """A system, and the means to solve it."""

    system: System
    factors: Factors
    schur: Callback
    poll: Callback
    """Called now and then, to report progress or to end the work by raising."""


def _plain_complement() -> type[SchurComplement]:
    from imc_verify.solve.linear.schur import SchurComplement  # scipy is slow to import.

    return SchurComplement


def double_solver(
    nodes: int,
    entries: int,
    poll: Callback,
    complement: Callable[[], type[SchurComplement]] = _plain_complement,
) -> LinearSolver:
    """Return a solver in doubles, for systems up to this size."""
    return _SolverCallback(nodes, entries, arrays, poll, complement).solver()


def double_double_solver(nodes: int, entries: int, poll: Callback) -> LinearSolver:
    """Return a solver in double-doubles.

    It solves the Schur complement in doubles, and iterative refinement supplies the other digits.
    """
    return _SolverCallback(nodes, entries, double_doubles, poll, _plain_complement).solver()


def multiprecision_solver(poll: Callback) -> LinearSolver:
    """Return a solver for rationals or long floats, which eliminates everything itself."""
    system, factors = new_system(0, 0, 0, tables)
    factors.progress.thorough = True
    return LinearSolver(system, factors, poll, poll)


def rehearse_larger_pools() -> None:
    """Run the kernels of a system that outgrows its pool, so that they can be compiled ahead."""
    for make in (double_solver, double_double_solver):
        solver = make(0, 0, lambda *_: 0)
        run(eliminate, 0, solver.system, solver.factors, 0, solver.poll)
        run(substitute_from, 0, solver.system, solver.factors, solver.schur)


class _SolverCallback:
    """Answers the kernels' requests that need scipy, or more memory than they were given."""

    def __init__(
        self,
        nodes: int,
        entries: int,
        allocate: Allocate,
        poll: Callback,
        complement: Callable[[], type[SchurComplement]],
    ) -> None:
        self._allocate, self._poll, self._complement_type = allocate, poll, complement
        self._is_long = allocate is double_doubles
        self._most = _capacity(entries, thresholds.MOST_FILL // (2 if self._is_long else 1))
        first = min(_capacity(entries, thresholds.FIRST_FILL), self._most)
        self._system, self._first = new_system(nodes, entries, first, allocate)
        self._largest = self._first
        self._complement: SchurComplement | None = None

    def solver(self) -> LinearSolver:
        return LinearSolver(self._system, self._first, self._answer, self._poll)

    def _answer(self, request: int, size: int) -> int:
        system, progress = self._system, self._first.progress
        if request == ELIMINATE:
            return self._eliminate(size)
        factors = self._largest if progress.is_moved else self._first
        if request == SUBSTITUTE:
            return run(substitute_from, 3 * progress.pool, system, factors, self._answer)
        if self._is_long:
            solution: Any = system.solution
            solution["tail"][: progress.unknowns] = 0
        if request != FACTOR:
            return self._complement is not None and self._complement.solve()
        unit = DOUBLE_DOUBLE_UNIT if self._is_long else UNIT
        self._complement = self._complement_type()(
            _heads(system), _heads(factors), unit, self._poll, self._complement
        )
        return self._complement.prepare()

    def _eliminate(self, size: int) -> int:
        """Eliminate in ever larger pools. In the last, what is left becomes the complement."""
        if self._largest is self._first:
            self._grow()
        while True:
            work = 20 * self._largest.capacity
            outcome = run(eliminate, work, self._system, self._largest, size, self._poll)
            if outcome != FULL or self._largest.capacity >= self._most:
                return outcome
            self._grow()

    def _grow(self) -> None:
        """Replace the largest pool by a larger one, freeing it first.

        If the memory is refused, the old size becomes the limit.
        """
        capacity, self._largest = self._largest.capacity, self._first
        try:
            pool = new_pool(min(_GROWTH * capacity, self._most), self._allocate)
        except MemoryError:
            pool = None
        if pool is None:
            self._most = capacity
            pool = new_pool(capacity, self._allocate) if capacity > self._first.capacity else {}
        self._largest = self._first._replace(**pool)


def _heads(holder: Any) -> Any:
    return holder._make(
        part["head"] if getattr(part, "dtype", None) == DOUBLE_DOUBLE else part for part in holder
    )


def _capacity(entries: int, fill: int) -> int:
    """Room for the system itself, and for rows that move as they fill in."""
    return min(3 * entries + min(400 * entries, fill) + 1, 2**31 - 2)
