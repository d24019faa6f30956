"""Reward shaping, which bounds a value without a horizon by a plane that is nearly its tangent.

Take any *potential* φ(s, Δ) that is affine in Δ. Its *residual* in a choice is what one step adds:
the reward, plus the expected φ of the successor, minus φ now. Along a path the φ cancel, so the
value is φ at the start plus the expected sum of the residuals. With each residual at its greatest
on the box, that sum is a reward query on the lifted model. If φ is the tangent of the true values,
the residuals fall with the square of the box.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from gmpy2 import mpq

from imc_verify.language.expression.tree import Expression, Path, Query, RewardPath, SteadyState
from imc_verify.logic.parts import structures_of
from imc_verify.model.amounts import Amounts, Rewards
from imc_verify.model.build.layout import groups_of
from imc_verify.numeric.arrays import Mask, Vector
from imc_verify.numeric.exact import Rational, round_down, round_up
from imc_verify.numeric.forms import Form
from imc_verify.numeric.rounding import UNDERFLOW, UNIT
from imc_verify.numeric.spans import Span, quietly
from imc_verify.parametric.family.family import Place
from imc_verify.parametric.family.lifting import Lifted
from imc_verify.parametric.family.tangents import STEP, tangents
from imc_verify.parametric.search.shapes import is_long_run
from imc_verify.parametric.search.stage import Asked, Setup, Stage
from imc_verify.solve.budget import Budget
from imc_verify.solve.questions.solved import Found

_OWN = "shaping"
"""The name of a structure that stands in for the model's."""
_LEAK = mpq(1, 2**24)
"""A long-run average takes its potential from a discount of this much in each step. Less suits
slower chains, and leaves fewer digits."""
_FINEST, _SLOPE_SHARE = 1e-11, 1e-4
"""Slopes are differences, so they need this share of the accuracy, as far as doubles give it."""
_RESIDUAL_ACCURACY = 1e-2
_LARGEST = 1e80
"""A greater residual is of no use, and the solver might refuse it."""


def can_shape(setup: Setup, query: Query) -> bool:
    """Whether the query's values satisfy one equation in each state, at each point."""
    family, path = setup.family, query.path
    if family.is_loose.any() or setup.is_fair or (setup.rules and len(setup.rules.changes)):
        return False
    if any(family.graph.rewards[name].upper for name in structures_of(query)):
        return False
    if isinstance(path, Path):
        return path.operator != "X" and path == Path(path.operator, path.left, path.right)
    return isinstance(path, SteadyState) or (isinstance(path, RewardPath) and path.steps is None)


@dataclass(frozen=True, eq=False)
class Shaping:
    """Arrays have a row for each state, choice or entry, and a column for each box."""

    plain: Stage
    lifted: Lifted
    accuracy: float

    @quietly
    def plane(self, asked: Asked, lifted: Found) -> Form:
        """Bound the query from above, or its negation if the lower bound is wanted.

        `lifted` has the plain bounds, which are all that is left where the sum is infinite.
        """
        node, (scheduler, is_upper) = asked.node, asked.directions
        assert isinstance(node, Query)
        sign, count = 1 if is_upper else -1, len(self.lifted.boxes)
        bound = sign * (lifted.values.high if is_upper else lifted.values.low).reshape(count, -1).T
        discount = node.path.discount if isinstance(node.path, RewardPath) else None
        values = sign * self._estimates(asked)
        level, slopes = values[..., 0], (values[..., 1:] - values[..., :1]) / STEP
        path, gain = RewardPath(_OWN, "C", discount=discount), None
        operands: dict[Expression, Mask] = {}
        if is_long_run(node):
            first = asked.states[:1]
            gain = _affine(*(float(self._leak) * part[first] for part in (level, slopes)))
            path, level, slopes = (
                RewardPath(_OWN, "S"),
                level - level[first],
                slopes - slopes[first],
            )
        elif discount is None:
            # Where a path ends, any upper bound on the value will do for the potential.
            is_end = self._is_end(asked) | (abs(bound - level) <= _FINEST * abs(level))
            is_end &= np.isfinite(bound) | self._is_end(asked)
            level, slopes = np.where(is_end, bound, level), np.where(is_end[..., None], 0, slopes)
            path, operands = RewardPath(_OWN, "F", node), {node: is_end.T}
        potential = _affine(level, slopes)
        residual = self._residuals(asked, potential, discount, gain, sign).span.high
        is_usable = (residual < _LARGEST).all(axis=0) & (abs(level) < np.inf).all(axis=0)
        residual = np.where(is_usable & (residual > 0), residual * (1 + 2 * UNIT) + UNDERFLOW, 0.0)
        amounts = Amounts(residual.T.ravel())
        rewards = Rewards(amounts) if self._has_rates else Rewards(None, amounts)
        summed = Asked(
            replace(node, path=path), (scheduler == is_upper, True), operands, asked.states
        )
        stage = replace(self.plain, rewards={_OWN: rewards})
        total = stage.span(summed, stage.found(summed, _RESIDUAL_ACCURACY))[..., 0]
        start = potential[asked.states] if gain is None else gain[0 * asked.states]
        rest = Span.of(start.rest.low.T) + Span(0 * total.high, total.high)
        is_plane = np.reshape(is_usable, (-1, 1)) & np.isfinite(rest.high)
        plain = Span.of(bound[asked.states].T).side(is_upper=True)
        slopes = np.where(is_plane[..., None], start.slopes.transpose(1, 0, 2), np.nan)
        return Form.of(plain, rest.side(is_upper=True), slopes)

    @property
    def _has_rates(self) -> bool:
        return self.lifted.family.graph.kind == "ctmc"

    @cached_property
    def _leak(self) -> Rational:
        """In each step, or in each unit of time."""
        rates = self.lifted.copies.upper
        return _LEAK * (mpq(2) ** int(np.log2(rates[rates > 0]).mean()) if self._has_rates else 1)

    @cached_property
    def _tangents(self) -> Stage:
        """What doubles cannot prove there is good enough as an estimate."""
        setup = self.plain.setup
        setup = setup._replace(budget=Budget(0, max(setup.budget.seconds_left, 0)))
        return Stage(setup, tangents(self.lifted), len(self.lifted.boxes.axes) + 1)

    def _estimates(self, asked: Asked) -> Vector:
        """Return the values by state, box and copy; 0 where they are not finite."""
        node, stage = asked.node, self._tangents
        assert isinstance(node, Query)
        if is_long_run(node):
            name = next(iter(structures_of(node)), _OWN)
            discount = self._leak if self._has_rates else 1 - self._leak
            if isinstance(node.path, SteadyState):
                holds = np.repeat(asked.operands[node.path.operand], stage.depth, axis=0)
                stage = replace(
                    stage, rewards={name: Rewards(Amounts(holds.ravel().astype(np.float64)))}
                )
            asked = asked._replace(
                node=replace(node, path=RewardPath(name, "C", discount=discount))
            )
        found = stage.found(asked, max(_SLOPE_SHARE * self.accuracy, _FINEST))
        values = found.values.estimate.reshape(len(self.lifted.boxes), stage.depth, -1)
        return np.where(np.isfinite(values).all(axis=1, keepdims=True), values, 0).transpose(
            2, 0, 1
        )

    def _is_end(self, asked: Asked) -> Mask:
        """The states in which the operator itself says what a path is worth."""
        path, holds = asked.node.path, asked.operands
        if isinstance(path, RewardPath):
            return holds[path.target].T if path.target else np.zeros((1, 1), np.bool_)
        assert isinstance(path, Path)
        left, right = holds[path.left].T if path.left else np.True_, holds[path.right].T
        return np.asarray(left | ~right if path.operator == "R" else ~left | right)

    def _residuals(
        self, asked: Asked, potential: Form, discount: Rational | None, gain: Form | None, sign: int
    ) -> Form:
        """By choice, or in continuous time by state and per unit of time."""
        family = self.lifted.family
        rows, owners = family.graph.rows, family.graph.owners()
        choices = groups_of(rows.entry_start)
        mass = self.lifted.entry_forms[family.entries.term[0]]
        change = potential[rows.successor] - potential[owners[choices]]
        of_states, of_choices = (self._rewards(asked, at, sign) for at in ("states", "choices"))
        if self._has_rates:
            change = change + of_choices[choices] if of_choices else change
            residual = (mass * change).sums(rows.entry_start[rows.choice_start])
            owners, leak = np.arange(family.graph.state_count, dtype=np.int32), discount
        else:
            residual, leak = (mass * change).sums(rows.entry_start), None
            if discount is not None:
                residual, leak = residual * _number(discount, residual), 1 - discount
            residual = residual + of_choices if of_choices else residual
        residual = residual + of_states[owners] if of_states else residual
        residual = residual - potential[owners] * _number(leak, residual) if leak else residual
        return residual - gain if gain else residual

    def _rewards(self, asked: Asked, place: Place, sign: int) -> Form | None:
        family, boxes, path = self.lifted.family, self.lifted.boxes, asked.node.path
        parts = []
        if isinstance(path, SteadyState) and place == "states":
            parts.append(Form.flat(Span.of(1.0 * asked.operands[path.operand].T), len(boxes.axes)))
        for name in structures_of(asked.node):
            if fixed := getattr(family.graph.rewards[name], place):
                values = fixed.values[:, None]
                span = Span.of(values).widened((fixed.error + UNIT) * abs(values))
                parts.append(Form.flat(span, len(boxes.axes)))
            if varying := family.rewards[name].get(place):
                parts.append(self.lifted.reward_forms(name, place)[varying.term[0]])
        total = sum(parts[1:], parts[0]) if parts else None
        return total if total is None or sign > 0 else -total


def _affine(level: Vector, slopes: Vector) -> Form:
    level = np.nan_to_num(level, posinf=0, neginf=0)
    return Form.of(Span.of(np.full(level.shape, np.nan)), Span.of(level), np.nan_to_num(slopes))


def _number(value: Rational, like: Form) -> Form:
    return like.like(Span.of(np.full((1, 1), round_down(value)), np.full((1, 1), round_up(value))))
