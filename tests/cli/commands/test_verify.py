import json
from fractions import Fraction

import pytest

from imc_verify.certificates import standalone

ACROSS = 'Pmaxmin=? [ F "across" ]'
COURIER = "courier.prism --const N=3,doubt=0.1"


def test_a_certificate_is_written_and_verified(run):
    assert run("check crossing.prism --certificate c.json --exact", ACROSS).status == 0
    done = run("verify crossing.prism c.json")
    assert done.status == 0
    assert f"{ACROSS}\n  the value is exactly 0.9\n\nthe certificate holds" in done.out


def test_several_properties_and_ranges_share_a_file(run):
    asked = 'P=? [ F "delivered" ]', 'P>0.9 [ F<=2 "delivered" ]'
    assert run(f"check {COURIER} --certificate c.json", *asked).status == 0
    least, greatest, threshold = run(f"verify {COURIER} c.json --json").lines
    for line, end, value in (least, "least", "0.834"), (greatest, "greatest", "0.992"):
        low, high = map(Fraction, line["bounds"])
        assert line["end"] == end and low <= Fraction(value) <= high < low + Fraction(1, 10**6)
    assert (threshold["property"], threshold["verdict"]) == (asked[1], False)


def test_other_constants_are_rejected_with_a_hint(run):
    run(f"check {COURIER} --certificate c.json", 'Pmin=? [ F "delivered" ]')
    done = run("verify courier.prism c.json --const N=3,doubt=0.2")
    assert done.status == 3 and "does not hold" in done.err and "made with doubt=0.1" in done.err
    assert "holds" not in done.out


def test_names_of_a_property_file_are_written_out(run, folder):
    text = 'const int k; label "far" = mod(place, 2)=1; Pmaxmin>=k/3 [ F<=k "far" ];'
    (folder / "own.props").write_text(text)
    assert run("check crossing.prism own.props --const k=2 --certificate c.json").status == 0
    for constants in ("", "--const k=2"):
        [line] = run(f"verify crossing.prism c.json --json {constants}").lines
        assert line["property"] == "Pmaxmin>=2/3 [ F<=2 (mod(place, 2) = 1) ]"
        assert line["verdict"] is True
    assert run("verify crossing.prism c.json --const k=3").status == 3


def test_a_property_file_with_formulas_over_paths_and_rewards(run, folder):
    text = """const double g = 0.5; const int k; label "far" = mod(place, 2)=1;
    formula home = place=0;
    "often": Pmaxmin=? [ (G F "far") | (F G home) ];
    Smaxmin>=g [ "far" ];
    Pmaxmin=? [ X (home U<=k "far") ];"""
    (folder / "own.props").write_text(text)
    assert run("check crossing.prism own.props --const k=2 --certificate c.json").status == 0
    often, share, soon = run("verify crossing.prism c.json --json").lines
    assert "(mod(place, 2) = 1)" in often["property"] and "automaton" in often["notes"][0]
    assert (share["property"], share["verdict"]) == ("Smaxmin>=0.5 [ (mod(place, 2) = 1) ]", True)
    assert "U<=2" in soon["property"]
    run("export crossing.prism m.drn")
    assert standalone.main(["m.drn", "c.json"]) == 0


def test_an_export_is_verified_without_the_constants(run):
    run("check tug.prism --const N=2 --certificate c.json --exact", "Pmin=? [ F x=N ]")
    run("export tug.prism tug.drn --const N=2")
    [line] = run("verify tug.drn c.json --json").lines
    assert (line["property"], line["bounds"]) == ("Pminmin=? [ F (x = 2) ]", ["0.4", "0.4"])


def test_a_widened_model_needs_the_same_widening(run):
    model = "courier.prism --const N=3,doubt=0"
    run(f"check {model} --widen tv=0.1 --certificate c.json", 'Pmin=? [ F "delivered" ]')
    run(f"export {model} m.drn")
    assert run(f"verify {model} c.json --widen tv=0.1").status == 0
    assert run(f"verify {model} c.json --widen tv=0.2").status == 3
    assert standalone.main(["m.drn", "c.json", "--tv", "0.1"]) == 0
    assert standalone.main(["m.drn", "c.json"]) == 3


def test_the_certificate_holds_the_policy(run, folder):
    (folder / "plan.csv").write_text("place,action,probability\n0,ferry,1/2\n0,bridge,1/2\n")
    asked = 'Pmin=? [ F "across" ]'
    assert (
        run("check crossing.prism --policy plan.csv --certificate c.json --exact", asked).status
        == 0
    )
    (folder / "plan.csv").unlink()
    done = run("verify crossing.prism c.json")
    assert f"{asked}\n  the value is exactly 0.7\n  this is under the policy" in done.out
    [line] = run("verify crossing.prism c.json --json").lines
    assert line["has_policy"] and line["bounds"] == ["0.7", "0.7"]


def test_a_refused_property_leaves_the_others_their_certificate(run, folder):
    done = run("check crossing.prism --certificate c.json", ACROSS, f"filter(max, {ACROSS})")
    assert done.status == 2 and "not supported for filters" in done.err
    assert len(json.loads((folder / "c.json").read_text())["claims"]) == 1


def test_no_file_is_written_without_a_certificate(run, folder):
    done = run("check crossing.prism --certificate c.json --time-limit 0", ACROSS)
    assert done.status == 3 and "no certificate" in done.err
    assert not (folder / "c.json").exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("courier.prism --const N=1:3,doubt=0 --certificate c.json", "sweep"),
        ("crossing.prism --fair --certificate c.json", "fairness"),
        ("crossing.prism --certificate crossing.prism", "it is an input"),
    ],
)
def test_refusals(run, options, words):
    done = run(f"check {options}", "Pmin=? [ F true ]")
    assert done.status == 2 and words in done.err and not done.out


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "c.json:1:1: a certificate must be JSON"),
        ("[]", "no version"),
        ('{"version": 5, "claims": [{}]}', "version 5"),
        ('{"version": 1, "claims": []}', "no claims"),
        ('{"version": 1, "claims": [{}]}', "missing"),
        ('{"version": 1, "claims": [3]}', "malformed"),
        pytest.param("[" * 100_000, "nested too deeply", id="deep"),
    ],
)
def test_bad_input(run, folder, text, words):
    (folder / "c.json").write_text(text)
    done = run("verify crossing.prism c.json")
    assert done.status == 2 and words in done.err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_as_editors_save_it(run, folder, encoding):
    run("check crossing.prism --certificate c.json", ACROSS)
    file = folder / "c.json"
    file.write_bytes(file.read_text().replace("\n", "\r\n").encode(encoding))
    assert run("verify crossing.prism c.json").status == 0
