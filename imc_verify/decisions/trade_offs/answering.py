"""From `multi(…)` to its result."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from imc_verify.checking.aggregates import numeric_result
from imc_verify.checking.checker import Checker, named
from imc_verify.checking.formulas import Formulas
from imc_verify.checking.posing import Posing
from imc_verify.checking.strategies.policy import left_free
from imc_verify.decisions.trade_offs.arena import Arena
from imc_verify.decisions.trade_offs.fronts import Pair, front_of
from imc_verify.decisions.trade_offs.goals import Goal
from imc_verify.decisions.trade_offs.search import Mixture, Search, StalledError
from imc_verify.decisions.trade_offs.weighing import Weighing
from imc_verify.decisions.trade_offs.witnesses import drawn_witness, presentable
from imc_verify.errors import NotProvenError
from imc_verify.errors.refusals import Refusal
from imc_verify.language.expression import tree
from imc_verify.language.expression.tree import Query, Type
from imc_verify.language.program import Property
from imc_verify.logic.parts import structures_of, text_of
from imc_verify.model.weighted import WeightedSum
from imc_verify.numeric.exact import Rational, round_down, round_up
from imc_verify.objective.measures import Earning
from imc_verify.objective.probability import Reachability, Safety
from imc_verify.objective.question import Question
from imc_verify.proof.values import StateValues
from imc_verify.reduce.policy.choices import choice_reduction
from imc_verify.reduce.reduction import Reduction
from imc_verify.results.result import Result, without_vectors
from imc_verify.results.trade_off import TradeOff
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.questions.solved import EXACT, Accuracy

_SHARE = 1 / 16
"""Of the precision, for each bound that goes into the answer."""
_ONE = np.ones(1, np.bool_)


def traded_off(checker: Checker, asked: Property, constants: Mapping[str, object]) -> Result:
    """Answer a property that is one `multi`, or raise InputError or NotProvenError."""
    started, settings, model = time.perf_counter(), checker.settings, checker.model
    node, posing, warnings = checker.prepared(asked, constants)
    assert isinstance(node, tree.TradeOff) and isinstance(posing, Posing)
    others = settings.all_states, settings.radius, settings.sensitivity, settings.then
    if any(others) or settings.explain or settings.method == "paper" or posing.is_fair:
        raise Refusal.TRADE_OFF_OPTIONS.error()
    if len(model.initial_states) > 1:
        raise Refusal.TRADE_OFF_INITIAL.error()
    budget = Budget(settings.budget, settings.time_limit)
    formulas = Formulas(posing, model, settings.precision, budget)
    queries = [_directed(query) for query in node.objectives]
    inquiry = _Inquiry(checker, asked, posing, formulas, queries)
    has_choices = model.kind == "mdp" and model.choice_count > model.state_count
    if not has_choices or (posing.policy and not left_free(posing)[0]):
        notes = ("no witness: the scheduler has nothing to choose",) * settings.witness
        result = replace(inquiry.evaluated(constants), notes=notes)
    else:
        result = inquiry.optimised()
    return named(replace(result, warnings=warnings), asked, model, time.perf_counter() - started)


def _directed(query: Query) -> Query:
    """The scheduler works for a threshold, and nature against it, unless two words say more."""
    if query.relation is None:
        return query
    own: Any = ("max", "min") if query.relation[0] == ">" else ("min", "max")
    return replace(query, directions=(own[0], *query.directions[1:2], own[1])[:2])


@dataclass(frozen=True, eq=False)
class _Inquiry:
    checker: Checker
    asked: Property
    posing: Posing
    formulas: Formulas
    queries: Sequence[Query]

    def evaluated(self, constants: Mapping[str, object]) -> Result:
        """With nothing to choose, each objective is a query by itself."""
        checker = self.checker.but(witness=False, all_states=False)

        def result_of(query: Query) -> Result:
            left = max(self.formulas.budget.seconds_left, 0)
            limited = checker.but(time_limit=None if left == math.inf else left)
            return limited.check(replace(self.asked, expression=query), constants)

        if not all(result_of(query) for query in self.queries if query.relation):
            return self._result(False, False)
        numbers = [
            result_of(replace(query, type=Type.DOUBLE, relation=None, threshold=None))
            for query in self.queries
        ]
        ends = [
            (number.bounds or (0, 0))[:: 1 if maximises else -1]
            for number, maximises in zip(numbers, self._maximises, strict=True)
        ]
        places = [at for at, query in enumerate(self.queries) if not query.relation]
        if len(places) < 2:
            result = self._result(True, True, guarantees=tuple(sure for sure, _ in ends))
            own = without_vectors(numbers[places[0]]) if places else result
            return replace(own, trade_off=result.trade_off)
        inner, outer = (np.array([[ends[at][side] for at in places]]) for side in (0, 1))
        with np.errstate(invalid="ignore"):
            gap = float(
                np.nan_to_num(abs(outer - inner) / np.maximum(abs(inner), abs(outer))).max()
            )
        result = self._result(None, True, inner=inner, outer=outer, gap=gap)
        return replace(result, shortfall=next(filter(None, (n.shortfall for n in numbers)), None))

    def optimised(self) -> Result:
        """Search among the mixtures of policies."""
        goals, places = self._goals, [at for at, it in enumerate(self.queries) if not it.relation]
        search, mixture, stall = self._feasible(goals)
        if mixture is None and any(goals[at].may_be_infinite for at in places):
            return self._without_finite_worth(search, stall)
        if mixture is None and stall:
            raise self._undecided(stall)
        if mixture is None:
            return self._result(False, False)
        if len(places) == 2:
            return self._front(search)
        return self._best(search, mixture) if places else self._under(search, mixture, None)

    @cached_property
    def _maximises(self) -> tuple[bool, ...]:
        is_mdp = self.posing.model.kind == "mdp"
        sides = (self.formulas.directions(query, True) for query in self.queries)
        return tuple(own[0 if is_mdp else 1] for own in sides)

    @cached_property
    def _restricted(self) -> list[Reduction]:
        """The model that a partial policy leaves."""
        posing, nowhere = self.posing, np.zeros(self.posing.model.state_count, np.bool_)
        if posing.policy is None:
            return []
        if posing.policy.has_memory or not posing.policy.is_fixed:
            raise Refusal.TRADE_OFF_POLICY.error()
        anything = Question(
            posing.model, Reachability(nowhere, nowhere), (True, True), posing.policy
        )
        return [choice_reduction(anything, posing.solver)]

    @cached_property
    def _goals(self) -> list[Goal]:
        formulas, goals = self.formulas, []
        for query in self.queries:
            sides = formulas.directions(query)
            measure = self.posing.question(query, formulas.operand, sides, formulas.budget).measure
            is_total = isinstance(measure, Earning) and measure.steps is None
            if isinstance(measure, Earning) and measure.operator != "C":
                is_total &= measure.operator == "F" and not measure.is_signed
            if not (is_total or isinstance(measure, Reachability | Safety)):
                raise Refusal.TRADE_OFF_OBJECTIVE.error(query.location)
            assert isinstance(measure, Earning | Reachability | Safety)
            for reduction in self._restricted:
                assert reduction.derived is not None
                measure = measure.on(reduction.derived)
            goals.append(Goal(query, measure, *sides))
            self._refuse_irrational(query)
        if not self.posing.model.is_precise and sum(goal.is_helped for goal in goals) > 1:
            raise Refusal.TRADE_OFF_HELPED.error()
        return goals

    def _refuse_irrational(self, query: Query) -> None:
        parts = (query.path, *structures_of(query))
        own = [it.irrational for it in parts if isinstance(it, tree.RewardPath | WeightedSum)]
        found = self.posing.model.irrational() or ("this expression", next(filter(None, own), None))
        if self.checker.settings.exact and (found[1] or self.posing.model.irrational()):
            raise Refusal.EXACT_IRRATIONAL.error(found[1], case=f"{found[0]} has one")

    def _feasible(self, goals: Sequence[Goal]) -> tuple[Search, Mixture | None, Exception | None]:
        settings, budget, solver = self.checker.settings, self.formulas.budget, self.posing.solver
        model = self._restricted[0].inner.model if self._restricted else self.posing.model
        first = _SHARE * settings.precision
        accuracies: list[Accuracy] = [
            first,
            *(it for it in self.formulas.accuracies() if it is EXACT or it < first),
        ]
        try:
            arena = Arena(model, goals, solver, settings.precision, budget)
        except OverBudgetError as error:
            raise self._undecided(error) from None
        search = Search(Weighing(arena, solver, budget), accuracies, settings.precision, budget)
        try:
            return search, search.feasible(), None
        except (StalledError, OverBudgetError) as error:
            return search, None, error

    def _best(self, search: Search, feasible: Mixture) -> Result:
        settings, [at] = self.checker.settings, search.asked

        def bounds() -> tuple[Rational, Rational]:
            outer = (bound / weight for [weight], bound in search.halfplanes())
            return search.inner([1]).sure[at], min(outer, default=math.inf)

        def is_enough() -> bool:
            low, high = bounds()
            return bool(high - low <= 0.8 * share * min(abs(low), abs(high)) or low == high)

        stall = None
        try:
            for share in (settings.precision, *[0] * settings.exact):  # noqa: B007
                search.improve([1], is_enough)
        except (StalledError, OverBudgetError) as error:
            stall = error
        mixture = presentable(search, search.inner([1]), feasible, 0 if settings.exact else share)
        return self._under(search, mixture, self._number(search.goals[at], *bounds(), stall))

    def _number(self, goal: Goal, low: Rational, high: Rational, stall: Exception | None) -> Result:
        """Where the bounds stay apart, the value is what is guaranteed."""
        ends = [StateValues.exactly([goal.sign * end], _ONE) for end in (low, high)]
        number = StateValues.enclosed(*ends[:: goal.sign])
        if stall:
            number = StateValues.between(number.low, number.high, ends[0].estimate)
        elif low == high:
            number = ends[0] if self.checker.settings.exact else replace(ends[0], exact=None)
        shortfall = self._apart("the policy and the bound", stall)
        return without_vectors(numeric_result(goal.query, number, number, shortfall))

    def _without_finite_worth(self, search: Search, stall: Exception | None) -> Result:
        """The constraints may be met all the same, at an infinite cost."""
        mixture, alone = None, None
        if bound := [goal for goal in search.goals if goal.least is not None]:
            alone, mixture, undecided = self._feasible(bound)
            if undecided:
                raise self._undecided(undecided)
            if mixture is None:
                return self._result(False, False)
        if len(search.asked) == 2:
            raise self._undecided(stall) if stall else Refusal.TRADE_OFF_NO_FRONT.error()
        [at], most = search.asked, (bound / weight for [weight], bound in search.halfplanes())
        high = min(most, default=math.inf) if stall else -math.inf
        number = self._number(search.goals[at], -math.inf, high, stall)
        if alone is None or mixture is None:
            return self._no_witness(replace(number, trade_off=self._result(None, True).trade_off))
        return self._under(alone, mixture, number, infinite=at)

    def _under(
        self, search: Search, mixture: Mixture, number: Result | None, infinite: int | None = None
    ) -> Result:
        """Add what a mixture guarantees, and its witness."""
        if number is None or infinite is not None:
            mixture = presentable(search, mixture, mixture, 0)
        sure = mixture.sure
        if infinite is not None:
            sure.insert(infinite, -math.inf)
        guarantees = tuple(
            round_down(it) if maximises else round_up(-it)
            for it, maximises in zip(sure, self._maximises, strict=True)
        )
        result = replace(self._result(True, True, guarantees=guarantees), iterations=search.sums)
        if number is not None:
            result = replace(number, trade_off=result.trade_off, iterations=search.sums)
        if not self.checker.settings.witness:
            return result
        at = next((at for at, query in enumerate(self.queries) if not query.relation), 0)
        whole = search.arena.whole()
        choices = (whole.choices_like(search.arena.product, it.choice) for it in mixture.points)
        drawn = list(zip(mixture.shares, choices, strict=True))
        reductions = [*self._restricted, *whole.reductions]
        worst = self._goals[at].measure.range[not self._maximises[at]]
        given = self.posing.model, reductions, drawn, (guarantees[at], worst), self._maximises[at]
        return replace(result, witness=drawn_witness(*given))

    def _front(self, search: Search) -> Result:
        settings = self.checker.settings
        front = front_of(search, 0 if settings.exact else settings.front_gap, settings.precision)
        signs = [search.goals[at].sign for at in search.asked]

        def curve(corners: list[Pair], rounded: Any) -> Any:
            rows = [
                [s * rounded(it) + 0.0 for s, it in zip(signs, own, strict=True)] for own in corners
            ]
            return np.array(rows[:: signs[0]], np.float64).reshape(-1, 2)

        curves = {"inner": curve(front.inner, round_down), "outer": curve(front.outer, round_up)}
        result = self._result(None, True, gap=round_up(front.gap), **curves)
        shortfall = self._apart("the curves", front.stall)
        return self._no_witness(replace(result, shortfall=shortfall, iterations=search.sums))

    def _no_witness(self, result: Result) -> Result:
        note = "no witness: give thresholds, under which one policy is best"
        return replace(result, notes=(note,) * self.checker.settings.witness)

    def _result(self, value: bool | None, is_feasible: bool, **found: Any) -> Result:
        texts, is_asked = zip(*((text_of(it), not it.relation) for it in self.queries), strict=True)
        trade_off = TradeOff(texts, self._maximises, is_asked, is_feasible, **found)
        return Result("", None, value, None, None, trade_off=trade_off)

    def _apart(self, what: str, stall: Exception | None) -> str | None:
        return None if stall is None else f"{what} stay apart, since {self._reason(stall)}"

    def _reason(self, stall: Exception) -> str:
        if isinstance(stall, OverBudgetError):
            return f"more work needs more than {self.formulas.budget}"
        if isinstance(stall, StalledError) and stall.is_due_to_nature:
            if not self.posing.model.is_precise:
                return "each objective has its own nature, and a bound can have only one for all"
            return "unlike discounts are followed only for so many steps"
        return "no weighted sum gave a better policy"

    def _undecided(self, stall: Exception) -> NotProvenError:
        cause = "no policy was found that meets the constraints, nor a proof that there is none"
        return NotProvenError(f"{cause}, since {self._reason(stall)}")
