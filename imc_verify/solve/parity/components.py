"""Where one player, or two who agree, can stay for ever with an even least priority."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from imc_verify.model.model import Model
from imc_verify.numeric.arrays import Indices, Longs, Mask, union
from imc_verify.solve.graph.end_components import EndComponents, end_components
from imc_verify.solve.graph.sccs import sccs_of
from imc_verify.solve.parity.problem import ParityProblem


class Components(NamedTuple):
    """Some end components: the number of each state's, or -1, and the choices that stay."""

    component: Longs
    staying: Mask


def even_components(
    problem: ParityProblem,
    priority: Indices,
    among: Mask,
    poll: Callable[[], object],
    allowed: Mask | None = None,
) -> Components:
    """Return the largest end components whose least priority is even, and that are fair if asked.

    A smaller one inside a component with an odd least priority cannot have the states with it.
    """
    model = problem.model
    component, staying = np.full(model.state_count, -1), np.zeros(model.choice_count, np.bool_)
    total = 0
    while (among := _from_first_even(priority, among)).any():
        found = end_components(model, problem.predecessors, among, allowed, poll)
        least = least_priorities(found.component, priority)
        among = found.component >= 0
        is_faulty = among & (priority == least) & (least & 1 == 1)
        if (fair_to := problem.objective.fair_to) is not None:
            is_faulty |= _unfair(model, found, fair_to)
        is_kept = np.ones(found.total + 1, np.bool_)
        is_kept[found.component[is_faulty]] = is_kept[-1] = False
        is_even = is_kept[found.component]
        component[is_even] = total + found.component[is_even]
        staying |= found.staying & np.repeat(is_even, np.diff(model.rows.choice_start))
        among, allowed = among & ~is_even & ~is_faulty, found.staying
        total += found.total
    return Components(component, staying)


def on_even_cycles(
    model: Model, priority: Indices, among: Mask, poll: Callable[[], object]
) -> Mask:
    """Return the states on a cycle of the graph whose least priority is even."""
    rows, count = model.rows, model.state_count
    sources = np.repeat(np.arange(count), np.diff(rows.entry_start[rows.choice_start]))
    has_loop, found = np.zeros(count, np.bool_), np.zeros(count, np.bool_)
    has_loop[sources[sources == rows.successor]] = True
    while (among := _from_first_even(priority, among)).any():
        poll()
        sccs = sccs_of(model, among)
        component = sccs.numbers(count)
        among = among & (has_loop | (np.diff(sccs.start)[component] > 1))
        least = least_priorities(component, priority)
        found |= among & (least & 1 == 0)
        among &= ~found & (priority > least)
    return found


def least_priorities(component: Longs, priority: Indices) -> Indices:
    """For each state, the least priority in its component."""
    least = np.full(component.max() + 2, priority.max(), np.int32)
    np.minimum.at(least, component, priority)
    return least[component]


def _from_first_even(priority: Indices, among: Mask) -> Mask:
    """Drop the states with a priority below all even ones."""
    first = priority.min(initial=priority.max() + 1, where=among & (priority & 1 == 0))
    kept: Mask = among & (priority >= first)
    return kept


def _unfair(model: Model, found: EndComponents, origin: Indices) -> Mask:
    """Return the states whose origin has a choice that no copy in the component keeps."""
    counts, choices = np.diff(model.rows.choice_start), np.flatnonzero(found.staying)
    group = np.unique(found.component * (int(origin.max()) + 1) + origin, return_inverse=True)[1]
    owners, widest = model.owners()[choices], int(counts.max())
    kept = union(group[owners] * widest + choices - model.rows.choice_start[owners])
    is_short: Mask = np.bincount(kept // widest, minlength=len(group))[group] < counts
    return is_short & (found.component >= 0)
