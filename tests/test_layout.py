"""Imports run one way, and the public names exist."""

import ast
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import imc_verify

PACKAGE = Path(imc_verify.__file__).parent
BASE = {"errors", "support"}
MAY_IMPORT = {
    "jit": "",
    "numeric": "jit",
    "uncertainty": "jit numeric",
    "model": "jit numeric uncertainty",
    "language": "numeric model",
    "logic": "numeric model language",
    "explore": "jit numeric uncertainty model language",
    "formats": "jit numeric uncertainty model",
    "policies": "numeric uncertainty model",
    "objective": "jit numeric uncertainty model",
    "proof": "jit numeric uncertainty model objective",
    "solve": "jit numeric uncertainty model policies objective proof",
    "checking": "numeric uncertainty model language logic explore policies objective solve output",
    "certificates": "numeric uncertainty model language logic objective solve checking",
    "credal": "jit numeric uncertainty model objective proof solve checking api",
    "storm": "numeric uncertainty model language logic explore formats objective solve checking",
    "runs": "model uncertainty language logic explore formats checking certificates storm",
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            home = node.module.split(".") if node.level == 0 else ["imc_verify", path.parent.name]
            yield from ([*home, alias.name] for alias in node.names)


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_a_package_imports_only_from_those_above_it(package):
    names = [name for path in (PACKAGE / package).rglob("*.py") for name in imports(path)]
    used = {name[1] for name in names if name[0] == "imc_verify"}
    assert used and used - BASE - {package} <= set(MAY_IMPORT[package].split())


@pytest.mark.parametrize(("library", "package"), [("stormpy", "storm"), ("numba", "jit")])
def test_a_heavy_library_has_one_importer(library, package):
    users = {
        path.relative_to(PACKAGE).parts[0]
        for path in PACKAGE.rglob("*.py")
        if any(name[0] == library for name in imports(path))
    }
    assert users == {package}


def test_only_the_uncertainty_sets_know_their_kind():
    for package in ("objective", "proof", "solve", "checking"):
        for path in (PACKAGE / package).rglob("*.py"):
            assert not re.search(r"rows\.(lower|upper)\b|uncertainty\.intervals", path.read_text())


def test_no_folder_is_too_large_to_take_in():
    sizes = Counter(path.parent for path in PACKAGE.rglob("*.py") if path.name != "__init__.py")
    assert max(sizes.values()) <= 15


def test_every_public_name_exists():
    assert all(hasattr(imc_verify, name) for name in imc_verify.__all__)
    assert not hasattr(imc_verify, "Checker")


def test_a_small_check_loads_no_heavy_library():
    script = """
import sys, imc_verify
model = imc_verify.load("docs/examples/crossing.prism")
imc_verify.check(model, 'Pmaxmin=? [ F "across" ]')
print(sorted({"numba", "llvmlite", "scipy", "stormpy"} & set(sys.modules)))
"""
    call = [sys.executable, "-c", script]
    done = subprocess.run(call, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert done.stdout == "[]\n", done.stderr
