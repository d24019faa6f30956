"""A hash of everything that a kernel's machine code depends on. Numba is not imported for it."""

from __future__ import annotations

import hashlib
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import Enum
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from imc_verify.jit.decorators import KERNELS

_TOOLCHAIN_FILES = ("compiler/*.py", "decorators.py", "native.py")


def fingerprint(entry: Callable[..., Any], signature: str, classes: tuple[type, ...] = ()) -> str:
    """Hash the tools, the source of each kernel that `entry` reaches, and the values they read.

    Numba copies the value of a global into the code, and the global may come from any module.
    `classes` are those of the arguments, whose methods a kernel may call.
    """
    kernels, facts = [entry], [signature, _toolchain()]
    for function in kernels:  # Describing one kernel appends those that it calls.
        reader = _Reader(sorted(set(_names(function.__code__))), kernels)
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        hidden = (
            *classes,
            function.__defaults__,
            *(function.__kwdefaults__ or {}).values(),
            *cells,
        )
        facts += [_title(function), reader.members(function.__globals__), reader.value(hidden)]
    digest = hashlib.sha256(repr(facts).encode())
    for module in sorted({function.__module__ for function in kernels}):
        digest.update(Path(str(sys.modules[module].__file__)).read_bytes())
    return digest.hexdigest()[:32]


@cache
def _toolchain() -> str:
    import llvmlite

    from imc_verify.jit.native import processor

    files = (path for pattern in _TOOLCHAIN_FILES for path in Path(__file__).parent.glob(pattern))
    sources = [path.read_bytes() for path in sorted(files)]
    tools = (sys.version_info[:2], llvmlite.__version__, _numba_release(), processor(), sources)
    return hashlib.sha256(repr(tools).encode()).hexdigest()


def _numba_release() -> bytes:
    """Read the file that holds numba's version: `importlib.metadata` is slow to import."""
    spec = find_spec("numba")
    if spec is None or spec.origin is None:
        return b""
    with suppress(OSError):
        return Path(spec.origin).with_name("_version.py").read_bytes()
    from importlib.metadata import version

    return version("numba").encode()


def _names(code: CodeType) -> Iterator[str]:
    """Yield the globals and attributes that code names, also in its inner functions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _title(value: Any) -> str:
    named = value if hasattr(value, "__name__") else type(value)
    return f"{getattr(named, '__module__', '')}.{named.__name__}"


class _Reader:
    """Describes what one kernel can reach by its names, in words that no run changes."""

    def __init__(self, names: list[str], kernels: list[Callable[..., Any]]) -> None:
        self._names, self._kernels = names, kernels
        self._opened: set[object] = set()

    def members(self, namespace: Any) -> str:
        present = (name for name in self._names if name in namespace)
        return ",".join(f"{name}={self.value(namespace[name])}" for name in present)

    def value(self, value: Any) -> str:
        if isinstance(value, ModuleType | type):
            return f"{_title(value)}{{{self._contents(value)}}}"
        if isinstance(value, np.ndarray):
            return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
        if isinstance(value, tuple):
            return f"{getattr(value, '_fields', '')}({','.join(map(self.value, value))})"
        if value is None or isinstance(
            value, int | float | complex | str | bytes | range | Enum | np.generic | np.dtype
        ):
            return f"{_title(type(value))}:{value!r}"
        if callable(value) and value in KERNELS and value not in self._kernels:
            self._kernels.append(value)
        return _title(value)

    def _contents(self, holder: ModuleType | type) -> str:
        if holder in self._opened:
            return ""
        self._opened.add(holder)
        if isinstance(holder, ModuleType):
            return self.members(vars(holder))
        inherited = {name: getattr(holder, name) for name in self._names if hasattr(holder, name)}
        defaults = tuple(getattr(holder, "_field_defaults", {}).items())
        fields = getattr(holder, "_fields", getattr(holder, "_fields_", ""))
        return f"{fields}{self.value(defaults)}{self.members(inherited)}"
