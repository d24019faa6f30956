"""Stored doubles, denominators and exact rows, against fractions worked out here."""

import itertools
import random
from fractions import Fraction

import pytest

from imc_verify import jit
from imc_verify.explore import explore
from imc_verify.language import parse_program
from imc_verify.language.expression.tree import Source

SCALES = ["0.5", "0.98", "0.28400000000000003", "1e-30", "0.9999999999999999999", "1e-200", "1"]

both_ways = pytest.mark.parametrize("compiled", [False, True], ids=["interpreted", "compiled"])


def built(text, compiled=False):
    with jit.forced(compiled=compiled):
        return explore(parse_program(Source("m.prism", text), {}))


def stored_row(model, choice):
    rows = model.rows
    entries = range(rows.entry_start[choice], rows.entry_start[choice + 1])
    return {int(rows.successor[e]): (float(rows.lower[e]), float(rows.upper[e])) for e in entries}


def random_coin(rng):
    """Return the text of two intervals in terms of n, and a function for their exact values."""
    scale, spread = rng.choice(SCALES), rng.choice(["0", "0.1", "1e-18", "1"])
    share = rng.choice(["n/7", "1/3"])

    def exactly(n):
        heads = Fraction(scale) * (Fraction(n, 7) if share == "n/7" else Fraction(1, 3))
        low, high = 1 - Fraction(spread), 1 + Fraction(spread)
        return [(side * low, min(side * high, Fraction(1))) for side in (heads, 1 - heads)]

    sides = f"{scale}*{share}", f"(1-{scale}*{share})"
    return [f"[{side}*(1-{spread}), {side}*(1+{spread})]" for side in sides], exactly


@both_ways
@pytest.mark.parametrize("seed", range(40))
def test_products_sums_and_averages_stay_within_the_declared_error(seed, compiled):
    rng = random.Random(seed)
    coins = [random_coin(rng) for _ in range(3)]
    targets = [(1, 2), (1, rng.choice([1, 2])), (rng.choice([1, 3]), 3)]
    alone = seed % 2
    commands = [
        f"{heads}:({name}'={first}) + {tails}:({name}'={second})"
        for ((heads, tails), _), name, (first, second) in zip(coins, "aba", targets, strict=True)
    ]
    model = built(
        f"""dtmc
        module left n : [0..7]; a : [0..3];
          [go] a=0 -> {commands[0]}; [] a=0 & {alone}=1 -> {commands[2]};
        endmodule
        module right b : [0..3]; [go] b=0 -> {commands[1]}; endmodule
        init a=0 & b=0 endinit""",
        compiled,
    )
    number = {tuple(model.state(state).values()): state for state in range(model.state_count)}
    for n in range(8):
        steps = [zip(targets[i], coins[i][1](n), strict=True) for i in range(3)]
        branches = [
            ((n, a, b), left[0] * right[0], left[1] * right[1])
            for (a, left), (b, right) in itertools.product(*steps[:2])
        ]
        branches += [((n, a, 0), *bounds) for a, bounds in steps[2] if alone]
        row = {}
        for state, low, high in branches:
            if high > 0:
                before = row.get(number[state], (0, 0))
                row[number[state]] = before[0] + low / (1 + alone), before[1] + high / (1 + alone)
        row = {state: (low, min(high, 1)) for state, (low, high) in row.items()}
        for side in (0, 1):
            if sum(bounds[side] for bounds in row.values()) == 1:
                row = {state: (bounds[side],) * 2 for state, bounds in row.items() if bounds[side]}
        check_row(model, number[n, 0, 0], row)


def check_row(model, choice, row):
    assert model.exact_row(choice) == row
    rows, stored = model.rows, stored_row(model, choice)
    assert stored.keys() == row.keys()
    error = Fraction(rows.error) + len(row) * Fraction(rows.unit)
    assert error < 1e-13
    for state, exact in row.items():
        assert stored[state][0] <= stored[state][1]
        assert stored[state][1] < 1 or exact[1] == 1
        for double, bound in zip(stored[state], exact, strict=True):
            assert abs(Fraction(double) - bound) <= bound * error + Fraction(rows.tiny)
            assert (double == 0) == (bound == 0)
            assert (Fraction(bound) * int(rows.denominator[choice])).denominator == 1


@both_ways
def test_a_row_knows_its_denominator(compiled):
    model = built(
        """mdp module m x : [1..3];
        [] x=1 -> [x/7, 0.5]:(x'=2) + [0.3, 0.9]:(x'=3);
        [] x>1 -> 0.7:(x'=1) + 0.2:(x'=1) + 0.1:(x'=1); endmodule""",
        compiled,
    )
    assert model.rows.denominator[0] == 70
    assert stored_row(model, 1) == {0: (1.0, 1.0)}


@both_ways
def test_an_update_of_probability_zero_is_neither_followed_nor_checked(compiled):
    text = (
        "dtmc module m x : [0..4]; [] true -> 1-x/4:(x'=x+1) + x/4:(x'=x-1) + 0:(x'=9); endmodule"
    )
    model = built(text, compiled)
    assert model.state_count == 5
    assert model.transition_count == 8


@both_ways
def test_states_of_several_words_and_thousands_of_branches(compiled):
    modules = "".join(
        f"module m{i} x{i} : [0..1000000]; [go] x0=0 -> "
        f"0.5:(x{i}'=1000000) + 0.5:(x{i}'=x{i}+{i + 1}); endmodule "
        for i in range(11)
    )
    model = built(f"dtmc {modules}", compiled)
    assert model.valuations.words.shape == (2049, 4)
    reached = {tuple(model.state(state).values()) for state in stored_row(model, 0)}
    assert reached == set(itertools.product(*((1000000, i + 1) for i in range(11))))
    assert set(stored_row(model, 0).values()) == {(2**-11, 2**-11)}


def test_a_large_grid_survives_the_growth_of_every_array():
    model = built(
        """mdp module m x : [0..299]; y : [0..299];
        [east] x<299 -> 0.5:(x'=x+1) + 0.5:true; [north] y<299 -> (y'=y+1); endmodule""",
        compiled=True,
    )
    x, y = map(model.valuations.column, model.valuations.fields)
    assert len(set(zip(x.tolist(), y.tolist(), strict=True))) == model.state_count == 300**2
    assert model.choice_count == 2 * 299 * 300 + 1
    north = model.actions == model.action_names.index("north")
    sources, targets = (
        model.owners()[north],
        model.rows.successor[model.rows.entry_start[:-1][north]],
    )
    assert (x[targets] == x[sources]).all()
    assert (y[targets] == y[sources] + 1).all()


@both_ways
def test_what_only_python_can_evaluate_is_still_explored(compiled):
    model = built(
        """dtmc module m x : [1..64];
        [] log(x, 3) < 3.5 -> pow(2, -0.5*x):(x'=x+floor(log(x+2, 3))) + 1-pow(2, -0.5*x):true;
        endmodule""",
        compiled,
    )
    reached = [model.state(state)["x"] for state in range(model.state_count)]
    assert reached == [*range(1, 7), *range(7, 25, 2), *range(25, 50, 3)]
    assert stored_row(model, 0)[1] == pytest.approx((0.5**0.5,) * 2, rel=1e-15)
    assert model.irrational()[1].line == 2


def test_an_irrational_constant_counts_only_where_it_is_used():
    text = """dtmc const double p = pow(0.5, 0.5);
    module m x : [0..2]; [] x={} -> p:(x'=1) + 1-p:(x'=0); endmodule"""
    assert built(text.format(0)).irrational()[1].line == 1
    assert built(text.format(2)).irrational() is None


def test_more_distinct_bounds_than_the_cache_holds_are_not_confused():
    model = built(
        """dtmc module m x : [1..100000]; b : bool;
        [] x<100000 -> [x/2e5, x/1e5]:(x'=x+1) + [0,1]:(b'=!b); endmodule""",
        compiled=True,
    )
    x, rows = model.valuations.column(model.valuations.fields[0]), model.rows
    moving = x < 100000
    first = rows.entry_start[:-1][moving]
    assert (rows.lower[first] == x[moving] / 2e5).all()
    assert (rows.upper[first] == x[moving] / 1e5).all()


@pytest.mark.parametrize("guard", ["true", "x+x>=0"], ids=["table", "by state"])
def test_constant_action_rewards_add_up_and_are_averaged_in_a_chain(guard):
    model = built(f"""dtmc
        module m x : [0..4];
          [a] x<=1 -> (x'=x+1); [b] x=1 | x=2 -> (x'=x+1); [] x=3 -> (x'=4);
        endmodule
        rewards "r" [a] {guard} : 0.1; [a] true : 0.2; [b] true : -5; [] true : 7; endrewards""")
    amounts = model.rewards["r"].choices
    expected = [Fraction(3, 10), Fraction(-47, 20), -5, 7, 0]
    assert [amounts.exactly(choice) for choice in range(5)] == expected
    assert amounts.values.tolist() == list(map(float, expected))
