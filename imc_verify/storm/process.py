"""Run Storm in a child process, since it prints, can abort and can run for ever."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from tempfile import TemporaryDirectory
from typing import TypeVar

from imc_verify.errors import option
from imc_verify.storm.engine import RefusalError
from imc_verify.support.worker import TimeLimitError, Worker, WorkerLostError

Returned = TypeVar("Returned")


class StormProcess:
    """A child process for Storm, a folder for the files that it reads, and a clock."""

    def __init__(self, seconds: float) -> None:
        self._seconds, self._deadline = seconds, 0.0
        self._worker = Worker()
        self._folder = TemporaryDirectory(prefix="imc-verify-", ignore_cleanup_errors=True)

    def path(self, name: str) -> str:
        """Return where to put a file for Storm."""
        return os.path.join(self._folder.name, name)

    def start_attempt(self) -> None:
        """Start the time limit, which all later calls share."""
        self._deadline = time.monotonic() + self._seconds

    def call(self, function: Callable[..., Returned], *arguments: object) -> Returned:
        """Run a function of `engine`. Raises RefusalError if there is no answer."""
        try:
            if (left := self._deadline - time.monotonic()) <= 0:
                raise TimeLimitError
            return self._worker.call(function, *arguments, seconds=left)
        except TimeLimitError:
            limit = option("--storm-limit")
            raise RefusalError(f"it needs more than {self._seconds:g} s ({limit})") from None
        except WorkerLostError as loss:
            raise RefusalError(f"its process {loss}") from None

    def close(self) -> None:
        """End the process and remove the files."""
        self._worker.close()
        self._folder.cleanup()
