"""Given schedulers against nature, and witnesses read back, compared with brute force."""

import itertools
import math
import random

import numpy as np
import oracle
import pytest
from gmpy2 import mpq
from samples import NASTY, TENTHS, load_text, prism_text, random_model, random_rewards

import imc_verify
from imc_verify.support import thresholds

NAMES = {False: "min", True: "max"}
DIRECTIONS = list(itertools.product(NAMES, repeat=2))


def sample(folder, seed, numbers=TENTHS):
    rng = random.Random(seed)
    states = random_model(rng, choices=3, moving=3, numbers=numbers)
    states[0] = (states[0] * 2)[:2]
    reward = random_rewards(rng, states)
    model = load_text(folder, prism_text(states, reward))
    return rng, states, reward, model, [model.state(index)["s"] for index in range(5)]


def assert_value(model, text, policy, expected):
    result, exact = (imc_verify.check(model, text, policy=policy, exact=e) for e in (False, True))
    assert result.shortfall is None
    for index in range(model.state_count):
        value = expected[model.state(index)["s"]]
        assert result.lower_bounds[index] <= value <= result.upper_bounds[index], text
        assert exact.exact_values[index] == (None if value == math.inf else value), text


def fixed_step(states, values, choices, nature, reward=None):
    rows = [[rows[choice]] for rows, choice in zip(states, choices, strict=True)]
    earned = reward and [[row[choice]] for row, choice in zip(reward, choices, strict=True)]
    return oracle.step(rows, values, nature, nature, earned)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.filterwarnings("ignore:the policy leaves the scheduler free")
def test_a_partial_policy_leaves_the_other_states_free(tmp_path, seed):
    rng, states, _, model, _ = sample(tmp_path, seed)
    choice = rng.randrange(2)
    values = oracle.optimal(
        [[states[0][choice]], *states[1:]], lambda chain, _: oracle.reach(chain, {4})
    )
    for (scheduler, nature), expected in values.items():
        text = f"P{NAMES[scheduler]}{NAMES[nature]}=? [ F s=4 ]"
        assert_value(model, text, lambda at: f"a{choice}" if at["s"] == 0 else None, expected)


@pytest.mark.parametrize("seed", range(6))
def test_nature_sees_the_draw_of_a_randomised_policy(tmp_path, seed):
    _, states, reward, model, order = sample(tmp_path, seed)
    states = [rows[:2] for rows in states]
    shares = [[mpq(1, 4), mpq(3, 4)] if len(rows) == 2 else [mpq(1), mpq(0)] for rows in states]
    table = np.array([shares[s] for s in order], float)

    def mixtures(rows, weights):
        for points in itertools.product(*map(oracle.vertices, rows)):
            row = {
                y: sum(w * p.get(y, 0) for w, p in zip(weights, points, strict=False))
                for y in range(5)
            }
            yield {y: mass for y, mass in row.items() if mass}

    mixed = [list(mixtures(*pair)) for pair in zip(states, shares, strict=True)]
    earned = [
        sum(w * r for w, r in zip(*pair, strict=False)) for pair in zip(shares, reward, strict=True)
    ]
    costs = [
        oracle.cost(chain, {3, 4}, earned)
        for chain in itertools.islice(itertools.product(*mixed), 20_000)
    ]
    for best, name in ((min, "min"), (max, "max")):
        total = [0] * 5
        for _ in range(3):
            total = [
                r + best(sum(m * total[y] for y, m in row.items()) for row in rows)
                for r, rows in zip(earned, mixed, strict=True)
            ]
        assert_value(model, f"R{name}=? [ C<=3 ]", table, total)
        assert_value(
            model, f"R{name}=? [ F s>=3 ]", table, list(map(best, zip(*costs, strict=True)))
        )


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.filterwarnings("ignore:the policy leaves the scheduler free")
def test_a_policy_by_step_is_free_after_its_last_step(tmp_path, seed):
    rng, states, _, model, order = sample(tmp_path, seed)
    table = [[rng.randrange(len(rows)) for rows in states] for _ in range(3)]
    policy = np.array(table)[:, order]
    later = oracle.optimal(states, lambda chain, _: oracle.reach(chain, {4}))[True, False]
    for text, values, steps in (("F<=2", [mpq(s == 4) for s in range(5)], 2), ("F", later, 3)):
        for choices in reversed(table[:steps]):
            values = fixed_step(states, values, choices, False)
        assert_value(model, f"Pmaxmin=? [ {text} s=4 ]", policy, values)


@pytest.mark.parametrize("has_nature", [False, True])
@pytest.mark.parametrize(("seed", "numbers"), [(0, TENTHS), (1, TENTHS), (2, NASTY), (3, NASTY)])
def test_a_witness_by_step_guarantees_the_value(tmp_path, monkeypatch, seed, numbers, has_nature):
    monkeypatch.setattr(thresholds, "WITH_NATURE_UP_TO", 10**6 * has_nature)
    _, states, reward, model, order = sample(tmp_path, seed, numbers)
    for scheduler, nature in DIRECTIONS:
        text = f"R{NAMES[scheduler]}{NAMES[nature]}=? [ C<=12 ]"
        witness = imc_verify.check(model, text, witness=True).witness
        optimal, attained, chain = [mpq(0)] * 5, [mpq(0)] * 5, np.zeros(5)
        for step in reversed(range(12)):
            choices = [int(witness.actions[step, order.index(s)][1:]) for s in range(5)]
            assert choices == witness.scheduler[step][np.argsort(order)].tolist()
            optimal = oracle.step(states, optimal, scheduler, nature, reward)
            attained = fixed_step(states, attained, choices, nature, reward)
            if has_nature:
                chain = witness.matrices[step] @ chain + [
                    float(reward[s][choices[s]]) for s in order
                ]
        for index, s in enumerate(order):
            sure = witness.guarantees[index]
            assert sure <= attained[s] if scheduler else sure >= attained[s]
            assert math.isclose(sure, optimal[s], rel_tol=1e-6)
            assert not has_nature or math.isclose(chain[index], optimal[s], rel_tol=1e-6)
        assert np.asarray(witness.scheduler).shape == (12, 5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "query",
    [
        "P{}=? [ F s=4 ]",
        "R{}=? [ F s>2 ]",
        "P{}=? [ s!=1 U[2,5] s=4 ]",
        "P{}=? [ G<=4 s!=2 ]",
        "P{}=? [ F>=2 s=1 ]",
        "P{}=? [ X s=1 ]",
        "P{}=? [ F<=0 s=1 ]",
    ],
)
def test_a_witness_read_back_gives_the_value_again(tmp_path, seed, query):
    model = sample(tmp_path, seed)[3]
    for scheduler, nature in DIRECTIONS:
        found = imc_verify.check(
            model, query.format(NAMES[scheduler] + NAMES[nature]), witness=True
        )
        opposite = query.format(NAMES[not scheduler] + NAMES[nature])
        again = imc_verify.check(model, opposite, policy=found.witness)
        assert again.values == pytest.approx(found.values, rel=2e-6)
        assert found.witness.guarantees == pytest.approx(found.values, rel=2e-6)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda state: "fly", r"action fly is not enabled in state s=\d"),
        (lambda state: 7, "there is no choice 7 in state"),
        (lambda state: {"a0": 0.5}, "sum to 0.5, not 1"),
        (lambda state: {"a0": -1}, "probability is -1"),
        (lambda state: 0.5, "expected an action's name"),
        ({9: "a0"}, "names the state 9"),
        ([0, 0], r"must be 5 choices .* shape \(2,\)"),
        (np.full((2, 5), 3), "there is no choice 3"),
        (object(), "found object"),
    ],
)
def test_a_wrong_policy_is_refused(tmp_path, policy, message):
    with pytest.raises(imc_verify.InputError, match=message):
        imc_verify.check(sample(tmp_path, 0)[3], "Pmax=? [ F s=4 ]", policy=policy)


@pytest.mark.filterwarnings("ignore:the policy leaves the scheduler free")
def test_the_exact_steps_of_a_policy_may_lead_to_an_infinite_value():
    model = imc_verify.loads(
        """mdp module m s : [0..2]; [risk] s=0 -> 0.5:(s'=1) + 0.5:(s'=2); [safe] s=0 -> (s'=2);
        [] s>0 -> true; endmodule rewards true : 1; endrewards"""
    )
    for first, value in ((0, math.inf), (1, 1)):
        policy = np.array([[first, 0, 0]])
        assert imc_verify.check(model, "Rmin=? [ F s=2 ]", policy=policy, exact=True).value == value
