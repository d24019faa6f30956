"""Kernels give the same interpreted and compiled, and the cache can be trusted."""

import os
import subprocess
import sys

import numpy as np
import pytest
from building import build

from imc_verify.jit import forced
from imc_verify.model.graph import predecessors_of
from imc_verify.uncertainty.normalise import WrittenRows, normalise

SCRIPT = """
import numpy, sys
from imc_verify.support import progress
from imc_verify.jit import forced, run
from imc_verify.solve.linear.schur import _sweep as sweep
vector, index = numpy.zeros(1), numpy.zeros(2, numpy.int32)
with forced(compiled=True), progress.listening(lambda text, keep: print(text.split()[0])):
    run(sweep, 0, index, index, vector, numpy.full(1, 7.0), vector, 0, 1, 1)
print(vector[0], "numba" in sys.modules)
"""


def test_arrays_cross_the_native_interface():
    model = build([[{1: (1, 1)}, {2: (1, 1)}], [{0: (0, 1), 2: (0, 1)}], [{2: (1, 1)}]])
    for compiled in (False, True):
        with forced(compiled=compiled):
            found = predecessors_of(model)
        assert found.start[:4].tolist() == [0, 1, 2, 5]
        assert found.state.tolist() == [1, 0, 0, 1, 2]


@pytest.mark.parametrize("compiled", [False, True])
def test_an_exception_in_a_callback_reaches_the_caller(compiled):
    def describe(choice):
        raise KeyError(choice)

    start, half = np.array([0, 1], np.int32), np.array([0.5])
    with forced(compiled=compiled), pytest.raises(KeyError):
        normalise(WrittenRows(start, start, start[:1], half, half, describe))


def test_a_kernel_compiles_once_and_again_if_its_file_is_damaged(tmp_path):
    def output():
        environment = os.environ | {"IMC_VERIFY_CACHE": str(tmp_path)}
        call = [sys.executable, "-c", SCRIPT]
        return subprocess.run(call, env=environment, capture_output=True, text=True).stdout.split()

    assert output() == ["compiling", "7.0", "False"]
    assert output() == ["7.0", "False"]
    (stored,) = tmp_path.glob("*.kernel")
    stored.write_bytes(stored.read_bytes()[:-40])
    assert output() == ["compiling", "7.0", "False"]
