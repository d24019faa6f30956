"""Claims for both bounds from the residual B v − v of any vector v, where that gives some.

The proof checks them like any other claim.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from imc_verify.model.transform.derived import spans
from imc_verify.numeric.arrays import Vector
from imc_verify.solve.values.task import Task

Claims = tuple[Vector, Vector]
"""A lower and an upper one."""
_Widening = Callable[[Vector, Vector, Vector], Claims]
"""Takes v, and bounds from above on B v − v and on v − B v."""

_DOUBT = 1 / 8
"""Of the task's margin: twice the error of a Jacobi step."""


def guesser_for(task: Task) -> Callable[[Vector, Vector], Claims] | None:
    """Return a function of v and its residual, if the SCC has a discount or no free move."""
    game, rows = task.problem.game, task.problem.model.rows
    if not game.has_rewards or task.inherited == 1:
        return None
    start, choices = spans(rows.choice_start, task.states)
    if len(game.discounted) and game.discounted[choices].all():
        return partial(
            _guess, task, partial(_shifted, game.leak, 0 if len(task.exits) else -math.inf)
        )
    first, owners = rows.entry_start[choices], np.repeat(task.states, np.diff(start))
    # A self-loop holds for any vector, so it may be free.
    waits = (rows.entry_start[choices + 1] == first + 1) & (rows.successor[first] == owners)
    least = np.minimum.reduceat(np.where(waits, math.inf, game.reward[choices]), start[:-1])
    return partial(_guess, task, partial(_scaled, least)) if least.min() > 0 else None


def _guess(task: Task, widened: _Widening, values: Vector, residual: Vector) -> Claims:
    """The vector is for the first side's bounds outside, so the second allows for their width."""
    doubt, kept = _DOUBT * task.margin * values, 1 - task.inherited
    with np.errstate(over="ignore"):
        low, high = widened(values, doubt + residual, doubt - residual)
        return (low * kept, high) if task.first.is_upper else (low, high / kept)


def _shifted(leak: float, least: float, values: Vector, rise: Vector, fall: Vector) -> Claims:
    """MacQueen's bounds, from B (v + a) = B v + γ a. States outside do not move with a."""
    up, down = (part.max(initial=least) / leak for part in (rise, fall))
    return np.maximum(values - down, 0), values + up


def _scaled(reward: Vector, values: Vector, rise: Vector, fall: Vector) -> Claims:
    """With rewards of at least r, B (c v) is nearer to B v than c B v is, by at least |c − 1| r."""
    up, down = (float((part / reward).max(initial=0)) for part in (rise, fall))
    return values / (1 + down), values / (1 - up) if up < 1 else np.full(len(values), math.inf)
