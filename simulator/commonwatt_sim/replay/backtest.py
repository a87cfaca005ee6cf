"""Replay a site for some years, check the books, and sum up."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING

from commonwatt.activation_cost import with_activation_cost
from commonwatt.control.ports import Recorder
from commonwatt.errors import CheckError, InputError
from commonwatt.history import History
from commonwatt.market.caveats import caveats
from commonwatt.market.fleet_books import own_column
from commonwatt.series.history import load_history
from commonwatt.settings.batteries import SITE_BATTERY, ListedBattery
from commonwatt.settings.effects.ignored import warn_of_ignored_settings
from commonwatt.settings.site import Site
from commonwatt.timebase import DAY
from commonwatt_sim.battery import BatteryModel
from commonwatt_sim.replay.capture import capture_of
from commonwatt_sim.replay.driver import Replay, VirtualClock
from commonwatt_sim.replay.lifetime import (
    DEFAULT_YEARS,
    BatteryLife,
    Lifetime,
    Year,
    steps_per_year,
    year_row,
)
from commonwatt_sim.replay.overload import needed_sizes
from commonwatt_sim.replay.recorder import ReplayRecorder
from commonwatt_sim.replay.result import BacktestResult
from commonwatt_sim.replay.strategies import make_strategy
from commonwatt_sim.replay.warnings import warn_about_replay

if TYPE_CHECKING:
    from commonwatt_sim.replay.wire import Wire

MAX_YEARS = 1000
_OWN_SUMS = ("charged_kwh", "discharged_kwh", "earned_eur")

Progress = Callable[[int, int], None]
"""Told how much is done, out of how much."""
Wiring = Callable[[ExitStack, BatteryModel, Recorder], "Wire"]


def backtest(
    site: Site,
    *,
    years: int | None = None,
    days: int | None = None,
    keep_steps: bool = False,
    progress: Progress | None = None,
) -> BacktestResult:
    """Replay `site` for `years` (20 by default) or `days`."""
    warn_of_ignored_settings(site, "backtest")
    history = load_history(site)
    steps = count_steps(history, years, days)
    warn_about_replay(site, history, steps)
    return run_backtest(site, history, steps, keep_steps=keep_steps, progress=progress)


def count_steps(history: History, years: int | None, days: int | None) -> int:
    if years is not None and days is not None:
        raise InputError("Give years or days, not both.")
    if days is not None:
        if not 1 <= days <= 365 * MAX_YEARS:
            raise InputError(f"days must be from 1 to {365 * MAX_YEARS}.")
        return days * DAY // history.step_seconds
    if years is not None and not 1 <= years <= MAX_YEARS:
        raise InputError(f"years must be from 1 to {MAX_YEARS}.")
    return (years or DEFAULT_YEARS) * steps_per_year(history)


def run_backtest(
    site: Site,
    history: History,
    steps: int,
    *,
    keep_steps: bool = False,
    progress: Progress | None = None,
    wiring: Wiring | None = None,
    strategy: str | None = None,
) -> BacktestResult:
    """`strategy` is by default the site's foresight."""
    site, strategy = with_activation_cost(site), strategy or site.replay.foresight
    start, year_steps = int(history.times[0]), steps_per_year(history)
    year_seconds = year_steps * history.step_seconds
    recorder = ReplayRecorder(math.inf if keep_steps else start + year_seconds)
    models = {one.id: BatteryModel(one, one.soc_min, start) for one in site.fleet}
    if wiring and site.batteries:
        raise InputError(
            "--wire and --external replay one [battery], and the site has [[batteries]]."
        )
    slow = wiring is not None or site.planner.solver == "highs"
    stride = (1 if slow else 73) * DAY // history.step_seconds
    years: list[Year] = []
    with ExitStack() as stack:
        wire = wiring(stack, models[SITE_BATTERY], recorder) if wiring else None
        clock = VirtualClock(float(start))
        how = make_strategy(
            strategy, site, history, clock, recorder.measured_hour, 0 if wire else steps
        )
        replay = Replay(
            history, how, clock, {SITE_BATTERY: wire} if wire else models, wire or recorder
        )
        for first in range(0, steps, year_steps):
            last = min(first + year_steps, steps)
            cycles = replay.full_cycles()
            gained = {name: life.gained_kwh for name, life in replay.lives.items()}
            for done in range(first, last, stride):
                replay.run(min(stride, last - done))
                if wire:
                    wire.flush(replay.manager, replay.clock.time)
                if progress:
                    progress(min(done + stride, last), steps)
            sums = recorder.take_sums()
            for one in site.fleet if not (wire and wire.external) else ():  # It has its own losses.
                _check_energy_balance(one, sums, replay.lives[one.id].gained_kwh - gained[one.id])
            years.append(_year(site, len(years) + 1, sums, replay, cycles))
    lives = [
        BatteryLife(
            id=one.id,
            replacement_years=[
                (t - start) / year_seconds for t in replay.lives[one.id].replacement_times
            ],
            projected_life_years=one.wears_out_at and (one.wears_out_at - start) / year_seconds,
        )
        for one in replay.manager.status().batteries
    ]
    is_overloaded = any(year["overload_kwh"] > 1e-6 for year in years)
    replaced = sorted(year for life in lives for year in life["replacement_years"])
    projected = min(filter(None, (life["projected_life_years"] for life in lives)), default=None)
    return BacktestResult(
        site,
        strategy,
        Lifetime(
            years,
            steps / year_steps,
            replaced,
            replay.plans,
            projected,
            lives if site.batteries else [],
            replay.bounded_plans,
            replay.greatest_gap_eur,
        ),
        partial(capture_of, site, history, min(steps, year_steps), years[0]),
        recorder.cycles_by_depth,
        recorder.kept,
        recorder.forecast_scores(),
        [*caveats(site, history)],
        needed_sizes(site, history.played(0, min(steps, year_steps))) if is_overloaded else [],
    )


def _year(
    site: Site, number: int, sums: dict[str, float], replay: Replay, cycles_before: dict[str, float]
) -> Year:
    """Cycles and health are the batteries' means, by capacity."""
    cycles = {name: n - cycles_before[name] for name, n in replay.full_cycles().items()}
    sohs = {one.id: one.soh for one in replay.manager.status().batteries}
    weights = {one.id: one.capacity_kwh / site.combined.capacity_kwh for one in site.fleet}
    totals = {name: value for name, value in sums.items() if "/" not in name}
    means = (sum(weights[name] * value for name, value in of.items()) for of in (cycles, sohs))
    row = year_row(number, totals, *means)
    if site.batteries:
        row["batteries"] = [
            {
                "id": name,
                **{key: sums[own_column(name, key)] for key in _OWN_SUMS},
                "equivalent_full_cycles": cycles[name],
                "soh": sohs[name],
            }
            for name in sohs
        ]
    return row


def _check_energy_balance(
    battery: ListedBattery, sums: dict[str, float], gained_kwh: float
) -> None:
    """The ledger's flows, less losses, must explain the change in the battery's store."""
    charged, discharged = (
        sums.get(own_column(battery.id, key), sums[key]) for key in _OWN_SUMS[:2]
    )
    stored = charged * battery.charge_efficiency
    error_kwh = stored - discharged / battery.discharge_efficiency - gained_kwh
    if not abs(error_kwh) <= 1e-6 + 1e-9 * stored:
        raise CheckError(f"The replay's energy balance is off by {error_kwh:.6g} kWh.")
