"""Readings that arrive per member: their sum for the manager, and each one's for settlement."""

from commonwatt.adapters.payloads import MeterPayload
from commonwatt.connections.membership import Membership
from commonwatt.control.alarms import Alarms
from commonwatt.control.messages import MeterReading
from commonwatt.errors import InputError, suggest
from commonwatt.forecast.metering import Metering
from commonwatt.settings.members import Member
from commonwatt.settings.site import Site
from commonwatt.timebase import floor_to

_SUM_EVERY_SECONDS = 0.5
_STEPS_KEPT = 3

MemberStep = tuple[int, int, dict[str, tuple[float, float, float]]]
"""A step's start and seconds, and for each member what `Metering.measured` gives."""


class MemberMeters:
    """For the control thread."""

    def __init__(self, site: Site, members: list[Member], alarms: Alarms) -> None:
        self._site, self._alarms = site, alarms
        self._members = {member.id: member for member in members}
        self._step = step = site.planner.step_seconds
        held = site.mqtt.telemetry_timeout_seconds
        self._meters = {member.id: Metering(step, _STEPS_KEPT * step, held) for member in members}
        self._memberships = {member.id: Membership.of(member, site.zone) for member in members}
        self._summed_at = 0.0
        self._first_heard: float | None = None
        self._open_step: int | None = None
        self._present: tuple[int, list[Member]] = (0, [])

    def take(self, payload: MeterPayload, now: float) -> MeterReading | None:
        """The community's reading, if it is time for one."""
        reading, timeout = payload.message(), self._site.mqtt.telemetry_timeout_seconds
        if payload.member is None:
            if self._site.host:
                raise InputError("With the battery behind a meter, each reading needs its member.")
            return reading
        if payload.member not in self._members:
            raise InputError(
                f"'{payload.member}' is no member. {suggest(payload.member, self._members)}"
            )
        if abs(now - reading.time) > timeout:
            raise InputError(f"A reading of '{payload.member}' is not fresh. Check its clock.")
        self._meters[payload.member].observe(reading.time, reading.pv_kw, reading.load_kw)
        self._first_heard = self._first_heard or now
        if (
            abs(now - self._summed_at) < _SUM_EVERY_SECONDS
            and payload.member != self._site.battery.behind
        ):
            return None
        return self._sum(now, timeout)

    def closed_step(self, now: float) -> MemberStep | None:
        """The last step's energies, once, when it is over."""
        start, self._open_step = self._open_step, floor_to(now, self._step)
        if start is None or start == self._open_step or self._first_heard is None:
            return None
        for meter in self._meters.values():
            meter.count_until(now)
        energies = {name: meter.measured(start) for name, meter in self._meters.items()}
        return start, self._step, {name: kwh for name, kwh in energies.items() if kwh}

    def _sum(self, now: float, timeout: float) -> MeterReading | None:
        total, host, silent = MeterReading(now, 0.0, 0.0), self._site.battery.behind, []
        for member in self._members_at(now):
            meter = self._meters[member.id]
            pv_kw, load_kw = meter.latest_kw
            if abs(now - meter.heard_at) > timeout:
                silent.append(member.id)
                continue
            if member.id == host:
                total.host = pv_kw, load_kw
            total.pv_kw += pv_kw
            total.load_kw += load_kw
        if not silent:
            self._alarms.clear_("members_silent")
        elif abs(now - (self._first_heard or now)) <= timeout:
            return None  # Not all have had their turn yet.
        else:
            message = f"{len(silent)} members are silent, such as {', '.join(silent[:5])}."
            self._alarms.raise_("members_silent", message, now)
        self._summed_at = now
        return None if host and total.host is None else total

    def _members_at(self, now: float) -> list[Member]:
        if (start := floor_to(now, self._step)) != self._present[0]:
            present = [m for m in self._members.values() if self._memberships[m.id].includes(start)]
            self._present = start, present
        return self._present[1]
