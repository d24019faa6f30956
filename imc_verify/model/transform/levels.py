"""The levels of a reward bound: each sum of costs that a path can have spent, below an end."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from gmpy2 import mpq

from imc_verify.errors import UnsupportedError
from imc_verify.model.model import Model
from imc_verify.model.transform.derived import NEW, Derived, joined, starts, with_rows
from imc_verify.numeric.arrays import Longs, Mask, union
from imc_verify.numeric.exact import Rational
from imc_verify.support import thresholds
from imc_verify.uncertainty.rows import Pattern

MOST_LEVELS = 1_000_000
MOST_UNFOLDED = 50_000_000
"""Levels times transitions, where all are held at once."""


@dataclass(frozen=True, eq=False)
class Levels:
    """Costs are whole numbers. The level after the last stands for every sum from `end` on."""

    spent: Longs
    """Each level's sum, in rising order."""
    end: int
    costs: Longs
    kind: Longs
    """An index into `costs` for each choice, or for each entry."""
    by_entry: bool

    def following(self, first: int, end: int) -> Longs:
        """Return the level after each cost, in a row for each of these levels."""
        return np.searchsorted(self.spent, self.spent[first:end, None] + self.costs)


def common_divisor(costs: Sequence[Rational]) -> Rational:
    """Return the greatest number of which all costs are multiples; a positive one if all are 0."""
    denominator = math.lcm(*(int(each.denominator) for each in costs))
    return mpq(math.gcd(*(int(each * denominator) for each in costs)) or 1, denominator)


def levels_of(
    costs: Sequence[int], kind: Longs, end: int, poll: Callable[[], object], *, by_entry: bool
) -> Levels:
    """Return the levels, or refuse more than MOST_LEVELS. `poll` may end the work by raising."""
    positive = sorted({cost for cost in costs if 0 < cost < end})
    too_many = UnsupportedError(
        f"the reward bound admits more than {MOST_LEVELS:,} sums of rewards, which is the limit; "
        "lower it, or round the rewards to coarser steps"
    )
    if positive and end > MOST_LEVELS * positive[0]:
        raise too_many
    if not positive:
        costs, end = [min(cost, 1) for cost in costs], min(end, 1)
    if end >= 2**61:
        raise UnsupportedError(
            "the rewards of a bound must have a common divisor of at least 1e-18 of the bound"
        )
    is_dense = end <= MOST_LEVELS and len(positive) > thresholds.FEW_COSTS
    spent = np.arange(end if is_dense else min(end, 1), dtype=np.int64)
    for step in () if is_dense else positive:
        # The sums so far are closed under each earlier cost, so one of them adds nothing new.
        is_new = spent[np.searchsorted(spent, step, "right") - 1] != step
        while is_new and step < end:
            poll()
            spent, step = union(spent, spent[spent < end - step] + step), 2 * step
            if len(spent) > MOST_LEVELS:
                raise too_many
    return Levels(spent, end, np.array(costs, np.int64), kind, by_entry)


def unfolded(model: Model, levels: Levels) -> Derived:
    """Return a copy of the model for each level, the one beyond the end included."""
    rows, layers = model.rows, len(levels.spent) + 1
    kind = levels.kind if levels.by_entry else np.repeat(levels.kind, np.diff(rows.entry_start))
    following = np.vstack([levels.following(0, layers), np.full(len(levels.costs), layers - 1)])
    successor = (following[:, kind] * model.state_count + rows.successor).astype(np.int32).ravel()
    choice_start, entry_start = (
        starts(np.tile(np.diff(start), layers)) for start in (rows.choice_start, rows.entry_start)
    )
    states, choices, entries = (
        np.tile(np.arange(count, dtype=np.int32), layers)
        for count in (model.state_count, model.choice_count, model.transition_count)
    )
    return Derived(model, Pattern(choice_start, entry_start, successor), states, choices, entries)


def with_exits(model: Model, is_kept: Mask) -> Derived:
    """Keep some choices, and let each other one lead to a new, absorbing state."""
    choices = joined(np.where(is_kept, np.arange(len(is_kept)), NEW), np.array([NEW]))
    choice_start = joined(model.rows.choice_start, np.array([len(choices)]))
    return with_rows(model, choice_start, choices, model.state_count)
