"""The model that random choices leave, with each draw inside its step, so that steps still count.

The solver instead gives a draw a step of its own, which keeps the rows as they are.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from gmpy2 import mpq, sign

from imc_verify.errors.refusals import Refusal
from imc_verify.model.amounts import Amounts, Rewards
from imc_verify.model.model import Lazy, Model
from imc_verify.model.transform.derived import joined, spans, starts
from imc_verify.numeric.arrays import Indices, Longs
from imc_verify.numeric.exact import Rational, stored_bound
from imc_verify.numeric.exact_arrays import SHORT, ExactArray
from imc_verify.uncertainty.kinds import numbers_of, with_numbers
from imc_verify.uncertainty.mixtures import Row, is_point, mixture
from imc_verify.uncertainty.rows import Pattern

MOST_STEPS = 10_000_000
"""Of the search for vertices. More admit wider rows, and make a refusal take longer."""
MOST_DRAWN_ENTRIES = 10_000_000
"""Each is held in rationals."""

Draw = list[tuple[Rational, int]]
"""Weights that add up to 1, each with its choice."""
Paid = dict[int, Rational]
"""A number for each successor."""


def mixed(model: Model, choices: Longs, weights: ExactArray) -> Model:
    """Replace the choices that each state draws from by their mixture. All are to be listed.

    Where that needs vertices, nature picks among them, so the result must be a chain.
    """
    draws = _draws(model, choices, weights)
    if not draws:
        return model
    mixing = _Mixing(model, draws, _mixtures(model, draws))
    rows, is_free = model.rows, np.diff(model.rows.choice_start) > 1
    is_free[list(draws)] = False
    state = next((state for state, new in mixing.mixtures.items() if len(new) > 1), None)
    if state is not None and is_free.any():
        raise Refusal.UNDER_DRAW_PARTIAL.error(case=f"in state {model.describe(state)}")
    entries, new = mixing.entries, mixing.new_rows
    successor = joined(rows.successor, np.array([y for row in new for y in row]))[entries]
    pattern = Pattern(mixing.choice_start, mixing.entry_start, successor)
    added = np.array([stored_bound(end) for row in new for ends in row.values() for end in ends])
    first, second = (
        np.append(old, added[side::2])[entries] for side, old in enumerate(numbers_of(rows))
    )
    denominator = np.append(rows.denominator, list(map(_denominator, new)))[mixing.choices]
    return replace(
        model,
        kind=model.kind if is_free.any() else "dtmc",
        rows=with_numbers(rows, pattern, first, second, denominator),
        exact_row=mixing.exact_row,
        rewards=Lazy({name: partial(mixing.rewards, name) for name in model.rewards}),
        actions=mixing.actions(),
    )


def _draws(model: Model, choices: Longs, weights: ExactArray) -> dict[int, Draw]:
    exact, inverse = weights.distinct()
    order = np.argsort(choices)
    owners = model.owners()[choices[order]]
    is_drawn = np.bincount(owners)[owners] > 1
    draws: dict[int, Draw] = defaultdict(list)
    for state, rule in zip(owners[is_drawn].tolist(), order[is_drawn].tolist(), strict=True):
        draws[state].append((exact[inverse[rule]], int(choices[rule])))
    for draw in draws.values():
        total = sum(weight for weight, _ in draw)
        draw[:] = [(weight / total, choice) for weight, choice in draw]
    return dict(draws)


def _mixtures(model: Model, draws: dict[int, Draw]) -> dict[int, list[Row]]:
    """States whose rows differ only in the names of their successors share the work."""
    known: dict[object, list[Row]] = {}
    found: dict[int, list[Row]] = {}
    steps = entries = 0

    def spend(more: int) -> None:
        nonlocal steps
        steps += more
        if steps > MOST_STEPS or entries > MOST_DRAWN_ENTRIES:
            raise Refusal.UNDER_DRAW_LARGE.error(case=f"by state {model.describe(state)}")

    for state, draw in draws.items():
        rows = [(weight, model.exact_row(choice)) for weight, choice in draw]
        successors = sorted({y for _, row in rows for y in row})
        place = {y: number for number, y in enumerate(successors)}
        shape = tuple((w, tuple((place[y], ends) for y, ends in row.items())) for w, row in rows)
        if (new := known.get(shape)) is None:
            new = known[shape] = mixture(model.rows, [(w, dict(row)) for w, row in shape], spend)
        found[state] = [{successors[y]: ends for y, ends in row.items()} for row in new]
        entries += sum(map(len, new))
        spend(0)
    return found


def _denominator(row: Row) -> float:
    common = math.lcm(*(int(end.denominator) for ends in row.values() for end in ends))
    return float(common) if common < SHORT else 0.0


@dataclass(frozen=True, eq=False)
class _Mixing:
    """The new rows are numbered after the model's own, and so are their entries."""

    model: Model
    draws: dict[int, Draw]
    mixtures: dict[int, list[Row]]
    """For the same states, in rising order."""

    @cached_property
    def new_rows(self) -> list[Row]:
        return [row for rows in self.mixtures.values() for row in rows]

    @cached_property
    def choice_start(self) -> Indices:
        counts = np.diff(self.model.rows.choice_start)
        counts[list(self.mixtures)] = list(map(len, self.mixtures.values()))
        return starts(counts)

    @cached_property
    def choices(self) -> Indices:
        """The number of each row of the result."""
        owners = self.model.owners()
        kept = np.flatnonzero(~np.isin(owners, list(self.draws)))
        drawing = np.array([state for state, rows in self.mixtures.items() for _ in rows])
        order = np.argsort(joined(owners[kept], drawing), kind="stable")
        return joined(kept, len(owners) + np.arange(len(drawing)))[order]

    @cached_property
    def _spans(self) -> tuple[Indices, Indices]:
        added = np.array(list(map(len, self.new_rows)))
        return spans(starts(joined(np.diff(self.model.rows.entry_start), added)), self.choices)

    @property
    def entry_start(self) -> Indices:
        return self._spans[0]

    @property
    def entries(self) -> Indices:
        return self._spans[1]

    def exact_row(self, choice: int) -> Row:
        number, count = int(self.choices[choice]), self.model.choice_count
        return self.model.exact_row(number) if number < count else self.new_rows[number - count]

    def actions(self) -> Indices | None:
        """A mixture has no action."""
        actions = self.model.actions
        if actions is None:
            return None
        return joined(actions.astype(np.int32), np.zeros(len(self.new_rows), np.int32))[
            self.choices
        ]

    def rewards(self, name: str) -> Rewards:
        return self._mixed(name, self.model.rewards[name])

    def _mixed(self, name: str, old: Rewards) -> Rewards:
        choices, by_choice = self._of_choices(old.choices) if old.choices else (None, False)
        entries, by_entry = self._of_entries(name, old.entries) if old.entries else (None, False)
        upper = old.upper and self._mixed(name, old.upper)
        return replace(
            old,
            choices=choices,
            entries=entries,
            upper=upper,
            averaged=old.averaged and self._mixed(name, old.averaged),
            is_drawn=old.is_drawn or by_choice or by_entry or bool(upper and upper.is_drawn),
        )

    def _of_choices(self, old: Amounts) -> tuple[Amounts, bool]:
        """Return what each row earns on average, and whether that depends on a draw."""
        (exact, inverse), means, differs = old.distinct(), [], False
        for state, draw in self.draws.items():
            earned = [(weight, exact[inverse[choice]]) for weight, choice in draw]
            differs |= len({amount for _, amount in earned}) > 1
            means += [sum(w * amount for w, amount in earned)] * len(self.mixtures[state])
        return _extended(exact, inverse, means, self.choices), differs

    def _of_entries(self, name: str, old: Amounts) -> tuple[Amounts, bool]:
        """The same for each entry."""
        model, (exact, inverse) = self.model, old.distinct()
        means, differs = [], False
        for state, draw in self.draws.items():
            spent = (range(*model.rows.entry_start[choice : choice + 2]) for _, choice in draw)
            paid = [{int(model.rows.successor[e]): exact[inverse[e]] for e in row} for row in spent]
            earned = _shared_rewards(draw, paid) or self._precise_means(name, state, paid)
            differs |= any(amount != earned[y] for row in paid for y, amount in row.items())
            means += [earned[y] for row in self.mixtures[state] for y in row]
        return _extended(exact, inverse, means, self.entries), differs

    def _precise_means(self, name: str, state: int, paid: list[Paid]) -> Paid:
        """Return each successor's mean reward. In uncertain rows it would be nature's to choose."""
        model = self.model
        masses: Paid = defaultdict(mpq)
        sums: Paid = defaultdict(mpq)
        for (weight, choice), amounts in zip(self.draws[state], paid, strict=True):
            if not is_point(model.rows, row := model.exact_row(choice)):
                where = f'"{name}" in state {model.describe(state)}'
                raise Refusal.UNDER_DRAW_REWARDS.error(case=where)
            for y, (mass, _) in row.items():
                masses[y] += weight * mass
                sums[y] += weight * mass * amounts[y]
        return {y: sums[y] / mass for y, mass in masses.items()}


def _shared_rewards(draw: Draw, paid: list[Paid]) -> Paid | None:
    """If each reward is one for the action plus one for the successor, average the former.

    No successor may get a new sign, since the meaning of an unbounded total depends on signs.
    """
    shared: Paid = {}
    mean = mpq(0)
    left = [(weight, amounts) for (weight, _), amounts in zip(draw, paid, strict=True)]
    while left:
        # A row that shares no successor with those so far is free to choose its part, so it waits.
        left.sort(key=lambda row: shared.keys().isdisjoint(row[1]))
        weight, amounts = left.pop(0)
        own = next((amount - shared[y] for y, amount in amounts.items() if y in shared), 0)
        if any(shared.setdefault(y, amount - own) != amount - own for y, amount in amounts.items()):
            return None
        mean += weight * own
    earned = {y: amount + mean for y, amount in shared.items()}
    signs = {(y, sign(amount)) for amounts in paid for y, amount in amounts.items()}
    return earned if all((y, sign(amount)) in signs for y, amount in earned.items()) else None


def _extended(
    exact: list[Rational], inverse: Longs, added: list[Rational], chosen: Indices
) -> Amounts:
    """Choose among the rewards `exact[inverse]` and, after them, those that are added."""
    places = np.append(inverse, len(exact) + np.arange(len(added)))[chosen]
    numbers = ExactArray.of_rationals([*exact, *added])[places]
    return Amounts(numbers.values, None if numbers.denominators is None else numbers.exactly)
