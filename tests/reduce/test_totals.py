"""What a missed target is worth is each state's own matter, wherever paths start."""

import math

import pytest
from samples import load_text

import imc_verify

INF = math.inf
LADDER = """dtmc const int START;
module m
  s : [0..6] init START;
  [] s<2 -> 0.5:(s'=s+1) + 0.5:(s'=6);
  [] s=2 | s=4 -> true;
  [] s=3 -> 0.5:(s'=4) + 0.5:(s'=0);
  [] s=5 -> (s'=6);
  [] s=6 -> 0.25:(s'=0) + 0.25:(s'=3) + 0.5:(s'=5);
endmodule
rewards s=0 : 1; s=1 : -1; s=3 : 7; s=4 : -1; s=5 : -3; s=6 : 100; endrewards
"""
DETOUR = """mdp
module m
  s : [0..3];
  [] s=0 -> (s'=1);
  [pay] s=1 -> (s'=3);
  [quit] s=1 -> (s'=2);
  [] s>1 -> true;
endmodule
rewards s=0 : 5; s=1 : -1; endrewards
"""


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("start", range(7))
def test_no_value_depends_on_the_initial_state(tmp_path, start, exact):
    """0 has both signs ahead, 1 only losses, 2 nothing; 3 and 4 can lose for ever."""
    expected = [INF, -INF, INF, -INF, -INF, -3, 0]
    model = load_text(tmp_path, LADDER, START=start)
    result = imc_verify.check(model, "R=? [ F s=6 ]", exact=exact, all_states=True)
    assert result.value == pytest.approx(expected[start])
    for state, value in enumerate(result.values):
        assert value == pytest.approx(expected[model.state(state)["s"]])
    alone = imc_verify.check(model, "R=? [ F s=6 ]", exact=exact, all_states=False)
    assert alone.value == pytest.approx(expected[start])
    assert imc_verify.check(model, "R<0 [ F s=6 ]").value == (expected[start] < 0)


def test_a_total_of_one_sign_may_linger_beside_one_of_both(tmp_path):
    text = """mdp module m s : [0..4];
      [] s=0 -> (s'=1); [] s=1 -> (s'=4); [] s=2 -> true; [go] s=2 -> (s'=1);
      [] s=3 -> (s'=0); [] s>2 -> true; endmodule init s=0 | s=2 | s=3 endinit
      rewards s=0 : 3; s=1 : -1; endrewards"""
    model = load_text(tmp_path, text)
    for state, value in ((0, 2), (2, -1)):
        asked = f"filter(state, Rmin=? [ C ], s={state})"
        assert imc_verify.check(model, asked).value == pytest.approx(value)
    for side, value in (("min", 0), ("max", 2)):
        asked = f"filter(state, R{side}=? [ C ], s=3)"
        assert imc_verify.check(model, asked, exact=True).exact == value


@pytest.mark.parametrize(
    ("direction", "values", "action", "sure"),
    [("min", [4, -INF], "pay", [4, -1]), ("max", [INF, -1], "quit", [INF, -INF])],
)
def test_a_witness_serves_the_initial_state_and_says_whom_it_fails(
    tmp_path, direction, values, action, sure
):
    result = imc_verify.check(
        load_text(tmp_path, DETOUR), f"R{direction}=? [ F s=3 ]", witness=True
    )
    assert result.values[:2] == pytest.approx(values)
    assert result.witness.actions[1] == action
    assert result.witness.guarantees[:2] == pytest.approx(sure, rel=1e-5)
    assert any("does not attain the value in state s=1," in note for note in result.notes)


def test_no_witness_serves_two_initial_states_that_disagree(tmp_path):
    model = load_text(tmp_path, DETOUR + "init s<2 endinit")
    result = imc_verify.check(model, "Rmin=? [ F s=3 ]", witness=True)
    assert result.range == pytest.approx((-INF, 4))
    assert result.witness is None and "no witness: the initial states disagree" in result.shortfall


@pytest.mark.parametrize(("win", "lose", "worth"), [(1, -1, INF), (-1, 0, -INF)])
def test_a_policy_does_not_change_what_a_miss_is_worth(tmp_path, win, lose, worth):
    """The policy never meets the reward for winning."""
    text = f"""mdp module m s : [0..2];
      [win] s=0 -> (s'=2); [quit] s=0 -> (s'=1); [] s>0 -> true; endmodule
      rewards [win] true : {win}; [quit] true : {lose}; endrewards"""
    model = load_text(tmp_path, text)
    assert worth in [imc_verify.check(model, f"R{d}=? [ F s=2 ]").value for d in ("min", "max")]
    assert imc_verify.check(model, "R=? [ F s=2 ]", policy={0: "quit"}).value == worth


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("Cdiscount=1-1e-400", 2),
        ("Cdiscount=1e-400", 3),
        ("C<=20000 discount=1-1e-400", 2),
        ("C<=3 discount=1-1e-400", 2),
    ],
)
def test_a_discount_beyond_doubles(tmp_path, path, value):
    text = "dtmc module m s : [0..2]; [] true -> (s'=min(s+1,2)); endmodule"
    model = load_text(tmp_path, text + " rewards s=0 : 3; s=1 : -1; endrewards")
    result = imc_verify.check(model, f"R=? [ {path} ]", budget=2)
    assert result.bounds[0] <= value <= result.bounds[1]
    assert result.shortfall is None and result.value == pytest.approx(value, abs=0.1)
