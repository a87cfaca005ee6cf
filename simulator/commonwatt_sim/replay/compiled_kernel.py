"""The replay's inner loop as compiled code, for sweeps.

Limits, guard, health and the battery model are the manager's own functions, compiled as they are.
Only the order of the calls is written here, and a plan that is sure to begin with a rest is not
solved. Property tests and each study's winners check both.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from numba.extending import register_jitable

from commonwatt.ageing.cells import anode_potential, calendar_rate, exponents, growth, loss
from commonwatt.ageing.rainflow import close_cycles, extend, residue_wear
from commonwatt.ageing.update import (
    CAPACITY_SHARE,
    NEW_STATE,
    STACK_SIZE,
    Fading,
    age_cell,
    full_cycles,
    is_worn_out,
    state_of_health,
    update_health,
)
from commonwatt.arrays import Floats, Ints, kernel
from commonwatt.control.dispatch.following import allowed_kw
from commonwatt.control.dispatch.guard import Room, metered_room_kw, narrow
from commonwatt.control.plans.planner import ROUNDING_KWH
from commonwatt.market.margins import (
    ABOVE_EUR,
    AGREED_KW,
    BELOW_EUR,
    LEAST_KW,
    MOST_KW,
    best_power_kw,
)
from commonwatt.market.margins import SURPLUS_KW as SURPLUS
from commonwatt.planning.kernels import best_move, look_back, power_of, slot_after
from commonwatt.planning.problem import CEILING, FLOOR, Rating, gained_kwh, limits_at
from commonwatt.timebase import HOUR
from commonwatt_sim.battery import run_battery
from commonwatt_sim.fingerprint import engine_fingerprint
from commonwatt_sim.replay.sure_rest import gains_eur_per_kwh, is_sure_to_rest

_Function = TypeVar("_Function")


def _inlined(function: _Function) -> _Function:
    """Compile it into the loop, and so under the loop's key in the cache."""
    register_jitable(_nrt=False, error_model="numpy", forceinline=True)(function)
    return function


for _shared in (
    *(close_cycles, extend, residue_wear, full_cycles, is_worn_out, state_of_health, update_health),
    *(age_cell, anode_potential, calendar_rate, exponents, growth, loss),
    *(allowed_kw, metered_room_kw, narrow, gained_kwh, limits_at, run_battery),
    *(gains_eur_per_kwh, is_sure_to_rest),
):
    _inlined(_shared)

# Entries of the state.
SOC, RETIRED_WEAR, INSTALLED_AT, PLANS, PLANNED_AT, REPLACEMENTS, KNOWN_END, FIRST_ROW = range(8)
STATE_SIZE = 8
# Columns of what the meters show.
SURPLUS_KW, CHARGE_ROOM_KW, DISCHARGE_ROOM_KW = range(3)


class Setup(NamedTuple):
    """Times count from the replay's start."""

    step_seconds: int
    horizon: int
    replan_steps: int
    replan_phase: int
    history_steps: int
    rows_per_plan: int
    """0 if all plans share the ladders, else how many rows each has of its own."""
    hold: bool
    follows_meter: bool
    is_held_to_meter: bool
    self_consumption: bool
    fine_eur_per_kwh: float
    nameplate_kwh: float
    min_power_kw: float
    rating: Rating
    fading: Fading


class Buffers(NamedTuple):
    state: Floats
    health: Any
    stack: Any
    closed: Any
    replaced_at: Floats
    bounds: Any
    """The limits, as one row."""
    situation: Floats
    planned_kw: Floats
    points: Floats
    sizes: Ints
    errors: Floats
    leeway: Floats
    flows: Floats
    """A row of the ledger's FLOWS for each step."""


class Tables(NamedTuple):
    ladders: Floats
    margins: Floats
    """Row for row with the ladders, if the meter is followed."""
    rules: Floats
    metered: Floats
    """What the meters show in each step."""


@_inlined
def _resize(s: Setup, health: Floats, limits: Floats) -> float:
    capacity_kwh = float(s.nameplate_kwh * health[CAPACITY_SHARE])
    for entry, value in enumerate(limits_at(s.rating, capacity_kwh)):
        limits[entry] = value
    return capacity_kwh


@_inlined
def _plan(
    s: Setup, buffers: Buffers, ladders: Floats, first: int, known_end: int, stored: float
) -> bool:
    """Fill `planned_kw`, as far as the next plan. Returns False unless the plan is exact.

    What thinning gives depends on the plans before, and this loop skips some.
    """
    points, sizes, bounds, limits = buffers.points, buffers.sizes, buffers.bounds, buffers.bounds[0]
    hours, end, followed = s.step_seconds / HOUR, first + s.horizon, stored
    least = min(stored, limits[CEILING]) if s.hold else limits[FLOOR]
    errors, leeway = buffers.errors, buffers.leeway
    short, is_thinned = look_back(
        points,
        sizes,
        errors,
        leeway,
        ladders,
        first,
        end,
        known_end,
        1.0,
        hours,
        limits,
        bounds,
        least,
    )
    if is_thinned or math.isnan(short):
        return False
    for ahead in range(s.replan_steps):
        release = best_move(points, sizes, first + ahead, stored)[0]
        stored -= release
        planned = power_of(release, hours, limits)
        if s.min_power_kw:
            free = Room(math.inf, math.inf, math.inf, math.inf)
            planned = narrow(planned, limits, followed, hours, free, s.min_power_kw)[0]
            followed += gained_kwh(planned * hours, limits)
        buffers.planned_kw[ahead] = planned
    return True


def _compile(fingerprint: str) -> Callable[[Setup, Buffers, Tables, int, int], bool]:
    """numba keys its cache on a function's own file and its closure. The fingerprint is in the
    closure, so that a change to any function called here compiles the loop again."""

    def run(s: Setup, buffers: Buffers, tables: Tables, begin: int, end: int) -> bool:
        """Replay steps `begin` to `end`. Returns False if only the manager can."""
        state, health, stack, closed, replaced_at, bounds, situation = buffers[:7]
        (planned_kw, points, sizes, _, _, flows), limits = buffers[7:], bounds[0]
        ladders, margins, rules, metered = tables
        hours, known_end = s.step_seconds / HOUR, int(state[KNOWN_END])
        capacity, planned_at = _resize(s, health, limits), int(state[PLANNED_AT])
        row, phase = begin % s.history_steps, (begin + s.replan_phase) % s.replan_steps
        needs_first_move_only = s.replan_steps == 1 and not s.follows_meter
        for step in range(begin, end):
            stored = state[SOC] * capacity
            if phase == 0 or step == 0:
                if not limits[FLOOR] - ROUNDING_KWH <= stored <= limits[CEILING] + ROUNDING_KWH:
                    return False
                first = row * s.rows_per_plan if s.rows_per_plan else row
                if s.rows_per_plan or first + s.horizon <= known_end:
                    known_end = 0
                planned_at, state[PLANS], state[FIRST_ROW] = step, state[PLANS] + 1, first
                if needs_first_move_only and is_sure_to_rest(
                    ladders, first, first + s.horizon, hours, limits, stored, s.hold
                ):
                    planned_kw[0] = 0.0
                elif _plan(s, buffers, ladders, first, known_end, stored):
                    known_end = first + s.horizon
                else:
                    return False

            planned = power = planned_kw[step - planned_at]
            if s.follows_meter:
                ahead = int(state[FIRST_ROW]) + step - planned_at
                slot = slot_after(sizes, ahead)
                situation[SURPLUS] = surplus_kw = metered[row, SURPLUS_KW]
                situation[LEAST_KW], situation[MOST_KW] = allowed_kw(
                    surplus_kw, limits, s.is_held_to_meter, s.self_consumption
                )
                situation[AGREED_KW] = planned if s.fine_eur_per_kwh else 0.0
                situation[ABOVE_EUR], situation[BELOW_EUR] = s.fine_eur_per_kwh, -s.fine_eur_per_kwh
                worth = points[slot, : sizes[slot]]
                power = best_power_kw(
                    hours, stored, worth, limits, margins[ahead], rules, situation, planned, 0.0
                )
            if power:
                meter_kw = math.inf
                if s.is_held_to_meter:
                    meter_kw = metered_room_kw(power, metered[row, SURPLUS_KW], s.self_consumption)
                connection_kw = metered[row, CHARGE_ROOM_KW if power > 0 else DISCHARGE_ROOM_KW]
                room = Room(meter_kw, math.inf, math.inf, connection_kw)
                power = narrow(power, limits, stored, hours, room, s.min_power_kw)[0]
                state[SOC], power = run_battery(
                    state[SOC],
                    power,
                    hours,
                    capacity,
                    s.rating.charge_efficiency,
                    s.rating.discharge_efficiency,
                )
            flow = flows[step - begin]
            flow[0], flow[1] = max(power, 0.0) * hours, max(-power, 0.0) * hours
            flow[2], flow[3] = planned * hours, state[SOC]

            time, share = float((step + 1) * s.step_seconds), health[CAPACITY_SHARE]
            update_health(s.fading, health, stack, closed, time - state[INSTALLED_AT], state[SOC])
            if health[CAPACITY_SHARE] != share:
                if is_worn_out(s.fading, health):
                    replaced_at[int(state[REPLACEMENTS])] = state[INSTALLED_AT] = time
                    state[REPLACEMENTS] += 1
                    state[RETIRED_WEAR] += full_cycles(s.fading, health, stack)
                    for entry, value in enumerate(NEW_STATE):
                        health[entry] = value
                    update_health(s.fading, health, stack, closed, 0.0, state[SOC])
                capacity, known_end = _resize(s, health, limits), 0
            if health[STACK_SIZE] == len(stack) or state[REPLACEMENTS] == len(replaced_at):
                return False
            row = row + 1 if row + 1 < s.history_steps else 0
            phase = phase + 1 if phase + 1 < s.replan_steps else 0
        state[KNOWN_END], state[PLANNED_AT] = known_end, planned_at
        return len(fingerprint) > 0

    return kernel(run)


run_steps = _compile(engine_fingerprint())
