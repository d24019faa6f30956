"""The tests of a suite, and how each ends."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum
from typing import Any

from imc_verify.cli.suites.comments import Stated
from imc_verify.errors import Location
from imc_verify.language.program import Property
from imc_verify.output.json_report import record
from imc_verify.results.result import Result
from imc_verify.results.verdicts import Verdict
from imc_verify.runs.constants import Setting
from imc_verify.runs.session import Answer, Job


class Mark(Enum):
    """How a test ends."""

    PASSED = "passed"
    UPDATED = "updated"
    FAILED = "failed"
    UNCHECKED = "unchecked"
    """Storm was asked for, and gave no verdict."""
    UNSUPPORTED = "unsupported"
    SKIPPED = "skipped"

    def fails(self, *, strict: bool) -> bool:
        """Whether the suite fails with it."""
        return self is Mark.FAILED or (strict and self not in (Mark.PASSED, Mark.UPDATED))


@dataclass(frozen=True, eq=False)
class Group:
    """What the properties under one heading of the report have in common."""

    heading: str
    model: str
    setting: Setting
    last_line: int
    """Of the property file. Its text is followed by a JANI model's own properties."""

    def outcome(self, mark: Mark, asked: Property, remark: str, **known: Any) -> Outcome:
        """Return the outcome of a property."""
        place = Location(self.model) if asked.location.line > self.last_line else asked.location
        known.setdefault("answer", Answer(asked.text, asked.name, self.setting))
        subject = asked.name or asked.text
        return Outcome(mark, self.heading, subject, remark, place, self.model, **known)


@dataclass(frozen=True, eq=False)
class Case(Group):
    """Some properties of a file, on one model in one setting. Any process can run it."""

    job: Job
    run: str
    """Is the same for the cases that have the same job."""
    tests: tuple[Property, ...]
    """As parsed without the model."""
    tolerance: float
    wants_storm: bool
    updates: bool


@dataclass(frozen=True, eq=False)
class Outcome:
    """The end of a test, or why a file, a run or a line is none."""

    mark: Mark
    heading: str
    subject: str
    remark: str
    location: Location
    model: str | None = None
    answer: Answer | None = None
    """For a property; it has neither a result nor an error if it was not checked."""
    stated: Stated | None = None
    """The RESULT line that applies."""
    is_stale: bool = False
    """Whether the answer is proven, and no RESULT line has it."""

    @property
    def result(self) -> Result | None:
        """The property's answer, if it has one."""
        return self.answer.result if self.answer else None

    @property
    def verdict(self) -> Verdict | None:
        """Storm's verdict, if it was wanted."""
        check = self.answer and self.answer.cross_check
        return check.verdict if check else None

    def record(self) -> dict[str, Any]:
        """Return its line of `--json`."""
        asked: dict[str, Any] = {"property": None, "name": None, "constants": {}, "value": None}
        return (record(self.answer) if self.answer else asked) | {
            "outcome": self.mark.value,
            "reason": self.remark,
            "expected": self.stated and self.stated.text,
            "file": self.location.file,
            "line": self.location.line or None,
            "model": self.model,
        }


def emptiness(marks: Collection[Mark], verdicts: Collection[Verdict], *, wants_storm: bool) -> str:
    """Say why a run in which nothing failed shows nothing either; empty if it shows something."""
    if not {*marks} & {Mark.PASSED, Mark.UPDATED, Mark.UNCHECKED}:
        return (
            "no test was run; a test is a property below a `// RESULT:` comment, in a file "
            "such as model.prism.props beside model.prism; --update writes those comments"
        )
    if (verdicts or wants_storm) and Verdict.AGREE not in verdicts:
        return "Storm has confirmed no answer, so nothing was cross-checked"
    return ""
