"""`imc-verify compile` leaves no kernel to be compiled later."""

import ast
import importlib
from pathlib import Path

import pytest

import imc_verify
from imc_verify import jit
from imc_verify.jit import cache

PACKAGE = Path(imc_verify.__file__).parent


def entry_kernels():
    """Yield each kernel that the package's source hands to `jit.run`."""
    for path in PACKAGE.rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        calls = [node for node in nodes if isinstance(node, ast.Call)]
        for call in (call for call in calls if getattr(call.func, "id", None) == "run"):
            parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
            scope = vars(importlib.import_module(".".join(parts)))
            if scope.get("run") is jit.run:
                yield scope[call.args[0].id]


@pytest.mark.slow
def test_every_entry_kernel_is_compiled(run, monkeypatch):
    monkeypatch.setattr(cache, "_loaded", {})
    finished = run("compile")
    assert finished.status == 0 and finished.out.startswith("all kernels are compiled")
    assert "warning" not in finished.err
    entries, compiled = set(entry_kernels()), {variant.function for variant in cache._loaded}
    missing = sorted(f"{entry.__module__}.{entry.__name__}" for entry in entries - compiled)
    assert not missing, "add a rehearsal to cli/commands/compile.py"
    assert compiled <= entries, "the search for entry kernels misses some"


def test_without_a_cache_there_is_nothing_to_gain(run, monkeypatch):
    monkeypatch.setattr("imc_verify.cli.commands.compile.cache_folder", lambda: None)
    finished = run("compile")
    assert finished.status == 2 and "IMC_VERIFY_CACHE" in finished.err
