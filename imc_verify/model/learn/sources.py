"""The cells of a table of transitions, from a CSV file, a DataFrame or a mapping."""

from __future__ import annotations

import csv
import io
import os
import unicodedata
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from imc_verify.errors import InputError, Location
from imc_verify.model.frames import foreign
from imc_verify.model.learn.headings import USUAL, Columns, candidates, has_transitions, spelled
from imc_verify.model.learn.spelling import MISSING_IN_FILES
from imc_verify.model.names import some
from imc_verify.support.text import counted, read_text

TOTALS = ("all", "sum", "total", "totals", "grand_total")
# More lines find a header under a longer preamble, and take longer to refuse a file without one.
_HEADER_LINES = 100
_END = "\0"


@dataclass(frozen=True, eq=False)
class Table:
    """Columns under their headings. The other fields are for a file, whose cells are all text."""

    headings: list[Hashable]
    cells: list[Any]
    header: Location | None = None
    delimiter: str = ""
    lines: Sequence[int] = ()
    notes: Sequence[str] = ()

    def place(self, row: int) -> str:
        """Name a row for a warning."""
        return f"row {row}" if self.header is None else f"{self.header.file}:{self.lines[row]}"

    def error(self, row: int, cell: str, fault: str) -> InputError:
        """Word the refusal of a cell."""
        if self.header is None:
            return InputError(f"{cell} of row {row} {fault}")
        return InputError(f"{cell} {fault}", Location(self.header.file, self.lines[row]))


def table_of(data: Any, columns: Columns) -> Table | None:
    """Return the data as a table; None if they are something else."""
    if not isinstance(columns, Mapping) or not set(columns) <= set(USUAL):
        raise InputError(f"columns must map some of {', '.join(USUAL)} to a table's headings")
    if isinstance(data, str | os.PathLike):
        return _of_file(os.fspath(data), columns)
    if isinstance(data, Mapping):
        return Table(list(data), [list(c) if isinstance(c, Iterator) else c for c in data.values()])
    if hasattr(data, "iloc"):
        return _of_pandas(data, columns)
    if hasattr(frame := foreign(data), "columns"):
        return Table(frame.columns, list(frame.iter_columns()))
    headings = getattr(getattr(data, "dtype", None), "names", None) or getattr(data, "columns", ())
    if len(headings) and (hasattr(data, "columns") or has_transitions(headings, columns)):
        return Table(list(headings), [data[heading] for heading in headings])
    data = list(data) if isinstance(data, csv.DictReader) else data
    if isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data):
        headings = list(dict.fromkeys(heading for row in data for heading in row))
        return Table(headings, [[row.get(heading) for row in data] for heading in headings])
    return None


def _of_pandas(data: Any, columns: Columns) -> Table | None:
    """The levels of the index count too, as after `groupby` or `value_counts`."""
    levels = data.index.names
    if data.ndim == 1:
        if not has_transitions(levels, columns):
            return None
        data = data.to_frame("count" if data.name is None else data.name)
    headings, cells = list(data.columns), [data.iloc[:, at] for at in range(data.shape[1])]
    for role in ("state", "action", "next"):
        if not candidates(role, headings, columns):
            for at in candidates(role, levels, columns):
                if levels[at] is not None:
                    headings.append(levels[at])
                    cells.append(data.index.get_level_values(at))
    return Table(headings, cells)


def _of_file(file: str, columns: Columns) -> Table:
    text = unicodedata.normalize("NFC", read_text(file))
    skipped, delimiter = _header(text, columns)
    rows = _rows(text, skipped, delimiter, file)
    first, headings = next(rows, (1, []))
    if not headings:
        raise InputError("the file is empty, so it has no column for 'state'", Location(file))
    used = [at for role in USUAL for at in candidates(role, headings, columns) if role != "reward"]
    width, least = len(headings), max(used, default=0) + 1
    kept = {}
    for line, row in rows if has_transitions(headings, columns) else ():
        if len(row) < least or any(row[width:]):
            cause = f"this line has {counted(len(row), 'cell')}, but the header has {width}"
            raise InputError(cause, Location(file, line))
        kept[line] = row + [""] * (width - len(row)) if len(row) < width else row
    notes = []
    if dropped := _other_rows(kept, headings, columns):
        for line in dropped:
            del kept[line]
        notes.append(f"{file}: lines of headings or totals are left out: {some(dropped)}")
    if any(len(line.split(delimiter)) >= width for line in text.split("\n", skipped)[:skipped]):
        notes.append(f"{file}:{first}: this is taken as the header; the lines above are not read")
    cells = [[row[at] for row in kept.values()] for at in range(width)]
    if marked := {cell for cell in set(cells[0]) - MISSING_IN_FILES if cell.startswith("#")}:
        marked = marked.difference(*cells[1:])
        if line := next((line for line, row in kept.items() if row[0] in marked), 0):
            notes.append(f"{file}:{line}: this line starts with #, but is read as a transition")
    return Table(list(headings), cells, Location(file, first), delimiter, list(kept), notes)


def _other_rows(rows: dict[int, list[str]], headings: list[str], columns: Columns) -> list[int]:
    """Return the lines that repeat the header, as in joined files, and a last line of totals.

    Their words may be states, if other rows have them too.
    """
    lines = [line for line, row in rows.items() if row == headings]
    if lines and any(not set(headings).isdisjoint(row) for row in rows.values() if row != headings):
        lines = []
    if len(rows) > 1 and 0 not in candidates("next", headings, columns):
        last, (word, *_) = next(reversed(rows.items()))
        if spelled(word) in TOTALS[1:] and sum(word in row for row in rows.values()) == 1:
            lines.append(last)
    return lines


def _header(text: str, columns: Columns) -> tuple[int, str]:
    """Return the number of lines above the header, and the delimiter that makes it one.

    Without a header, the delimiter is the commonest one in the first line.
    """
    lines = [line[: csv.field_size_limit()] for line in islice(io.StringIO(text), _HEADER_LINES)]
    for number, line in enumerate(lines):
        for delimiter in sorted(",;\t|", key=line.count, reverse=True):
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            if has_transitions([cell.strip() for cell in cells], columns):
                return number, delimiter
    return 0, max(",;\t|", key=next(filter(str.strip, lines), "").count)


def _rows(text: str, skipped: int, delimiter: str, file: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows that have cells, each with its first line."""
    # A quote that is never closed swallows the rest of the file, and so this last line.
    source = islice(io.StringIO(f"{text}\n{_END}"), skipped, None)
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    line = skipped + 1
    try:
        for row in reader:
            if row and row[-1].endswith(_END):
                if row != [_END]:
                    raise csv.Error("a quotation mark is never closed")
            elif any(cells := [cell.strip() for cell in row]):
                yield line, cells
            line = skipped + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"not valid CSV: {error}", Location(file, line)) from None
