"""Storm's exact engine on the vertex MDP, in which each vertex of each row is a choice."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from gmpy2 import mpq

from imc_verify.model.amounts import Amounts, Rewards
from imc_verify.model.model import Model
from imc_verify.model.transform.derived import NEW, Derived, joined, starts
from imc_verify.numeric.exact import Rational
from imc_verify.numeric.exact_arrays import ExactArray
from imc_verify.storm import engine
from imc_verify.storm.engine import LEFT, RIGHT, RefusalError, StormQuery
from imc_verify.storm.process import StormProcess
from imc_verify.support import progress
from imc_verify.uncertainty.rows import Distribution, Pattern

MOST_TRANSITIONS = 500_000
"""Of the vertex MDP. More lets Storm decide larger models exactly, in more time and memory."""
_LEAK_DIGITS = (6, 24, 96)
"""The discounts tried on a long-run game are 1 minus these powers of 1/10."""

VertexChoice = tuple[int, Distribution]
"""A choice of the model, and a vertex of its row."""
OpenChoices = Sequence[Sequence[VertexChoice]]
"""The moves that are open in each state."""


class Exact:
    """Answers questions in rationals, on a model that is small enough."""

    def __init__(self, model: Model, process: StormProcess) -> None:
        self._model, self._process = model, process
        self._starts: list[int] = model.rows.choice_start[: MOST_TRANSITIONS + 1].tolist()
        self._rows: list[list[Distribution]] | None = None
        self._is_too_large = model.transition_count > MOST_TRANSITIONS
        self.solved_game = False
        """Whether a game has been solved since this was last reset."""

    def values(self, question: StormQuery) -> list[Rational]:
        """Return the value in each state. An infinite one is a float."""
        rows = self._vertices()
        if question.scheduler_maximises != question.nature_maximises:
            self.solved_game = True
            return self._solve_game(question, rows)
        moves = [
            [(c, vertex) for c in choices for vertex in rows[c]] for choices in self._choices()
        ]
        return self._solve(question, moves, question.nature_maximises)

    def _choices(self) -> Iterator[range]:
        return map(range, self._starts[:-1], self._starts[1:])

    def _vertices(self) -> list[list[Distribution]]:
        if self._rows is None and not self._is_too_large:
            progress.report("listing the vertices for Storm")
            self._rows = _enumerated(self._model)
            self._is_too_large = self._rows is None
        if self._rows is None:
            raise RefusalError(f"the vertex MDP has more than {MOST_TRANSITIONS:,} transitions")
        return self._rows

    def _solve(self, question: StormQuery, moves: OpenChoices, maximise: bool) -> list[Rational]:
        progress.report("Storm is solving exactly")
        path, discount, count = self._process.path("vertices.drn"), question.discount, len(moves)
        lift: Rational = 0
        rewards = {}
        named = {f"{engine.REWARD}{n}": limited for n, limited in enumerate(question.limited)}
        if question.structure is not None:
            named[engine.REWARD] = question.structure, question.upper_ends
        for name, (structure, upper_ends) in named.items():
            own = replace(question, structure=structure, upper_ends=upper_ends)
            states, earned_by = self._rewards(own)
            parts = states, [earned_by(*move) for options in moves for move in options]
            is_lifted = discount != 1 and question.path == "C"
            lifts = [max(-min(part), 0) if is_lifted else 0 for part in parts]
            lift = sum(lifts) / (1 - discount) if is_lifted else 0
            # Storm takes no negative totals. A constant adds the same to each discounted path.
            rewards[name] = [
                [str(r + added) for r in part] + ["0"] * (discount != 1)
                for part, added in zip(parts, lifts, strict=True)
            ]
        if discount != 1:
            # Storm cannot discount exactly, so each move ends the path with the rest.
            moves = [
                [
                    (c, {y: discount * p for y, p in v.items() if discount} | {count: 1 - discount})
                    for c, v in each
                ]
                for each in moves
            ]
            moves = [*moves, [(0, {count: mpq(1)})]]
            left, right = np.append(question.left, True), np.append(question.right, False)
            question = replace(question, discount=1, left=left, right=right)
        Path(path).write_text("".join(_drn(moves)))
        question = replace(question, scheduler_maximises=maximise)
        texts = self._process.call(engine.exactly, path, question, rewards)
        return [math.inf if text == "inf" else mpq(text) - lift for text in texts[:count]]

    def _rewards(
        self, question: StormQuery
    ) -> tuple[list[Rational], Callable[[int, Distribution], Rational]]:
        """Return what each state earns, and a function for a choice with one of its vertices."""
        model, rewards = self._model, Rewards()
        if question.structure is not None:
            rewards = model.structure(question.structure).resolved(greatest=question.upper_ends)
        if rewards.entries and question.operator == "P":
            raise RefusalError("it has no bound on rewards that depend on the successor")
        choices, rows = _exactly(rewards.choices, model.choice_count), model.rows

        def earned_by(choice: int, vertex: Distribution) -> Rational:
            entries = range(*rows.entry_start[choice : choice + 2]) if rewards.entries else ()
            shares = (
                vertex.get(rows.successor[e], 0) * rewards.entries.exactly(e)
                for e in entries
                if rewards.entries
            )
            return choices[choice] + sum(shares)

        return _exactly(rewards.states, model.state_count), earned_by

    def _solve_game(self, question: StormQuery, rows: list[list[Distribution]]) -> list[Rational]:
        """Solve a game by strategy iteration, with Storm finding the other side's best reply.

        The side that gains by making progress improves its strategy until no move is strictly
        better. The values are then attained by that strategy and a fixed point, so optimal.
        """
        if not question.iterates:
            raise RefusalError(
                "it has no method for step or reward bounds where the two sides are opposed"
            )
        if question.is_long_run:
            return self._solve_long_run_game(question, rows)
        is_cost = question.operator == "R" and question.path.startswith("F")
        nature_leads = question.nature_maximises != is_cost
        picks = [0] * (len(rows) if nature_leads else self._model.state_count)
        if is_cost:
            # A cost is finite only under a strategy that surely arrives, so start from one.
            path = f'"{LEFT}" U "{RIGHT}"'
            arrival = replace(question, operator="P", path=path, structure=None)
            self._improve(arrival, rows, picks, nature_leads, maximise=True)
        return self._improve(question, rows, picks, nature_leads, maximise=not is_cost)

    def _solve_long_run_game(
        self, question: StormQuery, rows: list[list[Distribution]]
    ) -> list[Rational]:
        """Fix each side in turn to its best strategy under a discount, and let Storm find the
        other's best average. Where the two agree, that is the value."""
        model, count = self._model, self._model.state_count
        if question.structure is None:
            rewards = Rewards(Amounts(question.right.astype(np.float64)))
        else:
            rewards = model.structure(question.structure).resolved(greatest=question.upper_ends)
        if rewards.entries or rewards.is_signed:
            raise RefusalError("it solves long-run games only with plain, non-negative rewards")
        earned = _exactly(rewards.choices, model.choice_count)
        sides = question.scheduler_maximises, question.nature_maximises
        scheduler, nature = (max if maximises else min for maximises in sides)
        final = np.arange(2 * count + 1) == 2 * count
        total = StormQuery("R", f'F "{RIGHT}"', *sides, ~final, final, "total")
        for digits in _LEAK_DIGITS:
            leaking = _with_leak(replace(model, rewards={"total": rewards}), mpq(1, 10**digits))
            later = Exact(leaking.model(), self._process).values(total)[count:]
            worths = [[_expectation(vertex, later) for vertex in row] for row in rows]
            options = [[earned[c] + nature(worths[c]) for c in each] for each in self._choices()]
            choices = [each.index(scheduler(each)) for each in options]
            vertices = [each.index(nature(each)) for each in worths]
            values = self._solve(question, self._under(choices, rows, False), sides[1])
            if values == self._solve(question, self._under(vertices, rows, True), sides[0]):
                return values
        raise RefusalError("no discounted strategies were optimal in the long run")

    def _improve(
        self,
        question: StormQuery,
        rows: list[list[Distribution]],
        picks: list[int],
        nature_leads: bool,
        maximise: bool,
    ) -> list[Rational]:
        """`picks` is the leader's strategy: a vertex for each choice, or a choice a state."""
        earned_by, best, reply = (
            self._rewards(question)[1],
            *((max, min) if maximise else (min, max)),
        )
        while True:
            values = self._solve(question, self._under(picks, rows, nature_leads), not maximise)
            worths = [
                [
                    earned_by(c, vertex) + question.discount * _expectation(vertex, values)
                    for vertex in row
                ]
                for c, row in enumerate(rows)
            ]
            if not nature_leads:
                worths = [[reply(worths[c]) for c in each] for each in self._choices()]
            before = picks.copy()
            for index, options in enumerate(worths):
                if options[picks[index]] != best(options):
                    picks[index] = options.index(best(options))
            if picks == before:
                return values

    def _under(
        self, picks: list[int], rows: list[list[Distribution]], of_nature: bool
    ) -> OpenChoices:
        if of_nature:
            return [[(c, rows[c][picks[c]]) for c in choices] for choices in self._choices()]
        chosen = (choices[pick] for choices, pick in zip(self._choices(), picks, strict=True))
        return [[(choice, vertex) for vertex in rows[choice]] for choice in chosen]


def _enumerated(model: Model) -> list[list[Distribution]] | None:
    """Return the vertices of every row, or None once they prove too many."""
    rows: list[list[Distribution]] = []
    transitions_left, steps_left = MOST_TRANSITIONS, 4 * MOST_TRANSITIONS
    for choice in range(model.choice_count):
        rows.append([])
        for vertex in model.rows.vertices(model.exact_row(choice)):
            if vertex is not None:
                rows[-1].append(vertex)
            transitions_left, steps_left = transitions_left - len(vertex or ()), steps_left - 1
            if min(transitions_left, steps_left) < 0:
                return None
    return rows


def _with_leak(model: Model, leak: Rational) -> Derived:
    """End each step in one final state with probability `leak`, which discounts what follows.

    States and choices keep their numbers. Rows lead to a copy of their successor, which draws.
    """
    rows, count = model.rows, model.state_count
    own, new = np.arange(count), np.full(count + 1, NEW)
    draws = np.append(np.stack([own, np.full(count, 2 * count)], axis=1), 2 * count)
    pattern = Pattern(
        starts(joined(np.diff(rows.choice_start), np.ones(count + 1, np.int32))),
        starts(joined(np.diff(rows.entry_start), np.append(np.full(count, 2), 1))),
        joined(rows.successor + count, draws),
    )
    choices = joined(np.arange(model.choice_count), new)
    entries = joined(np.arange(model.transition_count), np.full(len(draws), NEW))
    points = ExactArray.of_rationals([1 - leak, leak])[np.arange(len(draws)) % 2]
    return Derived(model, pattern, joined(own, new), choices, entries, points)


def _exactly(amounts: Amounts | None, count: int) -> list[Rational]:
    return [0] * count if amounts is None else list(map(amounts.exactly, range(count)))


def _expectation(vertex: Distribution, values: Sequence[Rational]) -> Rational:
    return sum(mass * values[state] for state, mass in vertex.items())


def _drn(moves: OpenChoices) -> Iterator[str]:
    yield "@type: MDP\n@parameters\n\n@reward_models\n\n"
    yield f"@nr_states\n{len(moves)}\n@nr_choices\n{sum(map(len, moves))}\n@model\n"
    for state, options in enumerate(moves):
        yield f"state {state}{'' if state else ' init'}\n"
        for number, (_, vertex) in enumerate(options):
            yield f"\taction {number}\n"
            yield from (f"\t\t{target} : {mass}\n" for target, mass in sorted(vertex.items()))
