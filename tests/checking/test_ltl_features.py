"""LTL with rewards, E and A, fairness, automata, limits, and the other options."""

import itertools
import math
import random
from fractions import Fraction

import numpy as np
import oracle
import pytest
from gmpy2 import mpq
from lassos import holds, random_formula, text_of
from samples import NASTY, TENTHS, load_text, prism_text, random_model, random_rewards

import imc_verify
from imc_verify.errors import InputError, NotProvenError, UnsupportedError
from imc_verify.jit import forced

DIRECTIONS = {(a == "max", b == "max"): a + b for a in ("min", "max") for b in ("min", "max")}
LINGERING = """mdp
module m
  s : [0..5];
  []      s=0 -> 0.3 : (s'=1) + 0.7 : (s'=2);
  []      s=1 -> [0,1] : true + [0,1] : (s'=3);
  [wait]  s=2 -> true;
  [leave] s=2 -> (s'=3);
  []      s=3 -> 0.4 : (s'=4) + 0.6 : (s'=5);
  []      s>3 -> true;
endmodule
label "good" = s=1 | s=4;
rewards s<4 : 1; endrewards
"""
GAME = 'Pmaxmin=? [ G F "good" ]'


def by_number(model, values):
    return [values[at] for at in np.argsort([model.state(i)["s"] for i in range(len(values))])]


def exact_values(model, text, **options):
    result = imc_verify.check(model, text, exact=True, **options)
    return by_number(model, [math.inf if v is None else v for v in result.exact_values])


@pytest.mark.parametrize("numbers", [TENTHS, NASTY])
def test_a_sequence_of_goals_is_two_nested_problems(numbers, tmp_path):
    """The oracle's model has a second copy of each state, for the time after the first goal."""
    rng, finite = random.Random(3), 0
    for _ in range(15):
        states = random_model(rng, choices=2, moving=2, numbers=numbers)
        reward = random_rewards(rng, states)
        model = load_text(tmp_path, prism_text(states, reward))
        after = [[{y + 4: pair for y, pair in row.items()} for row in rows] for rows in states]
        both, earned = [after[0], *states[1:], *after], reward + reward

        def cost(chain, choices, earned=earned):
            return oracle.cost(chain, {6, 7}, [earned[x][c] for x, c in enumerate(choices)])

        reached = oracle.optimal(both, lambda chain, _: oracle.reach(chain, {7}))
        costs = oracle.optimal(both, cost)
        for sides, direction in DIRECTIONS.items():
            sides = (sides[model.kind == "dtmc"], sides[1])
            found = exact_values(model, f"P{direction}=? [ F (s=0 & F s=3) ]")
            assert found == reached[sides][:4]
            assert exact_values(model, f"R{direction}=? [ F (s=0 & F s>1) ]") == costs[sides][:4]
            finite += 0 < costs[sides][0] < math.inf
    assert finite > 3


def test_e_and_a_range_over_the_lassos_of_the_graph(tmp_path):
    """With so few states and operators, a path that exists is a lasso of at most 7 states."""
    rng, labels = random.Random(0), [{"a"}, {"b"}, {"a", "b"}, set()]
    for _ in range(12):
        states = random_model(rng, choices=2, moving=2)
        text = prism_text(states) + 'label "a" = s=0 | s=2; label "b" = s=1 | s=2;'
        model = load_text(tmp_path, text)
        edges = [{y for row in rows for p in oracle.vertices(row) for y in p} for rows in states]
        paths, lassos = [[x] for x in range(4)], []
        for _ in range(7):
            lassos += [(p, at) for p in paths for at, y in enumerate(p) if y in edges[p[-1]]]
            paths = [[*path, y] for path in paths if path[-1] < 2 for y in edges[path[-1]]]
        for formula in (random_formula(rng, rng.randint(1, 6), "ab", 0) for _ in range(6)):
            seen = {(p[0], holds(formula, [labels[x] for x in p], loop)) for p, loop in lassos}
            some, every = (imc_verify.check(model, f"{q} [ {text_of(formula)} ]") for q in "EA")
            assert by_number(model, some.values) == [(x, True) in seen for x in range(4)]
            assert by_number(model, every.values) == [(x, False) not in seen for x in range(4)]


def fair_maximum(states, accepts):
    """Try every set of states in which each choice can stay, and then reach those that accept."""
    goal, count = set(), len(states)
    for size in range(1, count + 1):
        for inside in map(set, itertools.combinations(range(count), size)):
            kept = {
                x: [[p for p in oracle.vertices(row) if p.keys() <= inside] for row in states[x]]
                for x in inside
            }
            graph = [
                {y: 1 for row in kept.get(x, ()) for p in row for y in p} for x in range(count)
            ]
            is_connected = all(oracle.reaching(graph, {x}) == inside for x in inside)
            if all(map(all, kept.values())) and is_connected and accepts(inside):
                goal |= inside
    return oracle.optimal(states, lambda chain, _: oracle.reach(chain, goal))[True, True]


@pytest.mark.slow
def test_fair_schedulers(tmp_path):
    rng, changed = random.Random(0), 0
    for _ in range(40):
        states = random_model(rng, choices=1, moving=3)
        for x in rng.sample(range(3), 2):
            states[x].append({rng.randrange(3): (mpq(1), mpq(1))})
        model = load_text(tmp_path, prism_text(states))
        for formula, accepts in {
            "G F s=0|s=3": lambda inside: inside & {0, 3},
            "(G F s=0) & (G F s=1)": lambda inside: inside >= {0, 1},
            "F G s!=1 & s!=4": lambda inside: not inside & {1, 4},
            "G s!=4": lambda inside: 4 not in inside,
        }.items():
            expected = fair_maximum(states, accepts)
            assert exact_values(model, f"Pmax=? [ {formula} ]", fair=True) == expected
            least = exact_values(model, f"Pmin=? [ !({formula}) ]", fair=True)
            assert least == [1 - value for value in expected]
            changed += exact_values(model, f"Pmax=? [ {formula} ]") != expected
    assert changed > 20


def test_fairness_is_about_the_models_choices_and_not_the_products(tmp_path):
    """Left and right in turn is fair, although each node of the product then has one choice."""
    text = (
        "mdp module m s : [0..2]; [] s=0 -> (s'=1); [] s=0 -> (s'=2); [] s>0 -> (s'=0); endmodule"
    )
    model = load_text(tmp_path, text)
    assert imc_verify.check(model, "Pmin=? [ F (s=1 & (X X s=1)) ]", fair=True).value == 0
    assert imc_verify.check(model, "Pmin=? [ F s=1 ]", fair=True).value == 1
    assert imc_verify.check(model, "Pmax=? [ G (s=1 => X X s=2) ]", fair=True).value == 1
    assert imc_verify.check(model, "Pmax=? [ G (s=1 => X X s=1) ]", fair=True).value == 0


@pytest.fixture
def lingering(tmp_path):
    return load_text(tmp_path, LINGERING)


def test_both_sides_may_linger(lingering):
    expected = {"maxmin": "2/5", "maxmax": "29/50", "minmin": "3/25", "minmax": "3/10"}
    for direction, value in expected.items():
        result = imc_verify.check(lingering, GAME.replace("maxmin", direction), exact=True)
        assert result.exact == Fraction(value)
    assert imc_verify.check(lingering, GAME.replace("=?", ">=0.4"))
    assert not imc_verify.check(lingering, GAME.replace("=?", ">0.4"))
    assert imc_verify.check(lingering, f"filter(min, {GAME}, s<5)").value == pytest.approx(0.4)


def test_states_that_were_not_asked_for_keep_true_bounds(lingering):
    result = imc_verify.check(lingering, GAME, all_states=False)
    truth = [0.4, 0.4, 0.4, 0.4, 1, 0]
    assert (by_number(lingering, result.lower_bounds) <= np.array(truth)).all()
    assert (by_number(lingering, result.upper_bounds) >= np.array(truth)).all()


def test_out_of_time_the_bounds_are_wide_and_true(lingering):
    spent = imc_verify.check(lingering, GAME, budget=0, exact=True)
    assert "budget" in spent.shortfall and spent.bounds == pytest.approx((0.4, 0.4))
    late = imc_verify.check(lingering, GAME, time_limit=0)
    assert "time limit" in late.shortfall and late.bounds == (0, 1)
    for text in (GAME.replace("=?", ">0"), 'E [ G F "good" ]'):
        with pytest.raises(NotProvenError, match="time limit"):
            imc_verify.check(lingering, text, time_limit=0)


@pytest.mark.parametrize(("operator", "greatest"), [("P", 1), ("R", math.inf)])
def test_the_time_limit_ends_the_translation(lingering, operator, greatest):
    """Without the time limit, the automaton would be refused as too large."""
    formula = " <=> ".join(f"(F={k} s={k % 6})" for k in range(40))
    for exact in (False, True):
        text = f"{operator}maxmin=? [ X ({formula}) ]"
        late = imc_verify.check(lingering, text, time_limit=0, exact=exact, witness=True)
        assert "time limit" in late.shortfall and late.bounds == (0, greatest)
        assert late.witness is None


def test_a_large_game_with_lingering_needs_no_rationals(tmp_path):
    """Nature makes each of 2,000 steps risky, and then prefers the gamble to staying."""
    walk = "[go] s=0 & x<2000 -> [0.9,1] : (x'=x+1) + [0,0.0001] : (s'=5) & (x'=0); [] s=0 -> true;"
    text = LINGERING.replace("s : [0..5];", f"s : [0..5]; x : [0..2000]; {walk}")
    model = load_text(tmp_path, text.replace("s=0 -> 0.3", "s=0 & x=2000 -> 0.3"))
    result = imc_verify.check(model, GAME, budget=0, witness=True)
    assert result.shortfall is None
    assert (result.value, result.witness.guarantee) == pytest.approx((0.4 * 0.9999**2000,) * 2)


def test_rewards_that_are_intervals_or_negative(tmp_path):
    """Two steps are taken, each for 1 or for 3."""
    text = "dtmc module m h : bool; [] true -> (h'=!h); endmodule\n"
    model = load_text(
        tmp_path, text + 'rewards true : [1,3]; endrewards rewards "n" h : -1; endrewards'
    )
    assert imc_verify.check(model, "R=? [ X X true ]").range == pytest.approx((2, 6))
    assert imc_verify.check(
        model, "Rmax=? [ X X true ]", witness=True
    ).witness.guarantee == pytest.approx(6)
    for query, name in (
        ('R{"n"}=? [ X X true ]', "negative"),
        ('P=? [ G F{"n"}<=2 h ]', "reward bound"),
    ):
        with pytest.raises(UnsupportedError, match=name):
            imc_verify.check(model, query)


def test_a_policy_is_followed(lingering):
    assert imc_verify.check(
        lingering, 'Pmax=? [ G F "good" ]', policy={2: "wait"}
    ).value == pytest.approx(0.3)
    assert imc_verify.check(lingering, "A [ G (s=2 => X s=2) ]", policy={2: "wait"})
    assert not imc_verify.check(lingering, "A [ G (s=2 => X s=2) ]")


@pytest.mark.parametrize(
    ("text", "options", "name"),
    [
        (GAME, {"fair": True}, "opposes the scheduler"),
        ("Rmax=? [ F s>3 ]", {"fair": True}, "fairness"),
        ("Pmin=? [ F s>3 ]", {"fair": True, "witness": True}, "fairness"),
        (GAME, {"fair": True, "policy": {2: "wait"}}, "fairness"),
        ('E [ F "good" ]', {"certificate": True}, "certificate"),
        ("Pmax=? [ X F s=4 ]", {"method": "paper"}, "paper"),
    ],
)
def test_refusals(lingering, text, options, name):
    with pytest.raises(UnsupportedError, match=name):
        imc_verify.check(lingering, text, **options)


def test_an_automaton_stands_for_its_formula(lingering, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "often.hoa").write_text(
        'HOA: v1 Start: 0 AP: 1 "good" Acceptance: 1 Fin(!0) | Inf(0)\r\n'
        "--BODY-- State: 0 [0] 0 {0} [!0] 0 --END--",
        "utf-16",
    )
    for meaning in ("", ', "good" -> s=1 | s=4', ', "good" <- "good"'):
        text = f'Pmaxmin=? [ HOA: {{"often.hoa"{meaning}}} ]'
        assert imc_verify.check(lingering, text, exact=True).exact == Fraction(2, 5)
    assert not imc_verify.check(lingering, 'E [ HOA: {"often.hoa", "good" -> s=3} ]')
    with pytest.raises(InputError, match='no proposition "god"; did you mean "good"'):
        imc_verify.check(lingering, 'E [ HOA: {"often.hoa", "god" -> s=3} ]')


@pytest.mark.parametrize("compiled", [False, True])
def test_a_product_that_outgrows_its_first_arrays(tmp_path, compiled):
    """A fair coin is thrown 61 times, so the chance of no heads is 2^-61."""
    text = "dtmc module m h : bool; [] true -> 0.5 : (h'=true) + 0.5 : (h'=false); endmodule"
    with forced(compiled=compiled):
        result = imc_verify.check(load_text(tmp_path, text), "P=? [ X G<=60 !h ]")
    assert result.bounds[0] <= 2.0**-61 <= result.bounds[1] and result.shortfall is None
