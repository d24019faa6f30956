"""Where the paths of a precise chain spend their time: before they settle, and in the long run.

Paths pass through the transient states into a closed class. There each state's share is in
proportion to its time between two visits to one state, the class's *anchor*.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from imc_verify.decisions.paths import Graph
from imc_verify.errors.refusals import Refusal
from imc_verify.model.model import Model
from imc_verify.numeric.arrays import Indices, Mask, Vector
from imc_verify.numeric.rounding import UNDERFLOW, UNIT
from imc_verify.objective.base import PROBABILITIES
from imc_verify.policies.gaps import reachable
from imc_verify.proof.long_run.flows import Flows, group_sums, within
from imc_verify.proof.values import StateValues, are_apart, combine, looser_than
from imc_verify.results.occupancy import ByState, Distribution
from imc_verify.robustness.visits import inverse_of
from imc_verify.uncertainty.rates import rates_of

_LEAK = 1e-9
"""In each jump, while an anchor is looked for. Less sees further, with fewer digits."""
_ATTEMPTS, _SMOOTHING = 3, 100
"""Each later solve is scaled by the one before, after so many steps have mended its least times."""


def distribution_of(model: Model, start: Mask, precision: float) -> Distribution:
    """Return the distribution of paths that start in one of some states, each as likely."""

    def marked(values: StateValues) -> ByState:
        is_loose = looser_than(values.low, values.high, precision, np.ones_like(start))
        return ByState(
            values.estimate, values.low, values.high, ~is_loose | (values.high < UNDERFLOW)
        )

    long_run, visits = map(marked, _occupancy(model, start, precision))
    return Distribution(long_run, visits, model.state_names, model.valuations)


def _occupancy(model: Model, start: Mask, precision: float) -> tuple[StateValues, StateValues]:
    has_choices = model.kind != "ctmc" and model.choice_count > model.state_count
    if has_choices or not model.is_precise:
        raise Refusal.DISTRIBUTION_UNCERTAIN.error()
    count, rows = model.state_count, model.rows
    sources = np.repeat(np.arange(count), np.diff(rows.entry_start[rows.choice_start]))
    weights = rates_of(rows).lower if model.kind == "ctmc" else rows.interior_point()
    is_reached = reachable(rows, np.flatnonzero(start))
    kept = (sources != rows.successor) & is_reached[sources]
    graph = Graph(count, sources[kept], rows.successor[kept], weights[kept])
    moves = csr_array((graph.probability, (graph.source, graph.target)), (count, count))
    error = rows.error + 2 * (int(np.bincount(sources).max()) + 1) * UNIT
    number, _, is_closed = graph.components()
    first, is_settled = start / start.sum(), is_closed & is_reached
    times = _times(moves, is_reached & ~is_closed, first, error, precision / 4)
    visits = times.replaced(is_settled, StateValues.trivial(count, (math.inf, math.inf)))
    anchors = _anchors(moves, is_settled, number)
    cycles = _times(moves, is_settled & ~anchors, anchors @ moves, error, precision / 4)
    cycles = cycles.replaced(anchors, StateValues.indicator(anchors, is_exact=False))
    shares = combine("*", [cycles, combine("inv", [group_sums(cycles, number, count)])[number]])
    if anchors.sum() > 1:
        enters = is_closed[graph.target] & ~is_closed[graph.source]
        flows = combine(
            "*", [times[graph.source[enters]], within(graph.probability[enters], error)]
        )
        entering = StateValues.joined([flows, within(first[is_settled], UNIT)])
        classes = np.append(number[graph.target[enters]], number[is_settled])
        shares = combine("*", [shares, group_sums(entering, classes, count)[number]])
    shares = shares.replaced(~is_settled, StateValues.indicator(start & False, is_exact=False))
    known = shares.meet(StateValues.trivial(count, PROBABILITIES))
    return StateValues.between(known.low, known.high, _estimates(cycles, shares, number)), visits


def _estimates(cycles: StateValues, shares: StateValues, number: Indices) -> Vector:
    """Where the bounds say nothing, `combine` has dropped the estimates."""
    rough = cycles.estimate / np.maximum(np.bincount(number, cycles.estimate), UNDERFLOW)[number]
    return np.where(np.isfinite(shares.estimate), shares.estimate, rough)


def _anchors(moves: csr_array, is_settled: Mask, number: Indices) -> Mask:
    """Return a much-visited state of each closed class."""
    states, anchors = np.flatnonzero(is_settled), np.zeros_like(is_settled)
    inner = csr_array(moves[states][:, states])
    out = np.asarray(inner.sum(axis=1))
    jumps = sparse.diags_array((1 - _LEAK) / np.where(out > 0, out, 1)) @ inner
    visits = inverse_of(csr_array(jumps.T))(np.ones(len(states)), False)
    order = np.lexsort((-visits, number[states]))
    anchors[states[order][np.unique(number[states][order], return_index=True)[1]]] = True
    return anchors


def _times(
    moves: csr_array, inside: Mask, sources: Vector, error: float, precision: float
) -> StateValues:
    """Return how long paths stay in each state until they leave some states; 0 outside those."""
    found = StateValues.indicator(inside & False, is_exact=False)
    if not inside.any():
        return found
    rows = moves[np.flatnonzero(inside)]
    flows = Flows(csr_array(rows[:, inside]), rows @ (1.0 * ~inside), sources[inside], error)
    own = _solved(flows, precision)
    if are_apart(own.low, own.high, precision, inside[inside]).any():
        own = flows.eliminated() or own
    return found.replaced(inside, own[np.cumsum(inside) - 1])


def _solved(flows: Flows, precision: float) -> StateValues:
    """Solve in doubles, and then again for a margin that covers the imbalance."""
    out, everywhere = flows.out, np.ones(len(flows.exits), np.bool_)
    jumps = csr_array((sparse.diags_array(1 / out) @ flows.inner).T)
    scale, times, found = np.ones(len(out)), np.zeros(len(out)), None
    for _ in range(_ATTEMPTS):
        solved = _scaled_inverse(jumps, scale, out)
        with np.errstate(all="ignore"):
            try:
                for _ in range(2):
                    times = np.maximum(times + solved(flows.imbalance(times)[0]), 0)
                imbalance, doubt = flows.imbalance(times)
                margin = abs(solved(4 * (abs(imbalance) + doubt) + 1e-300))
            except RuntimeError:  # The factors are singular in doubles.
                break
            found = flows.proven(times - margin, times + margin, times)
            if not are_apart(found.low, found.high, precision, everywhere).any():
                break
            for _ in range(_SMOOTHING):
                times = (flows.sources + jumps @ (times * out)) / out
        if not np.isfinite(times).all():
            break
        scale = np.maximum(times * out, 1e-150)
    return found or StateValues.trivial(len(out), (0.0, math.inf))


def _scaled_inverse(jumps: csr_array, scale: Vector, out: Vector) -> Callable[[Vector], Vector]:
    """Return what gives the times for some sources, each to within a share of its scale."""
    inverse = inverse_of(
        csr_array(sparse.diags_array(1 / scale) @ jumps @ sparse.diags_array(scale))
    )

    def solved(sources: Vector) -> Vector:
        size = float(abs(sources / scale).max()) or 1.0
        return np.asarray(inverse(sources / scale / size, False) * size * scale / out)

    return solved
