import subprocess
import sys
from fractions import Fraction

import pytest
import stormpy

import imc_verify
from imc_verify.storm.convert import from_stormpy, property_text, to_stormpy

WALK = """mdp
module m
  x : [-2..2] init 0;
  done : bool;
  [step] !done & x>-2 & x<2 -> [LOW, 0.6] : (x'=x+1) + [0.4, 0.7] : (x'=x-1);
  [stop] !done -> (done'=true);
  [] done -> true;
endmodule
label "top" = x=2;
rewards "steps" [step] true : 2; endrewards
"""
THIRDS = """dtmc
module m
  s : [0..2];
  [] s=0 -> 1/3 : (s'=1) + 2/3 : (s'=2);
  [] s>0 -> true;
endmodule
"""


@pytest.fixture
def parse(tmp_path):
    def parse(text, **options):
        path = tmp_path / "model.prism"
        path.write_text(text.replace("LOW", "0.3"))
        return stormpy.parse_prism_program(path, **options)

    return parse


def build_fully(program):
    options = stormpy.BuilderOptions(build_full=True)
    return stormpy.build_model[stormpy.Interval](program, options=options)


def test_one_changed_line_answers_where_storm_refuses(parse):
    program = parse(WALK.replace("LOW", "0").replace("0.7", "1"))
    properties = stormpy.parse_properties("Pmax=? [ F x=2 ]", program)
    model = stormpy.build_model[stormpy.Interval](program, properties)
    with pytest.raises(RuntimeError):
        mode = stormpy.UncertaintyResolutionMode.MAXIMIZE
        stormpy.model_checking(model, properties[0], uncertainty_resolution_mode=mode)
    for asked in (properties, properties[0], properties[0].get_raw_formula()):
        # The gambler's ruin, two steps from either end.
        assert imc_verify.check(model, asked).value == pytest.approx(0.6**2 / (0.6**2 + 0.4**2))


def test_numbers_labels_rewards_and_actions_are_kept(parse):
    theirs = build_fully(parse(WALK))
    ours, variables = from_stormpy(theirs), theirs.state_valuations.get_all_variables()
    for state in range(theirs.nr_states):
        values = {each.name: theirs.state_valuations.get_value(state, each) for each in variables}
        assert ours.state(state) == values
        assert ours.labels["top"][state] == ("top" in theirs.get_labels_of_state(state))
    assert set(ours.action_names) == {"", "step", "stop"}
    assert imc_verify.check(ours, 'R{"steps"}max=? [ C<=2 ]').value == pytest.approx(4)


def test_rationals_stay_exact_and_state_numbers_do_not_pose_as_a_variable(parse):
    theirs = stormpy.build_model[stormpy.Rational](parse(THIRDS))
    assert imc_verify.check(theirs, "P=? [ F state_number=1 ]", exact=True).exact == Fraction(1, 3)
    with pytest.raises(imc_verify.InputError, match='unknown name "s"'):
        imc_verify.check(theirs, "P=? [ F s=1 ]")


@pytest.mark.parametrize(
    "text",
    [
        "Pmax=? [ F x>2.5/3 & !done ]",
        'Pmax=? [ !"top" U<=(1+2) "top" | x=-1 ]',
        "Pmax=? [ !done U[2,3] x=0 ]",
        "Pmin=? [ X done ]",
        "P>=1-0.5 [ X !(x=1) ]",
        "Pmax=? [ F P>0.1 [ G mod(x,2)=0 => pow(x,2)>min(1,x,3) ] ]",
        "Pmax=? [ F<3 floor(x/2.5)=-1 ]",
        'R{"steps"}max=? [ F done ]',
        '"named": Rmax=? [ C<=3 ]',
        *(f'filter({name}, Pmax=? [ F x=2 ], !"top")' for name in ("min", "max", "sum", "avg")),
        *(f"filter({name}, P>0 [ X done ], true)" for name in ("count", "forall", "exists")),
    ],
)
def test_a_property_means_what_its_prism_text_means(parse, tmp_path, text):
    program = parse(WALK)
    asked = stormpy.parse_property(text, program)
    direct = imc_verify.load(tmp_path / "model.prism")
    expected = imc_verify.check(direct, text)
    by_variables = imc_verify.check(direct, property_text(asked, direct))
    assert by_variables.values == pytest.approx(expected.values)
    options = stormpy.BuilderOptions([asked, stormpy.parse_property("P>0 [ X true ]")])
    options.set_build_all_labels()
    by_labels = imc_verify.check(
        stormpy.build_model[stormpy.Interval](program, options=options), asked
    )
    assert (by_labels.value, by_labels.name) == (pytest.approx(expected.value), expected.name)


def test_rational_intervals_with_expression_labels_and_rewards(parse):
    program = parse(WALK.replace("0.6]", "2/3]").replace("[0.4,", "[1/3,"))
    asked = stormpy.parse_properties("Pmax=? [ F x=2 ]; Rmax=? [ C<=1 ]", program)
    theirs = stormpy.build_model[stormpy.RationalInterval](program, asked)
    found = [imc_verify.check(theirs, each, exact=True).exact for each in asked]
    assert found == [Fraction(4, 5), 2]


def test_storm_checks_a_converted_model(parse, tmp_path):
    parse(WALK)
    ours = imc_verify.load(tmp_path / "model.prism")
    theirs, mode = to_stormpy(ours), stormpy.UncertaintyResolutionMode.MINIMIZE
    asked = stormpy.parse_property('Pmax=? [ F "top" ]')
    values = stormpy.model_checking(theirs, asked, uncertainty_resolution_mode=mode)
    expected = imc_verify.check(ours, 'Pmaxmin=? [ F "top" ]').values
    assert values.get_value_vector() == pytest.approx(expected, rel=1e-4)
    assert set(theirs.reward_models) == {"steps"}


def test_refusals(parse):
    chain = parse(THIRDS)
    continuous = parse(THIRDS.replace("dtmc", "ma"))
    for other, message in (
        (chain, "stormpy.build_model"),
        (stormpy.build_model(continuous), "type MA"),
        (stormpy.build_model[stormpy.RationalFunction](chain), "parametric"),
    ):
        with pytest.raises(imc_verify.InputError, match=message):
            from_stormpy(other)
    for asked, message in ((3, "found int"), ([], "found 0")):
        with pytest.raises(imc_verify.InputError, match=message):
            property_text(asked)


def test_stormpy_is_needed_only_when_it_is_used(monkeypatch):
    script = "import sys, imc_verify.storm.crosscheck; sys.exit('stormpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
    monkeypatch.setitem(sys.modules, "stormpy", None)
    for convert in (from_stormpy, to_stormpy):
        with pytest.raises(imc_verify.InputError, match=r'pip install "\.\[storm\]"'):
            convert(None)


def test_a_lost_variable_is_not_taken_for_the_number_of_the_state(parse):
    program = parse(THIRDS.replace("s", "state"))
    model = stormpy.build_model(program)
    for asked in ("P=? [ F state=1 ]", stormpy.parse_property("P=? [ F state=1 ]", program)):
        with pytest.raises(imc_verify.InputError, match=r'unknown name "state".*state_number'):
            imc_verify.check(model, asked)
    with pytest.raises(imc_verify.InputError, match="only variable is state_number"):
        imc_verify.check(model, "P=? [ F x=1 ]")


def test_storms_own_bounds_are_read_or_refused_by_name(parse):
    program = parse(THIRDS + 'label "one" = s=1; rewards "r" true : 1; endrewards')
    model = stormpy.build_model(program)

    def check(text):
        return imc_verify.check(model, stormpy.parse_property(text, program), exact=True)

    assert check('P=? [ F^{steps<=1} "one" ]').exact == Fraction(1, 3)
    assert check('P=? [ F^{steps<=0} "one" ]').exact == 0
    assert check('P=? [ F{"r"}<=1 "one" ]').exact == Fraction(1, 3)
    assert check('P=? [ F{"r"}<=0.5 "one" ]').exact == 0
    assert check("R=? [ Cdiscount=0.9 ]").exact == 10
    assert check("R=? [ C<=2 discount=0.9 ]").exact == Fraction(19, 10)
    with pytest.raises(imc_verify.UnsupportedError, match="reward bounds on C"):
        check('R=? [ C{"r"}<=3 ]')


@pytest.mark.parametrize("numbers", [float, stormpy.Rational])
def test_no_reward_structure_is_the_first_of_several(parse, numbers):
    rewards = 'rewards "z" s=0 : 1; endrewards rewards "a" s=0 : 2; endrewards'
    model = stormpy.build_model[numbers](parse(THIRDS + rewards))
    for text in ("R=? [ C ]", "R{2}=? [ C ]"):
        with pytest.raises(imc_verify.InputError, match=r'name one: R\{"a"\}, R\{"z"\}'):
            imc_verify.check(model, text)
    assert imc_verify.check(model, 'R{"z"}=? [ C ]', exact=True).exact == 1
