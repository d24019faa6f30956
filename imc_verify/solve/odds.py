"""Claims on the greatest odds (see `proof/odds.py`), by Gauss–Seidel sweeps.

Each state holds the probabilities of a win and of a loss under some strategies, and takes the move
that is best at the odds so far. Those rise to what the start then achieves, which is Dinkelbach's
iteration with a new quotient after each sweep. Sweeps with a margin turn the result into claims.

The payoffs have both signs, and the other solvers would shift them above 0. That leaves no digit of
a payoff of 1e-20, which a rare condition has.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from imc_verify.jit import inline, kernel, run, together
from imc_verify.numeric.arrays import Indices, Mask, Vector, arrays
from imc_verify.numeric.rounding import LARGEST, UNIT
from imc_verify.proof.odds import Claim, Wager
from imc_verify.solve.budget import Budget
from imc_verify.solve.graph.sccs import sccs_of
from imc_verify.support import progress
from imc_verify.uncertainty.rows import Rows, RowScratch, adopt_extreme_point, row_scratch

_SETTLED, _MARGIN = 1e-3, 1e-5
"""As shares of the precision: the change at which sweeps end, and the margin on each step. Smaller
ones serve longer paths, in more sweeps."""
_LEAST_CHANGE = 1e-300
_BELOW, _AIMED, _ABOVE = -0.2, 0.3, 0.6
"""In precisions from the best odds so far: those of the claims, and between them those that sweeps
try to beat. A tie with the best would hide better strategies that decide far fewer paths."""
_PATIENCE = 16
"""Sweeps may take this many times longer once their changes have shrunk a thousandfold."""


class Proposed(NamedTuple):
    """The claims, and nature's masses for the choices of the lower one."""

    lower: Claim
    upper: Claim | None
    mass: Vector


class _Sweep(NamedTuple):
    rows: Rows
    is_precise: bool
    order: Indices
    stops: Mask
    wins: Vector
    losses: Vector
    values: Vector
    choice: Indices
    mass: Vector
    scratch: RowScratch
    moved: Vector
    """The sum of the changes in the latest sweep."""


class _SlowError(Exception):
    """Paths are too long for sweeps."""


def proposed_odds(wager: Wager, precision: float, enough: float, budget: Budget) -> Proposed | None:
    """Return claims on odds that are positive and finite, or None if sweeps do not find them.

    Odds beyond `enough` get only a lower claim.
    """
    model, start = wager.model, wager.start
    precision, rows = min(precision, 0.01), model.rows
    margin = max(_MARGIN * precision, 8 * (rows.error + (2 * model.longest_row + 4) * UNIT))
    settled, best = max(_SETTLED * precision, margin), 0.0
    above = _Sweep(
        rows,
        rows.looks_precise(),
        sccs_of(model, ~wager.goal).states,
        wager.stops,
        wager.goal.astype(np.float64),
        np.where(wager.goal | wager.stops, 0.0, 1.0),
        np.zeros(model.state_count),
        rows.choice_start[:-1].copy(),
        rows.interior_point().copy(),
        row_scratch(model.longest_row, arrays),
        np.zeros(1),
    )
    work, repeat = 3.0 * model.transition_count, partial(_repeat, model.state_count, budget)

    def improve(number: int) -> int:
        nonlocal best
        aim = best * (1 + _AIMED * precision)
        unsettled = run(_improve, work, above, aim, settled, number == 0)
        wins, losses = float(above.wins[start]), float(above.losses[start])
        if wins > enough * losses:
            best = enough
            return 0
        if wins > LARGEST * losses:
            raise _SlowError
        best = max(best, wins / losses if wins else 0)
        progress.report(f"sweep {number:,}")
        return unsettled + (best > aim * (1 - _AIMED * precision / 2))

    def claim(sweep: _Sweep, side: float) -> Claim:
        odds = best * (1 + side * precision)
        if side < 0 and best < enough:
            repeat(sweep, lambda _: run(_improve, work, sweep, odds, settled, False))
        sweep.values[:] = np.clip(sweep.wins - odds * sweep.losses, -odds * ~wager.stops, 1)
        repeat(sweep, lambda _: run(_secure, work, sweep, odds, math.copysign(margin, side)))
        return Claim(odds, sweep.values, sweep.choice)

    try:
        repeat(above, improve)
        if best == 0:  # The probability of a win is below the range of doubles.
            return None
        if best == enough:
            return Proposed(claim(above, _BELOW), None, above.mass)
        copies = {name: getattr(above, name).copy() for name in _OWN}
        below = above._replace(scratch=row_scratch(model.longest_row, arrays), **copies)
        sides = partial(claim, below, _BELOW), partial(claim, above, _ABOVE)
        return Proposed(*together(model.transition_count, *sides), below.mass)
    except _SlowError:
        return None


_OWN = ("wins", "losses", "values", "choice", "mass", "moved")


def _repeat(count: int, budget: Budget, sweep: _Sweep, take: Callable[[int], int]) -> None:
    """Take sweeps until one leaves no state unsettled. On n states, a grid needs some 4√n."""
    number, most, limit = 0, 0.0, 4 * math.isqrt(count) + 512
    while take(number):
        budget.poll()
        number, most = number + 1, max(most, sweep.moved[0])
        if number > limit * (_PATIENCE if 1000 * sweep.moved[0] < most else 1):
            raise _SlowError


@kernel
def _improve(sweep: _Sweep, odds: float, settled: float, is_first: bool) -> int:
    """Return how many payoffs changed by more than the share `settled` of their terms."""
    rows, wins, losses, unsettled = sweep.rows, sweep.wins, sweep.losses, 0
    moved = 0.0
    for state in sweep.order:
        win, loss = 0.0, 0.0 if sweep.stops[state] else 1.0
        for choice in range(rows.choice_start[state], rows.choice_start[state + 1]):
            first, end = rows.entry_start[choice], rows.entry_start[choice + 1]
            if not sweep.is_precise:
                for entry in range(first, end):
                    successor = rows.successor[entry]
                    sweep.scratch.key[entry - first] = odds * losses[successor] - wins[successor]
                _choose_vertex(sweep, choice, is_first)
            own_win = own_loss = 0.0
            for entry in range(first, end):
                own_win += sweep.mass[entry] * wins[rows.successor[entry]]
                own_loss += sweep.mass[entry] * losses[rows.successor[entry]]
            if own_win - odds * own_loss > win - odds * loss:
                win, loss = own_win, own_loss
        change = abs(win - wins[state] - odds * (loss - losses[state]))
        unsettled += change > settled * (win + odds * loss) + _LEAST_CHANGE
        moved += change / (win + odds * loss + change + _LEAST_CHANGE)
        wins[state], losses[state] = win, loss
    sweep.moved[0] = moved
    return unsettled


@kernel
def _secure(sweep: _Sweep, odds: float, margin: float) -> int:
    """Move each value whose inequality lacks half of the margin. Return how many there were.

    A positive margin raises values, though never above all successors, so it ends on cycles too.
    """
    rows, values, moved = sweep.rows, sweep.values, 0
    for state in sweep.order:
        needed = wanted = 0.0 if sweep.stops[state] else -odds
        for choice in range(rows.choice_start[state], rows.choice_start[state + 1]):
            first, end = rows.entry_start[choice], rows.entry_start[choice + 1]
            if not sweep.is_precise:
                for entry in range(first, end):
                    sweep.scratch.key[entry - first] = -values[rows.successor[entry]]
                _choose_vertex(sweep, choice, False)
            mean, size, top = 0.0, abs(values[state]), -odds
            for entry in range(first, end):
                value = values[rows.successor[entry]]
                mean += sweep.mass[entry] * value
                size, top = size + sweep.mass[entry] * abs(value), max(top, value)
            extra = margin * size + (_LEAST_CHANGE if margin > 0 else -_LEAST_CHANGE)
            if min(top, mean + extra / 2) > needed:
                needed, sweep.choice[state] = min(top, mean + extra / 2), choice
            wanted = max(wanted, min(top, mean + extra))
        if needed > values[state] if margin > 0 else needed < values[state]:
            values[state], moved = wanted, moved + 1
    sweep.moved[0] = moved
    return moved


@inline
def _choose_vertex(sweep: _Sweep, choice: int, is_first: bool) -> None:
    if is_first or sweep.rows.can_improve(choice, sweep.mass, sweep.scratch):
        adopt_extreme_point(sweep.rows, choice, sweep.scratch, sweep.mass)
