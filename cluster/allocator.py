"""Undoing a setting of Dask's that slows array code on its workers."""

import ctypes
import os
import platform
from functools import cache

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's numbers for these settings


@cache
def keep_freed_blocks() -> None:
    """Let the allocator reuse freed arrays, as it does by default, holding back at most 64 MB.

    Dask starts workers with a trim threshold of 64 kB. Every cache-sized block then goes back to
    the operating system and is faulted in again, which adds a third to the time of a simulation.
    """
    if "MALLOC_TRIM_THRESHOLD_" in os.environ and platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_TRIM_THRESHOLD, 64 << 20)
        libc.mallopt(_MMAP_THRESHOLD, 32 << 20)
