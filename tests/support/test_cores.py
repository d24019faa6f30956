"""Work keeps to its share of the cores, in kernels and in BLAS."""

import math
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pytest
from scipy import linalg
from threadpoolctl import threadpool_info, threadpool_limits

import imc_verify as imc
from imc_verify.jit import together
from imc_verify.solve.linear.blas import blas_threads
from imc_verify.support import cgroups, cores

VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


@pytest.fixture
def machine(monkeypatch):
    def machine(visible, quota=math.inf):
        monkeypatch.setattr(cores, "_visible", lambda: visible)
        monkeypatch.setattr(cgroups, "cpu_quota", lambda: quota)

    return machine


def blas():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize(
    ("quota", "jobs", "expected"),
    [(math.inf, 1, 8), (64, 1, 8), (2.5, 1, 3), (0.1, 1, 1), (64, 3, 2), (4, 2, 2), (4, 9, 1)],
)
def test_the_share(machine, quota, jobs, expected):
    machine(8, quota)
    before = cores.cores()
    with cores.shared_among(jobs):
        assert cores.cores() == expected
    assert cores.cores() == before


@pytest.mark.parametrize(("jobs", "threads"), [(1, 2), (2, 1)])
def test_a_second_thread_needs_a_second_core(machine, jobs, threads):
    machine(2)
    with cores.shared_among(jobs):
        assert len(set(together(10**9, threading.get_ident, threading.get_ident))) == threads


def test_limits_on_blas_of_two_threads_may_overlap():
    first, second = ExitStack(), ExitStack()
    with threadpool_limits(3, "blas"), ThreadPoolExecutor(1) as other:
        first.enter_context(blas_threads(1))
        other.submit(second.enter_context, blas_threads(2)).result()
        assert blas() == {1}
        first.close()
        assert blas() == {2}
        other.submit(second.close).result()
        assert blas() == {3}
        with blas_threads(5):
            assert blas() == {3}


def test_a_dense_solve_keeps_to_the_quota(machine, monkeypatch):
    def factor(*arguments, **options):
        seen.update(blas())
        return lu_factor(*arguments, **options)

    seen, lu_factor, size = set(), linalg.lu_factor, 400
    monkeypatch.setattr(linalg, "lu_factor", factor)
    machine(8, quota=2)
    matrix = np.eye(size + 2)
    matrix[:size] = [0.999 / size] * size + [0.00025, 0.00075]
    model = imc.from_intervals(matrix, matrix, labels={"goal": [size]})

    def solve():
        with threadpool_limits(4, "blas"):
            return imc.check(model, 'Pmax=? [ F "goal" ]', method="paper").value, blas()

    # The main thread would hand the kernel to another, which may not change this thread's limit.
    with ThreadPoolExecutor(1) as other:
        assert other.submit(solve).result() == (pytest.approx(0.25), {4}) and seen == {2}


def telling(state):
    """A policy that reports, as its error, what its process may use."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cores, "_visible", lambda: 12)
        patch.setattr(cgroups, "cpu_quota", lambda: math.inf)
        raise imc.InputError(f"{cores.cores()} cores, {os.getenv(VARIABLES[0])} for BLAS")


@pytest.mark.parametrize(("chosen", "expected"), [(None, "6"), ("5", "5")])
def test_jobs_share_the_cores(machine, monkeypatch, chosen, expected):
    machine(12)
    for name in VARIABLES:
        monkeypatch.delenv(name, raising=False)
    if chosen:
        monkeypatch.setenv(VARIABLES[0], chosen)
    model = "mdp const N; module m s : [0..N]; [] true -> (s'=0); [] true -> (s'=N); endmodule"
    with pytest.raises(imc.InputError, match=f"6 cores, {expected} for BLAS"):
        imc.sweep(model, "Pmax=? [ F s=N ]", {"N": [1, 2]}, policy=telling, jobs=3)
