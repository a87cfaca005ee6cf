"""All of a site's meters: readings are checked as they come, and frozen once for each cycle."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from commonwatt.connections.limits import COMMUNITY, PowerLimit
from commonwatt.connections.site import Connections
from commonwatt.control.alarms import Alarms
from commonwatt.control.messages import MeterReading, Timing
from commonwatt.control.meters.battery_in_meter import BatteryInMeter, Doubt
from commonwatt.control.meters.checks import Plausible
from commonwatt.control.meters.freshness import Freshness
from commonwatt.control.meters.member_meters import MemberMeters
from commonwatt.control.meters.step_watch import LONGEST_LAG_SECONDS
from commonwatt.control.ports import Forecasts
from commonwatt.errors import InputError, suggest
from commonwatt.settings.members import Member
from commonwatt.settings.site import Site
from commonwatt.timebase import DAY
from commonwatt.words.details import Detail, detail

_SUM_EVERY_SECONDS = 0.5


@dataclass(slots=True)
class MeterView:
    """Power without the battery, at one moment. None means unknown."""

    surplus_kw: float | None = None
    """The community's PV less load, with an estimate for any silent member."""
    measured_kw: dict[str, float] = field(default_factory=dict)
    """The draw at those meters of circuits that are current. Limits use nothing else."""
    likely_kw: dict[str | None, float] = field(default_factory=dict)
    """The draw at each meter that a battery is behind, or an estimate of it."""
    doubts: dict[str, Doubt] = field(default_factory=dict)
    """For those of `measured_kw` that a battery's power was taken out of."""


class MetersState(NamedTuple):
    """What outlasts a restart, so that a meter which has failed is not taken for none."""

    latest: MeterReading | None
    members_heard_at: float | None


class Meters:
    def __init__(
        self,
        site: Site,
        members: Sequence[Member],
        battery_kw: float,
        forecasts: Forecasts,
        alarms: Alarms,
        timing: Timing,
    ) -> None:
        self._site, self._members, self._battery_kw = site, members, battery_kw
        self._forecasts, self._alarms = forecasts, alarms
        self._stale_seconds = timing.stale_seconds
        self._connections = connections = Connections(site)
        self._host = host = site.host.id if site.host else None
        self._with_pools = [*filter(None, site.pools())] if site.plans_by_meter else []
        named = {member.id for member in members} - {*self._with_pools}
        self._with_pools += [name for name in site.curtailable if name and name in named]
        self.held_back: tuple[dict[str | None, float], bool] | None = None
        """The kW that each plant holds back, and whether some of that is a guess."""
        self.members = MemberMeters(
            [connections.of_member(member) for member in members],
            host,
            self._with_pools,
            site.planner.step_seconds,
            timing,
        )
        self._freshness = Freshness(timing.setpoint_seconds, timing.stale_seconds)
        self._whole: MeterReading | None = None
        """The last reading that was of the whole community."""
        self._summed_at = 0.0
        self._awaited_since: float | None = None
        self._has_host = host is not None
        self._lacks_a_host_meter = self._has_host and all(m.member != host for m in site.meters)
        self.view: MeterView | None = None
        """As the last heartbeat froze it."""
        self.latest: MeterReading | None = None
        """The last reading of the whole community, or the last sum of the members'."""
        self.with_battery: dict[str | None, BatteryInMeter] = {}
        """The meters that include the battery, by member. None stands for the community's."""

    def observe(self, reading: MeterReading, now: float, battery_kw: float | None) -> None:
        """Raises InputError for a reading that cannot be used. `battery_kw` is None if unknown."""
        member = reading.member
        if member is None and reading.host is None and self._lacks_a_host_meter:
            raise InputError(detail("reading_needs_member"))
        if (plausible := self._plausible.get(member)) is None:
            names = [one.id for one in self._members]
            raise InputError(
                detail("no_such_member", member=member, advice=suggest(str(member), names))
            )
        if not abs(age := now - reading.time) <= self._stale_seconds:
            whose = (
                detail("reading_of_member", member=member) if member else detail("reading_of_meter")
            )
            raise InputError(detail("meter_stale", whose=whose, seconds=age))
        plausible.check(reading)
        if reading.includes_battery:
            if battery_kw is None:
                return  # The battery's silence has its own alarm.
            if (without := self._without_battery(reading, now, battery_kw)) is None:
                return
            reading = without
        elif self.with_battery:
            self.with_battery.pop(member, None)
        if member is None:
            self._whole = reading
            self._freshness.heard(reading.time, now, reading.period_seconds)
            if reading.host is None and self._has_host:
                reading = replace(reading, host=self.members.sum(now).reading.host)
            self._pass_on(reading)
            return
        self.members.observe(reading, now, self.held_back and self.held_back[0].get(member))
        if abs(now - self._summed_at) >= _SUM_EVERY_SECONDS and not self._freshness.is_fresh(now):
            self._sum(now)

    def blindness(self) -> Detail | None:
        """Which meter does not show the battery's steps, if any."""
        for member, meter in self.with_battery.items():
            if meter.steps.is_faulty:
                return detail(
                    "step_not_shown",
                    whose=f"'{member}'" if member else detail("the_meter"),
                    kw=meter.steps.missed_kw,
                    seconds=LONGEST_LAG_SECONDS,
                )
        return None

    def give_a_new_trial(self) -> None:
        """To each meter that has not shown the battery's steps."""
        self.with_battery = {k: m for k, m in self.with_battery.items() if not m.steps.is_faulty}

    def state(self) -> MetersState:
        return MetersState(self.latest, self.members.last_heard)

    def restore(self, state: MetersState, now: float) -> None:
        """A meter that has been gone for a day counts as none."""
        if state.latest and abs(now - state.latest.time) < DAY:
            self.latest = state.latest
        if state.members_heard_at and abs(now - state.members_heard_at) < DAY:
            self.members.last_heard = state.members_heard_at

    def carry_on(self, old: "Meters") -> None:
        self._whole, self._freshness, self.latest = old._whole, old._freshness, old.latest
        kept = self._plausible.keys() & old.with_battery.keys() if old.with_battery else ()
        self.with_battery = {member: old.with_battery[member] for member in kept}
        self.members.carry_on(old.members)

    def freeze(self, now: float) -> MeterView | None:
        """None for a site that has no meter."""
        has_meter = self.latest or self.members.last_heard is not None
        self.view = view = self._view_at(now) if has_meter else None
        if view:
            for name in self._with_pools:
                self.members.add_draw(name, now, view.measured_kw, view.likely_kw)
            if self.with_battery:
                view.doubts = self._doubts(now)
        return self.view

    def _doubts(self, now: float) -> dict[str, Doubt]:
        doubts = {name: meter.doubt for name, meter in self.with_battery.items() if name}
        if self._whole and self._freshness.is_fresh(now):
            whole = self.with_battery.get(None)
            return doubts | {COMMUNITY: whole.doubt if whole else Doubt()}
        return doubts | {COMMUNITY: Doubt(*map(sum, zip(*doubts.values(), strict=True)))}

    def _view_at(self, now: float) -> MeterView | None:
        """One meter for all goes before the members' sum."""
        if (whole := self._whole) and self._freshness.is_fresh(now):
            if self._alarms:
                self._alarms.clear_("members_silent")  # Nobody is estimated now.
            draw_kw = whole.load_kw - whole.pv_kw
            host_kw = whole.host[1] - whole.host[0] if whole.host else None
            is_current = self._freshness.is_current(now)
            if host_kw is None and self._has_host:
                host_kw = self.members.sum(now).host_kw
                return self._view(-draw_kw, host_kw, draw_kw if is_current else None, host_kw)
            if is_current:
                return self._view(-draw_kw, host_kw, draw_kw, host_kw)
            return self._view(-draw_kw, host_kw, None, None)
        if self.members.first_heard is not None:
            return self._sum(now)
        if self.members.last_heard is not None:
            self._awaited_since = self._awaited_since or now
            if abs(now - self._awaited_since) > self._stale_seconds:
                self._report_silent(self.members.sum(now).silent, now)
        return MeterView() if self.latest else None

    def _view(
        self,
        surplus_kw: float | None,
        likely_host_kw: float | None,
        community_kw: float | None,
        host_kw: float | None,
    ) -> MeterView:
        measured_kw = {} if community_kw is None else {COMMUNITY: community_kw}
        view = MeterView(surplus_kw, measured_kw, {}, {})
        if (host := self._host) and host_kw is not None:
            view.measured_kw[host] = host_kw
        if host and likely_host_kw is not None:
            view.likely_kw[host] = likely_host_kw
        return view

    def _without_battery(
        self, reading: MeterReading, now: float, battery_kw: float
    ) -> MeterReading | None:
        """None if the meter is not trusted, which then counts as silent."""
        member = reading.member
        if member not in self.with_battery:
            capacity_kwh, net_kw = (
                sum(b.capacity_kwh for b in self._site.fleet if member in (None, b.behind)),
                reading.load_kw - reading.pv_kw,
            )
            self.with_battery[member] = BatteryInMeter(capacity_kwh, now, battery_kw, net_kw)
        without = self.with_battery[member].taken_out(reading, now, self._limit_at(member))
        if without is None and member is None:
            self._freshness.distrust()
        elif without is None and member is not None:
            self.members.distrust(member)
        return without

    def _sum(self, now: float) -> MeterView:
        self._summed_at = now
        reading, community_kw, host_kw, silent, heard = self.members.sum(now)
        if silent and abs(now - (self.members.first_heard or now)) <= self._stale_seconds:
            return self._view(None, host_kw, None, host_kw)  # Not all have had their turn yet.
        self._report_silent(silent, now)
        if not heard:
            return MeterView()
        if reading.host or not self._has_host:
            self._pass_on(reading)
        likely_host_kw = reading.host[1] - reading.host[0] if reading.host else None
        return self._view(reading.pv_kw - reading.load_kw, likely_host_kw, community_kw, host_kw)

    def _report_silent(self, silent: list[str], now: float) -> None:
        if silent:
            message = detail("members_silent", count=len(silent), names=", ".join(silent[:5]))
            self._alarms.raise_("members_silent", message, now)
        else:
            self._alarms.clear_("members_silent")

    def _limit_at(self, member: str | None) -> PowerLimit:
        """The limit on a meter that includes the battery."""
        connections = self._connections
        if member is not None:
            return connections.circuit_behind(member).limit
        return connections.grid.limit if connections.grid.meter == COMMUNITY else PowerLimit()

    def _pass_on(self, reading: MeterReading) -> None:
        self.latest, pv_kw, host = reading, reading.pv_kw, reading.host
        if self.held_back:  # Plans and the ledger begin with what the sun gave.
            held_kw, is_guess = self.held_back
            pv_kw += sum(held_kw.values())
            host = host and (host[0] + held_kw.get(self._host, 0.0), host[1])
            if is_guess:
                self._forecasts.doubt_sun(reading.time)
        self._forecasts.observe(reading.time, pv_kw, reading.load_kw, host)

    @cached_property
    def _plausible(self) -> dict[str | None, Plausible]:
        """For each member, and under None for the community."""
        site, connections, battery_kw = self._site, self._connections, self._battery_kw
        known_kw = max(self._forecasts.highest_kw(), sum(array.kwp for array in site.arrays))
        whole = Plausible.for_site(battery_kw, len(self._members), known_kw)
        if connections.grid.meter == COMMUNITY:
            whole = whole.within(connections.grid.limit, battery_kw, known_kw)
        plausible: dict[str | None, Plausible] = {None: whole}
        for member in self._members:
            plausible[member.id] = whole.within(
                connections.of_member(member).limit, battery_kw, member.pv_kw or 0.0
            )
        return plausible
