"""Elimination starts in little memory, and takes more as the factors fill in."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse

from imc_verify import jit
from imc_verify.solve.linear import solver as module
from imc_verify.solve.linear.elimination import factor, substitute
from imc_verify.solve.linear.solver import double_solver
from imc_verify.support import thresholds


def tangle(size):
    rng = np.random.default_rng(0)
    columns = (np.arange(size)[:, None] + rng.integers(1, size, (size, 4))) % size
    places = np.repeat(np.arange(size), 4), columns.ravel()
    return sparse.coo_array((rng.random(4 * size), places), (size, size)).tocsr()


def assert_solves(moves):
    """Solve twice with a leak of 1 in each node, and return the progress."""
    size, entries = moves.shape[0], moves.nnz
    solver = double_solver(size, entries, lambda *_: 0)
    system, factors = solver.system, solver.factors
    system.start[:], system.leak[:] = moves.indptr, 1
    system.column[:entries], system.weight[:entries] = moves.indices, moves.data
    factors.progress.thorough = True
    for right in np.random.default_rng(1).random((2, size)):
        system.right[:size] = right
        assert jit.run(factor, 0, system, factors, size, solver.schur, solver.poll)
        assert jit.run(substitute, 0, system, factors, solver.schur)
        expected = np.linalg.solve(np.diag(1 + moves.sum(axis=1)) - moves.toarray(), right)
        assert system.solution[:size] == pytest.approx(expected, rel=1e-10)
    return factors.progress


@pytest.fixture
def pools(monkeypatch):
    """The capacities of the larger pools, of which the first has no room to spare."""
    monkeypatch.setattr(thresholds, "FIRST_FILL", 0)
    made, new_pool = [], module.new_pool
    monkeypatch.setattr(module, "new_pool", lambda n, how: made.append(n) or new_pool(n, how))
    return made


@pytest.mark.parametrize("compiled", [False, True])
def test_the_pool_grows_until_all_is_eliminated(pools, compiled):
    with jit.forced(compiled=compiled):
        progress = assert_solves(tangle(250))
    assert progress.eliminated == 250
    assert len(pools) > 1 and pools == sorted(set(pools)) and progress.pool < pools[-1] < 4 * 250**2


@pytest.mark.parametrize("granted", [0, 1])
def test_scipy_takes_over_where_memory_is_refused(pools, monkeypatch, granted):
    new_pool, moves = module.new_pool, tangle(250)

    def stingy(capacity, allocate):
        if capacity > 4**granted * 3.5 * moves.nnz:
            raise MemoryError
        return new_pool(capacity, allocate)

    monkeypatch.setattr(module, "new_pool", stingy)
    assert 0 < assert_solves(moves).eliminated < 250


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_solver_reserves_in_proportion_to_its_system():
    """A million entries take 12 MB. Their largest pool takes 2.9 GB."""
    code = """
from imc_verify.solve.linear.solver import double_double_solver, double_solver
def reserved(): return int(open('/proc/self/statm').read().split()[0]) * 4096
before = reserved()
solvers = [make(10**5, 10**6, None) for make in (double_solver, double_double_solver)]
print(reserved() - before)"""
    assert int(subprocess.check_output([sys.executable, "-c", code])) < 500e6
