"""The time that one property may take: in all, and in arithmetic beyond doubles."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from imc_verify.jit import seconds_compiling


class OverBudgetError(Exception):
    """The budget is spent, or the time limit has passed."""


class Budget:
    """`seconds` are used up only inside `spending` blocks.

    The `time_limit` runs from now, or from `started` on the monotonic clock.
    """

    def __init__(
        self, seconds: float, time_limit: float | None = None, *, started: float | None = None
    ) -> None:
        self._seconds = self._left = seconds
        self._time_limit = math.inf if time_limit is None else time_limit
        self._end = (time.monotonic() if started is None else started) + self._time_limit
        self._end_of_block = math.inf
        self._due: dict[Callable[[], float], float] = {}
        self._thread = threading.get_ident()
        self.timed_out = False
        """Whether the time limit has ended some work."""

    def __str__(self) -> str:
        if self.timed_out:
            return f"the time limit of {self._time_limit:g} s"
        return f"the budget of {self._seconds:g} s"

    @property
    def seconds_left(self) -> float:
        """The time until the limit."""
        return self._end - time.monotonic()

    @contextmanager
    def meanwhile(self, job: Callable[[], float], delay: float) -> Iterator[None]:
        """Let the polls of this thread run a job: after `delay` seconds, and then after as many as
        it returns."""
        self._due[job], self._thread = working_time() + delay, threading.get_ident()
        try:
            yield
        finally:
            del self._due[job]

    def is_late(self) -> bool:
        """Whether the time limit has passed. Ask only if work remains."""
        self.timed_out = time.monotonic() >= self._end
        return self.timed_out

    @property
    def is_spent(self) -> bool:
        """Whether no time is left for arithmetic beyond doubles."""
        return self._left <= 0 or self.is_late()

    @contextmanager
    def spending(self) -> Iterator[None]:
        """Count the block's time against the budget, except for compiling. Blocks do not nest."""
        self._end_of_block = working_time() + self._left
        try:
            self.poll()
            yield
        finally:
            self._left, self._end_of_block = self._end_of_block - working_time(), math.inf

    def poll(self, first: int = 0, second: int = 0) -> int:
        """Raise OverBudgetError once the time is up. Has the form of a kernel's callback."""
        if self.is_late() or working_time() >= self._end_of_block:
            raise OverBudgetError
        if self._due and threading.get_ident() == self._thread:
            for job, due in reversed(self._due.items()):
                if working_time() >= due:
                    self._due[job] = job() + working_time()
        return 0


def working_time() -> float:
    """Return a clock that stands still while this process waits for a compiler."""
    return time.monotonic() - seconds_compiling()
