"""A discount in the proof and in the Bellman steps, against closed forms."""

import math
import random
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from building import build, problem
from gmpy2 import mpq
from samples import load_text

import imc_verify
from imc_verify.jit import forced
from imc_verify.model.graph import predecessors_of
from imc_verify.objective.discount import Discount
from imc_verify.objective.rewards import TotalReward
from imc_verify.proof.bounds import ProvenBounds
from imc_verify.proof.stepwise.kernels import extrapolated
from imc_verify.solve.budget import Budget
from imc_verify.solve.linear.schur import SchurComplement
from imc_verify.solve.solution import Solution
from imc_verify.support import thresholds

SWAY = [[{0: ("1/4", "1/2"), 1: ("1/2", "3/4")}], [{0: (1, 1)}]]
LATER = """dtmc module m x : [0..1];
[] x=0 -> [0.25,0.5] : true + [0.5,0.75] : (x'=1); [] x=1 -> (x'=0);
endmodule rewards x=1 : 1; endrewards"""


def sway(factor, maximises):
    """Return the problem with a reward in state 1, and the value of each state."""
    asked = problem(build(SWAY), TotalReward, (maximises, maximises), reward=[[0], [1]])
    objective = replace(asked.objective, discount=Discount(factor, np.ones(2, bool)))
    move = mpq(3, 4) if maximises else mpq(1, 2)
    first = factor * move / (1 - factor * (1 - move) - factor**2 * move)
    return replace(asked, objective=objective), [first, 1 + factor * first]


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("maximises", [False, True])
@pytest.mark.parametrize("factor", [mpq(1, 10), mpq(9, 10)])
def test_a_claim_holds_only_on_its_side_of_the_value(factor, maximises, compiled):
    asked, values = sway(factor, maximises)

    def proves(is_upper, offset):
        side = ProvenBounds(asked, predecessors_of(asked.model), is_upper=is_upper)
        with forced(compiled=compiled):
            return side.prove(np.arange(2, dtype=np.int32), np.array(values, float) + offset)

    assert proves(False, -1e-12) and proves(True, 1e-12)
    assert not proves(False, 1e-14) and not proves(True, -1e-14)


@pytest.mark.parametrize("text", ["1e-400", "1e-200", "0.999999999999", "0." + "9" * 40])
@pytest.mark.parametrize("steps", ["", "<=50"])
def test_factors_near_0_and_1(tmp_path, monkeypatch, text, steps):
    monkeypatch.setattr(thresholds, "SMALL_JOB", 0)
    factor = mpq(Fraction(text))
    truth = sway(factor, True)[1]
    if steps:
        truth = [0, 0]
        for _ in range(50):
            truth = [factor * (min(truth[0], truth[1]) + 3 * max(truth)) / 4, 1 + factor * truth[0]]
    with forced(compiled=True):
        query = f"Rmax=? [ C{{discount={text}}}{steps} ]"
        result = imc_verify.check(load_text(tmp_path, LATER), query)
    assert result.lower_bounds[0] <= truth[0] <= result.upper_bounds[0]
    assert result.lower_bounds[1] <= truth[1] <= result.upper_bounds[1]
    assert math.isclose(result.lower_bounds[1], truth[1], rel_tol=1e-6)


def test_steps_that_a_time_limit_leaves_are_not_extrapolated_upward_from_below():
    """Every state earns 1 in each step, but ten steps at a discount of a half earn less than 2."""
    game = sway(mpq(1, 2), True)[0].game
    assert (extrapolated(game, np.zeros(2), np.ones(2), 10, is_upper=False) <= 2).all()


@pytest.mark.parametrize("maximises", [False, True])
def test_an_iterative_solver_is_not_asked_for_the_bounds(monkeypatch, maximises):
    """Every state earns 1, so each has the value 1 / (1 − γ), and a shift gives both bounds."""
    for name in ("SMALL_SYSTEM", "PASS_COST", "DENSE_UP_TO", "SPARSE_UP_TO", "MIRRORED_FROM"):
        monkeypatch.setattr(thresholds, name, 0)
    rng, count, solves = random.Random(0), 400, []
    rows = [[dict.fromkeys(rng.sample(range(count), 12), ("1/20", "1/5"))] for _ in range(count)]
    asked = problem(build(rows), TotalReward, (maximises, maximises), reward=[[1]] * count)
    discount = Discount(mpq(999, 1000), np.ones(count, bool))
    asked = replace(asked, objective=replace(asked.objective, discount=discount))
    solution, solve = Solution(asked, predecessors_of(asked.model)), SchurComplement.solve
    monkeypatch.setattr(SchurComplement, "solve", lambda it: solves.append(it) or solve(it))
    with forced(compiled=True):
        solution.refine(1e-6, np.ones(count, bool), Budget(0))
    assert (solution.lower <= 1000).all() and (solution.upper >= 1000).all()
    assert (solution.upper - solution.lower).max() < 1e-6
    assert 0 < len(solves) <= solution.iterations + 1  # The last strategy is refined once.
