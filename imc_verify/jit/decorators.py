"""The decorators that make a function a kernel, and the way back from a kernel into Python."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])
CountersClass = TypeVar("CountersClass", bound="type[Counters]")
Callback = Callable[[int, int], int]
"""A Python function that a kernel may `ask`. It returns an integer that is not negative."""

DOUBLE_DOUBLE = np.dtype([("head", np.float64), ("tail", np.float64)])
"""A number of about 32 digits, in which only compiled kernels can compute."""

KERNELS: dict[Callable[..., Any], bool] = {}
"""Every kernel, and whether it is inlined."""


def kernel(function: Function) -> Function:
    """Let `function` be compiled, as an entry or as part of another kernel."""
    KERNELS[function] = False
    return function


def inline(function: Function) -> Function:
    """Like `kernel`, for small hot functions: saves the call, and compiles in each caller."""
    KERNELS[function] = True
    return function


class Counters(ctypes.Structure):
    """Named integers that a kernel can change. Subclass it, annotate them, and add `@counters`."""


def counters(kind: CountersClass) -> CountersClass:
    """Give a subclass of `Counters` a 64-bit field for each annotation. All start at 0."""
    kind._fields_ = [(name, ctypes.c_int64) for name in kind.__annotations__]
    return kind


def ask(callback: Callback, first: int, second: int) -> int:
    """Call Python from a kernel. An exception there ends the kernel and reaches its caller."""
    return callback(first, second)
