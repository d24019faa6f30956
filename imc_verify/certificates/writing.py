"""Answer a property with its certificate, which the checker has accepted."""

from __future__ import annotations

import json
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from decimal import MAX_EMAX, MIN_EMIN, ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

import numpy as np

from imc_verify.certificates import standalone
from imc_verify.certificates.exact_model import as_number, exact_model
from imc_verify.certificates.queries import certifiable, described, number_text, sides_of
from imc_verify.certificates.ranks import orders
from imc_verify.certificates.standalone import MalformedError, Number, RejectedError
from imc_verify.checking.checker import Checker
from imc_verify.checking.formulas import Formulas
from imc_verify.checking.queries import EXACT
from imc_verify.language.expression.tree import Query
from imc_verify.language.program import Property
from imc_verify.results.result import Result
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.support import progress
from imc_verify.support.storage import atomic_writer

Claim = dict[str, Any]

_SPARE_BITS = 64
"""Bits beyond those that the steps' rounding may spoil: tighter bounds against a slower check."""
_STATED_DIGITS = 17


class Certifier:
    """Checks properties of one model as its `Checker` does, and adds their certificates."""

    def __init__(self, checker: Checker) -> None:
        self._checker, self._model, self._settings = checker, checker.model, checker.settings
        self._exact: standalone.Model | None = None
        self._initial = np.zeros(self._model.state_count, np.bool_)
        self._initial[self._model.initial_states] = True

    def check(self, asked: Property) -> Result:
        """Return a result with a certificate, or with a `shortfall` that says why it has none."""
        if asked.expression is None:
            return self._checker.check(asked)
        query, settings, started = certifiable(asked.expression), self._settings, time.monotonic()
        result = self._checker.check(asked)
        # The solver has used its budget if it fell short, and must not use it a second time.
        seconds = 0 if result.shortfall else settings.budget
        budget = Budget(seconds, settings.time_limit, started=started)
        formulas = Formulas(self._checker.queries, settings.precision, budget, self._model)
        is_exact = settings.exact and not result.shortfall
        try:
            claims = [
                {"property": asked.text, **self._claim(query, side, formulas, is_exact)}
                for side in sides_of(query, formulas)
            ]
        except OverBudgetError:
            limit = budget if budget.timed_out else Budget(settings.budget)
            reason = f"no certificate: it needs more than {limit}"
        except (RejectedError, MalformedError) as error:
            reason = f"no certificate: the checker rejects it, because {error}"
        else:
            constants = {**self._model.constants, **asked.given}
            texts = {name: _constant_text(value) for name, value in constants.items()}
            document = {"version": standalone.VERSION, "constants": texts, "claims": claims}
            return replace(result, certificate=document, seconds=time.monotonic() - started)
        return replace(result, shortfall="; ".join(filter(None, (result.shortfall, reason))))

    def _claim(self, query: Query, side: bool | None, formulas: Formulas, is_exact: bool) -> Claim:
        """Go on to finer precisions until the bounds decide the threshold, if there is one."""
        budget = formulas.budget

        def tick(message: str) -> None:
            progress.report(f"certifying: {message}")
            budget.poll()

        model = self._exact = self._exact or exact_model(self._model, tick)
        asked = described(query, side, self._model, formulas)
        problem = standalone.problem_of(model, asked, tick)
        for precision in [EXACT] if is_exact else formulas.precisions():
            numbers = formulas.numbers(query, self._initial, precision, side)[self._initial]
            proof = self._vectors(model, problem, tick) if problem.steps is None else {}
            if not (problem.steps or problem.delay):
                lower, upper = standalone.established(model, problem, proof, tick)
            elif precision == EXACT:
                proof["bits"] = None
                with budget.spending():
                    lower, upper = standalone.established(model, problem, proof, tick)
            else:
                upper, bits = list(map(as_number, numbers.high.tolist())), 0
                # The solver's bounds suggest how small the values are. The checker's confirm it.
                while bits < (needed := _bits(problem, upper)):
                    proof["bits"] = bits = min(max(needed + 2, 2 * bits), standalone.MOST_BITS)
                    lower, upper = standalone.established(model, problem, proof, tick)
            claim = {"query": asked, "bounds": _stated(min(lower), max(upper))}
            if query.relation is None:
                return claim | proof
            if (verdict := standalone.verdict_of(asked, lower, upper)) is not None:
                return claim | {"verdict": verdict} | proof
        raise RejectedError("its bounds do not decide the threshold")

    def _vectors(
        self, model: standalone.Model, problem: standalone.Problem, tick: standalone.Tick
    ) -> Claim:
        queries = self._checker.queries
        assert queries.last_plan is not None
        solution = queries.solution_of(queries.last_plan.problem)
        lower, upper = (list(map(as_number, side)) for side in solution.unrounded())
        texts = {"lower": list(map(number_text, lower)), "upper": list(map(number_text, upper))}
        if any(len(text) > standalone.LONGEST_NUMBER for side in texts.values() for text in side):
            raise MalformedError(f"a number has over {standalone.LONGEST_NUMBER:,} digits")
        return texts | orders(model, problem, (lower, upper), solution.qualitative, tick)


def _bits(problem: standalone.Problem, upper: list[Number]) -> int:
    """Each step adds at most two units of error, which must be small beside the least value."""
    least = min([1, *filter(None, upper)])
    zeros = (least.denominator // least.numerator).bit_length()
    steps = (problem.steps or 0) + problem.delay
    return int(min(_SPARE_BITS + steps.bit_length() + zeros, standalone.MOST_BITS))


def _stated(low: Number, high: Number) -> list[str]:
    """Round bounds outward to decimals, unless they are equal."""
    if low == high and len(exact := number_text(low)) <= standalone.LONGEST_NUMBER:
        return [exact, exact]
    return [decimal_text(low, ROUND_FLOOR), decimal_text(high, ROUND_CEILING)]


def decimal_text(value: Number, rounding: str) -> str:
    """Round a bound to as many digits as a double has, whatever its size."""
    if value == standalone.INFINITY:
        return "inf"
    context = Context(_STATED_DIGITS, rounding, MIN_EMIN, MAX_EMAX)
    return f"{context.divide(value.numerator, value.denominator):g}"


def _constant_text(value: Any) -> str:
    if isinstance(value, bool | float):
        return repr(value).lower()
    return number_text(value)


def save_certificates(path: str, certificates: Iterable[dict[str, Any]]) -> None:
    """Write the certificates of one model as one, with a line for each part of a claim."""
    constants: dict[str, str] = {}
    claims: list[Claim] = []
    for certificate in certificates:
        constants |= certificate["constants"]
        claims += certificate["claims"]

    def pieces() -> Iterator[str]:
        yield json.dumps({"version": standalone.VERSION, "constants": constants})[:-1]
        yield ', "claims": ['
        for number, claim in enumerate(claims):
            parts = (f'\n  "{key}": {json.dumps(part)}' for key, part in claim.items())
            yield f"{', ' if number else ''}{{{','.join(parts)}\n}}"
        yield "]}\n"

    with atomic_writer(path) as stream:
        stream.writelines(piece.encode() for piece in pieces())
