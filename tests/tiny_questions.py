"""Conditions and trade-offs on the tiny models, in rationals and by other methods."""

import itertools
import math
from dataclasses import replace
from functools import cache

import numpy as np
import oracle
from gmpy2 import mpq
from tiny_models import COUNT, blown_up


def started(tiny, copies=1, state=0):
    """The model with one initial state."""
    return replace(blown_up(tiny, copies), initial_states=np.array([state], np.int32))


@cache
def made_precise(tiny):
    """Keep the vertex of each row that has most successors."""
    points = [[[max(row, key=len)] for row in each] for each in tiny.points]
    rows = [[{y: (p, p) for y, p in point.items()} for (point,) in each] for each in points]
    return replace(tiny, kind="intervals", rows=rows, points=points)


def with_flags(points, sets, start):
    """The reachable pairs of a state and of the sets met so far, and their rows, by number."""

    def entered(state, flags):
        return state, tuple(flag or state in own for flag, own in zip(flags, sets, strict=True))

    nodes, rows = [entered(start, [False] * len(sets))], []

    def number(node):
        nodes.extend([node] * (node not in nodes))
        return nodes.index(node)

    for state, flags in nodes:
        rows.append(
            [
                [{number(entered(y, flags)): p for y, p in point.items()} for point in row]
                for row in points[state]
            ]
        )
    return nodes, rows


def conditional(points, event, given, start, maximises):
    """The best P(F event | F given) over all strategies; None if the condition is impossible.

    A strategy moves, or ends the path with an outcome that it could make sure of. Policy iteration
    finds the best for each quotient in turn.
    """
    nodes, rows = with_flags(points, (event, given), start)
    moves = [list(itertools.chain(*each)) for each in rows]

    def can_keep(flags):
        kept = {at for at, node in enumerate(nodes) if flags(*node[1])}
        while kept != (less := {x for x in kept if any(kept >= m.keys() for m in moves[x])}):
            kept = less
        return kept

    if not any(flags[1] for _, flags in nodes):
        return None
    wins = can_keep(lambda a, b: b and a == maximises)
    stops = can_keep(lambda _, b: not b)
    ends = [(1, 0) if x in wins else (0, 0) if x in stops else (0, 1) for x in range(len(nodes))]
    share = mpq(0)
    while True:
        chain = [{} for _ in nodes]
        while True:
            won, lost = (
                oracle.solve(
                    chain,
                    range(len(nodes)),
                    [0 if m else end[side] for m, end in zip(chain, ends, strict=True)],
                )
                for side in (0, 1)
            )
            gains = [(1 - share) * w - share * other for w, other in zip(won, lost, strict=True)]

            def gain(move, gains=gains):
                return sum(p * gains[y] for y, p in move.items())

            best = [max(own, key=gain) for own in moves]
            if all(gain(move) <= own for move, own in zip(best, gains, strict=True)):
                break
            chain = [b if gain(b) > g else m for b, g, m in zip(best, gains, chain, strict=True)]
        if gains[0] <= 0:
            return share if maximises else 1 - share
        share = won[0] / (won[0] + lost[0])


def reaching(target):
    return [target], lambda chain, nodes, _, at: oracle.reach(chain, _flagged(nodes, at))


def avoiding(target):
    sets, measure = reaching(target)
    return sets, lambda *given: [1 - value for value in measure(*given)]


def cost_until(name, target):
    def measure(chain, nodes, means, at):
        return oracle.cost(chain, _flagged(nodes, at), means(name))

    return [target], measure


def total(name):
    return [], lambda chain, _, means, __: oracle.total(chain, means(name))


def discounted(name, factor):
    def measure(chain, _, means, __):
        faded = [{y: factor * p for y, p in row.items()} for row in chain]
        return oracle.solve(faded, range(len(chain)), means(name))

    return [], measure


def _flagged(nodes, at):
    return {number for number, (_, flags) in enumerate(nodes) if flags[at]}


def guarantees(tiny, objectives, maximises):
    """What each deterministic policy that remembers the targets guarantees, from state 0."""
    sets = [own for each, _ in objectives for own in each]
    places = list(itertools.accumulate((len(each) for each, _ in objectives), initial=0))
    nodes, rows = with_flags(tiny.points, sets, 0)
    found = set()
    for choices in itertools.product(*(range(len(each)) for each in rows)):
        values = []
        for chain in itertools.product(*(each[c] for each, c in zip(rows, choices, strict=True))):

            def means(name, chain=chain, choices=choices):
                tables = (tiny.earned[name][x][c] for (x, _), c in zip(nodes, choices, strict=True))
                return [
                    sum(p * table[nodes[y][0] % COUNT] for y, p in row.items())
                    for row, table in zip(chain, tables, strict=True)
                ]

            pairs = zip(objectives, places, strict=False)
            values.append([measure(chain, nodes, means, at)[0] for (_, measure), at in pairs])
        columns = zip(zip(*values, strict=True), maximises, strict=True)
        found.add(tuple((min if is_up else max)(column) for column, is_up in columns))
    return sorted(found)


def strategy_count(tiny, objectives):
    _, rows = with_flags(tiny.points, [own for each, _ in objectives for own in each], 0)
    return math.prod(sum(map(len, each)) for each in rows)


def best_of_two(points, least):
    """The greatest first coordinate of a mixture whose second is at least so much; or None."""
    found = [x for x, y in points if y >= least]
    for (x, y), (u, v) in itertools.permutations(points, 2):
        if -math.inf < y < least < v and -math.inf not in (x, u):
            found.append(x + (u - x) * (least - y) / (v - y))
    return max(found, default=None)
