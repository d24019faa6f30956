"""Turn a kernel into self-contained object code. The only importer of numba."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from numba import types
from numba.extending import overload, register_jitable

from imc_verify.jit.marks import KERNELS, ask
from imc_verify.jit.native import ASK_SYMBOL, target_machine

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_registered: set[Callable[..., Any]] = set()
_ask_python = types.ExternalFunction(ASK_SYMBOL, types.int64(types.int64, types.int64, types.int64))


def _compiled_ask(callback: Any, first: Any, second: Any) -> Any:
    def implementation(callback: Any, first: Any, second: Any) -> Any:
        answer = _ask_python(callback, first, second)
        if answer < 0:
            raise InterruptedError
        return answer

    return implementation


overload(ask, jit_options=_OPTIONS)(_compiled_ask)


def object_code(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[str, bytes]:
    """Compile `function` for arguments like these; return its symbol and the object file."""
    for helper, inlined in list(KERNELS.items()):
        if helper not in _registered:
            register_jitable(forceinline=inlined, **_OPTIONS)(helper)
            _registered.add(helper)
    signature = tuple(_type_of(argument) for argument in arguments)
    dispatcher = numba.njit(signature, no_cpython_wrapper=True, **_OPTIONS)(function)
    compiled = dispatcher.overloads[signature]
    if not isinstance(
        compiled.signature.return_type, types.Integer | types.Boolean | types.NoneType
    ):
        raise TypeError(f"{function.__name__} must return an integer, a Boolean or nothing")
    module = llvm.parse_assembly(dispatcher.inspect_llvm(signature))
    symbol = compiled.fndesc.llvm_func_name
    for part in module.functions:
        if part.is_declaration and part.name.startswith(("numba_", "NRT_")):
            raise TypeError(f"{function.__name__} needs numba's runtime for {part.name}")
    return symbol, target_machine().emit_object(module)


def _type_of(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        return types.Array(numba.from_dtype(argument.dtype), 1, "C")
    if isinstance(argument, tuple):
        return types.BaseTuple.from_types([_type_of(part) for part in argument], type(argument))
    if isinstance(argument, bool | np.bool_):
        return types.boolean
    return types.float64 if isinstance(argument, float) else types.int64
