"""Complete the optimal strategies of the open states to a witness for all states.

In the states that the graph decides, values alone do not give optimal moves: a self-loop ties
with the best one. The ranks and levels of the qualitative analysis do.
"""

from __future__ import annotations

import numpy as np

from imc_verify.jit import Callback, ask, kernel, run
from imc_verify.numeric.arrays import Mask, Vector, arrays, tables
from imc_verify.numeric.exact import stored_bound
from imc_verify.objective.base import FixedPoint
from imc_verify.objective.problem import Problem
from imc_verify.objective.qualitative import Qualitative
from imc_verify.solve.policy.component import Strategies
from imc_verify.uncertainty.rows import Rows, RowScratch, adopt_extreme_point, row_scratch


def complete(problem: Problem, qualitative: Qualitative, strategies: Strategies) -> None:
    """Fill in the moves of all states that are not open.

    A row whose support doubles cannot decide is computed again in rationals, also in open states.
    """
    model, rows, mass = problem.model, problem.model.rows, strategies.mass
    assert isinstance(problem.objective, FixedPoint)
    if problem.nature_maximises == problem.objective.least:
        preference = qualitative.rank.astype(np.float64)
    else:
        preference = problem.objective.spoiling_order(qualitative).astype(np.float64)
    np.copyto(strategies.choice, qualitative.choice, where=~qualitative.open)
    cost = -strategies.values if problem.nature_maximises else strategies.values
    exact_rows, exact = rows.in_rationals(model.exact_row), row_scratch(0, tables)

    def fill_exactly(state: int, choice: int) -> int:
        entries = range(rows.entry_start[choice], rows.entry_start[choice + 1])
        successors = rows.successor[entries]
        order = np.argsort(preference[successors], kind="stable")
        if qualitative.open[state]:
            kept = np.array([rows.priority(entry, mass[entry]) for entry in entries])
            order = np.lexsort((cost[successors], kept))
        for place, item in enumerate(order.tolist()):
            exact.key[item] = place
        exact_rows.extreme_point(choice, exact)
        for item, entry in enumerate(entries):
            mass[entry] = stored_bound(exact.mass[item])
        return 0

    scratch, work = row_scratch(model.longest_row, arrays), 5 * model.transition_count
    run(_fill, work, rows, strategies, qualitative.open, preference, scratch, fill_exactly)


@kernel
def _fill(
    rows: Rows,
    strategies: Strategies,
    is_open: Mask,
    preference: Vector,
    scratch: RowScratch,
    exactly: Callback,
) -> None:
    for state in range(len(is_open)):
        choice = strategies.choice[state]
        if not is_open[state]:
            first = rows.entry_start[choice]
            for entry in range(first, rows.entry_start[choice + 1]):
                scratch.key[entry - first] = preference[rows.successor[entry]]
            adopt_extreme_point(rows, choice, scratch, strategies.mass)
        # A witness must have the right support, however small a mass is.
        if rows.is_delicate(choice):
            ask(exactly, state, choice)
