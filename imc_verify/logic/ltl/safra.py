"""Any formula to a parity automaton, by determinising its Büchi automaton with Safra's trees.

A tree's nodes are listed from the oldest, as in Piterman's form, and each holds some Büchi states.
A node's children hold those that have taken an accepting transition since the node last *flashed*,
which it does when they hold all of them. A word is accepted iff some node lives for ever and
flashes again and again: so the priority names the oldest node that flashes (even) or dies (odd).
"""

from __future__ import annotations

from imc_verify.logic.ltl.automaton import Automaton, explored
from imc_verify.logic.ltl.formulas import Subformulas
from imc_verify.logic.ltl.progression import Clause, Progression

_State = tuple[Clause, int]
"""A Büchi state: the formulas that must hold, and the index of the next until to be fulfilled."""
_States = frozenset[_State]
_Tree = tuple[tuple[int, _States], ...]
"""Each node's parent, or -1, and its states."""


class _Buchi:
    """The nondeterministic Büchi automaton of a formula.

    A counter goes through the untils in turn, and passes each one that is not put off. A transition
    is accepting when the counter completes a round.
    """

    def __init__(self, table: Subformulas, formula: int) -> None:
        self._progression = Progression(table, lists_delays=True)
        self._untils, self._effort = table.unbounded(formula, "U"), table.effort
        self._known: dict[tuple[_State, int], list[tuple[_State, bool]]] = {}

    def successors(self, states: _States, letter: int) -> tuple[_States, _States]:
        """Return all successors, and those by an accepting transition."""
        moves = [move for state in states for move in self._moves(state, letter)]
        self._effort.spend(2 + len(moves))
        return frozenset(to for to, _ in moves), frozenset(to for to, good in moves if good)

    def _moves(self, state: _State, letter: int) -> list[tuple[_State, bool]]:
        if (state, letter) not in self._known:
            moves = self._known[state, letter] = []
            for clause in self._progression.after(state[0], letter):
                turn = state[1]
                while turn < len(self._untils) and ~self._untils[turn] not in clause:
                    turn += 1
                self._effort.spend((turn - state[1] + len(clause)) // 8)
                is_accepting = turn == len(self._untils)
                rest = frozenset(formula for formula in clause if formula >= 0)
                moves.append(((rest, 0 if is_accepting else turn), is_accepting))
        return self._known[state, letter]


def by_safra_trees(table: Subformulas, formula: int) -> Automaton:
    """Translate any formula."""
    buchi = _Buchi(table, formula)

    def step(tree: _Tree, letter: int) -> tuple[_Tree | bool, int]:
        moved = [buchi.successors(states, letter) for _, states in tree]
        if not moved[0][0] or (frozenset(), 0) in moved[0][0]:
            return bool(moved[0][0]), 0
        older = [(parent, states) for (parent, _), (states, _) in zip(tree, moved, strict=True)]
        return _tidied([*older, *((node, good) for node, (_, good) in enumerate(moved))], len(tree))

    start: _Tree = ((-1, frozenset([(frozenset([formula]), 0)])),)
    return explored(start, step, table.letter_count, table.effort)


def _tidied(nodes: list[tuple[int, _States]], old_count: int) -> tuple[_Tree, int]:
    """Leave each state to the oldest sibling; drop empty nodes, and those below a flash."""
    held, unshared = [nodes[0][1]], [nodes[0][1]]
    for parent, states in nodes[1:]:
        held.append(states & unshared[parent])
        unshared.append(held[-1])
        unshared[parent] -= states
    first_event = next((node for node in range(old_count) if not unshared[node]), None)
    places = {-1: -1}
    tree: list[tuple[int, _States]] = []
    for node, (parent, _) in enumerate(nodes):
        if held[node] and parent in places and (parent < 0 or unshared[parent]):
            places[node] = len(tree)
            tree.append((places[parent], held[node]))
    if first_event is None:
        return tuple(tree), 2 * old_count + 1
    return tuple(tree), 2 * first_event + (2 if held[first_event] else 1)
