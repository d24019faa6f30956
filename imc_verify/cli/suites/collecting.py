"""Suites as pytest's nodes: a file for each suite, and an item for each property and setting."""

from __future__ import annotations

import os
import shlex
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import pytest

from imc_verify.cli.arguments import parse_arguments
from imc_verify.cli.suites.discovery import PassedOver, Suite, in_folder, of_file
from imc_verify.cli.suites.judging import Judge
from imc_verify.cli.suites.outcomes import Case, Mark, Outcome, emptiness
from imc_verify.cli.suites.planning import plan_of
from imc_verify.errors import ModelWarning, naming_flags
from imc_verify.results.verdicts import Verdict
from imc_verify.support.text import plain

_Test = Callable[[pytest.Item], None]
_MARK, _VERDICT = "imc-verify", "imc-verify cross-check"
"""The names of a report's properties."""


class Collector:
    """The hooks that are registered with `--imc-verify`."""

    def __init__(self, text: str) -> None:
        try:
            self.options = parse_arguments(["test", ".", *shlex.split(text)])
        except (SystemExit, ValueError):
            raise pytest.UsageError(f"cannot read --imc-verify-options={text}") from None
        given = self.options
        if given.update or given.json or given.junit or given.jobs > 1 or given.paths != ["."]:
            raise pytest.UsageError(
                "--imc-verify-options takes no path, --update, --json, --junit or --jobs; "
                "pytest has --junitxml, and pytest-xdist has -n"
            )
        self._judge, self._in_folder = Judge(), cache(in_folder)
        self._marks: set[Mark] = set()
        self._verdicts: set[Verdict] = set()
        self._problem = ""

    def pytest_collect_file(self, file_path: Path, parent: pytest.Collector) -> _File | None:
        """Take a property file, or what `imc-verify test` would name in its place."""
        suites = [each for each in self._in_folder(file_path.parent) if _home(each) == file_path]
        if parent.session.isinitpath(file_path):
            suites = of_file(file_path)
        if not suites:
            return None
        return _File.from_parent(parent, path=file_path, tests=partial(self._tests, suites))

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        """Note how a test ended. Under pytest-xdist, only reports reach the main process."""
        ended = dict(report.user_properties)
        if _MARK in ended:
            self._marks.add(Mark(ended[_MARK]))
        if _VERDICT in ended:
            self._verdicts.add(Verdict(str(ended[_VERDICT])))

    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        """End Storm's process, and fail a run whose suites show nothing."""
        self._judge.close()
        if self._marks and not session.exitstatus and not hasattr(session.config, "workerinput"):
            wants_storm = self.options.cross_check
            self._problem = emptiness(self._marks, self._verdicts, wants_storm=wants_storm)
            if self._problem:
                session.exitstatus = pytest.ExitCode.TESTS_FAILED

    def pytest_terminal_summary(self, terminalreporter: pytest.TerminalReporter) -> None:
        """Say why such a run fails."""
        if self._problem:
            terminalreporter.write_line(f"imc-verify: {self._problem}", red=True)

    def _tests(self, suites: list[Suite | PassedOver]) -> Iterator[tuple[str, int, _Test]]:
        for suite in suites:
            with naming_flags():
                plan = plan_of(suite, self.options)
            for note in plan.notes:
                warnings.warn(note, ModelWarning, stacklevel=1)
            for case in plan.cases:
                for asked in case.tests:
                    named = case.outcome(Mark.SKIPPED, asked, "")
                    run = partial(self._run, replace(case, tests=(asked,)))
                    yield _name(named, suite), named.location.line, run
            for outcome in plan.settled:
                yield _name(outcome, suite), outcome.location.line, partial(self._end, outcome)

    def _run(self, case: Case, item: pytest.Item) -> None:
        with naming_flags():
            [outcome] = self._judge.outcomes(case)
        for message in outcome.answer.warnings if outcome.answer else ():
            warnings.warn(message, ModelWarning, stacklevel=1)
        self._end(outcome, item)

    def _end(self, outcome: Outcome, item: pytest.Item) -> None:
        item.user_properties.append((_MARK, outcome.mark.value))
        if outcome.verdict:
            item.user_properties.append((_VERDICT, outcome.verdict.value))
        message = plain(f"{outcome.mark.value}: {outcome.remark}")
        if outcome.mark.fails(strict=self.options.strict):
            pytest.fail(message, pytrace=False)
        if outcome.mark is not Mark.PASSED:
            # Without the flag, pytest would place the skip in this file.
            raise pytest.skip.Exception(message, _use_item_location=True)


class _File(pytest.File):
    def __init__(
        self, *, tests: Callable[[], Iterator[tuple[str, int, _Test]]], **node: Any
    ) -> None:
        super().__init__(**node)
        self._tests = tests

    def collect(self) -> Iterator[_Item]:
        seen: Counter[str] = Counter()
        for name, line, run in self._tests():
            seen[name] += 1
            unique = name + f" #{seen[name]}" * (seen[name] > 1)
            yield _Item.from_parent(self, name=unique, line=line, run=run)


class _Item(pytest.Item):
    def __init__(self, *, line: int, run: _Test, **node: Any) -> None:
        super().__init__(**node)
        self._line, self._run = line, run

    def runtest(self) -> None:
        self._run(self)

    def reportinfo(self) -> tuple[Path, int, str]:
        return self.path, max(self._line - 1, 0), self.name


def _home(suite: Suite | PassedOver) -> Path | None:
    """Return the file that stands for a suite: a JANI model, if it has no property file."""
    paths = (suite.path, *(suite.own if isinstance(suite, Suite) else ()))
    return next((path for path in paths if path.exists()), None)


def _name(outcome: Outcome, suite: Suite | PassedOver) -> str:
    """Return the subject, with what the heading says beyond the file's name."""
    rest = outcome.heading.removeprefix(str(suite.path)).removeprefix(str(outcome.model))
    return plain(outcome.subject + rest.replace(f"{suite.path.parent}{os.sep}", ""))
