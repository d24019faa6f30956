"""The tar archive around a UMB model. Nothing is unpacked before its size has been checked."""

from __future__ import annotations

import posixpath
import re
import tarfile
from collections.abc import Iterator, Mapping
from io import BufferedIOBase

from imc_verify.errors import InputError, Location
from imc_verify.formats.streams import pieces, unpacked
from imc_verify.model.limits import memory_size

INDEX = "index.json"

_BLOCK = 512
_MOST_INDEX_BYTES = 2**26
_MOST_HEADER_BYTES = 2**16
_MOST_MEMBERS = 200_000
_MOST_TRAILING_BYTES = 2**20
_NAME_TYPES = (tarfile.GNUTYPE_LONGNAME, tarfile.XHDTYPE)


def read_index(name: str) -> bytes:
    """Return the content of index.json."""
    with unpacked(name) as stream:
        for member, size in _members(stream, name):
            if member == INDEX:
                if size > _MOST_INDEX_BYTES:
                    raise InputError(f"{INDEX} has {size:,} bytes, too many", Location(name))
                return bytes(_content(stream, size))
            _skip(stream, size)
    raise InputError(f"this is no UMB model: the archive has no {INDEX}", Location(name))


def read_members(name: str, sizes: Mapping[str, range]) -> dict[str, bytearray]:
    """Return those members that `sizes` names and the archive has, if their sizes are in range."""
    found = {}
    with unpacked(name) as stream:
        for member, size in _members(stream, name):
            if member not in sizes:
                _skip(stream, size)
            elif size in sizes[member]:
                found[member] = _content(stream, size)
            else:
                cause = (
                    f"{member} has {size:,} bytes, "
                    f"but the counts in {INDEX} call for {sizes[member][-1]:,}"
                )
                raise InputError(cause, Location(name))
        # The checksum of a compressed file is compared only at its end.
        stream.read(_MOST_TRAILING_BYTES)
    return found


def _members(stream: BufferedIOBase, name: str) -> Iterator[tuple[str, int]]:
    """Yield each file's name and size. The caller reads or skips exactly that many bytes.

    `tarfile` would read extended headers of any declared size into memory.
    """
    room, long_name = memory_size(), None
    for number in range(_MOST_MEMBERS):
        header = _header(stream.read(_BLOCK), name, is_first=number == 0)
        if header is None:
            return
        size = 0 if header.isdir() else header.size
        room -= size
        if size < 0 or room < 0 or (header.type in _NAME_TYPES and size > _MOST_HEADER_BYTES):
            cause = (
                f"the archive declares {size:,} bytes for {header.name!r}, more than can be read"
            )
            raise InputError(cause, Location(name))
        if header.type in _NAME_TYPES:
            long_name = _long_name(bytes(_content(stream, size)), header.type)
        else:
            member, long_name = posixpath.normpath(long_name or header.name).lstrip("/"), None
            yield member if header.isfile() else "", size
        _skip(stream, -size % _BLOCK)
    raise InputError(f"the archive has more than {_MOST_MEMBERS:,} members", Location(name))


def _header(block: bytes, name: str, *, is_first: bool) -> tarfile.TarInfo | None:
    if len(block) < _BLOCK and not is_first:
        raise EOFError
    if block == bytes(_BLOCK):
        return None
    try:
        return tarfile.TarInfo.frombuf(block, "utf-8", "replace")
    except tarfile.HeaderError:
        cause = "this is no UMB model, or it is truncated: expected a tar archive, gzip or xz"
        raise InputError(cause if is_first else "the archive is damaged", Location(name)) from None


def _long_name(content: bytes, kind: bytes) -> str | None:
    pattern = rb"([^\0]*)" if kind == tarfile.GNUTYPE_LONGNAME else rb"(?m)^\d+ path=(.*)"
    match = re.search(pattern, content)
    return match[1].decode(errors="replace") if match else None


def _content(stream: BufferedIOBase, size: int) -> bytearray:
    content = bytearray()
    for piece in pieces(stream, size):
        content += piece
    if len(content) < size:
        raise EOFError
    return content


def _skip(stream: BufferedIOBase, size: int) -> None:
    if sum(map(len, pieces(stream, size))) < size:
        raise EOFError
