"""The power of PV, load, battery and grid at this moment."""

from collections import defaultdict
from collections.abc import Mapping

from commonwatt.adapters.devices.values import DeviceValues
from commonwatt.adapters.state_payload import Flows
from commonwatt.connections.limits import COMMUNITY
from commonwatt.control.status import Status
from commonwatt.settings.site import Site


def flows_now(site: Site, status: Status, described: Mapping[str, DeviceValues]) -> Flows:
    """The flows come from the view that the last heartbeat froze."""
    now, view, meter = status.time, status.meters, status.meter_reading
    flows = Flows(battery_kw=status.total.power_kw)
    if view is None or view.surplus_kw is None:
        return flows
    lacks_some = flows.battery_kw is not None and any(b.power_kw is None for b in status.batteries)
    flows.estimated = lacks_some or COMMUNITY not in view.measured_kw
    if flows.battery_kw is not None:
        flows.grid_kw = flows.battery_kw - view.surplus_kw
    is_fresh = meter and abs(now - meter.time) <= site.mqtt.telemetry_timeout_seconds
    if meter and is_fresh:
        knows_pv, knows_load = _measured(site, described, now)
        flows.pv_kw = meter.pv_kw if knows_pv else None
        flows.load_kw = meter.load_kw if knows_load else None
    return flows


def _measured(site: Site, described: Mapping[str, DeviceValues], now: float) -> tuple[bool, bool]:
    """Whether PV and load are known. A grid meter alone shows only their difference."""
    heard: dict[str | None, set[str]] = defaultdict(set)
    for number, meter in enumerate(site.meters):
        values = described.get(f"meters.{number}")
        heard_at = values.heard_at if values else None
        if heard_at is not None and abs(now - heard_at) <= site.mqtt.telemetry_timeout_seconds:
            heard[meter.member].add(meter.measures)
    if whole := heard.get(None):
        return "pv" in whole, "load" in whole or whole >= {"grid", "pv"}
    are_apart = {"grid"} not in heard.values()
    return are_apart, are_apart
