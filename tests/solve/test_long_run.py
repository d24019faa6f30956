"""Long-run averages against enumeration of both sides' strategies, in all four directions."""

import math
import random

import numpy as np
import oracle
import pytest
from building import build, problem
from gmpy2 import mpq
from samples import NASTY, TENTHS, random_row, seeds

import imc_verify
from imc_verify.jit import forced
from imc_verify.objective.gain import Gain
from imc_verify.objective.question import Question
from imc_verify.reduce.pipeline import new_solver
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.questions.solved import EXACT, Request
from imc_verify.solve.witness import ProvenWitness
from imc_verify.support import thresholds


def lasting_model(rng, numbers):
    """Few absorbing states, so that most paths stay in larger end components."""
    choices = rng.choice([1, 2, 2])
    moving, absorbing = 5 - choices, rng.choice([0, 0, 1, 2])
    count = moving + absorbing
    states = [
        [random_row(rng, count, numbers) for _ in range(rng.randint(1, choices))]
        for _ in range(moving)
    ] + [[{state: (mpq(1), mpq(1))}] for state in range(moving, count)]
    amounts = [0, 0, 1, 2, 3, mpq(1, 10)]
    return states, [[mpq(rng.choice(amounts)) for _ in rows] for rows in states]


def measure_of(reward):
    return lambda chain, choices: oracle.average(
        chain, [reward[state][choice] for state, choice in enumerate(choices)]
    )


def chain_of(model, witness):
    """The witness in rationals. The largest mass takes up the rounding of the others."""
    rows, chain = model.rows, []
    for choice in witness.choice:
        entries = range(rows.entry_start[choice], rows.entry_start[choice + 1])
        row = {int(rows.successor[e]): mpq(witness.mass[e]) for e in entries if witness.mass[e] > 0}
        assert abs(sum(row.values()) - 1) < 1e-14
        row[max(row, key=row.get)] += 1 - sum(row.values())
        chain.append(row)
    return chain


def assert_attains(model, states, measure, witness, directions, expected):
    choices = (witness.choice - model.rows.choice_start[:-1]).tolist()
    fixed = [[options[choice]] for options, choice in zip(states, choices, strict=True)]
    chain, nature = chain_of(model, witness), directions[1]
    for [row], found in zip(fixed, chain, strict=True):
        for y, (low, high) in row.items():
            assert low - 1e-15 <= found.get(y, 0) <= high + 1e-15
    guaranteed = oracle.optimal(fixed, lambda chain, _: measure(chain, choices))[nature, nature]
    for state, attained in enumerate(measure(chain, choices)):
        assert witness.guarantee.low[state] <= guaranteed[state] <= witness.guarantee.high[state]
        assert math.isclose(guaranteed[state], expected[state], rel_tol=1e-9)
        assert math.isclose(attained, expected[state], rel_tol=1e-8)


def compare(seed, numbers, budget):
    states, reward = lasting_model(random.Random(seed), numbers)
    model, measure, everywhere = build(states), measure_of(reward), np.ones(len(states), bool)
    must_succeed = budget > 0 or numbers is TENTHS
    for directions, expected in oracle.optimal(states, measure).items():
        case = seed, directions
        question = Question.of(problem(model, Gain, directions, reward=reward))
        solved = new_solver().solve(question)
        assert solved.signs(everywhere, Budget(0)).tolist() == [v > 0 for v in expected]
        found = solved.values(Request(1e-9, everywhere, Budget(budget))).values
        for low, value, high in zip(found.low, expected, found.high, strict=True):
            assert low <= value <= high, case
            assert not must_succeed or high - low <= 1e-9 * low, case
        try:
            strategy = solved.strategy(1e-9, Budget(budget))
        except OverBudgetError:
            assert not must_succeed, case
        else:
            witness = ProvenWitness(*strategy.moves(model), strategy.guarantee)
            assert_attains(model, states, measure, witness, directions, expected)
        exact = solved.values(Request(EXACT, everywhere, Budget(60))).values.exact
        assert exact.tolist() == expected, case


@pytest.mark.parametrize("compiled", [False, True])
def test_doubles_alone_prove_ordinary_models(compiled):
    with forced(compiled=compiled):
        for seed in seeds(60 * compiled, 60 * compiled + 60):
            compare(seed, TENTHS, budget=0)


@pytest.mark.parametrize("compiled", [False, True])
def test_nasty_numbers_are_proven_to_the_precision(compiled):
    with forced(compiled=compiled):
        for seed in seeds(60 * compiled, 60 * compiled + 60):
            compare(seed, NASTY, budget=60)


def test_bounds_hold_for_nasty_numbers_without_any_budget():
    for seed in seeds(200, 240):
        compare(seed, NASTY, budget=0)


@pytest.mark.parametrize("numbers", [TENTHS, NASTY])
def test_the_methods_for_large_models_agree(numbers, monkeypatch):
    """Value iteration comes first, and long floats before rationals."""
    monkeypatch.setattr(thresholds, "GAINS_SWEPT_FROM", 0)
    monkeypatch.setattr(thresholds, "RATIONAL_UP_TO", 0)
    for seed in seeds(300, 315):
        compare(seed, numbers, budget=60)


def test_an_exact_average_beside_a_component_without_rewards_is_not_rounded(monkeypatch):
    """A large model tries double-doubles first, which cannot hold the 1/3."""
    monkeypatch.setattr(thresholds, "DOUBLE_DOUBLES_FROM", 0)
    rows = [[0.5, 0.5, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    model = imc_verify.from_intervals(rows, rows)
    with forced(compiled=True):
        assert imc_verify.check(model, "Smin=? [ s=1 | s=3 ]", exact=True).exact == mpq(1, 3)
