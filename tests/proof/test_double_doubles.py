"""The checker in double-doubles accepts true claims and rejects those a hair on the wrong side."""

import math
import random
from functools import partial

import numpy as np
import pytest
from building import OBJECTIVES, build, problem
from gmpy2 import mpq
from proof.test_bounds import CIRCLE, GAMBLE, ONE
from proving import MAX, MIN, blurred
from samples import NASTY, TENTHS
from solve.test_random_games import random_games

from imc_verify.model.graph import predecessors_of
from imc_verify.numeric.double_double_arrays import from_rationals, to_rational
from imc_verify.objective.probability import Reachability
from imc_verify.objective.rewards import SignedReward
from imc_verify.proof.bounds import ProvenBounds
from imc_verify.proof.double_doubles import DoubleDoubleGames


def proven(asked, is_upper, claim):
    """Return the bounds after a claim by state, or None if it is rejected, which changes none."""
    side = ProvenBounds(asked, predecessors_of(asked.model), is_upper=is_upper)
    before, games = side.bound.copy(), DoubleDoubleGames(asked, lambda: None)
    vector = from_rationals([mpq(claim.get(state, 0)) for state in range(len(before))])
    if side.prove_in_double_doubles(games, np.array(list(claim), np.int32), vector):
        return side.bound
    assert (side.bound == before).all()
    return None


@pytest.mark.parametrize("value", [mpq(1, 10), mpq(1, 3), mpq(2**70, 3**45), mpq(1, 10**250)])
@pytest.mark.parametrize("is_upper", [False, True])
def test_a_hair_decides_and_the_bound_is_rounded_outward(value, is_upper):
    states = [[{1: (value, value), 2: (1 - value, 1 - value)}], [{1: ONE}], [{2: ONE}]]
    asked, safe = problem(build(states), Reachability, MIN, {1}, {2}), 1 if is_upper else -1
    bound = proven(asked, is_upper, {0: value * (1 + safe * mpq(1, 10**27))})
    assert 0 < safe * (mpq(bound[0]) - value) < value / 2**51
    for hair in (mpq(1, 10**digits) for digits in (16, 20, 28, 31)):
        assert proven(asked, is_upper, {0: value * (1 - safe * hair)}) is None


def test_the_errors_of_the_stored_doubles_are_undone():
    model = blurred(GAMBLE, 1e-9, random.Random(0))
    asked, hair = problem(model, Reachability, MIN, {1}, {2}), mpq(1, 10**27)
    assert proven(asked, False, {0: mpq(1, 4) - hair}) is not None
    assert proven(asked, False, {0: mpq(1, 4) + hair}) is None


@pytest.mark.parametrize("amount", [mpq(1, 10), mpq(1, 3), mpq(-1, 10), mpq(-1, 3)])
@pytest.mark.parametrize("is_upper", [False, True])
def test_the_rounding_of_a_reward_is_counted(amount, is_upper):
    """The double nearest to 1/10 is above it, and that nearest to 1/3 below."""
    model, safe = build([[{1: ONE}], [{1: ONE}]]), 1 if is_upper else -1
    asked = problem(model, partial(SignedReward, shift=1.0), MIN, {1}, reward=[[amount], [0]])
    assert proven(asked, is_upper, {0: 1 + amount + safe * mpq(1, 10**14)}) is not None
    assert proven(asked, is_upper, {0: 1 + amount - safe * mpq(1, 10**25)}) is None


def test_a_fixed_point_that_is_not_the_least_is_no_lower_bound():
    asked, below = problem(build(CIRCLE), Reachability, MAX, {3}), mpq(3, 5) - mpq(1, 10**27)
    assert proven(asked, False, dict.fromkeys(range(3), below)) is not None
    for height in (mpq(3, 5) + mpq(1, 10**30), mpq(4, 5), 1):
        assert proven(asked, False, {0: height, 1: height, 2: below}) is None


@pytest.mark.parametrize("numbers", [TENTHS, NASTY], ids=["tenths", "nasty"])
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_no_wrong_claim_on_a_random_game_is_accepted(objective, numbers):
    accepted, rng = 0, random.Random(0)
    for asked, values in random_games(objective, range(30), numbers):
        free = [x for x in range(5) if not asked.objective.terminal[x] and values[x] < math.inf]
        for is_upper in (False, True) * 3 if free else ():
            hair = mpq(rng.choice([-1, 1]), 10 ** rng.choice([13, 20, 28, 30, 31]))
            claim = {x: values[x] * (1 + hair * rng.choice([0, 1, 1, 1])) for x in free}
            if proven(asked, is_upper, claim) is not None:
                accepted += 1
                for x, held in zip(free, from_rationals([*claim.values()]), strict=True):
                    assert (to_rational(held) - values[x]) * (1 if is_upper else -1) >= 0
    assert accepted > 50


def test_the_games_of_another_problem_are_refused():
    asked, other = (problem(build(GAMBLE), Reachability, way, {1}) for way in (MIN, MAX))
    side = ProvenBounds(asked, predecessors_of(asked.model), is_upper=False)
    claim, games = from_rationals([mpq(1, 3)] * 3), DoubleDoubleGames(other, lambda: None)
    with pytest.raises(ValueError, match="this problem"):
        side.prove_in_double_doubles(games, np.zeros(1, np.int32), claim)
