"""An automaton, or its complement, in the part of HOA that Storm reads.

Storm wants a complete automaton with acceptance sets on states, and for an MDP a condition in
disjunctive normal form. It gives the greatest probability of acceptance even when it is asked for
the least, so the least must come from the complement.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from imc_verify.logic.ltl.acceptance import ways_to
from imc_verify.logic.ltl.effort import Effort
from imc_verify.logic.ltl.hoa import HoaAutomaton
from imc_verify.numeric.arrays import Mask
from imc_verify.storm.engine import ATOM


class StormAutomaton(NamedTuple):
    """The text of a HOA file, and the states in which each of its propositions holds."""

    text: str
    atoms: list[Mask]

    def path_formula(self, file: str) -> str:
        """Return the formula that refers to a file with this text."""
        names = (f"{ATOM}{number}" for number in range(len(self.atoms)))
        return f'HOA: {{"{file}"' + "".join(f', "{name}" -> "{name}"' for name in names) + "}"


def for_storm(
    automaton: HoaAutomaton, atoms: Sequence[Mask], state_count: int, *, negated: bool
) -> StormAutomaton:
    """Rewrite an automaton whose propositions hold in the `atoms`.

    The new propositions are the binary digits of a letter's number. A state also remembers the
    colours of the edge by which it was entered, and a missing edge leads to a sink with a colour
    of its own.
    """
    table = np.array([np.ones(state_count, np.bool_), *atoms])
    letters, letter_of = np.unique(table, axis=1, return_inverse=True)
    truth = [sum(1 << at for at in np.flatnonzero(row).tolist()) for row in letters[1:]]
    effort, dead = Effort(automaton.source.locate(0)), 2 * automaton.set_count
    guarded = automaton.guarded_edges(truth, letters.shape[1], effort)
    digits = letters.shape[1].bit_length()

    sink = None, 1 << dead
    states: list[tuple[int | None, int]] = [(automaton.start, 0)]
    numbers, body = {states[0]: 0}, []
    for number, (state, colours) in enumerate(states):
        edges, targets = [] if state is None else guarded[state], []
        for letter in effort.each(range(1 << digits), 1 + len(edges) // 8):
            edge = next((edge for guard, edge in edges if guard >> letter & 1), None)
            target = sink if edge is None else (edge.target, automaton.colours(edge))
            if numbers.setdefault(target, len(states)) == len(states):
                states.append(target)
            targets.append(numbers[target])
        body += [f"State: {number} {{{_spaced(_members(colours))}}}", _spaced(targets)]

    names = _spaced([f'"{ATOM}{digit}"' for digit in range(digits)])
    head = f"HOA: v1\nStates: {len(states)}\nStart: 0\nAP: {digits} {names}"
    acceptance = f"Acceptance: {dead + 1} {_condition(automaton, negated, dead, effort)}"
    text = "\n".join([head, acceptance, "--BODY--", *body, "--END--\n"])
    return StormAutomaton(text, [letter_of.ravel() >> digit & 1 == 1 for digit in range(digits)])


def _condition(automaton: HoaAutomaton, negated: bool, dead: int, effort: Effort) -> str:
    ways = ways_to(not negated, automaton.acceptance, (1 << dead) - 1, effort)
    ways = {(needed, banned | 1 << dead) for needed, banned in ways}
    if negated:
        ways.add((1 << dead, 0))
    terms = (
        [*(f"Inf({c})" for c in _members(needed)), *(f"Fin({c})" for c in _members(banned))]
        for needed, banned in sorted(ways)
    )
    return " | ".join(f"({' & '.join(term)})" for term in terms) or "f"


def _members(colours: int) -> list[int]:
    return [colour for colour in range(colours.bit_length()) if colours >> colour & 1]


def _spaced(items: Sequence[object]) -> str:
    return " ".join(map(str, items))
