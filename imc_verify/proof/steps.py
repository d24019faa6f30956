"""Bounds after a given number of steps, by applying B with outward rounding."""

from __future__ import annotations

from typing import NamedTuple

from imc_verify.jit import kernel
from imc_verify.model.game import Game
from imc_verify.model.rows import Array
from imc_verify.model.tables import RowScratch
from imc_verify.proof.expectation import step_bound


class Walk(NamedTuple):
    """One side's vector on its way back from the horizon."""

    values: Array
    following: Array
    remembered: Array
    """An earlier vector. B is a function, so from there on the vectors repeat once it recurs."""
    moving: Array
    """The states that take steps; the others keep their value."""
    is_upper: bool
    signs_only: bool
    """Keep only whether each value is 0, 1 or in between."""
    scratch: RowScratch


@kernel
def take_steps(game: Game, walk: Walk, count: int) -> int:
    """Take `count` steps and return 0, or stop at `remembered` and return the steps taken."""
    for step in range(count):
        recurs = True
        for state in walk.moving:
            value = step_bound(game, state, walk.values, walk.is_upper, walk.scratch)
            if walk.signs_only and 0 < value < 1:
                value = 0.5
            walk.following[state] = value
            recurs = recurs and value == walk.remembered[state]
        for state in walk.moving:
            walk.values[state] = walk.following[state]
        if recurs:
            return step + 1
    return 0
