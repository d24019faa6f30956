"""Lower and upper hitting probabilities over row sets, by the paper's iteration."""

from __future__ import annotations

import warnings
from collections.abc import Generator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from imc_verify.checking.settings import DEFAULT_BUDGET, DEFAULT_PRECISION, Settings
from imc_verify.credal.exact import ExactOracle, exact_sets, is_known
from imc_verify.credal.oracle import ZERO_MASS, FloatOracle, RowSets, as_zero_mass, read_chain
from imc_verify.credal.proving import InnerChain, Proven
from imc_verify.credal.starting import Start, start_by_asking, start_on_model
from imc_verify.credal.validation import as_limit, as_number
from imc_verify.errors import InputError, NotProvenError
from imc_verify.model.states import States, state_mask
from imc_verify.numeric.arrays import Mask, Vector
from imc_verify.numeric.rounding import UNDERFLOW
from imc_verify.results.result import Classes
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.paper import iterates
from imc_verify.support import progress, thresholds
from imc_verify.uncertainty.convex import ExactBall, ExactPolytope

_ROUNDING = 1e-12
"""How far, relatively, the last iterate may lie outside the bounds and be moved into them. Beyond
that, its matrix is replaced by a proven one, which takes more solves."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """Where the iteration ended. It has proven bounds unless a row is a user's own set."""

    values: NDArray[np.float64]
    """For each state, the probability of reaching the target under `matrix`."""
    matrix: csr_array
    """The last transition matrix. Each row lies in that state's set."""
    classes: Classes
    trace: tuple[NDArray[np.float64], ...]
    """The vector after each linear solve. The last one is `values`."""
    shortfall: str | None
    """Why the iteration ended while some row could still gain, or the bounds are wider than asked
    for; None if neither is so."""
    lower_bounds: NDArray[np.float64] | None = None
    upper_bounds: NDArray[np.float64] | None = None
    """Proven to contain the true value of each state, also if there is a shortfall."""

    @property
    def iterations(self) -> int:
        """The number of linear solves."""
        return len(self.trace)


def hitting_probability(
    rows: RowSets,
    target: States,
    direction: Literal["min", "max"],
    *,
    tolerance: float = 1e-12,
    zero_mass: float = ZERO_MASS,
    max_iterations: int = 1000,
    precision: float = DEFAULT_PRECISION,
    budget: float = DEFAULT_BUDGET,
) -> Estimate:
    """Find the lower or upper probability of ever reaching the target, from every state.

    If each row is a `Polytope`, a `TotalVariationBall` or a distribution, bounds are proven.

    Args:
        rows: For each state, a `RowSet` or a single distribution.
        target: A Boolean mask, the number of a state, or several numbers.
        direction: `"min"` for the lower probability and `"max"` for the upper.
        tolerance: A row changes only if it gains more than this share of the mean change of value
            in one of its steps. This ends the iteration on curved sets; it bounds no error.
        zero_mass: Without a proof, an entry up to this size in a set's answer counts as 0.
        max_iterations: The most linear solves of the paper's iteration.
        precision: How far apart the bounds may be, relative to the value.
        budget: The seconds that may go into exact arithmetic on polytopes, and as many into the
            solver's arithmetic beyond doubles.

    Raises:
        InputError: An argument is wrong, or the answer of a row, which it names.
        NotProvenError: Without a proof, doubles cannot solve even the first linear system.

    Warns:
        RuntimeWarning: There is an `Estimate.shortfall`.
    """
    if direction not in ("min", "max"):
        raise InputError(f"the direction must be min or max, not {direction!r}")
    limits = as_number(tolerance, "tolerance", 1), as_limit(max_iterations, "max_iterations")
    settings = Settings(precision, budget=budget)
    chain, zero_mass = read_chain(rows), as_zero_mass(zero_mass)
    loop = _PaperLoop(state_mask(target, len(chain), "the target"), direction == "max", *limits)
    result, is_provable = None, all(map(is_known, chain))
    if is_provable:
        with suppress(OverBudgetError):
            clock = Budget(0, time_limit=budget)
            result = _prove(exact_sets(chain, clock.poll), loop, settings, clock)
    if result is None:
        result = loop.iterate(start_by_asking(FloatOracle(chain, zero_mass), *loop[:2]))
        if is_provable:
            result = replace(
                result,
                lower_bounds=loop.goal.astype(np.float64),
                upper_bounds=np.ones(len(chain)),
                shortfall=result.shortfall or _wide(settings),
            )
    if result.shortfall:
        is_wide = result.shortfall == _wide(settings)
        message = ("" if is_wide else "the iteration did not converge: ") + result.shortfall
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return result


class _PaperLoop(NamedTuple):
    """The arguments of the paper's iteration that do not depend on how it starts."""

    goal: Mask
    maximise: bool
    tolerance: float
    limit: int

    def iterate(self, start: Start) -> Estimate:
        """Run `paper.iterates` from this start, and return its last vector and matrix."""
        cut_off = start.classes.upper_zero if self.maximise else start.classes.lower_zero
        run = partial(iterates, maximise=self.maximise, tolerance=self.tolerance)
        steps = run(start.matrix, start.extreme, self.goal, cut_off)
        trace, matrix, shortfall = _follow(steps, self.limit)
        return Estimate(trace[-1], matrix, start.classes, tuple(trace), shortfall)


def _prove(
    sets: list[ExactBall | ExactPolytope], loop: _PaperLoop, settings: Settings, clock: Budget
) -> Estimate:
    """Return the result of the paper's loop, with bounds that the solver proves.

    The loop runs first. Its last points are good first vertices for polytopes that have too many to
    list.
    """
    inner, oracle, found = InnerChain(sets, loop.goal, loop.maximise), ExactOracle(sets), None
    proven = inner.prove_whole(settings) if inner.is_whole else None
    if proven and sum(len(row.states) for row in sets) > thresholds.ASKED_UP_TO:
        start = start_on_model(proven.solution)
    else:
        start = start_by_asking(oracle, loop.goal, loop.maximise)
    with suppress(NotProvenError):
        found = loop.iterate(start)
    if proven is None:
        assert start.reach is not None
        proven = inner.prove_by_growing(start.reach, oracle.latest, settings, clock)
    if found is None or found.shortfall != _out_of_iterations(loop.limit):
        found = _within(found, proven, start.classes, settings)
    shortfall = found.shortfall or (None if proven.is_tight else _wide(settings))
    return replace(found, lower_bounds=proven.lower, upper_bounds=proven.upper, shortfall=shortfall)


def _within(
    found: Estimate | None, proven: Proven, classes: Classes, settings: Settings
) -> Estimate:
    """Clip the loop's values to the bounds. If they lie further out than rounding explains, or the
    loop failed, return the solver's values and matrix instead."""
    if found is not None:
        values = np.clip(found.values, proven.lower, proven.upper)
        if np.allclose(found.values, values, rtol=_ROUNDING, atol=UNDERFLOW):
            shortfall = None if proven.is_tight else found.shortfall
            trace = (*found.trace[:-1], values)
            return replace(found, values=values, trace=trace, shortfall=shortfall)
    values, matrix, is_attained = proven.witness(settings)
    shortfall = None if is_attained else "no matrix was proven to attain the values"
    return Estimate(values, matrix, classes, (*(found.trace if found else ()), values), shortfall)


def _wide(settings: Settings) -> str:
    return f"the bounds are wider than asked for after the budget of {settings.budget:g} s"


def _out_of_iterations(limit: int) -> str:
    return f"rows still gain at max_iterations={limit}"


def _follow(
    steps: Generator[tuple[Vector, csr_array], None, str | None], limit: int
) -> tuple[list[Vector], csr_array, str | None]:
    """Return the vectors, the last matrix, and the reason for an early end."""
    values, matrix = next(steps)
    trace = [values]
    while True:
        progress.report(f"the paper's iteration {len(trace)}")
        try:
            values, following = next(steps)
        except StopIteration as end:
            return trace, matrix, end.value
        if len(trace) == limit:
            return trace, matrix, _out_of_iterations(limit)
        trace.append(values)
        matrix = following
