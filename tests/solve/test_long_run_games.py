"""Long-run averages of models whose first strategies are poor: corridors, wells and traps."""

from fractions import Fraction

import numpy as np
import pytest

import imc_verify
from imc_verify.jit import forced
from imc_verify.reduce import games
from imc_verify.solve.budget import Budget
from imc_verify.solve.long_run.strategies import GameStrategies
from imc_verify.solve.questions import unbounded
from imc_verify.solve.solution import Solution
from imc_verify.support import thresholds

STAIRS = """mdp module climber x : [0..{top}];
[slide] true -> (x'=max(x-1,0));
[climb] true -> 0.5:(x'=min(x+1,{top})) + 0.25:true + 0.25:(x'=max(x-1,0));
endmodule rewards x=0 : 0.01; x={top} : 1; endrewards"""


@pytest.fixture(autouse=True)
def compiled():
    with forced(compiled=True):
        yield


def stairs(top):
    return imc_verify.widen(imc_verify.loads(STAIRS.format(top=top)), "absolute", 0.1)


@pytest.mark.parametrize("top", [4000, 6000], ids=["small", "large"])
@pytest.mark.parametrize(("sides", "odds"), [("maxmin", "35/40"), ("maxmax", "15/60")])
def test_a_corridor_takes_few_rounds(sides, odds, top):
    """A climber is on the top stair for the share 1 − down/up of the steps, up to 1e-200."""
    result = imc_verify.check(stairs(top), f"R{sides}=? [ S ]", budget=0, witness=True)
    low, high = result.bounds
    assert result.shortfall is None and low <= 1 - Fraction(odds) <= high
    assert result.iterations < 100


def test_bounds_so_far_are_kept_when_the_time_is_up(monkeypatch):
    """The clock is replaced by a count of the looks at it."""
    model, widths = stairs(6000), []
    for allowed in (20, 10_000):
        looks = iter(range(allowed))

        def is_late(budget, looks=looks):
            budget.timed_out = next(looks, None) is None
            return budget.timed_out

        monkeypatch.setattr(Budget, "is_late", is_late)
        low, high = imc_verify.check(model, "Rmaxmin=? [ S ]", time_limit=1).bounds
        assert low <= 1 / 8 <= high
        widths.append(high - low)
    assert widths[-1] < 1e-6 < widths[0] < 0.9


def slippery_grid(side):
    """Four moves in each cell, which slip to either side. Some cost 1 and the others 2."""
    cells = np.arange(side * side)
    x, y = np.divmod(cells, side)
    steps = [(0, 1), (1, 0), (0, -1), (-1, 0)]
    to = np.stack(
        [np.clip(x + a, 0, side - 1) * side + np.clip(y + b, 0, side - 1) for a, b in steps]
    )
    successors = np.stack([to, np.roll(to, 1, 0), np.roll(to, -1, 0)]).T
    return successors, np.random.default_rng(1).integers(1, 3, (len(cells), 4))


def test_many_wells_of_nearly_one_gain():
    """Against the drifts of plain value iteration, which enclose the gain after any step."""
    from scipy.sparse import coo_array

    successors, cost = slippery_grid(45)
    entries = np.repeat(np.arange(cost.size), 3), successors.ravel()
    lower, upper = (
        coo_array((np.tile(row, cost.size), entries))
        for row in ([0.75, 0.0625, 0.0625], [0.875, 0.1875, 0.1875])
    )
    model = imc_verify.from_intervals(
        lower, upper, choices_per_state=4, choice_rewards={"cost": cost.ravel()}
    )
    values = np.zeros(len(cost))
    for _ in range(1500):
        ahead = values[successors]
        best = (cost + ahead @ [0.75, 0.0625, 0.0625] + 0.125 * ahead.max(axis=2)).max(axis=1)
        drifts = best - values
        values += 0.9 * drifts
    result = imc_verify.check(model, "Rmaxmax=? [ S ]", budget=0)
    assert result.shortfall is None and drifts.max() - drifts.min() < 0.01
    assert drifts.min() <= result.bounds[1] and result.bounds[0] <= drifts.max()


def test_a_game_whose_gain_differs_between_states():
    """Each stair may be left for a flat that pays 0.1, and a climb may end in a pit that pays 0."""
    model = imc_verify.loads(
        """mdp module m x : [0..5000] init 5000; end : [0..2];
        [climb] end=0 & x>0 -> [0.999,1]:(x'=x-1) + [0,0.001]:(end'=1)&(x'=0);
        [leave] end=0 -> (end'=2)&(x'=0);
        [stay] x=0 -> true;
        endmodule rewards x=0 & end=0 : 1; end=2 : 0.1; endrewards"""
    )
    for stair in (1000, 5000):
        query = f"filter(max, Rmaxmin=? [ S ], x={stair})"
        result = imc_verify.check(model, query, budget=0)
        assert result.shortfall is None
        assert result.value == pytest.approx(max(0.999**stair, 0.1), rel=1e-6)


GAMBLE = """mdp module m x : [0..400] init 3; mood : [0..1];
[bet] x>0 & x<400 -> [0.6,0.7]:(x'=x+1) + [0.3,0.4]:(x'=x-1);
[wait] true -> [0.2,0.5]:(mood'=1-mood) + [0.5,0.8]:true;
endmodule rewards x={paid} : 2+mood; x>0 & x<400 : {waiting}; endrewards"""


@pytest.mark.parametrize(
    ("sides", "paid", "waiting", "expected"),
    [
        ("maxmin", 400, 0.1, (1 - Fraction(2, 3) ** 3) * Fraction(16, 7)),
        ("minmax", 0, 2.8, Fraction(2, 3) ** 3 * Fraction(19, 7)),
        ("maxmin", 400, 2.5, Fraction(5, 2)),
    ],
)
def test_a_gamble_takes_one_stopping_problem(monkeypatch, sides, paid, waiting, expected):
    """Ruin has the probability (0.4/0.6)³, up to 1e-70. Nature holds a mood for 5/7 of the time."""
    solved, refine = [], Solution.refine
    monkeypatch.setattr(thresholds, "GAINS_SWEPT_FROM", 0)
    monkeypatch.setattr(games._Enclosing, "_by_discount", None)
    monkeypatch.setattr(Solution, "refine", lambda *given: solved.append(refine(*given)))
    model = imc_verify.loads(GAMBLE.format(paid=paid, waiting=waiting))
    result = imc_verify.check(model, f"R{sides}=? [ S ]", budget=0)
    assert result.shortfall is None and result.bounds[0] <= expected <= result.bounds[1]
    assert len(solved) == 1


def test_the_watcher_follows_the_one_player_problems(monkeypatch):
    seen, values = [], games._Enclosing.values
    monkeypatch.setattr(unbounded, "_WATCHED_EVERY", 0)
    monkeypatch.setattr(
        games._Enclosing, "values", lambda it, asked: values(it, asked.with_watcher(seen.append))
    )
    imc_verify.check(imc_verify.loads(GAMBLE.format(paid=400, waiting=0.1)), "Rmaxmin=? [ S ]")
    expected = 19 / 27 * 16 / 7
    assert all(it.low[0] <= expected <= it.high[0] for it in seen)
    assert seen[-1].low[0] == pytest.approx(expected) and seen[-1].high[0] < 3.1


def test_a_tiny_gain_of_a_game_needs_only_one_bias(monkeypatch):
    """The queue is full for the share 3⁻¹⁰⁰ · 2/3 of the steps, up to a factor 1 + 1e-48."""
    monkeypatch.setattr(thresholds, "GAINS_SWEPT_FROM", 0)
    monkeypatch.setattr(GameStrategies, "_in_doubles", None)
    model = imc_verify.loads(
        """mdp module m x : [0..100];
        [fast] true -> [0.125,0.25]:(x'=min(x+1,100)) + [0.75,0.875]:(x'=max(x-1,0));
        [slow] true -> [0.25,0.5]:(x'=min(x+1,100)) + [0.5,0.75]:(x'=max(x-1,0));
        endmodule"""
    )
    result = imc_verify.check(model, "Sminmax=? [ x=100 ]", budget=0)
    assert result.shortfall is None
    assert result.bounds[0] <= Fraction(2, 3**101) <= result.bounds[1]
