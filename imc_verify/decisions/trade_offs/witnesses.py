"""A mixture of policies as one witness, whose first memory is drawn."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np
from gmpy2 import mpq
from scipy.sparse import block_diag, csr_array

from imc_verify.checking.strategies.witnesses import witness_of
from imc_verify.decisions.trade_offs import mixing
from imc_verify.decisions.trade_offs.search import Mixture, Search
from imc_verify.model.model import Model
from imc_verify.model.transform.policy import with_choices
from imc_verify.numeric.arrays import Indices
from imc_verify.numeric.exact import Rational
from imc_verify.objective.base import ANY_NUMBER
from imc_verify.proof.values import StateValues
from imc_verify.reduce.reduction import Reduction
from imc_verify.reduce.strategies import with_more_memory
from imc_verify.results.result import Witness
from imc_verify.solve.questions.strategy import Nodes, Strategy

_LEAST_BLEND = mpq(1, 10**12)


def presentable(search: Search, best: Mixture, feasible: Mixture, precision: float) -> Mixture:
    """Return a mixture that meets the strict thresholds too, in short decimals if that loses at
    most a tenth of the precision."""
    allowed = {at: mpq(precision) / 10 * abs(best.sure[at]) for at in search.asked}

    def is_good(sure: Sequence[Rational]) -> bool:
        return search.meets_all(sure) and all(
            best.sure[at] - sure[at] <= allowed[at] for at in allowed
        )

    found = best
    if not search.meets_all(best.sure):
        losses = [(allowed[at], best.sure[at] - feasible.sure[at]) for at in allowed]
        blend = max(
            min((own / loss / 2 for own, loss in losses if loss > own), default=1), _LEAST_BLEND
        )
        shares = dict.fromkeys((*best.points, *feasible.points), mpq(0))
        for part, weight in ((best, 1 - blend), (feasible, blend)):
            for point, share in zip(part.points, part.shares, strict=True):
                shares[point] += weight * share
        found = Mixture.of(list(shares), list(shares.values()))
    rounded = (Mixture.of(found.points, shares) for shares in mixing.roundings(found.shares))
    return next((mixture for mixture in rounded if is_good(mixture.sure)), found)


def drawn_witness(
    model: Model,
    reductions: Sequence[Reduction],
    drawn: Sequence[tuple[Rational, Indices]],
    sure: tuple[float, float],
    maximises: bool,
) -> Witness:
    """Return the witness. It has no matrix, since each objective has a nature of its own.

    Each policy is `drawn` with its share. `sure` is what the witness guarantees in the initial
    state, and in any other.
    """
    parts = [_lifted(model, reductions, choice) for _, choice in drawn]
    strategy, draws = parts[0], []
    if len(parts) > 1:
        members = [part.nodes or _plain_nodes(model, part) for part in parts]
        offsets = np.cumsum([0, *(len(nodes.states) for nodes in members)], dtype=np.int32)
        width = max(int(nodes.memories.max()) for nodes in members) + 1
        for (share, _), nodes, offset in zip(drawn, members, offsets, strict=False):
            draws.append((Fraction(*map(int, share.as_integer_ratio())), nodes.initial + offset))
        joined = Nodes(
            np.concatenate([nodes.states for nodes in members]),
            np.concatenate([nodes.memories + at * width for at, nodes in enumerate(members)]),
            draws[0][1],
            csr_array(block_diag([nodes.successors for nodes in members], "csr")),
        )
        position = np.concatenate([np.asarray(part.position) for part in parts])
        strategy = replace(strategy, position=position, nodes=joined)
    witness = witness_of(strategy, model, maximises)
    guarantees = np.full(model.state_count, sure[1])
    guarantees[model.initial_states] = sure[0]
    memory = witness.memory and replace(witness.memory, draws=tuple(draws))
    return replace(witness, guarantee=sure[0], guarantees=guarantees, memory=memory)


def _lifted(model: Model, reductions: Sequence[Reduction], choice: Indices) -> Strategy:
    arena = reductions[-1].inner.model if reductions else model
    unknown = StateValues.trivial(arena.state_count, ANY_NUMBER)
    strategy = Strategy(choice - arena.rows.choice_start[:-1], (), unknown)
    for reduction in reversed(reductions):
        strategy = reduction.strategy(strategy)
    return strategy


def _plain_nodes(model: Model, strategy: Strategy) -> Nodes:
    states = np.arange(model.state_count, dtype=np.int32)
    whole = with_choices(model, np.arange(model.choice_count))
    return with_more_memory(strategy, whole, 0 * states, states)
