"""The reduction in CONTRIBUTING.md works with every option, though no other code knows of it."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from building import build, mask
from gmpy2 import mpq

from imc_verify.model.transform.derived import Derived, joined, starts
from imc_verify.objective.base import PROBABILITIES
from imc_verify.objective.probability import Reachability
from imc_verify.objective.question import Question
from imc_verify.policies.rules import Rule, Rules
from imc_verify.reduce.pipeline import REDUCTIONS, automaton_product
from imc_verify.reduce.reduction import Reduction, Remembered
from imc_verify.solve.budget import Budget
from imc_verify.solve.questions.solved import EXACT, Request
from imc_verify.solve.questions.solver import Solver
from imc_verify.uncertainty.rows import Pattern

WAIT, DIRECT, DETOUR = range(3)
TARGET, END = 2, 3
MODEL = build(
    [
        [{0: (1, 1)}, {TARGET: ("3/5", "4/5"), END: (0, 1)}, {1: (1, 1)}],
        [{TARGET: ("3/10", "1/2"), END: (0, 1)}],
        [{END: (1, 1)}],
        [{END: (1, 1)}],
    ]
)
START = mask(4, {0})


def solved(policy=None):
    page = (Path(__file__).parents[2] / "CONTRIBUTING.md").read_text("utf-8")
    code = re.search(r"## Adding a reduction.*?```python\n(.*?)```", page, re.S)[1]
    used = dataclass, Derived, joined, starts, Reachability, Reduction, Remembered, Pattern
    names = {each.__name__: each for each in used} | {"np": np, "PROBABILITIES": PROBABILITIES}
    exec(f"from __future__ import annotations\n{code}", names)
    place = REDUCTIONS.index(automaton_product)
    solver = Solver([*REDUCTIONS[:place], names["step_parity"], *REDUCTIONS[place:]])
    rules = policy and Rules.checked(MODEL, policy, lambda _: None)
    measure = names["AtEvenStep"](mask(4, {TARGET}))
    return solver.solve(Question(MODEL, measure, (True, False), rules))


@pytest.mark.parametrize(
    ("policy", "expected"),
    [
        (None, mpq(3, 5)),
        ([Rule(0, DETOUR)], mpq(3, 10)),
        ([Rule(0, DIRECT)], 0),
        ([Rule(0, WAIT, last_step=1), Rule(0, DETOUR, first_step=2)], mpq(3, 10)),
        # The number of waits is odd with probability 1/4 + 1/16 + … = 1/3.
        ([Rule(0, choice, probability=mpq(1, 2)) for choice in (WAIT, DIRECT)], mpq(1, 5)),
    ],
)
def test_bounds_exact_values_and_signs_under_policies(policy, expected):
    answer = solved(policy)
    found = answer.values(Request(1e-9, START, Budget(60))).values
    assert found.low[0] <= expected <= found.high[0] <= found.low[0] + 1e-9
    assert answer.values(Request(EXACT, START, Budget(60))).values.exact[0] == expected
    assert bool(answer.signs(START, Budget(60))[0]) == (expected > 0)


def test_the_witness_waits_once():
    strategy = solved().strategy(1e-9, Budget(60))
    first = strategy.nodes.initial[0]
    [second] = strategy.nodes.successors[[first]].indices
    assert strategy.position[[first, second]].tolist() == [WAIT, DIRECT]
    assert strategy.guarantee.low[0] == pytest.approx(0.6)


def test_a_time_limit_leaves_true_bounds():
    found = solved().values(Request(1e-9, START, Budget(60, time_limit=0))).values
    assert found.low[0] < 0.5 and found.high[0] >= 0.6
