"""The level of double-doubles, with no longer numbers behind it, against exact values."""

import math

import numpy as np
import pytest
from building import OBJECTIVES, build, problem
from gmpy2 import mpq
from samples import NASTY, TENTHS
from solve.test_hard_families import assert_encloses, ladders, layered_walk, ruin_probability, walk
from solve.test_random_games import random_games

import imc_verify
from imc_verify.jit import forced, launch
from imc_verify.model.graph import predecessors_of
from imc_verify.objective.probability import Reachability
from imc_verify.objective.rewards import ReachabilityReward
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.double_doubles import DoubleDoubleSolver
from imc_verify.solve.multiprecision import Multiprecision
from imc_verify.solve.solution import Solution
from imc_verify.support import thresholds

ONE = (1, 1)
DIRECTIONS = [(False, False), (False, True), (True, False), (True, True)]


@pytest.fixture
def alone(monkeypatch):
    """Double-doubles take every hard SCC, and nothing comes after them."""

    def refuse(*_):
        raise OverBudgetError

    monkeypatch.setattr(thresholds, "DOUBLE_DOUBLES_FROM", 0)
    monkeypatch.setattr(thresholds, "RETRIED_FROM", 10**9)  # So no small SCC gets an anchor.
    monkeypatch.setattr(Multiprecision, "_optimise", refuse)
    with forced(compiled=True):
        yield


def solved(asked, precision, budget=60):
    solution = Solution(asked, predecessors_of(asked.model))
    solution.refine(precision, np.ones(asked.model.state_count, bool), Budget(budget))
    return solution


def assert_needs_double_doubles(asked, expected, precision):
    assert solved(asked, precision, 0).is_loose(precision, np.ones(asked.model.state_count, bool))
    assert_encloses(solved(asked, precision), expected, precision)


@pytest.mark.parametrize("numbers", [TENTHS, NASTY], ids=["tenths", "nasty"])
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_random_games_agree_with_enumeration(alone, objective, numbers):
    """Doubles solve nothing here. Only steps of 1e-30 may leave bounds loose."""
    tight = []
    for asked, expected in random_games(objective, range(40), numbers):
        solution = Solution(asked, predecessors_of(asked.model))
        longer, sccs = solution._multiprecision(Budget(60)), solution._sccs
        longer._guide = longer._guide._replace(is_followed=False)
        for scc in np.split(sccs.states, sccs.start[1:-1]) if len(sccs.states) else ():
            tight.append(longer._double_doubles.solve_scc(scc, solution.sides, 1e-14))
        for low, value, high in zip(solution.lower, expected, solution.upper, strict=True):
            assert low <= value <= high
            assert numbers is NASTY or low == high or high - low <= 1e-13 * low
    assert len(tight) > 20 and np.mean(tight) >= (1 if numbers is TENTHS else 0.8)


@pytest.mark.parametrize("maximise", [False, True])
@pytest.mark.parametrize("low", [mpq(4999, 10000), mpq(1, 2) - mpq(1, 3**40)])
def test_a_long_walk_with_and_without_a_small_denominator(alone, low, maximise):
    asked = problem(build(walk(1500, low, 1 - low)), Reachability, (maximise, maximise), {0})
    down = 1 - low if maximise else low
    expected = {x: ruin_probability(1500, x, down) for x in (1, 750, 1499)}
    assert_needs_double_doubles(asked, expected, 1e-13)


@pytest.mark.parametrize("maximise", [False, True])
def test_paths_of_1e18_steps(alone, maximise):
    asked = problem(build(ladders(60)), Reachability, (maximise, maximise), {0})
    assert_needs_double_doubles(asked, {60: mpq(7 if maximise else 6, 10)}, 1e-9)


@pytest.mark.parametrize("directions", DIRECTIONS)
def test_a_game_with_lower_bounds_of_zero(alone, directions):
    """The scheduler picks one of two walks, and nature may also stand still for a while."""
    length, pause = 1000, (0, 1)
    downs = [(mpq(4499, 10000), mpq(1, 2)), (mpq(4498, 10000), mpq(1, 2))]
    up = (mpq(45, 100), mpq(45, 100))
    rows = [[{x - 1: down, x: pause, x + 1: up} for down in downs] for x in range(1, length)]
    model = build([[{0: ONE}], *rows, [{length: ONE}]])
    down = mpq(1, 2) if directions[1] else downs[not directions[0]][0]
    expected = {x: ruin_probability(length, x, down / (down + up[0])) for x in (1, 500, 999)}
    asked = problem(model, Reachability, directions, {0})
    assert_encloses(solved(asked, 1e-13), expected, 1e-13)
    assert directions[1] or solved(asked, 1e-13, 0).is_loose(1e-13, np.ones(length + 1, bool))


@pytest.mark.parametrize("directions", DIRECTIONS)
def test_rewards_that_no_double_holds(alone, directions):
    """A fair walk takes x·(length − x) steps, each of which costs a third or a seventh."""
    length, half = 1000, mpq(1, 2)
    states = [rows * 2 for rows in walk(length, half, half)]
    reward = [[mpq(1, 3), mpq(1, 7)]] * (length + 1)
    asked = problem(build(states), ReachabilityReward, directions, {0, length}, reward=reward)
    expected = {x: mpq(x * (length - x), 3 if directions[0] else 7) for x in (1, 500)}
    assert_needs_double_doubles(asked, expected, 1e-13)


@pytest.mark.parametrize(("levels", "width", "shuffles"), [(100, 100, 0), (8, 1500, 8)])
def test_a_schur_complement_is_solved_in_doubles_and_refined(alone, levels, width, shuffles):
    rng, place = np.random.default_rng(0), np.arange(width)
    moves = [rng.permutation(width) for _ in range(shuffles)]
    model = layered_walk(levels, width, moves or [(place + 1) % width, (place - 1) % width])
    asked = problem(model, Reachability, (False, False), place)
    expected = {x * width + 7: ruin_probability(levels, x, mpq(2, 5)) for x in (1, levels - 1)}
    assert_needs_double_doubles(asked, expected, 1e-14)


@pytest.mark.parametrize(
    ("entries", "compiled"), [(thresholds.DOUBLE_DOUBLES_FROM, None), (0, False)]
)
def test_small_or_interpreted_work_goes_without_them(monkeypatch, entries, compiled):
    monkeypatch.setattr(thresholds, "DOUBLE_DOUBLES_FROM", entries)
    monkeypatch.setattr(DoubleDoubleSolver, "__init__", lambda *_: pytest.fail("compiled"))
    monkeypatch.setattr(launch, "_choice", lambda: compiled)
    asked = problem(build(ladders(60)), Reachability, (False, False), {0})
    assert_encloses(solved(asked, 1e-6), {60: mpq(3, 5)})


def test_the_witness_comes_from_them_too(alone):
    model = build(ladders(60))
    result = imc_verify.hitting_probability(model, [0], "max", witness=True, all_states=True)
    assert result.shortfall is None and result.witness is not None
    assert math.isclose(result.values[60], 0.7, rel_tol=1e-9)
