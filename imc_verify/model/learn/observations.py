"""Count the transitions in trajectories, in a table, or in a CSV file."""

from __future__ import annotations

import csv
import io
import os
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from itertools import islice, repeat
from numbers import Real
from typing import Any

import numpy as np

from imc_verify.errors import InputError, Location
from imc_verify.model.names import some
from imc_verify.support.text import read_text

Transition = tuple[Hashable, Hashable, Hashable]
"""A state, an action, which is None in a chain, and the next state."""

_HEADINGS = {
    "state": ("state", "from", "source"),
    "action": ("action",),
    "next": ("next", "next_state", "to", "target", "successor"),
    "count": ("count",),
}


@dataclass(frozen=True, eq=False)
class Observations:
    """What the data show."""

    counts: Counter[Transition]
    starts: list[Hashable]
    """The first state of each trajectory, or of a table."""
    has_actions: bool


def observations(data: Any, actions: Any, columns: Mapping[str, Hashable] | None) -> Observations:
    """Read the arguments of `from_trajectories`."""
    is_file = isinstance(data, str | os.PathLike)
    if not (is_file or isinstance(data, Mapping) or hasattr(data, "columns")):
        if columns is not None:
            raise InputError("columns is for a table, but the data are sequences of states")
        return _of_trajectories(data, actions)
    if actions is not None:
        raise InputError('a table has its actions in a column; name it with columns={"action": …}')
    if is_file:
        return _of_file(os.fspath(data), columns)
    headings = list(data) if isinstance(data, Mapping) else list(data.columns)
    chosen = _chosen(headings, columns, None)
    cells = {role: items(data[headings[at]], f"the {role} column") for role, at in chosen.items()}
    return _of_table(cells, None, range(len(cells["state"])))


def items(given: Any, what: str) -> list[Any]:
    """Return a sequence as a list of Python objects. The rows of a matrix become tuples."""
    if not _is_sequence(given):
        raise InputError(f"{what} must be a sequence, not {type(given).__name__}")
    if hasattr(given, "columns"):
        given = np.asarray(given)
    listed = given.tolist() if hasattr(given, "tolist") else list(given)
    if all(kind in (int, str) for kind in set(map(type, listed))):
        return listed
    return [plain(item) for item in listed]


def plain(name: Any) -> Any:
    """Return a name in Python's own types, and 2.0 as 2."""
    name = name.tolist() if isinstance(name, np.generic | np.ndarray) else name
    if isinstance(name, list) or type(name) is tuple:
        return tuple(map(plain, name))
    return int(name) if isinstance(name, float) and name.is_integer() else name


def _is_sequence(given: Any) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping | Set)


def _of_trajectories(data: Any, actions: Any) -> Observations:
    if not _is_sequence(data):
        raise InputError(f"expected trajectories, a table or a path, found {type(data).__name__}")
    paths = list(data)
    if paths and not any(map(_is_sequence, paths)):
        paths, actions = [paths], None if actions is None else [actions]
    taken = [None] * len(paths) if actions is None else items(actions, "actions")
    if len(taken) != len(paths):
        raise InputError(f"there are {len(paths)} trajectories, but actions for {len(taken)}")
    found = Observations(Counter(), [], actions is not None)
    for number, (path, moves) in enumerate(zip(paths, taken, strict=True)):
        states = items(path, what := f"trajectory {number}")
        _require_names(states, f"the state at step {{}} of {what}")
        if found.has_actions:
            moves = items(moves, f"the actions of {what}")
            if len(moves) not in (len(states) - 1, len(states)):
                raise InputError(
                    f"{what} has {len(states)} states, so it needs {max(len(states) - 1, 0)} "
                    f"actions, not {len(moves)}"
                )
            _require_names(moves[: len(states) - 1], f"the action at step {{}} of {what}")
        found.counts.update(zip(states, moves or repeat(None), states[1:], strict=False))
        found.starts.extend(states[:1])
    return found


def _require_names(
    names: list[Any], what: str, file: str | None = None, lines: Sequence[int] = ()
) -> None:
    try:
        if not any(map(_is_missing, set(names))):
            return
    except TypeError:
        pass
    at = next(at for at, name in enumerate(names) if _is_missing(name))
    cause = f"{what.format(at)} is missing or no name: {names[at]!r}"
    raise InputError(cause, Location(file, lines[at]) if file else None)


def _is_missing(name: Any) -> bool:
    try:
        hash(name)
        return name is None or name == "" or bool(name != name)
    except TypeError:  # Also pandas.NA, which is neither true nor false.
        return True


def _chosen(
    headings: Sequence[Hashable], columns: Mapping[str, Hashable] | None, place: Location | None
) -> dict[str, int]:
    """Return the position of the column for each role that the table has."""
    named = {} if columns is None else columns
    if not isinstance(named, Mapping) or not set(named) <= set(_HEADINGS):
        raise InputError(f"columns must map some of {', '.join(_HEADINGS)} to a table's headings")
    chosen = {}
    for role, usual in _HEADINGS.items():
        fits = [
            at
            for at, heading in enumerate(headings)
            if (
                heading == named[role]
                if role in named
                else heading not in named.values() and _spelled(heading) in usual
            )
        ]
        if len(fits) == 1:
            chosen[role] = fits[0]
        elif fits or role in ("state", "next") or named.get(role) is not None:
            raise InputError(
                f"the table has {'several columns' if fits else 'no column'} for {role!r} among "
                f'{some(headings)}; name one with columns={{"{role}": …}}',
                place,
            )
    return chosen


def _spelled(heading: Hashable) -> str:
    return re.sub(r"[ -]", "_", str(heading).strip().lower())


def _of_table(cells: dict[str, list[Any]], file: str | None, lines: Sequence[int]) -> Observations:
    if len({len(column) for column in cells.values()}) > 1:
        raise InputError("the columns of the table differ in length")
    for role, column in cells.items():
        _require_names(column, f"the {role} cell" + ("" if file else " of row {}"), file, lines)
    seen = zip(cells["state"], cells.get("action", repeat(None)), cells["next"], strict=False)
    counts: Counter[Transition] = Counter(() if "count" in cells else seen)
    for line, transition, count in zip(lines, seen, cells.get("count", ()), strict=False):
        if not (isinstance(count, Real) and not count < 0 and count < 1e300 and count % 1 == 0):
            cause = f"the count {count!r}{'' if file else f' of row {line}'} is not a whole number"
            raise InputError(f"{cause} from 0", Location(file, line) if file else None)
        counts[transition] += int(float(count))
    return Observations(counts, cells["state"][:1], "action" in cells)


def _of_file(file: str, columns: Mapping[str, Hashable] | None) -> Observations:
    rows = _rows(read_text(file), file)
    line, headings = next(rows, (1, []))
    chosen = _chosen(headings, columns, Location(file, line))
    cells: dict[str, list[Any]] = {role: [] for role in chosen}
    lines = []
    for line, row in rows:
        if len(row) <= max(chosen.values()) or any(row[len(headings) :]):
            cause = f"this line has {len(row)} cells, but the header has {len(headings)}"
            raise InputError(cause, Location(file, line))
        lines.append(line)
        for role, at in chosen.items():
            cells[role].append(row[at])
    # States are numbers only if all are, since numbers and text cannot be sorted together.
    if all(_is_whole(cell) for cell in {*cells["state"], *cells["next"]} if cell):
        cells |= {role: list(map(_number, cells[role])) for role in ("state", "next")}
    cells |= {role: list(map(_number, cells[role])) for role in {"action", "count"} & set(cells)}
    return _of_table(cells, file, lines)


def _is_whole(cell: str) -> bool:
    return bool(re.fullmatch(r"(0|-?[1-9][0-9]{0,17})(\.0*)?", cell))


def _number(cell: str) -> int | str:
    return int(cell.partition(".")[0]) if _is_whole(cell) else cell


def _rows(text: str, file: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the lines that have cells. The delimiter is the commonest one in the header."""
    header = next((line for line in islice(io.StringIO(text), 100) if line.strip()), "")
    delimiter = max(",;\t|", key=header.count)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"not valid CSV: {error}", Location(file, reader.line_num)) from None
