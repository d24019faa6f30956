"""Numbers as text, with a decimal point or a decimal comma, and with marks between thousands."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

Readings = dict[str, dict[str, float | None]]
"""For some decimal marks, the number that each text is."""

_GROUPING = {".": ", '’", ",": ". '’"}
"""For each decimal mark, what may stand between thousands."""
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?[0-9])([0-9]*|[1-9][0-9]{{0,2}}([{between}])[0-9]{{3}}(\2[0-9]{{3}})*)"
        rf"([{mark}][0-9]*)?([eE][-+]?[0-9]+)?"
    )
    for mark, between in _GROUPING.items()
}
_PLAIN = {
    mark: str.maketrans({**dict.fromkeys(between), mark: "."})
    for mark, between in _GROUPING.items()
}
# An exponent needs its sign, since 1E3 is as likely the name of a room or a well.
_WHOLE_NAME = re.compile(r"(0|-?[1-9][0-9]{0,17})(\.0*)?|-?[0-9](\.[0-9]+)?[eE]\+[0-9]{1,2}")


def reading(text: str, mark: str) -> float | None:
    """Return the number that a text is with this decimal mark, if it is one."""
    text = unicodedata.normalize("NFKC", text).strip()
    return float(text.translate(_PLAIN[mark])) if _NUMBERS[mark].fullmatch(text) else None


def is_numeral(text: str) -> bool:
    """Tell whether a text is a number with either decimal mark."""
    return any(reading(text, mark) is not None for mark in _NUMBERS)


def readings(texts: Iterable[str]) -> Readings:
    """Read a column with each decimal mark that makes numbers of as many cells as can be."""
    distinct = dict.fromkeys(texts)
    found = {mark: {text: reading(text, mark) for text in distinct} for mark in _NUMBERS}
    faults = {mark: list(numbers.values()).count(None) for mark, numbers in found.items()}
    return {mark: found[mark] for mark in found if faults[mark] == min(faults.values())}


def likely_mark(text: str, found: Readings, delimiter: str, *, are_counts: bool) -> str:
    """Return the decimal mark of a column whose `text`, such as 2.000, is a number with either.

    Counts are whole, and who writes 2 as 2.000 does not write a plain 500 beside it. Otherwise a
    point is decimal, except between semicolons. An empty mark says that nothing decides.
    """
    own, other = (",", ".") if "," in text else (".", ",")
    if are_counts:
        if any((number or 0) % 1 for number in found[own].values()):
            return own if (own, delimiter) == (".", ",") else other
        if any(number and each.isdecimal() for each, number in found[own].items()):
            return other
    return own if own == "." and delimiter != ";" else ""


def whole_name(text: str, delimiter: str) -> int | str:
    """Return a name in a file as an integer, if it is plainly one: 2, 2.0 or 2e+05, but not 02."""
    if not _WHOLE_NAME.fullmatch(text):
        return text
    if "e" in text.lower():
        return int(float(text)) if float(text).is_integer() and abs(float(text)) < 1e15 else text
    if delimiter == ";" and reading(text, ",") not in (None, reading(text, ".")):
        return text
    return int(text.partition(".")[0])
