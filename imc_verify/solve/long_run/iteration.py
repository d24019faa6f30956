"""Propose a bias for some regions, in doubles, long floats or rationals.

Relative value iteration suits large regions that mix fast. The others get policy iteration for
communicating models: where an improvement leaves several closed classes, every state is made to
head for the best of them (Puterman, *Markov Decision Processes*, chapters 8 and 9).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from imc_verify.jit import Callback, run
from imc_verify.model.graph import Predecessors
from imc_verify.numeric.arrays import Indices, Vector, arrays, members, tables, view_of
from imc_verify.numeric.error_free import two_sum
from imc_verify.numeric.exact import stored_bound
from imc_verify.numeric.rounding import UNIT
from imc_verify.objective.problem import Problem
from imc_verify.proof.long_run.gain import Bias, Regions
from imc_verify.solve.graph.search import queue_frontier
from imc_verify.solve.long_run.chain import Chain, Cycles, best_in_groups
from imc_verify.solve.long_run.moves import (
    DOUBTFUL_SWITCH,
    NO_SWITCH,
    Drifts,
    GainSpace,
    Moves,
    Routing,
    improve_drifts,
    route,
)
from imc_verify.solve.long_run.relative_values import (
    STEPS_IN_A_LOOK,
    RelativeValues,
    crossing_steps,
)
from imc_verify.support import progress, thresholds
from imc_verify.uncertainty.rows import row_scratch

DOUBLES = 1.0, UNIT
"""The `numbers` of an iteration in doubles."""
_MOST_LOOKS = 40
"""If the rate says that value iteration needs more looks at its drifts, solves are cheaper."""
_FIRST_YIELD = 4
"""In looks. An earlier proof gives a time limit some bounds sooner, and costs as much as a look."""
_REFINEMENTS = 8
_DOUBTFUL_ROUNDS = 6
"""The most corrections of a solve that gain few digits, and the most rounds whose switches may be
rounding noise. Beyond these, longer numbers are cheaper."""


class Iteration:
    """The moves and the bias on some whole regions, and the methods that improve them.

    `numbers` holds 1 in the arithmetic to use, and its relative rounding error.
    """

    def __init__(
        self,
        problem: Problem,
        predecessors: Predecessors,
        regions: Regions,
        states: Indices,
        numbers: tuple[Any, Any],
        poll: Callback,
    ) -> None:
        model, (self._one, self._unit) = problem.model, numbers
        self._model, self._predecessors, self._poll = model, predecessors, poll
        self._is_double = isinstance(self._one, float)
        self._problem, self._regions, self._states = problem, regions, states
        game = problem.game if self._is_double else problem.exact_game(lambda: poll(0, 0))
        self.moves = Moves(model.rows.choice_start[:-1].copy(), self._zeros(model.transition_count))
        self.bias = Bias(self._zeros(model.state_count), self._zeros(model.state_count))
        self.drifts = Drifts(self._zeros(len(states)), self._zeros(len(states)))
        scratch = row_scratch(model.longest_row, arrays if self._is_double else tables)
        self._space = GainSpace(game, regions, states, self.moves, scratch, self._unit, poll)
        self._region = regions.region[states]
        is_used = np.bincount(self._region) > 0
        self._used, self._group = np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[self._region]
        self._gain = self._zeros(len(self._used))
        ends = model.rows.entry_start[model.rows.choice_start]
        self.entries = int((ends[states + 1] - ends[states]).sum())
        self.rounds = 0
        self._factored: Chain | None = None
        """The chain of the current moves, if the solver is prepared for it."""

    @property
    def is_fixed(self) -> bool:
        """Whether neither player has anything to choose, as far as doubles show."""
        model = self._model
        return model.choice_count == model.state_count and model.rows.looks_precise()

    def take_best_moves(self) -> None:
        """Start from the best moves for the bias."""
        self._improve(0, is_fresh=True)

    def head_for_best_rewards(self) -> None:
        """Start from moves that lead to the best one-step reward of each region.

        The first solve then spreads that reward to all states, instead of one state a round.
        """
        self.bias.head[:] = self.bias.tail[:] = 0 * self._one
        self.take_best_moves()
        score = self.drifts.best * (1 if self._space.game.scheduler_maximises else -1)
        best = np.full(len(self._used), -math.inf, score.dtype)
        np.maximum.at(best, self._group, score)
        if not (self._model.choice_count == self._model.state_count and self._model.is_precise):
            self.head_for(self._states[score == best[self._group]], keeps=False)

    def head_for(self, targets: Indices, *, keeps: bool, is_resisted: bool = False) -> None:
        """Change the moves so that, in each region with a target, every state reaches one.

        If `keeps`, the states that already do so keep their moves. If `is_resisted`, only moves
        count that nature cannot block.
        """
        rank, self._factored = np.zeros(self._model.state_count, np.int32), None
        if keeps:
            self._route(Routing(self._space, rank, may_change=False), targets)
            ranked = np.flatnonzero(rank).astype(np.int32)
            targets = ranked[np.argsort(rank[ranked])]
        self._route(Routing(self._space, rank, True, is_resisted=is_resisted), targets)

    def copy_moves(self, into: Moves, states: Indices | None = None) -> None:
        """Write the moves of some states, by default all, in doubles."""
        states = self._states if states is None else states
        into.choice[states] = choices = self.moves.choice[states]
        entries = members(self._model.rows.entry_start, choices)
        mass = self.moves.mass[entries]
        into.mass[entries] = mass if self._is_double else list(map(stored_bound, mass))

    def iterate_values(self, allowance: float) -> Iterator[None]:
        """Take Bellman steps until each region's drifts agree to the allowance, or that takes long.

        From a bias of 0 they go on for a while even so: moves that look far ahead spare many
        solves. Yield at the end, and whenever the steps have doubled.
        """
        order = np.argsort(self._group, kind="stable") if len(self._used) > 1 else slice(None)
        firsts = np.searchsorted(self._group[order], np.arange(len(self._used)))
        least, earlier = 0, math.inf
        if not (self.is_fixed or self.bias.head[self._states].any()):
            least = max(crossing_steps(len(self._states)), thresholds.FIRST_TURN // 2)
        for look, drifts in enumerate(self._stepped_drifts()):
            low, high = (end.reduceat(drifts[order], firsts) for end in (np.minimum, np.maximum))
            if (high - low <= allowance * low).all():
                break
            span, goal = float((high - low).max()), allowance * abs(float(high.max()))
            rate, earlier = span / earlier if span < earlier else 1, span
            left = min(_MOST_LOOKS, 2 * _MOST_LOOKS - look)
            if look * STEPS_IN_A_LOOK >= least and not (left > 0 and span * rate**left <= goal):
                break
            if look >= _FIRST_YIELD and look.bit_count() == 1:
                self.take_best_moves()
                yield
        self.take_best_moves()
        yield

    def _stepped_drifts(self) -> Iterator[Vector]:
        """Yield the drifts of the bias, and again after each few steps on it.

        The first have all its digits, so a bias that is good enough stays as it is.
        """
        states, (head, tail) = self._states, self.bias
        self.take_best_moves()
        yield self.drifts.best
        steps = RelativeValues(self._problem, self._regions, states, head[states] + tail[states])
        while (found := steps.step()) is not None:
            (head[states], drifts), tail[states] = found, 0
            self.rounds += 1
            yield drifts
            self._poll(0, 0)
            progress.report(f"iterating on end components of {len(states):,} states")

    def iterate_policies(self, allowance: float, bonus: Vector | None = None) -> bool:
        """Evaluate and improve the moves until none gains a share of the allowance.

        Return False if doubles fail. A round often changes only the bias and not the gain, so
        values cannot show progress: the loop counts doubtful switches and repeated moves instead.

        `bonus` is added to each state's reward. If it exceeds the state's rounding error, the
        drifts for the true rewards lie on one side of the gain in spite of rounding, however small
        the gain is.
        """
        seen: set[int] = set()
        doubtful = 0
        while doubtful < _DOUBTFUL_ROUNDS:
            progress.report(f"solving end components of {len(self._states):,} states")
            self.rounds += 1
            chain = self._evaluate(allowance, bonus)
            if chain is None and self._cycles.try_harder():
                self._factored = None
                chain = self._evaluate(allowance, bonus)
            if chain is None:
                return False
            switch = self._improve(allowance / 8, is_fresh=False)
            if switch == NO_SWITCH:
                break
            weights = chain.weight.astype(np.float64).tobytes()
            mark = hash((self.moves.choice.tobytes(), chain.column.tobytes(), weights))
            doubtful += self._unit > 0 and (switch == DOUBTFUL_SWITCH or mark in seen)
            seen.add(mark)
        return True

    def _improve(self, share: float, *, is_fresh: bool) -> int:
        least_gain = self._zeros(int(self._used[-1]) + 1)
        if share:
            least_gain[self._used] = abs(self._gain) * share
        arguments = self._space, self.bias, least_gain, is_fresh, self.drifts
        if self._is_double:
            switch = run(improve_drifts, 5 * self.entries, *arguments)
        else:
            switch = improve_drifts(*_viewed(arguments))
        if is_fresh or switch != NO_SWITCH:
            self._factored = None
        return switch

    def _route(self, routing: Routing, ranked: Indices) -> None:
        frontier = queue_frontier(self._model.rows, self._predecessors)
        arguments = frontier, routing, ranked.astype(np.int32)
        if self._is_double:
            run(route, 5 * self.entries, *arguments)
        else:
            route(*_viewed(arguments))

    @cached_property
    def _cycles(self) -> Cycles:
        return Cycles(len(self._states), self.entries, self._one, self._poll)

    def _evaluate(self, allowance: float, bonus: Vector | None) -> Chain | None:
        """Find the gain and bias of the moves, and return their chain; None if doubles fail.

        Where a region has several closed classes, its states are first routed to the best one.
        """
        cycles, game = self._cycles, self._space.game
        for _ in range(2):
            chain, choices = self._factored or self._chain(), self.moves.choice[self._states]
            if self._is_double:
                reward = game.reward[choices] + (0 if bonus is None else bonus)
            else:
                reward = np.array([game.reward[at] * self._one for at in choices.tolist()], object)
            if not (self._factored or cycles.prepare(chain, rounds=self._unit > 0)):
                return None
            references, self._factored = cycles.references, chain
            if len(references) == len(self._used):
                is_near = bonus is not None or cycles.iterates
                return chain if self._solve(chain, reward, allowance, is_near=is_near) else None
            if (earned := cycles.earned(reward)) is None:
                return None
            gains = earned[references] / cycles.time[references]
            groups = self._group[references]
            best = best_in_groups(groups, gains if game.scheduler_maximises else -gains)
            self.head_for(self._states[references[best]], keeps=True)
        return None

    def _solve(
        self, chain: Chain, reward: Vector, allowance: float, *, is_near: bool, leak: float = 0
    ) -> bool:
        """Refine the gain and the bias until each drift equals the gain; False if that fails.

        Equal means up to rounding and a share of the allowance. If `is_near`, the refinement starts
        from the current vectors, and otherwise from 0. A `leak` adds its share of the bias to the
        gain, and must be the one that the solver was prepared with.
        """
        cycles, group, gain = self._cycles, self._group, self._gain
        references = cycles.references[np.argsort(group[cycles.references])]
        head, tail = self.bias.head[self._states], self.bias.tail[self._states]
        residual, scale = reward, None
        if not is_near:
            head[:] = tail[:] = gain[:] = 0 * self._one
        is_settled = False
        attempt, stalled, largest = 0, 0, math.inf
        while stalled < _REFINEMENTS:
            if attempt or is_near:
                steps = head[chain.column] - head[chain.source]
                steps += tail[chain.column] - tail[chain.source]
                steps *= chain.weight
                wanted = gain[group] + leak * head
                residual = reward + chain.sums(steps) - wanted
                size = chain.sums(abs(steps)) + abs(reward) + (2 * self._unit + leak) * abs(head)
                noise = (np.diff(chain.start) + 4) * self._unit * size + self._space.game.rows.tiny
                is_open = ~(abs(residual) <= noise + allowance / 32 * abs(wanted))
                if is_settled := not is_open.any():
                    break
                if cycles.iterates:  # The noise of large states would drown the small ones.
                    residual[~is_open] = 0
                earlier, largest = largest, abs(residual[is_open]).max()
                stalled += not 1000 * largest < earlier
                scale = np.full(len(head), largest) if cycles.iterates else None
            attempt += 1
            if (earned := cycles.earned(residual, scale)) is None:
                return False
            change = earned[references] / cycles.time[references]
            correction = earned - change[group] * cycles.time
            correction[references] = 0
            gain += change
            if self._unit == 0:
                head, is_settled = correction, True
                break
            head, lost = two_sum(head, correction)
            head, tail = two_sum(head, lost + tail)
        self.bias.head[self._states], self.bias.tail[self._states] = head, tail
        return bool(is_settled)

    def _chain(self) -> Chain:
        rows, states, region = self._model.rows, self._states, self._regions.region
        choices, node = self.moves.choice[states], np.zeros(self._model.state_count, np.int32)
        node[states] = np.arange(len(states))
        entries = members(rows.entry_start, choices)
        lengths = rows.entry_start[choices + 1] - rows.entry_start[choices]
        source, successor = np.repeat(np.arange(len(states)), lengths), rows.successor[entries]
        weight, column = self.moves.mass[entries], node[successor]
        kept = (weight > 0) & (column != source) & (region[successor] == self._region[source])
        return Chain(len(states), source[kept], column[kept], weight[kept] * self._one)

    def _zeros(self, length: int) -> Vector:
        return np.zeros(length) if self._is_double else np.full(length, 0 * self._one, object)


def _viewed(value: Any) -> Any:
    """Make integer arrays yield Python's numbers, which gmpy2 needs."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        return view_of(value)
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_viewed, value))
    return value
