"""A conditional probability, reduced to the greatest odds of an event among the paths that count.

The players may as well win for sure wherever they can, and may give a path up wherever they can
make sure that the condition fails. If a path that is given up starts again, the value is a plain
probability. That model decides the values 0 and 1, and gives exact ones. But a rare condition makes
its paths very long, so sweeps on the odds come first.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import NoReturn

import numpy as np

from imc_verify.errors.refusals import Refusal
from imc_verify.model.transform.derived import NEW, starts, with_rows
from imc_verify.model.transform.policy import with_choices, with_strategies
from imc_verify.numeric.arrays import Mask
from imc_verify.objective.base import PROBABILITIES
from imc_verify.objective.parity import Odds, Parity
from imc_verify.objective.probability import Reachability, Safety
from imc_verify.objective.question import Question
from imc_verify.proof.odds import Wager, proven_odds, share
from imc_verify.proof.signs import BETWEEN, ONE, ZERO, Signs
from imc_verify.proof.values import StateValues, are_apart
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.odds import Proposed, proposed_odds
from imc_verify.solve.optimum import Proposal
from imc_verify.solve.questions.solved import EXACT, Found, Request, Solved
from imc_verify.solve.questions.solver import Solver
from imc_verify.solve.questions.strategy import NoStrategyError, Strategy
from imc_verify.solve.witness import FINEST_WITNESS, WITNESS_SHARE
from imc_verify.support import thresholds

_TOGETHER = True, True


def conditioning(question: Question, solver: Solver, budget: Budget) -> Solved | None:
    """Applies to `Odds`. Its value means something only where the condition is possible."""
    if not isinstance(odds := question.measure, Odds):
        return None
    model, (scheduler, nature) = question.model, question.directions
    if model.choice_count == model.state_count:
        return (_Fixed if model.is_precise else _Chosen)(question, odds, solver, budget)
    if scheduler != nature:
        raise Refusal.CONDITION_GAME.error()
    return _Chosen(question, odds, solver, budget)


class _Conditioned(Solved):
    def __init__(self, question: Question, odds: Odds, solver: Solver, budget: Budget) -> None:
        self._question, self._odds, self._solver = question, odds, solver
        self._model = question.model
        self._goal = self._sure(odds.event, budget)
        self._stops = self._sure(odds.given.opposite(), budget) & ~self._goal

    def proof(self, request: Request) -> NoReturn:
        raise Refusal.CERTIFICATE_CONDITION.error()

    def _likeliest(self, objective: Parity) -> Solved:
        return self._solver.solve(Question(self._model, objective, _TOGETHER))

    def _sure(self, objective: Parity, budget: Budget) -> Mask:
        signs = self._likeliest(objective).signs(np.ones(len(objective.goal), np.bool_), budget)
        assert signs is not None
        return np.asarray(signs == ONE)


class _Fixed(_Conditioned):
    """In a precise chain, two probabilities give the value of every state."""

    @cached_property
    def _parts(self) -> list[Solved]:
        """The probability that counts for the value, and the one that counts against it."""
        ends, nowhere = self._goal | self._stops, np.zeros_like(self._goal)
        reaching = Question(self._model, Reachability(ends, nowhere), _TOGETHER).problem
        lost = self._solver.solution(reaching).qualitative.zero
        pairs = [(self._goal, lost), (lost, self._goal)][:: -1 if self._odds.is_contrary else 1]
        objectives = (Reachability(own, other | self._stops) for own, other in pairs)
        return [self._solver.solve(replace(self._question, measure=each)) for each in objectives]

    def values(self, request: Request) -> Found:
        own, other = (part.values(request.finer(0.4)) for part in self._parts)
        return Found(share(own.values, other.values)).after(own, other)

    def signs(self, needed: Mask, budget: Budget) -> Signs:
        own, other = (part.signs(needed, budget) for part in self._parts)
        return np.select([own == ZERO, other == ZERO], [ZERO, ONE], BETWEEN).astype(np.int8)

    def strategy(self, precision: float, budget: Budget) -> Strategy:
        rows, everywhere = self._model.rows, np.ones_like(self._goal)
        values = self.values(Request(precision, everywhere, budget)).values
        return Strategy.of_moves(self._model, rows.choice_start[:-1], rows.interior_point(), values)


class _Chosen(_Conditioned):
    """The best strategies differ with the state in which paths start, so each is solved apart."""

    def values(self, request: Request) -> Found:
        states, found = np.flatnonzero(request.needed), list[Found]()
        for state in states.tolist():
            if found and request.budget.is_late():
                break
            found.append(self._value(state, request))
        if len(found) < len(states) and request.accuracy is EXACT:
            raise OverBudgetError
        place = np.full(len(self._goal), NEW, np.int32)
        place[states[: len(found)]] = np.arange(len(found))
        values = StateValues.joined([each.values for each in found]).at(place, PROBABILITIES)
        return Found(values).after(*found)

    def signs(self, needed: Mask, budget: Budget) -> Signs:
        signs = np.zeros(len(needed), np.int8)
        for state in np.flatnonzero(needed).tolist():
            budget.poll()
            signs[state] = self._sign(state, budget)
        return signs

    def strategy(self, precision: float, budget: Budget) -> Strategy:
        model, precision = self._model, max(precision, FINEST_WITNESS)
        if len(model.initial_states) > 1:
            raise NoStrategyError("the best strategies for a condition differ by initial state")
        start = int(model.initial_states[0])
        request = Request(WITNESS_SHARE * precision, self._only(start), budget)
        best, (choice, mass) = self.values(request).values, self._moves(start, precision, budget)
        chosen = with_choices(model, choice)
        guarantee, attained = (
            self._solver.solve(Question(left, self._odds, self._question.directions))
            .values(request)
            .values
            for left in (chosen.model(), with_strategies(model, choice, mass))
        )
        for found in (guarantee, attained):
            ends = np.minimum(found.low, best.low), np.maximum(found.high, best.high)
            if are_apart(*ends, precision, request.needed).any():
                raise OverBudgetError
        return Strategy.of_moves(model, choice, mass, guarantee)

    def _only(self, state: int) -> Mask:
        return np.asarray(np.arange(len(self._goal)) == state)

    def _sign(self, state: int, budget: Budget) -> int:
        signs = self._restarting(state).signs(self._only(state), budget)
        assert signs is not None
        return int(signs[state])

    def _value(self, state: int, request: Request) -> Found:
        """Return the number of that state alone."""
        budget, only, swept = request.budget, self._only(state), None
        if request.accuracy is not EXACT:
            with suppress(OverBudgetError):
                if proposed := self._proposed(state, request.accuracy, budget):
                    wager = Wager(self._model, self._goal, self._stops, state)
                    odds = proven_odds(wager, proposed.lower, proposed.upper)
                    one = StateValues.indicator(only[[state]], is_exact=False)
                    swept = share(one, odds) if self._odds.is_contrary else share(odds, one)
            if swept and not are_apart(swept.low, swept.high, request.accuracy, only[[state]])[0]:
                return Found(swept)
        found = self._restarting(state).values(replace(request, needed=only))
        values = found.values[[state]]
        return replace(found, values=values.meet(swept) if swept else values)

    def _proposed(self, state: int, precision: float, budget: Budget) -> Proposed | None:
        is_small = self._model.transition_count < thresholds.ODDS_SWEPT_FROM
        if is_small or self._sign(state, budget) != BETWEEN:
            return None
        wager = Wager(self._model, self._goal, self._stops, state)
        enough = math.inf if self._odds.is_contrary else 4 / precision
        propose = partial(proposed_odds, wager, precision, enough, budget)
        return self._solver.latest("odds", (self, state, precision), propose)

    def _restarting(self, start: int) -> Solved:
        return self._solver.solve(self._restarts(start))

    def _restarts(self, start: int) -> Question:
        """Give each stop a last choice, which leads to the start."""

        def made() -> Question:
            model, rows, nowhere = self._model, self._model.rows, np.zeros_like(self._goal)
            ends = rows.choice_start[1:][self._stops]
            choices = np.insert(np.arange(model.choice_count, dtype=np.int32), ends, NEW)
            choice_start = starts(np.diff(rows.choice_start) + self._stops)
            restarting = with_rows(model, choice_start, choices, start).model()
            kind, side = (Safety, False) if self._odds.is_contrary else (Reachability, True)
            return Question(restarting, kind(self._goal, nowhere), (side, side))

        return self._solver.latest("restarts", (self, start), made)

    def _moves(self, start: int, precision: float, budget: Budget) -> Proposal:
        """Head for the goal, and keep it. Where a path is given up, see that it does not count."""
        model, odds = self._model, self._odds

        def likeliest(objective: Parity) -> Proposal:
            return self._likeliest(objective).strategy(precision, budget).moves(model)

        if self._sign(start, budget) == (ONE if odds.is_contrary else ZERO):
            return likeliest(odds.given)
        if proposed := self._proposed(start, WITNESS_SHARE * precision, budget):
            choice, mass = proposed.lower.choice, proposed.mass
            is_given_up = self._stops & (proposed.lower.values <= 0)
        else:
            found = self._restarting(start).strategy(WITNESS_SHARE * precision, budget)
            assert isinstance(found.position, np.ndarray)
            is_given_up = found.position == np.diff(model.rows.choice_start)
            choice, mass = replace(found, position=found.position * ~is_given_up).moves(model)
        for states, objective in ((self._goal, odds.event), (is_given_up, odds.given.opposite())):
            own_choice, own_mass = likeliest(objective)
            entries = np.repeat(states[model.owners()], np.diff(model.rows.entry_start))
            choice, mass = np.where(states, own_choice, choice), np.where(entries, own_mass, mass)
        return choice, mass
