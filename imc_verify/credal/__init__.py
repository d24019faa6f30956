"""Hitting probabilities and reachability where each row is any compact convex set.

A chain is a sequence with a `RowSet`, or a single distribution, for each state. The names in
`__all__` are public; the submodules are not. Unlike in the rest of the package, numbers computed
from row sets are not proven: docs/credal-sets.md says what they rest on.
"""

from imc_verify.credal.ball import TotalVariationBall
from imc_verify.credal.hitting import Estimate, hitting_probability
from imc_verify.credal.oracle import RowSet
from imc_verify.credal.polytope import Polytope
from imc_verify.credal.reachability import (
    lower_reaching,
    lower_reaching_at_fixed_time,
    upper_reaching,
)

__all__ = [
    "Estimate",
    "Polytope",
    "RowSet",
    "TotalVariationBall",
    "hitting_probability",
    "lower_reaching",
    "lower_reaching_at_fixed_time",
    "upper_reaching",
]
