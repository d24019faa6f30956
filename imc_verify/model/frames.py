"""Tables without an index: those of polars, pyarrow and whatever else narwhals reads."""

from __future__ import annotations

from typing import Any

from imc_verify.errors import require

_READ_ELSEWHERE = {"builtins", "numpy", "pandas", "scipy", "xarray"}


def foreign(given: Any) -> Any:
    """Return such a table or column as narwhals has it, and a lazy one computed; else None."""
    if type(given).__module__.partition(".")[0] in _READ_ELSEWHERE or hasattr(given, "iloc"):
        return None
    import narwhals.stable.v2 as narwhals

    found = narwhals.from_native(given, pass_through=True, allow_series=True)
    if isinstance(found, narwhals.LazyFrame):
        return found.collect()
    return found if isinstance(found, narwhals.DataFrame | narwhals.Series) else None


def with_index(given: Any) -> Any:
    """Return such a table of a matrix as one of pandas, and anything else as it is.

    Its first columns name the rows, as after a pivot, if they hold no numbers or if only the
    later headings are numbers. With polars' own headings, `column_0` and so on, it has no names.
    """
    frame = foreign(given)
    if not hasattr(frame, "columns"):
        return given
    headings = frame.columns
    if headings == [f"column_{at}" for at in range(len(headings))]:
        return frame.to_numpy()
    require("pandas", None, "aligning a table by its names")
    import pandas

    table = pandas.DataFrame({heading: frame[heading].to_numpy() for heading in headings})
    is_entry = [heading.removeprefix("-").isdecimal() for heading in headings]
    if is_entry != sorted(is_entry) or not any(is_entry):
        is_entry = [kind.is_numeric() or kind.is_boolean() for kind in frame.schema.dtypes()]
    first = is_entry.index(True) if any(is_entry) else 0
    return table.set_index(headings[:first]) if first else table
