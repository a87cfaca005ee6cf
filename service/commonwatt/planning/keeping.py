"""A least SoC for backup, as bounds that some plan can always keep."""

from commonwatt.arrays import Floats
from commonwatt.planning.problem import CEILING, CHARGE, FLOOR, Problem

_SLACK_KWH = 1e-7


def keeping(problem: Problem, least_kwh: Floats) -> Floats:
    """`Problem.bounds`, so that each step ends with `least_kwh`, or as near as charging can get."""
    bounds, reach_kwh = problem.step_bounds.copy(), problem.stored_kwh
    gains_kwh = problem.usable_rungs()[0][:, CHARGE].sum(axis=1) * problem.limits.charge_efficiency
    if problem.bounds is None:
        bounds[-1, FLOOR] = problem.least_at_end_kwh
    for bound, gain_kwh, kwh in zip(bounds, gains_kwh, least_kwh, strict=True):
        reach_kwh = min(reach_kwh + gain_kwh, bound[CEILING])
        bound[FLOOR] = max(bound[FLOOR], min(kwh, reach_kwh - _SLACK_KWH))
    return bounds
