"""Reward bounds, unfolded and level by level, against enumeration on each level."""

import itertools
import operator
import random
from functools import cache

import oracle
import pytest
from gmpy2 import mpq
from samples import NASTY, TENTHS, load_text, prism_text, random_model

import imc_verify
from imc_verify import UnsupportedError
from imc_verify.model.transform import levels as levels_module
from imc_verify.model.transform.levels import levels_of
from imc_verify.solve.budget import Budget
from imc_verify.support import thresholds

NAMES = {False: "min", True: "max"}
RELATIONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def expected_values(states, costs, relation, bound, directions):
    """The value of `s!=1 U s=2` by state. On a level, a choice with a cost is a known gamble."""
    holds, pick = RELATIONS[relation], max if directions[1] else min

    @cache
    def level(spent):
        if relation[0] == "<" and not holds(spent, bound):
            return [mpq(0)] * 5
        is_met = holds(spent, bound)
        is_last = is_met and relation[0] == ">"

        def points(x, choice):
            vertices = oracle.vertices(states[x][choice])
            if costs[x][choice] == 0 or is_last:
                return vertices
            later = level(spent + costs[x][choice])
            worth = pick(sum(p * later[y] for y, p in point.items()) for point in vertices)
            return [{y: p for y, p in ((5, worth), (6, 1 - worth)) if p}]

        rows = [[points(x, c) for c in range(len(states[x]))] for x in range(5)]
        rows += [[[{5: mpq(1)}]], [[{6: mpq(1)}]]]
        goal = {5, 2} if is_met else {5}
        return oracle.optimal_over(rows, lambda chain, _: oracle.reach(chain, goal, {1}))[
            directions
        ][:5]

    return level(mpq(0))


@pytest.mark.parametrize("by_level", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_random_models(tmp_path, monkeypatch, seed, by_level):
    monkeypatch.setattr(thresholds, "UNFOLDED_UP_TO", 0 if by_level else 10**9)
    rng = random.Random(seed)
    states = random_model(rng, choices=2, moving=3, numbers=NASTY if seed % 3 == 2 else TENTHS)
    costs = [[mpq(rng.choice([0, 0, 1, "1/2", "4/3"])) for _ in rows] for rows in states]
    model = load_text(tmp_path, prism_text(states, costs))
    for directions, relation in zip(
        itertools.product(NAMES, repeat=2), rng.sample(list(RELATIONS), 4), strict=True
    ):
        bound = rng.choice([0, 1, mpq(3, 2), 2])
        text = (
            f"P{NAMES[directions[0]]}{NAMES[directions[1]]}=? [ s!=1 U{{1}}{relation}{bound} s=2 ]"
        )
        values = expected_values(states, costs, relation, bound, directions)
        expected = [values[model.state(index)["s"]] for index in range(5)]
        result = imc_verify.check(model, text, all_states=True, witness=True)
        assert result.shortfall is None, text
        assert all(result.lower_bounds <= expected) and all(result.upper_bounds >= expected), text
        assert list(imc_verify.check(model, text, exact=True).exact_values) == expected, text
        again = imc_verify.check(model, text, policy=result.witness)
        assert again.values == pytest.approx(list(map(float, expected)), rel=1e-5), text


TRIES = """dtmc
module m
  s : [0..1];
  [try] s=0 -> 0.5:(s'=1) + 0.5:true;
  [] s=1 -> true;
endmodule
rewards "fuel" [try] true : 0.1; endrewards
rewards "time" [try] true : [1,2]; endrewards
rewards "odd" [try] true : 0.333333333333; endrewards
"""


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ('P=? [ F{"fuel"}<=0.3 s=1 ]', 7 / 8),
        ('P=? [ F^{rew{"fuel"}<0.3} s=1 ]', 3 / 4),
        ("P=? [ s=0 U^{steps<=2} s=1 ]", 3 / 4),
        ('P=? [ F{"time"}<=2 s=1 ]', (1 / 2, 3 / 4)),
        ('P=? [ F{"time"}>=4 s=1 ]', (1 / 8, 1 / 2)),
        ('P=? [ F{"odd"}<=1 s=1 ]', 7 / 8),
        ('P=? [ F{"fuel"}<=-1 s=0 ]', 0),
        ('P<1 [ F{"fuel"}<=100 s=1 ]', True),
    ],
)
def test_closed_forms(tmp_path, query, expected):
    result = imc_verify.check(load_text(tmp_path, TRIES), query)
    assert (result.range or result.value) == pytest.approx(expected)


def test_a_cost_may_depend_on_the_successor():
    lower, upper = [[0.2, 0.5], [0, 1]], [[0.5, 0.8], [0, 1]]
    model = imc_verify.from_intervals(lower, upper, choice_rewards={"r": [[1, 3], [0, 0]]})
    assert imc_verify.check(model, 'P=? [ F{"r"}<=4 s=1 ]').range == pytest.approx((0.75, 0.96))


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ('P=? [ F{"fuel"}<=1e9 s=1 ]', "more than 1,000,000 sums"),
        ('P=? [ G{"fuel"}<=1 s=0 ]', "not supported on G, W and R"),
    ],
)
def test_refusals(tmp_path, query, message):
    with pytest.raises(UnsupportedError, match=message):
        imc_verify.check(load_text(tmp_path, TRIES), query)


@pytest.mark.parametrize("seed", range(20))
def test_the_levels_are_the_sums_of_costs(seed):
    rng = random.Random(seed)
    costs, end, sums = rng.choices(range(40), k=rng.randint(1, 6)), rng.randint(41, 200), {0}
    for spent in range(end):
        sums |= {spent + cost for cost in costs if spent in sums and spent + cost < end}
    levels = levels_of(costs, None, end, lambda: None, by_entry=False)
    assert levels.spent.tolist() == sorted(sums)


@pytest.mark.parametrize("options", [{}, {"exact": True}, {"witness": True}])
def test_the_time_limit_holds_while_the_levels_are_found(tmp_path, monkeypatch, options):
    """The time is up once the first sums are there, and no more may be formed."""
    calls, union = [], levels_module.union
    monkeypatch.setattr(levels_module, "union", lambda *parts: calls.append(0) or union(*parts))

    def is_late(budget):
        budget.timed_out = bool(calls)
        return budget.timed_out

    monkeypatch.setattr(Budget, "is_late", is_late)
    model, query = load_text(tmp_path, TRIES), 'Pmin=? [ F{"fuel"}<=90000 s=1 ]'
    result = imc_verify.check(model, query, time_limit=1000, **options)
    assert len(calls) == 1 and result.bounds == (0, 1) and "time limit" in result.shortfall
