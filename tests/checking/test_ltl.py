"""LTL on random models, against enumeration of both sides' strategies in all four directions."""

import itertools
import random
from collections import Counter
from dataclasses import replace

import numpy as np
import oracle
import pytest
from building import build, mask
from gmpy2 import mpq
from samples import NASTY, TENTHS, random_model, random_row

import imc_verify
from imc_verify.jit import forced
from imc_verify.solve.parity import games
from imc_verify.solve.parity.games import LingeringGame

DIRECTIONS = {(a == "max", b == "max"): a + b for a in ("min", "max") for b in ("min", "max")}
PARITY = '(G F "p0") | ((F G !"p1") & ((G F "p2") | (F G !"p3")))'
"""Positional strategies suffice for this, so the oracle needs no automaton."""


@pytest.fixture(autouse=True)
def interpreted():
    """On such small models, starting machine code takes longer than interpreting."""
    with forced(compiled=False):
        yield


def closed_classes(chain):
    sources = [oracle.reaching(chain, {state}) for state in range(len(chain))]
    reached = [{y for y in range(len(chain)) if x in sources[y]} for x in range(len(chain))]
    return [reached[x] for x in range(len(chain)) if reached[x] <= sources[x]]


def parity_measure(priority):
    def measure(chain, _):
        even = [
            inside for inside in closed_classes(chain) if min(priority[x] for x in inside) % 2 == 0
        ]
        return oracle.reach(chain, set().union(*even))

    return measure


def labelled(model, **labels):
    masks = {name: mask(model.state_count, states) for name, states in labels.items()}
    return replace(model, labels={**model.labels, **masks})


def with_priorities(model, priority):
    return labelled(model, **{f"p{k}": np.flatnonzero(np.equal(priority, k)) for k in range(4)})


def lingering_model(rng, numbers):
    """Three states in which either side can often stay, before two gambles and their two ends."""
    free = (mpq(0), mpq(1))

    def row(state):
        inside, kind = rng.choice([state, rng.randrange(3)]), rng.random()
        if kind < 0.1:
            return random_row(rng, 7, numbers)
        if kind < 0.3:
            return {rng.choice([inside, rng.randrange(5)]): free}
        return dict.fromkeys([inside, rng.choice([0, 1, 2, 3, 3, 3, 4, 4, 4])], free)

    odds = rng.sample(sorted({n for n in numbers if 0 < n < 1}), 2)
    gambles = [[{5: (p, p), 6: (1 - p, 1 - p)}] for p in odds]
    states = [[row(state) for _ in range(rng.randint(1, 3))] for state in range(3)]
    return [*states, *gambles, [{5: free}], [{6: free}]]


def random_games(seed, numbers, count):
    rng = random.Random(seed)
    for number in range(count):
        if number % 4:
            states = lingering_model(rng, numbers)
        else:
            states = random_model(rng, choices=2, moving=3, numbers=numbers)
        priority = [rng.randrange(5) for _ in states[:-2]] + [2, 1]
        model = replace(with_priorities(build(states), priority), kind="mdp")
        yield model, priority, oracle.optimal(states, parity_measure(priority))


def counting(monkeypatch, name):
    """Count how often a method of the game returns True or None."""
    outcomes, method = Counter(), getattr(LingeringGame, name)

    def counted(*arguments):
        found = method(*arguments)
        outcomes[found if isinstance(found, bool) else found is None] += 1
        return found

    monkeypatch.setattr(LingeringGame, name, counted)
    return outcomes


def assert_values(model, formula, direction, expected):
    query = f"P{direction}=? [ {formula} ]"
    result = imc_verify.check(model, query, all_states=True)
    assert result.shortfall is None
    for low, value, high in zip(result.lower_bounds, expected, result.upper_bounds, strict=True):
        assert mpq(low) <= value <= mpq(high) and high - low <= 1e-6 * low
    assert list(imc_verify.check(model, query, exact=True).exact_values) == expected
    for relation, bound in ((">=1", 1), ("<=0", 0)):
        verdicts = imc_verify.check(model, query.replace("=?", relation)).values
        assert verdicts.tolist() == [value == bound for value in expected]


@pytest.mark.parametrize(
    ("numbers", "compiled"),
    [*(pytest.param(it, False, marks=pytest.mark.slow) for it in (TENTHS, NASTY)), (TENTHS, True)],
)
def test_parity_games(numbers, compiled, monkeypatch):
    outcomes = counting(monkeypatch, "_improve")
    with forced(compiled=compiled):
        for model, _, expected in random_games(compiled, numbers, 15 if compiled else 40):
            for sides, direction in DIRECTIONS.items():
                assert_values(model, PARITY, direction, expected[sides])
    assert outcomes[True], "no game needed more than a bracket"


@pytest.mark.parametrize("numbers", [TENTHS, NASTY])
def test_strategy_iteration_in_rationals_alone(numbers, monkeypatch):
    monkeypatch.setattr(games, "_ROUNDS", 0)
    monkeypatch.setattr(LingeringGame, "_follow", lambda *_: None)
    steps, stays = (counting(monkeypatch, f"_gain_{how}") for how in ("in_a_step", "by_lingering"))
    for model, _, expected in random_games(3, numbers, 60):
        for sides in ((True, False), (False, True)):
            query = f"P{DIRECTIONS[sides]}=? [ {PARITY} ]"
            found = imc_verify.check(model, query, exact=True, all_states=True).exact_values
            assert list(found) == expected[sides]
    assert steps[True] and stays[True]


def ball_vertices(centre, radius):
    """For each order, the best successor gains the radius from the worst ones."""
    found = []
    for order in itertools.permutations(centre):
        point = dict(centre)
        for giver in reversed(order[1:]):
            moved = min(point[giver], radius - (point[order[0]] - centre[order[0]]))
            point[giver], point[order[0]] = point[giver] - moved, point[order[0]] + moved
        if (point := {y: mass for y, mass in point.items() if mass}) not in found:
            found.append(point)
    return found


@pytest.mark.parametrize("radius", [mpq(1, 10), mpq(3, 10), mpq(1, 2)])
@pytest.mark.slow
def test_total_variation_balls(radius):
    rng, shapes = random.Random(1), [(10,), (9, 1), (7, 3), (5, 5), (7, 2, 1), (5, 3, 2)]

    def centre():
        shape = rng.choice(shapes)
        return {y: mpq(k, 10) for y, k in zip(rng.sample(range(5), len(shape)), shape, strict=True)}

    for _ in range(12):
        centres = [[centre() for _ in range(rng.randint(1, 2))] for _ in range(3)]
        centres += [[{3: mpq(1)}], [{4: mpq(1)}]]
        priority = [rng.randrange(5) for _ in range(3)] + [2, 1]
        precise = build([[{y: (p, p) for y, p in row.items()} for row in rows] for rows in centres])
        model = with_priorities(imc_verify.widen(precise, "tv", float(radius)), priority)
        points = [[ball_vertices(row, radius) for row in rows] for rows in centres]
        expected = oracle.optimal_over(points, parity_measure(priority))
        for (scheduler, nature), direction in DIRECTIONS.items():
            sides = (scheduler if model.kind == "mdp" else nature, nature)
            assert_values(model, PARITY, direction, expected[sides])


@pytest.mark.parametrize("numbers", [TENTHS, NASTY])
@pytest.mark.slow
def test_witnesses_attain_the_value(numbers):
    for model, priority, expected in random_games(2, numbers, 10):
        for sides, direction in DIRECTIONS.items():
            query, values = f"P{direction}=? [ {PARITY} ]", expected[sides]
            witness = imc_verify.check(model, query, witness=True).witness
            assert witness.guarantees == pytest.approx(list(map(float, values)), rel=1e-6, abs=0)
            under = imc_verify.check(model, query, policy=witness, exact=True).exact_values
            assert list(map(float, under)) == pytest.approx(
                list(map(float, values)), rel=1e-6, abs=0
            )
            rows = [{y: mpq(p) for y, p in enumerate(row) if p} for row in witness.matrix.toarray()]
            chain = [{y: p / sum(row.values()) for y, p in row.items()} for row in rows]
            attained = parity_measure([priority[x] for x in witness.memory.states])(chain, None)
            starts = [float(attained[node]) for node in witness.memory.initial]
            assert starts == pytest.approx(list(map(float, values)), rel=1e-6, abs=0)
