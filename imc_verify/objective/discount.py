"""A discount: a factor in the Bellman operator on all that follows a choice."""

from __future__ import annotations

from typing import NamedTuple

from imc_verify.model.transform.derived import Derived
from imc_verify.numeric.arrays import Mask
from imc_verify.numeric.exact import Rational


class Discount(NamedTuple):
    """After each of the `choices`, a path goes on with probability `factor` < 1, and else ends.

    These are all choices, unless a reduction has split each step into several. Every cycle that
    earns a reward has one of them.
    """

    factor: Rational
    choices: Mask

    def on(self, derived: Derived) -> Discount:
        """Return the discount on a derived model. It does not follow a new choice."""
        return Discount(self.factor, self.choices[derived.choices] & (derived.choices >= 0))
