"""Storm's spellings mean what PRISM's do, and their words remain free as names."""

import re
from fractions import Fraction

import pytest
from samples import load_text

import imc_verify
from imc_verify.errors import InputError, UnsupportedError

CLIMB = """dtmc
const int k = 2;
module m
  s : [0..3];
  [] s<3 -> 0.5 : (s'=s+1) + 0.5 : true;
  [] s=3 -> (s'=2);
endmodule
label "up" = s=2;
rewards "r" true : 2; endrewards
rewards "low" s=0 : 1; s=3 : 6; endrewards
"""
WORDS = ["GF", "FG", "XX", "MP", "rew", "steps", "time", "Usteps", "Frew"]


def value(model, text):
    return imc_verify.check(model, text, exact=True).exact


@pytest.fixture
def climb(tmp_path):
    return load_text(tmp_path, CLIMB)


# Two heads are needed for "up": within 2 throws that has 1/4, within 3 1/2, and within 4 11/16.
PATHS = {
    'GF "up"': "1",
    'FG "up"': "0",
    "FG s>=2": "1",
    'XX "up"': "1/4",
    'XXX"up"': "3/8",
    'XX!"up"': "3/4",
    'XF<=k "up"': "1/2",
    '(XX "up") & (GFG(s>0))': "1/4",
    's=0 U XX "up"': "3/4",
    'F steps<=3 "up"': "1/2",
    "F steps<k+1 s=2": "1/4",
    "F steps<=max(k,4) (s=2)": "11/16",
    'F steps=3 "up"': "3/8",
    'F steps[2,3] "up"': "1/2",
    'F time<=3 "up"': "1/2",
    'F{steps<=3} "up"': "1/2",
    'F^{steps[2,3]} "up"': "1/2",
    'F{<=3} "up"': "1/2",
    'F^{steps<=4,steps<=3} "up"': "1/2",
    'X F<=2,<=5 "up"': "1/2",
    'Fsteps<=3 "up"': "1/2",
    'X F steps<=2 "up"': "1/2",
    'F steps<=1 X "up"': "1/4",
    'F steps<=2 R>=0 [ C<=1 ] & "up"': "1/4",
    's<2 U steps<=4 "up"': "11/16",
    's<2 Usteps<=4 "up"': "11/16",
    'F rew{"r"}<=6 "up"': "1/2",
    'F rew{"low"}<2 "up"': "1/2",
    'F rew<=4 "up"': "1/4",
    'F{rew{"r"}<=6} "up"': "1/2",
    'F{{"r"}<=6} "up"': "1/2",
    'F^{rew<=4} "up"': "1/4",
    's<2 Urew{"r"}>6 "up"': "1/2",
}


@pytest.mark.parametrize("path", PATHS)
def test_paths(climb, path):
    assert value(climb, f"P=? [ {path} ]") == Fraction(PATHS[path])


@pytest.mark.parametrize(
    ("path", "expected"),
    {"MP": 2, "C steps<=2": "3/2", "Csteps<=2": "3/2", "C time<=2 discount=0.5": "5/4"}.items(),
)
def test_rewards(climb, path, expected):
    """In the long run a third of the steps are in `s=3`."""
    assert value(climb, f'R{{"low"}}=? [ {path} ]') == Fraction(expected)


@pytest.mark.parametrize("word", WORDS)
def test_a_variable_keeps_its_name(tmp_path, word):
    model = load_text(tmp_path, re.sub(r"\bs\b", word, CLIMB))
    for path, expected in {
        "F @>3": 0,
        "F @>(k+1)": 0,
        "F @>k+1-@*0 & true": 0,
        "@<=(1) U @=2": 1,
        "F @>3 R true": 1,
        "G @<=k": 0,
        "F<=3 @=2": "1/2",
        "X X @=2": "1/4",
        "F @=5 {@=0}": 0,
        "F^{steps<=3} @=2": "1/2",
        'F^{rew{"r"}<=4} @=2': "1/4",
    }.items():
        assert value(model, f"P=? [ {path.replace('@', word)} ]") == Fraction(expected), path


@pytest.mark.parametrize("word", WORDS)
def test_a_constant_or_a_formula_keeps_its_name(tmp_path, word):
    model = load_text(tmp_path, f"{CLIMB} const int {word} = 2;")
    assert value(model, f"P=? [ F<={word} (s=2) ]") == Fraction(1, 4)
    assert value(model, f"P=? [ F{{{word}}}<2 s=2 ]") == Fraction(1, 2)
    assert value(model, f"P=? [ F steps<={word} s=2 ]") == Fraction(1, 4)
    model = load_text(tmp_path, f"{CLIMB} formula {word} = s=0;")
    assert value(model, f"R=? [ {word} ]") == 0
    assert value(model, f'P=? [ F {word} {{"init"}} ]') == 1


def test_a_property_file_may_declare_the_words(climb, tmp_path):
    (tmp_path / "a.props").write_text('formula XX = s=2;\nP=? [ X XX ]\nP=? [ XXX "up" ]')
    results = imc_verify.check_file(climb, tmp_path / "a.props")
    assert [result.value for result in results] == [0, pytest.approx(3 / 8)]


@pytest.mark.parametrize(
    ("text", "cause", "kind"),
    [
        ("P=? [ F GF=1 ]", '1:9: unknown name "GF"', InputError),
        ("P=? [ F steps<=3 ]", '1:9: unknown name "steps"', InputError),
        ('P=? [ GFX<=2 "up" ]', "1:9: X takes no step bound", InputError),
        ('GF "up"', "1:1: G belongs inside a query", InputError),
        ("P=? [ MP ]", "average reward", InputError),
        ('P=? [ F rew{"x"}<=2 "up" ]', 'unknown reward structure "x"', InputError),
        ('P=? [ F^{turns<=2} "up" ]', '"rew", "steps"', InputError),
        ("R=? [ C steps<=3,rew<=2 ]", "several bounds on C", UnsupportedError),
        ('R=? [ C rew{"r"}<=2 ]', "reward bounds on C", UnsupportedError),
        ("R=? [ Crew<=2 ]", "reward bounds on C", UnsupportedError),
    ],
)
def test_faults(climb, text, cause, kind):
    with pytest.raises(kind, match=cause):
        imc_verify.check(climb, text)


def test_storm_reads_them_alike(tmp_path):
    """stormpy's parser gives the formula, which we read back from the way that Storm prints it."""
    stormpy = pytest.importorskip("stormpy")
    model = load_text(tmp_path, CLIMB)
    program = stormpy.parse_prism_program(str(tmp_path / "model.prism"))
    for path, expected in PATHS.items():
        [theirs] = stormpy.parse_properties(f"P=? [ {path} ]", program)
        assert value(model, theirs) == Fraction(expected), str(theirs)
    [theirs] = stormpy.parse_properties('R{"low"}=? [ C steps<=2 ]', program)
    assert value(model, theirs) == Fraction(3, 2)
