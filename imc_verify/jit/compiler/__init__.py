"""Turn kernels into self-contained object code. This runs in a process of its own.

`functions` and `expressions` walk a kernel's syntax tree and write LLVM's language. Numba gives
each operation its type and its instructions (`operations`), also for the types that the `lowering`
modules add. `linking` then has LLVM optimise all functions of a kernel together.

Numba's own way from bytecode to those operations serves all of Python, and takes several times as
long as everything here.
"""
