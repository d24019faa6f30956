"""Whole vectors against enumeration of both sides' strategies, in all four directions."""

import math
import random

import numpy as np
import oracle
import pytest
from building import OBJECTIVES, build, problem
from gmpy2 import mpq
from samples import NASTY, TENTHS, random_model, random_rewards, seeds

from imc_verify.jit import forced
from imc_verify.model.graph import predecessors_of
from imc_verify.objective.probability import Reachability, Safety
from imc_verify.objective.rewards import ReachabilityReward, TotalReward
from imc_verify.solve.budget import Budget
from imc_verify.solve.solution import Solution
from imc_verify.solve.witness import proven_witness


def measure_of(objective, goal, blocked, reward):
    def measure(chain, choices):
        if objective is Reachability:
            return oracle.reach(chain, goal, blocked)
        if objective is Safety:
            return [1 - value for value in oracle.reach(chain, goal, blocked)]
        earned = [reward[state][choice] for state, choice in enumerate(choices)]
        if objective is ReachabilityReward:
            return oracle.cost(chain, goal, earned)
        return oracle.total(chain, earned)

    return measure


def question(rng, states, objective):
    count = len(states)
    if objective is TotalReward:
        return set(), set(), random_rewards(rng, states)
    if objective is ReachabilityReward:
        return (
            {count - 1, rng.choice([0, count - 2, count - 2])},
            set(),
            random_rewards(rng, states),
        )
    return {count - 1}, set(rng.sample(range(count - 1), rng.choice([0, 0, 1]))), None


def random_games(objective, chosen, numbers):
    """Yield a problem and its true values for each seed and pair of directions."""
    for seed in chosen:
        rng = random.Random(seed)
        states = random_model(rng, choices=2, moving=3, numbers=numbers)
        goal, blocked, reward = question(rng, states, objective)
        model, measure = build(states), measure_of(objective, goal, blocked, reward)
        for directions, expected in oracle.optimal(states, measure).items():
            yield problem(model, objective, directions, goal, blocked, reward), expected


def witness_chain(rows, witness):
    """The witness in rationals. The largest mass takes up the rounding of the others."""
    chain = []
    for choice in witness.choice:
        entries = range(rows.entry_start[choice], rows.entry_start[choice + 1])
        row = {int(rows.successor[e]): mpq(witness.mass[e]) for e in entries if witness.mass[e] > 0}
        assert all(rows.lower[e] <= witness.mass[e] * (1 + 1e-15) for e in entries)
        assert all(rows.upper[e] >= witness.mass[e] * (1 - 1e-15) for e in entries)
        assert abs(sum(row.values()) - 1) < 1e-14
        row[max(row, key=row.get)] += 1 - sum(row.values())
        chain.append(row)
    return chain, (witness.choice - rows.choice_start[:-1]).tolist()


def assert_guarantees(states, witness, rows, measure, nature, expected):
    """The scheduler alone attains the value, against or with every strategy of nature."""
    choices = (witness.choice - rows.choice_start[:-1]).tolist()
    fixed = [[options[choice]] for options, choice in zip(states, choices, strict=True)]
    guaranteed = oracle.optimal(fixed, lambda chain, _: measure(chain, choices))[nature, nature]
    for found, value in zip(guaranteed, expected, strict=True):
        assert found == value or math.isclose(found, value, rel_tol=1e-9)


def compare(seed, objective, numbers, budget):
    rng = random.Random(seed)
    choices = rng.choice([1, 2, 2])
    states = random_model(rng, choices=choices, moving=5 - choices, numbers=numbers)
    goal, blocked, reward = question(rng, states, objective)
    model, measure = build(states), measure_of(objective, goal, blocked, reward)
    for directions, expected in oracle.optimal(states, measure).items():
        asked = problem(model, objective, directions, goal, blocked, reward)
        solution = Solution(asked, predecessors_of(model))
        solution.refine(1e-9, np.ones(len(states), bool), Budget(budget))
        witness = proven_witness(solution, 1e-9, Budget(budget))
        assert witness or (numbers is NASTY and not budget), (seed, directions)
        attained = witness and measure(*witness_chain(model.rows, witness))
        if witness:
            assert_guarantees(states, witness, model.rows, measure, directions[1], expected)
        for state, value in enumerate(expected):
            low, high = solution.lower[state], solution.upper[state]
            assert low <= value <= high, (seed, directions, state)
            if value in (0, objective.maximum):
                assert low == high and (not witness or attained[state] == value), (
                    seed,
                    directions,
                    state,
                )
            elif witness:
                assert high - low <= 1e-9 * low, (seed, directions, state)
                assert math.isclose(attained[state], value, rel_tol=1e-8), (seed, directions, state)
        exact = solution.exact(np.ones(len(states), bool), Budget(60))
        assert [exact[state] for state in range(len(states))] == expected, (seed, directions)


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_doubles_alone_prove_ordinary_models(objective, compiled):
    with forced(compiled=compiled):
        for seed in seeds(40 * compiled, 40 * compiled + 40):
            compare(seed, objective, TENTHS, budget=0)


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_nasty_numbers_are_proven_to_the_precision(objective, compiled):
    with forced(compiled=compiled):
        for seed in seeds(40 * compiled, 40 * compiled + 40):
            compare(seed, objective, NASTY, budget=60)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_bounds_hold_for_nasty_numbers_without_any_budget(objective):
    with forced(compiled=True):
        for seed in seeds(100, 130):
            compare(seed, objective, NASTY, budget=0)
