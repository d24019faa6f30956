"""Propose strategies for a long-run game with several outcomes, by its stopping problem.

If nature cannot remove an edge, the scheduler alone decides in which end component a path stays,
and each has one gain. The game then has the value of a stopping problem, as with one player.
Otherwise the proposal may be poor, which the bounds of the two one-player problems show.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from imc_verify.model.graph import Predecessors, predecessors_of
from imc_verify.numeric.arrays import Indices, Longs, Vector
from imc_verify.objective.problem import Problem
from imc_verify.proof.long_run.gain import Bias, ProvenGains, Regions
from imc_verify.proof.values import are_apart
from imc_verify.solve.budget import Budget
from imc_verify.solve.graph.end_components import controlled_components
from imc_verify.solve.graph.sccs import sccs_of
from imc_verify.solve.long_run.discounted import Discounted
from imc_verify.solve.long_run.iteration import DOUBLES
from imc_verify.solve.long_run.moves import Moves
from imc_verify.solve.long_run.one_player import OnePlayer
from imc_verify.solve.long_run.stopping import Stopping

_SHARE = 0.4
"""Of the precision, for the gains and for the stopping problem each."""


class Guess(NamedTuple):
    """Strategies for a game, and what may prove their values."""

    choices: Indices
    order: Longs
    """The states by rising value."""
    bias: Bias | None
    claims: tuple[Vector, Vector] | None = None
    """For the lower and the upper bound on the gain of each state."""

    def ranks(self, *, nature_maximises: bool) -> Longs:
        """Return the place of each state in nature's preference."""
        rank = np.empty(len(self.order), np.int64)
        rank[self.order[::-1] if nature_maximises else self.order] = np.arange(len(rank))
        return rank

    def with_one_player(self, problem: Problem, budget: Budget) -> OnePlayer:
        """Start on the gain that is left when one of the strategies is fixed."""
        return OnePlayer(problem, predecessors_of(problem.model), budget, self.bias, self.claims)


def has_outcomes(problem: Problem) -> bool:
    """Whether the graph has several bottom SCCs, so that one gain for all states is unlikely."""
    model, rows = problem.model, problem.model.rows
    scc = sccs_of(model, np.ones(model.state_count, np.bool_)).numbers(model.state_count)
    source = np.repeat(scc, np.diff(rows.entry_start[rows.choice_start]))
    is_bottom = np.ones(scc.max() + 1, np.bool_)
    is_bottom[source[source != scc[rows.successor]]] = False
    return bool(is_bottom.sum() > 1)


def by_outcomes(
    problem: Problem, predecessors: Predecessors, precision: float, budget: Budget
) -> Guess:
    """Solve the game in each end component, and then the game of getting to the best ones."""
    model, count, maximises = problem.model, problem.model.state_count, problem.scheduler_maximises
    everywhere = np.ones(count, np.bool_)
    region, staying, _ = controlled_components(model, predecessors, everywhere, None, budget.poll)
    regions, states = Regions(region, staying), np.flatnonzero(region >= 0).astype(np.int32)
    work = Discounted(problem, predecessors, regions, states, DOUBLES, budget.poll)
    gains = _gains(work, ProvenGains(problem, regions), _SHARE * precision)

    stopping = Stopping(problem, region)
    solution = stopping.solution(gains.lower)
    # With no state wanted it stays in doubles, since a mere proposal should not use up the budget.
    solution.refine(_SHARE * precision, np.zeros(len(solution.lower), np.bool_), budget)
    budget.poll()
    proposal = solution.proposal(0, everywhere, precision, budget)
    assert proposal is not None
    found = Moves(*proposal)
    exits = stopping.exits(found, solution.sides[not maximises].bound)
    work.head_for(exits, keeps=False, is_resisted=True)
    stopping.lift(found, exits, work.moves)

    low, high = (
        stopping.levelled(side.bound, is_upper=side.is_upper)[:count] for side in solution.sides
    )
    order = np.lexsort((work.bias.tail, work.bias.head, high if maximises else low))
    return Guess(work.moves.choice, order, work.bias, (low, high))


def _gains(work: Discounted, gains: ProvenGains, allowance: float) -> ProvenGains:
    """Improve the work's moves and bias until the gains are tight, or doubles can do no more."""
    every = np.ones(len(gains.lower), np.bool_)
    with np.errstate(all="ignore"):
        for _ in work.biases(allowance / 2):
            gains.prove(every, work.bias)
            if not are_apart(gains.lower, gains.upper, allowance, every).any():
                break
    work.take_best_moves()
    return gains
