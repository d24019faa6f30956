"""The command `imc-verify`. Modules load on demand, so that `--help` answers at once."""

from __future__ import annotations

import gc
import os
import sys
from collections.abc import Sequence
from contextlib import suppress

from imc_verify.cli import interrupts
from imc_verify.support.cores import blas_variables


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status.

    Without `arguments` this is the whole process: it reads `sys.argv` and does not return.
    """
    if arguments is not None:
        return _run(arguments)
    interrupts.install()
    # Start-up makes many objects and no garbage, so rare collections suffice.
    gc.set_threshold(50_000, 20, 100)
    # Starting a pool of BLAS threads costs more than it gains on sparse systems.
    os.environ.update(blas_variables(1))
    try:
        _mute_logs()
        status = _run(sys.argv[1:])
    except KeyboardInterrupt:
        status = interrupts.status()
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError):
            stream.flush()
    # Every file is closed by now, and freeing a large model object by object takes long.
    os._exit(interrupts.status() or status)


def _mute_logs() -> None:
    """Libraries such as Dask log, with tracebacks, the failures that the command reports itself."""
    import logging

    logging.disable()


def _run(arguments: Sequence[str]) -> int:
    # Imported late, so that even a Ctrl-C during start-up is answered.
    from imc_verify.cli.dispatch import dispatch

    return dispatch(arguments)
