"""The names of states and actions in data: which are missing, and which are the same."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Set
from typing import Any

import numpy as np

from imc_verify.errors import InputError, suggestion
from imc_verify.model.frames import foreign
from imc_verify.model.names import Names, composed, look_alikes, require_distinct, some

MISSING_IN_FILES = frozenset(
    ["", "NA", "N/A", "n/a", "<NA>", "NaN", "nan", "NULL", "null", "\\N"]
    + [f"#{error}" for error in ("N/A", "DIV/0!", "NAME?", "NULL!", "NUM!", "REF!", "VALUE!")]
)
"""What R, pandas, databases and spreadsheets write for no value."""
_PERHAPS_MISSING = MISSING_IN_FILES | {"None", "na", "n.a.", "NaT", "-", "–", "—", "?", "."}
# A search among more names finds more slips, and delays the error.
_SUGGESTED = 10_000


def is_sequence(given: Any) -> bool:
    """Tell whether a value has items in order, and is no text."""
    if isinstance(given, np.ndarray):
        return given.ndim > 0
    return isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping | Set)


def items(given: Any, what: str) -> list[Any]:
    """Return a sequence as a list of Python objects. The rows of a matrix become tuples."""
    if not is_sequence(given):
        raise InputError(f"{what} must be a sequence, not {type(given).__name__}")
    if (wrapped := foreign(given)) is not None:
        given = wrapped.rows() if hasattr(wrapped, "columns") else wrapped.to_list()
    elif hasattr(given, "columns"):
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


def is_missing(value: Any) -> bool:
    """Tell None, a blank text, NaN and its like, and a tuple that has a NaN."""
    if isinstance(value, str):
        return not value.strip()
    if isinstance(value, tuple):
        return any(is_missing(part) for part in value if not isinstance(part, str | None))
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas.NA is neither true nor false.
        return True


def with_gaps(names: list[Any], what: str) -> list[Any]:
    """Put None for what is missing, and refuse what is no name. `what` has {} for the place."""
    try:
        if not any(map(is_missing, set(names))):
            return names
    except TypeError:
        for at, name in enumerate(names):
            try:
                hash(name)
            except TypeError:
                raise InputError(f"{what.format(at)} is no name: {name!r:.60}") from None
    return [None if is_missing(name) else name for name in names]


def declared_states(given: Any) -> list[Hashable]:
    """Read the argument `state_names`."""
    names = with_gaps(items(given, "state_names"), "item {} of state_names")
    if None in names or not names:
        raise InputError("state_names must have a name for each state")
    require_distinct(names, "state_names")
    return names


def require_declared(names: Iterable[Hashable], declared: Names) -> None:
    """Refuse a state that `state_names` lacks."""
    known = set(declared)
    if unknown := [name for name in names if name not in known]:
        hint = suggestion(str(unknown[0]), map(str, declared[:_SUGGESTED]))
        raise InputError(f"state_names lacks {some(unknown)}{hint}")


def speller(names: Iterable[Hashable], declared: Names = ()) -> Callable[[Hashable], Hashable]:
    """Return what gives all Unicode forms of a name one spelling.

    That is the declared one, or else the composed one (NFC) if it occurs. A declared name is also
    known by its text, since a file does not tell 1 from "1".
    """
    spellings: dict[Hashable, Hashable] = {}
    for name in names:
        if (key := composed(name)) == name or key not in spellings:
            spellings[key] = name
    by_text = {composed(str(name)): name for name in declared}
    known = {composed(name): name for name in declared}

    def spelled(name: Hashable) -> Hashable:
        if (key := composed(name)) in known:
            return known[key]
        return by_text.get(str(key), spellings.get(key, name))

    return spelled


def doubts_of_states(names: Names) -> list[str]:
    """Word the warnings for states that are probably slips in the data."""
    advice = "list them in state_names if that is meant"
    notes = [f"{note}; {advice}" for note in look_alikes(names, "states")]
    texts = [name for name in names if isinstance(name, str)]
    if blanks := [name for name in texts if name.strip() in _PERHAPS_MISSING]:
        notes.append(f"states that look like missing values are kept: {some(blanks)}; {advice}")
    return notes
