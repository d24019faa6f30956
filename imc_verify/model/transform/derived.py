"""A model whose rows are copies of another's, with new successors, or precise rows of its own.

Products, fixed policies and intermediate states are all of this form, for every kind of set.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from imc_verify.errors import InputError
from imc_verify.model.amounts import Rewards
from imc_verify.model.model import Lazy, Model
from imc_verify.model.valuations import Valuations
from imc_verify.numeric.arrays import Indices, Longs, Mask, Vector
from imc_verify.numeric.exact_arrays import ExactArray
from imc_verify.uncertainty.rows import ExactEntry, Pattern

NEW = -1
"""The origin of a state, choice or entry that has none."""


@dataclass(frozen=True, eq=False)
class Derived:
    """A new pattern, and the origin of each of its parts. A row's successors must be distinct."""

    base: Model
    pattern: Pattern
    states: Indices
    choices: Indices
    entries: Indices
    points: ExactArray | None = None
    """The positive weights of the NEW entries, in order. Each row's are scaled to add up to 1."""

    def model(self, initial_states: Indices | None = None) -> Model:
        """Build it. What is NEW has no label and no reward."""
        base, is_old = self.base, self.choices >= 0
        labels = {name: partial(self._label, name) for name in base.labels}
        rewards = {name: partial(self._rewards, name) for name in base.rewards}
        actions = base.actions
        return replace(
            base,
            rows=base.rows.selected(self.pattern, self.choices, self.entries, self._masses()),
            exact_row=self._exact_row,
            initial_states=base.initial_states if initial_states is None else initial_states,
            valuations=Valuations(base.valuations.fields, base.valuations.words[self.states]),
            labels=Lazy(labels),
            rewards=Lazy(rewards),
            actions=None if actions is None else np.where(is_old, actions[self.choices], 0),
            state_names=None,
            unexplored=None,
        )

    def lifted(self, mask: Mask) -> Mask:
        """Return the new states whose origin is in a set."""
        return mask[self.states] & (self.states >= 0)

    def anchors(self) -> Indices:
        """Return the origin of each state. A new one counts as the owner of its first choice."""
        first = self.choices[self.pattern.choice_start[:-1]]
        return np.where(self.states >= 0, self.states, self.base.owners()[first])

    def _label(self, name: str) -> Mask:
        return self.lifted(self.base.labels[name])

    def _rewards(self, name: str) -> Rewards:
        return self.base.rewards[name].selected(self.states, self.choices, self.entries)

    def _masses(self) -> Vector | None:
        if self.points is None:
            return None
        lengths = np.diff(self.pattern.entry_start)[self.choices < 0]
        sums = np.add.reduceat(self.points.values, np.cumsum(lengths) - lengths)
        masses = self.points.values / np.repeat(sums, lengths)
        return np.where(
            np.repeat(lengths > 1, lengths), np.minimum(masses, np.nextafter(1, 0)), 1.0
        )

    def _exact_row(self, choice: int) -> dict[int, ExactEntry]:
        first, end = self.pattern.entry_start[choice : choice + 2].tolist()
        successors, rows = self.pattern.successor[first:end].tolist(), self.base.rows
        if self.choices[choice] >= 0:
            row = self.base.exact_row(int(self.choices[choice]))
            origins = rows.successor[self.entries[first:end]].tolist()
            return dict(zip(successors, map(row.__getitem__, origins), strict=True))
        assert self.points is not None
        start = int(np.searchsorted(self._new_entries, first))
        weights = [self.points.exactly(start + item) for item in range(end - first)]
        total = sum(weights)
        return {state: rows.point(w / total) for state, w in zip(successors, weights, strict=True)}

    @cached_property
    def _new_entries(self) -> Indices:
        return np.flatnonzero(self.entries < 0).astype(np.int32)


def with_rows(
    model: Model, choice_start: Indices, choices: Indices, targets: Indices | Longs | int
) -> Derived:
    """Copy some choices, and let each NEW one lead for sure to its target.

    The states keep their numbers, and any further ones are new.
    """
    rows, is_new = model.rows, choices < 0
    lengths = np.where(is_new, 1, np.diff(rows.entry_start)[choices])
    is_copy = np.repeat(~is_new, lengths)
    entries = np.full(len(is_copy), NEW, np.int32)
    entries[is_copy] = spans(rows.entry_start, choices[~is_new])[1]
    successor = rows.successor[entries]
    successor[~is_copy] = targets
    states = np.arange(len(choice_start) - 1, dtype=np.int32)
    states[model.state_count :] = NEW
    points = ExactArray(np.ones(np.count_nonzero(is_new)))
    pattern = Pattern(choice_start, starts(lengths), successor)
    return Derived(model, pattern, states, choices, entries, points)


def spans(start: Indices, chosen: Indices) -> tuple[Indices, Indices]:
    """For chosen groups of a compressed array, return their new starts and their members."""
    lengths = start[chosen + 1] - start[chosen]
    new = starts(lengths)
    return new, np.repeat(start[chosen] - new[:-1], lengths) + np.arange(new[-1], dtype=np.int32)


def starts(lengths: Indices) -> Indices:
    """Return where each group begins, and where the last ends."""
    if lengths.sum(dtype=np.int64) >= 2**31:
        raise InputError("this query needs a model of more than 2,147,483,647 transitions")
    return np.concatenate([[0], np.cumsum(lengths)], dtype=np.int32)


def joined(first: Longs | Indices, second: Longs | Indices) -> Indices:
    """Return one list of indices after another."""
    return np.concatenate([first, second]).astype(np.int32)
