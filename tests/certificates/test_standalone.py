"""The checker alone: its imports, its sets, its DRN reader, and stored certificates."""

import ast
import itertools
import json
import random
import shutil
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import oracle
import pytest
from samples import NASTY, random_row

import imc_verify
from imc_verify.certificates import standalone

STORED = Path(__file__).parent / "version1"
STORED_OUTPUT = """\
Pmaxmin=? [ F "won" ]
  the value lies in [0.5, 0.5] in every initial state
Pmaxmin>0.4 [ (s < 2) U[1,5] (s = 2) ] is true
  the value lies in [0.5, 0.5] in every initial state
Pminmax=? [ G (!"won") ]
  the value lies in [0.5, 0.5] in every initial state
Pmaxmax=? [ F>=3 <1 states that the certificate only lists> ]
  the value lies in [0.75, 0.75] in every initial state
Pmaxmax=? [ X (s = 1) ]
  the value lies in [1, 1] in every initial state
R{"tries"}minmin=? [ F "over" ]
  the value lies in [2, 2] in every initial state
R{"time"}maxmax=? [ C ]
  the value lies in [inf, inf] in every initial state
R{"time"}minmin=? [ C<=4 ]
  the value lies in [2, 2] in every initial state
R{"time"}maxmax=? [ I=3 ]
  the value lies in [1, 1] in every initial state
the certificate holds
"""


def test_it_imports_only_the_standard_library():
    for node in ast.walk(ast.parse(Path(standalone.__file__).read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            names = [node.module] if isinstance(node, ast.ImportFrom) else [node.names[0].name]
            assert names[0].partition(".")[0] in sys.stdlib_module_names


def test_a_copy_runs_alone_on_a_stored_certificate(tmp_path):
    copy = shutil.copy(standalone.__file__, tmp_path)
    call = [sys.executable, "-I", "-S", copy, STORED / "game.drn", STORED / "game.json"]
    done = subprocess.run(call, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, STORED_OUTPUT, "")


@pytest.mark.parametrize("name", ["game.prism", "game.drn"])
def test_version_1_holds(name):
    claims = imc_verify.verify(imc_verify.load(STORED / name), STORED / "game.json")
    values = [0.5, 0.5, 0.5, 0.75, 1, 2, float("inf"), 2, 1]
    assert [claim.bounds for claim in claims] == [(value, value) for value in values]


def test_version_1_may_have_keys_of_a_user():
    stored = json.loads((STORED / "game.json").read_text())
    first = stored["claims"][0]
    first["reviewed"] = first["query"]["comment"] = "yes"
    assert imc_verify.verify(imc_verify.load(STORED / "game.prism"), stored)[0].bounds == (0.5, 0.5)


VALUES = {
    "version1/rounded.json": "1/4 1 1/2 1/2 inf 2",
    "version2/game.json": "1/2 3/4 2 1/2 1/4 -2/3 -2 2 -inf 1/2 3/4 4 4 1",
}


@pytest.mark.parametrize("name", VALUES)
def test_stored_certificates_hold(name, capsys):
    file = STORED.parent / name
    for model in ("game.prism", "game.drn"):
        claims = imc_verify.verify(imc_verify.load(file.with_name(model)), file)
        for claim, text in zip(claims, VALUES[name].split(), strict=True):
            low, high = claim.bounds
            assert low <= standalone.extended(text) <= high and (low == high or high - low < 1e-9)
    assert standalone.main([str(file.with_name("game.drn")), str(file)]) == 0
    assert capsys.readouterr().out == file.with_suffix(".txt").read_text()


def expectation(row, values, maximises):
    keys = [values[y] for y in row.successors]
    return sum(key * mass for key, mass in zip(keys, row.best(keys, maximises), strict=True))


def test_an_interval_row_is_filled_as_well_as_by_any_vertex():
    rng = random.Random(1)
    for _ in range(200):
        bounds = random_row(rng, 5, NASTY)
        row, values = standalone.intervals(bounds), rng.choices(range(4), k=5)
        means = [sum(values[y] * p for y, p in point.items()) for point in oracle.vertices(bounds)]
        for best in (min, max):
            assert expectation(row, values, best is max) == best(means) * row.total


def test_a_ball_is_filled_as_well_as_by_any_point_of_a_grid():
    rng = random.Random(2)
    grid = [point for point in itertools.product(range(7), repeat=4) if sum(point) == 6]
    for _ in range(200):
        centre, radius = rng.choice([p for p in grid if all(p)]), rng.randrange(8)
        row = standalone.ball({y: (Fraction(centre[y], 6), Fraction(radius, 6)) for y in range(4)})
        values = rng.choices(range(4), k=4)
        near = [p for p in grid if sum(abs(p[y] - centre[y]) for y in range(4)) <= 2 * radius]
        means = [Fraction(sum(p[y] * values[y] for y in range(4)), 6) for p in near]
        for best in (min, max):
            assert expectation(row, values, best is max) == best(means) * row.total


COIN = """@type: DTMC
@nr_states
3
@model
state 0 init
\taction 0
\t\t1 : 1/3
\t\t2 : 2/3
state 1 "a head"
\taction 0
\t\t1 : 1
state 2
\taction 0
\t\t2 : 1
"""


def heads(value):
    query = {"operator": "X", "scheduler": "max", "nature": "max", "right": ["label", "a head"]}
    return {"query": query, "bounds": [value, value], "bits": None}


def test_a_radius_makes_balls_of_a_precise_model():
    model = standalone.read_drn(COIN.splitlines(True), Fraction(1, 10))
    standalone.check_claim(model, heads("13/30"))
    with pytest.raises(standalone.RejectedError):
        standalone.check_claim(model, heads("1/3"))


def test_a_row_that_narrowly_misses_1_is_rescaled():
    text = COIN.replace("1/3", "0.333333").replace("2/3", "0.666666")
    standalone.check_claim(standalone.read_drn(text.splitlines(True)), heads("1/3"))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("DTMC", "Markov Automaton"),
        ("2/3", "1/2"),
        ("2/3", "[0.9, 0.5]"),
        ("2 : 2/3", "3 : 2/3"),
        ("2 : 2/3", "1 : 2/3"),
        ("state 2", "state 3"),
        ("\t\t2 : 1\n", ""),
        ("state 2\n\taction 0\n\t\t2 : 1\n", ""),
        (" init", ""),
        ("state 0", "state 0 [-1]"),
        ("state 2", "stat 2"),
    ],
)
def test_a_faulty_model_is_refused(old, new):
    with pytest.raises(standalone.MalformedError):
        standalone.read_drn(COIN.replace(old, new).splitlines(True))


def test_a_stored_weighted_sum_holds_and_a_forged_weight_does_not():
    """The van takes the valley road twice: 3.96 hours, at 3 of fuel each."""
    stored = json.loads((STORED.parent / "version4/van.json").read_text())
    model = imc_verify.load(STORED.parents[2] / "docs/examples/van.prism")
    low, high = imc_verify.verify(model, stored)[0].bounds
    assert stored["version"] == 4 and low <= Fraction(396, 100) * (3 + 4) <= high < low + 1e-9
    [terms] = stored["claims"][0]["query"]["sums"].values()
    terms[0][0] = "2"
    with pytest.raises(imc_verify.NotProvenError):
        imc_verify.verify(model, stored)
