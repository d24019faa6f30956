"""The Markov chain of fixed moves, and what it earns between visits to a *reference* state.

With a reference in each closed class, the expected reward a and time b until the next one solve
linear systems without subtraction. A class's gain is g = a/b at its reference, so a tiny gain
keeps its digits, and a − g·b is the bias. That difference cancels little if the reference is
visited often.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from imc_verify.jit import Callback, run
from imc_verify.numeric.arrays import Indices, Longs, Mask, Vector
from imc_verify.solve.graph.sccs import sccs_in
from imc_verify.solve.linear.elimination import ITERATIVE, System, factor, substitute
from imc_verify.solve.linear.solver import double_solver, multiprecision_solver
from imc_verify.solve.linear.walks import wander
from imc_verify.uncertainty.rows import Pattern

_RARE = 1000
"""A reference is replaced if it is visited so many times less than the average state. A lower
limit saves digits, and costs factorisations."""
_SELDOM = 0.01
"""The same for the probability that a leak ends a path before it comes back."""
_WALKS = 4
_LONGEST_WALK = 100_000_000
"""Each walk that looks for a reference is 8 times as long as the last, up to these limits."""


class Chain:
    """Edges between nodes, sorted by source and without self-loops.

    The weights are doubles, or objects: rationals or long floats.
    """

    def __init__(self, count: int, source: Longs, column: Indices, weight: Vector) -> None:
        self.count, self.source, self.column, self.weight = count, source, column, weight
        self.start = _starts(source, count)
        self.outflow = self.sums(weight)

    def closed_classes(self) -> Longs:
        """Return the closed class of each node; -1 if it is transient."""
        count, source, column = self.count, self.source, self.column
        graph = Pattern(np.arange(count + 1, dtype=np.int32), self.start, column)
        scc = sccs_in(graph, np.ones(count, np.bool_)).numbers(count)
        is_closed = np.ones(scc.max() + 1, np.bool_)
        if len(is_closed) > 1:
            is_closed[scc[source[scc[source] != scc[column]]]] = False
        return np.where(is_closed, np.cumsum(is_closed) - 1, -1)[scc]

    def sums(self, terms: Vector, edges: Any = slice(None)) -> Vector:
        """Add up a term for each edge, or for some, at their sources."""
        if terms.dtype != object:
            return np.bincount(self.source[edges], terms, self.count).astype(np.float64, copy=False)
        totals = np.zeros(self.count, object)
        np.add.at(totals, self.source[edges], terms)
        return totals


class Cycles:
    """Computes the expected time and reward until a reference, for successive chains.

    All chains have the same nodes. A reference is kept as long as it is visited often enough.
    """

    references: Indices
    """The node of each closed class."""
    time: Vector
    """The expected steps from each node until a reference is entered from elsewhere."""

    def __init__(self, count: int, entries: int, one: Any, poll: Callback) -> None:
        self._one, self._poll = one, poll
        self._is_double = isinstance(one, float)
        self._solver = (
            double_solver(count, entries, poll, _recurrent_complement)
            if self._is_double
            else multiprecision_solver(poll)
        )
        self._was_reference: Mask = np.zeros(count, np.bool_)

    @property
    def iterates(self) -> bool:
        """Whether the solver is iterative, so that a good guess saves time."""
        return bool(self._solver.factors.progress.method == ITERATIVE)

    def try_harder(self) -> bool:
        """Switch to complete elimination, which never subtracts; False if it was complete
        already."""
        progress = self._solver.factors.progress
        if progress.thorough or progress.eliminated == progress.unknowns:
            return False
        progress.thorough = True
        return True

    def prepare(self, chain: Chain, *, rounds: bool) -> bool:
        """Choose the references, factor the system and set `time`; False if doubles fail.

        If the arithmetic `rounds`, random walks look for references that are visited often.
        """
        classes = chain.closed_classes()
        recurrent = np.flatnonzero(classes >= 0)
        sizes = np.bincount(classes[recurrent])
        references = self.references = np.zeros(len(sizes), np.int32)
        references[classes[recurrent]] = recurrent
        kept = recurrent[self._was_reference[recurrent]]
        references[classes[kept]] = kept
        is_poor, time = ~self._was_reference[references], None
        for walk in range(_WALKS):
            if rounds:
                steps = np.minimum((2 * sizes + 16) * 8**walk, _LONGEST_WALK)
                _wander(chain, references, np.where(is_poor & (sizes > 1), steps, 0))
            time = self._times(chain)
            if time is None:
                is_poor = sizes > 1
            else:
                is_poor = time[references] * chain.outflow[references] > _RARE * sizes
            if not (rounds and is_poor.any()) or walk == _WALKS - 1:
                break
            if time is not None:  # The way back is longest from where paths linger.
                farthest = best_in_groups(classes[recurrent], time[recurrent])
                references[is_poor] = recurrent[farthest][is_poor]
        self._was_reference[:] = False
        self._was_reference[references] = True
        if time is not None:
            self.time = time
        return time is not None

    def prepare_leaking(self, chain: Chain, starts: Indices, group: Longs, leak: float) -> bool:
        """Like `prepare`, with one reference for each group, if paths also end at the rate `leak`.

        Any node can then be a reference. It is where a walk from the group's start lingers, or, if
        paths do not come back there, one from as far away as can be.
        """
        sizes = np.bincount(group)
        is_poor = sizes > 1
        for _ in range(2):
            _wander(chain, starts, np.where(is_poor, 2 * sizes + 16, 0))
            self.references = starts.copy()
            if (time := self._times(chain, leak)) is None:
                return False
            self.time = time
            if not (is_poor := time[starts] * chain.outflow[starts] * leak > _SELDOM).any():
                break
            starts[is_poor] = best_in_groups(group, time)[is_poor]
        return True

    def earned(self, reward: Vector, scale: Vector | None = None) -> Vector | None:
        """Return the expected reward in that `time`; None if doubles fail.

        `scale` is the size of the numbers to which the result will be added, if any.
        """
        solver, count = self._solver, len(reward)
        system = solver.system
        if not self._is_double:
            system.right[:] = reward.tolist()
            substitute(system, solver.factors, solver.schur)
            return np.array(system.solution, object)
        system.right[:count], system.solution[:count] = reward, 0
        system.scale[:count] = 0 if scale is None else scale
        if not run(substitute, 3 * system.start[count], system, solver.factors, solver.schur):
            return None
        solution = system.solution[:count].copy()
        return solution if np.isfinite(solution).all() else None

    def _times(self, chain: Chain, rate: float = 0) -> Vector | None:
        self._poll(0, 0)
        ends = np.zeros(chain.count, np.bool_)
        ends[self.references] = True
        leaks = ends[chain.column]
        leak, inner = chain.sums(chain.weight[leaks], leaks), ~leaks
        leak[ends & (np.diff(chain.start) == 0)] = self._one
        leak += rate
        start = _starts(chain.source[inner], chain.count)
        parts: tuple[Any, ...] = start, chain.column[inner], chain.weight[inner], leak
        solver = self._solver
        tools = solver.factors, chain.count, solver.schur, solver.poll
        if self._is_double:
            system = solver.system
            targets: tuple[Any, ...] = system.start, system.column, system.weight, system.leak
            for target, part in zip(targets, parts, strict=True):
                target[: len(part)] = part
            is_factored = bool(run(factor, 20 * len(chain.column), solver.system, *tools))
        else:
            lists = [part.tolist() for part in parts] + [[0] * chain.count for _ in range(3)]
            self._solver = solver._replace(system=System._make(lists))
            is_factored = factor(self._solver.system, *tools)
        ones = np.full(chain.count, self._one, chain.weight.dtype)
        time = self.earned(ones) if is_factored else None
        return time if time is not None and (time > 0).all() else None


def _recurrent_complement() -> Any:
    from imc_verify.solve.long_run.schur import RecurrentSchurComplement  # Imports scipy.

    return RecurrentSchurComplement


def best_in_groups(group: Longs, score: Vector) -> Longs:
    """Return the place of a greatest score in each group that occurs, by rising group."""
    order = np.argsort(score, kind="stable")
    places = np.full(group.max(initial=-1) + 1, -1)
    np.maximum.at(places, group[order], np.arange(len(order)))
    return order[places[places >= 0]]


def _starts(source: Longs, count: int) -> Indices:
    return np.concatenate([[0], np.cumsum(np.bincount(source, minlength=count))], dtype=np.int32)


def _wander(chain: Chain, places: Indices, steps: Longs) -> None:
    if steps.any():
        weight = np.maximum(chain.weight.astype(np.float64), 1e-300)
        wander(chain.start, chain.column, weight, np.zeros(chain.count), places=places, steps=steps)
