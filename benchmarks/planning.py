"""Time the usual queries on ordinary planning models, and print a Markdown table.

A cell is the CPU time of a whole process, as a multiple of that for 2,000 Bellman steps on the same
model with the same sets. "unproven" is a run without bounds of the default precision, and "ended"
one that reached the time limit.

python -m benchmarks.planning
python -m benchmarks.planning maze taxi --sets tv=0.1 --queries path average
python -m benchmarks.planning --witness taxi
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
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

COMMAND = (sys.executable, "-m", "imc_verify")


@dataclass(frozen=True)
class Subject:
    """A model with one kind of set, and how its runs are measured."""

    model: Path
    widening: str
    repeats: int
    limit: float

    def run(self, query: str, *options: str) -> Run:
        """Return the run of median CPU time."""
        command = [*COMMAND, "check", str(self.model), "--widen", self.widening, "-p", query]
        command += ["--json", *options]
        return typical_run(command, self.repeats, limit=self.limit, by_cpu=True)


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
    yield from header(["Model", "Sets"], ["States", "2,000 steps", *queries])
    cells: dict[str, Ratio] = {}
    for subject in subjects:
        steps, figures = subject.run(BELLMAN_STEPS), []
        for name in queries:
            ratio = Ratio(subject.run(QUERIES[name]), steps)
            if witness and not ratio.failure:
                ratio = Ratio(subject.run(QUERIES[name], "--witness", str(witness)), ratio.run)
            cells[f"`{subject.model.stem}`, {subject.widening}, {name}"] = ratio
            figures.append(str(ratio))
        states = f"{steps.answer['size']['states']:,}" if steps.answer else ""
        title = f"`{subject.model.stem}`"
        yield row([title, subject.widening, states, f"{steps.cpu_seconds:.2f} s", *figures])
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


def header(names: list[str], figures: list[str]) -> list[str]:
    """Return the first two lines of a table, with the figures set to the right."""
    return [row([*names, *figures]), f"|{'---|' * len(names)}{'---:|' * len(figures)}"]


def row(cells: list[str]) -> str:
    """Return a line of a table."""
    return f"| {' | '.join(cells)} |"


def parser_of(description: str | None, sets: Sequence[str]) -> argparse.ArgumentParser:
    """Return a parser for the options that choose models, sets and queries."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("models", nargs="*", help="names of the project's models, or files")
    parser.add_argument("--sets", nargs="+", default=sets, metavar="KIND=SIZE")
    parser.add_argument("--queries", nargs="+", default=list(QUERIES), choices=QUERIES)
    parser.add_argument("--repeats", type=int, default=3, help="runs to take the median of")
    parser.add_argument("--limit", type=float, default=120, help="seconds after which a run ends")
    return parser


def prepared(parser: argparse.ArgumentParser, options: argparse.Namespace) -> list[Subject]:
    """Return the subjects that the options name, once all kernels are compiled."""
    own = {path.stem: path for path in sorted(MODELS.glob("*.prism"))}
    models = [own.get(name, Path(name)) for name in options.models or own]
    if missing := [str(model) for model in models if not model.is_file()]:
        parser.error(f"no model {missing[0]}; give a file, or one of {', '.join(own)}")
    subprocess.run([*COMMAND, "compile"], check=True, stdout=subprocess.DEVNULL)
    return [
        Subject(model, widening, options.repeats, options.limit)
        for model in models
        for widening in options.sets
    ]


def main() -> None:
    """Measure, and print each line as it is known."""
    parser = parser_of(__doc__, SETS)
    parser.add_argument("--witness", action="store_true", help="a witness against its value")
    options = parser.parse_args()
    subjects = prepared(parser, options)
    with tempfile.TemporaryDirectory() as folder:
        witness = Path(folder, "witness.json") if options.witness else None
        for line in cost_table(subjects, options.queries, witness):
            print(line, flush=True)


if __name__ == "__main__":
    main()
