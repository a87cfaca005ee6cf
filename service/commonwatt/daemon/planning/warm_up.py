"""Load the compiled code that the daemon uses.

The compiler keeps 100 MB for good, so code that is not cached yet is compiled by another process.
"""

import subprocess
import sys

import numpy as np
from numba.core import event

from commonwatt.forecast import analogues
from commonwatt.forecast.learner import LEVELS, PAST_HOURS
from commonwatt.forecast.prices import extend_prices
from commonwatt.market.ladders import Side, ladders_of
from commonwatt.planning.solvers import compile_kernels


class _NotCachedError(Exception):
    pass


class _RefuseToCompile(event.Listener):  # type: ignore[misc]
    def on_start(self, _event: object) -> None:
        raise _NotCachedError

    def on_end(self, _event: object) -> None:
        """Never reached."""


def load_kernels() -> None:
    try:
        with event.install_listener("numba:compile", _RefuseToCompile()):
            _call_each()
    except _NotCachedError:
        subprocess.run([sys.executable, "-m", __name__], check=False)
        _call_each()  # This compiles after all if the cache cannot be written.


def _call_each() -> None:
    compile_kernels()
    ladders_of(Side(np.ones(2)), Side(np.ones(2)))
    extend_prices(np.ones(2), 1, 1)
    hours = np.ones((PAST_HOURS + 1, analogues.COLUMNS))
    analogues.derive(hours, PAST_HOURS, PAST_HOURS + 1, PAST_HOURS)
    quantiles = np.empty((3, 1, len(LEVELS)))
    analogues.forecast(hours, PAST_HOURS, (0.0, 0.0), LEVELS, analogues.scratch_space(), quantiles)


if __name__ == "__main__":
    _call_each()
