"""How many cores the work at hand may keep busy."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from imc_verify.support import cgroups

_BLAS_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")

_sharers: ContextVar[int] = ContextVar("sharers", default=1)


def cores() -> int:
    """Return this work's share of the cores that the process's affinity and quota allow."""
    return max(1, math.ceil(min(_visible(), cgroups.cpu_quota())) // _sharers.get())


@contextmanager
def shared_among(count: int) -> Iterator[None]:
    """Give the block its share of the cores, as one of `count` jobs that run side by side."""
    token = _sharers.set(_sharers.get() * count)
    try:
        yield
    finally:
        _sharers.reset(token)


def blas_variables(threads: int) -> dict[str, str]:
    """Return the environment in which BLAS starts so many threads, unless the user has chosen."""
    is_chosen = any(name in os.environ for name in _BLAS_VARIABLES)
    return {} if is_chosen else dict.fromkeys(_BLAS_VARIABLES, str(threads))


def _visible() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
