"""How the process of a command takes memory from the system."""

from __future__ import annotations

import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3
"""The numbers of these settings in glibc's `malloc.h`."""
_MEGABYTE = 2**20


def return_large_arrays() -> None:
    """Let glibc give each freed array of 4 MiB or more back at once.

    By itself it keeps those of up to 32 MiB, which adds a fifth to the peak of a large model.
    """
    if sys.platform == "linux":
        import ctypes

        if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
            mallopt(_MMAP_THRESHOLD, 4 * _MEGABYTE)
            mallopt(_TRIM_THRESHOLD, 16 * _MEGABYTE)
