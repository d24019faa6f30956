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

from collections.abc import Callable
from typing import Any

import numpy as np

from imc_verify.jit import kernel, run
from imc_verify.numeric.arrays import Indices, Vector
from imc_verify.numeric.double_double_arrays import double_doubles, sums_of
from imc_verify.numeric.rounding import LARGEST, UNIT
from imc_verify.objective.problem import Problem
from imc_verify.proof.bounds import ProvenBounds
from imc_verify.proof.double_doubles import DoubleDoubleGames
from imc_verify.solve.linear.elimination import ITERATIVE, System, factor, substitute
from imc_verify.solve.policy.component import Strategies
from imc_verify.solve.policy.evaluation import assemble, set_right_side
from imc_verify.solve.policy.workspace import Workspace

_LONG = 1e6
"""Longer paths cost so many digits that another anchor is worth a factorisation."""
_SEARCHES = 3
"""The anchors that are tried for one chain. A chain with several traps has no good one."""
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
        self._escape = np.zeros(0)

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
        for _ in range(_REFINEMENTS):
            run(set_right_side, self._work(), component, space.solver, moves, True)
            earned = _solved(space, system.right[: len(self._escape)].copy())
            if earned is None or not abs(change := earned[anchor] / self._escape[anchor]) < LARGEST:
                return False
            correction = (earned - change * self._escape)[node]
            correction[node == anchor] = 0
            values[states] = values[component.leader[node]] + correction
            moves.base[0] += change
            if (abs(correction) <= 1e6 * UNIT * abs(values[states])).all():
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
        self._factored, farthest = None, 0
        for search in range(_SEARCHES):
            if search or self.anchor < 0:
                visits = np.zeros(count)
                steps = 4 * 4**search * count
                found = run(_much_visited, 2 * steps, whole, farthest, steps, visits)
                self.anchor = int(component.leader[found])
            times = self._times(whole, is_last=search == _SEARCHES - 1)
            if times is not None and times.max() < _LONG:
                break
            farthest = count * (search + 1) // _SEARCHES if times is None else int(times.argmax())
        escape = None if times is None else _solved(space, whole.leak)
        if escape is None:
            return False
        self._factored, self._escape = whole, escape
        return True

    def _times(self, whole: System, *, is_last: bool) -> Vector | None:
        """Factor, and return the steps until the anchor or an exit; None if doubles fail."""
        solver, count = self._space.solver, len(whole.leak)
        self._cut(whole)
        for solver.factors.progress.thorough in (False, True)[: 1 + is_last]:
            tools = solver.factors, count, solver.schur, solver.poll
            if run(factor, 20 * len(whole.column), solver.system, *tools):
                times = _solved(self._space, np.ones(count))
                is_whole = solver.factors.progress.eliminated == count
                if times is not None and times.min() > 0 and (is_whole or times.max() < _LONG**2):
                    return times
        return None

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


@kernel
def _much_visited(system: System, first: int, steps: int, visits: Vector) -> int:
    """Return where a pseudo-random path that never leaves spends most of its second half."""
    node, best, seed = first, first, 1
    for step in range(steps):
        outflow = 0.0
        for slot in range(system.start[node], system.start[node + 1]):
            outflow += system.weight[slot]
        if outflow == 0:
            node = (node + step) % len(visits)
            continue
        if 2 * step >= steps:
            visits[node] += 1 / (outflow + system.leak[node])
            best = node if visits[node] > visits[best] else best
        seed = seed * 48271 % 2147483647
        taken, rest = system.start[node], outflow * seed / 2147483647
        while taken + 1 < system.start[node + 1] and rest >= system.weight[taken]:
            rest -= system.weight[taken]
            taken += 1
        node = system.column[taken]
    return best
