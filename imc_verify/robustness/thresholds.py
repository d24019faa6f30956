"""The number behind a verdict."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal, NamedTuple

from imc_verify.language.expression.tree import (
    Constant,
    Expression,
    Operation,
    Query,
    RewardPath,
    Type,
)
from imc_verify.language.program import Property
from imc_verify.logic.parts import text_of, without_threshold
from imc_verify.numeric.exact import nearest


class Threshold(NamedTuple):
    """A query, and the number that a verdict compares it with."""

    measured: Property
    number: float

    @property
    def is_qualitative(self) -> bool:
        """Whether a probability is compared with 0 or 1."""
        node = self.measured.expression
        is_probability = isinstance(node, Query) and not isinstance(node.path, RewardPath)
        return is_probability and self.number in (0, 1)


def threshold_of(asked: Property) -> Threshold | None:
    """Take apart `P>=0.9 [ … ]` or `Pmin=? [ … ] >= 0.9`. None for any other property."""
    node = asked.expression
    if isinstance(node, Query) and node.threshold is not None:
        against: Literal["min", "max"] = "max" if node.relation in ("<", "<=") else "min"
        directions = node.directions or (against,)
        query = replace(
            node, type=Type.DOUBLE, directions=directions, relation=None, threshold=None
        )
        text = without_threshold(node) or asked.text
        return Threshold(replace(asked, text=text, expression=query), nearest(node.threshold.value))
    if not (isinstance(node, Operation) and node.operator in ("<", "<=", ">", ">=")):
        return None
    for measured, number in (node.operands, node.operands[::-1]):
        if isinstance(number, Constant):
            text = text_of(measured) if isinstance(measured, Query) else ""
            own = replace(asked, text=text or asked.text, expression=measured)
            return Threshold(own, nearest(number.value))
    return None


def with_nature(query: Query, *, maximises: bool) -> Expression:
    """Return a query whose scheduler stays as it is."""
    nature: Literal["min", "max"] = "max" if maximises else "min"
    return replace(query, directions=(*query.directions[:1], nature))
