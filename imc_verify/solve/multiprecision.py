"""Solve SCCs again in ever longer numbers, with the kernels that serve doubles."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import gmpy2
from gmpy2 import mpfr, mpq

from imc_verify.jit import may_compile
from imc_verify.model.graph import Predecessors
from imc_verify.numeric.arrays import Indices, Vector, members, table_of, tables, view_of
from imc_verify.numeric.exact import as_rationals, nearest, stored_bound
from imc_verify.numeric.rounding import LARGEST
from imc_verify.objective.problem import Game, Problem
from imc_verify.objective.qualitative import Qualitative
from imc_verify.proof.bounds import ProvenBounds
from imc_verify.solve.budget import Budget
from imc_verify.solve.double_doubles import DoubleDoubleSolver
from imc_verify.solve.graph.sccs import SCCs
from imc_verify.solve.policy.candidates import is_tight, propose
from imc_verify.solve.policy.component import Arithmetic, Strategies, new_strategies
from imc_verify.solve.policy.games import Guide, optimise_again
from imc_verify.solve.policy.quotient import release
from imc_verify.solve.policy.workspace import Workspace, multiprecision_workspace
from imc_verify.solve.scc.topological import step_once
from imc_verify.support import progress, thresholds
from imc_verify.uncertainty.rows import entries_of

RATIONALS = Arithmetic(mpq(1), 0, 0, False)
BITS = (192, 768, 3072, 12288)
"""The precisions that are tried in turn. Each repeats the work, so large steps waste less."""
GUARD_BITS = 32
"""Bits that count as noise. Fewer would let rounding errors pass as gains."""


@dataclass(eq=False)
class Multiprecision:
    """Recomputes strategies in longer numbers, stores them in doubles, and tightens the bounds.

    Methods may raise OverBudgetError.
    """

    problem: Problem
    qualitative: Qualitative
    predecessors: Predecessors
    strategies: Strategies
    sides: tuple[ProvenBounds, ProvenBounds]
    budget: Budget
    _entries: int = 0

    def solve_scc(self, states: Indices, allowance: float) -> bool:
        """Prove tight bounds on an SCC, in as few digits as will do."""
        with self.budget.spending():
            rows = self.problem.model.rows
            self._entries += len(members(rows.entry_start, members(rows.choice_start, states)))
            if self._entries >= thresholds.DOUBLE_DOUBLES_FROM and may_compile():
                progress.report(f"solving {len(states):,} states again in double-doubles")
                if self._double_doubles.solve_scc(states, self.sides, allowance):
                    return True
            for bits in BITS if len(states) > thresholds.RATIONAL_UP_TO else ():
                progress.report(f"solving {len(states):,} states again with {bits} bits")
                with gmpy2.context(precision=bits):
                    if self._solve_in_floats(states, allowance, bits):
                        return True
            return self._solve_in_rationals(states)

    def solve_exactly(self, sccs: SCCs) -> Vector | None:
        """Return every state's value as a rational, if the proof confirms it from both sides."""
        with self.budget.spending():
            space = self._workspace(RATIONALS)
            strategies = new_strategies(
                self.problem.model, tables, as_rationals(self.qualitative.values)
            )
            states, start_of = sccs.states, sccs.start.tolist()
            for first, end in pairwise(start_of):
                if first % 1024 == 0 or end - first > 64:
                    progress.report(f"solving exactly: {first:,} of {len(states):,} states")
                self.budget.poll(0, 0)
                is_acyclic = end - first == 1 and step_once(
                    space.component, strategies, int(states[first])
                )
                if not is_acyclic and not self._optimise(space, strategies, states[first:end]):
                    return None
                release(space.component, view_of(states[first:end]))
            progress.report("checking the exact solution")
            for side in self.sides:
                if not side.prove_exactly(states, strategies.values, self.budget.poll):
                    return None
            self._adopt(strategies, states)
            return strategies.values

    @cached_property
    def _game(self) -> Game:
        return self.problem.exact_game(self.budget.poll)

    @cached_property
    def _double_doubles(self) -> DoubleDoubleSolver:
        tools = (self.qualitative, self.predecessors, self._guide, self.budget.poll)
        return DoubleDoubleSolver(self.problem, *tools)

    def _workspace(self, arithmetic: Arithmetic) -> Workspace:
        tools = (self.qualitative, self.predecessors, self._game, arithmetic, self.budget.poll)
        return multiprecision_workspace(self.problem, *tools)

    def _solve_in_floats(self, states: Indices, allowance: float, bits: int) -> bool:
        space = self._workspace(Arithmetic(mpfr(1), mpfr(2) ** (GUARD_BITS - bits), 0, False))
        strategies = new_strategies(
            self.problem.model, tables, _as_long_floats(self.strategies.values)
        )
        if not self._optimise(space, strategies, states):
            return False
        self._adopt(strategies, states)
        return all(self._bracket(space, strategies, states, side, allowance) for side in self.sides)

    def _bracket(
        self,
        space: Workspace,
        strategies: Strategies,
        states: Indices,
        side: ProvenBounds,
        allowance: float,
    ) -> bool:
        spare, bound = new_strategies(self.problem.model, tables), _as_long_floats(side.bound)
        for attempt in (1, 2):
            if propose(space, strategies, spare, view_of(states), bound, side.is_upper, attempt):
                claim = self._claim(spare, states)
                side.prove_exactly(states, claim, self.budget.poll)
            if is_tight(
                space.component,
                view_of(self.strategies.values),
                view_of(states),
                view_of(side.bound),
                allowance,
            ):
                return True
        return False

    def _solve_in_rationals(self, states: Indices) -> bool:
        """Solve the SCC exactly for the values, and once for each bound; True if both are proven.

        For a bound, the states outside have that bound as their value. No tighter one follows from
        them.
        """
        space, proven = self._workspace(RATIONALS), True
        for side in (None, *self.sides):
            outside = self.strategies.values if side is None else side.bound
            strategies = new_strategies(self.problem.model, tables, as_rationals(outside))
            if not self._optimise(space, strategies, states):
                proven = False
            elif side is None:
                self._adopt(strategies, states)
            else:
                claim = self._claim(strategies, states)
                proven = side.prove_exactly(states, claim, self.budget.poll) and proven
        return proven

    def _claim(self, strategies: Strategies, states: Indices) -> Any:
        top = mpq(1) if self.problem.objective.maximum == 1 else math.inf
        return {
            state: min(max(mpq(strategies.values[state]), mpq(0)), top) for state in states.tolist()
        }

    @cached_property
    def _guide(self) -> Guide:
        """The strategies in doubles, and whether longer numbers may start from them.

        They may not in a game, whose outer player must start with progress against every reply, nor
        if some value is infinite, since a rounded move may wrongly seem to avoid it.
        """
        is_game = self.problem.scheduler_maximises != self.problem.nature_maximises
        is_followed = not (is_game or (self.qualitative.values == math.inf).any())
        return Guide(self.problem.model.rows, self.strategies, is_followed)

    def _optimise(self, space: Workspace, strategies: Strategies, states: Indices) -> bool:
        rough = self._guide.strategies
        viewed = rough._replace(choice=view_of(rough.choice), mass=view_of(rough.mass))
        guide = self._guide._replace(strategies=viewed)
        return optimise_again(space, strategies, view_of(states), guide)

    def _adopt(self, strategies: Strategies, states: Indices) -> None:
        for state in states.tolist():
            self.strategies.values[state] = min(nearest(strategies.values[state]), LARGEST)
            self.strategies.choice[state] = strategies.choice[state]
            for entry in entries_of(self._game.rows, state):
                self.strategies.mass[entry] = stored_bound(strategies.mass[entry])


def _as_long_floats(values: Vector) -> Any:
    return table_of(lambda state: mpfr(float(values[state])))
