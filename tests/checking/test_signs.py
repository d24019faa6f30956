"""Arithmetic on bounds, filters and printed digits enclose the value, whatever the signs."""

import itertools
import math
import operator
import random
import sys
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import imc_verify
from imc_verify.checking.aggregates import aggregate
from imc_verify.numeric.digits import enclosure, proven
from imc_verify.proof.values import StateValues, combine

SIZES = [0.0, 5e-324, 1e-200, 0.1, 1 / 3, 1.0, 3.0, 1e17, 1e200, sys.float_info.max]
ENDS = sorted({sign * size for size in SIZES for sign in (1, -1)})
SPANS = list(itertools.combinations_with_replacement(ENDS, 2))


def spans(pairs):
    return StateValues.between(*np.array(pairs).T)


def encloses(numbers, index, value):
    return float(numbers.low[index]) <= value <= float(numbers.high[index])


@pytest.mark.parametrize(
    ("name", "function"), [("+", operator.add), ("*", operator.mul), ("min", min), ("max", max)]
)
def test_an_operator_encloses_every_corner(name, function):
    pairs = random.Random(0).sample(list(itertools.product(SPANS, repeat=2)), 1500)
    found = combine(name, [spans(side) for side in zip(*pairs, strict=True)])
    for index, pair in enumerate(pairs):
        for corner in itertools.product(*pair):
            assert encloses(found, index, function(*map(Fraction, corner))), pair


def test_an_inverse_encloses_both_ends():
    found = combine("inv", [spans(SPANS)])
    for index, span in enumerate(SPANS):
        assert all(encloses(found, index, 1 / Fraction(end)) for end in span if end), span


@pytest.mark.parametrize(
    ("name", "function"),
    [("min", min), ("max", max), ("sum", sum), ("avg", lambda terms: sum(terms) / len(terms))],
)
def test_a_filter_encloses_both_ends(name, function):
    rng = random.Random(0)
    for chosen in (rng.sample(SPANS, 3) for _ in range(200)):
        found = aggregate(name, spans(chosen))
        for side in zip(*chosen, strict=True):
            assert encloses(found, 0, function(list(map(Fraction, side)))), chosen


def test_printed_digits_hold_at_both_ends():
    for low, high in [*SPANS, *((end, math.nextafter(end, math.inf)) for end in ENDS[:-1])]:
        least, greatest = map(Decimal, enclosure(low, high, 8).strip("[]").split(","))
        assert least <= Decimal(low) and Decimal(high) <= greatest
        if "[" not in (text := proven(low, high, 7)):
            half = Fraction(10) ** Decimal(text).as_tuple().exponent / 2
            assert all(abs(Fraction(end) - Fraction(text)) <= half for end in (low, high))


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("floor({r})", -3),
        ("ceil({r})", -2),
        ("round({r})", -2),
        ("pow({r}, 2)", Fraction(49, 9)),
        ("pow({r}, -3)", Fraction(-27, 343)),
        ("pow(-{r}, floor({r}))", Fraction(27, 343)),
        ("mod(floor({r}), 5)", 2),
        ("{r} * {r} / (s - 3)", Fraction(-49, 27)),
        ("filter(avg, {r})", Fraction(-7, 6)),
    ],
)
def test_a_function_of_a_negative_reward(formula, value):
    moves = [[0, 1], [0, 1]]
    model = imc_verify.from_intervals(moves, moves, rewards={"r": [Fraction(-7, 3), 0]})
    low, high = imc_verify.check(model, formula.format(r="(R=? [ F s=1 ])")).bounds
    assert low <= value <= high and high - low <= 1e-6 * abs(value)


def test_bounds_with_one_infinite_end_suggest_the_other():
    assert spans([(2, math.inf), (-math.inf, -2)]).estimate.tolist() == [2, -2]


def test_rewards_that_depend_on_the_state_cancel_exactly():
    """Doubles would leave 0.1·3 − 0.3 at x=3, and cannot tell x=4 from it."""
    model = imc_verify.loads("""dtmc module m x : [3..5] init 3;
    [a] true -> (x'=min(x+1,5)); endmodule
    rewards true : x=4 ? 0.3 + 1e-30 : min(0.1*x, 0.3); [a] true : -0.3; endrewards""")
    assert imc_verify.check(model, "R=? [ C<=1 ]").bounds == (0, 0)
    low, high = imc_verify.check(model, "R=? [ C<=3 ]").bounds
    assert 0.99e-30 < low <= high < 1.01e-30
