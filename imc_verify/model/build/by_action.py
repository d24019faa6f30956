"""Arrays with an axis for the action, as pymdptoolbox has them, as a row for each choice."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from imc_verify.errors import InputError
from imc_verify.model.build.array_input import Matrix, as_dense, as_matrix, is_stack
from imc_verify.model.build.layout import Integers, starts_of
from imc_verify.model.names import Names, has_names, in_order, labelled, places_of

Order: TypeAlias = Literal["ASS", "SAS"]
"""The keyword `axes`."""
Shape: TypeAlias = tuple[int, int, int]

_MEANINGS = {"ASS": "(action, state, next)", "SAS": "(state, action, next)"}


@dataclass(frozen=True, eq=False)
class ByAction:
    """The state and the action of each row of a matrix. Rows go by state, and then by action."""

    order: Order
    state_count: int
    action_count: int
    state: Integers
    action: Integers

    def per_row(self, given: Any, states: Names | None, what: str) -> Any:
        """Return a value for each row, from one by (state, action) or by state. A number stays."""
        shape, table = (self.state_count, self.action_count), labelled(given)
        if table is not None and table.ndim == 2:
            for axis, names in enumerate((states, None)):
                places = places_of(table.axes[axis].tolist(), names, what)
                table = table if places is None else table.take(places, axis=axis)
            given = table
        array = as_dense(in_order(given, states, what), what)
        if array.shape == shape:
            return array[self.state, self.action]
        if array.shape == shape[:1]:
            return array[self.state]
        if not array.ndim:
            return array
        raise InputError(
            f"{what} has the shape {array.shape}, but needs {shape} for (state, action), or "
            f"{shape[:1]} for the state{'; transpose it' * (array.shape == shape[::-1])}"
        )

    def per_transition(self, given: Any, what: str) -> Matrix:
        """Return the rows of an array that has the shape of the transitions."""
        matrix, shape = _stacked(given, what)
        counts = self.action_count, self.state_count
        wanted = (*(counts if self.order == "ASS" else counts[::-1]), self.state_count)
        if shape != wanted:
            raise InputError(f"{what} has the shape {shape}, but the transitions have {wanted}")
        return self.rows_of(matrix)

    def rows_of(self, stacked: Matrix) -> Matrix:
        """Return the rows of the available actions, from a matrix of all in the user's order."""
        if self.order == "ASS":
            rows = self.action * self.state_count + self.state
        else:
            rows = self.state * self.action_count + self.action
        lengths = np.diff(stacked.start)[rows]
        start = starts_of(lengths)
        entries = np.arange(start[-1]) + np.repeat(stacked.start[rows] - start[:-1], lengths)
        shape = len(rows), self.state_count
        return Matrix(shape, start, stacked.column[entries], stacked.data[entries])


def implied_order(given: Any) -> Order | None:
    """A list of square sparse matrices is by action, unless there is one for each state."""
    if not _is_sequence(given) or not all(hasattr(part, "tocsr") for part in given):
        return None
    shape = given[0].shape
    return "ASS" if len(shape) == 2 and shape[0] == shape[1] != len(given) else None


def by_action(given: Mapping[str, Any], order: Any) -> tuple[list[Matrix], ByAction]:
    """Copy arrays of one shape, which the keys name in messages, into matrices.

    An action is not available in a state if its row is 0 in all of them.
    """
    if not isinstance(order, str) or order not in _MEANINGS:
        known = " or ".join(f'"{name}" for {meaning}' for name, meaning in _MEANINGS.items())
        raise InputError(f"axes must be {known}, not {order!r:.40}")
    stacks = {what: _stacked(array, what) for what, array in given.items()}
    (first, (_, shape)), *others = stacks.items()
    for what, (_, other) in others:
        if other != shape:
            raise InputError(f"{first} has the shape {shape}, but {what} has {other}")
    is_ass = order == "ASS"
    actions, states = shape[:2] if is_ass else shape[1::-1]
    if states != shape[2]:
        meaning = f'axes="{order}" means {_MEANINGS[order]}'
        raise InputError(f"{first} has the shape {shape}, but {meaning}{_other_order(shape)}")
    is_used = np.any([np.diff(matrix.start) for matrix, _ in stacks.values()], axis=0)
    if not is_used.any():
        raise InputError(f"{first} is all 0, so no action is available")
    available = is_used.reshape(shape[:2]).T if is_ass else is_used.reshape(shape[:2])
    state, action = np.nonzero(available)
    rows = ByAction("ASS" if is_ass else "SAS", states, actions, state, action)
    return [rows.rows_of(matrix) for matrix, _ in stacks.values()], rows


def refuse_stack(given: Any, what: str) -> None:
    """Refuse an array by action whose axes are not told."""
    if is_stack(given):
        known = ", or ".join(f'axes="{name}" for {meaning}' for name, meaning in _MEANINGS.items())
        raise InputError(f"{what} has three dimensions; say what they are with {known}")


def _other_order(shape: Shape) -> str:
    if shape[2] in shape[:2]:
        return f'; did you mean axes="{"SAS" if shape[0] == shape[2] else "ASS"}"?'
    if shape[0] == shape[1]:
        return '; if the action is last, give numpy.transpose(…, (2, 0, 1)) with axes="ASS"'
    return ""


def _is_sequence(given: Any) -> bool:
    """Whether it is a list of parts. pymdptoolbox also keeps matrices in an array of objects."""
    is_boxed = isinstance(given, np.ndarray) and given.dtype == object and given.ndim == 1
    return (is_boxed or isinstance(given, list | tuple)) and len(given) > 0


def _stacked(given: Any, what: str) -> tuple[Matrix, Shape]:
    """Return an array's shape, and the array with its first two axes merged."""
    if isinstance(given, Mapping):
        raise InputError(f"with axes, {what} must be an array or a list of matrices, not a mapping")
    parts = list(given) if _is_sequence(given) else []
    if getattr(given, "indexes", None) or any(has_names(labelled(part)) for part in parts):
        raise InputError(
            f"with axes, the names in {what} would be ignored; give plain arrays, or leave axes "
            "out and give one table whose rows are named by (state, action)"
        )
    if not is_stack(given):
        raise InputError(f"with axes, {what} must have three dimensions, or be a list of matrices")
    if not parts:
        array = given if hasattr(given, "tocsr") else as_dense(given, what)
        outer, inner, width = array.shape
        return as_matrix(array.reshape((outer * inner, width)), what), array.shape
    matrices = [as_matrix(part, f"matrix {at} of {what}") for at, part in enumerate(parts)]
    height, width = matrices[0].shape
    for at, matrix in enumerate(matrices):
        if matrix.shape != (height, width):
            cause = f"matrix {at} of {what} has the shape {matrix.shape}"
            raise InputError(f"{cause}, but matrix 0 has {(height, width)}")
    whole = Matrix(
        (len(parts) * height, width),
        starts_of(np.concatenate([np.diff(matrix.start) for matrix in matrices])),
        np.concatenate([matrix.column for matrix in matrices]),
        np.concatenate([matrix.data for matrix in matrices]),
    )
    return whole, (len(parts), height, width)
