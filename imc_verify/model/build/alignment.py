"""Bring users' tables, such as pandas DataFrames, onto common states and choices by name."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from imc_verify.errors import InputError
from imc_verify.model.build.array_input import Matrix, as_dense, as_matrix, as_vector, shape_of
from imc_verify.model.build.by_action import ByAction, Order, by_action, implied_order, refuse_stack
from imc_verify.model.build.layout import Integers, group_of, groups_of, starts_of
from imc_verify.model.names import (
    Names,
    has_names,
    in_order,
    is_default,
    labelled,
    require_distinct,
    respelled,
    some,
)
from imc_verify.numeric.exact_arrays import ExactArray
from imc_verify.support.text import counted


@dataclass(frozen=True, eq=False)
class Axes:
    """What the rows and columns of aligned matrices stand for. None means that nothing is said."""

    states: Names | None = None
    rows: Names | None = None
    """The name that each row has in the user's tables."""
    choices: Integers | None = None
    """For an MDP, the number of rows of each state."""
    actions: Sequence[str] | None = None
    """The action of each row."""
    by_action: ByAction | None = None
    """For arrays by action, where each row comes from. It takes the place of `actions`."""

    def row(self, row: int) -> str:
        """Name a row for a message."""
        if self.by_action is not None:
            state = int(self.by_action.state[row])
            name = state if self.states is None else self.states[state]
            return f"action {self.by_action.action[row]} of state {name!r}"
        if self.rows is None and self.states is not None and self.choices is not None:
            return f"row {row} (of {self.states[group_of(starts_of(self.choices), row)]!r})"
        return f"row {row if self.rows is None else repr(self.rows[row])}"

    def per_row(self, given: Any, what: str) -> ExactArray:
        """Copy an argument that has a number for each row, or just one."""
        if self.by_action is not None:
            return as_vector(self.by_action.per_row(given, self.states, what), what)
        if self.is_by_pair(given):
            return as_vector(as_dense(given, what).ravel(), what)
        return as_vector(in_order(given, self.rows, what), what)

    def is_by_pair(self, given: Any) -> bool:
        """Whether a plain array is by (state, action), for states with equally many rows."""
        if self.choices is None or self.rows is not None or labelled(given) is not None:
            return False
        shape = shape_of(given)
        return len(shape) == 2 and np.array_equal(self.choices, np.full(shape[0], shape[1]))

    def named(self, given: Any, count: int) -> Axes:
        """Add the argument `state_names`, for `count` states."""
        if given is None:
            return self
        if isinstance(given, str | bytes | Set | Mapping) or not isinstance(given, Iterable):
            raise InputError("state_names must be a list, with a name for each state in order")
        names = [name.item() if isinstance(name, np.generic) else name for name in given]
        try:
            require_distinct(names, "state_names")
        except TypeError:
            raise InputError("state_names must be hashable, such as texts or tuples") from None
        if self.states is not None:
            if respelled(names, self.states) != list(self.states):
                cause = f"the tables name the states already, as {some(self.states)}"
                raise InputError(f"{cause}; leave state_names out")
            return self
        if len(names) != count:
            raise InputError(f"state_names has {len(names)} names for {count} states")
        return replace(self, states=names, rows=names if self.choices is None else None)

    def position(self, matrix: Matrix, entry: int) -> str:
        """Name an entry for a message."""
        column = (self.states or range(matrix.shape[1]))[matrix.column[entry]]
        return f"{self.row(groups_of(matrix.start)[entry])}, column {column!r}"


class _Row(NamedTuple):
    state: Hashable
    choice: Hashable
    """Tells the rows of one state apart."""


@dataclass(frozen=True, eq=False)
class _Table:
    columns: Names
    rows: list[_Row]
    row_names: Names
    has_actions: bool = False


def aligned(
    given: Mapping[str, Any], choices_per_state: Any, order: Order | None = None
) -> tuple[list[Matrix], Axes]:
    """Copy matrices, which the keys name in messages. Labelled ones get the same rows and columns.

    The states are the union of all names, sorted unless all axes agree. An entry that a table
    lacks is 0. With `order`, which is the keyword `axes`, they are arrays by action instead.
    """
    order = implied_order(next(iter(given.values()))) if order is None else order
    if order is not None:
        if choices_per_state is not None:
            raise InputError("arrays by action tell the choices; leave choices_per_state out")
        stacked, origin = by_action(given, order)
        available = np.bincount(origin.state, minlength=origin.state_count)
        return stacked, Axes(choices=available, by_action=origin)
    for what, matrix in given.items():
        refuse_stack(matrix, what)
    matrices = {what: as_matrix(matrix, what) for what, matrix in given.items()}
    frames = {what: labelled(matrix) for what, matrix in given.items()}
    frames = {what: frame for what, frame in frames.items() if has_names(frame)}
    if not frames:
        (what, last), per_state = list(matrices.items())[-1], choices_per_state
        choices = None if per_state is None else _choices(per_state, None, last.shape, what)
        return list(matrices.values()), Axes(choices=choices)
    spellings = [name for frame in frames.values() for name in _all_names(frame)]
    tables = {what: _table(f, spellings, choices_per_state, what) for what, f in frames.items()}
    owners = [list(dict.fromkeys(row.state for row in table.rows)) for table in tables.values()]
    states = union([*(table.columns for table in tables.values()), *owners])
    rows, axes = _common_rows(list(tables.values()), states, choices_per_state)
    row_at, state_at = _numbered(rows), _numbered(states)
    for what, table in tables.items():
        places = [row_at[row] for row in table.rows], [state_at[name] for name in table.columns]
        shape, before = (len(rows), len(states)), matrices[what].shape
        is_moved = any(axis != list(range(len(axis))) for axis in places)
        if is_moved and shape == before and len(tables) < len(matrices):
            other = next(name for name in matrices if name not in tables)
            raise InputError(
                f"{what} is reordered by its names, but {other} has none; give it names too"
            )
        matrices[what] = _moved(matrices[what], *places, shape)
    return list(matrices.values()), axes


def aligned_vertices(vertices: Any) -> tuple[list[Matrix], Axes]:
    """Copy a matrix for each state, from a sequence, a mapping by name, or one labelled table."""
    table, owners = labelled(vertices), None
    if table is not None and table.ndim == 2:
        spellings = _all_names(table)
        first = table.index.get_level_values(0) if _has_actions(table) else table.index
        groups: dict[Hashable, list[int]] = {}
        for row, name in enumerate(respelled(first.tolist(), spellings)):
            groups.setdefault(name, []).append(row)
        vertices = {name: table.iloc[rows] for name, rows in groups.items()}
    elif table is not None:
        require_distinct(table.index.tolist(), "vertices")
        vertices = dict(table.items())
    if hasattr(vertices, "tocsr") or not isinstance(vertices, Iterable):
        raise InputError("vertices must be a sequence with a matrix for each state")
    if isinstance(vertices, Mapping):
        owners, vertices = list(vertices), vertices.values()
    given = list(vertices)
    whats = [f"the array of vertices of state {name!r}" for name in owners or range(len(given))]
    parts = [as_matrix(p, what, allow_vector=True) for p, what in zip(given, whats, strict=True)]
    columns = {
        index: respelled(_names(frame.axes[-1], whats[index]), owners or ())
        for index, frame in enumerate(map(labelled, given))
        if frame is not None and not is_default(frame.axes[-1])
    }
    if not columns:
        return parts, Axes(owners)
    named = list(columns.values())
    if owners == list(range(len(given))) and all(set(owners).isdisjoint(c) for c in named):
        owners = None
    states = union([*named, owners] if owners else named)
    if len(columns) < len(parts) and any(axis != states for axis in named):
        raise InputError("some vertices are reordered by their names, so all need names")
    if len(states) != len(parts):
        raise InputError(
            f"the vertices name {len(states)} states ({some(states)}), "
            f"but are given for {len(parts)}"
        )
    state_at = _numbered(states)
    for index, names in columns.items():
        require_distinct(names, whats[index])
        height, places = parts[index].shape[0], [state_at[name] for name in names]
        parts[index] = _moved(parts[index], range(height), places, (height, len(states)))
    by_name = dict(zip(owners or states, parts, strict=True))
    return [by_name[name] for name in states], Axes(states)


def union(axes: Sequence[Names]) -> list[Hashable]:
    """Return the names of all axes: in their order if they agree, and else sorted."""
    if all(axis == axes[0] for axis in axes):
        return list(axes[0])
    names: list[Any] = list(dict.fromkeys(name for axis in axes for name in axis))
    try:
        return sorted(names)
    except TypeError:
        raise InputError(
            f"the names of the states are of kinds that cannot be sorted together: {some(names)}"
        ) from None


def _has_actions(frame: Any) -> bool:
    return bool(frame.index.nlevels == frame.columns.nlevels + 1)


def _all_names(frame: Any) -> list[Hashable]:
    levels = (axis.get_level_values(n) for axis in frame.axes for n in range(axis.nlevels))
    return [name for level in levels for name in level.unique().tolist()]


def _names(axis: Any, what: str) -> list[Hashable]:
    if any(axis.get_level_values(level).hasnans for level in range(axis.nlevels)):
        raise InputError(f"{what} has a row or column whose name is missing")
    return list(axis.tolist())


def _table(frame: Any, spellings: Names, choices_per_state: Any, what: str) -> _Table:
    """Find the state of each row and column."""
    rows, columns = (respelled(_names(axis, what), spellings) for axis in frame.axes)
    require_distinct(columns, what)
    if _has_actions(frame):
        require_distinct(rows, what)
        return _Table(columns, _state_action_pairs(frame, columns, what), rows, has_actions=True)
    in_rows, in_columns = set(rows), set(columns)
    is_apart, is_chain = in_rows.isdisjoint(columns), choices_per_state is None
    if is_default(frame.columns) and is_apart:
        columns = list(dict.fromkeys(rows))
        if len(columns) != frame.shape[1]:
            columns = list(range(frame.shape[1]))
        is_apart = in_rows.isdisjoint(columns)
    elif is_chain and any(map(is_default, frame.axes)):
        if is_apart and len(rows) == len(columns):
            rows, is_apart = columns, False
        elif not (in_rows <= in_columns or in_columns <= in_rows):
            raise InputError(
                f"{what} names the states on one axis and only counts them on the other; "
                "give both its index and its columns"
            )
    if is_chain:
        if is_apart and is_default(frame.columns):
            raise InputError(not_square(what, frame.shape))
        require_distinct(rows, what)
        return _Table(columns, [_Row(name, 0) for name in rows], rows)
    if not (is_apart or is_default(frame.index)) and (
        len(in_rows) < len(rows) or in_rows <= in_columns
    ):
        return _Table(columns, _counted(rows), rows)
    # The rows do not name states, so they follow the order of the columns.
    counts = _choices(choices_per_state, columns, frame.shape, what)
    owners = [columns[state] for state in groups_of(starts_of(counts))]
    if is_default(frame.index) or len(in_rows) < len(rows):
        return _Table(columns, _counted(owners), rows)
    return _Table(columns, list(map(_Row, owners, rows)), rows)


def _counted(owners: Names) -> list[_Row]:
    seen: Counter[Hashable] = Counter()
    rows = []
    for state in owners:
        rows.append(_Row(state, seen[state]))
        seen[state] += 1
    return rows


def _state_action_pairs(frame: Any, columns: Names, what: str) -> list[_Row]:
    """The action is the last level of the index, or the first, as `pandas.concat` puts it."""
    rows, known = frame.index.tolist(), set(columns)
    action_last = [_Row(row[0] if len(row) == 2 else row[:-1], row[-1]) for row in rows]
    action_first = [_Row(row[1] if len(row) == 2 else row[1:], row[0]) for row in rows]
    usual, other = ({row.state for row in rows} for rows in (action_last, action_first))
    spellings = [*columns, *usual, *other]
    usual, other = set(respelled(usual, spellings)), set(respelled(other, spellings))
    levels, name = list(frame.index.names), frame.columns.name
    if name is not None and name in levels:
        is_first = levels.index(name) > 0
    else:
        is_first = known.isdisjoint(usual) and not known.isdisjoint(other)
        if not is_first and other == known != usual:
            raise InputError(
                f"it is unclear which level of the index of {what} is the state; "
                "give that level and the columns the same name"
            )
    chosen = action_first if is_first else action_last
    states = respelled((row.state for row in chosen), columns)
    return [_Row(state, row.choice) for state, row in zip(states, chosen, strict=True)]


def _common_rows(tables: list[_Table], states: Names, per_state: Any) -> tuple[list[_Row], Axes]:
    has_actions = any(table.has_actions for table in tables)
    if has_actions and not all(table.has_actions for table in tables):
        raise InputError("one table names the actions of its rows, so the other must too")
    if per_state is None and not has_actions:
        return [_Row(state, 0) for state in states], Axes(states, states)
    names = {row: name for t in tables for row, name in zip(t.rows, t.row_names, strict=True)}
    state_at = _numbered(states)
    rows = sorted(names, key=lambda row: state_at[row.state])
    choices = np.bincount([state_at[row.state] for row in rows], minlength=len(states))
    if per_state is not None:
        wanted = _per_state(per_state, states, len(states))
        if (wrong := (wanted != choices) & (choices > 0)).any():
            state = int(wrong.argmax())
            raise InputError(
                f"choices_per_state gives state {states[state]!r} {wanted[state]:g} choices, "
                f"but {choices[state]} rows have its name"
            )
    actions = [str(row.choice) for row in rows] if has_actions else None
    return rows, Axes(states, [names[row] for row in rows], choices, actions)


def _per_state(given: Any, states: Names | None, count: int) -> Any:
    what = "choices_per_state"
    choices = as_vector(in_order(given, states, what), what).values
    if len(choices) not in (1, count):
        raise InputError(f"{what} has {len(choices)} values for {count} states")
    return np.broadcast_to(choices, count)


def _choices(given: Any, states: Names | None, shape: tuple[int, int], what: str) -> Integers:
    sizes = as_vector(given, "choices_per_state").values
    is_per_row = len(sizes) in (1, shape[0]) and shape[0] < shape[1]
    if is_per_row and np.broadcast_to(sizes, shape[0]).sum() == shape[1]:
        raise InputError(
            f"{what} has the shape {shape}, but needs a row for each choice and a column for each "
            "state; transpose it"
        )
    choices = _per_state(given, states, shape[1])
    wrong = ~((choices >= 1) & (choices == np.floor(choices)))
    if wrong.any():
        raise InputError(
            f"choices_per_state gives state {wrong.argmax()} {choices[wrong][0]:g} choices, "
            "but each needs a positive whole number"
        )
    if choices.sum() != shape[0]:
        cause = f"choices_per_state adds up to {choices.sum():.0f}, but {what} has {shape[0]} rows"
        raise InputError(cause)
    return np.asarray(choices, np.int64)


def not_square(what: str, shape: tuple[int, int]) -> str:
    """Word the refusal of a chain's matrix."""
    return (
        f"{what} is not square: it has {counted(shape[0], 'row')} and "
        f"{counted(shape[1], 'column')}, but needs one of each for every state"
    )


def _numbered(names: Names) -> dict[Hashable, int]:
    return {name: number for number, name in enumerate(names)}


def _moved(
    matrix: Matrix, rows: Sequence[int], columns: Sequence[int], shape: tuple[int, int]
) -> Matrix:
    """Return a matrix whose rows and columns have gone to these places."""
    row = np.array(rows, np.int64)[groups_of(matrix.start)]
    column = np.array(columns, np.int64)[matrix.column]
    order = np.lexsort((column, row))
    start = starts_of(np.bincount(row, minlength=shape[0]))
    return Matrix(shape, start, column[order], matrix.data[order])
