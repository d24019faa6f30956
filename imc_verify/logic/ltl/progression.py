"""Progression: what must hold from the next step on, given a formula and the present letter.

The answer is a disjunction of *clauses*, each a conjunction of formulas. For a co-safe or a safe
formula these disjunctions are the states of a deterministic automaton. For any formula the clauses
are the states of a nondeterministic Büchi automaton, if each also lists the untils it puts off.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import partial, reduce

from imc_verify.logic.ltl.automaton import Automaton, explored
from imc_verify.logic.ltl.formulas import Subformula, Subformulas

Clause = frozenset[int]
"""Formulas, and `~formula` for an until that was put off."""
Clauses = frozenset[Clause]

TRUE: Clauses = frozenset([frozenset()])
FALSE: Clauses = frozenset()


class Progression:
    """Progresses the formulas of one table, with or without listing the untils that are put off."""

    def __init__(self, table: Subformulas, *, lists_delays: bool) -> None:
        self._table, self._effort, self._lists_delays = table, table.effort, lists_delays
        self._known: dict[int, dict[int, Clauses]] = defaultdict(dict)
        """What remains of each formula, by letter."""
        self._deadlines: dict[int, tuple[Subformula, int]] = {}
        """For `U<=k` and `R<=k`, the formula without k, and a strength: it implies weaker ones."""

    def after(self, clause: Collection[int], letter: int) -> Clauses:
        """Return what remains of a conjunction."""
        self._effort.spend(len(clause) // 4)
        return reduce(self._both, (self._after(formula, letter) for formula in clause), TRUE)

    def any_of(self, parts: Iterable[Iterable[Clause]]) -> Clauses:
        """Return a disjunction, without the clauses that imply another."""
        clauses = {clause for part in parts for clause in part}
        self._effort.spend(1)
        if len(clauses) < 2:
            return frozenset(clauses)
        implies = self._implies if self._deadlines else frozenset.issuperset
        return frozenset(
            clause
            for clause in self._effort.each(clauses, len(clauses))
            if not any(other is not clause and implies(clause, other) for other in clauses)
        )

    def _after(self, formula: int, letter: int) -> Clauses:
        known = self._known[letter]
        if formula not in known:
            self._effort.fold(formula, self._present, partial(self._expanded, letter), known)
        return known[formula]

    def _present(self, formula: int) -> tuple[int, ...]:
        """Return the operands that speak of the present step."""
        node = self._table.nodes[formula]
        return () if node.operator == "X" else node.operands

    def _expanded(self, letter: int, formula: int, parts: list[Clauses]) -> Clauses:
        node = self._table.nodes[formula]
        if node.operator == "atom":
            return TRUE if node.letters >> letter & 1 else FALSE
        if node.operator == "X":
            return frozenset([frozenset(node.operands)])
        if node.operator == "&":
            return reduce(self._both, parts)
        if node.operator == "|":
            return self.any_of(parts)
        (left, right), is_until = parts, node.operator == "U"
        if node.last is not None and node.last < node.first:
            return FALSE if is_until else TRUE
        if node.last == 0:
            return right
        later = frozenset([self._later(formula)])
        waiting = self._both(left, later) if is_until else self.any_of([left, later])
        if node.first:
            return waiting
        return self.any_of([right, waiting]) if is_until else self._both(right, waiting)

    def _later(self, formula: int) -> Clause:
        """Return a `U` or `R` as it stands one step later."""
        node = self._table.nodes[formula]
        first, last = max(node.first - 1, 0), None if node.last is None else node.last - 1
        later = self._table.number(node._replace(first=first, last=last))
        if first == 0 and last is not None:
            strength = last if node.operator == "R" else -last
            self._deadlines[later] = node._replace(first=0, last=None), strength
        is_delay = self._lists_delays and node.operator == "U" and later == formula
        return frozenset([later, ~later] if is_delay else [later])

    def _both(self, first: Clauses, second: Clauses) -> Clauses:
        if first == TRUE or second == TRUE:
            return second if first == TRUE else first
        steps = len(second) * (1 + max(map(len, first), default=0) // 4)
        pairs = (a | b for a in self._effort.each(first, steps) for b in second)
        return self.any_of([map(self._strongest, pairs)])

    def _strongest(self, clause: Clause) -> Clause:
        """Of `F<=3 a` and `F<=5 a`, keep the first. This keeps deadlines from multiplying."""
        timed = [(*self._deadlines[n], n) for n in clause if n in self._deadlines]
        if len(timed) < 2:
            return clause
        best = {family: formula for family, _, formula in sorted(timed, key=lambda item: item[1])}
        return clause.difference(n for family, _, n in timed if best[family] != n)

    def _implies(self, clause: Clause, other: Clause) -> bool:
        missing = other - clause
        if not all(formula in self._deadlines for formula in missing):
            return False
        held = dict(self._deadlines[formula] for formula in clause if formula in self._deadlines)
        needed = (self._deadlines[formula] for formula in missing)
        return all(family in held and held[family] >= strength for family, strength in needed)


def by_progression(table: Subformulas, formula: int, *, is_safe: bool) -> Automaton:
    """Translate a safe formula, which holds unless it is refuted, or a co-safe one."""
    progression = Progression(table, lists_delays=False)

    def step(state: Clauses, letter: int) -> tuple[Clauses | bool, int]:
        rest = progression.any_of(progression.after(clause, letter) for clause in state)
        return bool(rest) if rest in (TRUE, FALSE) else rest, 0 if is_safe else 1

    return explored(frozenset([frozenset([formula])]), step, table.letter_count, table.effort)
