"""A game for a gain or for a total that may idle, enclosed by two problems with one player.

Fixing either player's strategy leaves a one-player problem, and the two values enclose that of the
game. Strategies that are optimal for a discount close enough to 1 are optimal for these objectives
too (Blackwell; Liggett and Lippman), so the discount approaches 1 until the two values meet.
For a gain, a stopping problem is tried first if there are several outcomes, and then one bias for
all states.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from imc_verify.model.transform.policy import with_choices, with_vertices
from imc_verify.numeric.arrays import Mask
from imc_verify.objective.gain import Gain
from imc_verify.objective.question import Question
from imc_verify.objective.rewards import IdlingTotal
from imc_verify.proof.evidence import Proof
from imc_verify.proof.signs import Signs
from imc_verify.proof.values import StateValues, are_apart
from imc_verify.reduce.reduction import Reduced, Reduction
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.questions.solved import EXACT, Found, Request, Solved
from imc_verify.solve.questions.solver import Solver
from imc_verify.solve.questions.strategy import Strategy
from imc_verify.solve.questions.unbounded import Unbounded
from imc_verify.solve.witness import FINEST_WITNESS

if TYPE_CHECKING:
    from imc_verify.solve.long_run.outcomes import Guess

_Pair = tuple[Solved, Solved]
"""What proves the lower bound, and what proves the upper one."""

_SHARE = 0.45
"""Of the precision, for each of the two one-player problems."""
_GUIDING = 1e-6
"""Strategies whose values do not meet to this precision are not worth exact work."""


def fixed_players(question: Question, solver: Solver, budget: Budget) -> Solved | None:
    """Applies to a `Gain` or an `IdlingTotal` whose players are opposed."""
    if isinstance(question.measure, Gain | IdlingTotal) and question.problem.is_game:
        return _Enclosing(question, solver)
    return None


class _Enclosing(Solved):
    """Keeps the latest pair of strategies, since a later pair is no worse."""

    def __init__(self, question: Question, solver: Solver) -> None:
        from imc_verify.solve.long_run.strategies import GameStrategies  # For a quick start.

        self._question, self._problem, self._solver = question, question.problem, solver
        self._proposer = GameStrategies(self._problem)
        whole = self._proposer.one_bias
        self._whole = None if whole is None else Unbounded(lambda _: whole)
        """For a gain, the graph and one bias for all states, which may be enough."""
        self._attempt = 0
        self._pair = self._new_pair(partial(self._proposer.proposed, 0))
        self._by_outcomes: tuple[float, _Pair] | None = None
        """The pair from the stopping problem, and the precision that it was made for."""
        self._outcomes_failed = False

    def values(self, request: Request) -> Found:
        return self._search(request)[0]

    def signs(self, needed: Mask, budget: Budget) -> Signs | None:
        return None if self._whole is None else self._whole.signs(needed, budget)

    def strategy(self, precision: float, budget: Budget) -> Strategy:
        if self._whole is not None and not self._tries_outcomes:
            with suppress(OverBudgetError):
                return self._whole.strategy(precision, budget)
        everywhere = np.ones(self._problem.model.state_count, np.bool_)
        request = Request(max(precision, FINEST_WITNESS) / 2, everywhere, budget)
        found, sides = self._search(request, needs_pair=True)
        if _are_apart(found, request):
            raise OverBudgetError
        return sides[not self._problem.scheduler_maximises].strategy(precision / 2, budget)

    def proof(self, request: Request) -> Proof | None:
        below, above = (side.proof(request.finer(_SHARE)) for side in self._search(request)[1])
        assert below is not None and above is not None
        return replace(below, upper=above.upper)

    @property
    def _tries_outcomes(self) -> bool:
        return not self._outcomes_failed and self._proposer.has_outcomes

    def _search(self, request: Request, *, needs_pair: bool = False) -> tuple[Found, _Pair]:
        """Return the bounds, and what proves them."""
        if request.accuracy is EXACT:
            return self._exactly(request)
        if not self._tries_outcomes:
            return self._by_discount(request, needs_pair=needs_pair)
        precision = _SHARE * request.accuracy
        if self._by_outcomes is None or precision < self._by_outcomes[0]:
            pair = self._new_pair(partial(self._proposer.by_outcomes, precision))
            self._by_outcomes = precision, pair
        first, _ = self._enclosure(pair := self._by_outcomes[1], request, None)
        if not _are_apart(first, request):
            return first, pair
        self._outcomes_failed = not request.budget.timed_out
        found, pair = self._by_discount(request, needs_pair=needs_pair)
        return found if needs_pair else _met(found, first), pair

    def _by_discount(self, request: Request, *, needs_pair: bool) -> tuple[Found, _Pair]:
        budget, known = request.budget, None
        if self._whole is not None and not needs_pair:
            known = self._whole.values(request)
            if not _are_apart(known, request):
                return known, (self._whole, self._whole)
        for pair in self._pairs():
            found, is_loose = self._enclosure(pair, request, known)
            is_tight = not _are_apart(found, request)
            if known is not None:
                found = _met(found, known)
            is_last = self._attempt + 1 >= self._proposer.attempts_in_doubles
            is_stuck = is_last or is_loose
            if is_tight or (budget.is_spent and (is_stuck or budget.timed_out)):
                break
            known = None if needs_pair else found
        return found, self._pair

    def _enclosure(self, pair: _Pair, request: Request, known: Found | None) -> tuple[Found, bool]:
        """Return the bounds from a pair, and whether one of its own values stayed loose.

        Meanwhile the watcher gets the side that is being solved, with what else is known.
        """
        trivial = StateValues.trivial(len(request.needed), self._question.measure.range)
        so_far = known.values if known else trivial

        def shown(is_upper: bool, values: StateValues) -> StateValues:
            sides = (trivial, values) if is_upper else (values, trivial)
            return so_far.meet(StateValues.enclosed(*sides))

        below = pair[0].values(request.within(request.needed, partial(shown, False), _SHARE))
        so_far = shown(False, below.values)
        above = pair[1].values(request.within(request.needed, partial(shown, True), _SHARE))
        found = Found(StateValues.enclosed(below.values, above.values)).after(below, above)
        return found, _are_apart(below, request) or _are_apart(above, request)

    def _exactly(self, request: Request) -> tuple[Found, _Pair]:
        rough = replace(request, accuracy=_GUIDING)
        for _ in self._pairs():
            if _are_apart(self._by_discount(rough, needs_pair=True)[0], rough):
                raise OverBudgetError
            below, above = (side.values(request) for side in self._pair)
            assert below.values.exact is not None and above.values.exact is not None
            if (below.values.exact == above.values.exact)[request.needed].all():
                break
        return below.after(above), self._pair

    def _pairs(self) -> Iterator[_Pair]:
        while True:
            yield self._pair
            self._attempt += 1
            self._pair = self._new_pair(partial(self._proposer.proposed, self._attempt))

    def _new_pair(self, propose: Callable[[Budget], Guess]) -> _Pair:
        """Return the answers with the maximiser fixed, and with the minimiser fixed."""
        question, problem, solver = self._question, self._problem, self._solver
        guess = cache(propose)

        def solved(inner: Question, budget: Budget) -> Solved:
            if self._whole is None:
                return solver.solve(inner)
            optimum = guess(budget).with_one_player(inner.problem, budget)
            return Unbounded(lambda _: optimum)

        def against_scheduler(budget: Budget) -> Solved:
            chosen = with_choices(problem.model, guess(budget).choices)
            inner = Question.of(problem.on(chosen))
            return Reduced(Reduction(question, inner, chosen), solved(inner, budget))

        def against_nature(budget: Budget) -> Solved:
            ranks = guess(budget).ranks(nature_maximises=problem.nature_maximises)
            model = with_vertices(problem.model, ranks, budget.poll).model()
            side = problem.scheduler_maximises
            return solved(Question(model, problem.objective, (side, side)), budget)

        first, second = (
            solver.deferred(question, it) for it in (against_scheduler, against_nature)
        )
        return (first, second) if problem.scheduler_maximises else (second, first)


def _met(first: Found, second: Found) -> Found:
    return Found(first.values.meet(second.values)).after(first, second)


def _are_apart(found: Found, request: Request) -> bool:
    assert request.accuracy is not EXACT
    values = found.values
    return bool(are_apart(values.low, values.high, request.accuracy, request.needed).any())
