"""Imports run one way, and the public names exist."""

import ast
import re
import subprocess
import sys
from collections import Counter, defaultdict
from functools import cache
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import imc_verify

PACKAGE = Path(imc_verify.__file__).parent
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}
BASE = {"errors", "support"}
"""Any package after these two may import them."""
MAY_IMPORT = {
    "errors": "",
    "support": "",
    "jit": "",
    "numeric": "jit",
    "uncertainty": "jit numeric",
    "model": "jit numeric uncertainty",
    "language": "numeric model",
    "logic": "numeric model language",
    "explore": "jit numeric uncertainty model language",
    "formats": "jit numeric uncertainty model",
    "policies": "numeric uncertainty model",
    "results": "numeric model policies",
    "objective": "jit numeric uncertainty model policies",
    "proof": "jit numeric uncertainty model objective",
    "solve": "jit numeric uncertainty model policies objective proof",
    "reduce": "numeric uncertainty model logic policies objective proof solve",
    "checking": "numeric uncertainty model language logic explore policies results objective"
    " proof solve reduce",
    "parametric": "numeric uncertainty model language logic explore policies results objective"
    " proof solve reduce checking",
    "robustness": "jit numeric uncertainty model language logic explore results objective solve"
    " checking parametric",
    "decisions": "numeric uncertainty model language logic policies results objective proof solve"
    " reduce checking robustness",
    "certificates": "numeric uncertainty model language logic policies results objective proof"
    " solve reduce checking",
    "storm": "numeric uncertainty model language logic explore formats results objective proof"
    " solve checking parametric",
    "runs": "uncertainty model language logic explore formats results checking parametric"
    " robustness decisions certificates storm",
    "output": "numeric policies results checking runs",
    "api": "numeric model language logic formats policies results checking robustness decisions"
    " certificates storm runs output",
    "credal": "jit numeric uncertainty model results objective proof solve checking api",
    "__init__": "model results certificates storm api credal",
    "cli": "jit numeric model language logic formats policies results solve checking decisions"
    " certificates storm runs output credal __init__",
    "__main__": "cli",
}


@cache
def imports(path):
    """Every name that a file imports, also inside functions and under TYPE_CHECKING."""
    folder, names = path.relative_to(PACKAGE.parent).parent.parts, []
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            names += [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            home = list(folder[: len(folder) + 1 - node.level] if node.level else ())
            home += node.module.split(".") if node.module else []
            names += [[*home, alias.name] for alias in node.names]
    return names


def module_graph():
    """For each of our modules, the others that it imports."""

    def module_of(name):
        return ".".join(name if ".".join(name) in MODULES else name[:-1])

    return {
        module: {module_of(name) for name in imports(path) if name[0] == "imc_verify"} - {module}
        for module, path in MODULES.items()
    }


def package_graph():
    """For each package, and for `__init__` and `__main__`, the others that it imports."""

    def package_of(module):
        return MODULES[module].relative_to(PACKAGE).parts[0].removesuffix(".py")

    graph = defaultdict(set)
    for module, imported in module_graph().items():
        graph[package_of(module)] |= set(map(package_of, imported)) - {package_of(module)}
    return graph


@pytest.mark.parametrize("graph", [module_graph, package_graph])
def test_imports_have_no_cycle(graph):
    try:
        TopologicalSorter(graph()).prepare()
    except CycleError as error:
        pytest.fail(" imports ".join(reversed(error.args[1])), pytrace=False)


def test_the_table_has_every_package_after_those_that_it_may_import():
    assert set(MAY_IMPORT) == set(package_graph())
    order = list(MAY_IMPORT)
    for position, package in enumerate(order):
        assert set(MAY_IMPORT[package].split()) <= set(order[:position]), package


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_a_package_imports_only_from_those_above_it(package):
    assert package_graph()[package] - BASE <= set(MAY_IMPORT[package].split())


def test_no_module_lies_beside_the_packages():
    assert {path.name for path in PACKAGE.glob("*.py")} == {"__init__.py", "__main__.py"}


@pytest.mark.parametrize(("library", "package"), [("stormpy", "storm"), ("numba", "jit")])
def test_a_heavy_library_has_one_importer(library, package):
    users = {
        path.relative_to(PACKAGE).parts[0]
        for path in PACKAGE.rglob("*.py")
        if any(name[0] == library for name in imports(path))
    }
    assert users == {package}


def test_only_the_proof_writes_bounds():
    """The solver and the reductions make values from proven ones, and never from plain vectors."""
    from_vectors = r"StateValues(\(|\.(between|exactly)\()|replace\([^()]*\b(low|high|exact)="
    assigned = r"\.(bound|low|high)(\[.*\])? *[-+*/|&]?=[^=]|out=[\w.]*\.(bound|low|high)\b"
    writers = {
        path.relative_to(PACKAGE).parts[0]
        for package in ("objective", "proof", "solve", "reduce")
        for path in (PACKAGE / package).rglob("*.py")
        if re.search(f"{from_vectors}|{assigned}", path.read_text("utf-8"))
    }
    assert writers == {"proof"}


def test_only_the_uncertainty_sets_know_their_kind():
    for package in ("objective", "proof", "solve", "reduce", "checking"):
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
result = imc_verify.check(model, 'Pmaxmin=? [ F "across" ]')
repr(result), result._repr_html_()
loops = "[] true -> [0.4,0.6]:true + [0.4,0.6]:(x'=min(x+1,50));"
model = imc_verify.loads(f"dtmc module m x:[0..50]; {loops} endmodule rewards true:1; endrewards")
imc_verify.check(model, "Rmax=? [ F x=50 ]")
print(sorted({"numba", "llvmlite", "scipy", "stormpy", "matplotlib", "pandas"} & set(sys.modules)))
"""
    call = [sys.executable, "-c", script]
    done = subprocess.run(call, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert done.stdout == "[]\n", done.stderr
