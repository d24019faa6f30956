"""The final check of an answer: its bounds are in order, and contain its value."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from imc_verify.errors import InternalError


def require_enclosure(low: ArrayLike, high: ArrayLike, value: ArrayLike = math.nan) -> None:
    """Raise InternalError unless low ≤ value ≤ high. A value of NaN stands for none."""
    low, high, value = np.atleast_1d(low, high, value)
    if not (in_order := low <= high).all():
        at = int(in_order.argmin())
        raise InternalError.of(f"the bounds [{low[at]}, {high[at]}] are crossed")
    if (outside := (value < low) | (value > high)).any():
        at = int(outside.argmax())
        raise InternalError.of(f"{value[at]} is outside its bounds [{low[at]}, {high[at]}]")
