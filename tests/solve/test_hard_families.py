"""Models on which doubles alone go wrong, and large ones, against closed forms."""

import random

import numpy as np
import pytest
from building import build, problem
from gmpy2 import mpq
from samples import TENTHS, random_row
from scipy import sparse

import imc_verify
from imc_verify.jit import forced
from imc_verify.model.graph import predecessors_of
from imc_verify.objective.probability import Reachability, Safety
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.solution import Solution
from imc_verify.solve.witness import proven_witness
from imc_verify.support import thresholds

ONE, HALF = (1, 1), ("1/2", "1/2")


@pytest.fixture(autouse=True)
def compiled():
    with forced(compiled=True):
        yield


def solved(states, goal, maximise, budget=60.0, precision=1e-6):
    model = build(states)
    asked = problem(model, Reachability, (maximise, maximise), goal)
    solution = Solution(asked, predecessors_of(model))
    solution.refine(precision, np.ones(len(states), bool), Budget(budget))
    return solution


def assert_encloses(solution, expected, precision=1e-6):
    for state, value in expected.items():
        low, high = solution.lower[state], solution.upper[state]
        assert low <= value <= high, state
        assert high - low <= precision * low, state


def walk(length, low, high):
    inner = [[{x - 1: (low, high), x + 1: (low, high)}] for x in range(1, length)]
    return [[{0: ONE}], *inner, [{length: ONE}]]


def ruin_probability(length, start, down):
    ratio = down / (1 - down)
    return (ratio**start - ratio**length) / (1 - ratio**length)


def ladders(rungs):
    """Either end needs `rungs` successes in a row, so the first step decides."""
    middle = [{rungs - 1: ("3/5", "7/10"), rungs + 1: ("3/10", "2/5")}]
    left = [[{x - 1: HALF, rungs: HALF}] for x in range(1, rungs)]
    right = [[{x + 1: HALF, rungs: HALF}] for x in range(rungs + 1, 2 * rungs)]
    return [[{0: ONE}], *left, middle, *right, [{2 * rungs: ONE}]]


@pytest.mark.parametrize("maximise", [False, True])
@pytest.mark.parametrize(("length", "low"), [(2000, mpq(4999, 10000)), (400, mpq(2, 5))])
def test_walks_need_only_doubles(length, low, maximise):
    solution = solved(walk(length, low, 1 - low), {0}, maximise, budget=0)
    down = 1 - low if maximise else low
    states = (1, length // 2, length - 1)
    assert_encloses(solution, {x: ruin_probability(length, x, down) for x in states})


@pytest.mark.parametrize("maximise", [False, True])
@pytest.mark.parametrize("rungs", [5, 30, 60, 200])
def test_ladders_move_to_more_digits(rungs, maximise):
    solution = solved(ladders(rungs), {0}, maximise)
    assert_encloses(solution, {rungs: mpq(7, 10) if maximise else mpq(3, 5)})


def test_without_a_budget_the_bounds_are_wide_but_true():
    solution = solved(ladders(100), {0}, False, budget=0)
    assert solution.lower[100] <= mpq(3, 5) <= solution.upper[100]
    assert solution.upper[100] - solution.lower[100] > 0.1
    with pytest.raises(OverBudgetError):
        solution.exact(np.ones(201, bool), Budget(0))


@pytest.mark.parametrize("maximise", [False, True])
def test_a_plateau_needs_only_doubles(maximise):
    """Every way of walking ends at state 0, some after exponentially many steps."""
    size, step = 500, ("1/10", "9/10")
    states = [[{size + 1: ("3/10", "2/5"), size + 2: ("3/5", "7/10")}]]
    states += [[{x - 1: step, min(x + 1, size): step}] for x in range(1, size + 1)]
    solution = solved([*states, [{size + 1: ONE}], [{size + 2: ONE}]], {size + 1}, maximise, 0)
    assert_encloses(solution, dict.fromkeys(range(size), mpq(2, 5) if maximise else mpq(3, 10)))


@pytest.mark.parametrize("maximise", [False, True])
def test_underflow_far_away_does_not_spoil_a_component(maximise):
    down, up = ("1/20", "1/10"), ("9/10", "19/20")
    states = [[{0: ONE}], *([{x - 1: down, x + 1: up}] for x in range(1, 2000)), [{2000: ONE}]]
    solution = solved(states, {0}, maximise, budget=0)
    assert_encloses(solution, {9: ruin_probability(2000, 9, mpq(down[maximise]))})


def test_a_value_near_one_is_proven_through_its_complement():
    """The scheduler may wait at every step of a walk that almost never reaches its bad end."""
    length, step = 120, {-1: ("1/10", "1/5"), 1: ("4/5", "9/10")}
    moves = [[{x + d: step[d] for d in step}, {x + length: ONE}] for x in range(1, length)]
    waits = [[{x: ONE}] for x in range(1, length)]
    model = build([[{0: ONE}], *moves, [{length: ONE}], *waits])
    solution = Solution(problem(model, Safety, (False, True), {0}), predecessors_of(model))
    solution.refine(1e-6, np.ones(model.state_count, bool), Budget(0))
    assert_encloses(solution, {x: 1 - ruin_probability(length, x, mpq(1, 10)) for x in (1, 9, 99)})


@pytest.mark.parametrize("best", [0, 1])
def test_a_witness_tells_tiny_values_apart_although_their_complements_tie(best):
    length, step = 120, {-1: ("1/10", "1/5"), 1: ("4/5", "9/10")}
    moves = [[{x + d: step[d] for d in step}, {x + length: ONE}] for x in range(1, length)]
    waits = [[{x: ONE}] for x in range(1, length)]
    chances = [mpq(1 if choice == best else 2, 10**20) for choice in (0, 1)]
    gamble = [{0: (1 - chance,) * 2, length: (chance,) * 2} for chance in chances]
    model = build([[{0: ONE}], *moves, [{length: ONE}], *waits, gamble])
    solution = Solution(problem(model, Safety, (False, True), {0}), predecessors_of(model))
    witness = proven_witness(solution, 1e-6, Budget(60))
    assert witness.choice[-1] == model.choice_count - 2 + best


def test_a_long_chain_of_slow_components_shares_out_the_precision():
    count, rare = 300, mpq(1, 10**6)
    stay, states = (1 - rare, 1 - rare), []
    for link in range(count):
        leave = {2 * link + 2: (rare * 99 / 100,) * 2, 2 * count + 1: (rare / 100,) * 2}
        states += [[{2 * link + 1: stay, **leave}], [{2 * link: ONE}]]
    states += [[{2 * count: ONE}], [{2 * count + 1: ONE}]]
    solution = solved(states, {2 * count}, False, precision=1e-7)
    assert_encloses(solution, {0: mpq(99, 100) ** count}, 1e-7)


def test_the_finest_precision_is_met():
    solution = solved(walk(40, mpq(2, 5), mpq(3, 5)), {0}, False, precision=1e-15)
    assert_encloses(solution, {20: ruin_probability(40, 20, mpq(2, 5))}, 1e-15)


@pytest.mark.parametrize("seed", range(6))
def test_larger_games_agree_with_their_exact_solutions(seed):
    rng, count = random.Random(seed), 40

    def row(state):
        return {(state + y - 4) % (count + 2): b for y, b in random_row(rng, 9, TENTHS).items()}

    states = [[row(x) for _ in range(rng.randint(1, 3))] for x in range(count)]
    model, everywhere = (
        build([*states, [{count: ONE}], [{count + 1: ONE}]]),
        np.ones(count + 2, bool),
    )
    for directions in [(False, True), (True, False), (True, True)]:
        asked = problem(model, Reachability, directions, {count})
        rough, exact = (Solution(asked, predecessors_of(model)) for _ in range(2))
        rough.refine(1e-6, everywhere, Budget(0))
        values = exact.exact(everywhere, Budget(60))
        assert_encloses(rough, {state: values[state] for state in range(count)})


def layered_walk(levels, width, moves):
    """A walk over levels that also moves sideways, by `moves`, which changes no probability."""
    count = (levels + 1) * width
    inner = np.arange(width, count - width)
    ends = np.setdiff1d(np.arange(count), inner)

    def matrix(vertical):
        parts = [
            (ends, ends, 1.0),
            (inner, inner - width, vertical),
            (inner, inner + width, vertical),
        ]
        for move in moves:
            parts.append((inner, inner - inner % width + move[inner % width], 0.5 / len(moves)))
        rows, columns = (np.concatenate([part[i] for part in parts]) for i in (0, 1))
        data = np.concatenate([np.full(len(part[0]), part[2]) for part in parts])
        return sparse.coo_array((data, (rows, columns)), (count, count)).tocsr()

    return imc_verify.from_intervals(matrix(0.2), matrix(0.3))


@pytest.mark.parametrize(
    ("levels", "width", "kind"),
    [(120, 120, "ring"), (8, 1500, "random"), (8, 1501, "huge"), (4, 500, "dense")],
)
def test_large_components_by_each_linear_solver(levels, width, kind, monkeypatch):
    if kind == "huge":
        monkeypatch.setattr(thresholds, "HUGE_SYSTEM", 0)
    rng, place = np.random.default_rng(0), np.arange(width)
    moves = {
        "ring": [(place + 1) % width, (place - 1) % width],
        "random": [rng.permutation(width) for _ in range(8)],
        "dense": [(place + shift) % width for shift in range(1, 257)],
    }[kind.replace("huge", "random")]
    model = layered_walk(levels, width, moves)
    for direction, down in (("min", mpq(2, 5)), ("max", mpq(3, 5))):
        result = imc_verify.hitting_probability(model, place, direction, budget=0)
        assert result.shortfall is None
        for level in (1, levels // 2, levels - 1):
            state = level * width + 7
            expected = ruin_probability(levels, level, down)
            assert result.lower_bounds[state] <= expected <= result.upper_bounds[state]
