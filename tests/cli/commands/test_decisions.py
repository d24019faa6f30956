"""The options and outputs that help to decide."""

import csv
import shutil
from pathlib import Path

import pytest

FRONT = 'multi(R{"hours"}min=? [ C ], Pmin=? [ F "ditch" ])'
QUICK = 'multi(R{"hours"}min=? [ C ], P<=0.1 [ F "ditch" ])'


@pytest.fixture(autouse=True)
def van(folder):
    shutil.copy(Path(__file__).parents[3] / "docs/examples/van.prism", folder)


def rows(name):
    return list(csv.DictReader(Path(name).read_text().splitlines()))


def test_json_has_what_was_compared_and_why(run):
    [line] = run("check van.prism --json --explain", 'P<0.1 [ F "ditch" ]').lines
    [number], step = line["compared"], line["explanation"]["paths"][0]["steps"][0]
    assert line["value"] is False and number["value"] == pytest.approx(0.19)
    assert (step["action"], step["changes"]) == ("pass", {"ditch": True})


def test_json_has_the_second_query(run):
    [line] = run("check van.prism --json --then R{2}max=?[C]", "Pmax=? [ F leg=2 | ditch ]").lines
    assert line["value"] == 1 and line["then"]["bounds"] == pytest.approx([22.8, 22.8])


def test_a_front_as_a_table_and_a_plot(run):
    done = run("check van.prism --csv f.csv --plot f.svg", FRONT)
    inner = [float(row["first"]) for row in rows("f.csv") if row["curve"] == "inner"]
    assert done.status == 0 and inner == pytest.approx([1.9, 2.8, 3.96])
    assert "<svg" in Path("f.svg").read_text()


def test_against_nature_a_gap_is_status_3_and_the_witness_is_saved(run):
    done = run(
        "check van.prism --widen absolute=0.05 --json --witness w.csv",
        QUICK.replace("min", "minmax").replace("0.1", "0.25"),
    )
    [line] = done.lines
    assert done.status == 3 and "own nature" in line["shortfall"]
    again = run(
        "check van.prism --widen absolute=0.05 --json --policy w.csv",
        'R{"hours"}max=? [ C ]',
        'Pmax=? [ F "ditch" ]',
    )
    hours, risk = (it["value"] for it in again.lines)
    assert hours == pytest.approx(line["bounds"][1]) and risk <= 0.25


def test_a_witness_of_the_states_that_it_reaches(run):
    query = "Pmax=? [ F leg=1 ]"
    Path("van.prism").write_text(
        Path("van.prism").read_text().replace("0.49 : (leg'=leg+1)", "0.49 : (leg'=2)")
    )
    for option, legs in (("", {"0", "1", "2"}), ("--reachable", {"0", "2"})):
        run(f"check van.prism --witness w.csv {option}", query.replace("max", "min"))
        assert {row["leg"] for row in rows("w.csv")} == legs
        done = run("check van.prism --policy w.csv --json", query)
        assert (done.status, done.err, done.lines[0]["value"]) == (0, "", 0)
    assert run("check van.prism --reachable", query).status == 2


def test_the_distribution(run):
    command = "distribution courier.prism --const N=1,doubt=0"
    [document] = run(f"{command} --json --csv d.csv").lines
    shares = sorted(it["long_run"]["value"] for it in document["states"])
    assert document["proven"] and shares == pytest.approx([0, 0.3, 0.7])
    assert sorted(float(row["long_run"]) for row in rows("d.csv")) == shares
    assert "0.7000000" in run(command).out
    assert run(f"{command} --precision 1e-15").status == 3
    assert run("distribution van.prism").status == 2
