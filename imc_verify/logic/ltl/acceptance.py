"""Any condition on the colours that recur in a run, turned into priorities by Zielonka's tree.

The root of the tree has all colours. The children of a node are its largest subsets with the other
verdict. The automaton stands in a leaf, and on seeing colours it climbs to the first node that has
them all, and moves on to that node's next child. The highest node that it reaches again and again
holds the recurring colours, and none of its children does, so it has their verdict.
"""

from __future__ import annotations

from functools import partial

from imc_verify.logic.ltl.conditions import Condition, joined, leaves_of, parts_of, substituted
from imc_verify.logic.ltl.effort import Effort

Branch = tuple[int, ...]
"""The path from the root to a leaf. Where it stops early, it goes on by first children."""
Ways = set[tuple[int, int]]
"""Pairs of colours that must recur and that must not."""


def parity(priorities: list[int], offset: int) -> Condition:
    """The least recurring of these priorities is even. Each has the colour `offset` above it."""
    condition: Condition = not priorities or priorities[-1] % 2 == 0
    for priority in reversed(priorities[:-1]):
        operator, kind = ("&", "Fin") if priority % 2 else ("|", "Inf")
        condition = joined(operator, [(kind, offset + priority), condition])
    return condition


def ways_to(verdict: bool, condition: Condition, among: int, effort: Effort) -> Ways:
    """Return a disjunctive normal form for a verdict, if only colours `among` these recur."""
    constants: dict[Condition, Ways] = {verdict: {(0, 0)}, not verdict: set()}
    return effort.fold(condition, parts_of, partial(_ways, verdict, among, effort), constants)


def _ways(verdict: bool, among: int, effort: Effort, node: Condition, options: list[Ways]) -> Ways:
    if not options:
        colour = among & 1 << node[1]
        if (node[0] == "Inf") != verdict:
            return {(0, colour)}
        return {(colour, 0)} if colour else set()
    if (node.operator == "|") == verdict:
        effort.spend(sum(map(len, options)) // 4)
        return set().union(*options)
    ways = {(0, 0)}
    for option in options:
        pairs = ((a | c, b | d) for a, b in effort.each(ways, len(option)) for c, d in option)
        ways = {(needed, banned) for needed, banned in pairs if not needed & banned}
    return ways


class ZielonkaTree:
    """Its nodes are sets of colours, as bits, and are found as they are needed."""

    def __init__(self, condition: Condition, effort: Effort) -> None:
        self._condition, self._effort = condition, effort
        self._root = sum(1 << colour for colour in leaves_of(condition, effort))
        accepts_all = substituted(condition, lambda kind, _: kind == "Inf", effort)
        self._root_priority = 0 if accepts_all else 1
        self._children: dict[int, list[int]] = {}

    def step(self, branch: Branch, colours: int) -> tuple[Branch, int]:
        """Return the next branch and the priority, for a transition with these colours."""
        node, depth, colours = self._root, 0, colours & self._root
        while children := self._children_of(node, depth):
            turn = branch[depth] if depth < len(branch) else 0
            if colours & ~children[turn]:
                moved = [*branch[:depth], *[0] * (depth - len(branch)), (turn + 1) % len(children)]
                while moved and not moved[-1]:
                    moved.pop()
                return tuple(moved), self._root_priority + depth
            node, depth = children[turn], depth + 1
        return branch, self._root_priority + depth

    def _children_of(self, node: int, depth: int) -> list[int]:
        if node not in self._children:
            verdict = (self._root_priority + depth) % 2 == 1
            ways = ways_to(verdict, self._condition, node, self._effort)
            found = {node & ~banned for _, banned in ways}
            self._children[node] = sorted(
                one
                for one in self._effort.each(found, len(found))
                if not any(one != other == one | other for other in found)
            )
        return self._children[node]
