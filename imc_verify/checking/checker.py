"""Check properties of one model."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from imc_verify.checking.answering import Answering
from imc_verify.checking.decided import deciding_conditions, shows_every_state
from imc_verify.checking.queries import Queries
from imc_verify.checking.settings import Settings
from imc_verify.errors import InputError
from imc_verify.language.expression.tree import Expression, Path, Query, Type
from imc_verify.language.program import Property
from imc_verify.model.model import Model
from imc_verify.numeric.arrays import Mask
from imc_verify.results.result import Classes, Result

if TYPE_CHECKING:
    from imc_verify.checking.scheduled import Policy


class Checker:
    """Checks properties of one model, which share what does not depend on the property."""

    def __init__(self, model: Model, settings: Settings) -> None:
        self.model, self.settings = model, settings
        self._queries = Queries(model)

    @property
    def queries(self) -> Queries:
        """Holds the solutions behind the latest results."""
        return self._queries

    def check(self, asked: Property, constants: Mapping[str, object] | None = None) -> Result:
        """Answer a property, or raise InputError or NotProvenError.

        `constants` helps to find its witness in a policy file of several.
        """
        if asked.expression is None:
            assert asked.error is not None
            raise asked.error
        started = time.perf_counter()
        if shows_every_state(self.settings):
            self.model.require_whole(
                "a witness, a policy, a certificate, the paper's iteration or `all_states=True`"
            )
        if not self.can_answer(asked.expression):
            self.model.require_whole("this property")
        queries, warnings = self._queries, tuple[str, ...]()
        if self.settings.policy is not None:
            given = constants or self.model.constants
            queries, warnings = self._policy.applied_to(asked.text, asked.expression, given)
        result = Answering(queries, self.settings, self.model).answer(asked.expression)
        result = replace(result, warnings=warnings)
        return _named(result, asked, self.model, time.perf_counter() - started)

    @cached_property
    def _policy(self) -> Policy:
        from imc_verify.checking.scheduled import Policy

        return Policy(self._queries, self.settings.policy)

    def can_answer(self, formula: Expression) -> bool:
        """Whether the formula is decided in every state at which the model was cut."""
        cut = self.model.unexplored
        if cut is None:
            return True
        conditions = deciding_conditions(formula)
        formulas = Answering(self._queries, self.settings, self.model).formulas
        return conditions is not None and not any(
            (cut & ~formulas.condition(condition, cut)).any() for condition in conditions
        )

    def satisfying(self, condition: Expression) -> Mask:
        """Return the states in which a Boolean state formula holds."""
        if condition.type is not Type.BOOL:
            found = condition.type.value
            raise InputError(f"expected a Boolean, found {found}", condition.location)
        return Answering(self._queries, self.settings, self.model).formulas.condition(condition)

    def classes(self, target: Expression) -> Classes:
        """Return the paper's classes. On an MDP the scheduler sides with nature."""
        goal = self.satisfying(target)
        reaching = Query(Type.DOUBLE, target.source, target.offset, Path("U", None, target), ())
        if not self.can_answer(reaching):
            self.model.require_whole("this target")
        lower, upper = (self._queries.reaching(goal, (side, side)) for side in (False, True))
        return Classes(goal.copy(), lower.qualitative.zero, upper.qualitative.zero)


def _named(result: Result, asked: Property, model: Model, seconds: float) -> Result:
    ends = result.ends and (
        _named(result.ends[0], asked, model, seconds),
        _named(result.ends[1], asked, model, seconds),
    )
    return replace(
        result,
        text=asked.text,
        name=asked.name,
        seconds=seconds,
        ends=ends,
        valuations=model.valuations,
        state_names=model.state_names,
    )
