"""Load and call a kernel's object code, without importing numba, which takes half a second.

The call follows numba's native convention: `status = f(&result, &exception, arguments...)`, with
plain tuples flattened. As `compiler.lowering` expects, an array is its address and length, and a
named tuple is the address of its flattened fields, which take a word of 64 bits each.
"""

from __future__ import annotations

import ctypes
import itertools
import struct
import threading
from array import array
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from imc_verify.jit.decorators import Callback, Counters
from imc_verify.jit.threads import on_standby_thread

ASK_SYMBOL = "imc_verify_ask"
_handles = itertools.count()
_callbacks: dict[int, tuple[Callback, list[BaseException]]] = {}


def _answer(handle: int, first: int, second: int) -> int:
    callback, failures = _callbacks[handle]
    if not failures:
        try:
            return int(callback(first, second))
        except BaseException as error:
            failures.append(error)
    return -1


_trampoline = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 4)(_answer)
llvm.add_symbol(ASK_SYMBOL, ctypes.cast(_trampoline, ctypes.c_void_p).value)
llvm.initialize_native_target()
llvm.initialize_native_asmprinter()


@cache
def processor() -> tuple[str, str]:
    """Return the name and features of this processor, for which code is made."""
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.get_host_cpu_name(), features


def target_machine() -> Any:
    """Return a new LLVM code generator for this process, set up as numba sets up its own."""
    target = llvm.Target.from_triple(llvm.get_process_triple())
    name, features = processor()
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(
        cpu=name, features=features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True
    )


class NativeKernel:
    """Loaded object code."""

    def __init__(self, symbol: str, code: bytes, is_checked: bool) -> None:
        self._is_checked = is_checked
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self._function = ctypes.CFUNCTYPE(ctypes.c_int32)(self._engine.get_function_address(symbol))

    def __call__(self, arguments: tuple[Any, ...]) -> int:
        failures: list[BaseException] = []
        result, exception = ctypes.c_int64(0), ctypes.c_void_p()

        def call() -> None:
            handles: list[int] = []
            try:
                flat = list(_flatten(arguments, handles, failures))
                status = self._function(ctypes.byref(result), ctypes.byref(exception), *flat)
                if status > 0 and self._is_checked:
                    raise IndexError("a compiled kernel used an index that is out of bounds")
                if status > 0:
                    raise RuntimeError("a compiled kernel raised an exception")
            except BaseException as error:
                failures.append(error)
            finally:
                for handle in handles:
                    del _callbacks[handle]

        _interruptibly(call, failures)
        if failures:
            raise failures[0]
        return result.value


def _interruptibly(call: Callable[[], None], failures: list[BaseException]) -> None:
    """Keep the main thread free for Ctrl-C. An interrupted kernel stops at its next callback."""
    if threading.current_thread() is not threading.main_thread():
        call()
        return
    try:
        on_standby_thread(call)
    except BaseException as interruption:
        failures.append(interruption)
        raise


def _flatten(value: Any, handles: list[int], failures: list[BaseException]) -> Iterator[Any]:
    if isinstance(value, tuple) and not hasattr(value, "_fields"):
        for part in value:
            yield from _flatten(part, handles, failures)
    elif isinstance(value, bool | np.bool_):
        yield ctypes.c_int8(bool(value))
    elif isinstance(value, float | np.void):
        yield from map(ctypes.c_double, (value,) if isinstance(value, float) else value.item())
    else:
        words = array("q")
        _pack((value,), words, handles, failures)
        if isinstance(value, tuple):
            yield (ctypes.c_int64 * len(words)).from_buffer(words)
        else:
            yield from map(ctypes.c_int64, words)


def _pack(
    values: tuple[Any, ...], words: array[int], handles: list[int], failures: list[BaseException]
) -> None:
    for value in values:
        if isinstance(value, np.ndarray):
            words.append(value.ctypes.data)
            words.append(len(value))
        elif isinstance(value, tuple):
            _pack(value, words, handles, failures)
        elif isinstance(value, float):
            words.frombytes(struct.pack("d", value))
        elif isinstance(value, np.void):
            words.frombytes(value.tobytes())
        elif isinstance(value, Counters):
            words.append(ctypes.addressof(value))
        elif callable(value):
            handles.append(next(_handles))
            _callbacks[handles[-1]] = (value, failures)
            words.append(handles[-1])
        else:
            words.append(bool(value) if isinstance(value, np.bool_) else value)
