"""Limit the threads of BLAS, which by itself ignores CPU quotas and this process's other work."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import scipy.linalg  # noqa: F401  The controller finds only the libraries that are loaded.
from threadpoolctl import ThreadpoolController

_LIBRARIES = ThreadpoolController().select(user_api="blas").lib_controllers

_lock = threading.Lock()
_limits: list[int] = []
_usual: list[int] = []
"""The threads of each library before the first of the open blocks."""


@contextmanager
def blas_threads(most: int) -> Iterator[None]:
    """Let BLAS use at most so many threads in the block, and never more than it did before.

    The setting is one for the whole process. So where the blocks of several threads overlap, the
    least limit holds, and the last block to end restores the caller's setting.
    """
    with _lock:
        if not _limits:
            _usual[:] = [library.num_threads or 1 for library in _LIBRARIES]
        _limits.append(most)
        _apply()
    try:
        yield
    finally:
        with _lock:
            _limits.remove(most)
            _apply()


def _apply() -> None:
    for library, usual in zip(_LIBRARIES, _usual, strict=True):
        library.set_num_threads(min([usual, *_limits]))
        # Recent versions of threadpoolctl ignore all other threads until this one lets go.
        if let_go := getattr(library, "clear_controlling_thread", None):
            let_go()
