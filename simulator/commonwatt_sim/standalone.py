"""The simulated batteries and meters as MQTT controllers on the wall clock."""

import logging
import threading
from collections.abc import Sequence
from functools import partial

from paho.mqtt.client import MQTTMessage

from commonwatt.adapters.mqtt.broker import Broker, battery_topic, topic
from commonwatt.adapters.payloads import (
    BatteryPayload,
    MeterPayload,
    SetpointPayload,
    moment,
    parse,
)
from commonwatt.daemon.process.clock import Pace, WallClock
from commonwatt.errors import InputError
from commonwatt.settings.site import Site
from commonwatt_sim.hardware.fleet import SimulatedFleet
from commonwatt_sim.hardware.habits import Habits
from commonwatt_sim.hardware.site_flows import community_flows, member_flows

log = logging.getLogger(__name__)

_FEW_MEMBERS, _MEMBERS_SECONDS = 10, 2.0
"""More members than this report less often, or the daemon would drop readings as a flood."""


class StandaloneBattery:
    """Reports regularly and whenever the power changes, so that each reading has one power."""

    def __init__(
        self,
        site: Site,
        soc: float,
        *,
        with_meter: bool = False,
        per_member: bool = False,
        habits: Habits | None = None,
        pace: Pace | None = None,
        fleet: SimulatedFleet | None = None,
        ids: Sequence[str] | None = None,
    ) -> None:
        """It plays `ids` of `fleet`. By default that is every battery, with `soc` and `habits`."""
        flows = member_flows(site) if per_member else community_flows(site) if with_meter else {}
        self._site, self._pace = site, pace or Pace(WallClock())
        now = self._now()
        fleet = fleet or SimulatedFleet(site, soc, habits or Habits(), now)
        self._batteries = {n: b for n, b in fleet.batteries.items() if ids is None or n in ids}
        self._meters, self.has_meter = fleet.meters(flows, now) if flows else None, bool(flows)
        self._meters_seconds = _MEMBERS_SECONDS if len(flows) > _FEW_MEMBERS else 0.0
        self._meters_at = 0.0
        self._power_kw = dict.fromkeys(self._batteries, 0.0)
        self._lock = fleet.lock
        self._stopped = threading.Event()
        self._broker = Broker(site.mqtt, "battery")
        self._silent: set[str] = set()
        for name in self._batteries:
            self._broker.subscribe(
                battery_topic(site, name, "setpoint"), partial(self._on_setpoint, name)
            )
            self._broker.subscribe(
                battery_topic(site, name, "simulator"), partial(self._on_fault, name)
            )

    def run(self) -> None:
        interval = min(1.0, self._site.mqtt.heartbeat_seconds / self._pace.speed)
        self._broker.start()
        self._broker.connected.wait(interval)
        while True:
            with self._lock:
                for name in self._batteries:
                    self._report(name, self._now())
                self._report_meters()
            if self._stopped.wait(interval):
                break
        self._broker.stop()

    def stop(self) -> None:
        self._stopped.set()

    def _report(self, name: str, now: float) -> None:
        reading = self._batteries[name].read(now)
        if reading and name not in self._silent:
            # Not validated, since a faulty device sends what the daemon must refuse.
            payload = BatteryPayload.model_construct(
                time=moment(reading.time),
                soc=reading.soc,
                power_kw=reading.power_kw,
                max_charge_kw=reading.max_charge_kw,
                max_discharge_kw=reading.max_discharge_kw,
            )
            self._broker.publish(
                battery_topic(self._site, name, "battery"),
                payload.model_dump_json(exclude_none=True),
            )

    def _report_meters(self) -> None:
        now = self._now()
        if not self._meters or abs(now - self._meters_at) < self._meters_seconds:
            return
        self._meters_at = now
        for reading in self._meters.read(now):
            payload = MeterPayload.model_construct(
                time=moment(now),
                member=reading.member,
                pv_kw=reading.pv_kw,
                load_kw=reading.load_kw,
                includes_battery=reading.includes_battery,
            )
            self._broker.publish(topic(self._site, "meter"), payload.model_dump_json())

    def _on_fault(self, name: str, message: MQTTMessage) -> None:
        """For trying out alarms: `silent` stops the readings, and anything else resumes them."""
        if message.payload == b"silent":
            self._silent.add(name)
        else:
            self._silent.discard(name)

    def _on_setpoint(self, name: str, message: MQTTMessage) -> None:
        try:
            setpoint = parse(SetpointPayload, message.payload).message()
        except InputError as error:
            log.warning("Ignored a setpoint. %s", error)
            return
        if message.retain or setpoint.valid_until <= self._now():
            log.warning("Ignored setpoint %d, which is retained or has expired.", setpoint.id)
            return
        with self._lock:
            self._batteries[name].send(setpoint, now := self._now())
            if setpoint.power_kw != self._power_kw[name]:
                self._report(name, now)
                self._power_kw[name] = setpoint.power_kw

    def _now(self) -> float:
        """As exact as a payload's time, so that a mean power fits its span."""
        return round(self._pace.clock.now(), 3)
