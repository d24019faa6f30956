"""LTL formulas in negation normal form, in which equal subformulas have one number."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from imc_verify.language.expression.tree import Expression, Operation, Path, Temporal
from imc_verify.logic.ltl.effort import Effort

_DUALS = {"&": "|", "|": "&", "U": "R", "R": "U"}


class Subformula(NamedTuple):
    """`&`, `|`, `X`, `U` or `R` with the steps of a `Path`, or an `atom`: a state formula."""

    operator: str
    operands: tuple[int, ...] = ()
    first: int = 0
    last: int | None = None
    letters: int = 0
    """Where an atom holds."""


class Subformulas:
    """A table of formulas. `truth` gives the letters of each largest state formula."""

    def __init__(self, truth: Mapping[Expression, int], letter_count: int, effort: Effort) -> None:
        self.nodes: list[Subformula] = []
        self.endless: list[frozenset[int]] = []
        """For each formula, the `U` and `R` in it that have no last step, with `first` set to 0."""
        self.letter_count, self.effort = letter_count, effort
        self._truth, self._all = truth, (1 << letter_count) - 1
        self._numbers: dict[Subformula, int] = {}
        self._read: dict[Expression, int] = {}
        self._negations: dict[int, int] = {}

    def number(self, node: Subformula) -> int:
        """Return the number of a formula, which is added if it is new."""
        if node not in self._numbers:
            number = self._numbers[node] = len(self.nodes)
            self.nodes.append(node)
            self.endless.append(frozenset())
            own = []
            if node.operator in ("U", "R") and node.last is None:
                own = [self.number(node._replace(first=0))]
            self.endless[number] = frozenset(own).union(*(self.endless[n] for n in node.operands))
            self.effort.spend(1 + len(node.operands) + len(self.endless[number]) // 4)
        return self._numbers[node]

    def unbounded(self, formula: int, operator: str) -> list[int]:
        """Return the unbounded `U`, or `R`. A formula with no `R` is co-safe; with no `U`, safe."""
        return sorted(n for n in self.endless[formula] if self.nodes[n].operator == operator)

    def negation(self, formula: int) -> int:
        """Return the formula that holds on the other words."""
        return self.effort.fold(
            formula, lambda number: self.nodes[number].operands, self._dual, self._negations
        )

    def read(self, expression: Expression) -> int:
        """Return the number of a Boolean expression with temporal operators."""
        if expression in self._truth:
            return self.number(Subformula("atom", letters=self._truth[expression]))
        if expression not in self._read:
            if isinstance(expression, Temporal):
                self._read[expression] = self._temporal(expression.path)
            else:
                assert isinstance(expression, Operation)
                operands = list(map(self.read, expression.operands))
                self._read[expression] = self._connective(expression.operator, operands)
        return self._read[expression]

    def _dual(self, formula: int, negated_operands: list[int]) -> int:
        node = self.nodes[formula]
        return self.number(
            node._replace(
                operator=_DUALS.get(node.operator, node.operator),
                operands=tuple(negated_operands),
                letters=self._all ^ node.letters if node.operator == "atom" else 0,
            )
        )

    def _temporal(self, path: Path) -> int:
        right = self.read(path.right)
        if path.left is None:
            return self.number(Subformula("X", (right,)))
        left, operator = self.read(path.left), path.operator
        if operator == "W":
            # It fails when both become false before `right` has held.
            released = self._joined("|", self.negation(left), right) if path.first else right
            operator, left, right = "R", released, self._joined("|", left, right)
        return self.number(Subformula(operator, (left, right), path.first, path.last))

    def _connective(self, operator: str, operands: Sequence[int]) -> int:
        first, other = operands[0], operands[-1]
        if operator in ("&", "|"):
            return self._joined(operator, *operands)
        if operator == "!":
            return self.negation(first)
        if operator == "=>":
            return self._joined("|", self.negation(first), other)
        if operator == "?":
            for place in range(len(operands) - 3, -1, -2):
                other = self._either(operands[place], operands[place + 1], other)
            return other
        equal = self._either(first, other, self.negation(other))
        return {"=": equal, "!=": self.negation(equal)}[operator]

    def _either(self, test: int, then: int, otherwise: int) -> int:
        cases = self._joined("&", test, then), self._joined("&", self.negation(test), otherwise)
        return self._joined("|", *cases)

    def _joined(self, operator: str, *operands: int) -> int:
        distinct = tuple(sorted(set(operands)))
        return distinct[0] if len(distinct) == 1 else self.number(Subformula(operator, distinct))
