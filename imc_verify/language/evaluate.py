"""The exact value of an expression in one state."""

from __future__ import annotations

from collections.abc import Sequence

from gmpy2 import mpq

from imc_verify.errors import InputError
from imc_verify.language.arithmetic import Notice, apply
from imc_verify.language.expressions import Constant, Expression, Operation, Type, Value, Variable

__all__ = ["Notice", "apply", "evaluate", "leaves"]


def evaluate(expression: Expression, values: Sequence[int], notice: Notice | None = None) -> Value:
    """Return the value where the variables have `values`, with 0 and 1 for Booleans."""
    if isinstance(expression, Constant):
        if expression.irrational and notice:
            notice(expression.irrational)
        return expression.value
    if isinstance(expression, Variable):
        value = values[expression.index]
        return bool(value) if expression.type is Type.BOOL else int(value)
    if not isinstance(expression, Operation):
        raise InputError("this has no value in a state on its own", expression.location)
    operator, operands = expression.operator, expression.operands
    if operator in ("&", "|"):
        decisive = operator == "|"
        for operand in operands:
            if evaluate(operand, values, notice) == decisive:
                return decisive
        return not decisive
    if operator == "=>":
        return not evaluate(operands[0], values, notice) or evaluate(operands[1], values, notice)
    if operator == "?":
        result = evaluate(_chosen(operands, values, notice), values, notice)
        return mpq(result) if expression.type is Type.DOUBLE else result
    arguments = [evaluate(operand, values, notice) for operand in operands]
    return apply(operator, arguments, expression, notice)


def leaves(expression: Expression) -> list[Expression]:
    """Return each node below an expression that is not an operation, once."""
    seen, waiting, found = {expression}, [expression], []
    while waiting:
        node = waiting.pop()
        if isinstance(node, Operation):
            fresh = [operand for operand in dict.fromkeys(node.operands) if operand not in seen]
            seen.update(fresh)
            waiting += fresh
        else:
            found.append(node)
    return found


def _chosen(
    operands: Sequence[Expression], values: Sequence[int], notice: Notice | None
) -> Expression:
    for index in range(0, len(operands) - 1, 2):
        if evaluate(operands[index], values, notice):
            return operands[index + 1]
    return operands[-1]
