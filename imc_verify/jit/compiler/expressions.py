"""The expressions of a kernel, evaluated in Python's order."""

from __future__ import annotations

import ast
import inspect
import operator
from collections.abc import Callable, Mapping
from typing import Any

from numba import types

from imc_verify.jit.compiler.operations import Translated, Value, Writer, common_type
from imc_verify.jit.decorators import KERNELS, ask

OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.LShift: operator.lshift,
    ast.RShift: operator.rshift,
    ast.USub: operator.neg,
    ast.Invert: operator.invert,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


class Expressions:
    """Writes the code of expressions.

    An *operand* is a `Value`, or else the Python object itself, if no argument can change it.
    """

    def __init__(
        self,
        writer: Writer,
        read: Callable[[str], Any],
        translate: Callable[[Callable[..., Any], tuple[Any, ...]], Translated],
    ) -> None:
        self._writer, self._builder = writer, writer.builder
        self._read, self._translate = read, translate

    def value(self, node: ast.expr) -> Value:
        """Return the value of an expression."""
        return self.typed(self.operand(node))

    def typed(self, operand: Any) -> Value:
        """Return the value of an operand."""
        return operand if isinstance(operand, Value) else self._writer.constant(operand)

    def operand(self, node: ast.expr | None) -> Any:
        """Evaluate an expression, or the missing end of a slice."""
        match node:
            case None:
                return None
            case ast.Name(name):
                return self._read(name)
            case ast.Constant(item):
                return item
            case ast.Attribute(holder, name):
                return self.attribute(self.operand(holder), name)
            case ast.Subscript(holder, index):
                return self.item(self.operand(holder), self.operand(index))
            case ast.Slice(start, stop, None):
                return self._writer.apply(
                    slice, *(self.typed(self.operand(end)) for end in (start, stop))
                )
            case ast.Tuple(parts):
                return self._writer.tuple_of([self.value(part) for part in parts])
            case ast.Call():
                return self._call(node)
            case ast.BinOp(left, symbol, right):
                return self.operate(symbol, self.operand(left), self.operand(right))
            case ast.UnaryOp(ast.Not(), inner):
                return Value(
                    types.boolean, self._builder.not_(self._writer.truth(self.value(inner)))
                )
            case ast.UnaryOp(symbol, inner):
                return self.operate(symbol, self.operand(inner))
            case ast.Compare(left, symbols, others):
                return self._compare(self.operand(left), symbols, others)
            case ast.BoolOp(symbol, [first, *others]):
                rest = ast.BoolOp(symbol, others) if others[1:] else others[0]
                return self._connect(self.value(first), symbol, lambda: self.value(rest))
            case ast.IfExp(test, then, otherwise):
                holds = self._writer.truth(self.value(test))
                return self._choose(holds, lambda: self.value(then), lambda: self.value(otherwise))
        raise TypeError(f"a kernel cannot contain {ast.unparse(node)}")

    def operate(self, symbol: ast.AST, *operands: Any) -> Any:
        """Apply an operator. Python does so itself if all operands are constants."""
        if (function := OPERATORS.get(type(symbol))) is None:
            raise TypeError(f"a kernel cannot contain the operator {type(symbol).__name__}")
        if not any(isinstance(operand, Value) for operand in operands):
            return function(*operands)
        return self._writer.apply(function, *map(self.typed, operands))

    def attribute(self, holder: Any, name: str) -> Any:
        """Return `holder.name`."""
        if isinstance(holder, Value):
            return self._writer.field(holder, name)
        return getattr(holder, name)

    def item(self, holder: Any, index: Any) -> Value:
        """Return `holder[index]`. With a constant index, a tuple's items may differ in type."""
        whole = self.typed(holder)
        if isinstance(whole.kind, types.BaseTuple) and isinstance(index, int):
            return self._writer.parts(whole)[index]
        return self._writer.apply(operator.getitem, whole, self.typed(index))

    def _compare(self, left: Any, symbols: list[ast.cmpop], others: list[ast.expr]) -> Value:
        right = self.operand(others[0])
        first = self.typed(self.operate(symbols[0], left, right))
        if len(symbols) == 1:
            return first
        return self._connect(
            first, ast.And(), lambda: self._compare(right, symbols[1:], others[1:])
        )

    def _connect(self, first: Value, symbol: ast.boolop, rest: Callable[[], Value]) -> Value:
        """Return `first and rest()`, or `first or rest()`."""
        arms = (rest, lambda: first) if isinstance(symbol, ast.And) else (lambda: first, rest)
        return self._choose(self._writer.truth(first), *arms)

    def _choose(self, holds: Any, *arms: Callable[[], Value]) -> Value:
        """Evaluate only the first of two arms if the condition holds, and else only the second."""
        builder, ends = self._builder, []
        *blocks, after = (builder.append_basic_block() for _ in range(3))
        builder.cbranch(holds, *blocks)
        for block, arm in zip(blocks, arms, strict=True):
            builder.position_at_end(block)
            ends.append((arm(), builder.block))
        kind, incoming = common_type(*(value.kind for value, _ in ends)), []
        for value, block in ends:
            builder.position_at_end(block)
            incoming.append((self._writer.convert(value, kind), builder.block))
            builder.branch(after)
        builder.position_at_end(after)
        chosen = builder.phi(incoming[0][0].type)
        for code, block in incoming:
            chosen.add_incoming(code, block)
        return Value(kind, chosen)

    def _call(self, node: ast.Call) -> Value:
        given: list[Value] = []
        if not isinstance(node.func, ast.Attribute):
            called = self.operand(node.func)
        elif isinstance(holder := self.operand(node.func.value), Value):
            called, given = getattr(holder.kind.instance_class, node.func.attr), [holder]
        else:
            called = getattr(holder, node.func.attr)
        given += [self.value(argument) for argument in node.args]
        named = {str(keyword.arg): self.value(keyword.value) for keyword in node.keywords}
        if called in KERNELS:
            arguments = self._bound(called, given, named)
            callee = self._translate(called, tuple(argument.kind for argument in arguments))
            return self._writer.call(callee, arguments)
        if called is ask:
            return self._writer.ask(self._bound(called, given, named))
        if hasattr(called, "_fields"):
            return self._writer.tuple_of(self._bound(called, given, named), called)
        if named:
            raise TypeError(f"{ast.unparse(node.func)} takes no keywords in a kernel")
        return self._writer.apply(called, *given)

    def _bound(self, called: Any, given: list[Value], named: Mapping[str, Value]) -> list[Value]:
        """Return a value for each parameter, in their order."""
        binding = inspect.signature(called).bind(*given, **named)
        binding.apply_defaults()
        return [self.typed(operand) for operand in binding.arguments.values()]
