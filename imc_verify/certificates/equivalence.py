"""Whether a certificate's automaton means the same as today's translation of its formula.

They are compared by language, so a certificate outlives a change in the translation.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from imc_verify.certificates.standalone import Automaton, Problem, Tick, UnfinishedError

_MOST_EDGES = 10_000_000
"""Of the product of the two automata, which is built in Python."""
_MOST_VISITS, _SEARCH_COST = 10**9, 20_000
"""To those edges, in a search for each pair of priorities; starting one costs as much as many."""
_TOO_UNLIKE = "its automaton is too unlike that of its formula to compare them"


def are_equivalent(first: Problem, second: Problem, tick: Tick) -> bool:
    """Whether the automata of two problems accept the same words, over the model's letters.

    A reward is earned until acceptance, so then both must also accept at the same step.
    """
    one, other = first.automaton, second.automaton
    if one == other or one is None or other is None:
        return one == other
    from scipy.sparse import csgraph, csr_array

    pairs, edges = _product(one, other, tick)
    if first.rewards is not None:
        return all((a == 0) == (b == 0) for a, b in pairs)
    own, its = (
        np.array([state if state < 2 else automaton.priorities[state] for state in states], object)
        for automaton, states in zip((one, other), zip(*pairs, strict=True), strict=True)
    )
    graph = csr_array((np.ones(len(edges)), tuple(np.transpose(edges))), (len(pairs),) * 2)
    if len(set(own)) * len(set(its)) * (len(edges) + _SEARCH_COST) > _MOST_VISITS:
        raise UnfinishedError(_TOO_UNLIKE)
    # They differ if some cycle has least priorities of unlike parity.
    for least, its_least in product(set(own), set(its)):
        tick("comparing automata")
        kept = np.flatnonzero((own >= least) & (its >= its_least))
        if (least - its_least) % 2 and len(kept):
            part = graph[kept][:, kept]
            scc = csgraph.connected_components(part, connection="strong")[1]
            is_cyclic = (np.bincount(scc)[scc] > 1) | (part.diagonal() > 0)
            if set(scc[is_cyclic & (own[kept] == least)]) & set(scc[its[kept] == its_least]):
                return False
    return True


def _product(
    one: Automaton, other: Automaton, tick: Tick
) -> tuple[list[tuple[int, int]], list[tuple[int, int]]]:
    """Return the pairs of states that some word leads to, and the edges between them."""
    letters = set(zip(one.letter, other.letter, strict=True))
    pairs = list({(one.first[a], other.first[b]) for a, b in letters})
    numbers, edges = {pair: at for at, pair in enumerate(pairs)}, list[tuple[int, int]]()
    for number, (state, its) in enumerate(pairs):  # The list grows meanwhile.
        tick("comparing automata")
        if len(edges) > _MOST_EDGES:
            raise UnfinishedError(_TOO_UNLIKE)
        for a, b in letters:
            pair = (
                state if state < 2 else one.moves[state][a],
                its if its < 2 else other.moves[its][b],
            )
            if numbers.setdefault(pair, len(pairs)) == len(pairs):
                pairs.append(pair)
            edges.append((number, numbers[pair]))
    return pairs, edges
