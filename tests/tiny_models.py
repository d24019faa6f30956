"""Random models of five states, for each kind of set, and bisimilar ones of any size.

States 0 to 2 move, 3 is a trap and 4 the goal. A copy of state x has a number that is x modulo 5.
"""

import itertools
import math
import random
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import oracle
from building import build
from gmpy2 import mpq
from samples import NASTY, TENTHS, random_model, random_row, written

from imc_verify.model.amounts import Amounts, Rewards
from imc_verify.model.build.balls import with_wider_balls
from imc_verify.numeric.exact import nearest
from imc_verify.numeric.exact_arrays import ExactArray

COUNT, TRAP, GOAL = 5, 3, 4
KINDS = ["intervals", "balls", "vertices"]
LABELS = {"goal": {GOAL}, "end": {TRAP, GOAL}, "a": {1}, "b": {2}}
AMOUNTS = {
    "cost": [0, 0, 1, 2, mpq(1, 2)],
    "signed": [0, mpq(1, 7), -1, mpq(-1, 3), mpq(-7, 10)],
    "paid": [0, 0, 3, -1, mpq(1, 10)],
    "toll": [0, 0, 1, mpq(2, 3)],
    "vague": [0, 0, mpq(1, 2)],
    "vague upper": [mpq(1, 2), 1],
}
"""`vague` has intervals. One more structure, `rare`, has both signs and lets most paths idle."""
BY_SUCCESSOR = ("paid", "toll", "rare")
HEIGHTS = [mpq(1, 3), mpq(-2), mpq(0), mpq(-1, 10), mpq(5)]
"""The rewards of the states in the structure `height`."""


@dataclass(frozen=True, eq=False)
class Tiny:
    kind: str
    rows: list
    """For each state and choice, bounds by successor. For a ball, both are its centre."""
    radius: list
    earned: dict
    """For each structure, state and choice, the reward by successor."""
    points: list
    """For each state and choice of the scheduler, the vertices."""
    is_nasty: bool


@cache
def tiny_model(kind, seed, is_nasty, is_closed=False):
    """A nasty one has masses down to 1e-30. In a closed one, the moving states never stop."""
    rng, numbers = random.Random(f"{kind} {seed}"), NASTY if is_nasty else TENTHS
    rows = random_model(rng, choices=2, moving=3, numbers=numbers)
    if is_closed:
        rows[:TRAP] = [[random_row(rng, TRAP, numbers) for _ in each] for each in rows[:TRAP]]
    if kind != "intervals":
        rows = [[_some_point(rng, row) for row in each] for each in rows]
    sizes = [size for size in numbers if size < 0.6] if kind == "balls" else [mpq(0)]
    radius = [[rng.choice(sizes) for _ in each] for each in rows]
    if kind == "intervals":
        points = [[oracle.vertices(row) for row in each] for each in rows]
    else:
        points = [list(map(ball_vertices, *pair)) for pair in zip(rows, radius, strict=True)]
    if kind == "vertices":
        points = [[[point for (point,) in each]] for each in points]

    def amounts(name, state):
        drawn = [mpq(rng.choice(AMOUNTS[name]) * (state < TRAP)) for _ in range(COUNT)]
        return drawn if name in BY_SUCCESSOR else drawn[:1] * COUNT

    earned = {
        name: [[amounts(name, state) for _ in each] for state, each in enumerate(points)]
        for name in AMOUNTS
    }
    earned["rare"] = [[_rare(rng, state) for _ in each] for state, each in enumerate(points)]
    return Tiny(kind, rows, radius, earned, points, is_nasty)


def _rare(rng, state):
    """Only a step to a later state earns anything, so few rewards recur."""
    later = [0, 0, 0, 2, -1, mpq(1, 3), mpq(-1, 2)]
    return [mpq(rng.choice(later) * (state < min(y, TRAP))) for y in range(COUNT)]


def _some_point(rng, row):
    """A vertex, with the successors that it leaves out as zeros."""
    point = rng.choice(oracle.vertices(row))
    return {y: (point.get(y, mpq(0)),) * 2 for y in row}


def ball_vertices(row, radius):
    """One successor gains all that it can, and the others lose it in turn."""
    found = set()
    for first, *others in itertools.permutations(row):
        point = {y: mass for y, (mass, _) in row.items()}
        left = min(radius, 1 - point[first])
        point[first] += left
        for y in others:
            point[y], left = max(point[y] - left, 0), max(left - point[y], 0)
        found.add(tuple(sorted((y, mass) for y, mass in point.items() if mass)))
    return [dict(point) for point in sorted(found)]


def _spread(rng, row, copies, width):
    """Share each entry out among copies of its successor: unevenly, and some get nothing.

    Return (factor, offset, successor, bounds), for the copy (factor × c + offset) from the copy c.
    """
    entries = []
    for y, (low, high) in row.items():
        parts = min(copies, math.ceil(width / len(row)))
        weights = [1, *rng.choices([0, mpq(1, 10**12), 1, 1, 3], k=parts - 1)]
        factor = rng.choice([k for k in range(1, 40) if math.gcd(k, copies) == 1])
        for offset, weight in zip(rng.sample(range(copies), parts), weights, strict=True):
            share = mpq(weight) / sum(weights)
            entries.append((factor, offset, y, (low * share, high * share)))
    return entries


@cache
def blown_up(tiny, copies=1, width=1):
    """Return the model with so many copies of each state, and rows of about `width` entries."""
    rng = random.Random(copies)
    spread = [[_spread(rng, row, copies, width) for row in each] for each in tiny.rows]
    states = [
        [{(k * c + offset) % copies * COUNT + y: b for k, offset, y, b in row} for row in each]
        for c in range(copies)
        for each in spread
    ]
    model = build([[{y: b for y, b in row.items() if b[1]} for row in each] for each in states])
    if tiny.kind == "balls":
        radii = ExactArray.of_rationals([size for each in tiny.radius for size in each] * copies)
        pairs = [(c, y) for c, row in enumerate(itertools.chain(*states)) for y in row]
        model = with_wider_balls(model, radii, *np.array(pairs).T)
    origin = np.arange(model.state_count) % COUNT
    labels = {name: np.isin(origin, list(members)) for name, members in LABELS.items()}
    rewards = {name: _rewards(tiny, name, model) for name in tiny.earned}
    rewards["vague"] = replace(rewards["vague"], upper=rewards.pop("vague upper"))
    return replace(
        model,
        kind="dtmc" if tiny.kind == "vertices" else "mdp",
        labels={**model.labels, **labels},
        rewards={**rewards, "height": Rewards(states=amounts_of(HEIGHTS * copies))},
    )


def _rewards(tiny, name, model):
    rows, owner = model.rows, model.owners()
    place = (np.arange(len(owner)) - rows.choice_start[owner]) * (tiny.kind != "vertices")
    tables = [tiny.earned[name][x % COUNT][c] for x, c in zip(owner, place, strict=True)]
    if name in BY_SUCCESSOR:
        choice = np.repeat(np.arange(len(owner)), np.diff(rows.entry_start))
        flat = [tables[c][y % COUNT] for c, y in zip(choice, rows.successor, strict=True)]
        return Rewards(entries=amounts_of(flat))
    return Rewards(choices=amounts_of([table[0] for table in tables]))


def amounts_of(exact):
    return Amounts(np.array(list(map(nearest, exact))), exact.__getitem__)


def prism_text(tiny):
    """An interval model as source, with only its plain rewards. Every state is initial."""
    lines = ["mdp", "module m", "s : [0..4];"]
    for x, each in enumerate(tiny.rows):
        for c, row in enumerate(each):
            updates = (f"[{written(a)},{written(b)}]:(s'={y})" for y, (a, b) in row.items())
            lines.append(f"[a{c}] s={x} -> {' + '.join(updates)};")
    lines += ["endmodule", "init s*s<20 endinit"]
    for name, members in LABELS.items():
        lines.append(f'label "{name}" = {" | ".join(f"s={x}" for x in members)};')
    for name in ("cost", "signed"):
        lines.append(f'rewards "{name}"')
        for x, each in enumerate(tiny.earned[name]):
            lines += [f"[a{c}] s={x} : {written(own[0])};" for c, own in enumerate(each)]
        lines.append("endrewards")
    heights = (f"s={x} : {written(height)};" for x, height in enumerate(HEIGHTS))
    return "\n".join([*lines, 'rewards "height"', *heights, "endrewards"])
