"""A realistic replay at the daemon's heartbeat, under synthetic clouds and with a late meter."""

import numpy as np

from commonwatt.control.manager import Manager
from commonwatt.control.messages import MeterReading, Timing
from commonwatt.history import History
from commonwatt.timebase import HOUR
from commonwatt_sim.battery import BatteryModel
from commonwatt_sim.replay.driver import VirtualClock
from commonwatt_sim.replay.lifetime import objective_eur, year_row
from commonwatt_sim.replay.recorder import ReplayRecorder
from commonwatt_sim.replay.strategies import make_strategy

HEARTBEAT, TICK = 10, 5
TICKS = HOUR // TICK


def from_day(history, day):
    """The same year, begun later. What went before is at its end, where a replay warms up."""
    first = 24 * day * HOUR // history.step_seconds
    rolled = {name: np.roll(values, -first) for name, values in history.inputs().items()}
    return History.from_inputs(history.times[first], history.step_seconds, rolled)


def cloudy_kw(history, hours, seed=0):
    """[tick, (pv, load)]. Shade takes 70% of the sun, in spells of 5 minutes on average, and the
    load wanders by 10% from minute to minute. Each hour keeps its energy."""
    random = np.random.default_rng(seed)
    sun = np.where(np.cumsum(random.random(hours * TICKS) < TICK / 300) % 2, 0.3, 1.0)
    load = random.normal(1, 0.1, hours * 60).repeat(60 // TICK)
    shapes = np.stack([sun, load], axis=1).reshape(hours, TICKS, 2)
    shapes /= shapes.mean(axis=1, keepdims=True)
    return (shapes * history.meter_kw()[:hours, None]).reshape(-1, 2)


def steady_kw(history, hours):
    return history.meter_kw()[:hours].repeat(TICKS, axis=0)


def run_heartbeats(site, history, flows_kw, silent_from=np.inf):
    """The meter shows `flows_kw` one tick late. Gives EUR, and each (setpoint, plan) in kW."""
    start = float(history.times[0])
    clock, recorder = VirtualClock(start), ReplayRecorder(0)
    how = make_strategy("realistic", site, history, clock, recorder.measured_hour)
    battery = BatteryModel(site.battery, site.battery.soc_min, start)
    manager = Manager(
        site,
        clock=clock,
        forecasts=how.forecasts,
        solver=how.solver,
        controller=battery,
        recorder=recorder,
        timing=Timing(setpoint_seconds=3 * HEARTBEAT, stale_seconds=60),
        members=[],
    )
    powers, flows = [], flows_kw.tolist()
    for tick in range(0, len(flows) + 1, HEARTBEAT // TICK):
        clock.time = now = start + tick * TICK
        manager.observe(battery.advance(now))
        if now - start < silent_from:
            manager.observe_meter(MeterReading(now, *flows[max(tick - 1, 0)]))
        if tick % TICKS == 0:
            manager.close_hours()
            manager.replan()
        powers.append((manager.heartbeat().power_kw, manager.in_force.plan.power_at(now)))
    return objective_eur(year_row(1, recorder.take_sums(), 0, 1)), np.array(powers[:-1])
