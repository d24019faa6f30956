"""From a formula to a result: as precise as asked, summed up over the initial states."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from imc_verify.checking.aggregates import (
    aggregate,
    is_global,
    numeric_result,
    range_of,
    undirected_in,
)
from imc_verify.checking.compared import Compared
from imc_verify.checking.formulas import Formulas
from imc_verify.checking.posing import Operators, Posing
from imc_verify.checking.settings import Settings
from imc_verify.errors import ImcVerifyError, InternalError
from imc_verify.errors.refusals import Refusal
from imc_verify.explore.evaluation import Conditions
from imc_verify.language.expression.tree import Expression, Filter, Quantile, Query, Type
from imc_verify.logic.parts import searched_part
from imc_verify.model.model import Model
from imc_verify.numeric.arrays import Indices, Mask
from imc_verify.numeric.enclosure import require_enclosure
from imc_verify.numeric.rounding import TINY
from imc_verify.proof.values import StateValues, looser_than, may_improve
from imc_verify.results.result import Result
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.questions.solved import EXACT, Accuracy
from imc_verify.solve.questions.strategy import Strategy
from imc_verify.solve.witness import cancelled_share
from imc_verify.support import thresholds


class Answering:
    """The work on one property, which has one budget."""

    def __init__(
        self,
        operators: Operators,
        settings: Settings,
        model: Model,
        conditions: Conditions,
        then: Query | None = None,
    ) -> None:
        self._then = then
        self._operators, self._model, self._settings = operators, model, settings
        self._budget = Budget(settings.budget, settings.time_limit)
        self.formulas = Formulas(operators, model, settings.precision, self._budget, conditions)
        self._everywhere = np.ones(self._model.state_count, np.bool_)
        self._initial = ~self._everywhere
        self._initial[self._model.initial_states] = True
        self._notes: dict[str, None] = {}

    def answer(self, node: Expression) -> Result:
        """Return the result, without the property's text and name."""
        self._refuse_if_irrational()
        is_exact = self._settings.exact and node.type is not Type.BOOL
        if is_exact and (timed := self.formulas.timed_query(node)):
            raise Refusal.EXACT_TIMED.error(timed.location)
        self.formulas.watched = node, self._initial
        self.formulas.compared = compared = Compared(node)
        result = self._result(node, self._initial, bool(self._settings.all_states), top=True)
        if self._settings.all_states is None and not (result.shortfall or searched_part(node)):
            result = self._widened(node, result)
        result = replace(
            result, compared=compared.results(self._initial, self.formulas.filter_states)
        )
        printed = []
        for shown, states in list(self.formulas.prints.items()):
            if states.any():
                part = self._result(shown.operand, states, False, top=False)
                printed.append((_printed_states(shown, states, part), part))
                result = replace(result, shortfall=result.shortfall or part.shortfall)
        self._refuse_if_irrational()
        return replace(result, printed=tuple(printed), notes=(*result.notes, *self._notes))

    def _widened(self, node: Expression, result: Result) -> Result:
        """Compute the values of all states too. If that fails, the result only gets a note."""
        try:
            wider = self._result(node, self._initial, True, top=True)
        except InternalError:
            raise
        except ImcVerifyError as error:
            return replace(result, notes=(*result.notes, f"not every state has a value: {error}"))
        if wider.shortfall is None:
            return wider
        return replace(result, notes=(*result.notes, wider.shortfall))

    def _refuse_if_irrational(self) -> None:
        """Storm's exact engine may use what was rounded, which is far finer than a double."""
        found = self._model.irrational()
        if self.formulas.irrational:
            found = ("this expression", self.formulas.irrational)
        if self._settings.exact and found and isinstance(self._operators, Posing):
            raise Refusal.EXACT_IRRATIONAL.error(found[1], case=f"{found[0]} has one")

    def _result(self, node: Expression, shown: Mask, all_states: bool, *, top: bool) -> Result:
        """Evaluate a formula in the `shown` states or in all, and sum it up over the former."""
        if node.type is Type.BOOL:
            needed = shown | all_states
            holds = self.formulas.condition(node, needed)
            values = holds.copy() if needed.all() or not top else None
            result = Result("", None, bool(holds[shown].all()), None, values)
            return self._with_extras(result, node, None) if top else result
        is_range = shown.sum() > 1 and not is_global(node)
        if isinstance(node, Filter) and node.operator == "range":
            shown, node, is_range = self.formulas.filter_states(node), node.operand, True
        undirected = undirected_in(node)
        is_open = undirected is not None and self.formulas.is_uncertain(undirected)
        ends = []
        for side in (False, True) if is_open else (None,):
            numbers, shortfall = self._numbers(node, shown | all_states, side)
            if (np.isnan(numbers.estimate) & ~numbers.unknown & (shown | all_states)).any():
                raise InternalError.of("a state has bounds, but no value")
            for operator in ("min", "max") if side is None else ("max" if side else "min",):
                summary = aggregate(operator, numbers[shown])
                ends.append(numeric_result(node, numbers, summary, shortfall))
            ends[-1] = self._with_extras(ends[-1], node, side) if top else ends[-1]
        return range_of(ends[0], ends[1], is_open) if is_range or is_open else ends[1]

    def _numbers(
        self, node: Expression, needed: Mask, side: bool | None
    ) -> tuple[StateValues, str | None]:
        """Return the best numbers that the budget allows, and why they fall short, if they do."""
        settings = self._settings
        numbers = self.formulas.numbers(node, needed, settings.precision, side)
        numbers = numbers if numbers.exact is None else replace(numbers, exact=None)
        with suppress(OverBudgetError):
            if settings.exact and not self._budget.timed_out:
                exact = self.formulas.numbers(node, needed, EXACT, side)
                return replace(_improved(numbers, needed, exact), exact=exact.exact), None
            for attempt, accuracy in enumerate(self._finer_accuracies(node, numbers, needed)):
                loose = self._loose(node, numbers, needed)
                if not self._is_worth_trying(node, numbers[loose], accuracy, attempt):
                    break
                better = self.formulas.numbers(node, loose, accuracy, side)
                numbers = _improved(numbers, loose, better)
        loose = self._loose(node, numbers, needed)
        if (excused := loose & self._is_excused(node, numbers)).any():
            size = self.formulas.subtracted
            note = f"rewards cancel, so some bounds are precise only relative to {size:g}"
            self._notes[note] = None
        return numbers, self._shortfall(node, numbers, loose & ~excused)

    def _finer_accuracies(
        self, node: Expression, numbers: StateValues, needed: Mask
    ) -> list[Accuracy]:
        """Return the accuracies to try in turn, if the user's precision left these numbers loose.

        A formula loses digits where it subtracts. If the size of what was subtracted shows that an
        accuracy coarser than the usual ones will do, that comes first.
        """
        _, *usual = self.formulas.accuracies()
        loose = numbers[self._loose(node, numbers, needed)]
        size = float(np.maximum(loose.low, -loose.high).min(initial=math.inf))
        share = cancelled_share((size, size), self.formulas.subtracted) if size > 0 else 1
        # Few different accuracies let the points of a sweep share their work.
        enough = 4.0 ** math.floor(math.log(max(share * self._settings.precision / 2, TINY), 4))
        is_coarser = share < 1 and usual[0] is not EXACT and enough > usual[0]
        return [enough, *usual] if is_coarser else usual

    def _is_worth_trying(
        self, node: Expression, loose: StateValues, accuracy: Accuracy, attempt: int
    ) -> bool:
        """Whether to evaluate again in the states whose numbers are still `loose`.

        Bounds that hold 0 after a finer attempt suggest a value that is 0 by cancellation. Only
        rationals show that, and a large problem is spared them if its bounds are excused.
        """
        if self._budget.timed_out or not may_improve(loose.low, loose.high).any():
            return False
        seems_zero = attempt > 0 and ((loose.low < 0) & (loose.high > 0)).all()
        size = max(self._model.transition_count, self.formulas.steps)
        if (accuracy is EXACT or seems_zero) and size > thresholds.EXACT_IF_CANCELLING_UP_TO:
            return not self._is_excused(node, loose).all()
        return True

    def _is_excused(self, node: Expression, numbers: StateValues) -> Mask:
        """Where rewards cancel, and the bounds are precise relative to what was subtracted."""
        size = self.formulas.subtracted
        if not 0 < size < math.inf or node.type is Type.INT:
            return np.zeros(len(numbers.low), np.bool_)
        with np.errstate(invalid="ignore"):
            return numbers.high - numbers.low <= self._settings.precision * size

    def _loose(self, node: Expression, numbers: StateValues, needed: Mask) -> Mask:
        precision = 0 if node.type is Type.INT else self._settings.precision
        return looser_than(numbers.low, numbers.high, precision, needed)

    def _shortfall(self, node: Expression, numbers: StateValues, loose: Mask) -> str | None:
        budget = f"more than {self._budget}"
        if self._budget.timed_out:
            return f"{self._budget} ended the query; the bounds are those proven so far"
        if self._settings.exact:
            return f"the exact answer needs {budget}"
        if not loose.any():
            return None
        first = np.argmax(loose & self._initial if (loose & self._initial).any() else loose)
        others = f" and {loose.sum() - 1} more" if loose.sum() > 1 else ""
        where = f"in state {self._model.describe(int(first))}{others}"
        is_in_range = may_improve(numbers.low, numbers.high)[loose].any()
        if self.formulas.timed_query(node):
            if is_in_range and self._budget.is_spent:
                return f"{where}, finer slices of time need {budget}"
            cause = "cannot prove the precision" if is_in_range else "cannot hold the value"
            return f"{where}, doubles {cause}, and a time bound allows no more digits"
        if self._budget.is_spent and is_in_range:
            return f"{where}, doubles cannot prove the precision, and more digits need {budget}"
        return f"{where}, the value is beyond the range of doubles; exact arithmetic gives it"

    def _with_extras(self, result: Result, node: Expression, side: bool | None) -> Result:
        """Add the statistics, and for a lone query its witness or the paper's iteration."""
        settings, formulas, posing = self._settings, self.formulas, self._operators
        result, tools = (
            replace(result, iterations=formulas.iterations),
            (settings.precision, self._budget),
        )
        query = node if isinstance(node, Query) else None
        directions = (False, False) if query is None else formulas.directions(query, side)
        if settings.method == "paper":
            from imc_verify.checking.paper import with_paper_iteration

            assert isinstance(posing, Posing)
            pose = partial(posing.question, holds=formulas.operand, directions=directions)
            question = None if query is None else pose(query, budget=self._budget)
            result = with_paper_iteration(result, node, question, posing.solver, *tools)
        if not (settings.witness or self._then):
            return result
        if isinstance(node, Quantile) and result.bounds and result.bounds[0] == result.bounds[1]:
            query = self._at_quantile(node)
        if query is None and self._then and not isinstance(node, Quantile):
            raise Refusal.THEN_QUERY.error()
        if query is None:
            note = "no witness: only a P, R or S operator that stands alone has one"
            note = "no witness: no one bound attains this" if isinstance(node, Quantile) else note
            return replace(result, notes=(*result.notes, note))
        found = self._with_witness(
            result if query is node else replace(result, bounds=None), query, side
        )
        return replace(found, bounds=result.bounds)

    def _at_quantile(self, node: Quantile) -> Query | None:
        """Return the threshold with the bound that answers it in the initial state."""
        search, model = self.formulas.quantiles(node), self._model
        if model.kind == "ctmc" or len(model.initial_states) > 1:
            return None
        bound = search.values(self._initial, EXACT).exact
        assert bound is not None
        return None if abs(own := bound[model.initial_states[0]]) == math.inf else search.at(own)

    def _with_witness(self, result: Result, query: Query, side: bool | None) -> Result:
        from imc_verify.checking.strategies.preferences import hastened, preferred
        from imc_verify.checking.strategies.witnesses import with_witness

        formulas, posing, model, budget = self.formulas, self._operators, self._model, self._budget
        directions = formulas.directions(query, side)
        share = cancelled_share(result.bounds or (0, 0), formulas.subtracted)
        precision = share * self._settings.precision

        def strategy() -> Strategy:
            found = None
            if model.kind == "mdp" and model.choice_count > model.state_count:
                assert isinstance(posing, Posing)
                first = posing.question(query, formulas.operand, directions, budget)
                if self._then is None:
                    found = hastened(first, posing.solver, precision, budget)
                else:
                    wish = formulas.directions(self._then, False)
                    second = posing.question(self._then, formulas.operand, wish, budget)
                    found = preferred(first, second, posing.solver, precision, budget)
            return found or formulas.solved(query, directions).strategy(precision, budget)

        maximises = directions[0 if model.kind == "mdp" else 1]
        return with_witness(result, strategy, model, maximises, budget)


def _improved(numbers: StateValues, states: Mask, better: StateValues) -> StateValues:
    """Both enclose the value, so they must meet. That holds an exact value against doubles too."""
    shared = np.maximum(numbers.low, better.low), np.minimum(numbers.high, better.high)
    require_enclosure(shared[0][states], shared[1][states])
    return numbers.replaced(states, better)


def _printed_states(shown: Filter, states: Mask, result: Result) -> Indices:
    """`print` leaves out zeros and falsehoods, as in PRISM; `printall` does not."""
    if shown.operator == "print":
        parts = result.ends or (result,)
        numbers = (v for part in parts for v in (part.values, part.lower_bounds, part.upper_bounds))
        vectors = [vector for vector in numbers if vector is not None]
        states = states & np.any([vector != 0 for vector in vectors], axis=0)
    return np.flatnonzero(states).astype(np.int32)
