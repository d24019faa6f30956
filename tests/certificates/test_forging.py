"""Forged claims about automata, gains, signed rewards, reward bounds and policies are rejected.

Each starts from a claim of the stored certificate. From states 0 and 1 of its model the scheduler
may wait for ever, or from 1 try, which wins (state 2) with 1/2 to 3/4 and else loses (state 3).
"""

import copy
import json
import random
from pathlib import Path

import pytest
from verifying import exit_statuses

import imc_verify
from imc_verify.certificates import standalone

STORED = Path(__file__).parent / "version2"
CLAIMS = json.loads((STORED / "game.json").read_text())["claims"]
(
    PARITY,
    COSAFE,
    COSAFE_REWARD,
    SHARE,
    GAIN,
    DISCOUNT,
    SIGNED_STEPS,
    TOTAL,
    MISSED,
    WITHIN,
    TWO_BOUNDS,
    COIN,
    MEMORY,
    BY_STEP,
) = CLAIMS
GONE = object()
ANY = ["-inf", "inf"]


def forged(claim, query=(), **changes):
    """With a changed query and no other text, `verify` too reads the query."""
    text = {"property": "?"} if query else {}
    changed = claim | text | changes | {"query": claim["query"] | dict(query)}
    changed["query"] = {key: part for key, part in changed["query"].items() if part is not GONE}
    return {key: part for key, part in changed.items() if part is not GONE}


@pytest.fixture(scope="module")
def model():
    return imc_verify.load(STORED / "game.prism")


@pytest.fixture
def statuses(model, tmp_path):
    def statuses(claim, version=2):
        """Return the exit statuses of `verify` and of the checker alone."""
        file = tmp_path / "c.json"
        file.write_text(json.dumps({"version": version, "claims": [claim]}))
        return exit_statuses(model, STORED / "game.drn", file)

    return statuses


def rules(*listed):
    return {"rules": [[1, 0, *rule] for rule in listed]}


TIME = {"rewards": "time"}
WAITING = forged(GAIN, TIME, lower=["1", "1", "0", "0"], upper=["1", "1", "0", "0"], ranks=GONE)
WAITING |= {"bounds": ["1", "1"]}
LOSING = forged(GAIN, {"rewards": "cash", "scheduler": "min"}, bounds=["-0.5", "-0.5"], ranks=GONE)
LOSING |= {side: ["-0.5", "-0.5", "0", "0"] for side in ("lower", "upper")}
LOSING |= {"bias": ["0", "-0.5", "0", "0"]}
TRUE = {
    "a gain in an end component": WAITING,
    "a gain that needs a bias": LOSING,
    "another bias": forged(LOSING, bias=["7", "6.5", "-3", "1/3"]),
    "other levels": forged(PARITY, levels={"lower": {"1": [9, 4, 7, 7]}}),
    "loose bounds on a discount": forged(DISCOUNT, lower=["-2"] * 4, upper=["inf"] * 4, bounds=ANY),
    "a policy in other words": forged(
        COIN, policy=rules([1, 0, None, "1/2"], *[[0, 0, None, "1/4"]] * 2)
    ),
    "priorities and moves of the two ends": forged(
        COSAFE, {"priorities": [1, 0, 1, 1], "moves": [[1, 1], [0, 0], [2, 3], [2, 0]]}
    ),
}


@pytest.mark.parametrize("what", TRUE)
def test_another_true_proof_holds(statuses, what):
    assert statuses(TRUE[what]) == (0, 0)


FORGED = {
    "parity: a greater fixed point": forged(PARITY, lower=["0.9", "0.9", "1", "0"]),
    "parity: a lost sink": forged(PARITY, lower=["1"] * 4, levels={"lower": {"1": [3, 2, 0, 1]}}),
    "parity: a lesser fixed point": forged(
        PARITY, upper=["0"] * 4, lower=["0"] * 4, bounds=["0", "0"]
    ),
    "parity: no levels": forged(COSAFE, levels=GONE),
    "parity: reversed levels": forged(PARITY, levels={"lower": {"1": [1, 2, 0, 0]}}),
    "parity: the levels of another priority": forged(
        COSAFE, levels={"lower": {"3": [2, 1, 1, 1, 0]}}
    ),
    "parity: other priorities": forged(PARITY, {"priorities": [0, 1, 1, 1, 2]}),
    "parity: other moves": forged(PARITY, {"moves": [[0] * 3, [1] * 3, *[[3, 4, 3]] * 3]}),
    "parity: a missing letter": forged(PARITY, {"letters": ["00", "01", "11"]}),
    "parity: another nature": forged(PARITY, {"nature": "max"}),
    "co-safe: the verdict": forged(COSAFE, verdict=False),
    "co-safe: a rejection worth 1": forged(COSAFE, {"moves": [[0, 0], [1, 1], [2, 3], [2, 1]]}),
    "co-safe: a reward too low": forged(COSAFE_REWARD, upper=["1", "0", "0", "0"]),
    "co-safe: a false infinity": forged(COSAFE_REWARD, lower=["inf", "inf", "0", "0"]),
    "share: a greater fixed point": forged(SHARE, lower=["0.9", "0.9", "1", "0"]),
    "share: a lesser fixed point": forged(SHARE, upper=["0"] * 4),
    "share: no ranks": forged(SHARE, ranks=GONE),
    "share: reversed ranks": forged(SHARE, ranks={"lower": [0, 1, 0, 0], "upper": [1, 1, 0, 0]}),
    "gain: a sink too high": forged(GAIN, lower=["0.5", "0.5", "1", "0"]),
    "gain: an infinite one": forged(GAIN, lower=["inf"] * 4, upper=["inf"] * 4, bounds=ANY),
    "gain: a bias that cannot help": forged(
        WAITING, lower=["2", "2", "0", "0"], bias=["0", "9", "0", "0"]
    ),
    "gain: no bias": forged(LOSING, bias=["0"] * 4),
    "gain: a bias that is a little off": forged(LOSING, bias=["0", "-0.5000001", "0", "0"]),
    "gain: ranks in place of a bias": forged(LOSING, lower=["0"] * 4, ranks=[1, 0, 0, 0]),
    "discount: a lower value": forged(DISCOUNT, lower=["-0.6666", "-4/3", "0", "0"], bounds=ANY),
    "discount: the trivial bound of positive rewards": forged(DISCOUNT, lower=["0"] * 4),
    "discount: another factor": forged(DISCOUNT, {"discount": "0.51"}),
    "discount: a factor of 1": forged(DISCOUNT, {"discount": "1"}, recurrence=[0] * 4),
    "discount: an infinite value": forged(DISCOUNT, upper=["-inf"] * 4, bounds=ANY),
    "signed steps: the bounds": forged(SIGNED_STEPS, bounds=["-1.999", "0"]),
    "total: a greater fixed point": forged(TOTAL, lower=["3", "3", "1", "1"]),
    "total: a lesser fixed point": forged(TOTAL, upper=["1", "1", "-1", "-1"]),
    "total: no ranks": forged(TOTAL, ranks=GONE),
    "total: flat levels of recurrence": forged(TOTAL, recurrence=[0] * 4),
    "total: the rewards that do recur": forged(TOTAL, transient="negative"),
    "total: losses that recur as gains": forged(TOTAL, lower=["inf", "inf", "0", "0"], bounds=ANY),
    "total: the same, with the other sign": forged(
        TOTAL, lower=["inf", "inf", "0", "0"], bounds=ANY, transient="negative"
    ),
    "miss: the other one": forged(MISSED, {"miss": "inf"}),
    "miss: none": forged(MISSED, {"miss": GONE}),
    "miss: a finite value": forged(MISSED, lower=["2", "2", "0", "0"], bounds=ANY),
    "miss: for a maximiser": forged(MISSED, {"scheduler": "max"}),
    "bound: a tighter one": forged(WITHIN, {"limits": [["time", "<", "2"]]}),
    "bound: the other side": forged(WITHIN, {"limits": [["time", ">=", "2"]]}),
    "bound: negative rewards": forged(WITHIN, {"limits": [["cash", "<=", "2"]]}),
    "bound: the model's states": forged(WITHIN, lower=["0.5", "0.5", "1", "0"]),
    "bound: a node past it": forged(WITHIN, lower=["0.5", "0.5", "0.5", "1", "0", "0.5"]),
    "bound: too few steps": forged(TWO_BOUNDS, {"last": 3}),
    "policy: none": forged(COIN, {"scheduler": "min"}, policy=GONE),
    "policy: other odds": forged(COIN, policy=rules([0, 0, None, "0.4"], [1, 0, None, "0.6"])),
    "policy: one choice": forged(COIN, policy=rules([0, 0, None, "1"])),
    "policy: a missing choice": forged(COIN, policy=rules([2, 0, None, "1"])),
    "policy: a later change": forged(BY_STEP, policy=rules([0, 0, 3, "1"], [1, 4, None, "1"])),
    "policy: a gap": forged(BY_STEP, policy=rules([0, 2, 2, "1"], [1, 3, None, "1"])),
    "policy: no update": forged(MEMORY, policy=MEMORY["policy"] | {"updates": []}),
    "policy: another start": forged(MEMORY, policy=MEMORY["policy"] | {"initial": [[0, 1]]}),
}


@pytest.mark.parametrize("what", FORGED)
def test_a_forged_claim_is_rejected(statuses, what):
    assert statuses(FORGED[what]) == (3, 3)


MALFORMED = {
    "a discount on F": forged(MISSED, {"discount": "0.5"}),
    "a discount above 1": forged(DISCOUNT, {"discount": "2"}),
    "a discount that is no text": forged(DISCOUNT, {"discount": 0.5}),
    "a reward bound on G": forged(WITHIN, {"operator": "R"}),
    "a reward bound with =": forged(WITHIN, {"limits": [["time", "=", "2"]]}),
    "very many reward bounds": forged(WITHIN, {"limits": [["time", "<=", "2"]] * 1000}),
    "a miss worth 0": forged(MISSED, {"miss": "0"}),
    "a miss on C": forged(TOTAL, {"miss": "inf"}),
    "a verdict without a threshold": forged(GAIN, verdict=True),
    "a threshold without a relation": forged(GAIN, {"threshold": "1"}),
    "an unknown key": forged(GAIN, fair=True),
    "no bias": forged(GAIN, bias=GONE),
    "an infinite bias": forged(GAIN, bias=["inf"] * 4),
    "no levels of recurrence": forged(TOTAL, recurrence=GONE),
    "an unknown sign": forged(TOTAL, transient="both"),
    "a negative priority": forged(PARITY, {"priorities": [0, 1, -2, 1, 2]}),
    "a move to no state": forged(PARITY, {"start": [3, 4, 5]}),
    "a missing move": forged(PARITY, {"start": [3, 4]}),
    "odds above 1": forged(COIN, policy=rules([0, 0, None, "0.6"], [1, 0, None, "0.5"])),
    "negative odds": forged(COIN, policy=rules([0, 0, None, "2"], [1, 0, None, "-1"])),
    "odds of 0": forged(COIN, policy=rules([0, 0, None, "0"])),
    "rules that overlap": forged(BY_STEP, policy=rules([0, 0, 3, "1"], [1, 3, None, "1"])),
    "a rule that ends before it starts": forged(BY_STEP, policy=rules([0, 3, 2, "1"])),
    "an unknown part of a policy": forged(COIN, policy=COIN["policy"] | {"nature": []}),
    "a policy that is null": forged(COIN, policy=None),
}


@pytest.mark.parametrize("what", MALFORMED)
def test_a_malformed_claim_is_bad_input(statuses, what):
    assert statuses(MALFORMED[what]) == (2, 2)


@pytest.mark.parametrize("claim", [PARITY, GAIN, DISCOUNT, TOTAL, MISSED, WITHIN, COIN])
def test_version_1_has_none_of_this(statuses, claim):
    """Its own checker would skip the keys, and so read another claim."""
    assert statuses(claim, version=1) == (2, 2)


ALWAYS = forged(PARITY, {"priorities": [0, 1, 0, 0, 0]}, lower=["1"] * 4, upper=["1"] * 4)
ALWAYS |= {"bounds": ["1", "1"]}
EARLY = forged(COSAFE_REWARD, {"start": [2, 0, 2], "moves": [[0] * 3, [1] * 3, *[[2, 0, 2]] * 2]})
EARLY |= {"lower": ["1", "0"], "upper": ["1", "0"], "bounds": ["1", "1"]}
COSTLESS = forged(
    MISSED, {"miss": "inf", "scheduler": "max"}, lower=["-inf", "-inf", "0", "0"], bounds=ANY
)
COSTLESS |= {"upper": ["inf", "inf", "0", "0"]}


@pytest.mark.parametrize(
    ("claim", "said"),
    [
        (ALWAYS, "for the certificate's automaton"),
        (ALWAYS | {"property": PARITY["property"]}, "for the certificate's automaton"),
        (EARLY, "for the certificate's automaton"),
        (COSTLESS, "misses the target counts as inf"),
        (forged(WITHIN, property='Pmaxmin=? [ F{"time"}<=4 "won" ]'), '{"time"}<=2'),
        (forged(DISCOUNT, property='R{"cash"}minmin=? [ C ]'), "discount=0.5"),
        (forged(SHARE, property='Pmaxmin=? [ F "won" ]'), "Smaxmin"),
    ],
)
def test_a_true_claim_with_a_false_text(statuses, claim, said, capsys):
    assert statuses(claim) == (3, 0)
    assert said in capsys.readouterr().out


def test_an_automaton_without_a_formula_is_only_described(model):
    claim = forged(ALWAYS, {"formula": GONE})
    [verified] = imc_verify.verify(model, {"version": 2, "claims": [claim]})
    assert verified.text == 'Pmaxmin=? [ <an automaton of 5 states over "won", (s = 0)> ]'


def test_an_equivalent_automaton_is_accepted(statuses):
    """Its states have other numbers and priorities, and one has a twin that is never reached."""
    other = {
        "atoms": PARITY["query"]["atoms"][::-1],
        "letters": ["00", "10", "01"],
        "start": [2, 3, 5],
        "moves": [[0] * 3, [1] * 3, *[[2, 3, 5]] * 4],
        "priorities": [0, 1, 7, 12, 7, 4],
    }
    levels = {"lower": {"7": PARITY["levels"]["lower"]["1"]}}
    claim = forged(PARITY, other, property=PARITY["property"], levels=levels)
    assert statuses(claim) == (0, 0)
    assert statuses(forged(claim, {"priorities": [0, 1, 7, 12, 7, 8]})) == (3, 0)


def test_a_scheduler_that_a_policy_leaves_free_needs_its_direction(model):
    claim = forged(COIN, property='R{"time"}=? [ F "over" ]')
    [verified] = imc_verify.verify(model, {"version": 2, "claims": [claim]})
    assert (verified.text, verified.end) == (claim["property"], "least")
    claim |= {"policy": {"rules": []}, "lower": ["2", "1", "0", "0"], "bounds": ["2", "inf"]}
    [verified] = imc_verify.verify(model, {"version": 2, "claims": [claim]})
    assert (verified.text, verified.end) == ('R{"time"}minmin=? [ F "over" ]', None)


def test_a_policy_cannot_pick_the_vertices_of_a_chain():
    model = imc_verify.from_vertices([[[0, 0.25, 0.75], [0, 0.5, 0.5]], [[0, 1, 0]], [[0, 0, 1]]])
    proof = imc_verify.check(model, "Pmin=? [ X s=1 ]", certificate=True).certificate
    proof["claims"][0] |= {"policy": {"rules": [[0, 0, 1, 0, None, "1"]]}, "bounds": ["0.5", "0.5"]}
    with pytest.raises(imc_verify.NotProvenError, match="only nature chooses"):
        imc_verify.verify(model, proof)


@pytest.mark.parametrize("row", [("[1, 1]", "[0, 1]"), ("[0, 1]", "[0, 0]")])
def test_nature_cannot_leave_by_an_entry_without_mass(row):
    text = "@type: DTMC\n@nr_states\n2\n@model\nstate 0 init\naction 0\n0 : {}\n1 : {}\n"
    lines = f"{text.format(*row)}state 1 won\naction 0\n1 : 1\n".splitlines(True)
    query = COSAFE["query"] | {"start": [2, 0], "moves": [[2, 0]] * 4, "threshold": "1"}
    claim = {"query": query, "bounds": ["1", "1"], "verdict": True, "ranks": [1, 0]}
    with pytest.raises(standalone.RejectedError):
        standalone.check_claim(
            standalone.read_drn(lines), claim | {"lower": ["1"] * 2, "upper": ["1"] * 2}
        )


def test_a_list_of_states_is_as_long_as_it_is_said_to_be(statuses):
    for listed in [2, 2], [2, 4]:
        assert statuses(forged(SHARE, {"right": {"listed": listed, "formula": True}})) == (3, 3)


ODD = [None, True, -1, 0, 1, 3, 10**30, 0.5, "", "0", "1", "-1", "inf", "-inf", "max", [], {}, [[]]]


def mutated(rng, claim):
    """Replace, remove or repeat one part, at any depth."""
    claim = parent = copy.deepcopy(claim)
    while True:
        key = rng.choice(list(parent) if isinstance(parent, dict) else range(len(parent)))
        if not (isinstance(parent[key], list | dict) and parent[key] and rng.random() < 0.8):
            break
        parent = parent[key]
    if (how := rng.random()) < 0.15:
        del parent[key]
    elif how < 0.25 and isinstance(parent, list):
        parent.append(parent[key])
    else:
        parent[key] = rng.choice(ODD)
    return claim


@pytest.mark.parametrize("place", range(len(CLAIMS)))
def test_any_change_gives_an_error_or_a_true_claim(model, place, monkeypatch):
    monkeypatch.setattr(standalone, "TRIAL_WORK", 0)
    monkeypatch.setattr(standalone, "TRIAL_STEPS", 100)
    monkeypatch.setattr(standalone, "SPARE_TRANSITIONS", 100)
    rng, honest = random.Random(place), CLAIMS[place]
    value = standalone.extended(honest["bounds"][0])
    for _ in range(100):
        claim = mutated(rng, honest)
        try:
            [found] = imc_verify.verify(model, {"version": 2, "claims": [claim]})
        except (imc_verify.InputError, imc_verify.NotProvenError):
            continue
        if found.text == honest["property"] and claim.get("policy") == honest.get("policy"):
            assert found.bounds[0] <= value <= found.bounds[1], claim
            assert found.verdict == honest.get("verdict")
