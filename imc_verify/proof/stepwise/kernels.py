"""Bounds after a given number of steps, by applying B with outward rounding."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from imc_verify.jit import inline, kernel
from imc_verify.model.graph import Arbiter, enters
from imc_verify.numeric.arrays import Indices, Vector
from imc_verify.numeric.rounding import LARGEST, UNIT
from imc_verify.objective.problem import Game, reward_of
from imc_verify.proof.expectation import bellman_bound
from imc_verify.proof.signs import BETWEEN, ONE, ZERO
from imc_verify.uncertainty.rows import RowScratch


class Iterate(NamedTuple):
    """A vector on its way back from the horizon."""

    values: NDArray[Any]
    following: NDArray[Any]
    remembered: NDArray[Any]
    """An earlier vector. B is a function, so from there on the vectors repeat once it recurs."""
    moving: Indices
    """The states that take steps; the others keep their value."""


@kernel
def take_steps(
    game: Game, iterate: Iterate, is_upper: bool, scratch: RowScratch, count: int
) -> int:
    """Take `count` steps and return 0, or stop at `remembered` and return the steps taken."""
    for step in range(count):
        for state in iterate.moving:
            iterate.following[state] = bellman_bound(game, state, iterate.values, is_upper, scratch)
        if _advance(iterate):
            return step + 1
    return 0


@kernel
def take_qualitative_steps(game: Game, iterate: Iterate, arbiter: Arbiter, count: int) -> int:
    """Like `take_steps`, for values that are ZERO, BETWEEN or ONE. Nothing is rounded."""
    rows, rising = game.rows, game.nature_maximises
    for step in range(count):
        for state in iterate.moving:
            best = ZERO if game.scheduler_maximises else ONE
            for choice in range(rows.choice_start[state], rows.choice_start[state + 1]):
                value = BETWEEN
                if not enters(rows, choice, iterate.values, ONE, True, not rising, arbiter):
                    value = ONE
                elif reward_of(game, choice) == 0 and not enters(
                    rows, choice, iterate.values, BETWEEN, False, rising, arbiter
                ):
                    value = ZERO
                best = max(best, value) if game.scheduler_maximises else min(best, value)
            iterate.following[state] = best
        if _advance(iterate):
            return step + 1
    return 0


@inline
def _advance(iterate: Iterate) -> bool:
    recurs = True
    for state in iterate.moving:
        iterate.values[state] = iterate.following[state]
        recurs = recurs and iterate.values[state] == iterate.remembered[state]
    return recurs


def extrapolated(
    game: Game, before: Vector, after: Vector, steps: int, *, is_upper: bool
) -> Vector:
    """Bound Bⁿ `before` for n = `steps`, given a bound `after` on B `before`.

    B is monotone and commutes with adding a constant, so no later step changes any value by more
    than the first one did somewhere. A discount shrinks the later changes towards 0.
    """
    if not (np.isfinite(before).all() and np.isfinite(after).all()):
        return np.full(len(after), np.inf if is_upper else 0.0)
    outward = 1 if is_upper else -1
    with np.errstate(over="ignore", invalid="ignore"):
        most = (outward * (after - before)).max(initial=0 if len(game.discounted) else -np.inf)
        change = outward * most * float(min(steps - 1, LARGEST))
        if steps - 1 > LARGEST and outward * change > 0:
            change *= np.inf
        bound = after + change * (1 + outward * np.sign(change) * 4 * UNIT)
    bound = np.maximum(np.nextafter(bound, outward * np.inf), 0) if change else after
    return np.where(bound > LARGEST, np.inf if is_upper else LARGEST, bound)
