"""Claims on cycles, where an inequality in each state is not enough, against enumeration."""

import itertools
import math
import random
from functools import cache

import oracle
import pytest
from building import OBJECTIVES, build
from gmpy2 import mpq
from proving import DIRECTIONS, checker

from imc_verify.objective.probability import Reachability
from imc_verify.objective.rewards import ReachabilityReward, TotalReward
from imc_verify.support import thresholds

HALF, ONE = mpq(1, 2), (1, 1)
MOVING, GOAL, SINK = range(3), 3, 4
# Rows that tie often, and in which nature can, cannot or can only just avoid a successor.
SHAPES = [
    [ONE],
    [ONE],
    [(0, 1), (0, 1)],
    [(0, 1), (0, 1)],
    [(HALF, HALF), (HALF, HALF)],
    [(0, HALF), (HALF, 1)],
    [(0, HALF), (0, HALF), (0, HALF)],
    [(0, HALF), (0, HALF), (0, 1)],
]


def measure(objective, reward):
    def of_chain(chain, choices):
        earned = reward and [reward[state][choice] for state, choice in enumerate(choices)]
        if objective is ReachabilityReward:
            return oracle.cost(chain, {GOAL, SINK}, earned)
        if objective is TotalReward:
            return oracle.total(chain, earned)
        reach = oracle.reach(chain, {GOAL})
        return reach if objective is Reachability else [1 - value for value in reach]

    return of_chain


@cache
def games(objective):
    """Return small games, each with the options of its checker and its values by direction."""
    rng, found = random.Random(objective.__name__), []

    def row():
        shape = rng.choice(SHAPES)
        targets = rng.sample(rng.choice([MOVING, range(5)]), len(shape))
        return {y: tuple(map(mpq, bounds)) for y, bounds in zip(targets, shape, strict=True)}

    for _ in range(25):
        states = [[row() for _ in range(rng.randint(1, 2))] for _ in MOVING]
        states += [[{GOAL: ONE}], [{SINK: ONE}]]
        options = {"objective": objective, "goal": {GOAL}, "blocked": {SINK}}
        if objective in (ReachabilityReward, TotalReward):
            reward = [[rng.choice([0, 0, 1]) for _ in states[x]] for x in MOVING] + [[0], [0]]
            options = {"objective": objective, "goal": {GOAL, SINK}, "reward": reward}
        truths = oracle.optimal(states, measure(objective, options.get("reward")))
        found.append((build(states), options, truths))
    return found


@pytest.mark.parametrize("is_upper", [False, True])
@pytest.mark.parametrize("directions", DIRECTIONS)
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_value_is_accepted_and_nothing_beyond_it(objective, directions, is_upper):
    """Wrong claims are the values of other directions, and the value shifted on some states."""
    shift = mpq(-1 if is_upper else 1, 4)
    for model, options, truths in games(objective):
        truth = truths[directions]
        side = checker(model, directions, is_upper=is_upper, **options)
        finite = [x for x in MOVING if truth[x] < math.inf]
        side.bound[[x for x in MOVING if x not in finite]] = math.inf
        claims = [{x: other[x] for x in finite} for other in truths.values()]
        claims += [dict.fromkeys(finite, mpq(not is_upper))]
        for moved in itertools.product([0, 1], repeat=len(finite)):
            claims.append({x: truth[x] + shift * m for x, m in zip(finite, moved, strict=True)})
        for claim in claims:
            if any(
                value < truth[x] if is_upper else value > truth[x] for x, value in claim.items()
            ):
                assert not side.accepts_exactly(claim)
                assert not side.accepts({x: float(value) for x, value in claim.items()})
        assert side.accepts_exactly({x: truth[x] for x in finite})
        assert side.bound.tolist() == pytest.approx(list(map(float, truth)))


@pytest.mark.parametrize("is_upper", [False, True])
def test_a_finite_claim_for_an_infinite_value_holds_only_from_below(is_upper):
    for objective, directions in itertools.product([ReachabilityReward, TotalReward], DIRECTIONS):
        loop = [[{0: ONE}], [{1: ONE}]]
        side = checker(
            loop, directions, {1}, is_upper=is_upper, objective=objective, reward=[[1], [0]]
        )
        assert side.accepts({0: 5}) != is_upper


@pytest.mark.parametrize("directions", DIRECTIONS)
@pytest.mark.parametrize("objective", [ReachabilityReward, TotalReward])
def test_some_levels_and_ranks_prove_infinity_exactly_where_it_holds(objective, directions):
    """Tries every set of states in every order, cut into levels in every way."""
    for model, options, truths in games(objective):
        side = checker(model, directions, is_upper=False, **options)
        for size in (1, 2, 3):
            for order in itertools.permutations(MOVING, size):
                for steps in itertools.product([0, 1], repeat=size - 1):
                    levels = itertools.accumulate(steps, initial=0)
                    places = zip(levels, range(size), strict=True)
                    side.accepts_infinite(dict(zip(order, places, strict=True)))
        assert side.bound.tolist() == [math.inf if v == math.inf else 0 for v in truths[directions]]


@pytest.mark.parametrize("is_reversed", [False, True])
@pytest.mark.parametrize("has_way_out", [False, True])
def test_progress_is_found_across_the_batches_of_a_long_claim(is_reversed, has_way_out):
    """A hub leads into a line of states, whose last one goes back to it, or else to the goal."""
    count = 3 * thresholds.CLAIMS_AT_ONCE
    hub = dict.fromkeys(range(1, count), (mpq(1, count - 1),) * 2)
    line = [[{x + 1: ONE}] for x in range(1, count - 1)]
    states = [[hub], *line, [{count * has_way_out: ONE}], [{count: ONE}]]
    side = checker(states, DIRECTIONS[0], {count}, is_upper=False)
    order = range(count)[:: -1 if is_reversed else 1]
    assert side.accepts(dict.fromkeys(order, 1.0)) == has_way_out
