"""Run a case, and judge each answer by its RESULT line and by Storm."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

from imc_verify.checking.settings import DEFAULT_PRECISION
from imc_verify.cli.suites.comments import Stated, stated_above
from imc_verify.cli.suites.expectations import Expectations, is_met
from imc_verify.cli.suites.outcomes import Case, Mark, Outcome
from imc_verify.errors import ConstantsError, ImcVerifyError, InputError, UnsupportedError
from imc_verify.language.program import NO_MODEL, Property
from imc_verify.logic import scope_of
from imc_verify.model.limits import TooLargeError
from imc_verify.numeric.digits import digits_for
from imc_verify.output.text_report import agreement_text, value_text, verdict_text
from imc_verify.results.verdicts import CrossCheck, Verdict
from imc_verify.runs.failures import explained
from imc_verify.runs.session import Answer, Session

_NOT_ASKED = CrossCheck(Verdict.NOT_CHECKED, "Storm knows neither fairness nor a given policy.")


class Judge:
    """Keeps the model of one case for the next."""

    def __init__(self) -> None:
        self._run = ""
        self._session: Session | None = None

    def outcomes(self, case: Case) -> Iterator[Outcome]:
        """Yield an outcome for each test, whatever goes wrong."""
        if self._session is None or case.run != self._run:
            self.close()
            self._run, self._session = case.run, Session(case.job)
        session = self._session
        failure: ImcVerifyError | None = None
        try:
            scope = scope_of(session.load(case.setting).model)
        except Exception as exception:
            failure, scope = explained(exception), NO_MODEL
        expectations = Expectations(case.job, scope, case.setting)
        resolved = {each.location: each for each in case.job.parse(scope, case.setting)}
        for test in case.tests:
            asked, stated = resolved.get(test.location, test), None
            try:
                stated = expectations.applicable(stated_above(asked))
                if failure:
                    answer = Answer(asked.text, asked.name, case.setting, error=failure)
                elif stated and stated.text.startswith("?") and not case.wants_storm:
                    yield case.outcome(Mark.SKIPPED, asked, "any result will do", stated=stated)
                    continue
                elif stated_above(asked) and not (stated or case.updates):
                    raise InputError("no RESULT line applies to these constants")
                else:
                    answer = session.answer(asked, case.setting)
                yield _judged(case, asked, answer, stated, expectations)
            except InputError as error:
                yield case.outcome(
                    Mark.FAILED, asked, f"{asked.location}: {error.cause}", stated=stated
                )

    def close(self) -> None:
        """Let go of the model, and end Storm's process."""
        if self._session is not None:
            self._session.close()


def outcomes_here(case: Case) -> list[Outcome]:
    """Run a case in a worker process."""
    return list(_judge_here().outcomes(case))


def lost(case: Case, error: ImcVerifyError) -> list[Outcome]:
    """Return the outcomes of a case whose process has died."""
    return [case.outcome(Mark.FAILED, asked, str(error)) for asked in case.tests]


_judge_here = cache(Judge)


def _judged(
    case: Case, asked: Property, answer: Answer, stated: Stated | None, expectations: Expectations
) -> Outcome:
    result, expected = answer.result, stated.text if stated else "?"
    if result is None:
        assert answer.error is not None
        mark = _mark_of(answer.error, expected)
        return case.outcome(mark, asked, str(answer.error), answer=answer, stated=stated)
    precision = case.job.settings.precision
    remark = value_text(result, digits_for(precision))
    # At a coarse precision, the printed digits may lie outside the bounds.
    is_right = expected.startswith("?") or (precision > DEFAULT_PRECISION and expected == remark)
    if result.trade_off and result.trade_off.inner is not None and not is_right:
        cause = "a Pareto front is no one value; test a point on it, with a threshold"
        return case.outcome(Mark.UNSUPPORTED, asked, cause, answer=answer, stated=stated)
    try:
        if not (is_right or expected.startswith("Error")):
            is_right = is_met(expected, result, case.tolerance, expectations.value)
    except InputError:
        if not case.updates:
            raise
    if not is_right:
        remark = f"expected {expected}, but got {remark}"
    if result.shortfall:
        remark += f"; {result.shortfall}"
    mark = Mark.PASSED
    if case.wants_storm:
        answer = replace(answer, cross_check=(check := answer.cross_check or _NOT_ASKED))
        if check.verdict is Verdict.AGREE:
            remark += f"; {agreement_text(check)}"
        else:
            mark, remark = Mark.UNCHECKED, f"{remark}; {verdict_text(check)}. {check.detail}"
    has_value = result.value is not None or result.ends is not None
    is_stale = has_value and not (answer.status or (is_right and stated))
    if answer.status or not is_right:
        mark = Mark.FAILED
        remark += f" ({asked.location.file}:{asked.location.line})" if stated else ""
    return case.outcome(mark, asked, remark, answer=answer, stated=stated, is_stale=is_stale)


def _mark_of(error: ImcVerifyError, expected: str) -> Mark:
    """Judge a test that ended in an error.

    The words after `Error:` quote PRISM's messages, so they are not compared.
    """
    if isinstance(error, UnsupportedError):
        return Mark.UNSUPPORTED
    if not isinstance(error, InputError) or isinstance(error, TooLargeError):
        return Mark.FAILED
    # That is more likely a slip in the `.args` file than what the test is about.
    if isinstance(error, ConstantsError) and "const" not in expected.lower():
        return Mark.FAILED
    if expected.startswith("NaN"):
        return Mark.UNSUPPORTED
    return Mark.PASSED if expected.startswith("Error") else Mark.FAILED
