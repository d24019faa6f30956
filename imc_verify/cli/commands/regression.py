"""`imc-verify test`."""

from __future__ import annotations

from argparse import Namespace
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum
from pathlib import Path

from imc_verify.checking.settings import Settings
from imc_verify.cli import interrupts
from imc_verify.cli.commands.discovery import Run, Suite, find_suites, runs_of
from imc_verify.cli.commands.expectations import Expectations, has_expectation
from imc_verify.cli.inputs import storm_limit
from imc_verify.errors import ImcVerifyError, InputError, UnsupportedError
from imc_verify.language.program import Property, Scope
from imc_verify.logic import scope_of
from imc_verify.numeric.digits import digits_for
from imc_verify.output.terminal import BOLD, DIM, GREEN, RED, YELLOW, Terminal
from imc_verify.output.text_report import agreement_text, value_text, verdict_text
from imc_verify.results.verdicts import Verdict
from imc_verify.runs.constants import Setting, parse_grid
from imc_verify.runs.failures import Status, explained
from imc_verify.runs.loading import file_source, model_source
from imc_verify.runs.session import Answer, Job, Loaded, Session
from imc_verify.runs.summary import titled
from imc_verify.support.text import plain


class Mark(Enum):
    """How a test ends, with its colour."""

    PASSED = GREEN
    FAILED = RED
    UNSUPPORTED = YELLOW
    SKIPPED = DIM


@dataclass(frozen=True)
class _Outcome:
    mark: Mark
    subject: str
    remark: str
    verdict: Verdict | None = None


def run(options: Namespace, terminal: Terminal) -> Status:
    """Run every test under the given paths, and count how they end."""
    tester = _Tester(options)
    marks: Counter[Mark] = Counter()
    verdicts: Counter[Verdict | None] = Counter()
    last = None
    for suite in find_suites(options.paths):
        terminal.stage = str(suite.properties)
        for heading, outcome in tester.outcomes(suite):
            if heading != last:
                terminal.print(terminal.styled(plain(last := heading), BOLD))
            mark = terminal.styled(outcome.mark.name.lower().ljust(7), outcome.mark.value)
            terminal.print(f"  {mark} {plain(f'{outcome.subject}: {outcome.remark}')}")
            marks[outcome.mark] += 1
            verdicts[outcome.verdict] += 1
    counts = [f"{marks[mark]:,} {mark.name.lower()}" for mark in Mark if marks[mark]]
    if options.cross_check:
        asked = verdicts.total() - verdicts[None]
        counts.append(f"Storm agrees on {verdicts[Verdict.AGREE]:,} of {asked:,}")
    if marks:
        terminal.print(f"\n{', '.join(counts)}")
    if not marks[Mark.PASSED] + marks[Mark.FAILED]:
        raise InputError(
            "no test was run; a test is a property below a `// RESULT:` comment, "
            "in a file such as model.prism.props beside model.prism"
        )
    return Status.FAILED if marks[Mark.FAILED] else Status.ANSWERED


class _Tester:
    def __init__(self, options: Namespace) -> None:
        self._options, self._storm_limit = options, storm_limit(options)
        self._settings = Settings(
            options.precision,
            all_states=False,
            budget=options.budget,
            time_limit=options.time_limit,
        )

    def outcomes(self, suite: Suite) -> Iterator[tuple[str, _Outcome]]:
        """Yield the outcome of each test, under the heading of its files and constants."""
        heading = str(suite.properties)
        if suite.model and not suite.properties.name.startswith(suite.model.name):
            heading += f" on {suite.model.name}"
        try:
            job = self._job(suite)
            if job is not None:
                for each in runs_of(Path(job.model_path), suite.properties):
                    yield from self._run(job, each, heading)
        except Exception as exception:
            yield heading, _Outcome(Mark.FAILED, "cannot run", str(explained(exception)))

    def _job(self, suite: Suite) -> Job | None:
        properties = file_source(str(suite.properties))
        if not has_expectation(properties.text):
            return None
        if suite.model is None:
            raise InputError("no model beside it has a name that this file's name begins with")
        path, most = str(suite.model), self._options.max_states
        return Job(
            path, model_source(path), properties, (), self._settings, most, self._storm_limit
        )

    def _run(self, job: Job, asked: Run, heading: str) -> Iterator[tuple[str, _Outcome]]:
        if asked.unsupported:
            yield heading, _Outcome(Mark.UNSUPPORTED, asked.unsupported, "a switch of PRISM's")
            return
        if asked.is_fair:  # Storm knows no fairness, so it is not asked.
            job = replace(job, settings=replace(job.settings, fair=True), storm_limit=None)
            heading += ", fair"
        session = Session(job)
        with interrupts.finally_(session.close):
            for setting in parse_grid(asked.constants):
                for outcome in self._setting(session, setting, asked.selection):
                    yield titled(heading, setting), outcome

    def _setting(
        self, session: Session, setting: Setting, selection: tuple[str, ...]
    ) -> Iterator[_Outcome]:
        loaded: Loaded | ImcVerifyError
        try:
            loaded = session.load(setting)
            scope = scope_of(loaded.model)
        except Exception as exception:
            loaded, scope = explained(exception), Scope({}, (), ())
        expectations = Expectations(session.job, scope, setting, self._options.tolerance)
        for number, asked in enumerate(session.job.parse(scope, setting), 1):
            if not selection or str(number) in selection or asked.name in selection:
                yield self._test(session, loaded, asked, setting, expectations)

    def _test(
        self,
        session: Session,
        loaded: Loaded | ImcVerifyError,
        asked: Property,
        setting: Setting,
        expectations: Expectations,
    ) -> _Outcome:
        subject = asked.name or asked.text
        if not has_expectation(asked.comment):
            return _Outcome(Mark.SKIPPED, subject, "no RESULT comment")
        try:
            expected = expectations.applicable(asked.comment)
            if isinstance(loaded, ImcVerifyError):
                return _Outcome(_mark_of(loaded, expected or ""), subject, str(loaded))
            if expected is None:
                raise InputError("no RESULT line applies to these constants")
            if expected.startswith("?"):
                return _Outcome(Mark.SKIPPED, subject, "any result will do")
            answer = session.answer(asked, setting)
            mark, remark = self._judge(answer, expected, expectations)
        except InputError as error:
            return _Outcome(Mark.FAILED, subject, f"{asked.location}: {error.cause}")
        if mark is Mark.FAILED and answer.error is None:
            remark += f" ({asked.location.file}:{asked.location.line})"
        check = answer.cross_check
        return _Outcome(mark, subject, remark, check.verdict if check else None)

    def _judge(self, answer: Answer, expected: str, expectations: Expectations) -> tuple[Mark, str]:
        result, check = answer.result, answer.cross_check
        if result is None:
            assert answer.error is not None
            return _mark_of(answer.error, expected), str(answer.error)
        remark = value_text(result, digits_for(self._settings.precision))
        is_met = not expected.startswith("Error") and expectations.is_met(expected, result)
        if not is_met:
            remark = f"expected {expected}, but got {remark}"
        if result.shortfall:
            remark += f"; {result.shortfall}"
        if check is not None:
            if check.verdict is Verdict.AGREE:
                remark += f"; {agreement_text(check)}"
            else:
                remark += f"; {verdict_text(check)}. {check.detail}"
        return Mark.PASSED if is_met and not answer.status else Mark.FAILED, remark


def _mark_of(error: ImcVerifyError, expected: str) -> Mark:
    """Judge a test that ended in an error.

    The words after `Error:` quote PRISM's messages, so they are not compared.
    """
    if isinstance(error, UnsupportedError):
        return Mark.UNSUPPORTED
    if isinstance(error, InputError) and expected.startswith("NaN"):
        return Mark.UNSUPPORTED
    is_expected = isinstance(error, InputError) and expected.startswith("Error")
    return Mark.PASSED if is_expected else Mark.FAILED
