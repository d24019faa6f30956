"""Read the state rewards (.srew) and transition rewards (.trew) of PRISM's explicit format."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from imc_verify.errors import InputError, Location, UnsupportedError
from imc_verify.formats.common.lines import NUMBER, VALUE, Lines, scan
from imc_verify.formats.common.text_file import COUNT, TextFile
from imc_verify.formats.prism.parts import RewardFiles
from imc_verify.model.build.layout import Integers, Layout, groups_of, run_starts
from imc_verify.model.build.rewards import RewardPart, WrittenRewards
from imc_verify.model.limits import MOST_ENTRIES
from imc_verify.numeric.arrays import Indices, union
from imc_verify.numeric.exact_arrays import ExactArray


@dataclass(frozen=True, eq=False)
class RewardReader:
    """What a reward file must agree with."""

    layout: Layout
    successor: Indices
    choice_numbers: Indices | None
    """Each choice's number within its state, as the .tra file has it; None for a chain."""
    entry_actions: Integers | None
    """In a chain with several actions, a number for the action of each line of the .tra file."""
    has_headers: bool
    """Storm's variant of the format has no line of counts."""

    def read(self, structure: RewardFiles) -> WrittenRewards:
        """Read one structure."""
        states, transitions = structure.states, structure.transitions
        files = dict.fromkeys(source.name for source in (states, transitions) if source)
        return WrittenRewards(
            states=self._of_states(states) if states else None,
            entries=self._of_transitions(transitions) if transitions else None,
            location=Location(" and ".join(files)),
        )

    def _of_states(self, source: TextFile) -> RewardPart:
        count = self.layout.state_count
        lines, bounds = self._table(source, 1, "a state and its reward")
        return _looked_up(lines, bounds, lines.indices(0, count, "state"), np.arange(count))

    def _of_transitions(self, source: TextFile) -> RewardPart:
        layout, numbers = self.layout, self.choice_numbers
        if numbers is None:
            lines, bounds = self._table(source, 2, "a state, a successor and the reward")
        else:
            lines, bounds = self._table(source, 3, "a state, a choice, a successor and the reward")
        known = groups_of(layout.choice_start).astype(np.int64) << 31
        row = lines.indices(0, layout.state_count, "state").astype(np.int64) << 31
        if numbers is not None:
            known |= numbers
            row |= lines.indices(1, MOST_ENTRIES, "choice")
        choice = np.searchsorted(known, row)
        choice[np.append(known, -1)[choice] != row] = len(known)
        successor = lines.indices(1 if numbers is None else 2, layout.state_count, "state")
        owner = groups_of(layout.entry_start).astype(np.int64)
        if layout.order is not None:
            owner[layout.order] = owner.copy()
        keys, wanted = (choice << 31) | successor, (owner << 31) | self.successor
        if self.entry_actions is not None:
            _refuse_ambiguity(lines, bounds, keys, wanted, self.entry_actions)
        return _looked_up(lines, bounds, keys, wanted)

    def _table(
        self, source: TextFile, index_columns: int, expected: str
    ) -> tuple[Lines, tuple[ExactArray, ExactArray]]:
        declared = 0
        if self.has_headers:
            pattern = f"{COUNT}(?: {COUNT})? {COUNT}"
            match, offset = source.header(pattern, "the numbers of states and of rewards")
            if int(match[1]) != self.layout.state_count:
                cause = f"these rewards are for {match[1]} states, not {self.layout.state_count}"
                raise InputError(cause, source.location(offset))
            source, declared = source.after(offset), int(match[3])
        lines = scan(source)
        matches = lines.match(f"{NUMBER} " * index_columns + f"(?P<value>{VALUE})", expected)
        if len(lines) < declared:
            raise source.truncated(len(lines), declared, "rewards")
        return lines, lines.bounds(matches, "value")


def _refuse_ambiguity(
    lines: Lines,
    bounds: tuple[ExactArray, ExactArray],
    keys: Integers,
    wanted: Integers,
    actions: Integers,
) -> None:
    """Refuse a reward for a step of a chain that several actions take, unless all earn it.

    PRISM writes a line for each action that earns something there, and does not name the action.
    """
    order = np.lexsort((actions, wanted))
    distinct = union(run_starts(wanted[order]), run_starts(actions[order]))
    steps = wanted[order[distinct]]
    takers = np.searchsorted(steps, keys, "right") - np.searchsorted(steps, keys)
    _, first, group, counts = np.unique(
        keys, return_index=True, return_inverse=True, return_counts=True
    )
    unclear = (counts[group] != takers) & (bounds[1].values != 0)
    for side in bounds:
        unclear |= side.differs(side[first[group]])
    unclear &= takers > 1
    if unclear.any():
        line = int(unclear.argmax())
        cause = (
            f"{takers[line]} actions share this transition, and the file cannot tell which of "
            "them earns the reward; check the PRISM program itself"
        )
        raise UnsupportedError(cause, lines.location(line))


def _looked_up(
    lines: Lines, bounds: tuple[ExactArray, ExactArray], keys: Integers, wanted: Integers
) -> RewardPart:
    """Return the reward of each wanted key, or 0 where no line has it."""
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    again = np.flatnonzero(keys[1:] == keys[:-1])
    for side in bounds:
        conflict = side[order[again]].differs(side[order[again + 1]])
        if conflict.any():
            line = int(order[again + 1][conflict].min())
            raise InputError("an earlier line gives this another reward", lines.location(line))
    places = np.searchsorted(keys, wanted)
    places[np.append(keys, -1)[places] != wanted] = len(keys)
    used = np.zeros(len(keys) + 1, np.bool_)
    used[places] = used[again + 1] = True
    if not used[:-1].all():
        line = int(order[~used[:-1]].min())
        raise InputError("the model has no such transition", lines.location(line))
    lower, upper = (side[order].inserted(np.array([len(keys)]), 0.0)[places] for side in bounds)
    return lower, upper
