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
from commonwatt.series.history import load_history
from commonwatt.settings.effects.ignored import warn_of_ignored_settings
from commonwatt.settings.site import Site
from commonwatt.timebase import DAY
from commonwatt_sim.battery import BatteryModel
from commonwatt_sim.replay.capture import capture_of
from commonwatt_sim.replay.driver import Replay, VirtualClock
from commonwatt_sim.replay.lifetime import Lifetime, Year, steps_per_year, year_row
from commonwatt_sim.replay.recorder import ReplayRecorder
from commonwatt_sim.replay.result import BacktestResult
from commonwatt_sim.replay.strategies import make_strategy
from commonwatt_sim.replay.warnings import warn_about_replay

if TYPE_CHECKING:
    from commonwatt_sim.replay.wire import Wire

DEFAULT_YEARS = 20
MAX_YEARS = 1000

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
    model = BatteryModel(site.battery, site.battery.soc_min, start)
    slow = wiring is not None or site.planner.solver == "highs"
    stride = (1 if slow else 73) * DAY // history.step_seconds
    years: list[Year] = []
    with ExitStack() as stack:
        wire = wiring(stack, model, recorder) if wiring else None
        clock = VirtualClock(float(start))
        how = make_strategy(
            strategy, site, history, clock, recorder.measured_hour, 0 if wire else steps
        )
        replay = Replay(history, how, clock, wire or model, wire or recorder)
        for first in range(0, steps, year_steps):
            last = min(first + year_steps, steps)
            cycles, stored = replay.equivalent_full_cycles, replay.stored_kwh - replay.resized_kwh
            for done in range(first, last, stride):
                replay.run(min(stride, last - done))
                if wire:
                    wire.flush(replay.manager, replay.clock.time)
                if progress:
                    progress(min(done + stride, last), steps)
            sums = recorder.take_sums()
            if not (wire and wire.external):  # Another battery has losses of its own.
                _check_energy_balance(site, sums, replay.stored_kwh - replay.resized_kwh - stored)
            soh = replay.manager.status().battery.soh
            years.append(
                year_row(len(years) + 1, sums, replay.equivalent_full_cycles - cycles, soh)
            )
    replaced = [(time - start) / year_seconds for time in replay.replacement_times]
    worn_at = replay.manager.status().battery.wears_out_at
    projected = None if worn_at is None else (worn_at - start) / year_seconds
    return BacktestResult(
        site,
        strategy,
        Lifetime(years, steps / year_steps, replaced, replay.plans, projected),
        partial(capture_of, site, history, min(steps, year_steps), years[0]),
        recorder.cycles_by_depth,
        recorder.kept,
        recorder.forecast_scores(),
        [*caveats(site, history)],
    )


def _check_energy_balance(site: Site, sums: dict[str, float], gained_kwh: float) -> None:
    """The ledger's flows, less losses, must explain the change in the battery's store."""
    stored = sums["charged_kwh"] * site.battery.charge_efficiency
    released = sums["discharged_kwh"] / site.battery.discharge_efficiency
    error_kwh = stored - released - gained_kwh
    if not abs(error_kwh) <= 1e-6 + 1e-9 * stored:
        raise CheckError(f"The replay's energy balance is off by {error_kwh:.6g} kWh.")
