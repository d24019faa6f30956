"""The time that may go into arithmetic beyond doubles."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager


class OverBudgetError(Exception):
    """The budget is spent."""


class Budget:
    """Seconds that are used up only inside `spending` blocks."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._left = seconds
        self._deadline = 0.0

    @property
    def is_spent(self) -> bool:
        """Whether nothing is left."""
        return self._left <= 0

    @contextmanager
    def spending(self) -> Iterator[None]:
        """Count the block's time. Blocks do not nest."""
        self._deadline = time.monotonic() + self._left
        try:
            self.pulse(0, 0)
            yield
        finally:
            self._left = self._deadline - time.monotonic()

    def pulse(self, first: int, second: int) -> int:
        """Raise OverBudgetError once the time is up. Has the form of a kernel's callback."""
        if time.monotonic() >= self._deadline:
            raise OverBudgetError
        return 0
