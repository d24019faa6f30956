"""Keep Python's cycle collector out of the way while modules load and large trees are built."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager

# A lower count spares more scans, and keeps more garbage until the next full collection.
_MANY_OBJECTS = 20_000


@contextmanager
def collector_paused() -> Iterator[None]:
    """Disable the cycle collector in a block whose new objects it would scan in vain."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if gc.get_count()[0] > _MANY_OBJECTS and not gc.get_freeze_count():
            # This moves the new objects to the oldest generation, which saves two full scans.
            gc.freeze()
            gc.unfreeze()
        if was_enabled:
            gc.enable()
