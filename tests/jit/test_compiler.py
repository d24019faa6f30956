"""Machine code does what Python does with the same source, or is refused."""

import importlib
import itertools
from pathlib import Path

import numpy as np
import pytest

from imc_verify.jit import compiler_process, forced, run


@pytest.fixture(scope="module")
def constructs():
    """The compiler's process imports a kernel's module, so a new one gets this folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(str(Path(__file__).parent))
        compiler_process._idle_workers.cache_clear()
        yield importlib.import_module("constructs")


@pytest.mark.parametrize("name", ["evaluates_in_order", "loops", "widens", "calculates"])
def test_a_construct_means_what_it_does_in_python(constructs, name):
    function = getattr(constructs, name)
    for a, b in itertools.product(range(-5, 6), repeat=2):
        expected, found = [0.0] * 12, np.zeros(12)
        function(a, b, expected)
        with forced(compiled=True):
            run(function, 0, a, b, found)
        assert found.tolist() == expected, (a, b)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("reads_too_early", "previous is read above its first assignment"),
        ("mixes_kinds", "no type holds both span_float64 and float64"),
        ("makes_a_list", r"a kernel cannot contain \[1, 2\]"),
    ],
)
def test_what_cannot_be_compiled_is_refused_with_its_line(constructs, name, cause):
    with (
        forced(compiled=True),
        pytest.raises(RuntimeError, match=rf"{cause}\nat .*constructs.py:\d"),
    ):
        run(getattr(constructs, name), 0, np.zeros(1))
