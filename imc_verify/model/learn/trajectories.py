"""Models from observed paths, whose states keep their names."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from imc_verify.errors import InputError
from imc_verify.model.build.alignment import Axes, aligned
from imc_verify.model.build.array_input import Matrix
from imc_verify.model.build.constructors import with_warnings_issued
from imc_verify.model.build.layout import groups_of, starts_of
from imc_verify.model.learn.counts import Sets, learned
from imc_verify.model.learn.observations import Transition, items, observations, plain
from imc_verify.model.model import Model
from imc_verify.model.names import some
from imc_verify.model.states import States


def from_trajectories(
    data: Any,
    actions: Iterable[Any] | None = None,
    *,
    columns: Mapping[str, Hashable] | None = None,
    confidence: float = 0.95,
    sets: Sets = "intervals",
    possible: Any = None,
    initial: States | None = None,
    labels: Mapping[str, States] | None = None,
    rewards: Mapping[str, ArrayLike] | None = None,
    choice_rewards: Mapping[str, ArrayLike] | None = None,
) -> Model:
    """Count the transitions in some data, and learn a chain or an MDP as `from_counts` does.

    `Model.state_names` has the names, sorted if they can be, and so are each state's actions. The
    other keywords are those of `from_counts`.

    Args:
        data: Sequences of states, or one such sequence; a state is any hashable name. Or a table
            with a row for each observed transition: a DataFrame, a mapping from headings to
            columns, or the path of a CSV file.
        actions: Makes an MDP of sequences: for each, the action of each step. One for the last
            state is ignored.
        columns: The table's headings for `"state"`, `"next"`, and optionally `"action"` and
            `"count"`, where they are not the usual ones. None leaves an optional column out.
        possible: The transitions that can happen: a mapping from each state, or (state, action),
            to its successors, or a matrix as for `from_counts`. A row that the mapping omits has
            the successors that were seen.
        initial: By default the states in which the sequences start, or a table's first state.

    Warns:
        ModelWarning: Some states were never left. Each gets a self-loop and the label
            `"deadlock"`, unless `possible` gives it successors.
    """
    found = observations(data, actions, columns)
    counts = {transition: count for transition, count in found.counts.items() if count}
    if not counts:
        raise InputError("the data have no transition")
    names = _in_order([*found.starts, *(name for x, _, y in found.counts for name in (x, y))])
    allowed = _possible(possible, list(found.counts), names, found.has_actions)
    names = _in_order([*names, *(name for x, _, y in allowed for name in (x, y))])
    number = {name: place for place, name in enumerate(names)}
    rows, axes = _rows([*counts, *allowed], number, found.has_actions)
    seen, pattern = (_matrix(each, rows, number) for each in (counts, dict.fromkeys(allowed, 1)))
    if initial is None:
        initial = np.isin(np.arange(len(names)), [number[name] for name in found.starts])
    annotations = initial, labels, rewards, choice_rewards
    model = learned(seen, pattern, axes, confidence, sets, annotations)
    notes = [note for note in model.warnings if not note.startswith("deadlock")]
    left, free = ({state for state, _, _ in transitions} for transitions in (counts, allowed))
    for is_free, fate in (
        (False, 'gets a self-loop and the label "deadlock"'),
        (True, "may move to its possible successors in any proportions"),
    ):
        if idle := [name for name in names if name not in left and (name in free) == is_free]:
            notes.append(f"the data never leave {some(idle)}; each such state {fate}")
    return with_warnings_issued(replace(model, warnings=tuple(notes)))


def _in_order(names: Iterable[Hashable]) -> list[Hashable]:
    distinct: list[Any] = list(dict.fromkeys(names))
    with suppress(TypeError):
        return sorted(distinct)
    return distinct


def _possible(
    given: Any, listed: list[Transition], names: list[Hashable], has_actions: bool
) -> list[Transition]:
    """Return the transitions that can happen; by default those that the data list."""
    if given is None:
        return listed
    if isinstance(given, Mapping):
        successors = {plain(key): _successors(key, value) for key, value in given.items()}
    else:
        (matrix,), axes = aligned({"possible": given}, None)
        if axes.states is None and (has_actions or len(names) != matrix.shape[0]):
            raise InputError(
                "possible needs names: give a mapping to lists of successors, or a labelled table"
            )
        rows, states = axes.rows or names, axes.states or names
        if matrix.shape[1] != len(states):
            raise InputError(f"possible has {matrix.shape[1]} columns, for {len(states)} states")
        successors = {}
        for row, column in zip(groups_of(matrix.start), matrix.column, strict=True):
            successors.setdefault(plain(rows[row]), []).append(plain(states[column]))
    if not has_actions:
        successors = {(state, None): each for state, each in successors.items()}
    elif wrong := [key for key in successors if not (isinstance(key, tuple) and len(key) == 2)]:
        raise InputError(f"in an MDP, possible is by (state, action), not by {wrong[0]!r}")
    named = [(state, action, y) for (state, action), each in successors.items() for y in each]
    if not isinstance(given, Mapping):
        return named
    return named + [transition for transition in listed if transition[:2] not in successors]


def _successors(key: Hashable, given: Any) -> list[Hashable]:
    given = list(given) if isinstance(given, set | frozenset) else given
    return items(given, f"possible[{key!r}]")


def _rows(
    transitions: Sequence[Transition], number: Mapping[Hashable, int], has_actions: bool
) -> tuple[dict[tuple[Hashable, Hashable], int], Axes]:
    """Number the pairs of a state and an action."""
    names = list(number)
    if not has_actions:
        return {(name, None): place for name, place in number.items()}, Axes(names, names)
    order = {action: at for at, action in enumerate(_in_order(each[1] for each in transitions))}
    if len(set(map(str, order))) < len(order):
        raise InputError(f"some of the actions {some(list(order))} differ only in their type")
    pairs = sorted({each[:2] for each in transitions}, key=lambda p: (number[p[0]], order[p[1]]))
    choices = np.bincount([number[state] for state, _ in pairs], minlength=len(names))
    axes = Axes(names, pairs, choices, [str(action) for _, action in pairs])
    return {pair: row for row, pair in enumerate(pairs)}, axes


def _matrix(
    counts: Mapping[Transition, int],
    rows: Mapping[tuple[Hashable, Hashable], int],
    number: Mapping[Hashable, int],
) -> Matrix:
    row = np.array([rows[each[:2]] for each in counts], np.int64)
    column = np.array([number[each[2]] for each in counts], np.int64)
    order, data = np.lexsort((column, row)), np.array(list(counts.values()), np.float64)
    start = starts_of(np.bincount(row, minlength=len(rows)))
    return Matrix((len(rows), len(number)), start, column[order], data[order])
