"""Tunes the C allocator for a process that makes and drops megabytes of buffers a millisecond."""

import ctypes

from fsmount.limits import MIB

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8


def reuse_freed_buffers() -> None:
    """By default glibc gives them back to the kernel, and then faults each page in again.

    That is a quarter of the time of a sequential read. It affects the whole process, so only
    our own commands call this, never the library.
    """
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_MMAP_THRESHOLD, 32 * MIB)
        mallopt(_TRIM_THRESHOLD, 64 * MIB)
        mallopt(_ARENA_MAX, 1)  # what one thread frees, another must be able to use
