"""A lifetime by the compiled loop where that applies, and else by the manager."""

import math

import numpy as np

from commonwatt.ageing.health import LEAST_SOH, state_of_health
from commonwatt.ageing.rainflow import residue_wear
from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions
from commonwatt.control.guard import Guard
from commonwatt.forecast.forecaster import Forecaster
from commonwatt.forecast.learner import PAST_HOURS
from commonwatt.forecast.recorded import RecordedForecasts
from commonwatt.market.ledger import FLOWS, price_flows
from commonwatt.market.market import Market
from commonwatt.planning import kernels
from commonwatt.planning.exact import ROOM
from commonwatt.planning.problem import Limits
from commonwatt.settings.base import given_or
from commonwatt.settings.site import Site
from commonwatt.timebase import DAY, HOUR
from commonwatt_sim.replay import compiled_kernel
from commonwatt_sim.replay.backtest import run_backtest
from commonwatt_sim.replay.driver import VirtualClock
from commonwatt_sim.replay.known_data import KnownData, warm_up_hours
from commonwatt_sim.replay.lifetime import Lifetime, Year, steps_per_year, sum_up, year_row

_STACK = _REPLACEMENTS = 4096
_MOST_LADDER_ROWS = 500_000


def fastest_lifetime(site: Site, history: Conditions, steps: int) -> Lifetime:
    return compiled_lifetime(site, history, steps) or run_backtest(site, history, steps).lifetime


def compiled_lifetime(site: Site, history: Conditions, steps: int) -> Lifetime | None:
    """None where the loop does not apply."""
    market, horizon = Market(site), site.planner.horizon_steps
    if site.planner.solver == "highs" or site.grid.includes_meter or market.peaks:
        return None
    recorded = RecordedForecasts(history, horizon)
    start = int(history.times[0])
    if site.replay.foresight == "perfect":
        ladders = market.ladders(recorded.outlook(start, horizon)[0])
    elif _forecasts_repeat(site, history) and not site.host:
        ladders = _ladders_of_each_hour(site, history, market)
    else:
        return None
    setup, year_steps, stack = _setup(site, history), steps_per_year(history), np.zeros(_STACK)
    buffers = compiled_kernel.Buffers(
        state := compiled_kernel.new_state(site.battery.soc_min, stack),
        stack,
        np.zeros(_REPLACEMENTS),
        Limits.of(site.battery, site.battery.capacity_kwh).packed,
        np.zeros(setup.replan_steps),
        *kernels.workspace(horizon, ROOM),
        np.zeros((year_steps, len(FLOWS))),
    )
    surplus_kw = history.meter_kw() @ np.array([1.0, -1.0])
    years: list[Year] = []
    cycles_before = 0.0
    for first in range(0, steps, year_steps):
        count = min(year_steps, steps - first)
        if not compiled_kernel.run_steps(setup, buffers, ladders, surplus_kw, first, first + count):
            return None
        is_history = count == len(history) and first % count == 0
        actual = (
            history if is_history else recorded.actuals(start + first * setup.step_seconds, count)
        )
        sums = sum_up(price_flows(market, actual.times, actual, buffers.flows[:count]))
        wear = state[compiled_kernel.CLOSED_WEAR] + residue_wear(
            stack[: int(state[compiled_kernel.STACK_SIZE])].tolist(),
            int(state[compiled_kernel.STACK_SIZE]),
            setup.depth_exponent,
        )
        age = (first + count) * setup.step_seconds - state[compiled_kernel.INSTALLED_AT]
        soh = max(state_of_health(wear, age, setup.fade_per_cycle, setup.fade_per_year), LEAST_SOH)
        cycles = float(state[compiled_kernel.RETIRED_WEAR] + wear)
        years.append(year_row(len(years) + 1, sums, cycles - cycles_before, float(soh)))
        cycles_before = cycles
    replaced = buffers.replaced_at[: int(state[compiled_kernel.REPLACEMENTS])] / (
        year_steps * setup.step_seconds
    )
    return Lifetime(years, steps / year_steps, replaced.tolist(), int(state[compiled_kernel.PLANS]))


def _forecasts_repeat(site: Site, history: Conditions) -> bool:
    """With a full warm-up, each pass of the history is forecast as the first was."""
    is_small = len(history) * site.planner.horizon_steps <= _MOST_LADDER_ROWS
    return history.step_seconds == HOUR and warm_up_hours(site, history) >= PAST_HOURS and is_small


def _ladders_of_each_hour(site: Site, history: Conditions, market: Market) -> Floats:
    """Forecasts do not depend on the battery, so one pass serves every year."""
    clock = VirtualClock(float(history.times[0]))
    forecaster = Forecaster(site, KnownData(site, history, clock))
    forecaster.observe(clock.time, 0.0, 0.0)
    ladders = []
    for pv_kw, load_kw in history.meter_kw().tolist():
        ladders.append(
            market.ladders(forecaster.outlook(clock.time, site.planner.horizon_steps)[0])
        )
        forecaster.observe(clock.time, pv_kw, load_kw)
        clock.time += HOUR
    return np.concatenate(ladders)


def _setup(site: Site, history: Conditions) -> compiled_kernel.Setup:
    battery, ageing, planner, grid = site.battery, site.ageing, site.planner, site.grid
    is_realistic = site.replay.foresight == "realistic"
    replan_steps = planner.replan_minutes // planner.step_minutes
    return compiled_kernel.Setup(
        step_seconds=history.step_seconds,
        horizon=planner.horizon_steps,
        replan_steps=replan_steps,
        replan_phase=(int(history.times[0]) - site.replan_anchor)
        // history.step_seconds
        % replan_steps,
        history_steps=len(history),
        rows_per_plan=planner.horizon_steps if is_realistic else 0,
        hold=planner.terminal == "hold",
        follows_meter=is_realistic and Guard(site).follows_meter,
        self_consumption=planner.mode == "self_consumption",
        nameplate_kwh=float(battery.capacity_kwh),
        soc_min=float(battery.soc_min),
        soc_max=float(battery.soc_max),
        max_charge_kw=given_or(battery.max_charge_kw, -1),
        max_discharge_kw=given_or(battery.max_discharge_kw, -1),
        charge_efficiency=float(battery.charge_efficiency),
        discharge_efficiency=float(battery.discharge_efficiency),
        import_limit_kw=given_or(grid.import_limit_kw, math.inf),
        export_limit_kw=given_or(grid.export_limit_kw, math.inf),
        noise_band=float(ageing.noise_band),
        depth_exponent=float(ageing.depth_exponent),
        update_seconds=float(ageing.update_days * DAY),
        fade_per_cycle=ageing.fade_per_cycle,
        fade_per_year=float(ageing.calendar_fade_per_year),
        end_of_life_soh=ageing.end_of_life_soh,
    )
