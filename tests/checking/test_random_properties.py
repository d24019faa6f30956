"""PRISM text to result, against the brute-force oracle."""

import math
import random
from fractions import Fraction

import oracle
import pytest
from gmpy2 import mpq
from samples import NASTY, TENTHS, load_text, prism_text, random_model, random_rewards

import imc_verify

NAMES = {False: "min", True: "max"}
DIRECTIONS = [(False, False), (False, True), (True, False), (True, True)]


def sample(folder, seed, choices, numbers=TENTHS):
    rng = random.Random(seed)
    states = random_model(rng, choices=choices, moving=5 - choices, numbers=numbers)
    reward = random_rewards(rng, states)
    return states, reward, load_text(folder, prism_text(states, reward))


def assert_matches(model, text, expected):
    result, exact = (imc_verify.check(model, text, exact=exact) for exact in (False, True))
    assert result.shortfall is None
    for index in range(model.state_count):
        value = expected[model.state(index)["s"]]
        low, high = result.lower_bounds[index], result.upper_bounds[index]
        assert low <= value <= high, text
        assert low <= result.values[index] <= high
        assert low == high if value in (0, math.inf) else high - low <= 1e-6 * low, text
        assert exact.exact_values[index] == (None if value == math.inf else Fraction(str(value)))


@pytest.mark.parametrize("seed", range(25))
def test_chains_and_their_classes(tmp_path, seed):
    states, _, model = sample(tmp_path, seed, 1)
    values = oracle.optimal(states, lambda chain, _: oracle.reach(chain, {5}))
    lower, upper = values[False, False], values[True, True]
    found, order = imc_verify.classes(model, "s=5"), [model.state(i)["s"] for i in range(6)]
    assert found.lower_zero.tolist() == [lower[s] == 0 for s in order]
    assert found.upper_zero.tolist() == [upper[s] == 0 for s in order]
    assert found.rest.tolist() == [lower[s] > 0 and s != 5 for s in order]
    for name, expected in (("min", lower), ("max", upper)):
        assert_matches(model, f"P{name}=? [ F s=5 ]", expected)
        textbook = imc_verify.check(model, f"P{name}=? [ F s=5 ]", method="paper")
        assert textbook.trace[-1] == pytest.approx([float(expected[s]) for s in order], rel=1e-12)


@pytest.mark.parametrize("seed", range(12))
def test_games_and_rewards(tmp_path, seed):
    states, reward, model = sample(tmp_path, seed, 2)

    def earned(choices):
        return [reward[state][choice] for state, choice in enumerate(choices)]

    measures = {
        "P{}=? [ s!=1 U s=4 ]": lambda chain, _: oracle.reach(chain, {4}, {1}),
        "P{}=? [ G s!=4 ]": lambda chain, _: [1 - p for p in oracle.reach(chain, {4})],
        "P{}=? [ s!=4 W s=1 ]": lambda chain, _: [1 - p for p in oracle.reach(chain, {4}, {1})],
        "P{}=? [ s=1 R s!=4 ]": lambda chain, _: [1 - p for p in oracle.reach(chain, {4}, {1})],
        "R{}=? [ F s>=3 ]": lambda chain, taken: oracle.cost(chain, {3, 4}, earned(taken)),
        "R{}=? [ C ]": lambda chain, taken: oracle.total(chain, earned(taken)),
    }
    for text, measure in measures.items():
        for (scheduler, nature), expected in oracle.optimal(states, measure).items():
            assert_matches(model, text.format(NAMES[scheduler] + NAMES[nature]), expected)


@pytest.mark.parametrize("numbers", [TENTHS, NASTY], ids=["tenths", "nasty"])
@pytest.mark.parametrize("seed", range(8))
def test_step_bounds(tmp_path, seed, numbers):
    states, reward, model = sample(tmp_path, seed, 2, numbers)
    goal = [mpq(s == 4) for s in range(5)]
    for directions in DIRECTIONS:

        def after(values, steps, fixed=(), reward=None, directions=directions):
            for _ in range(steps):
                values = oracle.step(states, values, *directions, reward)
                values = [dict(fixed).get(s, value) for s, value in enumerate(values)]
            return values

        eventually = oracle.optimal(states, lambda chain, _: oracle.reach(chain, {2}))[directions]
        at_two = [mpq(s == 2) for s in range(5)]
        cases = {
            "P{}=? [ X s=4 ]": after(goal, 1),
            "P{}=? [ F<=3 s=2 ]": after(at_two, 3, {2: 1}),
            "P{}=? [ s!=0 U<3 s=2 ]": after(at_two, 2, {2: 1, 0: 0}),
            "P{}=? [ F=3 s=2 ]": after(at_two, 3),
            "P{}=? [ F>1 s=2 ]": after(eventually, 2),
            "P{}=? [ s!=2 U[2,3] s=2 ]": after(after(at_two, 1, {2: 1}), 2, {2: 0}),
            "P{}=? [ G<=3 s!=2 ]": after([1 - p for p in at_two], 3, {2: 0}),
            "R{}=? [ C<=4 ]": after([mpq(0)] * 5, 4, reward=reward),
        }
        for text, expected in cases.items():
            assert_matches(model, text.format("".join(NAMES[d] for d in directions)), expected)


@pytest.mark.parametrize("seed", range(10))
def test_thresholds_at_the_true_value(tmp_path, seed):
    states, _, model = sample(tmp_path, seed, 2)
    values = oracle.optimal(states, lambda chain, _: oracle.reach(chain, {4}))
    lower, upper = values[False, False], values[True, True]
    order = [model.state(index)["s"] for index in range(5)]
    for bound in {*lower, *upper}:
        for relation, expected in {
            ">=": [lower[s] >= bound for s in order],
            ">": [lower[s] > bound for s in order],
            "<=": [upper[s] <= bound for s in order],
            "<": [upper[s] < bound for s in order],
        }.items():
            result = imc_verify.check(model, f"P{relation}{bound} [ F s=4 ]")
            assert result.values.tolist() == expected
            assert result.value is all(expected)


@pytest.mark.parametrize("seed", range(10))
def test_the_witness_attains_the_value(tmp_path, seed):
    states, _, model = sample(tmp_path, seed, 2)
    order = [model.state(index)["s"] for index in range(5)]
    values = oracle.optimal(states, lambda chain, _: oracle.reach(chain, {4}))
    for directions, expected in values.items():
        text = f"P{''.join(NAMES[d] for d in directions)}=? [ F s=4 ]"
        witness = imc_verify.check(model, text, witness=True).witness
        chain = [None] * 5
        for index, masses in enumerate(witness.matrix.toarray()):
            row = {order[y]: mpq(round(mass * 10), 10) for y, mass in enumerate(masses) if mass}
            assert row in oracle.vertices(states[order[index]][int(witness.actions[index][1:])])
            chain[order[index]] = row
        assert oracle.reach(chain, {4}) == expected
