"""numba's cache of machine code, for kernels that need nothing of its runtime."""

from numba.core.caching import FunctionCache


class KernelCache(FunctionCache):  # type: ignore[misc]
    def load_overload(self, sig: object, target_context: object) -> object:
        """numba would first import all that it can compile, scipy included. That takes a third of
        a command's start, and only a function that allocates needs any of it."""
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)
