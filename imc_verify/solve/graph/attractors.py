"""Attractors: where the reaching players get to a goal, with positive probability or almost surely.

Against an avoiding nature, the positive attractor is the paper's lower reachability (LR1), and
its complement is 𝒜_T. With a reaching nature it is backward search, and its complement is 𝒲_T.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from imc_verify.jit import Counters, counters, inline, kernel, run
from imc_verify.model.graph import (
    NEVER,
    Arbiter,
    Predecessors,
    WorkList,
    arbiter_of,
    enters,
    pop,
    push,
    work_list,
)
from imc_verify.numeric.arrays import Indices, Longs, Mask
from imc_verify.objective.problem import Game, Problem, reward_of
from imc_verify.objective.qualitative import IGNORE_REWARDS, SEEK_REWARDS, SHUN_REWARDS, Region
from imc_verify.support import thresholds


@counters
class _Counts(Counters):
    ranks: int
    levels: int
    suspects: int
    """States whose winning move may have relied on a dropped state."""
    is_scanning: int
    cursor: int
    taken: int
    """While scanning, where the scan stands and how many states this pass has found."""


class _Arena(NamedTuple):
    game: Game
    rule: int
    has_fixed_graph: bool
    is_chain: bool
    movable: Mask
    rank: Longs
    level: Longs
    choice: Indices
    suspects: Indices
    is_suspect: Mask
    is_listed: Mask
    """Stands in for `work` while scanning."""
    counts: _Counts
    predecessors: Predecessors
    work: WorkList
    arbiter: Arbiter


class Attraction:
    """The regions for one goal. This is the `Attractor` that objectives ask for."""

    def __init__(
        self, problem: Problem, predecessors: Predecessors, goal: Mask, rule: int = IGNORE_REWARDS
    ) -> None:
        model, count = problem.model, problem.model.state_count
        self._work = 6 * model.transition_count
        self._arena = _Arena(
            problem.game,
            rule,
            model.rows.has_fixed_graph(),
            model.choice_count == count,
            ~(goal | problem.objective.blocked),
            np.where(goal, 0, NEVER),
            np.full(count, NEVER),
            model.rows.choice_start[:-1].copy(),
            np.empty(count, np.int32),
            np.zeros(count, np.bool_),
            np.zeros(count, np.bool_),
            _Counts(),
            predecessors,
            work_list(count),
            arbiter_of(model),
        )
        run(_analyse, self._work, self._arena, False)

    def positive(self) -> Region:
        """Return the states that reach the goal with positive probability. Ask this first."""
        arena = self._arena
        return Region(arena.rank.copy(), arena.choice.copy(), arena.level)

    def almost_sure(self) -> Region:
        """Return the states that reach the goal with probability 1."""
        arena = self._arena
        run(_analyse, self._work, arena, True)
        return Region(arena.rank, arena.choice, arena.level)


@kernel
def _analyse(arena: _Arena, confines: bool) -> None:
    if confines:
        _confine(arena)
        return
    if _any_edge_serves(arena, arena.game.least):
        _search_backward(arena, arena.rank)
        for state in range(0 if arena.is_chain else len(arena.rank)):
            if 0 < arena.rank[state] < NEVER:
                _wins(arena, state, arena.rank[state])
        return
    for state in range(len(arena.rank)):
        if arena.rank[state] == 0:
            _wake_predecessors(arena, state)
        elif arena.rule == SEEK_REWARDS:
            _list(arena, state)
    _attract(arena)


@kernel
def _search_backward(arena: _Arena, marks: Longs) -> None:
    """Where any edge will do, number the movable states by breadth-first search from the 0s."""
    queue, end, predecessors = arena.suspects, 0, arena.predecessors
    for state in range(len(marks)):
        if marks[state] == 0:
            queue[end], end = state, end + 1
    head = 0
    while head < end:
        for place in range(predecessors.start[queue[head]], predecessors.start[queue[head] + 1]):
            state = predecessors.state[place]
            if marks[state] == NEVER and arena.movable[state]:
                arena.counts.ranks += 1
                marks[state], queue[end], end = arena.counts.ranks, state, end + 1
        head += 1


@kernel
def _attract(arena: _Arena) -> None:
    state = _take(arena)
    while state >= 0:
        if _is_open(arena, state) and arena.rank[state] == NEVER and _wins(arena, state, NEVER):
            arena.counts.ranks += 1
            arena.rank[state] = arena.counts.ranks
            _wake_predecessors(arena, state)
        state = _take(arena)


@kernel
def _confine(arena: _Arena) -> None:
    """Drop states until the reaching players can stay among the rest and still make progress.

    Each round looks only at states whose winning move may have relied on a dropped one.
    """
    if _any_edge_serves(arena, not arena.game.least):
        _drop_by_search(arena)
        return
    for state in range(len(arena.rank)):
        if arena.rank[state] == NEVER:
            _suspect(arena, state)
    while arena.counts.suspects > 0:
        dropped = _drop_unranked(arena)
        arena.counts.is_scanning = thresholds.SCANNED_SHARE * dropped > len(arena.rank)
        for place in range(dropped):
            _wake_predecessors(arena, arena.suspects[place])
        _drop_cornered(arena)
        _unrank_stranded(arena)
        _list_suspects(arena)
        _attract(arena)


@inline
def _any_edge_serves(arena: _Arena, maximiser: bool) -> bool:
    """Whether every move is up to those who maximise (or minimise), so that a search will do."""
    scheduler = arena.is_chain or arena.game.scheduler_maximises == maximiser
    nature = arena.has_fixed_graph or arena.game.nature_maximises == maximiser
    return scheduler and nature and arena.rule == IGNORE_REWARDS


@kernel
def _drop_by_search(arena: _Arena) -> None:
    """Drop every state with a path to an unranked one, and let the scheduler take that path."""
    rows, level = arena.game.rows, arena.level
    for state in range(len(level)):
        level[state] = 0 if arena.rank[state] == NEVER else NEVER
    _search_backward(arena, level)
    for state in range(len(level)):
        if 0 < level[state] < NEVER:
            arena.rank[state] = NEVER
            for choice in range(rows.choice_start[state], rows.choice_start[state + 1]):
                if enters(rows, choice, level, level[state], True, True, arena.arbiter):
                    arena.choice[state] = choice


@kernel
def _drop_unranked(arena: _Arena) -> int:
    """Move the dropped states to the front of `suspects`, and return how many they are."""
    count, dropped = arena.counts.suspects, 0
    arena.counts.suspects = 0
    arena.counts.levels += 1
    for place in range(count):
        state = arena.suspects[place]
        arena.is_suspect[state] = False
        if arena.rank[state] == NEVER and arena.level[state] == NEVER:
            arena.level[state] = arena.counts.levels
            arena.suspects[dropped], dropped = state, dropped + 1
    return dropped


@kernel
def _drop_cornered(arena: _Arena) -> None:
    """Drop the states from which the path enters dropped ones whatever the reaching players do."""
    state = _take(arena)
    while state >= 0:
        if _is_open(arena, state) and _wins(arena, state, NEVER + 1):
            _suspect(arena, state)
        elif _is_open(arena, state):
            arena.counts.levels += 1
            arena.level[state] = arena.counts.levels
            arena.rank[state] = NEVER
            _wake_predecessors(arena, state)
        state = _take(arena)


@kernel
def _unrank_stranded(arena: _Arena) -> None:
    _list_suspects(arena)
    state = _take(arena)
    while state >= 0:
        rank = arena.rank[state]
        if 0 < rank < NEVER and not _wins(arena, state, rank):
            arena.rank[state] = NEVER
            _suspect(arena, state)
            _wake_predecessors(arena, state)
        state = _take(arena)


@inline
def _list(arena: _Arena, state: int) -> None:
    if arena.counts.is_scanning:
        arena.is_listed[state] = True
    else:
        push(arena.work, arena.game.rows, state)


@inline
def _take(arena: _Arena) -> int:
    """Return a listed state, or -1. Scans run downward, which follows most edges backward."""
    counts, size = arena.counts, len(arena.rank)
    while counts.is_scanning:
        for state in range(size - 1 - counts.cursor, -1, -1):
            if arena.is_listed[state]:
                arena.is_listed[state] = False
                counts.cursor, counts.taken = size - state, counts.taken + 1
                return state
        counts.is_scanning = thresholds.SCANNED_SHARE * counts.taken > size
        counts.cursor = counts.taken = 0
        for state in range(0 if counts.is_scanning else size):
            if arena.is_listed[state]:
                arena.is_listed[state] = False
                push(arena.work, arena.game.rows, state)
    return pop(arena.work)


@inline
def _list_suspects(arena: _Arena) -> None:
    arena.counts.is_scanning = thresholds.SCANNED_SHARE * arena.counts.suspects > len(arena.rank)
    for place in range(arena.counts.suspects):
        _list(arena, arena.suspects[place])


@inline
def _is_open(arena: _Arena, state: int) -> bool:
    return bool(arena.movable[state] and arena.level[state] == NEVER)


@inline
def _suspect(arena: _Arena, state: int) -> None:
    if not arena.is_suspect[state]:
        arena.is_suspect[state] = True
        arena.suspects[arena.counts.suspects] = state
        arena.counts.suspects += 1


@inline
def _wake_predecessors(arena: _Arena, state: int) -> None:
    for place in range(arena.predecessors.start[state], arena.predecessors.start[state + 1]):
        if _is_open(arena, arena.predecessors.state[place]):
            _list(arena, arena.predecessors.state[place])


@inline
def _wins(arena: _Arena, state: int, limit: int) -> bool:
    """Whether the reaching players can enter a rank below `limit`, and no dropped state."""
    game = arena.game
    reaches = game.scheduler_maximises == game.least
    for choice in range(game.rows.choice_start[state], game.rows.choice_start[state + 1]):
        if _advances(arena, choice, limit) == reaches:
            arena.choice[state] = choice
            return reaches
    return not reaches


@inline
def _advances(arena: _Arena, choice: int, limit: int) -> bool:
    game, arbiter = arena.game, arena.arbiter
    reaches = game.nature_maximises == game.least
    rewarded = reward_of(game, choice) > 0
    if rewarded and arena.rule == SHUN_REWARDS:
        return False
    if arena.counts.levels and enters(
        game.rows, choice, arena.level, NEVER, True, not reaches, arbiter
    ):
        if arena.rule != SEEK_REWARDS:
            return False
        limit = 1
    elif rewarded and arena.rule == SEEK_REWARDS:
        return True
    return enters(game.rows, choice, arena.rank, limit, True, reaches, arbiter)
