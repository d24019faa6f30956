"""Reports of long work. The library sends them, and a listener decides what to show."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, bool], None]
"""Takes a message, and whether it is a notice to keep rather than a passing status."""

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def report(message: str, *, keep: bool = False) -> None:
    """Say what is going on now."""
    listener = _listener.get()
    if listener is not None:
        listener(message, keep)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Send the reports made inside the block to `listener`, which any thread may call."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
