"""CSV files in which a user's text can never become a formula."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Iterator, Sequence

from imc_verify.cli.constants import typed
from imc_verify.cli.json_report import exact_text
from imc_verify.cli.session import Answer
from imc_verify.cli.terminal import plain
from imc_verify.storage import atomic_writer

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


def save_answers(path: str, answers: Sequence[Answer]) -> None:
    """Write a row for each property in each setting."""
    rows = [[*answers[0].setting, *_COLUMNS], *map(_cells, answers)]
    with atomic_writer(path) as stream:
        stream.writelines(f"{csv_text(row)}\n".encode() for row in rows)


def _cells(answer: Answer) -> Iterator[object]:
    yield from constant_cells(answer)
    yield from map(text_cell, (answer.text, answer.name))
    result, nothing = answer.result, (None, None)
    if result is None:
        yield from [None] * 6
    else:
        yield str(result.value).lower() if isinstance(result.value, bool) else result.value
        yield from (*(result.range or nothing), *(result.bounds or nothing))
        exact = exact_text(result)
        yield text_cell(" to ".join(exact) if isinstance(exact, list) else exact)
    yield answer.summary and answer.summary.states
    yield answer.cross_check and answer.cross_check.verdict.value
    yield text_cell(result.shortfall if result else str(answer.error))
