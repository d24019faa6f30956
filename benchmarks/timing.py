"""Wall time and peak memory of a process that prints a line of JSON."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from typing import Any

_LONG = 10.0


@dataclass(frozen=True)
class Run:
    """One measured process. `answer` is empty if it gave none."""

    seconds: float
    megabytes: float
    answer: dict[str, Any]


def typical_run(command: list[str], repeats: int, *, warm: bool = False) -> Run:
    """Return the run of median time; one that takes over ten seconds is not repeated.

    With `warm`, a first run, which may compile kernels, is not counted.
    """
    if warm:
        _run(command)
    runs = [_run(command)]
    if runs[0].seconds < _LONG:
        runs += [_run(command) for _ in range(repeats - 1)]
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def _run(command: list[str]) -> Run:
    with tempfile.TemporaryFile("w+") as output:
        started = time.perf_counter()
        process = subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL)
        _, process.returncode, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        output.seek(0)
        answers = [json.loads(line) for line in output if line.startswith("{")]
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Run(seconds, megabytes, answers[0] if answers and not process.returncode else {})
