"""Single operations on typed values, as numba defines them."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import callconv, cgutils, codegen, compiler, registry, targetconfig

from imc_verify.jit.compiler import lanes_lowering  # noqa: F401
from imc_verify.jit.compiler.lowering import WORD, Packed, type_of
from imc_verify.jit.native import ASK_SYMBOL

_BLAS = "scipy.linalg.cython_blas"


class Value(NamedTuple):
    """Something that is computed when the kernel runs."""

    kind: Any
    """Its numba type."""
    code: Any
    """The LLVM value."""


class Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Only keeps a function's LLVM text, and the libraries of those that it calls.

    Numba writes a few operations in Python, and would optimise and load each on its own.
    """

    texts: tuple[str, ...] = ()

    def add_ir_module(self, module: Any) -> None:
        self.texts += (str(module),)

    def add_linking_library(self, library: Any) -> None:
        self._linking_libraries.append(library)

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class Translated(NamedTuple):
    """A function for arguments of certain types."""

    symbol: str
    result: Any
    library: Library


def _load_operations(context: Any) -> None:
    """Numba would also import scipy's linear algebra, for a fifth of this process's start."""
    sys.modules.setdefault(_BLAS, None)  # type: ignore[arg-type]
    context.refresh()
    if sys.modules[_BLAS] is None:
        del sys.modules[_BLAS]


codegen.JITCPUCodegen._library_class = Library
codegen.JITCPUCodegen.set_env = lambda *_: None
_FLAGS = compiler.Flags()
_FLAGS.nrt, _FLAGS.error_model = False, "numpy"
_TYPING, _TARGET = registry.cpu_target.typing_context, registry.cpu_target.target_context
_load_operations(_TARGET)
_CONTEXT = _TARGET.subtarget(
    enable_nrt=False, error_model=callconv.create_error_model("numpy", _TARGET)
)
_CONVENTION = _CONTEXT.call_conv
_STATUS = ir.IntType(32)


@cache
def common_type(first: Any, second: Any) -> Any:
    """Return the narrowest type that holds both."""
    kind = _TYPING.unify_pairs(first, second)
    if kind is None or isinstance(kind, types.Optional):
        raise TypeError(f"no type holds both {first} and {second}")
    return kind


@cache
def _operation(function: Any, kinds: tuple[Any, ...]) -> tuple[Any, Any]:
    """Return the signature that numba chooses for these types, and the rule that lowers it."""
    key = function if isinstance(function, str) else _TYPING.resolve_value_type(function)
    signature = _TYPING.resolve_function_type(key, kinds, {})
    if signature is None:
        raise TypeError(f"{function} does not take {kinds}")
    return signature, _CONTEXT.get_function(key, signature)


def _declare(module: Any, symbol: str, kinds: Sequence[Any]) -> Any:
    """The result's address is untyped, since its type is known only once the body is written."""
    signature = _CONVENTION.get_function_type(types.none, kinds)
    return cgutils.get_or_insert_function(module, signature, symbol)


class Writer:
    """Appends operations to one LLVM function, whose convention `jit/native.py` describes."""

    def __init__(self, symbol: str, kinds: Sequence[Any], is_inlined: bool) -> None:
        self._library = _CONTEXT.codegen().create_library(symbol)
        function = _declare(_CONTEXT.create_module(symbol), symbol, kinds)
        if is_inlined:
            function.attributes.add("alwaysinline")
        _CONVENTION.decorate_function(function, [str(at) for at in range(len(kinds))], kinds)
        for index, kind in enumerate(kinds):
            if isinstance(kind, Packed) and kind.size:
                # It can always be read, even ahead of the branch that needs it.
                place = len(_CONTEXT.get_arg_packer(kinds[:index]).argument_types)
                attributes = _CONVENTION.get_arguments(function)[place].attributes
                attributes.dereferenceable, attributes.align = 8 * kind.size, 8
        self.builder = ir.IRBuilder(function.append_basic_block())
        codes = _CONVENTION.decode_arguments(self.builder, kinds, function)
        self.arguments = list(map(Value, kinds, codes))

    @contextmanager
    def active(self) -> Iterator[None]:
        """Tell numba where the functions that it compiles meanwhile belong."""
        with _CONTEXT.push_code_library(self._library), targetconfig.ConfigStack().enter(_FLAGS):
            yield

    def finish(self, result: Any) -> Translated:
        """Return the function, which is complete and has a result of this type."""
        self._library.add_ir_module(self.builder.module)
        return Translated(self.builder.function.name, result, self._library)

    def constant(self, item: Any) -> Value:
        """Return a number, None or a tuple of those."""
        if item is None:
            return Value(types.none, _CONTEXT.get_dummy_value())
        if isinstance(item, tuple):
            return self.tuple_of([self.constant(part) for part in item], type(item))
        if not (isinstance(item, float) or (isinstance(item, int) and -(2**63) <= item < 2**63)):
            raise TypeError(f"{item!r} is no 64-bit number")
        kind, plain = type_of(item), float(item) if isinstance(item, float) else int(item)
        return Value(kind, _CONTEXT.get_constant(kind, plain))

    def tuple_of(self, parts: Sequence[Value], of_class: type = tuple) -> Value:
        """Return a plain or named tuple."""
        kind = types.BaseTuple.from_types([part.kind for part in parts], of_class)
        return Value(kind, _CONTEXT.make_tuple(self.builder, kind, [part.code for part in parts]))

    def parts(self, whole: Value) -> list[Value]:
        """Return the items of a tuple."""
        if not isinstance(whole.kind, types.BaseTuple):
            raise TypeError(f"{whole.kind} cannot be taken apart")
        return list(map(Value, whole.kind, cgutils.unpack_tuple(self.builder, whole.code)))

    def convert(self, value: Value, kind: Any) -> Any:
        """Return the code of a value in another type."""
        return _CONTEXT.cast(self.builder, value.code, value.kind, kind)

    def apply(self, function: Any, *operands: Value) -> Value:
        """Return the result of an operator, or of a function that numba knows."""
        signature, rule = _operation(function, tuple(operand.kind for operand in operands))
        if signature.args and isinstance(
            signature.args[-1], types.StarArgTuple | types.StarArgUniTuple
        ):
            first = len(signature.args) - 1
            operands = (*operands[:first], self.tuple_of(operands[first:]))
        pairs = zip(operands, signature.args, strict=True)
        code = rule(self.builder, [self.convert(operand, kind) for operand, kind in pairs])
        return Value(signature.return_type, code)

    def truth(self, value: Value) -> Any:
        """Return the code of `bool(value)`."""
        return value.code if value.kind == types.boolean else self.apply(bool, value).code

    def next_item(self, iterator: Value) -> tuple[Any, Value]:
        """Advance an iterator. Return the code of whether it had an item, and the item."""
        kind, pair = self.apply("iternext", iterator)
        item = Value(kind.first_type, _CONTEXT.pair_first(self.builder, pair, kind))
        return _CONTEXT.pair_second(self.builder, pair, kind), item

    def field(self, holder: Value, name: str) -> Value:
        """Read a field of a named tuple or of `Counters`."""
        if (kind := _TYPING.resolve_getattr(holder.kind, name)) is None:
            raise TypeError(f"{holder.kind} has no field {name}")
        rule = _CONTEXT.get_getattr(holder.kind, name)
        return Value(kind, rule(_CONTEXT, self.builder, *holder, name))

    def set_field(self, holder: Value, name: str, value: Value) -> None:
        """Write a field of `Counters`."""
        if (signature := _TYPING.resolve_setattr(holder.kind, name, value.kind)) is None:
            raise TypeError(f"the field {name} of {holder.kind} cannot be set to {value.kind}")
        code = self.convert(value, signature.args[1])
        _CONTEXT.get_setattr(name, signature)(self.builder, (holder.code, code))

    def variable(self, kind: Any) -> Any:
        """Return the address of a new variable, which starts at zero."""
        return cgutils.alloca_once(self.builder, _CONTEXT.get_value_type(kind))

    def call(self, callee: Translated, arguments: Sequence[Value]) -> Value:
        """Return the result of another kernel. If that fails, this one does."""
        builder, kinds = self.builder, [argument.kind for argument in arguments]
        self._library.add_linking_library(callee.library)
        function = _declare(builder.module, callee.symbol, kinds)
        result = cgutils.alloca_once(builder, _CONVENTION.get_return_type(callee.result).pointee)
        flat = _CONTEXT.get_arg_packer(kinds).as_arguments(
            builder, [each.code for each in arguments]
        )
        address = builder.bitcast(result, function.args[0].type)
        status = builder.call(function, [address, builder.function.args[1], *flat])
        with builder.if_then(builder.icmp_signed("!=", status, _STATUS(0)), likely=False):
            builder.ret(status)
        code = _CONTEXT.get_returned_value(builder, callee.result, builder.load(result))
        return Value(callee.result, code)

    def ask(self, arguments: Sequence[Value]) -> Value:
        """Return a callback's answer. A negative one means that it raised, and ends the kernel."""
        builder, signature = self.builder, ir.FunctionType(WORD, [WORD] * 3)
        function = cgutils.get_or_insert_function(builder.module, signature, ASK_SYMBOL)
        answer = builder.call(function, [self.convert(each, types.int64) for each in arguments])
        with builder.if_then(cgutils.is_neg_int(builder, answer), likely=False):
            builder.ret(_STATUS(1))
        return Value(types.int64, answer)

    def leave(self, result: Value) -> None:
        """Return from the function."""
        builder = self.builder
        code = _CONTEXT.get_return_value(builder, *result)
        builder.store(code, builder.bitcast(builder.function.args[0], code.type.as_pointer()))
        builder.ret(_STATUS(0))
