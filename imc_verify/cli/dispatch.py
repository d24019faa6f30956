"""Run the command that the arguments name, and turn whatever ends it into an exit status."""

from __future__ import annotations

import io
from argparse import Namespace
from collections.abc import Sequence
from contextlib import redirect_stdout
from importlib import import_module

from imc_verify.cli import interrupts
from imc_verify.cli.arguments import parse_arguments
from imc_verify.errors import naming_flags
from imc_verify.output.terminal import Terminal
from imc_verify.runs.failures import Status, explained, status_of
from imc_verify.support import progress
from imc_verify.support.gc_pause import collector_paused


def dispatch(arguments: Sequence[str]) -> int:
    """Return the exit status. No traceback reaches the user."""
    terminal = Terminal()
    try:
        options = _options(arguments, terminal)
        with (
            naming_flags(),
            interrupts.finally_(terminal.close),
            progress.listening(terminal.progress, shows=terminal.shows_progress),
        ):
            with collector_paused():
                command = import_module(f"{__package__}.commands.{options.module}")
            return int(command.run(options, terminal))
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


def _options(arguments: Sequence[str], terminal: Terminal) -> Namespace:
    """Parse the arguments. The terminal prints the help, since argparse ignores a failed write."""
    with redirect_stdout(io.StringIO()) as shown:
        try:
            return parse_arguments(arguments)
        finally:
            terminal.print(shown.getvalue(), end="")
