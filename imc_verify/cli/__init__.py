"""The command `imc-verify`. Modules load on demand, so that `--help` answers at once."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module

from imc_verify import progress
from imc_verify.cli import interrupts
from imc_verify.cli.arguments import parse_arguments
from imc_verify.cli.failures import Status, explained, status_of
from imc_verify.cli.terminal import Terminal

_THREAD_SETTINGS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status.

    Without `arguments` this is the whole process: it reads `sys.argv` and does not return.
    """
    if arguments is not None:
        return _run(arguments)
    interrupts.install()
    # Starting a pool of BLAS threads costs more than it gains on sparse systems.
    if not any(name in os.environ for name in _THREAD_SETTINGS):
        os.environ.update(dict.fromkeys(_THREAD_SETTINGS, "1"))
    try:
        status = _run(sys.argv[1:])
    except KeyboardInterrupt:
        status = Status.INTERRUPTED
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError):
            stream.flush()
    # Every file is closed by now, and freeing a large model object by object takes long.
    os._exit(interrupts.status() or status)


def _run(arguments: Sequence[str]) -> int:
    terminal = Terminal()
    try:
        options = parse_arguments(arguments)
        with interrupts.finally_(terminal.close), progress.listening(terminal.progress):
            return int(import_module(f"{__name__}.{options.module}").run(options, terminal))
    except SystemExit as request:
        return int(request.code or 0)
    except BrokenPipeError:
        return Status.PIPE_CLOSED
    except (KeyboardInterrupt, Exception) as exception:
        # Some libraries turn an interruption into an error of their own.
        if isinstance(exception, KeyboardInterrupt) or interrupts.status():
            terminal.say("interrupted")
            return Status.INTERRUPTED
        error = explained(exception)
        terminal.error(error)
        return status_of(error)
