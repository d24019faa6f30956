"""The public objects behave as Python's own do: truth, limits, pickles and processes."""

import copy
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction
from functools import partial
from pathlib import Path

import pytest

import imc_verify
from imc_verify import InputError, check, formats, load

CROSSING = Path(__file__).parents[2] / "docs/examples/crossing.prism"
# A third of the steps finish, so there are 3 on average, each of which earns 1/7 + 2/7.
THIRDS = """dtmc
const int N = 1;
formula done = s=N;
module m
  s : [0..N];
  [go] !done -> 1/3 : (s'=1) + 2/3 : true;
  [] done -> true;
endmodule
label "goal" = done;
rewards "r" !done : 1/7; [go] true : 2/7; endrewards
"""
STEPS = 'R{"r"}min=? [ F "goal" ]'
STEP = 'Pmin=? [ X "goal" ]'
ROWS = [[Fraction(2, 3), Fraction(1, 3)], [0, 1]]
EARNINGS = {"labels": {"goal": [1]}, "rewards": {"r": [Fraction(3, 7), 0]}}


def pickled(item, protocol=None):
    return pickle.loads(pickle.dumps(item, protocol))


@pytest.fixture
def thirds(tmp_path):
    (tmp_path / "m.prism").write_text(THIRDS)
    return tmp_path / "m.prism"


def test_only_a_false_verdict_is_false():
    model = load(CROSSING)
    assert not check(model, 'P>0.99 [ F "across" ]')
    assert check(model, 'P>0.01 [ F "across" ]')
    for zero in ("Pmaxmin=? [ F false ]", "filter(count, false)", "0"):
        assert check(model, zero).value == 0 and check(model, zero)


@pytest.mark.parametrize("limit", [None, float("inf"), 1e6, 3])
def test_limits_on_states(limit, tmp_path):
    formats.write(load(CROSSING, max_states=limit), tmp_path / "m.drn")
    assert load(tmp_path / "m.drn", max_states=limit).state_count == 3


@pytest.mark.parametrize("limit", ["many", 0, float("nan"), True])
def test_wrong_limits_on_states(limit):
    with pytest.raises(InputError, match="max_states must be"):
        load(CROSSING, max_states=limit)


@pytest.mark.parametrize("protocol", [2, 4, 5])
@pytest.mark.parametrize("used", [False, True])
@pytest.mark.parametrize("suffix", [".prism", ".drn", ".tra", ".umb"])
def test_a_pickle_stays_exact_without_its_files(thirds, suffix, used, protocol):
    path = thirds.with_suffix(suffix)
    if suffix != ".prism":
        formats.write(load(thirds), path)
    model = load(path)
    # UMB holds doubles, whose decimals are the model that must survive.
    written = [check(load(path), asked, exact=True).exact for asked in (STEPS, STEP)]
    assert suffix == ".umb" or written == [Fraction(9, 7), Fraction(1, 3)]
    if used:
        check(model, STEPS, exact=True)
    stored = pickle.dumps(model, protocol)
    for file in thirds.parent.iterdir():
        file.unlink()
    model = pickle.loads(stored)
    assert check(model, STEPS, exact=True).exact == written[0]
    assert not model.rows.lower.flags.writeable
    assert check(pickled(model), STEP, exact=True).exact == written[1]


def test_a_pickle_keeps_formulas_and_deep_expressions(thirds):
    deep = "s=1"
    for _ in range(95):
        deep = f"(s>=0 & ({deep} | s>1))"
    thirds.write_text(f'{THIRDS}label "deep" = {deep};')
    model = pickled(load(thirds))
    assert check(model, 'P=? [ X done & "deep" & N=1 ]', exact=True).exact == Fraction(1, 3)


def test_a_pickle_still_knows_an_irrational_probability(thirds):
    thirds.write_text(THIRDS.replace("1/3", "pow(0.5,0.5)").replace("2/3", "1-pow(0.5,0.5)"))
    with pytest.raises(InputError, match="irrational"):
        check(pickled(load(thirds)), STEPS, exact=True)


def test_a_wrong_reward_fails_only_when_it_is_used(thirds):
    formats.write(load(thirds), thirds.with_suffix(".drn"))
    path = thirds.with_suffix(".drn")
    path.write_text(path.read_text().replace("1/7", "inf"))
    model = pickled(load(path))
    assert check(model, 'P>=1 [ F "goal" ]')
    with pytest.raises(InputError, match="not a finite number"):
        check(model, STEPS)


@pytest.mark.parametrize(
    ("build", "expected"),
    [
        (partial(imc_verify.from_intervals, ROWS, ROWS), Fraction(9, 7)),
        (partial(imc_verify.from_vertices, [[ROWS[0], [0.5, 0.5]], ROWS[1]]), Fraction(6, 7)),
        (partial(imc_verify.from_contamination, ROWS, 0.25), Fraction(6, 7)),
        (partial(imc_verify.from_counts, [[0, 500], [0, 100]]), Fraction(3, 7)),
    ],
)
def test_models_from_arrays_can_be_pickled_and_copied(build, expected):
    for duplicate in (pickled, copy.deepcopy):
        assert check(duplicate(build(**EARNINGS)), STEPS, exact=True).exact == expected


def test_a_model_from_stormpy_can_be_pickled(thirds):
    stormpy = pytest.importorskip("stormpy")
    built = stormpy.build_model[stormpy.Rational](stormpy.parse_prism_program(str(thirds)))
    model = pickled(imc_verify.from_stormpy(built))
    assert check(model, STEPS, exact=True).exact == Fraction(9, 7)
    assert not model.rewards.is_ordered


def test_a_rescaled_row_of_stormpy_issues_a_warning(thirds):
    stormpy = pytest.importorskip("stormpy")
    thirds.write_text(THIRDS.replace("1/3", "0.3333333"))
    built = stormpy.build_model(stormpy.parse_prism_program(str(thirds)))
    with pytest.warns(imc_verify.ModelWarning, match="rescaled"):
        imc_verify.from_stormpy(built)


def test_models_results_and_errors_cross_processes():
    model, ask = load(CROSSING), partial(check, exact=True, witness=True)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        result = pool.submit(ask, model, 'Pmaxmin=? [ F "across" ]').result()
        assert result.exact == Fraction(9, 10) and result.witness.actions[0] == "ferry"
        assert pool.submit(load, CROSSING).result().state(0) == {"place": 0}
        error = pool.submit(ask, model, "Pmaxmin=? [ F nowhere ]").exception()
    assert isinstance(error, InputError) and error.location.column == 15
