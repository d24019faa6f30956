"""Sets that hold at every sample size, against their definitions and under optional stopping."""

import itertools
import math
from fractions import Fraction

import gmpy2
import numpy as np
import pytest

from imc_verify import from_counts, from_trajectories
from imc_verify.model.learn.confidence import simultaneous_intervals, simultaneous_radii

COUNTS = [0, 1, 2, 10, 999, 1000, 10**5, 10**9, 10**12]


def is_rejected(hits, misses, chance, risk):
    """Whether the likelihood under a uniform prior exceeds that of `chance` by 1 / `risk`."""
    with gmpy2.context(precision=200):
        counts = hits + misses + 2, hits + 1, misses + 1
        whole, left, right = (gmpy2.lgamma(gmpy2.mpfr(count))[0] for count in counts)
        sides = (hits, gmpy2.mpq(chance)), (misses, gmpy2.mpq(1 - chance))
        likelihood = sum(count * gmpy2.log(p) for count, p in sides if count)
        return left + right - whole - likelihood >= -gmpy2.log(risk)


@pytest.mark.parametrize("risk", [0.999, 0.05, 1e-15, 1e-200])
def test_each_end_is_that_of_robbins_rounded_outward(risk):
    for hits, misses in itertools.product(COUNTS, repeat=2):
        row = np.array([0, 2]), np.array([hits, misses], float)
        lower, upper = simultaneous_intervals(*row, risk, anytime=True)
        for end, inward, is_free in (lower[0], 1, hits), (upper[0], -1, misses):
            end = Fraction(str(end))
            inner = end + inward * (end / 10**8 + Fraction(int(end >= 1e-6), 10**12))
            if is_free:
                assert is_rejected(hits, misses, end, risk / 2), (hits, misses)
                is_past = inward * (inner - Fraction(hits, hits + misses)) > 0
                assert is_past or not is_rejected(hits, misses, inner, risk / 2), (hits, misses)
            else:
                assert end == (inward < 0)
        assert lower[0] <= hits / max(1, hits + misses) <= upper[0]


@pytest.mark.parametrize("row", [[30, 70], [500, 0, 1500], [10**6] * 5])
def test_at_the_radius_the_mixture_of_hoeffdings_martingales_reaches_its_limit(row):
    counts = np.vstack([row, np.eye(len(row))[1:]])
    possible = np.vstack([np.ones(len(row)), counts[1:]])
    model = from_counts(counts, possible=possible, sets="balls", anytime=True)
    total, radius = sum(row), float(model.exact_row(0)[0][1])
    bets, step = np.linspace(-40, 40, 4001, retstep=True)
    bets, step = bets / math.sqrt(total), step / math.sqrt(total)
    prior = np.exp(-(bets**2) / 8) / math.sqrt(8 * math.pi)
    wealth = (prior * np.exp(bets * total * radius - bets**2 * total / 8)).sum() * step
    limit = (2 ** (len(row) - 1) - 1) / 0.05
    assert limit < wealth < limit * (1 + 1e-6)


def test_trajectories_take_the_option():
    model = from_trajectories([0, 1, 1, 0] * 50 + [0], anytime=True)
    low, high = model.exact_row(0)[1]
    assert is_rejected(50, 50, low, 0.05 / 4) and is_rejected(50, 50, high, 0.05 / 4)


def ever_missed(sets, anytime, truth, risk, runs=300, steps=800):
    """The share of runs in which some fit misses the truth, with a fit after each observation."""
    rng, size = np.random.default_rng(23), len(truth)
    counts = rng.multinomial(1, truth, (runs, steps)).cumsum(axis=1)
    keys = counts @ (steps + 1) ** np.arange(size)
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    rows = counts.reshape(-1, size)[first].astype(float)
    # All fits are rows of one call, which shares its risk among them.
    sample = size * np.arange(len(rows) + 1), rows.ravel(), risk * len(rows)
    if sets == "intervals":
        lower, upper = np.reshape(simultaneous_intervals(*sample, anytime=anytime), (2, -1, size))
        misses = ((truth < lower) | (upper < truth)).any(axis=1)
    else:
        distance = abs(rows / rows.sum(axis=1, keepdims=True) - truth).sum(axis=1) / 2
        misses = distance > simultaneous_radii(*sample, anytime=anytime)
    return misses[inverse.reshape(runs, steps)].any(axis=1).mean()


@pytest.mark.parametrize(
    ("sets", "truth"),
    [("intervals", [0.3, 0.7]), ("intervals", [0.01, 0.04, 0.95]), ("balls", [0.5, 0.5])],
)
def test_refitting_until_the_truth_is_missed_fools_only_the_sets_for_a_fixed_size(sets, truth):
    risk = 0.2
    assert 0 < ever_missed(sets, True, truth, risk) < risk < ever_missed(sets, False, truth, risk)
