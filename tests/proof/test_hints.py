"""End components, winning regions and gain vectors are hints: a wrong one gives no wrong bound."""

import itertools
import random
from collections import Counter

import numpy as np
import oracle
import pytest
from building import build, mask, problem
from gmpy2 import mpq
from samples import TENTHS, random_row

from imc_verify.errors import InternalError
from imc_verify.jit import forced
from imc_verify.model.graph import predecessors_of
from imc_verify.model.transform.levels import levels_of
from imc_verify.objective.gain import Gain
from imc_verify.objective.parity import Parity
from imc_verify.objective.probability import Reachability, Safety
from imc_verify.objective.problem import Problem
from imc_verify.proof.levels import staying_choices
from imc_verify.proof.long_run.averages import ProvenAverages
from imc_verify.proof.long_run.gain import Bias
from imc_verify.proof.parity import ProvenParity
from imc_verify.proof.stepwise.reward_levels import ProvenLevels
from imc_verify.proof.values import StateValues
from imc_verify.solve.budget import Budget
from imc_verify.solve.graph.end_components import levels_of_components
from imc_verify.solve.solution import Solution

COUNT = 4
EVERYWHERE, NOWHERE = np.ones(COUNT, bool), np.zeros(COUNT, bool)


def small_model(rng):
    moving = rng.choice([2, 3, 4])
    return [
        [random_row(rng, COUNT, TENTHS) for _ in range(rng.randint(1, 2))] for _ in range(moving)
    ] + [[{state: (mpq(1), mpq(1))}] for state in range(moving, COUNT)]


def closed_classes(chain):
    later = [
        {y for y in range(COUNT) if x in oracle.reaching(chain, {y})} for x in range(len(chain))
    ]
    return {frozenset(own) for x, own in enumerate(later) if all(x in later[y] for y in own)}


def chains(states):
    options = (
        [(choice, point) for choice, row in enumerate(rows) for point in oracle.vertices(row)]
        for rows in states
    )
    return [tuple(zip(*moves, strict=True)) for moves in itertools.product(*options)]


def some_levels(rng):
    return np.array([rng.randrange(3) for _ in range(COUNT)])


def true_levels(model, among, allowed):
    return levels_of_components(model, predecessors_of(model), among, allowed)


@pytest.mark.parametrize("compiled", [False, True])
def test_levels_that_pass_hold_every_closed_class_of_every_strategy(compiled):
    rng, verdicts = random.Random(1), Counter()
    for _ in range(60):
        states = small_model(rng)
        model = build(states)
        closed = [(each, choices) for choices, c in chains(states) for each in closed_classes(c)]
        proposals = [true_levels(model, EVERYWHERE, None), *(some_levels(rng) for _ in range(10))]
        for attempt, level in enumerate(proposals):
            try:
                with forced(compiled=compiled):
                    staying = staying_choices(model, level)
            except InternalError:
                assert attempt > 0
                verdicts["rejected"] += 1
                continue
            verdicts["accepted"] += len(set(level)) > 1
            for inside, choices in closed:
                assert len({level[x] for x in inside}) == 1
                assert all(staying[model.rows.choice_start[x] + choices[x]] for x in inside)
    assert min(verdicts["rejected"], verdicts["accepted"]) > 50


def acceptance(priority):
    def measure(chain, _):
        good = [each for each in closed_classes(chain) if min(priority[list(each)]) % 2 == 0]
        return oracle.reach(chain, set().union(*good))

    return measure


def claim_a_parity_bound(rng, asked, is_upper, levels):
    """Call some states sure, and bound the value by reaching them or by avoiding some others."""
    model, start = asked.model, asked.model.rows.choice_start
    proven = ProvenParity(asked, levels, is_upper=is_upper)
    sure, avoided = np.array([rng.choices(range(3), k=COUNT)]) == [[0], [1]]
    choice = np.array([rng.randrange(*start[x : x + 2]) for x in range(COUNT)], np.int32)
    proven.prove_sure(sure, choice, np.array(rng.sample(range(COUNT), COUNT)))
    must_reach = rng.random() < 0.5
    kind = Reachability if must_reach != is_upper else Safety
    ends = (sure, avoided) if must_reach else (avoided, sure)
    inner = Solution(Problem(model, kind(*ends), *asked.directions), predecessors_of(model))
    inner.refine(1e-9, EVERYWHERE, Budget(0))
    proven.adopt(*inner.sides)
    return proven.bound


@pytest.mark.slow
def test_any_region_and_any_levels_give_true_bounds_on_parity():
    rng, verdicts = random.Random(2), Counter()
    for _ in range(50):
        states = small_model(rng)
        model, priority = build(states), np.array(rng.choices(range(4), k=COUNT), np.int32)
        objective = Parity(NOWHERE, NOWHERE, priority=priority)
        for directions, expected in oracle.optimal(states, acceptance(priority)).items():
            asked = Problem(model, objective, *directions)
            for is_upper, levels in [(False, true_levels), (True, true_levels)] * 6 + [
                (side, lambda *_: some_levels(rng)) for side in (False, True) * 3
            ]:
                try:
                    bound = claim_a_parity_bound(rng, asked, is_upper, levels)
                except InternalError:
                    verdicts["rejected"] += 1
                    continue
                verdicts["informative"] += bool((bound != is_upper).any())
                for ours, value in zip(bound, expected, strict=True):
                    assert ours >= value if is_upper else ours <= value
    assert min(verdicts["rejected"], verdicts["informative"]) > 100


@pytest.mark.parametrize("exactly", [False, True])
def test_any_levels_and_any_vector_give_true_bounds_on_the_gain(exactly):
    rng, verdicts = random.Random(3), Counter()
    for _ in range(60):
        states = small_model(rng)
        reward = [[mpq(rng.randrange(4)) for _ in rows] for rows in states]
        model = build(states)

        def measure(chain, choices, reward=reward):
            return oracle.average(chain, [reward[x][c] for x, c in enumerate(choices)])

        values = oracle.optimal(states, measure)
        for maximises, attempt in itertools.product((False, True), range(4)):
            expected = values[maximises, maximises]
            asked = problem(model, Gain, (maximises, maximises), reward=reward)
            level = some_levels(rng) if attempt else true_levels(model, EVERYWHERE, None)
            try:
                proven = ProvenAverages(asked, predecessors_of(model), level)
            except InternalError:
                assert attempt > 0
                continue
            proven.gains.prove(np.ones(len(proven.gains.lower), bool), Bias(*np.zeros((2, COUNT))))
            for is_upper in (False, True) * 5:
                # A constant, like any multiple of the value, is a fixed point too.
                claim = rng.choice([expected, [mpq(1)] * COUNT, rng.choices(TENTHS, k=COUNT)])
                factor = mpq(rng.choice([1, 2, 3]), 2)
                claim = np.array([factor * each for each in claim], object if exactly else float)
                stops = mask(COUNT, rng.sample(range(COUNT), rng.randint(0, COUNT)))
                verdicts[proven.prove(claim, stops, lambda *_: 0, is_upper=is_upper)] += 1
            lower, upper = (side.unrounded() for side in proven.sides)
            assert all(map(lambda a, b, c: a <= b <= c, lower, expected, upper))
            verdicts["informative"] += max(lower) > 0
    assert min(verdicts.values()) > 50


@pytest.mark.parametrize(
    ("order", "cyclic", "is_right"),
    [
        ([1, 0], [], True),
        ([0, 1], [], False),  # State 0 would read state 1 before it is known.
        ([1], [], False),  # State 0 would be taken as 0.
        ([0], [], False),
        ([0], [1], False),
        ([1, 0, 2], [], False),  # The goal would be overwritten.
        ([1, 0], [1], False),
    ],
)
def test_the_order_of_the_states_on_a_level_of_a_reward_bound(order, cyclic, is_right):
    half = mpq(1, 2), mpq(1, 2)
    model = build([[{1: (1, 1)}], [{0: half, 2: half}], [{2: (1, 1)}]])
    costs = levels_of([0, 1], np.array([0, 1, 0]), 3, lambda: None, by_entry=False)
    asked = problem(model, Reachability, (True, True), goal={2})
    beyond = StateValues.indicator(np.zeros(3, bool), is_exact=False)
    given = asked, costs, beyond, 2, np.array(order, np.int32), mask(3, cyclic)
    if is_right:
        proven = ProvenLevels(*given)
        proven.advance(3, None, 1e-6)
        assert proven.values().low[0] <= 3 / 4 <= proven.values().high[0] < 0.750001
    else:
        with pytest.raises(InternalError):
            ProvenLevels(*given)


def test_a_region_may_not_lead_to_a_state_that_must_leave_it():
    model = build([[{1: (1, 1)}], [{2: (1, 1)}], [{2: (1, 1)}]])
    asked = problem(model, Gain, (True, True), reward=[[5], [5], [1]])
    with pytest.raises(InternalError, match="rejected an end component"):
        ProvenAverages(asked, predecessors_of(model), np.array([1, 1, 0]))
