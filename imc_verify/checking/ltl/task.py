"""A path formula on one model, once its state formulas are known as sets of states."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from imc_verify.checking.ltl.product import ProductQueries
from imc_verify.checking.queries import Directions, Queries, Request
from imc_verify.checking.values import StateValues
from imc_verify.errors import NotProvenError
from imc_verify.language.expression.tree import Expression, LtlPath
from imc_verify.logic.ltl.automaton import REJECTED
from imc_verify.logic.ltl.hoa import HoaAutomaton
from imc_verify.logic.ltl.translation import translated
from imc_verify.model.transform.product import Reading, product
from imc_verify.numeric.arrays import Indices, Mask
from imc_verify.results.result import Witness
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.support import progress


class Task:
    """Keeps the automaton, and the product as far as it was needed."""

    def __init__(self, queries: Queries, path: LtlPath, atoms: Sequence[Mask], fair: bool) -> None:
        self._queries, self._path, self._atoms, self._fair = queries, path, atoms, fair
        self._automaton: tuple[Reading, Indices] | None = None
        self._known: ProductQueries | None = None
        self._directions: Directions = True, True
        """Of the latest query."""

    def values(self, directions: Directions, request: Request) -> StateValues:
        """Return the probability of the formula, or the reward until it is satisfied."""
        self._directions, nodes = directions, self._product_from(request)
        values = nodes.values(self._path.structure, directions, request)
        self._queries.iterations = max(self._queries.iterations, nodes.iterations)
        return values

    def has_path(self, satisfying: bool, request: Request) -> Mask:
        """Return the states with a path that satisfies the formula, or with one that does not."""
        try:
            nodes = self._product_from(request)
        except OverBudgetError:
            raise NotProvenError(f"{request.budget} ended the search for a path") from None
        return nodes.has_path(satisfying, request.budget)

    def witness(self, precision: float, budget: Budget) -> Witness:
        """Return the witness of the latest query, or raise OverBudgetError."""
        everywhere = np.ones(self._queries.model.state_count, np.bool_)
        nodes = self._product(everywhere, budget, stops_below=0)
        return nodes.witness(self._path.structure, self._directions, precision, budget)

    def _product_from(self, request: Request) -> ProductQueries:
        if self._known is None or (self._known.start[request.needed] < 0).any():
            self._known = self._product(request.needed, request.budget, stops_below=REJECTED + 1)
        return self._known

    def _product(self, sources: Mask, budget: Budget, stops_below: int) -> ProductQueries:
        reading, priority = self._automaton = self._automaton or self._translated(budget)
        progress.report("building the product with the automaton")
        nodes = product(self._queries.model, reading, sources, stops_below, budget.poll)
        return ProductQueries(self._queries, nodes, priority[nodes.memories], self._fair)

    def _translated(self, budget: Budget) -> tuple[Reading, Indices]:
        """Return how the automaton reads the model, and the priority of each memory."""
        progress.report("translating the formula")
        letter, examples = _letters(self._atoms, self._queries.model.state_count, budget)
        packed = (np.packbits(atom[examples], bitorder="little") for atom in self._atoms)
        truth, formula = [int.from_bytes(bits, "little") for bits in packed], self._path.formula
        if isinstance(formula, HoaAutomaton):
            automaton = formula.over(truth, len(examples), budget.poll)
        else:
            assert isinstance(formula, Expression)
            meanings = dict(zip(self._path.atoms, truth, strict=True))
            automaton = translated(formula, meanings, len(examples), budget.poll)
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
