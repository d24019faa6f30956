"""Attractors: where the reaching players get to a goal, with positive probability or almost surely.

Against an avoiding nature, the positive attractor is the paper's lower reachability (LR1), and
its complement is 𝒜_T. With a reaching nature it is backward search, and its complement is 𝒲_T.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imc_verify.jit import Counters, counters, inline, kernel, run, together
from imc_verify.model.graph import NEVER, Arbiter, Predecessors, arbiter_of, enters
from imc_verify.numeric.arrays import Indices, Longs, Mask
from imc_verify.objective.problem import Game, Problem, reward_of
from imc_verify.objective.qualitative import IGNORE_REWARDS, SEEK_REWARDS, SHUN_REWARDS, Region
from imc_verify.solve.graph.search import ScanningFrontier, grow, scanning_frontier, wake

_RANKING, _DROPPING, _UNRANKING = range(3)
"""The three searches, by what happens to a state that passes the test."""
_DROPPED, _TERMINAL, _OPEN = range(3)
"""The status of a state. The searches read it, since the wider level misses the cache more."""


@counters
class _AnalysisCounts(Counters):
    ranks: int
    levels: int
    suspects: int
    """States whose winning move may have relied on a dropped state."""
    phase: int
    """Which of the three searches is running."""


class _Analysis(NamedTuple):
    """The state of the analysis, and the `Admission` of its searches.

    A state's *rank* is its place in the attractor, from 0 in the goal. A state is *dropped* once it
    is known not to reach the goal almost surely, and its *level* is its place among those.
    """

    game: Game
    rule: int
    has_fixed_graph: bool
    is_chain: bool
    status: NDArray[np.int8]
    rank: Longs
    level: Longs
    choice: Indices
    suspects: Indices
    is_suspect: Mask
    counts: _AnalysisCounts
    frontier: ScanningFrontier
    arbiter: Arbiter

    @inline
    def admit(self, state: int, number: int) -> bool:
        if self.counts.phase == _RANKING:
            return _rank_if_winning(self, state, number)
        if self.counts.phase == _DROPPING:
            return _drop_if_cornered(self, state, number)
        return _unrank_if_stranded(self, state)

    @inline
    def is_affected(self, source: int, state: int) -> bool:
        return _is_open(self, source)


class Attraction:
    """The regions from which the goal is reached, as the `Attractor` that objectives ask for.

    The *reaching players* are the maximisers if the value is a least fixed point, and otherwise the
    minimisers. `rule` says whether they ignore, seek or shun choices with a reward.
    """

    def __init__(
        self, problem: Problem, predecessors: Predecessors, goal: Mask, rule: int = IGNORE_REWARDS
    ) -> None:
        model, count = problem.model, problem.model.state_count
        self._work = 6 * model.transition_count
        (rank, choice), (level, has_fixed_graph) = together(
            count,
            lambda: (np.full(count, NEVER), model.rows.choice_start[:-1].copy()),
            lambda: (np.full(count, NEVER), model.rows.has_fixed_graph()),
        )
        np.copyto(rank, 0, where=goal)
        self._analysis = _Analysis(
            problem.game,
            rule,
            has_fixed_graph,
            model.choice_count == count,
            np.int8(_OPEN) - (goal | problem.objective.blocked),
            rank,
            level,
            choice,
            np.empty(count, np.int32),
            np.zeros(count, np.bool_),
            _AnalysisCounts(),
            scanning_frontier(model.rows, predecessors),
            arbiter_of(model),
        )
        run(_analyse, self._work, self._analysis, False)

    def positive(self) -> Region:
        """Return the states that reach the goal with positive probability.

        Call this before `almost_sure`, which changes the ranks in place.
        """
        analysis = self._analysis
        choice = analysis.choice if analysis.is_chain else analysis.choice.copy()
        return Region(analysis.rank.copy(), choice, analysis.level)

    def almost_sure(self) -> Region:
        """Return the states that reach the goal with probability 1."""
        analysis = self._analysis
        run(_analyse, self._work, analysis, True)
        return Region(analysis.rank, analysis.choice, analysis.level)


@kernel
def _analyse(analysis: _Analysis, confines: bool) -> None:
    if confines:
        _confine(analysis)
        return
    if _any_edge_serves(analysis, analysis.game.least):
        _number_breadth_first(analysis, analysis.rank)
        for state in range(0 if analysis.is_chain else len(analysis.rank)):
            if 0 < analysis.rank[state] < NEVER:
                _wins(analysis, state, analysis.rank[state])
        return
    for state in range(len(analysis.rank)):
        if analysis.rank[state] == 0:
            wake(analysis.frontier, analysis, state)
        elif analysis.rule == SEEK_REWARDS:
            analysis.frontier.enlist(state)
    analysis.counts.ranks = _search(analysis, _RANKING, 0)


@kernel
def _number_breadth_first(analysis: _Analysis, marks: Longs) -> None:
    """Number the open states that have a path to one marked 0, in the order of their distance.

    This is `grow` for the case that any edge will do. It needs no test, and so reads no row.
    It borrows the arrays of the suspects, of which there are none.
    """
    queue, is_unmet, end = analysis.suspects, analysis.is_suspect, 0
    for state in range(len(marks)):
        is_unmet[state] = marks[state] == NEVER and _is_open(analysis, state)
        if marks[state] == 0:
            queue[end], end = state, end + 1
    head = 0
    while head < end:
        for state in analysis.frontier.sources_of(queue[head]):
            if is_unmet[state]:
                analysis.counts.ranks += 1
                marks[state], is_unmet[state] = analysis.counts.ranks, False
                queue[end], end = state, end + 1
        head += 1
    for state in range(len(marks)):
        is_unmet[state] = False


@kernel
def _search(analysis: _Analysis, phase: int, count: int) -> int:
    analysis.counts.phase = phase
    return grow(analysis.frontier, analysis, count)


@kernel
def _confine(analysis: _Analysis) -> None:
    """Drop states until the reaching players can stay among the rest and still make progress.

    Each round looks only at states whose winning move may have relied on a dropped one.
    """
    if _any_edge_serves(analysis, not analysis.game.least):
        _drop_by_search(analysis)
        return
    for state in range(len(analysis.rank)):
        if analysis.rank[state] == NEVER:
            _suspect(analysis, state)
    counts = analysis.counts
    while counts.suspects > 0:
        dropped = _drop_unranked(analysis)
        analysis.frontier.prepare_for(dropped)
        for place in range(dropped):
            wake(analysis.frontier, analysis, analysis.suspects[place])
        counts.levels = _search(analysis, _DROPPING, counts.levels)
        _list_suspects(analysis)
        _search(analysis, _UNRANKING, 0)
        _list_suspects(analysis)
        counts.ranks = _search(analysis, _RANKING, counts.ranks)


@inline
def _list_suspects(analysis: _Analysis) -> None:
    analysis.frontier.prepare_for(analysis.counts.suspects)
    for place in range(analysis.counts.suspects):
        analysis.frontier.enlist(analysis.suspects[place])


@inline
def _any_edge_serves(analysis: _Analysis, maximiser: bool) -> bool:
    """Whether the maximisers (or minimisers) make every move, and so can take any edge."""
    scheduler = analysis.is_chain or analysis.game.scheduler_maximises == maximiser
    nature = analysis.has_fixed_graph or analysis.game.nature_maximises == maximiser
    return scheduler and nature and analysis.rule == IGNORE_REWARDS


@kernel
def _drop_by_search(analysis: _Analysis) -> None:
    """Drop every state with a path to an unranked one, and let the scheduler take that path."""
    rows, level = analysis.game.rows, analysis.level
    for state in range(len(level)):
        level[state] = 0 if analysis.rank[state] == NEVER else NEVER
    _number_breadth_first(analysis, level)
    for state in range(len(level)):
        if 0 < level[state] < NEVER:
            analysis.rank[state] = NEVER
            for choice in range(rows.choice_start[state], rows.choice_start[state + 1]):
                if enters(rows, choice, level, level[state], True, True, analysis.arbiter):
                    analysis.choice[state] = choice


@kernel
def _drop_unranked(analysis: _Analysis) -> int:
    """Move the dropped states to the front of `suspects`, and return how many they are."""
    count, dropped = analysis.counts.suspects, 0
    analysis.counts.suspects = 0
    analysis.counts.levels += 1
    for place in range(count):
        state = analysis.suspects[place]
        analysis.is_suspect[state] = False
        if analysis.rank[state] == NEVER and analysis.status[state] != _DROPPED:
            analysis.level[state], analysis.status[state] = analysis.counts.levels, _DROPPED
            analysis.suspects[dropped], dropped = state, dropped + 1
    return dropped


@inline
def _rank_if_winning(analysis: _Analysis, state: int, rank: int) -> bool:
    """Rank a state from which the reaching players can enter a ranked one."""
    is_unranked = _is_open(analysis, state) and analysis.rank[state] == NEVER
    if not (is_unranked and _wins(analysis, state, NEVER)):
        return False
    analysis.rank[state] = rank
    return True


@inline
def _drop_if_cornered(analysis: _Analysis, state: int, level: int) -> bool:
    """Drop a state from which the path enters dropped ones whatever the reaching players do."""
    if not _is_open(analysis, state):
        return False
    if _wins(analysis, state, NEVER + 1):
        _suspect(analysis, state)
        return False
    analysis.level[state], analysis.rank[state] = level, NEVER
    analysis.status[state] = _DROPPED
    return True


@inline
def _unrank_if_stranded(analysis: _Analysis, state: int) -> bool:
    """Take the rank from a state that can no longer enter a lower one and avoid dropped states."""
    if not 0 < analysis.rank[state] < NEVER or _wins(analysis, state, analysis.rank[state]):
        return False
    analysis.rank[state] = NEVER
    _suspect(analysis, state)
    return True


@inline
def _is_open(analysis: _Analysis, state: int) -> bool:
    return bool(analysis.status[state] == _OPEN)


@inline
def _suspect(analysis: _Analysis, state: int) -> None:
    if not analysis.is_suspect[state]:
        analysis.is_suspect[state] = True
        analysis.suspects[analysis.counts.suspects] = state
        analysis.counts.suspects += 1


@inline
def _wins(analysis: _Analysis, state: int, limit: int) -> bool:
    """Whether the reaching players can enter a rank below `limit`, and no dropped state."""
    game = analysis.game
    reaches = game.scheduler_maximises == game.least
    for choice in range(game.rows.choice_start[state], game.rows.choice_start[state + 1]):
        if _advances(analysis, choice, limit) == reaches:
            analysis.choice[state] = choice
            return reaches
    return not reaches


@inline
def _advances(analysis: _Analysis, choice: int, limit: int) -> bool:
    """The test of `_wins` for one choice, in which nature makes the move that suits its side."""
    game, arbiter = analysis.game, analysis.arbiter
    reaches = game.nature_maximises == game.least
    rewarded = analysis.rule != IGNORE_REWARDS and reward_of(game, choice) > 0
    if rewarded and analysis.rule == SHUN_REWARDS:
        return False
    # Where nature can drop no edge, its will does not matter, and a willing one reads no bounds.
    spoils, helps = analysis.has_fixed_graph or not reaches, analysis.has_fixed_graph or reaches
    if analysis.counts.levels and enters(
        game.rows, choice, analysis.status, _TERMINAL, True, spoils, arbiter
    ):
        if analysis.rule != SEEK_REWARDS:
            return False
        limit = 1
    elif limit > NEVER or (rewarded and analysis.rule == SEEK_REWARDS):
        return True
    return enters(game.rows, choice, analysis.rank, limit, True, helps, arbiter)
