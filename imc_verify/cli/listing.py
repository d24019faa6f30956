"""States by the values of their variables, a block at a time, so that millions print quickly."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imc_verify.cli.terminal import plain
from imc_verify.model.model import Model
from imc_verify.model.valuations import Valuations

_BLOCK = 20_000

Positions = NDArray[np.integer[Any]]


@dataclass(frozen=True, eq=False)
class States:
    """What it takes to name the states of a model."""

    valuations: Valuations
    initial: Positions
    are_numbered: bool
    """Whether the numbers come from the user's file, and so give the order."""

    @classmethod
    def of(cls, model: Model) -> States:
        """Return the states of a model."""
        return cls(model.valuations, model.initial_states, model.program is None)

    @property
    def names(self) -> list[str]:
        """The variables."""
        return [field.name for field in self.valuations.fields]

    def ordered(self, states: Positions | None = None) -> Positions:
        """Return these states, or all, in the order in which they are listed."""
        if states is None:
            states = np.arange(len(self.valuations.words))
        if self.are_numbered or not self.names:
            return states
        return states[np.lexsort(self._columns(states)[::-1])]

    def rows(self, states: Positions) -> list[tuple[Any, ...]]:
        """Return the values in each state, with Booleans as `true` and `false`."""
        columns = [
            (np.where(column, "true", "false") if column.dtype == np.bool_ else column).tolist()
            for column in self._columns(states)
        ]
        return list(zip(*columns, strict=True)) if columns else [()] * len(states)

    def as_json(self, states: Positions) -> list[str]:
        """Return `{"s": 0}` for each state."""
        keys = (json.dumps(name).replace("%", "%%") for name in self.names)
        template = "{" + ", ".join(f"{key}: %s" for key in keys) + "}"
        return [template % row for row in self.rows(states)]

    def as_text(self, states: Positions) -> list[str]:
        """Return `s=0, done=false` for each state."""
        template = ", ".join(f"{plain(name).replace('%', '%%')}=%s" for name in self.names)
        return [template % row for row in self.rows(states)]

    def table_layout(self, states: Positions) -> tuple[str, str]:
        """Return the heading of a table of these states, and a `%` template for its rows."""
        cells = []
        for name, column in zip(self.names, self._columns(states), strict=True):
            width = max(len(str(end)) for end in (name, column.min(), column.max()))
            cells.append(f"%{width}s  ")
        template = "".join(cells)
        return template % tuple(map(plain, self.names)), template

    def _columns(self, states: Positions) -> list[NDArray[Any]]:
        chosen = Valuations(self.valuations.fields, self.valuations.words[states])
        return [chosen.column(field) for field in chosen.fields]


def blocks(states: Positions) -> Iterator[Positions]:
    """Cut a list of states into pieces that are cheap to hold as text."""
    return (states[start : start + _BLOCK] for start in range(0, len(states), _BLOCK))
