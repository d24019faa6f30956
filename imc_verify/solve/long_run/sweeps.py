"""The Gauss–Seidel sweep for a gain under a slight discount."""

from __future__ import annotations

import math
from typing import NamedTuple

from imc_verify.jit import inline, kernel
from imc_verify.numeric.arrays import Indices, Vector
from imc_verify.proof.gain import Bias
from imc_verify.solve.long_run.moves import GainSpace
from imc_verify.uncertainty.rows import adopt_row, row_error

_NOISE = 32
"""In rounding errors. Less may let ties switch to and fro, and more leaves the drifts apart."""
_FLOOR = 1e-303
"""Smaller gains of a switch may come from underflow."""


class Equation(NamedTuple):
    """gain + leak·h = B h − h, for the bias h."""

    gain: Vector
    """For each region."""
    leak: float
    share: float
    """A switch must add this share of the left side to the drift, beyond rounding noise."""
    scale: float
    """The greatest reward. A bias of that size has the rounding errors of such rewards."""


@kernel
def sweep(space: GainSpace, bias: Bias, equation: Equation, order: Indices, chooses: bool) -> int:
    """Improve the moves and then the bias of each state in turn; return how many switched.

    Only the bias's tail changes. The scheduler keeps its choices unless it `chooses`.
    """
    game, rows, switches = space.game, space.game.rows, 0
    sign = 1.0 if game.scheduler_maximises else -1.0
    are_opposed = game.scheduler_maximises != game.nature_maximises
    for state in order:
        region, incumbent = space.regions.region[state], space.moves.choice[state]
        head, tail = bias.head[state], bias.tail[state]
        wanted = equation.gain[region] + equation.leak * (head + tail)
        noise = (
            _NOISE
            * space.unit
            * (abs(tail) + space.unit * abs(head) + min(abs(head), equation.scale))
        )
        enough = equation.share * abs(wanted) + noise + _FLOOR
        held, size = _drift(space, bias, state, incumbent)
        best, has_switched = _reply(space, incumbent, held, size, enough)
        first, end = rows.choice_start[state], rows.choice_start[state + 1]
        for choice in range(first, end if chooses else first):
            if choice != incumbent and space.regions.staying[choice]:
                drift, other_size = _drift(space, bias, state, choice)
                # An opposed nature can only make a row worse, so a losing row needs no reply.
                if not are_opposed or sign * (drift - best) > enough:
                    drift, _ = _reply(space, choice, drift, other_size, enough)
                    doubt = _NOISE * row_error(rows, choice) * (size + other_size)
                    if sign * (drift - best) > enough + doubt:
                        best, size, has_switched = drift, other_size, True
                        space.moves.choice[state] = choice
        switches += has_switched
        bias.tail[state] += (best - wanted) / (1 + equation.leak)
    return switches


@inline
def _drift(space: GainSpace, bias: Bias, state: int, choice: int) -> tuple[float, float]:
    """Set nature's keys. Return the drift of the row's move, and the size of its terms."""
    rows, region = space.game.rows, space.regions.region
    first, sign = rows.entry_start[choice], -1.0 if space.game.nature_maximises else 1.0
    head, tail, own = bias.head[state], bias.tail[state], region[state]
    total = size = space.game.reward[choice]
    for entry in range(first, rows.entry_start[choice + 1]):
        successor, key = rows.successor[entry], math.inf
        if region[successor] == own:
            step = (bias.head[successor] - head) + (bias.tail[successor] - tail)
            total += space.moves.mass[entry] * step
            size += space.moves.mass[entry] * abs(step)
            key = sign * step
        space.scratch.key[entry - first] = key
    return total, size


@inline
def _reply(
    space: GainSpace, choice: int, held: float, size: float, enough: float
) -> tuple[float, bool]:
    """Let nature switch if it gains enough. Return the drift then, and whether it switched."""
    rows, scratch = space.game.rows, space.scratch
    if not rows.can_improve(choice, space.moves.mass, scratch):
        return held, False
    rows.extreme_point(choice, scratch)
    cost, sign = 0.0, -1.0 if space.game.nature_maximises else 1.0
    for item in range(rows.entry_start[choice + 1] - rows.entry_start[choice]):
        if scratch.key[item] != math.inf:
            cost += scratch.mass[item] * scratch.key[item]
            size += scratch.mass[item] * abs(scratch.key[item])
    drift = space.game.reward[choice] + sign * cost
    if not sign * (held - drift) > enough + _NOISE * row_error(rows, choice) * size:
        return held, False
    adopt_row(rows, choice, scratch, space.moves.mass)
    return drift, True
