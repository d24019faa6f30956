"""A child process imports what its parent would, except for the user's files."""

import os
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from imc_verify.support.worker import Worker

ROOT = Path(__file__).parents[2]
TRAP = "open(__file__ + '.imported', 'w').close()\nraise SystemExit(9)\n"
PRELUDE = """
import imc_verify
from imc_verify.jit import forced
from imc_verify.support.worker import Worker
"""
COMPILING = """
import numpy
from imc_verify.jit import run
from imc_verify.model.build.entries import _include_denominators
vector, index = numpy.ones(1), numpy.zeros(2, numpy.int32)
with forced(compiled=True):
    run(_include_denominators, 1, index, vector, vector, vector)
"""
FINDING = "__import__('importlib.util').util.find_spec({!r}) is not None"


def output(*arguments, cwd, **variables):
    call, environment = [sys.executable, *map(str, arguments)], os.environ | variables
    done = subprocess.run(call, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_odd_entries_of_the_path_are_treated_as_in_the_parent(tmp_path, monkeypatch):
    ignored, awkward = tmp_path / "ignored", tmp_path / f"a{os.pathsep}b"
    for folder, name in ((ignored, "unseen"), (awkward, "seen")):
        folder.mkdir()
        (folder / f"{name}.py").touch()
    monkeypatch.setattr(sys, "path", [ignored, None, bytes(ignored), *sys.path, str(awkward)])
    with closing(Worker()) as worker:
        for name, is_found in (("seen", True), ("unseen", False)):
            assert worker.call(eval, FINDING.format(name)) is eval(FINDING.format(name)) is is_found


@pytest.mark.parametrize("how", ["script", "link", "module", "command", "variable"])
def test_the_users_folders_are_withheld(tmp_path, how):
    project = tmp_path / "project"
    (project / "tools").mkdir(parents=True)
    (project / "mine.py").touch()
    ask = FINDING.format("mine")
    text = f"{PRELUDE}\nprint({ask}, Worker().call(eval, {ask!r}))"
    (project / "main.py").write_text(text)
    (project / "tools/main.py").write_text(f"import os\nos.chdir('..')\n{text}")
    (tmp_path / "link.py").symlink_to(project / "main.py")
    (tmp_path / "other.py").write_text(text)
    arguments, folder, variables = {
        "script": (["project/main.py"], tmp_path, {}),
        "link": (["link.py"], tmp_path, {}),
        "module": (["-m", "tools.main"], project, {}),
        "command": (["-c", text], project, {}),
        "variable": (["../other.py"], project, {"PYTHONPATH": "."}),
    }[how]
    assert output(*arguments, cwd=folder, **variables) == ["True", "False"]


def test_the_compiler_imports_no_file_of_the_users(tmp_path):
    (tmp_path / "added").mkdir()
    for name in ("coverage", "yaml", "cffi", "added/coverage"):
        (tmp_path / f"{name}.py").write_text(TRAP)
    (tmp_path / "main.py").write_text(f"import sys\nsys.path.append('added'){PRELUDE}{COMPILING}")
    output("main.py", cwd=tmp_path, IMC_VERIFY_CACHE=str(tmp_path / "cache"))
    assert list(tmp_path.glob("cache/*.kernel")) and not list(tmp_path.rglob("*.imported"))


@pytest.mark.parametrize(
    "plan", ["from plans import plan", "plan = lambda state: __import__('actions').FIRST"]
)
def test_a_policy_from_the_users_folder_reaches_a_sweeps_workers(tmp_path, plan):
    (tmp_path / "actions.py").write_text("FIRST = 0")
    (tmp_path / "plans.py").write_text("def plan(state):\n import actions\n return actions.FIRST")
    model = """mdp const double p; module m s : [0..2];
        [] s=0 -> p : (s'=1) + 1-p : (s'=2); [] s=0 -> (s'=1); [] s>0 -> true; endmodule"""
    sweep = f"{model!r}, 'Pmax=? [ F s=1 ]', dict(p=[0.25, 0.5]), policy=plan, jobs=2, exact=True"
    text = f"{plan}\nfor row in imc_verify.sweep({sweep}): print(row.result.exact)"
    (tmp_path / "main.py").write_text(PRELUDE + text)
    assert output("main.py", cwd=tmp_path) == ["1/4", "1/2"]


def test_a_child_that_has_the_users_folder_withholds_it_from_its_own(tmp_path):
    ask = FINDING.format("mine")
    text = f"{PRELUDE}\ndef found(): return {ask}, Worker().call(eval, {ask!r})"
    (tmp_path / "mine.py").write_text(text)
    (tmp_path / "main.py").write_text(f"{PRELUDE}\nimport mine\nprint(*Worker().call(mine.found))")
    assert output(tmp_path / "main.py", cwd=tmp_path.parent) == ["True", "False"]


def test_libraries_that_are_installed_beside_the_script_are_found(tmp_path):
    (tmp_path / "library-1.0.dist-info").mkdir()
    (tmp_path / "library.py").touch()
    text = f"{PRELUDE}\nprint(Worker().call(eval, {FINDING.format('library')!r}))"
    (tmp_path / "main.py").write_text(text)
    assert output("main.py", cwd=tmp_path) == ["True"]


def test_a_child_runs_the_copy_of_the_package_in_the_working_folder(tmp_path):
    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "imc_verify", tmp_path / "imc_verify", ignore=skipped)
    text = f"""{PRELUDE}\nprint(Worker().call(eval, "__import__('imc_verify').__file__"))"""
    assert output("-c", text, cwd=tmp_path) == [str(tmp_path / "imc_verify/__init__.py")]
