"""Relative value iteration by the vectorised Bellman step, which proves nothing."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from imc_verify.numeric.arrays import Indices, Vector
from imc_verify.objective.problem import Problem
from imc_verify.proof.long_run.gain import Regions
from imc_verify.solve.values.estimates import Estimates

_STRIDE = 8
"""After so many steps the last two vectors are averaged, so that a periodic chain converges. A
longer stride loses less headway and saves calls, but damps long periods less."""
STEPS_IN_A_LOOK = 4 * _STRIDE
"""Between two looks at the drifts. Fewer misjudge the rate; more overshoot the end."""
_CROSSING = 4
"""The steps that a change needs for each state of a grid's side."""
_NOISE = 1e-13
"""The relative error of a step. More saves searches for vertices, and blurs the drifts."""


def crossing_steps(states: int) -> int:
    """Return about the steps that a change needs to cross a plane grid of so many states."""
    return _CROSSING * math.isqrt(states)


class RelativeValues(Estimates):
    """Steps on some whole regions, from a bias for their `states`.

    Whatever would leave a region goes to one further state, which is worse than any other.
    """

    def __init__(self, problem: Problem, regions: Regions, states: Indices, bias: Vector) -> None:
        model, region = problem.model, regions.region
        rows, count = model.rows, model.state_count
        own = np.where(regions.staying, region[model.owners()], -1)
        stays = region[rows.successor] == np.repeat(own, np.diff(rows.entry_start))
        successor = np.where(stays, rows.successor, np.int32(count))
        self._top = float(problem.game.reward.max())
        start, moving = np.zeros(count + 1), np.zeros(count + 1, np.bool_)
        start[states], moving[states] = bias - bias.min() + self._top, True
        confined = replace(problem, model=replace(model, rows=rows._replace(successor=successor)))
        super().__init__(confined, start, moving, _NOISE)
        if self.capacity:
            self._slots = self._layout.slot[states]

    def step(self) -> tuple[Vector, Vector] | None:
        """Return the bias after some steps, and its drifts; None if doubles cannot hold them."""
        if not self.capacity:
            return None
        vectors, top = self._steps.values.reshape(2, -1), self._top * self._scale
        own = self.vector[self._slots]
        self.vector[:] -= own.min() - top
        worst = np.ptp(own) + (STEPS_IN_A_LOOK + 2) * top
        vectors[:, -1] = 0 if self._problem.nature_maximises else worst
        for _ in range(STEPS_IN_A_LOOK // _STRIDE):
            if not self.advance(_STRIDE):
                return None
            after, before = vectors[self._computed % 2], vectors[1 - self._computed % 2]
            after += before
            after /= 2
        bias = before[self._slots]
        return bias / self._scale, 2 * (after[self._slots] - bias) / self._scale
