"""From a `P`, `R`, `S`, `E` or `A` operator to its question, once its operands are known."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from imc_verify.checking.fairness import under_fairness
from imc_verify.errors import InputError
from imc_verify.errors.refusals import Refusal
from imc_verify.language.expression.tree import (
    Conditional,
    Expression,
    LtlPath,
    Path,
    Quantified,
    Query,
    RewardBound,
    RewardPath,
    SteadyState,
)
from imc_verify.model.amounts import Amounts, Rewards, total
from imc_verify.model.model import Model
from imc_verify.model.weighted import WeightedSum
from imc_verify.numeric.arrays import Mask
from imc_verify.numeric.rounding import LARGEST
from imc_verify.objective.base import NOT_NEGATIVE, PROBABILITIES, Objective
from imc_verify.objective.continuous import Accrual, timed_until
from imc_verify.objective.discount import Discount
from imc_verify.objective.gain import Share
from imc_verify.objective.measures import Acceptance, Bounded, Earning, Limit
from imc_verify.objective.probability import Reachability, Safety
from imc_verify.objective.problem import Directions, Problem
from imc_verify.objective.question import Measure, Question
from imc_verify.objective.steps import Stage, Steps, until
from imc_verify.policies.rules import Rules
from imc_verify.solve.budget import Budget
from imc_verify.solve.questions.solved import Deferred, Solved
from imc_verify.solve.questions.solver import Solver

_LARGEST_IN_TIME = 1e80
"""Times a rate and a time, such a reward is still a double."""

Holds = Callable[[Expression | None], Mask]
"""Gives the states in which an operand holds; all of them for None."""


class Operators(Protocol):
    """Answers the operators of a property: our solver, or Storm in the cross-check."""

    @property
    def has_scheduler(self) -> bool:
        """Whether a query needs a direction for the scheduler."""

    @property
    def policy(self) -> Rules | None:
        """What binds the scheduler."""

    def solved(self, node: Query | Quantified, holds: Holds, directions: Directions) -> Solved:
        """Return an operator's answer. That of `E` is positive where some path satisfies the
        formula, and that of `A` where some path violates it."""


@dataclass(frozen=True, eq=False)
class Posing:
    """Puts the operators on one model, perhaps under a policy, to the solver."""

    model: Model
    solver: Solver
    has_scheduler: bool
    policy: Rules | None = None
    is_fair: bool = False

    def solved(self, node: Query | Quantified, holds: Holds, directions: Directions) -> Solved:
        """See `Operators`. Only the translation of a formula waits, since it can take long."""
        pose = partial(self.question, node, holds, directions)
        if not isinstance(node.path, LtlPath | Conditional) and not self.is_fair:
            return self.solver.solve(pose(Budget(0)))
        bounds = (
            NOT_NEGATIVE if isinstance(node, Query) and not node.is_probability else PROBABILITIES
        )
        return Deferred(self.model.state_count, bounds, lambda it: self.solver.solve(pose(it)))

    def question(
        self, node: Query | Quantified, holds: Holds, directions: Directions, budget: Budget
    ) -> Question:
        """Return what an operator asks."""
        path, is_fair = node.path, False
        if isinstance(node, Query) and self.is_fair:
            fair_path = under_fairness(node, directions[0], self.model)
            path, is_fair = fair_path or path, fair_path is not None
        measure: Measure
        if isinstance(path, LtlPath):
            has_ends = path.structure is not None and self.model.structure(path.structure).upper
            # The policy decides which states satisfy an operator that is nested in the formula.
            key = node, path, self.policy, bool(has_ends) and directions[1]
            make = partial(self._acceptance, node, path, holds, directions[1], is_fair, budget)
            measure = self.solver.latest("automaton", key, make)
        elif isinstance(path, Conditional):
            from imc_verify.checking.automata import joint_reading

            atoms, is_least = list(map(holds, path.atoms)), not self._joined(directions)[1]
            count = self.model.state_count
            reading, priority, given = joint_reading(path, atoms, is_least, count, budget)
            measure = Acceptance(reading, priority, given=given, is_contrary=is_least)
        elif isinstance(path, Path):
            measure = self._probability(path, holds(path.left), holds(path.right), directions[1])
        elif isinstance(path, SteadyState):
            measure = self._share(holds(path.operand))
        else:
            target = None if path.target is None else holds(path.target)
            measure = self._earning(path, target, directions[1])
        return Question(self.model, measure, self._joined(directions), self.policy)

    def _joined(self, directions: Directions) -> Directions:
        """A player without a choice joins the other, which spares a game."""
        scheduler, nature = directions
        if self.model.kind != "mdp" or self.model.choice_count == self.model.state_count:
            return nature, nature
        return scheduler, scheduler if scheduler == nature or self.model.is_precise else nature

    def _probability(self, path: Path, left: Mask, right: Mask, nature_maximises: bool) -> Measure:
        if path.operator == "X":
            nowhere = np.zeros_like(right)
            return Steps(Reachability(nowhere, nowhere), right, (Stage(0, 1, ~nowhere),))
        if not path.reward_bounds:
            bounded = timed_until if self.model.kind == "ctmc" else until
            return bounded(*_as_until(path.operator, left, right), path.first, path.last)
        groups: dict[str, list[RewardBound]] = {}
        for bound in path.reward_bounds:
            groups.setdefault(bound.structure, []).append(bound)
        limits = (self._limit(group, nature_maximises) for group in groups.values())
        return Bounded(left, right, tuple(limits), path.first, path.last)

    def _limit(self, bounds: Sequence[RewardBound], nature_maximises: bool) -> Limit:
        """Return the bounds on one structure. Nature takes the end of an interval that suits it."""
        name, sides = bounds[0].structure, {bound.is_upper for bound in bounds}
        if self.model.structure(name).upper and len(sides) > 1:
            raise Refusal.REWARD_BOUND_BOTH_SIDES.error(case=f'those of "{name}"')
        greatest = nature_maximises != bounds[0].is_upper
        make = partial(costs_of, self.model, name, greatest)
        cost, by_entry = self.solver.latest("costs", (name, greatest), make)
        return Limit(name, cost, by_entry, tuple((each.relation, each.value) for each in bounds))

    def _share(self, states: Mask) -> Share:
        def share() -> Share:
            reward = Amounts(states[self.model.owners()].astype(np.float64))
            return Share(states & False, states & False, reward)

        return self.solver.latest("share", states.tobytes(), share)

    def _earning(self, path: RewardPath, target: Mask | None, greatest: bool) -> Earning | Accrual:
        """Nature takes the end of each interval that suits it."""
        model, of_states = self.model, path.operator == "I"
        if target is not None and model.structure(path.structure).has_lost_signs:
            reach = Problem(model, Reachability(target, np.zeros_like(target)), False, False)
            graph = self.solver.solution(reach).qualitative
            if (graph.open | graph.zero)[model.initial_states].any():
                raise Refusal.UNDER_MISSED_TARGET.error(case=f'those of "{path.structure}"')
        is_upper = greatest and model.structure(path.structure).upper is not None
        rewards = model.averaged(model.structure(path.structure).resolved(greatest=is_upper))
        # Work is kept by the identity of its rewards.
        name = path.structure
        topic = f"rewards {'' if isinstance(name, WeightedSum) else name} {is_upper} {of_states}"
        if model.kind == "ctmc":
            make = partial(_rewards_in_time, model, rewards, of_states)
            states, jumps = self.solver.latest(topic, name, make)
            return Accrual(path.operator, states, jumps, target, path.steps, path.discount or 0)

        def summed() -> Amounts:
            if of_states:
                return rewards.states or Amounts(np.zeros(model.state_count))
            return _choice_rewards(model, rewards.states, rewards.choices)

        reward = self.solver.latest(topic, name, summed)
        entries = None if of_states else rewards.entries
        everywhere = np.ones(model.choice_count, np.bool_)
        discount = None if path.discount is None else Discount(path.discount, everywhere)
        earning = Earning(path.operator, reward, entries, target, path.steps, discount)
        is_plain = not (earning.is_signed or entries or path.discount is not None)
        most = LARGEST if is_plain else LARGEST / 8
        if not all(abs(part.values).max() <= most for part in earning.parts):
            raise InputError(f"rewards beyond ±{most:g} are not supported here")
        return earning

    def _acceptance(
        self,
        node: Query | Quantified,
        path: LtlPath,
        holds: Holds,
        nature_maximises: bool,
        is_fair: bool,
        budget: Budget,
    ) -> Acceptance:
        from imc_verify.checking.automata import reading_of

        earning = None
        if path.structure is not None:
            if self.model.structure(path.structure).is_signed:
                raise Refusal.LTL_REWARD_NEGATIVE.error(case=f'those of "{path.structure}"')
            earning = self._earning(RewardPath(path.structure, "F"), None, nature_maximises)
        atoms = list(map(holds, path.atoms))
        reading, priority = reading_of(path, atoms, self.model.state_count, budget)
        if isinstance(node, Quantified):
            return Acceptance(reading, priority + (not node.exists), of_some_path=True)
        return Acceptance(reading, priority, earning, is_fair)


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


def _choice_rewards(model: Model, of_states: Amounts | None, own: Amounts | None) -> Amounts:
    """Return what each choice earns: its own reward and that of its state."""
    earned = total(of_states and of_states.selected(model.owners()), own)
    return earned or Amounts(np.zeros(model.choice_count))


def _entry_rewards(model: Model, of_choices: Amounts | None, own: Amounts | None) -> Amounts | None:
    """Return what each entry earns: its own reward and that of its choice."""
    owners = np.repeat(np.arange(model.choice_count), np.diff(model.rows.entry_start))
    return total(of_choices and of_choices.selected(owners), own)


def _rewards_in_time(
    model: Model, rewards: Rewards, of_states: bool
) -> tuple[Amounts, Amounts | None]:
    """Return what each state earns per unit of time, and each entry at a jump."""
    states = rewards.states or Amounts(np.zeros(model.state_count))
    jumps = None if of_states else _entry_rewards(model, rewards.choices, rewards.entries)
    if not all(abs(part.values).max() <= _LARGEST_IN_TIME for part in (states, jumps) if part):
        raise InputError(f"rewards beyond ±{_LARGEST_IN_TIME:g} are not supported here")
    return states, jumps


def costs_of(model: Model, name: str, greatest: bool) -> tuple[Amounts, bool]:
    """Return what a bound counts for each choice, or with True for each entry."""
    if model.structure(name).is_drawn:
        raise Refusal.UNDER_DRAW_BOUND.error(case=f'those of "{name}"')
    rewards = model.structure(name).resolved(greatest=greatest)
    rewards.require_successors()
    if rewards.is_signed:
        raise Refusal.REWARD_BOUND_NEGATIVE.error(case=f'those of "{name}"')
    cost = _choice_rewards(model, rewards.states, rewards.choices)
    if rewards.entries is not None:
        has_more = rewards.states or rewards.choices
        cost = _entry_rewards(model, cost if has_more else None, rewards.entries) or cost
    return cost, rewards.entries is not None
