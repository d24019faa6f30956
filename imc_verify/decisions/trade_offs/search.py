"""Close in on what can be had: mixtures of policies from inside, and cuts from outside.

The linear programs over the policies so far name the weights of the next sum. Its best policy
either improves a mixture, or its bound shows that none can.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gmpy2 import mpq

from imc_verify.decisions.trade_offs import mixing
from imc_verify.decisions.trade_offs.weighing import Cut, Point, Weighing, Weights
from imc_verify.numeric.arrays import Indices
from imc_verify.numeric.exact import Rational, nearest
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.questions.solved import EXACT, Accuracy
from imc_verify.support import progress
from imc_verify.uncertainty.polytopes import dot

_MOST_SUMS = 400
"""In one search. They take about two for each digit and goal."""
_REPAIRS = 10
"""The attempts at a policy whose worths are finite."""
_TILT = 1e-3
"""The share of a sum that a cost gets where the search wants less, and the factor by which that
shrinks. A policy that ignores a cost can take for ever, and is slow to evaluate."""
_CLEAR_GAP = 50
"""A gap of so many times the numbers' doubt is due to nature, and more digits would leave it."""


@dataclass(frozen=True, eq=False)
class Mixture:
    """Policies, and the probability with which each is drawn."""

    points: tuple[Point, ...]
    shares: tuple[Rational, ...]

    @classmethod
    def of(cls, points: Sequence[Point], shares: Sequence[Rational]) -> Mixture:
        """Keep those that have a share, the likeliest first."""
        order = sorted((at for at, share in enumerate(shares) if share), key=lambda at: -shares[at])
        return cls(tuple(points[at] for at in order), tuple(shares[at] for at in order))

    @property
    def sure(self) -> list[Rational]:
        """The worth that it guarantees for each goal."""
        return mixing.means(self.shares, [point.sure for point in self.points])


class StalledError(Exception):
    """More sums would not help. `is_due_to_nature` says whether more digits would not either."""

    def __init__(self, is_due_to_nature: bool = False) -> None:
        self.is_due_to_nature = is_due_to_nature


class Search:
    """The policies and the cuts of one trade-off. Its methods may raise OverBudgetError."""

    def __init__(
        self, weighing: Weighing, accuracies: Sequence[Accuracy], precision: float, budget: Budget
    ) -> None:
        self._weighing, self._precision, self._budget = weighing, precision, budget
        self.arena = weighing.arena
        self.goals = goals = weighing.arena.goals
        self.asked = [at for at, goal in enumerate(goals) if goal.least is None]
        self._bound = [at for at, goal in enumerate(goals) if goal.least is not None]
        self._accuracies = [it for it in accuracies if it is not EXACT or weighing.arena.is_exact]
        self._is_draft, self._tilt = True, _TILT
        self.points: list[Point] = []
        self.cuts: list[Cut] = []
        self.sums = 0
        for at, goal in enumerate(goals):
            most = goal.measure.range[1] if goal.maximises else -goal.measure.range[0]
            if most < math.inf:
                self.cuts.append(Cut(self._weights({at: 1}), mpq(most)))

    def feasible(self) -> Mixture | None:
        """Return a mixture that meets all constraints with finite worths; None if there is none."""
        for at in self.asked:
            alone = self._weights({at: 1})
            if self._weigh(self._tilted(alone, self._tilt)).weights != alone and self.asked[1:]:
                self._weigh(alone, is_cut_enough=True)
        is_strict = [self.goals[at].is_strict for at in self._bound]
        for _ in range(_MOST_SUMS):
            if any(map(self._excludes_all, self.cuts)):
                return None
            margins = self._margins()
            if margins and (shares := mixing.feasible_mixture(margins, is_strict)):
                return Mixture.of(self.points, shares)
            even = [1] * len(self._bound)
            weights = mixing.separating(margins, is_strict) if margins else even
            self._advance(self._weights(self._unscaled(weights)), self._excludes_all)
        raise StalledError

    def inner(self, direction: Sequence[Rational]) -> Mixture:
        """Return the best mixture so far for a weighted sum of the goals that have `=?`."""
        shares = mixing.best_mixture(self._gains(direction), self._margins())
        assert shares is not None
        return Mixture.of(self.points, shares)

    def halfplanes(self) -> list[tuple[list[Rational], Rational]]:
        """Return the cuts on those goals alone, given that the others meet their thresholds."""
        found = (([cut.weights[at] for at in self.asked], self._slack(cut)) for cut in self.cuts)
        return [(weights, bound) for weights, bound in found if any(weights) and bound < math.inf]

    def improve(self, direction: Sequence[Rational], is_enough: Callable[[], bool]) -> None:
        """Take sums until the best mixture for a direction is good enough."""
        for _ in range(_MOST_SUMS):
            if is_enough():
                return
            gains = self._gains(direction)
            best = dot(direction, [self.inner(direction).sure[at] for at in self.asked])
            margins = zip(gains, self._margins(), strict=True)
            own, *others = mixing.supporting([[gain - best, *rest] for gain, rest in margins])
            weights = {at: own * part for at, part in zip(self.asked, direction, strict=True)}
            self._advance(self._weights(weights | self._unscaled(others)), lambda _: is_enough())
        raise StalledError

    def meets_all(self, sure: Sequence[Rational]) -> bool:
        """Whether these worths meet every threshold."""
        margins = ((sure[at] - self.goals[at].least, self.goals[at]) for at in self._bound)
        return all(margin > 0 or (margin == 0 and not goal.is_strict) for margin, goal in margins)

    def _gains(self, direction: Sequence[Rational]) -> list[Rational]:
        return [dot(direction, [point.sure[at] for at in self.asked]) for point in self.points]

    def _scale(self, at: int) -> Rational:
        """A power of 2 near the size of a goal's worths."""
        sizes = [abs(self.goals[at].least or 0), *(abs(point.sure[at]) for point in self.points)]
        return mpq(2) ** math.frexp(nearest(max(sizes)))[1]

    def _margins(self) -> list[list[Rational]]:
        bounds = [(at, self.goals[at].least, self._scale(at)) for at in self._bound]
        return [[(it.sure[at] - least) / by for at, least, by in bounds] for it in self.points]

    def _unscaled(self, weights: Sequence[Rational]) -> dict[int, Rational]:
        return {at: w / self._scale(at) for at, w in zip(self._bound, weights, strict=True)}

    def _weights(self, given: dict[int, Rational]) -> Weights:
        """Let the greatest be 1, and unless the work is exact, each be a double."""
        most = max(given.values(), default=1)
        weights = (mpq(given.get(at, 0)) / most for at in range(len(self.goals)))
        return tuple(w if self._accuracies[0] is EXACT else mpq(nearest(w)) for w in weights)

    def _slack(self, cut: Cut) -> Rational:
        if abs(cut.bound) == math.inf:
            return cut.bound
        return cut.bound - sum(cut.weights[at] * self.goals[at].least for at in self._bound)

    def _excludes_all(self, cut: Cut) -> bool:
        if any(cut.weights[at] for at in self.asked):
            return bool(cut.bound == -math.inf)
        is_strict = any(cut.weights[at] and self.goals[at].is_strict for at in self._bound)
        return bool(self._slack(cut) < 0 or (self._slack(cut) == 0 and is_strict))

    def _advance(self, weights: Weights, settles: Callable[[Cut], bool]) -> None:
        """Take a sum. If that finds no better policy and settles nothing, take more care."""

        def worth(point: Point) -> Rational:
            return dot(weights, point.sure)

        before = max(map(worth, self.points), default=-math.inf)
        tilted = self._tilted(weights, self._tilt)
        cut = self._weigh(tilted)
        best = max(self.points, key=worth, default=None)
        doubt = cut.doubt + (nearest(dot(weights, best.doubts)) if best else 0)
        if (best and worth(best) - before > doubt / 16) or settles(cut):
            return
        if tilted != weights:
            is_known = any(cut.weights == weights and cut.doubt for cut in self.cuts)
            if is_known or not settles(self._weigh(weights, is_cut_enough=True)):
                self._tilt *= _TILT * (self._tilt > self._precision)
            return
        if self._is_draft:
            self._is_draft = False
            return
        is_sharp = self.arena.model.is_precise and self.arena.is_exact
        if best is None or (not is_sharp and cut.bound - worth(best) > _CLEAR_GAP * doubt):
            raise StalledError(is_due_to_nature=best is not None)
        if len(self._accuracies) == 1:
            raise StalledError
        del self._accuracies[0]
        for place, point in enumerate(self.points):
            if worth(point) + nearest(dot(weights, point.doubts)) + doubt >= worth(best):
                finer = self._weighing.point(point.choice, self._accuracies[0])
                self._budget.poll()
                self.points[place] = finer

    def _tilted(self, weights: Weights, share: float) -> Weights:
        """Give each cost that may be infinite at least a share of the sum."""
        size = mpq(share) * sum(weight * self._scale(at) for at, weight in enumerate(weights))
        return self._weights(
            {
                at: max(weight, size / self._scale(at) if goal.may_be_infinite else 0)
                for at, (weight, goal) in enumerate(zip(weights, self.goals, strict=True))
            }
        )

    def _weigh(self, weights: Weights, *, is_cut_enough: bool = False) -> Cut:
        """Add a sum's cut and its policy. If a worth of that is −∞, make it matter, and repeat."""
        weighing, first = self._weighing, len(self.cuts)
        for _ in range(_REPAIRS):
            self.sums += 1
            with progress.prefixed(lambda: f"weighted sum {self.sums:,}"):
                cut, choice = weighing.best(weights, self._accuracies[0], is_draft=self._is_draft)
                self.cuts.append(cut)
                point = None if choice is None or is_cut_enough else self._point(choice)
            if self._budget.is_late():
                raise OverBudgetError
            if point is None or not (
                lost := [i for i, it in enumerate(point.sure) if it == -math.inf]
            ):
                break
            size = sum(w * self._scale(at) for at, w in enumerate(weights)) + abs(cut.bound)
            for at in lost:
                weighing.bonus[at] = max(8 * weighing.bonus[at], nearest(size))
            weights = self._tilted(weights, _TILT * self._precision)
        return self.cuts[first]

    def _point(self, choice: Indices) -> Point:
        accuracy = self._accuracies[0]
        for point in self.points:
            if point.accuracy == accuracy and (point.choice == choice).all():
                return point
        point = self._weighing.point(choice, accuracy)
        if -math.inf not in point.sure:
            self.points.append(point)
        return point
