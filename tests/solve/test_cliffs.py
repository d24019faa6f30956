"""Shapes on which one method alone stalls. No budget is given, so doubles must do."""

import itertools
import math

import numpy as np
import pytest
from building import build, problem
from gmpy2 import mpq
from samples import load_text
from solve.test_hard_families import assert_encloses, ladders

import imc_verify
from imc_verify.jit import forced
from imc_verify.model.graph import predecessors_of
from imc_verify.objective.probability import Reachability
from imc_verify.objective.rewards import ReachabilityReward
from imc_verify.solve.budget import Budget
from imc_verify.solve.linear import schur
from imc_verify.solve.linear.schur import SchurComplement
from imc_verify.solve.solution import Solution
from imc_verify.solve.witness import proven_witness
from imc_verify.support import thresholds

ONE = (1, 1)


@pytest.fixture(autouse=True)
def compiled(monkeypatch):
    monkeypatch.setattr(thresholds, "DOUBLE_DOUBLES_FROM", 0)
    with forced(compiled=True):
        yield


def solved(asked):
    solution = Solution(asked, predecessors_of(asked.model))
    solution.refine(1e-6, np.ones(asked.model.state_count, bool), Budget(0))
    return solution


def climbing_costs(length, up, cost):
    """The expected cost from each state of a reflected walk to its top, rung by rung."""
    rungs = [cost / up]
    for _ in range(1, length):
        rungs.append((cost + (1 - up) * rungs[-1]) / up)
    return dict(enumerate(np.cumsum(rungs[::-1])[::-1]))


@pytest.mark.parametrize("scheduler", [False, True])
@pytest.mark.parametrize("nature", [False, True])
def test_a_climb_against_the_drift_takes_1e50_steps_and_more(scheduler, nature):
    """The better climb costs more, but at such values only the odds of a step count."""
    length, climbs = 600, [(mpq(42, 100), mpq(45, 100)), (mpq(38, 100), mpq(40, 100))]
    states = [
        [{x + 1: (low, high), max(x - 1, 0): (1 - high, 1 - low)} for low, high in climbs]
        for x in range(length)
    ]
    reward = [[1, 1]] * length + [[0]]
    model = build([*states, [{length: ONE}]])
    solution = solved(problem(model, ReachabilityReward, (scheduler, nature), {length}, (), reward))
    expected = climbing_costs(length, climbs[scheduler][not nature], 1)
    assert expected[0] > 1e50
    assert_encloses(solution, expected)
    witness = proven_witness(solution, 1e-6, Budget(0))
    assert (witness.choice[:length] % 2 == scheduler).all()


def test_a_state_that_may_avoid_the_trap_keeps_its_own_digits():
    """The top rung lies in the trap's SCC, but falls into it only once in 1e80 times."""
    length, up, slip = 600, mpq(45, 100), mpq(1, 10**80)
    walk = [[{x + 1: (up, up), max(x - 1, 0): (1 - up, 1 - up)}] for x in range(length)]
    top = [{0: (slip, slip), length + 1: (1 - slip, 1 - slip)}]
    model, reward = build([*walk, top, [{length + 1: ONE}]]), [[1]] * (length + 1) + [[0]]
    climb = climbing_costs(length, up, 1)[0]
    at_top = (1 + slip * climb) / (1 - slip)
    asked = problem(model, ReachabilityReward, (False, False), {length + 1}, (), reward)
    assert_encloses(solved(asked), {0: climb + at_top, length: at_top})


@pytest.mark.parametrize("maximise", [False, True])
def test_two_rare_ends_of_a_probability(maximise):
    asked = problem(build(ladders(600)), Reachability, (maximise, maximise), {0})
    assert_encloses(solved(asked), {600: mpq(7 if maximise else 6, 10)})


CONVEYOR = """mdp
module m
  x : [0..200];
  lane : [0..12];
  [ride] lane<12 -> [0.3,0.7] : (x'=min(x+1,200)) + [0.3,0.7] : (x'=max(x-1,0));
  [wait] true -> true;
  [pay] lane<12 & (mod(lane,2)=0 ? x=200 : x=0) -> [0.5,0.8] : (lane'=lane+1) + [0.2,0.5] : true;
  [skip] lane<12 -> (lane'=lane+1);
  [back] lane>0 & lane<12 -> (lane'=0);
endmodule
rewards [pay] true : 1; [skip] true : 3; [back] true : 1; endrewards
"""


def test_free_rides_of_1e70_steps_to_the_cheap_way_on(tmp_path):
    """Each lane costs 2 at its far end against nature, and 3 anywhere else."""
    model = load_text(tmp_path, CONVEYOR)
    result = imc_verify.check(model, "Rminmax=? [ F lane=12 ]", budget=0, witness=True)
    assert result.shortfall is None and result.bounds[0] <= 24 <= result.bounds[1]
    assert set(result.witness.actions) == {"ride", "pay", "wait"}
    assert math.isclose(result.witness.guarantee, 24, rel_tol=1e-6)


SLOPE = """mdp
const int N = 60;
formula hole = mod(5*x+2*y, 17)=3 & mod(x+y, 3)=0;
module m
  x : [0..N];
  y : [0..N];
  [up] !hole -> 0.8 : (y'=min(y+1,N)) + 0.1 : (x'=min(x+1,N)) + 0.1 : (x'=max(x-1,0));
  [on] !hole -> 0.8 : (x'=min(x+1,N)) + 0.1 : (y'=min(y+1,N)) + 0.1 : (y'=max(y-1,0));
  [down] !hole -> 0.8 : (y'=max(y-1,0)) + 0.2 : true;
  [off] !hole -> 0.8 : (x'=max(x-1,0)) + 0.2 : true;
  [wait] !hole -> true;
  [home] hole -> (x'=0) & (y'=0);
endmodule
label "top" = x=N & y=N;
rewards "cost"
  [up] true : 1; [on] true : 1; [down] true : 1; [off] true : 1; [home] true : 5;
endrewards
rewards "gain" true : x/N - y/(2*N); hole : -3; endrewards
"""


def plain_value_iteration(model, earned, discount, ends, start, steps):
    """The scheduler minimises, and nature, which maximises, may move each mass by a tenth of it."""
    rows, values = model.rows, np.where(ends, 0.0, start)
    lengths = np.diff(rows.entry_start)
    place = np.minimum(rows.entry_start[:-1, None] + np.arange(3), len(rows.successor) - 1)
    mass = np.where(np.arange(3) < lengths[:, None], rows.lower[place], 0)
    low, high, successor = 0.9 * mass, np.minimum(1.1 * mass, 1), rows.successor[place]
    for _ in range(steps):
        order = np.argsort(-values[successor], axis=1)
        least, most, after = (
            np.take_along_axis(a, order, 1) for a in (low, high, values[successor])
        )
        given = np.minimum(np.cumsum(most - least, 1), 1 - least.sum(1, keepdims=True))
        expected = ((least + np.diff(given, axis=1, prepend=0)) * after).sum(1)
        best = np.minimum.reduceat(earned + discount * expected, rows.choice_start[:-1])
        values = np.where(ends, 0, best)
    return values


@pytest.mark.parametrize("is_discounted", [False, True])
def test_a_grid_world_agrees_with_plain_value_iteration(tmp_path, monkeypatch, is_discounted):
    monkeypatch.setattr(thresholds, "ITERATED_FROM", 10_000)
    model = load_text(tmp_path, SLOPE)
    top = model.labels["top"]
    if is_discounted:
        text, earned = 'R{"gain"}minmax=? [ Cdiscount=0.9 ]', model.rewards["gain"].states
        given = earned.values[model.owners()], 0.9, top & False, 0, 260
    else:
        text, earned = 'R{"cost"}minmax=? [ F "top" ]', model.rewards["cost"].choices
        given = earned.values, 1, top, 1e4, 700
    expected = plain_value_iteration(model, *given)
    result = imc_verify.check(
        imc_verify.widen(model, "relative", 0.1), text, budget=0, witness=True
    )
    slack = 1e-10 * abs(expected).max()
    assert (result.lower_bounds <= expected + slack).all()
    assert (expected - slack <= result.upper_bounds).all()
    assert result.shortfall is None and result.iterations < 1000
    assert np.allclose(result.witness.guarantees, expected, rtol=1e-6, atol=1e-6)


def test_a_decided_initial_state_needs_no_solve(tmp_path):
    model = load_text(tmp_path, SLOPE)
    result = imc_verify.check(model, "Pmax=? [ x+y>0 U x=30 ]", all_states=False)
    assert result.bounds == (0, 0) and result.iterations == 0
    assert 0 < imc_verify.check(model, "Pmax=? [ x+y>0 U x=30 ]").values.max() <= 1


@pytest.mark.parametrize("maximise", [False, True])
def test_sparse_lu_takes_over_from_a_slow_bicgstab(monkeypatch, maximise):
    """A fair walk in a cube is too shallow to count as flat. Its x wins with probability x / 12."""
    for name in ("SPARSE_UP_TO", "DENSE_UP_TO", "SMALL_SYSTEM", "PASS_COST"):
        monkeypatch.setattr(thresholds, name, 0)
    monkeypatch.setattr(SchurComplement, "_krylov", lambda *_: None)
    monkeypatch.setattr(schur.sparse_linalg, "spilu", None)
    cells = list(itertools.product(range(13), range(9), range(9)))
    number, rows = {cell: place for place, cell in enumerate(cells)}, []
    for x, y, z in cells:
        along = [(x + step, y, z) for step in (-1, 1)]
        across = [(x, (y + a) % 9, (z + b) % 9) for a, b in ((0, 1), (0, -1), (1, 0), (-1, 0))]
        row = {number[cell]: (mpq(1, 6),) * 2 for cell in along + across} if 0 < x < 12 else None
        rows.append([row or {number[x, y, z]: ONE}])
    goal = {number[cell] for cell in cells if cell[0] == 12}
    factored, factor = [], SchurComplement._factor_sparsely
    monkeypatch.setattr(
        SchurComplement, "_factor_sparsely", lambda it: factored.append(it._lu_cost) or factor(it)
    )
    solution = solved(problem(build(rows), Reachability, (maximise, maximise), goal))
    assert_encloses(solution, {number[x, 4, 4]: mpq(x, 12) for x in range(13)})
    assert factored == [0]


BELT = """dtmc
module m
  x : [0..3000] init 2;
  [] x>0 -> [0.5,0.6] : (x'=x-1) + [0.4,0.5] : true;
  [] x=0 -> (x'=3000);
endmodule
rewards x=0 : 1; endrewards
"""


def test_a_discounted_value_is_proven_first_where_it_is_asked_for(tmp_path, monkeypatch):
    """Each step towards the reward keeps γ/2 / (1 − γ/2) = 9/11 of the value, against nature."""
    monkeypatch.setattr(thresholds, "ITERATED_FROM", 0)
    model, kept = load_text(tmp_path, BELT), mpq(9, 11)
    at_reward = 1 / (1 - mpq(9, 10) * kept**3000)
    near = imc_verify.check(model, "Rmin=? [ Cdiscount=0.9 ]", all_states=False)
    assert near.shortfall is None and near.bounds[0] <= kept**2 * at_reward <= near.bounds[1]
    assert near.iterations < 500
    far = imc_verify.check(model, "filter(min, Rmin=? [ Cdiscount=0.9 ], x=2000)")
    assert far.shortfall is None and far.bounds[0] <= kept**2000 * at_reward <= far.bounds[1]
    assert far.bounds[1] <= far.bounds[0] * (1 + 1e-6)
