"""A `ctmc` for Storm, with a choice for each vertex of each state's box of rates.

What a visit to a state leads to, and earns, is a ratio of two linear functions of its rates. So it
is best at a vertex, and the MDP of the jumps has the values of all queries that do not count time.
A long-run average does count it, and gets a Markov automaton. Neither is uniformised.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import NamedTuple

from gmpy2 import mpq

from imc_verify.model.amounts import Amounts, Rewards
from imc_verify.model.model import Model
from imc_verify.numeric.arrays import Vector
from imc_verify.numeric.exact import Rational, nearest
from imc_verify.storm import engine, exact
from imc_verify.storm.engine import REWARD, Recipe, RefusalError, StormQuery
from imc_verify.storm.process import StormProcess
from imc_verify.support import progress
from imc_verify.uncertainty.rows import ExactEntry


class _Vertex(NamedTuple):
    rates: dict[int, Rational]
    """The positive ones, by successor."""
    flow: Rational
    """What the state and its jumps earn per unit of time."""


class _State(NamedTuple):
    """One of Storm's."""

    origin: int
    """Our state with the same labels."""
    choices: list[tuple[dict[int, Rational], Rational]]
    """Each is a distribution and a reward."""
    exit_rate: Rational = 0
    reward: Rational = 0


class _Written(NamedTuple):
    path: str
    origins: list[int]
    lift: Rational
    """What was added to every value, since Storm takes no negative rewards."""


class RateVertices:
    """Answers the questions without a time bound, on a model that is small enough."""

    solved_game = False

    def __init__(self, model: Model, process: StormProcess) -> None:
        self._model, self._process = model, process
        self._files: dict[object, _Written | None] = {}

    def values(self, question: StormQuery) -> list[Rational]:
        """Return the value in each state, in rationals. An infinite one is a float."""
        file, question = self._prepared(question)
        progress.report("Storm is solving exactly")
        texts = self._process.call(engine.exactly, file.path, question, {})
        own = texts[: self._model.state_count]
        return [math.inf if text == "inf" else mpq(text) - file.lift for text in own]

    def doubles(self, question: StormQuery, precision: float | None) -> Vector:
        """Return the value in each state, in doubles."""
        file, question = self._prepared(question)
        values = self._process.call(
            engine.approximate, Recipe("drn", file.path), question, precision
        )
        return values[: self._model.state_count] - nearest(file.lift)

    def _prepared(self, question: StormQuery) -> tuple[_Written, StormQuery]:
        """Return Storm's model, and the question in its terms."""
        if question.is_timed:
            where = "in rationals" if self._model.is_precise else "on intervals of rates"
            raise RefusalError(f"it has no method for time bounds {where}")
        ends = question.structure and (question.structure, question.upper_ends)
        key = ends, question.discount_rate, question.is_long_run
        if key not in self._files:
            self._files[key] = self._written(question)
        if (file := self._files[key]) is None:
            most = exact.MOST_TRANSITIONS
            raise RefusalError(f"the vertices of the rates have more than {most:,} transitions")
        left, right = question.left[file.origins], question.right[file.origins]
        atoms = question.atoms and tuple(atom[file.origins] for atom in question.atoms)
        structure = question.structure and REWARD
        return file, replace(question, left=left, right=right, atoms=atoms, structure=structure)

    def _written(self, question: StormQuery) -> _Written | None:
        progress.report("listing the vertices for Storm")
        model, rate, rewards = self._model, question.discount_rate, Rewards()
        if question.structure is not None:
            rewards = model.structure(question.structure).resolved(greatest=question.upper_ends)
        if (vertices := _vertices(model, rewards)) is None:
            return None
        lift = -min(0, *(vertex.flow for each in vertices for vertex in each))
        vertices = [[_Vertex(rates, flow + lift) for rates, flow in each] for each in vertices]
        states = _automaton(vertices) if question.is_long_run else _jumps(vertices, rate)
        path = self._process.path(f"vertices{len(self._files)}.drn")
        Path(path).write_text("".join(_drn(states, is_automaton=question.is_long_run)))
        return _Written(path, [state.origin for state in states], mpq(lift) / (rate or 1))


def _vertices(model: Model, rewards: Rewards) -> list[list[_Vertex]] | None:
    """Return the vertices of every state, or None if they are too many."""
    boxes, room = [], exact.MOST_TRANSITIONS
    for state in range(model.state_count if model.transition_count <= room else 0):
        boxes.append(box := _box(model, rewards, state))
        if (room := room - (len(box) << sum(low != high for low, high in box.values()))) < 0:
            return None
    earned = (_amount(rewards.states, state) for state in range(len(boxes)))
    return [list(_corners(box, own)) for box, own in zip(boxes, earned, strict=True)] or None


def _box(model: Model, rewards: Rewards, state: int) -> dict[tuple[int, Rational], ExactEntry]:
    """Return the bounds of a state's rates, for each successor and reward of a jump."""
    rows = model.rows
    box: dict[tuple[int, Rational], ExactEntry] = {}
    for move in range(*rows.choice_start[state : state + 2]):
        bounds, earned = model.exact_row(move), _amount(rewards.choices, move)
        for entry in range(*rows.entry_start[move : move + 2]):
            key = int(rows.successor[entry]), earned + _amount(rewards.entries, entry)
            (low, high), sums = bounds[key[0]], box.get(key, (0, 0))
            box[key] = sums[0] + low, sums[1] + high
    return box


def _corners(box: dict[tuple[int, Rational], ExactEntry], own: Rational) -> Iterator[_Vertex]:
    for corner in product(*map(dict.fromkeys, box.values())):
        rates, flow = Counter[int](), mpq(own)
        for (successor, earned), rate in zip(box, corner, strict=True):
            rates[successor] += rate
            flow += rate * earned
        yield _Vertex(+rates, flow)


def _amount(amounts: Amounts | None, index: int) -> Rational:
    return 0 if amounts is None else amounts.exactly(index)


def _jumps(vertices: list[list[_Vertex]], discount_rate: Rational) -> list[_State]:
    """Return the MDP whose steps are the jumps. A discount is a jump to a final state.

    Where all rates are 0, the path stays for ever, in a copy of the state that it cannot leave.
    """
    final, states = len(vertices), []
    added = [_State(0, [({final: 1}, 0)])] if discount_rate else []
    for state, each in enumerate(vertices):
        states.append(_State(state, []))
        for rates, flow in each:
            if discount_rate:
                rates = rates | {final: discount_rate}
            if rates:
                distribution, total = _shares(rates)
                states[-1].choices.append((distribution, flow / total))
            else:
                to_copy = {final + len(added): 1}
                states[-1].choices.append((to_copy, 0))
                added.append(_State(state, [(to_copy, flow)]))
    return states + added


def _automaton(vertices: list[list[_Vertex]]) -> list[_State]:
    """Return the Markov automaton in which a state at once picks a copy of itself to wait in."""
    states: list[_State] = []
    waiting: list[_State] = []
    for state, each in enumerate(vertices):
        first = len(vertices) + len(waiting)
        states.append(_State(state, [({first + at: 1}, 0) for at in range(len(each))]))
        for rates, flow in each:
            distribution, total = _shares(rates or {state: mpq(1)})
            waiting.append(_State(state, [(distribution, 0)], total, flow))
    return states + waiting


def _shares(rates: dict[int, Rational]) -> tuple[dict[int, Rational], Rational]:
    total = sum(rates.values(), mpq(0))
    return {successor: rate / total for successor, rate in rates.items()}, total


def _drn(states: list[_State], *, is_automaton: bool) -> Iterator[str]:
    yield f"@type: {'Markov Automaton' if is_automaton else 'MDP'}\n@parameters\n\n"
    yield f"@reward_models\n{REWARD}\n@nr_states\n{len(states)}\n"
    yield f"@nr_choices\n{sum(len(state.choices) for state in states)}\n@model\n"
    for number, state in enumerate(states):
        rate = f" !{state.exit_rate}" * is_automaton
        yield f"state {number}{rate} [{state.reward}]{'' if number else ' init'}\n"
        for action, (distribution, reward) in enumerate(state.choices):
            yield f"\taction {action} [{reward}]\n"
            yield from (f"\t\t{target} : {mass}\n" for target, mass in sorted(distribution.items()))
