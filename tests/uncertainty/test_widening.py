"""Every kind of widening against enumeration of vertices, and balls against their definition."""

import itertools
import math
import random
from fractions import Fraction

import numpy as np
import oracle
import pytest
from gmpy2 import mpq
from samples import load_text, prism_text, random_rewards, seeds
from scipy.optimize import linprog

import imc_verify
from imc_verify import InputError, UnsupportedError
from imc_verify.jit import forced
from imc_verify.support import thresholds

NAMES = {False: "min", True: "max"}
ROUND = [1, 1, 2, 3, 4], [mpq(1, 10), mpq(1, 5), mpq(1, 4), mpq(1, 2), mpq(1)]
NASTY = [1, 1, 3, 10**9, 10**17, 10**30], [mpq(1, 10**k) for k in (1, 9, 17, 30)] + [mpq(1, 2)]


def points(row, kind, size):
    """The vertices of a widened row. A ball's drain the entries in some order into another."""
    if kind != "tv":
        low, high = {
            "absolute": (lambda p: p - size, lambda p: p + size),
            "relative": (lambda p: p - size * p, lambda p: p + size * p),
            "contamination": (lambda p: p - size * p, lambda p: p - size * p + size),
        }[kind]
        return oracle.vertices({y: (max(low(p), 0), min(high(p), 1)) for y, p in row.items()})
    found = set()
    for best, *others in itertools.permutations(row):
        point, left = dict(row), size
        for state in others:
            moved = min(left, point[state])
            point[state], point[best], left = (
                point[state] - moved,
                point[best] + moved,
                left - moved,
            )
        found.add(tuple(sorted((y, mass) for y, mass in point.items() if mass)))
    return [dict(point) for point in sorted(found)]


def sample(folder, seed, kind, numbers):
    rng, (weights, sizes) = random.Random(seed), numbers

    def row():
        shares = {
            y: mpq(rng.choice(weights)) for y in rng.sample(range(5), rng.choice([1, 2, 2, 3]))
        }
        return {y: share / sum(shares.values()) for y, share in shares.items()}

    rows = [[row() for _ in range(rng.randint(1, 2))] for _ in range(3)] + [
        [{3: mpq(1)}],
        [{4: mpq(1)}],
    ]
    # A size that equals a probability decides whether nature can drop an edge.
    size = rng.choice([*sizes, *rows[0][0].values()])
    states = [[{y: (p, p) for y, p in row.items()} for row in choices] for choices in rows]
    reward = random_rewards(rng, states)
    model = imc_verify.widen(
        load_text(folder, prism_text(states, reward)), kind, Fraction(str(size))
    )
    return [[points(row, kind, size) for row in choices] for choices in rows], reward, model


def compare(folder, seed, kind, numbers):
    vertices, reward, model = sample(folder, seed, kind, numbers)

    def earned(choices):
        return [reward[state][choice] for state, choice in enumerate(choices)]

    def steps(values, directions, reward=None):
        for _ in range(4):
            values = oracle.step_over(vertices, values, *directions, reward)
        return values

    expected = {
        "P{}=? [ F s=4 ]": oracle.optimal_over(vertices, lambda chain, _: oracle.reach(chain, {4})),
        "P{}=? [ G s!=1 ]": oracle.optimal_over(
            vertices, lambda chain, _: [1 - p for p in oracle.reach(chain, {1})]
        ),
        "R{}=? [ F s>=3 ]": oracle.optimal_over(
            vertices, lambda chain, taken: oracle.cost(chain, {3, 4}, earned(taken))
        ),
        "R{}=? [ C ]": oracle.optimal_over(
            vertices, lambda chain, taken: oracle.total(chain, earned(taken))
        ),
    }
    every = list(itertools.product(NAMES, repeat=2))
    expected["P{}=? [ F=4 s=1 ]"] = {d: steps([mpq(s == 1) for s in range(5)], d) for d in every}
    expected["R{}=? [ C<=4 ]"] = {d: steps([mpq(0)] * 5, d, reward) for d in every}
    for (query, values), directions in itertools.product(expected.items(), every):
        text = query.format("".join(NAMES[d] for d in directions))
        result = imc_verify.check(model, text, all_states=True, witness=True)
        exact = imc_verify.check(model, text, exact=True)
        assert result.shortfall is None, (seed, text)
        for index in range(5):
            value = values[directions][model.state(index)["s"]]
            assert result.lower_bounds[index] <= value <= result.upper_bounds[index], (seed, text)
            assert math.isclose(result.witness.guarantees[index], value, rel_tol=1e-6), (seed, text)
            assert exact.exact_values[index] == (None if value == math.inf else value), (seed, text)


@pytest.mark.parametrize("numbers", [ROUND, NASTY], ids=["round", "nasty"])
@pytest.mark.parametrize("kind", ["absolute", "relative", "contamination", "tv"])
@pytest.mark.slow
def test_random_models(tmp_path, kind, numbers):
    for seed in seeds(20 if kind == "tv" else 6):
        compare(tmp_path, seed, kind, numbers)


@pytest.mark.parametrize("numbers", [ROUND, NASTY], ids=["round", "nasty"])
@pytest.mark.slow
def test_balls_on_the_paths_of_large_models(tmp_path, monkeypatch, numbers):
    monkeypatch.setattr(thresholds, "ITERATED_FROM", 1)
    monkeypatch.setattr(thresholds, "SMALL_JOB", 0)
    monkeypatch.setattr(thresholds, "DOUBLE_DOUBLES_FROM", 1)
    with forced(compiled=True):
        for seed in seeds(100, 115):
            compare(tmp_path, seed, "tv", numbers)


@pytest.mark.parametrize("on", ["support", "all"])
@pytest.mark.parametrize("direction", ["min", "max"])
def test_wide_balls_against_a_linear_programme(monkeypatch, direction, on):
    monkeypatch.setattr(thresholds, "SMALL_JOB", 0)
    rng, count, sign = np.random.default_rng(3), 32, 1 if direction == "min" else -1
    matrix = rng.random((count, count)) * (rng.random((count, count)) < 0.9)
    matrix /= matrix.sum(axis=1, keepdims=True)
    radius, values = rng.choice([0, 0.01, 0.3, 0.99, 1], count), rng.random(count)
    model = imc_verify.from_balls(matrix, radius, on=on, rewards={"r": values}, labels={"a": [0]})

    def step(values):
        eye, zeros, ones = np.eye(count), np.zeros(count), np.ones(count)
        limits = np.block([[eye, -eye], [-eye, -eye], [zeros, ones]])
        return np.array(
            [
                sign
                * linprog(
                    np.r_[sign * values, zeros],
                    limits,
                    np.r_[row, -row, 2 * size],
                    [np.r_[ones, zeros]],
                    [1],
                    [(0, float(p > 0 or on == "all")) for p in row] + [(0, 2)] * count,
                ).fun
                for row, size in zip(matrix, radius, strict=True)
            ]
        )

    with forced(compiled=True):
        found = imc_verify.check(model, f"R{direction}=? [ I=3 ]").values
        until = imc_verify.check(model, f"P{direction}=? [ s!=1 U s=0 ]").values
    assert found == pytest.approx(step(step(step(values))), rel=1e-6)
    assert until[2:] == pytest.approx(step(until)[2:], abs=1e-7)


COIN = [[0, 0.5, 0.5], [0, 1, 0], [0, 0, 1]]


@pytest.mark.parametrize(
    ("kind", "size", "message"),
    [
        ("l1", 0.1, "must be one of"),
        ("tv", 2, "from 0 to 1"),
        ("absolute", -1, "from 0 to 1"),
        ("tv", math.nan, "finite"),
        ("tv", "x", "size"),
    ],
)
def test_a_wrong_widening_is_refused(kind, size, message):
    with pytest.raises(InputError, match=message):
        imc_verify.widen(imc_verify.from_intervals(COIN, COIN), kind, size)


def test_an_uncertain_model_cannot_be_widened_however_narrow():
    narrow = imc_verify.widen(imc_verify.from_intervals(COIN, COIN), "absolute", 1e-30)
    for model in (
        narrow,
        imc_verify.from_balls(COIN, 0.1),
        imc_verify.from_vertices([COIN[:2], COIN[1:2], COIN[2:]]),
    ):
        with pytest.raises(UnsupportedError, match="already uncertain"):
            imc_verify.widen(model, "tv", 0.1)
