"""Bounds in the meantime: for a time limit and for the line of progress. The clock counts."""

import itertools
import math
import re
from types import SimpleNamespace

import numpy as np
import pytest
from building import OBJECTIVES
from gmpy2 import mpq
from samples import NASTY, TENTHS, load_text
from solve.test_random_games import random_games

import imc_verify
from imc_verify.jit import forced
from imc_verify.model.graph import predecessors_of
from imc_verify.proof.stepwise.approach import Approach
from imc_verify.solve import budget
from imc_verify.solve.solution import Solution
from imc_verify.support import progress, thresholds

RING = """mdp
module m
  x : [0..2999];
  [on] true -> [0.5,0.7] : (x'=mod(x+1,3000)) + [0.3,0.5] : true;
  [far] true -> [0.5,0.7] : (x'=mod(7*x+1,3000)) + [0.3,0.5] : (x'=mod(x+1,3000));
endmodule
rewards "level" [on] true : -1; [far] true : -3; x>=0 : 2; endrewards
"""
DISCOUNTED, TRUTH = 'R{"level"}maxmin=? [ Cdiscount=0.999 ]', 1000
LANES = """mdp
module m
  x : [-1..400] init 0;
  y : [0..1];
  [walk] x>=0 & x<400 -> [0.6,0.7] : (x'=x+1) + [0.3,0.4] : (x'=max(x-1,FALL));
  [swap] true -> (y'=1-y);
endmodule
rewards [walk] true : 1; endrewards
"""


@pytest.fixture
def counting_clock(monkeypatch):
    monkeypatch.setattr(budget, "time", SimpleNamespace(monotonic=itertools.count().__next__))


@pytest.mark.parametrize("is_vectorised", [False, True])
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_steps_from_the_proven_bounds_enclose_the_value(monkeypatch, objective, is_vectorised):
    monkeypatch.setattr(thresholds, "SMALL_JOB", 0 if is_vectorised else 10**9)
    gained = 0
    tenths = random_games(objective, range(4), TENTHS)
    for asked, expected in itertools.chain(tenths, random_games(objective, range(4, 12), NASTY)):
        solution = Solution(asked, predecessors_of(asked.model))
        approach = Approach(asked, solution.sides)
        with forced(compiled=True):
            for is_upper in (False, True, False):
                approach.advance(lambda: True, is_upper=is_upper)
        found = approach.values()
        assert all(found.low <= expected) and all(expected <= found.high)
        gained += (found.low > solution.lower).any()
    assert gained


@pytest.mark.usefixtures("counting_clock")
def test_a_longer_limit_gives_tighter_bounds(tmp_path, monkeypatch):
    """Each look of value iteration reads the clock, so each of these limits cuts the first turn."""
    monkeypatch.setattr(thresholds, "ITERATED_FROM", 0)
    text = """mdp module m x : [0..300] init 5;
    [] x>0 & x<300 -> 0.6 : (x'=x+1) + 0.4 : (x'=x-1);
    [] x>0 & x<300 -> [0.5,0.6] : (x'=x+1) + [0.4,0.5] : (x'=x-1);
    [] x=0 | x=300 -> true; endmodule"""
    model, widths = load_text(tmp_path, text), []
    for limit in (15, 60, 120):
        with forced(compiled=True):
            result = imc_verify.check(model, "Pmax=? [ F x=0 ]", time_limit=limit)
        low, high = result.bounds
        assert "time limit" in result.shortfall and 0 < low <= mpq(295, 300) <= high
        widths.append(high - low)
    assert widths[0] > widths[1] > widths[2]


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_a_wrong_offer_is_rejected(objective):
    accepted = 0
    for asked, expected in random_games(objective, range(5), TENTHS):
        solution = Solution(asked, predecessors_of(asked.model))
        approach = Approach(asked, solution.sides)
        among = np.flatnonzero(solution.qualitative.open).astype(np.int32)
        for factor, is_upper in itertools.product((0.9, 1.1), (False, True)):
            claim = factor * np.array(expected, float)[among]
            accepted += len(among) and approach.prove(among, claim, is_upper=is_upper)
        found = approach.values()
        assert all(found.low <= expected) and all(expected <= found.high)
    assert accepted


@pytest.mark.usefixtures("counting_clock")
@pytest.mark.parametrize("asked", ["Rminmax=? [ F x=400 ]", "Pmaxmin=? [ (F x=400) & (G F y=0) ]"])
def test_free_moves_and_ltl_get_bounds_from_the_solver_s_vector(tmp_path, monkeypatch, asked):
    """A step gains 0.2 cells on average, and costs 1. Falling from x=0 is gambler's ruin."""
    monkeypatch.setattr(thresholds, "ITERATED_FROM", 0)
    is_cost = asked.startswith("R")
    model = load_text(tmp_path, LANES.replace("FALL", "0" if is_cost else "-1"))
    truth = 5 * 400 - 10 if is_cost else 1 / 3
    for limit in (round(80 * 1.3**power) for power in itertools.count()):
        with forced(compiled=True):
            result = imc_verify.check(model, asked, time_limit=limit, all_states=False)
        low, high = result.bounds
        assert "time limit" in result.shortfall and low <= truth <= high
        if low > 0 and high < math.inf:
            break


@pytest.mark.usefixtures("counting_clock")
def test_a_run_that_ends_well_inside_its_limit_does_no_work_for_it(tmp_path, monkeypatch):
    monkeypatch.setattr(Approach, "__init__", lambda *_: pytest.fail("interim bounds were begun"))
    with forced(compiled=True):
        result = imc_verify.check(load_text(tmp_path, RING), DISCOUNTED, time_limit=1e4)
    assert result.shortfall is None and result.bounds[0] <= TRUTH <= result.bounds[1]


@pytest.mark.usefixtures("counting_clock")
def test_a_discounted_query_is_never_left_without_bounds(tmp_path):
    with forced(compiled=True):
        result = imc_verify.check(load_text(tmp_path, RING), DISCOUNTED, time_limit=8)
    assert "time limit" in result.shortfall
    assert -1000 < result.bounds[0] <= TRUTH <= result.bounds[1] < 1000.001


@pytest.mark.usefixtures("counting_clock")
@pytest.mark.parametrize("shows", [False, True])
def test_the_line_of_progress_has_the_bounds_of_the_user_s_value(tmp_path, monkeypatch, shows):
    """The solver works on rewards that are shifted, so its own bounds would be off by 4,000."""
    model, heard = load_text(tmp_path, RING), []
    with forced(compiled=True), progress.listening(lambda text, _: heard.append(text), shows=shows):
        result = imc_verify.check(model, DISCOUNTED, budget=math.inf, all_states=False)
    shown = [re.match(r"in \[(\S+), (\S+)\], ", text) for text in heard]
    bounds = np.array([list(map(float, found.groups())) for found in shown if found])
    assert result.shortfall is None and bool(len(bounds)) == shows
    if shows:
        assert (bounds[:, 0] <= TRUTH).all() and (bounds[:, 1] >= TRUTH).all()
        assert bounds[-1, 1] - bounds[-1, 0] < 2000
