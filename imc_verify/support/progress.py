"""Reports of long work. The library sends them, and a listener decides what to show."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

Listener = Callable[[str, bool], None]
"""Takes a message, and whether it is a notice to keep rather than a passing status."""

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_is_shown: ContextVar[bool] = ContextVar("is_shown", default=False)


def report(message: str, *, keep: bool = False) -> None:
    """Say what is going on now."""
    listener = _listener.get()
    if listener is not None:
        listener(message, keep)


def is_shown() -> bool:
    """Whether somebody sees passing statuses, so that work may be spent on them."""
    return _is_shown.get()


@contextmanager
def listening(listener: Listener, *, shows: bool = False) -> Iterator[None]:
    """Send the reports made inside the block to `listener`, which any thread may call."""
    tokens = _listener.set(listener), _is_shown.set(shows)
    try:
        yield
    finally:
        _listener.reset(tokens[0])
        _is_shown.reset(tokens[1])


def prefixed(note: Callable[[], str]) -> AbstractContextManager[None]:
    """Put the latest note, if there is one, before each passing status."""
    outer = _listener.get()

    def listener(message: str, keep: bool) -> None:
        if outer is not None:
            outer(message if keep or not note() else f"{note()}, {message}", keep)

    return listening(listener, shows=is_shown())


def silenced() -> AbstractContextManager[None]:
    """Pass on only the notices to keep."""
    outer = _listener.get()
    return listening(lambda message, keep: outer(message, keep) if keep and outer else None)
