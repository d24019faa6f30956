"""The models that remain when strategies are fixed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from gmpy2 import mpq

from imc_verify.jit import Callback, ask, kernel, run
from imc_verify.model.model import Model
from imc_verify.model.transform.derived import NEW, Derived, spans, starts
from imc_verify.numeric.arrays import Indices, Longs, Mask, Vector, arrays, tables
from imc_verify.numeric.exact import Rational
from imc_verify.numeric.exact_arrays import ExactArray, encode
from imc_verify.numeric.rounding import UNIT
from imc_verify.uncertainty.intervals import IntervalRows
from imc_verify.uncertainty.rows import (
    ExactEntry,
    Pattern,
    Rows,
    RowScratch,
    has_exact_sums,
    row_scratch,
)


def with_choices(model: Model, fixed: Longs | Indices) -> Derived:
    """Keep only these choices in their states, and all choices in the other states."""
    choices = allowed_choices(model, fixed)
    start, entries = spans(model.rows.entry_start, choices)
    choice_start = np.searchsorted(choices, model.rows.choice_start).astype(np.int32)
    pattern = Pattern(choice_start, start, model.rows.successor[entries])
    return Derived(model, pattern, np.arange(model.state_count, dtype=np.int32), choices, entries)


def with_vertices(
    model: Model, rank: Longs, poll: Callable[[], object], fixed: Mask | None = None
) -> Derived:
    """Fix nature, in some choices or all, at exactly the vertex that prefers low ranks.

    The ranks are distinct. `poll` is called for each row that is needed in rationals.
    """
    rows, weights, codes = model.rows, *np.zeros((2, model.transition_count))
    exact_rows, exact = rows.in_rationals(model.exact_row), row_scratch(0, tables)
    fixed = np.ones(model.choice_count, np.bool_) if fixed is None else fixed
    long: list[Rational] = []

    def fill_exactly(choice: int, _: int) -> int:
        poll()
        entries = range(rows.entry_start[choice], rows.entry_start[choice + 1])
        for item, entry in enumerate(entries):
            exact.key[item] = int(rank[rows.successor[entry]])
        exact_rows.extreme_point(choice, exact)
        for item, entry in enumerate(entries):
            weights[entry], codes[entry] = encode(mpq(exact.mass[item]), long)
        return 0

    scratch = row_scratch(model.longest_row, arrays)
    run(_weigh, 5 * model.transition_count, rows, fixed, rank, scratch, weights, fill_exactly)
    return _with_weights(model, fixed, ExactArray(weights, codes, long))


def with_supports(model: Model, is_used: Mask) -> Derived:
    """Give each row the uniform distribution on some of its entries, for a graph to be read."""
    everywhere = np.ones(model.choice_count, np.bool_)
    return _with_weights(model, everywhere, ExactArray(is_used.astype(np.float64)))


def _with_weights(model: Model, fixed: Mask, weights: ExactArray) -> Derived:
    """Make the `fixed` rows precise. Every entry of another row must have a positive weight."""
    rows, used = model.rows, weights.values > 0
    is_new = np.repeat(fixed, np.diff(rows.entry_start))
    entry_start = starts(np.add.reduceat(used, rows.entry_start[:-1], dtype=np.int32))
    return Derived(
        model,
        Pattern(rows.choice_start, entry_start, rows.successor[used]),
        np.arange(model.state_count, dtype=np.int32),
        np.where(fixed, NEW, np.arange(len(fixed), dtype=np.int32)),
        np.where(is_new, NEW, np.arange(len(used), dtype=np.int32))[used],
        weights[used & is_new] if fixed.any() else None,
    )


@kernel
def _weigh(
    rows: Rows,
    fixed: Mask,
    rank: Longs,
    scratch: RowScratch,
    weights: Vector,
    exactly: Callback,
) -> None:
    """A vertex has its row's common denominator, so doubles give its numerators exactly."""
    for choice in range(len(rows.entry_start) - 1):
        first, end = rows.entry_start[choice], rows.entry_start[choice + 1]
        if end == first + 1 or not fixed[choice]:
            for entry in range(first, end):
                weights[entry] = 1
        elif has_exact_sums(rows, choice):
            for entry in range(first, end):
                scratch.key[entry - first] = rank[rows.successor[entry]]
            rows.extreme_point(choice, scratch)
            for entry in range(first, end):
                weights[entry] = round(scratch.mass[entry - first] * rows.denominator[choice])
        else:
            ask(exactly, choice, 0)


def allowed_choices(model: Model, fixed: Longs | Indices) -> Indices:
    """Return these choices, and all those of the other states, in order."""
    owners, is_free = model.owners(), np.ones(model.state_count, np.bool_)
    is_free[owners[fixed]] = False
    allowed = is_free[owners]
    allowed[fixed] = True
    return np.flatnonzero(allowed).astype(np.int32)


def with_strategies(model: Model, choices: Indices, mass: Vector) -> Model:
    """Fix a choice in each state, and nature's distribution, scaled to add up to exactly 1."""
    derived = with_choices(model, choices)
    chain, mass = derived.model(), mass[derived.entries]
    rows = chain.rows
    used = mass > 0
    start = np.concatenate([[0], np.cumsum(used)], dtype=np.int32)[rows.entry_start]
    successor, mass, lengths = rows.successor[used], mass[used], np.diff(start)
    scaled = mass / np.repeat(np.add.reduceat(mass, start[:-1]), lengths)
    scaled[(scaled == 1) & np.repeat(lengths > 1, lengths)] = np.nextafter(1, 0)

    def exact_row(state: int) -> dict[int, ExactEntry]:
        entries = slice(start[state], start[state + 1])
        masses = list(map(mpq, mass[entries].tolist()))
        total = sum(masses)
        pairs = zip(successor[entries].tolist(), masses, strict=True)
        return {target: (share / total, share / total) for target, share in pairs}

    unknown = np.zeros(len(choices))
    points = IntervalRows(rows.choice_start, start, successor, scaled, scaled, unknown, UNIT)
    return replace(chain, rows=points, exact_row=exact_row)
