"""One state at a time, in Python: exact values of expressions, with errors that name the state."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np

from imc_verify.errors import InputError, Location
from imc_verify.explore.ranges import field_mask
from imc_verify.language.expression.evaluate import Notice, evaluate, evaluate_extended, leaves
from imc_verify.language.expression.tree import Constant, Expression, Value, Variable
from imc_verify.model.valuations import Field, Valuations


class State:
    """A packed state and the values of its fields. A field without a name is not shown."""

    __slots__ = ("fields", "values", "words")

    def __init__(self, fields: Sequence[Field], words: Sequence[int]) -> None:
        self.fields = fields
        self.words = words
        self.values = [
            ((words[field.word] >> field.shift) & ((1 << field.bits) - 1)) + field.low
            for field in fields
        ]

    def __str__(self) -> str:
        variables = tuple(field for field in self.fields if field.name)
        alone = Valuations(variables, np.array([self.words], np.int64))
        return f"state {alone.describe(0)}" if variables else "the only state"

    def value(
        self, expression: Expression, notice: Notice | None = None, *, finite: bool = True
    ) -> Value:
        """Evaluate exactly. If `finite`, a value that is infinite or NaN is an error."""
        if isinstance(expression, Constant) and expression.irrational is None:
            return expression.value
        try:
            return (evaluate if finite else evaluate_extended)(expression, self.values, notice)
        except InputError as error:
            raise type(error)(f"{error.cause}, in {self}", error.location) from None

    def satisfies(self, conditions: Iterable[Expression]) -> bool:
        """Whether all conditions hold, looking no further than the first that does not."""
        return all(map(self.value, conditions))


def bits_read(expressions: Iterable[Expression], fields: Sequence[Field], width: int) -> list[int]:
    """Return, for each word of a state, the bits on which the expressions depend."""
    masks = [0] * width
    for leaf in chain.from_iterable(map(leaves, expressions)):
        if isinstance(leaf, Variable):
            masks[fields[leaf.index].word] |= field_mask(fields[leaf.index])
    return masks


def irrational_constant(expressions: Iterable[Expression]) -> Location | None:
    """Return the place of a constant in these expressions that was rounded, if there is one."""
    for expression in expressions:
        for leaf in (expression,) if isinstance(expression, Constant) else leaves(expression):
            if isinstance(leaf, Constant) and leaf.irrational:
                return leaf.irrational
    return None
