"""The automaton of a path formula, over the combinations of its atoms that a model has."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from imc_verify.errors import InputError
from imc_verify.language.expression.operations import operation
from imc_verify.language.expression.tree import Conditional, Expression, LtlPath
from imc_verify.logic.ltl.automaton import ACCEPTED, REJECTED
from imc_verify.logic.ltl.hoa import HoaAutomaton
from imc_verify.logic.ltl.translation import translated
from imc_verify.model.transform.product import Reading
from imc_verify.numeric.arrays import Indices, Mask
from imc_verify.solve.budget import Budget
from imc_verify.support import progress

_MOST_MOVES = 2_000_000


def reading_of(
    path: LtlPath, atoms: Sequence[Mask], state_count: int, budget: Budget
) -> tuple[Reading, Indices]:
    """Return how the automaton reads the model, and the priority of each of its states."""
    progress.report("translating the formula")
    letter, examples = _letters(atoms, state_count, budget)
    packed = (np.packbits(atom[examples], bitorder="little") for atom in atoms)
    truth = [int.from_bytes(bits, "little") for bits in packed]
    if isinstance(path.formula, HoaAutomaton):
        automaton = path.formula.over(truth, len(examples), budget.poll)
    else:
        assert isinstance(path.formula, Expression)
        meanings = dict(zip(path.atoms, truth, strict=True))
        automaton = translated(path.formula, meanings, len(examples), budget.poll)
    moves, priority, first = automaton.with_state_priorities()
    return Reading(letter, first, moves.ravel()), priority


def joint_reading(
    path: Conditional, atoms: Sequence[Mask], is_contrary: bool, state_count: int, budget: Budget
) -> tuple[Reading, Indices, Indices]:
    """Return an automaton for the condition with the event, or with its negation, and for the
    condition alone: how it reads the model, and the priorities for each of the two.

    Its sinks are those where both accept, where only the condition does, and where that fails.
    """
    given = path.given
    event = operation("!", (path.event,), given.source, given.offset) if is_contrary else path.event
    both = operation("&", (event, given), given.source, given.offset)
    (first, own), (second, others) = (
        reading_of(LtlPath(formula, path.atoms), atoms, state_count, budget)
        for formula in (both, given)
    )
    pairs = [(ACCEPTED, ACCEPTED), (REJECTED, ACCEPTED), (REJECTED, REJECTED)]
    numbers, width = {pair: number for number, pair in enumerate(pairs)}, len(first.first)

    def numbered(ones: Indices, twos: Indices) -> list[int]:
        found = []
        for pair in zip(ones.tolist(), twos.tolist(), strict=True):
            pair = pairs[0] if pair[0] == ACCEPTED else pairs[2] if pair[1] == REJECTED else pair
            found.append(numbers.setdefault(pair, len(pairs)))
            pairs.extend([pair] * (len(numbers) - len(pairs)))
        return found

    starts, moves = numbered(first.first, second.first), list[int]()
    for one, two in pairs:
        budget.poll()
        if len(moves) > _MOST_MOVES:
            cause = f"the automaton of this condition has more than {_MOST_MOVES:,} transitions"
            raise InputError(cause, given.location)
        moves += numbered(first.moves[one * width :][:width], second.moves[two * width :][:width])
    reading = Reading(first.letter, np.array(starts, np.int32), np.array(moves, np.int32))
    ones, twos = np.transpose(pairs)
    return reading, own[ones], others[twos]


def _letters(atoms: Sequence[Mask], state_count: int, budget: Budget) -> tuple[Indices, Indices]:
    """Number the combinations of truth values. Return each state's, and a state with each."""
    letter, count = np.zeros(state_count, np.int32), 1
    for atom in atoms:
        budget.poll()
        letter = 2 * letter + atom
        occurs = np.zeros(2 * count, np.bool_)
        occurs[letter] = True
        letter, count = (np.cumsum(occurs, dtype=np.int32) - 1)[letter], int(occurs.sum())
    examples = np.empty(count, np.int32)
    examples[letter] = np.arange(state_count, dtype=np.int32)
    return letter, examples
