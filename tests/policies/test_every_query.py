"""Each kind of policy with each query and option, against the oracle's own product."""

import random
from dataclasses import replace

import product_oracle
import pytest
from comparing import (
    Case,
    exactly,
    named,
    plainly,
    with_certificate,
    with_thresholds,
    with_time_limit,
    with_witness_read_back,
)
from enumeration import DIRECTIONS
from gmpy2 import mpq
from monitors import ALL, MONITORS, SOME_PATH, until
from samples import ROUNDS
from tiny_models import blown_up, tiny_model
from tiny_policies import POLICY_KINDS, random_policy

OPTIONS = [exactly, with_thresholds, with_time_limit, with_certificate]
pytestmark = pytest.mark.parametrize("turn", ROUNDS)


def random_case(rng, kind, query, folder):
    """The model has a choice in at least two states."""
    monitor = {**MONITORS, **SOME_PATH}[query]
    is_closed = rng.random() < (0.6 if monitor.kind in ("mean", "parity") else 0.1)
    while True:
        tiny = tiny_model(
            rng.choice(["intervals", "balls"]), rng.randrange(10**6), False, is_closed
        )
        if sum(len(choices) > 1 for choices in tiny.points) > 1:
            policy = random_policy(rng, tiny, kind)
            return Case(
                tiny, blown_up(tiny), query, monitor, rng.choice(DIRECTIONS), folder, policy
            )


@pytest.mark.parametrize("query", MONITORS)
def test_a_query(query, turn, tmp_path):
    """Four kinds of policy, among which each trait occurs twice."""
    rng = random.Random(f"{query} {turn}")
    first, second = rng.sample(POLICY_KINDS, 2)
    opposite = (POLICY_KINDS[-1 - POLICY_KINDS.index(kind)] for kind in (first, second))
    for kind, option in zip([first, second, *opposite], rng.sample(OPTIONS, 4), strict=True):
        case = random_case(rng, kind, query, tmp_path)
        if option in (with_thresholds, with_time_limit):
            case.run(plainly, rng)
        case.run(option, rng)


@pytest.mark.parametrize("query", MONITORS)
def test_a_witness_completes_a_policy(query, turn, tmp_path):
    rng = random.Random(f"witness {query} {turn}")
    kind = rng.choice([("by step",), ("with memory",), ("by step", "with memory")])
    random_case(rng, (*kind, "partial"), query, tmp_path).run(with_witness_read_back, rng)


def test_a_randomised_policy_has_no_witness(turn, tmp_path):
    rng = random.Random(turn)
    cases = (random_case(rng, ("randomised",), next(iter(MONITORS)), tmp_path) for _ in range(99))
    next(case for case in cases if case.policy.is_randomised).run(with_witness_read_back, rng)


@pytest.mark.parametrize("kind", POLICY_KINDS, ids=", ".join)
def test_some_and_all_paths(kind, turn, tmp_path):
    rng = random.Random(f"{kind} {turn}")
    for query in rng.sample(list(SOME_PATH), 3):
        case = replace(random_case(rng, kind, query, tmp_path), directions=(True, True))
        assert case.answer(query).values.tolist() == [value > 0 for value in case.truth], query


@pytest.mark.parametrize("kind", POLICY_KINDS, ids=", ".join)
def test_a_nested_operator_starts_the_policy_again(kind, turn, tmp_path):
    rng = random.Random(f"nested {kind} {turn}")
    inner = random_case(rng, kind, rng.choice([q for q in MONITORS if q[0] in "PS"]), tmp_path)
    middle = sum(sorted(inner.truth[:3])[1:]) / mpq(2)
    holding = {x for x, value in enumerate(inner.truth) if value >= middle}
    operand = inner.text.replace("=?", f">=({middle.numerator}.0/{middle.denominator}.0)")
    directions = rng.choice(DIRECTIONS)
    monitor = until(ALL, holding, ("steps", ">=", 1), ("steps", "<=", 2))
    truth = product_oracle.values(monitor, inner.tiny, directions, inner.policy)
    result = inner.answer(f"P{named(directions)}=? [ F[1,2] {operand} ]", exact=True)
    assert list(result.exact_values) == truth
