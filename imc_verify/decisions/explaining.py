"""`--explain`: the paths behind an answer, in the chain that its witness leaves."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from imc_verify.checking.checker import Checker
from imc_verify.checking.formulas import Formulas, has_time_bound
from imc_verify.checking.posing import Posing
from imc_verify.checking.strategies.policy import rules_of
from imc_verify.decisions.paths import Edges, Graph
from imc_verify.errors import UnsupportedError
from imc_verify.language.expression.tree import (
    Constant,
    Expression,
    Operation,
    Quantified,
    Query,
    RewardPath,
    Type,
)
from imc_verify.language.program import Property
from imc_verify.logic.parts import is_conditional
from imc_verify.model.model import Model
from imc_verify.numeric.arrays import Indices, Longs, Mask, Vector
from imc_verify.numeric.exact import nearest
from imc_verify.objective.base import Objective
from imc_verify.objective.continuous import Accrual
from imc_verify.objective.gain import Gain
from imc_verify.objective.measures import Bounded, Earning
from imc_verify.objective.parity import Prioritised
from imc_verify.objective.question import Question
from imc_verify.reduce.memoryless import memoryless
from imc_verify.reduce.policy.draws import draw_reduction
from imc_verify.results.explanation import Explanation, Step, Trace, Values
from imc_verify.results.result import Result
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.questions.strategy import NoStrategyError
from imc_verify.support import progress
from imc_verify.support.text import counted
from imc_verify.uncertainty.rates import rates_of

_ROUNDING = 1e-12
"""The relative error that is allowed for in a path's sum of rewards."""
_TURNED: dict[str, Any] = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}


class _UnexplainedError(Exception):
    """Says why there are no paths to show."""


def with_explanation(
    result: Result, checker: Checker, asked: Property, constants: Mapping[str, object]
) -> Result:
    """Add the paths behind a number, a false threshold, a false `A` or a true `E`; or a note."""
    assert asked.expression is not None
    node, settings = _as_operator(asked.expression), checker.settings
    if isinstance(result.value, bool) and result.value != getattr(node, "exists", False):
        return result
    left = None if settings.time_limit is None else max(settings.time_limit - result.seconds, 0)
    budget = Budget(settings.budget, left)
    try:
        if not isinstance(node, Query | Quantified) or is_conditional(node):
            raise _UnexplainedError(
                "only a P, R, S, E or A that stands alone and has no || has one"
            )
        progress.report("explaining")
        chain = _chain(result, checker, replace(asked, expression=node), constants, budget)
        found = chain.lasso(node) if isinstance(node, Quantified) else chain.likeliest(node)
        return replace(result, explanation=found)
    except OverBudgetError:
        reason = f"it needs more than {budget}, or too large a model"
    except UnsupportedError as error:
        reason = error.cause
    except (_UnexplainedError, NoStrategyError) as error:
        reason = str(error)
    return replace(result, notes=(*result.notes, f"no explanation: {reason}"))


def _as_operator(node: Expression) -> Expression:
    """Write `Pmin=? [ … ] >= 0.9` as a threshold."""
    if isinstance(node, Operation) and node.operator in _TURNED:
        forms: Any = (node.operands, node.operator), (node.operands[::-1], _TURNED[node.operator])
        for (query, number), relation in forms:
            if isinstance(query, Query) and isinstance(number, Constant):
                return replace(query, type=Type.BOOL, relation=relation, threshold=number)
    return node


def _chain(
    result: Result,
    checker: Checker,
    asked: Property,
    constants: Mapping[str, object],
    budget: Budget,
) -> _Chain:
    node, posing, _ = checker.prepared(asked, constants)
    assert isinstance(node, Query | Quantified) and isinstance(posing, Posing)
    model, precision, rules = checker.model, checker.settings.precision, posing.policy
    if model.kind == "ctmc" and isinstance(node, Query) and has_time_bound(node):
        raise _UnexplainedError("whether a path meets a time bound depends on when it jumps")
    formulas = Formulas(posing, model, precision, budget)
    sources = np.isin(np.arange(model.state_count), model.initial_states)
    if node.type is Type.BOOL:
        sources &= formulas.condition(node, sources) == bool(result.value)
    sources &= np.cumsum(sources) == 1
    sides = formulas.directions(node, False) if isinstance(node, Query) else (True, True)
    question = posing.question(node, formulas.operand, sides, budget)
    # The witness of a reward bound comes from the very reductions that follow.
    is_own = isinstance(question.measure, Bounded) and checker.settings.then is None
    is_free = isinstance(node, Query) and posing.has_scheduler and not is_own
    if is_free and not (rules and rules.is_randomised):
        if result.witness is None:
            left = None if budget.seconds_left == math.inf else max(budget.seconds_left, 0)
            asking = checker.but(witness=True, all_states=False, exact=False, time_limit=left)
            result = asking.check(asked, constants)
        if result.witness is None:
            raise _UnexplainedError(result.shortfall)
        question = replace(question, policy=rules_of(model, result.witness))
    reductions = memoryless(question, posing.solver, budget, sources)
    inner = reductions[-1].inner if reductions else question
    if inner.policy is not None:
        reductions.append(draw_reduction(inner))
    origin = np.arange(model.state_count)
    for reduction in reductions:
        assert reduction.derived is not None
        states, inner = reduction.derived.states, reduction.inner
        origin, sources = np.where(states < 0, -1, origin[states]), reduction.needed(sources)
    return _Chain(model, inner, origin, int(sources.argmax()), posing, precision, budget)


@dataclass(frozen=True, eq=False)
class _Chain:
    """A question that needs no memory, and the user's state for each of its nodes."""

    model: Model
    question: Question
    origin: Longs
    """Negative for a node inside a step."""
    start: int
    posing: Posing
    precision: float
    budget: Budget

    def lasso(self, node: Quantified) -> Explanation:
        """Return a shortest path to where the formula is settled, or to a cycle that settles it."""
        measure, inner = self.question.measure, self.question.model
        assert isinstance(measure, Prioritised)
        edges = self._edges(np.ones(inner.transition_count))
        graph, cycles, rests = edges.graph, {}, np.zeros_like(measure.goal)
        if measure.accepts_staying is not None:
            rates = rates_of(inner.rows)
            can_stay = np.maximum.reduceat(rates.lower, rates.state_start[:-1]) == 0
            rests = can_stay & measure.accepts_staying & ~measure.terminal
        for least in np.unique(measure.priority[measure.priority % 2 == 0]).tolist():
            among = (measure.priority >= least) & ~measure.terminal
            cycles[least] = among, graph.components(among)[1] & (measure.priority == least)
        on_cycle = np.any([rests & False, *(own for _, own in cycles.values())], axis=0)
        ends = measure.goal | rests | on_cycle
        path = [] if ends[self.start] else graph.shortest(self.start, ends)
        last = int(graph.target[path[-1]]) if path else self.start
        trace = self._trace(edges, path, "and stays there for ever" if rests[last] else "")
        if on_cycle[last] and not rests[last]:
            only = np.arange(len(ends)) == last
            cycle = graph.shortest(last, only, cycles[int(measure.priority[last])][0])
            trace = replace(self._trace(edges, path + cycle, ""), loop=len(trace.steps))
        steps = tuple(replace(step, probability=None) for step in trace.steps)
        about = f"a path that {'satisfies' if node.exists else 'violates'} the formula"
        return self._explanation(about, [replace(trace, steps=steps, probability=None)])

    def likeliest(self, query: Query) -> Explanation:
        """Return the paths that count against a threshold, or for a number."""
        measure, is_high = self.question.measure, query.relation not in (">", ">=")
        number, _, is_closed = self._moves.graph.components()
        if isinstance(measure, Gain) or getattr(measure, "operator", "") == "S":
            values = self._strategy.guarantee
            if query.threshold is None:
                return self._into("the likeliest ways into the long run", is_closed)
            limit = nearest(query.threshold.value)
            breaks = values.high >= limit if is_high else values.low <= limit
            about = "the likeliest ways into a part whose average breaks the threshold"
            return self._into(about, is_closed & breaks)
        if isinstance(measure, Earning | Accrual):
            return self._by_reward(query, measure, is_closed)
        assert isinstance(measure, Objective)
        holds = np.full(len(number), not measure.least)
        if isinstance(measure, Prioritised):
            least = np.full(len(number), measure.priority.max())
            np.minimum.at(least, number, measure.priority)
            holds = least[number] % 2 == 0
            if measure.accepts_staying is not None:
                is_last = ~np.isin(np.arange(len(number)), self._moves.graph.source)
                holds = np.where(is_last, measure.accepts_staying, holds)
        holds = np.where(measure.terminal, measure.terminal_values(0.0) == 1, holds)
        about = f"the likeliest paths that {'satisfy' if is_high else 'violate'} the formula"
        return self._into(about, is_closed & (holds == is_high))

    def _by_reward(self, query: Query, measure: Earning | Accrual, is_closed: Mask) -> Explanation:
        edges, is_high = self._moves, query.relation not in (">", ">=")
        graph, missing = edges.graph, is_closed & ~self._ends
        if measure.target is not None and graph.leading_to(missing)[self.start] < math.inf:
            return self._into("the likeliest paths that miss the target", missing)
        if isinstance(measure, Accrual):
            raise _UnexplainedError("what a path earns depends on when it jumps")
        sign, inner = 1 if is_high else -1, self.question.model
        choices: Indices | Longs = edges.choices
        if isinstance(query.path, RewardPath) and query.path.operator == "I" and query.path.steps:
            choices = inner.rows.choice_start[graph.target]  # A path ends on entering the state.
        reward = measure.reward.values[choices]
        reward = sign * (reward + (measure.entries.values[edges.entries] if measure.entries else 0))
        discount = np.ones(len(reward))
        if measure.discount:
            discount[measure.discount.choices[choices]] = nearest(measure.discount.factor)
        can_gain, can_lose = (
            graph.leading_to(np.isin(np.arange(len(missing)), graph.source[which])) < math.inf
            for which in (reward > 0, reward < 0)
        )
        limit = -math.inf if query.threshold is None else sign * nearest(query.threshold.value)
        slack = _ROUNDING * abs(limit) * (-1 if query.relation in ("<", ">") else 1)

        def verdict(node: int, total: float) -> bool | None:
            breaks = total > limit + slack or (total == limit and len(query.relation or "") == 1)
            if query.threshold is None:
                return None if can_gain[node] or can_lose[node] else True
            return None if (can_lose if breaks else can_gain)[node] else bool(breaks)

        def earned(edge: int, total: float, weight: float) -> tuple[float, float]:
            return total + weight * reward[edge], weight * discount[edge]

        ahead = np.zeros(len(missing))
        if query.threshold is None or not can_gain.any():
            ahead = graph.leading_to(~can_lose & (~can_gain | (query.threshold is not None)))
        found = graph.likeliest(self.start, ahead, verdict, self.budget.poll, earned)
        traces = [
            replace(self._trace(edges, it, ""), reward=sign * sum_ + 0.0) for it, sum_ in found
        ]
        about = " whose reward breaks the threshold" * (query.threshold is not None)
        return self._explanation(f"the likeliest paths{about}", traces)

    def _into(self, about: str, ends: Mask) -> Explanation:
        graph, traces = self._moves.graph, []
        number, ahead = graph.components()[0], graph.leading_to(ends)
        found = graph.likeliest(self.start, ahead, lambda at, _: ends[at] or None, self.budget.poll)
        for path, _ in found:
            last = int(graph.target[path[-1]]) if path else self.start
            states = len(set(self.origin[number == number[last]].tolist()) - {-1})
            where = "there" if states == 1 else f"among {counted(states, 'state')}"
            ending = "" if self._ends[last] else f"and stays {where} for ever"
            traces.append(self._trace(self._moves, path, ending))
        return self._explanation(about, traces)

    @cached_property
    def _ends(self) -> Mask:
        measure = self.question.measure
        ends = (
            measure.terminal if isinstance(measure, Objective) else getattr(measure, "target", None)
        )
        return np.zeros(len(self.origin), np.bool_) if ends is None else ends

    @cached_property
    def _strategy(self) -> Any:
        return self.posing.solver.solve(self.question).strategy(self.precision, self.budget)

    @cached_property
    def _moves(self) -> _Edges:
        """In continuous time, the probabilities are those of the next jump."""
        inner, rates = self.question.model, self._strategy.rates
        if rates is None:
            return self._edges(self._strategy.moves(inner)[1])
        totals = np.bincount(rates.source, rates.rate, inner.state_count)[rates.source]
        return self._edges(rates.rate / np.where(totals > 0, totals, 1))

    def _edges(self, mass: Vector) -> _Edges:
        inner, rows = self.question.model, self.question.model.rows
        choices = np.repeat(np.arange(inner.choice_count), np.diff(rows.entry_start))
        sources = inner.owners()[choices]
        kept = np.flatnonzero((mass > 0) & ~self._ends[sources])
        graph = Graph(inner.state_count, sources[kept], rows.successor[kept], mass[kept])
        return _Edges(graph, kept, choices[kept])

    def _trace(self, edges: _Edges, path: Edges, ending: str) -> Trace:
        steps, before, chance = [], self._values(self.start), 1.0
        for edge in path:
            node, chance = int(edges.graph.target[edge]), chance * edges.graph.probability[edge]
            if self.origin[node] >= 0:
                after, action = self._values(node), self.question.model.action(edges.choices[edge])
                changes = {name: value for name, value in after.items() if before[name] != value}
                steps.append(Step(action, int(self.origin[node]), changes, float(chance)))
                before, chance = after, 1.0
        return Trace(
            tuple(steps), math.prod(s.probability or 0 for s in steps) * 1.0, ending=ending
        )

    def _values(self, node: int) -> Values:
        state, names = int(self.origin[node]), self.model.state_names
        return self.model.state(state) if names is None else {"state": str(names[state])}

    def _explanation(self, about: str, traces: list[Trace]) -> Explanation:
        if not traces:
            raise _UnexplainedError("no single path shows it, among those that were tried")
        return Explanation(about, self._values(self.start), tuple(traces))


@dataclass(frozen=True, eq=False)
class _Edges:
    """A graph, with the entry and the choice of each edge."""

    graph: Graph
    entries: Longs
    choices: Longs
