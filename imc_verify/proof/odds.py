"""Bounds on the greatest *odds*: the probability of a win over that of a loss.

A path is won in the `goal`. In a state among the `stops` it may be given up, and then counts for
nothing. Any other path is lost. The odds exceed κ iff some strategies expect a positive payoff,
where a win pays 1 and a loss −κ. So a vector v ≥ −κ that is 1 in the goal proves

- odds ≤ κ, if v ≥ 0 in the stops, B v ≤ v, and v ≤ 0 at the start;
- odds > κ, if v > 0 at the start, and each other state has v = −κ, or is a stop with v ≤ 0, or has
  a choice with v < B v. No path can go on for ever by such choices, since each gains.

All errors are relative to the values nearby, so a rare condition costs no digits.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from gmpy2 import mpq

from imc_verify.jit import inline, kernel, run
from imc_verify.model.model import Model
from imc_verify.numeric.arrays import Indices, Mask, Vector, arrays
from imc_verify.numeric.rounding import LARGEST
from imc_verify.proof.expectation import gain_and_loss, point_excesses, sort_row
from imc_verify.proof.values import StateValues, combine
from imc_verify.uncertainty.rows import Rows, RowScratch, row_error, row_scratch


@dataclass(frozen=True, eq=False)
class Wager:
    """The odds from one state. The scheduler and nature maximise them together."""

    model: Model
    goal: Mask
    stops: Mask
    start: int


@dataclass(frozen=True, eq=False)
class Claim:
    """A vector for some odds, and for a lower bound the choice that gains in each state."""

    odds: float
    values: Vector
    choice: Indices


def proven_odds(wager: Wager, lower: Claim | None, upper: Claim | None) -> StateValues:
    """Return bounds on the odds, as the number of a single state. A false claim adds nothing."""
    low = lower.odds if lower and _holds(wager, lower, False) else 0.0
    high = upper.odds if upper and _holds(wager, upper, True) else math.inf
    return StateValues.between(np.array([low]), np.array([high]))


def share(part: StateValues, rest: StateValues | None = None) -> StateValues:
    """Return part / (part + rest), where not both are 0. The rest is 1 by default."""
    count = len(part.low)
    rest = rest or StateValues.indicator(np.ones(count, np.bool_), is_exact=False)
    if part.exact is not None and rest.exact is not None:
        pairs = list(zip(part.exact, rest.exact, strict=True))
        known = np.array([None not in pair and any(pair) for pair in pairs])
        shares = [mpq(a) / (a + b) for (a, b), has in zip(pairs, known, strict=True) if has]
        return StateValues.exactly(shares, known)

    def quotient(above: Vector, other: Vector) -> StateValues:
        first, second = (StateValues(end, end, end) for end in (above, other))
        return combine("*", [first, combine("inv", [combine("+", [first, second])])])

    low = np.where(rest.high == 0, 1.0, quotient(part.low, rest.high).low)
    high = np.where(part.high == 0, 0.0, quotient(part.high, rest.low).high)
    is_impossible = (part.high == 0) & (rest.high == 0)
    low, high = np.where(is_impossible, 0.0, low), np.where(is_impossible, 1.0, high)
    return StateValues.between(np.clip(low, 0, 1), np.clip(high, 0, 1))


def _holds(wager: Wager, claim: Claim, is_upper: bool) -> bool:
    model, values, goal = wager.model, claim.values, wager.goal
    is_proper: Any = 0 < claim.odds < LARGEST and ((values >= -claim.odds) & (values <= 1)).all()
    if not is_proper or (values[goal] != 1).any() or (values[wager.start] > 0) == is_upper:
        return False
    if is_upper:
        choices = np.flatnonzero(~goal[model.owners()])
        is_proper = (values[wager.stops] >= 0).all()
    else:
        states = np.flatnonzero(~goal & (values > np.where(wager.stops, 0, -claim.odds)))
        choices = claim.choice[states].astype(np.int64)
        is_proper = np.array_equal(model.owners()[choices], states)
    given = model.rows, choices.astype(np.int32), values[model.owners()[choices]], values, is_upper
    scratch = row_scratch(model.longest_row, arrays)
    return bool(is_proper and run(_are_true, 6 * model.transition_count, *given, scratch))


@kernel
def _are_true(
    rows: Rows,
    choices: Indices,
    centres: Vector,
    values: Vector,
    is_upper: bool,
    scratch: RowScratch,
) -> bool:
    for place in range(len(choices)):
        gain, loss = _sides(rows, choices[place], centres[place], values, is_upper, scratch)
        error = row_error(rows, choices[place])
        gain, loss = gain * (1 - error), loss * (1 + error)
        if not (gain > loss or (is_upper and gain == loss)):
            return False
    return True


@inline
def _sides(
    rows: Rows, choice: int, centre: float, values: Vector, is_upper: bool, scratch: RowScratch
) -> tuple[float, float]:
    """Bound what speaks for a row's inequality from below, and what speaks against from above."""
    if rows.is_point(choice):
        above, below = point_excesses(rows, choice, values, centre, is_upper)
        return below if is_upper else above, above if is_upper else below
    count = sort_row(rows, choice, values, is_upper, scratch)
    key = -centre if is_upper else centre
    return gain_and_loss(rows, choice, key, count, not is_upper, scratch)
