"""Check properties of a model that has parameters."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from imc_verify.checking.aggregates import aggregate, is_global, numeric_result, range_of
from imc_verify.checking.checker import Checker, named
from imc_verify.checking.formulas import Formulas
from imc_verify.checking.posing import Posing
from imc_verify.checking.settings import Settings
from imc_verify.checking.watching import bounds_note
from imc_verify.errors import InputError, NotProvenError
from imc_verify.errors.refusals import Refusal
from imc_verify.language.expression.tree import Filter, Type
from imc_verify.language.program import Property
from imc_verify.logic.parts import is_static, structures_in
from imc_verify.model.model import Model
from imc_verify.numeric.arrays import Longs, Vector
from imc_verify.numeric.spans import Span
from imc_verify.parametric.family.boxes import Ranges
from imc_verify.parametric.family.family import family_of
from imc_verify.parametric.family.lifting import Lifted
from imc_verify.parametric.search.branching import Outcome, Search
from imc_verify.parametric.search.enclosing import Formula
from imc_verify.parametric.search.goals import Extreme, Violation
from imc_verify.parametric.search.shapes import (
    BOTH,
    Sides,
    pull,
    require_supported,
)
from imc_verify.parametric.search.stage import Setup
from imc_verify.proof.values import StateValues, looser_than
from imc_verify.reduce.policy.memory import memory_product, plain_start
from imc_verify.results.result import Result
from imc_verify.solve.budget import Budget, working_time


class ParametricChecker(Checker):
    """Its own model has only the graph, so it asks for no number there."""

    def __init__(self, model: Model, settings: Settings) -> None:
        super().__init__(replace(model, family=None), settings)
        family = family_of(model)
        self.family = replace(family, graph=replace(family.graph, labels=model.labels))
        refusals = {
            Refusal.PARAMETER_EXACT: settings.exact,
            Refusal.PARAMETER_CERTIFICATE: settings.certificate,
            Refusal.PARAMETER_CHOICES: settings.then is not None or settings.explain,
            Refusal.PARAMETER_PAPER: settings.method == "paper",
        }
        for refusal in filter(refusals.__getitem__, refusals):
            raise refusal.error()

    def check(self, asked: Property, constants: Mapping[str, object] | None = None) -> Result:
        """Answer a property over the whole box."""
        budget = Budget(self.settings.budget, self.settings.time_limit)
        return self._over(self.family.ranges, asked, constants, budget, None)

    def range_over(
        self, ranges: Ranges, asked: Property, constants: Mapping[str, object], budget: Budget
    ) -> Result:
        """Return both ends of a number over a part of the box, within a larger task's budget."""
        return self._over(ranges, asked, constants, budget, BOTH)

    def _over(
        self,
        ranges: Ranges,
        asked: Property,
        constants: Mapping[str, object] | None,
        budget: Budget,
        sides: Sides | None,
    ) -> Result:
        started, (node, posing, warnings) = time.perf_counter(), self.prepared(asked, constants)
        assert isinstance(posing, Posing)
        is_range = isinstance(node, Filter) and node.operator == "range"
        inner = node.operand if isinstance(node, Filter) and is_range else node
        require_supported(inner, may_stall=self.family.may_stall)
        plain = Formulas(posing, self.model, self.settings.precision, budget)
        shown = self.model.initial_states.astype(np.int64)
        if isinstance(node, Filter) and is_range:
            shown = np.flatnonzero(plain.filter_states(node))
        ranges = ranges.fixed(~self.family.support(structures_in(inner)) | is_static(inner))
        formula = Formula(inner, self.setup(posing, budget), plain)
        end = working_time() + self.settings.budget
        inquiry = _Inquiry(
            self, replace(asked, expression=inner), constants, formula, ranges, shown, end
        )
        result = (
            inquiry.verdict()
            if inner.type is Type.BOOL
            else inquiry.numbers(sorted(sides or pull(inner) or [True]), is_range)
        )
        result = replace(result, warnings=warnings)
        return named(result, asked, self.model, time.perf_counter() - started)

    def model_at(self, ranges: Ranges, point: Vector) -> Model:
        """Return the model at a point. It keeps the states that the point cannot reach."""
        return Lifted(self.family, ranges.points(point[None])).copies.model

    def setup(self, posing: Posing, budget: Budget) -> Setup:
        """Return what a search under some policy works on."""
        family, rules, same = self.family, posing.policy, np.arange(self.model.state_count)
        origin = start = same
        if rules and rules.has_memory:
            product = memory_product(family.graph, plain_start(rules))
            family, rules = family.on(product.derived), product.rules
            origin, start = product.derived.states.astype(np.int64), product.start.astype(np.int64)
        return Setup(family, rules, posing.has_scheduler, posing.is_fair, origin, start, budget)


@dataclass(frozen=True, eq=False)
class _Inquiry:
    """The searches for one property."""

    checker: ParametricChecker
    asked: Property
    constants: Mapping[str, object] | None
    formula: Formula
    ranges: Ranges
    shown: Longs
    """The states that the result sums up."""
    end: float
    """When the budget is spent."""

    @property
    def _settings(self) -> Settings:
        return self.checker.settings

    @property
    def _states(self) -> Longs:
        everywhere = np.arange(self.checker.model.state_count)
        return everywhere if self._settings.all_states else self.shown

    def verdict(self) -> Result:
        """Return whether a Boolean holds at every point, with a point where it does not."""
        states, is_for_each = self._states, bool(self._settings.all_states)

        def settle(point: Vector) -> Span:
            with suppress(NotProvenError):
                holds = self._at(point, all_states=is_for_each)
                fails = (
                    ~np.asarray(holds.values)[states]
                    if is_for_each
                    else np.full(len(states), not holds)
                )
                return Span.of(np.where(fails, np.inf, np.nan))
            return Span.of(np.full(len(states), np.nan))

        goal = Violation(states, is_for_each)
        search = Search(self.formula, goal, self.ranges, self._settings.precision, settle)
        found = search.run(self._seconds(1), lambda *_: "")
        if found.is_open.any():
            point = self.ranges.described(found.best.points[found.is_open.argmax()])
            cause = f"no point breaks it, but it is not proven near {point}: {found.obstacle}"
            raise NotProvenError(cause, self.formula.node.location)
        fails = found.best.value.low > 0
        result = Result(
            "", None, True, None, ~fails if is_for_each else None, iterations=found.boxes
        )
        if not (fails := fails & np.isin(states, self.shown)).any():
            note = "no witness: a scheduler may differ from point to point, and none breaks it"
            return replace(result, notes=(note,) * self._settings.witness)
        return self._with_point(
            replace(result, value=False), found.best.points[fails.argmax()], None
        )

    def numbers(self, sides: list[bool], is_range: bool) -> Result:
        """Return one end of the range over the box, or both."""
        node = self.formula.node
        states = self._states[: 1 if is_global(node) else None]
        is_range = is_range or (len(self.shown) > 1 and not is_global(node))
        shown = (
            np.flatnonzero(np.isin(states, self.shown))
            if len(states) > 1
            else np.zeros(1, np.int64)
        )
        ends, searches = [], [self._extreme(side, states) for side in sides]
        # Of two searches, the first gets half of the time, and what the second leaves.
        outcomes = [search(1 / (len(sides) - turn)) for turn, search in enumerate(searches)]
        outcomes[0] = searches[0](1) if outcomes[0].is_open.any() else outcomes[0]
        for side, found in zip(sides, outcomes, strict=True):
            low, high = found.best.value.low, found.bound
            span = Span(low, high) if side else -Span(low, high)
            middle = np.where(low == found.best.value.high, low, found.best.value.middle)
            numbers = StateValues.between(span.low, span.high, middle if side else -middle)
            shortfall, notes = self._remarks(found, numbers, states)
            for greatest in (False, True) if is_range and len(sides) == 1 else (side,):
                summary = aggregate("max" if greatest else "min", numbers[shown])
                result = numeric_result(node, self._spread(numbers, states), summary, shortfall)
                state = shown[(np.argmax if greatest else np.argmin)(numbers.estimate[shown])]
                result = replace(result, iterations=found.boxes, notes=notes)
                ends.append(self._with_point(result, found.best.points[state], side))
        return range_of(ends[0], ends[1], len(sides) > 1) if len(ends) > 1 else ends[0]

    def _extreme(self, maximises: bool, states: Longs) -> Callable[[float], Outcome]:
        """Return what searches one end, for a share of the time that is left."""
        precision = 0 if self.formula.node.type is Type.INT else self._settings.precision

        def settle(point: Vector) -> Span:
            result = self._at(point, all_states=len(states) > len(self.shown))
            result = result.ends[maximises] if result.ends and result.values is None else result
            assert result.lower_bounds is not None and result.upper_bounds is not None
            span = Span(result.lower_bounds, result.upper_bounds)[states]
            return span if maximises else -span

        def show(low: Vector, high: Vector) -> str:
            ends = (low.min(), high.max()) if maximises else (-high.max(), -low.min())
            return bounds_note(*map(float, ends))

        formula, goal = self.formula._replace(side=maximises), Extreme(states, maximises, precision)
        search = Search(formula, goal, self.ranges, self._settings.precision, settle)
        return lambda share: search.run(self._seconds(share), show)

    def _seconds(self, share: float) -> float:
        """Return a share of the time that is left. A search sees the time limit by itself."""
        left = self.end - working_time()
        return left if share == 1 else share * min(left, self.formula.setup.budget.seconds_left)

    def _remarks(
        self, found: Outcome, numbers: StateValues, states: Longs
    ) -> tuple[str | None, tuple[str, ...]]:
        """Return the shortfall and the notes."""
        if found.is_open.any():
            state = self.checker.model.describe(int(states[found.is_open.argmax()]))
            where = f"in state {state}, " * (len(states) > 1)
            return f"{where}{found.obstacle}; the bounds are those proven so far", ()
        if looser_than(numbers.low, numbers.high, self._settings.precision, ~found.is_open).any():
            return None, ("the value is near 0, so it is precise only relative to those elsewhere",)
        return None, ()

    def _spread(self, numbers: StateValues, states: Longs) -> StateValues:
        """Return the numbers of all states, of which most may be unknown."""
        place = np.full(self.checker.model.state_count, -1 + is_global(self.formula.node), np.int32)
        place[states] = np.arange(len(states))
        return numbers.at(place, (-np.inf, np.inf))

    def _with_point(self, result: Result, point: Vector, side: bool | None) -> Result:
        """Add a point, and any witness there."""
        if not is_static(self.formula.node):
            result = replace(result, point=self.ranges.named(point))
        if not self._settings.witness:
            return result
        there = self._at(point, witness=True)
        end = there.ends[bool(side)] if there.ends else there
        shortfall = result.shortfall or (None if end.witness else end.shortfall)
        return replace(
            result, witness=end.witness, notes=(*result.notes, *end.notes), shortfall=shortfall
        )

    def _at(self, point: Vector, *, all_states: bool = False, witness: bool = False) -> Result:
        """Check the property at a point, as on any model."""
        left = max(self.formula.setup.budget.seconds_left, 0)
        settings = replace(self._settings, all_states=all_states, witness=witness, time_limit=left)
        try:
            model = self.checker.model_at(self.ranges, point)
            return Checker(model, settings).check(self.asked, self.constants)
        except InputError as error:
            raise type(error)(
                f"{error.cause}, at {self.ranges.described(point)}", error.location
            ) from None
