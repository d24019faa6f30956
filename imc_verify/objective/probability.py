"""The probabilities of reaching a goal, and of never doing so."""

from __future__ import annotations

import numpy as np

from imc_verify.numeric.arrays import Longs
from imc_verify.objective.base import FixedPoint
from imc_verify.objective.qualitative import Attract, Qualitative


class _Probability(FixedPoint):
    maximum = 1.0

    def qualitative(self, attract: Attract) -> Qualitative:
        attractor = attract(self.goal)
        positive, sure = attractor.positive(), attractor.almost_sure()
        values = np.zeros(len(self.goal))  # Pages without a 1 cost no memory.
        np.copyto(values, 1.0, where=sure.states == bool(self.payoffs[0]))
        return Qualitative.between(sure, positive, values, sure.level)

    def spoiling_order(self, qualitative: Qualitative) -> Longs:
        return qualitative.level


class Reachability(_Probability):
    """The probability of reaching the goal before a blocked state: `F` and `U`.

    This is the paper's hitting probability. The states of value 0 are its 𝒜_T if nature
    minimises (Proposition 3.11), and its 𝒲_T if nature maximises (Lemma 3.13).
    """

    least = True
    payoffs = (1.0, 0.0)

    def complement(self) -> Safety:
        return Safety(self.goal, self.blocked)


class Safety(_Probability):
    """The probability of not reaching the goal before a blocked state: `G`, `W` and `R`.

    It is solved as it stands, since 1 minus a probability near 1 would lose all digits.
    """

    least = False
    payoffs = (0.0, 1.0)

    def complement(self) -> Reachability:
        return Reachability(self.goal, self.blocked)
