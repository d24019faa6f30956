"""A certificate that was changed, or is for another model, is rejected by both checkers."""

import json
import warnings

import pytest
from samples import load_text
from verifying import exit_statuses

import imc_verify
from imc_verify import formats

# From 0 and 1 the scheduler may wait for ever. State 2 is won, and 3 is lost.
MODEL = """mdp
module m
  s : [0..3];
  [wait] s<2 -> (s'=1-s);
  [try] s=1 -> [0.5,0.75] : (s'=2) + [0.25,0.5] : (s'=3);
  [] s>1 -> true;
endmodule
label "won" = s=2;
label "over" = s>1;
rewards "tries" [try] true : 2; endrewards
rewards "time" s<2 : 1; endrewards
"""
WIN = 'Pmaxmin=? [ F "won" ]'
SOON = 'Pmaxmin=? [ F<=2 "won" ]'
TRIES = 'R{"tries"}minmin=? [ F "over" ]'
NEVER = 'R{"time"}maxmax=? [ F "over" ]'
ENDLESS = 'R{"time"}maxmax=? [ C ]'
LEAST = 'R{"time"}minmin=? [ C ]'


@pytest.fixture
def statuses(tmp_path):
    def statuses(text, changes, model_text=MODEL):
        """Return the exit statuses of `verify` and of the checker alone."""
        result = imc_verify.check(load_text(tmp_path, MODEL), text, certificate=True, exact=True)
        [claim] = result.certificate["claims"]
        for key, value in changes.items():
            (claim if key in claim or key in ("ranks", "levels") else claim["query"])[key] = value
        model, file, drn = load_text(tmp_path, model_text), tmp_path / "c.json", tmp_path / "m.drn"
        file.write_text(json.dumps(result.certificate))
        with warnings.catch_warnings(action="ignore"):
            formats.write(model, drn)
        return exit_statuses(model, drn, file)

    return statuses


@pytest.mark.parametrize("text", [WIN, SOON, TRIES, NEVER, ENDLESS, LEAST])
def test_an_untouched_certificate_holds(statuses, text):
    assert statuses(text, {}) == (0, 0)


@pytest.mark.parametrize(
    ("text", "changes"),
    [
        (WIN, {"lower": ["0.4", "0.5", "1", "0"], "bounds": ["0.4", "1"], "ranks": [0, 1, 0, 0]}),
        (WIN, {"upper": ["0.6", "0.6", "1", "0"], "bounds": ["0", "0.6"]}),
        (SOON, {"bits": 0, "bounds": ["0", "1"]}),
    ],
)
def test_another_true_proof_holds(statuses, text, changes):
    assert statuses(text, changes) == (0, 0)


TINY = "0" * 40 + "1"
CHANGES = {
    "a lower value": (WIN, {"lower": ["0.5", f"0.5{TINY}", "1", "0"]}),
    "an upper value": (WIN, {"upper": ["0.5", "0.4" + "9" * 40, "1", "0"]}),
    "a constant in an end component": (WIN, {"lower": ["0.9", "0.9", "1", "0"]}),
    "a sink above 0": (WIN, {"lower": ["1"] * 4, "ranks": [3, 2, 0, 1]}),
    "the goal's value": (WIN, {"upper": ["0"] * 4, "bounds": ["0", "0"]}),
    "a negative value": (WIN, {"upper": ["0.25", "0.25", "1", "-0.5"]}),
    "an infinite probability": (WIN, {"lower": ["inf", "inf", "1", "0"], "levels": [0] * 4}),
    "a missing state": (WIN, {"lower": ["0.5", "0.5", "1"]}),
    "equal ranks": (WIN, {"ranks": [0] * 4}),
    "reversed ranks": (WIN, {"ranks": [1, 2, 0, 0]}),
    "the target": (WIN, {"right": ["label", "over"]}),
    "the target and the text": (
        WIN,
        {"right": ["label", "over"], "property": WIN.replace("won", "over")},
    ),
    "an unknown label": (WIN, {"right": ["label", "gone"]}),
    "the left operand": (WIN, {"left": ["=", ["variable", "s"], "0"]}),
    "the scheduler": (WIN, {"scheduler": "min", "property": 'Pminmin=? [ F "won" ]'}),
    "nature": (WIN, {"nature": "max", "property": 'Pmaxmax=? [ F "won" ]'}),
    "the stated lower bound": (WIN, {"bounds": [f"0.5{TINY}", "1"]}),
    "the stated upper bound": (WIN, {"bounds": ["0", "0.4999"]}),
    "the stated bound of steps": (SOON, {"bounds": [f"0.5{TINY}", "1"]}),
    "the steps": (SOON, {"last": 1, "property": SOON.replace("2", "1")}),
    "too few bits": (SOON, {"bits": 0}),
    "the verdict": ('Pmaxmin>=0.5 [ F "won" ]', {"verdict": False}),
    "the threshold": (
        'Pmaxmin>=0.5 [ F "won" ]',
        {"relation": ">", "property": 'Pmaxmin>0.5 [ F "won" ]'},
    ),
    "a free end component": (TRIES, {"upper": ["0"] * 4, "bounds": ["0", "0"]}),
    "the ranks of a reward": (TRIES, {"ranks": [0] * 4}),
    "the rewards": (LEAST, {"rewards": "tries", "property": LEAST.replace("time", "tries")}),
    "a false infinity": (LEAST, {"lower": ["inf", "inf", "0", "0"], "levels": [0] * 4}),
    "an infinite sink": (ENDLESS, {"lower": ["inf"] * 4, "levels": [1, 1, 0, 0]}),
    "an infinite target": (NEVER, {"lower": ["inf"] * 4, "levels": [0] * 4}),
    "a finite upper bound": (NEVER, {"upper": ["9", "9", "0", "0"]}),
    "infinity for a minimiser": (
        NEVER,
        {"scheduler": "min", "property": NEVER.replace("maxmax", "minmax")},
    ),
}


@pytest.mark.parametrize("what", CHANGES)
def test_a_changed_certificate_is_rejected(statuses, what):
    assert statuses(*CHANGES[what]) == (3, 3)


@pytest.mark.parametrize(
    ("text", "old", "new"),
    [
        (WIN, "[0.5,0.75] : (s'=2) + [0.25,0.5]", "[0.499999,0.75] : (s'=2) + [0.25,0.6]"),
        (SOON, "[0.5,0.75]", "[0.500001,0.75]"),
        (WIN, '"won" = s=2', '"won" = s=3'),
        (WIN, "[try] s=1", "[try] s=0"),
        (WIN, "[] s>1 -> true", "[] s>1 -> (s'=0)"),
        (TRIES, "true : 2", "true : 2.000001"),
        (ENDLESS, "s<2 : 1", "s<2 : 0"),
    ],
)
def test_another_model_is_rejected(statuses, text, old, new):
    assert statuses(text, {}, MODEL.replace(old, new)) == (3, 3)


def test_a_change_of_the_model_that_keeps_the_proof_is_accepted(statuses):
    assert statuses(WIN, {}, MODEL.replace("0.75", "0.7")) == (0, 0)


@pytest.mark.parametrize(
    "other", ['Pmaxmin=? [ F "over" ]', 'Pmaxmax=? [ F "won" ]', SOON, 'Pmaxmin>0.9 [ F "won" ]']
)
def test_the_text_is_never_taken_on_trust(statuses, other, capsys):
    assert statuses(WIN, {"property": other}) == (3, 0)
    assert capsys.readouterr().out.splitlines()[0] == WIN


@pytest.mark.parametrize("text", ['Pmaxmin=? [ F // "over" ]\n"won" ]', "all is well"])
def test_a_misleading_text_gives_way_to_the_query(tmp_path, text):
    model = load_text(tmp_path, MODEL)
    certificate = imc_verify.check(model, WIN, certificate=True).certificate
    certificate["claims"][0]["property"] = text
    assert imc_verify.verify(model, certificate)[0].text == WIN


def test_a_listed_set_is_checked_against_the_text_or_said_to_be_listed(statuses, capsys):
    text = "Pmaxmin=? [ F pow(s, 2)=4 ]"
    assert statuses(text, {}) == (0, 0)
    assert "F <1 states that the certificate only lists>" in capsys.readouterr().out
    forged = {"right": {"listed": [2, 3], "formula": True}, "bounds": ["1", "1"]}
    forged |= {"lower": ["1"] * 4, "upper": ["1"] * 4, "ranks": [2, 1, 0, 0]}
    assert statuses(text, forged) == (3, 0)


@pytest.mark.parametrize(
    ("text", "changes"),
    [
        (WIN, {"lower": [0.5, 0.5, 1, 0]}),
        (WIN, {"lower": ["nan"] * 4}),
        (WIN, {"lower": ["1/0"] * 4}),
        (WIN, {"upper": ["1e999999999"] * 4}),
        (WIN, {"upper": "1111"}),
        (WIN, {"ranks": [0.5] * 4}),
        (WIN, {"ranks": None}),
        (WIN, {"bounds": "01"}),
        (WIN, {"bounds": ["0"]}),
        (WIN, {"query": []}),
        (WIN, {"operator": "S"}),
        (WIN, {"nature": "best"}),
        (WIN, {"right": ["open", "file"]}),
        (WIN, {"first": -1}),
        (SOON, {"bits": 10**9}),
        (SOON, {"last": "2"}),
    ],
)
def test_a_malformed_claim_is_bad_input(statuses, text, changes):
    assert statuses(text, changes) == (2, 2)
