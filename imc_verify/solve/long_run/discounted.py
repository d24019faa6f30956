"""Propose a bias by strategy iteration under a very slight discount, for one player or two.

The unknowns are a gain g for each region and a bias h, with g + leak·h = B h − h. The discounted
value is then h + g/leak, but doubles need not hold that sum. Any strategies give one solution,
however many closed classes they leave, and however rarely a path escapes from a *well*: a set of
states that it drifts back into. So no strategy on the way can make the evaluation fail. At the end
each drift is g + leak·h, which is nearly constant if the true gain is.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from copy import deepcopy
from functools import cached_property

import numpy as np

from imc_verify.jit import Callback, run
from imc_verify.model.graph import Predecessors
from imc_verify.numeric.arrays import Indices, Vector, members
from imc_verify.numeric.error_free import two_sum
from imc_verify.objective.problem import Problem
from imc_verify.proof.long_run.gain import Bias, Regions
from imc_verify.solve.long_run.chain import best_in_groups
from imc_verify.solve.long_run.iteration import DOUBLES, Iteration
from imc_verify.solve.long_run.moves import Routing
from imc_verify.solve.long_run.relative_values import crossing_steps
from imc_verify.solve.long_run.sweeps import Agenda, Equation, sweep
from imc_verify.support import progress

LEAKS = (1e-11, 1e-14, 1e-7)
"""The leaks to start from, in the order of trial. A smaller one looks further ahead, but leaves a
linear solve fewer digits in a well."""
_LEAST_LEAK = 1e-25
"""Drifts that would need a smaller leak, even without wells, are left to other methods."""
_SWEEPS = 8
_REPLY_SWEEPS = 16
"""The most sweeps between two solves, with and without the scheduler. More save few solves."""
_RECORD = 0.8
"""A round makes progress if its switches are at most this share of those of the last that did. A
greater share spares nature's replies, and notices a cycle later."""
_LAXITY = 0.8
"""The factor, for each round without progress, on the states in which nature's reply may be off.
A smaller one ends a cycle sooner, and takes more solves for each reply."""
_LAX_ROUNDS = 8
"""After so many rounds, replies among wells are exact. A few switches may close a trap there."""
_FIRST_LEAP = 4
"""The round of the first leap. An earlier one is more often in vain."""
_SUMMIT = 0.1
"""The share of the bias's span, from its best end, for which a leap heads. More keeps the good
moves of more states, and may include a worse well."""
_FAINT = 1e-6
"""Below this share of the greatest reward, the rounding errors of other states may hide a gain."""
_BONUS = 64
"""In rounding errors. It must outweigh the switches that sweeps take for noise."""
_BONUS_ROUNDS = 3
_MOST_SOLVES = 1000
"""Beyond so many, the switches are taken for rounding noise."""


class _StuckError(Exception):
    """Doubles do not suffice."""


class Discounted(Iteration):
    """An `Iteration` in doubles that can also improve its moves under a discount."""

    _allowance: float
    _leak: float
    _solves: int
    _has_wells: bool
    """Whether, under the moves last solved, some path more likely ends by the leak than in its
    reference."""
    _patience: int
    """The solves of a reply before nature's first leap. Each vain one doubles them."""

    @classmethod
    def everywhere(
        cls, problem: Problem, predecessors: Predecessors, bias: Bias, poll: Callback
    ) -> Discounted:
        """Return the work on all states as one region, which starts from a copy of the bias."""
        count = problem.model.state_count
        regions = Regions(np.zeros(count, np.int64), np.ones(problem.model.choice_count, np.bool_))
        work = cls(problem, predecessors, regions, np.arange(count, dtype=np.int32), DOUBLES, poll)
        work.bias = deepcopy(bias)
        return work

    def strategies(self, allowance: float, leak: float, *, is_total: bool) -> tuple[Indices, Bias]:
        """Return the scheduler's choices and the bias, after the last solve that succeeded.

        For a total the gain is known to be 0, so sweeps alone are value iteration. They go first,
        for about as long as they need to cross a plane grid.
        """
        self.take_best_moves()
        found = deepcopy((self.moves.choice, self.bias))
        with np.errstate(all="ignore"):
            if is_total:
                self._allowance, self._leak = allowance, leak
                self._sweep(crossing_steps(len(self._states)), chooses=True)
            for _ in self.improvements(allowance, leak):
                found = deepcopy((self.moves.choice, self.bias))
        return found

    def biases(self, allowance: float) -> Iterator[None]:
        """Yield at each new bias: of value iteration, of `improvements`, and for a tiny gain."""
        yield from self.iterate_values(allowance)
        yield from self.improvements(allowance)
        if self._gain.max() + self._spread().max() < _FAINT * self._top_reward:
            with suppress(_StuckError):
                yield from self._with_bonus()

    def improvements(self, allowance: float, leak: float = LEAKS[0]) -> Iterator[None]:
        """Improve the moves, starting from the best for the bias, and yield at each new bias.

        The aim is drifts that agree to the relative allowance. The leak falls if that may help.
        """
        self._allowance, self._leak, self._solves = allowance, leak, 0
        self._has_wells, self._patience = False, _FIRST_LEAP
        self.take_best_moves()
        with suppress(_StuckError):
            while True:
                yield from self._optimise()
                spread = self._spread()
                wished = allowance / 8 * abs(self._gain)[self._group]
                if not (is_apart := spread > wished).any():
                    return
                leak = self._leak * (wished / spread)[is_apart].min() / 2
                if leak < (min(LEAKS) if self._has_wells else _LEAST_LEAK):
                    return
                self._leak = leak

    def _spread(self) -> Vector:
        """Return how far the leak moves each drift from the gain."""
        return self._leak * abs(self.bias.head[self._states])

    def _with_bonus(self) -> Iterator[None]:
        """Yield biases whose drifts stay below a little more than the gain, however small that is.

        Each state earns a bonus above its spread and its rounding error, so those count only as
        often as it is visited. A new bias may call for another bonus.
        """
        space, bonus = self._space, np.zeros(self._model.state_count)
        for _ in range(_BONUS_ROUNDS):
            self._improve(0, is_fresh=False)
            bonus[self._states] = 2 * self._spread() + _BONUS * self.drifts.doubt
            reward = space.game.reward + bonus[self._model.owners()]
            self._space = space._replace(game=space.game._replace(reward=reward))
            try:
                for _ in self._optimise():
                    pass
            finally:
                self._space = space
            yield

    def _optimise(self) -> Iterator[None]:
        """Improve the moves of both players until none is left to switch.

        In a game, switching both at once is quickest but may cycle, and among wells it may undo
        all progress. So after a round without progress nature first replies, ever more exactly, as
        in Hoffman and Karp's method.
        """
        game = self._space.game
        is_game = game.scheduler_maximises != game.nature_maximises
        record, switches, laxity = math.inf, len(self._states), 1.0
        for count in itertools.count(1):
            if is_progress := switches <= _RECORD * record:
                record = switches if count > 1 else record
            else:
                laxity *= _LAXITY
            self._value()
            if count > _LAX_ROUNDS and self._has_wells:
                laxity = 0
            spare = laxity * switches if is_game else None
            leaps = self._should_leap(count, is_progress=is_progress)
            is_risky = leaps or not is_progress or (laxity < 1 and self._has_wells)
            if spare is not None and is_risky:
                self._reply(spare)
            yield
            is_mixed = leaps and self._leap(chooses=True, spare=spare)
            if leaps and not is_mixed:
                yield
            if not (switches := self._sweep(_SWEEPS, chooses=True)) and not is_mixed:
                return

    def _reply(self, spare: float) -> None:
        """Improve nature's moves alone, until at most `spare` states would switch."""
        record, count, is_mixed = math.inf, 1, False
        while (switches := self._sweep(_REPLY_SWEEPS, chooses=False)) > spare or is_mixed:
            is_progress, count = switches <= _RECORD * record, count + 1
            record = min(record, switches)
            self._value()
            leaps = count >= self._patience and self._should_leap(count, is_progress=is_progress)
            is_mixed = leaps and self._leap(chooses=False)

    def _should_leap(self, count: int, *, is_progress: bool) -> bool:
        """Leaps come in rounds 4, 8, 16 and so on, so that vain ones cost little."""
        return (
            count >= _FIRST_LEAP and count.bit_count() == 1 and (self._has_wells or not is_progress)
        )

    def _leap(self, *, chooses: bool, spare: float | None = None) -> bool:
        """Try moves that head for the best states, and keep them where they are worth more.

        Rounds of switches advance along a corridor only as far as the gain of the last one shows.
        A player who takes, in each state, the better of two strategies does as well as with either.
        In a game, nature resists the scheduler's leap and then replies, up to `spare` states.
        Return whether old and new moves were mixed, so that the bias is only a bound.
        """
        game, states, group = self._space.game, self._states, self._group
        sign = 1 if (game.scheduler_maximises if chooses else game.nature_maximises) else -1
        moves, bias, gain, had_wells = deepcopy(
            (self.moves, self.bias, self._gain, self._has_wells)
        )
        worth = sign * bias.head[states]
        top, bottom = (worth[best_in_groups(group, score)][group] for score in (worth, -worth))
        summit = np.flatnonzero(worth >= top - _SUMMIT * (top - bottom))
        rank = np.zeros(self._model.state_count, np.int32)
        routing = Routing(self._space, rank, True, chooses, is_resisted=spare is not None)
        self._route(routing, states[summit[np.argsort(-worth[summit])]])
        self._value()
        if spare is not None:
            self._reply(spare)
        head, lost = two_sum(bias.head[states], ((gain - self._gain) / self._leak)[group])
        lead = sign * (head - self.bias.head[states] - self.bias.tail[states])
        if lead.min() > -self._top_reward:  # In vain: no state gains the reward of one step.
            self.moves.choice[:], self.moves.mass[:] = moves
            self.bias, self._gain, self._has_wells = bias, gain, had_wells
            self._patience *= 1 if chooses else 2
            return False
        was_better = lead > 0
        back = states[was_better]
        self.bias.head[back], self.bias.tail[back] = (
            head[was_better],
            lost[was_better] + bias.tail[back],
        )
        self.moves.choice[back] = moves.choice[back]
        entries = members(game.rows.entry_start, moves.choice[back])
        self.moves.mass[entries] = moves.mass[entries]
        return len(back) > 0

    def _value(self) -> None:
        """Solve for the gain and the bias of the moves.

        Among wells, a reference of low value keeps the digits of all, since no gain is negative.
        """
        progress.report(f"solving end components of {len(self._states):,} states")
        chain, cycles, group = self._chain(), self._cycles, self._group
        reward = self._space.game.reward[self.moves.choice[self._states]]
        if self._solves and not self._has_wells:
            starts = cycles.references
        else:
            starts = best_in_groups(group, -self.bias.head[self._states]).astype(np.int32)
        self.rounds, self._solves = self.rounds + 1, self._solves + 1
        while self._solves <= _MOST_SOLVES:
            if cycles.prepare_leaking(chain, starts, group, self._leak) and self._solve(
                chain, reward, self._allowance, is_near=False, leak=self._leak
            ):
                self._has_wells = bool(cycles.time.max() * self._leak > 0.5)
                return
            if not cycles.try_harder():
                break
        raise _StuckError

    def _sweep(self, most: int, *, chooses: bool) -> int:
        """Sweep, for the work of the `most` full sweeps. Return the switches of the first."""
        gain = np.zeros(self._used[-1] + 1)
        gain[self._used] = self._gain
        equation = Equation(gain, self._leak, self._allowance / 16, self._top_reward)
        is_due = np.zeros(self._model.state_count, np.bool_)
        agenda = Agenda(self._predecessors, is_due, most * len(self._states))
        return run(sweep, 10 * self.entries, self._space, self.bias, equation, agenda, chooses)

    @cached_property
    def _top_reward(self) -> float:
        return float(abs(self._space.game.reward).max())
