"""Standard output for answers; standard error for messages and a line of progress."""

from __future__ import annotations

import io
import os
import sys
import threading
import time
from contextlib import suppress
from typing import TextIO

from imc_verify.errors import ImcVerifyError, InputError, Location
from imc_verify.support.text import plain

BOLD, DIM, RED, GREEN, YELLOW = "1", "2", "31", "32", "33"

# Shorter times show progress sooner and more smoothly, and make quick runs flicker.
_QUIET_SECONDS = 0.5
_TICK_SECONDS = 0.1
# These two trade the context that an error gives against the screen that it fills.
_SHOWN_COLUMNS = 100
_LONGEST_MESSAGE = 2000


def excerpt(location: Location) -> list[str]:
    """Return the line of an error, trimmed around its column, and a caret."""
    import unicodedata

    if not location.text.strip():
        return []
    column = max(location.column - 1, 0)
    start = max(0, min(column - _SHOWN_COLUMNS // 2, len(location.text) - _SHOWN_COLUMNS))
    end = start + _SHOWN_COLUMNS
    before = ("..." if start else "") + plain(location.text[start:column])
    after = plain(location.text[column:end]) + ("..." if end < len(location.text) else "")
    width = sum(
        2 if unicodedata.east_asian_width(character) in "WF" else 1
        for character in before
        if not unicodedata.combining(character)
    )
    return [f"    {before}{after}".rstrip(), *([f"    {' ' * width}^"] if location.column else [])]


class Terminal:
    """All that the command prints goes through here. Any thread may use it."""

    def __init__(self) -> None:
        self._out, self._err = _forgiving(_buffered(sys.stdout)), _forgiving(sys.stderr)
        self.is_interactive = self._out.isatty()
        self.shows_progress = _is_capable(self._err)
        self._lock = threading.RLock()
        self._said: set[str] = set()
        self._closed = threading.Event()
        self._ticker: threading.Thread | None = None
        self._started = self._last_output = time.monotonic()
        self._status, self._drawn = "", False
        self.stage = ""
        """Stands before each report of progress, such as `setting 3 of 20`."""

    def styled(self, text: str, style: str) -> str:
        """Colour text for standard output, if that is a terminal that wants colour."""
        return _styled(text, style, self._out)

    def print(self, text: str = "", end: str = "\n") -> None:
        """Write to standard output at once. A user's text must have gone through `plain`.

        Raises BrokenPipeError if the reader has left, and InputError if text is lost otherwise.
        """
        with self._lock:
            self._erase()
            try:
                self._out.write(text + end)
                self._out.flush()
            except BrokenPipeError:
                raise
            except OSError as error:
                cause = f"cannot write to standard output: {error.strerror or error}"
                raise InputError(cause) from error

    def say(self, text: str) -> None:
        """Write a line to standard error."""
        with self._lock, suppress(OSError):
            self._erase()
            self._err.write(text + "\n")
            self._err.flush()

    def warn(self, message: str, kind: str = "warning") -> None:
        """Show a warning or note, unless it has been shown before."""
        if message not in self._said:
            self._said.add(message)
            self.say(f"{_styled(kind + ':', YELLOW, self._err)} {plain(message)}")

    def error(self, error: ImcVerifyError) -> None:
        """Show `file:line:column: cause` and the line, unless that has been shown before."""
        message = plain(str(error) if error.location else f"imc-verify: {error}")
        if len(message) > _LONGEST_MESSAGE:
            message = f"{message[: _LONGEST_MESSAGE // 2]} ... {message[-_LONGEST_MESSAGE // 2 :]}"
        lines = excerpt(error.location) if error.location else []
        text = "\n".join([_styled(message, RED, self._err), *lines])
        if text not in self._said:
            self._said.add(text)
            self.say(text)

    def progress(self, message: str, keep: bool = False) -> None:
        """Take a report of long work; see `progress.listening`."""
        if keep:
            self.warn(message, "note")
        elif self.shows_progress:
            self._status = message
            if self._ticker is None:
                self._ticker = threading.Thread(target=self._tick, daemon=True)
                self._ticker.start()

    def close(self) -> None:
        """Remove the line of progress for good."""
        self._closed.set()
        # The main thread may be stuck with the lock, writing to a full pipe.
        if self._lock.acquire(timeout=_TICK_SECONDS):
            try:
                self._erase()
            finally:
                self._lock.release()

    def _tick(self) -> None:
        while not self._closed.wait(_TICK_SECONDS):
            with self._lock, suppress(OSError, ValueError):
                now = time.monotonic()
                if now - self._last_output > _QUIET_SECONDS and not self._closed.is_set():
                    self._draw(now - self._started)

    def _draw(self, seconds: float) -> None:
        width = os.get_terminal_size(self._err.fileno()).columns or 80
        status = ", ".join(filter(None, (self.stage, self._status)))
        line = plain(f"[{seconds:.0f} s] {status}").encode("ascii", "replace").decode()
        self._err.write(f"\r{_styled(line[: width - 1], DIM, self._err)}\x1b[K")
        self._err.flush()
        self._drawn = True

    def _erase(self) -> None:
        self._last_output = time.monotonic()
        if self._drawn:
            self._drawn = False
            with suppress(OSError):
                self._err.write("\r\x1b[K")
                self._err.flush()


def _buffered(stream: TextIO | None) -> TextIO | None:
    """Return a stream that writes all of a text or raises.

    Under `python -u` text goes straight to the file, and the rest of a short write is dropped.
    """
    if isinstance(stream, io.TextIOWrapper) and isinstance(stream.buffer, io.FileIO):
        return open(stream.fileno(), "w", encoding=stream.encoding, closefd=False)
    return stream


def _forgiving(stream: TextIO | None) -> TextIO:
    """Return a stream that takes any character, and that exists even if it was closed."""
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors="backslashreplace")
    return stream or io.StringIO()


def _is_capable(stream: TextIO) -> bool:
    return stream.isatty() and os.environ.get("TERM") != "dumb"


def _styled(text: str, style: str, stream: TextIO) -> str:
    if _is_capable(stream) and not os.environ.get("NO_COLOR"):
        return f"\x1b[{style}m{text}\x1b[0m"
    return text
