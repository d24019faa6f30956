"""Certificates where the solver's doubles are not the proof, and where there can be none."""

import math
from fractions import Fraction

import numpy as np
import pytest
from samples import load_text

import imc_verify
from imc_verify.certificates import standalone
from imc_verify.jit import forced
from imc_verify.proof.bounds import ProvenBounds
from imc_verify.support import thresholds

RETRY = """dtmc
module m
  s : [0..2];
  [] s=0 -> 1/4 : (s'=0) + 1/4 : (s'=1) + 1/2 : (s'=2);
  [] s>0 -> true;
endmodule
"""
# A walk that is pulled to the middle, so that it takes about 9^N steps to end. It is symmetric.
URN = """dtmc
const int N;
module m
  x : [-N..N] init 0;
  [] x=0 -> 0.5 : (x'=1) + 0.5 : (x'=-1);
  [] x>0 & x<N -> 0.1 : (x'=x+1) + 0.9 : (x'=x-1);
  [] x<0 & x>-N -> 0.1 : (x'=x-1) + 0.9 : (x'=x+1);
  [] x=N | x=-N -> true;
endmodule
"""


def verified(model, text, **options):
    result = imc_verify.check(model, text, certificate=True, **options)
    assert result.certificate, result.shortfall
    [claim] = imc_verify.verify(model, result.certificate)
    return claim


@pytest.mark.parametrize(
    ("size", "prover"), [(15, "prove_in_double_doubles"), (40, "prove_exactly")]
)
def test_claims_in_longer_numbers_are_kept_unrounded(size, prover, tmp_path, monkeypatch):
    original, outcomes = getattr(ProvenBounds, prover), []

    def watched(*arguments):
        outcomes.append(original(*arguments))
        return outcomes[-1]

    monkeypatch.setattr(ProvenBounds, prover, watched)
    monkeypatch.setattr(thresholds, "DOUBLE_DOUBLES_FROM", 0)
    with forced(compiled=True):
        low, high = verified(load_text(tmp_path, URN, N=size), "P=? [ F x=N ]").bounds
    assert any(outcomes) and 0.499999 < low <= 0.5 <= high < 0.500001


@pytest.mark.filterwarnings("ignore:.*deadlock")
def test_a_proof_by_the_complement_is_kept_unrounded(tmp_path):
    text = URN.replace("| x=-N -> true", "-> true; [] x=-N -> 1e-30 : (x'=-N) + 1-1e-30 : (x'=0)")
    text = text.replace("1e-30 : (x'=-N)", "1e-30 : (lost'=true)").replace("[] ", "[] !lost & ")
    model = load_text(tmp_path, text.replace("module m", "module m lost : bool;"), N=15)
    result = imc_verify.check(model, "P=? [ F x=N ]", certificate=True, budget=0)
    lower = Fraction(result.certificate["claims"][0]["lower"][0])
    assert 1 - Fraction(1, 10**29) < lower < 1
    assert imc_verify.verify(model, result.certificate)


def test_value_iteration_gives_a_certificate():
    rng, count = np.random.default_rng(0), 240
    centre = rng.integers(1, 9, (count, count)) / 1000
    lower, upper = centre / 2, centre * 2
    lower[-2:] = upper[-2:] = np.eye(count)[-2:]
    lower[:-2, -2:], upper[:-2, -2:] = 0.05, 0.1
    model = imc_verify.from_intervals(lower.round(4), upper.round(4))
    low, high = verified(model, f"Pmin=? [ F s={count - 1} ]").bounds
    assert 0.333333 < low <= Fraction(1, 3) <= high < 0.333334


@pytest.mark.parametrize(
    ("text", "verdict"),
    [
        ("P>=1/3 [ F s=1 ]", True),
        ("P>1/3 [ F s=1 ]", False),
        ("P<1 [ F s=1 ]", True),
        ("P>=1 [ F s>0 ]", True),
        ("P<=0 [ F<=3 s=1 ]", False),
        ("P<1 [ F<=200 s>0 ]", True),
        ("P>=1/3 [ F>=2 s=1 ]", True),
    ],
)
def test_thresholds(text, verdict, tmp_path):
    assert verified(load_text(tmp_path, RETRY), text).verdict is verdict


def test_long_numbers_are_written_out_so_that_they_can_be_read(tmp_path):
    model, text = load_text(tmp_path, RETRY), "const double e = 1e-30/7; P>e [ F s>e & s<1e30 ]"
    proof = imc_verify.check(model, text, certificate=True).certificate
    assert imc_verify.verify(model, proof)[0].verdict is True


def test_one_initial_state_can_refute_a_threshold(tmp_path):
    claim = verified(load_text(tmp_path, RETRY + "init true endinit"), "P>0.1 [ F s=1 ]")
    assert (claim.verdict, claim.bounds) == (False, (0, 1))


@pytest.mark.parametrize(("steps", "value"), [(10**18, 0), (10**18 + 1, 1)])
def test_repeating_steps_are_skipped(steps, value, tmp_path):
    model = load_text(tmp_path, "dtmc module m on : bool; [] true -> (on'=!on); endmodule")
    assert verified(model, f"P=? [ F={steps} on ]").bounds == (value, value)


def test_a_tiny_value_keeps_its_digits(tmp_path):
    low, high = verified(load_text(tmp_path, RETRY), "P=? [ G<=400 s=0 ]").bounds
    assert low <= Fraction(1, 4**400) <= high and math.isclose(high / low, 1)


def test_nature_picks_the_vertices_of_a_chain():
    model = imc_verify.from_vertices([[[0, 0.25, 0.75], [0, 0.5, 0.5]], [[0, 1, 0]], [[0, 0, 1]]])
    result = imc_verify.check(model, "P=? [ F s=1 ]", certificate=True, exact=True)
    claims = imc_verify.verify(model, result.certificate)
    ends = [(claim.end, claim.bounds) for claim in claims]
    assert ends == [("least", (0.25, 0.25)), ("greatest", (0.5, 0.5))]
    assert verified(model, "Pmaxmin=? [ F s=1 ]", exact=True).bounds == (0.25, 0.25)


def test_a_proof_that_the_checker_rejects_is_not_given(tmp_path, monkeypatch):
    monkeypatch.setattr(ProvenBounds, "unrounded", lambda self: [0.4, 1.0, 0.0])
    result = imc_verify.check(load_text(tmp_path, RETRY), "P=? [ F s=1 ]", certificate=True)
    assert result.certificate is None and "the checker rejects it" in result.shortfall


def test_the_time_limit_covers_the_certificate(tmp_path):
    model = load_text(tmp_path, RETRY)
    result = imc_verify.check(model, "P=? [ F s=1 ]", certificate=True, time_limit=0)
    assert result.certificate is None and "no certificate" in result.shortfall


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("P=? [ F P>0.5 [ X s=1 ] ]", "nested operators"),
        ("filter(max, P=? [ F s=1 ])", "filters"),
        ("1 - P=? [ F s=1 ]", "not one P, R or S operator"),
    ],
)
def test_what_has_no_certificate_is_refused_by_name(text, name, tmp_path):
    with pytest.raises(imc_verify.UnsupportedError, match=name):
        imc_verify.check(load_text(tmp_path, RETRY), text, certificate=True)


def test_a_hitting_probability_needs_a_target_that_the_model_can_name(tmp_path):
    model = load_text(tmp_path, RETRY)
    result = imc_verify.hitting_probability(model, "s=1", "min", certificate=True, exact=True)
    assert imc_verify.verify(model, result.certificate)[0].bounds == (Fraction(1, 3),) * 2
    with pytest.raises(imc_verify.UnsupportedError, match="label or a formula"):
        imc_verify.hitting_probability(model, [1], "min", certificate=True)


ROOMS = """mdp
const int N;
module m
  x : [0..N] init N; far : bool;
  [pace] x>0 -> (far'=!far);
  [door] x>0 & !far -> 0.75 : (x'=x-1) + 0.25 : (x'=min(x+1, N));
  [] x=0 -> true;
endmodule
rewards true : 1; [door] true : 5; endrewards
"""


def test_a_row_of_end_components_is_ordered_in_linear_time(tmp_path, monkeypatch):
    """They share one SCC and one gain, and each can be ranked only after its neighbour."""
    original, asked = standalone.holds_at, []
    monkeypatch.setattr(standalone, "holds_at", lambda *given: asked.append(1) or original(*given))
    claim = verified(load_text(tmp_path, ROOMS, N=200), "Rmax=? [ S ]", exact=True)
    assert claim.bounds == (1, 1) and len(asked) < 40 * 400
