"""Alarms that follow from what does not happen, and the record of all alarms."""

import logging

from commonwatt.adapters.devices.wiring import BATTERY, SiteDevices
from commonwatt.adapters.journal.journal import ALARM_CLEARED, ALARM_RAISED
from commonwatt.adapters.mqtt.broker import Broker
from commonwatt.connections.tariffs import TariffBook
from commonwatt.control.alarms import Alarm
from commonwatt.control.manager import Manager
from commonwatt.timebase import HOUR
from commonwatt.words.details import detail, joined, to_json

log = logging.getLogger(__name__)

_PASS_AFTER_AN_HOUR = ("internal_error", "override_rejected", "award_rejected")
_MOST_NAMED = 3


class TimeoutAlarms:
    def __init__(self, manager: Manager, broker: Broker | None, devices: SiteDevices) -> None:
        self._devices = devices
        self._broker = broker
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
            alarms.raise_(
                "broker_unreachable", detail("no_broker", address=broker, cause=broker.fault), now
            )
        faults = [
            detail("device_failed", device=key, cause=fault)
            for key, fault in self._devices.faults().items()
        ]
        if len(faults) > _MOST_NAMED:
            faults[_MOST_NAMED:] = [detail("more_devices", count=len(faults) - _MOST_NAMED)]
        alarms.set_("device_failed", joined(faults), now)
        if self._tariff and (warning := self._tariff.out_of_date(now, now)):
            alarms.raise_("tariff_out_of_date", warning, now)
        else:
            alarms.clear_("tariff_out_of_date")
        for alarm in alarms.active():
            if alarm.code in _PASS_AFTER_AN_HOUR and abs(now - alarm.since) > HOUR:
                alarms.clear_(alarm.code)
        self._note_changes({alarm.code: alarm for alarm in alarms.active()}, now)

    def _note_changes(self, active: dict[str, Alarm], now: float) -> None:
        record = self._manager.recorder.event
        for code in sorted(active.keys() - self._logged):
            message = active[code].message
            log.warning("Alarm %s: %s", code, message)
            details = {"code": code, "message": message, "sentence": to_json(message)}
            record(active[code].since, ALARM_RAISED, details)
        for code in sorted(self._logged - active.keys()):
            log.info("Alarm %s is over.", code)
            record(now, ALARM_CLEARED, {"code": code})
        self._logged = set(active)
