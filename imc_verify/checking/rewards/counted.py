"""Rewards of either sign under a step bound, a discount or a long-run average.

Each step has a weight that no strategy changes, so a constant on all rewards adds a known amount.
"""

from __future__ import annotations

from dataclasses import replace

import gmpy2
import numpy as np
from gmpy2 import mpq

from imc_verify.checking.queries import EXACT, Directions, Queries, Request
from imc_verify.checking.rewards.shifts import ROUGH, Restoring, power_of_two
from imc_verify.checking.values import StateValues
from imc_verify.language.expression.tree import RewardPath
from imc_verify.model.amounts import Amounts, Rewards
from imc_verify.model.model import Model
from imc_verify.numeric.arrays import Mask
from imc_verify.numeric.exact import Rational
from imc_verify.results.result import Witness
from imc_verify.solve.budget import OverBudgetError
from imc_verify.support import thresholds

_NAME = "reduced"
_MOST_EXACT_POWER = 1_000_000


class Counted:
    """One such query on a model in which each of the user's steps takes `stretch` steps."""

    def __init__(
        self, outer: Queries, model: Model, path: RewardPath, earned: Amounts, stretch: int
    ) -> None:
        self._path, self._stretch = path, stretch
        self._is_negated = bool(earned.values.max() <= 0 < -earned.values.min())
        self._shift: Rational = 0
        if self._is_negated:
            earned = -earned
        elif earned.values.min() < 0:
            self._shift = power_of_two(-2 * earned.values.min())
            lift = np.full(len(earned.values), float(self._shift))
            if path.discount is not None:
                lift[-1] = 0  # The state that ends a discounted path earns nothing.
            earned += Amounts(lift, lambda index: mpq(float(lift[index])))
        structure = Rewards(states=earned) if path.operator == "I" else Rewards(choices=earned)
        self.queries = outer.on(replace(model, rewards={_NAME: structure}), stretch)
        self.undefined = np.zeros(model.state_count, np.bool_)
        self.subtracted: Rational = 0

    def values(self, directions: Directions, request: Request) -> StateValues:
        """Return the values on the model that is solved."""
        path, restoring = self._path, self._restoring(request.precision == EXACT)
        steps = None if path.steps is None else self._stretch * path.steps
        plain = replace(path, structure=_NAME, steps=steps, discount=None)
        self.subtracted = restoring.offset[1]
        return restoring.values(
            self.queries.reward(
                plain, None, restoring.directions(directions), restoring.request(request)
            )
        )

    def witness(self, directions: Directions, request: Request) -> tuple[Witness, Mask]:
        """Return the witness of the latest values, and the states that it fails: none."""
        from imc_verify.checking.witnesses import guarantees_of, latest_witness

        # The shift is taken off again, so the plain query needs more digits.
        precision = request.precision * (ROUGH if self._shift else 1)
        found = latest_witness(self.queries, precision, request.budget)
        assert found.guarantees is not None
        maximises = found.maximises != self._is_negated
        sure = self._restoring(is_exact=False).guarantees(found.guarantees, maximises)
        guarantee, _ = guarantees_of(self.queries.model, maximises, sure, sure)
        found = replace(found, guarantee=guarantee, guarantees=sure, maximises=maximises)
        return found, self.undefined

    def _restoring(self, is_exact: bool) -> Restoring:
        factor = self._stretch if self._path.operator == "S" else 1
        return Restoring(self._is_negated, self._offset(is_exact), factor)

    def _offset(self, is_exact: bool) -> tuple[Rational, Rational]:
        """Bound what the shift adds to the value."""
        shift, steps, discount = self._shift * self._stretch, self._path.steps, self._path.discount
        if discount is None or not shift:
            whole = shift * (1 if steps is None or self._path.operator == "I" else steps)
            return whole, whole
        whole = shift / (1 - discount)
        if steps is None:
            return whole, whole
        if steps <= thresholds.EXACT_POWERS_UP_TO or is_exact:
            if steps > _MOST_EXACT_POWER:
                raise OverBudgetError
            return (whole * (1 - discount**steps),) * 2
        # The power is wanted to 2⁻²⁵⁰ of 1 − γ, by which it is divided.
        bits = 256 + (discount.denominator // (1 - discount).numerator).bit_length()
        with gmpy2.context(precision=bits + steps.bit_length()):
            rest = mpq(max(gmpy2.mpfr(discount) ** steps, gmpy2.mpfr(2) ** -(bits + 44)))
        doubt = mpq(2) ** (6 - bits)
        return whole * (1 - rest - doubt), whole * (1 - rest + doubt)
