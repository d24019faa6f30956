"""Sweeps and the cross-check from Python. N tries succeed with 1 - (1/2 ± err)^N."""

import csv
from fractions import Fraction

import numpy as np
import pytest

import imc_verify as imc
from imc_verify import InputError

WORST, RANGE = 'Pmin=? [ F "ok" ]', 'P=? [ F "ok" ]'


@pytest.mark.parametrize("jobs", [1, 2])
def test_every_setting_in_order(retry, jobs):
    constants = {"N": range(1, 3), "err": [0, np.float64(0.1), Fraction(1, 3)]}
    rows = imc.sweep(retry, WORST, constants, jobs=jobs, exact=True)
    errors = (0, Fraction(1, 10), Fraction(1, 3))
    expected = [1 - (Fraction(1, 2) + err) ** n for n in (1, 2) for err in errors]
    assert [row.result.exact for row in rows] == expected
    assert rows[4].constants == {"N": 2, "err": 0.1}


def test_a_failed_setting_keeps_its_row(retry):
    rows = imc.sweep(retry, RANGE, {"N": 2, "err": [0.1, -0.2]})
    assert rows[1].result is None and isinstance(rows[1].error, InputError)
    assert repr(rows) == "<Sweep: 2 settings, 2 rows, 1 failed>"
    table = rows.to_pandas()
    assert list(table.columns[:3]) == ["N", "err", "property"]
    assert [table.least[0], table.greatest[0]] == pytest.approx([0.64, 0.84])
    assert np.isnan(table.least[1]) and table.error[1] == str(rows[1].error)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_built_model_is_widened_and_asked_with_constants(retry, properties, jobs):
    precise = imc.loads(retry, {"N": 3, "err": 0})
    options = {"property_file": properties, "names": "soon", "jobs": jobs}
    rows = imc.sweep(precise, None, {"k": [1, 2]}, widen={"absolute": [0, 0.1]}, **options)
    assert [float(row.result) for row in rows] == pytest.approx([0.5, 0.4, 0.75, 0.64])
    assert rows[1].constants == {"k": 1, "widen absolute": 0.1}


def test_a_built_model_does_not_ignore_its_constants(model):
    with pytest.raises(InputError, match="give its path or text"):
        imc.sweep(model, WORST, {"N": [1, 2]})


def test_the_plot_and_the_file(retry, tmp_path):
    rows = imc.sweep(retry, RANGE, {"N": 1, "err": [0.2, 0, 0.1]})
    lower, upper = rows.plot().axes[0].lines
    assert lower.get_xydata() == pytest.approx(np.array([[0, 0.5], [0.1, 0.4], [0.2, 0.3]]))
    assert upper.get_ydata() == pytest.approx([0.5, 0.6, 0.7])
    rows.save(tmp_path / "t.csv")
    saved = csv.DictReader((tmp_path / "t.csv").read_text().splitlines())
    assert [float(row["lower_bound"]) for row in saved] == pytest.approx([0.3, 0.5, 0.4])


def test_vectors_and_witnesses_are_kept_on_request(retry, tmp_path):
    constants = {"N": 1, "err": [0, 0.1]}
    with pytest.raises(InputError, match="all_states=True"):
        imc.sweep(retry, WORST, constants)[0].result.to_pandas()
    rows = imc.sweep(retry, WORST, constants, all_states=True, witness=True)
    assert rows[1].result.to_pandas().value[0, False] == pytest.approx(0.4)
    rows.save_witnesses(tmp_path / "w.csv")
    saved = csv.DictReader((tmp_path / "w.csv").read_text().splitlines())
    assert {row["err"] for row in saved} == {"0", "0.1"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"constants": {"N": []}}, "N is given no value"),
        ({"constants": {"N": [[1, 2]]}}, "needs a number"),
        ({"constants": {"N": range(10**12)}}, "more than"),
        ({"constants": {"N": 1, "err": 0, "M": [1, 2]}}, "M"),
        ({"widen": "tv=0.1"}, "widen must map"),
        ({"widen": {"tw": 0.1}}, "tv"),
        ({"jobs": 0}, "jobs must be"),
        ({"names": "best"}, "property_file"),
        ({"properties": []}, "no property"),
        ({"cross_check": True, "fair": True}, "`cross_check` is not supported with `fair`"),
        ({"cross_check": True, "storm_limit": 0}, "storm_limit must be"),
    ],
)
def test_refusals(retry, arguments, message):
    with pytest.raises(InputError, match=message):
        imc.sweep(retry, **{"properties": WORST, "constants": {"N": 1, "err": 0}, **arguments})


def test_the_cross_check(model, retry, properties):
    pytest.importorskip("stormpy")
    assert imc.check(model, WORST).cross_check is None
    [row] = imc.sweep(retry, WORST, {"N": 2, "err": 0.1}, cross_check=True)
    for result in (
        imc.check(model, WORST, cross_check=True),
        imc.hitting_probability(model, "ok", "min", cross_check=True),
        *imc.check_file(model, properties, names="worst", cross_check=True),
        row.result,
    ):
        assert result.cross_check.verdict == "agree"
        assert result.cross_check.values == pytest.approx((0.64,))


def test_the_cross_check_of_a_target_given_as_states(model):
    pytest.importorskip("stormpy")
    result = imc.hitting_probability(model, model.labels["ok"], "min", cross_check=True)
    assert result.cross_check.verdict == "agree"


def test_an_error_in_a_policys_function_is_the_users():
    model = "mdp module m s:[0..1]; [a] s=0 -> (s'=1); [b] true -> true; endmodule"
    with pytest.raises(InputError, match=r"KeyError raised by the policy's .* s=0: 't'"):
        imc.sweep(model, "Pmax=? [ F s=1 ]", policy=lambda state: state["t"])
