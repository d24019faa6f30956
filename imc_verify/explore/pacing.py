"""Cut a kernel's long work into slices, between which Python handles progress and Ctrl-C."""

from __future__ import annotations

import time

# Longer slices cost fewer calls, and answer Ctrl-C later.
_SLICE_SECONDS = 0.15
# A longer first slice ends more small jobs in one call, and interprets more of a large one.
_FIRST_SLICE_MICROSECONDS = 4_000


class Pace:
    """Sizes each slice by how long the last one took. Results never depend on the sizes."""

    def __init__(self, microseconds: float) -> None:
        """`microseconds` estimates what one item costs when it is interpreted."""
        self.items = int(_FIRST_SLICE_MICROSECONDS / microseconds) + 1
        self._cost = microseconds
        self._began = self._last = time.perf_counter()

    def work(self, items: int) -> float:
        """Return the estimate in microseconds that `run` takes as `work`.

        The job's size is unknown, so it is assumed to last at least as long as it has so far.
        """
        return max(items * self._cost, (self._last - self._began) * 1e6)

    def done(self, items: int) -> None:
        """Record the end of a slice; with 0 items if it says nothing about the next."""
        start, self._last = self._last, time.perf_counter()
        if items:
            fitting = items * _SLICE_SECONDS / max(self._last - start, 1e-6)
            self.items = int(min(4 * self.items, fitting)) + 1
