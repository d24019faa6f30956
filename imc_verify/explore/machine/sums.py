"""Sums of guarded terms in many states: the form of labels, rewards and state formulas."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from gmpy2 import mpq

from imc_verify.errors import Location
from imc_verify.explore.machine.assembler import Assembler
from imc_verify.explore.machine.interpreter import INSTRUCTION, UNDECIDED, Machine, execute
from imc_verify.explore.machine.registers import APPROXIMATED, add, copy_register, to_double
from imc_verify.explore.pacing import Pace
from imc_verify.explore.ranges import Guard, field_mask
from imc_verify.explore.search.guard_index import (
    NOTHING,
    GuardIndex,
    boxes_holding,
    find_boxes,
    index_guards,
)
from imc_verify.explore.states import State, bits_read
from imc_verify.jit import inline, kernel, run
from imc_verify.jit.threads import private_copy, together
from imc_verify.language.expression.evaluate import Notice
from imc_verify.language.expression.tree import Expression
from imc_verify.model.valuations import Field
from imc_verify.numeric.arrays import Longs, Mask, Vector
from imc_verify.numeric.exact import Rational, nearest
from imc_verify.support import progress, thresholds

# What a state and an instruction cost when interpreted. More compiles the kernel sooner.
_STATE_MICROSECONDS, _INSTRUCTION_MICROSECONDS = 6, 0.3
# More instructions than this are mostly skipped, by jumps and by the index.
_MOST_EXECUTED = 100
# States evaluated in Python between two reports of progress: fewer cost more time.
_REPORT_EVERY = 4096

Meter = Callable[[int], None]
"""Is told how many states are about to be evaluated in Python, and may refuse that."""


class GuardedAmount(NamedTuple):
    """An amount that counts where its guard holds. A Boolean amount counts as 0 or 1."""

    guard: Guard
    amount: Expression


class _Tables(NamedTuple):
    guards: GuardIndex
    amounts: Longs
    machine: Machine
    total: int
    """A register to add in."""


class _Sums(NamedTuple):
    values: Vector
    exact: Mask
    approximated: Mask
    """Where an amount may be irrational."""


class GuardedSum:
    """Terms, translated for states with these fields. If `finite`, every amount must be so."""

    def __init__(
        self,
        terms: Sequence[GuardedAmount],
        fields: Sequence[Field],
        notice: Notice | None = None,
        *,
        finite: bool = True,
    ) -> None:
        self._terms, self.fields, self._notice = terms, fields, notice
        self._finite = finite
        assembler = Assembler(fields)
        guards = index_guards([term.guard for term in terms], fields, assembler)
        amounts = np.array([assembler.routine(term.amount) for term in terms], np.int64)
        total = assembler.register()
        self._tables = _Tables(guards, amounts, assembler.machine(), total)

    def doubles(self, words: Longs, meter: Meter | None = None) -> tuple[Vector, Mask]:
        """Return the sum in each state, within `ROUNDING`, and where that is known to be exact."""
        count, width = words.shape
        sums = _Sums(np.empty(count), np.empty(count, np.bool_), np.empty(count, np.bool_))
        values, exact, approximated = sums
        executed = min(len(self._tables.machine.code) // INSTRUCTION, _MOST_EXECUTED)
        pace = Pace(_STATE_MICROSECONDS + executed * _INSTRUCTION_MICROSECONDS)
        flat, first = np.ascontiguousarray(words).ravel(), 0
        while first < count:
            end = min(first + pace.items, count)
            self._add(pace.work(count - first), flat, width, first, end, sums)
            pace.done(end - first)
            first = end
        undecided = np.flatnonzero(np.isnan(values))
        if len(undecided):
            values[undecided], exact[undecided] = self._in_python(words[undecided], meter)
        if self._notice is not None and approximated.any():
            self._seek_irrational(words[approximated], self._notice)
        return values, exact

    def _add(self, work: float, flat: Longs, width: int, first: int, end: int, sums: _Sums) -> None:
        """Run the kernel on some states, with half of them on a second core if they are many."""

        def add_in(tables: _Tables, first: int, end: int) -> Callable[[], int]:
            return lambda: run(_add_terms, work, tables, flat, width, first, end, sums)

        if end - first < thresholds.THREADED_FROM:
            add_in(self._tables, first, end)()
        else:
            middle, own = (first + end) // 2, private_copy(self._tables)
            together(end - first, add_in(self._tables, first, middle), add_in(own, middle, end))

    def amounts(self, state: State) -> list[tuple[Expression, Rational]]:
        """Return the amounts that count in a state, with their exact values."""
        return self._amounts(state, self._notice)

    def _amounts(self, state: State, notice: Notice | None) -> list[tuple[Expression, Rational]]:
        terms = (self._terms[term] for term in boxes_holding(self._tables.guards, state.words))
        return [
            (term.amount, state.value(term.amount, notice, finite=self._finite))
            for term in terms
            if state.satisfies(term.guard.rest)
        ]

    def exactly(self, words: Sequence[int]) -> Rational:
        """Return the sum in one state."""
        return sum((value for _, value in self.amounts(State(self.fields, words))), mpq(0))

    def _seek_irrational(self, words: Longs, notice: Notice) -> None:
        """Report the first irrational amount in these states, which only exact evaluation finds."""
        found: list[Location] = []
        for sample in np.sort(self._distinct(words)[0]).tolist():
            self._amounts(State(self.fields, words[sample].tolist()), found.append)
            if found:
                notice(found[0])
                return

    def _distinct(self, words: Longs) -> tuple[Longs, Longs]:
        """Group states by the variables that matter; return one of each group, and all groups."""
        read = [part for term in self._terms for part in (term.amount, *term.guard.rest)]
        masks = bits_read(read, self.fields, words.shape[1])
        for variable in {variable for term in self._terms for variable in term.guard.box}:
            masks[self.fields[variable].word] |= field_mask(self.fields[variable])
        keys = (words & masks).view(f"V{8 * len(masks)}" if len(masks) > 1 else np.int64).ravel()
        _, samples, kind = np.unique(keys, return_index=True, return_inverse=True)
        return samples, kind

    def _in_python(self, words: Longs, meter: Meter | None) -> tuple[Vector, Mask]:
        samples, kind = self._distinct(words)
        if meter is not None:
            meter(len(samples))
        values, exact = np.empty(len(samples)), np.empty(len(samples), np.bool_)
        # In the order of the states, so that an error names the first.
        for done, sample in enumerate(np.argsort(samples).tolist()):
            value = self.exactly(words[samples[sample]].tolist())
            values[sample] = rounded = nearest(value)
            exact[sample] = value == rounded
            if done % _REPORT_EVERY == _REPORT_EVERY - 1:
                progress.report(f"evaluating exactly: {done:,} of {len(samples):,} states")
        return values[kind], exact[kind]


@kernel
def _add_terms(
    tables: _Tables, words: Longs, width: int, first: int, end: int, sums: _Sums
) -> None:
    flags = tables.machine.registers.numerator
    for state in range(first, end):
        flags[APPROXIMATED] = 0
        sums.values[state], denominator = _sum_in(tables, words, state * width)
        sums.exact[state], sums.approximated[state] = denominator == 1, flags[APPROXIMATED] != 0


@inline
def _sum_in(tables: _Tables, words: Longs, first_word: int) -> tuple[float, int]:
    guards, machine, counted = tables.guards, tables.machine, 0
    for place in range(find_boxes(guards, words, first_word)):
        term = guards.found[place]
        if guards.rest[term] != NOTHING:
            in_amounts = machine.registers.numerator[APPROXIMATED]
            result = execute(machine, guards.rest[term], words, first_word)
            machine.registers.numerator[APPROXIMATED] = in_amounts
            if result == UNDECIDED:
                return math.nan, 0
            if machine.registers.numerator[result] == 0:
                continue
        result = execute(machine, tables.amounts[term], words, first_word)
        if result == UNDECIDED:
            return math.nan, 0
        if counted == 0:
            copy_register(machine.registers, tables.total, result)
        elif not add(machine.registers, tables.total, tables.total, result, 1):
            return math.nan, 0
        counted += 1
    return to_double(machine.registers, tables.total) if counted > 0 else (0.0, 1)
