"""The benchmarks still run, on sizes too small to time."""

from fractions import Fraction

import pytest

import imc_verify
from benchmarks import against_storm, bellman, certificates, scaling
from benchmarks.abstraction import abstraction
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
