"""Every kernel keeps to the dialect, and the rules find what they are meant to."""

import importlib
import runpy
import sys
from pathlib import Path

import pytest
from jit.dialect import faults, is_named_tuple

import imc_verify
from imc_verify.jit.decorators import KERNELS

PACKAGE = Path(imc_verify.__file__).parent
TEMPLATE = """
import math, numpy
LAST, TABLE, HUGE = -1, numpy.zeros(2), 2**64
def plain(): ...
def example(values, at, rows):
    {}
"""


def test_every_kernel_keeps_to_the_dialect():
    marks = 0
    for path in PACKAGE.rglob("*.py"):
        lines = [line.strip() for line in path.read_text("utf-8").splitlines()]
        if count := lines.count("@kernel") + lines.count("@inline"):
            parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
            importlib.import_module(".".join(parts))
            marks += count
    modules = [module for name, module in sys.modules.items() if name.startswith("imc_verify.")]
    tuples = [item for module in modules for item in vars(module).values() if is_named_tuple(item)]
    fields = {field for kind in tuples for field in kind._fields}
    kernels = [function for function in KERNELS if function.__module__.startswith("imc_verify.")]
    assert len(kernels) >= marks > 0
    assert [fault for function in kernels for fault in faults(function, fields)] == []


def faults_of(line, folder):
    (folder / "example.py").write_text(TEMPLATE.format(line))
    return faults(runpy.run_path(str(folder / "example.py"))["example"], {"start"})


@pytest.mark.parametrize(
    ("line", "fault"),
    [
        ("return values[-1]", "a negative index"),
        ("values[-at] = 0", "a negative index"),
        ("return values[LAST]", "a negative index"),
        ("return values[LAST - 1]", "a negative index"),
        ("return values[0 if at else -1]", "a negative index"),
        ("return len(values[:-1])", "a negative index"),
        ("return len(values[::2])", "a slice with a step"),
        ("values[:] = 0", "a slice with a step, or assigned to"),
        ("return values[at, 0]", "an index of several dimensions"),
        ("return values.size", "an attribute"),
        ("return sum(values)", "a call"),
        ("return plain()", "a call"),
        ("return numpy.zeros(3)", "a call"),
        ("return TABLE[at]", "a global"),
        ("return at & HUGE", "a global"),
        ("return at * 11400714819323198485", "a constant"),
        ("return at / 0", "a division by zero"),
        ("at <<= 64", "a shift"),
        ("return 2**-at", "a negative power"),
        ("return [at]", "the construct List"),
        ("return at in values", "the construct In"),
        ("assert at", "the construct Assert"),
    ],
)
def test_a_construct_outside_the_dialect_is_found(tmp_path, line, fault):
    (found,) = faults_of(line, tmp_path)
    assert f"example.py:6: {fault}" in found


def test_the_dialect_itself_passes(tmp_path):
    line = "return math.floor(values[rows.start[at - 1]] * 2.0**-3) + LAST + len(values[1:at])"
    assert faults_of(line, tmp_path) == []
