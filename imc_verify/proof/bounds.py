"""The bounds that are proven for a problem, and the only ways to improve them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import cached_property, partial

import numpy as np
from gmpy2 import mpq

from imc_verify.jit import Callback, forced, run
from imc_verify.model.graph import NEVER, Predecessors, WorkList, arbiter_of, work_list
from imc_verify.numeric.arrays import (
    Indices,
    Longs,
    Mask,
    Vector,
    arrays,
    table_of,
    tables,
    view_of,
)
from imc_verify.numeric.double_double_arrays import (
    DoubleDoubles,
    double_doubles,
    rounded,
    to_rational,
    widened,
)
from imc_verify.numeric.exact import Rational, as_rationals, round_down, round_up
from imc_verify.numeric.rounding import LARGEST
from imc_verify.objective.problem import Game, Problem
from imc_verify.proof.claims import PROVEN, TERMINAL, Side, state_verdict, submit
from imc_verify.proof.double_doubles import DoubleDoubleGames
from imc_verify.proof.evidence import INFINITE, Argument
from imc_verify.proof.infinite import are_infinite
from imc_verify.uncertainty.rows import row_scratch

_Record = Callable[[], Iterable[tuple[int, Rational]]]
"""Gives the states of a proven claim, each with its bound before that was rounded to a double."""


def _idle(first: int, second: int) -> int:
    return 0


class ProvenBounds:
    """Proven bounds on one side of the value. They start trivial and only ever tighten."""

    def __init__(self, problem: Problem, predecessors: Predecessors, *, is_upper: bool) -> None:
        model = problem.model
        self.problem, self.is_upper = problem, is_upper
        self.bound: Vector = problem.objective.terminal_values(
            problem.objective.maximum if is_upper else 0.0
        )
        self.side = Side(
            self.bound,
            is_upper,
            problem.objective.maximum,
            np.where(problem.objective.terminal, np.int8(TERMINAL), np.int8(PROVEN)),
            arrays(model.state_count, np.float64),
            predecessors,
            work_list(model.state_count),
            row_scratch(model.longest_row, arrays),
            arbiter_of(model),
            self._exact_verdict,
            _idle,
        )
        self._long_side: Side | None = None
        self._records: list[_Record] = []
        self._infinite: tuple[Longs, Longs] | None = None

    def prove(self, states: Indices, claim: Vector) -> bool:
        """Record `claim[states]` if it can be proven."""
        work = 20 * len(states) * self.problem.model.transition_count / len(self.bound)
        side = self.side._replace(previous=np.empty(len(states)))
        return bool(run(submit, work, self.problem.game, side, states, claim))

    def prove_exactly(
        self, states: Indices, claim: Vector, poll: Callback = _idle, outside: Vector | None = None
    ) -> bool:
        """Like `prove` for a claim in rationals, which is recorded rounded outward.

        `outside` is a table of the bounds so far before they were rounded, and is overwritten.
        """
        side = self._exact_side()._replace(
            bound=as_rationals(self.bound) if outside is None else outside,
            status=table_of(lambda state: int(self.side.status[state])),
            previous=tables(0, np.float64),
            work=WorkList(tables(0, np.int32), tables(0, np.int64)),
            poll=poll,
        )
        if not submit(self._exact_game, side, view_of(states), claim):
            return False
        self._records.append({state: side.bound[state] for state in states.tolist()}.items)
        for state in states.tolist():
            if self.is_upper:
                above = round_up(side.bound[state])
                self.bound[state] = above if above <= LARGEST else math.inf
            else:
                self.bound[state] = min(round_down(side.bound[state]), LARGEST)
        return True

    def prove_in_double_doubles(
        self, games: DoubleDoubleGames, states: Indices, claim: DoubleDoubles
    ) -> bool:
        """Like `prove` for a claim in double-doubles, which is recorded rounded outward."""
        if games.problem is not self.problem:
            raise ValueError("not the games of this problem")
        touched = games.read(states)
        # It is put back only at the end, since an exception would leave it in disorder.
        side, self._long_side = self._long_side or self._new_long_side(), None
        side.bound[touched] = widened(self.bound[touched])

        def exact_verdict(state: int, _: int) -> int:
            games.before_reading()
            bound = table_of(lambda other: to_rational(side.bound[other]))
            exact = side._replace(bound=bound, scratch=row_scratch(0, tables))
            return state_verdict(self._exact_game, exact, state)

        game, asking = (
            games.of_side(is_upper=self.is_upper),
            side._replace(
                exact_verdict=exact_verdict, previous=double_doubles(len(states), np.float64)
            ),
        )
        with forced(compiled=True):
            is_proven = bool(run(submit, 0, game, asking, states, claim))
        if is_proven:
            proven, where = side.bound[states], states.copy()
            self._records.append(lambda: zip(where.tolist(), map(to_rational, proven), strict=True))
            self.bound[states] = rounded(proven, up=self.is_upper)
        self._long_side = side
        return is_proven

    def prove_infinite(self, level: Longs, rank: Longs) -> bool:
        """Record infinity in the states that have a level, if it can be proven."""
        problem, claimed = self.problem, level < NEVER
        if problem.objective.maximum != math.inf or (claimed & problem.objective.terminal).any():
            return False
        # Sorted by level first, a lower rank cannot lie outside the states that a move stays in.
        order = np.full(len(level), NEVER)
        states = np.flatnonzero(claimed)
        order[states[np.lexsort((rank[states], level[states]))]] = np.arange(len(states))
        work = 5 * problem.model.transition_count
        if not run(are_infinite, work, problem.game, level, order, self.side.arbiter):
            return False
        self.bound[claimed], self._infinite = math.inf, (level, order)
        return True

    def learn_from_complement(self, other: ProvenBounds) -> None:
        """Record 1 minus the opposite bound of the complementary probability."""
        if other.problem is not self.problem.complement or other.is_upper == self.is_upper:
            raise ValueError("not the opposite side of the complement")
        opposite = partial(_tightest, other.bound, other._records, other.is_upper)
        self._records.append(lambda: enumerate(1 - mpq(value) for value in opposite()))
        if self.is_upper:
            np.minimum(self.bound, np.nextafter(1 - other.bound, 2), out=self.bound)
        else:
            np.maximum(self.bound, np.nextafter(1 - other.bound, -1), out=self.bound)

    def unrounded(self) -> list[Rational]:
        """Return the bounds as they were proven, in doubles or rationals.

        A claim that was rounded outward may break its inequality. This vector does not, since B
        is monotone: each state has the tightest of its claims, and was checked against successors
        that have only tightened since. So it can be proven again as one claim.
        """
        return _tightest(self.bound, self._records, self.is_upper)

    def argument(self, wanted: Mask) -> Argument:
        """Return the one argument for all states."""
        values = np.array(self.unrounded(), object)
        if self._infinite is None:
            return Argument(values)
        return Argument(values, self._infinite[1], {INFINITE: self._infinite[0]})

    @cached_property
    def _exact_game(self) -> Game:
        return self.problem.exact_game()

    def _new_long_side(self) -> Side:
        model = self.problem.model
        return self.side._replace(
            bound=double_doubles(model.state_count, np.float64),
            status=self.side.status.copy(),
            work=work_list(model.state_count),
            scratch=row_scratch(model.longest_row, double_doubles),
        )

    def _exact_side(self) -> Side:
        return self.side._replace(bound=as_rationals(self.bound), scratch=row_scratch(0, tables))

    def _exact_verdict(self, state: int, _: int) -> int:
        return state_verdict(self._exact_game, self._exact_side(), state)


def _tightest(bound: Vector, records: list[_Record], is_upper: bool) -> list[Rational]:
    values: list[Rational] = bound.tolist()
    for record in records:
        for state, value in record():
            values[state] = (min if is_upper else max)(values[state], value)
    return values
