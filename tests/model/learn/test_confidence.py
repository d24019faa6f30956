"""Clopper-Pearson intervals against binomial tails that are summed term by term."""

import itertools
import math
from fractions import Fraction

import gmpy2
import numpy as np
import pytest
import scipy.special

from imc_verify import InputError, check, from_counts
from imc_verify.model.learn.confidence import simultaneous_intervals

COUNTS = [0, 1, 2, 3, 10, 40, 998, 999, 1000, 1001, 10**5, 10**7, 10**8, 10**9, 2 * 10**9, 10**12]
PAIRS = [pair for pair in itertools.product(COUNTS, repeat=2) if min(pair) <= 10**8]


def at_least(hits, misses, chance):
    """The chance of so many hits or more, where that is above the mean, to about 12 digits."""
    if chance == 0:
        return 0
    with gmpy2.context(precision=200):
        whole, left, right = (
            gmpy2.lgamma(gmpy2.mpfr(count + 1))[0] for count in (hits + misses, hits, misses)
        )
        powers = hits * gmpy2.log(chance) + misses * gmpy2.log(1 - chance)
        first = gmpy2.exp(whole - left - right + powers)
    more = np.arange(min(misses, 100 + 12 * math.isqrt(min(hits, misses))))
    ratios = (misses - more) / (hits + 1 + more) * float(chance / (1 - chance))
    return first * (1 + np.cumprod(ratios).sum())


def is_too_rare(hits, misses, chance, tail):
    chance = gmpy2.mpq(chance)
    return chance * (hits + misses) < hits and at_least(hits, misses, chance) <= tail


def assert_clopper_pearson(hits, misses, low, high, tail):
    """Each end is safe, and would not be if it moved inward by the rounding that is allowed."""
    low, high = Fraction(str(low)), Fraction(str(high))
    inner_low, inner_high = (
        end + sign * (end / 10**8 + Fraction(int(end >= 1e-6), 10**12))
        for end, sign in ((low, 1), (high, -1))
    )
    if hits:
        assert is_too_rare(hits, misses, low, tail), (hits, misses)
        assert not is_too_rare(hits, misses, inner_low, tail), (hits, misses)
    if misses:
        assert is_too_rare(misses, hits, 1 - high, tail), (hits, misses)
        assert not is_too_rare(misses, hits, 1 - inner_high, tail), (hits, misses)
    assert (hits or low == 0) and (misses or high == 1)


def assert_rows_of_two(pairs, risk):
    start, counts = 2 * np.arange(len(pairs) + 1), np.array(pairs, float).ravel()
    lower, upper = simultaneous_intervals(start, counts, risk)
    for pair, low, high in zip(pairs, lower[::2], upper[::2], strict=True):
        assert_clopper_pearson(*pair, low, high, risk / (4 * len(pairs)))


@pytest.mark.parametrize("risk", [0.99, 0.05, 1e-6, 1e-15, 1e-60, 1e-200])
def test_each_end_leaves_its_share_of_the_risk(risk):
    assert_rows_of_two(PAIRS, risk)


@pytest.mark.parametrize("risk", [0.999, 0.05])
def test_a_single_row_has_the_heaviest_tails(risk):
    for pair in PAIRS:
        assert_rows_of_two([pair], risk)


@pytest.mark.parametrize("guess", [math.nan, math.inf, -1, 0, 1e-300, 0.3, 1])
def test_nothing_rests_on_the_quantiles(monkeypatch, guess):
    for name in ("betaincinv", "betainccinv"):
        monkeypatch.setattr(scipy.special, name, lambda a, b, tail: np.full(len(a), guess, float))
    assert_rows_of_two(PAIRS[::5], 0.05)


@pytest.mark.parametrize("hits", [999, 1000])
def test_a_rare_transition_in_a_huge_row(hits):
    model = from_counts([[0, 10**9 - hits, hits], [0, 99, 0], [0, 0, 99]], confidence=0.9)
    assert_clopper_pearson(hits, 10**9 - hits, *check(model, "P=? [ X s=2 ]").range, 0.1 / 4)


@pytest.mark.parametrize("sets", ["intervals", "balls"])
def test_a_risk_that_underflows_is_refused(sets):
    with pytest.raises(InputError, match="at most 1 - 1e-200"):
        from_counts([[1, 1], [0, 1]], confidence=1 - Fraction(1, 10**400), sets=sets)
