"""`// RESULT:` comments: which one applies, and whether an answer meets it."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from imc_verify.errors import InputError
from imc_verify.language.expression.evaluate import evaluate
from imc_verify.language.expression.tree import Source
from imc_verify.language.program import Scope
from imc_verify.results.result import Result
from imc_verify.runs.constants import Setting, number, split_at_commas
from imc_verify.runs.session import Job

Expected = bool | Fraction | float

_RESULT = re.compile(r"RESULT[ \t]*(?:\(([^\n]*?)\))?[ \t]*:[ \t]*([^\n]*)")
_WORDS: dict[str, Expected] = {
    "true": True,
    "false": False,
    **dict.fromkeys(("inf", "+inf", "infinity", "+infinity"), math.inf),
    **dict.fromkeys(("-inf", "-infinity"), -math.inf),
}


def has_expectation(text: str) -> bool:
    """Whether a comment, or a whole file, states a result."""
    return _RESULT.search(text) is not None


class Expectations:
    """Reads expected values, which may use the constants of the model and the property file."""

    def __init__(self, job: Job, scope: Scope, setting: Setting, tolerance: float) -> None:
        self._job, self._scope, self._setting = job, scope, setting
        self._tolerance = Fraction(min(tolerance, 1e300))
        self._known: dict[str, Expected] = {}

    def applicable(self, comment: str) -> str | None:
        """Return the first expected value whose constants are those of the setting."""
        for conditions, text in _RESULT.findall(comment):
            if all(map(self._holds, split_at_commas(conditions))):
                return str(text).partition("//")[0].strip()
        return None

    def is_met(self, text: str, result: Result) -> bool:
        """Whether the proven bounds come within the tolerance of what is expected."""
        least, greatest = self._interval(text.removeprefix("~"))
        if result.bounds is None or isinstance(least, bool):
            return result.value is least
        if result.ends is None:
            return self._overlaps(least, greatest, result)
        ends = zip((least, greatest), result.ends, strict=True)
        return all(self._overlaps(value, value, end) for value, end in ends)

    def _overlaps(self, least: Expected, greatest: Expected, result: Result) -> bool:
        assert result.bounds is not None
        low, high = result.bounds
        if isinstance(result.value, int):
            return least <= result.value <= greatest
        return least - self._slack(least) <= high and low <= greatest + self._slack(greatest)

    def _slack(self, value: Expected) -> Fraction:
        return abs(value) * self._tolerance if isinstance(value, Fraction) else Fraction(0)

    def _interval(self, text: str) -> tuple[Expected, Expected]:
        if text.startswith("[") and len(ends := split_at_commas(text[1:].partition("]")[0])) == 2:
            return self._value(ends[0]), self._value(ends[1])
        failure = InputError("it is empty")
        for reading in _readings(text):
            try:
                return self._value(reading), self._value(reading)
            except InputError as error:
                failure = error
        raise InputError(f'cannot read the expected value "{text}": {failure.cause}')

    def _holds(self, condition: str) -> bool:
        name, equals, wanted = map(str.strip, condition.partition("="))
        if not (name and equals and wanted):
            raise InputError(f'a RESULT line needs NAME=VALUE in brackets, not "{condition}"')
        try:
            actual = self._value(self._setting.get(name, name))
        except InputError:
            return False
        # PRISM's own sweeps print 0.30000000000000004 for 0.3.
        return math.isclose(actual, self._value(wanted), rel_tol=1e-12)

    def _value(self, text: str) -> Expected:
        if text.lower() in _WORDS:
            return _WORDS[text.lower()]
        if text not in self._known:
            literal = number(text)
            self._known[text] = self._evaluated(text) if literal is None else literal
        return self._known[text]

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


def _readings(text: str) -> Iterator[str]:
    """Yield the whole text, and then its first word. PRISM ignores the rest as a remark."""
    if text:
        yield text
        if (first := text.split()[0]) != text:
            yield first
