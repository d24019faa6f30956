"""Optimal moves in the states that the graph decides. Values alone do not give them: a self-loop
ties with the best move."""

from __future__ import annotations

import numpy as np

from imc_verify.jit import Callback, ask, kernel, run
from imc_verify.model.exact import stored_bound
from imc_verify.model.game import Objective, Problem
from imc_verify.model.rows import Array, Rows, is_delicate
from imc_verify.model.tables import RowScratch, arrays, row_scratch, tables
from imc_verify.solve.decided import Decided
from imc_verify.solve.extreme import adopt_row, extreme_row
from imc_verify.solve.state import Play


def complete_play(problem: Problem, decided: Decided, play: Play) -> None:
    """Fill in the moves of all states that are not open."""
    game, rows = problem.game, problem.model.rows
    if game.nature_maximises == game.least:
        preference = decided.rank.astype(np.float64)
    elif problem.objective is Objective.TOTAL:
        preference = -decided.rank.astype(np.float64)
    else:
        preference = decided.level.astype(np.float64)
    states = np.flatnonzero(~decided.open)
    play.choice[states] = decided.choice[states]
    exact_rows, exact_scratch = problem.exact_game().rows, row_scratch(0, tables)

    def fill_exactly(choice: int, _: int) -> int:
        _prefer(exact_rows, choice, preference, exact_scratch)
        first = rows.entry_start[choice]
        for entry in range(first, rows.entry_start[choice + 1]):
            play.mass[entry] = stored_bound(exact_scratch.mass[entry - first])
        return 0

    scratch = row_scratch(problem.model.longest_row, arrays)
    work = 5 * problem.model.transition_count
    run(_fill, work, rows, play.choice[states], preference, play.mass, scratch, fill_exactly)


@kernel
def _prefer(rows: Rows, choice: int, preference: Array, scratch: RowScratch) -> None:
    first = rows.entry_start[choice]
    for entry in range(first, rows.entry_start[choice + 1]):
        scratch.key[entry - first] = preference[rows.successor[entry]]
    extreme_row(rows, choice, scratch)


@kernel
def _fill(
    rows: Rows,
    choices: Array,
    preference: Array,
    mass: Array,
    scratch: RowScratch,
    exactly: Callback,
) -> None:
    for choice in choices:
        _prefer(rows, choice, preference, scratch)
        adopt_row(rows, choice, scratch, mass)
        # Here it matters which edges exist, however faint.
        if is_delicate(rows, choice):
            ask(exactly, choice, 0)
