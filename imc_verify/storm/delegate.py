"""Evaluate a property with Storm answering each of its `P` and `R` operators."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NoReturn

import numpy as np

from imc_verify.checking.posing import Holds
from imc_verify.language.expression.tree import (
    Conditional,
    Constant,
    Expression,
    LtlPath,
    Path,
    Quantified,
    Query,
    RewardPath,
    SteadyState,
    Temporal,
)
from imc_verify.logic.ltl.hoa import HoaAutomaton
from imc_verify.logic.temporal import is_temporal
from imc_verify.model.model import Model
from imc_verify.numeric.arrays import Mask
from imc_verify.numeric.exact import nearest
from imc_verify.objective.problem import Directions
from imc_verify.proof.values import StateValues
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.questions.solved import EXACT, Found, Request, Solved
from imc_verify.storm.engine import LEFT, REWARD, RIGHT, RefusalError, StormQuery
from imc_verify.storm.paths.hoa import for_storm
from imc_verify.storm.paths.ltl import storm_text

AskStorm = Callable[[StormQuery], StateValues]


class StormOperators:
    """Puts each operator to Storm, in terms that it has engines for.

    `place` tells where to put a file for Storm.
    """

    policy = None

    def __init__(self, model: Model, ask: AskStorm, place: Callable[[str], str]) -> None:
        self.model, self.has_scheduler, self._place = model, model.kind == "mdp", place
        self._oracle, self._all = ask, np.ones(model.state_count, np.bool_)
        self._answers: dict[object, StateValues] = {}
        self.questions: list[StormQuery] = []

    def solved(self, node: Query | Quantified, holds: Holds, directions: Directions) -> Solved:
        """Return what asks Storm about an operator."""
        path = node.path
        if isinstance(node, Quantified):
            raise RefusalError("it has no method for E and A")
        if isinstance(path, Conditional):
            event, given = (holds(_target_of(part)) for part in (path.event, path.given))
            return _Asked(partial(self.conditional, event, given, directions))
        if isinstance(path, LtlPath):
            return _Asked(partial(self.ltl, path, list(map(holds, path.atoms)), directions))
        if isinstance(path, Path):
            operands = holds(path.left), holds(path.right)
            return _Asked(partial(self.probability, path, *operands, directions))
        if isinstance(path, SteadyState):
            return _Asked(partial(self.steady_state, holds(path.operand), directions))
        target = None if path.target is None else holds(path.target)
        return _Asked(partial(self.reward, path, target, directions))

    def probability(
        self, path: Path, left: Mask, right: Mask, directions: Directions, request: Request
    ) -> StateValues:
        """Only `U` works on all of Storm's models, so the other operators become that."""
        is_empty = path.last is not None and path.last < path.first
        if path.reward_bounds and not is_empty:
            return self._within_bounds(path, left, right, directions, request)
        if path.operator == "X":
            return self.probability(
                replace(path, operator="U", first=1, last=1), self._all, right, directions, request
            )
        if path.operator != "U":
            stay, leave = (
                (~left, ~right) if path.operator == "R" else (left & ~right, ~left & ~right)
            )
            opposite = (not directions[0], not directions[1])
            negated = replace(path, operator="U")
            return _complement(self.probability(negated, stay, leave, opposite, request))
        if is_empty:
            return self.probability(
                Path("U", None, path.right), left, ~self._all, directions, request
            )
        if self.model.kind == "ctmc" and (path.first or path.last is not None):
            return self._within_time(path, left, right, directions, request)
        if path.last is None and path.first:
            raise RefusalError("it has no method for a lower step bound without an upper one")
        bound = f"[{path.first},{path.last}]" if path.first else f"<={path.last}"
        text = f'"{LEFT}" U{"" if path.last is None else bound} "{RIGHT}"'
        return self._ask(StormQuery("P", text, *self._sides(directions), left, right), request)

    def conditional(
        self, event: Mask, given: Mask, directions: Directions, request: Request
    ) -> StateValues:
        """Return the probability of reaching one set, given that another is reached."""
        text, sources = f'F "{LEFT}" || F "{RIGHT}"', np.flatnonzero(request.needed).tolist()
        question = StormQuery("P", text, *self._sides(directions), event, given)
        return self._ask(replace(question, sources=tuple(sources)), request)

    def _within_time(
        self, path: Path, left: Mask, right: Mask, directions: Directions, request: Request
    ) -> StateValues:
        first, last = nearest(path.first), math.inf if path.last is None else nearest(path.last)
        if 0 < first == last and not left.all():
            # Storm would ignore the left operand. No path jumps just then, so it holds at the end.
            last, right = last * (1 + 2.0**-48), left & right
        bound = f">={first!r}" if path.last is None else f"[{first!r},{last!r}]"
        text = f'"{LEFT}" U{bound if first else f"<={last!r}"} "{RIGHT}"'
        question = StormQuery("P", text, *self._sides(directions), left, right, is_timed=True)
        return self._ask(question, request)

    def _within_bounds(
        self, path: Path, left: Mask, right: Mask, directions: Directions, request: Request
    ) -> StateValues:
        """Each bound gets a reward structure of its own, named by its number."""
        bounds = [
            # Storm's integers have 64 bits, and its decimals any length.
            f'rew{{"{REWARD}{number}"}}{limit.relation}'
            f"({limit.value.numerator}.0/{limit.value.denominator}.0)"
            for number, limit in enumerate(path.reward_bounds)
        ]
        bounds += [f"steps>={path.first}"] * (path.first > 0)
        bounds += [f"steps<={path.last}"] * (path.last is not None)
        start = "true" if left.all() else f'"{LEFT}"'  # Storm's lower bounds need `true`.
        text = f'{start} U^{{{",".join(bounds)}}} "{RIGHT}"'
        question = replace(
            StormQuery("P", text, *self._sides(directions), left, right),
            limited=tuple((b.structure, directions[1] != b.is_upper) for b in path.reward_bounds),
            sources=tuple(np.flatnonzero(request.needed).tolist()),
        )
        return self._ask(question, request)

    def reward(
        self, path: RewardPath, target: Mask | None, directions: Directions, request: Request
    ) -> StateValues:
        """Return an expected reward."""
        is_continuous = self.model.kind == "ctmc"
        is_timed = is_continuous and path.steps is not None
        end = nearest(path.steps) if is_timed else path.steps
        texts = {"F": f'F "{RIGHT}"', "I": f"I={end}", "C": f"C<={end}", "S": "LRA"}
        text = texts[path.operator]
        if path.operator == "C" and path.steps is None:
            text = "C"
        is_total = text[0] in "FC" and path.steps is None and path.discount is None
        if is_total and self.model.structure(path.structure).is_signed:
            raise RefusalError("it assumes that total rewards are not negative")
        right = ~self._all if target is None else target
        question = StormQuery("R", text, *self._sides(directions), self._all, right, path.structure)
        question = replace(question, upper_ends=directions[1], is_timed=is_timed)
        if path.discount is not None:
            if is_timed:
                raise RefusalError("it has no method for a discount up to a time bound")
            kind = "discount_rate" if is_continuous else "discount"
            question = replace(question, **{kind: path.discount})
        return self._ask(question, request)

    def ltl(
        self, path: LtlPath, atoms: Sequence[Mask], directions: Directions, request: Request
    ) -> StateValues:
        """Return the probability of an LTL formula."""
        if path.structure is not None:
            raise RefusalError("it has no method for rewards over LTL")
        scheduler, nature = self._sides(directions)
        if scheduler != nature:
            raise RefusalError("it has no method for LTL where the two sides are opposed")
        negated = False
        if isinstance(path.formula, HoaAutomaton):
            negated = not nature and not (self.model.is_precise and self._is_chain)
            automaton = for_storm(path.formula, atoms, self.model.state_count, negated=negated)
            text, atoms = automaton.path_formula(self._saved(automaton.text)), automaton.atoms
        else:
            text = storm_text(path)
        side, unused = nature or negated, self._all
        values = self._ask(
            StormQuery("P", text, side, side, unused, unused, None, (*atoms,)), request
        )
        return _complement(values) if negated else values

    def steady_state(self, states: Mask, directions: Directions, request: Request) -> StateValues:
        """Return the long-run share of some states."""
        question = StormQuery("LRA", f'"{RIGHT}"', *self._sides(directions), self._all, states)
        return self._ask(question, request)

    def _saved(self, automaton: str) -> str:
        """Write a HOA file. Its name follows from its text, since answers are kept by question."""
        name = self._place(f"{hashlib.sha256(automaton.encode()).hexdigest()[:32]}.hoa")
        with open(name, "w", encoding="ascii") as file:
            file.write(automaton)
        return name

    @property
    def _is_chain(self) -> bool:
        return self.model.kind != "mdp" or self.model.choice_count == self.model.state_count

    def _sides(self, directions: Directions) -> Directions:
        """A side with nothing to choose joins the other, which spares a game."""
        scheduler, nature = directions
        if self._is_chain:
            return nature, nature
        return scheduler, scheduler if self.model.is_precise else nature

    def _ask(self, question: StormQuery, request: Request) -> StateValues:
        sets = (question.left, question.right, *(question.atoms or ()))
        masks = (np.packbits(mask).tobytes() for mask in sets)
        sides = question.nature_maximises, question.upper_ends
        key = (
            question.text,
            *sides,
            question.structure,
            question.discount,
            question.discount_rate,
            question.limited,
            question.sources,
            *masks,
        )
        if key not in self._answers:
            self.questions.append(question)
            self._answers[key] = self._oracle(question)
        numbers = self._answers[key]
        if request.accuracy is not EXACT:
            return replace(numbers, exact=None)
        if numbers.exact is None:
            raise OverBudgetError
        return numbers


class _Asked(Solved):
    """Storm gives numbers, and nothing else."""

    def __init__(self, ask: Callable[[Request], StateValues]) -> None:
        self._ask = ask

    def values(self, request: Request) -> Found:
        return Found(self._ask(request))

    def signs(self, needed: Mask, budget: Budget) -> None:
        return None

    def strategy(self, precision: float, budget: Budget) -> NoReturn:
        raise RefusalError("it is not asked for strategies")

    def proof(self, request: Request) -> NoReturn:
        raise RefusalError("it gives no proof")


def _target_of(formula: Expression) -> Expression:
    path = formula.path if isinstance(formula, Temporal) else None
    is_plain = path and path == Path("U", path.left, path.right) and not is_temporal(path.right)
    if not (path and is_plain and isinstance(path.left, Constant) and path.left.value):
        raise RefusalError("it has conditions only of the form F a || F b")
    return path.right


def _complement(numbers: StateValues) -> StateValues:
    if numbers.exact is not None:
        return StateValues.exactly(1 - numbers.exact, np.ones(len(numbers.exact), np.bool_))
    return numbers.complement()
