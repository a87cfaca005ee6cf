"""The simulated battery and meters as an MQTT controller on the wall clock."""

import logging
import threading

from paho.mqtt.client import MQTTMessage

from commonwatt.adapters.mqtt.broker import Broker, topic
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
from commonwatt_sim.hardware.battery import SimulatedBattery
from commonwatt_sim.hardware.habits import Habits
from commonwatt_sim.hardware.meters import SimulatedMeters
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
        seed: int = 0,
        pace: Pace | None = None,
    ) -> None:
        if not 0 <= soc <= 1:
            raise InputError(f"--soc is a fraction from 0 to 1, not {soc:g}.")
        self._site, habits = site, habits or Habits()
        flows = member_flows(site) if per_member else community_flows(site) if with_meter else {}
        host = site.battery.behind if per_member else None
        if not flows and (idle := [name for name in habits.chosen() if name.startswith("meter-")]):
            raise InputError(f"--habit {idle[0]} needs a meter. Add --meter or --members.")
        if habits.meter_includes_battery and host not in flows:
            raise InputError("--habit meter-includes-battery needs battery.behind, or --meter.")
        self._pace = pace or Pace(WallClock())
        now = self._now()
        self._battery = battery = SimulatedBattery(site.battery, habits, soc, now, seed)
        self._meters = SimulatedMeters(flows, host, battery.inverter.power_at, habits, now, seed)
        self._meters_seconds = _MEMBERS_SECONDS if len(flows) > _FEW_MEMBERS else 0.0
        self._meters_at = 0.0
        self._power_kw = 0.0
        self._lock = threading.Lock()
        self._stopped = threading.Event()
        self._broker = Broker(site.mqtt, "battery")
        self._broker.subscribe(topic(site, "setpoint"), self._on_setpoint)
        self._broker.subscribe(topic(site, "simulator"), self._on_fault)
        self._is_silent = False

    def run(self) -> None:
        interval = min(1.0, self._site.mqtt.heartbeat_seconds / self._pace.speed)
        self._broker.start()
        self._broker.connected.wait(interval)
        while True:
            with self._lock:
                self._report(self._now())
                self._report_meters()
            if self._stopped.wait(interval):
                break
        self._broker.stop()

    def stop(self) -> None:
        self._stopped.set()

    def _report(self, now: float) -> None:
        reading = self._battery.read(now)
        if reading and not self._is_silent:
            # Not validated, since a faulty device sends what the daemon must refuse.
            payload = BatteryPayload.model_construct(
                time=moment(reading.time),
                soc=reading.soc,
                power_kw=reading.power_kw,
                max_charge_kw=reading.max_charge_kw,
                max_discharge_kw=reading.max_discharge_kw,
            )
            self._broker.publish(
                topic(self._site, "battery"), payload.model_dump_json(exclude_none=True)
            )

    def _report_meters(self) -> None:
        now = self._now()
        if abs(now - self._meters_at) < self._meters_seconds:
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

    def _on_fault(self, message: MQTTMessage) -> None:
        """For trying out alarms: `silent` stops the readings, and anything else resumes them."""
        self._is_silent = message.payload == b"silent"

    def _on_setpoint(self, message: MQTTMessage) -> None:
        try:
            setpoint = parse(SetpointPayload, message.payload).message()
        except InputError as error:
            log.warning("Ignored a setpoint. %s", error)
            return
        if message.retain or setpoint.valid_until <= self._now():
            log.warning("Ignored setpoint %d, which is retained or has expired.", setpoint.id)
            return
        with self._lock:
            self._battery.send(setpoint, now := self._now())
            if setpoint.power_kw != self._power_kw:
                self._report(now)
                self._power_kw = setpoint.power_kw

    def _now(self) -> float:
        """As exact as a payload's time, so that a mean power fits its span."""
        return round(self._pace.clock.now(), 3)
