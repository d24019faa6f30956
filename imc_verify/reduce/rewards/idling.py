"""A total of both signs in which a path may *idle*: go on for ever without a reward.

Idling is worth 0, which is neither the least nor the greatest fixed point of the Bellman operator.
So wherever the scheduler can see to it that the path idles, it gets a choice to stop, and a path
that never ends counts as the worst for it. That changes no value, provided that every end
component without a reward has such a state: where the scheduler would stay in one, the value is 0,
and it can stop instead. A nature that pulls the same way helps it to idle.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from imc_verify.model.amounts import Amounts
from imc_verify.model.model import Model
from imc_verify.model.transform.derived import NEW, Derived, joined, starts, with_rows
from imc_verify.model.transform.policy import with_choices
from imc_verify.numeric.arrays import Mask, arrays
from imc_verify.objective.base import as_key
from imc_verify.objective.problem import Problem
from imc_verify.objective.question import Question
from imc_verify.objective.rewards import IdlingTotal, SignedReward, SignedTotal, TotalReward
from imc_verify.proof.evidence import Proof
from imc_verify.proof.values import StateValues
from imc_verify.reduce.reduction import Reduced, Reduction
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.optimum import Proposal
from imc_verify.solve.policy.completion import complete
from imc_verify.solve.policy.component import new_strategies
from imc_verify.solve.questions.solved import Request, Solved
from imc_verify.solve.questions.solver import Solver
from imc_verify.solve.questions.strategy import Strategy
from imc_verify.solve.solution import Solution
from imc_verify.solve.witness import FINEST_WITNESS, WITNESS_SHARE, missed_states


def stopping(question: Question, solver: Solver, budget: Budget) -> Solved | None:
    """Applies to `IdlingTotal`, unless an opposed nature has a say in whether a path idles."""
    return _stopping(question, solver, None)


def can_idle(model: Model, is_busy: Mask, solver: Solver) -> bool:
    """Whether some strategies can, from some state, keep away from these choices for ever."""

    def found() -> bool:
        nowhere = np.zeros(model.state_count, np.bool_)
        moves = TotalReward(nowhere, nowhere, Amounts(is_busy.astype(np.float64)))
        return not np.isinf(solver.solution(Problem(model, moves, False, False)).lower).all()

    return solver.fact(model, as_key(("idling", is_busy)), found)


def _stopping(question: Question, solver: Solver, near: Solution | None) -> Solved | None:
    """`near` is the work on an inner question with nearly the same values, to start from."""
    if not isinstance(total := question.measure, IdlingTotal):
        return None
    problem, model, nowhere = question.problem, question.model, total.blocked
    is_busy = problem.game.reward != 0

    def can_idle_outside(states: Mask) -> bool:
        return can_idle(model, is_busy | states[model.owners()], solver)

    def started(inner: Question) -> Question:
        if near is not None:
            solver.solution(inner.problem).start_from(near)
        return inner

    if not can_idle_outside(total.goal):
        ending = SignedReward(total.goal, nowhere, total.reward, total.shift)
        return solver.solve(started(replace(question, measure=ending)))
    busy = TotalReward(nowhere, total.goal, Amounts(1.0 * is_busy))
    resting = solver.solution(Problem(model, busy, False, problem.is_game))
    stops = (resting.upper == 0) & ~total.goal
    if problem.is_game and can_idle_outside(total.goal | stops):
        return None
    derived = _with_stops(model, stops, is_busy)
    lifted = total.on(derived)
    ends = lifted.goal | (derived.states < 0)
    objective = (
        SignedTotal(lifted.blocked, ends, lifted.reward, total.shift)
        if problem.scheduler_maximises
        else SignedReward(ends, lifted.blocked, lifted.reward, total.shift)
    )
    inner = started(Question(derived.model(), objective, problem.directions))
    return _Stopped(
        Reduction(question, inner, derived), _Idling(stops, total.shift, resting), solver
    )


@dataclass(frozen=True, eq=False)
class _Idling:
    stops: Mask
    worth: float
    resting: Solution
    """Its moves in the states of value 0 keep a path idle."""


class _Stopped(Reduced):
    """The model has no choice to stop, so strategies and proofs idle in its place."""

    def __init__(self, reduction: Reduction, idling: _Idling, solver: Solver) -> None:
        super().__init__(reduction, solver.solve(reduction.inner))
        self._idling, self._solver = idling, solver

    def strategy(self, precision: float, budget: Budget) -> Strategy:
        precision, problem = max(precision, FINEST_WITNESS), self._reduction.outer.problem
        found, solver = self._inner.strategy(precision / 2, budget), self._solver
        if solver.is_drafting:
            moves = next(self._proposals(found, precision, budget))
            return Strategy.of_moves(problem.model, *moves, self._reduction.values(found.guarantee))
        request = Request(WITNESS_SHARE * precision, np.ones_like(self._idling.stops), budget)
        best, near = self.values(request).values, solver.solution(self._reduction.inner.problem)

        def solved(fixed: Problem) -> StateValues:
            question = Question.of(fixed)
            answer = _stopping(question, solver, near) or solver.solve(question)
            return answer.values(request).values

        for moves in self._proposals(found, precision / 2, budget):
            missed, guarantee = missed_states(problem, best, moves, solved, precision)
            if not missed.any():
                return Strategy.of_moves(problem.model, *moves, guarantee)
        raise OverBudgetError

    def _proposals(self, found: Strategy, precision: float, budget: Budget) -> Iterator[Proposal]:
        """Idle where a strategy stops. An opposed nature may then need a reply of its own."""
        problem, resting = self._reduction.outer.problem, self._idling.resting
        model, count, derived = problem.model, problem.model.state_count, self._reduction.derived
        assert derived is not None and isinstance(found.position, np.ndarray)
        own = derived.pattern.choice_start[:count] + found.position[:count]
        has_stopped = derived.choices[own] == NEW
        position = np.where(has_stopped, 0, found.position[:count])
        choice, mass = Strategy(position, found.matrices, found.guarantee).moves(model)
        idle = new_strategies(model, arrays)
        idle.choice[:] = resting.qualitative.choice
        complete(resting.problem, resting.qualitative, idle)
        choice = np.where(has_stopped, idle.choice, choice)
        is_idle = np.repeat(has_stopped[model.owners()], np.diff(model.rows.entry_start))
        yield choice, np.where(is_idle, idle.mass, mass)
        if problem.is_game:
            chosen = with_choices(model, choice)
            chain = Question.of(problem.on(chosen))
            reply = self._solver.solve(chain).strategy(precision, budget)
            mass[chosen.entries] = reply.moves(chain.model)[1]
            yield choice, mass

    def proof(self, request: Request) -> Proof | None:
        """Where the scheduler can stop, its own bound is made no worse than that."""
        proof, maximises = super().proof(request), self._reduction.inner.directions[0]
        assert proof is not None
        lower, upper = proof.lower.values.copy(), proof.upper.values.copy()
        own, stops = lower if maximises else upper, self._idling.stops
        own[stops] = (np.maximum if maximises else np.minimum)(own[stops], self._idling.worth)
        return proof.with_values(lower, upper)


def _with_stops(model: Model, stops: Mask, is_busy: Mask) -> Derived:
    """Give some states a last choice that leads to a new, absorbing state.

    A choice that only waits there stops too. It would tie with the best choice, and in a game the
    solver needs rationals to prove a bound through such ties.
    """
    rows, count, owners = model.rows, model.state_count, model.owners()
    stays = (np.diff(rows.entry_start) == 1) & (rows.successor[rows.entry_start[:-1]] == owners)
    kept = np.where(stays & ~is_busy & stops[owners], NEW, np.arange(model.choice_count))
    choices = np.insert(kept, rows.choice_start[1:][stops], NEW)
    choice_start = starts(joined(np.diff(rows.choice_start) + stops, np.ones(1, np.int32)))
    return with_rows(model, choice_start, joined(choices, np.array([NEW])), count)
