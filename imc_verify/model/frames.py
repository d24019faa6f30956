"""Tables without an index: those of polars, pyarrow and whatever else narwhals reads."""

from __future__ import annotations

import re
import warnings
from collections.abc import Collection, Iterable
from importlib.util import find_spec
from typing import Any

from imc_verify.errors import ModelWarning, require

_READ_ELSEWHERE = {"builtins", "numpy", "pandas", "scipy", "xarray"}
_OF_ROWS = ("state", "from", "action", "next", "to")
_INTEGER = re.compile("0|-?[1-9][0-9]*")


def foreign(given: Any) -> Any:
    """Return such a table or column as narwhals has it, and a lazy one computed; else None."""
    if type(given).__module__.partition(".")[0] in _READ_ELSEWHERE or hasattr(given, "iloc"):
        return None
    import narwhals.stable.v2 as narwhals

    found = narwhals.from_native(given, pass_through=True, allow_series=True)
    if isinstance(found, narwhals.LazyFrame):
        return found.collect()
    return found if isinstance(found, narwhals.DataFrame | narwhals.Series) else None


def with_index(given: Any, state_names: Any = None) -> Any:
    """Return such a table of a matrix as one of pandas, and anything else as it is.

    A table whose rows have no names becomes an array if its headings are no names either: those of
    polars itself, `column_0` and so on, or those of which the argument `state_names` has none.
    """
    frame = foreign(given)
    if not hasattr(frame, "columns"):
        return given
    headings, first = frame.columns, _naming_columns(frame)
    if not first:
        listed = set(map(str, state_names if isinstance(state_names, Collection) else headings))
        if listed.isdisjoint(headings) or headings == [f"column_{n}" for n in range(len(headings))]:
            return frame.to_numpy()
        if find_spec("pandas") is None:
            note = "a table's headings are not used, since aligning by name needs pandas"
            warnings.warn(note, ModelWarning, stacklevel=2)
            return frame.to_numpy()
    require("pandas", None, "aligning a table by its names")
    import pandas

    table = pandas.DataFrame({heading: frame[heading].to_numpy() for heading in headings})
    table = table.set_index(headings[:first]) if first else table
    are_texts = first and not frame[headings[0]].dtype.is_numeric()
    if not are_texts and all(map(_INTEGER.fullmatch, table.columns)):
        table.columns = list(map(int, table.columns))
    if not first and table.shape[0] == table.shape[1]:
        table.index = table.columns
    return table


def with_indexes(tables: Iterable[Any], state_names: Any = None) -> list[Any]:
    """Like `with_index`, for the matrices of one model. Headings are names only if some agree."""
    tables = list(tables)
    headings = [set(frame.columns) for frame in map(foreign, tables) if hasattr(frame, "columns")]
    if headings and state_names is None:
        state_names = set.intersection(*headings)
    return [with_index(table, state_names) for table in tables]


def _naming_columns(frame: Any) -> int:
    """Return how many of the first columns name the rows, as after a pivot.

    They hold no numbers, or have a telling heading, or only the later headings are integers
    and the first have some of those.
    """
    is_entry = [bool(_INTEGER.fullmatch(heading)) for heading in frame.columns]
    if any(is_entry) and is_entry == sorted(is_entry) and frame[:, 0].dtype.is_integer():
        first = is_entry.index(True)
        cells = {str(cell) for at in range(first) for cell in frame[:, at].to_list()}
        if not cells.isdisjoint(frame.columns):
            return first
    for at, (heading, kind) in enumerate(frame.schema.items()):
        is_telling = heading.lower() in _OF_ROWS and heading not in frame[:, 0].to_list()
        if (kind.is_numeric() or kind.is_boolean()) and not is_telling:
            return at
    return 0
