"""Kernels: one source that runs as plain Python or as cached machine code.

A kernel is a function under `@kernel` or `@inline`, in a subset of Python that `compiler` turns
into machine code: it allocates nothing, and takes numbers, contiguous one-dimensional arrays,
callbacks, `Counters`, and named tuples of those. A named tuple's methods may be kernels too, and
their caller is compiled for each class that it meets.

`run` starts a kernel. Small jobs are interpreted, on memory views of the arrays, so a kernel may
only index, slice and take `len` of them, and must not rely on negative indices, integers wrapping
round or division by zero. Called directly on lists of rationals, the same source computes exactly.
Compiled for arrays and numbers of the type `DOUBLE_DOUBLE`, it computes in those.

`tests/jit/dialect.py` lists what a kernel may contain. With IMC_VERIFY_KERNELS=checked, an index
that is negative or too large raises IndexError, interpreted or compiled.
"""

from imc_verify.jit.decorators import (
    DOUBLE_DOUBLE,
    Callback,
    Counters,
    ask,
    counters,
    inline,
    kernel,
)
from imc_verify.jit.launch import compile_ahead, expect, forced, may_compile, run, seconds_compiling
from imc_verify.jit.threads import together

__all__ = [
    "DOUBLE_DOUBLE",
    "Callback",
    "Counters",
    "ask",
    "compile_ahead",
    "counters",
    "expect",
    "forced",
    "inline",
    "kernel",
    "may_compile",
    "run",
    "seconds_compiling",
    "together",
]
