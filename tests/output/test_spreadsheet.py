"""The CSV files: distinct column names, a row for each state, and the released layout."""

import csv
from fractions import Fraction
from pathlib import Path

import pytest

from imc_verify.output.spreadsheet import heading

CLASH = """mdp
const double error;
const int attains;
module m
  choice : [0..1];
  value : bool;
  [go] choice=0 -> error : (choice'=1) + 1-error : (choice'=1) & (value'=true);
  [] choice=1 -> true;
endmodule
"""


def table(path):
    head, *rows = csv.reader(Path(path).read_text().splitlines())
    assert len(set(head)) == len(head)
    return [dict(zip(head, row, strict=True)) for row in rows]


def test_a_sweep_file_is_as_in_the_first_release(run):
    asked = '"band": P=? [ F "delivered" ]', 'Pmin=? [ F "delivered" ]', 'P>0.8 [ F "delivered" ]'
    run("check courier.prism --const N=1:2,doubt=0:0.2:0.4 --exact --csv new.csv", *asked)
    released = table(Path(__file__).parent / "version1" / "sweep.csv")
    for new, old in zip(table("new.csv"), released, strict=True):
        assert list(new) == list(old)
        assert new | {"error": bool(new["error"])} == old | {"error": bool(old["error"])}


def test_names_that_clash_are_led_by_their_kind(run, folder):
    (folder / "m.prism").write_text(CLASH)
    options = "--const error=0.25,attains=7 --csv a.csv --witness w.csv --all-states"
    assert run(f"check m.prism {options}", "Pmax=? [ F value ]").status == 0
    start = table("a.csv")[0]
    assert (start["constant.error"], start["error"], start["attains"]) == ("0.25", "", "7")
    assert (start["variable.value"], start["value"], start["choice"]) == ("false", "0.75", "0")
    last = table("w.csv")[-1]
    assert (last["variable.choice"], last["choice"], last["choice'"]) == ("1", "0", "1")
    assert (last["constant.attains"], last["attains"], last["error"]) == ("7", "value", "0.25")


def test_a_new_name_clashes_with_nothing_either():
    groups = ("constant", ["a", "b"]), ("", ["a"]), ("variable", ["b", "constant.a", "=c"])
    assert heading(*groups) == "constant.constant.a,b,a,variable.b,constant.a,'=c\n"


@pytest.mark.parametrize("jobs", [1, 2])
def test_all_states_gives_a_row_for_each_state(run, jobs):
    command = f"check tug.prism --const N=1:2 --all-states --exact --csv a.csv --jobs {jobs}"
    done = run(command, "Pmin=? [ F x=N ]", "P=? [ F x=N ]", "x>0", "y")
    assert done.status == 2
    rows = [row for row in table("a.csv") if row["N"] == "2"]
    least, band, holds, (error,) = rows[:5], rows[5:10], rows[10:15], rows[15:]
    assert [row["x"] for row in least] == ["-2", "-1", "0", "1", "2"]
    assert [row["exact"] for row in least] == ["0", "1/5", "2/5", "7/10", "1"]
    for row in least:
        assert float(row["lower_bound"]) <= Fraction(row["exact"]) <= float(row["upper_bound"])
    assert [band[2][key] for key in ("value", "least", "greatest")] == ["", "0.4", "0.6"]
    assert band[2]["exact"] == "2/5 to 3/5"
    assert [row["value"] for row in holds] == ["false"] * 3 + ["true"] * 2
    assert error["error"] and error["x"] == ""


def test_a_false_verdict_is_a_result(run):
    assert run("check crossing.prism --csv a.csv", 'P>0.99 [ F "across" ]').status == 0
    assert [(row["value"], row["error"]) for row in table("a.csv")] == [("false", "")]
