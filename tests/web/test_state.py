"""Flows, devices and the stored value, from a daemon that is built and not started."""

from types import SimpleNamespace

import pytest

from commonwatt.adapters.payloads import PlanPayload, moment
from commonwatt.adapters.state_payload import Flows
from commonwatt.control.messages import MeterReading, Telemetry
from commonwatt.daemon.service import Daemon
from commonwatt.daemon.status.document import describe_state
from commonwatt.timebase import HOUR
from support.sites import START, make_site

METER = {"device": "shelly-pro-3em", "topic": "main", "measures": "grid"}


def manager_of(folder, settings=None):
    """Returns it with its clock. Shadow mode sends nothing."""
    clock = SimpleNamespace(time=START, now=lambda: clock.time)
    site = make_site(folder, settings, price=[100] * 48, pv=[0] * 48, load=[0] * 48)
    return Daemon(site, shadow=True, clock=clock).manager, clock


def state_of(manager, clock, plan=None, devices=None):
    manager.heartbeat()
    return describe_state(manager.site, manager.status(), {}, plan, None, False, devices or {})


def heard(time, fault=None):
    device = SimpleNamespace(title="A meter")
    return SimpleNamespace(heard_at=time, fault=fault, device=device, is_asleep=False)


def test_flows_are_unknown_before_and_after_the_readings(tmp_path):
    manager, clock = manager_of(tmp_path)
    state = state_of(manager, clock)
    assert (state.flows, [one.status for one in state.devices]) == (Flows(), ["unheard"])
    manager.observe(Telemetry(START, 0.5, 10))
    assert state_of(manager, clock).flows == Flows(battery_kw=10)
    manager.observe_meter(MeterReading(START, 30, 5))
    assert state_of(manager, clock).flows == Flows(pv_kw=30, load_kw=5, battery_kw=10, grid_kw=-15)
    clock.time += HOUR
    state = state_of(manager, clock)
    assert (state.flows, [one.status for one in state.devices]) == (Flows(), ["silent"] * 2)


@pytest.mark.parametrize(
    ("pv_meter", "known", "status"),
    [
        (heard(START), (30, 5), "ok"),
        (heard(START - HOUR), (None, None), "silent"),
        (heard(None, "Refused."), (None, None), "failed"),
    ],
)
def test_a_grid_meter_alone_tells_neither_pv_nor_load(tmp_path, pv_meter, known, status):
    meters = [METER, METER | {"topic": "roof", "measures": "pv"}]
    manager, clock = manager_of(tmp_path, {"meters": meters})
    manager.observe(Telemetry(START, 0.5, 0))
    manager.observe_meter(MeterReading(START, 30, 5))
    state = state_of(manager, clock, devices={"meters.0": heard(START), "meters.1": pv_meter})
    assert (state.flows.pv_kw, state.flows.load_kw, state.flows.grid_kw) == (*known, -25)
    statuses = {one.key: one.status for one in state.devices}
    assert statuses == {"controller": "ok", "meters.0": "ok", "meters.1": status}


def test_the_stored_value_is_what_can_be_delivered_at_the_next_days_mean_price(tmp_path):
    settings = {"battery.soc_min": 0.1, "battery.discharge_efficiency": 0.9}
    manager, clock = manager_of(tmp_path, settings)
    steps = [
        {"start": moment(START + HOUR * n), "power_kw": 0, "soc": 0, "price_eur_per_mwh": price}
        for n, price in enumerate([999] + [100, 300] * 12 + [999], -1)
    ]
    end = moment(START + 25 * HOUR)
    plan = PlanPayload(objective_eur=0, solver="", provisional=False, end=end, steps=steps)
    assert state_of(manager, clock, plan).stored_value_eur is None
    manager.observe(Telemetry(START, 0.6, 0))
    assert state_of(manager, clock, plan).stored_value_eur == pytest.approx(50 * 0.9 * 0.2)
    assert state_of(manager, clock).stored_value_eur is None
