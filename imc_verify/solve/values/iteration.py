"""Value iteration on one SCC, which beats linear solves wherever it converges quickly.

It has two engines. Gauss–Seidel sweeps carry a change along a whole path at once, and their margin
makes a bound of the result. Vectorised Jacobi steps cost a fifth as much, which is better where
paths have many cycles. With a discount or positive rewards, their residual gives the bounds.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from imc_verify.jit import run
from imc_verify.numeric.arrays import Mask, Vector, arrays
from imc_verify.numeric.rounding import LARGEST, UNDERFLOW, UNIT
from imc_verify.proof.bounds import ProvenBounds
from imc_verify.proof.values import relative_width
from imc_verify.solve.policy.component import Strategies
from imc_verify.solve.values.guesses import guesser_for
from imc_verify.solve.values.sweeps import Operator, start_at_extremes, take_round
from imc_verify.solve.values.task import Task
from imc_verify.uncertainty.rows import row_scratch

if TYPE_CHECKING:
    from imc_verify.solve.values.jacobi import Jacobi

STEPS_IN_A_SWEEP = 6
"""About so many Jacobi steps cost as much as a sweep."""
_MARGIN = 2e-5
"""The margin of a step, as a share of the SCC's allowance. More would save sweeps, but overrun the
allowance on shorter paths."""
_MOST_ROUNDS = 240
"""So many rounds of sweeps cost about as much as policy iteration on a large SCC."""
_TRIAL_ROUNDS = 4
"""The rounds between judgements of the rate. Fewer misjudge a slow start; more are wasted."""
_MOST_CHEAP_SWEEPS = 8
"""Sweeps in a round that keep the scheduler's choices. More would refine poor choices."""
_STEPS_IN_A_LOOK = 32
"""The Jacobi steps between looks at the residual, each of which costs a few of them."""
_AIM = 1 / 16
"""The share of the allowance at which Jacobi steps stop. The few more steps that this takes spare
a second pass for a witness, for rewards that cancel, or for widths that add up over SCCs."""
_EVEN = 0.1
"""Once the residual shrinks by factors this close in all states, its rate is taken as final."""
_CLEARLY = 1 + 1e-6
"""Policy iteration loses its own moves only to a vector that is better by this factor."""
_FOR_INFINITY = 1e100
"""What stands for an infinite value in Jacobi steps."""


class RateWatcher:
    """Judges from the rate of a value iteration whether it will converge in time.

    It looks at the rounds whose number is a multiple of `_TRIAL_ROUNDS`, and assumes that the error
    keeps shrinking by the factor between its last two looks.
    """

    def __init__(self) -> None:
        self._earlier = math.inf

    def is_too_slow(self, count: int, error: float, goal: float, rounds_left: int) -> bool:
        """Whether the error of round `count` is not expected to fall to the goal in time."""
        if count % _TRIAL_ROUNDS:
            return False
        earlier, self._earlier = self._earlier, error
        trials = rounds_left / _TRIAL_ROUNDS
        return not (0 < error < earlier and error * (error / earlier) ** trials <= goal)


class ValueIteration:
    """One vector, which each call brings nearer to the value.

    The *first* side is the one whose friends must make progress. The vector should start there,
    since from the other it can stop at a wrong fixed point.
    """

    def __init__(self, task: Task, start: Vector) -> None:
        problem, self._task, self._count = task.problem, task, len(task.states)
        model, game, objective = problem.model, problem.game, problem.objective
        self._first, self._second = task.sides if objective.least else task.sides[::-1]
        rounding = game.rows.error + (model.longest_row + 4) * UNIT
        self._margin = max(_MARGIN * task.allowance, 8 * rounding)
        part = self._part = task.part
        game = game._replace(
            rows=part.rows,
            reward=game.reward[part.choices if objective.reward else slice(0)],
            discounted=game.discounted[part.choices if objective.discount else slice(0)],
        )
        signed, top = self._margin * (1 if self._first.is_upper else -1), objective.maximum
        scratch, is_precise = row_scratch(model.longest_row, arrays), game.rows.looks_precise()
        self._operator = Operator(
            game, is_precise, signed, False, min(top, LARGEST), scratch, np.zeros(1)
        )
        values = np.concatenate([start, np.minimum(self._first.bound[part.exits], LARGEST)])
        choice, mass = game.rows.choice_start[:-1].copy(), np.empty(len(part.entries))
        self._trial, self._has_mass = Strategies(values, choice, mass, *np.zeros((2, 1))), False
        self._values = values[: self._count]
        self._jacobi: Jacobi | None = None
        self._guesser, self._may_step = guesser_for(game, has_exits=len(part.exits) > 0), True
        self._has_stepped = self._has_choices = False
        """Whether Jacobi steps were taken, and whether the choices are those for the vector."""
        self.rounds = 0
        self.is_on_its_side = True
        """Whether the vector still moves away from the first side, as far as Jacobi steps show."""
        self.steps_needed = 0.0
        """How many more Jacobi steps it expects to need; 0 while their rate does not show that."""

    def sweep_to_proof(self, most: int = _MOST_ROUNDS) -> bool:
        """Sweep for both sides, unless the rate says that takes over `most` rounds for each.

        Return whether the SCC is proven.
        """
        if 10 * self._margin > self._task.allowance:
            return False
        watcher, goal, self._jacobi = RateWatcher(), self._margin / 4, None
        for count in range(1, most + 1):
            if (change := self._take_round(self._operator, self._trial)) <= goal:
                return self._prove_by_sweeps(most)
            if watcher.is_too_slow(count, change, goal, most - count):
                break
        return False

    def step_to_proof(self, steps: int) -> bool:
        """Take about so many Jacobi steps, or fewer once it is clear that they will not do.

        Return whether the SCC is proven. If not, it has the bounds that the residual gives.
        """
        earlier, error, taken, guess = np.zeros(0), math.inf, 0, None
        aim, goal = _AIM * self._task.allowance, self._margin / 4
        try:
            while (residual := self._step(min(steps + 1, _STEPS_IN_A_LOOK))) is not None:
                taken, guess, size = taken + _STEPS_IN_A_LOOK, self._guess(residual), abs(residual)
                change = float((size / (self._values + UNDERFLOW)).max())
                width = 1 if guess is None else relative_width(*guess) - self._task.inherited
                if guess is not None and (width <= aim or change <= goal):
                    claims, guess = guess, None
                    if self._prove(claims) and self._finish(self._greedy()):
                        return True
                    self._guesser = self._jacobi = None
                    return False
                if change <= goal:
                    return self.sweep_to_proof(max(steps // STEPS_IN_A_SWEEP, _TRIAL_ROUNDS))
                before, error = error, min(change / goal, width / aim if width < 0.5 else math.inf)
                rate = math.log(before / error) / _STEPS_IN_A_LOOK if error < before else 0
                needed = math.log(error) / rate if 0 < rate < math.inf else math.inf
                is_final = _shrinks_evenly(earlier, size, goal * self._values)
                earlier, self.steps_needed = size, needed if is_final else 0
                if (is_final or taken >= steps) and taken + needed > 2 * steps:
                    is_away = residual <= 0 if self._first.is_upper else residual >= 0
                    is_away |= size <= goal * self._values
                    self.is_on_its_side = bool(is_away.mean() > 0.5)
                    return False
        finally:
            if guess is not None:
                self._prove(guess)
        return self._sweep_instead(steps - taken)

    def learn(self, values: Vector) -> None:
        """Take what strategies are known to achieve, in the states where that is further on."""
        is_better = values < self._values if self._first.is_upper else values > self._values
        is_better &= (values > 0) & (values <= self._operator.maximum)
        if is_better.any():
            self._values[is_better] = values[is_better]
            self._jacobi, self._has_choices = None, False

    def propose_moves(self, achieved: Vector) -> None:
        """Give the task's strategies the best moves for the vector, in the states where it is
        clearly further on than what they have `achieved`."""
        own, other = (achieved, self._values) if self._first.is_upper else (self._values, achieved)
        if (is_ahead := own > _CLEARLY * other + UNDERFLOW).any():
            self._write(self._greedy(), is_ahead)

    def propose_all_moves(self, blank: Vector) -> None:
        """The same in every state, going by `blank` where that is further on than the vector."""
        further = np.minimum if self._first.is_upper else np.maximum
        self._write(self._greedy(further(self._values, blank)))

    def _take_round(self, operator: Operator, trial: Strategies) -> float:
        """Return the greatest relative change of its last sweep."""
        self._task.poll()
        if not self._has_mass:
            run(start_at_extremes, 100 * self._task.entries, operator, trial)
        cheap = min(self._task.choices // self._count - 1, _MOST_CHEAP_SWEEPS) * self._has_choices
        run(take_round, 100 * self._task.entries, operator, trial, cheap)
        self._has_mass = self._has_choices = True
        self.rounds += 1
        return float(operator.change[0])

    def _greedy(self, values: Vector | None = None) -> Strategies:
        every = self._trial.values.copy()
        every[: self._count], self._has_choices = self._values if values is None else values, False
        self._take_round(self._operator, self._trial._replace(values=every))
        return self._trial

    def _prove_by_sweeps(self, most: int) -> bool:
        """The first side is ready. The second starts from it, and mends its own inequality."""
        first, count = self._trial, self._count
        if not self._submit(self._first, self._values):
            return False
        self._write(first)
        second = first._replace(values=first.values.copy(), choice=first.choice.copy())
        second.values[count:] = np.minimum(self._second.bound[self._part.exits], LARGEST)
        capped = self._operator._replace(margin=-self._operator.margin, is_capped=True)
        for attempt, rounds in enumerate((_TRIAL_ROUNDS if self._has_stepped else most, most)):
            if attempt and not (self._has_stepped and self._gather_margin(second.values, most)):
                break
            if any(self._take_round(capped, second) == 0 for _ in range(rounds)):
                return self._submit(self._second, second.values[:count]) and self._finish()
        return False

    def _gather_margin(self, values: Vector, sweeps: int) -> bool:
        """Take Jacobi steps for the second side, while ever fewer states break its inequality.

        Return whether they could be taken.
        """
        margin, own, broken = -self._operator.margin, values[: self._count], self._count + 1
        jacobi = self._jacobi_from(values, margin)
        for _ in range(0, sweeps * STEPS_IN_A_SWEEP, _STEPS_IN_A_LOOK):
            if (residual := self._advance(jacobi, _STEPS_IN_A_LOOK, own)) is None:
                return False
            before, broken = broken, int((residual / margin > own / 4 + UNDERFLOW).sum())
            if not 0 < broken < before:
                break
        return True

    def _sweep_instead(self, steps: int) -> bool:
        """Go on by sweeps where Jacobi steps cannot hold the numbers."""
        for _ in range(steps // STEPS_IN_A_SWEEP):
            if self._take_round(self._operator, self._trial) <= self._margin / 4:
                return self.sweep_to_proof()
        return False

    def _step(self, count: int) -> Vector | None:
        """Take Jacobi steps, and return B v − v for the new vector v; None if they fail."""
        if self._jacobi is None and self._may_step:
            margin = 0 if self._guesser else self._operator.margin
            self._jacobi = self._jacobi_from(self._trial.values, margin)
        residual = self._advance(self._jacobi, count, self._values) if self._jacobi else None
        if residual is None:
            self._jacobi, self._may_step = None, False
        self._has_stepped = self._may_step
        return residual

    def _jacobi_from(self, values: Vector, margin: float) -> Jacobi:
        from imc_verify.solve.values.jacobi import Jacobi

        task, start = self._task, np.zeros(len(self._first.bound))
        start[np.concatenate([task.states, task.exits])] = np.minimum(values, _FOR_INFINITY)
        return Jacobi(task.problem, start, task.states, self._margin / 16, margin)

    def _advance(self, jacobi: Jacobi, count: int, values: Vector) -> Vector | None:
        self._task.poll()
        if not (jacobi.capacity > 0 and jacobi.advance(count)):
            return None
        self.rounds, self._has_choices = self.rounds + count, False
        values[:], after = jacobi.last_step()
        residual: Vector = after - values
        return residual

    def _guess(self, residual: Vector) -> tuple[Vector, Vector] | None:
        """Return claims for both sides, which allow for the width of the bounds outside."""
        if self._guesser is None:
            return None
        noise = self._margin / 8 * self._values
        low, high = self._guesser(self._values, noise + residual, noise - residual)
        kept = 1 - self._task.inherited
        if self._first.is_upper:
            return low * kept, high
        return (low, high / kept) if kept > 0 else None

    def _prove(self, claims: tuple[Vector, Vector]) -> bool:
        lower, upper = map(self._submit, self._task.sides, claims)
        return lower and upper

    def _submit(self, side: ProvenBounds, values: Vector) -> bool:
        claim = np.empty(len(side.bound))
        claim[self._task.states] = values
        return side.prove(np.sort(self._task.states), claim)

    def _write(self, trial: Strategies, where: Mask | slice = slice(None)) -> None:
        strategies, states, part = self._task.strategies, self._task.states[where], self._part
        strategies.values[states] = self._values[where]
        strategies.choice[states] = part.choices[trial.choice[where]]
        if not isinstance(where, slice):
            where = np.repeat(where, np.diff(part.rows.entry_start[part.rows.choice_start]))
        strategies.mass[part.entries[where]] = trial.mass[where]

    def _finish(self, moves: Strategies | None = None) -> bool:
        """Return whether the bounds are tight, and take their middle for the values."""
        task = self._task
        low, high = (side.bound[task.states] for side in task.sides)
        if moves is not None:
            self._write(moves)
        task.strategies.values[task.states] = low + (high - low) / 2
        return task.is_tight(task.states)


def _shrinks_evenly(earlier: Vector, size: Vector, noise: Vector) -> bool:
    """Whether the sizes of a residual have changed by about one factor in all states."""
    matters = size > noise
    if not len(earlier) or not earlier[matters].all():
        return False
    ratio = size[matters] / earlier[matters]
    return bool(ratio.max() - ratio.min() < _EVEN)
