"""Exit statuses, and the message for anything that can go wrong."""

from __future__ import annotations

import os
from collections.abc import Iterable
from enum import IntEnum
from importlib.util import find_spec

from imc_verify.errors import ImcVerifyError, InputError, Location, NotProvenError


class Status(IntEnum):
    """How the command ends."""

    ANSWERED = 0
    FAILED = 1
    BAD_INPUT = 2
    NOT_PROVEN = 3
    INTERRUPTED = 130
    PIPE_CLOSED = 141


def status_of(error: ImcVerifyError) -> Status:
    """Return the exit status that an error calls for."""
    if isinstance(error, NotProvenError):
        return Status.NOT_PROVEN
    return Status.BAD_INPUT if isinstance(error, InputError) else Status.FAILED


def gravest(statuses: Iterable[Status]) -> Status:
    """No answer outranks an imprecise one, so the least status that is not 0 wins."""
    return min(filter(None, statuses), default=Status.ANSWERED)


def explained(exception: Exception) -> ImcVerifyError:
    """Return an error to show, which holds on to no frame and so to no model."""
    if isinstance(exception, ImcVerifyError):
        return type(exception)(exception.cause, exception.location)
    if isinstance(exception, MemoryError):
        return InputError("out of memory; the model is too large for this machine")
    if isinstance(exception, RecursionError):
        return InputError("the input is nested too deeply")
    if isinstance(exception, OSError) and exception.strerror:
        place = Location(str(exception.filename)) if exception.filename else None
        return InputError(exception.strerror, place)
    trace, where = exception.__traceback__, ""
    while trace is not None:
        where = f" at {os.path.basename(trace.tb_frame.f_code.co_filename)}:{trace.tb_lineno}"
        trace = trace.tb_next
    return ImcVerifyError(f"a fault in imc-verify{where}: {type(exception).__name__}: {exception}")


def require(module: str, extra: str, option: str) -> None:
    """Refuse an option whose optional dependency is missing, before any long work."""
    if find_spec(module) is None:
        raise InputError(
            f"{option} needs {module}, which is not installed; "
            f'in a clone of imc-verify, run: pip install ".[{extra}]"'
        )
