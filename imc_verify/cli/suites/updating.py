"""`--update`: which RESULT lines a file needs, so that every proven answer passes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from imc_verify.cli.suites.comments import shadows
from imc_verify.cli.suites.editing import Editor
from imc_verify.cli.suites.expectations import is_met
from imc_verify.cli.suites.outcomes import Case, Mark, Outcome
from imc_verify.cli.suites.planning import Plan
from imc_verify.errors import InputError, Location
from imc_verify.language.program import Property
from imc_verify.numeric.digits import digits_for, enclosure, fraction, proven
from imc_verify.results.result import Result
from imc_verify.results.verdicts import Verdict
from imc_verify.runs.constants import describe

_LONGEST_FRACTION = 60
"""In characters. Longer ones are hard to read, and their digits test as much."""


@dataclass(eq=False)
class _Test:
    case: Case
    asked: Property
    outcome: Outcome

    @property
    def line(self) -> int | None:
        return self.outcome.stated.line if self.outcome.stated else None

    @property
    def wanted(self) -> str:
        """What its RESULT line should say; empty if nothing is known."""
        if not self.outcome.is_stale:
            return self.outcome.stated.text if self.outcome.stated else ""
        assert self.outcome.result is not None
        ends = [self._recorded(end) for end in self.outcome.result.ends or (self.outcome.result,)]
        return " to ".join(ends if "[" in ends[0] else dict.fromkeys(ends))

    def accepts(self, text: str) -> bool:
        """Whether it would end as it should under a line with this text."""
        try:
            is_right = self.outcome.result is not None and is_met(
                text, self.outcome.result, self.case.tolerance
            )
        except InputError:
            is_right = False
        return is_right or self.wanted in (text, "")

    def _recorded(self, result: Result) -> str:
        """Return the digits that `check` prints if any later answer meets them, or the bounds."""
        if result.bounds is None or isinstance(result.value, int):
            return str(result.value).lower()
        if result.exact is not None and len(text := fraction(result.exact)) <= _LONGEST_FRACTION:
            return text
        digits = digits_for(self.case.job.settings.precision)
        if (text := proven(*result.bounds, digits))[0] != "[":
            value = float(text)
            slack = self.case.tolerance * abs(value)
            if all(end == value or abs(end - value) <= slack for end in result.bounds):
                return text
        return enclosure(*result.bounds, digits + 1)


def updated(plan: Plan, rows: Iterable[Iterable[Outcome]], *, is_partial: bool) -> list[Outcome]:
    """Rewrite the plan's file for the outcomes of its cases, and return what those then are.

    `is_partial` says that the command line chose the settings, so others may need the old lines.
    """
    tests = [
        _Test(case, asked, outcome)
        for case, row in zip(plan.cases, rows, strict=True)
        for asked, outcome in zip(case.tests, row, strict=True)
    ]
    by_place: dict[Location, list[_Test]] = defaultdict(list)
    for test in tests:
        by_place[test.asked.location].append(test)
    stale = [test for test in tests if test.outcome.is_stale]
    written: dict[_Test, str] = {}
    problem = "runs with these constants have different answers, so no RESULT line fits them all"
    try:
        if stale:
            extended = {case.job.properties.text for case in plan.cases} - {plan.text}
            if len(extended) > 1:
                raise InputError("JANI models with different properties share this file")
            editor = Editor(plan.path, plan.text, max(extended, default=plan.text))
            for same in by_place.values():
                written |= _rewritten(editor, same, is_partial)
            if written:
                editor.save()
    except InputError as error:
        written, problem = {}, str(error)
    for test in stale:
        test.outcome = _changed(test, written.get(test), problem)
    return [test.outcome for test in tests]


def _rewritten(editor: Editor, tests: Sequence[_Test], is_partial: bool) -> dict[_Test, str]:
    """Edit the lines of one property, and return the new text for each stale test that got one."""
    written: dict[_Test, str] = {}
    place = tests[0].asked.location
    for line in dict.fromkeys(test.line for test in tests if test.outcome.is_stale):
        users = [test for test in tests if test.line == line]
        stale = [test for test in users if test.outcome.is_stale]
        conditions = users[0].outcome.stated.conditions if users[0].outcome.stated else ""
        is_free = stale == users and (
            not is_partial or conditions == describe(users[0].case.setting)
        )
        if is_free and (text := _common(users)) and (line or len(users) == len(tests)):
            if line:
                editor.replace(line, text)
            else:
                editor.insert(place, None, "", text)
            written |= dict.fromkeys(users, text)
            continue
        # A new line also applies wherever more constants are given, so those settings come first.
        later = [test for test in tests if line and (test.line or line) >= line] or users
        moved = [test for test in later if any(_is_within(test, each) for each in stale)]
        groups: dict[frozenset[tuple[str, str]], list[_Test]] = defaultdict(list)
        for test in sorted(moved, key=lambda test: -len(test.case.setting)):
            groups[frozenset(test.case.setting.items())].append(test)
        texts = [(group, _common(group)) for group in groups.values() if _is_known(group)]
        if not all(text for _, text in texts):
            continue
        for group, text in texts:
            editor.insert(place, line, describe(group[0].case.setting), text)
            written |= dict.fromkeys(group, text)
        added = (describe(group[0].case.setting) for group, _ in texts)
        if line and ((is_free and not conditions) or any(shadows(s, conditions) for s in added)):
            editor.remove(line)
    return written


def _is_within(test: _Test, other: _Test) -> bool:
    return other.case.setting.items() <= test.case.setting.items()


def _is_known(tests: Iterable[_Test]) -> bool:
    return any(test.wanted for test in tests)


def _common(tests: Sequence[_Test]) -> str:
    """Return a text that suits all the tests; empty if there is none."""
    texts = dict.fromkeys(filter(None, (test.wanted for test in tests)))
    return next((text for text in texts if all(test.accepts(text) for test in tests)), "")


def _changed(test: _Test, text: str | None, problem: str) -> Outcome:
    old = test.outcome
    if text is None:
        return replace(old, mark=Mark.FAILED, remark=f"{test.wanted} is not recorded: {problem}")
    remark = f"{text}, in place of {old.stated.text}" if old.stated else text
    if old.verdict in (None, Verdict.AGREE):
        return replace(old, mark=Mark.UPDATED, remark=remark)
    return replace(
        old, mark=Mark.UNCHECKED, remark=f"recorded {remark}, with no verdict of Storm's"
    )
