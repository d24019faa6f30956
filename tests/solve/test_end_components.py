"""Maximal end components against the definition, tried on every set of states and every vertex."""

import itertools
import random

import numpy as np
import oracle
import pytest
from building import build, mask
from gmpy2 import mpq
from samples import NASTY, TENTHS, random_model

from imc_verify.jit import forced
from imc_verify.model.graph import predecessors_of
from imc_verify.proof.levels import staying_choices
from imc_verify.solve.graph.end_components import end_components, levels_of_components
from imc_verify.support import thresholds


def staying_vertices(row, inside):
    return [point for point in oracle.vertices(row) if point.keys() <= inside]


def is_end_component(states, inside):
    graph = [
        {y: 1 for row in rows for point in staying_vertices(row, inside) for y in point}
        if x in inside
        else {}
        for x, rows in enumerate(states)
    ]
    return all(graph[x] and oracle.reaching(graph, {x}) == inside for x in inside)


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("numbers", [TENTHS, NASTY])
def test_random_models(numbers, compiled, monkeypatch):
    monkeypatch.setattr(thresholds, "PLAIN_ROUNDS", 0)
    rng, larger = random.Random(1), 0
    for _ in range(80):
        states = random_model(rng, choices=3, moving=5, numbers=numbers)
        among = {x for x in range(7) if rng.random() < 0.9}
        subsets = (set(s) for n in range(1, 8) for s in itertools.combinations(among, n))
        found = [inside for inside in subsets if is_end_component(states, inside)]
        maximal = [inside for inside in found if not any(inside < other for other in found)]
        model = build(states)
        with forced(compiled=compiled):
            ours = end_components(model, predecessors_of(model), mask(7, among))
        listed = [np.flatnonzero(ours.component == k).tolist() for k in range(ours.total)]
        assert sorted(listed) == sorted(map(sorted, maximal))
        home = {x: inside for inside in maximal for x in inside}
        assert ours.staying.tolist() == [
            bool(staying_vertices(row, home.get(x, set())))
            for x, rows in enumerate(states)
            for row in rows
        ]
        larger += any(len(inside) > 2 for inside in maximal)
    assert larger > 10


def corridor(length, width):
    """Each place has a ring of states to wait in, and a move to both sides. Place 0 is final."""

    def moves(x, y):
        wait = {width * x + (y + 1) % width: (1, 1)}
        walk = {width * to + y: (mpq(1, 2),) * 2 for to in (x - 1, min(x + 1, length - 1))}
        return [wait, walk] if x else [wait]

    return build([moves(x, y) for x in range(length) for y in range(width)])


@pytest.mark.parametrize("width", [1, 3])
def test_a_corridor_in_which_one_may_wait_takes_few_rounds(width):
    model, rounds = corridor(100, width), []
    given = model, predecessors_of(model), np.ones(model.state_count, bool)
    found = end_components(*given, poll=lambda: rounds.append(1))
    places = found.component.reshape(100, width)
    assert len(rounds) < 12 and (places == places[:, :1]).all()
    assert sorted(places[:, 0]) == list(range(100))
    assert (staying_choices(model, levels_of_components(*given)) == found.staying).all()
