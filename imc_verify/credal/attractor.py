"""The solver's backward search, for row sets that can only be asked for their best points."""

from __future__ import annotations

from collections import OrderedDict
from typing import NamedTuple

import numpy as np

from imc_verify.credal.oracle import Oracle, Point
from imc_verify.model.graph import NEVER
from imc_verify.numeric.arrays import Longs, Mask
from imc_verify.solve.graph.search import grow


class Reach(NamedTuple):
    """The states that reach the target, and a matrix under which exactly they do."""

    states: Mask
    points: dict[int, Point]
    """For each state outside the target. It enters a state found earlier, or avoids them all."""
    rank: Longs
    """The order in which the states were found: 0 in the target, and NEVER for the others."""


def reach_by_asking(oracle: Oracle, target: Mask, *, willing: bool) -> Reach:
    """Grow the target by each state whose row can enter it (`willing`), or else must: (LR1)."""
    search = _Asking(oracle, target, willing)
    grow(search, search, 0)
    return search.reach


class _Asking:
    """The `Admission` and the `Frontier` of that search.

    No graph is known beforehand. A state that fails the test becomes a source of the states on
    which its answer depended, and so is asked again only when one of those joins.
    """

    def __init__(self, oracle: Oracle, target: Mask, willing: bool) -> None:
        self._oracle, self._willing, self._sign = oracle, willing, -1.0 if willing else 1.0
        self._cost = self._sign * target
        self._sources: list[list[int]] = [[] for _ in target]
        self._waiting = OrderedDict.fromkeys(np.flatnonzero(~target).tolist())
        self.reach = Reach(target.copy(), {}, np.where(target, 0, NEVER))

    def admit(self, state: int, number: int) -> bool:
        inside, points, rank = self.reach
        point = points[state] = self._oracle.minimiser(state, self._cost)
        if inside[point.states].any():
            inside[state], rank[state], self._cost[state] = True, number, self._sign
            return True
        for successor in self._oracle.successors(state, point) if self._willing else point.states:
            self._sources[successor].append(state)
        return False

    def is_affected(self, source: int, state: int) -> bool:
        return not self.reach.states[source]

    def enlist(self, state: int) -> None:
        self._waiting.setdefault(state)

    def take_next(self) -> int:
        return self._waiting.popitem(last=False)[0] if self._waiting else -1

    def sources_of(self, state: int) -> list[int]:
        return self._sources[state]


def forced_by_asking(oracle: Oracle, candidates: Mask, states: Mask) -> Mask:
    """Return those candidates whose every distribution gives mass to `states`."""
    cost, forced = states.astype(np.float64), np.zeros_like(states)
    for state in np.flatnonzero(candidates).tolist():
        forced[state] = states[oracle.minimiser(state, cost).states].any()
    return forced
