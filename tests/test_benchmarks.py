"""The benchmarks still run, on sizes too small to time."""

import re
import sys
from argparse import Namespace
from fractions import Fraction

import pytest

import imc_verify
from benchmarks import (
    against_storm,
    bellman,
    certificates,
    continuous,
    curves,
    files,
    growth,
    parameters,
    planning,
    questions,
    scaling,
)
from benchmarks.abstraction import abstraction
from benchmarks.timing import Run, typical_run
from imc_verify import formats


def test_a_row_of_the_comparison():
    workload = against_storm.Workload(scaling.MODELS / "duel.prism", "N=2", 'Pmin=? [ F "won" ]')
    name, states, *_, error = against_storm.table_row(workload, 1).strip("| ").split(" | ")
    assert (name, states) == ("`duel` N=2", "5")
    assert error == "none" or float(error) < 1e-5


def test_a_row_in_ltl():
    query = 'Pmax=? [ (G !"tree") & (G F "hive") ]'
    workload = against_storm.Workload(scaling.MODELS / "orchard.prism", "N=24", query, True)
    *_, bounds, error = against_storm.table_row(workload, 1).strip("| ").split(" | ")
    assert bounds != "exact" and (error == "none" or float(error) < 1e-5)


@pytest.mark.parametrize(
    "query", ["R=? [ LRA ]", "R=? [ Cdiscount=0.9 ]", 'P=? [ F{"energy"}<=20 back=2 ]']
)
def test_a_row_with_rewards(query):
    query = query.replace("R=", 'R{"jobs"}=')
    workload = against_storm.Workload(scaling.MODELS / "tandem.prism", "N=9", query, True)
    *_, bounds, error = against_storm.table_row(workload, 1).strip("| ").split(" | ")
    assert bounds != "exact" and (error == "none" or float(error) < 1e-5)


def test_a_row_of_an_abstraction(tmp_path):
    formats.write(abstraction(8, 2), tmp_path / "boat.drn")
    workload = against_storm.Workload(tmp_path / "boat.drn", "", 'Pmaxmin=? [ F<=9 "harbour" ]')
    *_, bounds, error = against_storm.table_row(workload, 1).strip("| ").split(" | ")
    assert bounds != "exact" and (error == "none" or float(error) < 1e-5)


def test_a_row_of_the_bellman_table():
    width, *times = bellman.table_row(10, 200, 2).strip("| ").split(" | ")
    assert width == "10" and len(times) == 3


@pytest.mark.parametrize("curve", curves.CURVES[2:4])
def test_a_row_of_the_table_of_curves(curve):
    *_, last, alone, swept = curves.table_row(curve._replace(last=6), 2, (1, 3), 1).split(" | ")
    assert last == "6" and alone.endswith(" s") and swept.endswith(" s |")


def test_a_row_of_the_table_of_files():
    name, _, *seconds, memory = files.table_row("UMB", 12, 1).strip("| ").split(" | ")
    assert name == "UMB" and all(float(each[:-2]) >= 0 for each in seconds) and memory != "0 MB"


def test_the_relay_is_the_papers_example():
    model = scaling.relay(6)()
    result = imc_verify.check(model, 'Pmax=? [ F "goal" ]', exact=True)
    assert result.exact == Fraction(1, 2) + Fraction(9, 10) ** 4 * Fraction(2, 5)


@pytest.mark.parametrize("name", scaling.SHAPES)
def test_every_shape_needs_solving(name):
    shape, query, _ = scaling.SHAPES[name]
    low, high = imc_verify.check(shape(12)(), query).bounds
    assert 0 < low <= high < 1


@pytest.mark.parametrize("claim", certificates.CLAIMS)
@pytest.mark.parametrize("shape", certificates.SHAPES)
def test_every_claim_is_certified(shape, claim):
    assert (
        len(certificates.measure(shape, 100 if claim == "reward bound" else 25, claim)["seconds"])
        == 3
    )


LADDER = """mdp
const int N = 5;
module ladder
  x : [1..N];
  [] true -> (x'=min(x+1, N));
endmodule
label "goal" = x=N;
label "bad" = false;
rewards "cost" true : 1; endrewards
"""


@pytest.fixture
def ladder(tmp_path):
    (tmp_path / "ladder.prism").write_text(LADDER)
    return planning.Subject(tmp_path / "ladder.prism", "relative=0.5", 1, 60)


@pytest.mark.parametrize("path", sorted(planning.MODELS.glob("*.prism")), ids=lambda p: p.stem)
def test_a_planning_model_has_what_the_queries_name(path, tmp_path):
    text, count = re.subn(r"const int N = \d+;", "const int N = 12;", path.read_text())
    (tmp_path / path.name).write_text(text)
    model = imc_verify.load(tmp_path / path.name)
    assert count == 1 and {"cost", "yield"} <= set(model.rewards)
    assert imc_verify.check(model, 'Pmax>0 [ F "goal" | "bad" ]').value


def test_a_table_of_witnesses_marks_what_is_not_proven(ladder, tmp_path):
    *_, row, _, summary = planning.cost_table([ladder], ["path", "average"], tmp_path / "w.json")
    name, _, states, _, path, average = row.strip("| ").split(" | ")
    assert (name, states, average) == ("`ladder`", "5", "unproven") and float(path) > 0
    assert summary.startswith("1 of 2 cells") and (tmp_path / "w.json").exists()


def test_ten_times_the_ladder_takes_ten_times_the_steps(ladder, tmp_path, monkeypatch):
    def run(subject, query):
        """Its time is the square of the states."""
        model = imc_verify.load(subject.model)
        result, states = imc_verify.check(model, query), model.state_count
        answer = {"value": result.value, "bounds": result.bounds, "size": {"states": states}}
        return Run(1, states, answer, states**2, False)

    monkeypatch.setattr(planning.Subject, "run", run)
    *_, row, mean = growth.growth_table([growth.resized(ladder, 50, tmp_path)], ["path"])
    # The top is 49 or 499 steps away, and the next numbers that are tried are 64 and 512.
    assert row == "| `ladder` | 500 | 100.0 / 10.0 (8.0) |" and mean.endswith("| 100.0 / 10.0 |")


def test_a_run_is_ended_at_its_limit():
    run = typical_run(
        [sys.executable, "-c", "print('{'); import time; time.sleep(99)"], 3, limit=0.1
    )
    assert run.was_ended and str(planning.Ratio(run, run)) == "ended"


@pytest.mark.parametrize(
    ("name", "query"), list(zip(continuous.SUBJECTS, continuous.QUERIES, strict=True))
)
@pytest.mark.slow
def test_a_row_in_continuous_time(name, query):
    options = Namespace(repeats=1, limit=60, widen="relative=0.1")
    row = continuous.measured(
        name, continuous.SUBJECTS[name]._replace(size=4, time=3), query, options
    )
    *_, error, least, most = continuous.table_row(name, query, row).strip("| ").split(" | ")
    assert (error == "none" or float(error) < 1e-4) and "unproven" not in (least, most)
    low, high = (run.answer["value"] for run in row.intervals)
    assert low <= row.precise.answer["value"] <= high


def test_rows_of_the_tables_of_parameters():
    case = parameters.EXTREMES[0]._replace(constants="N=2")
    options = Namespace(repeats=1, limit=60)
    *_, ours, storm = parameters.extreme_row(case, options).strip("| ").split(" | ")
    assert re.fullmatch(r"[\d.]+ s", ours) and re.fullmatch(r"[\d.]+ s", storm)
    assert parameters.ranking_row(case, options).split(" | ")[3] == "2"


@pytest.mark.parametrize("at", [1, 9, 11])
def test_a_row_of_the_table_of_questions(at):
    case = questions.CASES[at]._replace(size=6)
    row = questions.table_row(case, Namespace(repeats=1, limit=60)).split(" | ")
    *_, ours, storm, _, error, alone = row
    assert ours.endswith(" s") and storm.endswith(" s") and (error == "none" or float(error) < 1e-3)
    assert alone.endswith(" s |") == case.query.startswith("quantile")
