"""The vectorised Bellman step, as a way to estimate a fixed point."""

from __future__ import annotations

import math

import numpy as np

from imc_verify.numeric.arrays import Vector
from imc_verify.numeric.rounding import FOR_INFINITY
from imc_verify.solve.values.estimates import Estimates
from imc_verify.solve.values.sweeps import FLOOR
from imc_verify.solve.values.task import Task

NOISE = 1 / 16
"""The relative error of a step, as a share of the task's margin."""


class Jacobi(Estimates):
    """Steps on an SCC, which prove nothing. Each adds the `margin`, as a sweep does.

    They start from `values`, and its exits keep the numbers that they have in `outside`.
    """

    def __init__(self, task: Task, values: Vector, outside: Vector, margin: float) -> None:
        self._poll = task.poll
        start, moving = np.zeros(len(outside)), np.zeros(len(outside), np.bool_)
        start[task.states], start[task.exits] = values, outside[task.exits]
        moving[task.states] = True
        np.minimum(start, FOR_INFINITY, out=start)
        super().__init__(task.problem, start, moving, NOISE * task.margin)
        if self.capacity:
            layout, self._slots = self._layout, self._layout.slot[task.states]
            if margin:
                discount = layout.discount if len(layout.discount) else np.ones(len(layout.reward))
                reward = layout.reward * (1 + margin) + math.copysign(FLOOR * self._scale, margin)
                self._layout = layout._replace(reward=reward, discount=discount * (1 + margin))
                self._steps = self._steps._replace(has_rewards=True)

    def step(self, count: int, values: Vector) -> Vector | None:
        """Take some steps. Write the `values` before the last, and return by how much it changed
        them; None if the steps cannot hold the numbers."""
        self._poll()
        if not (self.capacity and self.advance(count)):
            return None
        vectors = np.split(self._steps.values, 2)
        for vector in vectors:
            np.clip(vector, 0, self._problem.objective.maximum * self._scale, out=vector)
        before, after = (vectors[(self._computed + later) % 2][self._slots] for later in (1, 0))
        values[:] = before / self._scale
        change: Vector = (after - before) / self._scale
        return change
