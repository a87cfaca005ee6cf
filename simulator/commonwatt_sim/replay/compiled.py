"""A lifetime by the compiled loop where that applies, and else by the manager."""

from bisect import bisect_right
from collections.abc import Callable

import numpy as np

from commonwatt.ageing.health import LEAST_SOH, state_of_health
from commonwatt.ageing.rainflow import residue_wear
from commonwatt.arrays import Floats
from commonwatt.connections.site import Connections
from commonwatt.control.guard import Guard
from commonwatt.forecast.forecaster import Forecaster
from commonwatt.forecast.learner import PAST_HOURS
from commonwatt.forecast.recorded import RecordedForecasts
from commonwatt.history import History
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


def fastest_lifetime(site: Site, history: History, steps: int) -> Lifetime:
    return compiled_lifetime(site, history, steps) or run_backtest(site, history, steps).lifetime


def compiled_lifetime(site: Site, history: History, steps: int) -> Lifetime | None:
    """None where the loop does not apply."""
    market, horizon = Market(site), site.planner.horizon_steps
    if site.planner.solver == "highs" or site.grid.includes_meter or market.peaks:
        return None
    events = market.connections.dated_events()
    if site.replay.foresight == "perfect":
        ladders_of = _ladders_by_block(history, market, horizon, events)
    elif _forecasts_repeat(site, history, events) and not site.host:
        ladders = _ladders_of_each_hour(site, history, market)

        def ladders_of(_block: int) -> Floats:
            return ladders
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
        begin = first
        while begin < first + count:
            block = begin // history.block_steps
            end = min(first + count, (block + 1) * history.block_steps)
            part = buffers._replace(flows=buffers.flows[begin - first :])
            if not compiled_kernel.run_steps(
                setup, part, ladders_of(block), surplus_kw, begin, end
            ):
                return None
            begin = end
        actual = history.played(first, count)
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


def _ladders_by_block(
    history: History, market: Market, horizon: int, events: list[float]
) -> Callable[[int], Floats]:
    """Blocks repeat, so their ladders are made anew only around a dated event."""
    recorded, seconds = RecordedForecasts(history, horizon), history.step_seconds
    made: dict[object, Floats] = {}

    def ladders_of(block: int) -> Floats:
        start = history.origin + block * history.block_steps * seconds
        end = start + len(recorded.block) * seconds
        passed = bisect_right(events, start), bisect_right(events, end)
        key = passed if passed[0] == passed[1] else block
        if key not in made:
            made.clear()
            made[key] = market.ladders(recorded.outlook(start, horizon)[0])
        return made[key]

    return ladders_of


def _forecasts_repeat(site: Site, history: History, events: list[float]) -> bool:
    """With a full warm-up and no event to come, each pass is forecast as the first was."""
    if max(events, default=0) > history.origin:
        return False
    is_small = len(history) * site.planner.horizon_steps <= _MOST_LADDER_ROWS
    return history.step_seconds == HOUR and warm_up_hours(site, history) >= PAST_HOURS and is_small


def _ladders_of_each_hour(site: Site, history: History, market: Market) -> Floats:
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


def _setup(site: Site, history: History) -> compiled_kernel.Setup:
    battery, ageing, planner = site.battery, site.ageing, site.planner
    grid = Connections(site).grid
    is_realistic = site.replay.foresight == "realistic"
    replan_steps = planner.replan_minutes // planner.step_minutes
    return compiled_kernel.Setup(
        step_seconds=history.step_seconds,
        horizon=planner.horizon_steps,
        replan_steps=replan_steps,
        replan_phase=(int(history.times[0]) - site.replan_anchor)
        // history.step_seconds
        % replan_steps,
        history_steps=history.block_steps,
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
        import_limit_kw=grid.import_kw,
        export_limit_kw=grid.export_kw,
        noise_band=float(ageing.noise_band),
        depth_exponent=float(ageing.depth_exponent),
        update_seconds=float(ageing.update_days * DAY),
        fade_per_cycle=ageing.fade_per_cycle,
        fade_per_year=float(ageing.calendar_fade_per_year),
        end_of_life_soh=ageing.end_of_life_soh,
    )
