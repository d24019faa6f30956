"""Parity games in which both sides may gain by lingering, so that no reachability problem is known.

The scheduler's strategy is improved by Chatterjee and Henzinger's method: switch to choices that
gain in one step, or else to those that win almost surely unless nature leaves for a better value.
That needs exact ties. In doubles it only proposes strategies, and fixing each side's in turn
brackets the value. In rationals, a strategy that neither rule improves is optimal, and the search
that failed gives nature a strategy that proves it.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from imc_verify.model.graph import Predecessors
from imc_verify.numeric.arrays import Indices, Longs, Mask, tables
from imc_verify.numeric.exact import Rational
from imc_verify.objective.problem import Problem
from imc_verify.proof.levels import with_a_choice
from imc_verify.proof.values import looser_than
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.graph.end_components import end_components
from imc_verify.solve.parity.solution import ParitySolution
from imc_verify.solve.parity.subgames import NATURE, Arena, Subgame
from imc_verify.solve.solution import Solution
from imc_verify.solve.witness import proven_witness
from imc_verify.uncertainty.rows import row_scratch

_ROUNDS = 40
"""More rounds in doubles spare more games the rationals, and delay those that need them."""
_TIE = 8
"""Values count as tied if they differ by less than the precision over this. A greater number
tells more values apart, and needs them more precisely."""
_GUIDING = 1e-6
"""The precision of the work in doubles that guides the work in rationals."""


class LingeringGame(ParitySolution):
    """Solves any parity problem. Where a bracket is not enough, it improves `_choice`."""

    def __init__(self, problem: Problem, predecessors: Predecessors, budget: Budget) -> None:
        super().__init__(problem, predecessors, budget)
        self._is_open = ~(self.won | self.lost)
        self._choice: Indices = np.zeros(0, np.int32)
        self._is_optimal = False

    def refine(self, precision: float, wanted: Mask, budget: Budget) -> None:
        with suppress(OverBudgetError):
            self._make_optimal(precision, wanted, budget)

    def exact(self, wanted: Mask, budget: Budget) -> None:
        if self.equivalent is None:
            self._make_optimal(_GUIDING, wanted, budget)
        if self.equivalent is None:
            self._improve_exactly(budget)
        else:
            super().exact(wanted, budget)

    def _choices(self, precision: float, budget: Budget) -> Indices:
        self._make_optimal(precision, np.ones_like(self.won), budget)
        return (
            self._choice.copy() if self.equivalent is None else super()._choices(precision, budget)
        )

    def _make_optimal(self, precision: float, wanted: Mask, budget: Budget) -> None:
        """Find an equivalent problem, or choices that attain the values to the precision."""
        if not self._is_optimal:
            self.bracket(precision, wanted, budget)
            if self.equivalent is None and not self._improve(precision, wanted, budget):
                self._improve_exactly(budget)

    def _improve(self, precision: float, wanted: Mask, budget: Budget) -> bool:
        """Work in doubles. Return whether the choices attain the `wanted` values."""
        share = precision / _TIE
        self.bracket(share, wanted, budget)
        if not len(self._choice):
            assert self._winning is not None
            self._choice = self._winning[0].copy()
            self._follow(self.cautious, share, budget)
        tried: set[bytes] = set()
        while len(tried) < _ROUNDS and self._choice.tobytes() not in tried:
            tried.add(self._choice.tobytes())
            reply = self._reply(budget)
            reply.refine(share / 2, self._is_open, budget)
            if self._attains(reply, precision, wanted):
                return True
            classes = _tied(reply, share, self.problem.scheduler_maximises)
            if (order := self._gain_by_lingering(classes, budget)) is None:
                continue
            # Nature is fixed only where the scheduler might gain by lingering.
            held = self._against(self.lingering(budget, at=reply).staying, order, budget)
            held.bracket(share / 2, self._is_open, budget)
            self._other_side.adopt_restricted(held.sides[self.problem.scheduler_maximises])
            if self._attains(reply, precision, wanted):
                return True
            self._follow(held.cautious, share, budget)
        return False

    def _improve_exactly(self, budget: Budget) -> None:
        """Work in rationals, until nature has a strategy that holds the scheduler to its value."""
        sign, everywhere = 1 if self.problem.scheduler_maximises else -1, np.ones_like(self.won)
        while not self._is_optimal:
            exact = self._reply(budget).exact(everywhere, budget)
            with budget.spending():
                values = [sign * exact[state] for state in range(len(everywhere))]
                if self._gain_in_a_step(values, budget):
                    continue
                number = {value: place for place, value in enumerate(sorted(set(values)))}
                classes = np.array([number[value] for value in values])
                if (order := self._gain_by_lingering(classes, budget)) is None:
                    continue
                held = self._against(
                    np.ones(self.problem.model.choice_count, np.bool_), order, budget
                )
            held.exact(everywhere, budget)
            self._other_side.adopt_restricted(held.sides[self.problem.scheduler_maximises])
            self._is_optimal = True

    def _attains(self, reply: Solution, precision: float, wanted: Mask) -> bool:
        low, high = np.minimum(self.lower, reply.lower), np.maximum(self.upper, reply.upper)
        return not looser_than(low, high, precision, wanted).any()

    def _follow(self, reaching: Solution, precision: float, budget: Budget) -> None:
        """Adopt the scheduler's moves in a reachability game, wherever it can reach its goal."""
        found = proven_witness(reaching, precision, budget)
        choice = reaching.strategies.choice if found is None else found.choice
        is_useful = self._is_open & ~reaching.problem.objective.terminal
        is_useful &= (
            (reaching.upper > 0) if self.problem.scheduler_maximises else (reaching.lower < 1)
        )
        self._choice[is_useful] = choice[is_useful]

    def _reply(self, budget: Budget) -> Solution:
        """Return nature's problem against the current choices. Its bounds count as they tighten."""
        reply = self.afresh(self._own_side.fixing_scheduler(self._choice), budget)
        self._own_side.adopt_restricted(reply.sides[not self.problem.scheduler_maximises])
        assert reply.equivalent is not None
        return reply.equivalent

    def _against(self, choices: Mask, order: Longs, budget: Budget) -> ParitySolution:
        return self.afresh(self._other_side.fixing_nature(choices, order, budget.poll), budget)

    def _gain_in_a_step(self, values: list[Rational], budget: Budget) -> bool:
        """Switch to choices that are strictly better, whatever nature does."""
        model, scratch, has_gained = self.problem.model, row_scratch(0, tables), False
        rows = model.rows.in_rationals(model.exact_row)
        has_choice = np.diff(model.rows.choice_start) > 1
        for state in np.flatnonzero(self._is_open & has_choice).tolist():
            budget.poll()
            best = values[state]
            for other in range(rows.choice_start[state], rows.choice_start[state + 1]):
                entries = range(rows.entry_start[other], rows.entry_start[other + 1])
                keys = [values[rows.successor[entry]] for entry in entries]
                if other != self._choice[state] and max(keys) > best:
                    for item, key in enumerate(keys):
                        scratch.key[item] = key
                    rows.extreme_point(other, scratch)
                    worth = sum(scratch.mass[item] * key for item, key in enumerate(keys))
                    if worth > best:
                        best, self._choice[state], has_gained = worth, other, True
        return has_gained

    def _gain_by_lingering(self, classes: Longs, budget: Budget) -> Longs | None:
        """Switch where the scheduler wins almost surely unless nature leaves for a better class.

        Return None if there is such a state, and otherwise the order of the states by which nature
        wins. `classes` numbers the values from the scheduler's worst.
        """
        model, rows = self.problem.model, self.problem.model.rows
        classes = np.where(self.lost, -1, classes)
        # The game has the choices that risk no worse class, and with which a path can stay.
        risked = np.minimum.reduceat(classes[rows.successor], rows.entry_start[:-1])
        is_safe = risked >= classes[model.owners()]
        found = end_components(model, self._view.predecessors, self._is_open, is_safe, budget.poll)
        arena, game = Arena(self._view, budget.poll, classes), Subgame(self._is_open, found.staying)
        rest = arena.without_attractor(game, ~with_a_choice(model, found.staying), NATURE)
        order = np.where(rest.states, 0, arena.rank)
        gaining = arena.almost_sure(rest)
        if gaining.any():
            self._choice[gaining] = arena.choice[gaining]
            return None
        arena.number_for_nature(rest, order)
        return np.argsort(np.lexsort((np.where(self.lost, self._spoiling, order), classes)))


def _tied(reply: Solution, precision: float, maximises: bool) -> Longs:
    """Number the classes of nearly equal values, from the scheduler's worst."""
    values, place = np.unique(reply.strategies.values, return_inverse=True)
    is_new = np.diff(values, prepend=values[0]) > precision * values
    classes: Longs = np.cumsum(is_new, dtype=np.int64)[place]
    return classes if maximises else classes.max() - classes
