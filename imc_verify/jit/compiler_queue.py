"""The queue of kernels to compile in parallel. Needed ones go before those compiled ahead."""

from __future__ import annotations

import os
import threading
from concurrent.futures import Future
from functools import cache
from typing import Any

from imc_verify.jit import compiler_process
from imc_verify.jit.cache import ObjectCode, Variant, store
from imc_verify.support.cores import cores

_MOST_COMPILERS = 4
"""Each takes a few hundred megabytes, and more would only wait for the largest kernel."""


class CompilerQueue:
    """Has a thread for each compiler that is at work, and stores what they make.

    Of several compilers, one is kept for needed kernels, so that a wrong guess delays none.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._results: dict[Variant, Future[ObjectCode]] = {}
        self._waiting: dict[Variant, tuple[Any, ...]] = {}
        self._needed: set[Variant] = set()
        self._threads = 0
        self._compiling: set[Variant] = set()

    def submit(
        self, variant: Variant, arguments: tuple[Any, ...], *, is_needed: bool
    ) -> Future[ObjectCode]:
        """Have a kernel compiled for arguments like these, unless that is under way or done."""
        with self._lock:
            if is_needed:
                self._needed.add(variant)
            if variant not in self._results:
                self._results[variant] = Future()
                self._waiting[variant] = compiler_process.specimen(arguments)
            if variant in self._waiting and self._threads < _compilers():
                threading.Thread(target=self._serve, daemon=True).start()
                self._threads += 1
            return self._results[variant]

    def _next(self) -> Variant | None:
        may_guess = len(self._compiling - self._needed) < max(1, _compilers() - 1)
        allowed = [variant for variant in self._waiting if may_guess or variant in self._needed]
        return max(allowed, key=self._needed.__contains__, default=None)

    def _serve(self) -> None:
        variant = None
        while True:
            with self._lock:
                self._compiling -= {variant}
                if (variant := self._next()) is None:
                    self._threads -= 1
                    return
                self._compiling.add(variant)
                arguments, result = self._waiting.pop(variant), self._results[variant]
            try:
                code = compiler_process.compile_kernel(
                    variant.function, arguments, variant.is_checked
                )
                store(variant, code)
            except BaseException as error:
                with self._lock:
                    del self._results[variant]  # Whoever needs it later tries again.
                result.set_exception(error)
            else:
                result.set_result(code)


def _compilers() -> int:
    return min(cores(), _MOST_COMPILERS)


def compiler_queue() -> CompilerQueue:
    """Return this process's queue. A forked child has none of its parent's threads."""
    return _queue_of(os.getpid())


@cache
def _queue_of(owner: int) -> CompilerQueue:
    return CompilerQueue()
