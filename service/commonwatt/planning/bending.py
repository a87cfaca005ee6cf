"""Change what power costs on either side of some level, as a peak or a schedule does."""

import numpy as np

from commonwatt.arrays import Floats, inner_kernel, kernel
from commonwatt.planning.problem import CHARGE, DISCHARGE, EUR_PER_KWH, KWH, Problem
from commonwatt.timebase import HOUR


def bent(problem: Problem, at_kw: Floats, below: Floats, above: Floats) -> Problem:
    """In each step, a kWh more costs `below` or `above` more, by its side of the power `at_kw`."""
    ladders = np.empty((problem.steps, 2, problem.ladders.shape[2] + 1, 2))
    _bend(problem.ladders, problem.first, at_kw, problem.step_seconds / HOUR, below, above, ladders)
    return Problem(  # `replace` would take as long as solving it.
        ladders,
        0,
        problem.steps,
        problem.start,
        problem.step_seconds,
        problem.limits,
        problem.stored_kwh,
        problem.hold,
        problem.peaks,
        problem.bounds,
        problem.valued_steps,
    )


@kernel
def _bend(
    ladders: Floats,
    first: int,
    at_kw: Floats,
    hours: float,
    below: Floats,
    above: Floats,
    out: Floats,
) -> None:
    for step in range(len(out)):
        at_kwh, rungs = at_kw[step] * hours, ladders[first + step]
        _split(rungs[CHARGE], at_kwh, below[step], above[step], out[step, CHARGE])
        _split(rungs[DISCHARGE], -at_kwh, above[step], below[step], out[step, DISCHARGE])


@inner_kernel
def _split(rungs: Floats, at_kwh: float, before: float, after: float, out: Floats) -> None:
    left, n = max(at_kwh, 0.0), 0
    for rung in range(len(rungs)):
        kwh, price = rungs[rung, KWH], rungs[rung, EUR_PER_KWH]
        if n == rung and (kwh > left or rung == len(rungs) - 1):  # The one rung that is cut.
            part = min(kwh, left)
            out[n, KWH], out[n, EUR_PER_KWH] = part, price + before
            kwh, n = (kwh - part if part < kwh else 0.0), n + 1
        out[n, KWH], out[n, EUR_PER_KWH] = kwh, price + (before if n == rung else after)
        left, n = left - kwh, n + 1
