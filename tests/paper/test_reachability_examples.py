"""Section 3.1: the notions of lower reachability differ. States count from 0 here."""

from fractions import Fraction

import numpy as np
import pytest

import imc_verify
from imc_verify import credal

# In both, the first state chooses between the target, 2, and a detour of one step.
LEAVES_FOR_GOOD = [[0, 1, 1, 0], [0, 0, 1, 0], [0, 0, 0, 1], [0, 0, 0, 1]]
RETURNS = [[0, 1, 1], [0, 0, 1], [1, 0, 0]]
STAYS = [[0, 1, 1], [0, 0, 1], [0, 0, 1]]


def as_intervals(edges):
    return imc_verify.from_intervals(np.zeros_like(edges), edges)


def as_vertices(edges):
    return imc_verify.from_vertices(np.eye(len(edges))[np.flatnonzero(row)] for row in edges)


def as_polytopes(edges):
    return [credal.Polytope(np.eye(len(edges)), upper=row) for row in edges]


in_every_form = pytest.mark.parametrize("form", [as_intervals, as_vertices, as_polytopes])


def in_target_at(time, edges, detour):
    """The exact probability of that from state 0, if it always takes the detour this often."""
    matrix = np.array(edges, object)
    matrix[0, 1:3] = detour, 1 - detour
    model = imc_verify.from_intervals(matrix, matrix)
    return imc_verify.check(model, f"P=? [ F[{time},{time}] s=2 ]", exact=True).exact


@in_every_form
def test_every_matrix_reaches_the_target_at_its_own_time(form):
    chain = form(LEAVES_FOR_GOOD)
    assert credal.upper_reaching(chain, [2]).tolist() == [True, True, True, False]
    assert credal.lower_reaching(chain, [2]).tolist() == [True, True, True, False]
    assert credal.lower_reaching_at_fixed_time(chain, [2]).tolist() == [False, True, True, False]


def test_lr1_does_not_imply_lr2():
    assert [in_target_at(time, LEAVES_FOR_GOOD, 0) for time in range(5)] == [0, 1, 0, 0, 0]
    assert [in_target_at(time, LEAVES_FOR_GOOD, 1) for time in range(5)] == [0, 0, 1, 0, 0]


@in_every_form
def test_changing_the_matrix_misses_any_given_time(form):
    assert credal.lower_reaching(form(RETURNS), [2]).all()
    assert credal.lower_reaching_at_fixed_time(form(RETURNS), [2]).tolist() == [False, True, True]


@pytest.mark.parametrize("detour", [Fraction(tenths, 10) for tenths in (0, 1, 5, 10)])
def test_lr2_does_not_imply_lr3(detour):
    # Five steps are three direct visits, or two by the detour.
    assert in_target_at(5, RETURNS, detour) == (1 - detour) ** 3 + detour**2 > 0
    assert imc_verify.check(as_intervals(RETURNS), "Pmin=? [ F[5,5] s=2 ]").bounds == (0, 0)


@in_every_form
def test_the_notions_agree_on_a_closed_target(form):
    assert credal.lower_reaching(form(STAYS), [2]).all()
    assert credal.lower_reaching_at_fixed_time(form(STAYS), [2]).all()
