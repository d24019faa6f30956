"""Wrong chains, options and answers of users' row sets."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.sparse import csr_array

import imc_verify
from imc_verify import InputError, credal


def answering(answer):
    return SimpleNamespace(minimiser=lambda values: answer)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (answering([1]), "the minimiser of row 1 has 1 entries, for 2 states"),
        (answering([[1, 0]]), "the minimiser of row 1 must have one dimension"),
        (answering([np.nan, 1]), "the minimiser of row 1 has nan at 0"),
        (answering([0, np.inf]), "the minimiser of row 1 has inf at 1"),
        (answering([1.1, -0.1]), "the minimiser of row 1 has -0.1 at 1, which is negative"),
        (answering([0.5, 0.4]), "the minimiser of row 1 adds up to 0.9, not 1"),
        (answering(None), "the minimiser of row 1 is None"),
        (answering(["a", "b"]), "the minimiser of row 1 must hold real numbers"),
        ([0.5, 0.6], "row 1 adds up to 1.1, not 1"),
        (lambda values: [1, 0], "row 1 must be a distribution or an object with a method"),
        (credal.Polytope, "row 1 must be a distribution or an object with a method"),
        (credal.Polytope([1, 0, 0]), "in row 1, the set has 3 columns, but the chain has 2 states"),
        (credal.TotalVariationBall([1], 0, support=[2]), "in row 1, the support has state 2"),
    ],
)
@pytest.mark.parametrize("target", [0, 1])
def test_a_wrong_row_is_named(row, cause, target):
    with pytest.raises(InputError, match=re.escape(cause)):
        credal.hitting_probability([[1, 0], row], target, "min")


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        ({"rows": []}, "the chain has no states"),
        ({"rows": credal.Polytope([1])}, "a row set for each state, found Polytope"),
        ({"rows": imc_verify.from_vertices([[1]])}, "use imc_verify.hitting_probability"),
        ({"target": 5}, "the target has state 5"),
        ({"target": "goal"}, "the target must be a Boolean mask or a list"),
        ({"direction": "lower"}, "the direction must be min or max"),
        ({"tolerance": -1}, "tolerance must be a number from 0 to 1"),
        ({"zero_mass": 0.5}, "zero_mass must be a number from 0 to 0.0001"),
        ({"max_iterations": 0}, "max_iterations must be a positive integer"),
    ],
)
def test_a_wrong_argument_is_named(changed, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        credal.hitting_probability(**{"rows": [[1]], "target": 0, "direction": "min", **changed})


def test_a_set_cannot_change_the_question_and_its_own_errors_name_the_row():
    vandal = SimpleNamespace(minimiser=lambda values: values.fill(0))
    with pytest.raises(ValueError, match="read-only") as caught:
        credal.hitting_probability([[1, 0], vandal], 0, "max")
    assert caught.value.__notes__ == ["raised by the minimiser of row 1"]


def test_a_solvers_noise_makes_no_edge():
    noisy = answering(np.array([1 + 1e-10, 1e-17, -1e-11]))
    assert credal.hitting_probability([noisy, *np.eye(3)[1:]], [1, 2], "max").values[0] == 0


@pytest.mark.parametrize("form", [np.array, csr_array])
def test_a_matrix_is_a_chain_of_single_distributions(form):
    matrix = form([[0.5, 0.125, 0.375], [0, 1, 0], [0, 0, 1]])
    assert credal.hitting_probability(matrix, 1, "min").values.tolist() == [0.25, 1, 0]
