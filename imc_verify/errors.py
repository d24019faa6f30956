"""The errors and warnings that users see."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Location:
    """A place in a file. Lines and columns count from 1; 0 means unknown."""

    file: str
    line: int = 0
    column: int = 0
    text: str = ""
    """The line itself, to show under the message."""

    def __str__(self) -> str:
        return ":".join([self.file, *(str(part) for part in (self.line, self.column) if part)])


class ImcVerifyError(Exception):
    """The base of all errors of this package. Reads `file:line:column: cause`."""

    def __init__(self, cause: str, location: Location | None = None) -> None:
        super().__init__(cause, location)
        self.cause = cause
        self.location = location

    def __str__(self) -> str:
        return f"{self.location}: {self.cause}" if self.location else self.cause


class InputError(ImcVerifyError, ValueError):
    """A model, property or option is wrong, or beyond a stated limit."""


class UnsupportedError(InputError):
    """The input is valid elsewhere, but asks for something that imc-verify does not do."""


class NotProvenError(ImcVerifyError):
    """A verdict could not be proven within the budget, so none is given."""


class ModelWarning(UserWarning):
    """The model was read, in a way that its author may not expect."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return `; did you mean …?` for the closest known name, or nothing."""
    import difflib

    by_lower_case = {candidate.lower(): candidate for candidate in known}
    close = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    return f'; did you mean "{by_lower_case[close[0]]}"?' if close else ""
