"""Models from counts of observed transitions."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from imc_verify.errors import InputError
from imc_verify.model.build.alignment import Axes, aligned
from imc_verify.model.build.array_input import Matrix, as_numbers, as_vector
from imc_verify.model.build.balls import with_wider_balls
from imc_verify.model.build.constructors import (
    Annotations,
    MatrixLike,
    build_model,
    layout_of,
    with_warnings_issued,
)
from imc_verify.model.build.layout import Layout, groups_of
from imc_verify.model.learn.confidence import LEAST_RISK, simultaneous_intervals, simultaneous_radii
from imc_verify.model.model import Model
from imc_verify.model.names import labelled
from imc_verify.model.states import States
from imc_verify.numeric.arrays import Vector
from imc_verify.numeric.exact_arrays import SHORT, ExactArray

Sets = Literal["intervals", "balls"]
_MOST_OBSERVATIONS = 1e12


def from_counts(
    counts: MatrixLike,
    *,
    confidence: float = 0.95,
    sets: Sets = "intervals",
    possible: MatrixLike | None = None,
    choices_per_state: ArrayLike | None = None,
    state_names: Iterable[Hashable] | None = None,
    initial: States = 0,
    labels: Mapping[str, States] | None = None,
    rewards: Mapping[str, ArrayLike] | None = None,
    choice_rewards: Mapping[str, ArrayLike] | None = None,
) -> Model:
    """Learn sets from observed transitions, which all hold together with some confidence.

    The guarantee takes each row's total as fixed in advance, and assumes that no other transition
    is possible. The other keywords are those of `from_intervals`.

    Args:
        counts: How often each transition was seen.
        confidence: Strictly between 0 and 1.
        sets: `"intervals"` are Clopper-Pearson intervals at the level 1 - (1 - confidence) / m,
            rounded outward. This is Bonferroni's correction, with m the number of possible
            transitions of the whole model in rows that have more than one. `"balls"` are L1 balls
            around the frequencies, by Weissman's inequality, with m the number of those rows.
        possible: A matrix of the same shape, not 0 where a transition can happen. One that is
            possible but unseen may get mass, and a row with no observation holds every
            distribution. By default only those seen are possible. A state of a chain with no
            possible transition gets a self-loop and a warning.
    """
    tables = {"counts": counts} if possible is None else {"counts": counts, "possible": possible}
    matrices, axes = aligned(tables, choices_per_state)
    _refuse_margins(counts)
    axes = axes.named(state_names, matrices[0].shape[1])
    annotations = initial, labels, rewards, choice_rewards
    model = learned(matrices[0], matrices[-1], axes, confidence, sets, annotations)
    return with_warnings_issued(model)


def learned(
    seen: Matrix,
    pattern: Matrix,
    axes: Axes,
    confidence: float,
    sets: Sets,
    annotations: Annotations,
) -> Model:
    """Build the model of the counts `seen` on the possible transitions, and issue no warning."""
    if sets not in ("intervals", "balls"):
        raise InputError(f'sets must be "intervals" or "balls", not {sets!r}')
    level = as_vector(confidence, "confidence")
    if len(level) != 1 or not 0 < level.values[0] < 1:
        raise InputError(f"confidence must be strictly between 0 and 1, not {confidence}")
    risk = float(1 - level.exactly(0))
    if risk < LEAST_RISK:
        raise InputError(f"confidence must be at most 1 - {LEAST_RISK:g}")
    if pattern.shape != seen.shape:
        raise InputError(f"counts has the shape {seen.shape}, but possible has {pattern.shape}")
    kind, layout = layout_of(pattern, axes, "counts")
    numbers, places = as_numbers(seen.data, "counts").values, seen.places_in(pattern)
    whole = (numbers > 0) & (numbers <= _MOST_OBSERVATIONS) & (numbers == np.floor(numbers))
    for wrong, fault in (
        (~whole, f"is not a whole number from 0 to {_MOST_OBSERVATIONS:g}"),
        (places < 0, "is of a transition that is not marked as possible"),
    ):
        if wrong.any():
            entry = int(wrong.argmax())
            place = axes.position(seen, entry)
            raise InputError(f"the count {numbers[entry]:g} in {place} {fault}")
    padded = np.zeros(len(pattern.column))
    padded[places] = numbers
    widen = None
    if sets == "intervals":
        lower, upper = map(ExactArray, simultaneous_intervals(pattern.start, padded, risk))
    else:
        lower = upper = _frequencies(pattern, padded, axes)
        widen = partial(_balls, layout, pattern, simultaneous_radii(pattern.start, padded, risk))
    described = axes, *annotations, axes.row
    return build_model(kind, layout, pattern.column, (lower, upper), *described, None, widen)


def _balls(layout: Layout, pattern: Matrix, radii: Vector, centres: Model) -> Model:
    # A state without a row has got a self-loop, which moves the later choices on.
    owner = groups_of(layout.choice_start)
    choice = np.arange(len(owner)) + (centres.rows.choice_start - layout.choice_start)[owner]
    by_choice = np.zeros(centres.choice_count)
    by_choice[choice] = radii
    wider = choice[groups_of(pattern.start)], pattern.column
    return with_wider_balls(centres, ExactArray(by_choice), *wider)


def _frequencies(pattern: Matrix, counts: Vector, axes: Axes) -> ExactArray:
    """Return each count over its row's total, exactly. A row that was never seen is uniform."""
    row = groups_of(pattern.start)
    counts = np.where(np.bincount(row, counts)[row] > 0, counts, 1)
    totals = np.bincount(row, counts)[row].astype(np.float64)
    if (totals >= SHORT).any():
        raise InputError(f"{axes.row(row[totals.argmax()])} has {SHORT:g} observations or more")
    return ExactArray(counts / totals, totals)


def _refuse_margins(counts: MatrixLike) -> None:
    """Refuse the totals of `pandas.crosstab(margins=True)`, which would be read as a state."""
    table = labelled(counts)
    if table is None or table.ndim != 2 or min(table.shape) < 2:
        return
    numbers, name = np.asarray(table), table.columns[-1]
    if (
        isinstance(name, str)
        and name.lower() in ("all", "sum", "total")
        and np.array_equal(numbers[:, :-1].sum(axis=1), numbers[:, -1])
    ):
        raise InputError(f"the column {name!r} of counts holds totals; leave the margins out")
