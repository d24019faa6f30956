"""Steps that go on from those of an earlier question, as the points of a sweep can.

Bⁿ⁺ᵐ v = Bᵐ Bⁿ v. So earlier steps serve if they applied the same operator, to the same vector, and
were no more than are wanted now. Nothing else about the two questions matters.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from imc_verify.proof.signs import Signs
from imc_verify.proof.stepwise.stepping import IsLate, Walk
from imc_verify.proof.values import StateValues
from imc_verify.solve.questions.phase import ByState

MOST_ALIKE = 3
"""The walks of one operator that are kept. Bounds such as k and 2·k in one sweep need one each."""


@dataclass(eq=False)
class Reached(Generic[ByState]):
    """Signs or rationals after some steps. Unlike a `Walk`, they have no error to keep track of."""

    start: ByState
    values: ByState
    steps: int = 0
    taken: int = 0


class Rewinding:
    """A `Walk` that can also go back, to the bounds that one of its latest calls left."""

    steps = 0

    def __init__(self, start: StateValues, walk_from: Callable[[StateValues], Walk]) -> None:
        self.start, self._walk_from = start, walk_from
        self._marks, self._base, self._walk = {0: start}, 0, walk_from(start)

    def after(self, steps: int, is_late: IsLate) -> tuple[StateValues, int]:
        """As `Walk.after`."""
        earlier = max(mark for mark in self._marks if mark <= steps)
        if steps < self._base + self._walk.steps:
            self._base, self._walk = earlier, self._walk_from(self._marks[earlier])
        values, taken = self._walk.after(steps - self._base, is_late)
        self._marks = {0: self.start, earlier: self._marks[earlier], steps: values}
        return values, self._base + taken


Work = TypeVar("Work", Walk, Rewinding, Reached[StateValues], Reached[Signs])


@contextmanager
def resumed(
    kept: list[Work], start: StateValues | Signs, steps: int, make: Callable[[], Work]
) -> Iterator[Work]:
    """Yield the furthest work that serves, or else new work. It is kept unless the block raises.

    What was `Reached` earlier is kept too, for a question that goes back.
    """
    serving = [work for work in kept if work.steps <= steps and _are_equal(work.start, start)]
    if serving:
        kept.remove(work := max(serving, key=lambda work: work.steps))
        if isinstance(work, Reached) and work.steps < steps:
            del kept[: 2 - MOST_ALIKE]
            kept.append(copy(work))
    else:
        del kept[: 1 - MOST_ALIKE]
        work = make()
    yield work
    kept.append(work)


def _are_equal(first: StateValues | Signs, second: StateValues | Signs) -> bool:
    def parts(given: StateValues | Signs) -> list[Any]:
        return [given.low, given.high, given.exact] if isinstance(given, StateValues) else [given]

    return all(map(np.array_equal, parts(first), parts(second)))
