"""Print a Markdown table of what ten times the states cost, for each query of `planning`.

A cell has the factors in the CPU time and in the peak memory of a whole process. A Bellman step
costs ten times as much, so where time grows by more than ten, the cell also has the factor in the
steps that plain value iteration needs.

python -m benchmarks.growth corridor maze
python -m benchmarks.growth --states 20000 --queries path average
"""

from __future__ import annotations

import math
import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from statistics import geometric_mean

from benchmarks.planning import QUERIES, Ratio, Subject, header, parser_of, prepared, row

ARRIVALS = {
    "avoid": 'Pmaxmin=? [ !"bad" U{} "goal" ]',
    "path": 'Pmaxmin=? [ F{} "goal" ]',
    "lucky": 'Pmaxmax=? [ F{} "goal" ]',
    "patrol": 'Pmaxmin=? [ !"bad" U{} "goal" ]',
}
"""For a query about reaching the goal, the probability of doing so, with room for a step bound."""

_SIZE = re.compile(r"(?<=^const int N = )\d+", re.MULTILINE)
_LADDER = [round(2 ** (half / 2)) for half in range(10, 35)]
"""The numbers of steps that are tried."""
_CLOSE = 1e-3


def growth_table(pairs: Sequence[tuple[Subject, Subject]], queries: Sequence[str]) -> Iterator[str]:
    """Yield the lines of the table, for pairs of a small and a large subject."""
    yield from header(["Model"], ["States", *queries])
    proven: dict[str, list[Ratio]] = {name: [] for name in queries}
    for small, large in pairs:
        cells = []
        for name in queries:
            ratio = Ratio(large.run(QUERIES[name]), small.run(QUERIES[name]))
            cells.append(ratio.failure or _factors([ratio]))
            if not ratio.failure:
                proven[name].append(ratio)
                if ratio.time > 10:
                    cells[-1] += f" ({_step_factor(small, large, name, ratio)})"
        yield row([f"`{small.model.stem}`", f"{_states(large):,}", *cells])
    yield row(["Geometric mean", "", *(_factors(proven[name]) for name in queries)])


def _factors(ratios: Sequence[Ratio]) -> str:
    if not ratios:
        return ""
    memory = geometric_mean(ratio.run.megabytes / ratio.base.megabytes for ratio in ratios)
    return f"{geometric_mean(ratio.time for ratio in ratios):.1f} / {memory:.1f}"


def _step_factor(small: Subject, large: Subject, name: str, ratio: Ratio) -> str:
    if name == "discount":
        return "1.0"  # The discount sets the steps.
    few, is_enough = _steps_needed(partial(_is_settled, small, name, ratio.base.answer["value"]))
    if not is_enough:
        return f"over {few:,} steps at both sizes"
    settles = partial(_is_settled, large, name, ratio.run.answer["value"])
    many, is_enough = _steps_needed(settles, few)
    return f"{'' if is_enough else 'over '}{many / few:.1f}"


def _steps_needed(settles: Callable[[int], bool | None], least: int = 0) -> tuple[int, bool]:
    """Return the first number of the ladder that is enough, or else the last that is not."""
    last = least
    for steps in (steps for steps in _LADDER if steps >= least):
        if (verdict := settles(steps)) is None:
            break
        if verdict:
            return steps, True
        last = steps
    return last, False


def _is_settled(subject: Subject, name: str, value: float, steps: int) -> bool | None:
    """Whether so many steps give three digits in the initial state; None if they take too long.

    For an expected cost, the probability of arriving stands in. For a long-run average, it is the
    mean reward in the second half of the steps.
    """
    if name in ARRIVALS:
        limit, found = (_value(subject, ARRIVALS[name].format(b)) for b in ("", f"<={steps}"))
    else:
        totals = (QUERIES[name].replace(" S ", f" C<={k} ") for k in (steps // 2, steps))
        early, late = (_value(subject, total) for total in totals)
        limit, found = value, (late - early) / (steps - steps // 2)
    return None if math.isnan(limit - found) else abs(limit - found) <= _CLOSE * abs(limit)


@cache
def _value(subject: Subject, query: str) -> float:
    return float(replace(subject, repeats=1).run(query).answer.get("value", math.nan))


def _states(subject: Subject) -> int:
    return int(replace(subject, repeats=1).run('R{"cost"}min=? [ C<=1 ]').answer["size"]["states"])


def resized(subject: Subject, states: int, scratch: Path) -> tuple[Subject, Subject]:
    """Write the model with about so many states, and with ten times those.

    Their number is taken to be a power of the model's constant N.
    """
    text = subject.model.read_text("utf-8")
    (size,) = map(int, _SIZE.findall(text))

    def with_size(other: int) -> Subject:
        path = scratch / str(other) / subject.model.name
        path.parent.mkdir(exist_ok=True)
        path.write_text(_SIZE.sub(str(other), text), "utf-8")
        return replace(subject, model=path)

    given = _states(subject)
    power = math.log2(_states(with_size(2 * size)) / given)
    small, large = (size * (count / given) ** (1 / power) for count in (states, 10 * states))
    return with_size(round(small)), with_size(round(large))


def main() -> None:
    """Measure, and print each line as it is known."""
    parser = parser_of(__doc__, ["absolute=0.1"])
    parser.add_argument("--states", type=int, default=10_000, help="of the smaller models")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        pairs = [resized(each, options.states, Path(folder)) for each in prepared(parser, options)]
        for line in growth_table(pairs, options.queries):
            print(line, flush=True)


if __name__ == "__main__":
    main()
