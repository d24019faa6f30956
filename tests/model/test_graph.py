"""The reversed graph, against a list of all edges."""

import random

import pytest
from building import build
from gmpy2 import mpq

from imc_verify.jit import forced
from imc_verify.model.graph import predecessors_of
from imc_verify.support import thresholds


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("threaded_from", [0, 10**9])
def test_every_edge_is_reversed(monkeypatch, compiled, threaded_from):
    monkeypatch.setattr(thresholds, "THREADED_FROM", threaded_from)
    rng = random.Random(0)
    for count in [1, 1, 2, 2, 3, 5, 8, 40]:
        targets = [
            [rng.sample(range(count), rng.choice([1, 1, count])) for _ in range(rng.randint(1, 3))]
            for _ in range(count)
        ]
        rows = [[dict.fromkeys(row, (mpq(1, len(row)),) * 2) for row in each] for each in targets]
        with forced(compiled=compiled):
            start, sources = predecessors_of(build(rows))
        for state in range(count):
            expected = [x for x, each in enumerate(targets) for row in each if state in row]
            assert sources[start[state] : start[state + 1]].tolist() == expected
