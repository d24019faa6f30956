"""Totals of both signs in which a path may idle for ever, which earns nothing more."""

import math
import os
import random
from dataclasses import replace

import numpy as np
import oracle
import pytest
from building import build
from comparing import (
    Case,
    exactly,
    plainly,
    with_certificate,
    with_thresholds,
    with_time_limit,
    with_witness,
)
from enumeration import DIRECTIONS
from gmpy2 import mpq
from monitors import earning
from samples import NASTY, TENTHS, random_row
from tiny_models import Tiny, amounts_of, ball_vertices

import imc_verify
from imc_verify.model.amounts import Rewards

SEEDS = range(int(os.environ.get("IMC_VERIFY_TEST_SEEDS", "8")))
QUERY, MONITOR = 'R{{"mixed"}}{}=? [ C ]', earning("sum", "mixed")
OPTIONS = [exactly, with_witness, with_thresholds, with_time_limit, with_certificate]


def case_of(model, points, rewards, directions, folder, is_nasty=False):
    """`rewards` has one for each state and choice."""
    earned = [[[mpq(reward)] * len(points) for reward in each] for each in rewards]
    flat = [mpq(reward) for each in rewards for reward in each]
    model = replace(model, rewards={"mixed": Rewards(choices=amounts_of(flat))})
    tiny = Tiny("any", None, None, {"mixed": earned}, points, is_nasty)
    return Case(tiny, model, QUERY, MONITOR, directions, folder)


def random_case(rng, folder, count=7, numbers=TENTHS):
    """Choices without a reward lead anywhere nearby. Rewards of one sign never recur."""
    rows = [[random_row(rng, 3, numbers) for _ in range(rng.randint(1, 2))] for _ in range(count)]
    recurring, rewards = rng.choice([0, 0, 1, -1]), []
    for x, each in enumerate(rows):
        rewards.append([])
        for place, row in enumerate(each):
            reward = rng.choice([0, 0, 0, 1, -1, mpq(5, 2), mpq(-7, 3)])
            first = x - x % 3 + 3 * (reward * recurring <= 0 != reward)
            shift = [first + y + 3 * (rng.random() < 0.25) for y in range(3)]
            each[place] = {shift[y]: bounds for y, bounds in row.items()}
            rewards[x].append(reward)
    for x in range(count, count + 9):
        rows.append([{x: (mpq(1), mpq(1))}])
        rewards.append([recurring * (x == count + 1)])
    points = [[oracle.vertices(row) for row in each] for each in rows]
    return case_of(build(rows), points, rewards, None, folder, numbers is NASTY)


@pytest.mark.parametrize("seed", SEEDS)
def test_random_models(seed, tmp_path):
    rng = random.Random(seed)
    case = random_case(rng, tmp_path)
    for directions, option in zip(DIRECTIONS, rng.sample(OPTIONS, 4), strict=True):
        directed = replace(case, directions=directions)
        directed.run(plainly, rng)
        directed.run(option, rng)


def grid(step_cost):
    """On 3 × 2 cells, a move slips back or sideways. Paths end after cell 2 (+1) or 4 (−2)."""
    rows, rewards, end = [], [], 6
    for cell in range(end):
        x, y = cell % 3, cell // 3
        left, right, across = 3 * y + max(x - 1, 0), 3 * y + min(x + 1, 2), (cell + 3) % 6
        moves = [(to, across) for to in (left, right)] + [(across, right)]
        own = [{to: mpq(8, 10), slip: mpq(2, 10)} for to, slip in moves] + [{cell: mpq(1)}]
        prize = {2: 1, 4: -2}.get(cell)
        rows.append([{end: mpq(1)}] if prize else own)
        rewards.append([prize] if prize else [-step_cost] * 3 + [0])
    return [*rows, [{end: mpq(1)}]], [*rewards, [0]]


@pytest.mark.parametrize("step_cost", [0, mpq(1, 25)])
@pytest.mark.parametrize("kind", ["absolute", "tv"])
@pytest.mark.parametrize("size", [mpq(1, 20), mpq(1, 4)], ids=["keeps edges", "drops edges"])
def test_a_grid_world_with_a_wait_action(step_cost, kind, size, tmp_path):
    rows, rewards = grid(step_cost)
    precise = [[{y: (p, p) for y, p in row.items()} for row in each] for each in rows]

    def vertices(row):
        if kind == "tv":
            return ball_vertices(row, size)
        return oracle.vertices({y: (max(p - size, 0), p + size) for y, (p, _) in row.items()})

    model = imc_verify.widen(build(precise), kind, float(size))
    points = [list(map(vertices, each)) for each in precise]
    for directions in DIRECTIONS:
        case = case_of(model, points, rewards, directions, tmp_path)
        for option in (exactly, with_witness):
            case.run(option, None)


@pytest.mark.parametrize(
    ("prize", "values"),
    [
        (3, {"minmin": 0, "minmax": 0, "maxmin": 0, "maxmax": 2}),
        (-3, {"minmin": -4, "minmax": 0, "maxmin": 0, "maxmax": 0}),
    ],
)
def test_nature_can_hold_a_path_back(prize, values):
    """The scheduler waits or tries. Nature lets a try fail or succeed; a success earns twice."""
    model = imc_verify.loads(
        f"""mdp module m s : [0..3]; [wait] s=0 -> true; [try] s=0 -> [0,1]:true + [0,1]:(s'=1);
        [] s>0 -> (s'=min(s+1,3)); endmodule rewards s=1 : {prize}; s=2 : -1; endrewards"""
    )
    found = {
        sides: imc_verify.check(model, f"R{sides}=? [ C ]", exact=True).exact for sides in values
    }
    assert found == values


def test_one_sign_may_recur_beside_idling():
    model = imc_verify.loads(
        """mdp module m s : [0..2]; [wait] true -> true; [go] s<2 -> (s'=s+1); [burn] s=2 -> true;
        endmodule rewards [go] true : 2 - 3*s; [burn] true : -1; endrewards"""
    )
    assert imc_verify.check(model, "Rmax=? [ C ]").values == pytest.approx([2, 0, 0])
    assert np.all(imc_verify.check(model, "Rmin=? [ C ]").values == -math.inf)


FIELD = """mdp module m x : [0..29]; y : [0..29]; done : bool;
[east] on -> 0.8:(x'=min(x+1,29)) + 0.1:(y'=min(y+1,29)) + 0.1:(y'=max(y-1,0));
[north] on -> 0.8:(y'=min(y+1,29)) + 0.1:(x'=min(x+1,29)) + 0.1:(x'=max(x-1,0));
[west] on -> 0.8:(x'=max(x-1,0)) + 0.2:true;
[end] !done & !on -> (done'=true) & (x'=0) & (y'=0);
[wait] on | done -> true;
endmodule
formula win = x=29 & y=29; formula pit = mod(x,7)=3 & mod(y,11)=5; formula on = !(win | pit | done);
rewards win : 100; pit : -10; [east] true : -0.04; [north] true : -0.04; [west] true : -0.04;
endrewards"""


def test_waiting_in_a_large_game_needs_no_rationals():
    """Paths end long before 2,000 steps, which are counted by other code than the total."""
    model = imc_verify.widen(imc_verify.loads(FIELD), "absolute", 0.02)
    total, steps = (
        imc_verify.check(model, f"Rmaxmin=? [ {path} ]", budget=0) for path in ("C", "C<=2000")
    )
    assert total.shortfall is None and total.value == pytest.approx(steps.value, rel=1e-5)
