"""Deterministic parity automata: a run is accepted if its least recurring priority is even."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from imc_verify.logic.ltl.effort import Effort
from imc_verify.numeric.arrays import Indices

ACCEPTED, REJECTED = 0, 1
"""The two *sinks*, in which the verdict is known. Each has its own number as its priority."""

_MERGING_ROUNDS = 64
"""More rounds merge states that only long words could tell apart, at a pass over the table each."""

TransitionFunction = Callable[[Any, int], tuple[Hashable, int]]
"""From a state and a letter to the next state and a priority. The sinks are True and False."""


@dataclass(frozen=True, eq=False)
class Automaton:
    """The next state and the priority of each transition, by `[state, letter]`."""

    successor: Indices
    priority: Indices
    start: int

    def priorities(self) -> list[int]:
        """Return those that a run can see for ever without reaching a sink, and perhaps more."""
        return sorted(set(self.priority[self.successor > REJECTED].tolist()))

    def complement(self) -> Automaton:
        """Return the automaton of the other words."""
        swapped = np.arange(len(self.successor), dtype=np.int32)
        swapped[:2] = REJECTED, ACCEPTED
        return _compacted(swapped[self.successor[swapped]], self.priority + 1, swapped[self.start])

    def with_state_priorities(self) -> tuple[Indices, Indices, Indices]:
        """Let each state remember the priority with which it was entered. The sinks stay.

        Return the successors, each state's priority, and for each letter the state after it is
        read as the first.
        """
        scale = int(self.priority.max()) + 1
        pairs, number = np.unique(self.successor * scale + self.priority, return_inverse=True)
        moves = number.reshape(self.successor.shape).astype(np.int32)
        return moves[pairs // scale], (pairs % scale).astype(np.int32), moves[self.start]


def explored(
    start: Hashable, step: TransitionFunction, letter_count: int, effort: Effort
) -> Automaton:
    """Build the part of an automaton that `start` leads to, and merge states that act alike."""
    states: list[Hashable] = [True, False]
    numbers: dict[Hashable, int] = {True: ACCEPTED, False: REJECTED}

    def number_of(state: Hashable) -> int:
        if state not in numbers:
            numbers[state] = len(states)
            states.append(state)
        return numbers[state]

    first = number_of(start)
    table = [[(sink, sink)] * letter_count for sink in (ACCEPTED, REJECTED)]
    while len(table) < len(states):
        effort.spend(0, len(states))
        moves = (step(states[len(table)], letter) for letter in effort.each(range(letter_count), 4))
        table.append([(number_of(state), priority) for state, priority in moves])
    both = np.array(table, np.int32)
    return _merged(_compacted(both[:, :, 0], both[:, :, 1], first), effort)


def _compacted(successor: Indices, priority: Indices, start: Any) -> Automaton:
    """Number the priorities from 0 or 1, with one for each run of equal parity."""
    is_inner = successor > REJECTED
    used = np.unique(priority[is_inner])
    lowered = np.cumsum(np.diff(used % 2, prepend=0) != 0)
    compact = successor.copy()
    compact[is_inner] = lowered[np.searchsorted(used, priority[is_inner])]
    return Automaton(successor, compact, int(start))


def _merged(automaton: Automaton, effort: Effort) -> Automaton:
    """Moore's partition refinement. Classes are numbered by their first state."""
    successor, priority = automaton.successor, automaton.priority
    classes = np.minimum(np.arange(len(successor), dtype=np.int32), REJECTED + 1)
    for _ in range(_MERGING_ROUNDS):
        effort.poll()
        seen: dict[bytes, int] = {}
        rows = np.column_stack([classes, classes[successor], priority])
        finer = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in rows], np.int32)
        if len(seen) == len(rows):
            break
        if np.array_equal(finer, classes):
            kept = np.unique(classes, return_index=True)[1]
            return Automaton(
                classes[successor[kept]], priority[kept], int(classes[automaton.start])
            )
        classes = finer
    return automaton
