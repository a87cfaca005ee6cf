"""Plan several meters in turn with the exact solver, each against what the others do.

At the kink where the community's surplus turns into a need, no battery gains by moving alone, and
turns would stall. So the kink is first spread over a band of power, which then narrows to nothing.
"""

import math

import numpy as np

from commonwatt.arrays import Floats, Ints, inner_kernel, kernel
from commonwatt.planning import kernels
from commonwatt.planning.exact import ROOM, bold_leeway
from commonwatt.planning.joint import Common, JointPlan, JointProblem, JointSolver
from commonwatt.planning.problem import (
    CHARGE,
    DISCHARGE,
    EUR_PER_KWH,
    EXACTLY,
    FLOOR,
    KWH,
    MAX_CHARGE,
    MAX_DISCHARGE,
    POWER_KW,
    Plan,
    Tolerance,
)
from commonwatt.timebase import HOUR

_WARM_BANDS = np.array([0.3, 0.0])
"""For each sweep, half the band's width as a share of the battery's power."""
_COLD_SWEEPS = 16
_BAND_POINTS = 3


class InTurnSolver:
    """Within about 1% of the optimum. A problem that outgrows the solver goes to `fallback`."""

    def __init__(self, fallback: JointSolver, tolerance: Tolerance = EXACTLY) -> None:
        self._fallback, self._tolerance, self._max_steps = fallback, tolerance, 0

    def solve(self, problem: JointProblem) -> JointPlan:
        parts, first, common = problem.parts, problem.parts[0], problem.common
        meters, steps, valued = len(parts), first.steps, first.valued_steps
        if steps > self._max_steps:
            self._space = kernels.workspace(steps, ROOM)
            self._max_steps = steps
        schedules, bands = np.zeros((meters, 2, steps)), _WARM_BANDS
        if problem.hint_kw is None:
            bands = np.append(np.geomspace(meters / 3, 0.02, _COLD_SWEEPS - 1), 0.0)
        else:
            schedules[:, POWER_KW] = problem.hint_kw
        kinks = max(common.kinks_kwh.shape[1], _BAND_POINTS)
        values, sizes = np.empty((meters, valued, ROOM, 3)), np.zeros((meters, valued), np.int64)
        objective = _sweep(
            *self._space,
            bold_leeway(self._tolerance, steps),
            problem.ladders,
            common,
            first.first,
            first.first_share,
            first.step_seconds / HOUR,
            np.array([part.limits.values for part in parts]),
            np.array([part.stored_kwh for part in parts]),
            first.hold,
            bands,
            schedules,
            np.empty((steps, 2, problem.ladders.shape[3] + kinks, 2)),
            np.zeros((4, max(steps, kinks))),
            values,
            sizes,
        )
        if math.isnan(objective):
            return self._fallback.solve(problem)
        plans = [
            Plan(first.start, first.step_seconds, part.limits.capacity_kwh, own, 0.0, "in turn")
            for part, own in zip(parts, schedules, strict=True)
        ]
        for plan, own, size in zip(plans, values, sizes.tolist(), strict=True) if valued else ():
            plan.stored_values = [points[:n].copy() for points, n in zip(own, size, strict=True)]
        return JointPlan(plans, objective)


@inner_kernel
def _counted_kwh(common: Common, meter: int, row: int, kwh: float) -> float:
    if kwh > 0:
        return float(common.weights[meter, CHARGE] * max(kwh - common.free_kwh[meter, row], 0.0))
    return float(common.weights[meter, DISCHARGE] * kwh)


@inner_kernel
def _add(common: Common, meter: int, first: int, kw: Floats, hours: float, sums: Floats) -> None:
    """To each step's totals: counted, charged and discharged. Negative `hours` take it away."""
    for step in range(len(kw)):
        kwh, sign = kw[step] * abs(hours), math.copysign(1.0, hours)
        sums[0, step] += sign * _counted_kwh(common, meter, first + step, kwh)
        sums[1 if kwh > 0 else 2, step] += sign * abs(kwh)


@inner_kernel
def _merge(own: Floats, bends: Floats, count: int, rise: float, most: float, out: Floats) -> None:
    """`own` rungs, with the price raised by `rise` at each of the rising `bends`, up to `most`."""
    filled, top, rung, bend, used = 0.0, own[0, KWH], 0, 0, 0
    while filled < most and rung < len(own):
        at = bends[bend] if bend < count else math.inf
        end = min(top, at, most)
        if end > filled:
            out[used, KWH], out[used, EUR_PER_KWH] = (
                end - filled,
                own[rung, EUR_PER_KWH] + rise * bend,
            )
            filled, used = end, used + 1
        if at <= top:
            bend += 1
        else:
            rung += 1
            top += own[rung, KWH] if rung < len(own) else 0.0
    for i in range(used, len(out)):
        out[i, KWH] = out[i, EUR_PER_KWH] = 0.0


@inner_kernel
def _write_ladder(
    own: Floats,
    common: Common,
    meter: int,
    row: int,
    others: Floats,
    band_kwh: float,
    bends: Floats,
    out: Floats,
) -> None:
    """One step as this meter sees it. `others` has their totals, as `_add` keeps them."""
    kinks = common.kinks_kwh[row]
    count = _BAND_POINTS if len(kinks) == 1 and band_kwh > 0 else len(kinks)
    rise = common.short_eur_per_kwh[row] / count
    for side in range(2):
        weight = common.weights[meter, side]
        for i in range(count):
            j = i if side == CHARGE else count - 1 - i
            at = (
                kinks[j] if count == len(kinks) else kinks[0] + band_kwh * (2 * j / (count - 1) - 1)
            )
            bends[i] = (at - others[0]) / max(weight, 1e-12)
            if side == CHARGE:
                bends[i] = max(bends[i], 0.0) + common.free_kwh[meter, row]
            else:
                bends[i] = -bends[i]
        most = max(common.room_kwh[row, side] - others[1 + side], 0.0)
        # Discharging earns the whole rise at first, and less beyond each kink.
        signed = rise * weight * (1 if side == CHARGE else -1)
        _merge(own[side], bends, count, signed, most, out[side])
        for rung in range(out.shape[1] * (side == DISCHARGE)):
            out[side, rung, EUR_PER_KWH] += rise * weight * count


@inner_kernel
def _worth_eur(own: Floats, kwh: float) -> float:
    side, left, eur = CHARGE if kwh > 0 else DISCHARGE, abs(kwh), 0.0
    for rung in own[side]:
        taken = min(left, rung[KWH])
        eur, left = eur + taken * rung[EUR_PER_KWH], left - taken
    return -eur if kwh > 0 else eur


@kernel
def _sweep(
    points: Floats,
    sizes: Ints,
    errors: Floats,
    leeway: Floats,
    ladders: Floats,
    common: Common,
    first: int,
    first_share: float,
    hours: float,
    limits: Floats,
    stored_kwh: Floats,
    hold: bool,
    bands: Floats,
    schedules: Floats,
    seen: Floats,
    sums: Floats,
    values: Floats,
    value_sizes: Ints,
) -> float:
    """Improve `schedules` once for each of `bands`. Returns their value, or NaN if room ran out."""
    meters, steps = len(schedules), schedules.shape[2]
    for meter in range(meters):
        _add(common, meter, first, schedules[meter, POWER_KW], hours, sums)
    for band in bands:
        for meter in range(meters):
            own, schedule = limits[meter], schedules[meter]
            _add(common, meter, first, schedule[POWER_KW], -hours, sums)
            band_kwh = band * hours * max(own[MAX_CHARGE], own[MAX_DISCHARGE])
            for step in range(steps):
                row, others = first + step, sums[:3, step]
                _write_ladder(
                    ladders[meter, row], common, meter, row, others, band_kwh, sums[3], seen[step]
                )
            least = stored_kwh[meter] if hold else own[FLOOR]
            bounds, stored = limits[meter : meter + 1], stored_kwh[meter]
            eur, _ = kernels.solve(
                points,
                sizes,
                errors,
                leeway,
                seen,
                0,
                0,
                first_share,
                hours,
                own,
                bounds,
                stored,
                least,
                schedule,
            )
            if math.isnan(eur):
                return math.nan
            _add(common, meter, first, schedule[POWER_KW], hours, sums)
            for step in range(values.shape[1]):
                slot = kernels.slot_after(sizes, step)
                value_sizes[meter, step] = sizes[slot]
                for i in range(sizes[slot]):
                    for column in range(3):
                        values[meter, step, i, column] = points[slot, i, column]
    total = 0.0
    for step in range(steps):
        row, eur = first + step, 0.0
        for meter in range(meters):
            eur += _worth_eur(ladders[meter, row], schedules[meter, POWER_KW, step] * hours)
        rise = common.short_eur_per_kwh[row] / common.kinks_kwh.shape[1]
        for kink in common.kinks_kwh[row]:
            eur -= rise * (max(sums[0, step] - kink, 0.0) - max(-kink, 0.0))
        total += eur * (first_share if step == 0 else 1.0)
    return total
