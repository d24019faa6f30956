"""Where a property file states what it expects, or seems to."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from difflib import get_close_matches

from imc_verify.language.program import Property

LITERAL = r"(?:~?[-+]?(?:[\d.][\d./e+-]*|inf(?:inity)?)|true|false|\[[^\]]*\])"
_CONDITIONS = r"[ \t]*(?:\((?P<conditions>.*?)\))?[ \t]*"
_RESULT = re.compile(rf"RESULT{_CONDITIONS}:[ \t]*(?P<text>.*)")
# In another spelling, only a plain value tells an expectation from a sentence.
_MISSPELT = re.compile(
    rf"^\W*result{_CONDITIONS}[:=]?[ \t]*(?P<text>{LITERAL}(?: +to +{LITERAL})?[ \t]*(?://.*)?)$",
    re.IGNORECASE,
)
_FIRST_WORD = re.compile(
    r"(?://|/\*)\W*([A-Za-z]+)(?: value| result)? ?(?:\(.*\))?(?: *[:=] *| +(?=\S+\s*$))(\S+)"
)


@dataclass(frozen=True)
class Stated:
    """A RESULT line."""

    line: int
    conditions: str
    text: str
    """The expected value, and perhaps a remark."""


def found_in(line: str) -> re.Match[str] | None:
    """Match a RESULT line, with the groups `conditions` and `text`."""
    return _RESULT.search(line) or _MISSPELT.search(line)


def stated_above(asked: Property) -> list[Stated]:
    """Return a property's RESULT lines in the order in which they count: misspelt ones last."""
    lines = asked.comment.split("\n")
    matches = [
        (number, found)
        for number, line in enumerate(lines, asked.location.line - len(lines))
        if (found := found_in(line))
    ]
    return [
        Stated(number, found["conditions"] or "", found["text"].partition("//")[0].strip())
        for number, found in sorted(matches, key=lambda each: each[1].re is _MISSPELT)
    ]


def strays(text: str, properties: Iterable[Property]) -> Iterator[tuple[int, str]]:
    """Yield the lines that look like an expectation, and state none of these properties."""
    read = {stated.line for asked in properties for stated in stated_above(asked)}
    for number, line in enumerate(text.split("\n"), 1):
        if number not in read and (_RESULT.search(line) or _resembles_one(line)):
            yield number, line.strip()


def _resembles_one(line: str) -> bool:
    found = _FIRST_WORD.search(line)
    if not (found and re.fullmatch(LITERAL, found[2], re.IGNORECASE)):
        return False
    return bool(get_close_matches(found[1].lower(), ("result", "expected"), cutoff=0.8))
