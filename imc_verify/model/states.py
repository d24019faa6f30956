"""Sets of states, as users give them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from imc_verify.errors import InputError, suggestion
from imc_verify.model.names import (
    SEVERAL,
    Lookup,
    Names,
    in_order,
    integer_in,
    is_number,
    labelled,
    some,
)
from imc_verify.numeric.arrays import Mask

States: TypeAlias = ArrayLike | Iterable[Hashable]
"""A Boolean for each state, or the number or name of a state, or several of those."""


def state_mask(
    states: States, count: int, what: str = "the set of states", names: Names | None = None
) -> Mask:
    """Return a new mask over `count` states; `what` names the set in messages.

    The type decides: Booleans are a mask and integers are numbers of states, even 0 and 1.
    Anything else must be among `names`. A labelled mask is aligned by name.
    """
    if (vector := labelled(states)) is not None:
        is_mask = vector.ndim == 1 and all(isinstance(item, bool | np.bool_) for item in vector)
        states = in_order(vector.astype(bool), names, what) if is_mask else np.asarray(vector)
        states = states.tolist() if vector.ndim == 1 and not is_mask else states
    if names is not None:
        states = _by_number(states, names, what)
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
    if given.size and given.dtype.kind in "STU":
        text = next(iter(given.ravel().tolist()))
        raise InputError(f"{expected}, not text such as {text!r:.40}: the states have no names")
    if given.size and given.dtype.kind not in "iu":
        raise InputError(f"{expected}, not of type {given.dtype.name}")
    numbers = given.ravel()
    outside = numbers[(numbers < 0) | (numbers >= count)] if given.size else numbers
    if outside.size:
        cause = f"{what} has state {outside[0]}, but the states are 0 to {count - 1}"
        if names is not None and str(outside[0]) in map(str, names):
            cause += (
                f'; an integer is a position in state_names, so write the name as "{outside[0]}"'
            )
        raise InputError(cause)
    if len(numbers) == count > 2 and numbers.max() <= 1:
        raise InputError(
            f"{what} has a 0 or 1 for each state; for a mask, convert it with .astype(bool)"
        )
    mask = np.zeros(count, np.bool_)
    mask[numbers.astype(np.int64)] = True
    return mask


def mistaken_states(sets: Mapping[str, Any], names: Names) -> list[str]:
    """Return a warning if an integer that is taken for a position is also another state's name.

    The keys name the sets of states in the message.
    """
    spelt = ((integer_in(name), state) for state, name in enumerate(names))
    doubtful = {number for number, state in spelt if number != state} & set(range(len(names)))
    for what, states in sets.items() if doubtful else ():
        given = states.ravel() if isinstance(states, np.ndarray) else states
        for number in given if isinstance(given, Iterable) else [given]:
            if is_number(number) and number in doubtful:
                return [
                    f"in {what}, {number} is taken for a position in state_names, and so for the "
                    f'state named {names[number]!r}; for the state named {number}, write "{number}"'
                ]
    return []


def _by_number(states: Any, names: Names, what: str) -> Any:
    if isinstance(states, np.ndarray) and (states.dtype.kind in "biu" or states.ndim != 1):
        return states
    lookup = Lookup(names)

    def number_of(item: Any) -> Any:
        if is_number(item) or isinstance(item, bool | np.bool_) or not isinstance(item, Hashable):
            return item
        if (number := lookup.find(item)) is None:
            cause = f"{what} has the state {item!r}, but the states are {some(names)}"
            raise InputError(cause + suggestion(str(item), map(str, names)))
        if number == SEVERAL:
            raise InputError(f"{what} has the state {item!r}, but several are written so")
        return number

    is_one = isinstance(states, str) or not isinstance(states, Iterable)
    if is_one or (isinstance(states, tuple) and lookup.find(states) is not None):
        return number_of(states)
    return [number_of(item) for item in states]
