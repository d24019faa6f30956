"""Where paths go: random ones as a table, and the distribution of all."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from imc_verify.errors import require
from imc_verify.results.table import ValueTable, Vectors
from imc_verify.support.markup import ROWS_SHOWN, html_table

if TYPE_CHECKING:
    from imc_verify.model.valuations import Valuations


class Paths(dict[str, NDArray[Any]]):
    """A table by its columns, with a row for each state on each path.

    The columns are `path`, `step`, for a `ctmc` the `time` of entering, `state`, the variables,
    the `action` that is taken there, and for each reward structure what the row earns.
    """

    def __repr__(self) -> str:
        size = f"{len(np.unique(self['path'])):,} paths, {len(self['path']):,} rows"
        return f"<Paths: {size}; {', '.join(self)}>"

    def _repr_html_(self) -> str:
        rows = zip(*(column[:ROWS_SHOWN].tolist() for column in self.values()), strict=True)
        return html_table("", list(rows), list(self), total=len(self["path"]))

    def to_pandas(self) -> Any:
        """Return a DataFrame. Needs pandas."""
        require("pandas", None, "to_pandas")
        import pandas

        return pandas.DataFrame(dict(self))


@dataclass(frozen=True, eq=False)
class ByState:
    """A number for each state."""

    values: NDArray[np.float64]
    lower_bounds: NDArray[np.float64]
    upper_bounds: NDArray[np.float64]
    """These always hold."""
    proven: NDArray[np.bool_]
    """Where they are within the precision, or below 1e-290. Elsewhere the value is an estimate."""

    @property
    def is_proven(self) -> bool:
        """Whether all values are."""
        return bool(self.proven.all())


@dataclass(frozen=True, eq=False, repr=False)
class Distribution:
    """Where the paths of a precise chain spend their time."""

    long_run: ByState
    """The share of the steps, or for a `ctmc` of the time, as the path goes on for ever."""
    visits: ByState
    """The expected visits, or for a `ctmc` the expected time. Infinite where paths come back."""
    state_names: tuple[Hashable, ...] | None
    _valuations: Valuations = field(repr=False)

    def __repr__(self) -> str:
        count, open_ = len(self.visits.values), ~(self.long_run.proven & self.visits.proven)
        proven = f"{open_.sum():,} not proven" if open_.any() else "all proven"
        return f"<Distribution: {count:,} states, {proven}>"

    def _repr_html_(self) -> str:
        return html_table(repr(self)[1:-1], []) + self._table().html(7)

    def to_pandas(self) -> Any:
        """Return a DataFrame by state: `long_run` and `visits`, each with its `…_lower_bound`,
        `…_upper_bound` and `…_proven`. Needs pandas."""
        require("pandas", None, "to_pandas")
        return self._table().data_frame()[[]].assign(**self.columns())

    def columns(self) -> dict[str, NDArray[Any]]:
        """Return the columns of `to_pandas`."""
        found: dict[str, NDArray[Any]] = {}
        for name, part in (("long_run", self.long_run), ("visits", self.visits)):
            found |= {name: part.values, f"{name}_lower_bound": part.lower_bounds}
            found |= {f"{name}_upper_bound": part.upper_bounds, f"{name}_proven": part.proven}
        return found

    def _table(self) -> ValueTable:
        parts = {
            name: Vectors(part.values, part.lower_bounds, part.upper_bounds, None, None, None)
            for name, part in (("long run", self.long_run), ("visits", self.visits))
        }
        return ValueTable("", self._valuations, self.state_names, parts)
