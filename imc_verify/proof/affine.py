"""Carry bounds and proofs over to a value that is an affine function of a proven one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from gmpy2 import mpq

from imc_verify.model.amounts import Amounts
from imc_verify.numeric.exact import Rational, round_down, round_up
from imc_verify.proof.evidence import Argument, Proof
from imc_verify.proof.values import StateValues, combine


@dataclass(frozen=True)
class Affine:
    """The value is ±(factor × the inner value − offset)."""

    is_negated: bool = False
    offset: tuple[Rational, Rational] = (0, 0)
    """Bounds on it. Only equal ones give exact values and proofs."""
    factor: int = 1
    """A power of 2, so that doubles are multiplied exactly."""

    def values(self, inner: StateValues) -> StateValues:
        """Return the values, rounded outward."""
        factor, (least, most) = self.factor, self.offset
        if self == Affine():
            return inner
        if inner.exact is not None:
            known = np.array([value is not None for value in inner.exact])
            return StateValues.exactly(list(map(self._exactly, inner.exact[known])), known)
        values = StateValues(factor * inner.low, factor * inner.high, factor * inner.estimate)
        if most:
            low, high = (np.full(len(inner.low), e) for e in (round_down(-most), round_up(-least)))
            values = combine("+", [values, StateValues(low, high, low)])
        return combine("neg", [values]) if self.is_negated else values

    def proof(self, inner: Proof) -> Proof:
        """Return the proof. A negation swaps the sides, and negates the bias."""
        if self == Affine():
            return inner

        def mapped(argument: Argument) -> Argument:
            values, bias = (
                np.array(list(map(self._exactly, argument.values)), object),
                argument.bias,
            )
            if self.is_negated and bias is not None:
                bias = -bias
            return replace(argument, values=values, bias=bias)

        sides = mapped(inner.lower), mapped(inner.upper)
        return replace(inner, lower=sides[self.is_negated], upper=sides[not self.is_negated])

    def _exactly(self, value: Rational) -> Rational:
        least, most = self.offset
        if least != most:
            raise ValueError("the offset is not known exactly")
        value = value if abs(value) == math.inf else self.factor * mpq(value) - least
        return -value if self.is_negated else value


def mean(parts: Sequence[tuple[Amounts, StateValues]]) -> StateValues:
    """Return a sum with weights that add up to 1 in each state. With the weight 0, a part must
    repeat another."""
    values = [own for _, own in parts]
    if all(own.exact is not None for own in values):
        columns = list(zip(*(own.exact for own in values if own.exact is not None), strict=True))
        known = np.array([None not in column for column in columns])

        def exactly(state: int) -> Rational:
            pairs = zip((shares.exactly(state) for shares, _ in parts), columns[state], strict=True)
            total = sum(share * value for share, value in pairs if share)
            return total if isinstance(total, type(mpq())) else float(total)

        return StateValues.exactly(list(map(exactly, np.flatnonzero(known).tolist())), known)
    terms = []
    for shares, own in parts:
        weight = StateValues.of_rewards(shares, is_exact=False)
        terms.append(combine("*", [weight, own.replaced(shares.values == 0, weight)]))
    hull = StateValues.enclosed(combine("min", values), combine("max", values))
    return combine("+", terms).meet(hull)
