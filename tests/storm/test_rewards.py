"""The cross-check of discounts, reward bounds, and rewards that are negative or intervals."""

import json

import pytest

from imc_verify.cli import main

MACHINE = """mdp
module m
  s : [0..2];
  [run] s=0 -> [0.1,0.2]:(s'=1) + [0,0.1]:(s'=2) + [0.7,0.9]:true;
  [rest] s=0 -> [0,0.05]:(s'=1) + [0.95,1]:true;
  [fix] s=1 -> (s'=0);
  [] s=2 -> true;
endmodule
rewards "cash" [run] true : 3; [rest] true : 1; [fix] true : -5; endrewards
rewards "fuel" [run] true : 2; [rest] true : 0.5; endrewards
rewards "loss" s=0 : -1; endrewards
rewards "wear" s=0 : [1,1.5]; endrewards
"""


@pytest.mark.parametrize(
    "query",
    [
        'R{"cash"}maxmin=? [ Cdiscount=0.9 ]',
        'R{"cash"}max=? [ C<=4 discount=0.9 ]',
        'R{"cash"}maxmin=? [ Cdiscount=pow(1.03,-1/12) ]',
        'R{"cash"}max=? [ C<=4 discount=pow(1.03,-1/12) ]',
        'R{"cash"}min=? [ C<=4 discount=0.12345678901234567890123 ]',
        'R{"cash"}min=? [ C<=4 discount=1e-30 ]',
        'R{"cash"}max=? [ C<=4 discount=0 ]',
        'Pmax=? [ F{"wear"}<=pow(5,0.5) s=1 ]',
        'Pmax=? [ F{"wear"}<2.0000000000000000000000001 s=1 ]',
        'Pmax=? [ F{"wear"}<=1.9999999999999999999999999 s=1 ]',
        'R{"wear"}minmax=? [ F s>0 ]',
        'Pmax=? [ F{"wear"}<=3.5 s=1 ]',
        'Pmin=? [ F{"wear"}>2 s=1 ]',
        'Pmax=? [ F{"fuel"}<=4,{"wear"}>=3 s=1 ]',
        'Pmax=? [ s=0 U^{steps<=3,rew{"fuel"}<=4} s=1 ]',
        'Pmax=? [ F^{steps>=3,rew{"fuel"}<=4} s=1 ]',
        'Pmax=? [ F^{steps<0,rew{"fuel"}<=4} s=1 ]',
        'Pmax=? [ F{"fuel"}=2.5 s=1 ]',
        'R{"cash"}max=? [ S ]',
        'R{"loss"}max=? [ C<=3 ]',
    ],
)
def test_storm_agrees(tmp_path, capsys, query):
    (tmp_path / "m.prism").write_text(MACHINE)
    states = ["--all-states"] * query.startswith("R")
    main(["check", str(tmp_path / "m.prism"), "-p", query, "--json", "--cross-check", *states])
    found = json.loads(capsys.readouterr().out)["cross_check"]
    assert found["verdict"] == "agree", found


@pytest.mark.parametrize(("side", "value"), [("min", "-24661/5000"), ("max", "0")])
def test_a_discount_with_a_step_bound_is_confirmed_exactly(tmp_path, capsys, side, value):
    """Each step costs 2 until the machine breaks, so 2 (1 + 0.9 p + 0.81 p²) for p = 0.9."""
    (tmp_path / "m.prism").write_text(
        "mdp module m s : [0..1]; [run] s=0 -> [0.5,0.9]:true + [0.1,0.5]:(s'=1);"
        "[] true -> (s'=1); endmodule rewards [run] true : -2; endrewards"
    )
    query = f"R{side}=? [ C<=3 discount=0.9 ]"
    main(["check", str(tmp_path / "m.prism"), "-p", query, "--json", "--cross-check", "--exact"])
    found = json.loads(capsys.readouterr().out)
    assert found["exact"] == value
    assert (found["cross_check"]["verdict"], found["cross_check"]["engine"]) == ("agree", "exact")
