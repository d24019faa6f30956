"""Bounds on a parity objective, from proven bounds on reachability and from levels.

Take the lower side, whose *friends* are the maximisers and whose *losing* priorities are the odd
ones. For each losing priority q, levels (`levels.py`) on the states of priority q or more, in which
no state of priority q can stay, show that q is almost never the least that recurs.

- A set is *sure* if the friends have a strategy that stays in it and has such levels. So the
  probability of reaching a sure set is a lower bound.
- Let v be the probability of avoiding some states, where a path may end in the sure set. If the
  remaining states have such levels, v is a lower bound. A friendly nature that follows v leaves
  by any edge to a lower value, so rows with such an edge need no level.
- Fixing moves of a friend can only lower the value.

Under fairness the levels are not checked, and the solver's fair end components are trusted.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from imc_verify.errors import InternalError
from imc_verify.jit import kernel, run
from imc_verify.model.graph import NEVER, Arbiter, arbiter_of, enters
from imc_verify.model.model import Model
from imc_verify.model.transform.policy import with_choices, with_supports, with_vertices
from imc_verify.numeric.arrays import Indices, Longs, Mask, Vector, union
from imc_verify.numeric.exact import Rational
from imc_verify.objective.parity import Parity
from imc_verify.objective.problem import Problem
from imc_verify.proof.bounds import ProvenBounds
from imc_verify.proof.evidence import Argument
from imc_verify.proof.levels import staying_choices, with_a_choice
from imc_verify.proof.values import StateValues
from imc_verify.uncertainty.rows import Rows

Decompose = Callable[[Model, Mask, Mask], Longs]
"""Proposes levels for some states of a model, given the choices that are allowed."""


@dataclass(frozen=True, eq=False)
class _Reason:
    """Proven bounds on reachability, and the hints by which they bound the parity objective."""

    bounds: ProvenBounds
    hints: Callable[[], tuple[Longs, dict[int, Longs]]]
    """Returns ranks, and levels for each losing priority. Only a certificate needs them whole."""
    vertex_orders: tuple[Longs, ...] = ()


class ProvenParity:
    """One side of a parity problem. Wrong hints raise InternalError."""

    def __init__(self, problem: Problem, decompose: Decompose, *, is_upper: bool) -> None:
        assert isinstance(problem.objective, Parity)
        self._problem, self._objective, self._decompose = problem, problem.objective, decompose
        self._is_upper, self._is_fair = is_upper, problem.objective.fair_to is not None
        self._sure = self._objective.blocked if is_upper else self._objective.goal
        self._ranks, self._levels = np.zeros(len(self._sure), np.int64), dict[int, Longs]()
        self._bound = self._objective.terminal_values(float(is_upper))
        self._own: list[_Reason] = []
        self._restricted: list[_Reason] = []
        self._restriction: tuple[Problem, tuple[Longs, ...]] = problem, ()

    @property
    def bound(self) -> Vector:
        """The tightest bounds so far."""
        tighter = np.minimum if self._is_upper else np.maximum
        for reason in self._own + self._restricted:
            tighter(self._bound, reason.bounds.bound, out=self._bound)
        return self._bound

    def bound_given(self, known: Mapping[Problem, StateValues]) -> Vector:
        """Return a copy of the bounds, tightened by what else is known of the adopted problems."""
        bound = self.bound.copy()
        for values in filter(None, (known.get(reason.bounds.problem) for reason in self._own)):
            bound = (
                np.minimum(bound, values.high) if self._is_upper else np.maximum(bound, values.low)
            )
        return bound

    def prove_sure(
        self, states: Mask, choice: Indices, preference: Longs, decompose: Decompose | None = None
    ) -> None:
        """Record a sure set, given the strategies of those players who are friends.

        Nature uses every edge to the shortest prefix of `preference` in which it can stay.
        `decompose` may know the levels without a search.
        """
        problem, model = self._problem, self._problem.model
        states = states | self._sure
        among = states & ~self._objective.terminal
        allowed = np.repeat(among, np.diff(model.rows.choice_start))
        if problem.scheduler_maximises != self._is_upper:
            is_chosen = np.zeros_like(allowed)
            is_chosen[choice[among]] = True
            allowed &= is_chosen
        if problem.nature_maximises != self._is_upper and not model.rows.has_fixed_graph():
            model = _narrowed(model, allowed, preference)
            self._ranks = np.unique(preference, return_inverse=True)[1]
        stays = np.logical_and.reduceat(states[model.rows.successor], model.rows.entry_start[:-1])
        is_closed = stays[allowed].all() and with_a_choice(model, allowed)[among].all()
        has_loser = (states & self._objective.terminal & ~self._sure).any()
        if has_loser or not is_closed:
            raise InternalError.of("the proof checker rejected a winning region")
        self._sure, self._levels = states, self._checked_levels(model, among, allowed, decompose)

    def assume_sure(self, states: Mask) -> None:
        """Take the solver's word for the fair end components."""
        if not self._is_fair:
            raise ValueError("only fair end components are trusted")
        self._sure = self._sure | states

    def adopt(self, lower: ProvenBounds, upper: ProvenBounds) -> None:
        """Record this side of a reachability or safety problem whose paths end in the sure set."""
        bounds, problem = upper if self._is_upper else lower, self._problem
        inner, best = bounds.problem, float(not self._is_upper)
        ends = inner.objective.terminal_values(0.5)
        if not (
            inner.model is problem.model
            and inner.directions == problem.directions
            and lower.problem is upper.problem
            and np.array_equal(ends == best, self._sure)
            and inner.objective.terminal[self._objective.terminal].all()
        ):
            raise ValueError("not a reduction of this problem")
        rest, found = ~inner.objective.terminal, None
        if inner.objective.least == self._is_upper:
            found = self._checked_levels(problem.model, rest, self.unrisky(lower, upper))
        self._own.append(
            _Reason(bounds, partial(self._hints, self._sure, self._ranks, self._levels, found))
        )

    def _hints(
        self, sure: Mask, ranks: Longs, inner: dict[int, Longs], found: dict[int, Longs] | None
    ) -> tuple[Longs, dict[int, Longs]]:
        """Join the orders inside a sure set with the levels that were `found` outside it."""
        count, later = len(sure), ranks.max(where=sure, initial=0) + 1
        outer = {key: count + level for key, level in (found or {}).items()}
        if found is None:
            # The ranks of the proof of reaching the set serve for every priority.
            losing = self._losing(~self._objective.terminal)
            later, outer = NEVER, dict.fromkeys(losing, np.full(count, NEVER))
        levels = {
            key: np.where(sure, inner.get(key, 0), outer.get(key, count))
            for key in outer.keys() | inner.keys()
        }
        return np.where(sure, ranks, later), levels

    def unrisky(self, lower: ProvenBounds, upper: ProvenBounds) -> Mask:
        """Return the choices by which a friendly nature may be unable to gain at once."""
        model = self._problem.model
        if self._problem.nature_maximises == self._is_upper:
            return np.ones(model.choice_count, np.bool_)
        best, worst = (lower.bound, upper.bound) if self._is_upper else (-upper.bound, -lower.bound)
        worst = np.where(self._sure, -np.inf, worst)
        offered = np.minimum.reduceat(worst[model.rows.successor], model.rows.entry_start[:-1])
        is_unrisky: Mask = offered >= best[model.owners()]
        return is_unrisky

    def fixing_scheduler(self, choices: Indices) -> Problem:
        """Return the problem in which a friendly scheduler has only these choices."""
        if self._problem.scheduler_maximises == self._is_upper:
            raise ValueError("the scheduler is no friend")
        self._restriction = self._problem.on(with_choices(self._problem.model, choices)), ()
        return self._restriction[0]

    def fixing_nature(self, choices: Mask, order: Longs, poll: Callable[[], object]) -> Problem:
        """Return the problem in which a friendly nature has, in some choices, only the vertex
        that prefers low numbers in an order."""
        problem = self._problem
        if problem.nature_maximises == self._is_upper:
            raise ValueError("nature is no friend")
        model = with_vertices(problem.model, order, poll, choices).model()
        nature = problem.scheduler_maximises if choices.all() else problem.nature_maximises
        self._restriction = replace(problem, model=model, nature_maximises=nature), (order,)
        return self._restriction[0]

    def adopt_restricted(self, inner: ProvenParity) -> None:
        """Record what is proven, on this side, for the latest of those problems."""
        (problem, orders), everywhere = self._restriction, np.ones_like(self._sure)
        if inner._problem is not problem or inner._is_upper != self._is_upper:
            raise ValueError("not this side of the restricted problem")
        # Of the earlier ones, only the best is kept for a certificate. The bounds keep them all.
        self._bound = self.bound
        earlier = [self._tightest(self._restricted, everywhere)] if self._restricted else []
        self._restricted = earlier + [replace(own, vertex_orders=orders) for own in inner._own]

    def unrounded(self) -> list[Rational]:
        """Return the bounds as they were proven."""
        vectors = [reason.bounds.unrounded() for reason in self._own + self._restricted]
        return list(map(min if self._is_upper else max, self.bound.tolist(), *vectors))

    def argument(self, wanted: Mask) -> Argument:
        """Return the argument that is tightest in the `wanted` states."""
        reason = self._tightest(self._own + self._restricted, wanted)
        values = np.array(reason.bounds.unrounded(), object)
        return Argument(values, *reason.hints(), None, reason.vertex_orders)

    def _tightest(self, reasons: list[_Reason], wanted: Mask) -> _Reason:
        """The latest wins a tie, since exact work comes last."""
        choose = min if self._is_upper else max
        return choose(reversed(reasons), key=lambda reason: reason.bounds.bound[wanted].sum())

    def _losing(self, among: Mask) -> list[int]:
        priorities = union(self._objective.priority[among]).tolist()
        return [priority for priority in priorities if priority % 2 != self._is_upper]

    def _checked_levels(
        self, model: Model, among: Mask, allowed: Mask, decompose: Decompose | None = None
    ) -> dict[int, Longs]:
        priority, found, decompose = self._objective.priority, {}, decompose or self._decompose
        for losing in () if self._is_fair else self._losing(among):
            inside = among & (priority >= losing)
            level = np.where(inside, np.maximum(decompose(model, inside, allowed), 0), -1)
            staying = staying_choices(model, level, allowed)
            if (with_a_choice(model, staying) & (priority == losing)).any():
                raise InternalError.of("the proof checker found a losing end component")
            found[losing] = np.maximum(level, 0)
        return found


def _narrowed(model: Model, choices: Mask, preference: Longs) -> Model:
    """Return the graph in which nature keeps to the shortest prefix that it can."""
    is_used = np.ones(model.transition_count, np.bool_)
    given = model.rows, choices, preference, is_used, arbiter_of(model)
    run(_narrow, 10 * model.transition_count, *given)
    return with_supports(model, is_used).model()


@kernel
def _narrow(rows: Rows, choices: Mask, preference: Longs, is_used: Mask, arbiter: Arbiter) -> None:
    for choice in range(len(choices)):
        if choices[choice]:
            first, end = rows.entry_start[choice], rows.entry_start[choice + 1]
            low = high = preference[rows.successor[first]]
            for entry in range(first, end):
                low = min(low, preference[rows.successor[entry]])
                high = max(high, preference[rows.successor[entry]])
            # Bisect for the least `high` above which nature can give no mass.
            middle = high - 1
            while low < high:
                if enters(rows, choice, preference, middle + 1, False, False, arbiter):
                    low = middle + 1
                else:
                    high = middle
                middle = low + (high - low) // 2
            for entry in range(first, end):
                is_used[entry] = preference[rows.successor[entry]] <= high


def values_given(
    sides: tuple[ProvenParity, ProvenParity],
    known: Mapping[Problem, StateValues],
    estimate: Vector | None = None,
) -> StateValues:
    """Return both sides' `bound_given`."""
    return StateValues.between(sides[0].bound_given(known), sides[1].bound_given(known), estimate)
