"""From a property to its result."""

from __future__ import annotations

import time
from dataclasses import replace
from fractions import Fraction

import numpy as np

from imc_verify.checking.aggregates import aggregate
from imc_verify.checking.formulas import PRINTS, Formulas
from imc_verify.checking.numbers import Numbers
from imc_verify.checking.queries import EXACT, Queries
from imc_verify.checking.result import Classes, Result
from imc_verify.checking.settings import Settings
from imc_verify.errors import InputError, UnsupportedError
from imc_verify.language.expressions import Constant, Expression, Filter, Operation, Query, Type
from imc_verify.language.program import Property
from imc_verify.model.exact import Rational
from imc_verify.model.model import Mask, Model
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.candidates import UNDERFLOW
from imc_verify.solve.solution import within


class Checker:
    """Checks properties of one model, which share what does not depend on the property."""

    def __init__(self, model: Model, settings: Settings) -> None:
        self.model, self.settings = model, settings
        self._queries = Queries(model)
        self._initial = np.zeros(model.state_count, np.bool_)
        self._initial[model.initial_states] = True

    def check(self, asked: Property) -> Result:
        """Answer a property, or raise InputError or NotProvenError."""
        if asked.expression is None:
            assert asked.error is not None
            raise asked.error
        started, node, formulas = time.perf_counter(), asked.expression, self._formulas()
        self._queries.iterations = 0
        self._refuse_if_irrational(formulas)
        needed = self._initial | self.settings.all_states
        result = self._result(formulas, node, needed, self._initial, top=True)
        printed = []
        for shown, states in list(formulas.prints.items()):
            part = self._result(formulas, shown.operand, states, states) if states.any() else None
            if part is not None:
                printed.append((_printed_states(shown, states, part), part))
                result = replace(result, shortfall=result.shortfall or part.shortfall)
        self._refuse_if_irrational(formulas)
        result = replace(result, printed=tuple(printed))
        return _named(result, asked, time.perf_counter() - started)

    def satisfying(self, condition: Expression) -> Mask:
        """Return the states in which a Boolean state formula holds."""
        if condition.type is not Type.BOOL:
            raise InputError(
                f"expected a Boolean, found {condition.type.value}", condition.location
            )
        return self._formulas().condition(condition)

    def classes(self, target: Expression) -> Classes:
        """Return the paper's classes. On an MDP the scheduler sides with nature."""
        goal = self.satisfying(target)
        lower, upper = (
            self._queries.reaching(goal, (side, side)).decided for side in (False, True)
        )
        return Classes(goal.copy(), *(~part.open & (part.values == 0) for part in (lower, upper)))

    def _formulas(self) -> Formulas:
        return Formulas(self._queries, self.settings.precision, Budget(self.settings.budget))

    def _refuse_if_irrational(self, formulas: Formulas) -> None:
        found = self.model.irrational()
        if formulas.irrational:
            found = ("this expression", formulas.irrational)
        if self.settings.exact and found:
            raise UnsupportedError(
                f"{found[0]} has an irrational value, so there is no exact rational answer; "
                "without exact arithmetic you get proven bounds",
                found[1],
            )

    def _result(
        self, formulas: Formulas, node: Expression, needed: Mask, shown: Mask, top: bool = False
    ) -> Result:
        """Evaluate a formula in the `needed` states, and sum it up over the `shown` ones."""
        if node.type is Type.BOOL:
            holds = formulas.condition(node, needed)
            values = holds.copy() if needed.all() or not top else None
            result = Result("", None, bool(holds[shown].all()), None, values)
            return self._with_extras(result, formulas, node, None) if top else result
        is_range = shown.sum() > 1 and not _is_global(node)
        if isinstance(node, Filter) and node.operator == "range":
            shown, node, is_range = formulas.filter_states(node), node.operand, True
            needed = shown | self.settings.all_states
        sides = (False, True) if _lacks_direction(node) and formulas.is_uncertain else (None,)
        ends = []
        for side in sides:
            numbers, shortfall = self._numbers(formulas, node, needed, side)
            for operator in ("min", "max") if side is None else ("max" if side else "min",):
                end = _numeric_result(node, numbers, aggregate(operator, numbers[shown]), shortfall)
                ends.append(replace(end, iterations=self._queries.iterations))
            if top:
                ends[-1] = self._with_extras(ends[-1], formulas, node, side)
        least, greatest = ends
        if not is_range and len(sides) == 1:
            return greatest
        assert least.bounds is not None and greatest.bounds is not None
        whole = greatest if len(sides) == 1 else Result("", None, None, None, None)
        return replace(
            whole,
            value=None,
            exact=None,
            bounds=(least.bounds[0], greatest.bounds[1]),
            ends=(least, greatest),
            shortfall=least.shortfall or greatest.shortfall,
            iterations=self._queries.iterations,
            notes=tuple(dict.fromkeys(least.notes + greatest.notes)),
        )

    def _numbers(
        self, formulas: Formulas, node: Expression, needed: Mask, side: bool | None
    ) -> tuple[Numbers, str | None]:
        """Return the best numbers that the budget allows, and why they fall short, if they do."""
        settings = self.settings
        precisions = list(formulas.precisions())
        numbers = replace(formulas.numbers(node, needed, precisions[0], side), exact=None)
        for precision in [EXACT] if settings.exact else precisions[1:]:
            if not settings.exact and not _is_in_range(numbers[self._loose(node, numbers, needed)]):
                break
            try:
                numbers = formulas.numbers(node, needed, precision, side)
            except OverBudgetError:
                break
        if settings.exact and numbers.exact is not None:
            return numbers, None
        numbers, loose = replace(numbers, exact=None), self._loose(node, numbers, needed)
        budget = f"more than the budget of {settings.budget:g} s"
        if settings.exact:
            return numbers, f"the exact answer needs {budget}"
        if not loose.any():
            return numbers, None
        first = np.argmax(loose & self._initial if (loose & self._initial).any() else loose)
        others = f" and {loose.sum() - 1} more" if loose.sum() > 1 else ""
        where = f"in state {self.model.valuations.describe(int(first))}{others}"
        if formulas.budget.is_spent and _is_in_range(numbers[loose]):
            return (
                numbers,
                f"{where}, doubles cannot prove the precision, and more digits need {budget}",
            )
        return (
            numbers,
            f"{where}, the value is beyond the range of doubles; exact arithmetic gives it",
        )

    def _loose(self, node: Expression, numbers: Numbers, needed: Mask) -> Mask:
        precision = 0 if node.type is Type.INT else self.settings.precision
        return needed & ~within(numbers.low, numbers.high, precision)

    def _with_extras(
        self, result: Result, formulas: Formulas, node: Expression, side: bool | None
    ) -> Result:
        """Add the witness and the textbook iteration of the query that was evaluated last."""
        result = replace(result, iterations=self._queries.iterations)
        if not self.settings.witness and self.settings.method != "paper":
            return result
        from imc_verify.checking.extras import with_textbook_iteration, with_witness

        solution = self._queries.last_solution if isinstance(node, Query) else None
        if solution is not None and self.settings.witness:
            solution.refine(self.settings.precision, self._initial | True, formulas.budget)
        if self.settings.method == "paper":
            result = with_textbook_iteration(result, node, solution, self.settings.precision)
        return with_witness(result, solution) if self.settings.witness else result


def _is_in_range(numbers: Numbers) -> bool:
    """Whether any of these numbers may be one that doubles can hold precisely."""
    size = np.maximum(abs(numbers.low), abs(numbers.high))
    return bool(((size >= UNDERFLOW) & (numbers.low < 1 / UNDERFLOW)).any())


def _is_global(node: Expression) -> bool:
    """Whether the value is the same in every state by construction."""
    if isinstance(node, Filter):
        return node.operator not in (*PRINTS, "argmin", "argmax") or _is_global(node.operand)
    if isinstance(node, Operation):
        return all(map(_is_global, node.operands))
    return isinstance(node, Constant)


def _lacks_direction(node: Expression) -> bool:
    """Whether this is `P=?` or `R=?`, perhaps in filters, which all keep the order of values."""
    while isinstance(node, Filter):
        node = node.operand
    return isinstance(node, Query) and not node.directions and node.relation is None


def _numeric_result(
    node: Expression, numbers: Numbers, summary: Numbers, shortfall: str | None
) -> Result:
    value, low, high = (float(part[0]) for part in (summary.estimate, summary.low, summary.high))
    exact = None if summary.exact is None else _fraction(summary.exact[0])
    is_whole = node.type is Type.INT and (low == high or exact is not None)
    return Result(
        text="",
        name=None,
        value=int(value if exact is None else exact) if is_whole else value,
        bounds=(low, high),
        values=numbers.estimate,
        lower_bounds=numbers.low,
        upper_bounds=numbers.high,
        exact=exact,
        exact_values=None if numbers.exact is None else tuple(map(_fraction, numbers.exact)),
        shortfall=shortfall,
    )


def _fraction(value: Rational) -> Fraction | None:
    if value is None or isinstance(value, float):
        return None
    return Fraction(int(value.numerator), int(value.denominator))


def _printed_states(shown: Filter, states: Mask, result: Result) -> np.ndarray:
    """`print` leaves out zeros and falsehoods, as in PRISM; `printall` does not."""
    if shown.operator == "print":
        parts = result.ends or (result,)
        vectors = [v for part in parts for v in (part.values, part.upper_bounds) if v is not None]
        states = states & np.any([vector != 0 for vector in vectors], axis=0)
    return np.flatnonzero(states).astype(np.int32)


def _named(result: Result, asked: Property, seconds: float) -> Result:
    ends = result.ends and (
        _named(result.ends[0], asked, seconds),
        _named(result.ends[1], asked, seconds),
    )
    return replace(result, text=asked.text, name=asked.name, seconds=seconds, ends=ends)
