"""Decode the binary arrays of a UMB model."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from imc_verify.formats.umb.index import IndexObject, StoredType
from imc_verify.numeric.arrays import Mask
from imc_verify.numeric.exact import Rational
from imc_verify.numeric.exact_arrays import SHORT, ExactArray, encode

_LARGEST_OFFSET = 2**53


def is_numeric(stored: StoredType) -> bool:
    """Whether `numbers` can decode this type."""
    kind, _, interval = stored.name.partition("-")
    bits = stored.bits / (2 if interval else 1)
    if kind == "rational":
        return bits > 0 and bits % 128 == 0
    return kind in ("double", "int", "uint") and bits == 64


def numbers(content: bytearray, stored: StoredType) -> tuple[ExactArray, ExactArray]:
    """Return the lower and upper ends of values of a numeric type."""
    kind, _, interval = stored.name.partition("-")
    if kind == "rational":
        flat = _rationals(content, stored.bits // (256 if interval else 128))
    else:
        dtype = {"double": "<f8", "int": "<i8", "uint": "<u8"}[kind]
        flat = ExactArray(np.frombuffer(content, dtype).astype(np.float64, copy=False))
    return (flat[0::2], flat[1::2]) if interval else (flat, flat)


def _rationals(content: bytearray, words: int) -> ExactArray:
    """Decode pairs of a signed and an unsigned integer of so many words. Over 0 gives NaN."""
    parts = np.frombuffer(content, "<u8").reshape(-1, 2, words)
    numerator, denominator = parts[:, 0, 0], parts[:, 1, 0]
    short = (numerator < SHORT) & (denominator < SHORT) & ~parts[:, :, 1:].any(axis=(1, 2))
    values = np.divide(
        numerator, denominator, out=np.full(len(parts), np.nan), where=denominator > 0
    )
    denominators = denominator.astype(np.float64)
    long: list[Rational] = []
    known: dict[bytes, tuple[float, float]] = {}
    for index in np.flatnonzero(~short).tolist():
        item = parts[index].tobytes()
        if item not in known:
            above = int.from_bytes(item[: 8 * words], "little", signed=True)
            below = int.from_bytes(item[8 * words :], "little")
            known[item] = encode(mpq(above, below), long) if below else (np.nan, 0.0)
        values[index], denominators[index] = known[item]
    return ExactArray(values, denominators, long)


def bits(content: bytearray | None, count: int) -> Mask:
    """Return a set of states. A file that is absent means the empty set."""
    if content is None:
        return np.zeros(count, np.bool_)
    packed = np.frombuffer(content, np.uint8)
    return np.unpackbits(packed, count=count, bitorder="little").view(np.bool_)


def strings(mapping: bytearray, content: bytearray) -> list[str] | None:
    """Return a table of strings; None if the offsets in `mapping` do not fit the content."""
    offsets = np.frombuffer(mapping, "<u8")
    if (offsets[1:] < offsets[:-1]).any() or offsets[-1] > len(content):
        return None
    return [content[a:b].decode(errors="replace") for a, b in pairwise(offsets.tolist())]


def record_bits(variables: list[IndexObject]) -> int:
    """Return the size of one state's valuation."""
    return sum(map(_bits_of, variables))


def _bits_of(variable: IndexObject) -> int:
    if "padding" in variable.content:
        return variable.count("padding")
    return variable.get("is-optional", bool, False) + variable.stored_type("type").bits


def variable_columns(
    content: bytearray, variables: list[IndexObject], count: int
) -> dict[str, NDArray[Any] | None]:
    """Return each variable's values; None if it is of another type, or absent in some state."""
    records = np.frombuffer(content, np.uint8).reshape(count, len(content) // count)
    columns, end = {}, 0
    for variable in variables:
        start, end = end, end + _bits_of(variable)
        if "padding" not in variable.content:
            columns[variable.get("name", str)] = _column(records, variable, start)
    return columns


def _column(records: NDArray[np.uint8], variable: IndexObject, start: int) -> NDArray[Any] | None:
    stored, offset = variable.stored_type("type"), variable.get("offset", int, 0)
    if variable.get("is-optional", bool, False):
        if not _field(records, start, 1).all():
            return None
        start += 1
    if stored.name not in ("bool", "int", "uint") or not 0 < stored.bits <= 64:
        return None
    raw = _field(records, start, stored.bits)
    if stored.name == "bool":
        return raw.astype(np.bool_)
    spare = 64 - stored.bits
    values = (raw << spare).view(np.int64) >> spare if stored.name == "int" else raw
    if max(abs(offset), int(values.max()), -int(values.min())) >= _LARGEST_OFFSET:
        return None
    return values.astype(np.int64) + offset


def _field(records: NDArray[np.uint8], start: int, size: int) -> NDArray[np.uint64]:
    value = np.zeros(len(records), np.uint64)
    for byte in range(start // 8, (start + size + 7) // 8):
        part, shift = records[:, byte].astype(np.uint64), 8 * byte - start
        value |= part << np.uint64(shift) if shift >= 0 else part >> np.uint64(-shift)
    return value & np.uint64(2**size - 1)
