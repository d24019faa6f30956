"""Several step and reward bounds on one operator."""

import pytest

from imc_verify.errors import InputError, UnsupportedError
from imc_verify.language import Source, parse_program
from imc_verify.logic import parse_properties

MODEL = """mdp
const int k = 3;
module m
  x : [0..3];
  [] true -> true;
endmodule
label "a" = x=1;
rewards "fuel" true : 2; endrewards
rewards "time" true : 1; endrewards
"""
FUEL, TIME = ("fuel", "<=", 4), ("time", ">=", 2)
BOUNDS = {
    '^{steps<=3,rew{"fuel"}<=4}': (0, 3, [FUEL]),
    '^{rew{"fuel"}<=4, steps<=k}': (0, 3, [FUEL]),
    '{steps<=3,rew{"fuel"}<=4}': (0, 3, [FUEL]),
    '{{"fuel"}<=4,{"time"}>=2}': (0, None, [FUEL, TIME]),
    '{"fuel"}<=4,{"time"}>=2': (0, None, [FUEL, TIME]),
    '{"time"}>=2,{"fuel"}<=4': (0, None, [TIME, FUEL]),
    '{"fuel"}<=4,steps<=3': (0, 3, [FUEL]),
    '{"fuel"}<=4,rew{"time"}>=2,time>1': (2, None, [FUEL, TIME]),
    ' rew{"fuel"}<=4,steps<=3': (0, 3, [FUEL]),
    'rew{"fuel"}<=4,<=3': (0, 3, [FUEL]),
    " steps<=3,rew<=4": (0, 3, [FUEL]),
    '<=max(k,1),{"fuel"}<=k+1': (0, 3, [FUEL]),
    '[1,3],rew{"fuel"}<=4': (1, 3, [FUEL]),
    '{"fuel"}[1,4]': (0, None, [("fuel", ">=", 1), FUEL]),
    '{"fuel"}[0.5,2.5],<3': (0, 2, [("fuel", ">=", 0.5), ("fuel", "<=", 2.5)]),
    " steps[1,2]": (1, 2, []),
    '^{rew{"fuel"}=4,steps=2}': (2, 2, [("fuel", ">=", 4), FUEL]),
    "<=5,>=2": (2, 5, []),
    ">1,steps>=1": (2, None, []),
    "[1,5],[3,8],<5": (3, 4, []),
    "<=2,>=3": (0, -1, []),
    '=1,=2,{"fuel"}<=4': (0, -1, [FUEL]),
}


def parsed(text, model=MODEL):
    scope = parse_program(Source("model", model), {}).scope
    [found] = parse_properties(Source("p", text), scope)
    if found.error:
        raise found.error
    return found.expression.path


def bounds_of(path):
    rewards = [(bound.structure, bound.relation, bound.value) for bound in path.reward_bounds]
    return path.first, path.last, rewards


@pytest.mark.parametrize("operator", ["F", "x=0 U"])
@pytest.mark.parametrize("bounds", BOUNDS)
def test_spellings(operator, bounds):
    assert bounds_of(parsed(f'Pmax=? [ {operator}{bounds} "a" ]')) == BOUNDS[bounds]


@pytest.mark.parametrize("bounds", BOUNDS)
def test_storm_accepts_them_and_we_read_how_it_prints_them(bounds, tmp_path):
    stormpy = pytest.importorskip("stormpy")
    from imc_verify.storm.properties import property_text

    (tmp_path / "model.prism").write_text(MODEL)
    program = stormpy.parse_prism_program(str(tmp_path / "model.prism"))
    [theirs] = stormpy.parse_properties(f'Pmax=? [ F{bounds} "a" ]', program)
    assert bounds_of(parsed(property_text(theirs))) == BOUNDS[bounds]


@pytest.mark.parametrize("path", ['G<=5,>=2 "a"', 'x=0 W^{<=5,>=2} "a"', 'x=0 R[2,9],steps<6 "a"'])
def test_any_operator_may_have_several_step_bounds(path):
    assert bounds_of(parsed(f"Pmax=? [ {path} ]")) == (2, 5, [])
    inner = parsed(f"Pmax=? [ X ({path}) ]").formula.path.right
    assert bounds_of(inner.path) == (2, 5, [])


@pytest.mark.parametrize("word", ["steps", "time", "rew"])
def test_a_variable_after_a_comma_keeps_its_name(word):
    model = MODEL.replace("x", word)
    path = parsed(f"Pmax=? [ F<=3,steps>=1 filter(forall, {word}<=3, {word}<=1) ]", model)
    assert bounds_of(path) == (1, 3, [])


@pytest.mark.parametrize(
    ("path", "cause", "kind"),
    [
        ('G<=3,{"fuel"}<=4 "a"', "not supported on G, W and R", UnsupportedError),
        ('X F<=3,{"fuel"}<=4 "a"', "stands alone", UnsupportedError),
        ('!F{"fuel"}<=4,{"time"}>=2 "a"', "stands alone", UnsupportedError),
        ('multi(F{"fuel"}<=4 "a", F{"time"}<=2 x=2)', "reward bound", UnsupportedError),
        ('X<=1,<=2 "a"', "X takes no step bound", InputError),
        ('F<=3,[2,1] "a"', "reversed", InputError),
        ('F<=3,{"fuel"}[2,1] "a"', "reversed", InputError),
        ('F<=3,{"oil"}<=1 "a"', 'unknown reward structure "oil"', InputError),
        ('F<=3, "a"', "expected", InputError),
    ],
)
def test_faults(path, cause, kind):
    with pytest.raises(kind, match=cause):
        parsed(f"Pmax=? [ {path} ]")
