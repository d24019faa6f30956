"""Policy iteration on an SCC that traps paths for longer than doubles have digits.

Where a path returns to one state, the *anchor*, some 1e20 times before it leaves, all values near
that state agree in their first 20 digits. Moves and proofs depend on the digits that follow. So
each value is held as a *base*, the anchor's value, plus a difference. With a(x) the reward until
the path is at the anchor or leaves, and q(x) the probability that it leaves first,

    base = a(anchor) / q(anchor),        difference(x) = a(x) − base · q(x).

Both a and q concern short paths, so doubles give them precisely. The sum of two doubles is a
double-double, and that is how the proof checks it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from imc_verify.jit import run
from imc_verify.numeric.arrays import Indices, Vector
from imc_verify.numeric.double_double_arrays import double_doubles, sums_of
from imc_verify.numeric.rounding import LARGEST, UNIT
from imc_verify.objective.problem import Problem
from imc_verify.proof.bounds import ProvenBounds
from imc_verify.proof.double_doubles import DoubleDoubleGames
from imc_verify.solve.linear.elimination import ITERATIVE, System, factor, substitute
from imc_verify.solve.linear.walks import wander
from imc_verify.solve.policy.component import Strategies
from imc_verify.solve.policy.evaluation import assemble, set_right_side
from imc_verify.solve.policy.workspace import Workspace

_LONG = 1e6
"""Longer paths cost so many digits that another anchor is worth a factorisation."""
_SEARCHES = 3
"""The anchors that are tried for one chain. A chain with several traps has no good one."""
_WORSE = 100
"""After a search in vain, paths must grow by this factor before the next."""
_REFINEMENTS = 4


def longest_time(space: Workspace) -> float:
    """Return the most steps that the latest chain is expected to take in the SCC.

    That is 0 if it is not cheap to tell.
    """
    counts, progress = space.component.counts, space.solver.factors.progress
    if not counts.is_factored or progress.method == ITERATIVE:
        return 0.0
    times = _solved(space, np.ones(progress.unknowns))
    return np.inf if times is None or times.min() <= 0 else float(times.max())


class Anchoring:
    """Evaluates moves and submits candidates, for kernels whose `counts.is_anchored`."""

    def __init__(
        self, problem: Problem, space: Workspace, states: Indices, poll: Callable[[], object]
    ) -> None:
        self._problem, self._space, self._states = problem, space, states
        self._games = DoubleDoubleGames(problem, poll)
        self.anchor = -1
        """A state that paths often visit, once one is found."""
        self._factored: System | None = None
        """The system that the factors are for, before the edges to the anchor were cut."""
        self._escape, self._tolerated = np.zeros(0), _LONG

    def evaluate(self, moves: Strategies) -> bool:
        """Set the base and the differences; False if doubles fail."""
        space, states = self._space, self._states
        component, system = space.component, space.solver.system
        if not self._factor(moves):
            return False
        node, values = component.node[states] - 1, moves.values
        anchor = component.node[self.anchor] - 1
        if moves.margin[0] == 0:  # The base may have been greater by many orders.
            values[states] = moves.base[0] = 0
        for refinement in range(_REFINEMENTS):
            run(set_right_side, self._work(), component, space.solver, moves, True)
            earned = _solved(space, system.right[: len(self._escape)].copy())
            if earned is None or not abs(change := earned[anchor] / self._escape[anchor]) < LARGEST:
                return False
            if refinement == 0 and moves.margin[0] == 0:
                component.cancelled[states] = abs(earned[node])
            correction = (earned - change * self._escape)[node]
            correction[node == anchor] = 0
            values[states] = values[component.leader[node]] + correction
            moves.base[0] += change
            if (
                abs(correction) <= 1e6 * UNIT * (abs(values[states]) + component.cancelled[states])
            ).all():
                break
        return True

    def submit(self, side: ProvenBounds, moves: Strategies) -> None:
        """Let the proof check the values, clipped to their range."""
        own = sums_of(np.full(len(self._states), moves.base[0]), moves.values[self._states])
        top = min(self._problem.objective.maximum, LARGEST)
        own[own["head"] <= 0] = 0, 0
        own[(own["head"] - top) + own["tail"] > 0] = top, 0
        claim = double_doubles(len(side.bound), np.float64)
        claim[self._states] = own
        side.prove_in_double_doubles(self._games, self._states, claim)

    def _work(self) -> float:
        return 50.0 * len(self._states)

    def _factor(self, moves: Strategies) -> bool:
        """Factor the system in which the anchor ends a path, and find q."""
        space = self._space
        component, system, count = (
            space.component,
            space.solver.system,
            space.component.counts.nodes,
        )
        run(assemble, self._work(), component, space.solver, moves)
        size, component.counts.is_factored = system.start[count], False
        parts = system.start[: count + 1], system.column[:size], system.weight[:size]
        whole = System._make(
            (*(part.copy() for part in (*parts, system.leak[:count])), *system[4:])
        )
        pairs: Any = zip(whole[:4], self._factored or (), strict=False)
        if self._factored and all(np.array_equal(*pair) for pair in pairs):
            self._cut(whole)
            return True
        self._factored = None
        escape = _solved(space, whole.leak) if self._choose_anchor(whole) else None
        if escape is None:
            return False
        self._factored, self._escape = whole, escape
        return True

    def _choose_anchor(self, whole: System) -> bool:
        """Factor with the anchor so far, or with a better one; False if doubles fail.

        Random walks look for one: from where paths are longest, and then from the best so far.
        """
        component, start = self._space.component, 0
        longest: dict[int, float] = {}
        factored = -1
        for search in range(_SEARCHES):
            if search or self.anchor < 0:
                place, steps = np.array([start], np.int32), 4 * 2**search * len(whole.leak)
                wander(*whole[:4], places=place, steps=np.array([steps], np.int64))
                self.anchor = int(component.leader[place[0]])
            if self.anchor not in longest:
                times, factored = self._times(whole, is_thorough=False), self.anchor
                longest[self.anchor] = math.inf if times is None else float(times.max())
            self.anchor = min(longest, key=longest.__getitem__)
            if longest[self.anchor] < self._tolerated:
                break
            start = component.node[self.anchor] - 1
            if search == 0 and times is not None:
                start = int(times.argmax())
        best = longest[self.anchor]
        self._tolerated = min(max(_WORSE * best, _LONG), _LONG**2)
        if factored == self.anchor and best < math.inf:
            return True
        return self._times(whole, is_thorough=best == math.inf) is not None

    def _times(self, whole: System, *, is_thorough: bool) -> Vector | None:
        """Factor, and return the steps until the anchor or an exit; None if doubles fail."""
        solver, count = self._space.solver, len(whole.leak)
        self._cut(whole)
        solver.factors.progress.thorough = is_thorough
        tools = solver.factors, count, solver.schur, solver.poll
        if not run(factor, 20 * len(whole.column), solver.system, *tools):
            return None
        times = _solved(self._space, np.ones(count))
        is_whole = solver.factors.progress.eliminated == count
        is_sound = times is not None and times.min() > 0 and (is_whole or times.max() < _LONG**2)
        return times if is_sound else None

    def _cut(self, whole: System) -> None:
        """Write the system, with the edges that enter the anchor turned into leaks."""
        system, (start, column, weight, leak, *_) = self._space.solver.system, whole
        is_kept = column != self._space.component.node[self.anchor] - 1
        source = np.searchsorted(start, np.flatnonzero(~is_kept), "right") - 1
        system.leak[: len(leak)] = leak + np.bincount(source, weight[~is_kept], len(leak))
        system.start[: len(start)] = np.append(0, np.cumsum(is_kept))[start]
        size = system.start[len(leak)]
        system.column[:size], system.weight[:size] = column[is_kept], weight[is_kept]


def _solved(space: Workspace, right: Vector) -> Vector | None:
    solver, count = space.solver, len(right)
    system = solver.system
    system.right[:count], system.solution[:count], system.scale[:count] = right, 0, 0
    if not run(substitute, 3 * system.start[count], system, solver.factors, solver.schur):
        return None
    solution = system.solution[:count].copy()
    return solution if np.isfinite(solution).all() else None
