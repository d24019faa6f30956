"""Evaluate state formulas: operators and filters over queries, in the states that need them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from gmpy2 import mpq

from imc_verify.checking.aggregates import PRINTS, aggregate, first_state
from imc_verify.checking.compared import Compared
from imc_verify.checking.functions import RELATIONS, apply_at_corners, apply_exactly, as_number
from imc_verify.checking.posing import Operators
from imc_verify.checking.quantiles import Quantiles
from imc_verify.checking.watching import watched
from imc_verify.errors import InputError, Location, NotProvenError
from imc_verify.errors.refusals import Refusal
from imc_verify.explore import evaluate_number
from imc_verify.explore.evaluation import Conditions
from imc_verify.language.expression.evaluate import evaluate, evaluate_extended
from imc_verify.language.expression.nonfinite import is_nan
from imc_verify.language.expression.tree import (
    Conditional,
    Constant,
    Expression,
    Filter,
    Label,
    Operation,
    Path,
    Quantified,
    Quantile,
    Query,
    RewardPath,
    SteadyState,
    Temporal,
    TradeOff,
    Type,
    Variable,
)
from imc_verify.logic.parts import structures_of
from imc_verify.model.model import Model
from imc_verify.model.weighted import WeightedSum
from imc_verify.numeric.arrays import Mask
from imc_verify.numeric.exact import Rational, nearest
from imc_verify.objective.problem import Directions
from imc_verify.proof.signs import ONE, ZERO
from imc_verify.proof.values import ARITHMETIC, StateValues, combine, compare
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.questions.solved import EXACT, Accuracy, Request, Solved
from imc_verify.support import progress

_FINER = (1e-9, 1e-11, 1e-13)
"""The precisions that are tried before rationals. Each is harder to prove in doubles, and the last
is about the finest that they do."""


class Formulas:
    """The evaluation of one property. What it returns holds only in the states that were needed."""

    def __init__(
        self,
        operators: Operators,
        model: Model,
        precision: float,
        budget: Budget,
        conditions: Conditions | None = None,
    ) -> None:
        self._conditions = conditions or Conditions(model)
        self._operators, self._model = operators, model
        self._precision, self.budget = precision, budget
        self._everywhere = np.ones(self._model.state_count, np.bool_)
        self._plain: dict[Expression, bool] = {}
        self._known: dict[Expression, Mask] = {}
        self.irrational: Location | None = None
        """Where a value had to be rounded, if any."""
        self.prints: dict[Filter, Mask] = {}
        self.watched: tuple[Expression, Mask] | None = None
        """The query whose bounds in some states the line of progress shows."""
        self.compared: Compared | None = None
        self._quantiles: dict[Quantile, Quantiles] = {}
        self._solved: dict[tuple[Expression, Directions], Solved] = {}
        self.iterations, self.subtracted, self.steps = 0, 0.0, 0
        """The greatest of each figure of `Found`, over the operators so far."""

    def accuracies(self) -> Iterator[Accuracy]:
        """The accuracies to try in turn, when bounds leave a question open."""
        yield self._precision
        yield from (finer for finer in _FINER if finer < self._precision)
        yield EXACT

    def condition(self, node: Expression, needed: Mask | None = None) -> Mask:
        """Return where a Boolean formula holds. Raises NotProvenError if that stays open."""
        if node in self._known:
            return self._known[node]
        if needed is None or needed.all():
            self._known[node] = self._condition(node, self._everywhere)
            return self._known[node]
        return self._condition(node, needed) if needed.any() else needed

    def numbers(
        self, node: Expression, needed: Mask, accuracy: Accuracy, side: bool | None = None
    ) -> StateValues:
        """Return a numeric formula. `side` is nature's direction for a `P=?` that has none.

        A value that no result can hold is an error: NaN, or an infinite integer.
        """
        numbers = self._numbers(node, needed, accuracy, side)
        for state in np.flatnonzero(needed & numbers.unknown) if accuracy is EXACT else ():
            if numbers.exact is not None and is_nan(numbers.exact[state]):
                cause = "undefined (NaN), from a division by zero or from infinite operands"
                raise self._valueless(node, int(state), cause)
        if node.type is Type.INT:
            infinite = needed & np.isinf(numbers.low) & (numbers.low == numbers.high)
            if infinite.any():
                cause = "infinite, which an integer cannot be"
                raise self._valueless(node, int(infinite.argmax()), cause)
        return numbers

    def _valueless(self, node: Expression, state: int, cause: str) -> InputError:
        where = self._model.describe(state)
        return InputError(f"in state {where} the value is {cause}", node.location)

    def _numbers(
        self, node: Expression, needed: Mask, accuracy: Accuracy, side: bool | None = None
    ) -> StateValues:
        if not needed.any():
            return StateValues.exactly([], needed)
        if self._is_plain(node):
            return self._plain_numbers(node, needed, accuracy)
        if isinstance(node, Query):
            return self._query(
                node, self.directions(node, side), Request(accuracy, needed, self.budget)
            )
        if isinstance(node, Filter):
            return self._numeric_filter(node, needed, accuracy, side)
        if isinstance(node, Quantile):
            return self.quantiles(node).values(needed, accuracy)
        if isinstance(node, TradeOff):
            raise Refusal.TRADE_OFF_OPERAND.error(node.location)
        assert isinstance(node, Operation)
        if node.operator == "?":
            parts = [
                (at, self._numbers(part, at, accuracy)) for at, part in self._cases(node, needed)
            ]
            return reduce(lambda whole, part: whole.replaced(*part), parts, parts[0][1])
        operands = [self._numbers(operand, needed, accuracy) for operand in node.operands]
        if accuracy is EXACT:
            columns = zip(*(_exact(operand[needed]) for operand in operands), strict=True)
            return StateValues.exactly(
                [apply_exactly(node, row, self._notice) for row in columns], needed
            )
        if node.operator in ARITHMETIC:
            return combine(node.operator, operands)
        return apply_at_corners(node, operands, needed)

    def directions(self, query: Query, side: bool | None = None) -> Directions:
        """Return who maximises. A threshold must hold for everyone, so they all work against it."""
        if query.directions:
            return query.directions[0] == "max", query.directions[-1] == "max"
        if query.relation is not None:
            side = query.relation in ("<", "<=")
        elif self._operators.has_scheduler or (side is None and self.is_uncertain(query)):
            letter = "P" if query.is_probability else "R"
            letter = "S" if isinstance(query.path, SteadyState) else letter
            reason = (
                "on an MDP"
                if self._operators.has_scheduler
                else "is a range here, so as an operand it"
            )
            raise InputError(
                f"{letter}=? {reason} needs a direction: write {letter}min=? or {letter}max=?",
                query.location,
            )
        return bool(side), bool(side)

    def is_uncertain(self, query: Query) -> bool:
        """Whether the model leaves anything to choose in a query."""
        if any(self._model.structure(name).upper for name in structures_of(query)):
            return True
        may_choose = self._model.kind == "dtmc" or self._operators.has_scheduler
        has_choices = self._model.choice_count > self._model.state_count and may_choose
        return has_choices or not self._model.is_precise

    def timed_query(self, node: Expression) -> Expression | None:
        """Return a query with a positive time bound whose value a number is made of, if any."""
        if isinstance(node, Query | Quantile):
            is_bounded = isinstance(node, Quantile) or has_time_bound(node)
            return node if self._model.kind == "ctmc" and is_bounded else None
        parts = node.operands if isinstance(node, Operation) else ()
        parts = (node.operand,) if isinstance(node, Filter) else parts
        queries = (self.timed_query(part) for part in parts if part.type is not Type.BOOL)
        return next(filter(None, queries), None)

    def solved(self, node: Query | Quantified, directions: Directions) -> Solved:
        """Return the answer to an operator."""
        if (node, directions) not in self._solved:
            self._solved[node, directions] = self._operators.solved(node, self.operand, directions)
        return self._solved[node, directions]

    def quantiles(self, node: Quantile) -> Quantiles:
        """Return the search for a quantile."""

        def decide(query: Query, needed: Mask) -> tuple[Mask, StateValues | None]:
            assert query.relation is not None and query.threshold is not None
            return self._decide(node, query.relation, query, query.threshold, needed)

        if node not in self._quantiles:
            about = self.directions(node.query), self._model, self._operators.policy
            is_uncertain = self.is_uncertain(node.query)
            self._quantiles[node] = Quantiles(node, *about, is_uncertain, decide, self.budget)
        return self._quantiles[node]

    def operand(self, node: Expression | None) -> Mask:
        """Return where the operand of a path formula holds, or for None all states."""
        return self._everywhere if node is None else self.condition(node)

    def filter_states(self, node: Filter) -> Mask:
        """Return the states that a filter ranges over."""
        states = self._everywhere if node.states is None else self.condition(node.states)
        count = int(states.sum())
        if node.operator in PRINTS:
            self.prints[node] = states
        elif count == 0:
            raise InputError("no state satisfies the filter's condition", node.location)
        elif node.operator == "state" and count > 1:
            raise InputError(f"filter(state, …) needs one state, but {count} match", node.location)
        elif node.operator == "first":
            states = np.arange(len(states)) == first_state(self._model, states)
        return states

    def _is_plain(self, node: Expression) -> bool:
        """Whether the formula reads only variables."""
        if not isinstance(node, Operation):
            return isinstance(node, Constant | Variable)
        if node not in self._plain:
            self._plain[node] = all(map(self._is_plain, node.operands))
        return self._plain[node]

    def _notice(self, location: Location) -> None:
        self.irrational = self.irrational or location

    def _plain_numbers(self, node: Expression, needed: Mask, accuracy: Accuracy) -> StateValues:
        if isinstance(node, Constant):
            value = mpq(evaluate(node, (), self._notice))
            number = StateValues.exactly([value], self._everywhere[:1])
            return (number if accuracy is EXACT else replace(number, exact=None)).everywhere(
                len(needed)
            )
        low, high = evaluate_number(self._model, node, needed)
        if accuracy is not EXACT:
            return StateValues.between(
                np.where(needed, low, -np.inf), np.where(needed, high, np.inf)
            )
        states = (self._model.state(state).values() for state in np.flatnonzero(needed).tolist())
        values = (evaluate_extended(node, list(map(int, state)), self._notice) for state in states)
        return StateValues.exactly(list(map(as_number, values)), needed)

    def _query(self, node: Query, directions: Directions, request: Request) -> StateValues:
        solved = self._possible(node, directions, request.needed)
        for part in (node.path, *structures_of(node)):
            if isinstance(part, RewardPath | WeightedSum) and part.irrational:
                self._notice(part.irrational)
        if self.watched and self.watched[0] is node and progress.is_shown():
            with watched(request, self.watched[1]) as request:
                found = solved.values(request)
        else:
            found = solved.values(request)
        self.iterations = max(self.iterations, found.iterations)
        self.subtracted = max(self.subtracted, found.subtracted)
        self.steps = max(self.steps, found.steps)
        return found.values

    def _possible(self, node: Query, directions: Directions, needed: Mask) -> Solved:
        """Return the answer, unless the query has a condition that some state cannot meet."""
        if isinstance(path := node.path, Conditional):
            impossible = needed & ~self.condition(path.is_possible, needed)
            if impossible.any():
                state = self._model.describe(int(impossible.argmax()))
                cause = f"the condition is impossible: from state {state} its probability is 0"
                raise InputError(f"{cause}, whatever is chosen", path.given.location)
        return self.solved(node, directions)

    def _quantified(self, node: Quantified, needed: Mask) -> Mask:
        """`A` holds where no path violates the formula."""
        try:
            signs = self.solved(node, (True, True)).signs(needed, self.budget)
        except OverBudgetError:
            raise NotProvenError(f"{self.budget} ended the search for a path") from None
        assert signs is not None
        holds: Mask = (signs > ZERO) == node.exists
        return holds

    def _cases(self, node: Operation, needed: Mask) -> Iterator[tuple[Mask, Expression]]:
        """Yield each value of a conditional with the states that take it."""
        for test, value in zip(node.operands[::2], node.operands[1::2], strict=False):
            holds = self.condition(test, needed)
            yield needed & holds, value
            needed = needed & ~holds
        yield needed, node.operands[-1]

    def _numeric_filter(
        self, node: Filter, needed: Mask, accuracy: Accuracy, side: bool | None
    ) -> StateValues:
        states = self.filter_states(node)
        if node.operator in PRINTS:
            return self._numbers(node.operand, needed, accuracy, side)
        if node.operator == "range":
            raise InputError("filter(range, …) is no number, so it must stand alone", node.location)
        if node.operator == "count":
            count = int((self.condition(node.operand, states) & states).sum())
            return StateValues.exactly([mpq(count)], self._everywhere[:1]).everywhere(len(needed))
        numbers = self._numbers(node.operand, states, accuracy, side)[states]
        if accuracy is not EXACT:
            numbers = replace(numbers, exact=None)
        if node.operator not in ("state", "first"):
            numbers = aggregate(node.operator, numbers)
        return numbers.everywhere(len(needed))

    def _condition(self, node: Expression, needed: Mask) -> Mask:
        if isinstance(node, Constant):
            return self._everywhere & bool(node.value)
        if self._is_plain(node):
            return self._conditions.states(node, needed)
        if isinstance(node, Label):
            return self._model.labels[node.name]
        if isinstance(node, Query):
            assert node.relation is not None and node.threshold is not None
            return self._decide(node, node.relation, node, node.threshold, needed)[0]
        if isinstance(node, Filter):
            return self._boolean_filter(node, needed)
        if isinstance(node, Quantified):
            return self._quantified(node, needed)
        if isinstance(node, TradeOff):
            raise Refusal.TRADE_OFF_OPERAND.error(node.location)
        if isinstance(node, Temporal):
            raise InputError("this temporal operator belongs inside a query", node.location)
        assert isinstance(node, Operation)
        if node.operands[0].type is not Type.BOOL:
            return self._decide(node, node.operator, node.operands[0], node.operands[1], needed)[0]
        return self._connective(node, needed)

    def _connective(self, node: Operation, needed: Mask) -> Mask:
        if node.operator == "?":
            parts = (at & self.condition(part, at) for at, part in self._cases(node, needed))
            return reduce(np.logical_or, parts)
        holds = self.condition(node.operands[0], needed)
        if node.operator in ("!", "=>"):
            holds = ~holds
        for operand in node.operands[1:]:
            if node.operator == "&":
                holds = holds & self.condition(operand, needed & holds)
            elif node.operator in ("|", "=>"):
                holds = holds | self.condition(operand, needed & ~holds)
            else:
                holds = RELATIONS[node.operator](holds, self.condition(operand, needed))
        return holds

    def _boolean_filter(self, node: Filter, needed: Mask) -> Mask:
        states = self.filter_states(node)
        if node.operator in PRINTS:
            return self.condition(node.operand, needed)
        if node.operator in ("argmin", "argmax"):
            best = replace(node, type=node.operand.type, operator=node.operator[3:])
            return states & self._decide(node, "=", node.operand, best, needed & states)[0]
        holds = self.condition(node.operand, states)[states]
        return self._everywhere & (holds.any() if node.operator == "exists" else holds.all())

    def _decide(
        self, node: Expression, relation: str, left: Expression, right: Expression, needed: Mask
    ) -> tuple[Mask, StateValues | None]:
        """Decide a comparison by the graph, then by bounds, and exactly where it is still open.

        Also return the first bounds on its left side, if any were needed.
        """
        holds, still_open, rough = ~self._everywhere, needed, None
        try:
            if (
                needed.any()
                and (decided := self._by_graph(relation, left, right, needed)) is not None
            ):
                return decided & needed, None
            for accuracy in self.accuracies():
                if not still_open.any():
                    break
                pairs = (left, right), (right, left)
                request = Request(accuracy, still_open, self.budget, isinstance(node, Quantile))
                sides = [self._compared(*pair, request) for pair in pairs]
                rough = rough or sides[0]
                if accuracy is EXACT:
                    first, second = (_exact(side[still_open]) for side in sides)
                    holds[still_open] = list(map(RELATIONS[relation], first, second))
                else:
                    surely, surely_not = compare(relation, *sides)
                    holds |= surely & still_open
                    still_open = still_open & ~(surely | surely_not)
        except OverBudgetError:
            state = self._model.describe(int(np.argmax(still_open)))
            reason = f"better ones need more than {self.budget}"
            if not self.budget.is_spent and any(map(self.timed_query, (left, right))):
                reason = "a time bound leaves no exact value"
            raise NotProvenError(
                f"in state {state} the bounds are too close to decide `{relation}`, and {reason}",
                node.location,
            ) from None
        return holds, rough

    def _compared(self, node: Expression, other: Expression, request: Request) -> StateValues:
        """Return one side of a comparison. A query is told of a constant on the other side."""
        if isinstance(node, Query) and isinstance(other, Constant):
            told = request.with_threshold(nearest(mpq(other.value)))
            numbers = self._query(node, self.directions(node), told)
        else:
            numbers = self._numbers(node, request.needed, request.accuracy)
        if self.compared:
            self.compared.learn(node, request.needed, numbers)
        return numbers

    def _by_graph(
        self, relation: str, left: Expression, right: Expression, needed: Mask
    ) -> Mask | None:
        """Compare a query with 0, or a probability with 1, by its signs if it has any."""
        for order, (query, threshold) in ((1, (left, right)), (-1, (right, left))):
            if not (isinstance(query, Query) and isinstance(threshold, Constant)):
                continue
            if threshold.value in ((0, 1) if query.is_probability else (0,)):
                solved = self._possible(query, self.directions(query), needed)
                signs = solved.signs(needed, self.budget)
                if self.compared and signs is not None:
                    self.compared.learn_signs(query, needed, signs)
                sides: tuple[Any, Any] = signs, ONE if threshold.value else ZERO
                return None if signs is None else RELATIONS[relation](*sides[::order])
        return None


def has_time_bound(query: Query) -> bool:
    """Whether a query about a `ctmc` lets a bounded time pass."""
    if isinstance(query.path, Path):
        return bool(query.path.first or query.path.last)
    return isinstance(query.path, RewardPath) and bool(query.path.steps)


def _exact(numbers: StateValues) -> list[Rational]:
    assert numbers.exact is not None
    return list(numbers.exact)
