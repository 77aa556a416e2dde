"""For a process that makes and drops megabytes of buffers a millisecond."""

import ctypes
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial

from fsmount.limits import MIB

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8
_LARGEST_IN_HEAP = 32 * MIB
_MADV_HUGEPAGE, _HUGE_PAGE = 14, 2 * MIB

_new_bytearray = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_char_p, ctypes.c_ssize_t)(
    ("PyByteArray_FromStringAndSize", ctypes.pythonapi)
)
# A buffer of that size that holds anything. Its maker must fill all of it, or drop it.
# To clear those of a long read would take 5% of its time.
unfilled: Callable[[int], bytearray] = partial(_new_bytearray, None)


def address_of(buffer: bytearray | memoryview) -> int:
    return ctypes.addressof(ctypes.c_char.from_buffer(buffer))


@cache
def reuse_freed_buffers() -> None:
    """By default glibc gives them back to the kernel, and then faults each page in again.

    That is a quarter of the time of a sequential read. It affects the whole process, so only
    our own commands call this, never the library.
    """
    libc = ctypes.CDLL(None)
    if mallopt := getattr(libc, "mallopt", None):
        mallopt(_MMAP_THRESHOLD, _LARGEST_IN_HEAP)
        mallopt(_TRIM_THRESHOLD, 64 * MIB)
        mallopt(_ARENA_MAX, 1)  # what one thread frees, another must be able to use
        with suppress(MemoryError):  # under a tight ulimit
            _ask_for_huge_pages(libc)


def _ask_for_huge_pages(libc: ctypes.CDLL) -> None:
    """Grow the heap by a block, mark it and free it, so that the next buffers are cut from it.

    That gains 4% of an E01's long read. The block takes no memory until it is used, and a
    kernel that has no huge pages refuses, which does no harm.
    """
    block = unfilled(_LARGEST_IN_HEAP - MIB)
    start = address_of(block)
    skip = -start % _HUGE_PAGE
    libc.madvise(ctypes.c_void_p(start + skip), ctypes.c_size_t(len(block) - skip), _MADV_HUGEPAGE)
