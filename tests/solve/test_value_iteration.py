"""Value iteration and the vectorised step within queries, with every size counted as large."""

import random

import numpy as np
import oracle
import pytest
from building import OBJECTIVES, build, problem
from gmpy2 import mpq
from samples import NASTY, TENTHS, load_text, seeds
from solve.test_random_games import compare

import imc_verify
from imc_verify.jit import forced
from imc_verify.model.graph import predecessors_of
from imc_verify.objective.probability import Reachability
from imc_verify.solve import solution
from imc_verify.solve.budget import Budget
from imc_verify.solve.scc.turns import Turns
from imc_verify.solve.values.sweeping import RateWatcher
from imc_verify.support import thresholds


@pytest.fixture
def outcomes(monkeypatch):
    """The rounds of value iteration on each large SCC; 0 where it did not give the proof."""
    seen, solve = [], Turns.solve

    def recorded(turns, *arguments, **options):
        is_proven = solve(turns, *arguments, **options)
        seen.append(turns.rounds)
        return is_proven

    monkeypatch.setattr(thresholds, "ITERATED_FROM", 1)
    monkeypatch.setattr(Turns, "solve", recorded)
    return seen


@pytest.mark.parametrize("numbers", [TENTHS, NASTY], ids=["tenths", "nasty"])
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_random_games(outcomes, objective, numbers):
    with forced(compiled=True):
        for seed in seeds(200, 230):
            compare(seed, objective, numbers, budget=60)
    assert any(outcomes)


def solved(states, goal):
    model = build(states)
    found = solution.Solution(
        problem(model, Reachability, (False, False), goal), predecessors_of(model)
    )
    with forced(compiled=True):
        found.refine(1e-6, np.ones(len(states), bool), Budget(0))
    return found


def test_a_slow_walk_is_left_to_policy_iteration(outcomes):
    half = (mpq(1, 2),) * 2
    walk = [[{x - 1: half, x + 1: half}] for x in range(1, 500)]
    found = solved([[{0: (1, 1)}], *walk, [{500: (1, 1)}]], {500})
    assert outcomes == [0] and found.lower[100] <= 0.2 <= found.upper[100] < 0.2000001


def test_a_chain_with_wide_rows_starts_from_vectorised_steps(outcomes):
    rng, count = random.Random(1), 24
    weights = [[rng.randint(1, 9) for _ in range(count + 2)] for _ in range(count)]
    chain = [{y: mpq(weight, sum(row)) for y, weight in enumerate(row)} for row in weights]
    chain += [{count: mpq(1)}, {count + 1: mpq(1)}]
    found = solved([[{y: (p, p) for y, p in row.items()}] for row in chain], {count})
    assert outcomes[0] > 0
    for low, value, high in zip(
        found.lower, oracle.reach(chain, {count}), found.upper, strict=True
    ):
        assert low <= value <= high <= low * (1 + 1e-6)


RING = """dtmc module m x : [0..6]; [] x<5 -> (x'=mod(x+1,5)); [] x>4 -> true; endmodule"""
LEAK = """dtmc module m x : [0..2]; [] x=0 -> [0.1,0.2]:(x'=1) + 0.1:(x'=2) + [0.7,0.8]:true;
[] x>0 -> true; endmodule rewards x<2 : 1; endrewards"""


@pytest.mark.parametrize(
    ("text", "query", "expected"),
    [
        (RING, "P=? [ F=1000003 x=3 ]", 1),
        (RING, "P=? [ F=1000000000003 x=2 ]", 0),
        (LEAK, "Pmin=? [ F<=20 x=1 ]", (1 - mpq(4, 5) ** 20) / 2),
        (LEAK, "Pmax=? [ G<=1000000000000 x!=1 ]", mpq(1, 2)),
        (LEAK, "Pmin=? [ F>5 x=1 ]", mpq(1, 2)),
        (LEAK, "Rmin=? [ I=9 ]", (1 + mpq(4, 5) ** 9) / 2),
    ],
)
def test_step_bounds(tmp_path, monkeypatch, text, query, expected):
    monkeypatch.setattr(thresholds, "SMALL_JOB", 0)
    with forced(compiled=True):
        result = imc_verify.check(load_text(tmp_path, text), query, time_limit=100)
    assert result.shortfall is None and result.bounds[0] <= expected <= result.bounds[1]


@pytest.mark.parametrize(("rate", "last"), [(0.5, None), (0.9, None), (0.91, 8), (1.0, 8)])
def test_the_watcher_gives_up_on_a_geometric_error_that_would_miss_the_goal(rate, last):
    """0.9 to the power 200 is below 1e-9, and 0.91 to that power is not."""
    watcher = RateWatcher()
    slow = (n for n in range(1, 201) if watcher.is_too_slow(n, rate**n, 1e-9, 200 - n))
    assert next(slow, None) == last
