"""The initial states: one, or all that satisfy `init … endinit`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from imc_verify.errors import InputError, option
from imc_verify.explore.evaluation import satisfying
from imc_verify.explore.narrowing import Narrowing, Range
from imc_verify.language.expression.evaluate import leaves
from imc_verify.language.expression.tree import Expression, Variable
from imc_verify.language.program import Program
from imc_verify.model.limits import beyond_max_states, memory_size
from imc_verify.model.valuations import Field, Valuations
from imc_verify.support import progress, thresholds

StateArray = NDArray[np.int64]

# The boxes to look at, and the states to test in Python, before the condition is refused. More lets
# harder conditions through, and refuses a hopeless one later.
_MOST_BOXES = 200_000
_MOST_IN_PYTHON = 2**18


def initial_states(program: Program, fields: Sequence[Field], width: int, limit: int) -> StateArray:
    """Return the packed initial states, in the order of their values."""
    condition = program.initial
    if condition is None:
        return _states_in([(v.initial, v.initial) for v in program.variables], fields, width)
    found, count = [np.zeros((0, width), np.int64)], 0
    for words in _satisfying_states(program, condition, fields, width, limit):
        found.append(words)
        count += len(words)
        _check_count(count, width, limit)
    if count == 0:
        raise InputError("no state satisfies the condition of init … endinit", condition.location)
    words = np.concatenate(found)
    return words[np.lexsort(_order_keys(words, fields)[::-1])]


def _check_count(count: int, width: int, limit: int) -> None:
    if count > limit:
        raise beyond_max_states("initial states", limit)
    if count > thresholds.STATES_TESTED_AT_ONCE and 32 * count * width > memory_size():
        raise InputError(
            f"the initial states do not fit in this machine's memory: stopped at {count:,}, "
            f"short of {option('--max-states')} ({limit:,})"
        )


def _order_keys(words: StateArray, fields: Sequence[Field]) -> StateArray:
    """Repack each word with its first variable in the highest bits."""
    keys = np.zeros(words.shape[::-1], np.int64)
    for field in fields:
        keys[field.word] <<= field.bits
        keys[field.word] |= (words[:, field.word] >> field.shift) & ((1 << field.bits) - 1)
    return keys


def _satisfying_states(
    program: Program, condition: Expression, fields: Sequence[Field], width: int, limit: int
) -> Iterator[StateArray]:
    doubtful: list[StateArray] = []
    waiting, allowance = 0, max(_MOST_IN_PYTHON, limit // 200)

    def meter(states: int) -> None:
        nonlocal allowance
        allowance -= states
        if allowance < 0:
            raise _too_many_tries(condition, " with numbers too large or fine for 64 bits")

    def tested() -> StateArray:
        words = np.concatenate(doubtful)
        doubtful.clear()
        return words[satisfying(Valuations(tuple(fields), words), condition, meter=meter)]

    for ranges, certain in _boxes(program, condition, limit):
        if certain:
            _check_count(_size(ranges), width, limit)
            yield _states_in(ranges, fields, width)
            continue
        doubtful.append(_states_in(ranges, fields, width))
        waiting += len(doubtful[-1])
        if waiting >= thresholds.STATES_TESTED_AT_ONCE:
            waiting = 0
            yield tested()
    if doubtful:
        yield tested()


def _boxes(
    program: Program, condition: Expression, limit: int
) -> Iterator[tuple[list[Range], bool]]:
    """Halve the ranges until the condition is decided, or few states are left to test."""
    waiting = [([(variable.low, variable.high) for variable in program.variables], condition)]
    small = max(1, thresholds.SMALL_BOX)
    for visited in range(max(_MOST_BOXES, 4 * limit // small)):
        if not waiting:
            return
        if visited % 256 == 255:
            progress.report("searching for the initial states")
        ranges, open_part = waiting.pop()
        rest = Narrowing(ranges).simplified(open_part)
        if rest is False:
            continue
        if rest is True or _size(ranges) <= small:
            yield ranges, rest is True
            continue
        read = sorted({leaf.index for leaf in leaves(rest) if isinstance(leaf, Variable)})
        widths = [high - low for low, high in ranges]
        free = [index for index in read if widths[index]] or range(len(ranges))
        variable = max(free, key=widths.__getitem__)
        low, high = ranges[variable]
        middle = (low + high) // 2
        for half in ((middle + 1, high), (low, middle)):
            waiting.append(([*ranges[:variable], half, *ranges[variable + 1 :]], rest))
    raise _too_many_tries(condition)


def _too_many_tries(condition: Expression, how: str = "") -> InputError:
    return InputError(
        f"too many states must be tried for init … endinit{how}; give the variables' ranges in it "
        f"as comparisons with constants, or raise {option('--max-states')}",
        condition.location,
    )


def _size(ranges: Sequence[Range]) -> int:
    return int(math.prod(high - low + 1 for low, high in ranges))


def _states_in(ranges: Sequence[Range], fields: Sequence[Field], width: int) -> StateArray:
    corner = [0] * width
    for field, (low, _) in zip(fields, ranges, strict=True):
        corner[field.word] |= (low - field.low) << field.shift
    words = np.array([corner], np.int64)
    for field, (low, high) in zip(fields, ranges, strict=True):
        if high > low:
            steps = np.zeros((high - low + 1, width), np.int64)
            steps[:, field.word] = np.arange(high - low + 1) << field.shift
            words = (words[:, np.newaxis] + steps).reshape(-1, width)
    return words
