"""Answers compare as their values, and stay apart as keys."""

import math
import pickle
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import imc_verify
from imc_verify.results.verdicts import Verdict

TEXT = """dtmc
module m
  s : [0..3];
  [] s=0 -> 0.5:(s'=1) + [0.1,0.2]:(s'=2) + [0.3,0.4]:(s'=3);
  [] s>0 -> true;
endmodule
rewards true : 1; endrewards
"""


@pytest.fixture(scope="module")
def model():
    return imc_verify.loads(TEXT)


def assert_stands_for(answer, value, other):
    assert answer == value and value == answer and hash(answer) == hash(value)
    assert not (answer != value or value != answer)
    assert answer != other and other != answer and not (answer == other or other == answer)
    assert answer not in (None, "text") and {value: 1}[answer] == {answer: 1}[value] == 1


@pytest.mark.parametrize(
    ("query", "exact", "value", "other"),
    [
        ("P>=0.4 [ F s=1 ]", False, True, False),
        ("P>=0.6 [ F s=1 ]", False, False, True),
        ("P>=0.6 [ F s=1 ]", True, np.False_, np.True_),
        ("Pmin=? [ F s=1 ]", False, 0.5, 0.25),
        ("Pmin=? [ F s=1 ]", False, np.float64(0.5), np.float64(0.25)),
        ("Pmin=? [ F s=1 ]", False, Fraction(1, 2), Fraction(1, 3)),
        ("Pmin=? [ F s=1 ]", True, 0.5, 0.25),
        ("Pmin=? [ F s=2 ]", True, Fraction(1, 10), Fraction(0.1)),
        ("Pmin=? [ F s=2 ]", True, Decimal("0.1"), Decimal("0.2")),
        ("Pmin=? [ F s=4 ]", False, 0, 1),
        ("filter(count, s>0)", False, 3, 4),
        ("Rmin=? [ F s=1 ]", True, math.inf, -math.inf),
        ("P=? [ F s=2 ]", True, (Fraction(1, 10), Fraction(1, 5)), Fraction(1, 10)),
    ],
)
def test_a_result_is_equal_to_its_value(model, query, exact, value, other):
    result = imc_verify.check(model, query, exact=exact)
    [row] = imc_verify.sweep(model, query, exact=exact)
    for answer in (result, row, pickle.loads(pickle.dumps(result))):
        assert_stands_for(answer, value, other)


@pytest.mark.parametrize("exact", [False, True])
def test_a_result_is_approximately_its_value(model, exact):
    least, both = (imc_verify.check(model, f"{p}=? [ F s=3 ]", exact=exact) for p in ("Pmin", "P"))
    assert least == pytest.approx(0.3 + 1e-9) and least != pytest.approx(0.31)
    assert both == pytest.approx((0.3, 0.4)) and both != pytest.approx(0.3)
    assert list(both.ends) == pytest.approx([0.3, 0.4])


def test_an_unproven_number_is_equal_to_no_number(model):
    number, verdict = (
        replace(imc_verify.check(model, query), shortfall="out of time")
        for query in ("Pmin=? [ F s=1 ]", "P>0.4 [ F s=1 ]")
    )
    assert number != 0.5 and number != pytest.approx(0.5) and {number: 1}[number] == 1
    assert_stands_for(verdict, True, False)


def test_results_and_rows_with_one_value_stay_distinct_keys(model):
    rows = imc_verify.sweep(model, "const double p; P>p [ F s=1 ]", {"p": [0.1, 0.2, 7]})
    results = [row.result for row in rows[:2]]
    assert results == [True, True] and rows[2].error and rows[2] not in (None, True, False)
    assert len({*results, *rows}) == 5 and results.index(results[1]) == 1


@pytest.mark.parametrize(
    ("query", "value", "other"),
    [("P>0.6 [ F s=1 ]", False, True), ("Pmin=? [ F s=2 ]", Fraction(1, 10), Fraction(1, 5))],
)
def test_a_verified_claim_is_equal_to_what_it_proves(model, query, value, other):
    certificate = imc_verify.check(model, query, exact=True, certificate=True).certificate
    [claim], [again] = (imc_verify.verify(model, certificate) for _ in range(2))
    assert_stands_for(claim, value, other)
    assert len({claim, again, replace(claim, text="another")}) == 2
    wide = replace(claim, verdict=None, bounds=(Fraction(0), Fraction(1)))
    assert wide not in (0, 1, None) and len({wide, replace(wide)}) == 1


def test_a_cross_check_is_equal_to_its_verdict():
    check = imc_verify.CrossCheck(Verdict.DISAGREE, "far off")
    assert_stands_for(check, "disagree", "agree")
    assert len({check, replace(check), replace(check, detail="near")}) == 2
