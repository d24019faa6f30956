"""End components in which the scheduler moves for free, each collapsed to one *hub*.

The scheduler can get anywhere in such a component, so all its states have the value of the best
way out. But the way there may take 1e20 steps, which neither iteration nor rounded values can
follow. In the collapsed problem it takes one. That only proposes bounds: where nature can in fact
block the way, the proof on the model itself rejects them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from imc_verify.model.amounts import Amounts
from imc_verify.model.graph import Predecessors
from imc_verify.model.transform.derived import NEW, Derived, starts, with_rows
from imc_verify.numeric.arrays import Indices, Mask, Vector
from imc_verify.objective.problem import Problem
from imc_verify.objective.qualitative import SHUN_REWARDS, Qualitative
from imc_verify.objective.rewards import ReachabilityReward
from imc_verify.proof.evidence import Sides
from imc_verify.solve.budget import Budget
from imc_verify.solve.graph.attractors import Attraction
from imc_verify.solve.graph.end_components import EndComponents, controlled_components
from imc_verify.solve.policy.completion import complete
from imc_verify.solve.policy.component import Strategies


def collapsed(
    problem: Problem, predecessors: Predecessors, among: Mask, budget: Budget
) -> Collapsed | None:
    """Return the components of several states `among` some, if the scheduler has a use for any."""
    model, game = problem.model, problem.game
    is_free = game.reward == 0 if game.has_rewards else np.ones(model.choice_count, np.bool_)
    has_say = game.scheduler_maximises == game.least and model.choice_count > model.state_count
    if problem.objective.discount or not (has_say and is_free.any()):
        return None
    given = model, predecessors, among, is_free, budget.poll
    component, staying, total = controlled_components(*given)
    has_several = np.append(np.bincount(component[component >= 0], minlength=total) > 1, False)
    if not has_several.any():
        return None
    component = np.where(has_several, np.cumsum(has_several) - 1, -1)[component]
    staying &= component[model.owners()] >= 0
    found = EndComponents(component, staying, int(has_several.sum()))
    return Collapsed(problem, predecessors, found)


@dataclass(frozen=True, eq=False)
class Collapsed:
    """The states keep their numbers, and the hubs follow.

    A member's only choice leads to its hub, which has all the members' choices that do not stay.
    """

    problem: Problem
    predecessors: Predecessors
    components: EndComponents

    @cached_property
    def derived(self) -> Derived:
        """The collapsed model."""
        model, (component, staying, _) = self.problem.model, self.components
        home = np.where(component < 0, np.arange(len(component)), len(component) + component)
        members, kept = np.flatnonzero(component >= 0), np.flatnonzero(~staying)
        source = np.concatenate([members, home[model.owners()[kept]]])
        order = np.argsort(source, kind="stable")
        choices = np.concatenate([np.full(len(members), NEW), kept])[order].astype(np.int32)
        return with_rows(
            model, starts(np.bincount(source).astype(np.int32)), choices, home[members]
        )

    def claim(self, bound: Vector, *, is_upper: bool) -> Vector:
        """Return a bound of the collapsed problem with the tightest number of each component.

        That lies between the members' and the hub's, so every inequality still holds.
        """
        component = self.components.component
        claim, inside = bound[: len(component)].copy(), component >= 0
        best = np.full(self.components.total, np.inf if is_upper else 0.0)
        (np.minimum if is_upper else np.maximum).at(best, component[inside], claim[inside])
        claim[inside] = best[component[inside]]
        return claim

    def claim_from(
        self, sides: Sides, among: Indices, is_upper: bool, states: Indices, values: Vector
    ) -> tuple[Indices, Vector]:
        """Return a claim `among` the model's states, from one beside the collapsed `sides`."""
        whole = sides[is_upper].bound.copy()
        whole[states] = values
        return among, self.claim(whole, is_upper=is_upper)[among]

    def lift(self, found: Strategies, qualitative: Qualitative, strategies: Strategies) -> None:
        """Write strategies for the model. Members head for the one whose choice the hub takes."""
        model, derived, count = self.problem.model, self.derived, self.problem.model.state_count
        is_old = derived.entries >= 0
        strategies.mass[derived.entries[is_old]] = found.mass[is_old]
        strategies.values[:], strategies.choice[:] = (
            found.values[:count],
            derived.choices[found.choice[:count]],
        )
        leaving, is_exit = derived.choices[found.choice[count:]], np.zeros(count, np.bool_)
        is_exit[model.owners()[leaving]] = True
        strategies.choice[model.owners()[leaving]] = leaving
        others = Amounts(np.where(self.components.staying, 0.0, 1.0))
        inside = Problem(model, ReachabilityReward(is_exit, is_exit & False, others), False, True)
        way = Attraction(inside, self.predecessors, is_exit, SHUN_REWARDS).positive().choice
        heads = (self.components.component >= 0) & ~is_exit
        choice = np.where(heads, way, qualitative.choice)
        routed = replace(qualitative, open=qualitative.open & ~heads, choice=choice)
        complete(self.problem, routed, strategies)
