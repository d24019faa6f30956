"""Compiled kernels on disk, named by everything that their code depends on."""

from __future__ import annotations

import hashlib
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from imc_verify.errors import InputError
from imc_verify.jit.fingerprint import fingerprint
from imc_verify.support.storage import atomic_writer, cache_folder

if TYPE_CHECKING:
    from imc_verify.jit.native import NativeKernel

ObjectCode = tuple[str, bytes]
"""The symbol of a kernel, and the object file that defines it."""


class Variant(NamedTuple):
    """What tells one machine code from all others."""

    function: Callable[..., Any]
    signature: str
    is_checked: bool
    classes: tuple[type, ...] = ()


_loaded: dict[Variant, NativeKernel] = {}
_lock = threading.Lock()


def is_stored(variant: Variant) -> bool:
    """Whether the kernel can be had without compiling it, unless its file is damaged."""
    return variant in _loaded or ((path := _path(variant)) is not None and path.exists())


def load(variant: Variant, code: ObjectCode | None = None) -> NativeKernel | None:
    """Return the kernel's machine code, from `code` or else from its file; None if it has none."""
    from imc_verify.jit.native import NativeKernel

    with _lock:
        if variant not in _loaded and (code := code or _read(_path(variant))):
            _loaded[variant] = NativeKernel(*code, variant.is_checked)
        return _loaded.get(variant)


def store(variant: Variant, code: ObjectCode) -> None:
    """Keep the code for later runs, if there is a place for it."""
    content = code[0].encode() + b"\n" + code[1]
    if (path := _path(variant)) is not None:
        with suppress(InputError), atomic_writer(path) as stream:
            stream.write(hashlib.sha256(content).digest() + content)


def _read(path: Path | None) -> ObjectCode | None:
    if path is not None:
        with suppress(OSError):
            content = path.read_bytes()
            if hashlib.sha256(content[32:]).digest() == content[:32]:
                symbol, _, code = content[32:].partition(b"\n")
                return symbol.decode(), code
    return None


@cache
def _path(variant: Variant) -> Path | None:
    folder = cache_folder()
    if folder is None:
        return None
    digest = fingerprint(variant.function, repr(variant[1:]), variant.classes)
    return folder / f"{variant.function.__name__}-{digest}.kernel"
