"""Vectors of eight doubles, which compiled kernels hold in SIMD registers, and atomic counters.

Lanes support `+`, `-`, `*` and `abs`. The compiler may fuse a product with a sum, which saves a
rounding. What stands here is the meaning; `compiler/lanes_lowering.py` has the machine code.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Indices = NDArray[np.int32]
Longs = NDArray[np.int64]
WIDTH = 8
Lanes = Vector


def splat(value: float) -> Lanes:
    """Return the value in every lane."""
    return np.full(WIDTH, value)


def load(values: Vector, at: int) -> Lanes:
    """Return the items from `at` on."""
    return np.array([values[at + lane] for lane in range(WIDTH)])


def gather(values: Vector, indices: Indices, at: int) -> Lanes:
    """Return the values at the indices from `at` on."""
    return np.array([values[indices[at + lane]] for lane in range(WIDTH)])


def store(values: Vector, at: int, lanes: Lanes) -> None:
    """Write the items from `at` on."""
    for lane in range(WIDTH):
        values[at + lane] = lanes[lane]


def where_greater(left: Lanes, right: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    """Choose in each lane."""
    return np.where(left > right, then, otherwise)


def any_greater(left: Lanes, right: Lanes) -> bool:
    """Whether some lane of `left` is greater."""
    return bool((left > right).any())


def times_sign(lanes: Lanes, signs: Lanes) -> Lanes:
    """Negate the lanes in which `signs` is negative or -0."""
    return np.where(np.signbit(signs), -lanes, lanes)


def atomic_read(counts: Longs, at: int) -> int:
    """Read a count, and see what other threads wrote before they changed it."""
    return int(counts[at])


def atomic_increment(counts: Longs, at: int) -> None:
    """Add 1 to a count. Interpreted kernels must not share one."""
    counts[at] += 1


def atomic_claim(counts: Longs, at: int, expected: int) -> bool:
    """Add 1 to a count if it is as expected, and return whether it was."""
    is_claimed = bool(counts[at] == expected)
    counts[at] += is_claimed
    return is_claimed
