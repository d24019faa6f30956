"""The lines of an explicit file as columns of numbers, checked by their shapes."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress, pairwise
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from imc_verify.errors import InputError, Location
from imc_verify.formats.common.decimals import HardNumbers
from imc_verify.formats.common.scanner import MARK, scan_block, scan_of, space_for
from imc_verify.formats.common.text_file import TextFile
from imc_verify.jit import run, together
from imc_verify.model.build.layout import Integers, starts_of
from imc_verify.numeric.arrays import Indices, Vector
from imc_verify.numeric.exact_arrays import ExactArray
from imc_verify.support import progress

NUMBER = bytes([MARK]).decode(errors="surrogateescape")
"""Stands for a number in a shape."""
VALUE = rf"(?:{NUMBER}|\[ ?{NUMBER} ?, ?{NUMBER} ?\])"
"""The pattern of a number or an interval."""
ZERO, ONE, NOT_A_NUMBER = -1, -2, -3
"""Positions that give a constant in place of one of a line's numbers."""

Item = TypeVar("Item")
Matches = Sequence[re.Match[str]]
"""A match for each shape."""

_COMMENT = re.compile(r"(?:^| )(?:#|//).*")
# Larger blocks cost fewer calls, and their scratch memory fits the processor's cache less well.
_BLOCK_BYTES = 2**19


@dataclass(frozen=True, eq=False)
class Lines:
    """Some lines of a source. Each has one of the `shapes`, and each of those has a line."""

    source: TextFile
    shapes: list[str]
    shape: Indices
    first: Integers
    """The index of each line's first number."""
    offset: Integers
    numbers: ExactArray

    def __len__(self) -> int:
        return len(self.shape)

    def __getitem__(self, index: NDArray[Any] | slice) -> Lines:
        shape = self.shape[index]
        used = np.zeros(len(self.shapes), np.bool_)
        used[shape] = True
        return replace(
            self,
            shapes=[self.shapes[number] for number in np.flatnonzero(used)],
            shape=(np.cumsum(used, dtype=np.int32) - 1)[shape],
            first=self.first[index],
            offset=self.offset[index],
        )

    def having(self, is_wanted: Callable[[str], object]) -> Lines:
        """Return the lines whose shapes pass a test."""
        wanted = [bool(is_wanted(shape)) for shape in self.shapes]
        if all(wanted):
            return self
        shapes = list(compress(self.shapes, wanted))
        kept = self.by_shape(wanted, np.bool_) if shapes else slice(0)
        first = self.first[kept]
        shape = np.zeros(len(first), np.int32)
        if len(shapes) > 1:
            shape = (np.cumsum(wanted, dtype=np.int32) - 1)[self.shape[kept]]
        return replace(self, shapes=shapes, shape=shape, first=first, offset=self.offset[kept])

    def by_shape(self, items: Sequence[Any], dtype: Any = np.int32) -> NDArray[Any]:
        """Spread an item for each shape over the lines."""
        return np.array(items, dtype)[self.shape]

    def location(self, line: int) -> Location:
        """Return the place of a line."""
        return self.source.location(int(self.offset[line]))

    def malformed(self, line: int, expected: str) -> InputError:
        """Return the error for a line of the wrong form."""
        return self.source.malformed(int(self.offset[line]), expected)

    def match(self, pattern: str, expected: str) -> Matches:
        """Match all shapes, or refuse the first line that has another."""
        matches = list(map(re.compile(pattern).fullmatch, self.shapes))
        if not all(matches):
            fits = self.by_shape([match is not None for match in matches])
            raise self.malformed(int(fits.argmin()), expected)
        return [match for match in matches if match]

    def column(self, position: int | Sequence[int]) -> ExactArray:
        """Return each line's number at a position, which may depend on its shape."""
        if isinstance(position, int):
            return self.numbers[position:][self.first]
        if len(set(position)) == 1 and position[0] >= 0:
            return self.column(position[0])
        positions = self.by_shape(position)
        return self.numbers[np.where(positions < 0, -1 - positions, self.first + positions)]

    def indices(self, position: int, count: int, what: str) -> Indices:
        """Return a column of whole numbers below `count`; `what` names one of them."""
        values = self.numbers.values[position:][self.first]
        return self.checked(values, count, what, range(len(values)))

    def checked(
        self, values: NDArray[Any], count: int, what: str, lines: Sequence[int] | Integers
    ) -> Indices:
        """Return values from these lines as whole numbers below `count`, or refuse them."""
        with np.errstate(invalid="ignore"):
            whole: Indices = values.astype(np.int32)
        wrong = (whole != values) | (whole < 0) | (whole >= count)
        if wrong.any():
            item = int(wrong.argmax())
            cause = f"there is no {what} {values[item]:.15g}; they run from 0 to {count - 1}"
            raise InputError(cause, self.location(int(lines[item])))
        return whole

    def bounds(self, matches: Matches, group: str) -> tuple[ExactArray, ExactArray]:
        """Return the ends of the `VALUE` that a group has matched."""
        first = [position_of(match, group) for match in matches]
        last = [at + match[group].startswith("[") for at, match in zip(first, matches, strict=True)]
        return self.ends(first, last)

    def ends(self, first: Sequence[int], last: Sequence[int]) -> tuple[ExactArray, ExactArray]:
        """Return two columns, which are one object if their positions are the same."""
        if first == last:
            return (both := self.column(first)), both
        return together(len(self), lambda: self.column(first), lambda: self.column(last))

    def words(self, matches: Matches, group: str) -> tuple[Integers, list[str]]:
        """Return each line's index into the distinct texts of a group, numbers filled in."""
        parts = [(match[group] or "").split(NUMBER) for match in matches]
        first = [position_of(match, group) for match in matches]
        codes: Integers = self.shape
        examples = None
        for extra in range(max(map(len, parts), default=1) - 1):
            places = zip(first, parts, strict=True)
            column = self.column([at + extra if extra + 1 < len(p) else ZERO for at, p in places])
            rank = np.unique(column.values, return_inverse=True)[1]
            keys = codes.astype(np.int64) * len(self) + rank
            _, examples, codes = np.unique(keys, return_index=True, return_inverse=True)
        if examples is None:
            return codes, [part[0] for part in parts]
        texts = []
        for shape, at in zip(self.shape[examples], self.first[examples], strict=True):
            values = self.numbers.values[at + first[shape] :]
            rest = zip(values, parts[shape][1:], strict=False)
            texts.append(parts[shape][0] + "".join(f"{value:.15g}{text}" for value, text in rest))
        return codes, texts


def position_of(match: re.Match[str], group: str | int) -> int:
    """Return how many numbers of the line come before a group."""
    return match.string.count(NUMBER, 0, max(0, match.start(group)))


def scan(source: TextFile, comment: re.Pattern[str] = _COMMENT) -> Lines:
    """Read what is left of a source, without its comments and blank lines."""
    data, cuts = source.data, [source.start]
    while cuts[-1] < len(data):
        cuts.append(data.find(b"\n", cuts[-1] + _BLOCK_BYTES) + 1 or len(data))
    blocks = [np.frombuffer(data, np.uint8)[start:end] for start, end in pairwise(cuts)]
    if blocks and not data.endswith(b"\n"):
        blocks[-1] = np.append(blocks[-1], np.uint8(ord("\n")))
    # Measuring first lets every block be scanned into its place, in any order.
    space = np.array(_on_two_cores(lambda index: space_for(blocks[index]), len(blocks)), np.int64)
    line_start, value_start = map(starts_of, space.reshape(-1, 2).T)
    value_start += -NOT_A_NUMBER
    values, shape = np.zeros(value_start[-1]), np.empty(line_start[-1], np.int32)
    values[:-NOT_A_NUMBER] = 0, 1, np.nan
    first, offset = np.empty((2, len(shape)), np.int32 if len(data) < 2**31 else np.int64)

    def scan_one(index: int) -> tuple[list[bytes], Vector | None]:
        own, (at, end) = slice(*line_start[index : index + 2]), value_start[index : index + 2]
        result = scan_of(blocks[index], values[at:end], shape[own], first[own], offset[own])
        # The work is that of the whole text, so a long one is compiled from its first block.
        run(scan_block, 0.7 * (len(data) - cuts[0]), result, cuts[index], int(at))
        if index and index % 2 == 0:
            progress.report(f"reading {source.name}: {index / len(blocks):.0%}")
        ends = result.shape_start[: result.counts.shapes + 1].tolist()
        codes = result.digits.denominators[: result.counts.numbers]
        pool = result.shapes[: ends[-1]].tobytes()
        return [pool[a:b] for a, b in pairwise(ends)], codes if codes.any() else None

    known: dict[bytes, int] = {}
    hard, denominators = HardNumbers(), None
    for index, (found, codes) in enumerate(_on_two_cores(scan_one, len(blocks))):
        own = slice(*line_start[index : index + 2])
        numbers = [known.setdefault(text, len(known)) for text in found]
        shape[own] = np.array(numbers, np.int32).take(shape[own])
        if codes is not None:
            own = slice(value_start[index], value_start[index] + len(codes))
            hard.resolve(data, cuts[index], values[own], codes)
            if codes.any():
                denominators = np.zeros(len(values)) if denominators is None else denominators
                denominators[own] = codes
    shapes = [comment.sub("", text.decode(errors="surrogateescape")) for text in known]
    lines = Lines(source, shapes, shape, first, offset, ExactArray(values, denominators, hard.long))
    return lines.having(bool)


def _on_two_cores(job: Callable[[int], Item], count: int) -> list[Item]:
    """Do a job for each block, the even ones beside the odd ones."""
    # Eight bytes of text take about as long as one entry of a row.
    even, odd = together(
        (count - 1) * _BLOCK_BYTES // 8,
        lambda: list(map(job, range(0, count, 2))),
        lambda: list(map(job, range(1, count, 2))),
    )
    return [(odd if index % 2 else even)[index // 2] for index in range(count)]
