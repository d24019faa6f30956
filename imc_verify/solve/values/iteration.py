"""Value iteration on one SCC, which beats linear solves wherever it converges quickly.

Vectorised Jacobi steps do most of it, at an eighth of the cost of a sweep. With a discount or
positive rewards, their residual gives the bounds. Otherwise they take a margin, and sweeps finish.
"""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from imc_verify.jit import together
from imc_verify.numeric.arrays import Indices, Vector
from imc_verify.numeric.rounding import UNDERFLOW
from imc_verify.solve.policy.greedy import adopt_best_moves
from imc_verify.solve.values.guesses import Claims, guesser_for
from imc_verify.solve.values.sweeping import MOST_ROUNDS, Sweeping
from imc_verify.solve.values.task import STEPS_IN_A_SWEEP, Task

if TYPE_CHECKING:
    from imc_verify.solve.values.jacobi import Jacobi

_STEPS_IN_A_LOOK = 32
"""The Jacobi steps between looks at the residual, each of which costs a few of them."""
_AIM = 1 / 16
"""The share of the allowance at which Jacobi steps stop. The few more steps that this takes spare
a second pass for a witness, for rewards that cancel, or for widths that add up over SCCs."""
_EVEN = 0.1
"""Once the residual shrinks by factors this close in all states, its rate is taken as final."""
_CLEARLY = 1 + 1e-6
"""Policy iteration loses its own moves only to a vector that is better by this factor."""


class ValueIteration:
    """One vector, which each call brings nearer to the value."""

    def __init__(self, task: Task, start: Vector) -> None:
        self._task, self._values = task, start
        self._sign = 1 if task.first.is_upper else -1
        self._jacobi: Jacobi | None = None
        self._may_guess = self._may_step = True
        self.rounds = self._sweeps = 0
        self.is_on_its_side = True
        """Whether the vector still moves away from the first side, as far as Jacobi steps show."""
        self.steps_needed = 0.0
        """How many more Jacobi steps it expects to need; 0 while their rate does not show that."""

    @property
    def work(self) -> int:
        """What all rounds so far have cost, in Jacobi steps."""
        return self.rounds + (STEPS_IN_A_SWEEP - 1) * self._sweeps

    def sweep_to_proof(self, most: int = MOST_ROUNDS, *, is_watched: bool = True) -> bool:
        """Return whether at most so many rounds of sweeps for each side prove the SCC."""
        shortcut = self._jacobi and partial(self._gather_margin, most * STEPS_IN_A_SWEEP)
        self._jacobi, sweeping = None, Sweeping(self._task, self._values)
        is_proven = sweeping.settle(most, is_watched=is_watched) and sweeping.prove(
            most, shortcut or None
        )
        self._values, self.rounds = sweeping.values, self.rounds + sweeping.rounds
        self._sweeps += sweeping.rounds
        return is_proven

    def step_to_proof(self, steps: int, most: int) -> bool:
        """Take about so many Jacobi steps, or up to the `most` if their rate says that will do.

        They end sooner once it is clear that it will not. Return whether the SCC is proven. If not,
        it has the bounds that the residual gives.
        """
        task, earlier, error, taken, guess = self._task, np.zeros(0), math.inf, 0, None
        aim, goal = _AIM * task.allowance, task.margin / 4
        guesser = guesser_for(task) if self._may_guess else None
        margin, count = 0 if guesser else self._sign * task.margin, min(steps + 1, _STEPS_IN_A_LOOK)
        try:
            while (residual := self._step(count, margin)) is not None:
                taken, size = taken + count, abs(residual)
                guess = guesser(self._values, residual) if guesser else None
                offered = (
                    zip(task.sides, guess, strict=True) if guess else [(task.first, self._values)]
                )
                for side, claim in offered:
                    task.offer(side.is_upper, task.states, claim)
                change = float((size / (self._values + UNDERFLOW)).max())
                width = math.inf if guess is None else self._width(guess) - task.inherited
                if guess is not None and (width <= aim or change <= goal):
                    claims, guess = guess, None
                    return self._prove_guess(claims)
                if change <= goal:
                    return self.sweep_to_proof(max(most // STEPS_IN_A_SWEEP, _STEPS_IN_A_LOOK))
                before, error = error, min(change / goal, width / aim)
                rate = math.log(before / error) / count if error < before else 0
                needed = math.log(error) / rate if 0 < rate < math.inf else math.inf
                # A discount shrinks it evenly from the start, though its span may fall much faster.
                is_final = not task.problem.objective.discount and _shrinks_evenly(
                    earlier, size, goal * self._values
                )
                earlier, self.steps_needed = size, needed if is_final else 0
                if (is_final or taken >= steps) and taken + needed > most:
                    is_away = self._sign * residual <= goal * self._values
                    self.is_on_its_side = bool(is_away.mean() > 0.5)
                    return False
        finally:
            for side, claim in zip(task.sides, guess or (), strict=False):
                task.submit(side, claim)
        return self.sweep_to_proof((steps - taken) // STEPS_IN_A_SWEEP, is_watched=False)

    def learn(self, values: Vector) -> None:
        """Take what strategies are known to achieve, in the states where that is further on."""
        is_better = (self._sign * (self._values - values) > 0) & (values > 0)
        is_better &= values <= self._task.problem.objective.maximum
        if is_better.any():
            self._values[is_better], self._jacobi = values[is_better], None

    def propose_moves(self, achieved: Vector) -> None:
        """Give the task's strategies the best moves for the vector, in the states where it is
        clearly further on than what they have `achieved`."""
        own, other = (achieved, self._values) if self._sign > 0 else (self._values, achieved)
        self._adopt(self._values, self._task.states[own > _CLEARLY * other + UNDERFLOW])

    def propose_all_moves(self, blank: Vector) -> None:
        """The same in every state, going by `blank` where that is further on than the vector."""
        further = np.minimum if self._sign > 0 else np.maximum
        self._adopt(further(self._values, blank), self._task.ordered)

    def _adopt(self, values: Vector, states: Indices) -> None:
        self._task.strategies.values[states] = self._take_best_moves(values, states)[states]

    def _take_best_moves(self, values: Vector, states: Indices) -> Vector:
        """Return a vector over all states, with what the moves of these achieve in one step."""
        task, every = self._task, np.empty(len(self._task.first.bound))
        every[task.states], every[task.exits] = values, task.first.bound[task.exits]
        adopt_best_moves(task.problem, task.strategies._replace(values=every), states)
        return every

    def _width(self, claims: Claims) -> float:
        low, high, values = (part[self._task.focus] for part in (*claims, self._values))
        with np.errstate(over="ignore"):
            return float(((high - low) / (values + UNDERFLOW)).max(initial=0))

    def _prove_guess(self, claims: Claims) -> bool:
        task, self._jacobi, self._may_guess = self._task, None, False
        are_proven, _ = together(
            task.entries,
            lambda: list(map(task.submit, task.sides, claims)),
            partial(self._take_best_moves, self._values, task.ordered),
        )
        return all(are_proven) and task.finish()

    def _step(self, count: int, margin: float) -> Vector | None:
        """Take Jacobi steps, and return B v − v for the new vector v; None if they fail."""
        from imc_verify.solve.values.jacobi import Jacobi

        task = self._task
        if self._jacobi is None and self._may_step:
            self._jacobi = Jacobi(task, self._values, task.first.bound, margin)
        residual = self._jacobi.step(count, self._values) if self._jacobi else None
        if residual is None:
            self._jacobi, self._may_step = None, False
        self.rounds += count * self._may_step
        return residual

    def _gather_margin(self, most: int, values: Vector) -> None:
        """Take Jacobi steps for the second side, while ever fewer states break its inequality."""
        from imc_verify.solve.values.jacobi import Jacobi

        margin, broken = -self._sign * self._task.margin, len(values) + 1
        jacobi = Jacobi(self._task, values, self._task.second.bound, margin)
        for _ in range(0, most, _STEPS_IN_A_LOOK):
            if (residual := jacobi.step(_STEPS_IN_A_LOOK, values)) is None:
                return
            self.rounds += _STEPS_IN_A_LOOK
            before, broken = broken, int((residual / margin > values / 4 + UNDERFLOW).sum())
            if not 0 < broken < before:
                return


def _shrinks_evenly(earlier: Vector, size: Vector, noise: Vector) -> bool:
    """Whether the sizes of a residual have changed by about one factor in all states."""
    matters = size > noise
    if not len(earlier) or not earlier[matters].all():
        return False
    ratio = size[matters] / earlier[matters]
    return bool(len(ratio) == 0 or ratio.max() - ratio.min() < _EVEN)
