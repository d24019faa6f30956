"""CPU time and memory to write and read a large interval chain in each format, as a Markdown table.

    python -m benchmarks.files

Each reading is a process of its own. The model is the random graph of `scaling`.
"""

from __future__ import annotations

import json
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import imc_verify
from benchmarks.scaling import random_graph
from benchmarks.timing import typical_run

HEADER = "| Format | File | Write | Read | Memory to read |\n|---|---:|---:|---:|---:|"
FORMATS = {"`.tra`": "m.tra", "DRN": "m.drn", "UMB": "m.umb"}
_SELF = (sys.executable, "-m", "benchmarks.files")


def table_row(name: str, states: int, repeats: int = 3) -> str:
    """Measure one format."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, FORMATS[name])
        written = typical_run([*_SELF, str(path), str(states), str(repeats)], 1)
        read = typical_run([*_SELF, str(path)], repeats, warm=True, by_cpu=True)
        size = path.stat().st_size / 2**20
    return (
        f"| {name} | {size:.0f} MB | {written.answer['seconds']:.1f} s "
        f"| {read.answer['seconds']:.1f} s | {read.megabytes:.0f} MB |"
    )


def _write(path: str, states: str, repeats: str) -> float:
    model, seconds = random_graph(int(states))(), []
    for _ in range(int(repeats)):
        started = time.process_time()
        imc_verify.save(model, path, numbers="double")
        seconds.append(time.process_time() - started)
    return median(seconds)


def _read(path: str) -> float:
    started = time.process_time()
    imc_verify.load(path)
    return time.process_time() - started


def main() -> None:
    """Print the table, or do the one job that the arguments name."""
    if arguments := sys.argv[1:]:
        seconds = _write(*arguments) if len(arguments) > 1 else _read(*arguments)
        print(json.dumps({"seconds": seconds}))
        return
    print(HEADER)
    for name in FORMATS:
        print(table_row(name, 300_000), flush=True)


if __name__ == "__main__":
    main()
