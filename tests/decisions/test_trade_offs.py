"""`multi` on the van, whose four pure policies are worked out here by hand."""

import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import stormpy

import imc_verify
from imc_verify import InputError, check

HOURS, RISK = 'R{"hours"}min=? [ C ]', 'Pmin=? [ F "ditch" ]'
LEGS = {"pass": (Fraction(1), Fraction(9, 10)), "valley": (Fraction(2), Fraction(49, 50))}
"""The expected hours, and the chance of getting through."""
PLANS = {
    (first, second): (hours + through * later, 1 - through * again)
    for first, (hours, through) in LEGS.items()
    for second, (later, again) in LEGS.items()
}
CORNERS = [PLANS[it] for it in (("pass", "pass"), ("pass", "valley"), ("valley", "valley"))]
QUICK = f'multi({HOURS}, P<=0.1 [ F "ditch" ])'
TRUTH = np.interp(0.1, *np.array(CORNERS, float)[::-1, ::-1].T)
STORED = Path(__file__).parents[1] / "policies" / "version3"


def test_the_front(van):
    result = check(van, f"multi({HOURS}, {RISK})")
    for curve in (result.trade_off.inner, result.trade_off.outer):
        heights = np.interp([2, 2.8, 3.5], *curve.T)
        assert heights == pytest.approx(np.interp([2, 2.8, 3.5], *np.array(CORNERS, float).T))
    assert result.trade_off.inner == pytest.approx(np.array(CORNERS, float))
    assert list(result.to_pandas().columns) == ["curve", HOURS, RISK]
    assert len(result.plot().axes[0].lines) == 2
    with pytest.raises(InputError, match="a Pareto front with 3 corners"):
        float(result)


@pytest.mark.parametrize("name", ["van.csv", "van.json"])
def test_a_stored_mixture_opens_whole(van, name):
    hours, risk = (check(van, it, policy=STORED / name).value for it in (HOURS, RISK))
    assert hours == pytest.approx(TRUTH) and 0.0999999 < risk <= 0.1


def test_a_mixture_is_of_version_3_and_a_plain_witness_is_not(van, tmp_path):
    for query, version in ((QUICK, 3), (RISK, 2)):
        imc_verify.save_witness(van, check(van, query, witness=True), tmp_path / "w.json")
        assert json.loads((tmp_path / "w.json").read_text())[0]["version"] == version


def test_shares_that_do_not_add_up_are_an_error(van, tmp_path):
    (tmp_path / "p.csv").write_text(
        "leg,ditch,action,memory,initial\n0,false,pass,0,0.5\n0,false,valley,1,0.4\n"
    )
    with pytest.raises(InputError, match=r"p.csv:3: the initial probabilities .* sum to 0.9"):
        check(van, RISK, policy=tmp_path / "p.csv")


def test_thresholds_on_the_front_itself(van):
    hours, risk = (f"{float(it):.10g}" for it in CORNERS[1])
    for relation, expected in (("<=", True), ("<", False)):
        query = f'multi(R{{"hours"}}<={hours} [ C ], P{relation}{risk} [ F "ditch" ])'
        assert check(van, query).value is expected


def test_constraints_that_cannot_be_met(van):
    result = check(van, f'multi({HOURS}, P<=0.03 [ F "ditch" ])', witness=True)
    assert result.value is False and not result.trade_off.is_feasible and result.witness is None


def test_unlike_discounts():
    """One may earn 1 now, or in the next step 1.5 of another kind; and that again and again."""
    model = imc_verify.loads("""mdp module m s : bool; [a] true -> true; [b] true -> true; endmodule
    rewards "a" [a] true : 1; endrewards rewards "b" [b] true : 1; endrewards""")
    # The first objective fades sooner, so it gets the first two steps.
    asked = 'multi(R{"b"}max=? [ Cdiscount=0.8 ], R{"a"}>=1.5 [ Cdiscount=0.5 ])'
    low, high = check(model, asked).bounds
    assert low <= 0.8**2 / 0.2 <= high <= low * (1 + 1e-6)


def test_waiting_for_ever_is_no_way_to_be_safe():
    model = imc_verify.loads("""mdp module m s : [0..2]; [wait] true -> true;
    [a] s=0 -> 0.5 : (s'=1) + 0.5 : (s'=2); [b] s=0 -> 0.9 : (s'=1) + 0.1 : (s'=2); endmodule
    rewards s=0 : 1; [b] true : 2; endrewards""")
    for path in ("C", "F s>0"):
        result = check(model, f"multi(Rmin=? [ {path} ], Pmin=? [ F s=2 ])")
        assert result.trade_off.inner == pytest.approx(np.array([[1, 0.5], [3, 0.1]]))
        assert result.shortfall is None


def test_a_partial_policy_restricts_the_search(van):
    with pytest.warns(imc_verify.ModelWarning, match="free"):
        result = check(van, f"multi({HOURS}, {RISK})", policy={0: "pass"})
    assert result.trade_off.inner == pytest.approx(np.array(CORNERS[:2], float))


def test_a_sweep_of_the_threshold(van):
    asked = f'const double r; multi({HOURS}, P<=r [ F "ditch" ])'
    table = imc_verify.sweep(van, asked, constants={"r": [0.01, 0.1, 0.5]}, jobs=2).to_pandas()
    assert table["value"].tolist() == pytest.approx([False, TRUTH, 1.9])


@pytest.mark.parametrize(
    "query",
    [
        QUICK,
        f"multi({HOURS}, {RISK})",
        'multi(P>=0.9 [ F "arrived" ], R{"fuel"}<=20 [ C ])',
        'multi(P>=0.99 [ F "arrived" ], R{"fuel"}<=20 [ C ])',
        'Pmin=? [ F leg=1 || F "ditch" ]',
        'quantile(k, Pmax>0.9 [ F<=k "arrived" ])',
    ],
)
def test_storm_agrees_and_its_properties_are_read(van, query):
    ours = check(van, query, cross_check=True)
    assert ours.cross_check.verdict == "agree"
    program = stormpy.parse_prism_program(
        str(Path(__file__).parents[2] / "docs/examples/van.prism")
    )
    again = check(van, stormpy.parse_property(query, program))
    assert again.value == pytest.approx(ours.value)
