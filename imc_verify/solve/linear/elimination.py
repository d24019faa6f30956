"""Sparse elimination without subtraction (Grassmann, Taksar and Heyman), in any arithmetic.

The system is x(i)·(leak(i) + Σ w(i,j)) = right(i) + Σ w(i,j)·x(j). A diagonal is always such a sum,
never 1 − p, so the factors are accurate however slowly the chain mixes. Cheap pivots go first. In
doubles, what is left once pivots get costly is the Schur complement, which a callback solves.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from imc_verify.jit import Callback, Counters, ask, counters, inline, kernel
from imc_verify.numeric.arrays import Allocate, Indices, Vector
from imc_verify.support import thresholds

SINGULAR, DIRECT, ITERATIVE, COSTLY, FULL = range(5)
"""The first three are methods. Elimination may also stop at costly pivots, or at a full pool."""
FACTOR, SOLVE, ELIMINATE, SUBSTITUTE = range(4)
"""Requests to the callback: factor or solve the Schur complement, or eliminate or substitute in a
larger pool."""


@counters
class Progress(Counters):
    """How far the factorisation is."""

    unknowns: int
    eliminated: int
    thorough: int
    """Whether to eliminate everything, whatever it costs."""
    method: int
    pool: int
    links: int
    work: int
    outgrown: int
    """The size from which systems go to the larger pool; 0 until one has needed it."""
    is_moved: int
    """Whether the current factors are in the larger pool."""


class System(NamedTuple):
    """The equations, in compressed rows without a diagonal."""

    start: Indices
    column: Indices
    weight: Vector
    leak: Vector
    right: Vector
    solution: Vector
    """Holds a first guess before a solve."""
    scale: Vector
    """The size of each unknown, as far as it is known."""


class Factors(NamedTuple):
    """Rows as they were when eliminated, and for each column the rows that it was added to.

    Those entries and links lie in a *pool*. A kernel cannot enlarge it, so it asks the callback
    to do the work in a larger one.
    """

    first: Indices
    length: Indices
    slots: Indices
    column: Indices
    weight: Vector
    leak: Vector
    diagonal: Vector
    """0 until the row is eliminated."""
    incoming: Indices
    head: Indices
    link_row: Indices
    link_next: Indices
    link_factor: Vector
    position: Indices
    pivots: Indices
    progress: Progress
    capacity: int


def new_system(
    nodes: int, entries: int, capacity: int, allocate: Allocate
) -> tuple[System, Factors]:
    """Allocate for systems up to this size, whose factors hold up to `capacity` entries."""

    def numbers(length: int) -> Any:
        return allocate(length + 1, np.float64)

    def indices(length: int) -> Any:
        return allocate(length + 1, np.int32)

    system = System(
        indices(nodes), indices(entries), numbers(entries), *(numbers(nodes) for _ in range(4))
    )
    factors = Factors(
        first=indices(nodes),
        length=indices(nodes),
        slots=indices(nodes),
        leak=numbers(nodes),
        diagonal=numbers(nodes),
        incoming=indices(nodes),
        head=indices(nodes),
        position=indices(nodes),
        pivots=indices(nodes),
        progress=Progress(),
        **new_pool(capacity, allocate),
    )
    return system, factors


def new_pool(capacity: int, allocate: Allocate) -> dict[str, Any]:
    """Allocate the fields of `Factors` that make up the pool."""
    indices = {
        name: allocate(capacity + 1, np.int32) for name in ("column", "link_row", "link_next")
    }
    numbers = {name: allocate(capacity + 1, np.float64) for name in ("weight", "link_factor")}
    return {**indices, **numbers, "capacity": capacity}


@kernel
def factor(system: System, factors: Factors, size: int, schur: Callback, poll: Callback) -> bool:
    """Factor the system; False if it is singular, or beyond the Schur solver."""
    progress = factors.progress
    outcome = FULL if 0 < progress.outgrown <= size else eliminate(system, factors, size, poll)
    progress.is_moved = outcome == FULL
    if outcome == FULL:
        progress.outgrown = size if progress.outgrown == 0 else min(size, progress.outgrown)
        outcome = ask(schur, ELIMINATE, size)
    if outcome == SINGULAR:
        return False
    progress.method = DIRECT if outcome == DIRECT else ask(schur, FACTOR, 0)
    return bool(progress.method != SINGULAR)


@kernel
def eliminate(system: System, factors: Factors, size: int, poll: Callback) -> int:
    """Eliminate pivots, cheap ones first, while that costs less than the Schur solver would.

    Return DIRECT if none is left, and otherwise SINGULAR, COSTLY or FULL.
    """
    progress, limit = factors.progress, 1
    cheap = _load(system, factors, size)
    if size > thresholds.SMALL_SYSTEM and 8 * cheap < size and not progress.thorough:
        return COSTLY
    for row in range(size):
        for slot in range(system.start[row], system.start[row + 1]):
            _link(factors, row, system.column[slot])
    work_limit = thresholds.ELIMINATION_COST + 10 * system.start[size]
    while progress.eliminated < size:
        left = size - progress.eliminated
        costly = left * limit > thresholds.PASS_COST or progress.work > work_limit
        if limit > thresholds.CHEAP_PIVOT and costly and not progress.thorough:
            return COSTLY
        for place in range(progress.eliminated, size):
            pivot = factors.pivots[place]
            if _cost(factors, pivot) > limit:
                continue
            if progress.work > 2 * work_limit and not progress.thorough:
                return COSTLY
            if not _fits(factors, pivot):
                return FULL
            if not _eliminate(factors, pivot):
                return SINGULAR
            factors.pivots[place] = factors.pivots[progress.eliminated]
            factors.pivots[progress.eliminated] = pivot
            progress.eliminated += 1
            if progress.thorough and (factors.capacity == 0 or limit > 1000):
                ask(poll, 0, 0)
        if 8 * (size - progress.eliminated) > 7 * left:
            limit += limit // 2 + 1
    return DIRECT


@kernel
def substitute(system: System, factors: Factors, schur: Callback) -> bool:
    """Solve for `system.right`, which is overwritten; False if the Schur solver fails."""
    if factors.progress.is_moved:
        return ask(schur, SUBSTITUTE, 0) != 0
    return substitute_from(system, factors, schur)


@kernel
def substitute_from(system: System, factors: Factors, schur: Callback) -> bool:
    """Do the work of `substitute`, with the factors that are in this pool."""
    eliminated = factors.progress.eliminated
    for place in range(eliminated):
        pivot = factors.pivots[place]
        link = factors.head[pivot]
        while link > 0:
            system.right[factors.link_row[link]] += factors.link_factor[link] * system.right[pivot]
            link = factors.link_next[link]
    if eliminated < factors.progress.unknowns and ask(schur, SOLVE, 0) == 0:
        return False
    for place in range(eliminated - 1, -1, -1):
        pivot = factors.pivots[place]
        total = system.right[pivot]
        for slot in range(factors.first[pivot], factors.first[pivot] + factors.length[pivot]):
            total += factors.weight[slot] * system.solution[factors.column[slot]]
        system.solution[pivot] = total / factors.diagonal[pivot]
    return True


@inline
def _load(system: System, factors: Factors, size: int) -> int:
    """Copy the system into the pool, and return how many pivots are cheap."""
    progress, cheap = factors.progress, 0
    progress.unknowns, progress.pool = size, system.start[size]
    progress.eliminated = progress.links = progress.work = 0
    for row in range(size):
        factors.incoming[row] = factors.head[row] = factors.position[row] = 0
        factors.diagonal[row] = 0
        factors.pivots[row] = row
    for row in range(size):
        factors.first[row], factors.leak[row] = system.start[row], system.leak[row]
        factors.length[row] = factors.slots[row] = system.start[row + 1] - system.start[row]
        for slot in range(system.start[row], system.start[row + 1]):
            factors.column[slot], factors.weight[slot] = system.column[slot], system.weight[slot]
            factors.incoming[system.column[slot]] += 1
    for row in range(size):
        cheap += _cost(factors, row) <= thresholds.CHEAP_PIVOT
    return cheap


@inline
def _cost(factors: Factors, pivot: int) -> int:
    return int(factors.incoming[pivot] * factors.length[pivot])


@inline
def _link(factors: Factors, row: int, column: int) -> None:
    factors.progress.links += 1
    link = factors.progress.links
    factors.link_row[link], factors.link_next[link] = row, factors.head[column]
    factors.head[column] = link


@inline
def _fits(factors: Factors, pivot: int) -> bool:
    """Whether the pool can take every new link, and every row that may have to move.

    Capacity 0 means no limit.
    """
    needed, link = max(factors.progress.pool, factors.progress.links), factors.head[pivot]
    while link > 0:
        if factors.diagonal[factors.link_row[link]] == 0:
            needed += 2 * (factors.length[factors.link_row[link]] + factors.length[pivot])
        link = factors.link_next[link]
    return bool(factors.capacity == 0 or needed < factors.capacity)


@inline
def _eliminate(factors: Factors, pivot: int) -> bool:
    first, diagonal = factors.first[pivot], factors.leak[pivot]
    for slot in range(first, first + factors.length[pivot]):
        diagonal += factors.weight[slot]
        factors.incoming[factors.column[slot]] -= 1
    if not diagonal > 0:
        return False
    factors.diagonal[pivot] = diagonal
    link = factors.head[pivot]
    while link > 0:
        row = factors.link_row[link]
        factors.link_factor[link] = 0
        if factors.diagonal[row] == 0:
            _bypass(factors, row, pivot, link)
        link = factors.link_next[link]
    return True


@inline
def _bypass(factors: Factors, row: int, pivot: int, link: int) -> None:
    """Send a row's weight on the pivot to where the pivot leads."""
    first, length = factors.first[row], factors.length[row] - 1
    factors.progress.work += length + factors.length[pivot]
    found = first
    while factors.column[found] != pivot:
        found += 1
    share = factors.link_factor[link] = factors.weight[found] / factors.diagonal[pivot]
    factors.column[found] = factors.column[first + length]
    factors.weight[found] = factors.weight[first + length]
    if length + factors.length[pivot] > factors.slots[row]:
        first = _move_row(factors, row, length, 2 * (length + factors.length[pivot]))
    for offset in range(length):
        factors.position[factors.column[first + offset]] = offset
    factors.leak[row] += share * factors.leak[pivot]
    for slot in range(factors.first[pivot], factors.first[pivot] + factors.length[pivot]):
        column = factors.column[slot]
        offset = factors.position[column]
        if offset < length and factors.column[first + offset] == column:
            factors.weight[first + offset] += share * factors.weight[slot]
        elif column != row:
            factors.column[first + length] = column
            factors.weight[first + length] = share * factors.weight[slot]
            length += 1
            factors.incoming[column] += 1
            _link(factors, row, column)
    factors.length[row] = length


@inline
def _move_row(factors: Factors, row: int, length: int, slots: int) -> int:
    old = factors.first[row]
    new: int = factors.progress.pool
    for offset in range(length):
        factors.column[new + offset] = factors.column[old + offset]
        factors.weight[new + offset] = factors.weight[old + offset]
    factors.first[row], factors.slots[row] = new, slots
    factors.progress.pool += slots
    return new
