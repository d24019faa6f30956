"""Compiled kernels on disk, named by everything that their code depends on."""

from __future__ import annotations

import hashlib
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import TYPE_CHECKING, Any

from imc_verify import progress
from imc_verify.errors import InputError
from imc_verify.jit.marks import KERNELS
from imc_verify.storage import atomic_writer, cache_folder

if TYPE_CHECKING:
    from imc_verify.jit.native import NativeKernel

_loaded: dict[tuple[Callable[..., Any], str], NativeKernel] = {}
_lock = threading.RLock()


def is_loaded(function: Callable[..., Any], signature: str) -> bool:
    """Whether this process already holds the kernel's machine code."""
    return (function, signature) in _loaded


def is_stored(function: Callable[..., Any], signature: str) -> bool:
    """Whether the kernel can be loaded without compiling it."""
    path = _path(function, signature)
    return path is not None and path.exists()


def load(function: Callable[..., Any], signature: str, arguments: tuple[Any, ...]) -> NativeKernel:
    """Return the kernel's machine code, compiling and storing it if it is new."""
    from imc_verify.jit.native import NativeKernel

    with _lock:
        if not is_loaded(function, signature):
            path = _path(function, signature)
            symbol, code = _read(path) or _compile(function, arguments, path)
            _loaded[function, signature] = NativeKernel(symbol, code)
        return _loaded[function, signature]


def _read(path: Path | None) -> tuple[str, bytes] | None:
    if path is not None:
        with suppress(OSError):
            content = path.read_bytes()
            if hashlib.sha256(content[32:]).digest() == content[:32]:
                symbol, _, code = content[32:].partition(b"\n")
                return symbol.decode(), code
    return None


def _compile(
    function: Callable[..., Any], arguments: tuple[Any, ...], path: Path | None
) -> tuple[str, bytes]:
    progress.report("compiling kernels for this machine; later runs reuse them", keep=True)
    from imc_verify.jit.workshop import compile_kernel

    symbol, code = compile_kernel(function, arguments)
    content = symbol.encode() + b"\n" + code
    if path is not None:
        with suppress(InputError), atomic_writer(path) as stream:
            stream.write(hashlib.sha256(content).digest() + content)
    return symbol, code


@cache
def _path(function: Callable[..., Any], signature: str) -> Path | None:
    import llvmlite

    from imc_verify.jit.native import processor

    folder = cache_folder()
    if folder is None:
        return None
    digest = hashlib.sha256(repr((signature, llvmlite.__version__, processor())).encode())
    digest.update(Path(__file__).with_name("compiler.py").read_bytes())
    modules, constants = _dependencies(function)
    digest.update(repr(sorted(constants)).encode())
    for module in sorted(modules):
        digest.update(Path(str(sys.modules[module].__file__)).read_bytes())
    return folder / f"{function.__name__}-{digest.hexdigest()[:32]}.kernel"


def _dependencies(entry: Callable[..., Any]) -> tuple[set[str], set[str]]:
    """Return the modules of the kernels that `entry` reaches, and the constants they read."""
    seen, waiting, constants = {entry}, [entry], set()
    while waiting:
        function = waiting.pop()
        for name in function.__code__.co_names:
            value = function.__globals__.get(name)
            if isinstance(value, FunctionType) and value in KERNELS and value not in seen:
                seen.add(value)
                waiting.append(value)
            elif isinstance(value, int | float):
                constants.add(f"{function.__module__}.{name}={value!r}")
    return {function.__module__ for function in seen}, constants
