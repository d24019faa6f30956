"""Check properties of one model."""

from __future__ import annotations

import time
from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from imc_verify.checking.answering import Answering
from imc_verify.checking.decided import deciding_conditions, shows_every_state
from imc_verify.checking.formulas import Formulas
from imc_verify.checking.posing import Operators, Posing
from imc_verify.checking.settings import Settings
from imc_verify.errors import InputError
from imc_verify.errors.refusals import Refusal
from imc_verify.explore.evaluation import Conditions
from imc_verify.language.expression.tree import Expression, Path, Query, Source, Type
from imc_verify.language.program import Property
from imc_verify.logic import parse_properties, scope_of
from imc_verify.model.model import Model
from imc_verify.numeric.arrays import Mask
from imc_verify.objective.probability import Reachability
from imc_verify.objective.question import Question
from imc_verify.reduce.continuous.time import in_discrete_time
from imc_verify.reduce.pipeline import new_solver
from imc_verify.results.result import Classes, Result, without_vectors
from imc_verify.solve.budget import Budget

if TYPE_CHECKING:
    from imc_verify.checking.strategies.policy import Policy


_PLAINLY: dict[str, Any] = {
    **dict.fromkeys(("witness", "all_states", "fair", "certificate"), False),
    "then": None,
    "method": "components",
}


class Answered(NamedTuple):
    """A result, and the work behind it, from which a certificate goes on."""

    result: Result
    formulas: Formulas
    operators: Operators


class Checker:
    """Checks properties of one model, which share what does not depend on the property.

    `operators` takes the place of our solver. In a sweep, more work is kept for the next point.
    """

    def __init__(
        self,
        model: Model,
        settings: Settings,
        operators: Operators | None = None,
        *,
        is_swept: bool = False,
    ) -> None:
        self.model, self.settings = model.without_parameters(), settings
        is_mdp = model.kind == "mdp"
        is_fair = settings.fair and is_mdp and model.choice_count > model.state_count
        self._posing = Posing(model, new_solver(is_swept=is_swept), is_mdp, is_fair=is_fair)
        self._operators = operators or self._posing
        self._conditions = Conditions(model, is_swept=is_swept)

    def check(self, asked: Property, constants: Mapping[str, object] | None = None) -> Result:
        """Answer a property, or raise InputError or NotProvenError.

        `constants` helps to find its witness in a policy file of several.
        """
        return self.answered(asked, constants).result

    def answered(self, asked: Property, constants: Mapping[str, object] | None = None) -> Answered:
        """Like `check`, with the work behind the result."""
        started = time.perf_counter()
        formula, operators, warnings = self.prepared(asked, constants)
        second = self._second(asked)
        wish = None if second is None else cast(Query, second.expression)
        answering = Answering(operators, self.settings, self.model, self._conditions, wish)
        result = replace(answering.answer(formula), warnings=warnings)
        if second is not None:
            result = self._with_second(
                replace(result, seconds=time.perf_counter() - started), second
            )
        result = named(result, asked, self.model, time.perf_counter() - started)
        return Answered(result, answering.formulas, operators)

    def but(self, **changes: Any) -> Checker:
        """Return a checker with other settings that shares the work of this one."""
        other = copy(self)
        other.settings = replace(self.settings, **changes)
        if "policy" in changes:
            vars(other).pop("_policy", None)
        return other

    def _second(self, asked: Property) -> Property | None:
        if self.settings.then is None:
            return None
        scope, source = scope_of(self.model), Source("<property>", "true")
        second = asked.then or parse_properties(source, scope, then=self.settings.then)[0].then
        assert second is not None
        if second.error:
            raise second.error
        if not isinstance(second.expression, Query):
            raise Refusal.THEN_SECOND.error(second.location)
        return second

    def _with_second(self, result: Result, second: Property) -> Result:
        """Answer the second query under the witness, which the user may not have asked for."""
        witness, limit = result.witness, self.settings.time_limit
        if witness or self.model.kind != "mdp":
            plain = self.but(
                policy=witness if self.model.kind == "mdp" else None,
                time_limit=None if limit is None else max(limit - result.seconds, 0),
                **_PLAINLY,
            )
            then = without_vectors(plain.check(second))
            short = then.shortfall and f"for the second query, {then.shortfall}"
            result = replace(result, then=then, shortfall=result.shortfall or short)
        if self.settings.witness:
            return result
        ends = [replace(end, witness=None) for end in result.ends or ()]
        return replace(result, witness=None, ends=(ends[0], ends[1]) if ends else None)

    def prepared(
        self, asked: Property, constants: Mapping[str, object] | None
    ) -> tuple[Expression, Operators, tuple[str, ...]]:
        """Return a property's formula, what answers its operators under a policy, and warnings."""
        if asked.expression is None:
            assert asked.error is not None
            raise asked.error
        if shows_every_state(self.settings):
            self.model.require_whole(
                "a witness, a policy, a certificate, the paper's iteration or `all_states=True`"
            )
        if not self.can_answer(asked.expression):
            self.model.require_whole("this property")
        operators, warnings = self._operators, tuple[str, ...]()
        if self.settings.policy is not None:
            given = constants or self.model.constants
            operators, warnings = self._policy.applied_to(asked.text, asked.expression, given)
            wants_witness = self.settings.witness or self.settings.then
            if wants_witness and operators.policy and operators.policy.is_randomised:
                raise Refusal.WITNESS_RANDOMISED.error()
        if self.model.memory_variables:
            from imc_verify.checking.strategies.induced import restart_warnings

            warnings += restart_warnings(self.model, asked.expression)
        return asked.expression, operators, warnings

    def next_point(self) -> None:
        """Begin a point of a sweep, and drop the work that the last one did not go on with."""
        self._posing.solver.drop_unresumed()

    @cached_property
    def _policy(self) -> Policy:
        from imc_verify.checking.strategies.policy import Policy

        return Policy(self._posing, self.settings.policy)

    def can_answer(self, formula: Expression) -> bool:
        """Whether the formula is decided in every state at which the model was cut."""
        cut = self.model.unexplored
        if cut is None:
            return True
        conditions, formulas = deciding_conditions(formula), self._formulas()
        return conditions is not None and not any(
            (cut & ~formulas.condition(condition, cut)).any() for condition in conditions
        )

    def satisfying(self, condition: Expression) -> Mask:
        """Return the states in which a Boolean state formula holds."""
        if condition.type is not Type.BOOL:
            found = condition.type.value
            raise InputError(f"expected a Boolean, found {found}", condition.location)
        return self._formulas().condition(condition)

    def classes(self, target: Expression) -> Classes:
        """Return the paper's classes. On an MDP the scheduler sides with nature."""
        goal = self.satisfying(target)
        reaching = Query(Type.DOUBLE, target.source, target.offset, Path("U", None, target), ())
        if not self.can_answer(reaching):
            self.model.require_whole("this target")
        solver, reach = self._posing.solver, Reachability(goal, goal & False)
        lower, upper = (
            solver.solution(in_discrete_time(Question(self.model, reach, sides), solver).problem)
            for sides in ((False, False), (True, True))
        )
        return Classes(goal.copy(), lower.qualitative.zero, upper.qualitative.zero)

    def _formulas(self) -> Formulas:
        budget = Budget(self.settings.budget, self.settings.time_limit)
        return Formulas(
            self._operators, self.model, self.settings.precision, budget, self._conditions
        )


def named(result: Result, asked: Property, model: Model, seconds: float) -> Result:
    """Return a result with its property's text, and with what names its states."""
    ends = result.ends and (
        named(result.ends[0], asked, model, seconds),
        named(result.ends[1], asked, model, seconds),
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
