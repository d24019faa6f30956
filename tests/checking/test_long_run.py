"""`S` and `R [ S ]` as users ask them, against closed forms and enumeration."""

import itertools
import random
import re
from fractions import Fraction

import numpy as np
import oracle
import pytest
from gmpy2 import mpq
from samples import load_text, prism_text

import imc_verify
from imc_verify import InputError, UnsupportedError

LINE = """dtmc
const int N; const double low; const double high;
module line
  x : [0..N];
  [] true -> [low,high] : (x'=min(x+1,N)) + [1-high,1-low] : (x'=max(x-1,0));
endmodule
rewards "length" true : x; endrewards
"""
FORK = """mdp
module fork
  s : [0..6];
  [toss] s=0 -> [0.2,0.4] : (s'=1) + [0.6,0.8] : (s'=4);
  [wait] s=0 -> [0,1] : (s'=0) + [0,1] : (s'=6);
  [] s>=1 & s<=3 -> (s'=mod(s,3)+1);
  [] s=4 | s=5 -> (s'=9-s);
  [] s=6 -> true;
endmodule
label "lit" = s=0 | s=1 | s=4;
rewards true : s; [wait] true : 7; endrewards
"""


def geometric(ratio, count):
    total = (ratio**count - 1) / (ratio - 1)
    return lambda state: ratio**state / total


def assert_encloses(result, value, precision=1e-6):
    low, high = map(Fraction, result.bounds)
    assert result.shortfall is None and low <= value <= high <= low * (1 + Fraction(precision))


@pytest.mark.parametrize("length", [4, 300, 3000])
def test_a_rare_state_is_found_to_the_relative_precision_in_doubles(tmp_path, length):
    model = load_text(tmp_path, LINE, N=length, low=0.45, high=0.55)
    rising, falling = (geometric(Fraction(*odds), length + 1) for odds in ((11, 9), (9, 11)))
    assert_encloses(imc_verify.check(model, "Smin=? [ x=0 ]", budget=0), rising(0))
    assert_encloses(imc_verify.check(model, "Smax=? [ x=0 ]", budget=0), falling(0))
    assert_encloses(imc_verify.check(model, "Smin=? [ x=N ]", budget=0), falling(length))


def test_a_value_below_all_doubles_is_bounded_and_can_be_had_exactly(tmp_path):
    model = load_text(tmp_path, LINE, N=400, low=0.9, high=0.9)
    result = imc_verify.check(model, "S=? [ x=0 ]")
    assert "range of doubles" in result.shortfall and 0 < result.bounds[1] < 1e-290
    exact = imc_verify.check(model, "S=? [ x=0 ]", exact=True).exact
    assert exact == geometric(Fraction(9), 401)(0)


def test_a_fair_walk_mixes_slowly_but_needs_no_more_digits(tmp_path):
    model = load_text(tmp_path, LINE, N=50_000, low=0.5, high=0.5)
    assert_encloses(imc_verify.check(model, "R=? [ S ]", budget=0, precision=1e-9), 25_000, 1e-9)
    assert_encloses(imc_verify.check(model, "S=? [ x<100 ]", budget=0), Fraction(100, 50_001))


def test_a_large_class_that_needs_an_iterative_solver(tmp_path):
    """Each coordinate of the cube is a birth-death chain of its own."""
    moves = (f"0.16 : ({x}'=min({x}+1,27)) + 13/75 : ({x}'=max({x}-1,0))" for x in "xyz")
    text = f"dtmc module m x:[0..27]; y:[0..27]; z:[0..27]; [] true -> {'+'.join(moves)}; endmodule"
    result = imc_verify.check(load_text(tmp_path, text), "S=? [ x=0 & y=27 ]", budget=0)
    share = geometric(Fraction(12, 13), 28)
    assert_encloses(result, share(0) * share(27))


def test_chambers_that_are_hardly_ever_left(tmp_path):
    text = """dtmc module m x : [0..39];
      [] x!=19 & x!=39 -> (x'=x+1);
      [] x=19 -> [1e-40,2e-40] : (x'=20) + [0,1] : (x'=0);
      [] x=39 -> [3e-40,4e-40] : (x'=0) + [0,1] : (x'=20);
    endmodule"""
    model = load_text(tmp_path, text)
    assert_encloses(imc_verify.check(model, "Smin=? [ x<20 ]"), Fraction(3, 5))
    assert_encloses(imc_verify.check(model, "Smax=? [ x<20 ]", witness=True), Fraction(4, 5))


def test_the_finest_precision_is_met(tmp_path):
    model = load_text(tmp_path, LINE, N=40, low=0.45, high=0.55)
    result = imc_verify.check(model, "Smin=? [ x=0 ]", precision=1e-15)
    assert_encloses(result, geometric(Fraction(11, 9), 41)(0), 1e-15)


@pytest.mark.parametrize(
    ("query", "value"),
    [
        ('Smaxmin=? [ "lit" ]', Fraction(13, 30)),
        ('Smaxmax=? [ "lit" ]', 1),
        ('Sminmin=? [ "lit" ]', 0),
        ('Sminmax=? [ "lit" ]', Fraction(7, 15)),
        ('LRAminmax=? [ "lit" ]', Fraction(7, 15)),
        ('LRA min max=? [ "lit" ]', Fraction(7, 15)),
        ("Rmaxmin=? [ S ]", 6),
        ("Rmax=? [ LRA ]", 7),
        ("R{1}min=? [ S ]", Fraction(7, 2)),
        ("Rmin=? [ S {s=2} ]", 2),
        ('filter(max, Smin=? [ "lit" ], s>0)', Fraction(1, 2)),
        ("Smax=? [ S>0.4 [ s=4 ] ]", Fraction(4, 5)),
    ],
)
def test_periodic_classes_and_a_nature_that_may_linger(tmp_path, query, value):
    model = load_text(tmp_path, FORK)
    result = imc_verify.check(model, query)
    assert_encloses(result, value, 0 if value in (0, 1) else 1e-6)
    assert imc_verify.check(model, query, exact=True).exact == value


@pytest.mark.parametrize(
    ("query", "holds"),
    [
        ('S>0 [ "lit" ]', [1, 2, 3, 4, 5]),
        ('Smax>=1 [ "lit" ]', [0]),
        ("S>=1 [ s>0 ]", [1, 2, 3, 4, 5, 6]),
        ('S>=1/3 [ "lit" ]', [1, 2, 3, 4, 5]),
        ('S>1/3 [ "lit" ]', [4, 5]),
        ("R<=2 [ S ]", [1, 2, 3]),
        ("R>0 [ S ]", range(7)),
    ],
)
def test_thresholds(tmp_path, query, holds):
    model = load_text(tmp_path, FORK)
    values = imc_verify.check(model, query, all_states=True).values
    assert sorted(model.state(state)["s"] for state in np.flatnonzero(values)) == list(holds)


def test_a_chain_without_a_direction_gives_a_range(tmp_path):
    model = load_text(tmp_path, LINE, N=1, low=0.25, high=0.75)
    ends = imc_verify.check(model, "S=? [ x=1 ]", exact=True).ends
    assert [end.exact for end in ends] == [Fraction(1, 4), Fraction(3, 4)]


def test_a_witness_is_a_policy_that_guarantees_the_value(tmp_path):
    model = load_text(tmp_path, FORK)
    witness = imc_verify.check(model, 'Smaxmin=? [ "lit" ]', witness=True).witness
    assert witness.actions[0] == "toss" and 13 / 30 - 1e-6 < witness.guarantee <= 13 / 30
    assert sorted(witness.matrix[[0]].data) == pytest.approx([0.4, 0.6])
    under = imc_verify.check(model, 'Smax=? [ "lit" ]', policy=witness, exact=True)
    assert under.exact == Fraction(7, 15)


def test_the_time_limit_leaves_true_bounds(tmp_path):
    for text, query, value in ((FORK, "Rmaxmin=? [ S ]", 6), (FORK, "Smax=? [ s=4 ]", 0.4)):
        result = imc_verify.check(load_text(tmp_path, text), query, time_limit=0)
        assert "time limit" in result.shortfall and result.bounds[0] <= value <= result.bounds[1]


def test_the_model_is_not_cut(tmp_path):
    load_text(tmp_path, LINE, N=1, low=0.5, high=0.5)
    constants = {"N": 50_000, "low": 0.5, "high": 0.5}
    for query in ("S=? [ x>0 ]", "R=? [ S ]"):
        model = imc_verify.load(tmp_path / "model.prism", constants, properties=[query])
        assert model.state_count == 50_001


def test_a_variable_may_be_named_like_the_operator(tmp_path):
    model = load_text(tmp_path, re.sub(r"\bx\b", "S", LINE), N=2, low=0.5, high=0.5)
    for query, value in (("S=? [ S>0 ]", Fraction(2, 3)), ("R=? [ S ]", 1), ("P=? [ X S=1 ]", 0.5)):
        assert imc_verify.check(model, query, exact=True).exact == value


@pytest.mark.parametrize(
    ("query", "options", "error", "words"),
    [
        ("S=? [ s=1 ]", {}, InputError, "write Smin=\\? or Smax"),
        ("Smin=? [ F s=1 ]", {}, InputError, "condition on states, not a path"),
        ("Pmin=? [ S ]", {}, InputError, "for an average reward"),
        ("S>1.5 [ s=1 ]", {}, InputError, "between 0 and 1"),
        ("Smin=? [ s=1 ]", {"method": "paper"}, UnsupportedError, "paper's method"),
    ],
)
def test_refusals(tmp_path, query, options, error, words):
    with pytest.raises(error, match=words):
        imc_verify.check(load_text(tmp_path, FORK), query, **options)


def ball_vertices(centre, radius):
    """The best entry takes all that it can, from the others in each order."""
    for best, *others in itertools.permutations(centre):
        point = dict(centre)
        for other in others:
            moved = min(point[other], radius - point[best] + centre[best])
            point[best], point[other] = point[best] + moved, point[other] - moved
        yield {state: mass for state, mass in point.items() if mass}


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.slow
def test_balls_agree_with_the_enumeration_of_their_vertices(tmp_path, monkeypatch, seed):
    rng = random.Random(seed)
    radius = mpq(rng.choice([1, 2, 3, 5]), 10)

    def row():
        cuts = [0, *sorted(rng.sample(range(1, 10), rng.choice([0, 1, 1, 2]))), 10]
        masses = [mpq(b - a, 10) for a, b in itertools.pairwise(cuts)]
        return {y: (p, p) for y, p in zip(rng.sample(range(3), len(masses)), masses, strict=True)}

    def vertices(row):
        points = ball_vertices({y: p for y, (p, _) in row.items()}, radius)
        return [dict(point) for point in {tuple(sorted(point.items())) for point in points}]

    states = [[row() for _ in range(2 if state == 0 else rng.randint(1, 2))] for state in range(3)]
    reward = [[mpq(rng.choice([0, 0, 1, 4])) for _ in rows] for rows in states]
    model = imc_verify.widen(load_text(tmp_path, prism_text(states, reward)), "tv", float(radius))
    monkeypatch.setattr(oracle, "vertices", vertices)
    values = oracle.optimal(
        states,
        lambda chain, picks: oracle.average(chain, list(map(list.__getitem__, reward, picks))),
    )
    for directions, expected in values.items():
        query = "R" + "".join("max" if up else "min" for up in directions) + "=? [ S ]"
        ordered = [expected[model.state(state)["s"]] for state in range(3)]
        result = imc_verify.check(model, query, all_states=True, witness=True, budget=0)
        assert result.shortfall is None
        assert all(result.lower_bounds <= ordered) and all(result.upper_bounds >= ordered)
        exact = imc_verify.check(model, query, all_states=True, exact=True).exact_values
        assert list(exact) == ordered
