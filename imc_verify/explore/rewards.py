"""Reward structures, evaluated on an explored model."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from gmpy2 import mpq

from imc_verify.errors import InputError, Location
from imc_verify.explore.distributions import show
from imc_verify.explore.ranges import split_guard
from imc_verify.explore.registers import LEAST_DOUBLE, ROUNDING
from imc_verify.explore.states import State, irrational_constant
from imc_verify.explore.sums import GuardedSum, Term
from imc_verify.language.program import RewardItem
from imc_verify.model.exact import Rational
from imc_verify.model.model import Amounts, Indices, Rewards, Vector
from imc_verify.model.valuations import Valuations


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
        terms: dict[str | None, list[Term]] = defaultdict(list)
        for item in items:
            if (guard := split_guard(item.guard, self.valuations.fields)) is not None:
                terms[item.action].append(Term(guard, item.amount))
        self._notice(irrational_constant(term.amount for some in terms.values() for term in some))
        sums = {
            action: GuardedSum(some, self.valuations.fields, self._notice)
            for action, some in terms.items()
        }
        by_action = {
            action: sums[name] for action, name in enumerate(self.action_names) if name in sums
        }
        return Rewards(
            self._of_states(sums[None]) if None in sums else None,
            self._of_choices(by_action) if by_action else None,
        )

    def _notice(self, location: Location | None) -> None:
        self.irrational = self.irrational or location

    def _of_states(self, terms: GuardedSum) -> Amounts:
        words = self.valuations.words
        values = self._checked(terms, slice(None))
        return Amounts(values, lambda state: terms.exactly(words[state].tolist()), ROUNDING)

    def _of_choices(self, by_action: dict[int, GuardedSum]) -> Amounts:
        plain = np.flatnonzero(self.actions >= 0).astype(np.int32)
        mixed = np.ascontiguousarray(self.shares[:, 0])
        choices = np.concatenate([plain, mixed])
        actions = np.concatenate([self.actions[plain], self.shares[:, 1]])
        order = np.argsort(actions, kind="stable")
        starts = np.searchsorted(actions[order], np.arange(len(self.action_names) + 1))
        counts = np.maximum(np.bincount(mixed, minlength=len(self.actions)), 1)
        values = np.zeros(len(self.actions))
        for action, terms in by_action.items():
            taking = choices[order[starts[action] : starts[action + 1]]]
            amounts = self._checked(terms, self._owners(taking))
            shares = np.maximum(amounts / counts[taking], np.where(amounts > 0, LEAST_DOUBLE, 0))
            np.add.at(values, taking, shares)

        def exactly(choice: int) -> Rational:
            first, end = np.searchsorted(mixed, np.array([choice, choice + 1], np.int32))
            taken = self.shares[first:end, 1].tolist() or [int(self.actions[choice])]
            words = self.valuations.words[self._owners(np.array([choice], np.int32))[0]].tolist()
            earned = (by_action[action].exactly(words) for action in taken if action in by_action)
            return sum(earned, mpq(0)) / len(taken)

        most = int(counts.max())
        return Amounts(values, exactly, ROUNDING * (most + (most > 1)))

    def _owners(self, choices: Indices) -> Indices:
        return (np.searchsorted(self.choice_start, choices, side="right") - 1).astype(np.int32)

    def _checked(self, terms: GuardedSum, states: Indices | slice) -> Vector:
        words = self.valuations.words[states]
        values, _ = terms.doubles(words)
        wrong = (values < 0) | (values == np.inf)
        if wrong.any():
            first = int(wrong.argmax())
            state = State(self.valuations.fields, words[first].tolist())
            amounts = terms.amounts(state)
            total = sum(value for _, value in amounts)
            culprit, _ = (min if total < 0 else max)(amounts, key=lambda amount: amount[1])
            cause = f"{show(total)} is negative" if total < 0 else "is too large for a double"
            raise InputError(f"the reward {cause} in {state}", culprit.location)
        return values
