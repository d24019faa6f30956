"""A model that is cut gives the whole model's answers, and refuses what it cannot answer."""

import pickle
import random
from dataclasses import dataclass
from fractions import Fraction

import pytest

import imc_verify
from imc_verify import InputError, credal, formats, jit
from imc_verify.checking.decided import deciding_conditions
from imc_verify.language.expression.tree import Constant, Path, Query, Source, Type
from imc_verify.support import thresholds

pytestmark = pytest.mark.filterwarnings("ignore::imc_verify.ModelWarning")

# The phase 1 leads on to a million states, and the phase 2 is a deadlock.
SERVER = """dtmc
module server
  phase : [0..2];
  served : [0..1000000];
  [boot] phase=0 -> 0.6:(phase'=1) + 0.1:(phase'=2) + 0.3:true;
  [serve] phase=1 -> (served'=min(served+1, 1000000));
endmodule
label "up" = phase=1;
rewards [boot] true : 1; [serve] true : 5; endrewards
"""
UP = 'P=? [ F "up" ]'
DECIDED = [
    "P{d}=? [ F {b} ]",
    "P{d}=? [ {a} U {b} ]",
    "P{d}=? [ {a} U<=3 {b} ]",
    "P{d}=? [ {a} W {b} ]",
    "P{d}=? [ {a} U{{1}}<=3 {b} ]",
    "P{d}=? [ {a} R<=4 {b} ]",
    "P{d}=? [ {a} R {b} ]",
    "P{d}=? [ G {a} ]",
    "R{d}=? [ F {b} ]",
    'P{d}=? [ F "goal" ] - P{d}=? [ G<=2 {a} ]',
    'filter(avg, P{d}=? [ {a} U "goal" ], "init")',
    'P>0.4 [ {a} U {b} ] | filter(forall, P<1 [ F {b} ], "init" & x=0)',
]


@pytest.fixture
def server(tmp_path):
    (tmp_path / "server.prism").write_text(SERVER)

    def load(properties, **options):
        options = {"max_states": 50} | options
        return imc_verify.load(tmp_path / "server.prism", properties=properties, **options)

    return load


def random_model(rng):
    lines = [rng.choice(["mdp", "dtmc"]), "module m", "x : [0..11];"]
    for number, state in enumerate([*range(11), *rng.sample(range(11), 5)]):
        near = [min(max(state + rng.randint(-2, 3), 0), 11) for _ in range(2)]
        low = rng.choice([0, 0.2])
        updates = f"[{low},0.7]:(x'={near[0]}) + [0.3,0.9]:(x'={near[1]})"
        lines.append(f"[{'go' if number < 11 else 'hop'}] x={state} -> {updates};")
    lines += ["endmodule", "init x<2 endinit", f'label "goal" = x>={rng.randint(3, 8)};']
    return "\n".join([*lines, "rewards x<9 : x; [go] true : 1; [hop] true : 3; endrewards"])


def by_state(model, result):
    values = result.exact_values or result.values.tolist()
    return {model.state(state)["x"]: value for state, value in enumerate(values)}


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("form", DECIDED)
def test_every_built_state_keeps_its_value(tmp_path, monkeypatch, form, compiled):
    monkeypatch.setattr(thresholds, "SMALL_STATES", 7)
    rng, path, smaller = random.Random(form), tmp_path / "m.prism", 0
    for direction in ["minmin", "minmax", "maxmin", "maxmax"] * 2:
        path.write_text(random_model(rng))
        a, b = f"(x<{rng.randint(5, 9)})", f"(mod(x, 7)>={rng.randint(3, 5)})"
        text = form.format(d=direction, a=a, b=f"!{b}" if " R" in form else b)
        whole = imc_verify.load(path)
        with jit.forced(compiled=compiled):
            part = imc_verify.load(path, properties=text)
        expected, found = (
            by_state(model, imc_verify.check(model, text, exact=True)) for model in (whole, part)
        )
        assert found.items() <= expected.items(), text
        smaller += part.state_count < whole.state_count
    assert smaller


def test_a_cut_model_says_so_and_keeps_its_true_deadlocks(server):
    model = pickle.loads(pickle.dumps(server(UP)))
    assert repr(model) == "<Model: dtmc, 3 states, 5 transitions, cut>"
    assert model.unexplored.tolist() == [False, True, False]
    assert model.labels["deadlock"].tolist() == [False, False, True]
    assert imc_verify.check(model, UP, exact=True).exact == Fraction(6, 7)
    assert imc_verify.check(model, "R=? [ F phase>0 ]", exact=True).exact == Fraction(10, 7)
    assert imc_verify.hitting_probability(model, [1], "min").value == pytest.approx(6 / 7)
    assert imc_verify.classes(model, "up").upper_zero.tolist() == [False, False, True]


@pytest.mark.parametrize(
    "text",
    [
        "P=? [ F phase=2 ]",
        'P=? [ X "up" ]',
        'P=? [ F>=2 "up" & served=0 ]',
        'P=? [ F[2,3] "up" ]',
        'P=? [ F "up" | "deadlock" ]',
        'P=? [ F P>0.5 [ F "up" ] ]',
        'filter(avg, P=? [ F "up" ])',
        'filter(max, P=? [ F "up" ], "init" | served=9)',
        'filter(count, "up")',
        '"deadlock"',
        "R=? [ C<=5 ]",
        "R=? [ I=5 ]",
        "R=? [ C ]",
    ],
)
def test_other_properties_need_the_whole_model(server, text):
    with pytest.raises(InputError, match="needs states that were not explored"):
        imc_verify.check(server(UP), text)
    with pytest.raises(InputError, match="more than 50 reachable states"):
        server([UP, text])


@pytest.mark.parametrize(
    "use",
    [
        lambda model: imc_verify.check(model, UP, witness=True),
        lambda model: imc_verify.check(model, UP, all_states=True),
        lambda model: imc_verify.check(model, 'Pmin=? [ F "up" ]', method="paper"),
        lambda model: imc_verify.classes(model, "phase=2"),
        lambda model: imc_verify.hitting_probability(model, [2], "max"),
        lambda model: credal.lower_reaching_at_fixed_time(model, "up"),
        lambda model: formats.write(model, "unwritten.drn"),
    ],
)
def test_what_shows_all_states_is_refused(server, use):
    with pytest.raises(InputError, match="needs states that were not explored"):
        use(server(UP))


def test_a_small_model_is_built_whole(tmp_path):
    (tmp_path / "m.prism").write_text(SERVER.replace("1000000", "47"))
    model = imc_verify.load(tmp_path / "m.prism", properties=UP, max_states=50)
    assert model.unexplored is None and model.state_count == 50


def test_load_checks_its_properties(server):
    assert server("const int k; P=? [ F served=k ]", constants={"k": 4}).state_count == 7
    with pytest.raises(InputError, match="upp"):
        server('P=? [ F "upp" ]')
    with pytest.raises(InputError, match="must be PRISM text"):
        server(3)
    for nothing in (None, [], "phase=0"):
        with pytest.raises(InputError, match="more than 50"):
            server(nothing)


def test_a_path_of_an_unknown_kind_is_decided_nowhere():
    @dataclass(frozen=True)
    class Costly(Path):
        cost: int = 3

    true = Constant(Type.BOOL, Source("", ""), 0, True)
    for path, is_known in ((Path("U", None, true), True), (Costly("U", None, true), False)):
        query = Query(Type.DOUBLE, true.source, 0, path, ())
        assert (deciding_conditions(query) is not None) == is_known
