"""Running out of memory is called that, however a library reports it."""

import errno
import signal
from contextlib import closing

import pytest

from imc_verify import InputError
from imc_verify.jit.compiler_process import CompilerLostError, compile_kernel
from imc_verify.runs.failures import explained
from imc_verify.support.worker import Worker


def wrapping(cause):
    error = ImportError("the installation seems to be broken")
    error.__cause__ = cause
    return error


@pytest.mark.parametrize(
    "exception",
    [
        MemoryError(),
        OSError(errno.ENOMEM, "Cannot allocate memory"),
        RuntimeError("can't start new thread"),
        RuntimeError("SUPERLU_MALLOC fails for buf in intCalloc()"),
        wrapping(ImportError("libopenblas.so: failed to map segment from shared object")),
    ],
)
def test_a_failed_allocation_is_no_fault(exception):
    error = explained(exception)
    assert isinstance(error, InputError) and error.cause.startswith("out of memory")


def test_other_errors_are_not_blamed_on_memory():
    assert "a fault in imc-verify" in explained(RuntimeError("index 3")).cause
    assert explained(OSError(errno.ENOENT, "No such file", "out of memory")).cause == "No such file"


def test_a_child_process_that_runs_out_of_memory_says_so_and_goes_on():
    with closing(Worker()) as worker:
        with pytest.raises(MemoryError):
            worker.call(bytes, 2**60)
        assert worker.call(abs, -1) == 1


def test_a_compiler_that_is_killed_is_no_fault():
    class Fatal:
        def __reduce__(self):
            return signal.raise_signal, (signal.SIGKILL,)

    with pytest.raises(CompilerLostError, match="signal 9") as caught:
        compile_kernel(abs, (Fatal(),), False)
    error = explained(caught.value)
    assert isinstance(error, InputError) and "out of memory" in error.cause
