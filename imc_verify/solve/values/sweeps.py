"""Gauss–Seidel sweeps of the Bellman operator with a small relative margin.

A vector that they no longer change satisfies the proof's inequalities in spite of rounding.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from imc_verify.jit import inline, kernel
from imc_verify.numeric.arrays import Vector
from imc_verify.objective.problem import Game, is_discounted, reward_of
from imc_verify.solve.policy.component import Strategies
from imc_verify.uncertainty.rows import RowScratch, adopt_extreme_point

FLOOR = 1e-302
"""What a margin adds besides, against underflow."""


class Operator(NamedTuple):
    """The Bellman operator of one side, with its margin."""

    game: Game
    """The SCC alone, with its states renumbered. Those that it leads to come after them."""
    is_precise: bool
    margin: float
    is_capped: bool
    """Whether no row's value may pass all its successors'. On the side where endless paths are
    allowed, this keeps an end component from collecting the margin for ever."""
    maximum: float
    scratch: RowScratch
    change: Vector
    """One number: the greatest relative change in the last sweep."""


@kernel
def start_at_extremes(operator: Operator, trial: Strategies) -> None:
    """Give every row its extreme point for the values."""
    rows = operator.game.rows
    for choice in range(len(rows.entry_start) - 1):
        _set_keys(operator, trial, choice)
        adopt_extreme_point(rows, choice, operator.scratch, trial.mass)


@kernel
def take_round(operator: Operator, trial: Strategies, cheap: int) -> None:
    """Modified policy iteration: some sweeps with the current choices, and then one over all."""
    for sweep in range(cheap + 1):
        if sweep == cheap and operator.is_precise and not operator.is_capped:
            _sweep_points(operator, trial)
        else:
            _sweep(operator, trial, sweep == cheap, (cheap - sweep) % 2 == 1)


@inline
def _sweep_points(operator: Operator, trial: Strategies) -> None:
    """Do a full `_sweep` where nature has no choice and nothing is capped, in half the time."""
    game, rows, change = operator.game, operator.game.rows, 0.0
    sign, floor = 1.0 if game.scheduler_maximises else -1.0, FLOOR / abs(operator.margin)
    for state in range(len(trial.choice)):
        incumbent = chosen = trial.choice[state]
        best = -math.inf
        for choice in range(rows.choice_start[state], rows.choice_start[state + 1]):
            total = 0.0
            for entry in range(rows.entry_start[choice], rows.entry_start[choice + 1]):
                total += trial.mass[entry] * trial.values[rows.successor[entry]]
            total = game.discount * total if is_discounted(game, choice) else total
            total = sign * (reward_of(game, choice) + total)
            chosen = (
                choice if (total > best) | ((total == best) & (choice == incumbent)) else chosen
            )
            best = max(best, total)
        best *= sign
        best += operator.margin * best + (FLOOR if operator.margin > 0 else -FLOOR)
        best = min(max(best, 0.0), operator.maximum)
        change = max(change, abs(best - trial.values[state]) / (best + floor))
        trial.values[state], trial.choice[state] = best, chosen
    operator.change[0] = change


@inline
def _sweep(operator: Operator, trial: Strategies, may_choose: bool, backward: bool) -> None:
    """Update each value in place (Gauss–Seidel).

    On a capped side, a value changes only if it violates the proof's inequality.
    """
    game, change, count = operator.game, 0.0, len(trial.choice)
    rows, sign = game.rows, 1.0 if game.scheduler_maximises else -1.0
    are_opposed, floor = (
        game.scheduler_maximises != game.nature_maximises,
        FLOOR / abs(operator.margin),
    )
    for place in range(count):
        state = count - 1 - place if backward else place
        incumbent, old = trial.choice[state], trial.values[state]
        _improve_row(operator, trial, incumbent)
        best, needed = _row_value(operator, trial, incumbent)
        for choice in range(rows.choice_start[state], rows.choice_start[state + 1]):
            if may_choose and choice != incumbent:
                value, least = _row_value(operator, trial, choice)
                # An opposed nature can only make a row worse, so a losing row needs no look.
                matters = not are_opposed or sign * value > sign * best
                if matters and _improve_row(operator, trial, choice):
                    value, least = _row_value(operator, trial, choice)
                needed = sign * max(sign * needed, sign * least)
                if sign * value > sign * best:
                    best, trial.choice[state] = value, choice
        if not operator.is_capped or (needed > old if operator.margin > 0 else needed < old):
            trial.values[state] = best
            change = max(change, abs(best - old) / (best + floor))
    operator.change[0] = change


@inline
def _row_value(operator: Operator, trial: Strategies, choice: int) -> tuple[float, float]:
    """Return a row's value with the margin, and with the half of it that the proof needs."""
    rows, reward = operator.game.rows, reward_of(operator.game, choice)
    total, low, high = 0.0, math.inf, 0.0
    for entry in range(rows.entry_start[choice], rows.entry_start[choice + 1]):
        value, mass = trial.values[rows.successor[entry]], trial.mass[entry]
        total += mass * value
        if operator.is_capped and mass > 0:
            low, high = min(low, value), max(high, value)
    ends = is_discounted(operator.game, choice)
    total = reward + (operator.game.discount * total if ends else total)
    if not operator.is_capped or reward != 0 or ends:
        low, high = 0.0, operator.maximum
    extra = operator.margin * total + (FLOOR if operator.margin > 0 else -FLOOR)
    return min(max(total + extra, low), high), min(max(total + extra / 2, low), high)


@inline
def _improve_row(operator: Operator, trial: Strategies, choice: int) -> bool:
    rows = operator.game.rows
    if operator.is_precise or rows.entry_start[choice + 1] == rows.entry_start[choice] + 1:
        return False
    _set_keys(operator, trial, choice)
    if not rows.can_improve(choice, trial.mass, operator.scratch):
        return False
    adopt_extreme_point(rows, choice, operator.scratch, trial.mass)
    return True


@inline
def _set_keys(operator: Operator, trial: Strategies, choice: int) -> None:
    rows, sign = operator.game.rows, -1.0 if operator.game.nature_maximises else 1.0
    first = rows.entry_start[choice]
    for entry in range(first, rows.entry_start[choice + 1]):
        operator.scratch.key[entry - first] = sign * trial.values[rows.successor[entry]]
