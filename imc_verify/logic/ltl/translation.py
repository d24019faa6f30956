"""A formula to a parity automaton: each Boolean part by itself, and then their product."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache

from imc_verify.language.expression.tree import Expression
from imc_verify.logic.ltl.acceptance import Branch, ZielonkaTree, parity
from imc_verify.logic.ltl.automaton import ACCEPTED, REJECTED, Automaton, explored
from imc_verify.logic.ltl.conditions import Condition, joined, leaves_of, substituted
from imc_verify.logic.ltl.effort import Effort
from imc_verify.logic.ltl.formulas import Subformulas
from imc_verify.logic.ltl.progression import by_progression
from imc_verify.logic.ltl.safra import by_safra_trees

_State = tuple[Condition, tuple[tuple[int, int], ...], Branch]
"""What is left of the Boolean formula, the state of each part in it, and Zielonka's memory."""


def is_cosafe(formula: Expression, atoms: list[Expression]) -> bool:
    """Whether no unbounded `G`, `W` or `R` is left when negations are moved to the atoms."""
    table = Subformulas(dict.fromkeys(atoms, 0), 1, Effort(formula.location))
    return not table.unbounded(table.read(formula), "R")


def translated(
    formula: Expression,
    truth: Mapping[Expression, int],
    letter_count: int,
    poll: Callable[[], object],
) -> Automaton:
    """Return the automaton of a formula whose state formulas hold in these sets of letters.

    That of a co-safe formula accepts as soon as the letters read so far prove it, operator by
    operator, as in PRISM: so `X true` takes two letters. Expected rewards depend on this.
    """
    effort = Effort(formula.location, poll)
    table = Subformulas(truth, letter_count, effort)
    parts: list[Automaton] = []

    def separate_operands(number: int) -> tuple[int, ...]:
        node = table.nodes[number]
        is_mixed = table.unbounded(number, "U") and table.unbounded(number, "R")
        return node.operands if is_mixed and node.operator in ("&", "|") else ()

    def split(number: int, operands: list[Condition]) -> Condition:
        if operands:
            return joined(table.nodes[number].operator, operands)
        parts.append(_part(table, number))
        return "part", len(parts) - 1

    whole = effort.fold(table.read(formula), separate_operands, split, {})
    return parts[0] if len(parts) == 1 else _product(whole, parts, letter_count, effort)


def _part(table: Subformulas, formula: int) -> Automaton:
    is_safe, is_cosafe = (not table.unbounded(formula, operator) for operator in "UR")
    if is_safe or is_cosafe:
        return by_progression(table, formula, is_safe=not is_cosafe)
    if table.nodes[formula].operator == "U":
        # `F G a` must guess when `G a` begins, and its negation need not.
        return by_safra_trees(table, table.negation(formula)).complement()
    return by_safra_trees(table, formula)


def _product(
    whole: Condition, parts: list[Automaton], letter_count: int, effort: Effort
) -> Automaton:
    """Return the automaton of a Boolean combination of parity automata.

    A part that reaches a sink is replaced by its verdict. That happens finitely often, so the
    formula that is left in the end decides, and Zielonka's memory may be reset each time.
    """
    stride = max(int(part.priority.max()) for part in parts) + 1
    successors = [part.successor.tolist() for part in parts]
    priorities = [part.priority.tolist() for part in parts]
    conditions = [parity(part.priorities(), at * stride) for at, part in enumerate(parts)]

    @cache
    def tree_of(rest: Condition) -> ZielonkaTree:
        return ZielonkaTree(substituted(rest, lambda _, at: conditions[at], effort), effort)

    @cache
    def parts_in(rest: Condition) -> list[int]:
        return sorted(leaves_of(rest, effort))

    def step(state: _State, letter: int) -> tuple[_State | bool, int]:
        rest, places, branch = state
        effort.spend(len(places))
        moved = {at: successors[at][place][letter] for at, place in places}
        if min(moved.values()) > REJECTED:
            colours = sum(1 << at * stride + priorities[at][place][letter] for at, place in places)
            branch, priority = tree_of(rest).step(branch, colours)
            return (rest, tuple(moved.items()), branch), priority
        rest = substituted(
            rest,
            lambda kind, at: (kind, at) if moved[at] > REJECTED else moved[at] == ACCEPTED,
            effort,
        )
        if isinstance(rest, bool):
            return rest, 0
        # Any priority will do here. One that occurs anyway adds no state.
        places = tuple((at, moved[at]) for at in parts_in(rest))
        return (rest, places, ()), tree_of(rest).step((), 0)[1]

    start = whole, tuple((at, part.start) for at, part in enumerate(parts)), ()
    return explored(start, step, letter_count, effort)
