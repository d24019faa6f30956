"""Give freed memory back to the system."""

from __future__ import annotations

import ctypes
import sys


def return_freed_memory() -> None:
    """Do so before a peak. By itself, glibc keeps freed arrays of up to 32 MiB.

    That is faster where they are soon needed again, so it stays the rule.
    """
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
