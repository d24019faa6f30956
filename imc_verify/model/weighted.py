"""A weighted sum of reward structures, which may stand wherever one structure does."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from imc_verify.errors import Location
from imc_verify.model.amounts import Amounts, Rewards, total
from imc_verify.numeric.exact import Rational


class WeightedSum(str):
    """The name of a sum, such as `1*fuel + 4*damage`, which knows its terms."""

    terms: dict[str, Rational]
    """The weight of each structure."""
    irrational: Location | None
    """Where a weight was rounded, if one was."""

    @classmethod
    def of(cls, terms: Mapping[str, Rational], irrational: Location | None = None) -> WeightedSum:
        """Name a sum."""
        name = cls(" + ".join(f"{weight}*{structure}" for structure, weight in terms.items()))
        name.terms, name.irrational = dict(terms), irrational
        return name


def terms_of(name: str) -> Mapping[str, Rational]:
    """Return the weight of each of the model's structures in what a property names."""
    return name.terms if isinstance(name, WeightedSum) else {name: 1}


def weighted(terms: Sequence[tuple[Rational, Rewards]]) -> Rewards:
    """Return the sum. Nature picks within each structure's intervals by itself."""

    def end(greatest: bool) -> Rewards:
        return _sum([(w, part.resolved(greatest=greatest == (w > 0))) for w, part in terms])

    has_intervals = any(weight and part.upper for weight, part in terms)
    return replace(end(False), upper=end(True) if has_intervals else None)


def weighted_amounts(terms: Sequence[tuple[Rational, Amounts | None]]) -> Amounts | None:
    """Return the sum of the parts that are there, and have a weight."""
    present = ((weight, part) for weight, part in terms if part and weight)
    return total(*(part if weight == 1 else part.scaled(weight) for weight, part in present))


def _sum(terms: Sequence[tuple[Rational, Rewards]]) -> Rewards:
    parts = [part for weight, part in terms if weight]
    can_average = any(part.averaged for part in parts)
    return Rewards(
        weighted_amounts([(weight, part.states) for weight, part in terms]),
        weighted_amounts([(weight, part.choices) for weight, part in terms]),
        weighted_amounts([(weight, part.entries) for weight, part in terms]),
        averaged=_sum([(w, part.averaged or part) for w, part in terms]) if can_average else None,
        is_mean=any(part.is_mean for part in parts),
        is_drawn=any(part.is_drawn for part in parts),
        has_lost_signs=any(part.has_lost_signs for part in parts),
    )
