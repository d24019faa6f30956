"""Use more than one core. Compiled kernels and numpy release Python's lock."""

from __future__ import annotations

import atexit
import contextvars
import os
import queue
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from imc_verify.support import thresholds
from imc_verify.support.cores import cores

First = TypeVar("First")
Second = TypeVar("Second")
_Inbox = queue.SimpleQueue[tuple[Callable[[], None], "threading.Lock"] | None]

_standing_by: list[tuple[threading.Thread, _Inbox]] = []


def together(
    size: int, first: Callable[[], First], second: Callable[[], Second]
) -> tuple[First, Second]:
    """Run two jobs on about `size` entries each, side by side if that is many and a core is free.

    The second cannot be interrupted, and is left to finish if the first raises.
    """
    if size < thresholds.THREADED_FROM or cores() == 1:
        return first(), second()
    results: list[Second] = []
    failures: list[BaseException] = []

    def run_second() -> None:
        try:
            results.append(second())
        except BaseException as error:
            failures.append(error)

    worker = threading.Thread(
        target=contextvars.copy_context().run, args=(run_second,), daemon=True
    )
    worker.start()
    result = first()
    while worker.is_alive():
        worker.join(0.2)
    if failures:
        raise failures[0]
    return result, results[0]


def on_standby_thread(job: Callable[[], None]) -> None:
    """Wait for a job that raises nothing, and leave it to finish if the wait is interrupted.

    The thread is kept for the next job, since on a busy machine a new one waits a millisecond or
    more for its first turn.
    """
    if _standing_by:
        _, inbox = _standing_by.pop()
    else:
        inbox = queue.SimpleQueue()
        threading.Thread(target=_serve, args=(inbox,), daemon=True).start()
    working = threading.Lock()
    working.acquire()
    inbox.put((partial(contextvars.copy_context().run, job), working))
    while not working.acquire(timeout=0.2):
        pass


def _serve(inbox: _Inbox) -> None:
    while order := inbox.get():
        job, working = order
        job()
        del job, order  # It would keep a model in memory.
        _standing_by.append((threading.current_thread(), inbox))
        working.release()


def _dismiss() -> None:
    """End the idle threads. If Python clears one from outside, at exit or in a forked child, the
    state that scipy's SuperLU keeps for it raises in the thread that does the clearing."""
    while _standing_by:
        thread, inbox = _standing_by.pop()
        inbox.put(None)
        thread.join()


atexit.register(_dismiss)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_dismiss, after_in_child=_standing_by.clear)


def private_copy(tables: Any) -> Any:
    """Copy every array in nested named tuples, for a second thread that needs their scratch."""
    if isinstance(tables, tuple):
        return type(tables)(*map(private_copy, tables))
    return tables.copy() if isinstance(tables, np.ndarray) else tables


def yield_core() -> None:
    """Let another thread have this core."""
    if hasattr(os, "sched_yield"):
        os.sched_yield()
    else:
        time.sleep(0)


def on_threads(job: Callable[[int], None], count: int, failed: threading.Event) -> None:
    """Run `job(0)`, `job(1)`, … side by side. If one raises, `failed` tells the others to stop."""
    failures: list[BaseException] = []

    def guarded(index: int) -> None:
        try:
            job(index)
        except BaseException as error:
            failures.append(error)
            failed.set()

    others = [
        threading.Thread(target=contextvars.copy_context().run, args=(guarded, index), daemon=True)
        for index in range(1, count)
    ]
    for thread in others:
        thread.start()
    guarded(0)
    for thread in others:
        thread.join()
    if failures:
        raise failures[0]
