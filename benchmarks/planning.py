"""Time the usual queries on ordinary planning models, and print a Markdown table.

A cell is the CPU time of a whole process, as a multiple of that for 2,000 Bellman steps on the same
model with the same sets. "unproven" is a run without bounds of the default precision, and "ended"
one that reached the time limit.

python -m benchmarks.planning
python -m benchmarks.planning maze taxi --sets tv=0.1 --queries path average
python -m benchmarks.planning --growth corridor cliff
python -m benchmarks.planning --witness taxi
"""

from __future__ import annotations

import argparse
import math
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from statistics import geometric_mean

from benchmarks.timing import Run, typical_run

MODELS = Path(__file__).parent / "models" / "planning"
SETS = ("relative=0.5", "absolute=0.1", "tv=0.1")
BELLMAN_STEPS = 'R{"cost"}minmax=? [ C<=2000 ]'
QUERIES = {
    "avoid": 'Pmaxmin=? [ !"bad" U "goal" ]',
    "path": 'R{"cost"}minmax=? [ F "goal" ]',
    "lucky": 'R{"cost"}minmin=? [ F "goal" ]',
    "discount": 'R{"yield"}maxmin=? [ Cdiscount=0.99 ]',
    "average": 'R{"yield"}maxmin=? [ S ]',
    "hopeful": 'R{"yield"}maxmax=? [ S ]',
    "patrol": 'Pmaxmin=? [ (!"bad" U "goal") & (G F !"goal") ]',
}
ARRIVALS = {
    "avoid": 'Pmaxmin=? [ !"bad" U{} "goal" ]',
    "path": 'Pmaxmin=? [ F{} "goal" ]',
    "lucky": 'Pmaxmax=? [ F{} "goal" ]',
    "patrol": 'Pmaxmin=? [ !"bad" U{} "goal" ]',
}
"""For a query about reaching the goal, the probability of doing so, with room for a step bound."""

_SIZE = re.compile(r"(?<=^const int N = )\d+", re.MULTILINE)
_MOST_STEPS = 2**17
"""Where the search for a horizon gives up."""
_COMMAND = (sys.executable, "-m", "imc_verify")


@dataclass(frozen=True)
class Subject:
    """A model with one kind of set, and how its runs are measured."""

    model: Path
    widening: str
    repeats: int = 3
    limit: float = 40

    def run(self, query: str, *options: str) -> Run:
        """Return the run of median CPU time."""
        command = [*_COMMAND, "check", str(self.model), "--widen", self.widening, "-p", query]
        command += ["--json", *options]
        return typical_run(command, self.repeats, limit=self.limit, by_cpu=True)

    def answer(self, query: str, key: str) -> object:
        """Return one field of the answer, or None. The query is run once."""
        return replace(self, repeats=1).run(query).answer.get(key)


@dataclass(frozen=True)
class Ratio:
    """A run beside the one that it is measured against."""

    run: Run
    base: Run

    @property
    def failure(self) -> str:
        """Why there is no ratio, or nothing."""
        if self.run.was_ended or self.base.was_ended:
            return "ended"
        return "" if "bounds" in self.run.answer and "bounds" in self.base.answer else "unproven"

    @property
    def time(self) -> float:
        """The factor in CPU time."""
        return self.run.cpu_seconds / self.base.cpu_seconds

    def __str__(self) -> str:
        return self.failure or f"{self.time:.1f}"


def cost_table(
    subjects: Sequence[Subject], queries: Sequence[str], witness: Path | None = None
) -> Iterator[str]:
    """Yield the lines of a table of queries against Bellman steps.

    With `witness`, a file to write, each query with a witness stands against the same without one.
    """
    yield from _header(["Model", "Sets"], ["States", "2,000 steps", *queries])
    cells: dict[str, Ratio] = {}
    for subject in subjects:
        steps, row = subject.run(BELLMAN_STEPS), []
        for name in queries:
            ratio = Ratio(subject.run(QUERIES[name]), steps)
            if witness and not ratio.failure:
                ratio = Ratio(subject.run(QUERIES[name], "--witness", str(witness)), ratio.run)
            cells[f"`{subject.model.stem}`, {subject.widening}, {name}"] = ratio
            row.append(str(ratio))
        states = f"{steps.answer['size']['states']:,}" if steps.answer else ""
        title = f"`{subject.model.stem}`"
        yield _row([title, subject.widening, states, f"{steps.cpu_seconds:.2f} s", *row])
    yield ""
    yield _summary(cells)


def _summary(cells: dict[str, Ratio]) -> str:
    times = {title: cell.time for title, cell in cells.items() if not cell.failure}
    text = f"{len(times)} of {len(cells)} cells are proven."
    if times:
        worst = max(times, key=times.__getitem__)
        text += f" Their geometric mean is {geometric_mean(times.values()):.2f},"
        text += f" and the worst is {times[worst]:.1f} ({worst})."
    return f"{text} Peak memory is {max(cell.run.megabytes for cell in cells.values()):.0f} MB."


def growth_table(
    subjects: Sequence[Subject], queries: Sequence[str], scratch: Path
) -> Iterator[str]:
    """Yield the lines of a table of what ten times the states cost, for each kind of query.

    A factor is a geometric mean over the subjects that are proven at both sizes. Each step of value
    iteration costs ten times as much, so its time grows by ten times the factor in its steps.
    """
    yield from _header(["Query"], ["Proven", "Time", "Worst time", "Memory", "Bellman steps"])
    pairs = [(small, replace(small, model=enlarged(small.model, scratch))) for small in subjects]
    for name in queries:
        times, memories, steps = [], [], []
        for small, large in pairs:
            ratio = Ratio(large.run(QUERIES[name]), small.run(QUERIES[name]))
            if not ratio.failure:
                times.append(ratio.time)
                memories.append(ratio.run.megabytes / ratio.base.megabytes)
                if (few := steps_needed(small, name)) and (many := steps_needed(large, name)):
                    steps.append(many / few)
        worst = f"{max(times):.1f}" if times else ""
        partly = f" ({len(steps)} of {len(times)})" if 0 < len(steps) < len(times) else ""
        proven = f"{len(times)} of {len(pairs)}"
        yield _row([name, proven, _mean(times), worst, _mean(memories), _mean(steps) + partly])


@cache
def enlarged(model: Path, scratch: Path) -> Path:
    """Write the model with ten times the states, taking their number to be a power of N."""
    text, copy = model.read_text("utf-8"), scratch / f"large_{model.name}"
    (size,) = map(int, _SIZE.findall(text))

    def states_at(other: int) -> int:
        copy.write_text(_SIZE.sub(str(other), text), "utf-8")
        command = [*_COMMAND, "check", str(copy), "-p", 'R{"cost"}min=? [ C<=1 ]', "--json"]
        return int(typical_run(command, 1).answer["size"]["states"])

    power = math.log2(states_at(2 * size) / states_at(size))
    copy.write_text(_SIZE.sub(str(round(size * 10 ** (1 / power))), text), "utf-8")
    return copy


def steps_needed(subject: Subject, name: str) -> int | None:
    """Estimate the steps of plain value iteration, to three digits in the initial state.

    A discount sets them. For an expected cost, those that settle the probability of arriving stand
    in. None is for a long-run average, and for a horizon that takes too long to find.
    """
    if name == "discount":
        return math.ceil(math.log(1e-3, 0.99))
    return _horizon(subject, ARRIVALS[name]) if name in ARRIVALS else None


@cache
def _horizon(subject: Subject, arrival: str) -> int | None:
    """Return, to a tenth, the least step bound with 99.9% of the unbounded probability."""
    limit = subject.answer(arrival.format(""), "value")
    too_few, enough, steps = 0, None, 64
    while isinstance(limit, float) and steps <= _MOST_STEPS:
        value = subject.answer(arrival.format(f"<={steps}"), "value")
        if not isinstance(value, float):
            break
        too_few, enough = (too_few, steps) if value >= 0.999 * limit else (steps, enough)
        if enough and enough - too_few <= max(1, enough / 10):
            return enough
        steps = (too_few + enough) // 2 if enough else 2 * steps
    return None


def _mean(factors: list[float]) -> str:
    return f"{geometric_mean(factors):.1f}" if factors else ""


def _header(names: list[str], figures: list[str]) -> list[str]:
    return [_row([*names, *figures]), f"|{'---|' * len(names)}{'---:|' * len(figures)}"]


def _row(cells: list[str]) -> str:
    return f"| {' | '.join(cells)} |"


def main() -> None:
    """Measure, and print each line as it is known."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("models", nargs="*", help="names of the project's models, or files")
    parser.add_argument("--sets", nargs="+", default=SETS, metavar="KIND=SIZE")
    parser.add_argument("--queries", nargs="+", default=list(QUERIES), choices=QUERIES)
    parser.add_argument("--repeats", type=int, default=3, help="runs to take the median of")
    parser.add_argument("--limit", type=float, default=40, help="seconds after which a run ends")
    table = parser.add_mutually_exclusive_group()
    table.add_argument("--growth", action="store_true", help="the cost of ten times the states")
    table.add_argument("--witness", action="store_true", help="a witness against its value")
    options = parser.parse_args()
    own = {path.stem: path for path in sorted(MODELS.glob("*.prism"))}
    models = [own.get(name, Path(name)) for name in options.models or own]
    if missing := [str(model) for model in models if not model.is_file()]:
        parser.error(f"no model {missing[0]}; give a file, or one of {', '.join(own)}")
    subjects = [
        Subject(model, widening, options.repeats, options.limit)
        for model in models
        for widening in options.sets
    ]
    subprocess.run([*_COMMAND, "compile"], check=True, stdout=subprocess.DEVNULL)
    with tempfile.TemporaryDirectory() as folder:
        if options.growth:
            lines = growth_table(subjects, options.queries, Path(folder))
        else:
            witness = Path(folder, "witness.json") if options.witness else None
            lines = cost_table(subjects, options.queries, witness)
        for line in lines:
            print(line, flush=True)


if __name__ == "__main__":
    main()
