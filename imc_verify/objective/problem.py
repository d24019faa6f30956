"""An objective on a model, as the solver and the proof both read it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from gmpy2 import mpq

from imc_verify.jit import inline
from imc_verify.model.model import Model
from imc_verify.model.transform.derived import Derived
from imc_verify.numeric.arrays import Mask, Number, Vector, table_of
from imc_verify.numeric.exact import Rational, nearest
from imc_verify.objective.base import Objective
from imc_verify.uncertainty.rows import ExactEntry, Rows

Directions = tuple[bool, bool]
"""Whether the scheduler maximises, and whether nature does."""


class Game(NamedTuple):
    """A problem as kernels see it. It defines the Bellman operator

    (B v)(x) = opt over choices of x ( reward + γ · opt over nature's distributions p of p·v ),

    where γ is `discount` for a choice that `is_discounted`, and 1 for any other.
    """

    rows: Rows
    reward: Vector
    """For each choice, if `has_rewards`. `rows.error` covers its error too."""
    has_rewards: bool
    scheduler_maximises: bool
    nature_maximises: bool
    least: bool
    """Whether the value is B's least fixed point, so that a path which never ends suits the
    minimiser. Otherwise it is the greatest, and such a path suits the maximiser."""
    discounted: Mask
    """For each choice; empty without a discount."""
    discount: Number
    leak: Number
    """γ and 1 − γ. Each is rounded by itself, to within `rows.unit` relatively plus `rows.tiny`."""


@inline
def reward_of(game: Game, choice: int) -> Number:
    """Return the reward for taking a choice."""
    return game.reward[choice] if game.has_rewards else 0


@inline
def is_discounted(game: Game, choice: int) -> bool:
    """Whether the path may end after a choice, wherever it leads."""
    return bool(len(game.discounted) > 0 and game.discounted[choice])


@dataclass(frozen=True, eq=False)
class Problem:
    """An objective on a model, and the direction of each player."""

    model: Model
    objective: Objective
    scheduler_maximises: bool
    nature_maximises: bool

    @classmethod
    def of(cls, model: Model, objective: Objective, directions: Directions) -> Problem:
        """Pose a problem. A scheduler without a choice joins nature, which spares a game."""
        is_chain = model.choice_count == model.state_count
        return cls(model, objective, directions[is_chain], directions[1])

    @property
    def directions(self) -> Directions:
        """Whether the scheduler maximises, and whether nature does."""
        return self.scheduler_maximises, self.nature_maximises

    @property
    def is_game(self) -> bool:
        """Whether the two players are opposed."""
        return self.scheduler_maximises != self.nature_maximises

    @cached_property
    def complement(self) -> Problem | None:
        """The problem whose value is 1 minus this one's, if there is one."""
        opposite = self.objective.complement()
        directions = not self.scheduler_maximises, not self.nature_maximises
        return None if opposite is None else Problem(self.model, opposite, *directions)

    def on(self, derived: Derived) -> Problem:
        """Return the problem on a model that was derived from this one's."""
        return Problem.of(derived.model(), self.objective.on(derived), self.directions)

    @cached_property
    def game(self) -> Game:
        """The game in doubles."""
        rows, reward, discount = self.model.rows, self.objective.reward, self.objective.discount
        if reward is not None:
            rows = rows._replace(error=max(rows.error, reward.error))
        return Game(
            rows,
            np.zeros(0) if reward is None else reward.values,
            reward is not None,
            self.scheduler_maximises,
            self.nature_maximises,
            self.objective.least,
            np.zeros(0, np.bool_) if discount is None else discount.choices,
            *map(nearest, self.discount_and_leak),
        )

    @property
    def discount_and_leak(self) -> tuple[Rational, Rational]:
        """γ and 1 − γ, exactly."""
        factor = mpq(1) if self.objective.discount is None else self.objective.discount.factor
        return factor, 1 - factor

    def exact_game(self, before_reading: Callable[[], object] = lambda: None) -> Game:
        """Return the game in rationals. It reads each row when needed, which may take long."""
        model, reward = self.model, self.objective.reward

        def exact_row(choice: int) -> Mapping[int, ExactEntry]:
            before_reading()
            return model.exact_row(choice)

        exact = self.game.reward if reward is None else table_of(reward.exactly)
        rows, (discount, leak) = model.rows.in_rationals(exact_row), self.discount_and_leak
        return self.game._replace(rows=rows, reward=exact, discount=discount, leak=leak)
