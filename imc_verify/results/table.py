"""The values of a result in each state, as a data frame and as HTML."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imc_verify.model.valuations import Valuations
from imc_verify.numeric.digits import proven
from imc_verify.support.markup import ROWS_SHOWN, html_table


@dataclass(frozen=True, eq=False)
class Vectors:
    """What is known in each state about a value, or about one end of a range."""

    values: NDArray[Any]
    lower_bounds: NDArray[np.float64] | None
    upper_bounds: NDArray[np.float64] | None
    """None for Booleans."""
    exact_values: tuple[Fraction | None, ...] | None
    choices: NDArray[np.int32] | None
    actions: tuple[str, ...] | None
    """Those of a witness that needs no memory and counts no steps, or else None."""

    def text_in(self, state: int, digits: int) -> str:
        """Return the value in a state, with no digit that is not proven."""
        if self.lower_bounds is None or self.upper_bounds is None:
            return str(self.values[state]).lower()
        return proven(float(self.lower_bounds[state]), float(self.upper_bounds[state]), digits)


@dataclass(frozen=True, eq=False)
class ValueTable:
    """A result with a row for each state."""

    title: str
    valuations: Valuations
    state_names: tuple[Hashable, ...] | None
    parts: dict[str, Vectors]
    """Under the key `value`, or else `least` and `greatest`."""

    def html(self, digits: int) -> str:
        """Return the first rows, folded away."""
        count = len(self.valuations.words)
        shown = np.arange(min(count, ROWS_SHOWN))
        names = self._state_columns(shown)
        values = [
            [part.text_in(state, digits) for state in shown.tolist()]
            for part in self.parts.values()
        ]
        rows = list(zip(*names.values(), *values, strict=True))
        table = html_table("", rows, [*names, *self.parts], total=count)
        return f"<details><summary>In each state</summary>{table}</details>"

    def data_frame(self) -> Any:
        """Return the frame that `Result.to_pandas` describes."""
        import pandas

        names = self._state_columns(np.arange(len(self.valuations.words)))
        if len(names) == 1:
            [(name, values)] = names.items()
            index = pandas.Index(values, name=name, tupleize_cols=False)
        else:
            index = pandas.MultiIndex.from_arrays(list(names.values()), names=list(names))
        first, last = next(iter(self.parts.values())), next(reversed(self.parts.values()))
        columns: dict[str, Any] = {name: part.values for name, part in self.parts.items()}
        columns |= {"lower_bound": first.lower_bounds, "upper_bound": last.upper_bounds}
        for name, part in self.parts.items():
            suffix = "" if name == "value" else f"_{name}"
            columns[f"exact{suffix}"] = part.exact_values or None
            columns |= {f"choice{suffix}": part.choices, f"action{suffix}": part.actions}
        present = {name: column for name, column in columns.items() if column is not None}
        return pandas.DataFrame(present, index=index)

    def _state_columns(self, states: NDArray[Any]) -> dict[str, Any]:
        """Return the names of some states, or else the values of their variables."""
        if self.state_names is not None:
            return {"state": [self.state_names[state] for state in states.tolist()]}
        chosen = Valuations(self.valuations.fields, self.valuations.words[states])
        return {field.name: chosen.column(field) for field in chosen.fields} or {"state": states}
