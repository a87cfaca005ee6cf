"""Load the compiled code that the daemon uses.

The compiler keeps 100 MB for good, so code that is not cached yet is compiled by another process.
"""

import subprocess
import sys
from dataclasses import replace

import numpy as np
from numba.core import event

from commonwatt.forecast import analogues
from commonwatt.forecast.learner import LEVELS, PAST_HOURS
from commonwatt.forecast.prices import FOR_PLANS, extend_prices
from commonwatt.market.curtailing import Terms, cuts
from commonwatt.market.ladders import Side, ladders_of
from commonwatt.market.margins import SITUATION_SIZE, best_power_kw
from commonwatt.planning import kernels
from commonwatt.planning.bending import bent
from commonwatt.planning.peaks import spread_charges
from commonwatt.planning.problem import Limits, Peaks, Problem
from commonwatt.planning.reserve_bounds import Needs, ReserveBounds
from commonwatt.planning.reserve_offer import choose_reserve_kw
from commonwatt.planning.solvers import compile_kernels, make_solver
from commonwatt.planning.verify import verify
from commonwatt.timebase import HOUR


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
    kwh = np.ones((1, 1))
    Side(kwh[0]).follow(kwh, kwh, 1)
    cuts(Terms(kwh, kwh, kwh, kwh[0]), kwh, kwh, kwh[0])
    extend_prices(np.ones(2), 1, 1, FOR_PLANS, np.empty(0, np.int64))
    limits, ones = Limits(*[1.0] * 7), np.ones(SITUATION_SIZE)
    best_power_kw(1.0, 1.0, np.ones((1, 3)), limits.packed, ones, ones, ones, 0.0, 0.0)
    problem = bent(Problem(np.ones((1, 2, 1, 2)), 0, 1, 0.0, HOUR, limits, 1.0), ones, ones, ones)
    bounds_for = ReserveBounds(problem, limits, Needs(1.0, 1.0, 1.0), np.ones((2, 1)))
    problem.bounds, solver = bounds_for(0 * ones)[0], make_solver("exact")
    choose_reserve_kw(problem, bounds_for, 0 * ones, [slice(0, 1)], ones[:1], ones[:1], solver)
    kernels.mark_stale(*kernels.workspace(1, 1)[1:], 0, problem.bounds, problem.bounds)
    spread_charges(Peaks(ones, np.zeros(1, np.int64), np.ones((2, 1)), np.ones((2, 1))), ones[:1])
    verify(solver.solve(replace(problem, valued_steps=1)), problem)
    hours = np.ones((PAST_HOURS + 1, analogues.COLUMNS))
    analogues.derive(hours, PAST_HOURS, PAST_HOURS + 1, PAST_HOURS)
    quantiles = np.empty((3, 1, len(LEVELS)))
    analogues.forecast(hours, PAST_HOURS, (0.0, 0.0), LEVELS, analogues.scratch_space(), quantiles)


if __name__ == "__main__":
    _call_each()
