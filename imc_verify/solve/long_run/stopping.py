"""The *stopping problem* of a long-run average: stop in an end component, and be paid its gain."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from gmpy2 import mpq

from imc_verify.model.amounts import Amounts
from imc_verify.model.graph import Predecessors, predecessors_of
from imc_verify.model.model import Model
from imc_verify.model.transform.derived import Derived
from imc_verify.model.transform.long_run import with_stops
from imc_verify.numeric.arrays import Indices, Longs, Vector, members
from imc_verify.numeric.exact import Rational
from imc_verify.objective.problem import Problem
from imc_verify.objective.rewards import ReachabilityReward, TotalReward
from imc_verify.solve.long_run.chain import best_in_groups
from imc_verify.solve.long_run.moves import Moves
from imc_verify.solve.solution import Solution


class Stopping:
    """Its states are the model's, then a hub for each `region`, and then a final one."""

    def __init__(self, problem: Problem, region: Longs) -> None:
        self._problem, self._region = problem, region

    @cached_property
    def derived(self) -> Derived:
        """How its model comes from the problem's."""
        return with_stops(self._problem.model, self._region)

    @cached_property
    def _model(self) -> tuple[Model, Predecessors]:
        model = self.derived.model()
        return model, predecessors_of(model)

    def solution(self, gains: Vector, exact: Callable[[int], Rational] | None = None) -> Solution:
        """Start the work for these gains. Never stopping is the scheduler's worst: 0 or ∞."""
        (model, predecessors), problem = self._model, self._problem
        hub = np.full(model.choice_count, -1, np.int32)
        hub[model.rows.choice_start[len(self._region) : -2]] = np.arange(len(gains))
        kept = gains.copy()
        reward = Amounts(kept, exact or (lambda at: mpq(float(kept[at])))).selected(hub)
        final = np.arange(model.state_count) == model.state_count - 1
        nowhere = np.zeros_like(final)
        objective = (
            TotalReward(nowhere, nowhere, reward)
            if problem.scheduler_maximises
            else ReachabilityReward(final, nowhere, reward)
        )
        return Solution(Problem(model, objective, *problem.directions), predecessors)

    def levelled(self, bound: Vector, *, is_upper: bool) -> Vector:
        """Return a bound with the tightest number of each region in its states and its hub."""
        region, count = self._region, len(self._region)
        bound, inside = bound.copy(), np.flatnonzero(region >= 0)
        (np.minimum if is_upper else np.maximum).at(bound, count + region[inside], bound[inside])
        bound[inside] = bound[count + region[inside]]
        return bound

    def exits(self, found: Moves, values: Vector) -> Indices:
        """Return the best state to leave by, of each region whose hub does not stop."""
        (choice_start, entry_start, successor), (choice, mass) = self.derived.pattern, found
        region, count = self._region, len(self._region)
        goes_on = np.append(choice[count:-1] != choice_start[count:-2], False)
        states = np.flatnonzero(goes_on[region] & (self.derived.choices[choice[:count]] >= 0))
        entries = members(entry_start, choice[states])
        place = np.repeat(np.arange(len(states)), np.diff(entry_start)[choice[states]])
        leaving = mass[entries] * (region[successor[entries]] != region[states[place]])
        total = np.bincount(place, leaving, len(states))
        shares = leaving / np.where(total > 0, total, 1)[place]
        value = np.bincount(place, shares * values[successor[entries]], len(states))[total > 0]
        exits = states[total > 0].astype(np.int32)
        score = np.asarray(value if self._problem.scheduler_maximises else -value, np.float64)
        return exits[best_in_groups(region[exits], score)]

    def lift(self, found: Moves, exits: Indices, moves: Moves) -> None:
        """Write the model's moves for the exits, and for the states outside all regions."""
        derived, states = self.derived, np.concatenate([np.flatnonzero(self._region < 0), exits])
        entries = members(derived.pattern.entry_start, found.choice[states])
        moves.choice[states] = derived.choices[found.choice[states]]
        moves.mass[derived.entries[entries]] = found.mass[entries]
