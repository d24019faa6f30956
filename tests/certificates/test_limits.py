"""Checking ends, however much work a short certificate claims."""

import itertools
import json
import math
from fractions import Fraction
from types import SimpleNamespace

import pytest

import imc_verify as imc
from imc_verify.certificates import standalone
from imc_verify.cli import main

COIN = """dtmc
module m s : [0..1]; [] s=0 -> 0.3 : (s'=1) + 0.7 : true; [] s=1 -> true; endmodule
rewards "time" true : 1; endrewards
"""
HUGE = 10**15
HEADS = {"operator": "U", "left": True, "right": ["=", ["variable", "s"], "1"]}
TIME = {"operator": "C", "rewards": "time"}


@pytest.fixture
def coin(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "coin.prism").write_text(COIN)
    assert main(["export", "coin.prism", "coin.drn"]) == 0
    return imc.load("coin.prism")


@pytest.fixture
def short_trial(monkeypatch):
    monkeypatch.setattr(standalone, "TRIAL_STEPS", 1000)
    monkeypatch.setattr(standalone, "TRIAL_WORK", 0)


def certificate(query, bits, bounds=("0", "inf"), **more):
    query = {"scheduler": "max", "nature": "max", **query}
    text = standalone.query_text(query)
    claim = {"property": text, "query": query, "bounds": list(bounds), "bits": bits}
    with open("c.json", "w") as file:
        json.dump({"version": 2, "claims": [claim | more]}, file)
    return "c.json"


@pytest.mark.parametrize(
    ("query", "bits"),
    [
        (HEADS | {"first": 0, "last": HUGE}, None),
        (HEADS | {"first": 0, "last": 10**6}, None),
        (HEADS | {"first": HUGE, "last": HUGE}, None),
        (TIME | {"steps": HUGE}, 0),
        (TIME | {"steps": 10**8}, standalone.MOST_BITS),
    ],
    ids=["exact", "growing numbers", "delay", "rounded", "long numbers"],
)
def test_too_many_steps_are_given_up(coin, short_trial, query, bits):
    with pytest.raises(imc.NotProvenError, match=r"not checked: its 1[0,]+ steps are too many"):
        imc.verify(coin, certificate(query, bits))


def test_both_commands_give_up(coin, capsys):
    name = certificate(HEADS | {"first": 0, "last": HUGE}, None)
    for limit, cause in (([], "too many"), (["--time-limit", "0.05"], "time limit of 0.05 s")):
        for command, model in ((main, ["verify", "coin.prism"]), (standalone.main, ["coin.drn"])):
            assert command([*model, name, *limit]) == 3
            out, err = capsys.readouterr()
            assert "holds" not in out and "is not checked" in err and cause in err


def test_a_horizon_of_thousands_of_digits(coin, short_trial, capsys):
    assert standalone.main(["coin.drn", certificate(TIME | {"steps": 10**4000}, 0)]) == 3
    assert "its 1.0e+4000 steps" in capsys.readouterr().err


def test_a_huge_horizon_holds_if_the_steps_soon_repeat(coin, short_trial):
    name = certificate(HEADS | {"first": 0, "last": HUGE}, 64, ("0.999999", "1"))
    assert imc.verify(coin, name)[0].bounds == (Fraction("0.999999"), 1)


def test_steps_beyond_the_trial_are_taken_if_they_are_few(coin, short_trial):
    name = certificate(TIME | {"steps": 3000}, None, ("3000", "3000"))
    assert imc.verify(coin, name)[0].bounds == (3000, 3000)


def test_a_time_limit_replaces_the_limit_on_work(coin, short_trial, monkeypatch):
    monkeypatch.setattr(standalone, "MOST_WORK", 1000)
    name = certificate(TIME | {"steps": 3000}, 0, ("3000", "3000"))
    with pytest.raises(imc.NotProvenError, match="too many"):
        imc.verify(coin, name)
    assert imc.verify(coin, name, time_limit=math.inf)[0].bounds == (3000, 3000)


def test_the_time_limit_is_for_all_claims_together(coin, monkeypatch):
    proof = imc.check(coin, "Pmax=? [ F s=1 ]", certificate=True).certificate
    monkeypatch.setattr(standalone, "time", SimpleNamespace(monotonic=itertools.count().__next__))
    assert imc.verify(coin, proof, time_limit=100)[0].bounds == (1, 1)
    with pytest.raises(imc.NotProvenError, match=r"claim \d+: the time limit of 100 s"):
        imc.verify(coin, proof | {"claims": proof["claims"] * 100}, time_limit=100)


@pytest.mark.parametrize("seconds", [-1, math.nan, "1"])
def test_a_wrong_time_limit(coin, seconds):
    with pytest.raises(imc.InputError, match="the time limit must be"):
        imc.verify(coin, certificate(TIME | {"steps": 1}, 0), time_limit=seconds)


def test_a_huge_product_is_refused(coin):
    right = ["<", ["*", *["1e9999"] * 1000], "1"]
    with pytest.raises(imc.InputError, match="a product in a condition has over"):
        imc.verify(coin, certificate(HEADS | {"first": 0, "last": 1, "right": right}, None))


SPENDING = HEADS | {"first": 0, "limits": [["time", "<=", "1e30"]]}


def test_a_product_ends_with_the_vectors(coin):
    name = certificate(SPENDING | {"last": None}, None, lower=["0"] * 9, upper=["1"] * 9)
    with pytest.raises(imc.NotProvenError, match="for 9 states, and the product has more"):
        imc.verify(coin, name)


def test_a_product_ends_at_the_horizon(coin):
    name = certificate(SPENDING | {"last": 2}, None, ("0.51", "0.51"))
    assert imc.verify(coin, name)[0].bounds == (Fraction("0.51"),) * 2


def test_a_product_with_too_many_steps_is_given_up(coin, monkeypatch):
    monkeypatch.setattr(standalone, "SPARE_TRANSITIONS", 1000)
    with pytest.raises(imc.NotProvenError, match="not checked: its product has over 1,003"):
        imc.verify(coin, certificate(SPENDING | {"last": HUGE}, 64))


def ring(count):
    """Each state may stay, or go on."""
    rows = [[standalone.intervals({y % count: (1, 1)}) for y in (x, x + 1)] for x in range(count)]
    return standalone.Model(rows, [0], {}, {"s": list(range(count))}, {})


def changing(count):
    """State 0 waits at even steps, and goes on at odd ones."""
    query = HEADS | {"scheduler": "min", "nature": "min", "first": count, "last": count}
    policy = {"rules": [[0, 0, step % 2, step, step, "1"] for step in range(count)]}
    return {"query": query, "policy": policy, "bounds": ["0", "1"], "bits": 0}


def test_a_change_of_a_policy_costs_one_step():
    steps = []
    standalone.check_claim(ring(2), changing(5000), steps.append)
    assert sum(message.startswith("step") for message in steps) == 2 * 5000


def test_too_many_changes_of_a_policy_are_given_up_at_once():
    with pytest.raises(standalone.UnfinishedError, match="the first 0 do not repeat"):
        standalone.check_claim(ring(1000), changing(1000), most_work=10**6)


def test_too_many_priorities_are_given_up_at_once():
    count = 10_000
    query = {"operator": "automaton", "scheduler": "max", "nature": "max", "atoms": []}
    query |= {"letters": [""], "start": [2], "priorities": list(range(count + 2))}
    query["moves"] = [[2 + (state - 1) % count] for state in range(count + 2)]
    claim = {"query": query, "bounds": ["1", "1"], "lower": ["1"] * count, "upper": ["1"] * count}
    with pytest.raises(standalone.UnfinishedError, match="too many priorities"):
        standalone.check_claim(ring(1), claim)
