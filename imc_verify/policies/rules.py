"""A policy as a table of rules, each of which names a choice for a state."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from imc_verify.errors import InputError, Location
from imc_verify.model.model import Model
from imc_verify.model.transform.derived import Derived, spans
from imc_verify.numeric.arrays import Longs, Mask
from imc_verify.numeric.exact import Rational
from imc_verify.numeric.exact_arrays import ExactArray
from imc_verify.uncertainty.normalise import FEASIBILITY_TOLERANCE

FOR_EVER = 2**62
"""The last step of a rule that never ends."""


class Rule(NamedTuple):
    """In a state, with a memory and from a step to a last step, take a choice of the model."""

    state: int
    choice: int
    memory: int = 0
    first_step: int = 0
    last_step: int = FOR_EVER
    probability: Rational | None = None
    """None for 1, where the policy is not randomised."""


@dataclass(frozen=True, eq=False)
class Rules:
    """The fields of many rules. Where none applies, the scheduler is free."""

    state: Longs
    choice: Longs
    memory: Longs
    first_step: Longs
    last_step: Longs
    probability: ExactArray | None = None
    """Positive. Those that apply together add up to 1, or so nearly that they are rescaled."""
    initial_memory: dict[int, int] = field(default_factory=dict)
    """By state; 0 if it is missing."""
    next_memory: dict[tuple[int, int, int], int] = field(default_factory=dict)
    """By state, memory and successor; unchanged if it is missing."""
    warnings: tuple[str, ...] = ()
    """Where the user's policy may mean something else than these rules."""
    initial_draws: dict[int, dict[int, Rational]] = field(default_factory=dict)
    """By state, the probability of each first memory, where that is drawn. They add up to 1."""

    @classmethod
    def checked(
        cls, model: Model, rules: Iterable[Rule], place: Callable[[Rule], Location | None]
    ) -> Rules:
        """Collect distinct rules, and refuse those that contradict each other."""
        groups: dict[tuple[int, int], list[Rule]] = defaultdict(list)
        for rule in rules:
            groups[rule.state, rule.memory].append(rule)
        for group in groups.values():
            _check_sums(model, group, place)
        kept = [rule for group in groups.values() for rule in group if rule.probability != 0]
        state, choice, memory, first, last = (
            np.array([rule[:5] for rule in kept], np.int64).reshape(-1, 5).T
        )
        shares = [1 if rule.probability is None else rule.probability for rule in kept]
        is_random = any(share != 1 for share in shares)
        return cls(
            state,
            choice,
            memory,
            first,
            last,
            ExactArray.of_rationals(shares) if is_random else None,
        )

    @cached_property
    def changes(self) -> Longs:
        """The steps after 0 at which some rule begins or has just ended, in order."""
        steps = np.union1d(self.first_step, self.last_step + 1)
        return steps[(steps > 0) & (steps <= FOR_EVER)]

    @property
    def has_memory(self) -> bool:
        """Whether the policy looks at more than the state and the step."""
        is_set = self.initial_draws or any(self.initial_memory.values())
        return bool(self.memory.any() or self.next_memory or is_set)

    @property
    def is_fixed(self) -> bool:
        """Whether it neither draws its choices nor changes them by step."""
        return self.probability is None and not len(self.changes)

    @property
    def is_randomised(self) -> bool:
        """Whether it draws its choices, or its first memory."""
        return bool(self.probability or self.initial_draws)

    def on(self, derived: Derived, stretch: int = 1) -> Rules:
        """Return the rules for a derived model, in which each step takes `stretch` steps.

        The rules must have no memory, and a copy of a state must have all of its choices.
        """
        order, copies = np.argsort(self.choice, kind="stable"), np.flatnonzero(derived.choices >= 0)
        start = np.searchsorted(self.choice[order], np.arange(derived.base.choice_count + 1))
        ends, places = spans(start.astype(np.int32), derived.choices[copies])
        copied, choice = self.selected(order[places]), np.repeat(copies, np.diff(ends))
        first, after = (
            np.minimum(steps, FOR_EVER // stretch) * stretch
            for steps in (copied.first_step, copied.last_step + 1)
        )
        return replace(
            copied,
            state=np.searchsorted(derived.pattern.choice_start, choice, "right") - 1,
            choice=choice,
            first_step=first,
            last_step=np.where(after < FOR_EVER, after - 1, FOR_EVER),
        )

    def selected(self, rules: Longs) -> Rules:
        """Return the rules with these numbers."""
        columns = self.state, self.choice, self.memory, self.first_step, self.last_step
        state, choice, memory, first, last = (column[rules] for column in columns)
        shares = None if self.probability is None else self.probability[rules]
        return Rules(state, choice, memory, first, last, shares)

    def without(self, states: Mask) -> Rules:
        """Return the policy that leaves the scheduler free in these states."""
        return self._with_memory(self.selected(np.flatnonzero(~states[self.state])))

    def before(self, step: int) -> Rules:
        """Return the policy that leaves the scheduler free from a step on."""
        early = self.selected(np.flatnonzero(self.first_step < step))
        return self._with_memory(replace(early, last_step=np.minimum(early.last_step, step - 1)))

    def _with_memory(self, other: Rules) -> Rules:
        return replace(other, initial_memory=self.initial_memory, next_memory=self.next_memory)

    def for_ever(self) -> Rules:
        """Return the same rules, each valid at every step."""
        return replace(self, first_step=0 * self.state, last_step=0 * self.state + FOR_EVER)

    def at(self, step: int) -> Longs:
        """Return the rules that apply at a step."""
        step = min(step, FOR_EVER)
        return np.flatnonzero((self.first_step <= step) & (step <= self.last_step))

    def renamed(self, state: Longs, choice: Longs) -> Rules:
        """Return the same rules for a model whose states include the memory."""
        return Rules(state, choice, 0 * state, self.first_step, self.last_step, self.probability)


def _check_sums(model: Model, group: list[Rule], place: Callable[[Rule], Location | None]) -> None:
    """At each step, the rules of a state and memory must be none, or have probability 1 in all."""
    if len(group) == 1 and group[0].probability is None:
        return
    events = sorted(
        (step, is_start, index)
        for index, rule in enumerate(group)
        for step, is_start in ((rule.first_step, True), (rule.last_step + 1, False))
    )
    active: dict[int, Rule] = {}
    for (step, is_start, index), (following, _, _) in pairwise(events):
        if is_start:
            active[index] = group[index]
        else:
            del active[index]
        if following == step or not active:
            continue
        shares = [rule.probability for rule in active.values()]
        total = sum(1 if share is None else share for share in shares)
        where = f"state {model.describe(group[0].state)}" + (f" at step {step}" if step else "")
        if len({rule.choice for rule in active.values()}) < len(active):
            cause = f"the policy gives the same action twice in {where}"
        elif len(active) > 1 and None in shares:
            cause = f"the policy gives several actions in {where}, without a probability for each"
        elif abs(total - 1) > FEASIBILITY_TOLERANCE:
            cause = f"the policy's probabilities in {where} sum to {float(total):.12g}, not 1"
        else:
            continue
        raise InputError(cause, place(active[max(active)]))
