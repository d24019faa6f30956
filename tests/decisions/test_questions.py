"""Verdicts, conditions, quantiles and ties, on models with closed forms."""

import math
import pickle
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import imc_verify
from imc_verify import InputError, NotProvenError, check
from imc_verify.proof.odds import Wager, proven_odds
from imc_verify.solve.budget import Budget
from imc_verify.solve.odds import proposed_odds

COIN = """dtmc
module m s : [0..1]; [] s=0 -> [0.1,0.3] : (s'=1) + [0.7,0.9] : true; [] s=1 -> true; endmodule
rewards "fee" s=0 : 2.5; endrewards
"""


def within(result, truth):
    low, high = result.bounds
    return low <= truth <= high and high - low <= 1e-6 * truth and result.shortfall is None


def test_a_verdict_has_the_numbers_that_it_compared(crossing):
    [number] = check(crossing, 'P>=0.7 [ F "across" ]').compared
    assert number.text == 'Pmin=? [ F "across" ]' and within(number, Fraction(3, 5))
    both = check(crossing, 'Pmaxmin=? [ F "across" ] > 2 * Pmax=? [ F place=2 ]')
    assert both.value is True and [it.value for it in both.compared] == pytest.approx([0.9, 0.8])
    assert pickle.loads(pickle.dumps(both)).compared[0].bounds == both.compared[0].bounds


def test_a_verdict_from_the_graph_claims_no_value(crossing):
    [number] = check(crossing, 'P>0 [ F "across" ]').compared
    assert number.value is None and number.bounds == (0, 1)
    with pytest.raises(NotProvenError):
        float(number)


def rare(length, stay=0):
    """Each stage is passed with 0.1 to 0.2. One coin at the end decides the event."""
    return imc_verify.loads(f"""dtmc module m x : [0..{length + 3}];
    [] x<{length} -> [0.1,0.2] : (x'=x+1) + [0,{stay}] : true + [0.5,0.9] : (x'={length + 3});
    [] x={length} -> [0.25,0.5] : (x'=x+1) + [0.5,0.75] : (x'=x+2);
    [] x>{length} -> true; endmodule label "hit" = x={length + 1}; label "far" = x={length};""")


@pytest.mark.parametrize("length", [12, 150])
def test_a_rare_condition(length):
    for side, truth in (("min", Fraction(1, 4)), ("max", Fraction(1, 2))):
        query = f'P{side}=? [ F "hit" || F "far" ]'
        assert within(check(rare(length, 0.1), query), truth)
    assert check(rare(12), query, exact=True).exact == truth


def test_a_condition_in_continuous_time(illness):
    """To die within two jumps is certain. The first is an onset with odds of 5 to 20."""
    result = check(illness, 'P=? [ F "ill" || F "dead" ]')
    assert result.range == pytest.approx((5 / 6, 20 / 21))


def test_a_condition_that_is_impossible_says_so(crossing):
    with pytest.raises(InputError, match="the condition is impossible"):
        check(crossing, 'Pmax=? [ F "across" || F place=1 & (F place=2) ]')


def test_false_claims_on_odds_prove_nothing():
    model = rare(5)
    x = np.array([model.state(at)["x"] for at in range(model.state_count)])
    wager = Wager(model, x == 6, x == 8, int(model.initial_states[0]))
    lower, upper, _ = proposed_odds(wager, 1e-6, math.inf, Budget(9))
    found = proven_odds(wager, lower, upper)
    assert 1 - 1e-5 < found.low[0] <= 1 <= found.high[0] < 1 + 1e-5
    for noise in np.random.default_rng(0).normal(1, 0.01, (30, len(x))):
        forged = (
            replace(claim, odds=odds, values=np.where(x == 6, 1, claim.values * scale * noise))
            for claim, odds, scale in ((lower, 1.001, noise[0] ** 99), (upper, 0.999, 1))
        )
        found = proven_odds(wager, *forged)
        assert (found.low[0], found.high[0]) == (0, math.inf)


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("k, Pmin>=0.9 [ F<=k s=1 ]", math.ceil(math.log(0.1) / math.log(0.9))),
        ("k, Pmax>=0.9 [ F<=k s=1 ]", math.ceil(math.log(0.1) / math.log(0.7))),
        ("k, Pmax>=0.9 [ F<k s=1 ]", math.ceil(math.log(0.1) / math.log(0.7)) + 1),
        ("k, Pmin>=0.19 [ F<=k s=1 ]", 2),
        ("k, Pmin>0.19 [ F<=k s=1 ]", 3),
        ("k, Pmin>=1 [ F<=k s=1 ]", math.inf),
        ("k, Pmin>=0 [ F<=k s=1 ]", 0),
        ("max k, Pmin>=0.49 [ G<=k s=0 ]", 2),
        ('c, Pmin>=0.19 [ F{"fee"}<=c s=1 ]', 5),
        ('c, Pmin>=0.19 [ F{2*"fee"}<=c s=1 ]', 10),
    ],
)
def test_quantiles_of_a_geometric_distribution(query, expected):
    result = check(imc_verify.loads(COIN), f"quantile({query})")
    assert result.bounds == (expected, expected)


def test_a_quantile_of_time():
    model = imc_verify.from_rates([[0, 2], [0, 0]], [[0, 4], [0, 0]])
    assert within(check(model, "quantile(t, Pmin>=0.5 [ F<=t s=1 ])"), math.log(2) / 2)


def test_a_quantile_whose_time_is_up_has_bounds():
    model = imc_verify.loads(COIN.replace("[0.1,0.3]", "1e-12").replace("[0.7,0.9]", "1-1e-12"))
    result = check(model, "quantile(k, P>0.5 [ F<=k s=1 ])", time_limit=0.2)
    assert result.shortfall and result.bounds[0] <= math.log(2) * 1e12 <= result.bounds[1]


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("quantile(k, P<0.5 [ F<=k s=1 ])", "write quantile.max k"),
        ("quantile(k, P>0.5 [ F<=k+1 s=1 ])", "k must occur once"),
        ("quantile(k, P>0.5 [ F s=1 ])", "k must occur once"),
        ('quantile(c, P>0.5 [ F{"fee"}<c s=1 ])', "write <=c"),
        ('Rmin=? [ F{"fee"*"fee"}<=1 s=1 ]', "weighted sum"),
        ('R{"fee"+1}min=? [ C ]', "weighted sum"),
        ('R{"fee"/0}min=? [ C ]', "divided by zero"),
        ('R{"fee"+"fea"}min=? [ C ]', "unknown reward structure"),
        ("multi(s=1, P>0.5 [ F s=1 ])", "expected a P or R query"),
        ("multi()", "expected"),
        ("Pmin=? [ F s=1 || ]", "expected"),
    ],
)
def test_mistakes_have_a_place_and_a_cause(query, cause):
    with pytest.raises(InputError, match=cause) as caught:
        check(imc_verify.loads(COIN), query)
    assert caught.value.location.column


def frozen_lake():
    """On ice, a move goes ahead or to either side, each as likely."""
    rows = [
        "........",
        "........",
        "...o....",
        ".....o..",
        "...o....",
        ".oo...o.",
        ".o..o.o.",
        "...o....",
    ]
    holes = [at for at, cell in enumerate("".join(rows)) if cell == "o"]
    moves, steps = np.zeros((64, 4, 64)), [(0, -1), (1, 0), (0, 1), (-1, 0)]
    for at, aim, turn in np.ndindex(64, 4, 3):
        y, x = np.clip(np.add(divmod(at, 8), steps[(aim + turn - 1) % 4]), 0, 7)
        moves[at, aim, at if at in (*holes, 63) else 8 * y + x] += 1 / 3
    matrix = moves.reshape(256, 64)
    model = imc_verify.from_intervals(
        matrix, matrix, choices_per_state=[4] * 64, labels={"goal": [63]}, rewards={"t": [1] * 64}
    )
    return model, moves, holes


@pytest.mark.parametrize("then", [None, 'Rmin=? [ F "goal" ]'])
def test_of_the_sure_ways_over_the_lake_the_witness_takes_the_fastest(then):
    model, moves, holes = frozen_lake()
    steps = np.zeros(64)
    for _ in range(5000):
        steps = (1 + moves @ steps).min(axis=1)
        steps[holes], steps[63] = 1e12, 0
    result = check(model, 'Pmax=? [ F "goal" ]', witness=True, then=then)
    taken = check(model, 'R=? [ F "goal" ]', policy=result.witness).value
    assert result.witness.guarantee == 1 and taken == pytest.approx(steps[0], rel=0.02)
    assert then is None or result.then.value == pytest.approx(steps[0])


def test_a_second_query_does_not_trade_away_the_first(van):
    result = check(van, 'Pmax=? [ F "arrived" ]', then='R{"hours"}min=? [ C ]')
    assert within(result, Fraction(49, 50) ** 2) and within(result.then, Fraction(99, 25))


def test_a_second_query_that_would_wait_for_ever_is_overruled():
    model = imc_verify.loads("""mdp module m s : [0..1]; [wait] true -> true;
    [go] s=0 -> (s'=1); endmodule rewards [go] true : 1; endrewards""")
    result = check(model, "Pmax=? [ F s=1 ]", then="Rmin=? [ C ]", witness=True)
    assert result.witness.actions[0] == "go" and result.then.value == pytest.approx(1)
    assert "not followed in state s=0" in result.notes[0]
