"""Double-doubles as a number type of compiled kernels.

A double-double is head + tail, where the head is that sum rounded to a double. So each number has
one form, and the order of the pairs is the order of the numbers. An infinity has the tail 0.

The algorithms are those of Joldes, Muller and Popescu, *Tight and rigorous error bounds for basic
building blocks of double-word arithmetic* (2017). With u = 2⁻⁵³ their relative errors are below
4u² for the sum, 5u² for the product, and 16u² for the quotient. Where parts underflow, a sum still
has that bound, and a product is off by a few times 2⁻¹⁰⁷⁴ more.

Doubles, Booleans and integers below 2⁵³ become double-doubles exactly. Nothing converts back, so a
kernel that would lose digits does not compile.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, imputils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

_DOUBLE = ir.DoubleType()
_PAIR = ir.LiteralStructType([_DOUBLE, _DOUBLE])
_PLAIN = (types.Float, types.Integer, types.Boolean)


class DoubleDoubleType(types.Type):  # type: ignore[misc]
    """The type of a variable that is a double-double on some path."""

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, _PLAIN) else None


double_double = DoubleDoubleType("double_double")
ARITHMETIC = ir.Module("double_double")
"""Defines each operation once. Kernels only call them, and are linked with this."""


@dataclass(frozen=True)
class _Double:
    """A double in LLVM. Each operator emits one instruction, which is rounded to nearest."""

    builder: Any
    value: Any

    def __add__(self, other: _Double) -> _Double:
        return _Double(self.builder, self.builder.fadd(self.value, other.value))

    def __sub__(self, other: _Double) -> _Double:
        return _Double(self.builder, self.builder.fsub(self.value, other.value))

    def __mul__(self, other: _Double) -> _Double:
        return _Double(self.builder, self.builder.fmul(self.value, other.value))

    def __truediv__(self, other: _Double) -> _Double:
        return _Double(self.builder, self.builder.fdiv(self.value, other.value))

    def __neg__(self) -> _Double:
        return _Double(self.builder, self.builder.fneg(self.value))

    def constant(self, value: float) -> _Double:
        return _Double(self.builder, _DOUBLE(value))

    def compare(self, relation: str, other: _Double) -> Any:
        return self.builder.fcmp_ordered(relation, self.value, other.value)


_Pair = tuple[_Double, _Double]


def _intrinsic(name: str, *operands: _Double) -> _Double:
    builder, kind = operands[0].builder, ir.FunctionType(_DOUBLE, [_DOUBLE] * len(operands))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.f64")
    return _Double(builder, builder.call(function, [operand.value for operand in operands]))


_fma = partial(_intrinsic, "fma")


def _select(condition: Any, then: _Pair, otherwise: _Pair) -> _Pair:
    builder = then[0].builder
    head, tail = (builder.select(condition, then[at].value, otherwise[at].value) for at in (0, 1))
    return _Double(builder, head), _Double(builder, tail)


def _two_sum(left: _Double, right: _Double) -> _Pair:
    total = left + right
    share = total - left
    return total, (left - (total - share)) + (right - share)


def _fast_two_sum(large: _Double, small: _Double) -> _Pair:
    total = large + small
    return total, small - (total - large)


def _two_product(left: _Double, right: _Double) -> _Pair:
    product = left * right
    return product, _fma(left, right, -product)


def _unless_infinite(result: _Pair, of_heads: _Double) -> _Pair:
    """An infinite operand makes NaN of the tails. The heads alone then give the right result."""
    is_finite = _intrinsic("fabs", result[0]).compare("<", of_heads.constant(math.inf))
    return _select(is_finite, result, (of_heads, of_heads.constant(0)))


def _sum(x: _Pair, y: _Pair) -> _Pair:
    """AccurateDWPlusDW, whose error is relative to the sum even if that cancels."""
    heads, tails = _two_sum(x[0], y[0]), _two_sum(x[1], y[1])
    head, tail = _fast_two_sum(heads[0], heads[1] + tails[0])
    return _unless_infinite(_fast_two_sum(head, tails[1] + tail), heads[0])


def _negative(x: _Pair) -> _Pair:
    return -x[0], -x[1]


def _difference(x: _Pair, y: _Pair) -> _Pair:
    return _sum(x, _negative(y))


def _product(x: _Pair, y: _Pair) -> _Pair:
    """DWTimesDW3."""
    head, tail = _two_product(x[0], y[0])
    cross = _fma(x[1], y[0], _fma(x[0], y[1], x[1] * y[1]))
    return _unless_infinite(_fast_two_sum(head, tail + cross), head)


def _quotient(x: _Pair, y: _Pair) -> _Pair:
    """DWDivDW2, around DWTimesFP1."""
    guess = x[0] / y[0]
    product = _two_product(y[0], guess)
    head, tail = _fast_two_sum(product[0], y[1] * guess)
    head, tail = _fast_two_sum(head, tail + product[1])
    return _unless_infinite(_fast_two_sum(guess, ((x[0] - head) + (x[1] - tail)) / y[0]), guess)


def _magnitude(x: _Pair) -> _Pair:
    return _select(x[0].compare("<", x[0].constant(0)), _negative(x), x)


def _floor(x: _Pair) -> _Pair:
    """This is exact. The tail matters only where the head is whole."""
    head = _intrinsic("floor", x[0])
    whole = _unless_infinite(_two_sum(head, _intrinsic("floor", x[1])), head)
    return _select(head.compare("==", x[0]), whole, (head, head.constant(0)))


def _compare(relation: str, x: _Pair, y: _Pair) -> Any:
    if relation == "!=":
        return x[0].builder.not_(_compare("==", x, y))
    by_head, by_tail = (x[at].compare(relation, y[at]) for at in (0, 1))
    return x[0].builder.select(x[0].compare("==", y[0]), by_tail, by_head)


def _extreme(relation: str, x: _Pair, y: _Pair) -> _Pair:
    return _select(_compare(relation, y, x), y, x)


def _pack(builder: Any, head: Any, tail: Any) -> Any:
    return builder.insert_value(builder.insert_value(_PAIR(ir.Undefined), head, 0), tail, 1)


def _define(function: Any, rule: Callable[..., Any], arity: int, result: Any) -> None:
    """Put a rule into `ARITHMETIC`, and let this function call it if given a double-double."""
    kind = ir.FunctionType(_PAIR if result == double_double else ir.IntType(1), [_PAIR] * arity)
    definition = ir.Function(ARITHMETIC, kind, f"double_double_{function.__name__}")
    body = ir.IRBuilder(definition.append_basic_block())
    value = rule(
        *([_Double(body, body.extract_value(x, at)) for at in (0, 1)] for x in definition.args)
    )
    body.ret(_pack(body, *(part.value for part in value)) if result == double_double else value)

    def signature_of(_: Any, given: tuple[Any, ...], named: Any) -> Any:
        are_numbers = all(isinstance(each, (DoubleDoubleType, *_PLAIN)) for each in given)
        fits = are_numbers and double_double in given and len(given) >= arity
        return result(*[double_double] * len(given)) if fits else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        called = cgutils.get_or_insert_function(builder.module, kind, definition.name)
        if arity == 1:
            return builder.call(called, values)
        return reduce(lambda left, right: builder.call(called, [left, right]), values)

    members = {"key": function, "generic": signature_of}
    infer_global(function)(type("Template", (AbstractTemplate,), members))
    lower_builtin(function, types.VarArg(DoubleDoubleType))(lower)


def _widen(context: Any, builder: Any, kind: Any, _: Any, value: Any) -> Any:
    return _pack(builder, context.cast(builder, value, kind, types.float64), _DOUBLE(0))


def _model(manager: Any, kind: Any) -> Any:
    return models.StructModel(manager, kind, [("head", types.float64), ("tail", types.float64)])


register_model(DoubleDoubleType)(_model)
for _kind in _PLAIN:
    imputils.lower_cast(_kind, DoubleDoubleType)(_widen)
_define(operator.add, _sum, 2, double_double)
_define(operator.sub, _difference, 2, double_double)
_define(operator.mul, _product, 2, double_double)
_define(operator.truediv, _quotient, 2, double_double)
_define(operator.neg, _negative, 1, double_double)
_define(abs, _magnitude, 1, double_double)
_define(math.floor, _floor, 1, double_double)
_define(min, partial(_extreme, "<"), 2, double_double)
_define(max, partial(_extreme, ">"), 2, double_double)
for _name, _relation in {
    "lt": "<",
    "le": "<=",
    "eq": "==",
    "ne": "!=",
    "ge": ">=",
    "gt": ">",
}.items():
    _define(getattr(operator, _name), partial(_compare, _relation), 2, types.boolean)
