"""The replay's inner loop as compiled code, for sweeps.

It calls the functions that the manager and the battery model call, in the same order, so both give
the same lifetime. Property tests and each study's winners check that.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from commonwatt.ageing.health import LEAST_SOH, state_of_health
from commonwatt.ageing.rainflow import close_cycle, extend, residue_wear
from commonwatt.arrays import Floats, Ints, kernel
from commonwatt.control.guard import charge_room_kw, discharge_room_kw, within_meter_kw
from commonwatt.control.planner import ROUNDING_KWH
from commonwatt.planning.kernels import best_move, look_back, power_of
from commonwatt.planning.problem import CEILING, FLOOR, MAX_CHARGE, MAX_DISCHARGE
from commonwatt.timebase import HOUR
from commonwatt_sim.battery import run_battery
from commonwatt_sim.fingerprint import engine_fingerprint

for _shared in (
    *(state_of_health, close_cycle, extend, residue_wear, run_battery),
    *(charge_room_kw, discharge_room_kw, within_meter_kw),
):
    register_jitable(_nrt=False, error_model="numpy")(_shared)

# Entries of the state.
SOC, CAPACITY_SHARE, CLOSED_WEAR, RETIRED_WEAR, INSTALLED_AT, UPDATES = range(6)
STACK_SIZE, PLANS, PLANNED_AT, REPLACEMENTS, KNOWN_END = range(6, 11)
STATE_SIZE = 11


class Setup(NamedTuple):
    """Times count from the replay's start. A power limit below zero means 1C."""

    step_seconds: int
    horizon: int
    replan_steps: int
    replan_phase: int
    history_steps: int
    rows_per_plan: int
    """0 if all plans share the ladders, else how many rows each has of its own."""
    hold: bool
    follows_meter: bool
    self_consumption: bool
    nameplate_kwh: float
    soc_min: float
    soc_max: float
    max_charge_kw: float
    max_discharge_kw: float
    charge_efficiency: float
    discharge_efficiency: float
    import_limit_kw: float
    export_limit_kw: float
    noise_band: float
    depth_exponent: float
    update_seconds: float
    fade_per_cycle: float
    fade_per_year: float
    end_of_life_soh: float


class Buffers(NamedTuple):
    state: Floats
    stack: Floats
    replaced_at: Floats
    limits: Floats
    planned_kw: Floats
    points: Floats
    sizes: Ints
    flows: Floats
    """A row of the ledger's FLOWS for each step."""


@register_jitable(_nrt=False, error_model="numpy")  # type: ignore[untyped-decorator]
def _set_limits(s: Setup, capacity_kwh: float, limits: Floats) -> None:
    limits[FLOOR], limits[CEILING] = s.soc_min * capacity_kwh, s.soc_max * capacity_kwh
    limits[MAX_CHARGE] = capacity_kwh if s.max_charge_kw < 0 else s.max_charge_kw
    limits[MAX_DISCHARGE] = capacity_kwh if s.max_discharge_kw < 0 else s.max_discharge_kw


@register_jitable(_nrt=False, error_model="numpy")  # type: ignore[untyped-decorator]
def _guard(s: Setup, wanted_kw: float, stored: float, limits: Floats, hours: float) -> float:
    if wanted_kw > 0:
        room = charge_room_kw(stored, limits[CEILING], s.charge_efficiency, hours)
        return float(max(min(wanted_kw, limits[MAX_CHARGE], s.import_limit_kw, room), 0.0))
    room = discharge_room_kw(stored, limits[FLOOR], s.discharge_efficiency, hours)
    return float(-max(min(-wanted_kw, limits[MAX_DISCHARGE], s.export_limit_kw, room), 0.0))


@register_jitable(_nrt=False, error_model="numpy")  # type: ignore[untyped-decorator]
def _age(s: Setup, state: Floats, stack: Any, replaced_at: Floats, time: float) -> bool:
    """Count the new reading, and return whether the capacity changed."""
    size = extend(stack, int(state[STACK_SIZE]), state[SOC] * state[CAPACITY_SHARE], s.noise_band)
    while size >= 3:
        size, depth, _, count = close_cycle(stack, size)
        if not count:
            break
        state[CLOSED_WEAR] += count * depth**s.depth_exponent
    state[STACK_SIZE] = size
    age = time - state[INSTALLED_AT]
    if age < state[UPDATES] * s.update_seconds + s.update_seconds / 2:
        return False  # Far from the next update, and the division below is slow.
    if age // s.update_seconds == state[UPDATES]:
        return False
    wear = state[CLOSED_WEAR] + residue_wear(stack, size, s.depth_exponent)
    share = max(state_of_health(wear, age, s.fade_per_cycle, s.fade_per_year), LEAST_SOH)
    changed = share != state[CAPACITY_SHARE]
    state[UPDATES], state[CAPACITY_SHARE] = age // s.update_seconds, share
    if share <= s.end_of_life_soh:
        replaced_at[int(state[REPLACEMENTS])] = time
        state[REPLACEMENTS] += 1
        state[RETIRED_WEAR] += wear
        state[CAPACITY_SHARE], state[CLOSED_WEAR], state[UPDATES] = 1.0, 0.0, 0.0
        state[INSTALLED_AT], state[STACK_SIZE], stack[0] = time, 1, state[SOC]
    return bool(changed)


def _compile(fingerprint: str) -> Callable[[Setup, Buffers, Floats, Floats, int, int], bool]:
    """numba keys its cache on a function's own file and its closure. The fingerprint is in the
    closure, so that a change to any function called here compiles the loop again."""

    def run(
        s: Setup, buffers: Buffers, ladders: Floats, surplus_kw: Floats, begin: int, end: int
    ) -> bool:
        """Replay steps `begin` to `end`. Returns False if only the manager can."""
        state, stack, replaced_at, limits, planned_kw, points, sizes, flows = buffers
        hours, known_end = s.step_seconds / HOUR, int(state[KNOWN_END])
        capacity, planned_at = s.nameplate_kwh * state[CAPACITY_SHARE], int(state[PLANNED_AT])
        row, phase = begin % s.history_steps, (begin + s.replan_phase) % s.replan_steps
        _set_limits(s, capacity, limits)
        for step in range(begin, end):
            stored = state[SOC] * capacity
            if phase == 0 or step == 0:
                if not limits[FLOOR] - ROUNDING_KWH <= stored <= limits[CEILING] + ROUNDING_KWH:
                    return False
                first = row * s.rows_per_plan if s.rows_per_plan else row
                if s.rows_per_plan or first + s.horizon <= known_end:
                    known_end = 0
                least = min(stored, limits[CEILING]) if s.hold else limits[FLOOR]
                if not look_back(
                    points,
                    sizes,
                    ladders,
                    first,
                    first + s.horizon,
                    known_end,
                    1.0,
                    hours,
                    limits,
                    least,
                ):
                    return False
                known_end, planned_at, expected = first + s.horizon, step, stored
                state[PLANS] += 1
                for ahead in range(s.replan_steps):
                    release, _ = best_move(points, sizes, first + ahead, expected)
                    expected -= release
                    planned_kw[ahead] = power_of(release, hours, limits)
            planned = power = planned_kw[step - planned_at]
            if s.follows_meter:
                power = within_meter_kw(power, surplus_kw[row], s.self_consumption)
            if power:
                power = _guard(s, power, stored, limits, hours)
                state[SOC], power = run_battery(
                    state[SOC], power, hours, capacity, s.charge_efficiency, s.discharge_efficiency
                )
            flow = flows[step - begin]
            flow[0], flow[1] = max(power, 0.0) * hours, max(-power, 0.0) * hours
            flow[2], flow[3] = planned * hours, state[SOC]
            if _age(s, state, stack, replaced_at, float((step + 1) * s.step_seconds)):
                capacity, known_end = s.nameplate_kwh * state[CAPACITY_SHARE], 0
                _set_limits(s, capacity, limits)
            if state[STACK_SIZE] == len(stack) or state[REPLACEMENTS] == len(replaced_at):
                return False
            row = row + 1 if row + 1 < s.history_steps else 0
            phase = phase + 1 if phase + 1 < s.replan_steps else 0
        state[KNOWN_END], state[PLANNED_AT] = known_end, planned_at
        return len(fingerprint) > 0

    return kernel(run)


run_steps = _compile(engine_fingerprint())


def new_state(soc: float, stack: Floats) -> Floats:
    state = np.zeros(STATE_SIZE)
    state[SOC], state[CAPACITY_SHARE], state[STACK_SIZE], stack[0] = soc, 1.0, 1, soc
    return state
