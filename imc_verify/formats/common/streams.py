"""Files that may be compressed. They are read in pieces, so memory follows what is there."""

from __future__ import annotations

import gzip
import lzma
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path
from typing import BinaryIO

from imc_verify.errors import InputError, Location
from imc_verify.support.storage import atomic_writer

# Larger pieces cost fewer calls, and more memory for a size that a file only claims.
_PIECE_BYTES = 2**24
# Higher levels give slightly smaller files, and take several times as long.
_GZIP_LEVEL = 4


@contextmanager
def unpacked(name: str) -> Iterator[BufferedIOBase]:
    """Open a plain, gzip or xz file, told apart by content. Faults in it become InputError."""
    location = Location(name)
    try:
        with open(name, "rb") as stream:
            magic = stream.peek(6)
            if magic.startswith(b"\x1f\x8b"):
                with gzip.GzipFile(fileobj=stream) as inner:
                    yield inner
            elif magic.startswith(b"\xfd7zXZ\0"):
                with lzma.LZMAFile(stream) as inner:
                    yield inner
            else:
                yield stream
    except FileNotFoundError as error:
        raise InputError("no such file", location) from error
    except EOFError as error:
        raise InputError("the file is truncated", location) from error
    except (gzip.BadGzipFile, lzma.LZMAError, zlib.error) as error:
        raise InputError(f"the compressed data is damaged: {error}", location) from error
    except OSError as error:
        raise InputError(f"cannot read: {error.strerror or error}", location) from error


@contextmanager
def packing_writer(path: Path) -> Iterator[BinaryIO | gzip.GzipFile]:
    """Write a file atomically, through gzip if its name ends in `.gz`."""
    with atomic_writer(path) as stream:
        if path.suffix.lower() != ".gz":
            yield stream
            return
        with gzip.GzipFile("", "wb", _GZIP_LEVEL, stream, mtime=0) as packed:
            yield packed


def pieces(stream: BufferedIOBase, size: int) -> Iterator[bytes]:
    """Yield the next `size` bytes, or as many as there are."""
    while size > 0 and (piece := stream.read(min(size, _PIECE_BYTES))):
        size -= len(piece)
        yield piece
