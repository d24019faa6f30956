"""`--jobs`: the settings of a sweep, or the cases of a suite, on local processes."""

from __future__ import annotations

import queue
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from functools import partial
from itertools import islice
from typing import TypeVar

from imc_verify.errors import ON_COMMAND_LINE, ImcVerifyError, InputError, naming_flags
from imc_verify.runs.constants import Setting
from imc_verify.runs.failures import explained
from imc_verify.runs.session import Answer, Job, Session, unanswered
from imc_verify.support.cores import blas_variables, cores, shared_among
from imc_verify.support.worker import Worker, WorkerLostError

Item = TypeVar("Item")
Ticket = TypeVar("Ticket")
Returned = TypeVar("Returned")

AHEAD = 1000
"""How many settings are handed out before the first of them must be back."""

_sessions: list[Session] = []


def in_order(
    settings: Iterable[Item], submit: Callable[[Item], Ticket], ahead: int
) -> Iterator[tuple[Item, Ticket]]:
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

    def __init__(self, size: int) -> None:
        self._size = size
        # Killed workers cannot tidy up, so their temporary files go into one folder.
        self._folder = tempfile.TemporaryDirectory(prefix="imc-verify-", ignore_cleanup_errors=True)
        with shared_among(size):
            environment = {"TMPDIR": self._folder.name} | blas_variables(cores())
        self._workers = [Worker(environment, own_group=True) for _ in range(size)]
        self._idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
        for worker in self._workers:
            self._idle.put(worker)
        self._threads = ThreadPoolExecutor(size)

    def rows(self, job: Job, settings: Iterable[Setting]) -> Iterator[list[Answer]]:
        """Yield the answers of each setting, in order."""
        work, lost = partial(_answers_here, job), partial(unanswered, job)
        return self.map(work, settings, lost, lookahead(job, self._size))

    def map(
        self,
        work: Callable[[Item], Returned],
        items: Iterable[Item],
        lost: Callable[[Item, ImcVerifyError], Returned],
        ahead: int = AHEAD,
    ) -> Iterator[Returned]:
        """Yield what `work` makes of each item, in order, or `lost` if its process dies."""

        def submit(item: Item) -> Future[Returned]:
            # The context holds the listener for the workers' notices.
            return self._threads.submit(copy_context().run, lambda: self._ask(work, item, lost))

        for _, future in in_order(items, submit, ahead):
            yield future.result()

    def close(self) -> None:
        """End the workers, whatever they are doing."""
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.close()
        self._folder.cleanup()

    def _ask(
        self,
        work: Callable[[Item], Returned],
        item: Item,
        lost: Callable[[Item, ImcVerifyError], Returned],
    ) -> Returned:
        worker = self._idle.get()

        def call() -> Returned:
            here = partial(_work_here, work, item, self._size, ON_COMMAND_LINE.get())
            return worker.call(here)

        try:
            try:
                return call()
            except WorkerLostError:
                # Memory may have run short because of another setting, so try once more.
                return call()
        except WorkerLostError as loss:
            cause = f"the process that checked this setting {loss}; it may be short of memory"
            return lost(item, InputError(cause))
        except MemoryError as error:
            return lost(item, explained(error))
        finally:
            self._idle.put(worker)


def _work_here(work: Callable[[Item], Returned], item: Item, workers: int, flags: bool) -> Returned:
    with naming_flags(flags), shared_among(workers):
        return work(item)


def _answers_here(job: Job, setting: Setting) -> list[Answer]:
    """Answer one setting in a worker process, which keeps the session of its only job."""
    if not _sessions:
        _sessions.append(Session(job))
    return list(_sessions[0].answers(setting))
