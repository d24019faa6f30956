"""Expected rewards: until a goal, and along the whole path."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from imc_verify.errors import InternalError
from imc_verify.model.graph import NEVER
from imc_verify.numeric.arrays import Longs, Vector
from imc_verify.objective.base import FixedPoint, Objective
from imc_verify.objective.qualitative import (
    SEEK_REWARDS,
    SHUN_REWARDS,
    Attract,
    Qualitative,
    Region,
)


class ReachabilityReward(FixedPoint):
    """The expected reward until the goal, which is infinite if the goal may be missed: `R [F]`."""

    least = False

    def qualitative(self, attract: Attract) -> Qualitative:
        finite = attract(self.goal).almost_sure()
        free = attract(self.goal, SHUN_REWARDS).almost_sure()
        values = np.where(finite.states, 0.0, math.inf)
        return Qualitative.between(free, finite, values, finite.level)

    def spoiling_order(self, qualitative: Qualitative) -> Longs:
        return qualitative.level


class TotalReward(FixedPoint):
    """The expected reward of the whole path: `R [C]`. It has no goal, but may end where blocked.

    With a discount, B is a contraction, and no value is infinite.
    """

    def qualitative(self, attract: Attract) -> Qualitative:
        positive, endless = attract(self.goal, SEEK_REWARDS).positive(), self._endless(attract)
        values = np.where(endless.states, math.inf, 0.0)
        return Qualitative.between(endless, positive, values, endless.level)

    def spoiling_order(self, qualitative: Qualitative) -> Longs:
        return -qualitative.rank

    def _endless(self, attract: Attract) -> Region:
        """Return the states where rewards recur for ever with positive probability.

        Wherever that is so, it is somewhere so with probability 1. Those states and all that can
        reach them are set aside, which takes moves from the minimisers, and the search repeats.
        """
        count = len(self.goal)
        found = Region(np.full(count, NEVER), np.zeros(count, np.int32), np.full(count, NEVER))

        def add(region: Region, *, one_level: bool) -> bool:
            known = found.states
            new = region.states & ~known
            offset = found.rank.max(initial=0, where=known)
            found.rank[new] = offset + region.rank[new]
            found.level[new] = offset + 1 if one_level else found.rank[new]
            found.choice[new] = region.choice[new]
            return bool(new.any())

        while not self.discount and add(
            attract(found.states, SEEK_REWARDS).almost_sure(), one_level=True
        ):
            add(attract(found.states).positive(), one_level=False)
        return found


@dataclass(frozen=True, eq=False)
class _Shifted(Objective):
    """Rewards of both signs, plus a `shift` that a path earns when it ends.

    No strategies may expect the negative rewards to add up to more than the shift. Then none of
    them lies in an end component, and no value is negative.
    """

    shift: float = 0.0
    is_signed = True

    def terminal_values(self, elsewhere: float) -> Vector:
        return np.where(self.terminal, self.shift, elsewhere)


class SignedReward(_Shifted, ReachabilityReward):
    """The shifted reward until the goal, which is infinite if the goal may be missed."""

    def qualitative(self, attract: Attract) -> Qualitative:
        finite = attract(self.goal).almost_sure()
        is_open = finite.states & ~self.goal
        return Qualitative(
            self.terminal_values(math.inf), is_open, finite.rank, finite.choice, finite.level
        )


class SignedTotal(_Shifted, TotalReward):
    """The shifted reward until a blocked state, for maximisers who never have to idle.

    From every state they must be able to end the path or earn a positive reward.
    """

    def qualitative(self, attract: Attract) -> Qualitative:
        leading, endless = attract(self.blocked, SEEK_REWARDS).positive(), self._endless(attract)
        if not leading.states.all():
            raise InternalError.of("the maximisers of a signed total can be forced to idle")
        values = np.where(endless.states, math.inf, self.shift)
        found = Qualitative.between(endless, leading, values, endless.level)
        return replace(found, open=found.open & ~self.blocked)


class IdlingTotal(_Shifted):
    """The reward of the whole path plus the shift, which a path that idles for ever earns too.

    That is neither the least nor the greatest fixed point of B, so it is reduced to the two above.
    """
