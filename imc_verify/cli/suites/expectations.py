"""What a RESULT line means: whether it applies, and whether an answer meets it."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

from imc_verify.cli.suites.comments import Stated, value_and_remark
from imc_verify.errors import InputError
from imc_verify.language.expression.evaluate import evaluate
from imc_verify.language.expression.tree import Source
from imc_verify.language.program import Scope
from imc_verify.results.result import Result
from imc_verify.runs.constants import Setting, number, split_at_commas
from imc_verify.runs.session import Job

Expected = bool | Fraction | float
_Interval = tuple[Expected, Expected]

_WORDS: dict[str, Expected] = {
    "true": True,
    "false": False,
    **dict.fromkeys(("inf", "+inf", "infinity", "+infinity"), math.inf),
    **dict.fromkeys(("-inf", "-infinity"), -math.inf),
}


def literal(text: str) -> Expected:
    """Read a number, a truth value or an infinity."""
    value = _WORDS.get(text.lower(), number(text))
    if value is None:
        raise InputError("it is no number")
    return value


def is_met(
    text: str, result: Result, tolerance: float, read: Callable[[str], Expected] = literal
) -> bool:
    """Whether the proven bounds come within the tolerance of what is expected."""
    ratio, ends = Fraction(min(tolerance, 1e300)), _range(text, read)
    if ends is None:
        least, greatest = _interval(text, read)
        if result.ends is None:
            return _overlaps((least, greatest), result, ratio)
        ends = (least, least), (greatest, greatest)
    pairs = zip(ends, result.ends or (result, result), strict=True)
    return all(_overlaps(expected, end, ratio) for expected, end in pairs)


def _overlaps(expected: _Interval, result: Result, ratio: Fraction) -> bool:
    least, greatest = expected
    if result.bounds is None or isinstance(least, bool):
        return result.value is least
    if isinstance(result.value, int):
        return least <= result.value <= greatest
    below, above = (abs(end) * ratio if isinstance(end, Fraction) else 0 for end in expected)
    return least - below <= result.bounds[1] and result.bounds[0] <= greatest + above


def _range(text: str, read: Callable[[str], Expected]) -> tuple[_Interval, _Interval] | None:
    """Read `0.4 to 0.6`. None for other text, which may have that word in a remark."""
    with suppress(InputError, ValueError):
        left, right = re.split(r"\s+to\s+", text, maxsplit=1)
        return _whole(left, read), _interval(right, read)
    return None


def _interval(text: str, read: Callable[[str], Expected]) -> _Interval:
    """Read the whole text, or else its beginning. PRISM ignores the rest as a remark."""
    try:
        return _whole(text, read)
    except InputError as error:
        failure = error
    with suppress(InputError):
        return _whole(value_and_remark(text)[0], read)
    raise InputError(f'cannot read the expected value "{text}": {failure.cause}')


def _whole(text: str, read: Callable[[str], Expected]) -> _Interval:
    if not (text := text.removeprefix("~")):
        raise InputError("it is empty")
    if text[0] + text[-1] == "[]" and len(ends := split_at_commas(text[1:-1])) == 2:
        return read(ends[0]), read(ends[1])
    return read(text), read(text)


class Expectations:
    """Reads expected values, which may use the constants of the model and the property file."""

    def __init__(self, job: Job, scope: Scope, setting: Setting) -> None:
        self._job, self._scope, self._setting = job, scope, setting
        self._known: dict[str, Expected] = {}

    def applicable(self, lines: Iterable[Stated]) -> Stated | None:
        """Return the first line whose constants are those of the setting."""
        holding = (
            each for each in lines if all(map(self._holds, split_at_commas(each.conditions)))
        )
        return next(holding, None)

    def value(self, text: str) -> Expected:
        """Read a literal or a constant expression."""
        with suppress(InputError):
            return literal(text)
        if text not in self._known:
            self._known[text] = self._evaluated(text)
        return self._known[text]

    def _holds(self, condition: str) -> bool:
        name, equals, wanted = map(str.strip, condition.partition("="))
        if not (name and equals and wanted):
            raise InputError(f'a RESULT line needs NAME=VALUE in brackets, not "{condition}"')
        if self._setting.get(name) == wanted:
            return True
        try:
            actual = self.value(self._setting.get(name, name))
        except InputError:
            return False
        # PRISM's own sweeps print 0.30000000000000004 for 0.3.
        return math.isclose(actual, self.value(wanted), rel_tol=1e-12)

    def _evaluated(self, text: str) -> Expected:
        """Evaluate the text as one more property of the file, so that it sees its declarations."""
        source = Source("<RESULT>", text)
        found = replace(self._job, extra=(source,)).parse(self._scope, self._setting)
        found = [each for each in found if each.location.file == source.name]
        if len(found) != 1 or found[0].expression is None:
            errors = (each.error for each in found if each.error)
            raise next(errors, InputError("it is not one expression"))
        try:
            value = evaluate(found[0].expression, ())
        except IndexError:
            raise InputError("it depends on a variable") from None
        if isinstance(value, bool):
            return value
        return Fraction(int(value.numerator), int(value.denominator))
