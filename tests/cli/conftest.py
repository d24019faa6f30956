import json
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import pytest
from suite_samples import COIN

from imc_verify.cli import main

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"

BLINKER = """dtmc
module m
  on : bool;
  [] true -> (on'=!on);
endmodule
"""
BLINKS = "const int j;\nP=? [ F=j on ];\n"
# So slow a drift that, with j=2, the steps neither settle nor run out.
DRIFTER = BLINKER.replace("(on'=!on)", "1e-14 : (on'=!on) + 1-1e-14 : true")
DRIFTS = BLINKS.replace("=j on", "=(j=2 ? 100000000000000 : 0) (j=1 | on)")


@dataclass
class Finished:
    status: int
    out: str
    err: str

    @property
    def lines(self):
        return [json.loads(line, parse_constant=pytest.fail) for line in self.out.splitlines()]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Each test works in a folder of its own, with the example models."""
    for name in ("courier.prism", "courier.prism.props", "crossing.prism", "tug.prism"):
        shutil.copy(EXAMPLES / name, tmp_path)
    texts = {"blinker.pm": BLINKER, "blinks.pctl": BLINKS}
    for name, text in (texts | {"drifter.pm": DRIFTER, "drifts.pctl": DRIFTS}).items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def run(capsys):
    def run(command, *properties):
        words = [*shlex.split(command), *(word for text in properties for word in ("-p", text))]
        return Finished(main(words), *capsys.readouterr())

    return run


@pytest.fixture
def suite(folder):
    """Write files into the folder `suite`. In a name, `_` stands for a dot and `__` for a slash."""

    def write(**files):
        for name, text in ({"coin_pm": COIN} | files).items():
            path = folder / "suite" / name.replace("__", "/").replace("_", ".")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)

    return write


@pytest.fixture
def start():
    """Start the command as a process, which is killed when the test ends."""
    with ExitStack() as stack:

        def start(command, program=("-m", "imc_verify"), **options):
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
            process = subprocess.Popen(
                [sys.executable, *program, *shlex.split(command)],
                text=True,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
                **pipes | options,
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield start
