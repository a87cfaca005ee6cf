"""Keep the process small. The calls to glibc do nothing on a system without it."""

import ctypes
from contextlib import suppress

_M_ARENA_MAX = -8


def share_one_heap() -> None:
    """By default each thread gets a heap of its own, and each keeps its own peak."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def return_free_memory() -> None:
    """Compiling and solving leave much behind that the allocator would hold on to."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
