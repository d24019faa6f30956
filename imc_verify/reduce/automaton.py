"""A deterministic automaton, reduced to a parity objective or a reward on the product."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from imc_verify.errors.refusals import Refusal
from imc_verify.logic.ltl.automaton import ACCEPTED, REJECTED
from imc_verify.model.transform.product import Reading, product
from imc_verify.numeric.arrays import Indices, Mask
from imc_verify.objective.base import as_key
from imc_verify.objective.measures import Acceptance
from imc_verify.objective.parity import Odds, Parity, SomePath
from imc_verify.objective.question import Measure, Question
from imc_verify.reduce.reduction import Reduction, Remembered
from imc_verify.solve.budget import Budget
from imc_verify.solve.questions.solved import Delegating, Solved
from imc_verify.solve.questions.solver import Solver
from imc_verify.support import progress


def automaton_product(question: Question, solver: Solver, budget: Budget) -> Solved | None:
    """Applies to `Acceptance`."""
    measure = question.measure
    return _Product(question, measure, solver) if isinstance(measure, Acceptance) else None


def product_reduction(question: Question, sources: Mask | None, budget: Budget) -> Reduction:
    """Build the product from some states up to the verdict, or with None from all and beyond it."""
    model, measure = question.model, question.measure
    assert isinstance(measure, Acceptance)
    progress.report("building the product with the automaton")
    sinks = REJECTED + 1 + (measure.given is not None)
    starts = np.ones(model.state_count, np.bool_) if sources is None else sources
    derived, memories, start = product(
        model, measure.reading, starts, 0 if sources is None else sinks, budget.poll
    )

    def parts(priorities: Indices) -> dict[str, Any]:
        priority, is_decided, staying = priorities[memories], memories < sinks, None
        if model.kind == "ctmc":
            letters = measure.reading.letter[derived.states]
            staying = _accepts_repetition(measure.reading, priorities, memories, letters)
        goal, blocked = is_decided & (priority % 2 == 0), is_decided & (priority % 2 == 1)
        return {"goal": goal, "blocked": blocked, "priority": priority, "accepts_staying": staying}

    inner: Measure
    if measure.earning is not None:
        inner = replace(measure.earning.on(derived), target=memories == ACCEPTED)
    elif measure.of_some_path:
        inner = SomePath(**parts(measure.priority))
    else:
        fair_to = derived.states if measure.is_fair else None
        inner = Parity(**parts(measure.priority), fair_to=fair_to)
        if measure.given is not None:
            inner = Odds(inner, Parity(**parts(measure.given)), measure.is_contrary)
    asked = question.on(derived, inner, start=start)
    return Reduction(question, asked, derived, start, Remembered("automaton", memories))


class _Product(Delegating):
    """The product is built from the needed states, and ends where the automaton has its verdict.

    A strategy must go on from there, and from every state, so it gets a product of its own.
    """

    def __init__(self, question: Question, measure: Acceptance, solver: Solver) -> None:
        self._question, self._measure, self._solver = question, measure, solver
        self._known: tuple[Mask, Solved] | None = None

    def _inner(self, needed: Mask | None, budget: Budget) -> Solved:
        if needed is None:
            if self._measure.is_fair:
                raise Refusal.FAIR_WITNESS.error()
            return self._solved(None, budget)
        if self._known is None or (needed & ~self._known[0]).any():
            self._known = needed, self._solved(needed, budget)
        return self._known[1]

    def _solved(self, sources: Mask | None, budget: Budget) -> Solved:
        """The two ends of a range share the product."""
        question = self._question
        key = question.model, question.policy, self._measure, as_key(sources)
        make = partial(product_reduction, question, sources, budget)
        found = self._solver.latest("product", key, make)
        inner = replace(found.inner, directions=question.directions)
        return replace(found, inner=inner).solved(self._solver)


def _accepts_repetition(
    reading: Reading, priority: Indices, memories: Indices, letters: Indices
) -> Mask:
    """Return whether the automaton, from each of the memories, accepts that letter for ever.

    Doubling the word's length until it exceeds the number of memories leads onto a cycle, and gives
    the least priority along as many letters from any memory.
    """
    ahead = reading.moves.reshape(len(priority), -1)
    least = priority[ahead]
    for _ in range(len(priority).bit_length()):
        least = np.minimum(least, np.take_along_axis(least, ahead, 0))
        ahead = np.take_along_axis(ahead, ahead, 0)
    accepts: Mask = least[ahead[memories, letters], letters] % 2 == 0
    return accepts
