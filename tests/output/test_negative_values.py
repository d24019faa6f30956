"""Every report keeps the sign of a value, also of an infinite one."""

import csv
import json

import pytest

from imc_verify.cli.dispatch import dispatch

TEXT = """mdp
module m
  s : [0..2];
  [] s<2 -> (s'=2*s);
  [] s=2 -> true;
endmodule
init true endinit
rewards s<2 : {sign}1/3; endrewards
"""


@pytest.fixture(params=["", "-"])
def sign(request):
    return request.param


@pytest.fixture
def run(tmp_path, capsys, sign):
    (tmp_path / "m.prism").write_text(TEXT.format(sign=sign))

    def run(*options):
        question = [tmp_path / "m.prism", "-p", f"R{'min' if sign else 'max'}=? [ C ]", *options]
        assert dispatch(["check", *map(str, question)]) == 0
        return capsys.readouterr().out

    return run


def strictly(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def test_exact_values_by_state(run, tmp_path, sign):
    expected, options = [f"{sign}inf", f"{sign}1/3", "0"], ("--exact", "--all-states")
    assert [line.split()[1] for line in run(*options).splitlines()[-3:]] == expected
    answer = strictly(run(*options, "--json", "--csv", tmp_path / "t.csv"))
    assert [state["exact"] for state in answer["states"]] == expected
    rows = csv.DictReader((tmp_path / "t.csv").read_text().splitlines())
    assert [row["exact"].lstrip("'") for row in rows] == expected


def test_an_infinite_guarantee_is_strict_json(run, tmp_path, sign):
    (tmp_path / "m.prism").write_text(TEXT.format(sign=sign).replace("init true", "init s=0"))
    run("--witness", tmp_path / "w.json")
    [witness] = strictly((tmp_path / "w.json").read_text())
    assert witness["guarantee"] == witness["states"][0]["guarantee"] == f"{sign}inf"
