"""Array types, and the one way that kernels are compiled."""

import io
import logging
import pickletools
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

COMPILING = "Compiling the solver. This takes some seconds, and is done once after installing."

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile a function that allocates nothing, and cache the machine code on disk.

    Reference counting and calls would cost more than the arithmetic, so there are none. The GIL is
    released, so that heartbeats go on meanwhile.
    """
    return _compiled(function, no_cpython_wrapper=False)


def inner_kernel(function: _Function) -> _Function:
    """For a function that only kernels call. Without a way in from Python, it compiles faster."""
    return _compiled(function, no_cpython_wrapper=True)


def _compiled(function: _Function, **options: Any) -> _Function:
    import numba

    _announce_compiling()
    options |= {"nogil": True, "error_model": "numpy", "_nrt": False, "forceinline": True}
    options["no_cfunc_wrapper"] = True
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder is writable: compile at each start rather than fail.
        return cast(_Function, numba.njit(**options)(function))
    _remove_damaged_files(compiled.stats.cache_path)
    return cast(_Function, compiled)


@cache
def _remove_damaged_files(folder: str) -> None:
    """A power cut can leave a file of numba's cache empty or cut, and numba would fail on it."""
    for file in Path(folder).glob("*.nb[ic]"):
        with suppress(OSError):
            if not _holds_whole_pickles(file.read_bytes()):
                file.unlink()


def _holds_whole_pickles(data: bytes) -> bool:
    stream = io.BytesIO(data)
    try:
        while not stream.tell() or stream.tell() < len(data):
            for _ in pickletools.genops(stream):
                pass
    except ValueError:
        return False
    return True


@cache
def _announce_compiling() -> None:
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc]
        has_spoken = False

        def on_start(self, _event: object) -> None:
            if not self.has_spoken:
                self.has_spoken = True
                logging.getLogger(__name__).info(COMPILING)

        def on_end(self, _event: object) -> None:
            """There is nothing to add."""

    event.register("numba:compile", Announcer())
