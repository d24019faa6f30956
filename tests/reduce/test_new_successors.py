"""Rewards of successors that a row's centre does not reach, but its set does."""

import math

import numpy as np
import pytest

import imc_verify

CENTRE = [[0, 1, 0], [0, 1, 0], [0, 0, 1]]
PAID = [[0, 1, 11], [0, 0, 0], [0, 0, 0]]


@pytest.mark.parametrize("build", [imc_verify.from_balls, imc_verify.from_contamination])
def test_sets_on_all_states(build):
    model = build(CENTRE, [0.2, 0, 0], on="all", choice_rewards={"r": PAID})
    assert imc_verify.check(model, "R=? [ C<=1 ]").range == pytest.approx((0.8, 3))
    assert imc_verify.check(model, "Rmax=? [ C ]", exact=True).exact == 3


@pytest.mark.parametrize("path", ["C", "C<=5", "Cdiscount=0.9", "F s>0"])
@pytest.mark.parametrize("seen", [[0, 100, 0], [0, 0, 100]])
def test_a_ball_with_an_unseen_successor(path, seen):
    """Weissman's radius for two successors is sqrt(ln(2 / risk) / 2n)."""
    counts, possible = [seen, *CENTRE[1:]], [[0, 1, 1], *CENTRE[1:]]
    model = imc_verify.from_counts(
        counts, possible=possible, sets="balls", choice_rewards={"r": PAID}
    )
    moved = 10 * math.sqrt(math.log(2 / 0.05) / 200)
    expected = (1, 1 + moved) if seen[1] else (11 - moved, 11)
    assert imc_verify.check(model, f"R=? [ {path} ]").range == pytest.approx(expected, rel=1e-5)


def test_a_state_without_a_row_earns_nothing_and_moves_no_other_reward():
    counts, possible = [[0, 0, 0], [0, 0, 50], [0, 0, 1]], [[0, 0, 0], [1, 0, 1], [0, 0, 1]]
    paid = [[3, 3, 3], [7, 0, 2], [0, 0, 0]]
    with pytest.warns(imc_verify.ModelWarning, match="deadlock"):
        model = imc_verify.from_counts(
            counts, possible=possible, sets="balls", choice_rewards={"r": paid}
        )
    most = 2 + 5 * math.sqrt(math.log(2 / 0.05) / 100)
    assert imc_verify.check(model, "Rmax=? [ C<=1 ]").values == pytest.approx([0, most, 0], 1e-5)


def test_a_reward_that_is_no_number_is_refused_there_too():
    paid = np.where(np.array(PAID) == 11, np.nan, PAID)
    with pytest.raises(imc_verify.InputError, match="not a finite number"):
        imc_verify.from_balls(CENTRE, 0.1, on="all", choice_rewards={"r": paid})
