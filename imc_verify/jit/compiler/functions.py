"""The statements and variables of a kernel.

A variable has one type in its function: the narrowest that holds all that is assigned to it. So has
the result. A function is written again whenever one of these types turns out too narrow.
"""

from __future__ import annotations

import ast
import builtins
import itertools
import operator
import tokenize
from collections import ChainMap
from collections.abc import Callable
from functools import cache
from typing import Any

from llvmlite import ir

from imc_verify.jit.compiler.expressions import Expressions
from imc_verify.jit.compiler.operations import Translated, Value, Writer, common_type
from imc_verify.jit.decorators import KERNELS

_RESULT = "return"
"""Stands for the result among the names of variables."""
_numbers = itertools.count()


class _TooNarrowError(Exception):
    """A variable needs a wider type than the code so far gave it."""


@cache
def translate(function: Callable[..., Any], kinds: tuple[Any, ...]) -> Translated:
    """Write a kernel for arguments of these types, and the kernels that it calls."""
    symbol, variables = f"{function.__name__}_{next(_numbers)}", dict[str, Any]()
    while True:
        writer = Writer(symbol, kinds, KERNELS[function])
        try:
            with writer.active():
                _Body(function, writer, variables).write()
        except _TooNarrowError:
            continue
        return writer.finish(variables[_RESULT])


@cache
def _definitions(file: str) -> dict[tuple[str, int], ast.FunctionDef]:
    """Return a file's functions by name and first line, which is that of the first decorator."""
    with tokenize.open(file) as source:
        holders: list[ast.AST] = [ast.parse(source.read(), file)]
    for holder in holders:
        holders += [part for part in ast.iter_child_nodes(holder) if isinstance(part, ast.stmt)]
    return {
        (node.name, (node.decorator_list[0] if node.decorator_list else node).lineno): node
        for node in holders
        if isinstance(node, ast.FunctionDef)
    }


class _Body:
    """One attempt to write a function. It widens the types in `kinds`, which the next one keeps."""

    def __init__(self, function: Callable[..., Any], writer: Writer, kinds: dict[str, Any]) -> None:
        self._code, self._writer, self._builder = function.__code__, writer, writer.builder
        cells = (cell.cell_contents for cell in function.__closure__ or ())
        closure = dict(zip(self._code.co_freevars, cells, strict=True))
        self._constants = ChainMap(closure, function.__globals__, vars(builtins))
        self._kinds, self._addresses = kinds, dict[str, Any]()
        self._expressions = Expressions(writer, self._read, translate)
        self._loops: list[tuple[Any, Any]] = []
        """The blocks to which `continue` and `break` lead, with the innermost loop last."""
        self._reached: set[Any] = set()

    def write(self) -> None:
        code = self._code
        tree = _definitions(code.co_filename)[code.co_name, code.co_firstlineno]
        for name, argument in zip(code.co_varnames, self._writer.arguments, strict=False):
            self._write(name, argument)
        self._statements([*tree.body, ast.Return(None, lineno=tree.end_lineno or 0)])

    def _read(self, name: str) -> Any:
        if name not in self._code.co_varnames:
            return self._constants[name]
        if name not in self._kinds:
            raise TypeError(f"{name} is read above its first assignment")
        return Value(self._kinds[name], self._builder.load(self._address(name)))

    def _write(self, name: str, value: Value) -> None:
        code = self._fitted(name, value).code
        self._builder.store(code, self._address(name))

    def _address(self, name: str) -> Any:
        if name not in self._addresses:
            self._addresses[name] = self._writer.variable(self._kinds[name])
        return self._addresses[name]

    def _fitted(self, name: str, value: Value) -> Value:
        """Convert a value to the type of a variable."""
        kind = self._kinds.setdefault(name, value.kind)
        self._kinds[name] = common_type(kind, value.kind)
        if self._kinds[name] != kind:
            raise _TooNarrowError
        return Value(kind, self._writer.convert(value, kind))

    def _statements(self, nodes: list[ast.stmt]) -> None:
        """Write statements, up to the first that cannot be reached."""
        for node in nodes:
            if self._builder.block.is_terminated:
                return
            try:
                self._statement(node)
            except Exception as error:
                error.add_note(f"at {self._code.co_filename}:{node.lineno}")
                raise

    def _statement(self, node: ast.stmt) -> None:
        expressions = self._expressions
        match node:
            case ast.Assign(targets, source):
                value = expressions.value(source)
                for target in targets:
                    self._assign(target, value)
            case ast.AnnAssign(target, _, ast.expr() as source):
                self._assign(target, expressions.value(source))
            case ast.AugAssign(target, symbol, source):
                read, write = self._place(target)
                write(expressions.operate(symbol, read(), expressions.operand(source)))
            case ast.Expr(source):
                expressions.operand(source)
            case ast.Return(source):
                value = expressions.typed(expressions.operand(source))
                self._writer.leave(self._fitted(_RESULT, value))
            case ast.If():
                self._if(node)
            case ast.While() | ast.For():
                self._loop(node)
            case ast.Continue():
                self._jump(self._loops[-1][0])
            case ast.Break():
                self._jump(self._loops[-1][1])
            case ast.Pass() | ast.AnnAssign():
                pass
            case _:
                raise TypeError(f"a kernel cannot contain {type(node).__name__}")

    def _assign(self, target: ast.expr, value: Value) -> None:
        if isinstance(target, ast.Tuple):
            for inner, part in zip(target.elts, self._writer.parts(value), strict=True):
                self._assign(inner, part)
        elif not (isinstance(target, ast.Name) and target.id == "_"):
            self._place(target)[1](value)

    def _place(self, target: ast.expr) -> tuple[Callable[[], Any], Callable[[Value], object]]:
        """Evaluate the parts of a target once, and return how to read and to write it."""
        writer, expressions = self._writer, self._expressions
        match target:
            case ast.Name(name):
                return lambda: self._read(name), lambda new: self._write(name, new)
            case ast.Attribute(holder, name):
                whole = expressions.value(holder)
                return lambda: writer.field(whole, name), lambda new: writer.set_field(
                    whole, name, new
                )
            case ast.Subscript(holder, index):
                place = expressions.value(holder), expressions.value(index)
                return (
                    lambda: writer.apply(operator.getitem, *place),
                    lambda new: writer.apply(operator.setitem, *place, new),
                )
        raise TypeError(f"a kernel cannot assign to {ast.unparse(target)}")

    def _if(self, node: ast.If) -> None:
        then, otherwise, after = self._blocks(3)
        self._branch(node.test, then, otherwise)
        self._arm(then, node.body, after)
        self._arm(otherwise, node.orelse, after)
        self._enter(after)

    def _loop(self, node: ast.While | ast.For) -> None:
        head, body, exhausted, after = self._blocks(4)
        if isinstance(node, ast.While):
            self._jump(head)
            self._enter(head)
            self._branch(node.test, body, exhausted)
        else:
            iterator = self._writer.apply("getiter", self._expressions.value(node.iter))
            self._jump(head)
            self._enter(head)
            has_item, item = self._writer.next_item(iterator)
            (taking,) = self._blocks(1)
            self._fork(has_item, taking, exhausted)
            self._enter(taking)
            self._assign(node.target, item)
            self._jump(body)
        self._loops.append((head, after))
        self._arm(body, node.body, head)
        self._loops.pop()
        self._arm(exhausted, node.orelse, after)
        self._enter(after)

    def _branch(self, test: ast.expr, then: Any, otherwise: Any) -> None:
        """Go on at one of two blocks. The operands of `and` and `or` need no common type here."""
        match test:
            case ast.Constant(item):
                self._jump(then if item else otherwise)
            case ast.UnaryOp(ast.Not(), inner):
                self._branch(inner, otherwise, then)
            case ast.BoolOp(symbol, [*firsts, last]):
                for first, onward in zip(firsts, self._blocks(len(firsts)), strict=True):
                    ways = (onward, otherwise) if isinstance(symbol, ast.And) else (then, onward)
                    self._branch(first, *ways)
                    if not self._enter(onward):
                        return
                self._branch(last, then, otherwise)
            case _:
                self._fork(self._writer.truth(self._expressions.value(test)), then, otherwise)

    def _arm(self, block: Any, nodes: list[ast.stmt], onward: Any) -> None:
        self._enter(block)
        self._statements(nodes)
        if not self._builder.block.is_terminated:
            self._jump(onward)

    def _blocks(self, count: int) -> list[Any]:
        return [ir.Block(self._builder.function) for _ in range(count)]

    def _jump(self, block: Any) -> None:
        self._reached.add(block)
        self._builder.branch(block)

    def _fork(self, holds: Any, then: Any, otherwise: Any) -> None:
        self._reached |= {then, otherwise}
        self._builder.cbranch(holds, then, otherwise)

    def _enter(self, block: Any) -> bool:
        """Go on writing in a block, if anything leads there."""
        if is_reached := block in self._reached:
            self._builder.function.blocks.append(block)
            self._builder.position_at_end(block)
        return is_reached
