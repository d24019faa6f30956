"""Every certificate of a random model holds, and its bounds contain the enumerated value."""

import json
import math
import random
from fractions import Fraction

import oracle
import pytest
from gmpy2 import mpq
from samples import NASTY, TENTHS, load_text, prism_text, random_model, random_rewards

import imc_verify
from imc_verify.certificates import standalone
from imc_verify.certificates.exact_model import exact_model

WORDS = {False: "min", True: "max"}
DIRECTIONS = [(scheduler, nature) for scheduler in WORDS for nature in WORDS]


def sample(seed, numbers, folder):
    rng = random.Random(seed)
    choices = rng.choice([1, 2, 2])
    states = random_model(rng, choices=choices, moving=5 - choices, numbers=numbers)
    reward = random_rewards(rng, states)
    text = prism_text(states, reward).replace("false : 0;", "s=1 : 1.0/3;")
    earned = [[r + mpq(x == 1, 3) for r in amounts] for x, amounts in enumerate(reward)]
    return states, earned, load_text(folder, text)


def unbounded(states, earned):
    """The exact values of each formula, by direction."""
    last = len(states) - 1

    def on(choices):
        return [earned[state][choice] for state, choice in enumerate(choices)]

    measures = {
        f"P[ s!=2 U s={last} ]": lambda chain, _: oracle.reach(chain, {last}, {2}),
        f"P[ G s<{last} ]": lambda chain, _: [1 - p for p in oracle.reach(chain, {last})],
        f"R[ F s>={last - 1} ]": lambda chain, c: oracle.cost(chain, {last - 1, last}, on(c)),
        "R[ C ]": lambda chain, choices: oracle.total(chain, on(choices)),
    }
    return {text: oracle.optimal(states, measure) for text, measure in measures.items()}


def step_bounded(states, earned, directions):
    """The exact values of each formula, from the meaning of its operator at each step."""
    last, everywhere = len(states) - 1, range(len(states))

    def steps(count, values, fixed=(), reward=None):
        for _ in range(count):
            values = oracle.step(states, values, *directions, reward)
            values = [dict(fixed).get(x, values[x]) for x in everywhere]
        return values

    goal = [mpq(x == last) for x in everywhere]
    safe = [1 - value for value in goal]
    reach = oracle.optimal(states, lambda chain, _: oracle.reach(chain, {last}))[directions]
    return {
        f"P[ X s={last} ]": steps(1, goal),
        f"P[ F<=4 s={last} ]": steps(4, goal),
        f"P[ F<0 s={last} ]": [0] * len(states),
        "P[ G<=3 s!=1 ]": steps(3, [mpq(x != 1) for x in everywhere], {1: 0}),
        "P[ s!=1 U[2,4] s=2 ]": steps(
            2, steps(2, [mpq(x == 2) for x in everywhere], {1: 0, 2: 1}), {1: 0}
        ),
        f"P[ s=2 R[1,3] s!={last} ]": steps(1, steps(2, safe, {2: 1}), {2: 1}),
        f"P[ s!={last} W<=2 s=2 ]": steps(2, safe, {2: 1}),
        f"P[ F>=2 s={last} ]": steps(2, reach),
        "R[ I=3 ]": steps(3, [mpq(x == 1, 3) for x in everywhere]),
        "R[ C<=3 ]": steps(3, [0] * len(states), reward=earned),
    }


def exactly(value):
    return value if value == math.inf else Fraction(*map(int, mpq(value).as_integer_ratio()))


def compare(model, formula, directions, expected, *, exact):
    if model.kind == "dtmc" and directions[0] != directions[1]:
        return
    text = f"{formula[0]}{WORDS[directions[0]]}{WORDS[directions[1]]}=? {formula[1:]}"
    result = imc_verify.check(model, text, certificate=True, exact=exact, precision=1e-9)
    assert result.certificate, (text, result.shortfall)
    certificate = json.loads(json.dumps(result.certificate))
    [verified] = imc_verify.verify(model, certificate)
    values = [exactly(expected[model.state(x)["s"]]) for x in model.initial_states]
    assert verified.text == text
    assert verified.bounds[0] <= min(values) and max(values) <= verified.bounds[1], text
    plain, [claim] = exact_model(model, len), certificate["claims"]
    sides = standalone.established(standalone.check_claim(plain, claim), claim, len)
    for value, low, high in zip(values, *sides, strict=True):
        assert low <= value <= high, text
        assert low == high or (not exact and high - low <= Fraction(2, 10**9) * low), text


@pytest.mark.parametrize("numbers", [TENTHS, NASTY], ids=["tenths", "nasty"])
@pytest.mark.parametrize("seed", range(20))
@pytest.mark.slow
def test_unbounded_queries(seed, numbers, tmp_path):
    states, earned, model = sample(seed, numbers, tmp_path)
    for formula, values in unbounded(states, earned).items():
        for directions, expected in values.items():
            compare(model, formula, directions, expected, exact=seed % 5 == 0)


@pytest.mark.parametrize("numbers", [TENTHS, NASTY], ids=["tenths", "nasty"])
@pytest.mark.parametrize("seed", range(6))
def test_step_bounds(seed, numbers, tmp_path):
    states, earned, model = sample(seed, numbers, tmp_path)
    for directions in DIRECTIONS:
        for formula, expected in step_bounded(states, earned, directions).items():
            compare(model, formula, directions, expected, exact=seed % 3 == 0)


@pytest.mark.parametrize("seed", range(25))
def test_no_choice_of_ranks_proves_a_wrong_vector(seed, tmp_path):
    """The candidates are values of other directions, raised or lowered to a constant in places."""
    rng = random.Random(seed)
    states, earned, model = sample(seed, TENTHS, tmp_path)
    plain, order = exact_model(model, len), [model.state(x)["s"] for x in range(len(states))]
    accepted = 0
    for formula, values in unbounded(states, earned).items():
        text = f"{formula[0]}max=? {formula[1:]}"
        query = imc_verify.check(model, text, certificate=True).certificate["claims"][0]["query"]
        for directions, expected in values.items():
            asked = query | {"scheduler": WORDS[directions[0]], "nature": WORDS[directions[1]]}
            problem = standalone.problem_of(plain, asked)
            game = standalone.game_of(plain, problem, standalone.policy_of(plain, {}), max)
            for _ in range(30):
                base = rng.choice(list(values.values()))
                constant = rng.choice([0, 1, problem.maximum, *base])
                vector = [
                    exactly(constant if moves and rng.random() < 0.5 else base[x])
                    for x, moves in zip(order, problem.moving, strict=True)
                ]
                claim = {key: list(map(str, vector)) for key in ("lower", "upper")}
                claim |= {key: rng.choices(range(3), k=len(order)) for key in ("ranks", "levels")}
                for side in (standalone.LOWER, standalone.UPPER):
                    other = {"upper": [str(problem.maximum)] * len(order)}
                    other = other if side == standalone.LOWER else {"lower": ["0"] * len(order)}
                    other = {
                        key: [
                            own if moves else end
                            for own, moves, end in zip(
                                column, problem.moving, claim[key], strict=True
                            )
                        ]
                        for key, column in other.items()
                    }
                    try:
                        standalone.established(game, claim | other, len)
                    except standalone.RejectedError:
                        continue
                    accepted += 1
                    for x, bound in zip(order, vector, strict=True):
                        value = exactly(expected[x])
                        assert bound <= value if side == standalone.LOWER else bound >= value
    assert accepted > 50


@pytest.mark.parametrize("kind", ["tv", "absolute", "relative", "contamination"])
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.slow
def test_widened_models(seed, kind, tmp_path):
    """The checker's own arithmetic confirms the solver's fractions."""
    rng = random.Random(seed)
    states = [
        [{y: (p, p) for y, p in rng.choice(oracle.vertices(row)).items()} for row in rows]
        for rows in random_model(rng, choices=2, numbers=NASTY if seed % 2 else TENTHS)
    ]
    precise = load_text(tmp_path, prism_text(states, random_rewards(rng, states)))
    model = imc_verify.widen(precise, kind, rng.choice([0.1, 0.3, 0.5]))
    for formula in ("P[ F s=5 ]", "P[ G s<5 ]", "P[ F<=3 s=5 ]", "R[ F s>3 ]", "R[ C ]"):
        for directions in DIRECTIONS:
            text = f"{formula[0]}{WORDS[directions[0]]}{WORDS[directions[1]]}=? {formula[1:]}"
            values = imc_verify.check(model, text, exact=True, all_states=True).exact_values
            expected = {
                model.state(x)["s"]: math.inf if value is None else value
                for x, value in enumerate(values)
            }
            for exact in (False, True):
                compare(model, formula, directions, expected, exact=exact)
