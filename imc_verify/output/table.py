"""A result as a table with a row for each state."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from imc_verify.errors import InputError, option, require
from imc_verify.model.valuations import Valuations

if TYPE_CHECKING:
    from imc_verify.checking.result import Result


def vector_parts(result: Result) -> dict[str, Result]:
    """Return what holds the vectors: `value`, or else `least` and `greatest`, or nothing."""
    if result.values is not None:
        return {"value": result}
    if result.ends is None or any(end.values is None for end in result.ends):
        return {}
    return dict(zip(("least", "greatest"), result.ends, strict=True))


def require_vectors(result: Result) -> Valuations:
    """Refuse a result without a value for each state, and return its states."""
    if result.valuations is None or not vector_parts(result):
        advice = option("--all-states", "all_states=True")
        raise InputError(f"this result has no value for each state; a sweep needs {advice}")
    return result.valuations


def state_columns(result: Result, states: NDArray[Any]) -> dict[str, Any]:
    """Return the names of some states, or else the values of their variables."""
    if result.state_names is not None:
        return {"state": [result.state_names[state] for state in states.tolist()]}
    valuations = require_vectors(result)
    chosen = Valuations(valuations.fields, valuations.words[states])
    return {field.name: chosen.column(field) for field in chosen.fields} or {"state": states}


def data_frame(result: Result) -> Any:
    """Return what `Result.to_pandas` does."""
    require("pandas", None, "to_pandas")
    import pandas

    names = state_columns(result, np.arange(len(require_vectors(result).words)))
    if len(names) == 1:
        [(name, values)] = names.items()
        index = pandas.Index(values, name=name, tupleize_cols=False)
    else:
        index = pandas.MultiIndex.from_arrays(list(names.values()), names=list(names))
    parts = vector_parts(result)
    first, last = next(iter(parts.values())), next(reversed(parts.values()))
    columns: dict[str, Any] = {name: part.values for name, part in parts.items()}
    columns |= {"lower_bound": first.lower_bounds, "upper_bound": last.upper_bounds}
    for name, part in parts.items():
        suffix = "" if name == "value" else f"_{name}"
        columns[f"exact{suffix}"] = part.exact_values or None
        witness = part.witness
        if witness and witness.memory is None and isinstance(witness.actions, tuple):
            columns |= {f"choice{suffix}": witness.scheduler, f"action{suffix}": witness.actions}
    present = {name: column for name, column in columns.items() if column is not None}
    return pandas.DataFrame(present, index=index)
