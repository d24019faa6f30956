"""Bounds on the *gain*, the long-run reward per step, of paths that stay in one region.

Take any vector h, the *bias*, and call (B h − h)(x) the *drift* at x. The maximisers can make each
step earn the least drift, up to a change in h, and the minimisers can hold it to the greatest. The
changes in h cancel along a path, so the gain lies between the two, whatever the period.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from gmpy2 import mpq

from imc_verify.jit import Callback, ask, inline, kernel, run
from imc_verify.numeric.arrays import (
    Indices,
    Longs,
    Mask,
    Number,
    Vector,
    arrays,
    table_of,
    tables,
    view_of,
)
from imc_verify.numeric.exact import Rational, round_down, round_up
from imc_verify.numeric.rounding import LARGEST, TINY, UNIT
from imc_verify.numeric.sorting import sort_by_key
from imc_verify.objective.problem import Game, Problem, reward_of
from imc_verify.proof.evidence import Rationals
from imc_verify.proof.expectation import gain_and_loss
from imc_verify.uncertainty.rows import RowScratch, row_error, row_scratch


class Regions(NamedTuple):
    """Disjoint sets of states. In each, B has only the moves that stay there."""

    region: Longs
    """For each state, from 0; -1 if it lies in none."""
    staying: Mask
    """The choices with which nature can stay. Each state of a region has one."""


class Bias(NamedTuple):
    """A vector as the sum of two. A slowly mixing model has a large bias, whose differences
    between neighbours must keep their digits."""

    head: Vector
    tail: Vector


class ProvenGains:
    """Proven bounds on the gain of each region. They start trivial and only ever tighten."""

    def __init__(self, problem: Problem, regions: Regions) -> None:
        self._problem, self._regions, game = problem, regions, problem.game
        count, top = int(regions.region.max()) + 1, float(game.reward.max(initial=0))
        self.lower = np.zeros(count)
        self.upper = np.full(count, top and top * (1 + game.rows.error + 2 * UNIT) + TINY)
        self.exact: dict[int, Rational] = {}
        """The gains that were proven from both sides."""
        self._biases = [Bias(*np.zeros((2, problem.model.state_count))) for _ in range(2)]
        self._exact_biases: list[dict[int, tuple[Rational, Vector]]] = [{}, {}]
        """For each side, the regions whose bound comes from a bias in rationals: both of those."""

    def states_of(self, chosen: Mask) -> Indices:
        """Return the states of some regions."""
        return np.flatnonzero(np.append(chosen, False)[self._regions.region]).astype(np.int32)

    def prove(self, chosen: Mask, bias: Bias) -> None:
        """Record what a bias in doubles shows for the chosen regions."""
        model, chosen = self._problem.model, chosen.copy()
        is_finite = (abs(bias.head) <= LARGEST) & (abs(bias.tail) <= LARGEST)
        chosen[self._regions.region[~is_finite & (self._regions.region >= 0)]] = False
        states, scratch = self.states_of(chosen), row_scratch(model.longest_row, arrays)
        work = 20 * len(states) * model.transition_count / model.state_count
        for is_upper in (False, True):
            least = np.where(chosen, math.inf, -math.inf)
            given = self._problem.game, self._regions, states, bias
            run(_least_drifts, work, *given, is_upper, scratch, least, _idle)
            bound = self.upper if is_upper else self.lower
            found = 0.0 - least if is_upper else least
            is_tighter = found < bound if is_upper else found > bound
            bound[is_tighter], better = found[is_tighter], self.states_of(is_tighter)
            for kept, part in zip(self._biases[is_upper], bias, strict=True):
                kept[better] = part[better]
            if self._exact_biases[is_upper]:
                for region in np.flatnonzero(is_tighter).tolist():
                    self._exact_biases[is_upper].pop(region, None)

    def prove_exactly(self, chosen: Mask, bias: Bias, poll: Callback) -> None:
        """Like `prove` for rationals or long floats. The bounds are recorded rounded outward."""
        game, states = self._problem.exact_game(lambda: poll(0, 0)), self.states_of(chosen)
        regions = Regions(*map(view_of, self._regions))
        whole: Any = {x: mpq(bias.head[x]) + mpq(bias.tail[x]) for x in states.tolist()}
        exact, scratch = Bias(whole, tables(0, np.float64)), row_scratch(0, tables)
        sides: list[Any] = [table_of(lambda _: math.inf) for _ in range(2)]
        for is_upper, least in zip((False, True), sides, strict=True):
            _least_drifts(game, regions, view_of(states), exact, is_upper, scratch, least, poll)
        for region in np.flatnonzero(chosen).tolist():
            low, high = mpq(sides[0][region]), -mpq(sides[1][region])
            self._keep(region, low, whole, is_upper=False)
            self._keep(region, high, whole, is_upper=True)
            if low == high:
                self.exact[region] = low

    def _keep(self, region: int, gain: Rational, bias: Vector, *, is_upper: bool) -> None:
        bound, biases = self.upper if is_upper else self.lower, self._exact_biases[is_upper]
        known = biases[region][0] if region in biases else mpq(bound[region])
        if gain <= known if is_upper else gain >= known:
            bound[region] = round_up(gain) if is_upper else round_down(gain)
            biases[region] = gain, bias

    def bias(self, *, is_upper: bool) -> Rationals:
        """Return, for each state, the bias that shows its region's bound on one side."""
        head, tail = (part.tolist() for part in self._biases[is_upper])
        whole = np.array([mpq(a) + mpq(b) for a, b in zip(head, tail, strict=True)], object)
        exact = self._exact_biases[is_upper]
        for state, region in enumerate(self._regions.region.tolist() if exact else ()):
            if region in exact:
                whole[state] = exact[region][1][state]
        return whole


def _idle(first: int, second: int) -> int:
    return 0


@kernel
def _least_drifts(
    game: Game,
    regions: Regions,
    states: Indices,
    bias: Bias,
    negate: bool,
    scratch: RowScratch,
    least: Vector,
    poll: Callback,
) -> None:
    """Bound the drift, or its negative, from below in each region."""
    rows, rising = game.rows, game.scheduler_maximises != negate
    for state in states:
        if rows.unit == 0:
            ask(poll, 0, 0)
        best = -math.inf if rising else math.inf
        for choice in range(rows.choice_start[state], rows.choice_start[state + 1]):
            if regions.staying[choice]:
                drift = _row_drift(game, regions, state, choice, bias, negate, scratch)
                best = max(best, drift) if rising else min(best, drift)
        least[regions.region[state]] = min(least[regions.region[state]], best)


@inline
def _row_drift(
    game: Game,
    regions: Regions,
    state: int,
    choice: int,
    bias: Bias,
    negate: bool,
    scratch: RowScratch,
) -> Number:
    """Successors outside the region come where nature likes them least, and so get no mass. They
    then take the key of the next one inside, so that their level has no height either."""
    rows, rising = game.rows, game.nature_maximises != negate
    first = rows.entry_start[choice]
    count, worst = rows.entry_start[choice + 1] - first, math.inf if rising else -math.inf
    for item in range(count):
        successor = rows.successor[first + item]
        scratch.key[item] = -math.inf if rising else math.inf
        if regions.region[successor] == regions.region[state]:
            head = bias.head[successor] - bias.head[state]
            tail = bias.tail[successor] - bias.tail[state]
            key = (-head - tail if negate else head + tail) - 2 * rows.unit * (
                abs(head) + abs(tail)
            )
            scratch.key[item], worst = key, min(worst, key) if rising else max(worst, key)
    sort_by_key(scratch.order, scratch.key, count)
    for item in range(count):
        key = scratch.key[item]
        scratch.key[item] = max(key, worst) if rising else min(key, worst)
    rows.sum_levels(choice, scratch)
    gain, loss = gain_and_loss(rows, choice, 0 * rows.unit, count, rising, scratch)
    reward, error = reward_of(game, choice), row_error(rows, choice) + 2 * rows.unit
    if reward > 0 and negate:
        loss += reward + rows.tiny
    elif reward > rows.tiny:
        gain += reward - rows.tiny
    return gain * (1 - error) - loss * (1 + error)
