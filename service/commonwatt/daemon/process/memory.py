"""Keep the process small. The calls to glibc do nothing on a system without it."""

import ctypes
import sys
from contextlib import suppress
from importlib import import_module

_M_ARENA_MAX = -8


def share_one_heap() -> None:
    """By default each thread gets a heap of its own, and each keeps its own peak."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def return_free_memory() -> None:
    """Compiling and solving leave much behind that the allocator would hold on to."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


def keep_pyomo_from_loading_scipy() -> None:
    """Pyomo loads most of scipy, 50 MB, if it finds the top module, which numba has imported.

    Call this before any thread starts, since another import would miss that module meanwhile.
    """
    if scipy := sys.modules.pop("scipy", None):
        try:
            import_module("pyomo.common.dependencies")
        finally:
            sys.modules["scipy"] = scipy
