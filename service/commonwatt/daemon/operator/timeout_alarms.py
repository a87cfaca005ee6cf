"""Alarms that follow from what does not happen, and the log of all alarms."""

import logging
import time

from commonwatt.adapters.devices.wiring import BATTERY, SiteDevices
from commonwatt.adapters.mqtt.broker import Broker
from commonwatt.connections.tariffs import TariffBook
from commonwatt.control.manager import Manager
from commonwatt.timebase import HOUR

log = logging.getLogger(__name__)

_PASS_AFTER_AN_HOUR = ("internal_error", "override_rejected")


class TimeoutAlarms:
    def __init__(self, manager: Manager, broker: Broker | None, devices: SiteDevices) -> None:
        self._devices = devices
        self._broker = broker
        self._patient_until = time.monotonic() + manager.site.mqtt.telemetry_timeout_seconds
        self._logged: set[str] = set()
        self.use(manager)

    def use(self, manager: Manager) -> None:
        self._manager = manager
        self._tariff = TariffBook(manager.site) if manager.site.tariff else None

    @property
    def can_command(self) -> bool:
        """Whether setpoints reach the battery, as far as is known."""
        is_cut_off = (
            self._devices.battery_needs_broker and "broker_unreachable" in self._manager.alarms
        )
        battery = self._devices.described.get(BATTERY)
        return not (is_cut_off or (battery and battery.fault))

    def review(self, now: float) -> None:
        alarms, broker = self._manager.alarms, self._broker
        if broker is None or broker.connected.is_set():
            alarms.clear_("broker_unreachable")
        else:
            alarms.raise_("broker_unreachable", f"No broker at {broker}: {broker.fault}.", now)
        faults = [f"{key}: {fault}" for key, fault in self._devices.faults().items()]
        more = f" {len(faults) - 3} more devices fail." if len(faults) > 3 else ""
        alarms.set_("device_failed", " ".join(faults[:3]) + more, now)
        if self._manager.hears_battery(now):
            alarms.clear_("battery_silent")
        elif time.monotonic() > self._patient_until:
            alarms.raise_("battery_silent", "There is no fresh reading of the battery.", now)
        if (others := self._manager.unknown_for_a_limit) is None:
            alarms.clear_("meter_silent")
        elif time.monotonic() > self._patient_until:
            message = (
                f"A connection's limit needs the power of the {others.value}, which is unknown."
            )
            alarms.raise_("meter_silent", message, now)
        if self._tariff and (warning := self._tariff.out_of_date(now, now)):
            alarms.raise_("tariff_out_of_date", warning, now)
        else:
            alarms.clear_("tariff_out_of_date")
        for alarm in alarms.active():
            if alarm.code in _PASS_AFTER_AN_HOUR and abs(now - alarm.since) > HOUR:
                alarms.clear_(alarm.code)
        self._log_changes({alarm.code: alarm.message for alarm in alarms.active()})

    def _log_changes(self, active: dict[str, str]) -> None:
        for code in active.keys() - self._logged:
            log.warning("Alarm %s: %s", code, active[code])
        for code in self._logged - active.keys():
            log.info("Alarm %s is over.", code)
        self._logged = set(active)
