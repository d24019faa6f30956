"""Any bias gives true bounds on the gain, and they are its drifts up to rounding."""

import math
import random

import numpy as np
import oracle
import pytest
from building import build, problem
from gmpy2 import mpq
from samples import NASTY, TENTHS, random_row

from imc_verify.jit import forced
from imc_verify.objective.rewards import TotalReward
from imc_verify.proof.long_run.gain import Bias, ProvenGains, Regions

INSIDE = 3
"""The states of the region. One more lies outside."""
CHOSEN = np.ones(1, bool)


def staying_vertices(row):
    return [vertex for vertex in oracle.vertices(row) if INSIDE not in vertex]


def region_with_exits(rng, numbers):
    states = []
    while len(states) < INSIDE:
        rows = [random_row(rng, INSIDE + 1, numbers) for _ in range(2)]
        states += [rows] * any(map(staying_vertices, rows))
    states.append([{INSIDE: (mpq(1), mpq(1))}])
    staying = np.array([bool(staying_vertices(row)) for rows in states for row in rows])
    return states, Regions(np.array([0] * INSIDE + [-1]), staying)


def drifts(states, reward, bias, directions):
    scheduler, nature = (max if maximises else min for maximises in directions)
    whole = [mpq(head) + mpq(tail) for head, tail in zip(*bias, strict=True)]
    return [
        scheduler(
            earned + nature(sum(p * whole[y] for y, p in each.items()) for each in vertices)
            for earned, vertices in zip(reward[x], map(staying_vertices, states[x]), strict=True)
            if vertices
        )
        - whole[x]
        for x in range(INSIDE)
    ]


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("numbers", [TENTHS, NASTY])
def test_the_bounds_are_the_extreme_drifts_of_the_moves_that_stay(numbers, compiled):
    for seed in range(100):
        rng = random.Random(seed)
        states, regions = region_with_exits(rng, numbers)
        reward = [[mpq(rng.randint(50, 59), 10) for _ in rows] for rows in states[:-1]] + [[99]]
        offset = rng.choice([0, 1e9, -1e30])
        bias = Bias(*(base + np.array([rng.random() for _ in states]) for base in (offset, 0)))
        directions = rng.random() < 0.5, rng.random() < 0.5
        asked = problem(build(states), TotalReward, directions, reward=reward)
        expected = drifts(states, reward, bias, directions)
        rounded, exact = ProvenGains(asked, regions), ProvenGains(asked, regions)
        with forced(compiled=compiled):
            rounded.prove(CHOSEN, bias)
        exact.prove_exactly(CHOSEN, bias, lambda *_: 0)
        for proven in (rounded, exact):
            assert 0 <= min(expected) - proven.lower[0] < 1e-12, seed
            assert 0 <= proven.upper[0] - max(expected) < 1e-12, seed


@pytest.mark.parametrize("garbage", [math.nan, math.inf, -1e308])
def test_a_bias_that_is_no_number_proves_nothing(garbage):
    swap = [[{1: (1, 1)}], [{0: (1, 1)}]]
    asked = problem(build(swap), TotalReward, (True, True), reward=[[1], [3]])
    proven = ProvenGains(asked, Regions(np.zeros(2, np.int64), np.ones(2, bool)))
    proven.prove(CHOSEN, Bias(np.array([garbage, 0]), np.zeros(2)))
    assert proven.lower[0] == 0 and 3 <= proven.upper[0] < 3.001
    proven.prove_exactly(CHOSEN, Bias(np.array([0.0, 1.0]), np.zeros(2)), lambda *_: 0)
    assert proven.exact == {0: 2}
