"""Count the transitions in sequences of states."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable
from itertools import chain, repeat
from typing import Any

import numpy as np

from imc_verify.errors import InputError
from imc_verify.model.frames import foreign
from imc_verify.model.learn.observations import Observations, Transition
from imc_verify.model.learn.spelling import is_sequence, items, plain, with_gaps
from imc_verify.model.names import Names

# Arrays of up to this length may well be the coordinates of states. More would doubt short paths.
_COORDINATES = 4


def of_paths(data: Any, actions: Any, declared: Names) -> Observations:
    """Count the steps of one path or of several. One that lacks a state or its action is a gap."""
    if not is_sequence(data):
        raise InputError(f"expected trajectories, a table or a path, found {type(data).__name__}")
    column = foreign(data)
    paths = list(data) if column is None else column.to_list()
    taken = None if actions is None else items(actions, "actions")
    notes = []
    if _is_one_path(paths, taken, declared):
        paths, taken = [paths], None if taken is None else [taken]
    elif not declared:
        notes = _doubts(paths)
    if taken is not None and len(taken) != len(paths):
        raise InputError(f"there are {len(paths)} trajectories, but actions for {len(taken)}")
    steps: Counter[Transition] = Counter()
    starts: list[Hashable] = []
    for number, path in enumerate(paths):
        what = f"trajectory {number}"
        states = with_gaps(items(path, what), f"the state at step {{}} of {what}")
        moves = repeat(None) if taken is None else _moves(taken[number], len(states), what)
        steps.update(zip(states, moves, states[1:], strict=False))
        starts.append(next((state for state in states if state is not None), None))
    counts = Counter(
        {
            (x, a, y): count
            for (x, a, y), count in steps.items()
            if x is not None and y is not None and (taken is None or a is not None)
        }
    )
    names = dict.fromkeys(chain(starts, (name for x, _, y in steps for name in (x, y))))
    starts, states = ([name for name in each if name is not None] for each in (starts, names))
    return Observations(counts, starts, states, taken is not None, notes)


def _moves(given: Any, states: int, what: str) -> list[Any]:
    moves = items(given, f"the actions of {what}")
    if len(moves) not in (states - 1, states):
        needed = max(states - 1, 0)
        raise InputError(
            f"{what} has {states} states, so it needs {needed} actions, not {len(moves)}"
        )
    return with_gaps(moves[: states - 1], f"the action at step {{}} of {what}")


def _is_one_path(data: list[Any], actions: list[Any] | None, declared: Names) -> bool:
    """Tell whether the items are states. Sequences are paths, unless something shows otherwise."""
    kinds = {type(item): item for item in data}
    sequences = {kind for kind, item in kinds.items() if is_sequence(item)}
    nested = [item for item in data if type(item) in sequences]
    if not nested:
        return bool(data)
    if declared and plain(nested[0]) in declared:
        return True
    is_by_step = actions and (len(actions) == len(data) - 1 or not any(map(is_sequence, actions)))
    return bool(is_by_step or len(nested) < len(data)) and _are_alike_tuples(nested)


def _are_alike_tuples(given: list[Any]) -> bool:
    are_flat = (isinstance(item, tuple) and not any(map(is_sequence, item)) for item in given)
    return all(are_flat) and len(set(map(len, given))) == 1


def _doubts(paths: list[Any]) -> list[str]:
    """Word a warning if the paths could as well be the states of one path, such as grid cells."""
    shapes = {path.shape if isinstance(path, np.ndarray) else () for path in paths}
    are_points = any(shapes == {(size,)} for size in range(min(_COORDINATES + 1, len(paths))))
    if not (are_points or (len(paths) > 1 and _are_alike_tuples(paths))):
        return []
    return [
        f"each item of the data, such as {plain(paths[0])!r:.40}, is read as a path of its own; "
        "for one path whose states are tuples give [path], and for many paths give lists"
    ]
