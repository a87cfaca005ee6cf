"""Alarms that follow from what does not happen, and the record of all alarms."""

import logging
from datetime import date, datetime

from commonwatt.adapters.devices.batteries import controller_key
from commonwatt.adapters.devices.wiring import SiteDevices
from commonwatt.adapters.journal.journal import ALARM_CLEARED, ALARM_RAISED
from commonwatt.adapters.mqtt.broker import Broker
from commonwatt.connections.tariffs import tariffs_out_of_date
from commonwatt.control.alarms import Alarm, code_and_battery
from commonwatt.control.manager import Manager
from commonwatt.timebase import HOUR
from commonwatt.words.details import Detail, detail, joined, to_json

log = logging.getLogger(__name__)

_PASS_AFTER_AN_HOUR = ("internal_error", "override_rejected", "limit_rejected", "award_rejected")
_MOST_NAMED = 3


class TimeoutAlarms:
    def __init__(self, manager: Manager, broker: Broker | None, devices: SiteDevices) -> None:
        self._devices = devices
        self._broker = broker
        self._logged: set[str] = set()
        self.use(manager)

    def use(self, manager: Manager) -> None:
        self._manager = manager
        self._tariffs_seen: tuple[date, Detail | None] | None = None

    def can_command(self, battery_id: str) -> bool:
        """Whether setpoints reach the battery, as far as is known."""
        is_cut_off = (
            battery_id in self._devices.on_broker and "broker_unreachable" in self._manager.alarms
        )
        battery = self._devices.described.get(controller_key(battery_id))
        return not (is_cut_off or (battery and battery.fault))

    def review(self, now: float) -> None:
        alarms, broker = self._manager.alarms, self._broker
        if broker is None or broker.connected.is_set():
            alarms.clear_("broker_unreachable")
        else:
            alarms.raise_(
                "broker_unreachable", detail("no_broker", address=broker, cause=broker.fault), now
            )
        failed = self._devices.faults()
        for battery in self._manager.batteries:
            if name := battery.label:
                key = controller_key(name)
                alarms.set_("device_failed", _failure(key, failed.pop(key, None)), now, name)
        faults = [failure for key, fault in failed.items() if (failure := _failure(key, fault))]
        if len(faults) > _MOST_NAMED:
            faults[_MOST_NAMED:] = [detail("more_devices", count=len(faults) - _MOST_NAMED)]
        alarms.set_("device_failed", joined(faults), now)
        alarms.set_("tariff_out_of_date", self._tariff_warning(now), now)
        for alarm in alarms.active():
            if alarm.code in _PASS_AFTER_AN_HOUR and abs(now - alarm.since) > HOUR:
                alarms.clear_(alarm.code)
        self._note_changes({alarm.key: alarm for alarm in alarms.active()}, now)

    def _tariff_warning(self, now: float) -> Detail | None:
        """Worked out once a day, since it goes through all members."""
        site = self._manager.site
        today = datetime.fromtimestamp(now, site.zone).date()
        if not self._tariffs_seen or self._tariffs_seen[0] != today:
            found = list(tariffs_out_of_date(site, now, now))[:_MOST_NAMED]
            self._tariffs_seen = today, found[0] if len(found) == 1 else joined(found)
        return self._tariffs_seen[1]

    def _note_changes(self, active: dict[str, Alarm], now: float) -> None:
        record = self._manager.recorder.event
        for key in sorted(active.keys() - self._logged):
            message = active[key].message
            log.warning("Alarm %s: %s", active[key].code, message)
            details = _named(key) | {"message": message, "sentence": to_json(message)}
            record(active[key].since, ALARM_RAISED, details)
        for key in sorted(self._logged - active.keys()):
            log.info("Alarm %s is over.", key)
            record(now, ALARM_CLEARED, _named(key))
        self._logged = set(active)


def _failure(device: str, fault: str | None) -> Detail | None:
    return detail("device_failed", device=device, cause=fault) if fault else None


def _named(key: str) -> dict[str, str]:
    code, battery = code_and_battery(key)
    return {"code": code, "battery": battery} if battery else {"code": code}
