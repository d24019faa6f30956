"""The greatest widening that a verdict survives.

The sets of a kind grow with their size. So a verdict that nature works against is true up to some
size and false beyond, and two proven verdicts enclose that size.
"""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from dataclasses import replace

from gmpy2 import mpq

from imc_verify.checking.checker import Checker, named
from imc_verify.checking.watching import bounds_note
from imc_verify.errors import NotProvenError
from imc_verify.errors.refusals import Refusal
from imc_verify.language.expression.tree import Constant, Expression, Filter, Operation, Query, Type
from imc_verify.language.program import Property
from imc_verify.logic.parts import is_static, operands_of
from imc_verify.model.transform.widening import widened
from imc_verify.numeric.exact import decimal, round_down, round_up
from imc_verify.results.result import Result
from imc_verify.results.robustness import Holds, Radius
from imc_verify.robustness.thresholds import threshold_of
from imc_verify.solve.budget import Budget
from imc_verify.support import progress
from imc_verify.uncertainty.rates import rates_of

_LEAST_SIZE = 1e-15
"""A verdict that fails here and holds at 0 gets the radius 0, within these two bounds."""
_RATE_FACTORS = (1, 10, 100, 1000)
"""Rates can grow without end, and a time bound costs in proportion. So the search ends here."""


def radius_of(
    checker: Checker, asked: Property, constants: Mapping[str, object], kind: str
) -> Result:
    """Return the radius as a number, with proven bounds."""
    started, node = time.perf_counter(), checker.prepared(asked, constants)[0]
    widened(checker.model, kind, mpq(0))
    if node.type is not Type.BOOL or not _is_against(node, True):
        raise Refusal.RADIUS_PROPERTY.error(asked.location)
    search = _Bracket(checker, asked, constants, kind)
    shortfall = None
    try:
        with progress.prefixed(lambda: bounds_note(search.low, search.high)):
            holds = search.close()
    except NotProvenError as error:
        holds, shortfall = "not proven", f"{error.cause}; the bounds are those proven so far"
    low, high = (end if end == math.inf else decimal(end) for end in (search.low, search.high))
    result = Result(
        "",
        None,
        search.low,
        (round_down(low), round_up(high)),
        None,
        shortfall=shortfall,
        iterations=len(search.margins),
        warnings=search.warnings,
        radius=Radius(kind, holds),
    )
    return named(result, asked, checker.model, time.perf_counter() - started)


class _Bracket:
    """The verdict holds at the size `low` and fails at `high`, which are decimals."""

    def __init__(
        self, checker: Checker, asked: Property, constants: Mapping[str, object], kind: str
    ) -> None:
        self._checker, self._asked, self._constants, self._kind = checker, asked, constants, kind
        self._threshold, settings = threshold_of(asked), checker.settings
        self._budget = Budget(settings.budget, settings.time_limit)
        self._has_rates = checker.model.kind == "ctmc"
        self.low, self.high = 0.0, math.inf if self._has_rates or kind == "relative" else 1.0
        self.margins: list[tuple[float, float]] = []
        """Each size so far, with the value there minus the threshold, or NaN."""
        self.warnings: tuple[str, ...] = ()

    def close(self) -> Holds:
        """Move the ends together. Raises NotProvenError if a verdict stays open."""
        if not self._holds(0):
            return "never"
        if all(map(self._holds, self._largest_sizes())):
            if self._has_rates:
                raise NotProvenError(
                    f"it holds at the size {self.low:g}, and rates have no greatest"
                )
            self.low = self.high
            return "always"
        precision, widths = self._checker.settings.precision, [math.inf, math.inf]
        while self.high - self.low > 0.99 * precision * self.low and self.high > _LEAST_SIZE:
            width = self.high - self.low
            size = self._next_size(precision, may_interpolate=width < widths[-2] / 2)
            if not self.low < size < self.high:
                raise NotProvenError("doubles hold no size between the bounds")
            self._holds(size)
            widths.append(width)
        return "up to the value"

    def _largest_sizes(self) -> list[float]:
        """At the last, the set of each row of probabilities holds every distribution."""
        if not self._has_rates:
            return [1.0, 1e100] if self._kind == "relative" else [1.0]
        fastest = float(f"{rates_of(self._checker.model.rows).upper.max():.1g}")
        return [
            float(f"{f * (fastest if self._kind == 'absolute' else 1):.1g}") for f in _RATE_FACTORS
        ]

    def _next_size(self, precision: float, *, may_interpolate: bool) -> float:
        """Follow the secant of the last two sizes a little beyond, so that both ends move."""
        (before, was), (latest, now), low, high = *self.margins[-2:], self.low, self.high
        size = latest - now * (latest - before) / (now - was) if now != was else math.nan
        size *= 1 + precision / 3 * (1 if size - low < high - size else -1)
        if not (may_interpolate and low < size < high):
            size = (low + high) / 2 if high < 16 * low else math.sqrt(low * high) or high / 16
        return max(float(f"{size:.{1 - math.floor(math.log10(precision))}e}"), _LEAST_SIZE)

    def _holds(self, size: float) -> bool:
        if self._budget.is_late():
            raise NotProvenError(f"{self._budget} ended the search")
        progress.report(f"widening by {size:g}")
        model, settings = (
            widened(self._checker.model, self._kind, decimal(size)),
            self._checker.settings,
        )
        left = max(self._budget.seconds_left, 0)
        checker = Checker(model, replace(settings, all_states=False, time_limit=left, radius=None))
        try:
            verdict, margin = checker.check(self._asked, self._constants), math.nan
        except NotProvenError as error:
            cause = f"{self._budget} ended the search" if self._budget.is_late() else error.cause
            raise NotProvenError(f"at the size {size:g}, {cause}") from None
        if self._threshold:
            measured = replace(self._threshold.measured, text=self._asked.text)
            if (value := checker.check(measured, self._constants).value) is not None:
                margin = value - self._threshold.number
        self.margins.append((size, margin))
        self.warnings = verdict.warnings
        self.low, self.high = (size, self.high) if verdict else (self.low, size)
        return bool(verdict)


def _is_against(node: Expression, is_wanted: bool) -> bool:
    """Whether more doubt can only make a formula false or a number less, or else the reverse."""
    if is_static(node):
        return True
    if isinstance(node, Query):
        lowers = node.directions[-1] == "min" if node.directions else None
        if node.relation is not None:
            lowers = lowers in (None, node.relation in (">", ">="))
        return lowers is is_wanted and all(map(is_static, filter(None, operands_of(node.path))))
    if isinstance(node, Filter):
        is_monotone = node.operator not in ("argmin", "argmax", "print", "printall", "range")
        return (
            is_monotone
            and is_static(node.states or node.operand) == bool(node.states)
            and _is_against(node.operand, is_wanted)
        )
    if not isinstance(node, Operation):
        return False
    operator, operands = node.operator, node.operands
    if operator == "*":
        others = [each for each in operands if not isinstance(each, Constant)]
        flips = sum(isinstance(each, Constant) and each.value < 0 for each in operands)
        return len(others) == 1 and _is_against(others[0], is_wanted == (flips % 2 == 0))
    turned = {"!": 0, "neg": 0, "=>": 0, "<": 0, "<=": 0, ">": 1, ">=": 1}.get(operator)
    if turned is None and operator not in ("&", "|", "+", "min", "max"):
        return False
    return all(_is_against(each, is_wanted != (at == turned)) for at, each in enumerate(operands))
