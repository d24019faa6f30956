"""The backward search, against the fixed point of its test taken on all states at once."""

from typing import NamedTuple

import numpy as np
import pytest

import imc_verify
from imc_verify.jit import forced, inline, kernel, run
from imc_verify.model.graph import predecessors_of
from imc_verify.solve.graph.search import grow, queue_frontier, scanning_frontier
from imc_verify.support import thresholds
from imc_verify.uncertainty.rows import entries_of

COUNT, SEEDS = 60, 12


class TwoSuccessors(NamedTuple):
    """A state joins once two of its successors have."""

    rows: object
    rank: object

    @inline
    def admit(self, state, number):
        inside = 0
        for entry in entries_of(self.rows, state):
            inside += self.rank[self.rows.successor[entry]] > 0
        if self.rank[state] > 0 or inside < 2:
            return False
        self.rank[state] = number
        return True

    @inline
    def is_affected(self, source, state):
        return self.rank[source] == 0


@kernel
def search(frontier, admission):
    for state in range(COUNT):
        frontier.enlist(state)
    return grow(frontier, admission, SEEDS)


@pytest.mark.parametrize("light", [0, 3, 64])
@pytest.mark.parametrize("scanned_share", [None, 0, 8, 10**6])
def test_every_frontier_finds_the_least_fixed_point(scanned_share, light, monkeypatch):
    monkeypatch.setattr(thresholds, "LIGHT_UP_TO", light)
    monkeypatch.setattr(thresholds, "SCANNED_SHARE", scanned_share)
    for seed in range(10):
        edges = (np.random.default_rng(seed).random((COUNT, COUNT)) < 0.05) | np.eye(
            COUNT, dtype=bool
        )
        model = imc_verify.from_intervals(np.zeros(edges.shape), edges.astype(float))
        expected = np.arange(COUNT) < SEEDS
        rank = np.where(expected, np.arange(1, COUNT + 1), 0)
        for _ in range(COUNT):
            expected |= (edges & expected).sum(axis=1) >= 2
        if scanned_share is None:
            frontier = queue_frontier(model.rows, predecessors_of(model))
        else:
            frontier = scanning_frontier(model.rows, predecessors_of(model))
            frontier.prepare_for(COUNT)
        with forced(compiled=False):
            count = run(search, 0, frontier, TwoSuccessors(model.rows, rank))
        assert ((rank > 0) == expected).all()
        assert sorted(rank[expected]) == list(range(1, count + 1))
        earlier = edges & expected & (rank < rank[:, None])
        assert (earlier.sum(axis=1) >= 2)[rank > SEEDS].all()
