"""Levels: an order on the states that shows where a path can stay for ever.

Each move must either enter a lower level with positive probability, or stay on its own. Almost
every path ends up in an end component, and the states of least level there cannot enter a lower
one. So that component lies on one level, and has only moves that stay. This holds for any order
that passes the check, so the search for end components that proposed it is not trusted.
"""

from __future__ import annotations

import numpy as np

from imc_verify.errors import InternalError
from imc_verify.jit import kernel, run
from imc_verify.model.graph import Arbiter, arbiter_of, enters
from imc_verify.model.model import Model
from imc_verify.numeric.arrays import Longs, Mask
from imc_verify.uncertainty.rows import Rows


def staying_choices(model: Model, level: Longs, allowed: Mask | None = None) -> Mask:
    """Check the `allowed` choices, and return those with which nature can stay on its level.

    States of a negative level are left out: entering one is leaving for good.
    """
    staying = np.ones(model.choice_count, np.bool_) if allowed is None else allowed.copy()
    if not run(
        _sort_out, 3 * model.transition_count, model.rows, level, staying, arbiter_of(model)
    ):
        raise InternalError.of("the proof checker rejected the levels of the end components")
    return staying


def with_a_choice(model: Model, choices: Mask) -> Mask:
    """Return the states that have one of these choices."""
    found: Mask = np.logical_or.reduceat(choices, model.rows.choice_start[:-1])
    return found


@kernel
def _sort_out(rows: Rows, level: Longs, staying: Mask, arbiter: Arbiter) -> bool:
    """A nature that can avoid the lower levels can then also use any other edge (see `Rows`)."""
    for state in range(len(level)):
        own = level[state]
        for choice in range(rows.choice_start[state], rows.choice_start[state + 1]):
            if staying[choice]:
                if own < 0 or enters(rows, choice, level, own, True, False, arbiter):
                    staying[choice] = False
                elif enters(rows, choice, level, own + 1, False, True, arbiter):
                    return False
    return True
