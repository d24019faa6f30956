"""Writing files atomically, and the folder for what is worth keeping between runs."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import BinaryIO

from imc_verify.errors import InputError, Location


@contextmanager
def atomic_writer(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a file that replaces `path` only if the block ends without an error."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name}.{os.urandom(4).hex()}.part")
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            with open(path, "wb") as stream:  # A device or pipe must not be replaced.
                yield stream
            return
        with draft.open("xb") as stream:
            yield stream
        draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write: {error.strerror}", Location(str(path))) from error
    finally:
        with suppress(OSError):
            draft.unlink()


@cache
def cache_folder() -> Path | None:
    """Return a writable folder of this user's own, or None if there is none.

    The cache holds machine code, so a folder that another user owns is never used.
    """
    for folder in _cache_candidates():
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            owned = not hasattr(os, "getuid") or folder.lstat().st_uid == os.getuid()
            if owned and os.access(folder, os.W_OK):
                return folder
    return None


def _cache_candidates() -> Iterator[Path]:
    if chosen := os.environ.get("IMC_VERIFY_CACHE"):
        yield Path(chosen)
    from platformdirs import user_cache_path

    with suppress(RuntimeError):  # The user may have no home folder.
        if (usual := user_cache_path("imc-verify", appauthor=False)).is_absolute():
            yield usual
    import tempfile

    with suppress(OSError):
        yield Path(tempfile.gettempdir(), f"imc-verify-{getattr(os, 'getuid', str)()}")
