"""Numba types that make a kernel's arguments cheap to pass on.

Numba's own array is seven values, and its tuples are copied at each call. Here an array is an
address and a length, and a named tuple is the address of the words that `native` packed it into.
"""

from __future__ import annotations

import operator
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, imputils
from numba.core.typing import templates
from numba.extending import lower_builtin, models, register_model, type_callable

from imc_verify.jit.compiler.double_double_lowering import double_double
from imc_verify.jit.decorators import DOUBLE_DOUBLE, Counters

WORD = ir.IntType(64)


class Span(types.IterableType):  # type: ignore[misc]
    """A contiguous array. Narrow integers are read as int64, so helpers compile only once."""

    def __init__(self, stored: Any) -> None:
        is_narrow = isinstance(stored, types.Integer) and stored.bitwidth < 64
        self.stored, self.item = stored, types.int64 if is_narrow else stored
        super().__init__(f"span_{stored}")

    @property
    def iterator_type(self) -> SpanIterator:
        return SpanIterator(self)


class SpanIterator(types.SimpleIteratorType):  # type: ignore[misc]
    """The state of a `for` loop over a span."""

    def __init__(self, span: Span) -> None:
        self.span = span
        super().__init__(f"iterator_{span}", span.item)


class Packed(types.Type):  # type: ignore[misc]
    """A named tuple that came from Python, and does not change while the kernel runs."""

    def __init__(self, instance_class: Any, parts: tuple[Any, ...]) -> None:
        self.instance_class, self.parts = instance_class, parts
        self.size = sum(map(_size, parts))
        number = _numbers.setdefault((instance_class, parts), len(_numbers))
        super().__init__(f"{instance_class.__name__}_{number}")


_numbers: dict[object, int] = {}


def type_of(argument: Any) -> Any:
    """Return the numba type of a kernel's argument."""
    if isinstance(argument, np.ndarray):
        is_long = argument.dtype == DOUBLE_DOUBLE
        return Span(double_double if is_long else numba.from_dtype(argument.dtype))
    if isinstance(argument, np.void):
        return double_double
    if isinstance(argument, tuple):
        parts = tuple(map(type_of, argument))
        return Packed(type(argument), parts) if hasattr(argument, "_fields") else types.Tuple(parts)
    if isinstance(argument, Counters):
        fields = [(name, np.int64) for name in type(argument).__annotations__]
        return numba.from_dtype(np.dtype(fields, align=True))
    if isinstance(argument, bool | np.bool_):
        return types.boolean
    return types.float64 if isinstance(argument, float) else types.int64


def _size(kind: Any) -> int:
    """Return the number of words that a value takes in a packed tuple."""
    if isinstance(kind, types.BaseTuple):
        return sum(map(_size, kind))
    if isinstance(kind, Packed):
        return kind.size
    return 2 if isinstance(kind, Span) or kind == double_double else 1


def _struct_model(manager: Any, kind: Any) -> Any:
    if isinstance(kind, Span):
        members = [("data", types.CPointer(kind.stored)), ("length", types.int64)]
    else:
        members = [("span", kind.span), ("index", types.EphemeralPointer(types.int64))]
    return models.StructModel(manager, kind, members)


register_model(Span)(_struct_model)
register_model(SpanIterator)(_struct_model)
register_model(Packed)(models.OpaqueModel)


@templates.infer_getattr
class _Fields(templates.AttributeTemplate):  # type: ignore[misc]
    key = Packed

    def generic_resolve(self, kind: Packed, name: str) -> Any:
        return dict(zip(kind.instance_class._fields, kind.parts, strict=True)).get(name)


def _field(context: Any, builder: Any, kind: Packed, address: Any, name: str) -> Any:
    index = kind.instance_class._fields.index(name)
    return _unpack(context, builder, kind.parts[index], address, _size_before(kind.parts, index))


def _size_before(parts: Any, index: int) -> int:
    return sum(map(_size, parts[:index]))


def _unpack(context: Any, builder: Any, kind: Any, base: Any, offset: int) -> Any:
    """Read the value that starts `offset` words after `base`."""
    if isinstance(kind, Packed):
        return builder.gep(base, [WORD(8 * offset)], inbounds=True)
    if isinstance(kind, types.BaseTuple | Span):
        parts = (types.CPointer(kind.stored), types.int64) if isinstance(kind, Span) else kind.types
        whole = context.get_value_type(kind)(ir.Undefined)
        for index, part in enumerate(parts):
            value = _unpack(context, builder, part, base, offset + _size_before(parts, index))
            whole = builder.insert_value(whole, value, index)
        return whole
    stored = WORD if kind == types.boolean else context.get_value_type(kind)
    address = builder.gep(base, [WORD(8 * offset)], inbounds=True)
    value = builder.load(builder.bitcast(address, stored.as_pointer()))
    # No store can change it, so LLVM may move the load out of loops.
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return builder.trunc(value, ir.IntType(1)) if kind == types.boolean else value


def _type_getitem(span: Any, index: Any) -> Any:
    if isinstance(span, Span) and index == types.slice2_type:
        return span
    return span.item if isinstance(span, Span) and isinstance(index, types.Integer) else None


def _type_setitem(span: Any, index: Any, value: Any) -> Any:
    if not (isinstance(span, Span) and isinstance(index, types.Integer)):
        return None
    fits = isinstance(value, types.Number | types.Boolean) or value == span.stored
    return types.none if fits else None


def _type_len(span: Any) -> Any:
    return types.int64 if isinstance(span, Span) else None


def _check(context: Any, builder: Any, is_wrong: Any) -> None:
    if numba.config.BOUNDSCHECK:
        with builder.if_then(is_wrong, likely=False):
            context.call_conv.return_user_exc(builder, IndexError)


def item_address(context: Any, builder: Any, span: Any, index: Any, index_type: Any) -> Any:
    index = context.cast(builder, index, index_type, types.int64)
    if numba.config.BOUNDSCHECK:
        _check(context, builder, builder.icmp_unsigned(">=", index, builder.extract_value(span, 1)))
    return builder.gep(builder.extract_value(span, 0), [index])


def _read(context: Any, builder: Any, kind: Span, address: Any) -> Any:
    value = context.unpack_value(builder, kind.stored, address)
    return context.cast(builder, value, kind.stored, kind.item)


def _getitem(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = item_address(context, builder, arguments[0], arguments[1], signature.args[1])
    return _read(context, builder, signature.args[0], address)


def _setitem(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (span, index, value), (kind, index_type, value_type) = arguments, signature.args
    address = item_address(context, builder, span, index, index_type)
    value = context.cast(builder, value, value_type, kind.stored)
    context.pack_value(builder, kind.stored, value, address)
    return context.get_dummy_value()


def _slice(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """As in Python, a slice stops at the end of the array, and is empty if its ends cross."""
    span, ends = arguments[0], context.make_helper(builder, signature.args[1], arguments[1])
    _check(context, builder, cgutils.is_neg_int(builder, builder.or_(ends.start, ends.stop)))
    start, stop = ends.start, builder.extract_value(span, 1)
    stop = builder.select(builder.icmp_signed("<", ends.stop, stop), ends.stop, stop)
    start = builder.select(builder.icmp_signed("<", start, stop), start, stop)
    span = builder.insert_value(span, builder.gep(builder.extract_value(span, 0), [start]), 0)
    return builder.insert_value(span, builder.sub(stop, start), 1)


def _len(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.extract_value(arguments[0], 1)


def _iterate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    iterator = context.make_helper(builder, signature.return_type)
    iterator.span, iterator.index = arguments[0], cgutils.alloca_once_value(builder, WORD(0))
    return iterator._getvalue()


def _advance(context: Any, builder: Any, signature: Any, arguments: Any, result: Any) -> None:
    span, counter = (builder.extract_value(arguments[0], member) for member in (0, 1))
    index = builder.load(counter)
    is_valid = builder.icmp_signed("<", index, builder.extract_value(span, 1))
    result.set_valid(is_valid)
    with builder.if_then(is_valid):
        address = builder.gep(builder.extract_value(span, 0), [index])
        result.yield_(_read(context, builder, signature.args[0].span, address))
        builder.store(cgutils.increment_index(builder, index), counter)


type_callable(operator.getitem)(lambda context: _type_getitem)
type_callable(operator.setitem)(lambda context: _type_setitem)
type_callable(len)(lambda context: _type_len)
imputils.lower_getattr_generic(Packed)(_field)
lower_builtin(operator.getitem, Span, types.Integer)(_getitem)
lower_builtin(operator.getitem, Span, types.SliceType)(_slice)
lower_builtin(operator.setitem, Span, types.Integer, types.Any)(_setitem)
lower_builtin(len, Span)(_len)
lower_builtin("getiter", Span)(_iterate)
lower_builtin("iternext", SpanIterator)(imputils.iternext_impl(imputils.RefType.BORROWED)(_advance))
