"""The witness of a query, which a result holds only on request."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from imc_verify.checking.queries import Queries, Request
from imc_verify.model.model import Model
from imc_verify.numeric.arrays import Indices, Vector
from imc_verify.numeric.enclosure import require_enclosure
from imc_verify.objective.plan import Plan
from imc_verify.objective.problem import Problem
from imc_verify.policies.schedule import Schedule
from imc_verify.results.result import Result, Witness
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.matrices import matrix_of
from imc_verify.solve.solution import Solution
from imc_verify.solve.step_witness import StepWitness
from imc_verify.solve.witness import ProvenWitness, proven_witness


class NoWitnessError(Exception):
    """Says why there is no witness, which more time would not change."""


def with_witness(result: Result, queries: Queries, precision: float, budget: Budget) -> Result:
    """Add the strategies that attain the latest query."""
    if queries.last_plan is None and queries.find_witness is None:
        note = "no witness: only a P, R or S operator that stands alone has one"
        return replace(result, notes=(*result.notes, note))
    queries.witness_notes = ()
    try:
        witness = latest_witness(queries, precision, budget)
    except OverBudgetError:
        reason = f"no witness: none was proven to attain the value in every state within {budget}"
        return replace(result, shortfall=result.shortfall or reason)
    except NoWitnessError as error:
        return replace(result, shortfall=result.shortfall or f"no witness: {error}")
    if witness.guarantee is not None and result.bounds is not None:
        # No scheduler does better than the optimum.
        ends = (witness.guarantee, result.bounds[1]), (result.bounds[0], witness.guarantee)
        require_enclosure(*ends[0 if witness.maximises else 1])
    notes = (*result.notes, *queries.witness_notes)
    return replace(result, witness=queries.witness_of_model(witness), notes=notes)


def latest_witness(queries: Queries, precision: float, budget: Budget) -> Witness:
    """Return the witness of the latest query, or raise OverBudgetError."""
    plan = queries.last_plan
    if plan is None:
        assert queries.find_witness is not None
        return queries.find_witness(precision, budget)
    if plan.is_unbounded:
        return stationary_witness(
            queries.solution_of(plan.problem), precision, budget, plan.problem
        )
    return _timed_witness(queries, plan, precision, budget)


def successors_of(model: Model, witness: Witness) -> csr_array:
    """Return where each state's choice can lead, whatever nature does."""
    choices = model.rows.choice_start[:-1] + np.asarray(witness.scheduler)
    return matrix_of(model, choices, np.ones(model.transition_count))


def without_intermediate_states(witness: Witness, model: Model, hops: Indices) -> Witness:
    """Join the two halves of each step. `hops` says where each intermediate state leads."""
    count, scheduler = model.state_count, witness.scheduler

    def joined(matrix: csr_array) -> csr_array:
        moves = matrix[:count].tocoo()
        return csr_array((moves.data, (moves.row, hops[moves.col - count])), (count, count))

    if not isinstance(scheduler, Schedule):
        assert witness.matrix is not None
        actions = witness.actions[:count]
        return replace(
            witness, scheduler=scheduler[:count], actions=actions, matrix=joined(witness.matrix)
        )
    state, first, last, choice = scheduler.runs(len(scheduler) - 1)
    is_used = (state < count) & ((first % 2 == 0) | (last > first))
    shape = max(len(scheduler) // 2, 1), count
    halved = Schedule.of_runs(shape, state[is_used], (first[is_used] + 1) // 2, choice[is_used])
    matrices = witness.matrices and tuple(map(joined, witness.matrices[::2]))
    return replace(witness, scheduler=halved, actions=actions_of(model, halved), matrices=matrices)


def stationary_witness(
    solution: Solution, precision: float, budget: Budget, asked: Problem | None = None
) -> Witness:
    """Return the witness of an unbounded problem, or raise OverBudgetError.

    One solution can serve several `asked` problems, if the scheduler has no choice.
    """
    problem, found = asked or solution.problem, proven_witness(solution, precision, budget)
    if found is None:
        raise OverBudgetError
    return witness_of(problem.model, found, problem.guarantees_least)


def witness_of(model: Model, found: ProvenWitness, scheduler_maximises: bool) -> Witness:
    """Return proven strategies as users see them."""
    return Witness(
        found.choice - model.rows.choice_start[:-1],
        tuple(_names(model, found.choice).tolist()),
        matrix_of(model, found.choice, found.mass),
        *guarantees_of(model, scheduler_maximises, found.lower, found.upper),
        maximises=scheduler_maximises,
    )


def _timed_witness(queries: Queries, plan: Plan, precision: float, budget: Budget) -> Witness:
    model = plan.problem.model
    if plan.stages and plan.stages[0].steps is None:
        solution = queries.solution_of(plan.problem)
        tail = proven_witness(solution, precision / 4, budget)
        if tail is None:
            raise OverBudgetError
        growing = StepWitness(
            plan,
            tail.choice - model.rows.choice_start[:-1],
            np.minimum(tail.lower, solution.lower),
            np.maximum(tail.upper, solution.upper),
            [matrix_of(model, tail.choice, tail.mass)],
        )
    else:
        start = queries.start_of(plan, Request(precision, plan.problem.objective.goal, budget))
        choices = np.zeros(model.state_count, np.int32)
        growing = StepWitness(plan, choices, start.low.copy(), start.high.copy())
    schedule = growing.complete(precision, budget)
    guarantees = guarantees_of(model, plan.problem.guarantees_least, growing.lower, growing.upper)
    matrices = tuple(reversed(growing.matrices)) or None
    return Witness(
        schedule,
        actions_of(model, schedule),
        None,
        *guarantees,
        matrices,
        plan.problem.guarantees_least,
    )


def actions_of(model: Model, schedule: Schedule) -> Schedule:
    """Return the names of a schedule's choices."""
    state, _, _, position = schedule.runs(0)
    return schedule.with_items(_names(model, model.rows.choice_start[state] + position))


def _names(model: Model, choices: Indices) -> np.ndarray[tuple[int, ...], np.dtype[np.object_]]:
    if model.actions is None:
        return np.full(len(choices), "", object)
    return np.array(model.action_names, object)[model.actions[choices]]


def guarantees_of(
    model: Model, maximises: bool, lower: Vector, upper: Vector
) -> tuple[float, Vector]:
    """Return the side of the bounds that a scheduler is sure of: initially, and in each state."""
    initial = model.initial_states
    if maximises:
        return float(lower[initial].min()), lower
    return float(upper[initial].max()), upper
