"""A reduction as a value: an inner question, and how its answer becomes the outer one's."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from imc_verify.model.transform.derived import Derived
from imc_verify.numeric.arrays import Indices, Mask
from imc_verify.numeric.exact import nearest
from imc_verify.objective.question import Question
from imc_verify.proof.affine import Affine
from imc_verify.proof.evidence import Proof
from imc_verify.proof.signs import ZERO, Signs
from imc_verify.proof.values import StateValues
from imc_verify.reduce.strategies import with_more_memory, with_outer_choices
from imc_verify.solve.budget import Budget
from imc_verify.solve.questions.solved import Found, Request, Solved
from imc_verify.solve.questions.solver import Solver
from imc_verify.solve.questions.strategy import Strategy


class Remembered(NamedTuple):
    """What tells apart the inner states that copy one outer state."""

    name: str
    """As certificates know it."""
    numbers: Indices
    """For each inner state, from 0."""
    meanings: NDArray[Any] | None = None
    """What a certificate has for each number, if not the number itself."""


@dataclass(frozen=True, eq=False)
class Reduction:
    """The outer value is an affine function of the inner one, on the same model or a derived one.

    That is enough to lift bounds, signs, strategies and proofs. A reduction that needs more
    overrides a method.
    """

    outer: Question
    inner: Question
    derived: Derived | None = None
    start: Indices | None = None
    """For each outer state, the inner one in which its paths start, or a negative number if nobody
    will ask. By default it is the one with the same number."""
    remembered: Remembered | None = None
    affine: Affine = field(default_factory=Affine)

    def solved(self, solver: Solver) -> Solved:
        """Return the answer to the outer question."""
        return Reduced(self, solver.solve(self.inner))

    def needed(self, states: Mask) -> Mask:
        """Return the inner states in which the paths from some outer ones start."""
        needed = np.zeros(self.inner.model.state_count, np.bool_)
        needed[np.flatnonzero(states) if self.start is None else self.start[states]] = True
        return needed

    def values(self, inner: StateValues) -> StateValues:
        """Lift bounds."""
        if self.start is not None:
            inner = inner.at(self.start, self.inner.measure.range)
        elif self.derived is not None:
            inner = inner[: self.outer.model.state_count]
        return self.affine.values(inner)

    def signs(self, inner: Signs) -> Signs:
        """Lift signs, if there is no offset."""
        count = self.outer.model.state_count
        signs = inner[:count] if self.start is None else np.append(inner, ZERO)[self.start]
        return (-signs if self.affine.is_negated else signs).astype(np.int8)

    def strategy(self, inner: Strategy) -> Strategy:
        """Lift a strategy. What the inner states remember becomes its memory."""
        lifted = replace(inner, guarantee=self.values(inner.guarantee))
        if self.derived is None:
            return lifted
        lifted = with_outer_choices(lifted, self.derived)
        if self.remembered is None:
            return lifted
        start = np.arange(self.outer.model.state_count) if self.start is None else self.start
        nodes = with_more_memory(inner, self.derived, self.remembered.numbers, start)
        return replace(lifted, nodes=nodes)

    def proof(self, inner: Proof) -> Proof:
        """Lift a proof. Inequalities compose, so the nodes of new states are dropped."""
        if self.remembered is not None:
            name, numbers, meanings = self.remembered
            memory = numbers[inner.states] if meanings is None else meanings[numbers[inner.states]]
            inner = replace(inner, memories={**inner.memories, name: memory})
        if self.derived is not None:
            states = self.derived.states[inner.states]
            inner = replace(inner, states=states)[states >= 0]
        return self.affine.proof(inner)


class Reduced(Solved):
    """The answer to the outer question of a reduction."""

    def __init__(self, reduction: Reduction, inner: Solved) -> None:
        self._reduction, self._inner = reduction, inner

    def values(self, request: Request) -> Found:
        reduction = self._reduction
        found = self._inner.values(
            request.within(reduction.needed(request.needed), reduction.values)
        )
        subtracted = max(found.subtracted, nearest(reduction.affine.offset[1]))
        return replace(found, values=reduction.values(found.values), subtracted=subtracted)

    def signs(self, needed: Mask, budget: Budget) -> Signs | None:
        if self._reduction.affine.offset[1]:
            return None
        signs = self._inner.signs(self._reduction.needed(needed), budget)
        return None if signs is None else self._reduction.signs(signs)

    def strategy(self, precision: float, budget: Budget) -> Strategy:
        return self._reduction.strategy(self._inner.strategy(precision, budget))

    def proof(self, request: Request) -> Proof | None:
        proof = self._inner.proof(replace(request, needed=self._reduction.needed(request.needed)))
        return proof and self._reduction.proof(proof)
