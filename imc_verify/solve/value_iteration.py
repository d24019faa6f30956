"""Value iteration on a large SCC, which beats linear solves wherever it converges quickly.

It iterates the Bellman operator with a small relative margin, once for each side, so that the
results satisfy the proof's inequalities in spite of rounding. It watches its own rate, and leaves
a slowly mixing SCC to policy iteration after a few rounds.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from imc_verify.jit import inline, kernel, run, together
from imc_verify.model.transform.restriction import restricted
from imc_verify.numeric.arrays import Indices, Vector, arrays
from imc_verify.numeric.rounding import LARGEST, UNDERFLOW, UNIT
from imc_verify.objective.problem import Game, Problem, is_discounted, reward_of
from imc_verify.proof.bounds import ProvenBounds
from imc_verify.solve.policy.component import Strategies
from imc_verify.support import thresholds
from imc_verify.uncertainty.rows import RowScratch, adopt_extreme_point, row_scratch

_MARGIN = 2e-5
"""The margin of a step, as a share of the SCC's allowance. More would save sweeps, but overrun the
allowance on shorter paths."""
_MOST_ROUNDS = 240
"""So many rounds cost about as much as policy iteration on a large SCC."""
_TRIAL_ROUNDS = 8
"""The rounds between judgements of the rate. Fewer misjudge a slow start; more are wasted."""
_MOST_CHEAP_SWEEPS = 8
"""Sweeps in a round that keep the scheduler's choices. More would refine poor choices."""
_JACOBI_STEPS = 8
"""About so many vectorised Jacobi steps cost as much as a sweep."""
_FLOOR = 1e-302


class _Operator(NamedTuple):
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


class RateWatcher:
    """Judges from the rate of a value iteration whether it will converge in time.

    It looks at the rounds whose number is a multiple of `_TRIAL_ROUNDS`, and assumes that the error
    keeps shrinking by the factor between its last two looks.
    """

    def __init__(self) -> None:
        self._earlier = math.inf

    def is_too_slow(self, count: int, error: float, goal: float, rounds_left: int) -> bool:
        """Whether the error of round `count` is not expected to fall to the goal in time."""
        if count % _TRIAL_ROUNDS:
            return False
        earlier, self._earlier = self._earlier, error
        trials = rounds_left / _TRIAL_ROUNDS
        return not (0 < error < earlier and error * (error / earlier) ** trials <= goal)


def iterate_values(
    problem: Problem,
    states: Indices,
    sides: tuple[ProvenBounds, ProvenBounds],
    strategies: Strategies,
    allowance: float,
    poll: Callable[[], object],
) -> int:
    """Try to prove tight bounds on an SCC. Return the rounds taken, or 0 if that failed.

    `states` should be in postorder, in which most successors are updated first.
    """
    model, objective, count = problem.model, problem.objective, len(states)
    margin = max(
        _MARGIN * allowance, 8 * (problem.game.rows.error + (model.longest_row + 4) * UNIT)
    )
    if 10 * margin > allowance:
        return 0
    part = restricted(model.rows, states)
    reward = problem.game.reward[part.choices] if problem.game.has_rewards else np.zeros(0)
    discounted = problem.game.discounted[part.choices if objective.discount else slice(0)]
    game = problem.game._replace(rows=part.rows, reward=reward, discounted=discounted)
    size = len(part.entries)
    first, second = sides if objective.least else sides[::-1]
    scratch, top = row_scratch(model.longest_row, arrays), min(objective.maximum, LARGEST)
    signed = margin if first.is_upper else -margin
    operator = _Operator(game, game.rows.looks_precise(), signed, False, top, scratch, np.zeros(1))
    cheap, rounds = min(len(part.choices) // count - 1, _MOST_CHEAP_SWEEPS), 0

    def take_round(operator: _Operator) -> float:
        nonlocal rounds
        poll()
        rounds += 1
        run(_take_round, 100 * size, operator, trial, cheap)
        return float(operator.change[0])

    start = np.full(count, top if top == 1 and first.is_upper else 0.0)
    if (
        not cheap
        and reward.min(initial=0) >= 0
        and 4 * size > model.transition_count > thresholds.WIDE_ROWS * model.choice_count
    ):
        start = _jacobi(problem, states, first.bound, start, margin, poll)
    values = np.concatenate([start, np.minimum(first.bound[part.exits], LARGEST)])
    trial = Strategies(values, game.rows.choice_start[:-1].copy(), np.empty(size), np.zeros(1))
    run(_start_at_extremes, 100 * size, operator, trial)
    if not _converges(partial(take_round, operator), margin / 4):
        return 0
    claim, ordered = strategies.values, np.sort(states)
    claim[states], strategies.choice[states] = values[:count], part.choices[trial.choice]
    strategies.mass[part.entries] = trial.mass
    values[count:] = np.minimum(second.bound[part.exits], LARGEST)
    capped = operator._replace(margin=-signed, is_capped=True)

    def other_side() -> bool:
        return any(take_round(capped) == 0 for _ in range(_MOST_ROUNDS))

    if not all(together(size, other_side, partial(first.prove, ordered, claim))):
        return 0
    claim[states] = values[:count]
    if not second.prove(ordered, claim):
        return 0
    low, high = (side.bound[ordered] for side in sides)
    claim[ordered] = low + (high - low) / 2
    return rounds if (high - low <= 2 * allowance * (low + UNDERFLOW)).all() else 0


def _converges(step: Callable[[], float], goal: float) -> bool:
    """Repeat a step until its change reaches the goal, unless its rate says that takes too long."""
    watcher = RateWatcher()
    for count in range(1, _MOST_ROUNDS + 1):
        change = step()
        if change <= goal or watcher.is_too_slow(count, change, goal, _MOST_ROUNDS - count):
            break
    return change <= goal


def _jacobi(
    problem: Problem,
    states: Indices,
    outside: Vector,
    start: Vector,
    margin: float,
    poll: Callable[[], object],
) -> Vector:
    """Return a start near the fixed point, found by the vectorised Bellman step."""
    from imc_verify.proof.stepwise.vector_bounds import VectorBounds

    low, moving, most = (
        outside.copy(),
        np.zeros(len(outside), np.bool_),
        _MOST_ROUNDS * _JACOBI_STEPS,
    )
    low[states], moving[states] = start, True
    bounds, high = VectorBounds(problem, low, low, moving, most, 20 * most * margin), low.copy()
    if bounds.capacity < most:
        return start

    def step() -> float:
        nonlocal start
        poll()
        if not bounds.advance(_JACOBI_STEPS):
            return 0.0
        bounds.write(low, high)
        earlier, start = start, (low[states] + high[states]) / 2
        return float((abs(start - earlier) / (start + UNDERFLOW)).max())

    _converges(step, _JACOBI_STEPS * margin)
    return start


@kernel
def _start_at_extremes(operator: _Operator, trial: Strategies) -> None:
    rows = operator.game.rows
    for choice in range(len(rows.entry_start) - 1):
        _set_keys(operator, trial, choice)
        adopt_extreme_point(rows, choice, operator.scratch, trial.mass)


@kernel
def _take_round(operator: _Operator, trial: Strategies, cheap: int) -> None:
    """Modified policy iteration: some sweeps with the current choices, and then one over all."""
    for sweep in range(cheap + 1):
        _sweep(operator, trial, sweep == cheap, (cheap - sweep) % 2 == 1)


@inline
def _sweep(operator: _Operator, trial: Strategies, may_choose: bool, backward: bool) -> None:
    """Update each value in place (Gauss–Seidel).

    On a capped side, a value changes only if it violates the proof's inequality.
    """
    game, change, count = operator.game, 0.0, len(trial.choice)
    rows, sign = game.rows, 1.0 if game.scheduler_maximises else -1.0
    are_opposed, floor = (
        game.scheduler_maximises != game.nature_maximises,
        _FLOOR / abs(operator.margin),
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
def _row_value(operator: _Operator, trial: Strategies, choice: int) -> tuple[float, float]:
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
    extra = operator.margin * total + (_FLOOR if operator.margin > 0 else -_FLOOR)
    return min(max(total + extra, low), high), min(max(total + extra / 2, low), high)


@inline
def _improve_row(operator: _Operator, trial: Strategies, choice: int) -> bool:
    rows = operator.game.rows
    if operator.is_precise or rows.entry_start[choice + 1] == rows.entry_start[choice] + 1:
        return False
    _set_keys(operator, trial, choice)
    if not rows.can_improve(choice, trial.mass, operator.scratch):
        return False
    adopt_extreme_point(rows, choice, operator.scratch, trial.mass)
    return True


@inline
def _set_keys(operator: _Operator, trial: Strategies, choice: int) -> None:
    rows, sign = operator.game.rows, -1.0 if operator.game.nature_maximises else 1.0
    first = rows.entry_start[choice]
    for entry in range(first, rows.entry_start[choice + 1]):
        operator.scratch.key[entry - first] = sign * trial.values[rows.successor[entry]]
