"""The checker accepts true bounds and rejects wrong ones, with no help from the solver."""

import math
import random

import numpy as np
import oracle
import pytest
from building import build, problem
from gmpy2 import mpq
from samples import NASTY, TENTHS, random_model

from imc_verify.jit import forced
from imc_verify.model.game import Objective
from imc_verify.model.graph import NEVER, predecessors_of
from imc_verify.proof.ledger import Ledger

MIN, MAX = (False, False), (True, True)
ONE = ("1", "1")
# From state 0 the goal, state 1, has probability 1/4 to 1/2; state 2 is a sink.
GAMBLE = [[{1: ("1/4", "1/2"), 2: ("1/2", "3/4")}], [{1: ONE}], [{2: ONE}]]
# Nature may circle between 0 and 1 for ever, or go on to 2, which wins with probability 3/5.
CIRCLE = [
    [{1: ("0", "1"), 2: ("0", "1")}],
    [{0: ONE}],
    [{3: ("3/5", "3/5"), 4: ("2/5", "2/5")}],
    [{3: ONE}],
    [{4: ONE}],
]


@pytest.fixture(params=[False, True], ids=["interpreted", "compiled"], autouse=True)
def both_ways(request):
    with forced(compiled=request.param):
        yield


def ledger(states, directions, goal, *, is_upper, objective=Objective.REACH, reward=None):
    model = build(states)
    asked = problem(model, objective, directions, goal, reward=reward)
    return Ledger(asked, predecessors_of(model), is_upper=is_upper)


def accepts(book, claim):
    states, vector = np.array(list(claim), np.int32), np.zeros(len(book.bound))
    vector[states] = list(claim.values())
    before = book.bound.copy()
    accepted = book.prove(states, vector)
    assert accepted or (book.bound == before).all()
    return accepted


@pytest.mark.parametrize(("directions", "value"), [(MIN, 0.25), (MAX, 0.5)])
def test_a_hair_on_the_wrong_side_is_rejected(directions, value):
    def proves(is_upper, claim):
        return accepts(ledger(GAMBLE, directions, {1}, is_upper=is_upper), {0: claim, 2: 0})

    assert proves(False, value * (1 - 1e-13))
    assert proves(True, value * (1 + 1e-13))
    assert not proves(False, math.nextafter(value, 1))
    assert not proves(True, math.nextafter(value, 0))


def test_the_rounding_of_an_input_is_counted():
    """The double nearest to 1/10 is above it, so it is no lower bound."""
    tenth = [[{1: ("1/10", "1/10"), 2: ("9/10", "9/10")}], [{1: ONE}], [{2: ONE}]]
    book = ledger(tenth, MIN, {1}, is_upper=False)
    assert not accepts(book, {0: 0.1})
    assert not book.prove_exactly([0], {0: mpq(0.1)})
    assert book.prove_exactly([0], {0: mpq(1, 10)})
    assert book.bound[0] == math.nextafter(0.1, 0)


@pytest.mark.parametrize("height", ["61/100", "4/5", "1"])
def test_a_fixed_point_that_is_not_the_least_is_no_lower_bound(height):
    claim = {0: mpq(height), 1: mpq(height), 2: mpq(3, 5)}
    book = ledger(CIRCLE, MAX, {3}, is_upper=False)
    assert not book.prove_exactly(list(claim), claim)
    assert not accepts(book, {0: float(mpq(height)), 1: float(mpq(height)), 2: 0.59})
    assert accepts(book, {0: 0.59, 1: 0.59, 2: 0.59})


def test_the_least_fixed_point_is_proven_from_both_sides():
    claim = {0: mpq(3, 5), 1: mpq(3, 5), 2: mpq(3, 5), 4: mpq(0)}
    for is_upper in (False, True):
        assert ledger(CIRCLE, MAX, {3}, is_upper=is_upper).prove_exactly(list(claim), claim)


def test_no_positive_lower_bound_where_nature_can_circle():
    book = ledger(CIRCLE, MIN, {3}, is_upper=False)
    assert not accepts(book, {0: 1e-200, 1: 1e-200, 2: 0.5})


def test_a_free_cycle_does_not_make_the_expected_cost_small():
    reward = [[0], [0], [1], [0], [0]]
    book = ledger(CIRCLE, MIN, {3, 4}, is_upper=True, objective=Objective.COST, reward=reward)
    assert not accepts(book, {0: 0.5, 1: 0.5, 2: 1.01})
    assert accepts(book, {0: 1.01, 1: 1.01, 2: 1.01})


@pytest.mark.parametrize("claim", [math.nan, -0.5, 1.5, math.inf])
@pytest.mark.parametrize("is_upper", [False, True])
def test_numbers_out_of_range_are_rejected(claim, is_upper):
    assert not accepts(ledger(GAMBLE, MIN, {1}, is_upper=is_upper), {2: claim})


def test_the_goal_cannot_be_claimed_away():
    assert not accepts(ledger(GAMBLE, MAX, {1}, is_upper=True), {0: 0, 1: 0, 2: 0})


@pytest.mark.parametrize(("missing", "avoidable"), [("0", True), (f"1/{10**30}", False)])
def test_upper_bounds_that_sum_to_one_only_in_rationals(missing, avoidable):
    small = mpq(1, 10**20)
    stay = {0: (0, 1 - small), 1: (0, small - mpq(missing)), 2: (0, "1/2")}
    book = ledger([[stay], [{0: ONE}], [{2: ONE}]], MIN, {2}, is_upper=True)
    assert accepts(book, {0: 0, 1: 0}) == avoidable


@pytest.mark.parametrize(
    ("objective", "directions", "reward", "infinite"),
    [
        (Objective.COST, MAX, [[0]] * 5, True),
        (Objective.COST, MIN, [[1]] * 5, False),
        (Objective.TOTAL, MAX, [[0], [1], [0], [0], [0]], True),
        (Objective.TOTAL, MAX, [[0], [0], [1], [0], [0]], False),
        (Objective.TOTAL, MIN, [[0], [1], [0], [0], [0]], False),
    ],
)
def test_infinity_needs_a_reason(objective, directions, reward, infinite):
    goal = {3, 4} if objective is Objective.COST else ()
    book = ledger(CIRCLE, directions, goal, is_upper=False, objective=objective, reward=reward)
    level = np.array([1, 1, NEVER, NEVER, NEVER])
    assert book.prove_infinite(level, np.array([2, 1, 0, 0, 0])) == infinite
    assert (book.bound[0] == math.inf) == infinite


@pytest.mark.parametrize("numbers", [TENTHS, NASTY], ids=["tenths", "nasty"])
def test_whatever_is_accepted_is_true(numbers):
    """Claims are the values of all four directions, disturbed, so many are near fixed points."""
    verdicts = []
    for seed in range(25):
        rng = random.Random(seed)
        states = random_model(rng, choices=2, moving=3, numbers=numbers)
        truths = oracle.optimal(states, lambda chain, _: oracle.reach(chain, {4}))
        for directions, truth in truths.items():
            for is_upper in (False, True):
                book = ledger(states, directions, {4}, is_upper=is_upper)
                for near in truths.values():
                    factor = 1 + rng.choice([0, 0, 3e-16, -3e-16, 1e-13, -1e-13])
                    claim = {x: min(1, float(near[x]) * factor) for x in range(4)}
                    verdicts.append(accepts(book, claim))
                for bound, value in zip(book.bound, truth, strict=True):
                    assert bound >= value if is_upper else bound <= value, (seed, directions)
    assert 0.2 < np.mean(verdicts) < 0.9
