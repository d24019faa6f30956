"""Read conditions as ranges of single variables, which a kernel tests with a mask."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

from imc_verify.language.expression.tree import Constant, Expression, Operation, Variable
from imc_verify.model.valuations import Field

Box = dict[int, tuple[int, int]]
"""The least and greatest value of some variables, each counted from its field's `low`."""

SET_BITS = 5
"""The values of a variable of up to so many bits fit in one word, with a bit for each."""

_MIRRORED = {"=": "=", "!=": "!=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
_NEGATED = {"=": "!=", "!=": "=", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}


class Guard(NamedTuple):
    """A condition that holds where the state is in `box`, and then all of `rest` hold in turn.

    The box goes first, so a part of the rest that is undefined outside it is no error.
    """

    box: Box
    rest: tuple[Expression, ...]


def field_mask(field: Field) -> int:
    """Return the bits of a variable within its word."""
    return ((1 << field.bits) - 1) << field.shift


def conjuncts(condition: Expression, operator: str = "&") -> Iterator[Expression]:
    """Yield the operands of nested `&`, or of nested `|`, from left to right."""
    if isinstance(condition, Operation) and condition.operator == operator:
        for operand in condition.operands:
            if isinstance(operand, Operation) and operand.operator == operator:
                yield from conjuncts(operand, operator)
            else:
                yield operand
    else:
        yield condition


def as_range(condition: Expression, fields: Sequence[Field]) -> tuple[int, int, int] | None:
    """Return (variable, least, greatest) if the condition says no more than that."""
    negated = False
    while isinstance(condition, Operation) and condition.operator == "!":
        condition, negated = condition.operands[0], not negated
    if isinstance(condition, Variable):
        return _range(condition.index, "=", not negated, fields)
    if not isinstance(condition, Operation) or condition.operator not in _MIRRORED:
        return None
    operator = _NEGATED[condition.operator] if negated else condition.operator
    left, right = condition.operands
    if isinstance(left, Variable) and isinstance(right, Constant):
        return _range(left.index, operator, right.value, fields)
    if isinstance(right, Variable) and isinstance(left, Constant):
        return _range(right.index, _MIRRORED[operator], left.value, fields)
    return None


def as_set(condition: Expression, fields: Sequence[Field]) -> tuple[int, int] | None:
    """Return (variable, a bit for each value) if the condition only compares one small variable."""
    if isinstance(condition, Operation) and condition.operator in ("&", "|", "!"):
        first = as_set(condition.operands[0], fields)
        if first is None:
            return None
        variable, values = first
        for operand in condition.operands[1:]:
            other = as_set(operand, fields)
            if other is None or other[0] != variable:
                return None
            values = values & other[1] if condition.operator == "&" else values | other[1]
        return variable, values ^ all_values(fields[variable]) * (condition.operator == "!")
    if isinstance(condition, Operation) and condition.operator == "!=":
        equal = as_set(replace(condition, operator="="), fields)
        return equal and (equal[0], equal[1] ^ all_values(fields[equal[0]]))
    single = as_range(condition, fields)
    if single is None or fields[single[0]].bits > SET_BITS:
        return None
    return single[0], (2 << single[2]) - (1 << single[1])


def all_values(field: Field) -> int:
    """Return the set of all values of a small variable."""
    return (1 << (1 << field.bits)) - 1


def _as_unbroken_set(condition: Expression, fields: Sequence[Field]) -> tuple[int, int, int] | None:
    """Read a condition such as `x=1 | x=2` as a range."""
    variable, values = as_set(condition, fields) or (0, 0)
    least, greatest = (values & -values).bit_length() - 1, values.bit_length() - 1
    return (variable, least, greatest) if values.bit_count() == greatest - least + 1 else None


def _range(
    variable: int, operator: str, value: float, fields: Sequence[Field]
) -> tuple[int, int, int] | None:
    field = fields[variable]
    least, greatest = 0, (1 << field.bits) - 1
    offset = value - field.low
    if operator == "=" and isinstance(offset, int) and 0 <= offset <= greatest:
        return variable, offset, offset
    if operator == "!=":
        if offset not in (least, greatest):
            return None
        operator = ">" if offset == least else "<"
    below, above = int(math.floor(offset)), int(math.ceil(offset))  # noqa: RUF046
    if operator[0] != "<":
        least = max(least, below + 1 if operator == ">" else above)
    if operator[0] != ">":
        greatest = min(greatest, above - 1 if operator == "<" else below)
    return (variable, least, greatest) if least <= greatest else (variable, 1, 0)


def split_guard(condition: Expression, fields: Sequence[Field]) -> Guard | None:
    """Separate a condition's ranges from its rest; None if it plainly never holds."""
    box: Box = {}
    rest = []
    for part in conjuncts(condition):
        if isinstance(part, Constant):
            if not part.value:
                return None
            continue
        single = as_range(part, fields) or _as_unbroken_set(part, fields)
        if single is None:
            rest.append(part)
        for variable, least, greatest in (single,) if single else _hull(part, fields):
            if variable in box:
                least, greatest = max(least, box[variable][0]), min(greatest, box[variable][1])
            if least > greatest:
                return None
            box[variable] = least, greatest
    return Guard(box, tuple(rest))


def leading_box(condition: Expression, fields: Sequence[Field]) -> Box:
    """Return ranges that a conjunction tests before any operand of another form."""
    ranges = takewhile(bool, (as_range(part, fields) for part in conjuncts(condition)))
    return {single[0]: single[1:] for single in ranges if single}


def _hull(condition: Expression, fields: Sequence[Field]) -> list[tuple[int, int, int]]:
    """Return ranges that a disjunction implies, so that it can be indexed too."""
    if not isinstance(condition, Operation) or condition.operator != "|":
        return []
    guards = (split_guard(operand, fields) for operand in condition.operands)
    boxes = [guard.box for guard in guards if guard is not None]
    return [
        (variable, min(box[variable][0] for box in boxes), max(box[variable][1] for box in boxes))
        for variable in (boxes[0] if boxes else ())
        if all(variable in box for box in boxes)
    ]
