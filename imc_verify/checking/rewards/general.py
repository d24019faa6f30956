"""Expected rewards that are discounted, negative, intervals, or depend on the successor.

Each is a plain query on a model with intermediate states, whose rewards are negated or shifted.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from imc_verify.checking.queries import Directions, Queries, Request
from imc_verify.checking.rewards.counted import Counted
from imc_verify.checking.rewards.totals import Totals
from imc_verify.checking.values import StateValues
from imc_verify.errors import InputError, UnsupportedError
from imc_verify.language.expression.tree import RewardPath
from imc_verify.model.amounts import Amounts, total
from imc_verify.model.transform.derived import NEW, Derived, joined
from imc_verify.model.transform.intermediate import with_intermediate_states
from imc_verify.numeric.arrays import Indices, Mask
from imc_verify.numeric.exact import nearest
from imc_verify.numeric.rounding import LARGEST
from imc_verify.results.result import Witness
from imc_verify.solve.budget import Budget

_UNDEFINED = {
    "F": 'the total of the rewards "{}" is undefined from state {}: the model has paths that avoid '
    "the target and earn rewards of both signs for ever",
    "C": 'the total of the rewards "{}" is not supported from state {}: they have both signs, and '
    "a path can earn both for ever, which leaves its total undefined, or can linger without a "
    "reward while some are still in reach; use F, a discount or a step bound",
}


def general_reward(
    outer: Queries, path: RewardPath, target: Mask | None, directions: Directions, request: Request
) -> StateValues:
    """Return the expected reward. Nature takes the end of each interval that suits it."""
    count, key = (
        outer.model.state_count,
        (path, directions[1], None if target is None else target.tobytes()),
    )
    if outer.reduction is None or outer.reduction[0] != key:
        outer.reduction = key, _Reduction(outer, path, target, directions[1])
    reduction: _Reduction = outer.reduction[1]
    solver = reduction.solver
    if (undefined := solver.undefined[:count] & request.needed).any():
        state = outer.model.describe(int(undefined.argmax()))
        raise UnsupportedError(_UNDEFINED[path.operator].format(path.structure, state))
    values = solver.values(directions, replace(request, needed=reduction.lifted(request.needed)))
    outer.iterations = max(outer.iterations, solver.queries.iterations)
    outer.cancelling = max(outer.cancelling, nearest(solver.subtracted))
    outer.longest_horizon = max(outer.longest_horizon, path.steps or 0)
    outer.last_plan, outer.find_witness = None, partial(reduction.witness, outer, directions)
    return values[:count]


class _Reduction:
    """The model with one reward for each choice, and what answers the query there."""

    def __init__(self, outer: Queries, path: RewardPath, target: Mask | None, greatest: bool):
        model = outer.model
        rewards = model.averaged(model.rewards[path.structure].resolved(greatest=greatest))
        self._derived: Derived | None = None
        self._hops: Indices | None = None
        """For each intermediate state, the state that it leads to."""
        earned = rewards.states
        if path.operator != "I":
            earned = total(earned and earned.selected(model.owners()), rewards.choices)
            if rewards.entries is not None or path.discount is not None:
                derived, examples = with_intermediate_states(model, rewards.entries, path.discount)
                self._derived, self._hops = derived, model.rows.successor[examples]
                added = np.append(examples, NEW)[: len(derived.choices) - model.choice_count]
                origins = joined(np.full(model.choice_count, NEW), added)
                earned = total(
                    earned and earned.selected(derived.choices),
                    rewards.entries and rewards.entries.selected(origins),
                )
                model = derived.model()
        earned = earned or Amounts(
            np.zeros(model.state_count if path.operator == "I" else model.choice_count)
        )
        if not abs(earned.values).max() <= LARGEST / 8:
            raise InputError(f"rewards beyond ±{LARGEST / 8:g} are not supported here")
        stretch = 1 if self._derived is None else 2
        self.solver: Totals | Counted
        if path.steps is not None or path.discount is not None or path.operator not in ("F", "C"):
            self.solver = Counted(outer, model, path, earned, stretch)
            return
        goal = None if target is None else self.lifted(target)
        self.solver = Totals(outer.on(model, stretch), earned, goal)
        if target is not None and outer.unscheduled is not outer:
            # What a missed target is worth must not depend on the policy, where it can be helped.
            count = outer.unscheduled.model.state_count
            free = _Reduction(outer.unscheduled, path, target[:count], greatest).solver
            assert isinstance(free, Totals)
            swings, downward = (
                self.lifted(outer.lifted(states[:count])) for states in (free.swings, free.downward)
            )
            self.solver.downward = np.where(swings, self.solver.downward, downward)

    def lifted(self, states: Mask) -> Mask:
        """Return the same states in the model that is solved."""
        return states if self._derived is None else self._derived.lifted(states)

    def witness(
        self, outer: Queries, directions: Directions, precision: float, budget: Budget
    ) -> Witness:
        """Return the witness on the outer model, or raise OverBudgetError or NoWitnessError."""
        from imc_verify.checking.witnesses import NoWitnessError, without_intermediate_states

        model = outer.model
        valued = self.lifted(~self.solver.undefined[: model.state_count])
        found, missed = self.solver.witness(directions, Request(precision, valued, budget))
        if missed[model.initial_states].any():
            raise NoWitnessError("the initial states disagree on what a missed target is worth")
        if missed.any():
            first = model.describe(int(missed.argmax()))
            others = f" and {missed.sum() - 1} more" if missed.sum() > 1 else ""
            outer.witness_notes = (
                f"the witness does not attain the value in state {first}{others}, "
                "where a missed target counts otherwise than in the initial state",
            )
        if self._hops is not None:
            found = without_intermediate_states(found, model, self._hops)
        assert found.guarantees is not None
        return replace(found, guarantees=found.guarantees[: model.state_count])
