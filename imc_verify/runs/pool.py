"""`--jobs`: the settings of a sweep on local processes."""

from __future__ import annotations

import queue
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from itertools import islice
from typing import TypeVar

from imc_verify.errors import InputError, naming_flags
from imc_verify.runs.constants import Setting
from imc_verify.runs.failures import explained
from imc_verify.runs.session import Answer, Job, Session, unanswered
from imc_verify.support.cores import blas_variables, cores, shared_among
from imc_verify.support.worker import Worker, WorkerLostError

Ticket = TypeVar("Ticket")

AHEAD = 1000
"""How many settings are handed out before the first of them must be back."""

_sessions: list[Session] = []


def in_order(
    settings: Iterable[Setting], submit: Callable[[Setting], Ticket], ahead: int
) -> Iterator[tuple[Setting, Ticket]]:
    """Yield each setting with its ticket, while up to `ahead` later ones are under way."""
    tickets = ((setting, submit(setting)) for setting in settings)
    waiting = deque(islice(tickets, ahead))
    while waiting:
        yield waiting.popleft()
        waiting.extend(islice(tickets, 1))


def lookahead(job: Job, workers: int) -> int:
    """Return how many settings may be under way: few if their answers hold vectors in memory."""
    return 2 * workers if job.settings.all_states else AHEAD + workers


class Pool:
    """Worker processes, which share the cores. One that dies takes only its own setting along."""

    def __init__(self, size: int, job: Job) -> None:
        self._job, self._size = job, size
        # Killed workers cannot tidy up, so their temporary files go into one folder.
        self._folder = tempfile.TemporaryDirectory(prefix="imc-verify-", ignore_cleanup_errors=True)
        with shared_among(size):
            environment = {"TMPDIR": self._folder.name} | blas_variables(cores())
        self._workers = [Worker(environment, own_group=True) for _ in range(size)]
        self._idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
        for worker in self._workers:
            self._idle.put(worker)
        self._threads = ThreadPoolExecutor(size)

    def rows(self, settings: Iterable[Setting]) -> Iterator[list[Answer]]:
        """Yield the answers of each setting, in order."""
        for _, future in in_order(settings, self._submit, lookahead(self._job, self._size)):
            yield future.result()

    def close(self) -> None:
        """End the workers, whatever they are doing."""
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.close()
        self._folder.cleanup()

    def _submit(self, setting: Setting) -> Future[list[Answer]]:
        # The context holds the listener for the workers' notices.
        return self._threads.submit(copy_context().run, self._ask, setting)

    def _ask(self, setting: Setting) -> list[Answer]:
        worker = self._idle.get()
        try:
            try:
                return worker.call(_answer_here, self._job, setting, self._size)
            except WorkerLostError:
                # Memory may have run short because of another setting, so try once more.
                return worker.call(_answer_here, self._job, setting, self._size)
        except WorkerLostError as loss:
            cause = f"the process that checked this setting {loss}; it may be short of memory"
            return unanswered(self._job, setting, InputError(cause))
        except MemoryError as error:
            return unanswered(self._job, setting, explained(error))
        finally:
            self._idle.put(worker)


def _answer_here(job: Job, setting: Setting, workers: int) -> list[Answer]:
    """Answer one setting in a worker process, which keeps the session of its only job."""
    if not _sessions:
        _sessions.append(Session(job))
    with naming_flags(job.on_command_line), shared_among(workers):
        return list(_sessions[0].answers(setting))
