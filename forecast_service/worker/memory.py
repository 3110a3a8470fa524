"""Keeps the C library from holding on to the memory that a worker's threads have freed.

By default glibc gives each thread a heap of its own. Jobs move from thread to thread, so each heap would grow
to the size of a country's forecast. With another C library, these functions do nothing.
"""

import ctypes
import platform

_M_ARENA_MAX = -8  # the number of that option in malloc.h
_GLIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def share_one_heap() -> None:
    """Let threads that start from now on reuse each other's memory."""
    if _GLIBC:
        _GLIBC.mallopt(_M_ARENA_MAX, 1)


def give_back_memory() -> None:
    """Return the heap's free pages to the system."""
    if _GLIBC:
        _GLIBC.malloc_trim(0)
