"""Proven bounds for polytopes and balls, against exact enumeration and closed forms."""

import itertools
import math
import random
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import oracle
import pytest
from gmpy2 import mpq
from numpy.testing import assert_allclose
from polytope_samples import PLAIN, TINY, mean, polytope, random_constraints, vertices
from scipy.optimize import linprog
from scipy.sparse import csr_array

import imc_verify
from imc_verify import credal
from imc_verify.credal import hitting
from imc_verify.credal.exact import exact_sets
from imc_verify.credal.oracle import read_chain
from imc_verify.errors import InternalError
from imc_verify.model.graph import NEVER
from imc_verify.proof.convex import ConvexChecker
from imc_verify.support import thresholds
from imc_verify.uncertainty.polytopes import vertices_of

WON, LOST = [0, 1, 0], [0, 0, 1]


@pytest.mark.parametrize("numbers", [PLAIN, TINY])
@pytest.mark.parametrize("seed", range(30))
def test_the_simplex_method_and_the_enumeration_match_brute_force(seed, numbers):
    rng = random.Random(seed)
    width = rng.randint(1, 5)
    constraints = random_constraints(rng, width, numbers, most=5)
    expected, row = vertices(constraints), exact_sets([polytope(constraints)] * width)[0]
    assert sorted(map(tuple, vertices_of(row.constraints, 1000))) == expected
    for _ in range(10):
        cost = [mpq(number) for number in rng.choices([-1, *numbers], k=width)]
        best = tuple(row.minimiser(cost))
        assert best in expected and mean(cost, best) == min(mean(cost, p) for p in expected)


def random_chain(rng, numbers):
    """Three moving states and two absorbing ones, with the vertices of each."""
    rows, points = [], []
    for _ in range(3):
        support, kind = rng.sample(range(5), rng.choice([2, 3, 3, 4])), rng.random()
        if kind < 0.7:
            constraints = random_constraints(rng, len(support), numbers)
            rows.append(polytope(constraints, support))
        else:
            weights = [*rng.choices(numbers, k=len(support) - 1), PLAIN[-1]]
            centre, radius = [w / sum(weights) for w in weights], rng.choice(numbers)
            events = itertools.product([0, 1], repeat=len(support))
            constraints = [(event, -1, mean(event, centre) + radius) for event in events]
            dense = [dict(zip(support, centre, strict=True)).get(y, 0) for y in range(5)]
            rows.append(credal.TotalVariationBall(centre, radius, support=support))
            rows[-1] = rows[-1] if radius else dense
        found = [zip(support, point, strict=True) for point in vertices(constraints)]
        points.append([[{y: mass for y, mass in point if mass} for point in found]])
    return [*rows, *np.eye(5)[3:]], [*points, [[{3: 1}]], [[{4: 1}]]]


@pytest.mark.parametrize("route", ["listed", "grown", "kernels", "unhinted"])
@pytest.mark.parametrize("numbers", [PLAIN, TINY])
@pytest.mark.parametrize("seed", range(15))
def test_mixed_chains_match_enumeration(seed, numbers, route, monkeypatch):
    monkeypatch.setattr(thresholds, "FEW_VERTICES", 99 if route in ("listed", "kernels") else 0)
    monkeypatch.setattr(thresholds, "ASKED_UP_TO", 0 if route == "kernels" else 99)
    if route == "unhinted":
        monkeypatch.setattr(hitting._PaperLoop, "iterate", lambda *_: None)
    rows, points = random_chain(random.Random(seed), numbers)
    exact = oracle.optimal_over(points, lambda chain, _: oracle.reach(chain, {3}))
    lower, upper = exact[False, False], exact[True, True]
    for direction, expected in (("min", lower), ("max", upper)):
        result = credal.hitting_probability(rows, 3, direction, precision=1e-9)
        assert result.shortfall is None
        for low, true, high in zip(result.lower_bounds, expected, result.upper_bounds, strict=True):
            assert mpq(low) <= true <= mpq(high) and high - low <= 1e-9 * low
        assert (result.lower_bounds <= result.values).all()
        assert (result.values <= result.upper_bounds).all()
        assert result.values is result.trace[-1]
        assert result.classes.lower_zero.tolist() == [value == 0 for value in lower]
        assert result.classes.upper_zero.tolist() == [value == 0 for value in upper]
        matrix = [{y: mpq(p) for y, p in enumerate(row) if p} for row in result.matrix.toarray()]
        matrix = [{y: p / sum(row.values()) for y, p in row.items()} for row in matrix]
        assert_allclose(np.array(oracle.reach(matrix, {3}), float), result.values, rtol=1e-8)
        if route == "listed":
            found = imc_verify.hitting_probability(credal.to_model(rows), 3, direction, exact=True)
            assert list(found.exact_values) == expected
    if route == "listed":
        assert credal.lower_reaching(rows, 3).tolist() == [value > 0 for value in lower]


@pytest.mark.parametrize("few", [0, 12])
def test_bounds_of_1e_minus_15_decide_the_answer(few, monkeypatch):
    monkeypatch.setattr(thresholds, "FEW_VERTICES", few)
    matrix, lower, upper = [[0, 1, 0], [0, 1, 1]], [1e-15, 4e-15], [3e-15, 5e-15]
    rows = [credal.Polytope(matrix, lower=lower, upper=upper), WON, LOST]
    for direction, true in (("min", Fraction(1, 5)), ("max", Fraction(3, 4))):
        result = credal.hitting_probability(rows, 1, direction)
        low, high = result.lower_bounds[0], result.upper_bounds[0]
        assert low <= true <= high and high - low < 1e-6 * low


@pytest.mark.parametrize("direction", ["min", "max"])
def test_a_box_of_30_dimensions_with_cuts_matches_linear_programs(direction):
    generator, count, sign = np.random.default_rng(3), 30, 1 if direction == "min" else -1
    rows, programs = [], []
    for _ in range(count - 2):
        centre, cuts = generator.dirichlet(np.full(count, 5)), generator.normal(size=(3, count))
        box = np.maximum(centre - 0.02, 0), centre + 0.02
        limits = {"lower": [*box[0], *[-np.inf] * 3], "upper": [*box[1], *cuts @ centre]}
        rows.append(credal.Polytope(np.vstack([np.eye(count), cuts]), **limits))
        programs.append((cuts, cuts @ centre, np.ones((1, count)), [1], np.transpose(box)))
    result = credal.hitting_probability([*rows, *np.eye(count)[-2:]], count - 1, direction)
    assert_allclose(result.lower_bounds, result.upper_bounds, rtol=1e-6)
    assert result.values[:-2].min() > 0 and result.values[-2] == 0
    stepped = [sign * linprog(sign * result.values, *program).fun for program in programs]
    assert_allclose(stepped, result.values[:-2], rtol=1e-6)
    with pytest.raises(imc_verify.UnsupportedError, match="row 0 takes more than max_vertices=99"):
        credal.to_model([*rows, *np.eye(count)[-2:]], max_vertices=99)


def test_a_long_sparse_chain_of_all_three_kinds_matches_the_ruin_formula():
    last = 2000
    ends = csr_array(([1, 1], ([0, 1], [0, last])))
    rows = [
        credal.TotalVariationBall([0.55, 0.45], 0.05, support=[x - 1, x + 1])
        if x % 2
        else credal.Polytope([1, -1], lower=0, support=[x - 1, x + 1])
        for x in range(1, last)
    ]
    result = credal.hitting_probability([ends[[0]], *rows, ends[[1]]], last, "max")
    for state in range(last + 1):
        assert result.lower_bounds[state] <= Fraction(state, last) <= result.upper_bounds[state]
    assert_allclose(result.lower_bounds, result.upper_bounds, rtol=1e-6)


def test_the_checker_rejects_wrong_claims():
    odds = credal.Polytope([[0, 1, -2], [0, -2, 1]], upper=0)
    sets, goal = exact_sets(read_chain([odds, WON, LOST])), np.array([False, True, False])
    upper = ConvexChecker(sets, goal, np.array([1, 0, NEVER]), is_upper=True)
    assert not upper.objections([mpq(2, 3), 1, 0])
    assert upper.objections([mpq(2, 3) - mpq(1, 10**40), 1, 0]) == {0: [0, mpq(2, 3), mpq(1, 3)]}
    # 1/3 keeps the inequality, but nature may stay for ever.
    lower = ConvexChecker(sets, goal, np.array([NEVER, 0, NEVER]), is_upper=False)
    assert not lower.objections([0, 1, 0])
    for wrong in (
        lambda: lower.objections([mpq(1, 3), 1, 0]),
        lambda: upper.objections([0, 0, 0]),
        lambda: ConvexChecker(sets, goal, np.array([1, 0, NEVER]), is_upper=False),
    ):
        with pytest.raises(InternalError, match="rejected"):
            wrong()


@pytest.mark.parametrize(
    ("matrix", "lower", "upper"),
    [
        (np.eye(4), [1 / 3, 1 / 3, 1 / 3, 0], [1 / 3, 1 / 3, 1 / 3, 0]),
        (np.eye(4), [1 / 3, 0.33333333333333337, 0.33333333333333337, 0], 1),
        ([[0, 1, -1, 0], [1, 1, 1, 0], [1, 0, 0, 0]], [0, 1 + 2e-16, 0], [0, 2, 0.5]),
        ([[1, 1, 0, 0], [0, 1, 1, 0], [1, 0, 1, 0], [0, 0, 0, 1]], 0, [2 / 3, 2 / 3, 2 / 3, 0]),
    ],
)
def test_a_polytope_that_only_rounding_empties_gains_no_edge(matrix, lower, upper):
    rows = [credal.Polytope(matrix, lower=lower, upper=upper), *np.eye(4)[1:]]
    assert credal.hitting_probability(rows, 1, "max").values[0] == pytest.approx(0.5, rel=1e-12)
    assert credal.hitting_probability(rows, 3, "max").upper_bounds[0] == 0


def test_tiny_bounds_can_conflict_and_fractions_go_with_infinity():
    with pytest.raises(imc_verify.InputError, match="the polytope is empty"):
        credal.Polytope([1, 0], lower=2e-15, upper=1e-15)
    third = credal.Polytope(np.eye(2), upper=[Fraction(1, 3), math.inf])
    assert third.minimiser([0, 1]).tolist() == [1 / 3, 2 / 3]


def test_past_the_budget_a_large_polytope_has_an_estimate_and_true_bounds():
    cuts = np.random.default_rng(1).normal(size=(40, 40))
    rows = [credal.Polytope(cuts, upper=cuts.mean(axis=1) + 0.01), *np.eye(40)[1:]]
    proven = credal.hitting_probability(rows, 1, "max")
    with pytest.warns(RuntimeWarning, match="wider than asked for after the budget of 0 s"):
        rough = credal.hitting_probability(rows, 1, "max", budget=0)
    assert rough.lower_bounds[0] <= proven.lower_bounds[0] > 0
    assert rough.upper_bounds[0] >= proven.upper_bounds[0] < 1
    assert_allclose(rough.values, proven.values, rtol=1e-7)


def test_a_users_set_has_no_bounds_and_no_model():
    class Stubborn(credal.TotalVariationBall):
        def minimiser(self, values):
            return LOST

    for own in (Stubborn(WON, 0.5), SimpleNamespace(minimiser=lambda values: LOST)):
        result = credal.hitting_probability([own, WON, LOST], 1, "max")
        assert (result.values[0], result.lower_bounds, result.upper_bounds) == (0, None, None)
        with pytest.raises(imc_verify.UnsupportedError, match="row 0 is a "):
            credal.to_model([own, WON, LOST])


def test_a_model_of_balls_and_polytopes_answers_other_queries():
    odds = credal.Polytope([[0, 1, -2], [1, 0, 0]], upper=[0, 0.9])
    rows = [odds, credal.TotalVariationBall(WON, 0.25), LOST]
    model = credal.to_model(rows, labels={"over": [1, 2]}, rewards={"steps": [1, 0, 0]})
    longest = imc_verify.check(model, 'Rmax=? [ F "over" ]', exact=True, certificate=True)
    assert longest.exact == 10 and imc_verify.verify(model, longest.certificate)
    assert imc_verify.check(model, "Pmin=? [ F<=2 s=2 ]", exact=True).exact == Fraction(19, 300)
