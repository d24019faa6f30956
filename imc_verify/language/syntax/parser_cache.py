"""lark's parser for the grammar, with its LALR tables kept between runs."""

from __future__ import annotations

import io
import sys
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path

import lark

from imc_verify.errors import InputError
from imc_verify.support.storage import atomic_writer, cache_folder

_CHECKSUM_BYTES = 4


@cache
def grammar_parser() -> lark.Lark:
    """Return the parser, from the cache if that holds an intact copy."""
    text = _grammar_file().read_text(encoding="utf-8")
    folder = cache_folder()
    if folder is None:
        return _build(text)
    versions = f"{lark.__version__}-{sys.implementation.cache_tag}"
    path = folder / f"grammar-{zlib.crc32(text.encode()):08x}-{versions}.tables"
    parser = _load(path)
    if parser is None:
        parser = _build(text)
        _save(parser, path)
    return parser


def _grammar_file() -> Path:
    """An installed package holds the folder `grammar`; in a clone it is beside the package."""
    package = Path(__file__).resolve().parents[2]
    installed = package / "grammar" / "prism.lark"
    return installed if installed.exists() else package.parent / "grammar" / "prism.lark"


def _build(text: str) -> lark.Lark:
    return lark.Lark(
        text, parser="lalr", lexer="basic", start=["model", "statement"], keep_all_tokens=True
    )


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(_CHECKSUM_BYTES, "big")


def _load(path: Path) -> lark.Lark | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, data = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return lark.Lark.load(io.BytesIO(data)) if data and checksum == _checksum(data) else None


def _save(parser: lark.Lark, path: Path) -> None:
    buffer = io.BytesIO()
    parser.save(buffer)
    # A cache that cannot be written only costs time.
    with suppress(InputError), atomic_writer(path) as stream:
        stream.write(_checksum(buffer.getvalue()) + buffer.getvalue())
