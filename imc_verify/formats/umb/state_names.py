"""The names of states as JSON texts. A tuple is a list, and any other type is `{type: content}`."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Hashable
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from fractions import Fraction
from typing import Any
from uuid import UUID

import numpy as np

_TYPES: dict[str, tuple[type, Callable[[Any], Hashable], Callable[[Any], Hashable]]] = {
    "float": (float, repr, float),
    "complex": (complex, repr, complex),
    "fraction": (Fraction, Fraction.as_integer_ratio, lambda terms: Fraction(*map(int, terms))),
    "decimal": (Decimal, str, Decimal),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "set": (frozenset, lambda items: tuple(sorted(items, key=repr)), frozenset),
    "datetime": (datetime, datetime.isoformat, datetime.fromisoformat),
    "date": (date, date.isoformat, date.fromisoformat),
    "time": (time, time.isoformat, time.fromisoformat),
    "timedelta": (
        timedelta,
        lambda d: (d.days, d.seconds, d.microseconds),
        lambda t: timedelta(*t),
    ),
    "uuid": (UUID, str, lambda text: UUID(str(text))),
}
"""Each type, how its content is taken, and how it is made again. A subclass precedes its base."""


def name_text(name: Hashable) -> str | None:
    """Return the text from which an equal name is read, or None if there is none."""
    if type(name) in (str, int):
        return json.dumps(name)
    try:
        text = json.dumps(_content(name))
        return text if name_of(text) == name else None
    except (TypeError, ValueError):
        return None


def name_of(text: str) -> Hashable:
    """Return the name that a text stands for, or raise ValueError."""
    try:
        name = _name(json.loads(text))
        hash(name)
    except (ArithmeticError, KeyError, RecursionError, TypeError, ValueError):
        raise ValueError(f"{text!r:.60} is not the name of a state") from None
    return name


def _content(name: Any) -> Any:
    name = name.item() if isinstance(name, np.generic) else name
    is_finite = isinstance(name, float) and math.isfinite(name)
    if name is None or isinstance(name, str | int) or is_finite:
        return name
    if isinstance(name, tuple):
        return list(map(_content, name))
    for tag, (kind, content, _) in _TYPES.items():
        if isinstance(name, kind):
            return {tag: _content(content(name))}
    raise TypeError


def _name(content: Any) -> Hashable:
    if isinstance(content, list):
        return tuple(map(_name, content))
    if isinstance(content, dict):
        ((tag, inner),) = content.items()
        return _TYPES[tag][2](_name(inner))
    plain: Hashable = content
    return plain
