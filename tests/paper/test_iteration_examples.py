"""The worked examples of sections 3.3 to 6. States count from 0 here."""

from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose

import imc_verify
from imc_verify import credal

TARGET, TRAP = [0, 1, 0], [0, 0, 1]


def leaving_slowly(n):
    """A row that ends in the target with probability (n - 1) / 2n."""
    rate = Fraction(1, n)
    return [1 - 2 * rate, rate - rate**2, rate + rate**2]


def lingering_chain(last, **options):
    vertices = [[1, 0, 0], *map(leaving_slowly, range(2, last + 1))]
    return imc_verify.from_vertices([vertices, TARGET, TRAP], **options)


class LingeringRow:
    """The hull of staying put and of `leaving_slowly(n)` for every n ≥ 2."""

    def minimiser(self, values):
        # The expectation is values[0] + slope / n + bend / n².
        slope, bend = values[1] + values[2] - 2 * values[0], values[2] - values[1]
        turn = max(int(-2 * bend / slope), 2) if slope < 0 < bend else 2
        rows = np.array([[1, 0, 0], *map(leaving_slowly, (2, turn, turn + 1))], float)
        return rows[np.argmin(rows @ (values - values[0]))]


@pytest.mark.parametrize("value", [Fraction(1, 2), Fraction(3, 4), 1])
def test_the_upper_equation_has_many_solutions(value):
    model = lingering_chain(20, rewards={"candidate": [value, 1, 0]})
    one_step = imc_verify.check(model, "Rmax=? [ I=1 ]", exact=True)
    assert one_step.exact_values == (value, 1, 0)


@pytest.mark.parametrize("method", ["components", "paper"])
def test_the_upper_probability_is_the_least_solution(method):
    model = lingering_chain(20)
    result = imc_verify.hitting_probability(model, [1], "max", exact=True, method=method)
    assert result.exact_values == (Fraction(19, 40), 1, 0)
    found = imc_verify.classes(model, [1])
    assert found.lower_zero.tolist() == [True, False, True]
    assert found.upper_zero.tolist() == [False, False, True]


def test_a_supremum_that_no_matrix_attains_is_approached_from_below():
    result = credal.hitting_probability([LingeringRow(), TARGET, TRAP], [1], "max")
    assert result.shortfall is None
    assert 0.5 - 1e-9 < result.values[0] < 0.5
    assert (np.diff([values[0] for values in result.trace]) > 0).all()


@pytest.mark.parametrize("others", [(0, 1), (1, 0)])
def test_a_row_that_ties_with_a_self_loop_stays(others):
    model = imc_verify.from_vertices([[1, 0, 0], np.eye(3)[[*others, 2]], [0, 0, 1]])
    result = imc_verify.hitting_probability(model, [2], "max", method="paper", witness=True)
    assert [values.tolist() for values in result.trace] == [[0, 1, 1]]
    assert result.witness.matrix.toarray()[1].tolist() == [0, 0, 1]


def test_a_row_set_that_prefers_the_self_loop_cannot_lose_the_target():
    anything = credal.TotalVariationBall([0, 1, 0], 1)
    assert anything.minimiser([0, -1, -1]).tolist() == [0, 1, 0]
    result = credal.hitting_probability([[1, 0, 0], anything, [0, 0, 1]], [2], "max")
    assert [values.tolist() for values in result.trace] == [[0, 1, 1]]
    assert result.matrix.toarray()[1].tolist() == [0, 0, 1]


@pytest.mark.parametrize("count", [1, 6, 20])
def test_the_iteration_can_visit_every_vertex(count):
    rates = [Fraction(1, 2**power) for power in range(1, count + 1)]
    vertices = [[1 - rate - rate**2, rate, rate**2] for rate in rates]
    model = imc_verify.from_vertices([vertices, TARGET, TRAP])
    upper = imc_verify.hitting_probability(model, [1], "max", method="paper")
    assert_allclose(upper.trace, [[float(1 / (1 + rate)), 1, 0] for rate in rates], rtol=1e-14)
    lower = imc_verify.hitting_probability(model, [2], "min", method="paper")
    assert_allclose(lower.trace, [[float(rate / (1 + rate)), 0, 1] for rate in rates], rtol=1e-14)


def line_to_the_target(length, most):
    """States 1 … length - 1 step towards 0 with probability up to `most`, or else toss a coin.

    State 1 falls into the trap instead. The coin and the trap are the last two states.
    """
    coin, trap = length, length + 1
    lower, upper = np.zeros((2, length + 2, length + 2), object)
    for state in range(1, length):
        otherwise = trap if state == 1 else coin
        upper[state, state - 1] = most
        lower[state, otherwise], upper[state, otherwise] = 1 - most, 1
    for bounds in (lower, upper):
        bounds[0, 0] = bounds[trap, trap] = 1
        bounds[coin, [0, trap]] = Fraction(1, 2)
    return imc_verify.from_intervals(lower, upper)


def values_on_the_line(length, step, learned):
    """The first `learned` states of the line go on with probability `step`; the rest never do."""
    half = Fraction(1, 2)
    line = [half + step ** (state - 1) * (step - half) for state in range(1, learned + 1)]
    return [1, *line, *[half] * (length - learned), 0]


@pytest.mark.parametrize(("length", "most"), [(5, Fraction(3, 4)), (25, Fraction(9, 10))])
def test_the_textbook_iteration_learns_one_state_a_round(length, most):
    model = line_to_the_target(length, most)
    result = imc_verify.hitting_probability(model, [0], "max", method="paper")
    start = values_on_the_line(length, most / 2, length - 1)
    later = [values_on_the_line(length, most, learned) for learned in range(1, length)]
    assert result.iterations == length
    assert_allclose(result.trace, np.array([start, *later], float), rtol=1e-14)


def test_the_default_method_learns_the_line_in_one_round():
    length, most = 200, Fraction(9, 10)
    result = imc_verify.hitting_probability(line_to_the_target(length, most), [0], "max")
    assert result.iterations == 1
    expected = values_on_the_line(length, most, length - 1)
    for low, value, high in zip(result.lower_bounds, expected, result.upper_bounds, strict=True):
        assert Fraction(low) <= value <= Fraction(high)


@pytest.mark.parametrize("size", [4, 10, 30])
@pytest.mark.parametrize(("direction", "favourite"), [("max", 0), ("min", -1)])
def test_contamination_of_the_complete_graph_takes_two_iterations(size, direction, favourite):
    matrix = np.eye(size)
    matrix[1:-1] = np.random.default_rng(size).dirichlet(np.ones(size), size - 2)
    model = imc_verify.from_contamination(matrix, 0.1)
    result = imc_verify.hitting_probability(model, [0], direction, method="paper")
    best = 0.9 * matrix[1:-1] + 0.1 * np.eye(size)[favourite]
    expected = np.linalg.solve(np.eye(size - 2) - best[:, 1:-1], best[:, 0])
    assert result.iterations == 2
    assert_allclose(result.trace[1], [1, *expected, 0], rtol=1e-12)
