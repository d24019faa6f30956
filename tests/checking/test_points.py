"""Intervals that are too narrow for doubles are still intervals."""

from fractions import Fraction

import numpy as np
import pytest
from samples import load_text

import imc_verify
from imc_verify import InputError

HALF, HAIR = Fraction(1, 2), Fraction(1, 10**20)
COIN = """{kind}
const double e;
module m
  s : [0..2];
  [] s=0 -> [0.5-e,0.5+e]:(s'=1) + [0.5-e,0.5+e]:(s'=2);
  [] s>0 -> true;
  {more}
endmodule
"""


def exact_ends(model, text):
    result = imc_verify.check(model, text, exact=True)
    return [end.exact for end in result.ends or (result,)]


def test_nature_keeps_its_own_direction(tmp_path):
    model = load_text(tmp_path, COIN.format(kind="mdp", more="[] s=0 -> (s'=2);"), e=1e-20)
    assert exact_ends(model, "Pmaxmin=? [ F s=1 ]") == [HALF - HAIR]
    assert exact_ends(model, "Pminmax=? [ F s=2 ]") == [HALF + HAIR]
    assert imc_verify.check(model, "Pmaxmin>=0.5 [ F s=1 ]").value is False


def test_a_query_without_a_direction_is_a_range(tmp_path):
    model = load_text(tmp_path, COIN.format(kind="dtmc", more=""), e=1e-20)
    assert exact_ends(model, "P=? [ F s=1 ]") == [HALF - HAIR, HALF + HAIR]
    with pytest.raises(InputError, match="needs a direction"):
        imc_verify.check(model, "1 - P=? [ F s=1 ]")


def test_an_interval_of_one_number_is_precise(tmp_path):
    model = load_text(tmp_path, COIN.format(kind="dtmc", more=""), e=0)
    assert exact_ends(model, "P=? [ F s=1 ]") == [HALF]


@pytest.mark.parametrize("epsilon", [0, HAIR])
def test_a_faint_contamination(epsilon):
    matrix = np.array([[0, 0.5, 0.5], [0, 1, 0], [0, 0, 1]])
    model = imc_verify.from_contamination(matrix, float(epsilon), labels={"won": [1]})
    expected = sorted({HALF - epsilon / 2, HALF + epsilon / 2})
    assert exact_ends(model, 'P=? [ F "won" ]') == expected
