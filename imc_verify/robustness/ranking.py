"""Rank the sources of doubt by the range that each gives a value, with the rest at their centres.

All are estimated at once, to first order. On a small model the widest are then solved again.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from imc_verify.checking.aggregates import is_global
from imc_verify.checking.checker import Answered, Checker
from imc_verify.checking.posing import Posing
from imc_verify.checking.settings import Settings
from imc_verify.errors import InputError, NotProvenError
from imc_verify.errors.refusals import Refusal
from imc_verify.language.expression.operations import operation
from imc_verify.language.expression.tree import Operation, Query, Type
from imc_verify.language.program import Property
from imc_verify.logic.parts import structures_in
from imc_verify.model.amounts import Rewards
from imc_verify.model.model import Model
from imc_verify.model.weighted import terms_of
from imc_verify.numeric.arrays import Vector
from imc_verify.numeric.digits import proven
from imc_verify.parametric.family.lifting import Lifted
from imc_verify.parametric.search.checker import ParametricChecker
from imc_verify.results.result import Result
from imc_verify.results.robustness import Factor, Sensitivity, Source
from imc_verify.robustness.adjoint import can_differentiate, weights
from imc_verify.robustness.sources import Doubt
from imc_verify.robustness.swings import swings
from imc_verify.robustness.thresholds import threshold_of, with_nature
from imc_verify.robustness.ticks import Weights
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.questions.strategy import NoStrategyError
from imc_verify.support import progress, thresholds

_MOST_PROVEN, _MOST_SOLVED, _MOST_LISTED = 20, 200, 1000
"""Of the factors: those solved again beside estimates, and without any; and those that are kept."""
_DIGITS = 4


class _Sources(NamedTuple):
    """The factors of a model."""

    source: Source
    size: int
    name: Callable[[int], str]
    baseline: Model
    changes: Callable[[Weights], Vector]
    """For each factor, the change of the value at its one end, and in a second row at its other."""
    solved: Callable[[int], list[Result]]
    """The results with only one factor in doubt."""


def with_sensitivity(
    result: Result, checker: Checker, asked: Property, constants: Mapping[str, object]
) -> Result:
    """Add the ranking to a property's result, within what is left of its time limit."""
    limit = checker.settings.time_limit
    left = None if limit is None else max(limit - result.seconds, 0)
    try:
        return replace(result, sensitivity=sensitivity_of(checker, asked, constants, left))
    except NotProvenError as error:
        return replace(result, shortfall=result.shortfall or error.cause)


def sensitivity_of(
    checker: Checker, asked: Property, constants: Mapping[str, object], time_limit: float | None
) -> Sensitivity:
    """Return the ranking, or raise InputError or NotProvenError."""
    node = checker.prepared(asked, constants)[0]
    if len(checker.model.initial_states) > 1 and not is_global(node):
        raise Refusal.SENSITIVITY_INITIAL.error()
    budget = Budget(checker.settings.budget, time_limit)
    try:
        return _Ranking(checker, _measured(asked), constants, budget).ranked()
    except OverBudgetError:
        budget.is_late()
        raise NotProvenError(f"no ranking: it needs more than {budget}") from None


def _measured(asked: Property) -> Property:
    """Return the number behind a property: itself, a threshold's query, or a difference."""
    node = asked.expression
    assert node is not None
    if threshold := threshold_of(asked):
        return replace(threshold.measured, text=asked.text)
    if isinstance(node, Operation) and node.operator in ("<", "<=", ">", ">="):
        negated = operation("neg", node.operands[1:], node.source, node.offset)
        node = operation("+", (node.operands[0], negated), node.source, node.offset)
    if node.type is Type.BOOL:
        raise Refusal.SENSITIVITY_PROPERTY.error()
    return replace(asked, expression=node)


@dataclass(frozen=True, eq=False)
class _Ranking:
    checker: Checker
    asked: Property
    constants: Mapping[str, object]
    budget: Budget

    def ranked(self) -> Sensitivity:
        """Raises OverBudgetError if not even the baseline is found."""
        progress.report("ranking")
        checker = self.checker
        sources = (
            self._parameters(checker) if isinstance(checker, ParametricChecker) else self._sets()
        )
        answered = self._checker(sources.baseline).answered(self.asked, self.constants)
        baseline = _middle(answered.result)
        ends = self._estimates(sources, answered, baseline)
        if ends is None and sources.size > _MOST_SOLVED:
            raise Refusal.SENSITIVITY_ESTIMATE.error(case=f"there are {sources.size:,}")
        is_small = checker.model.transition_count <= thresholds.SOLVED_AGAIN_UP_TO
        most = sources.size if ends is None else _MOST_PROVEN * is_small
        has_estimates, enclosures = ends is not None, {}
        ends = np.full((2, sources.size), baseline) if ends is None else ends
        for factor in _widest_first(ends)[:most]:
            progress.report(f"ranking: {sources.name(factor)}")
            found = [end for each in sources.solved(factor) for end in each.ends or (each,)]
            if any(end.shortfall for end in found):
                if not has_estimates:
                    raise OverBudgetError
                break
            values = [*(float(end) for end in found), *[baseline] * (len(found) == 1)]
            ends[:, factor] = min(values), max(values)
            bounds = np.array(
                [end.bounds for end in (*found, *[answered.result] * (len(found) == 1))]
            )
            enclosures[factor] = bounds.min(axis=0).tolist(), bounds.max(axis=0).tolist()
        shares = _shares(ends)
        factors = tuple(
            _factor(sources.name(at), ends[:, at], float(shares[at]), enclosures.get(at))
            for at in _widest_first(ends)[:_MOST_LISTED]
        )
        centre = answered.result.ends or (answered.result,)
        texts = (proven(*end.bounds, _DIGITS + 1) for end in centre if end.bounds)
        shown = " to ".join(dict.fromkeys(texts))
        return Sensitivity(self.asked.text, sources.source, baseline, factors, sources.size, shown)

    def _estimates(self, sources: _Sources, answered: Answered, baseline: float) -> Vector | None:
        node, posing, formulas = self.asked.expression, answered.operators, answered.formulas
        has_ends = any(sources.baseline.rewards[name].upper for name in self._structures)
        if not isinstance(node, Query) or has_ends or not sources.baseline.rows.looks_precise():
            return None
        assert isinstance(posing, Posing)
        question = posing.question(
            node, formulas.operand, formulas.directions(node, False), self.budget
        )
        if not can_differentiate(question):
            return None
        with suppress(NoStrategyError):
            parts = weights(question, posing.solver, Budget(0, max(self.budget.seconds_left, 0)))
            changes = sum(map(sources.changes, parts), np.zeros((2, sources.size)))
            changes = np.array([changes.min(axis=0, initial=0), changes.max(axis=0, initial=0)])
            return np.clip(baseline + changes, *question.measure.range)
        return None

    def _checker(self, model: Model) -> Checker:
        return Checker(model, self._settings)

    @property
    def _settings(self) -> Settings:
        own, left = self.checker.settings, max(self.budget.seconds_left, 0)
        return Settings(
            own.precision,
            all_states=False,
            budget=own.budget,
            time_limit=left,
            policy=own.policy,
            fair=own.fair,
        )

    @property
    def _structures(self) -> list[str]:
        assert self.asked.expression is not None
        named = structures_in(self.asked.expression)
        return sorted({part for name in named for part in terms_of(name)})

    def _sets(self) -> _Sources:
        """The groups of rows come first, and then the reward structures that have intervals."""
        model, node = self.checker.model, self.asked.expression
        doubt = Doubt(model)
        source, group, group_name = doubt.groups()
        count, is_loose = int(group.max()) + 1, group >= 0
        structures = [name for name in self._structures if model.rewards[name].upper]
        if not count + len(structures):
            cause = "there is no doubt to rank, since the model is precise"
            raise InputError(f"{cause}; widen it, or give it parameters")
        baseline = doubt.left_in(group < -1)

        def changes(part: Weights) -> Vector:
            found = np.zeros((2, count + len(structures)))
            for row, by_choice in zip(
                found, swings(model, doubt.centre, part.entries), strict=True
            ):
                row[:count] = np.bincount(group[is_loose], by_choice[is_loose], count)
            for at, name in enumerate(structures, count):
                ends = (model.rewards[name].resolved(greatest=each) for each in (False, True))
                assert node is not None
                weight = sum(terms_of(own).get(name, 0) for own in structures_in(node))
                usual = _earned(part, baseline.rewards[name])
                found[:, at] = [float(weight) * (_earned(part, end) - usual) for end in ends]
            return found

        def solved(factor: int) -> list[Result]:
            checker = self._checker(
                doubt.left_in(group == factor, structures[factor - count :][: factor >= count])
            )
            nodes = (
                [with_nature(node, maximises=each) for each in (False, True)]
                if isinstance(node, Query)
                else [node]
            )
            return [checker.check(replace(self.asked, expression=n), self.constants) for n in nodes]

        def name(factor: int) -> str:
            return (
                group_name(factor) if factor < count else f'rewards "{structures[factor - count]}"'
            )

        return _Sources(source, count + len(structures), name, baseline, changes, solved)

    def _parameters(self, checker: ParametricChecker) -> _Sources:
        family, ranges = checker.family, checker.family.ranges
        axes, whole = np.arange(len(ranges.names)), ranges.whole
        middle = ranges.fixed(axes >= 0)
        centre = Lifted(family, middle.points(middle.whole.low))
        points = [
            np.where(axes == axes[:, None], end, middle.whole.low)
            for end in (whole.low, whole.high)
        ]
        moved = Lifted(family, ranges.points(np.vstack(points)))

        def changes(part: Weights) -> Vector:
            by_entry, by_choice = centre.copies.placed(part.entries, part.choices)
            parts = [(family.entries, by_entry)]
            for name in self._structures:
                parts += [
                    (f, part.states if at == "states" else by_choice)
                    for at, f in family.rewards[name].items()
                ]
            found = np.zeros(len(moved.boxes))
            for (terms, term), weight in parts:
                difference = terms.exactly(moved.boxes).low - terms.exactly(centre.boxes).low
                found += np.bincount(term[0], weight, len(terms.nodes)) @ difference.astype(
                    np.float64
                )
            return found.reshape(2, -1)

        def solved(factor: int) -> list[Result]:
            alone = ranges.fixed(axes != factor)
            plain = ParametricChecker(replace(checker.model, family=family), self._settings)
            return [plain.range_over(alone, self.asked, self.constants, self.budget)]

        return _Sources(
            "parameter", len(axes), ranges.names.__getitem__, centre.copies.model, changes, solved
        )


def _factor(
    name: str, ends: Vector, share: float, enclosures: tuple[list[float], list[float]] | None
) -> Factor:
    """`enclosures` has the bounds on each end, unless they are estimates."""
    least, greatest = ends.tolist()
    if enclosures is None:
        return Factor(name, least, greatest, share, None, (f"{least:.4g}", f"{greatest:.4g}"))
    first, last = (proven(low, high, _DIGITS) for low, high in enclosures)
    return Factor(name, least, greatest, share, (enclosures[0][0], enclosures[1][1]), (first, last))


def _earned(part: Weights, rewards: Rewards) -> float:
    pairs = (part.states, rewards.states), (part.choices, rewards.choices)
    return sum(float(weight @ amounts.values) for weight, amounts in pairs if amounts)


def _middle(result: Result) -> float:
    """Beside parameters, intervals may leave a range at the centre."""
    if result.shortfall:
        raise OverBudgetError
    value = sum(result.range) / 2 if result.range else float(result)
    if not math.isfinite(value):
        raise InputError(
            "the value is infinite with all doubt at its centre, so nothing can be ranked"
        )
    return value


def _widest_first(ends: Vector) -> list[int]:
    return list(np.argsort(ends[0] - ends[1], kind="stable")[:_MOST_LISTED].tolist())


def _shares(ends: Vector) -> Vector:
    widths = ends[1] - ends[0]
    widths = 1.0 * np.isinf(widths) if np.isinf(widths).any() else widths
    shares: Vector = widths / (widths.sum() or 1)
    return shares
