"""The processes that compile kernels: started on first need, and ended with this one."""

from __future__ import annotations

import atexit
import gc
import os
import select
import sys
import threading
import traceback
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from imc_verify.errors import InputError
from imc_verify.support.worker import Worker, WorkerLostError

_COLLECT_EVERY = 1_000_000
"""New objects between the compiler's garbage collections: its memory against its time."""


class CompilerLostError(InputError):
    """The process ended: LLVM aborts if memory runs out, and the system kills silently."""


def compile_kernel(
    function: Callable[..., Any], arguments: tuple[Any, ...], is_checked: bool
) -> tuple[str, bytes]:
    """Return the symbol and object code of a kernel, for arguments like these."""
    idle = _idle_workers(os.getpid(), is_checked)
    try:
        worker = idle.pop()  # The last one used has typed the most helpers already.
    except IndexError:
        worker = _new_worker(is_checked)
    try:
        return worker.call(_compile_here, function, specimen(arguments))
    except WorkerLostError as loss:
        raise CompilerLostError(
            f"the process that compiles kernels {loss}, most likely because it ran out of memory; "
            "if there is enough, check that `import numba` works"
        ) from None
    finally:
        idle.append(worker)


@cache
def _idle_workers(owner: int, is_checked: bool) -> list[Worker]:
    """Return the idle compilers of the process `owner`. A fork must not use its parent's pipes."""
    return []


def _new_worker(is_checked: bool) -> Worker:
    unset = {name: None for name in os.environ if name.startswith("NUMBA_")}
    worker = Worker(unset | {"NUMBA_OPT": "0", "NUMBA_BOUNDSCHECK": str(int(is_checked))})
    atexit.register(worker.close)
    return worker


def _compile_here(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[str, bytes]:
    _set_up()
    try:
        from imc_verify.jit.compiler.linking import object_code

        return object_code(function, arguments)
    except Exception:
        # Unpickling one of numba's own errors would import numba in the parent.
        raise RuntimeError(
            f"cannot compile {function.__name__}: {traceback.format_exc()}"
        ) from None


@cache
def _set_up() -> None:
    gc.set_threshold(_COLLECT_EVERY)
    # Numba would import any module of this name, from any folder, and needs none.
    sys.modules.setdefault("coverage", None)  # type: ignore[arg-type]
    if hasattr(select, "poll"):
        threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """However the parent ends, its pipe closes. A kernel that nobody waits for is dropped then."""
    pipe = select.poll()
    pipe.register(sys.stdin, select.POLLHUP)
    pipe.poll()
    os._exit(0)


def specimen(value: Any) -> Any:
    """Return a small value of the same type."""
    if isinstance(value, np.ndarray):
        return np.empty(0, value.dtype)
    if isinstance(value, tuple):
        parts = map(specimen, value)
        return value._make(parts) if hasattr(value, "_make") else tuple(parts)
    return 0 if callable(value) else value
