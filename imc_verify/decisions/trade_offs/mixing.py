"""The best mixtures of the policies found so far, by exact linear programs.

A *mixture* draws one of the policies at the start, and guarantees the mean of what they do. Each
function takes *margins*: for each policy, how far each of some worths is above what is asked.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import product

from gmpy2 import mpq

from imc_verify.numeric.exact import Rational
from imc_verify.uncertainty.polytopes import constraints_of, dot
from imc_verify.uncertainty.simplex import Simplex

Numbers = Sequence[Rational]
Margins = Sequence[Numbers]

_MOST_DIGITS = 15


def best_mixture(gains: Numbers, margins: Margins) -> Numbers | None:
    """Return the shares with the greatest mean gain and no negative mean margin, if any have."""
    return _greatest(gains, list(zip(*margins, strict=True)))


def feasible_mixture(margins: Margins, is_strict: Sequence[bool]) -> Numbers | None:
    """Return shares under which no mean margin is negative, and the strict ones are positive."""
    columns = zip(zip(*margins, strict=True), is_strict, strict=True)
    found = _greatest([*[0] * len(margins), any(is_strict)], [(*c, -int(s)) for c, s in columns])
    if found is None or (any(is_strict) and not found[-1]) or found[-1] == 1:
        return None if any(is_strict) else best_mixture([0] * len(margins), margins)
    return [share / (1 - found[-1]) for share in found[:-1]]


def separating(margins: Margins, is_strict: Sequence[bool]) -> Numbers:
    """Return weights of the constraints under which all policies fail most clearly."""
    rows = [[-margin for margin in own] for own in margins]
    found = _greatest([*[0] * len(is_strict), 1], [[*row, -1] for row in rows])
    if found is None or not found[-1]:
        found = _greatest(list(map(int, is_strict)), rows)
    assert found is not None
    return found[: len(is_strict)]


def supporting(margins: Margins) -> Numbers:
    """Return weights under which no policy has a positive margin, with the first one greatest.

    The first margin is that over the best mixture's gain, so these are its dual solution.
    """
    first = [1, *[0] * (len(margins[0]) - 1)]
    found = _greatest(first, [[-margin for margin in own] for own in margins])
    assert found is not None
    return found


def roundings(shares: Numbers) -> Iterator[Numbers]:
    """Yield distributions of decimals near the shares, the shortest first."""
    for digits in range(1, _MOST_DIGITS + 1):
        scale = 10**digits
        near = ({math.floor(share * scale), math.ceil(share * scale)} for share in shares)
        for whole in product(*map(sorted, near)):
            if sum(whole) == scale:
                yield [mpq(part, scale) for part in whole]


def means(shares: Numbers, vectors: Margins) -> list[Rational]:
    """Return the mean of each coordinate."""
    return [dot(shares, column) for column in zip(*vectors, strict=True)]


def _greatest(gains: Numbers, rows: Margins) -> Numbers | None:
    """Return the distribution with the greatest gain at which no row's product is negative."""
    terms = ({at: mpq(it) for at, it in enumerate(row) if it} for row in rows)
    inequalities = [(own, mpq(0), None) for own in terms if own]
    simplex = Simplex.inside(constraints_of(len(gains), inequalities))
    return None if simplex is None else simplex.minimiser([-mpq(gain) for gain in gains])
