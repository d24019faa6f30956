"""The vectorised Bellman step, as a way to estimate a fixed point."""

from __future__ import annotations

import math

import numpy as np

from imc_verify.numeric.arrays import Indices, Vector
from imc_verify.objective.problem import Problem
from imc_verify.proof.stepwise.vector_bounds import VectorBounds
from imc_verify.solve.values.sweeps import FLOOR

_VERY_MANY = 10**8


class Jacobi(VectorBounds):
    """Steps on some states, each with a relative error of about `noise`. They prove nothing.

    Each step also adds the `margin`, as a sweep does. The steps are of no use if `capacity` is 0.
    """

    def __init__(
        self, problem: Problem, values: Vector, states: Indices, noise: float, margin: float
    ) -> None:
        moving = np.zeros(len(values), np.bool_)
        moving[states] = True
        super().__init__(problem, values, values, moving, _VERY_MANY, 20 * _VERY_MANY * noise)
        if self.capacity:
            layout, self._slots = self._layout, self._layout.slot[states]
            if margin:
                discount = layout.discount if len(layout.discount) else np.ones(len(layout.reward))
                reward = layout.reward * (1 + margin) + math.copysign(FLOOR * self._scale, margin)
                self._layout = layout._replace(reward=reward, discount=discount * (1 + margin))
                self._steps = self._steps._replace(has_rewards=True)

    def last_step(self) -> tuple[Vector, Vector]:
        """Return the states' values before the last step and after it, within their range."""
        vectors, top = (
            np.split(self._steps.values, 2),
            self._problem.objective.maximum * self._scale,
        )
        for vector in vectors:
            np.clip(vector, 0, top, out=vector)
        before, after = (vectors[(self._computed + later) % 2][self._slots] for later in (1, 0))
        return before / self._scale, after / self._scale
