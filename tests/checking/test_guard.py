"""Bounds that contradict themselves never reach a user, however they came about."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from gmpy2 import mpq
from samples import load_text

import imc_verify
from imc_verify import credal
from imc_verify.checking.strategies import witnesses
from imc_verify.cli import main
from imc_verify.errors import InternalError
from imc_verify.model.amounts import Amounts
from imc_verify.objective.rewards import ReachabilityReward, TotalReward
from imc_verify.proof.bounds import ProvenBounds
from imc_verify.proof.values import StateValues, may_improve
from imc_verify.solve.budget import OverBudgetError
from imc_verify.solve.multiprecision import Multiprecision
from imc_verify.solve.scc import passes
from imc_verify.solve.solution import Solution

FORK = """dtmc module m s : [0..3];
  [] s=0 -> 0.25:(s'=1) + 0.25:(s'=2) + 0.5:true; [] s=1 -> (s'=3); [] s>1 -> true; endmodule"""


@pytest.fixture
def crossing(monkeypatch):
    """Put the lower bound of the first state far too high, after each solve."""
    solve = passes.solve_sccs

    def faulty(space, task):
        solves = solve(space, task)
        task.lower.bound[0] = 0.9
        return solves

    monkeypatch.setattr(passes, "solve_sccs", faulty)


@pytest.mark.parametrize(
    ("low", "high", "value"),
    [(2, 1, 1), (-1, -2, -1), (1, 2, 3), (1, 2, 0), (math.nan, 2, 1)],
)
def test_numbers_cannot_be_built_out_of_order(low, high, value):
    with pytest.raises(InternalError):
        StateValues(*(np.array([0.0, number]) for number in (low, high, value)))


@pytest.mark.parametrize(
    "text", ["P=? [ F s=1 ]", "P>0.7 [ F s=1 ]", "1-P=? [ F s=1 ]", "P=? [ F P>0.7 [ F s=1 ] ]"]
)
def test_crossed_bounds_end_with_status_1_and_no_answer(tmp_path, capsys, crossing, text):
    (tmp_path / "m.prism").write_text(FORK)
    assert main(["check", str(tmp_path / "m.prism"), "-p", text, "--json"]) == 1
    line = json.loads(capsys.readouterr().out)
    assert "a fault in imc-verify: the bounds [0.9, 0.5" in str(line["error"])
    assert line.get("value") is None


def test_crossed_bounds_of_a_credal_set_are_a_fault(crossing):
    rows = [[0.5, 0.25, 0.25], [0, 1, 0], [0, 0, 1]]
    with pytest.raises(InternalError, match="crossed"):
        credal.hitting_probability([credal.TotalVariationBall(r, 0) for r in rows], [1], "min")


def test_a_fault_beyond_the_initial_state_is_more_than_a_note(tmp_path, monkeypatch):
    refine = Solution.refine

    def faulty(self, precision, wanted, budget):
        refine(self, precision, wanted, budget)
        self.lower[2] = 1.0 * wanted.all()

    monkeypatch.setattr(Solution, "refine", faulty)
    with pytest.raises(InternalError, match="crossed"):
        imc_verify.check(load_text(tmp_path, FORK), "P=? [ F s=1 ]")


def test_bounds_without_a_value_are_a_fault(tmp_path, monkeypatch):
    monkeypatch.setattr(
        Solution, "_clamp_values", lambda self: self.strategies.values.fill(math.nan)
    )
    with pytest.raises(InternalError, match="no value"):
        imc_verify.check(load_text(tmp_path, FORK), "P=? [ F s=1 ]")


def test_exact_work_that_is_given_up_leaves_the_values_inside_the_bounds(tmp_path, monkeypatch):
    def given_up(self, sccs):
        self.strategies.values[0] = 0.4
        raise OverBudgetError

    monkeypatch.setattr(Multiprecision, "solve_exactly", given_up)
    result = imc_verify.check(load_text(tmp_path, FORK), "P=? [ F s=1 ]", exact=True)
    assert result.shortfall and result.values[0] == pytest.approx(0.5)


def test_an_exact_value_outside_the_bounds_in_doubles_is_a_fault(tmp_path, monkeypatch):
    monkeypatch.setattr(ProvenBounds, "unrounded", lambda _: [mpq(1, 3)] * 4)
    with pytest.raises(InternalError, match="crossed"):
        imc_verify.check(load_text(tmp_path, FORK), "P=? [ F s=1 ]", exact=True)


@pytest.mark.parametrize(("direction", "guarantee"), [("max", 0.6), ("min", 0.4)])
def test_a_witness_that_beats_the_optimum_is_a_fault(tmp_path, monkeypatch, direction, guarantee):
    find = witnesses.witness_of
    monkeypatch.setattr(
        witnesses, "witness_of", lambda *given: replace(find(*given), guarantee=guarantee)
    )
    with pytest.raises(InternalError, match="crossed"):
        imc_verify.check(load_text(tmp_path, FORK), f"P{direction}=? [ F s=1 ]", witness=True)


@pytest.mark.parametrize("objective", [ReachabilityReward, TotalReward])
def test_a_negative_reward_cannot_reach_a_proof_that_assumes_none(objective):
    nowhere = np.zeros(2, np.bool_)
    with pytest.raises(InternalError, match="negative reward"):
        objective(nowhere, nowhere, Amounts(np.array([1.0, -1e-300])))


def test_the_range_of_doubles_is_the_same_for_either_sign():
    low, high = np.array([1e300, 1e-300, 1, 0]), np.array([math.inf, 2e-300, 2, math.inf])
    assert may_improve(low, high).tolist() == [False, False, True, True]
    assert may_improve(-high, -low).tolist() == [False, False, True, True]
