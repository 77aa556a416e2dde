"""For a process that makes and drops megabytes of buffers a millisecond."""

import ctypes
from collections.abc import Callable
from functools import partial

from fsmount.limits import MIB

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8

_new_bytearray = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_char_p, ctypes.c_ssize_t)(
    ("PyByteArray_FromStringAndSize", ctypes.pythonapi)
)
# A buffer of that size that holds anything. Its maker must fill all of it, or drop it.
# To clear those of a long read would take 5% of its time.
unfilled: Callable[[int], bytearray] = partial(_new_bytearray, None)


def reuse_freed_buffers() -> None:
    """By default glibc gives them back to the kernel, and then faults each page in again.

    That is a quarter of the time of a sequential read. It affects the whole process, so only
    our own commands call this, never the library.
    """
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_MMAP_THRESHOLD, 32 * MIB)
        mallopt(_TRIM_THRESHOLD, 64 * MIB)
        mallopt(_ARENA_MAX, 1)  # what one thread frees, another must be able to use
