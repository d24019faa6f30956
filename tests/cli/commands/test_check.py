"""Expected values are closed forms: the courier delivers with 1 - (0.3 - doubt)^N at best."""

import csv
import json
import sys
from dataclasses import replace
from fractions import Fraction

import pytest
from gmpy2 import mpq

from imc_verify.checking.checker import Checker
from imc_verify.checking.posing import Posing
from imc_verify.errors import NotProvenError
from imc_verify.support import progress

COURIER = "check courier.prism --const N=2,doubt=0.1"
BEST, WORST, BOTH = (f'P{side}=? [ F "delivered" ]' for side in ("max", "min", ""))


def test_text_shows_the_model_and_each_answer(run):
    done = run(f"{COURIER} courier.prism.props", BOTH, 'P>0.7 [ F "delivered" ]', "Pmax=?[F true]")
    assert (done.status, done.err) == (0, "")
    assert done.out.splitlines() == [
        "courier.prism (N=2, doubt=0.1): interval DTMC, 7 states, 11 transitions",
        *("", f'"worst": {WORST}', "  0.7800000  proven within [0.77999999, 0.78000001]"),
        *("", f'"best": {BEST}', "  0.9600000  proven within [0.95999999, 0.96000001]"),
        *("", BOTH, "  0.7800000 to 0.9600000  proven within [0.77999999, 0.96000001]"),
        *("", 'P>0.7 [ F "delivered" ]', "  true"),
        f"  {WORST} is 0.7800000  proven within [0.77999999, 0.78000001]",
        *("", "Pmax=?[F true]", "  1  exactly"),
    ]


def test_json_has_a_line_for_each_property(run):
    done = run(f"{COURIER} --json", f'"best": {BEST}', BOTH, 'R=? [ F "lost" ]', "P>0 [ X true ]")
    best, both, endless, verdict = done.lines
    assert (best["property"], best["name"]) == (BEST, "best")
    assert best["constants"] == {"N": 2, "doubt": 0.1}
    assert best["size"] == {"states": 7, "choices": 7, "transitions": 11}
    assert best["bounds"][0] <= Fraction(24, 25) <= best["bounds"][1]
    assert both["value"] is None and both["range"] == pytest.approx([0.78, 0.96])
    assert endless["range"] == endless["bounds"] == ["inf", "inf"]
    assert verdict["value"] is True and "bounds" not in verdict


def test_options_may_come_between_the_files(run):
    done = run("check courier.prism --const N=1 --json courier.prism.props --const doubt=0")
    assert [line["value"] for line in done.lines] == pytest.approx([0.7, 0.7])


def test_exact_answers(run):
    done = run(f"{COURIER} --json --exact", BEST, BOTH, 'Rmax=? [ F "lost" ]')
    assert [line["exact"] for line in done.lines] == ["24/25", ["39/50", "24/25"], "inf"]
    assert "  24/25  exactly (about 0.96)\n" in run(f"{COURIER} --exact", BEST).out


def test_exact_answer_beyond_pythons_digits_and_doubles(run):
    command = "check courier.prism --const N=50,doubt=1e-100 --exact"
    missed = 'Pmin=? [ G !"delivered" ]'
    (line,) = run(f"{command} --json", missed).lines
    assert len(line["exact"]) > 2 * sys.int_info.default_max_str_digits
    assert mpq(line["exact"]) == (mpq(3, 10) - mpq(1, 10**100)) ** 50
    assert line["exact"] in run(command, missed).out


def test_all_states_in_the_order_of_their_variables(run):
    (line,) = run(f"{COURIER} --all-states --json --exact", BEST).lines
    found = [(*each["state"].values(), each["exact"]) for each in line["states"]]
    assert found == [
        *[(0, 0, "24/25"), (0, 1, "1"), (0, 2, "0")],
        *[(1, 0, "4/5"), (1, 1, "1"), (1, 2, "0"), (2, 0, "0")],
    ]
    table = run(f"{COURIER} --all-states", BOTH).out.splitlines()[5:8]
    assert table == [
        "  tries  parcel  value",
        "      0       0  0.7800000 to 0.9600000",
        "      0       1  1",
    ]


def test_all_states_with_booleans_and_across_blocks(run, monkeypatch):
    monkeypatch.setattr("imc_verify.runs.listing._BLOCK", 1)
    (line,) = run("check blinker.pm --all-states --json", "P>0 [ X on ]").lines
    assert line["states"] == [
        {"state": {"on": False}, "value": True},
        {"state": {"on": True}, "value": False},
    ]


def test_print_filter_lists_its_states(run):
    asked = f"filter(print, {BEST}, parcel=0)"
    assert run(COURIER, asked).out.splitlines()[-2:] == [
        "      0       0  0.9600000",
        "      1       0  0.8000000",
    ]
    (printed,) = run(f"{COURIER} --json", asked).lines[0]["printed"]
    assert [each["value"] for each in printed] == pytest.approx([0.96, 0.8])


def test_trace_ends_at_the_answer(run):
    (line,) = run(f"{COURIER} --json --trace", BOTH).lines
    assert [trace[-1][0] for trace in line["trace"]] == pytest.approx([0.78, 0.96])
    assert "unproven" in run(f"{COURIER} --trace", WORST).out
    assert "linear solve" in run(f"{COURIER} --method paper", WORST).out


def test_one_bad_property_does_not_stop_the_others(run):
    done = run(f"{COURIER} --json", 'Pmin=? [ F "deliverd" ]', 'T=? [ F "lost" ]', BEST)
    assert done.status == 2
    assert ["error" in line for line in done.lines] == [True, True, False]
    assert done.err.splitlines()[:3] == [
        '<property 1>:1:12: unknown label "deliverd"; did you mean "delivered"?',
        '    Pmin=? [ F "deliverd" ]',
        "               ^",
    ]


def test_a_bad_model_is_reported_once_and_in_every_line(run):
    done = run("check courier.prism courier.prism.props --const N=2,doubt=0.5 --json")
    assert done.status == 2 and done.err.count("negative") == 1
    assert [(line["name"], line["value"]) for line in done.lines] == [
        ("worst", None),
        ("best", None),
    ]


def test_a_missed_precision_gives_bounds_and_status_3(run):
    command = "check tug.prism --const N=12 --json --precision 1e-15 --budget 0"
    done = run(command, "Pmax=? [ F x=N ]")
    (line,) = done.lines
    assert done.status == 3 and "precision not reached" in done.err
    assert line["shortfall"] and line["bounds"][0] <= Fraction(3, 5) <= line["bounds"][1]


@pytest.mark.parametrize(
    ("failure", "status", "message"),
    [
        (NotProvenError("too close"), 3, "too close"),
        (MemoryError(), 2, "out of memory"),
        (RecursionError(), 2, "nested too deeply"),
        (KeyError("x"), 1, "a fault in imc-verify at test_check.py"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_failures_while_checking(run, monkeypatch, failure, status, message):
    def fail(*_):
        raise failure

    monkeypatch.setattr(Checker, "check", fail)
    done = run(COURIER, BEST)
    assert done.status == status and message in done.err and "Traceback" not in done.err


def test_a_notice_is_shown_once(run, monkeypatch):
    check = Checker.check
    monkeypatch.setattr(
        Checker, "check", lambda *given: progress.report("wait", keep=True) or check(*given)
    )
    assert run(COURIER, BEST, WORST).err == "note: wait\n"


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "commands:"),
        ("chek", 'did you mean "check"'),
        ("tug.prism", "imc-verify check tug.prism"),
        ("check tug.prism -const N=3", "write --const"),
        ("check tug.prism -prop x", "write --name"),
        ("check tug.prism a b", "needs quotes"),
        ("check tug.prism 'P=? [ F x=1 ]'", "needs -p"),
        ("check nowhere.prism -p true", "nowhere.prism: no such file"),
        ("check tug.prism --const N=3", "no property to check"),
        ("check tug.prism --const N=3 -p ''", "no property here"),
        ("check tug.prism -p true", "--const"),
        ("check tug.prism -p true --const N=3,M=1", "M"),
        ("check tug.prism -p true --const N=9 --max-states 5", "--max-states"),
        ("check tug.prism -p true --precision nan", "expected a number"),
        ("check tug.prism -p true --precision 0", "precision must be"),
        ("check tug.prism -p true --jobs 0", "whole number"),
        ("check tug.prism -p true --trace --method components", "--method paper"),
        ("check tug.prism -p true --csv tug.prism", "it is an input"),
        ("check tug.prism -p true --csv no/a.csv", "no such folder"),
        ("check tug.prism -p true --csv .", "it is a folder"),
        ("check tug.prism -p true --csv a.csv --witness a.csv", "two outputs"),
        ("check tug.prism -p true --const N=3 --plot a.png", "give a range"),
        ("check tug.prism -p true --const N=1:3 --plot a.doc", "must end in"),
        ("check tug.prism -p true --const N=3 --witness a.csv", "no property has a witness"),
        ("classes tug.prism --const N=1:3 --target x=1", "not a range"),
        ("classes tug.prism --const N=3 --target x", "expected a Boolean"),
        ("export tug.prism a.xyz", "cannot tell the format"),
        ("export tug.prism a.drn --target x=1", ".dot"),
    ],
)
def test_refusals(run, command, message):
    done = run(command)
    assert done.status == 2 and message in done.err


@pytest.mark.parametrize(
    ("module", "option", "extra"),
    [
        ("stormpy", "--cross-check", "storm"),
        ("matplotlib", "--plot a.png", "plot"),
        ("distributed", "--cluster unused", "cluster"),
    ],
)
def test_a_missing_extra_says_how_to_install_it(run, monkeypatch, module, option, extra):
    monkeypatch.setitem(sys.modules, module, None)
    done = run(f"check tug.prism --const N=1:2 {option}", "true")
    assert (done.status, done.out) == (2, "") and f'pip install ".[{extra}]"' in done.err


def test_cross_check_is_reported_and_can_fail(run, monkeypatch):
    (line,) = run(f"{COURIER} --json --cross-check", BEST).lines
    check = line["cross_check"]
    assert (check["verdict"], check["engine"], check["value"]) == ("agree", "exact", 0.96)
    honest = Checker.check

    def swapped(checker, asked, *_):
        if isinstance(checker._operators, Posing):
            asked = replace(asked, expression=replace(asked.expression, directions=("min",)))
        return honest(checker, asked)

    monkeypatch.setattr(Checker, "check", swapped)
    done = run(f"{COURIER} --cross-check", BEST)
    assert done.status == 3 and "Storm DISAGREES: 0.96 (difference 0.18, exact" in done.out


def test_witness_as_json_and_csv(run, folder):
    for name in ("plan.json", "plan.csv"):
        assert run(f"check crossing.prism --witness {name}", 'Pmaxmin=? [ F "across" ]').status == 0
    (witness,) = json.loads((folder / "plan.json").read_text())
    start = witness["states"][0]
    moves = {each["state"]["place"]: each["probability"] for each in start["successors"]}
    assert (start["state"], start["action"]) == ({"place": 0}, "ferry")
    assert moves == pytest.approx({0: 0.5, 1: 0.45, 2: 0.05})
    rows = list(csv.DictReader((folder / "plan.csv").read_text().splitlines()))
    ferry = {int(r["place'"]): float(r["probability"]) for r in rows if r["action"] == "ferry"}
    assert ferry == moves and len(rows) == 5


def test_a_range_has_a_witness_for_each_end(run, folder):
    run(f"{COURIER} --witness both.json", BOTH)
    witnesses = json.loads((folder / "both.json").read_text())
    assert [witness["attains"] for witness in witnesses] == ["least", "greatest"]


def test_classes(run):
    command = "classes courier.prism --const N=1,doubt=0.1 --target lost"
    (classes,) = run(f"{command} --json").lines
    assert {key: [tuple(s.values()) for s in states] for key, states in classes.items()} == {
        "target": [(0, 2)],
        "lower_zero": [(0, 0), (0, 1), (1, 0)],
        "upper_zero": [(0, 1), (1, 0)],
        "rest": [],
    }
    assert "W_T: 2 states with upper probability 0\n  tries=0, parcel=1\n" in run(command).out
    assert "and 9 more" in run("classes tug.prism --const N=10 --target x=N").out


@pytest.mark.parametrize("name", ["out.drn", "out.tra", "out.umb"])
def test_an_exported_model_gives_the_same_answer(run, name):
    assert run(f"export courier.prism {name} --const N=2,doubt=0.1").status == 0
    assert run(f"check {name} --json", BEST).lines[0]["value"] == pytest.approx(0.96)


def test_export_draws(run, folder):
    assert run("export crossing.prism out.dot --target across").status == 0
    assert (folder / "out.dot").read_text().startswith("digraph")


def test_export_shows_the_warnings_of_the_writer(run, folder):
    (folder / "out.srew").write_text("of an earlier model")
    done = run("export crossing.prism out.tra")
    assert done.status == 0 and done.err.startswith("warning: ") and "out.srew.old" in done.err


def test_the_file_behind_standard_output_is_not_replaced(start, folder):
    with (folder / "out.csv").open("w") as out:
        process = start("check crossing.prism -p true --csv out.csv", stdout=out)
        assert "standard output" in process.communicate()[1] and process.returncode == 2
