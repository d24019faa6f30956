"""Find the guards that hold in a state without looking at all of them.

The index is a tree. A switch sends each guard that it can place to the child for one variable's
value, and leaves the others to a sibling, which is visited too; so no guard is stored twice.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from imc_verify.explore.machine.assembler import Assembler
from imc_verify.explore.ranges import Box, Guard, field_mask
from imc_verify.jit import inline
from imc_verify.model.valuations import Field
from imc_verify.numeric.arrays import Longs, tables, view_of

NOTHING = -1

# A switch: children, sibling, word, shift, mask, value of the first child; then the children.
# A leaf: 0, members; then for each its first test, its guard, and where its further tests are.
# A test: word, mask, least, greatest. Further tests end with NOTHING.
_SWITCH, _TEST, _MEMBER = 6, 4, 6
# Trades the size of the index against the guards tested in each leaf.
_FEWEST_TO_SWITCH = 4
# A deeper tree has smaller leaves, and takes more of Python's stack to build.
_DEEPEST = 64


class GuardIndex(NamedTuple):
    """Guards, by their position."""

    nodes: Longs
    rest: Longs
    """The routine for what a guard says beyond its box, or NOTHING."""
    waiting: Longs
    found: Longs


@inline
def find_boxes(index: GuardIndex, words: Longs, first_word: int) -> int:
    """List in `found`, rising, the guards whose boxes hold the state; return their number."""
    nodes, count, depth = index.nodes, 0, 1
    index.waiting[0] = len(nodes) - 1
    while depth > 0:
        depth -= 1
        node = nodes[index.waiting[depth]]
        while node != NOTHING and nodes[node] > 0:
            if nodes[node + 1] != NOTHING:
                index.waiting[depth] = node + 1
                depth += 1
            value = (words[first_word + nodes[node + 2]] >> nodes[node + 3]) & nodes[node + 4]
            node = nodes[node + _SWITCH + min(max(value - nodes[node + 5], 0), nodes[node] - 1)]
        if node != NOTHING:
            count = _scan_leaf(index, node, words, first_word, count)
    return count


@inline
def _scan_leaf(index: GuardIndex, leaf: int, words: Longs, first_word: int, count: int) -> int:
    nodes, found, member = index.nodes, index.found, leaf + 2
    end = member + nodes[leaf + 1] * _MEMBER
    while member < end:
        if _passes(nodes, member, words, first_word):
            guard, test = nodes[member + _TEST], nodes[member + _TEST + 1]
            while nodes[test] != NOTHING and _passes(nodes, test, words, first_word):
                test += _TEST
            if nodes[test] == NOTHING:
                place = count
                while place > 0 and found[place - 1] > guard:
                    found[place] = found[place - 1]
                    place -= 1
                found[place] = guard
                count += 1
        member += _MEMBER
    return count


@inline
def _passes(nodes: Longs, test: int, words: Longs, first_word: int) -> bool:
    bits = words[first_word + nodes[test]] & nodes[test + 1]
    return bool((bits - nodes[test + 2]) | (nodes[test + 3] - bits) >= 0)


def boxes_holding(index: GuardIndex, words: Sequence[int]) -> list[int]:
    """Run `find_boxes` for one state from Python, on scratch space of its own."""
    found = tables(0, np.int64)
    scratch = GuardIndex(view_of(index.nodes), index.rest, tables(0, np.int64), found)
    count = find_boxes(scratch, cast("Longs", words), 0)
    return [found[place] for place in range(count)]


def index_guards(
    guards: Sequence[Guard], fields: Sequence[Field], assembler: Assembler
) -> GuardIndex:
    """Build the index. Its last node entry points to the root."""
    builder = _Builder([guard.box for guard in guards], fields)
    root = builder.tree(list(range(len(guards))), 0)
    rest = [assembler.routine(*guard.rest) if guard.rest else NOTHING for guard in guards]
    return GuardIndex(
        np.array([*builder.nodes, root], np.int64),
        np.array(rest, np.int64),
        np.zeros(_DEEPEST + 2, np.int64),
        np.zeros(len(guards) + 1, np.int64),
    )


class _Builder:
    def __init__(self, boxes: Sequence[Box], fields: Sequence[Field]) -> None:
        self.nodes = [NOTHING]  # Ends the empty list of further tests.
        self._boxes = boxes
        self._fields = fields
        self._masks = [field_mask(field) for field in fields]

    def tree(self, members: list[int], depth: int) -> int:
        """Return a node for these guards: a chain of switches, and a leaf for those left over."""
        if len(members) < _FEWEST_TO_SWITCH or depth == _DEEPEST:
            return self._leaf(members)
        readers = defaultdict(list)
        for member in members:
            for variable in self._boxes[member]:
                readers[variable].append(member)
        left, switches = set(members), []
        # A variable that tells many guards apart goes first.
        kinds = {
            variable: len({self._boxes[member][variable] for member in group})
            for variable, group in readers.items()
        }
        for variable in sorted(readers, key=lambda v: len(readers[v]) * (1 / kinds[v] - 1)):
            group = [member for member in readers[variable] if member in left]
            if len(group) >= _FEWEST_TO_SWITCH and kinds[variable] > 1:
                first, children = self._divide(variable, group)
                placed = [member for child in children for member in child]
                if len(placed) >= _FEWEST_TO_SWITCH and max(map(len, children)) < len(members):
                    left.difference_update(placed)
                    switches.append((variable, first, children))
        node = self.tree(sorted(left), depth + 1) if switches else self._leaf(members)
        for variable, first, children in reversed(switches):
            below = [self.tree(child, depth + 1) for child in children]
            field, sibling, node = self._fields[variable], node, len(self.nodes)
            mask = (1 << field.bits) - 1
            self.nodes += (len(below), sibling, field.word, field.shift, mask, first, *below)
        return node

    def _divide(self, variable: int, group: list[int]) -> tuple[int, list[list[int]]]:
        """Make a child for each value where those are dense, or else two around a middle value."""
        ranges = [self._boxes[member][variable] for member in group]
        points = [least for least, greatest in ranges if least == greatest]
        if 2 * len(points) > len(ranges) and 0 < max(points) - min(points) < 4 * len(points):
            first, last = min(points), max(points)
        else:
            starts = sorted(least for least, _ in ranges)
            last = max(starts[len(starts) // 2], min(greatest for _, greatest in ranges) + 1)
            first = last - 1
        children: list[list[int]] = [[] for _ in range(first, last + 1)]
        for member, (least, greatest) in zip(group, ranges, strict=True):
            if greatest <= first:
                children[0].append(member)
            elif least >= last:
                children[-1].append(member)
            elif least == greatest:
                children[least - first].append(member)
        return first, children

    def _leaf(self, members: list[int]) -> int:
        if not members:
            return NOTHING
        nodes, leaf = self.nodes, [0, len(members)]
        for member in members:
            tests = self._tests(self._boxes[member]) or [0] * _TEST
            leaf += (*tests[:_TEST], member, len(nodes) if len(tests) > _TEST else 0)
            if len(tests) > _TEST:
                nodes += (*tests[_TEST:], NOTHING)
        nodes += leaf
        return len(nodes) - len(leaf)

    def _tests(self, box: Box) -> list[int]:
        """Return the tests for a box. All equalities within one word are merged into one test."""
        equalities: dict[int, tuple[int, int]] = {}
        tests: list[int] = []
        for variable, (least, greatest) in box.items():
            field, mask = self._fields[variable], self._masks[variable]
            if least == greatest:
                known, bits = equalities.get(field.word, (0, 0))
                equalities[field.word] = known | mask, bits | least << field.shift
            else:
                tests += (field.word, mask, least << field.shift, greatest << field.shift)
        for word, (mask, bits) in equalities.items():
            tests[:0] = (word, mask, bits, bits)
        return tests
