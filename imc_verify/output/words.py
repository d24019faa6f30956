"""A result as a line of text and as HTML, with no digit that is not proven."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from imc_verify.numeric.digits import enclosure, fraction, proven
from imc_verify.output.table import state_columns, vector_parts
from imc_verify.support.markup import ROWS_SHOWN, html_table
from imc_verify.support.text import plain

if TYPE_CHECKING:
    from imc_verify.checking.result import Result

# Each of these trades what is shown against the length of the line.
_DIGITS = 7
_LONGEST_FRACTION = 24
_LONGEST_PROPERTY = 60


def answer_text(result: Result) -> str:
    """Return `0.7800000`, `39/50`, `true`, or two of those for a range."""
    if result.ends is not None:
        return " to ".join(map(answer_text, result.ends))
    if result.exact is not None and len(exact := fraction(result.exact)) <= _LONGEST_FRACTION:
        return exact
    return str(result.value).lower() if result.bounds is None else proven(*result.bounds, _DIGITS)


def bounds_text(result: Result) -> str:
    """Return the bounds, rounded outward; nothing for a Boolean."""
    return "" if result.bounds is None else enclosure(*result.bounds, _DIGITS + 1)


def result_line(result: Result) -> str:
    """Return the `repr` of a result."""
    asked = " ".join(plain(f'"{result.name}"' if result.name else result.text).split())
    if len(asked) > _LONGEST_PROPERTY:
        asked = f"{asked[: _LONGEST_PROPERTY - 1]}…"
    parts = [answer_text(result)]
    if result.shortfall:
        parts.append("precision not reached")
    if result.cross_check:
        parts.append(f"Storm: {result.cross_check.verdict}")
    return f"<Result of {asked}: {', '.join(parts)}>"


def result_html(result: Result) -> str:
    """Return the answer, and the values of the first states."""
    check = result.cross_check
    facts = [
        ("range" if result.ends else "value", answer_text(result)),
        ("proven within", bounds_text(result)),
        ("precision not reached", result.shortfall),
        ("Storm", check and f"{check.verdict}. {check.detail}"),
        *(("warning", warning) for warning in result.warnings),
        *(("note", note) for note in result.notes),
    ]
    title = f'"{result.name}": {result.text}' if result.name else result.text
    return html_table(title, [fact for fact in facts if fact[1]]) + _states_html(result)


def _states_html(result: Result) -> str:
    parts = vector_parts(result)
    if result.valuations is None or not parts:
        return ""
    count = len(result.valuations.words)
    shown = np.arange(min(count, ROWS_SHOWN))
    names = state_columns(result, shown)
    values = [[_value_in(part, state) for state in shown.tolist()] for part in parts.values()]
    rows = list(zip(*names.values(), *values, strict=True))
    table = html_table("", rows, [*names, *parts], total=count)
    return f"<details><summary>In each state</summary>{table}</details>"


def _value_in(result: Result, state: int) -> str:
    assert result.values is not None
    if result.lower_bounds is None or result.upper_bounds is None:
        return str(result.values[state]).lower()
    return proven(float(result.lower_bounds[state]), float(result.upper_bounds[state]), _DIGITS)
