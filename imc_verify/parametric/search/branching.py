"""Branch and bound: points raise the best value, and boxes that may hold a better one are split."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from imc_verify.language.expression.tree import Query
from imc_verify.logic.parts import parts_of
from imc_verify.numeric.arrays import Mask, Vector
from imc_verify.numeric.enclosure import require_enclosure
from imc_verify.numeric.forms import Form, reach
from imc_verify.numeric.rounding import UNIT
from imc_verify.numeric.spans import Span, quietly
from imc_verify.parametric.family.boxes import Boxes, Ranges
from imc_verify.parametric.search.enclosing import Enclosing, Formula
from imc_verify.parametric.search.goals import Best, Goal
from imc_verify.parametric.search.operators import can_layer, probes_for
from imc_verify.parametric.search.shaping import can_shape
from imc_verify.solve.budget import OverBudgetError, working_time
from imc_verify.support import progress, thresholds

_ERROR_SHARE = 1 / 8
"""Of the gap that may remain, for the solver's errors. Many dimensions magnify them."""
_FINEST_ACCURACY, _COARSEST_ACCURACY = 1e-13, 1e-3
_SHRINKAGE = 1 / 8
"""What a round is expected to leave of a box's gap. Less asks the solver for more digits sooner."""
_BLUR = 1e-6
"""See `Enclosing.blurred`. It is far above rounding errors, and keeps a formula linear."""
_FEWEST_BOXES = 128
"""A round of fewer splits them further, since a call of the solver costs as much as they do."""
_TRIED_BOXES = 8
"""The best boxes of a round, whose most promising points are solved."""
_IDLE_WEIGHT = 0.02
"""A parameter that seems not to matter counts as much, so that it is split in the end."""
_MOST_BOUNDS = 20_000_000
"""Open boxes times states, which the memory must hold."""
_MOST_LAYERED_ENTRIES = 30_000_000
"""Of one box. A larger model gets no planes, which spares its memory."""
_MOST_SETTLED = 4
"""Points that are checked the ordinary way, one by one and perhaps in rationals."""


class Outcome(NamedTuple):
    """For each state, the objective's greatest value lies from `best.value.low` to `bound`."""

    best: Best
    bound: Vector
    is_open: Mask
    """Where that is not enough for the goal."""
    obstacle: str
    """Why, if it is open anywhere."""
    boxes: int


Settle = Callable[[Vector], Span]
"""Gives the objective at a point by the ordinary way, which may be exact, or raise an error."""
Show = Callable[[Vector, Vector], str]
"""Words the bounds so far."""


class Search:
    """The open boxes, each with an upper bound in each state."""

    def __init__(
        self, formula: Formula, goal: Goal, ranges: Ranges, precision: float, settle: Settle
    ) -> None:
        self._formula, self._goal, self._ranges, self._settle = formula, goal, ranges, settle
        self._precision, self._budget = precision, formula.setup.budget
        count, whole, axes = len(goal.states), ranges.whole, len(ranges.axes)
        unknown = Span(np.full(count, -np.inf), np.full(count, np.inf))
        points = np.repeat(whole.centres(), count, axis=0)
        self._best = Best(points, unknown, np.zeros(count), np.zeros(count))
        self._boxes, self._leanings, self._bounds = whole, whole.centres(), unknown.high[None]
        self._closed, self._enough = unknown.low, unknown.low
        """The greatest bound of a dropped box, and that up to which boxes are dropped."""
        self._weights, self._weighed_at = np.zeros(len(ranges.names)), -math.inf
        self._tried: dict[bytes, float] = {}
        self._solved, self._settled = 0, 0
        setup = formula.setup
        self._entries = setup.family.graph.transition_count
        queries = (part for part in parts_of(formula.node) if isinstance(part, Query))
        layered = 2 * self._entries * (len(probes_for(setup, axes).points) + 1)
        self._with_planes = any(
            can_shape(setup, each) or can_layer(setup, each) for each in queries
        )
        self._with_planes &= layered <= _MOST_LAYERED_ENTRIES
        self._error_share = _ERROR_SHARE / max(1, axes - 2)
        self._accuracy = self._accuracy_for(self._bounds)
        self._steps = self._in_turn()
        self._room = _fitting(layered if self._with_planes else self._entries)

    def run(self, seconds: float, show: Show) -> Outcome:
        """Search until the goal has enough, or for so many seconds. A later call goes on."""
        end, note = working_time() + seconds, [""]
        obstacle = "smaller boxes do not help, as where the value jumps or digits run out"
        with progress.prefixed(lambda: note[0]), suppress(OverBudgetError):
            while self._drop_closed() and not (self._solved and self._budget.is_late()):
                if working_time() >= end and self._solved > 1:
                    obstacle = f"more boxes need more than {self._budget}"
                    break
                if self._bounds.size > _MOST_BOUNDS:
                    obstacle = f"more than {len(self._boxes):,} boxes would stay open"
                    break
                note[0] = show(self._best.value.low, self._bound)
                progress.report(f"{len(self._boxes):,} open of {self._solved:,} boxes")
                next(self._steps)()
        if self._budget.timed_out:
            obstacle = f"{self._budget} ended the search"
        bound = self._bound
        return Outcome(self._best, bound, bound > self._enough, obstacle, self._solved)

    def _in_turn(self) -> Iterator[Callable[[], None]]:
        """If the value is monotone, plain lifting and one corner often meet at once."""
        whole = self._ranges.whole
        if not len(self._ranges.axes):
            yield self._try_only_point
        yield lambda: self._try(whole.high)
        yield self._lift_whole
        yield lambda: self._try(whole.low)
        yield self._try_ends
        while True:
            yield self._round

    def _try_only_point(self) -> None:
        """The first attempt shows how many digits cancel. Nothing is left to split afterwards."""
        self._try(self._boxes.high)
        self._enough = self._goal.enough(self._best)
        self._accuracy = self._accuracy_for(self._best.value.low[None])
        self._try(self._boxes.high)
        self._bounds = self._best.value.high[None]

    @property
    def _bound(self) -> Vector:
        bound: Vector = np.maximum(self._bounds.max(axis=0, initial=-np.inf), self._closed)
        return np.maximum(bound, self._best.value.low)

    def _lift_whole(self) -> None:
        self._bounds = self._enclosed(self._boxes, with_planes=False).span.high
        self._require_covered(self._best.value.low, self._bounds[0])

    def _try_ends(self) -> None:
        """Move each parameter alone from the best point to its ends, and then all at once."""
        state, whole, axes = self._gaps()[0].argmax(), self._ranges.whole, self._ranges.axes
        start = self._best.points[state].copy()
        moved = axes[:, None] == np.arange(len(start))
        points = np.vstack([np.where(moved, end, start) for end in (whole.low, whole.high)])
        values = self._at(np.vstack([points, whole.centres()]))[:-1, state].reshape(2, -1)
        start[axes] = np.where(values[1] > values[0], whole.high[0, axes], whole.low[0, axes])
        self._try(start[None])
        best = self._best
        best.scale = np.where(best.scale <= _BLUR * best.size, best.size, best.scale)

    def _try(self, points: Vector) -> None:
        fresh = {
            p.tobytes(): p for p in points if self._tried.get(p.tobytes(), 1) > 4 * self._accuracy
        }
        if fresh:
            self._at(np.array(list(fresh.values())))

    @quietly
    def _at(self, points: Vector) -> Vector:
        """Solve some points, keep the best, and return a lower bound at each."""
        best, lows, room = self._best, [], _fitting(self._entries)
        for some in np.split(points, range(room, len(points), room)):
            self._tried |= dict.fromkeys((point.tobytes() for point in some), self._accuracy)
            enclosing = Enclosing(self._formula, self._ranges.points(some), self._accuracy)
            values = self._settled_where_open(some, self._goal.objective(enclosing).span)
            blurred = self._goal.objective(enclosing.blurred(_BLUR)).span
            sizes = np.nan_to_num((blurred.high - blurred.low) / (2 * _BLUR), posinf=0)
            top = values.low.argmax(axis=0), np.arange(values.low.shape[1])
            self._require_covered(values.low[top], np.maximum(self._bound, self._goal.level(best)))
            is_better = (values.low[top] > best.value.low) | np.isneginf(best.value.low)
            best.points = np.where(is_better[:, None], some[top[0]], best.points)
            best.value = values[top].where(is_better, best.value)
            best.size = np.where(is_better, sizes[top], best.size)
            best.scale = np.maximum(best.scale, abs(values.middle).max(axis=0))
            lows.append(values.low)
        return np.vstack(lows)

    def _require_covered(self, attained: Vector, bound: Vector) -> None:
        """A point above the bounds would be a fault of ours. A failed verdict has no margin."""
        require_enclosure(attained[attained < np.inf], bound[attained < np.inf])

    def _settled_where_open(self, points: Vector, values: Span) -> Span:
        """A point without any bounds may have no value, and one at a threshold an exact verdict."""
        values = Span(values.low.copy(), values.high.copy())
        for row in np.flatnonzero(self._goal.is_unsettled(values).any(axis=1)).tolist():
            if self._settled < _MOST_SETTLED and not self._budget.is_late():
                self._settled += 1
                found = self._settle(points[row])
                found = values[row].where(self._goal.is_unsettled(found), found)
                values.low[row], values.high[row] = found.low, found.high
        return values

    @quietly
    def _drop_closed(self) -> bool:
        """Forget the bounds that are low enough or cannot get lower. Return whether any is left."""
        best, bounds = self._best, self._bounds
        self._enough = np.maximum(self._enough, self._goal.enough(best))
        noise = best.value.low + _FINEST_ACCURACY / self._error_share * best.size
        is_stuck = (bounds <= noise) | ~self._boxes.shares().any(axis=1, keepdims=True)
        if self._solved or self._tried:
            self._close(is_stuck)
            self._close(self._bounds <= np.maximum(self._enough, self._closed))
        return len(self._boxes) > 0

    def _close(self, is_closed: Mask) -> None:
        closed = np.where(is_closed, self._bounds, -np.inf).max(axis=0, initial=-np.inf)
        self._closed, is_kept = np.maximum(self._closed, closed), ~is_closed.all(axis=1)
        self._bounds = np.where(is_closed, -np.inf, self._bounds)[is_kept]
        self._boxes, self._leanings = self._boxes[is_kept], self._leanings[is_kept]

    @quietly
    def _gaps(self, bounds: Vector | None = None) -> Vector:
        """Return how far each bound is from enough, in units of what is allowed."""
        allowed = self._enough - self._best.value.low
        gaps = (self._bounds if bounds is None else bounds) - self._enough
        return np.nan_to_num(
            gaps / np.where((allowed > 0) & (allowed < np.inf), allowed, 1), nan=-np.inf
        )

    def _round(self) -> None:
        """Split the most promising boxes, bound their parts, and cut those down by their planes."""
        order = np.argsort(-self._gaps().max(axis=1), kind="stable")
        taken, left = np.split(order, [max(1, self._room // 2)])
        self._accuracy = self._accuracy_for(self._bounds[taken])
        is_first = self._with_planes and self._solved <= 1
        boxes, bounds = (self._boxes, self._bounds) if is_first else self._split(taken)
        form = self._enclosed(boxes, with_planes=self._with_planes)
        bounds = np.minimum(bounds, form.span.high)
        gaps = self._gaps(bounds)
        leanings = boxes.corners(form.slopes[np.arange(len(boxes)), gaps.argmax(axis=1)])
        top = np.argsort(-gaps.max(axis=1), kind="stable")[: min(_TRIED_BOXES, self._room)]
        again = self._best.points[gaps[top[0]].argmax()]
        self._try(np.vstack([leanings[top], boxes[top].outermost(), again]))
        self._boxes = self._contracted(boxes, form, bounds) + self._boxes[left]
        self._bounds = np.vstack([bounds, self._bounds[left]])
        self._leanings = np.vstack([leanings, self._leanings[left]])

    @quietly
    def _split(self, taken: np.ndarray) -> tuple[Boxes, Vector]:
        """Halve boxes along the side that adds most to the gap."""
        boxes, bounds, axes = self._boxes[taken], self._bounds[taken], len(self._ranges.axes)
        if axes > 1 and self._solved >= 2 * self._weighed_at + 4 * axes:
            self._weigh(int(taken[0]))
        while True:
            shares = boxes.shares()
            scores = self._weights * (boxes.high - boxes.low) * (shares > 0)
            most = scores.max(axis=1, keepdims=True)
            relative = shares / shares.max(axis=1, keepdims=True)
            scores = np.nan_to_num(np.nan_to_num(scores / most) + _IDLE_WEIGHT * relative)
            boxes, bounds = boxes.split(scores.argmax(axis=1)), np.vstack([bounds, bounds])
            if 2 * len(boxes) > min(_FEWEST_BOXES, self._room):
                return boxes, bounds

    @quietly
    def _weigh(self, box: int) -> None:
        """Find how much lower one box's bound is without each of its sides, per unit of length."""
        axes, state = self._ranges.axes, self._gaps()[box].argmax()
        boxes, point = self._boxes[np.full(len(axes) + 1, box)], self._leanings[box]
        point = np.clip(point, boxes.low[0], boxes.high[0])
        flat = boxes.replaced(np.append(axes, -1)[:, None] == np.arange(len(point)), point, point)
        parts = (flat[first : first + self._room] for first in range(0, len(flat), self._room))
        forms = [self._enclosed(part, with_planes=self._with_planes) for part in parts]
        bounds = np.concatenate([form.span.high[:, state] for form in forms])
        gains = np.minimum(bounds[-1] - bounds[:-1], 1e100) / (boxes.high - boxes.low)[0, axes]
        self._weights[axes] = np.maximum(np.nan_to_num(gains, posinf=0), 0)
        self._weighed_at = self._solved

    @quietly
    def _contracted(self, boxes: Boxes, form: Form, bounds: Vector) -> Boxes:
        """Along a side with the slope s, a plane falls by e within e/|s| of its top."""
        top = Span.of(form.rest.high).widened(reach(form.slopes))
        excess = np.maximum((top - Span.of(self._goal.level(self._best))).high, 0)
        length = excess[..., None] / abs(form.slopes) * (1 + 4 * UNIT) + 4 * UNIT
        length, is_open = np.fmin(length, 2), (bounds > -np.inf)[..., None]
        least = np.where(is_open, np.where(form.slopes > 0, 1 - length, -1), 1).min(axis=1)
        greatest = np.where(is_open, np.where(form.slopes < 0, length - 1, 1), -1).max(axis=1)
        return boxes.contracted(np.minimum(least, greatest), greatest)

    def _enclosed(self, boxes: Boxes, *, with_planes: bool) -> Form:
        self._solved += len(boxes)
        return self._goal.objective(Enclosing(self._formula, boxes, self._accuracy, with_planes))

    @quietly
    def _accuracy_for(self, bounds: Vector) -> float:
        """Return what the solver must prove of each query, for boxes with these bounds."""
        best = self._best
        allowed = (self._enough - best.value.low) / best.size
        finest = min(self._precision, allowed[allowed > 0].min(initial=1))
        gaps = ((bounds - self._goal.level(best)) / best.size)[bounds > self._enough]
        coarse = _SHRINKAGE * np.nan_to_num(gaps, nan=np.inf).min(initial=np.inf)
        share = max(finest, coarse if coarse < np.inf else 0)
        return float(np.clip(share * self._error_share, _FINEST_ACCURACY, _COARSEST_ACCURACY))


def _fitting(entries: int) -> int:
    return max(1, thresholds.BOX_ENTRIES_AT_ONCE // entries)
