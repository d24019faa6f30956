"""Reward structures, evaluated on an explored model."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from gmpy2 import mpq

from imc_verify.errors import InputError, Location
from imc_verify.explore.machine.registers import LEAST_DOUBLE, ROUNDING
from imc_verify.explore.machine.sums import GuardedAmount, GuardedSum
from imc_verify.explore.ranges import split_guard
from imc_verify.explore.states import State, irrational_constant
from imc_verify.language.expression.operations import operation
from imc_verify.language.expression.tree import Constant, Expression, Operation, Type
from imc_verify.language.program import RewardItem
from imc_verify.model.amounts import Amounts, Rewards
from imc_verify.model.valuations import Field, Valuations
from imc_verify.numeric.arrays import Indices, Longs, Vector, union
from imc_verify.numeric.exact import Rational, nearest
from imc_verify.support import thresholds

_MOST_OPERATORS = 200
"""A larger expression is not searched for a denominator, since it may share its subtrees."""


@dataclass
class RewardBuilder:
    """What rewards need to know of a model."""

    valuations: Valuations
    choice_start: Indices
    action_names: Sequence[str]
    actions: Indices
    """Of each choice; negative for a deadlock's self-loop and for a mixture of actions."""
    shares: Indices
    """A row (choice, action) for each move of the mixtures, by rising choice."""
    irrational: Location | None = None
    """The first place where a reward had to be rounded."""

    def build(self, items: Sequence[RewardItem]) -> Rewards:
        """Evaluate a reward structure. The items that apply add up."""
        lower = self._end(items)
        intervals = [(item, item.upper) for item in items if item.upper is not None]
        for item, upper in intervals:
            self._require_ordered(item, upper)
        if not intervals:
            return lower
        return replace(
            lower,
            upper=self._end([replace(item, amount=item.upper or item.amount) for item in items]),
        )

    def _require_ordered(self, item: RewardItem, upper: Expression) -> None:
        negated = operation("neg", (item.amount,), upper.source, upper.offset)
        width = operation("+", (upper, negated), upper.source, upper.offset)
        widths = self._end([replace(item, amount=width)])
        if widths.is_signed:
            raise InputError(
                "this interval of rewards has its ends reversed in some state", upper.location
            )

    def _end(self, items: Sequence[RewardItem]) -> Rewards:
        fields = self.valuations.fields
        numbers = {name: number for number, name in enumerate(self.action_names)}
        of_states, of_moves = [], []
        for item in items:
            guard = split_guard(item.guard, fields)
            if guard is not None and item.action is None:
                of_states.append(GuardedAmount(guard, item.amount))
            elif guard is not None and item.action in numbers:
                # The action counts as one more variable, so the index finds its items too.
                guard.box[len(fields)] = (numbers[item.action],) * 2
                of_moves.append(GuardedAmount(guard, item.amount))
        self._notice(irrational_constant(term.amount for term in of_states + of_moves))
        return Rewards(
            self._of_states(of_states) if of_states else None,
            self._of_choices(of_moves) if of_moves else None,
        )

    def _notice(self, location: Location | None) -> None:
        self.irrational = self.irrational or location

    def _of_states(self, terms: Sequence[GuardedAmount]) -> Amounts:
        words = self.valuations.words
        total = GuardedSum(terms, self.valuations.fields, self._notice)
        values = _checked(total, words)
        return Amounts(
            values,
            lambda state: total.exactly(words[state].tolist()),
            ROUNDING,
            _denominator(terms),
        )

    def _of_choices(self, terms: Sequence[GuardedAmount]) -> Amounts:
        fields, words = self.valuations.fields, self.valuations.words
        action = Field("", False, 0, words.shape[1], 0, len(self.action_names).bit_length())
        total = GuardedSum(terms, (*fields, action), self._notice)
        mixed = np.ascontiguousarray(self.shares[:, 0])
        owners = np.repeat(np.arange(len(words), dtype=np.int32), np.diff(self.choice_start))

        def amounts_of(choices: Longs | Indices, actions: Indices) -> Vector:
            return _checked(total, np.column_stack([words.take(owners[choices], axis=0), actions]))

        values = self._by_action(terms, total)
        if values is None:
            rewarded = list({term.guard.box[len(fields)][0] for term in terms})
            plain = np.flatnonzero(np.isin(self.actions, rewarded, kind="table"))
            values = np.zeros(len(self.actions))
            stride = max(1, thresholds.REWARDED_CHOICES_AT_ONCE)
            for first in range(0, len(plain), stride):
                block = plain[first : first + stride]
                values[block] = amounts_of(block, self.actions[block])
        amounts, moves = amounts_of(mixed, self.shares[:, 1]), np.bincount(mixed)[mixed]
        np.add.at(
            values, mixed, np.maximum(abs(amounts) / moves, np.minimum(abs(amounts), LEAST_DOUBLE))
        )

        def exactly(choice: int) -> Rational:
            if values[choice] == 0:
                return mpq(0)
            state = words[bisect_right(self.choice_start.data, choice) - 1].tolist()
            first, end = bisect_left(mixed.data, choice), bisect_right(mixed.data, choice)
            taken = self.shares[first:end, 1].tolist() or [int(self.actions[choice])]
            return sum(total.exactly([*state, number]) for number in taken) / len(taken)

        for choice in union(mixed[amounts < 0]).tolist():  # Signs may cancel in a mean.
            values[choice] = nearest(exactly(choice))
        most = int(moves.max(initial=1))
        return Amounts(
            values, exactly, ROUNDING * (most + (most > 1)), _denominator(terms) * (most == 1)
        )

    def _by_action(self, terms: Sequence[GuardedAmount], total: GuardedSum) -> Vector | None:
        """Return each choice's reward from a table, if no term reads the state and no sum is too
        large. A choice with a negative action gets 0."""
        for guard, amount in terms:
            if len(guard.box) > 1 or guard.rest or not isinstance(amount, Constant):
                return None
        samples = np.zeros((len(self.action_names), self.valuations.words.shape[1] + 1), np.int64)
        samples[:, -1] = np.arange(len(samples))
        table = np.append(0.0, total.doubles(samples)[0])
        return table.take(self.actions + 1, mode="clip") if np.isfinite(table).all() else None


def _denominator(terms: Sequence[GuardedAmount]) -> int:
    return math.lcm(*(_denominator_of(term.amount) for term in terms))


def _denominator_of(node: Expression) -> int:
    """Return a common denominator of the values in all states, or 0 if none is known."""
    if node.type is not Type.DOUBLE:
        return 1
    if isinstance(node, Constant):
        return int(node.value.denominator)
    if not isinstance(node, Operation) or node.size > _MOST_OPERATORS:
        return 0
    parts = list(map(_denominator_of, node.operands))
    if node.operator == "*":
        return math.prod(parts)
    return math.lcm(*parts) if node.operator in ("+", "neg", "min", "max", "?") else 0


def _checked(total: GuardedSum, words: Longs) -> Vector:
    values, _ = total.doubles(words)
    wrong = np.isinf(values)
    if wrong.any():
        state = State(total.fields, words[wrong.argmax()].tolist())
        culprit, _ = max(total.amounts(state), key=lambda amount: abs(amount[1]))
        raise InputError(f"the reward is too large for a double in {state}", culprit.location)
    return values
