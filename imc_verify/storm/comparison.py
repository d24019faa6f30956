"""Compare an answer of Storm's with a proven one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from imc_verify.numeric.arrays import Vector
from imc_verify.results.result import Result

TOLERANCE = 1e-6
"""How far outside our bounds, relatively, a double of Storm's may lie: its own precision."""
_ROUNDING = 1e-14
"""Storm subtracts bounds from 1 in doubles, so a smaller difference refutes nothing."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """Storm's numbers beside ours: each end of the answer, then each state if that was asked."""

    storm: Vector
    agrees: np.ndarray
    is_compatible: np.ndarray
    """Whether Storm's own imprecision could explain a difference."""
    excess: Vector
    """How far Storm is above our bounds; negative if below."""
    states: np.ndarray
    """The state of each number; -1 for the answer itself."""

    @property
    def relative_gap(self) -> float:
        """The greatest distance from our bounds, relative to the larger number."""
        with np.errstate(all="ignore"):
            gaps = abs(self.excess) / np.maximum(abs(self.storm), abs(self.storm - self.excess))
        return float(np.nan_to_num(gaps[~self.agrees], nan=1.0).max(initial=0.0))

    @property
    def visible_excess(self) -> float:
        """How far the answer is outside our bounds, if its seven digits show that; else 0."""
        is_answer = self.states < 0
        for value, excess in zip(self.storm[is_answer], self.excess[is_answer], strict=True):
            if f"{value:.7g}" != f"{value - excess:.7g}":
                return float(excess)
        return 0.0

    def has_settled(self, earlier: Comparison) -> bool:
        """Whether a finer precision has left some wrong number where it was."""
        with np.errstate(invalid="ignore"):
            still = abs(self.storm - earlier.storm) <= abs(self.excess) / 100
        return bool(((still | (self.storm == earlier.storm)) & ~self.is_compatible).any())


def compare(ours: Result, storm: Result, *, all_states: bool, is_exact: bool) -> Comparison:
    """Compare two results of one property. `storm` has bounds that stand for its imprecision."""
    _, low, high, states = map(np.concatenate, zip(*_numbers(ours, all_states), strict=True))
    value, floor, ceiling, _ = map(np.concatenate, zip(*_numbers(storm, all_states), strict=True))
    with np.errstate(invalid="ignore"):
        nearest = np.clip(value, low, high)
        excess = np.where(value == nearest, 0.0, value - nearest)
        is_close = (excess == 0) | (np.isfinite(excess) & (abs(excess) <= TOLERANCE * abs(nearest)))
    if not is_exact:
        is_compatible = is_close | (abs(excess) <= _ROUNDING) | ((floor <= high) & (low <= ceiling))
        return Comparison(value, is_close, is_compatible, excess, states)
    # Our bounds are doubles, so they hold a rational just if they hold both doubles around it.
    agrees = (low <= floor) & (ceiling <= high)
    if ours.exact_values is not None or any(end.exact_values for end in ours.ends or ()):
        agrees &= np.array(_fractions(ours, all_states)) == np.array(_fractions(storm, all_states))
    return Comparison(value, agrees, agrees, excess, states)


def _numbers(result: Result, all_states: bool) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield values, lower and upper bounds, and states. A Boolean counts as 0 or 1."""
    parts = result.ends or (result,)
    for part in parts:
        value = np.array([part.value], np.float64)
        low, high = (np.array([end]) for end in part.bounds or (value[0], value[0]))
        yield value, low, high, np.array([-1])
    for part in parts if all_states else ():
        values = np.asarray(part.values, np.float64)
        low = values if part.lower_bounds is None else part.lower_bounds
        high = values if part.upper_bounds is None else part.upper_bounds
        yield values, low, high, np.arange(len(values))


def _fractions(result: Result, all_states: bool) -> list[object]:
    parts = result.ends or (result,)
    vectors = (part.exact_values or () for part in parts if all_states)
    return [*(part.exact for part in parts), *(value for vector in vectors for value in vector)]
