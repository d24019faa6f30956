"""Answer a property with its certificate, which the checker has accepted."""

from __future__ import annotations

import json
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from decimal import MAX_EMAX, MIN_EMIN, ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

import numpy as np

from imc_verify.certificates import standalone
from imc_verify.certificates.exact_model import as_number, exact_model
from imc_verify.certificates.policies import policy_json
from imc_verify.certificates.proofs import proof_json
from imc_verify.certificates.queries import certifiable, described, number_text, sides_of
from imc_verify.certificates.standalone import INFINITY, MalformedError, Number, RejectedError
from imc_verify.checking.checker import Checker
from imc_verify.checking.posing import Posing
from imc_verify.language.program import Property
from imc_verify.results.result import Result
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.questions.solved import EXACT, Accuracy, Request, Solved
from imc_verify.support import progress
from imc_verify.support.gc_pause import collector_paused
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

    def check(self, asked: Property, constants: Mapping[str, object] | None = None) -> Result:
        """Return a result with a certificate, or with a `shortfall` that says why it has none."""
        if asked.expression is None:
            return self._checker.check(asked)
        query = certifiable(asked.expression, self._model)
        settings, started = self._settings, time.monotonic()
        result, formulas, posing = self._checker.answered(asked, constants)
        assert isinstance(posing, Posing)
        # The solver has used its budget if it fell short, and must not use it a second time.
        seconds = 0 if result.shortfall else settings.budget
        budget = Budget(seconds, settings.time_limit, started=started)
        accuracies: list[Accuracy] = list(formulas.accuracies())
        accuracies = [EXACT] if settings.exact and not result.shortfall else accuracies
        policy = (
            {} if posing.policy is None else {"policy": policy_json(posing.policy, self._model)}
        )
        try:
            claims = []
            for side in sides_of(query, formulas):
                head = {"query": described(query, side, posing, formulas, budget), **policy}
                solved = formulas.solved(query, formulas.directions(query, side))
                with collector_paused():
                    claim = self._claim(head, solved, accuracies, budget)
                claims.append({"property": asked.text, **claim})
        except OverBudgetError:
            limit = budget if budget.timed_out else Budget(settings.budget)
            reason = f"no certificate: it needs more than {limit}"
        except (RejectedError, MalformedError) as error:
            reason = f"no certificate: the checker rejects it, because {error}"
        else:
            given = {**self._model.constants, **asked.given}
            texts = {name: _constant_text(value) for name, value in given.items()}
            # Older checkers would refuse a later version than the claims need.
            version = 4 if "sums" in claims[0]["query"] else 3 if self._model.kind == "ctmc" else 2
            document = {"version": version, "constants": texts, "claims": claims}
            return replace(result, certificate=document, seconds=time.monotonic() - started)
        return replace(result, shortfall="; ".join(filter(None, (result.shortfall, reason))))

    def _claim(
        self, head: Claim, solved: Solved, accuracies: list[Accuracy], budget: Budget
    ) -> Claim:
        """Go on to finer accuracies until the bounds decide the threshold, if there is one."""

        def tick(message: str) -> None:
            progress.report(f"certifying: {message}")
            budget.poll()

        model, query = self._exact or exact_model(self._model, tick), head["query"]
        self._exact, problem = model, standalone.problem_of(model, query, tick)

        def watch(nodes: int, _: int) -> None:
            if nodes % 1000 == 0:
                tick(f"building node {nodes:,}")

        game = standalone.game_of(model, problem, standalone.policy_of(model, head), watch)
        steps = sum(length for _, length in standalone.stages_of(game))
        for accuracy in accuracies:
            request = Request(accuracy, self._initial, budget)
            proof = solved.proof(request)
            parts = {} if proof is None else proof_json(game, proof, tick)
            if not steps:
                lower, upper = standalone.established(game, parts, tick)
            elif accuracy is EXACT:
                parts["bits"] = None
                with budget.spending():
                    lower, upper = standalone.established(game, parts, tick)
            else:
                numbers, bits = solved.values(request).values[self._initial], 0
                sizes = list(map(as_number, np.maximum(-numbers.low, numbers.high).tolist()))
                # The solver's bounds suggest how small the values are. The checker's confirm it,
                # unless rewards of both signs may cancel.
                while bits < (needed := _bits(steps, sizes)):
                    parts["bits"] = bits = min(max(needed + 2, 2 * bits), standalone.MOST_BITS)
                    lower, upper = standalone.established(game, parts, tick)
                    sizes = upper if min(lower) >= 0 else sizes
            claim = head | {"bounds": _stated(min(lower), max(upper))}
            if "relation" not in query:
                return claim | parts
            if (verdict := standalone.verdict_of(query, lower, upper)) is not None:
                return claim | {"verdict": verdict} | parts
        raise RejectedError("its bounds do not decide the threshold")


def _bits(steps: int, sizes: list[Number]) -> int:
    """Each step adds a few units of error, which must be small beside the least value."""
    least = min([1, *filter(None, sizes)])
    zeros = (least.denominator // least.numerator).bit_length()
    return int(min(_SPARE_BITS + steps.bit_length() + zeros, standalone.MOST_BITS))


def _stated(low: Number, high: Number) -> list[str]:
    """Round bounds outward to decimals, unless they are equal."""
    if low == high and len(exact := number_text(low)) <= standalone.LONGEST_NUMBER:
        return [exact, exact]
    return [decimal_text(low, ROUND_FLOOR), decimal_text(high, ROUND_CEILING)]


def decimal_text(value: Number, rounding: str) -> str:
    """Round a bound to as many digits as a double has, whatever its size."""
    if abs(value) == INFINITY:
        return number_text(value)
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
    version = 1
    for certificate in certificates:
        version = max(version, certificate["version"])
        constants |= certificate["constants"]
        claims += certificate["claims"]

    def pieces() -> Iterator[str]:
        yield json.dumps({"version": version, "constants": constants})[:-1]
        yield ', "claims": ['
        for number, claim in enumerate(claims):
            parts = (f'\n  "{key}": {json.dumps(part)}' for key, part in claim.items())
            yield f"{', ' if number else ''}{{{','.join(parts)}\n}}"
        yield "]}\n"

    with atomic_writer(path) as stream:
        stream.writelines(piece.encode() for piece in pieces())
