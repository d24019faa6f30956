"""The two kinds of row set that come with the package."""

import itertools
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csr_array

from imc_verify import InputError
from imc_verify.credal import Polytope, RowSet, TotalVariationBall


@pytest.mark.parametrize("seed", range(10))
def test_a_ball_is_the_polytope_that_bounds_every_event(seed):
    random = np.random.default_rng(seed)
    centre, radius = random.dirichlet(np.full(5, 0.5)), random.random() ** 2
    events = np.array(list(itertools.product([0, 1], repeat=5)))
    ball = TotalVariationBall(centre, radius)
    polytope = Polytope(events, upper=events @ centre + radius)
    for values in random.normal(size=(3, 5)):
        assert_allclose(ball.minimiser(values), polytope.minimiser(values), atol=1e-9)


def test_a_support_places_the_coordinates_and_keeps_other_states_out():
    values = [-9, 1, 2, 0]
    ball = TotalVariationBall([0.25, 0.75], 0.5, support=[3, 1])
    polytope = Polytope(csr_array([[1, 0]]), upper=0.75, support=np.array([3, 1]))
    for row in (ball, polytope):
        assert isinstance(row, RowSet)
        assert row.minimiser(values).tolist() == [0, 0.25, 0, 0.75]
    assert TotalVariationBall([1], 0.5, support=[2]).minimiser(values).tolist() == [0, 0, 1, 0]


@pytest.mark.parametrize("size", [1e-200, 1, 1e200])
def test_the_size_of_constraints_and_values_does_not_matter(size):
    mean = Polytope(np.array([0, 1, 2]) * size, lower=0.5 * size, upper=0.5 * size)
    assert_allclose(mean.minimiser(np.array([0, 0, 1]) * size), [0.5, 0.5, 0])
    assert_allclose(mean.minimiser(np.array([1, 1 + 1e-13, 1]) * size), [0.75, 0, 0.25])


def test_ties_give_a_vertex():
    assert sorted(Polytope(np.zeros((0, 3))).minimiser([1, 1, 1])) == [0, 0, 1]
    assert sorted(TotalVariationBall([0.5, 0.5], 0.25).minimiser([1, 1])) == [0.25, 0.75]


def test_bounds_that_add_up_to_one_only_as_decimals_are_feasible():
    point = [0.7, 0.2, 0.1]
    assert_allclose(Polytope(np.eye(3), upper=point).minimiser([0, 1, 2]), point)


@pytest.mark.parametrize(
    ("matrix", "options", "cause"),
    [
        ([[1, 0], [1]], {}, "the matrix is not rectangular: row 1"),
        ([[1, np.nan]], {}, "the matrix has nan in row 0, column 1"),
        ([[1, 0], [np.inf, 0]], {}, "the matrix has inf in row 1, column 0"),
        ([["a"]], {}, "the matrix must hold real numbers"),
        ([], {}, "the matrix has no columns"),
        (np.eye(2), {"upper": [1, 1, 1]}, "upper has 3 values for 2 constraints"),
        (np.eye(2), {"lower": [0, np.nan]}, "lower is not a number in constraint 1"),
        (
            np.eye(2),
            {"lower": [0, 0.6], "upper": 0.5},
            "constraint 1 has the lower bound 0.6 above",
        ),
        ([1, 2], {"lower": 3}, "at least 3.0, but no distribution gives more than 2.0"),
        ([1, 2], {"lower": np.inf}, "constraint 0 asks for at least inf"),
        ([0, 0], {"upper": -1}, "at most -1.0, but no distribution gives less than 0.0"),
        (np.eye(4), {"lower": [0.1, 0.6, 0, 0.5]}, "satisfies the constraints 1, 3 together"),
        (np.eye(201), {"lower": 0.1}, "satisfies all constraints together"),
        ([1, 2], {"support": [0]}, "the support has 1 states, for 2 columns"),
        ([1, 2], {"support": [1, 1]}, "the support has state 1 twice"),
        ([1, 2], {"support": [0, -1]}, "numbers of states, not -1"),
        ([1, 2], {"support": [True, False]}, "numbers of states, not True"),
        ([1, 2], {"support": {0, 1}}, "a list of states, not set"),
    ],
)
def test_a_wrong_polytope_names_the_cause(matrix, options, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        Polytope(matrix, **options)


@pytest.mark.parametrize(
    ("centre", "radius", "cause"),
    [
        ([0.5, 0.4], 0.1, "the centre adds up to 0.9, not 1"),
        ([], 0.1, "the centre adds up to 0, not 1"),
        ([1.5, -0.5], 0.1, "the centre has -0.5 at 1, which is negative"),
        (np.eye(2), 0.1, "the centre must have one dimension"),
        ([1], -0.1, "the radius must be a number from 0 to 1, not -0.1"),
        ([1], np.nan, "not nan"),
        ([1], "0.1", "not '0.1'"),
    ],
)
def test_a_wrong_ball_names_the_cause(centre, radius, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        TotalVariationBall(centre, radius)
