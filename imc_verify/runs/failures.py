"""Exit statuses, and the message for anything that can go wrong."""

from __future__ import annotations

import errno
import os
import re
from collections.abc import Iterable
from enum import IntEnum

from imc_verify.errors import (
    IN_USERS_CODE,
    ImcVerifyError,
    InputError,
    Location,
    NotProvenError,
    option,
)
from imc_verify.model.limits import TooLargeError

# How the interpreter, the loader of libraries, SuperLU, LLVM and C++ word a failed allocation.
_NO_MEMORY = re.compile(
    r"out of memory|not enough memory|(cannot|can't|unable to|failed to) allocate|malloc fails"
    r"|bad_alloc|MemoryError|failed to map segment|cannot map zero-fill|can't start new thread",
    re.IGNORECASE,
)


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
    """Return the least status that is not 0: a missing answer is graver than an imprecise one."""
    return min(filter(None, statuses), default=Status.ANSWERED)


def explained(exception: Exception) -> ImcVerifyError:
    """Return an error to show, which holds on to no frame and so to no model."""
    if isinstance(exception, ImcVerifyError):
        return type(exception)(exception.cause, exception.location)
    if _is_out_of_memory(exception):
        return TooLargeError(
            "out of memory; make the model smaller, or give the process more memory "
            f"(see ulimit -v; with {option('--jobs')}, each process holds a model)"
        )
    for note in getattr(exception, "__notes__", ()):
        if note.startswith(IN_USERS_CODE):
            return InputError(f"{type(exception).__name__} {note}: {exception}")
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


def _is_out_of_memory(exception: BaseException | None) -> bool:
    """Libraries report it as errors of their own, which may wrap the first one."""
    seen = set()
    while exception is not None and id(exception) not in seen:
        seen.add(id(exception))
        if isinstance(exception, OSError) and exception.errno:
            if exception.errno == errno.ENOMEM:
                return True
        elif isinstance(exception, MemoryError) or (
            isinstance(exception, RuntimeError | ImportError | OSError | SystemError)
            and _NO_MEMORY.search(str(exception))
        ):
            return True
        exception = exception.__cause__ or exception.__context__
    return False
