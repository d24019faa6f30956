"""States by the values of their variables, a block at a time, so that millions print quickly."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imc_verify.model.model import Model
from imc_verify.model.valuations import Valuations
from imc_verify.support.text import plain

# Larger blocks cost fewer calls of numpy, and more memory for text.
_BLOCK = 20_000

Positions = NDArray[np.integer[Any]]


@dataclass(frozen=True, eq=False)
class States:
    """The valuations of a model's states, from which reports name and order them."""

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
        return states[np.lexsort(self._keys(states)[::-1])]

    def as_json(self, states: Positions) -> list[str]:
        """Return `{"s": 0}` for each state."""
        cells = [(f"{json.dumps(name)}: ", 0) for name in self.names]
        return [f"{{{text}}}" for text in self._written(states, cells, ", ")]

    def as_text(self, states: Positions) -> list[str]:
        """Return `s=0, done=false` for each state."""
        return self._written(states, [(f"{plain(name)}=", 0) for name in self.names], ", ")

    def as_columns(
        self, states: Positions, separator: str, widths: Sequence[int] = ()
    ) -> list[str]:
        """Return the bare values for each state, aligned to the right."""
        cells = [("", width) for width in widths or [0] * len(self.names)]
        return self._written(states, cells, separator)

    def widths(self, states: Positions) -> list[int]:
        """Return the width that each variable's name and its values in these states need."""
        columns = zip(self.names, self._columns(states), strict=True)
        return [max(len(str(end)) for end in (name, c.min(), c.max())) for name, c in columns]

    def _written(
        self, states: Positions, cells: Sequence[tuple[str, int]], separator: str
    ) -> list[str]:
        """`cells` has a prefix and a width for each variable. Each value is formatted once."""
        columns = []
        for column, (prefix, width) in zip(self._columns(states), cells, strict=True):
            distinct = np.unique(column)
            texts = [prefix + str(value).lower().rjust(width) for value in distinct.tolist()]
            columns.append(np.array(texts, object)[np.searchsorted(distinct, column)].tolist())
        return list(map(separator.join, zip(*columns, strict=True))) or [""] * len(states)

    def _keys(self, states: Positions) -> list[NDArray[np.int64]]:
        """Repack each word with its first variable foremost, to sort by a few keys only."""
        words = self.valuations.words[states]
        keys = [np.zeros(len(states), np.int64) for _ in range(words.shape[1])]
        for field in self.valuations.fields:
            value = (words[:, field.word] >> field.shift) & ((1 << field.bits) - 1)
            keys[field.word] = (keys[field.word] << field.bits) | value
        return keys

    def _columns(self, states: Positions) -> list[NDArray[Any]]:
        chosen = Valuations(self.valuations.fields, self.valuations.words[states])
        return [chosen.column(field) for field in chosen.fields]


def blocks(states: Positions) -> Iterator[Positions]:
    """Cut a list of states into pieces that are cheap to hold as text."""
    return (states[start : start + _BLOCK] for start in range(0, len(states), _BLOCK))
