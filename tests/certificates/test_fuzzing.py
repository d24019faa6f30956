"""Whatever one side of a claim is made of, the checker accepts it only if it is a true bound.

Vectors come from the values of other directions and from constants, since those are the other
fixed points. Orders are arbitrary. The truth comes from enumerating both players' strategies.
"""

import itertools
import math
import random
from fractions import Fraction

import oracle
import pytest
from gmpy2 import mpq

from imc_verify.certificates import standalone
from imc_verify.certificates.standalone import LOWER, UPPER

COUNT, MOVING = 5, 3
HALVES = [mpq(0), mpq(0), mpq(1, 2), mpq(1), mpq(1)]
ATOMS = [["=", ["variable", "s"], str(x)] for x in range(COUNT)]


def random_row(rng):
    """It may list successors that it cannot enter."""
    while True:
        successors = rng.choices([0, 1, 2, 0, 1, 2, 3, 4], k=rng.randint(1, 3))
        row = {y: tuple(sorted(rng.choices(HALVES, k=2))) for y in successors}
        lower, upper = map(sum, zip(*row.values(), strict=True))
        if lower <= 1 <= upper:
            return row


def closed_classes(chain):
    sources = [oracle.reaching(chain, {x}) for x in range(COUNT)]
    reached = [{y for y in range(COUNT) if x in sources[y]} for x in range(COUNT)]
    return [reached[x] for x in range(COUNT) if reached[x] <= sources[x]]


def total(chain, earned):
    """NaN where both signs recur."""
    parts = (oracle.total(chain, [max(sign * r, 0) for r in earned]) for sign in (1, -1))
    return [
        g - h if max(g, h) < math.inf else float(g) - float(h) for g, h in zip(*parts, strict=True)
    ]


def objective(kind, rng):
    """Return a query's own keys, and its value on a chain with rewards."""
    if kind == "parity":
        priority = [*rng.choices(range(4), k=MOVING), 1, 0]
        follow = list(range(2, 2 + COUNT))
        query = {
            "operator": "automaton",
            "atoms": ATOMS,
            "letters": ["".join("01"[x == y] for y in range(COUNT)) for x in range(COUNT)],
            "start": follow,
            "moves": [follow] * (2 + COUNT),
            "priorities": [*rng.choices(range(4), k=2), *priority],
        }

        def accepted(chain, _):
            even = (c for c in closed_classes(chain) if min(priority[x] for x in c) % 2 == 0)
            return oracle.reach(chain, set().union(*even))

        return query, accepted
    if kind == "gain":
        return {"operator": "S", "rewards": "r"}, oracle.average
    if kind == "total":
        return {"operator": "C", "rewards": "r", "steps": None}, total
    if kind == "discount":
        query = {"operator": "C", "rewards": "r", "steps": None, "discount": "1/2"}
        return query, lambda chain, earned: oracle.solve(
            [{y: p / 2 for y, p in row.items()} for row in chain], range(COUNT), earned
        )
    miss = rng.choice([math.inf, -math.inf])
    query = {"operator": "F", "rewards": "r", "right": ["|", *ATOMS[3:]], "miss": str(miss)}
    return query, lambda chain, earned: [
        miss if value == math.inf else value for value in oracle.cost(chain, {3, 4}, earned)
    ]


def sample(kind, rng):
    """Return the model, a query, a policy, and the exact values by direction.

    Half of the policies draw in state 0. For the oracle that is one row, with mixed vertices.
    """
    states = [[random_row(rng) for _ in range(rng.randint(1, 2))] for _ in range(MOVING)]
    states += [[{x: (mpq(1), mpq(1))}] for x in range(MOVING, COUNT)]
    amounts = rng.choice([[0, 0, 1, 2], [0, 0, -1], [0, 0, 0, 1, -1]])
    earned = [
        [rng.choice(amounts) * (x < MOVING or kind in ("gain", "discount")) for _ in rows]
        for x, rows in enumerate(states)
    ]
    model = standalone.Model(
        [list(map(standalone.intervals, rows)) for rows in states],
        list(range(COUNT)),
        {},
        {"s": list(range(COUNT))},
        {"r": standalone.Rewards([0] * COUNT, [own.copy() for own in earned])},
    )
    points, policy = [list(map(oracle.vertices, rows)) for rows in states], {}
    if len(states[0]) == 2 and earned[0][0] * earned[0][1] >= 0 and rng.random() < 0.5:
        policy = {"policy": {"rules": [[0, 0, at, 0, None, "1/2"] for at in (0, 1)]}}
        pairs = itertools.product(*points[0])
        points[0] = [[{y: (p.get(y, 0) + q.get(y, 0)) / 2 for y in p | q} for p, q in pairs]]
        earned[0] = [mpq(sum(earned[0]), 2)]
    query, measure = objective(kind, rng)
    is_defined = True

    def of_chain(chain, choices):
        nonlocal is_defined
        values = measure(chain, [mpq(earned[x][choice]) for x, choice in enumerate(choices)])
        is_defined &= all(value == value for value in values)
        return values

    values = oracle.optimal_over(points, of_chain)
    return model, query, policy, values if is_defined else {}


def random_claim(rng, values, constants):
    """Return a vector, and hints for it."""
    base, constant = rng.choice(list(values.values())), rng.choice(constants)
    share = rng.choice([0, 0.5, 1])
    vector = [constant if x < MOVING and rng.random() < share else base[x] for x in range(COUNT)]

    def order():
        return rng.choices(range(rng.randint(1, 4)), k=COUNT)

    hints = {key: order() for key in ("ranks", "levels", "recurrence")}
    hints["transient"] = rng.choice(["positive", "negative"])
    hints["bias"] = list(map(str, rng.choices([0, 0, 1, -1, 2, -2, 9], k=COUNT)))
    by_priority = {str(priority): order() for priority in range(4)}
    return (
        vector,
        hints,
        {"levels": dict.fromkeys(("lower", "upper"), by_priority), "orders": [order()]},
    )


def accepts(game, claim, side):
    """Check one side, while the other has the bound that needs no proof."""
    problem, other = game.problem, standalone.trivial_bound(game, -side)
    pairs = zip(problem.moving, problem.start, strict=True)
    loose = {standalone.NAMES[-side]: [str(other if moves else end) for moves, end in pairs]}
    try:
        standalone.established(game, claim | loose, len)
    except standalone.RejectedError:
        return False
    return True


def try_claims(kind, seed):
    """Return how many claims were accepted."""
    rng, accepted = random.Random(f"{kind} {seed}"), 0
    model, query, policy, values = sample(kind, rng)
    for directions, expected in values.items():
        words = dict(
            zip(("scheduler", "nature"), (("min", "max")[up] for up in directions), strict=True)
        )
        problem = standalone.problem_of(model, query | words)
        game = standalone.game_of(model, problem, standalone.policy_of(model, policy), max)
        constants = [0, 1, Fraction(1, 2), *expected]
        constants += [] if kind == "parity" else [-1, 3, math.inf, -math.inf]
        for _, side in itertools.product(range(12), (LOWER, UPPER)):
            vector, hints, for_parity = random_claim(rng, values, constants)
            claim = hints | (for_parity if kind == "parity" else {})
            if accepts(game, claim | {standalone.NAMES[side]: list(map(str, vector))}, side):
                accepted += 1
                pairs = zip(vector, expected, strict=True)
                assert all(side * own <= side * true for own, true in pairs), (seed, directions)
    return accepted


@pytest.mark.parametrize("kind", ["parity", "gain", "total", "target", "discount"])
def test_no_hints_prove_a_wrong_vector(kind):
    seeds = range(140 if kind in ("total", "target") else 50)
    assert sum(try_claims(kind, seed) for seed in seeds) > 500
