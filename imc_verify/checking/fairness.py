"""Which queries change if the scheduler must be fair.

A fair scheduler takes each choice of a state that recurs again and again, with probability 1. It
can do as it likes for any number of steps first. So fairness costs it nothing if it wins in finite
time, and matters only if it gains by putting something off for ever.
"""

from __future__ import annotations

from imc_verify.errors.refusals import Refusal
from imc_verify.language.expression.tree import LtlPath, Path, Query, RewardPath, Temporal, Type
from imc_verify.model.model import Model


def under_fairness(query: Query, scheduler_maximises: bool, model: Model) -> LtlPath | None:
    """Return a query's path in LTL if fairness may matter, and None if it does not.

    Each path is compared with a plain one, so that any further bound on it is refused.
    """
    path = query.path
    if isinstance(path, RewardPath) and path.target and model.structure(path.structure).is_signed:
        raise Refusal.FAIR_NEGATIVE_REWARDS.error(query.location)
    if isinstance(path, LtlPath):
        if path.structure is None:
            return path
        if not scheduler_maximises:
            return None
    elif isinstance(path, Path):
        if path == Path(path.operator, path.left, path.right, path.first, path.last):
            is_finite = path.operator == "X" or path.last is not None
            if is_finite or (path.operator == "U") == scheduler_maximises:
                return None
            atoms = tuple(atom for atom in (path.left, path.right) if atom is not None)
            return LtlPath(Temporal(Type.BOOL, query.source, query.offset, path), atoms)
    elif isinstance(path, RewardPath) and (
        (
            path.steps is not None
            and path == RewardPath(path.structure, path.operator, None, path.steps)
        )
        or (not scheduler_maximises and path == RewardPath(path.structure, "F", path.target))
    ):
        return None
    raise Refusal.FAIR_QUERY.error(query.location)
