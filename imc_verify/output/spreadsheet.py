"""CSV files in which a user's text can never become a formula."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from numpy.typing import NDArray

from imc_verify.output.fields import exact_text, exact_texts
from imc_verify.results.result import Result, points_text
from imc_verify.runs.constants import parameters_of, typed
from imc_verify.runs.listing import Positions, blocks
from imc_verify.runs.session import Answer
from imc_verify.support.storage import atomic_writer
from imc_verify.support.text import plain

_COLUMNS = (
    *("property", "name", "value", "least", "greatest", "lower_bound", "upper_bound"),
    *("exact", "states", "cross_check", "error"),
)


def text_cell(text: str | None) -> str:
    """Return text that a spreadsheet takes as text: a leading apostrophe tells it so."""
    text = plain(text or "")
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def constant_cells(answer: Answer) -> list[object]:
    """Return the values of the constants: decimals as typed, fractions as numbers."""
    cells: list[object] = []
    for text in answer.setting.values():
        value = typed(text)
        cells.append(text_cell(text) if isinstance(value, str) else value if "/" in text else text)
    return cells


def csv_text(cells: Iterable[object]) -> str:
    """Join cells, whose text has been through `text_cell`, with quotes where they need them."""
    text = io.StringIO()
    csv.writer(text, lineterminator="").writerow(cells)
    return text.getvalue()


def heading(*groups: tuple[str, Sequence[str]]) -> str:
    """Return a header line. Each group has a kind, and its names."""
    columns = [(kind, text_cell(name)) for kind, names in groups for name in names]
    return csv_text(_distinct(columns)) + "\n"


def _distinct(columns: Sequence[tuple[str, str]]) -> list[str]:
    """Return a name for each column of a kind, of which none is repeated.

    Our own columns have the kind "" and keep their names, as does every name that is free.
    Another is led by its kind, as in `constant.error`.
    """
    wanted, taken = {name for _, name in columns}, {name for kind, name in columns if not kind}
    cells = []
    for kind, name in columns:
        if kind and name in taken:
            while name in taken or name in wanted:
                name = f"{kind}.{name}"
        taken.add(name)
        cells.append(name)
    return cells


def answer_table(answers: Sequence[Answer]) -> tuple[list[str], list[list[object]]]:
    """Return the heading and the rows that `save_answers` writes, as Python's values."""
    constants = [("constant", name) for name in answers[0].setting]
    ours = _our_columns(answers)
    rows = [_values(answer)[: len(constants) + len(ours)] for answer in answers]
    return _distinct(constants + [("", name) for name in ours]), rows


def _our_columns(answers: Sequence[Answer]) -> tuple[str, ...]:
    """Only a model with parameters has points."""
    has_points = parameters_of(answers[0].setting) or any(map(_point, answers))
    return (*_COLUMNS, "point") if has_points else _COLUMNS


def _corners(answer: Answer) -> list[tuple[str, float, float]]:
    trade_off = None if answer.result is None else answer.result.trade_off
    return trade_off.corners() if trade_off else []


def _point(answer: Answer) -> str | None:
    return None if answer.result is None else points_text(answer.result) or None


def _values(answer: Answer) -> list[object]:
    result, numbers = answer.result, _summary_cells(answer.result)
    if result is not None:
        ends = result.ends and tuple(end.exact for end in result.ends)
        numbers[0], numbers[-1] = result.value, exact_text(result) and (ends or result.exact)
    return [
        *map(typed, answer.setting.values()),
        *(answer.text, answer.name, *numbers),
        answer.summary and answer.summary.states,
        answer.cross_check and answer.cross_check.verdict.value,
        str(answer.error) if result is None else result.shortfall,
        _point(answer),
    ]


def save_answers(path: str, answers: Sequence[Answer], *, all_states: bool = False) -> None:
    """Write a row for each property in each setting, with `all_states` in each state, and for a
    Pareto front at each corner."""
    listed = [answer.states for answer in answers if all_states and answer.states is not None]
    variables = listed[0].names if listed else []
    ours = _our_columns(answers)
    has_fronts = any(map(_corners, answers))
    ours += ("curve", "first", "second") * has_fronts
    groups = ("constant", list(answers[0].setting)), ("", ours), ("variable", variables)
    with atomic_writer(path) as stream:
        stream.write(heading(*groups).encode())
        for answer in answers:
            lines = _lines(answer, len(variables), has_points="point" in ours)
            if has_fronts:  # There are no states then, so an answer has one line.
                line, corners = "".join(lines)[:-1], list(map(csv_text, _corners(answer)))
                lines = (f"{line},{corner}\n" for corner in corners or [",,"])
            stream.writelines(piece.encode() for piece in lines)


def _lines(answer: Answer, variable_count: int, *, has_points: bool) -> Iterator[str]:
    result, states = answer.result, answer.states
    before = csv_text([*constant_cells(answer), text_cell(answer.text), text_cell(answer.name)])
    size = answer.summary and answer.summary.states
    verdict = answer.cross_check and answer.cross_check.verdict.value
    remark = text_cell(str(answer.error) if result is None else result.shortfall)
    if result is None or states is None or not variable_count:
        after = csv_text([size, verdict, remark, *[text_cell(_point(answer))] * has_points])
        yield f"{before},{csv_text(_summary_cells(result))},{after}{',' * variable_count}\n"
        return
    # Each state's value is attained at a point of its own.
    after = csv_text([size, verdict, remark, *[""] * has_points])
    for block in blocks(states.ordered()):
        numbers = map(",".join, zip(*_state_columns(result, block), strict=True))
        rows = zip(numbers, states.as_columns(block, ","), strict=True)
        yield "".join(f"{before},{cells},{after},{state}\n" for cells, state in rows)


def _summary_cells(result: Result | None) -> list[object]:
    """Return the cells from `value` to `exact`."""
    if result is None:
        return [None] * 6
    value = str(result.value).lower() if isinstance(result.value, bool) else result.value
    exact, nothing = exact_text(result), (None, None)
    exact = text_cell(" to ".join(exact) if isinstance(exact, list) else exact)
    return [value, *(result.range or nothing), *(result.bounds or nothing), exact]


def _state_columns(result: Result, block: Positions) -> list[list[str]]:
    """Return the columns from `value` to `exact` for some states."""
    empty = [""] * len(block)

    def texts(vector: NDArray[Any] | None) -> list[str]:
        return empty if vector is None else [str(item).lower() for item in vector[block].tolist()]

    # The ends of a range over initial states alone have one vector between them.
    parts = (result,) if result.values is not None or result.ends is None else result.ends
    ends = [texts(part.values) for part in parts] if len(parts) == 2 else [empty, empty]
    exact = empty
    if all(part.exact_values for part in parts):
        fractions = zip(*(exact_texts(part, block) for part in parts), strict=True)
        exact = [text_cell(" to ".join(each)) for each in fractions]
    bounds = texts(parts[0].lower_bounds), texts(parts[-1].upper_bounds)
    return [texts(result.values), *ends, *bounds, exact]
