"""Users' text: decoded however an editor saved it, and made harmless to show."""

from __future__ import annotations

import codecs
import os
import re
from typing import BinaryIO

from imc_verify.errors import InputError, Location

MAX_FILE_BYTES = 2**31

# A longer sample tells the encoding more surely, and takes longer to count.
_SAMPLE_BYTES = 4096
# Larger pieces cost fewer calls; these fit the processor's cache, for several searches in each.
_CACHED_BYTES = 2**16
# Larger chunks of a pipe cost fewer calls, and are read further past a limit.
_CHUNK_BYTES = 2**24
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_PADDINGS = {"x000": "utf-32-le", "000x": "utf-32-be", "x0x0": "utf-16-le", "0x0x": "utf-16-be"}
_SPACES = "\v\f\xa0\u1680\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))
_INVISIBLE = "\xad\u180e\u2060\ufeff" + "".join(
    map(chr, [*range(0x200B, 0x2010), *range(0x202A, 0x202F), *range(0x2066, 0x206A)])
)
_PLAIN = {
    **dict.fromkeys(_SPACES, " "),
    **dict.fromkeys(_INVISIBLE, ""),
    **dict.fromkeys("\r\x85\u2028\u2029", "\n"),
    "\u2212": "-",
}
_ESCAPED_BYTE = "[\udc80-\udcff]"
# Control characters, marks that reorder text, and bytes that could not be decoded.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def read_text(path: str | os.PathLike[str]) -> str:
    """Return a file's text, decoded and cleaned as by `decode`."""
    return decode(_read_bytes(path), os.fspath(path))


def read_utf8(path: str | os.PathLike[str]) -> bytes:
    """Return what `read_text` does, as UTF-8. Plain ASCII is not copied."""
    data = _read_bytes(path)
    returns = False
    for start in range(0, len(data), _CACHED_BYTES):
        piece = data[start : start + _CACHED_BYTES]
        if not piece.isascii() or any(byte in piece for byte in b"\0\v\f\x1a"):
            break
        returns = returns or b"\r" in piece
    else:
        if not returns:
            return data
        if b"\r" not in (plain := data.replace(b"\r\n", b"\n")):
            return plain
    return decode(data, os.fspath(path)).encode()


def decode(data: bytes, name: str | os.PathLike[str]) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or a Windows code page, and `clean` the result."""
    encoding = _wide_encoding(data)
    if encoding is None:
        text = _decode_narrow(data)
    else:
        text = _decode_wide(data, encoding, Location(os.fspath(name)))
    # Old editors end a file with Ctrl-Z.
    if "\x1a" in text[-8:]:
        text = re.sub(r"\x1a[\x1a\r\n]{0,7}\Z", "", text)
    if "\0" in text:
        raise InputError("this is a binary file, not text", Location(os.fspath(name)))
    return clean(text)


def reversible_codec(data: bytes) -> tuple[str, str]:
    """Return an encoding and an error handler with which `data` decodes, and encodes back."""
    encoding = _wide_encoding(data)
    return (encoding, "strict") if encoding else ("utf-8", "surrogateescape")


def clean(text: str) -> str:
    """Make line ends, spaces and minus signs plain, and drop characters of no width."""
    if "\r" in text:
        # A file that was converted to CRLF twice has two CRs a line.
        text = text.replace("\r\n", "\n").replace("\r\n", "\n")
    for character, plain in _PLAIN.items():
        if character in text:
            text = text.replace(character, plain)
    return text


def plain(text: str) -> str:
    """Make a user's text harmless to a terminal, one character for one."""
    return _UNSAFE.sub(lambda found: " " if found[0] in "\t\n\r" else "?", text)


def counted(count: int, noun: str) -> str:
    """Return `1 state` or `1,000 states`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _read_bytes(path: str | os.PathLike[str]) -> bytes:
    location = Location(os.fspath(path))
    if os.path.isdir(path):
        raise InputError("this is a folder, not a file", location)
    try:
        with open(path, "rb") as stream:
            size = os.fstat(stream.fileno()).st_size
            _check_size(size, location)
            return stream.read() if size else _read_stream(stream, location)
    except FileNotFoundError as error:
        raise InputError("no such file", location) from error
    except OSError as error:
        raise InputError(f"cannot read: {error.strerror}", location) from error
    except InputError:
        raise
    except ValueError as error:
        raise InputError("this is not a valid file name", location) from error


def _read_stream(stream: BinaryIO, location: Location) -> bytes:
    """Read a pipe or device, whose size is not known beforehand."""
    chunks, size = [], 0
    while chunk := stream.read(_CHUNK_BYTES):
        chunks.append(chunk)
        size += len(chunk)
        _check_size(size, location)
        if b"\0" * 8 in chunk:  # No encoding has this in a text, so `decode` will refuse it.
            break
    return b"".join(chunks)


def _check_size(size: int, location: Location) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(f"the file is over the limit of {MAX_FILE_BYTES >> 30} GiB", location)


def _wide_encoding(data: bytes) -> str | None:
    """Tell UTF-16 and UTF-32 by their mark, or by the zero bytes that pad ASCII characters."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    sample = data[:_SAMPLE_BYTES]
    zeros = [sample[lane::4].count(0) / max(1, len(sample[lane::4])) for lane in range(4)]
    return _PADDINGS.get("".join("0" if share > 0.4 else "x" for share in zeros))


def _decode_wide(data: bytes, encoding: str, location: Location) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        kind = encoding[:6].upper()
        if error.end >= len(data):
            cause = f"the file ends in the middle of a {kind} character; is it truncated?"
        else:
            cause = f"the file begins as {kind} text, but is binary or damaged"
        raise InputError(cause, location) from error


def _decode_narrow(data: bytes) -> str:
    """Read UTF-8, and any byte that is not UTF-8 as Windows-1252: pasting mixes the two."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        text = data.decode(errors="surrogateescape")
    for escaped in set(re.findall(_ESCAPED_BYTE, text)):
        byte = escaped.encode(errors="surrogateescape")
        text = text.replace(escaped, byte.decode("cp1252", errors="replace"))
    return text
