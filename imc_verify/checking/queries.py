"""The numbers of `P` and `R` operators, once their operands are known as sets of states."""

from __future__ import annotations

import math
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from gmpy2 import mpq

from imc_verify.checking.values import StateValues
from imc_verify.errors import InputError, UnsupportedError
from imc_verify.language.expression.tree import LtlPath, Path, RewardPath
from imc_verify.model.amounts import Amounts, total
from imc_verify.model.graph import Predecessors, predecessors_of
from imc_verify.model.model import Model
from imc_verify.numeric.arrays import Mask, Vector
from imc_verify.numeric.rounding import LARGEST, TINY, UNIT
from imc_verify.objective.base import Objective
from imc_verify.objective.plan import Plan, Stage
from imc_verify.objective.probability import Reachability, Safety
from imc_verify.objective.problem import Problem
from imc_verify.objective.rewards import ReachabilityReward, TotalReward
from imc_verify.results.result import Witness
from imc_verify.solve.budget import Budget
from imc_verify.solve.solution import Solution, looser_than
from imc_verify.solve.step_bounded import bounds_after, exactly_after, signs_after
from imc_verify.support import thresholds

if TYPE_CHECKING:
    from imc_verify.checking.long_run import LongRun
    from imc_verify.checking.ltl.task import Task

Directions = tuple[bool, bool]
"""Whether the scheduler maximises, and whether nature does."""

EXACT, SIGNS = 0.0, math.inf
"""Precisions with a meaning of their own: rationals, and only telling 0 and 1 from the rest."""


@dataclass(frozen=True, eq=False)
class Request:
    """How well some numbers are needed, and where."""

    precision: float
    needed: Mask
    budget: Budget


class Queries:
    """Answers queries on one model, which share its reversed graph and recent solutions."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.iterations = 0
        self.last_plan: Plan | None = None
        self.find_witness: Callable[[float, Budget], Witness] | None = None
        """The plan of the latest query, or else what finds its witness to a given precision."""
        self.witness_notes: tuple[str, ...] = ()
        """What users must know about the latest witness."""
        self.cancelling = 0.0
        """The size of what was subtracted to get a value from rewards of both signs."""
        self.longest_horizon = 0
        """The greatest step bound on such rewards."""
        self.reduction: tuple[object, Any] | None = None
        """The plain form of the latest reward query that had to be reduced to one."""
        self._solutions: dict[object, Solution] = {}
        self._long_runs: dict[object, LongRun] = {}
        self._rewards: dict[str, Amounts] = {}
        self._everywhere = np.ones(model.state_count, np.bool_)
        self._nowhere = ~self._everywhere

    def probability(
        self, path: Path, left: Mask, right: Mask, directions: Directions, request: Request
    ) -> StateValues:
        """Return the probability of a path formula whose operands hold in `left` and `right`."""
        if path.reward_bounds:
            from imc_verify.checking.rewards.bounded import bounded_probability

            bound, *others = path.reward_bounds
            if others or (path.first, path.last) != (0, None):
                raise UnsupportedError("a reward bound with further bounds is not supported")
            return bounded_probability(self, bound, left, right, directions, request)
        if path.operator == "X":
            problem = self.problem(Reachability(self._nowhere, self._nowhere), directions)
            return self.solve(Plan(problem, right, (Stage(0, 1, self._everywhere),)), request)
        kind, left, right = _as_until(path.operator, left, right)
        objective = kind(right, ~left & ~right)
        problem, first, last = self.problem(objective, directions), path.first, path.last
        if last is not None and last < first:
            return self.solve(Plan(problem, self._everywhere & (not kind.least), ()), request)
        stages = [Stage(first, None if last is None else last - first, ~objective.terminal)]
        if first:
            stages += [Stage(first - 1, 1, left, fails_elsewhere=True), Stage(0, first - 1, left)]
        start = objective.terminal_values(not kind.least) > 0
        return self.solve(Plan(problem, start, tuple(stages)), request)

    def reward(
        self, path: RewardPath, target: Mask | None, directions: Directions, request: Request
    ) -> StateValues:
        """Return an expected reward."""
        nowhere, rewards = self._nowhere, self.model.averaged(self.model.rewards[path.structure])
        # Rewards that a policy avoids still say what a missed target is worth.
        written = rewards if target is None else self.unscheduled.model.rewards[path.structure]
        if path.discount is not None or rewards.upper or rewards.entries or written.is_signed:
            from imc_verify.checking.rewards.general import general_reward

            return general_reward(self, path, target, directions, request)
        start: Mask | Amounts = nowhere
        objective: Objective
        match path.operator:
            case "S":
                return self.long_run(self._choice_rewards(path.structure), directions, request)
            case "I":
                objective = TotalReward(nowhere, nowhere)
                start = rewards.states or nowhere
            case "C":
                objective = TotalReward(nowhere, nowhere, self._choice_rewards(path.structure))
            case "F" if target is not None:
                objective = ReachabilityReward(
                    target, nowhere, self._choice_rewards(path.structure)
                )
            case _:
                raise NotImplementedError(f"no objective for the reward operator {path.operator}")
        stage = Stage(0, path.steps, ~objective.terminal)
        return self.solve(Plan(self.problem(objective, directions), start, (stage,)), request)

    def task(self, path: LtlPath, atoms: list[Mask], fair: bool = False) -> Task:
        """Return what answers queries about a path whose state formulas hold in `atoms`."""
        from imc_verify.checking.ltl.task import Task

        self.require_fixed_model("LTL")
        return Task(self, path, atoms, fair)

    def long_run(self, reward: Amounts, directions: Directions, request: Request) -> StateValues:
        """Return the long-run average of a reward for each choice."""
        query = self._long_run_of(reward, reward, directions)
        values = query.values(request)
        self.iterations = max(self.iterations, query.averages.iterations)
        return values

    def steady_state(self, states: Mask, directions: Directions, request: Request) -> StateValues:
        """Return the long-run share of the steps that are spent in some states."""
        reward = Amounts(states[self.model.owners()].astype(np.float64))
        query = self._long_run_of(np.packbits(states).tobytes(), reward, directions)
        values = query.shares(request)
        self.iterations = max(self.iterations, query.averages.iterations)
        return values

    def _long_run_of(self, name: object, reward: Amounts, directions: Directions) -> LongRun:
        """Keep the last two, which may be the ends of one range."""
        from imc_verify.checking.long_run import LongRun

        self.require_fixed_model("a long-run query")
        problem = self.problem(TotalReward(self._nowhere, self._nowhere, reward), directions)
        key = name, problem.scheduler_maximises, problem.nature_maximises
        query = self._long_runs.pop(key, None) or LongRun(problem, self._predecessors)
        self._long_runs = dict([*self._long_runs.items(), (key, query)][-2:])
        self.last_plan, self.find_witness = None, partial(query.witness, problem)
        return query

    def solve(self, plan: Plan, request: Request) -> StateValues:
        """Return the values of a plan on this model."""
        values = self.start_of(plan, request)
        for stage in plan.stages:
            asked = replace(request, needed=self._everywhere) if stage.first_step else request
            values = self._stage(plan, stage, values, asked)
            if stage.fails_elsewhere:
                failure = self._everywhere & bool(plan.problem.objective.payoffs[1])
                values = values.replaced(~stage.moving, self._indicator(failure, request))
        self.last_plan, self.find_witness = plan, None
        return values

    def on(self, model: Model, stretch: int = 1) -> Queries:
        """Return the queries of a derived model, in which each step takes `stretch` steps.

        Under a policy that varies, it must keep the numbers of this one's states and choices.
        """
        other = copy(self)
        Queries.__init__(other, model)
        other.__dict__.pop("_predecessors", None)
        other.__dict__["is_precise"] = self.is_precise
        return other

    def start_of(self, plan: Plan, request: Request) -> StateValues:
        """Return a plan's values at the horizon."""
        if isinstance(plan.start, Amounts):
            return self._state_rewards(plan.start, request)
        return self._indicator(plan.start, request)

    def _stage(self, plan: Plan, stage: Stage, start: StateValues, request: Request) -> StateValues:
        problem = plan.problem
        if stage.steps is None:
            return self._unbounded(problem, request)
        is_until = stage is plan.stages[0] and problem.objective.terminal.any()
        if (
            is_until
            and stage.steps >= thresholds.LONG_HORIZON
            and EXACT < request.precision < SIGNS
        ):
            return self._near_the_limit(problem, start, stage.steps, request)
        return self._after(problem, start, stage.moving, stage.steps, request)

    @property
    def has_scheduler(self) -> bool:
        """Whether a query needs a direction for the scheduler."""
        return self.model.kind == "mdp"

    # A given policy can make `model` differ from the user's. These methods translate.

    @property
    def unscheduled(self) -> Queries:
        """The queries of the user's model, whose states come first in `model`."""
        return self

    def lifted(self, states: Mask) -> Mask:
        """Return the states of `model` that stand for these."""
        return states

    def needed(self, states: Mask) -> Mask:
        """Return the states of `model` in which paths from these start."""
        return states

    def projected(self, values: StateValues) -> StateValues:
        """Return the values of the user's states."""
        return values

    def witness_of_model(self, witness: Witness) -> Witness:
        """Return a witness with the positions that its choices have in the user's model."""
        return witness

    def require_fixed_model(self, purpose: str) -> None:
        """Refuse work that bypasses `solve`, if `model` lacks a part of the policy."""

    def reaching(self, target: Mask, directions: Directions) -> Solution:
        """Return the problem of reaching `target`, with its graph analysed."""
        return self.solution_of(self.problem(Reachability(target, self._nowhere), directions))

    @cached_property
    def is_precise(self) -> bool:
        """Whether nature has no choice within any row."""
        return self.model.is_precise

    @cached_property
    def _predecessors(self) -> Predecessors:
        return predecessors_of(self.model)

    def problem(self, objective: Objective, directions: Directions) -> Problem:
        """Return a problem on this model. A player without a choice joins the other."""
        scheduler, nature = directions
        if self.model.kind == "dtmc" or self.model.choice_count == self.model.state_count:
            scheduler = nature
        elif nature != scheduler and self.is_precise:
            nature = scheduler
        return Problem(
            self.model,
            objective,
            scheduler,
            nature,
            directions[0] if self.model.kind == "mdp" else None,
        )

    def solution_of(self, problem: Problem) -> Solution:
        """Return the solution of an unbounded problem on this model, as far as it is known."""
        objective = problem.objective
        masks = (np.packbits(mask).tobytes() for mask in (objective.goal, objective.blocked))
        directions = (problem.scheduler_maximises, problem.nature_maximises)
        key = (type(objective), directions, objective.reward, *masks)
        solution = self._solutions.pop(key, None)
        while len(self._solutions) >= min(
            16, max(1, thresholds.KEPT_TRANSITIONS // self.model.transition_count)
        ):
            del self._solutions[next(iter(self._solutions))]
        self._solutions[key] = solution or Solution(problem, self._predecessors)
        return self._solutions[key]

    def _unbounded(self, problem: Problem, request: Request) -> StateValues:
        return self.values_of(self.solution_of(problem), request)

    def values_of(self, solution: Solution, request: Request) -> StateValues:
        """Return the values of an unbounded problem."""
        if request.precision == SIGNS:
            signs = np.where(solution.qualitative.open, 0.5, solution.qualitative.values)
            return StateValues(signs, signs, signs)
        if request.precision == EXACT:
            values = solution.exact(request.needed, request.budget)
            states = np.flatnonzero(request.needed).tolist()
            numbers = StateValues.exactly([values[state] for state in states], request.needed)
        else:
            solution.refine(request.precision, request.needed, request.budget)
            numbers = StateValues(solution.lower, solution.upper, solution.strategies.values)
        self.iterations = max(self.iterations, solution.iterations)
        return numbers

    def _near_the_limit(
        self, problem: Problem, start: StateValues, steps: int, request: Request
    ) -> StateValues:
        """The values move monotonically to the unbounded ones, so fewer steps bound them too."""
        precision, budget = request.precision / 4, request.budget
        limit = self._unbounded(problem, replace(request, precision=precision))
        near, moving = (start.low.copy(), start.high.copy()), ~problem.objective.terminal
        low, high = (near[0], limit.high) if problem.objective.least else (limit.low, near[1])
        is_cut = False

        def is_close() -> bool:
            nonlocal is_cut
            is_cut = is_cut or not looser_than(low, high, 2 * precision, request.needed).any()
            return is_cut

        taken = bounds_after(problem, *near, moving, steps, precision, budget, is_close)
        self.iterations = max(self.iterations, taken)
        if is_cut or budget.timed_out:
            return StateValues.between(low, high, limit.estimate)
        return StateValues.between(*near)

    def _after(
        self, problem: Problem, start: StateValues, moving: Mask, steps: int, request: Request
    ) -> StateValues:
        if start.exact is not None:
            values = start.exact.copy()
            taken = exactly_after(problem, values, moving, steps, request.budget)
            numbers = StateValues.exactly([mpq(value) for value in values], self._everywhere)
        elif request.precision == SIGNS:
            signs = start.low.copy()
            taken = signs_after(problem, signs, moving, steps, request.budget)
            numbers = StateValues(signs, signs, signs)
        else:
            low, high = start.low.copy(), start.high.copy()
            taken = bounds_after(
                problem, low, high, moving, steps, request.precision, request.budget
            )
            numbers = StateValues.between(low, high)
        self.iterations = max(self.iterations, taken)
        return numbers

    def _indicator(self, states: Mask, request: Request) -> StateValues:
        values = states.astype(np.float64)
        exact = (
            np.array([mpq(0), mpq(1)], object)[states * 1] if request.precision == EXACT else None
        )
        return StateValues(values, values, values, exact)

    def _state_rewards(self, amounts: Amounts, request: Request) -> StateValues:
        if request.precision == SIGNS:
            signs = np.where(amounts.values > 0, 0.5, 0.0)
            return StateValues(signs, signs, signs)
        if request.precision == EXACT:
            values = [amounts.exactly(state) for state in range(self.model.state_count)]
            return StateValues.exactly(values, self._everywhere)
        margin = _checked(amounts.values) * (amounts.error + 2 * UNIT) + TINY * (amounts.values > 0)
        low = np.maximum(amounts.values - margin, 0)
        return StateValues(low, amounts.values + margin, amounts.values)

    def _choice_rewards(self, structure: str) -> Amounts:
        """Return what each choice earns: its own reward and that of its state."""
        if structure not in self._rewards:
            rewards = self.model.plain_rewards(structure)
            if rewards.is_signed:
                raise UnsupportedError(
                    f'the rewards "{structure}" are negative in places, which is not supported here'
                )
            of_states = rewards.states and rewards.states.selected(self.model.owners())
            earned = total(of_states, rewards.choices) or Amounts(np.zeros(self.model.choice_count))
            _checked(earned.values)
            self._rewards[structure] = earned
        return self._rewards[structure]


def _as_until(operator: str, left: Mask, right: Mask) -> tuple[type[Objective], Mask, Mask]:
    """Return the objective and the operands of an until. `W` and `R` are negated untils."""
    match operator:
        case "U":
            return Reachability, left, right
        case "R":
            return Safety, ~left, ~right
        case "W":
            return Safety, left & ~right, ~left & ~right
    raise NotImplementedError(f"no objective for the path operator {operator}")


def _checked(rewards: Vector) -> Vector:
    if not rewards.max() <= LARGEST:
        raise InputError(f"rewards above {LARGEST:g} are not supported")
    return rewards
