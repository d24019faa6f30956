"""Machine code for the functions of `lanes.py`. LLVM maps eight doubles to any processor."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from imc_verify.jit import lanes
from imc_verify.jit.compiler.lowering import Span, item_address
from imc_verify.jit.lanes import WIDTH

_DOUBLES, _BITS = (ir.VectorType(item, WIDTH) for item in (ir.DoubleType(), ir.IntType(64)))
_SIGN = ir.Constant(_BITS, [-(2**63)] * WIDTH)
_LanesType = type("LanesType", (types.Type,), {})
_LANES, _ARRAY, _INDEX = _LanesType("Lanes"), Span, types.int64
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))


def _define(function: Any, result: Any, *parameters: Any) -> Callable[[Any], Any]:
    """Type a function, and lower it by a rule that takes a builder and the arguments.

    An array reaches the rule as a function from an index to that item's address.
    """

    def define(rule: Callable[..., Any]) -> Any:
        def typer(*given: Any) -> Any:
            pairs = zip(given, parameters, strict=True)
            if any((kind == _LANES) != (wanted == _LANES) for kind, wanted in pairs):
                return None
            pairs = zip(given, parameters, strict=True)
            return result(*(kind if wanted is _ARRAY else wanted for kind, wanted in pairs))

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(signature.args, values, strict=True)
            arguments = [_operand(context, builder, kind, value) for kind, value in pairs]
            value = rule(builder, *arguments)
            return context.get_dummy_value() if result == types.none else value

        template = type(
            "Template",
            (AbstractTemplate,),
            {
                "key": function,
                "generic": lambda _, given, named: (
                    typer(*given) if len(given) == len(parameters) else None
                ),
            },
        )
        infer_global(function)(template)
        lower_builtin(function, *(_LanesType if kind == _LANES else kind for kind in parameters))(
            lower
        )
        return rule

    return define


def _operand(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if not isinstance(kind, _ARRAY):
        return value
    return lambda index: item_address(context, builder, value, index, _INDEX)


def _item(builder: Any, at: Any, lane: int) -> Any:
    return builder.add(at, at.type(lane))


def _assembled(builder: Any, items: list[Any]) -> Any:
    vector = ir.Constant(_DOUBLES, ir.Undefined)
    for lane, item in enumerate(items):
        vector = builder.insert_element(vector, item, ir.IntType(32)(lane))
    return vector


def _vector_at(builder: Any, array: Any, at: Any) -> Any:
    array(_item(builder, at, WIDTH - 1))  # Only for the check of the index, if there is one.
    return builder.bitcast(array(at), _DOUBLES.as_pointer())


@_define(lanes.splat, _LANES, types.float64)
def _splat(builder: Any, value: Any) -> Any:
    return _assembled(builder, [value] * WIDTH)


@_define(lanes.load, _LANES, _ARRAY, _INDEX)
def _load(builder: Any, values: Any, at: Any) -> Any:
    return builder.load(_vector_at(builder, values, at), align=8)


@_define(lanes.store, types.none, _ARRAY, _INDEX, _LANES)
def _store(builder: Any, values: Any, at: Any, vector: Any) -> None:
    builder.store(vector, _vector_at(builder, values, at), align=8)


@_define(lanes.gather, _LANES, _ARRAY, _ARRAY, _INDEX)
def _gather(builder: Any, values: Any, indices: Any, at: Any) -> Any:
    """Separate loads are faster than the gather instruction on most processors."""
    places = (builder.load(indices(_item(builder, at, lane))) for lane in range(WIDTH))
    return _assembled(
        builder, [builder.load(values(builder.zext(place, at.type))) for place in places]
    )


@_define(lanes.where_greater, _LANES, _LANES, _LANES, _LANES, _LANES)
def _where_greater(builder: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), then, otherwise)


@_define(lanes.any_greater, types.boolean, _LANES, _LANES)
def _any_greater(builder: Any, left: Any, right: Any) -> Any:
    flags = builder.bitcast(builder.fcmp_ordered(">", left, right), ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", flags, flags.type(0))


@_define(lanes.times_sign, _LANES, _LANES, _LANES)
def _times_sign(builder: Any, vector: Any, signs: Any) -> Any:
    flips = builder.and_(builder.bitcast(signs, _BITS), _SIGN)
    return builder.bitcast(builder.xor(builder.bitcast(vector, _BITS), flips), _DOUBLES)


@_define(abs, _LANES, _LANES)
def _abs(builder: Any, vector: Any) -> Any:
    return _times_sign(builder, vector, vector)


for _function, _instruction in {
    operator.add: "fadd",
    operator.sub: "fsub",
    operator.mul: "fmul",
}.items():
    _define(_function, _LANES, _LANES, _LANES)(
        lambda builder, left, right, name=_instruction: getattr(builder, name)(
            left, right, flags=["contract"]
        )
    )


@_define(lanes.atomic_read, types.int64, _ARRAY, _INDEX)
def _atomic_read(builder: Any, counts: Any, at: Any) -> Any:
    return builder.load_atomic(counts(at), "acquire", 8)


@_define(lanes.atomic_increment, types.none, _ARRAY, _INDEX)
def _atomic_increment(builder: Any, counts: Any, at: Any) -> None:
    builder.atomic_rmw("add", counts(at), at.type(1), "acq_rel")


@_define(lanes.atomic_claim, types.boolean, _ARRAY, _INDEX, _INDEX)
def _atomic_claim(builder: Any, counts: Any, at: Any, expected: Any) -> Any:
    outcome = builder.cmpxchg(
        counts(at), expected, _item(builder, expected, 1), "acq_rel", "acquire"
    )
    return builder.extract_value(outcome, 1)
