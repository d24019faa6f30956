"""Join the functions of a kernel in one module, and have LLVM make object code of it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
from numba import types

from imc_verify.jit.compiler.double_double_lowering import ARITHMETIC
from imc_verify.jit.compiler.functions import translate
from imc_verify.jit.compiler.lowering import type_of
from imc_verify.jit.native import target_machine


def object_code(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[str, bytes]:
    """Compile `function` for arguments like these; return its symbol and the object file."""
    symbol, result, library = translate(function, tuple(map(type_of, arguments)))
    if not isinstance(result, types.Integer | types.Boolean | types.NoneType):
        raise TypeError(f"{function.__name__} must return an integer, a Boolean or nothing")
    module, machine = _link(library), target_machine()
    _optimise(module, symbol, machine)
    for part in module.functions:
        if part.is_declaration and part.name.startswith(("numba_", "NRT_", "_ZN")):
            raise TypeError(f"{function.__name__} needs numba's runtime for {part.name}")
    return symbol, machine.emit_object(module)


def _link(entry: Any) -> Any:
    libraries = [entry]
    for library in libraries:
        libraries += [
            new for new in dict.fromkeys(library._linking_libraries) if new not in libraries
        ]
    module, *others = (llvm.parse_assembly(text) for each in libraries for text in each.texts)
    for other in [*others, llvm.parse_assembly(str(ARITHMETIC))]:
        module.link_in(other)
    module.verify()
    return module


def _optimise(module: Any, symbol: str, machine: Any) -> None:
    for part in module.functions:
        if not part.is_declaration and part.name != symbol:
            part.linkage = "internal"
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization = options.loop_unrolling = options.loop_interleaving = False
    builder = llvm.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)
