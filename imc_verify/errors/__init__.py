"""The errors and warnings that users see."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

ON_COMMAND_LINE = ContextVar("on_command_line", default=False)
"""Whether messages name the command's flags, and not the arguments of Python's functions."""
IN_USERS_CODE = "raised by the policy's function"
"""Begins the note on an exception that is no fault of this package."""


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


class ConstantsError(InputError):
    """A constant lacks its value, or a value is given for one that cannot take it."""


class NotProvenError(ImcVerifyError):
    """A verdict could not be proven within the budget, so none is given."""


class InternalError(ImcVerifyError):
    """The program contradicts itself. Nothing may catch this to go on to an answer."""

    @classmethod
    def of(cls, contradiction: str) -> InternalError:
        """Word the error, so that users do not look for the cause in their input."""
        return cls(f"a fault in imc-verify: {contradiction}")


class ModelWarning(UserWarning):
    """The model or a policy was read, in a way that its author may not expect."""


@contextmanager
def naming_flags(on_command_line: bool = True) -> Iterator[None]:
    """Set `ON_COMMAND_LINE` for a block."""
    token = ON_COMMAND_LINE.set(on_command_line)
    try:
        yield
    finally:
        ON_COMMAND_LINE.reset(token)


def option(flag: str, argument: str | None = None) -> str:
    """Name an option as the user gives it: `--max-states`, or in Python `max_states`."""
    if ON_COMMAND_LINE.get():
        return flag
    return f"`{argument or flag.removeprefix('--').replace('-', '_')}`"


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return `; did you mean …?` for the closest known name, or nothing."""
    import difflib

    by_lower_case = {candidate.lower(): candidate for candidate in known}
    close = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    return f'; did you mean "{by_lower_case[close[0]]}"?' if close else ""


def require(module: str, extra: str | None, feature: str) -> None:
    """Refuse a feature whose optional dependency is missing, before any long work."""
    from importlib.util import find_spec

    if find_spec(module) is None:
        advice = f'in a clone of imc-verify, run: pip install ".[{extra}]"'
        advice = advice if extra else f"run: pip install {module}"
        raise InputError(f"{feature} needs {module}, which is not installed; {advice}")
