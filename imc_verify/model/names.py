"""The names of states and actions, and those on users' vectors. pandas is never imported."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from imc_verify.errors import InputError
from imc_verify.support.text import clean

Names: TypeAlias = Sequence[Hashable]

SEVERAL = -1
"""What `Lookup.find` gives for a text that fits more than one name."""


class ActionIndices(tuple[str, ...]):
    """The `action_names` of a model from arrays by action: "", and then "0", "1" and so on.

    In such a model users know a choice by its action's index, and not by its position in the state.
    """


class Lookup:
    """Finds a name as it was given, or else as a user types it."""

    def __init__(self, names: Names) -> None:
        self._names = names
        self._exact = _numbered(names)

    def find(self, name: Hashable) -> int | None:
        """Return the position of a name, None if it is unknown, or `SEVERAL`."""
        if name in self._exact:
            return self._exact[name]
        if isinstance(name, str):
            return self.find_text(name)
        return self._composed.get(composed(name))

    def find_text(self, text: str) -> int | None:
        """Like `find`, for a property or a file, where a number cannot be told from its text."""
        found = self._texts.get(text)
        return self._typed.get(typed(text)) if found is None else found

    @cached_property
    def _composed(self) -> dict[Hashable, int]:
        return _numbered(map(composed, self._names))

    @cached_property
    def _texts(self) -> dict[Hashable, int]:
        return _numbered(map(str, self._names))

    @cached_property
    def _typed(self) -> dict[Hashable, int]:
        return _numbered(map(typed, self._names))


def among(names: Sequence[str], word: str) -> str | None:
    """Return the one name that a word is, perhaps in another Unicode form."""
    place = Lookup(names).find(word)
    return None if place is None or place == SEVERAL else names[place]


def _numbered(keys: Iterable[Hashable]) -> dict[Hashable, int]:
    numbers: dict[Hashable, int] = {}
    for number, key in enumerate(keys):
        numbers[key] = SEVERAL if key in numbers else number
    return numbers


def composed(name: Hashable) -> Hashable:
    """Return a name with its text in Unicode's form NFC, where "é" is one character, not two."""
    if isinstance(name, str):
        return unicodedata.normalize("NFC", name)
    return tuple(map(composed, name)) if isinstance(name, tuple) else name


def typed(name: Hashable) -> str:
    """Return a name as it comes out of a property or a file, whose text is cleaned."""
    text = str(name)
    return (text if text.isascii() else unicodedata.normalize("NFC", clean(text))).strip()


def integer_in(name: Hashable) -> int | None:
    """Return the integer that a name is or spells, if any. pandas may have made 2.0 of 2."""
    match = re.fullmatch(r"(-?[0-9]{1,18})(\.0)?", str(name))
    return int(match[1]) if match else None


def look_alikes(names: Names, kind: str) -> list[str]:
    """Word a warning, if some names differ only in case, spaces, marks or a number's spelling."""
    if not any(isinstance(name, str) for name in names):
        return []
    groups: dict[Hashable, list[Hashable]] = {}
    for name in names:
        groups.setdefault(_outline(str(name)), []).append(name)
    alike = [group for group in groups.values() if len(group) > 1]
    more = f" (one of {len(alike):,} such groups)" * (len(alike) > 1)
    return [f"the {kind} {some(each)} look alike{more}, but are kept apart" for each in alike[:1]]


def _outline(text: str) -> Hashable:
    text = " ".join(unicodedata.normalize("NFKC", text).casefold().split()).replace(", ", ",")
    text = text.lstrip("#'\" ").rstrip(".'\" ") or text
    return float(text) if re.fullmatch(r"-?[0-9]{1,15}(\.[0-9]+)?", text) else text


def labelled(given: Any) -> Any:
    """Return a pandas Series or DataFrame, or xarray's equivalent as one; else None."""
    if hasattr(given, "dims") and hasattr(given, "to_pandas") and given.ndim in (1, 2):
        given = given.to_pandas()
    return given if hasattr(given, "iloc") and hasattr(given, "axes") else None


def is_default(axis: Any) -> bool:
    """Tell whether an axis is the count from 0 that pandas gives when the user gives no names."""
    is_range = hasattr(axis, "step") and axis.name is None
    return is_range and axis.tolist() == list(range(len(axis)))


def has_names(table: Any) -> bool:
    """Tell whether what `labelled` returned has names on some axis."""
    return table is not None and not all(map(is_default, table.axes))


def is_number(name: Hashable) -> bool:
    """Tell whether a name could be taken for the number of a state."""
    return isinstance(name, int | np.integer) and not isinstance(name, bool)


def respelled(names: Iterable[Hashable], models: Iterable[Hashable]) -> list[Hashable]:
    """Give names the Unicode form that they first have in `models`.

    Also read "1" as 1 if `models` has that number: a CSV file's header comes back as text.
    """
    forms: dict[Hashable, Hashable] = {}
    for name in models:
        if isinstance(name, int | float):
            forms[str(name)] = name
        else:
            forms.setdefault(composed(name), name)
    return [forms.get(composed(name), name) for name in names]


def require_distinct(names: Names, what: str) -> None:
    """Refuse a name that occurs twice, also in two Unicode forms."""
    if len(set(map(composed, names))) < len(names):
        name = Counter(map(composed, names)).most_common(1)[0][0]
        forms = "" if str(name).isascii() else ", perhaps in two Unicode forms"
        raise InputError(f"{what} has the name {name!r} twice{forms}")


def places_of(own: Names, names: Names | None, what: str) -> list[int] | None:
    """Return where each of `names` is in `own`; None if `own` is to be taken by position.

    That is so if it only counts from 0 and shares no name. Without `names`, the items are known
    by their numbers, and only a reordering of those can be undone.
    """
    numbers = list(range(len(own)))
    if names is None:
        if set(respelled(own, numbers)) != set(numbers):
            return None
        names = numbers
    own, known = respelled(own, names), set(names)
    if own == list(names) or (own == numbers and known.isdisjoint(own)):
        return None
    require_distinct(own, what)
    places = {name: place for place, name in enumerate(own)}
    for name in own:
        if name not in known:
            raise InputError(f"{what} has a value for {name!r}, which is not among {some(names)}")
    for name in names:
        if name not in places:
            raise InputError(f"{what} has no value for {name!r}")
    if len(known) < len(names):
        raise InputError(f"{what} cannot be aligned by name, because rows share a name")
    return [places[name] for name in names]


def in_order(given: Any, names: Names | None, what: str) -> Any:
    """Return a labelled vector as an array in the order of `names`, and anything else as it is."""
    vector = labelled(given)
    if vector is None or vector.ndim != 1:
        return given
    places = places_of(vector.index.tolist(), names, what)
    return np.asarray(vector if places is None else vector.iloc[places])


def some(names: Names, count: int = 5) -> str:
    """List the first few names for a message."""
    return ", ".join(map(repr, names[:count])) + (", …" if len(names) > count else "")
