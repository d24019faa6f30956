"""Claims for both bounds from the residual B v − v of any vector v, where that gives some.

The proof checks them like any other claim.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from imc_verify.numeric.arrays import Vector
from imc_verify.objective.problem import Game

Guesser = Callable[[Vector, Vector, Vector], tuple[Vector, Vector]]
"""Takes v, and bounds from above on B v − v and on v − B v. Returns a lower and an upper claim."""


def guesser_for(game: Game, *, has_exits: bool) -> Guesser | None:
    """Return a guesser for the states of a game, if it has a discount or rewards in all of them."""
    if len(game.discounted) and game.discounted.all():
        return partial(_shifted, game.leak, 0 if has_exits else -math.inf)
    if not game.has_rewards or game.reward.min() < 0:
        return None
    choice_start, entry_start = game.rows.choice_start, game.rows.entry_start
    owners = np.repeat(np.arange(len(choice_start) - 1), np.diff(choice_start))
    # A self-loop holds for any vector, so it may be free.
    waits = (np.diff(entry_start) == 1) & (game.rows.successor[entry_start[:-1]] == owners)
    least = np.minimum.reduceat(np.where(waits, math.inf, game.reward), choice_start[:-1])
    return partial(_scaled, least) if least.min() > 0 else None


def _shifted(
    leak: float, least: float, values: Vector, rise: Vector, fall: Vector
) -> tuple[Vector, Vector]:
    """MacQueen's bounds, from B (v + a) = B v + γ a. States outside do not move with a."""
    up, down = (float(part.max(initial=least)) / leak for part in (rise, fall))
    return np.maximum(values - down, 0), values + up


def _scaled(reward: Vector, values: Vector, rise: Vector, fall: Vector) -> tuple[Vector, Vector]:
    """With rewards of at least r, B (c v) is nearer to B v than c B v is, by at least |c − 1| r."""
    up, down = (float((part / reward).max(initial=0)) for part in (rise, fall))
    return values / (1 + down), values / (1 - up) if up < 1 else np.full(len(values), math.inf)
