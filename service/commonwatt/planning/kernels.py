"""Dynamic programming over piecewise-linear functions of stored energy.

`V(s)` is the best value from some step on with `s` kWh stored, and `g(u)` is what a step earns by
releasing `u` kWh from the store (negative `u` charges). One step back,

    V'(s) = max over u of g(u) + V(s - u).

Where both are concave, that is a merge of their segments by slope. In general each is cut into
concave runs, and `V'` is the upper envelope of the merges of all pairs of runs.

A V with very many breakpoints may be thinned, which costs a known amount at most. Write T for the
exact step above, W for the functions that are kept, and `short[t]` for the most that T W[t+1] lies
above W[t]. T keeps order and commutes with adding a constant. So, by induction from the last step,

    V[t] <= W[t] + short[t] + short[t+1] + ...

That bounds the optimum from above, whatever W is. A plan's own worth is summed from the true g, and
the difference is its gap. If W[t] is also at most `over` above T W[t+1], each move gives up at most
`over` of what W promised, so the gap is at most the sum of `short + over`.

Functions live in numbered slots: `points[slot, i]` is breakpoint `i` as (x, y, slope to its right),
and `sizes[slot]` counts them. Slopes are only ever copied, so collinear segments merge exactly.
The kernels share one file because numba's cache notices changes to no file but a function's own.
"""

from typing import cast

import numpy as np

from commonwatt.arrays import Floats, Ints, inner_kernel, kernel
from commonwatt.planning.problem import (
    CEILING,
    CHARGE,
    CHARGE_EFFICIENCY,
    DISCHARGE,
    DISCHARGE_EFFICIENCY,
    EUR_PER_KWH,
    FLOOR,
    KWH,
    MAX_CHARGE,
    MAX_DISCHARGE,
    POWER_KW,
    SLOPE,
    STORED_KWH,
    X,
    Y,
)

SAME_KWH = 1e-9
SAME_EUR = 1e-9
SAME_SLOPE = 1e-13

# Entries of `leeway`: how many units a step's V may move down, move up, and be apart from that of
# an earlier pass which is kept instead. A unit is the larger of an amount and a share of what the
# rest of the plan is worth. With no amount, V stays exact.
UNDER, OVER, APART, UNIT_EUR, UNIT_SHARE = range(5)
# Columns of `errors`, for each slot: `short`, 1 if its V is not exact, and 1 if the bounds that it
# was found under have changed since.
SHORT, IS_THINNED, IS_STALE = range(3)
_FEW = 16
"""So many breakpoints are never thinned."""
_MANY, _MOST_WORK = 48, 480
"""Thinning begins beyond both: of breakpoints, and of those times concave runs, which is what a
step costs."""

# Scratch slots. Then come the V and the g of each step, in a ring.
# They are numpy integers, since numba would compile a callee again for each plain constant.
_PIECE, _SIDE, _SIDE_SPARE, _TOTAL, _TOTAL_SPARE, _RING = cast(list[int], [*np.arange(6)])
_NO_ROOM, _ZERO = cast(list[int], [*np.array([-1, 0])])


def workspace(steps: int, room: int) -> tuple[Floats, Ints, Floats]:
    """`points`, `sizes` and `errors` for `room` breakpoints and a horizon of `steps`."""
    ring = 1 << (steps + 1).bit_length()  # A power of two, so that a mask finds a step's slot.
    slots = _RING + 2 * ring
    return np.zeros((slots, room, 3)), np.zeros(slots, dtype=np.int64), np.zeros((slots, 3))


@inner_kernel
def _value_slot(sizes: Ints, step: int) -> int:
    """The slot of the V at the start of `step`. The step's g is in the next slot."""
    return _RING + ((2 * step) & (len(sizes) - _RING - 1))


# With unsigned indices numba need not look for negative ones, which saves an eighth of a plan.


@inner_kernel
def _x(points: Floats, slot: int, i: int) -> float:
    return float(points[np.uint64(slot), np.uint64(i), X])


@inner_kernel
def _y(points: Floats, slot: int, i: int) -> float:
    return float(points[np.uint64(slot), np.uint64(i), Y])


@inner_kernel
def _slope(points: Floats, slot: int, i: int) -> float:
    return float(points[np.uint64(slot), np.uint64(i), SLOPE])


@inner_kernel
def _put(points: Floats, slot: int, n: int, x: float, y: float, slope: float) -> int:
    points[np.uint64(slot), np.uint64(n), X] = x
    points[np.uint64(slot), np.uint64(n), Y] = y
    points[np.uint64(slot), np.uint64(n), SLOPE] = slope
    return n + 1


@inner_kernel
def _add_segment(points: Floats, slot: int, n: int, x: float, y: float, slope: float) -> int:
    if n > 0 and abs(_slope(points, slot, n - 1) - slope) <= SAME_SLOPE:
        return n
    return _put(points, slot, n, x, y, slope)


@inner_kernel
def _height(points: Floats, slot: int, i: int, x: float) -> float:
    return _y(points, slot, i) + _slope(points, slot, i) * (x - _x(points, slot, i))


@inner_kernel
def _write_reward(
    points: Floats,
    sizes: Ints,
    slot: int,
    ladders: Floats,
    step: int,
    share: float,
    step_hours: float,
    limits: Floats,
    bound: Floats,
) -> None:
    """Turn a step's ladders into g. There is always a breakpoint at zero, for idling."""
    efficiency = limits[CHARGE_EFFICIENCY]
    left = bound[MAX_CHARGE] * step_hours * share
    x = y = 0.0
    n = _ZERO
    for rung in range(ladders.shape[2]):
        kwh = min(ladders[step, CHARGE, rung, KWH] * share, left)
        if kwh > SAME_KWH:
            cost = ladders[step, CHARGE, rung, EUR_PER_KWH]
            left -= kwh
            x -= kwh * efficiency
            y -= kwh * cost
            n = _put(points, slot, n, x, y, cost / efficiency)
            if left <= SAME_KWH:
                break
    for i in range(n // 2):
        j = n - 1 - i
        x, y, slope = _x(points, slot, j), _y(points, slot, j), _slope(points, slot, j)
        _put(points, slot, j, _x(points, slot, i), _y(points, slot, i), _slope(points, slot, i))
        _put(points, slot, i, x, y, slope)

    efficiency = limits[DISCHARGE_EFFICIENCY]
    left = bound[MAX_DISCHARGE] * step_hours * share
    x = y = 0.0
    for rung in range(ladders.shape[2]):
        kwh = min(ladders[step, DISCHARGE, rung, KWH] * share, left)
        if kwh > SAME_KWH:
            revenue = ladders[step, DISCHARGE, rung, EUR_PER_KWH]
            n = _put(points, slot, n, x, y, revenue * efficiency)
            left -= kwh
            x += kwh / efficiency
            y += kwh * revenue
            if left <= SAME_KWH:
                break
    sizes[slot] = _put(points, slot, n, x, y, 0.0)


@inner_kernel
def _concave_until(points: Floats, slot: int, start: int, last: int) -> int:
    end = min(start + 1, last)
    while end < last and _slope(points, slot, end) <= _slope(points, slot, end - 1):
        end += 1
    return end


@inner_kernel
def _merge(
    points: Floats,
    out: int,
    v: int,
    i: int,
    i_end: int,
    g: int,
    j: int,
    j_end: int,
    floor: float,
    ceiling: float,
) -> int:
    """Merge two concave runs by falling slope, between floor and ceiling. Returns the size."""
    x = _x(points, v, i) + _x(points, g, j)
    y = _y(points, v, i) + _y(points, g, j)
    n = _ZERO
    while (i < i_end or j < j_end) and x < ceiling - SAME_KWH:
        if j == j_end or (i < i_end and _slope(points, v, i) >= _slope(points, g, j)):
            slope = _slope(points, v, i)
            i += 1
        else:
            slope = _slope(points, g, j)
            j += 1
        end = min(_x(points, v, i) + _x(points, g, j), ceiling)
        begin = max(x, floor)
        if end > begin + SAME_KWH:
            n = _add_segment(points, out, n, begin, y + slope * (begin - x), slope)
        y += slope * (end - x)
        x = end
    if x < floor - SAME_KWH or x > ceiling + SAME_KWH:
        return 0
    return _put(points, out, n, x, y, 0.0)


@inner_kernel
def _envelope(points: Floats, sizes: Ints, out: int, f: int, g: int) -> None:
    """The larger of f and g, where g neither starts nor ends before f."""
    f_last, g_last = sizes[f] - 1, sizes[g] - 1
    x = _x(points, g, _ZERO)
    n = i = j = _ZERO
    while n < f_last and _x(points, f, n) < x - SAME_KWH:
        n = _put(points, out, n, _x(points, f, n), _y(points, f, n), _slope(points, f, n))
    overlap_end = min(_x(points, f, f_last), _x(points, g, g_last))
    while x < overlap_end - SAME_KWH:
        while _x(points, f, i + 1) <= x + SAME_KWH and i + 1 < f_last:
            i += 1
        while _x(points, g, j + 1) <= x + SAME_KWH and j + 1 < g_last:
            j += 1
        end = min(_x(points, f, i + 1), _x(points, g, j + 1))
        f_y, f_slope = _height(points, f, i, x), _slope(points, f, i)
        g_y, g_slope = _height(points, g, j, x), _slope(points, g, j)
        lead = f_y - g_y
        lead_at_end = lead + (f_slope - g_slope) * (end - x)
        if min(lead, lead_at_end) >= -SAME_EUR:
            n = _add_segment(points, out, n, x, f_y, f_slope)
        elif max(lead, lead_at_end) <= SAME_EUR:
            n = _add_segment(points, out, n, x, g_y, g_slope)
        else:
            before, after = (f_slope, g_slope) if lead > 0 else (g_slope, f_slope)
            run = lead / (g_slope - f_slope)
            n = _add_segment(points, out, n, x, max(f_y, g_y), before)
            n = _add_segment(points, out, n, x + run, f_y + f_slope * run, after)
        x = end
    y = _y(points, g, g_last)
    if _x(points, g, g_last) <= _x(points, f, f_last) + SAME_KWH:
        y = max(y, _y(points, f, f_last))
    for k in range(j, g_last):
        if _x(points, g, k + 1) > x + SAME_KWH:
            begin = max(x, _x(points, g, k))
            n = _add_segment(
                points, out, n, begin, _height(points, g, k, begin), _slope(points, g, k)
            )
    sizes[out] = _put(points, out, n, _x(points, g, g_last), y, 0.0)


@inner_kernel
def _absorb(points: Floats, sizes: Ints, best: int, spare: int, new: int) -> tuple[int, int, int]:
    """Raise `best` to its envelope with `new`. Slots trade roles instead of being copied."""
    if sizes[best] == 0:
        return new, spare, best
    if sizes[new] < 2:  # Neighbouring runs share their ends, so a lone point adds nothing.
        return best, spare, new
    if 2 * (sizes[best] + sizes[new]) > points.shape[1]:
        return _NO_ROOM, spare, new
    _envelope(points, sizes, spare, best, new)
    return spare, best, new


@inner_kernel
def _step_back(points: Floats, sizes: Ints, v: int, g: int, floor: float, ceiling: float) -> int:
    """Compute V' and return the scratch slot that holds it."""
    v_last, g_last = sizes[v] - 1, sizes[g] - 1
    if v_last + g_last >= points.shape[1]:
        return _NO_ROOM
    piece, side, side_spare, total, total_spare = _PIECE, _SIDE, _SIDE_SPARE, _TOTAL, _TOTAL_SPARE
    sizes[total] = 0
    j = _ZERO
    while True:
        j_end = _concave_until(points, g, j, g_last)
        sizes[side] = 0
        i = _ZERO
        while True:
            i_end = _concave_until(points, v, i, v_last)
            sizes[piece] = _merge(points, piece, v, i, i_end, g, j, j_end, floor, ceiling)
            side, side_spare, piece = _absorb(points, sizes, side, side_spare, piece)
            if side == _NO_ROOM:
                return _NO_ROOM
            i = i_end
            if i == v_last:
                break
        total, total_spare, side = _absorb(points, sizes, total, total_spare, side)
        j = j_end
        if j == g_last or total == _NO_ROOM:
            return total


@inner_kernel
def _replace(points: Floats, sizes: Ints, slot: int, new: int, comparable: bool) -> bool:
    """Copy `new` into `slot`, unless that holds it already up to a constant."""
    n = sizes[new]
    if comparable and sizes[slot] == n:
        i = _ZERO
        while (
            i < n
            and abs(_x(points, slot, i) - _x(points, new, i)) <= SAME_KWH
            and _slope(points, slot, i) == _slope(points, new, i)
        ):
            i += 1
        if i == n:
            return False
    for i in range(n):
        _put(points, slot, i, _x(points, new, i), _y(points, new, i), _slope(points, new, i))
    sizes[slot] = n
    return True


@inner_kernel
def _is_costly(points: Floats, sizes: Ints, slot: int) -> bool:
    if sizes[slot] <= _MANY:
        return False
    runs = 1
    for i in range(1, sizes[slot] - 1):
        runs += _slope(points, slot, i) > _slope(points, slot, i - 1)
    return bool(runs * sizes[slot] > _MOST_WORK)


@inner_kernel
def _thin(points: Floats, sizes: Ints, f: int, under: float, over: float) -> float:
    """Replace f by its longest chords that keep within the leeway. Returns `short`."""
    last, start, n, short = sizes[f] - 1, _ZERO, _ZERO, 0.0
    while start < last:
        x, y = _x(points, f, start), _y(points, f, start)
        end, slope, least, most = start + 1, _slope(points, f, start), -np.inf, np.inf
        for i in range(start + 1, last + 1):
            per_kwh, rise = 1 / max(_x(points, f, i) - x, SAME_KWH), _y(points, f, i) - y
            if i > start + 1 and least <= rise * per_kwh <= most:
                end, slope = i, rise * per_kwh
            least, most = max(least, (rise - under) * per_kwh), min(most, (rise + over) * per_kwh)
            if least > most:
                break
        for i in range(start + 1, end):
            short = max(short, _y(points, f, i) - y - slope * (_x(points, f, i) - x))
        n, start = _put(points, f, n, x, y, slope), end
    sizes[f] = _put(points, f, n, _x(points, f, last), _y(points, f, last), 0.0)
    return short


@inner_kernel
def _leads(points: Floats, sizes: Ints, f: int, g: int, widest: float) -> tuple[float, float]:
    """The least and the most of f - g. It gives up once they are more than `widest` apart."""
    f_last, g_last = sizes[f] - 1, sizes[g] - 1
    x, end = _x(points, f, _ZERO), _x(points, f, f_last)
    if abs(_x(points, g, _ZERO) - x) + abs(_x(points, g, g_last) - end) > SAME_KWH:
        return -np.inf, np.inf
    least = most = _y(points, f, _ZERO) - _y(points, g, _ZERO)
    i = j = _ZERO
    while i < f_last and j < g_last and most - least <= widest:
        x = min(_x(points, f, i + 1), _x(points, g, j + 1))
        lead = _height(points, f, i, x) - _height(points, g, j, x)
        least, most = min(least, lead), max(most, lead)
        i, j = i + (_x(points, f, i + 1) <= x), j + (_x(points, g, j + 1) <= x)
    return least, most


@inner_kernel
def _keep(
    points: Floats, sizes: Ints, leeway: Floats, slot: int, new: int, thins: bool, comparable: bool
) -> tuple[float, bool]:
    """Let `slot` stand for `new`. Returns `short`, and whether what it held is good enough."""
    short = 0.0
    if thins:
        unit = max(leeway[UNIT_EUR], leeway[UNIT_SHARE] * _y(points, new, _ZERO))
        short = _thin(points, sizes, new, leeway[UNDER] * unit, leeway[OVER] * unit)
        if comparable:
            least, most = _leads(points, sizes, new, slot, leeway[APART] * unit)
            if most - least <= leeway[APART] * unit:
                return short + most, True
    if _replace(points, sizes, slot, new, comparable):
        return short, False
    return short + _y(points, new, _ZERO) - _y(points, slot, _ZERO), True


@inner_kernel
def _write_terminal(points: Floats, sizes: Ints, slot: int, least: float, ceiling: float) -> None:
    n = _put(points, slot, _ZERO, least, 0.0, 0.0)
    sizes[slot] = _put(points, slot, n, ceiling, 0.0, 0.0) if ceiling > least + SAME_KWH else n


@kernel
def slot_after(sizes: Ints, step: int) -> int:
    """Where the V at the end of `step` is, until the next pass."""
    return _value_slot(sizes, step + 1)


@kernel
def mark_stale(sizes: Ints, errors: Floats, first: int, old: Floats, new: Floats) -> None:
    """Both bounds begin at `first`. A step's row limits its own g, and the V after it."""
    errors[_value_slot(sizes, first), IS_STALE] = 1
    for row in range(min(len(old), len(new))):
        for column in range(new.shape[1]):
            if old[row, column] != new[row, column]:
                errors[_value_slot(sizes, first + row), IS_STALE] = 1
                errors[_value_slot(sizes, first + row + 1), IS_STALE] = 1


@kernel
def look_back(
    points: Floats,
    sizes: Ints,
    errors: Floats,
    leeway: Floats,
    ladders: Floats,
    first: int,
    end: int,
    known_end: int,
    first_share: float,
    step_hours: float,
    limits: Floats,
    bounds: Floats,
    least_at_end: float,
) -> tuple[float, bool]:
    """Find V for the steps after `first`. Returns the sum of `short`, which is NaN if it ran out of
    room, and whether any of them is thinned.

    Up to `known_end` the slots hold an earlier pass over the same ladders and limits. Once this
    pass meets that one, it would repeat it up to the next stale step. `bounds` has a row for each
    step, or one for all.
    """
    if 2 * ladders.shape[2] >= points.shape[1]:
        return np.nan, False
    short, is_met, is_thinned = 0.0, False, False
    # Where the earlier pass had to thin, this one begins to before it grows costly.
    is_thinning = first + 1 < known_end and errors[_value_slot(sizes, first + 1), IS_THINNED] > 0
    bound = bounds[min(end - 1 - first, len(bounds) - 1)]
    least = min(max(least_at_end, bound[FLOOR]), bound[CEILING])
    _write_terminal(points, sizes, _value_slot(sizes, end), least, bound[CEILING])
    for step in range(end - 1, first, -1):
        slot = _value_slot(sizes, step)
        is_stale = step >= known_end or errors[slot, IS_STALE] > 0
        if is_stale:
            bound = bounds[min(step - first, len(bounds) - 1)]
            _write_reward(points, sizes, slot + 1, ladders, step, 1.0, step_hours, limits, bound)
        if is_stale or not is_met:
            bound = bounds[min(step - 1 - first, len(bounds) - 1)]
            later = _value_slot(sizes, step + 1)
            new = _step_back(points, sizes, later, slot + 1, bound[FLOOR], bound[CEILING])
            if new == _NO_ROOM:
                return np.nan, False
            thins = sizes[new] > _FEW and leeway[UNIT_EUR] > 0
            thins = thins and (is_thinning or _is_costly(points, sizes, new))
            own, is_met = _keep(points, sizes, leeway, slot, new, thins, step < known_end)
            errors[slot, SHORT], errors[slot, IS_THINNED], errors[slot, IS_STALE] = own, thins, 0
            is_thinning = is_thinning or thins
        short, is_thinned = short + errors[slot, SHORT], is_thinned or errors[slot, IS_THINNED] > 0
    slot, bound = _value_slot(sizes, first), bounds[0]
    if first >= known_end or first_share != 1 or errors[slot, IS_STALE] > 0:
        _write_reward(
            points, sizes, slot + 1, ladders, first, first_share, step_hours, limits, bound
        )
    return short, is_thinned


@kernel
def best_move(points: Floats, sizes: Ints, step: int, stored: float) -> tuple[float, float, float]:
    """The energy to release in `step`, what that earns, and that plus the V of what is left.

    Ties go to the smaller move.
    """
    g, v = _value_slot(sizes, step) + 1, _value_slot(sizes, step + 1)
    v_last, j = sizes[v] - 1, sizes[g] - 1
    release = min(_x(points, g, j), stored - _x(points, v, _ZERO))
    best_release = best_reward = 0.0
    best_value = -np.inf
    i = _ZERO
    while True:
        while i < v_last and stored - _x(points, v, i + 1) >= release - SAME_KWH:
            i += 1
        while j > 0 and _x(points, g, j) > release + SAME_KWH:
            j -= 1
        on_rung_end = _x(points, g, j) >= release - SAME_KWH
        if on_rung_end:
            release = _x(points, g, j)
        reward = _height(points, g, j, release)
        value = reward + _height(points, v, i, stored - release)
        if value > best_value + SAME_EUR or (
            value >= best_value - SAME_EUR and abs(release) < abs(best_release)
        ):
            best_release, best_reward, best_value = release, reward, value
        if i == v_last or (on_rung_end and j == 0):
            return best_release, best_reward, best_value
        release = max(_x(points, g, j - 1 if on_rung_end else j), stored - _x(points, v, i + 1))


@kernel
def power_of(release: float, hours: float, limits: Floats) -> float:
    """The AC power that releases so much from the store."""
    if release > 0:
        return float(-min(release * limits[DISCHARGE_EFFICIENCY] / hours, limits[MAX_DISCHARGE]))
    return float(min(abs(release) / limits[CHARGE_EFFICIENCY] / hours, limits[MAX_CHARGE]))


@kernel
def solve(
    points: Floats,
    sizes: Ints,
    errors: Floats,
    leeway: Floats,
    ladders: Floats,
    first: int,
    known_end: int,
    first_share: float,
    step_hours: float,
    limits: Floats,
    bounds: Floats,
    stored: float,
    least_at_end: float,
    schedule: Floats,
) -> tuple[float, float]:
    """Fill `schedule` with a plan. Returns its value, or NaN if room ran out, and its gap."""
    steps = schedule.shape[1]
    most, is_thinned = look_back(
        points,
        sizes,
        errors,
        leeway,
        ladders,
        first,
        first + steps,
        known_end,
        first_share,
        step_hours,
        limits,
        bounds,
        least_at_end,
    )
    if np.isnan(most):
        return np.nan, np.nan
    objective = 0.0
    hours = step_hours * first_share
    for step in range(steps):
        release, reward, value = best_move(points, sizes, first + step, stored)
        if step == 0:
            most += value
        stored -= release
        objective += reward
        schedule[POWER_KW, step] = power_of(release, hours, limits)
        schedule[STORED_KWH, step] = stored
        hours = step_hours
    gap = most - objective
    return objective, gap if is_thinned and gap > SAME_EUR else 0.0
