"""The *gain* of a path: its long-run reward per step."""

from __future__ import annotations

from imc_verify.objective.base import Objective
from imc_verify.objective.rewards import TotalReward


class Gain(Objective):
    """The expected gain: `R [S]`. It has a reward, and no terminal state."""

    def total(self) -> TotalReward:
        """Return the total of the same rewards. It is infinite just where the gain is positive."""
        return TotalReward(self.goal, self.blocked, self.reward)


class Share(Gain):
    """The gain of rewards that are 0 or 1, which is a share of the steps: `S`."""

    maximum = 1.0
