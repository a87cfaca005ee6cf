"""A lifetime by the compiled loop where that applies, and else by the manager."""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from commonwatt.ageing.update import (
    NEW_STATE,
    Fading,
    full_cycles,
    life_seconds,
    state_of_health,
    update_health,
)
from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions
from commonwatt.control.dispatch.following import is_held_to_meter
from commonwatt.forecast.learner import PAST_HOURS
from commonwatt.forecast.recorded import RecordedForecasts
from commonwatt.history import History
from commonwatt.market.energy_book import FLOWS
from commonwatt.market.ledger import price_flows
from commonwatt.market.margins import SITUATION_SIZE
from commonwatt.market.market import Market
from commonwatt.planning import kernels
from commonwatt.planning.exact import ROOM, bold_leeway
from commonwatt.planning.problem import Limits, Rating
from commonwatt.planning.solvers import tolerance_of
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR
from commonwatt_sim.replay import compiled_kernel as kernel
from commonwatt_sim.replay.backtest import run_backtest
from commonwatt_sim.replay.hourly_outlooks import hourly_outlooks
from commonwatt_sim.replay.known_data import warm_up_hours
from commonwatt_sim.replay.lifetime import Lifetime, Year, steps_per_year, sum_up, year_row

_STACK = _REPLACEMENTS = 4096
_MOST_LADDER_ROWS = 500_000
_NOTHING = np.empty((0, 0))


def fastest_lifetime(site: Site, history: History, steps: int) -> Lifetime:
    return compiled_lifetime(site, history, steps) or run_backtest(site, history, steps).lifetime


def compiled_lifetime(site: Site, history: History, steps: int) -> Lifetime | None:
    """None where the loop does not apply."""
    market, horizon = Market(site), site.planner.horizon_steps
    if site.planner.solver == "highs" or market.peaks or site.sells_ahead:
        return None
    if market.holding or market.curtailing or market.connections.grid.varies:
        return None
    if site.batteries or history.breakdown or len(market.countings) > 1:
        return None
    last_seen = history.origin + (steps + horizon) * history.step_seconds + HOUR
    events = [time for time in market.dated_events(history) if history.origin < time <= last_seen]
    if site.replay.foresight == "perfect":
        arrays_of = _arrays_by_block(history, market, horizon, events)
    elif _forecasts_repeat(site, history, market) and not site.host:
        arrays_of = _arrays_by_pass(site, history, market, events)
    else:
        return None
    setup, year_steps = _setup(site, history, market), steps_per_year(history)
    buffers = kernel.Buffers(
        state := np.zeros(kernel.STATE_SIZE),
        np.array(NEW_STATE),
        np.zeros(_STACK),
        np.zeros(3 * _STACK),
        np.zeros(_REPLACEMENTS),
        Limits.of(site.battery, site.battery.capacity_kwh).as_bounds,
        np.zeros(SITUATION_SIZE),
        np.zeros(setup.replan_steps),
        *kernels.workspace(horizon, ROOM),
        bold_leeway(tolerance_of(site.planner.solver, site.site.currency), horizon),
        np.zeros((year_steps, len(FLOWS))),
    )
    state[kernel.SOC], health = site.battery.soc_min, (setup.fading, buffers.health, buffers.stack)
    update_health(*health, buffers.closed, 0.0, site.battery.soc_min)
    years: list[Year] = []
    cycles_before = 0.0
    for first in range(0, steps, year_steps):
        begin, last = first, min(first + year_steps, steps)
        while begin < last:
            block = begin // history.block_steps
            end = min(last, (block + 1) * history.block_steps)
            part = buffers._replace(flows=buffers.flows[begin - first :])
            if not kernel.run_steps(setup, part, arrays_of(block), begin, end):
                return None
            begin = end
        actual = history.played(first, last - first)
        sums = sum_up(price_flows(market, actual.clock, actual, buffers.flows[: last - first]))
        soh = state_of_health(*health, last * setup.step_seconds - state[kernel.INSTALLED_AT])
        cycles = float(state[kernel.RETIRED_WEAR] + full_cycles(*health))
        years.append(year_row(len(years) + 1, sums, cycles - cycles_before, float(soh)))
        cycles_before = cycles
    year_seconds, installed_at = year_steps * setup.step_seconds, float(state[kernel.INSTALLED_AT])
    replaced = (buffers.replaced_at[: int(state[kernel.REPLACEMENTS])] / year_seconds).tolist()
    life = life_seconds(*health, steps * setup.step_seconds - installed_at)
    projected = None if life is None else (installed_at + life) / year_seconds
    return Lifetime(years, steps / year_steps, replaced, int(state[kernel.PLANS]), projected)


def _arrays_by_block(
    history: History, market: Market, horizon: int, events: list[float]
) -> Callable[[int], kernel.Tables]:
    """Blocks repeat, so their ladders and readings are made anew only around a dated event."""
    recorded, seconds = RecordedForecasts(history, horizon), history.step_seconds
    made: dict[object, kernel.Tables] = {}

    def arrays_of(block: int) -> kernel.Tables:
        start = history.origin + block * history.block_steps * seconds
        end = start + len(recorded.block) * seconds
        passed = bisect_right(events, start), bisect_right(events, end)
        key = passed if passed[0] == passed[1] else block
        if key not in made:
            made.clear()
            conditions = recorded.outlook(start, horizon)[0]
            ladders, metered = market.ladders(conditions), _metered(market, conditions)
            made[key] = kernel.Tables(ladders, _NOTHING, market.rules, metered)
        return made[key]

    return arrays_of


def _metered(market: Market, conditions: Conditions) -> Floats:
    surplus_kw = conditions.meter_kw() @ np.array([1.0, -1.0])
    return np.column_stack([surplus_kw, *market.connections.room_kw(conditions)])


def _forecasts_repeat(site: Site, history: History, market: Market) -> bool:
    """With a full warm-up and the same members throughout, each pass is forecast as the first."""
    if max(market.connections.membership_times(), default=0) > history.origin:
        return False
    is_small = len(history) * site.planner.horizon_steps <= _MOST_LADDER_ROWS
    return history.step_seconds == HOUR and warm_up_hours(site, history) >= PAST_HOURS and is_small


def _arrays_by_pass(
    site: Site, history: History, market: Market, events: list[float]
) -> Callable[[int], kernel.Tables]:
    """Forecasts do not depend on the battery, so one pass serves every year.

    There is one table of ladders, with a row for each hour and step ahead. A batch's are made anew
    in place, where a dated event has changed their rates since the last pass.
    """
    batches, rows = hourly_outlooks(site, history), len(history) * site.planner.horizon_steps
    margins, ladders = (np.empty((rows, *one.shape[1:])) for one in market.priced(batches[0])[0])
    arrays = kernel.Tables(ladders, margins, market.rules, _metered(market, history))
    passed_when_priced: dict[int, int | None] = {}

    def arrays_of(number: int) -> kernel.Tables:
        shift, first = number * len(history) * HOUR, 0
        for batch in batches:
            before, after = (bisect_right(events, batch.clock[end] + shift) for end in (0, -1))
            if before != after or passed_when_priced.get(first) != before:
                moved = replace(batch, clock=batch.clock + shift)
                part = slice(first, first + len(batch))
                margins[part], ladders[part] = market.priced(moved)[0]
                passed_when_priced[first] = before if before == after else None
            first += len(batch)
        return arrays

    return arrays_of


def _setup(site: Site, history: History, market: Market) -> kernel.Setup:
    planner, is_realistic = site.planner, site.replay.foresight == "realistic"
    replan_steps = planner.replan_minutes // planner.step_minutes
    reads_meter = is_realistic or market.connections.need_a_meter
    return kernel.Setup(
        step_seconds=history.step_seconds,
        horizon=planner.horizon_steps,
        replan_steps=replan_steps,
        replan_phase=(history.origin - site.replan_anchor) // history.step_seconds % replan_steps,
        history_steps=history.block_steps,
        rows_per_plan=planner.horizon_steps if is_realistic else 0,
        hold=planner.terminal == "hold",
        follows_meter=is_realistic and planner.follow_meter,
        fine_eur_per_kwh=site.market.imbalance_eur_per_mwh / 1000,
        is_held_to_meter=reads_meter and is_held_to_meter(planner),
        self_consumption=planner.mode == "self_consumption",
        nameplate_kwh=float(site.battery.capacity_kwh),
        min_power_kw=float(site.battery.min_power_kw),
        rating=Rating.of(site.battery),
        fading=Fading.of(site.ageing),
    )
