"""The Gauss–Seidel sweep for a gain under a slight discount."""

from __future__ import annotations

import math
from typing import NamedTuple

from imc_verify.jit import ask, inline, kernel
from imc_verify.model.graph import Predecessors
from imc_verify.numeric.arrays import Mask, Vector
from imc_verify.proof.long_run.gain import Bias
from imc_verify.solve.long_run.moves import GainSpace
from imc_verify.uncertainty.rows import adopt_row, row_error

_NOISE = 32
"""In rounding errors. Less may let ties switch to and fro, and more leaves the drifts apart."""
_FLOOR = 1e-303
"""Smaller gains of a switch may come from underflow."""
_GREAT = 0.02
"""A change of a state's bias is great from this share of the mean difference to its successors. A
smaller share spends visits where no move will switch, and a greater one stops a front early."""
_SCANS_IN_A_VISIT = 64
"""Passing over so many states costs about as much as visiting one."""


class Equation(NamedTuple):
    """gain + leak·h = B h − h, for the bias h."""

    gain: Vector
    """For each region."""
    leak: float
    share: float
    """A switch must add this share of the left side to the drift, beyond rounding noise."""
    scale: float
    """The greatest reward. A bias of that size has the rounding errors of such rewards."""


class Agenda(NamedTuple):
    """The states that are worth another visit."""

    predecessors: Predecessors
    is_due: Mask
    visits: int
    """No sweep begins after so many."""


@kernel
def sweep(space: GainSpace, bias: Bias, equation: Equation, agenda: Agenda, chooses: bool) -> int:
    """Sweep to and fro while moves switch, and return how many did in the first sweep.

    Later sweeps visit only the states before a switch or a great change of the bias, so a front of
    switches can travel far at little cost. Only the bias's tail changes. The scheduler keeps its
    choices unless it `chooses`.
    """
    states, start, count = space.states, agenda.predecessors.start, len(space.states)
    first, switches, visits, turn = 0, 1, 0, 0
    while switches > 0 and visits < agenda.visits:
        switches, turn, visits = 0, turn + 1, visits + count // _SCANS_IN_A_VISIT
        ask(space.poll, 0, 0)
        for place in range(count):
            state = states[count - 1 - place if turn % 2 else place]
            if turn == 1 or agenda.is_due[state]:
                has_switched, is_great = _visit(space, bias, equation, state, chooses)
                switches, visits = switches + has_switched, visits + 1
                agenda.is_due[state] = has_switched
                if has_switched or is_great:
                    for source in agenda.predecessors.state[start[state] : start[state + 1]]:
                        agenda.is_due[source] = True
        first = switches if turn == 1 else first
    return first


@inline
def _visit(
    space: GainSpace, bias: Bias, equation: Equation, state: int, chooses: bool
) -> tuple[bool, bool]:
    """Improve a state's moves and then its bias.

    Return whether a move switched, and whether the change of the bias is great.
    """
    game, rows = space.game, space.game.rows
    sign = 1.0 if game.scheduler_maximises else -1.0
    are_opposed = game.scheduler_maximises != game.nature_maximises
    region, incumbent = space.regions.region[state], space.moves.choice[state]
    head, tail = bias.head[state], bias.tail[state]
    wanted = equation.gain[region] + equation.leak * (head + tail)
    noise = (
        _NOISE * space.unit * (abs(tail) + space.unit * abs(head) + min(abs(head), equation.scale))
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
    bias.tail[state] += (best - wanted) / (1 + equation.leak)
    steps = size - game.reward[space.moves.choice[state]]
    return has_switched, abs(best - wanted) > _GREAT * steps + enough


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
