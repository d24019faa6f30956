"""Exact values on the product of a tiny model, a policy, and a monitor that stands for the query.

Products are too large to enumerate, so every query becomes a discounted game, which is solved by
strategy iteration in rationals. With a discount within 1e-120 of 1, the value is so near the true
one that this is the only fraction with a short denominator there. No code of the package is used.
"""

import itertools
import math
from collections.abc import Callable
from fractions import Fraction
from functools import cache
from typing import NamedTuple

from gmpy2 import mpq
from tiny_policies import FREE

_DIGITS, _NASTY_DIGITS = 120, 1500


class Monitor(NamedTuple):
    """A query, as an automaton that reads the path. Its own states are called q."""

    kind: str
    """`sum` of the rewards; the same `until` the end, and infinite without one; their `mean`; the
    probability that the greatest recurring priority is even (`parity`); or 1 if it is so on
    `some path`."""
    start: object = None
    final: Callable = lambda q, x: None
    """What a path gets that ends in the state x, or None if it goes on."""
    step: Callable = lambda q, x, earned: (q, 0)
    """The next q and the reward for a step from x. `earned(name)` is a structure's reward for it,
    and `earned(name, True)` the end of its interval that a minimising nature does not take."""
    priority: Callable = lambda q, x: 1
    discount: object = 1
    is_negated: bool = False
    """Whether the query is 1 minus this."""


@cache
def values(monitor, tiny, directions, policy=FREE):
    """Return the value in each state, or None where a total is undefined."""
    if monitor.is_negated:
        opposite = tuple(not side for side in directions)
        return [1 - v for v in values(monitor._replace(is_negated=False), tiny, opposite, policy)]
    game = _Product(monitor, tiny, policy, directions[1])
    if monitor.kind not in ("sum", "until"):
        return game.solved(directions)
    own = game.prospects()
    if monitor.kind == "sum":
        found = game.solved(directions)
    else:
        free = own if policy is FREE else _Product(monitor, tiny, FREE, directions[1]).prospects()
        rules = [own[x] if min(free[x]) == math.inf else free[x] for x in range(len(own))]
        signs = [-1 if loss == math.inf or loss > 0 == gain else 1 for gain, loss in rules]
        by_sign = {sign: game.solved(directions, delay=sign) for sign in set(signs)}
        found = [by_sign[sign][x] for x, sign in enumerate(signs)]
    return [None if min(own[x]) == math.inf else found[x] for x in range(len(own))]


class _Product:
    """A node has options, an option has weighted draws, and for each draw nature has vertices."""

    def __init__(self, monitor, tiny, policy, nature_maximises):
        self.monitor, self.options, self.finals = monitor, {}, {}
        self.digits = _NASTY_DIGITS if tiny.is_nasty else _DIGITS
        self.starts = [
            (x, policy.first_memory(x), 0, monitor.start) for x in range(len(tiny.points))
        ]

        def edge(node, choice, y):
            def earned(name, is_other_end=False):
                is_upper = nature_maximises != is_other_end and f"{name} upper" in tiny.earned
                return tiny.earned[f"{name} upper" if is_upper else name][x][choice][y]

            x, memory, time, q = node
            q, reward = monitor.step(q, x, earned)
            return (y, policy.next_memory(x, memory, y), min(time + 1, policy.last), q), reward

        waiting = list(self.starts)
        while waiting:
            x, memory, time, q = node = waiting.pop()
            if node in self.options or node in self.finals:
                continue
            if (final := monitor.final(q, x)) is not None:
                self.finals[node] = mpq(final)
                continue
            rows = [
                [[(p, *edge(node, c, y)) for y, p in point.items()] for point in points]
                for c, points in enumerate(tiny.points[x])
            ]
            given = policy.rules.get((x, memory, time))
            draws = [given] if given else [{c: 1} for c in range(len(rows))]
            options = [[(share, rows[c]) for c, share in each.items()] for each in draws]
            edges = [e for each in options for _, row in each for point in row for e in point]
            if monitor.kind == "some path":
                options = [[(1, [[(1, target, 0)] for _, target, _ in edges])]]
            self.options[node] = options
            waiting += [target for _, target, _ in edges]
        self.rewards = {
            reward
            for options in self.options.values()
            for _, row in itertools.chain(*options)
            for _, _, reward in itertools.chain(*row)
        }

    def prospects(self):
        """For each state, the most that can be gained and lost, if losses matter at all."""
        if min(self.rewards, default=0) >= 0 or self.monitor.discount < 1:
            return [(1, 0)] * len(self.starts)
        most = (self.solved((True, True), part=sign) for sign in (1, -1))
        return list(zip(*most, strict=True))

    def solved(self, directions, delay=0, part=None):
        """Each step earns `delay` times a little more. With `part`, only that sign counts."""
        monitor, small = self.monitor, mpq(1, 10**self.digits)
        counted = (lambda reward: max(part * reward, 0)) if part else (lambda reward: reward)
        terms = {}
        for node in self.options:
            leak, bonus = small ** (2 if delay else 1), delay * small
            if monitor.kind in ("parity", "some path"):
                priority = monitor.priority(node[3], node[0])
                leak = small ** (4 - priority)
                bonus = leak * (priority % 2 == 0)
            terms[node] = bonus, monitor.discount if monitor.discount < 1 else 1 - leak
        found = _iterated(self.options, self.finals, terms, counted, directions)
        scale = small if monitor.kind == "mean" else 1
        return [self._rounded(found[node] * scale) for node in self.starts]

    def _rounded(self, value):
        if abs(value) > 10 ** (self.digits // 2):
            return math.inf if value > 0 else -math.inf
        near = Fraction(int(value * 10**self.digits), 10**self.digits)
        short = mpq(near.limit_denominator(10 ** (self.digits * 2 // 5)))
        assert abs(short - value) * 10 ** (self.digits * 9 // 10) < 1, (
            "the oracle needs more digits"
        )
        return short


def _iterated(options, finals, terms, counted, directions):
    """Hoffman and Karp: nature improves until it cannot, and then the scheduler once."""
    scheduler, nature = (max if maximises else min for maximises in directions)
    moves = {node: (0, [row[0] for _, row in each[0]]) for node, each in options.items()}
    while True:
        equations = {node: (value, {}) for node, value in finals.items()}
        for node, (place, points) in moves.items():
            (constant, factor), row = terms[node], {}
            for (share, _), point in zip(options[node][place], points, strict=True):
                for p, target, reward in point:
                    constant += share * p * counted(reward)
                    row[target] = row.get(target, 0) + share * p * factor
            equations[node] = constant, row
        found = _eliminated(equations)

        def reply(node, place, found=found):
            (total, factor), points = terms[node], []
            for share, row in options[node][place]:
                worths = [sum(p * (counted(r) + factor * found[y]) for p, y, r in v) for v in row]
                total += share * nature(worths)
                points.append(row[worths.index(nature(worths))])
            return total, (place, points)

        replies = {node: reply(node, place) for node, (place, _) in moves.items()}
        if all(worth == found[node] for node, (worth, _) in replies.items()):
            for node, each in options.items():
                others = (reply(node, place) for place in range(len(each)))
                replies[node] = scheduler(others, key=lambda it: it[0])
        better = {node: move for node, (worth, move) in replies.items() if worth != found[node]}
        if not better:
            return found
        moves |= better


def _eliminated(equations):
    """Solve x = constant + row · x by sparse Gaussian elimination."""
    done = {}
    for node in reversed(equations):
        constant, row = equations[node]
        while earlier := [other for other in row if other in done]:
            weight, (more, through) = row.pop(earlier[0]), done[earlier[0]]
            constant += weight * more
            for target, mass in through.items():
                row[target] = row.get(target, 0) + weight * mass
        rest = mpq(1) - row.pop(node, 0)
        done[node] = constant / rest, {target: mass / rest for target, mass in row.items()}
    found = {}
    for node, (constant, row) in reversed(done.items()):
        found[node] = constant + sum(mass * found[target] for target, mass in row.items())
    return found
