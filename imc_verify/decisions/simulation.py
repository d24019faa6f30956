"""Random paths under a policy and one choice of nature. All paths take each step together."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imc_verify.errors import InputError
from imc_verify.errors.refusals import Refusal
from imc_verify.model.amounts import Amounts
from imc_verify.model.build.layout import groups_of
from imc_verify.model.model import Model
from imc_verify.numeric.arrays import Indices, Longs, Mask, Vector
from imc_verify.policies.rules import Rules
from imc_verify.results.result import Witness
from imc_verify.solve.matrices import extreme_masses
from imc_verify.uncertainty.rates import rates_of

MOST_ROWS = 100_000_000

Random = np.random.Generator


class _Lottery:
    """Draws an item of some groups, in proportion to its weight."""

    def __init__(self, start: NDArray[np.integer], weights: Vector) -> None:
        self._start, self._groups = start, groups_of(start)
        self.totals = np.bincount(self._groups, weights, len(start) - 1)
        self._sums = np.cumsum(weights / np.where(self.totals > 0, self.totals, 1)[self._groups])
        self._positive = np.flatnonzero(weights > 0)

    def draw(self, groups: Longs, random: Random) -> Longs:
        """Each group must have a positive weight."""
        first, end = (np.searchsorted(self._positive, self._start[groups + it]) for it in (0, 1))
        before = self._sums[self._positive[end - 1]] - 1
        found = np.searchsorted(self._sums, before + random.random(len(groups)), "right")
        # Rounding must not lead into another group, or to an item without a weight.
        return self._positive[np.clip(np.searchsorted(self._positive, found), first, end - 1)]


class _Table:
    """Finds keys among some, which may repeat. Each distinct one has a number."""

    def __init__(self, keys: Longs) -> None:
        self.keys, self.numbers = np.unique(keys, return_inverse=True)

    def find(self, keys: Longs) -> Longs:
        """Return the numbers, and -1 for a key that is missing."""
        places = np.searchsorted(self.keys, keys)
        return np.where(np.append(self.keys, -1)[places] == keys, places, -1)


class _Scheduler:
    """Follows a policy, and picks uniformly where it has no rule. Memories are numbered from 0."""

    def __init__(self, model: Model, rules: Rules | None) -> None:
        self._model, self._rules = model, rules or Rules(*np.zeros((5, 0), np.int64))
        own = self._rules
        drawn = (memory for outcomes in own.initial_draws.values() for memory in outcomes)
        named = [0, *own.initial_memory.values(), *own.next_memory.values(), *drawn]
        self.memories = _Table(np.append(own.memory, named))
        steps = np.array(list(own.next_memory), np.int64).reshape(-1, 3).T
        self._nodes = _Table(self.node(steps[0], self.memories.find(steps[1])))
        self._updates = _Table(self._nodes.numbers * model.state_count + steps[2])
        self._following = np.zeros(len(self._updates.keys) + 1, np.int64)
        self._following[self._updates.numbers] = self.memories.find(
            np.array(list(own.next_memory.values()), np.int64)
        )
        self._changes = {0, *own.changes.tolist()}

    def node(self, states: Longs, memories: Longs) -> Longs:
        return memories * self._model.state_count + states

    def first_memories(self, states: Longs, random: Random) -> Longs:
        rules, memories = self._rules, np.zeros(len(states), np.int64)
        for state in np.unique(states).tolist():
            outcomes = rules.initial_draws.get(state) or {rules.initial_memory.get(state, 0): 1}
            shares = np.array(list(outcomes.values()), np.float64)
            memories[states == state] = random.choice(
                list(outcomes), (states == state).sum(), p=shares
            )
        return self.memories.find(memories)

    def choices(self, step: int, states: Longs, memories: Longs, random: Random) -> Longs:
        """Steps must be taken in order."""
        rules, start = self._rules, self._model.rows.choice_start
        if step in self._changes:
            applying = rules.at(step)
            nodes = self.node(rules.state[applying], self.memories.find(rules.memory[applying]))
            self._covered, self._applying = (
                _Table(nodes),
                applying[np.argsort(nodes, kind="stable")],
            )
            shares = rules.probability.values if rules.probability else np.ones(len(rules.state))
            first = np.append(0, np.cumsum(np.bincount(self._covered.numbers)))
            self._lottery = _Lottery(first, shares[self._applying])
        choices = random.integers(start[states], start[states + 1], dtype=np.int64)
        place = self._covered.find(self.node(states, memories))
        drawn = self._lottery.draw(place[place >= 0], random)
        choices[place >= 0] = rules.choice[self._applying[drawn]]
        return choices

    def next_memories(self, states: Longs, memories: Longs, successors: Longs) -> Longs:
        nodes = self._nodes.find(self.node(states, memories))
        place = self._updates.find(
            np.where(nodes < 0, -2, nodes * self._model.state_count + successors)
        )
        return np.where(place < 0, memories, self._following[place])


@dataclass(frozen=True, eq=False)
class Steady:
    """A nature that never changes: a probability for each entry, or in continuous time a rate."""

    mass: Vector

    @classmethod
    def named(cls, model: Model, name: str, random: Random) -> Steady:
        """Return the `centre` of each set, or a `random` vertex."""
        if model.kind == "ctmc":
            rates = rates_of(model.rows)
            share = 0.5 if name == "centre" else random.integers(0, 2, len(rates.lower))
            return cls(rates.lower * (1 - share) + rates.upper * share)
        if name == "centre":
            return cls(model.rows.interior_point())
        return cls(extreme_masses(model, random.random(model.transition_count)))

    @classmethod
    def of_model(cls, model: Model, precise: Model) -> Steady:
        """Return the rows of a precise model whose transitions are among those of the other."""
        is_alike = precise.valuations.equals(model.valuations) and precise.kind == model.kind
        if not (is_alike and np.array_equal(precise.rows.choice_start, model.rows.choice_start)):
            raise InputError("a model that stands for nature must have the same states and choices")
        table, mass = _Table(_entry_keys(model)), np.zeros(model.transition_count)
        if not precise.is_precise or ((places := table.find(_entry_keys(precise))) < 0).any():
            raise InputError(
                "a model that stands for nature must be precise, and add no transition"
            )
        own = cls.named(precise, "centre", np.random.default_rng(0)).mass
        mass[np.argsort(table.numbers)[places]] = own
        return cls(mass)


def _entry_keys(model: Model) -> Longs:
    rows = model.rows
    return groups_of(rows.entry_start).astype(np.int64) * model.state_count + rows.successor


class _Replying:
    """The nature of a witness, which looks at the step and the memory."""

    def __init__(self, model: Model, witness: Witness, scheduler: _Scheduler) -> None:
        self._model, self._scheduler, memory = model, scheduler, witness.memory
        self._matrices = witness.matrices or (witness.matrix,)
        own = np.arange(model.state_count)
        self._states = own if memory is None else memory.states.astype(np.int64)
        memories = (
            0 * own if memory is None else scheduler.memories.find(memory.memories.astype(np.int64))
        )
        self._nodes = _Table(scheduler.node(self._states, memories))
        self._entries = _Table(_entry_keys(model))
        self._node, self._entry = (np.argsort(it.numbers) for it in (self._nodes, self._entries))
        self._latest: tuple[Any, _Lottery] | None = None

    def entries(
        self, step: int, states: Longs, memories: Longs, choices: Longs, random: Random
    ) -> Longs:
        """Return -1 where the witness has no row, since its query has ended."""
        matrix: Any = self._matrices[min(step, len(self._matrices) - 1)]
        if self._latest is None or self._latest[0] is not matrix:
            self._latest = matrix, _Lottery(matrix.indptr, matrix.data)
        lottery, found = self._latest[1], np.full(len(states), -1)
        nodes = self._node[self._nodes.find(self._scheduler.node(states, memories))]
        has_row = lottery.totals[nodes] > 0
        successors = self._states[matrix.indices[lottery.draw(nodes[has_row], random)]]
        keys = choices[has_row] * self._model.state_count + successors
        found[has_row] = self._entry[self._entries.find(keys)]
        return found


def simulated(
    model: Model,
    rules: Rules | None,
    nature: Steady | Witness,
    starts: Longs,
    limits: tuple[int, float, Mask],
    random: Random,
) -> dict[str, NDArray[Any]]:
    """Return a row for each state on each path: `path`, `step`, `time`, `state`, `entry` and
    `stay`. A path ends after so many steps, by that time, or in those states."""
    (steps, horizon, ends), rows = limits, model.rows
    if isinstance(nature, Witness) and nature.matrix is None and nature.matrices is None:
        if not model.is_precise:
            raise Refusal.SIMULATED_NATURE.error()
        nature = Steady.named(model, "centre", random)
    if isinstance(nature, Witness) and nature.rates is not None:
        if nature.memory is not None:
            raise Refusal.SIMULATED_NATURE.error()
        nature = Steady(np.asarray(nature.rates.rate))
    scheduler = _Scheduler(model, rules)
    replying = _Replying(model, nature, scheduler) if isinstance(nature, Witness) else None
    if isinstance(nature, Steady):
        groups = rows.entry_start[rows.choice_start] if model.kind == "ctmc" else rows.entry_start
        lottery = _Lottery(groups, nature.mass)
    paths, states, times = np.arange(len(starts)), starts, np.zeros(len(starts))
    memories, records = scheduler.first_memories(starts, random), []
    size = len(starts)
    for step in range(steps + 1):
        goes_on, stay = ~ends[states] & (step < steps), np.ones(len(paths))
        entries = np.full(len(paths), -1)
        if model.kind == "ctmc":
            with np.errstate(divide="ignore"):
                stay = random.exponential(size=len(paths)) / lottery.totals[states]
            is_cut = goes_on & (times + stay >= horizon)
            goes_on &= ~is_cut
            stay = np.where(goes_on, stay, np.where(is_cut, horizon - times, 0.0))
            entries[goes_on] = lottery.draw(states[goes_on], random)
        else:
            own = states[goes_on], memories[goes_on]
            choices = scheduler.choices(step, *own, random)
            entries[goes_on] = (
                replying.entries(step, *own, choices, random)
                if replying
                else lottery.draw(choices, random)
            )
            stay = np.where(goes_on := entries >= 0, 1.0, 0.0)
        records.append((paths, np.full(len(paths), step), times, states, entries, stay))
        successors = rows.successor[entries[goes_on]].astype(np.int64)
        memories = scheduler.next_memories(states[goes_on], memories[goes_on], successors)
        paths, states, times = paths[goes_on], successors, (times + stay)[goes_on]
        if not len(paths):
            break
        if (size := size + len(paths)) > MOST_ROWS:
            raise InputError(f"the table has more than the limit of {MOST_ROWS:,} rows")
    columns = list(map(np.concatenate, zip(*records, strict=True)))
    order, names = np.argsort(columns[0], kind="stable"), "path step time state entry stay"
    return {name: column[order] for name, column in zip(names.split(), columns, strict=True)}


def earnings(model: Model, name: str, record: dict[str, NDArray[Any]]) -> Vector:
    """Return what each row earns in its state and by its step. An interval counts as its middle."""
    rewards, entries = model.rewards[name], record["entry"]
    choices = np.where(entries < 0, -1, groups_of(model.rows.entry_start)[entries])

    def of(amounts: Amounts | None, places: Indices | Longs) -> Vector:
        return np.zeros(len(places)) if amounts is None else amounts.selected(places).values

    def end(greatest: bool) -> Vector:
        own = rewards.resolved(greatest=greatest)
        rate = of(own.states, record["state"])
        staying = np.multiply(rate, record["stay"], out=0 * rate, where=rate != 0)
        return np.asarray(staying + of(own.choices, choices) + of(own.entries, entries))

    return (end(False) + end(True)) / 2 if rewards.upper else end(False)
