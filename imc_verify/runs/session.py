"""From what was asked to answers, one setting of the constants at a time. Prints nothing."""

from __future__ import annotations

import time
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

from imc_verify.checking.checker import Checker
from imc_verify.checking.decided import decided_for_all, shows_every_state
from imc_verify.checking.settings import Settings
from imc_verify.errors import (
    ON_COMMAND_LINE,
    ImcVerifyError,
    InputError,
    Location,
    suggestion,
)
from imc_verify.errors.refusals import Refusal
from imc_verify.explore.evaluation import structure
from imc_verify.language.expression.tree import Expression, Source, TradeOff
from imc_verify.language.program import NO_MODEL, Program, Property, Scope
from imc_verify.logic import parse_properties, scope_of, undefined_constants
from imc_verify.model.limits import TooLargeError
from imc_verify.model.model import Model
from imc_verify.model.names import some
from imc_verify.results.result import Result, without_vectors
from imc_verify.results.verdicts import CrossCheck, Verdict
from imc_verify.runs.constants import (
    Setting,
    constants_of,
    parameters_of,
    typed,
    widened_by,
    widening_of,
)
from imc_verify.runs.failures import Status, explained, status_of
from imc_verify.runs.listing import States
from imc_verify.runs.loading import read_model
from imc_verify.runs.summary import Summary, summarise
from imc_verify.support import progress

if TYPE_CHECKING:
    from imc_verify.certificates.writing import Certifier
    from imc_verify.storm.crosscheck import CrossChecker
    from imc_verify.storm.parameters import ParameterCrossChecker

# Trades what the eye can tell against the work that a plot adds to a verdict.
_PLOTTED_PRECISION = 1e-3


@dataclass(frozen=True)
class Job:
    """What to check. With `model_text` it needs no file, so any machine can do it."""

    model_path: str
    model_text: Source | None
    properties: Source
    extra: tuple[Source, ...]
    settings: Settings
    max_states: int
    storm_limit: float | None
    """None if Storm is not to be asked."""
    names: tuple[str, ...] = ()
    """If any, only the properties of the file that have these names are checked."""
    model: Model | None = None
    """A model that is built already, and takes the place of the file."""
    may_be_plotted: bool = False
    """Whether a verdict also needs the value behind it."""
    is_reachable: bool = False
    """Whether a witness file is to have only the states that the witness reaches."""
    on_command_line: bool = field(default_factory=ON_COMMAND_LINE.get)
    """Tells other processes how to word their messages."""

    def __post_init__(self) -> None:
        if self.storm_limit is not None:
            refuse_cross_check(self.settings)

    @property
    def own_constants(self) -> set[str]:
        """The undefined constants that the properties declare, and the model need not have."""
        sources = (self.properties, *self.extra)
        return {name for source in sources for name in undefined_constants(source)}

    def parse(self, scope: Scope, setting: Setting) -> list[Property]:
        """Return the properties."""
        found = parse_properties(
            self.properties, scope, constants_of(setting), extra=self.extra, then=self.settings.then
        )
        return picked(found, self.names, self.properties) if self.names else found


def refuse_cross_check(settings: Settings) -> None:
    """Refuse the options for which Storm would answer another question."""
    if settings.radius is not None:
        raise Refusal.RADIUS_OPTIONS.error()
    if settings.fair:
        raise Refusal.CROSS_CHECK_FAIR.error()
    if settings.policy is not None:
        raise Refusal.CROSS_CHECK_POLICY.error()


def picked(found: list[Property], names: Sequence[str], file: Source) -> list[Property]:
    """Return the properties with these names, in that order, and then any not from the file."""
    chosen, known = [], [asked.name for asked in found if asked.name is not None]
    for name in dict.fromkeys(names):
        if name not in known:
            listed = f"; its names are {some(known)}" if known else ""
            cause = f'no property is named "{name}"{suggestion(name, known) or listed}'
            raise InputError(cause, Location(file.name))
        chosen += [asked for asked in found if asked.name == name]
    others = (asked for asked in found if asked.location.file != file.name)
    return chosen + [asked for asked in others if asked.name not in names]


class Measured(NamedTuple):
    """The query of a verdict, its value, and the threshold that it is compared with."""

    text: str
    result: Result
    threshold: float


@dataclass(frozen=True, eq=False)
class Answer:
    """The result of one property in one setting, or the error that prevents it."""

    text: str
    name: str | None
    setting: Setting
    summary: Summary | None = None
    """None if there is no model."""
    result: Result | None = None
    error: ImcVerifyError | None = None
    cross_check: CrossCheck | None = None
    states: States | None = None
    """Present if the result has states to show."""
    measured: Measured | None = None

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those about the model, and then those about the policy."""
        parts = (part for part in (self.summary, self.result) if part is not None)
        return tuple(warning for part in parts for warning in part.warnings)

    @property
    def status(self) -> Status:
        """The exit status that this answer calls for."""
        if self.error is not None:
            return status_of(self.error)
        assert self.result is not None
        refuted = self.cross_check is not None and self.cross_check.verdict is Verdict.DISAGREE
        return Status.NOT_PROVEN if refuted or self.result.shortfall else Status.ANSWERED


def checker_for(model: Model, settings: Settings, *, is_swept: bool = False) -> Checker:
    """Return what checks a model, with or without parameters."""
    if model.family is None:
        return Checker(model, settings, is_swept=is_swept)
    from imc_verify.parametric.search.checker import ParametricChecker

    return ParametricChecker(model, settings)


@dataclass(eq=False)
class Loaded:
    """A model with its checkers."""

    model: Model
    summary: Summary
    checker: Checker
    unwidened: Model
    widening: tuple[str, str] | None
    storm: CrossChecker | ParameterCrossChecker | None = None
    certifier: Certifier | None = None

    def check(self, asked: Property, setting: Setting) -> Result:
        """Answer a property, with whatever else the settings ask for."""
        constants = {name: typed(text) for name, text in setting.items()}
        settings = self.checker.settings
        if isinstance(asked.expression, TradeOff) and not settings.certificate:
            from imc_verify.decisions.trade_offs.answering import traded_off

            if self.model.family is not None:
                raise Refusal.PARAMETER_QUERY.error()
            return traded_off(self.checker, asked, constants)
        if settings.radius is not None:
            from imc_verify.robustness.radius import radius_of

            if self.widening is not None:
                raise Refusal.RADIUS_OPTIONS.error()
            self.model.without_parameters()
            return radius_of(self.checker, asked, constants, settings.radius)
        if settings.certificate:
            from imc_verify.certificates.writing import Certifier

            self.certifier = self.certifier or Certifier(self.checker)
        result = (self.certifier or self.checker).check(asked, constants)
        if settings.explain:
            from imc_verify.decisions.explaining import with_explanation

            result = with_explanation(result, self.checker, asked, constants)
        if not settings.sensitivity:
            return result
        from imc_verify.robustness.ranking import with_sensitivity

        return with_sensitivity(result, self.checker, asked, constants)

    def measured(self, asked: Property, setting: Setting) -> Measured | None:
        """Return the number that a verdict compares with a threshold, for a plot."""
        from imc_verify.robustness.thresholds import threshold_of

        if (threshold := threshold_of(asked)) is None or self.checker.settings.radius:
            return None
        if threshold.is_qualitative:  # The graph decides it, and the number may cost far more.
            return None
        constants = {name: typed(text) for name, text in setting.items()}
        precision = max(self.checker.settings.precision, _PLOTTED_PRECISION)
        plain = self.checker.but(
            precision=precision, witness=False, all_states=False, exact=False, then=None
        )
        try:
            # A file of witnesses knows the property by its text.
            result = plain.check(replace(threshold.measured, text=asked.text), constants)
        except ImcVerifyError:
            return None
        return Measured(threshold.measured.text, without_vectors(result), threshold.number)

    def cross_check(
        self, asked: Property, result: Result, seconds: float | None
    ) -> CrossCheck | None:
        """Ask Storm too, unless it is given no time limit."""
        if seconds is None:
            return None
        from imc_verify.storm.crosscheck import CrossChecker
        from imc_verify.storm.parameters import ParameterCrossChecker

        try:
            if self.model.family is not None:
                precision = self.checker.settings.precision
                self.storm = self.storm or ParameterCrossChecker(self.model, seconds, precision)
            self.storm = self.storm or CrossChecker(self.model, seconds)
            all_states = bool(self.checker.settings.all_states)
            return self.storm.check(asked, result, all_states=all_states)
        except Exception as exception:
            return CrossCheck(Verdict.NOT_CHECKED, str(explained(exception)))

    def close(self) -> None:
        """End Storm's process."""
        if self.storm is not None:
            self.storm.close()


class Session:
    """Does a job, and keeps the model while it answers the properties.

    A large model is cut where all the properties of a setting are decided. If that part is too
    large still, each property gets a part of its own.
    """

    def __init__(self, job: Job) -> None:
        self.job = job
        self._loaded: Loaded | None = None
        self._spare = job.own_constants
        # Storm builds the model from its text, and that is compared with ours.
        self._may_cut = job.storm_limit is None and not shows_every_state(job.settings)
        self._model_setting: Setting | None = None
        self._too_large: dict[Hashable, TooLargeError] = {}
        """By the condition at which the model of `_model_setting` was to be cut."""

    def load(self, setting: Setting) -> Loaded:
        """Return the model of a setting, or a part of it that `answer` replaces if need be."""
        own = {n: text for n, text in constants_of(setting).items() if n not in self._spare}
        own |= {name: str(ends) for name, ends in parameters_of(setting).items()}
        if own != self._model_setting:
            self.close()
            self._model_setting, self._too_large = own, {}
        if self._loaded is not None and self._loaded.widening != widening_of(setting):
            self._adopt(self._loaded.unwidened, setting, time.perf_counter())
        return self._loaded or self._build_for_all(setting, otherwise=[])

    def answers(self, setting: Setting) -> Iterator[Answer]:
        """Yield an answer for each property, whatever goes wrong."""
        try:
            self.load(setting).checker.next_point()
            properties = self.job.parse(scope_of(self.load(setting).model), setting)
        except Exception as exception:
            yield from unanswered(self.job, setting, explained(exception))
            return
        for asked in properties:
            yield self.answer(asked, setting)

    def answer(self, asked: Property, setting: Setting) -> Answer:
        """Check one property."""
        try:
            if asked.expression and not self.load(setting).checker.can_answer(asked.expression):
                self._build_for_all(setting, otherwise=[asked])
            loaded = self.load(setting)
        except Exception as exception:
            return Answer(asked.text, asked.name, setting, error=explained(exception))
        answer = Answer(asked.text, asked.name, setting, loaded.summary)
        progress.report("checking")
        try:
            result = loaded.check(asked, setting)
        except Exception as exception:
            error = explained(exception)
            return replace(answer, error=type(error)(error.cause, error.location or asked.location))
        if self.job.is_reachable:
            from imc_verify.checking.strategies.witnesses import with_reach

            result = with_reach(result, loaded.model)
        settings = self.job.settings
        has_states = settings.all_states or settings.witness or result.printed or _traced(result)
        return replace(
            answer,
            result=result if has_states else without_vectors(result),
            cross_check=loaded.cross_check(asked, result, self.job.storm_limit),
            states=States.of(loaded.model) if has_states else None,
            measured=loaded.measured(asked, setting) if self.job.may_be_plotted else None,
        )

    def close(self) -> None:
        """Let go of the model, and end Storm's process."""
        loaded, self._loaded = self._loaded, None
        if loaded is not None:
            loaded.close()

    def _build_for_all(self, setting: Setting, otherwise: list[Property]) -> Loaded:
        try:
            return self._build(setting, None)
        except TooLargeError:
            if not self._too_large or len(self.job.parse(NO_MODEL, setting)) == 1:
                raise
        return self._build(setting, otherwise)

    def _build(self, setting: Setting, chosen: list[Property] | None) -> Loaded:
        """Build the model for some properties, or with None for all."""
        job, started = self.job, time.perf_counter()
        tried: list[Hashable] = []

        def decided(program: Program) -> Expression | None:
            properties = job.parse(program.scope, setting) if chosen is None else chosen
            condition = decided_for_all(properties, program)
            tried.append(structure(condition))
            if known := self._too_large.get(tried[0]):
                raise TooLargeError(known.cause)
            return condition

        self.close()
        try:
            model = job.model or read_model(
                job.model_path,
                constants_of(setting),
                max_states=job.max_states,
                spare=self._spare,
                source=job.model_text,
                decided=decided if self._may_cut else None,
                parameters=parameters_of(setting),
            )
        except TooLargeError as error:
            # The error itself would keep the search's arrays, through its traceback.
            self._too_large |= dict.fromkeys(tried, TooLargeError(error.cause))
            raise
        return self._adopt(model, setting, started)

    def _adopt(self, unwidened: Model, setting: Setting, started: float) -> Loaded:
        self.close()
        model = widened_by(setting, unwidened)
        summary, checker = (
            summarise(model, time.perf_counter() - started),
            checker_for(model, self.job.settings, is_swept=bool(self._spare)),
        )
        self._loaded = Loaded(model, summary, checker, unwidened, widening_of(setting))
        return self._loaded


def unanswered(job: Job, setting: Setting, error: ImcVerifyError) -> list[Answer]:
    """Return the error as the answer to each property. Their texts need no model."""
    properties = job.parse(NO_MODEL, setting)
    return [Answer(asked.text, asked.name, setting, error=error) for asked in properties]


def _traced(result: Result) -> bool:
    return any(part.trace for part in result.ends or (result,))
