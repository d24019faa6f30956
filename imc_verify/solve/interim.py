"""Bounds for the meantime: briefly now and then for a line of progress, and before a time limit."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from imc_verify.numeric.arrays import Indices, Vector
from imc_verify.objective.problem import Problem
from imc_verify.objective.rewards import ReachabilityReward
from imc_verify.proof.bounds import ProvenBounds
from imc_verify.solve.budget import Budget, working_time
from imc_verify.support import progress

if TYPE_CHECKING:
    from imc_verify.proof.stepwise.approach import Approach

Lift = Callable[[bool, Indices, Vector], tuple[Indices, Vector]]

_LAST_SHARE = 0.2
"""The end of a time limit that goes to steps. More gives better bounds when the time is up, and
lets fewer queries finish before."""
_SHOWN_SHARE = 0.1
"""The time that a line of progress may take. More lets it change more often."""
_SHOWN_AFTER, _GLANCE = 1.0, 0.05
"""In seconds: when it first gets bounds, and how long it takes steps for each change."""
_BELOW_ROUNDING = 0.999
"""Of a path's cost. The rest covers the rounding errors of each step that costs something."""


class Interim:
    """Checks the solver's latest vectors as claims, and takes Bellman steps from the best bounds.

    It changes nothing that the solver reads. Until it is due, it costs neither time nor memory.
    """

    def __init__(self, problem: Problem, sides: tuple[ProvenBounds, ProvenBounds]) -> None:
        self._problem, self._sides = problem, sides
        self._offers: dict[bool, Callable[[], tuple[Indices, Vector]]] = {}
        self.approach: Approach | None = None
        """The bounds, once some work was done on them."""

    def offer(self, is_upper: bool, states: Indices, values: Vector) -> None:
        """Keep a vector that may be a bound on these states, in place of that side's last one."""
        self._offers[is_upper] = lambda: (states, values)

    def offer_lifted(self, lift: Lift, is_upper: bool, states: Indices, values: Vector) -> None:
        """The same for a vector of another problem. It is lifted only if it is checked."""
        self._offers[is_upper] = partial(lift, is_upper, states, values)

    @contextmanager
    def meanwhile(self, budget: Budget) -> Iterator[None]:
        """Work from the budget's polls during a solve, and once more if the time limit ends it."""
        allowed = budget.seconds_left

        def glance() -> float:
            taken = self._work(_GLANCE, may_copy_rows=False)
            return taken / _SHOWN_SHARE - taken

        def finish() -> float:
            if type(self._problem.objective) is ReachabilityReward:
                self._start().prove(*_cheapest_paths(self._problem), is_upper=False)
            self._work(budget.seconds_left, may_copy_rows=True)
            return math.inf

        try:
            with (
                budget.meanwhile(glance, _SHOWN_AFTER if progress.is_shown() else math.inf),
                budget.meanwhile(finish, (1 - _LAST_SHARE) * allowed),
            ):
                yield
            if budget.timed_out and allowed > 0:
                # One long step of the solver may have left no poll in the last share.
                self._work(0 if self.approach else _GLANCE, may_copy_rows=False)
        finally:
            self._offers.clear()

    def _start(self) -> Approach:
        from imc_verify.proof.stepwise.approach import Approach  # For a quick start.

        self.approach = self.approach or Approach(self._problem, self._sides)
        return self.approach

    def _work(self, seconds: float, *, may_copy_rows: bool) -> float:
        """Check the offers, and step until so many seconds are over. Return the time taken."""
        began, approach = working_time(), self._start()
        while self._offers:
            is_upper, claim = self._offers.popitem()
            approach.prove(*claim(), is_upper=is_upper)
        with progress.silenced():
            for is_upper, share in ((True, 0.5), (False, 1)) if seconds > 0 else ():
                end = began + share * seconds
                approach.advance(
                    lambda end=end: working_time() >= end,  # type: ignore[misc]
                    is_upper=is_upper,
                    may_copy_rows=may_copy_rows and working_time() < end,
                )
        return working_time() - began


def _cheapest_paths(problem: Problem) -> tuple[Indices, Vector]:
    """Return a claim below an expected cost: that of the cheapest path to the goal.

    Steps from 0 stay there where the minimisers can move for free.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    rows, ends = problem.model.rows, problem.objective.terminal
    costs = np.repeat(problem.game.reward, np.diff(rows.entry_start))
    graph = csr_array((costs, rows.successor, rows.entry_start[rows.choice_start]), ends.shape * 2)
    cost = dijkstra(graph.T, indices=np.flatnonzero(ends), min_only=True)
    states = np.flatnonzero(~ends & np.isfinite(cost)).astype(np.int32)
    return states, _BELOW_ROUNDING * cost[states]
