"""The best moves for given values: one Bellman step that remembers its choices."""

from __future__ import annotations

from imc_verify.jit import inline, kernel, run
from imc_verify.numeric.arrays import Indices, Number, arrays
from imc_verify.objective.problem import Game, Problem, is_discounted, reward_of
from imc_verify.solve.policy.component import Strategies
from imc_verify.uncertainty.rows import RowScratch, adopt_extreme_point, row_scratch


@inline
def take_best_move(
    game: Game, strategies: Strategies, state: int, one: Number, scratch: RowScratch
) -> Number:
    """Give a state the best choice, and each of its rows its extreme point; return the value."""
    rows, best = game.rows, 0 * one
    for choice in range(rows.choice_start[state], rows.choice_start[state + 1]):
        first, end = rows.entry_start[choice], rows.entry_start[choice + 1]
        if end == first + 1:
            strategies.mass[first] = one
        else:
            for entry in range(first, end):
                value = strategies.values[rows.successor[entry]]
                scratch.key[entry - first] = -value if game.nature_maximises else value
            adopt_extreme_point(rows, choice, scratch, strategies.mass)
        total = 0 * one
        for entry in range(first, end):
            if strategies.mass[entry] > 0:
                total += strategies.mass[entry] * strategies.values[rows.successor[entry]]
        if is_discounted(game, choice):
            total *= game.discount
        total += reward_of(game, choice)
        if choice == rows.choice_start[state] or (total > best) == game.scheduler_maximises:
            best, strategies.choice[state] = total, choice
    return best


def adopt_best_moves(problem: Problem, strategies: Strategies, states: Indices) -> None:
    """Give these states the best moves for the strategies' values, in doubles."""
    model = problem.model
    work = 10 * len(states) * model.transition_count / model.state_count
    run(_adopt, work, problem.game, strategies, states, row_scratch(model.longest_row, arrays))


@kernel
def _adopt(game: Game, strategies: Strategies, states: Indices, scratch: RowScratch) -> None:
    for state in states:
        take_best_move(game, strategies, state, 1.0, scratch)
