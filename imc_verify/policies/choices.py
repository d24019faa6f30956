"""The numbers by which users know choices, and the doubts about integers that are also names.

A choice's number is its position in its state. In a model from arrays by action, it is the index
of its action, which is greater where earlier actions are not available.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imc_verify.errors import InputError, Location, suggestion
from imc_verify.model.model import Model
from imc_verify.model.names import SEVERAL, ActionIndices, Lookup, integer_in
from imc_verify.numeric.arrays import Longs

Numbers = NDArray[np.integer[Any]]

# Trades the choices that an error lists against the length of its line.
_CHOICES_SHOWN = 20
_NUMERAL = re.compile(r"[-+]?\d{1,30}([.,]\d{0,30})?([eE][-+]?\d{1,2})?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]000")


class Choices:
    """Finds a model's choices as a policy names them, and keeps the first doubt of each kind."""

    def __init__(self, model: Model) -> None:
        self.model, self._start = model, model.rows.choice_start
        self._is_indexed = isinstance(model.action_names, ActionIndices)
        self._names = Lookup(model.action_names)
        self._integers = [integer_in(name) for name in model.action_names]
        self._doubts: dict[str, str] = {}

    @property
    def warnings(self) -> tuple[str, ...]:
        """The doubts so far."""
        return tuple(self._doubts.values())

    def doubt(self, kind: str, message: str, location: Location | None = None) -> None:
        """Keep a warning, unless there is one of its kind."""
        self._doubts.setdefault(kind, f"{location}: {message}" if location else message)

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Add the doubts to an error, since they may be its cause."""
        try:
            yield
        except InputError as error:
            if not self._doubts:
                raise
            cause = "; note: ".join([error.cause, *self.warnings])
            raise InputError(cause, error.location) from None

    def integer(self, text: str, location: Location | None) -> int | None:
        """Return the integer that a text spells, if any, also as 2.0, 2,0 or 2e+00."""
        if not _NUMERAL.fullmatch(text):
            return None
        numerator, denominator = Decimal(text.replace(",", ".")).as_integer_ratio()
        if _THOUSANDS.fullmatch(text):
            message = f"{text} is taken for {numerator}; write thousands without a separator"
            self.doubt("thousands", message, location)
        return numerator if denominator == 1 else None

    def is_idle(self, state: int) -> bool:
        """Whether arrays by action have none in a state, so a policy may say anything there."""
        return self._is_indexed and not self.model.action(self._start[state])

    def numbered(self, states: Numbers, numbers: Numbers) -> Longs:
        """Return the choice that has each number in its state, or -1 if there is none."""
        model, first = self.model, self._start[states].astype(np.int64)
        if not self._is_indexed or model.actions is None:
            fits = (numbers >= 0) & (numbers < self._start[states + 1] - first)
            return np.where(fits, first + numbers, -1)
        width = len(model.action_names)
        keys = model.owners().astype(np.int64) * width + model.actions
        wanted = states.astype(np.int64) * width + np.clip(numbers, 0, width - 2) + 1
        places = np.searchsorted(keys, wanted)
        fits = (np.append(keys, -1)[places] == wanted) & (numbers >= 0) & (numbers < width - 1)
        return np.where(model.actions[first] == 0, first, np.where(fits, places, -1))

    def of_integers(self, states: Numbers, numbers: Numbers) -> Longs:
        """Like `of_integer`, for many."""
        choices = self.numbered(states, numbers)
        is_odd = choices < 0
        if self.model.actions is not None and not self._is_indexed and not is_odd.any():
            named = np.array(self._integers, np.float64)
            taken = named[self.model.actions[choices]]
            is_odd = (taken != numbers) & (np.isin(numbers, named) | ~np.isnan(taken))
            is_odd &= self.model.actions[choices] > 0
        if is_odd.any():
            self.of_integer(int(states[is_odd.argmax()]), int(numbers[is_odd.argmax()]))
        return choices

    def of_integer(self, state: int, number: int, location: Location | None = None) -> int:
        """Return the choice with a number that the user may have meant as an action's name."""
        choice = self._of_both(state, None, number, location)
        name = self.model.action(choice)
        taken = integer_in(name)
        if name and taken != number and (taken is not None or number in self._integers):
            message = (
                f"in state {self.model.describe(state)} the policy's {number} is taken for a "
                f"position, and so for the action named {name}; "
            )
            if number not in map(integer_in, self._enabled(state)):
                message += f"the state has no action named {number}"
            else:
                message += f'for the action named {number}, write "{number}"'
            self.doubt("action", message, location)
        return choice

    def find(
        self, state: int, action: str | None, number: int | None, location: Location | None = None
    ) -> int:
        """Return a state's choice, given its action's name, its number, or both."""
        if action and (place := self._names.find(action)) is not None and place != SEVERAL:
            action = self.model.action_names[place]
        if number is None and action and action not in (names := self._enabled(state)):
            integer = self.integer(action, location)
            alike = [name for name in names if integer_in(name) == integer]
            if integer is not None and integer >= 0 and not alike:
                return self.of_integer(state, integer, location)
            action = action if integer is None or len(alike) != 1 else alike[0]
        return self._of_both(state, action, number, location)

    def of_witness(self, states: Numbers, numbers: Numbers, actions: Any) -> Longs:
        """Return a witness's choices, and doubt one that has another name in this model."""
        model, choices = self.model, self.numbered(states, numbers)
        if (choices < 0).any():
            self._of_both(int(states[choices.argmin()]), None, int(numbers[choices.argmin()]), None)
        if model.actions is not None:
            taken = np.array(model.action_names, object)[model.actions[choices]]
            named = np.array(actions, object)
            for at in np.flatnonzero((taken != named) & (taken != "") & (named != ""))[:1]:
                self.doubt(
                    "action",
                    f"in state {model.describe(states[at])} the witness's choice {numbers[at]} is "
                    f"taken, which is {taken[at]} in this model, but {named[at]} in the witness",
                )
        return choices

    def _enabled(self, state: int) -> list[str]:
        return list(map(self.model.action, range(*self._start[state : state + 2].tolist())))

    def _of_both(
        self, state: int, action: str | None, number: int | None, location: Location | None
    ) -> int:
        first, names = int(self._start[state]), self._enabled(state)
        if self.is_idle(state):
            return first
        numbers = list(map(int, names)) if self._is_indexed else range(len(names))
        if number is None and action is not None and names.count(action) == 1:
            return first + names.index(action)
        if number is not None and number in numbers:
            place = numbers.index(number)
            if not action or names[place] == action:
                return first + place
        where = f"in state {self.model.describe(state)}"
        if action and action not in names:
            cause = f"the action {action} is not enabled {where}{suggestion(action, names)}"
        elif number is None:
            cause = f"the action [{action or ''}] does not name one choice {where}; give its number"
        elif self._is_indexed and not action:
            cause = f"the action {number} is not available {where}"
        else:
            cause = f"there is no choice {number}{f' [{action}]' if action else ''} {where}"
            if not action and str(number) in names:
                cause += f'; an integer is a position, so write the name as "{number}"'
        listed = [f"{at} [{name}]" for at, name in zip(numbers, names, strict=True)]
        enabled = ", ".join(listed[:_CHOICES_SHOWN]) + ", …" * (len(names) > _CHOICES_SHOWN)
        raise InputError(f"{cause} (the choices are {enabled})", location)


def choice_numbers(model: Model, states: Numbers, positions: Numbers) -> Any:
    """Return the numbers of the choices at these positions in their states."""
    if model.actions is None or not isinstance(model.action_names, ActionIndices):
        return positions
    indices = model.actions[model.rows.choice_start[states] + positions] - 1
    return np.maximum(indices, 0).astype(positions.dtype)
