"""The states where a policy has no rule, and those where a witness file is incomplete."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from imc_verify.model.model import Model
from imc_verify.model.transform.policy import with_choices
from imc_verify.numeric.arrays import Indices, Longs, Mask
from imc_verify.policies.rules import FOR_EVER, Rules
from imc_verify.uncertainty.rows import Pattern, Rows

# Paths are followed one step at a time for this many transitions in all, and a step costs at least
# so many. More would give an exact count for longer policies, and take longer.
_FOLLOWED_TRANSITIONS, _LEAST_PER_STEP = 50_000_000, 10_000


def free_states(model: Model, rules: Rules, horizon: int | None) -> tuple[Mask, bool]:
    """Return the states in which a path from an initial state can meet a choice and no rule.

    The rules have no memory, and matter only before the step `horizon`. The second result is False
    if the policy changes too late to be followed step by step: then there may be too many states.
    """
    rows, owners = model.rows, model.owners()
    last = FOR_EVER if horizon is None else min(horizon - 1, FOR_EVER)
    has_choice = np.diff(rows.choice_start) > 1
    free, current = np.zeros((2, model.state_count), np.bool_)
    if last < 0 or not (has_choice & ~_covered(model, rules, 0, last)).any():
        return free, True
    current[model.initial_states] = True
    settled = int(rules.changes[rules.changes <= last].max(initial=0))
    cost = model.transition_count + len(rules.state) + _LEAST_PER_STEP
    followed = min(settled, _FOLLOWED_TRANSITIONS // cost)
    for step in range(followed):
        applying, is_open = rules.at(step), current.copy()
        is_open[rules.state[applying]] = False
        free |= is_open
        taken = is_open[owners]
        taken[rules.choice[applying]] = current[rules.state[applying]]
        current = np.zeros_like(current)
        current[rows.successor[np.repeat(taken, np.diff(rows.entry_start))]] = True
    is_open = ~_covered(model, rules, followed, last)
    fixed = (rules.first_step <= last) & (rules.last_step >= followed) & ~is_open[rules.state]
    pattern = with_choices(model, rules.choice[fixed]).pattern
    free |= is_open & reachable(pattern, np.flatnonzero(current), last - followed)
    return free & has_choice, followed == settled


def incomplete_states(model: Model, rules: Rules) -> Mask:
    """Return the states for which a witness lacks something that every saved one has.

    That is a choice at every step and, with memory, an initial memory, a record for each memory
    that the state is entered with, and the memory in each successor. Only where an automaton has
    its verdict does a record list just its own state.
    """
    rows, lacking = model.rows, ~_covered(model, rules, 0, FOR_EVER)
    if not rules.has_memory:
        return lacking
    lacking |= ~np.isin(np.arange(model.state_count), list(rules.initial_memory))
    nodes = zip(rules.state.tolist(), rules.memory.tolist(), strict=True)
    choices = dict(zip(nodes, rules.choice.tolist(), strict=True))
    listed = defaultdict(set)
    for (state, memory, successor), following in rules.next_memory.items():
        listed[state, memory].add(successor)
        lacking[successor] |= (successor, following) not in choices
    for (state, memory), choice in choices.items():
        possible = rows.successor[rows.entry_start[choice] : rows.entry_start[choice + 1]].tolist()
        known = listed[state, memory]
        lacking[state] |= known != {state} and not known.issuperset(possible)
    return lacking


def reachable(rows: Rows | Pattern, sources: Indices | Longs, steps: int = FOR_EVER) -> Mask:
    """Return the states to which a path of at most so many steps leads from the sources."""
    from scipy.sparse import csgraph, csr_array

    count, start = len(rows.choice_start) - 1, rows.entry_start[rows.choice_start]
    graph = csr_array((np.ones(len(rows.successor)), rows.successor, start), (count, count))
    return np.isfinite(csgraph.dijkstra(graph, indices=sources, limit=steps, min_only=True))


def _covered(model: Model, rules: Rules, first: int, last: int) -> Mask:
    """Return the states that have some rule at each of these steps.

    Steps are replaced by their ranks, and each state gets a stretch of its own on one line. Going
    along it, a rule covers what no earlier one has reached.
    """
    spans = np.clip([rules.first_step, rules.last_step + 1], first, last + 1)
    steps = np.union1d(spans, [first, last + 1])
    begin, end = rules.state * len(steps) + np.searchsorted(steps, spans)
    order = np.argsort(begin, kind="stable")
    reached = np.maximum.accumulate(np.append(0, end[order]))
    covered = reached[1:] - np.maximum(begin[order], reached[:-1])
    return np.asarray(np.bincount(rules.state[order], covered, model.state_count) == len(steps) - 1)
