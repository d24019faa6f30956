"""The automaton of a path formula, over the combinations of its atoms that a model has."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from imc_verify.language.expression.tree import Expression, LtlPath
from imc_verify.logic.ltl.hoa import HoaAutomaton
from imc_verify.logic.ltl.translation import translated
from imc_verify.model.transform.product import Reading
from imc_verify.numeric.arrays import Indices, Mask
from imc_verify.solve.budget import Budget
from imc_verify.support import progress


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
