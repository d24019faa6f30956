"""Ask Storm the same question, and judge its answer against the proven bounds."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from imc_verify.checking.checker import Checker
from imc_verify.checking.settings import Settings
from imc_verify.errors import InputError, NotProvenError
from imc_verify.language.expression.tree import Path, Query, TradeOff
from imc_verify.language.program import Property
from imc_verify.model.model import Model
from imc_verify.proof.values import StateValues
from imc_verify.results.result import Result
from imc_verify.results.verdicts import CrossCheck, Engine, Verdict
from imc_verify.storm.approximate import Approximate
from imc_verify.storm.comparison import TOLERANCE, Comparison, compare
from imc_verify.storm.delegate import AskStorm, StormOperators
from imc_verify.storm.engine import RefusalError, StormQuery
from imc_verify.storm.exact import Exact
from imc_verify.storm.process import StormProcess
from imc_verify.storm.rates import RateVertices
from imc_verify.storm.trade_offs import cross_checked
from imc_verify.support import progress

FINER_PRECISIONS = (1e-10, 1e-14)
"""Tried in turn when Storm disagrees. Each costs a run, and may spare the exact engine."""
_NEAR = 1e-3
"""Within this relative gap, more iterations are likely cheaper than exact arithmetic."""


class CrossChecker:
    """Checks results on one model, which Storm builds once. Must be closed."""

    def __init__(self, model: Model, seconds: float) -> None:
        self.model, self.process = model, StormProcess(seconds)
        self._vertices = RateVertices(model, self.process) if model.kind == "ctmc" else None
        self.exact = self._vertices or Exact(model, self.process)

    @cached_property
    def approximate(self) -> Approximate:
        """Storm's model for the engines in doubles."""
        return Approximate(self.model, self.process, self._vertices)

    def check(self, asked: Property, result: Result, *, all_states: bool = False) -> CrossCheck:
        """Return the verdict on our `result` for a property."""
        if difference := self.approximate.difference:
            detail = f"Storm builds another model from the source: {difference}."
            return CrossCheck(Verdict.DISAGREE, detail)
        if isinstance(asked.expression, TradeOff):
            return cross_checked(self.model, self.process, asked.expression, result)
        return _Inquiry(self, asked, result, all_states).conclude()

    def close(self) -> None:
        """End Storm's process."""
        self.process.close()


@dataclass(frozen=True, eq=False)
class _Reading:
    """One answer of Storm's."""

    engine: Engine
    result: Result
    comparison: Comparison
    questions: list[StormQuery]
    precision: float | None

    @property
    def agrees(self) -> bool:
        return bool(self.comparison.agrees.all())

    @property
    def iterates(self) -> bool:
        return any(question.iterates for question in self.questions)


class _Inquiry:
    """The attempts on one property, from the cheapest to the one that decides."""

    def __init__(
        self, storm: CrossChecker, asked: Property, ours: Result, all_states: bool
    ) -> None:
        self._storm, self._asked, self._ours, self._all_states = storm, asked, ours, all_states
        self._readings: list[_Reading] = []
        self._remarks = [storm.approximate.remark] if storm.approximate.remark else []

    def conclude(self) -> CrossCheck:
        """Make attempts until one agrees, the exact engine has spoken, or none is left."""
        first = self._approximately(None)
        if first is not None and not first.questions:
            return CrossCheck(Verdict.NOT_CHECKED, "No P or R operator had to be evaluated.")
        # An exact result is compared with the exact engine, since doubles cannot confirm it.
        has_fraction = any(part.exact is not None for part in self._ours.ends or [self._ours])
        if first is not None and first.agrees:
            return self._decided(None, (self._exactly() if has_fraction else None) or first)
        attempts = [self._exactly]
        if first is not None and first.iterates:
            attempts.insert(
                has_fraction or first.comparison.relative_gap > _NEAR, self._more_finely
            )
        for attempt in attempts:
            if decisive := attempt():
                return self._decided(first, decisive)
        return self._undecided()

    def _more_finely(self) -> _Reading | None:
        for precision in FINER_PRECISIONS:
            reading = self._approximately(precision)
            if reading is None or reading.agrees:
                return reading
        return None

    def _approximately(self, precision: float | None) -> _Reading | None:
        storm = self._storm.approximate
        progress.report(f"Storm's {storm.engine.value} engine is running")
        settings = Settings(precision=0.5, all_states=self._all_states)
        reading = self._read(storm.engine, partial(_banded, storm, precision), settings, precision)
        if reading and not self._readings and any(map(storm.lacks_rewards, reading.questions)):
            self._remarks.append(
                "Storm got the explored model, as it does not read these rewards as PRISM does."
            )
        self._readings += [reading] if reading else []
        return reading

    def _exactly(self) -> _Reading | None:
        exact, everywhere = self._storm.exact, np.ones(self._storm.model.state_count, np.bool_)
        exact.solved_game = False
        reading = self._read(
            Engine.EXACT,
            lambda question: StateValues.exactly(exact.values(question), everywhere),
            Settings(exact=True, all_states=self._all_states, budget=float("inf")),
        )
        if reading and exact.solved_game:
            self._remarks.append(
                "The two sides are opposed, so Storm solved the vertex MDP for one strategy after "
                "another, until no move improved on it."
            )
        return reading

    def _read(
        self,
        engine: Engine,
        oracle: AskStorm,
        settings: Settings,
        precision: float | None = None,
    ) -> _Reading | None:
        queries = StormOperators(self._storm.model, oracle, self._storm.process.path)
        self._storm.process.start_attempt()
        try:
            result = Checker(queries.model, settings, queries).check(self._asked)
        except RefusalError as refusal:
            reason = str(refusal)
        except NotProvenError:
            reason = "its value is too close to the threshold"
        except InputError as error:
            reason = error.cause.partition(";")[0]
        else:
            is_exact = engine is Engine.EXACT
            held = compare(self._ours, result, all_states=self._all_states, is_exact=is_exact)
            return _Reading(engine, result, held, queries.questions, precision)
        at = "" if precision is None else f" at precision {precision:g}"
        speaker = f"Storm's {engine.value} engine"
        if self._remarks and self._remarks[-1].endswith(f"gives no answer{at}: {reason}."):
            self._remarks.pop()
            speaker = "Storm"
        self._remarks.append(f"{speaker} gives no answer{at}: {reason}.")
        return None

    def _decided(self, first: _Reading | None, decisive: _Reading) -> CrossCheck:
        """Give the verdict, and say why Storm's first answer is not the one that counts."""
        caveat = ""
        if first is not None and decisive.agrees:
            if first.iterates and not self._overshoots(first):
                cause, when = "value iteration stopped early", "at its default precision "
            else:
                cause, when = f"{first.engine.value} engine is off", ""
            self._remarks.append(f"Storm's {cause}: {when}it gives {self._miss(first)}.")
            how = f"at precision {decisive.precision:g}" if decisive.precision else "exactly"
            caveat = f"solving {how}; its default {cause}"
        if decisive.precision is not None:
            self._remarks.append(f"It agrees at precision {decisive.precision:g}.")
        if not decisive.agrees:
            self._remarks.append(f"Storm's exact engine gives {self._miss(decisive)}.")
        elif excess := decisive.comparison.visible_excess:
            self._remarks.append(
                f"Storm's value is {_outside(excess)}, but within its own relative precision of "
                f"{TOLERANCE:g}."
            )
        verdict = Verdict.AGREE if decisive.agrees else Verdict.DISAGREE
        return replace(self._verdict(verdict, decisive), caveat=caveat)

    def _undecided(self) -> CrossCheck:
        """Give the verdict when the exact engine has no answer.

        A difference counts as a disagreement only if more iterations could not remove it.
        """
        if not self._readings:
            return CrossCheck(Verdict.NOT_CHECKED, "\n".join(self._remarks))
        *earlier, last = self._readings
        comparison = last.comparison
        settled = last.precision == FINER_PRECISIONS[-1] and comparison.has_settled(
            earlier[-1].comparison
        )
        # Storm's long-run engines can settle far from the value, at any precision.
        settled = settled and not any(question.is_long_run for question in last.questions)
        if comparison.is_compatible.all():
            verdict, cause = Verdict.INCONCLUSIVE, "Storm's doubles are too coarse here; they give"
        elif settled or not last.iterates or self._overshoots(last):
            verdict, cause = Verdict.DISAGREE, "More iterations would not help: Storm gives"
        else:
            verdict, cause = Verdict.INCONCLUSIVE, "Storm's value iteration stopped early, at"
        self._remarks.append(f"{cause} {self._miss(last)}.")
        return self._verdict(verdict, last)

    def _overshoots(self, reading: _Reading) -> bool:
        """Whether Storm's value lies on the side of ours that its iteration never reaches.

        Value iteration rises to the value for `U` and for rewards, and falls to it for `W` and `R`.
        """
        node, comparison = self._asked.expression, reading.comparison
        is_nested = len({question.right.tobytes() for question in reading.questions}) > 1
        if not isinstance(node, Query) or node.relation or is_nested:
            return False
        falls = isinstance(node.path, Path) and node.path.operator in ("W", "R")
        beyond = comparison.excess < 0 if falls else comparison.excess > 0
        return reading.engine is Engine.INTERVAL and bool(
            (beyond & ~comparison.is_compatible).any()
        )

    def _miss(self, reading: _Reading) -> str:
        """Return the first number that does not agree, and where."""
        comparison = reading.comparison
        index = int(np.argmin(comparison.agrees))
        value, state = float(comparison.storm[index]), int(comparison.states[index])
        where = "" if state < 0 else f" in the state {self._storm.model.describe(state)}"
        if reading.result.bounds is None:
            return f"{str(bool(value)).lower()}{where}"
        excess = float(comparison.excess[index])
        if excess == 0:
            return f"a slightly different number near {value:.7g}{where}"
        return f"{value:.7g}{where}, {_outside(excess)}"

    def _verdict(self, verdict: Verdict, reading: _Reading) -> CrossCheck:
        theirs = [part.value for part in reading.result.ends or (reading.result,)]
        ours = [part.value for part in self._ours.ends or (self._ours,)]
        values = tuple(value for value in theirs if value is not None)
        difference = None
        if self._ours.bounds is not None:
            pairs = zip(ours, values, strict=True)
            difference = max(0.0 if a == b else abs(float(a or 0) - b) for a, b in pairs)
        return CrossCheck(verdict, "\n".join(self._remarks), reading.engine, values, difference)


def _outside(excess: float) -> str:
    return f"{abs(excess):.2g} {'above' if excess > 0 else 'below'} the proven bounds"


def _banded(storm: Approximate, precision: float | None, question: StormQuery) -> StateValues:
    """Return Storm's doubles, with bounds at the relative precision that it aims for.

    The probabilities 0 and 1 get no margin, since Storm finds them by graph analysis. That is not
    so under a time bound, where its error is absolute, and reaches 1e-8 on stiff chains.
    """
    values = storm.values(question, precision)
    if np.isnan(values).any():
        raise RefusalError("it returns NaN")
    if question.is_timed:
        margin = TOLERANCE * abs(values).max(initial=1)
        return StateValues(values - margin, values + margin, values)
    margin = np.where((values == 1) & (question.operator == "P"), 0.0, TOLERANCE)
    ends = values * (1 - margin), values * (1 + margin)
    return StateValues(np.minimum(*ends), np.maximum(*ends), values)
