"""Sets of states, as users give them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from imc_verify.errors import InputError
from imc_verify.model.model import Mask

States: TypeAlias = ArrayLike | Iterable[int]
"""A Boolean for each state, or the number of a state, or several such numbers."""


def state_mask(states: States, count: int, what: str = "the set of states") -> Mask:
    """Return a new mask over `count` states; `what` names the set in messages.

    The type decides: Booleans are a mask and integers are numbers of states, even 0 and 1.
    """
    expected = f"{what} must be a Boolean mask or a list of state numbers"
    items: Any = states
    if isinstance(states, Iterable) and not isinstance(states, np.ndarray | str | bytes):
        items = list(states)
        if len({isinstance(item, bool | np.bool_) for item in items}) > 1:
            raise InputError(f"{expected}, not a mixture of both")
    try:
        given = np.array(items)
    except (TypeError, ValueError):
        raise InputError(expected) from None
    if given.dtype == np.bool_:
        if given.shape != (count,):
            raise InputError(f"{what} is a mask of shape {given.shape}, for {count} states")
        return given
    if given.ndim > 1:
        raise InputError(f"{expected}, not an array of shape {given.shape}")
    if given.size and given.dtype.kind not in "iu":
        raise InputError(f"{expected}, not of type {given.dtype.name}")
    numbers = given.ravel()
    outside = numbers[(numbers < 0) | (numbers >= count)] if given.size else numbers
    if outside.size:
        raise InputError(f"{what} has state {outside[0]}, but the states are 0 to {count - 1}")
    if len(numbers) == count > 2 and numbers.max() <= 1:
        raise InputError(
            f"{what} has a 0 or 1 for each state; for a mask, convert it with .astype(bool)"
        )
    mask = np.zeros(count, np.bool_)
    mask[numbers.astype(np.int64)] = True
    return mask
