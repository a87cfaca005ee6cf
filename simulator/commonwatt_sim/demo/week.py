"""Replay a week into the journal, so that the page is full from the first second."""

from contextlib import closing

import numpy as np

from commonwatt.adapters.journal.journal import Journal
from commonwatt.adapters.journal.schema import FILE_NAME
from commonwatt.adapters.sources import LiveSources
from commonwatt.daemon.storage.recorder import BatchRecorder
from commonwatt.history import History
from commonwatt.planning.problem import Plan
from commonwatt.settings.batteries import SITE_BATTERY
from commonwatt.settings.site import Site
from commonwatt.timebase import DAY, HOUR, floor_to
from commonwatt_sim.battery import BatteryModel
from commonwatt_sim.replay.driver import Replay, VirtualClock
from commonwatt_sim.replay.strategies import make_strategy

_DAYS, _WARM_UP_DAYS = 7, 40
_MOST_HOURS_MORE = 14 * 24
_VISIBLE_C = 0.05


def replay_week(site: Site, until: float, *, on_to_a_turn: bool) -> tuple[float, float]:
    """Returns the time and the SoC that it ends on.

    With `on_to_a_turn` it goes on until the next two hours have both charging and discharging.
    """
    step = site.planner.step_seconds
    start, warm_up = floor_to(until, HOUR) - _DAYS * DAY, _WARM_UP_DAYS * DAY // step
    # A replay warms up on the last quarter of its series, so the days before the week go there.
    values = LiveSources(site).values(start - warm_up * step, 4 * warm_up)
    history = History.from_inputs(start, step, {k: np.roll(v, -warm_up) for k, v in values.items()})
    clock, recorder = VirtualClock(float(start)), BatchRecorder(None)
    battery = BatteryModel(site.battery, site.battery.soc_min, start)
    strategy = make_strategy("realistic", site, history, clock, recorder.measured_hour)
    replay = Replay(history, strategy, clock, {SITE_BATTERY: battery}, recorder)
    replay.run(_DAYS * DAY // step)
    for _ in range(_MOST_HOURS_MORE):
        plan = replay.manager.replan().plan  # The last hour is reviewed with it.
        if not on_to_a_turn or _turns_soon(plan):
            break
        replay.run(HOUR // step)
    site.storage.directory.mkdir(parents=True, exist_ok=True)
    with closing(Journal(site.storage.directory / FILE_NAME)) as journal:
        journal.write(recorder.cut(replay.manager, clock.time))
    return clock.time, battery.soc


def _turns_soon(plan: Plan) -> bool:
    soon_kw = plan.power_kw[: 2 * HOUR // plan.step_seconds]
    return bool(min(soon_kw.max(), -soon_kw.min()) > _VISIBLE_C * plan.capacity_kwh)
