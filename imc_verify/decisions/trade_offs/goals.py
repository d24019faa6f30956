"""The objectives of a trade-off."""

from __future__ import annotations

from dataclasses import dataclass

from gmpy2 import mpq

from imc_verify.language.expression.tree import Query
from imc_verify.numeric.arrays import Mask
from imc_verify.numeric.exact import Rational
from imc_verify.objective.measures import Earning
from imc_verify.objective.probability import Reachability, Safety

Measure = Reachability | Safety | Earning


@dataclass(frozen=True, eq=False)
class Goal:
    """One objective. Its *worth* is its value, negated if that is to be small."""

    query: Query
    measure: Measure
    maximises: bool
    nature_maximises: bool

    @property
    def sign(self) -> int:
        """The worth of a value of 1."""
        return 1 if self.maximises else -1

    @property
    def least(self) -> Rational | None:
        """The worth that a threshold asks for."""
        return self.query.threshold and self.sign * mpq(self.query.threshold.value)

    @property
    def is_strict(self) -> bool:
        """Whether the worth must exceed that."""
        return self.query.relation in ("<", ">")

    @property
    def is_helped(self) -> bool:
        """Whether nature sides with the scheduler."""
        return self.maximises == self.nature_maximises

    @property
    def may_be_infinite(self) -> bool:
        """Whether a policy may have the worth −∞."""
        is_total = isinstance(self.measure, Earning) and self.measure.discount is None
        return is_total and (not self.maximises or self.measure.range[0] < 0)

    @property
    def ends(self) -> tuple[Mask, Mask] | None:
        """The target, and where else paths end."""
        if not isinstance(measure := self.measure, Earning):
            return measure.goal, measure.blocked
        return None if measure.target is None else (measure.target, measure.target & False)
