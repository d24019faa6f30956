"""Discounts, signs, intervals and rewards by successor, against enumeration of strategies."""

import itertools
import math
import random
from fractions import Fraction

import numpy as np
import oracle
import pytest
from gmpy2 import mpq
from samples import NASTY, TENTHS, load_text, random_model, seeds

import imc_verify
from imc_verify import InputError, UnsupportedError

NAMES = {False: "min", True: "max"}
DIRECTIONS = list(itertools.product(NAMES, repeat=2))


def sample(seed, numbers, amounts, by_successor):
    """A model from arrays, with a reward for each choice and successor."""
    rng = random.Random(seed)
    states = random_model(rng, choices=2, moving=3, numbers=numbers)
    earned = [
        [[mpq(rng.choice(amounts) * (x < 3)) for _ in range(5)] for _ in rows]
        for x, rows in enumerate(states)
    ]
    if not by_successor:
        earned = [[[row[0]] * 5 for row in rows] for rows in earned]

    def table(rows, item):
        return np.array(
            [[Fraction(str(item(row, y))) for y in range(5)] for each in rows for row in each]
        )

    lower, upper = (
        table(states, lambda row, y, end=end: row.get(y, (0, 0))[end]) for end in (0, 1)
    )
    model = imc_verify.from_intervals(
        lower,
        upper,
        choices_per_state=list(map(len, states)),
        choice_rewards={"r": table(earned, lambda row, y: row[y])},
    )
    return states, earned, model


def means(earned, chain, choices):
    return [
        sum(p * earned[x][choices[x]][y] for y, p in row.items()) for x, row in enumerate(chain)
    ]


def assert_value(model, query, directions, expected, witness=True):
    text = query.format("".join(NAMES[d] for d in directions))
    result = imc_verify.check(model, text, all_states=True, witness=witness)
    exact = imc_verify.check(model, text, exact=True, all_states=True)
    assert result.shortfall is None, text
    for state, value in enumerate(expected):
        assert result.lower_bounds[state] <= value <= result.upper_bounds[state], text
        assert math.isclose(result.values[state], value, rel_tol=1e-6), text
        assert exact.exact_values[state] == (None if abs(value) == math.inf else value), text
    if witness:
        sure = result.witness.guarantees
        assert all(sure <= expected if directions[0] else sure >= expected), text
        again = imc_verify.check(model, text, policy=result.witness)
        assert again.values == pytest.approx(sure, rel=1e-5, abs=1e-6), text
        served = slice(1 if any("does not attain" in note for note in result.notes) else None)
        assert sure[served] == pytest.approx(list(map(float, expected[served])), 1e-6, 1e-6), text


AMOUNTS = {
    "positive": [0, 0, 1, 2],
    "negative": [0, -1, mpq(-1, 3)],
    "both": [0, 3, -1, mpq(-1, 10)],
}


@pytest.mark.parametrize("by_successor", [False, True])
@pytest.mark.parametrize("signs", AMOUNTS)
@pytest.mark.parametrize(("seed", "numbers"), [(0, TENTHS), (1, TENTHS), (2, NASTY)])
def test_discounts_and_step_bounds(seed, numbers, signs, by_successor):
    states, earned, model = sample(seed, numbers, AMOUNTS[signs], by_successor)

    def discounted(chain, choices):
        scaled = [{y: mpq(9, 10) * p for y, p in row.items()} for row in chain]
        return oracle.solve(scaled, range(5), means(earned, chain, choices))

    def steps(discount, scheduler, nature):
        values = [0] * 5
        for _ in range(3):
            values = [
                (max if scheduler else min)(
                    (max if nature else min)(
                        sum(p * (own[y] + discount * values[y]) for y, p in point.items())
                        for point in oracle.vertices(row)
                    )
                    for row, own in zip(rows, earned[x], strict=True)
                )
                for x, rows in enumerate(states)
            ]
        return values

    for directions, expected in oracle.optimal(states, discounted).items():
        assert_value(model, "R{}=? [ Cdiscount=0.9 ]", directions, expected)
        assert_value(model, "R{}=? [ C<=3 ]", directions, steps(1, *directions))
        assert_value(
            model, "R{}=? [ C<=3 discount=0.5 ]", directions, steps(mpq(1, 2), *directions)
        )
        assert_value(model, "R{}=? [ C{{discount=0}} ]", directions, steps(0, *directions))


def worth_of_a_miss(states, earned):
    """By the manual's table, for each state: ±∞, or None if the total is undefined."""

    def most(sign):
        part = [[[max(sign * r, 0) for r in row] for row in rows] for rows in earned]
        return oracle.optimal(
            states, lambda chain, taken: oracle.total(chain, means(part, chain, taken))
        )[True, True]

    def worth(gain, loss):
        if loss == math.inf:
            return None if gain == math.inf else -math.inf
        return -math.inf if loss and not gain else math.inf

    return list(map(worth, most(1), most(-1)))


@pytest.mark.parametrize("by_successor", [False, True])
@pytest.mark.parametrize("signs", AMOUNTS)
@pytest.mark.parametrize("numbers", [TENTHS, NASTY], ids=["tenths", "nasty"])
def test_totals_until_a_target(numbers, signs, by_successor):
    """The absorbing state 3 is a trap, and earns nothing."""
    answered = 0
    for seed in seeds(8):
        states, earned, model = sample(seed, numbers, AMOUNTS[signs], by_successor)
        worths, target = worth_of_a_miss(states, earned), {4} if seed % 2 else {3, 4}
        query = f"R{{}}=? [ F s>={min(target)} ]"
        if None in worths:
            with pytest.raises(UnsupportedError, match="both signs for ever"):
                imc_verify.check(model, query.format("min"), all_states=True)
            continue

        def until(chain, choices, earned=earned, worths=worths, target=target):
            values = oracle.cost(chain, target, means(earned, chain, choices))
            return [w if v == math.inf else v for v, w in zip(values, worths, strict=True)]

        for directions, expected in oracle.optimal(states, until).items():
            witness = signs != "both" or numbers is not NASTY
            assert_value(model, query, directions, expected, witness)
            answered += 1
    assert answered


def test_a_total_that_cancels_too_much_has_a_value_and_no_witness(tmp_path):
    model = load_text(tmp_path, CANCELLING)
    result = imc_verify.check(model, "Rmax=? [ F s=2 ]", witness=True)
    assert result.value == pytest.approx(1)
    assert result.witness is None
    assert "no witness" in result.shortfall


@pytest.mark.parametrize(("early", "late"), [(1, -1), (-1, 1), (0, -1)])
def test_rewards_beyond_the_target_do_not_change_what_missing_it_is_worth(tmp_path, early, late):
    text = f"""dtmc module m s : [0..4];
      [] s=0 -> 0.5:(s'=1) + 0.5:(s'=2); [] s=2 -> (s'=3); [] s=1 | s=3 -> true; endmodule
      rewards s=0 : {early}; s=3 : {late}; endrewards"""
    result = imc_verify.check(load_text(tmp_path, text), "R=? [ F s=2 ]", all_states=False)
    assert result.value == (-math.inf if early < 0 else math.inf)


def test_fairness_is_refused_where_an_unfair_scheduler_gains_for_ever(tmp_path):
    text = "mdp module m b : bool; [] !b -> true; [] true -> (b'=true); endmodule"
    model = load_text(tmp_path, text + " rewards !b : -1; endrewards")
    with pytest.raises(UnsupportedError, match=r"fairness .* negative"):
        imc_verify.check(model, "Rmin=? [ F b ]", fair=True)


CANCELLING = """mdp
module m
  s : [0..2];
  [] s=0 -> (s'=1);
  [] s=0 -> (s'=2);
  [] s=1 -> 1e-20:(s'=2) + 1-1e-20:(s'=0);
  [] s=2 -> true;
endmodule
rewards s=0 : 1; s=1 : -2; endrewards
"""


SHOP = """{kind}
module m
  s : [0..2];
  [sell] s=0 -> 0.5:(s'=1) + 0.5:true;
  {more}
  [] s=1 -> (s'=2);
  [] s=2 -> true;
endmodule
rewards "cash" [sell] true : 3; s=1 : -7; s=0 : -0.5; endrewards
rewards "wear" s=0 : [1,2]; [sell] true : [-0.5,0]; endrewards
rewards "even" s=0 : 1; s=1 : -2; endrewards
rewards "swing" s=2 : [2,1]; endrewards
"""


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ('R{"cash"}=? [ C ]', -2),
        ('R{"cash"}=? [ I=1 ]', -3.75),
        ('R{"cash"}<-1.9 [ F s=2 ]', True),
        ('R{"even"}=? [ C ]', 0),
        ('R{"even"}>=0 [ F s=2 ]', True),
        ('R{"wear"}=? [ F s=1 ]', (1, 4)),
        ('R{"wear"}max=? [ I=0 ]', 2),
        ('R{"wear"}=? [ Cdiscount=0.5<=2 ]', (0.625, 2.5)),
        ('R{"cash"}=? [ C<=100000 discount=0.5 ]', 1),
    ],
)
def test_closed_forms(tmp_path, query, expected):
    result = imc_verify.check(load_text(tmp_path, SHOP.format(kind="dtmc", more="")), query)
    assert result.shortfall is None and (result.range or result.value) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("more", "query", "message"),
    [
        ("[] s=1 -> (s'=0);", 'R{"even"}max=? [ C ]', "both signs for ever"),
        ("", 'R{"swing"}max=? [ C ]', "ends reversed"),
        ("", "Rmax=? [ Cdiscount=1.5 ]", "between 0 and 1"),
        ("", 'Pmax=? [ F{"cash"}<=1 s=2 ]', "on negative rewards"),
    ],
)
def test_refusals(tmp_path, more, query, message):
    with pytest.raises(InputError, match=message):
        imc_verify.check(load_text(tmp_path, SHOP.format(kind="mdp", more=more)), query)


def test_a_large_model_says_what_its_precision_is_relative_to(tmp_path):
    text = "dtmc module m x : [0..3000]; [] true -> (x'=min(x+1,3000)); endmodule"
    text += " rewards x<3000 : mod(x,2)*2-1; endrewards"
    result = imc_verify.check(load_text(tmp_path, text), "R=? [ Cdiscount=0.5 ]", all_states=True)
    assert result.shortfall is None and "precise only relative to" in result.notes[0]
    assert result.value == pytest.approx(-2 / 3)


def test_widening_moves_the_rewards_of_successors_too():
    coin, paid = [[0, 0.5, 0.5], [0, 1, 0], [0, 0, 1]], [[0, 10, 0], [0, 0, 0], [0, 0, 0]]
    precise = imc_verify.from_intervals(coin, coin, choice_rewards={"r": paid})
    assert imc_verify.check(precise, "R=? [ C ]").value == pytest.approx(5)
    for kind in ("tv", "absolute"):
        assert imc_verify.check(
            imc_verify.widen(precise, kind, 0.1), "R=? [ C ]"
        ).range == pytest.approx((4, 6))
