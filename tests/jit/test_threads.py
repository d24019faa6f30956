"""The thread on which the main thread runs its kernels."""

import os
import subprocess
import sys
import threading

import pytest

from imc_verify.jit.threads import on_standby_thread


def thread_of_a_job():
    seen = []
    on_standby_thread(lambda: seen.append(threading.current_thread()))
    return seen[0]


def test_one_thread_serves_job_after_job():
    assert thread_of_a_job() is thread_of_a_job() is not threading.current_thread()


def test_a_job_does_not_wait_for_one_that_is_still_running():
    inner = []
    on_standby_thread(lambda: inner.extend([threading.current_thread(), thread_of_a_job()]))
    assert inner[0] is not inner[1]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_starts_its_own():
    parents = thread_of_a_job()
    if (child := os.fork()) == 0:
        threading.Timer(20, os._exit, (2,)).start()
        os._exit(thread_of_a_job() is parents)
    assert os.waitpid(child, 0)[1] == 0


def test_a_program_ends_well_after_sparse_lu_on_that_thread():
    script = """
import os
from scipy.sparse import eye_array, linalg
from imc_verify.jit.threads import on_standby_thread

def factor():
    on_standby_thread(lambda: kept.append(linalg.splu(eye_array(3, format="csc"))))

kept = []
factor()
if hasattr(os, "fork"):
    if (child := os.fork()) == 0:
        os._exit(0)
    assert os.waitpid(child, 0)[1] == 0
factor()
print(len(kept))
"""
    call = [sys.executable, "-W", "ignore", "-c", script]
    done = subprocess.run(call, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "2\n", "")
