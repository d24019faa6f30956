"""Start a kernel, interpreted or compiled, whichever ends sooner."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVarTuple

import numpy as np

from imc_verify.errors import InputError
from imc_verify.jit.checked import CheckedView
from imc_verify.jit.decorators import Counters
from imc_verify.support import progress
from imc_verify.support.cores import cores

if TYPE_CHECKING:
    from imc_verify.jit.cache import Variant
    from imc_verify.jit.native import NativeKernel

Arguments = TypeVarTuple("Arguments")
_Call = tuple[Callable[..., Any], tuple[Any, ...]]

_LOADING = 20_000
"""Microseconds of interpreting that cost as much as loading a cached kernel."""
_NOTICEABLE = 400_000
"""The most that a process interprets, over all kernels that would be worth loading, before it
compiles them. Less would make smaller models wait once, and more would slow every later run."""
_NOTICEABLE_WHEN_WARM = 100_000
"""The same once machine code is in use, since the rest of the run is then short."""

_MODES = {"auto": None, "interpreted": False, "compiled": True, "checked": None}
"""The values of IMC_VERIFY_KERNELS, and whether each compiles. None leaves it to the job's size."""


class _History:
    """What this process has done with kernels so far."""

    def __init__(self) -> None:
        self.spent: dict[Callable[..., Any], float] = {}
        self.missed: dict[Variant, tuple[Any, ...]] = {}
        """Specimens of the arguments of kernels that were worth loading, but not in the cache."""
        self.lost = 0.0
        """The microseconds of interpreting those."""
        self.patience = _NOTICEABLE
        self.rehearsals: list[Callable[[], object]] = []
        self.waited = self.waited_until = 0.0
        self.lock = threading.Lock()


_history = _History()
_forced: ContextVar[bool | None] = ContextVar("forced", default=None)
_rehearsed: ContextVar[list[_Call] | None] = ContextVar("rehearsed", default=None)


def run(function: Callable[[*Arguments], int | None], work: float, *arguments: *Arguments) -> int:
    """Run a kernel and return its integer result (0 for none).

    `work` estimates the microseconds that interpreting this call would take. It adds up over
    calls, so a process that makes many small ones moves to machine code too.
    """
    compiled = _choice()
    if (calls := _rehearsed.get()) is not None:
        calls.append((function, arguments))
    elif compiled:
        variant = _variant(function, arguments)
        return (_cached(variant) or _compiled(variant, arguments))(arguments)
    elif compiled is None:
        spent = _history.spent[function] = _history.spent.get(function, 0) + work
        if spent > _LOADING and (native := _worth_having(function, work, arguments)):
            return native(arguments)
    return int(function(*_viewed(arguments, _mode() == "checked")) or 0)


def compile_ahead(function: Callable[[*Arguments], int | None], *arguments: *Arguments) -> None:
    """Let a spare core compile a kernel that is likely to be run with arguments like these."""
    from imc_verify.jit.cache import is_stored

    if not is_stored(variant := _variant(function, arguments)):
        from imc_verify.jit.compiler_queue import compiler_queue

        compiler_queue().submit(variant, arguments, is_needed=False)


def expect(rehearsal: Callable[[], object]) -> None:
    """Name a tiny job whose kernels are compiled ahead, once some kernel has to be compiled.

    Its last kernel should be the largest, and is begun first.
    """
    _history.rehearsals.append(rehearsal)


def may_compile() -> bool:
    """Whether machine code is allowed here."""
    return _choice() is not False


def seconds_compiling() -> float:
    """Return for how long this process has waited for compilers."""
    return _history.waited


def _worth_having(
    function: Callable[..., Any], work: float, arguments: tuple[Any, ...]
) -> NativeKernel | None:
    """Load a kernel. If it is not there, compile it once interpreting has become noticeable.

    All that were missed before it are compiled too, so that the next run misses none.
    """
    variant = _variant(function, arguments)
    if native := _cached(variant):
        _history.patience = min(_history.patience, _NOTICEABLE_WHEN_WARM)
        return native
    from imc_verify.jit.compiler_process import specimen

    with _history.lock:
        _history.missed[variant] = specimen(arguments)
        _history.lost += work
        if _history.lost <= _history.patience:
            return None
        missed, _history.missed, _history.patience = _history.missed, {}, 0
        rehearsals, _history.rehearsals = _history.rehearsals, []
    from imc_verify.jit.compiler_queue import compiler_queue

    compiler_queue().submit(variant, arguments, is_needed=True)
    for rehearsal in rehearsals if cores() > 1 else ():
        _rehearse(rehearsal)
    for other in missed:
        compiler_queue().submit(other, missed[other], is_needed=True)
    return {other: _compiled(other, missed[other]) for other in missed}[variant]


def _rehearse(rehearsal: Callable[[], object]) -> None:
    calls: list[_Call] = []
    token = _rehearsed.set(calls)
    try:
        with progress.listening(lambda message, keep: None):
            rehearsal()
    finally:
        _rehearsed.reset(token)
    for function, arguments in calls[-1:] + calls:
        compile_ahead(function, *arguments)


def _cached(variant: Variant) -> NativeKernel | None:
    from imc_verify.jit.cache import load

    return load(variant)


def _compiled(variant: Variant, arguments: tuple[Any, ...]) -> NativeKernel:
    from imc_verify.jit.cache import load
    from imc_verify.jit.compiler_queue import compiler_queue

    progress.report("compiling kernels for this machine; later runs reuse them", keep=True)
    began = time.monotonic()
    native = load(variant, compiler_queue().submit(variant, arguments, is_needed=True).result())
    assert native is not None
    with _history.lock:  # Threads that wait side by side count once.
        began, _history.waited_until = max(began, _history.waited_until), time.monotonic()
        _history.waited += _history.waited_until - began
    return native


def _variant(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Variant:
    return _variant_for(function, _types(arguments), _mode() == "checked")


@cache
def _variant_for(function: Callable[..., Any], types: Any, is_checked: bool) -> Variant:
    from imc_verify.jit.cache import Variant

    return Variant(function, _signature(types), is_checked, tuple(_classes(types)))


@contextmanager
def forced(*, compiled: bool) -> Iterator[None]:
    """Run every kernel inside the block in one way, whatever its size and the mode."""
    token = _forced.set(compiled)
    try:
        yield
    finally:
        _forced.reset(token)


def _choice() -> bool | None:
    by_mode, compiled = _MODES[_mode()], _forced.get()
    return by_mode if compiled is None else compiled


def _mode() -> str:
    mode = os.environ.get("IMC_VERIFY_KERNELS") or "auto"
    if mode not in _MODES:
        raise InputError(f"IMC_VERIFY_KERNELS must be one of {', '.join(_MODES)}, not {mode!r}")
    return mode


def _viewed(value: Any, is_checked: bool) -> Any:
    """Return an argument for an interpreted kernel, with memory views in place of arrays.

    Views yield Python numbers, which are several times faster than numpy's scalars.
    """
    if isinstance(value, np.ndarray):
        return CheckedView(value.data) if is_checked else value.data
    if isinstance(value, tuple):
        parts = [_viewed(part, is_checked) for part in value]
        return value._make(parts) if hasattr(value, "_make") else tuple(parts)
    return value.item() if isinstance(value, np.generic) else value


def _types(value: Any) -> Any:
    """Return an array's dtype, a tuple's class with the types of its parts, or else the class."""
    if isinstance(value, np.ndarray):
        if value.ndim != 1 or not value.flags.c_contiguous:
            raise TypeError("kernels take contiguous one-dimensional arrays")
        return value.dtype
    return (type(value), *map(_types, value)) if isinstance(value, tuple) else type(value)


def _classes(types: Any) -> Iterator[type]:
    """Yield the classes whose fields and methods the machine code depends on."""
    if isinstance(types, tuple):
        for part in types:
            yield from _classes(part)
    elif isinstance(types, type) and (issubclass(types, Counters) or hasattr(types, "_fields")):
        yield types


def _signature(types: Any) -> str:
    if isinstance(types, np.dtype):
        return f"{types.str}[]"
    if isinstance(types, tuple):
        return f"{types[0].__name__}({','.join(map(_signature, types[1:]))})"
    if issubclass(types, Counters):
        return str(types.__name__)
    if issubclass(types, np.void):
        return "double-double"
    if issubclass(types, bool | np.bool_):
        return "bool"
    return "float" if issubclass(types, float) else "int"
