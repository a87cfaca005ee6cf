"""Readings that arrive per member: their sum for control, and each one's for settlement."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from commonwatt.arrays import Floats, Ints
from commonwatt.connections.connection import Connection
from commonwatt.control.messages import MeterReading, Timing
from commonwatt.control.meters.freshness import Freshness
from commonwatt.forecast.metering import KEPT_SECONDS, Metering
from commonwatt.timebase import DAY, HOUR, floor_to

_STEPS_KEPT = 3
_WEIGHT_OF_A_DAY = 0.25

MemberStep = tuple[int, int, dict[str, tuple[float, float, float]]]
"""A step's start and seconds, and for each member what `Metering.measured` gives."""
UsualDay = list[Sequence[float] | None]
"""For each hour in UTC, the usual kW of PV and load."""


class Sum(NamedTuple):
    reading: MeterReading
    """Of today's members. Those who are silent are estimated."""
    community_kw: float | None
    """What all meters draw, if every one that counts is current."""
    host_kw: float | None
    silent: list[str]
    heard: int


class _Meter:
    def __init__(
        self, connection: Connection, step: int, timing: Timing, kept_seconds: int
    ) -> None:
        self.membership = connection.membership
        self.metering = Metering(step, kept_seconds, timing.stale_seconds)
        self.uncurtailed: Metering | None = None
        """With what its plant holds back, if it has one that may be curtailed."""
        self.freshness = Freshness(timing.setpoint_seconds, timing.stale_seconds)
        self.usual: UsualDay = [None] * 24

    def expected_kw(self, now: float) -> Sequence[float] | None:
        last = self.metering.latest_kw if self.freshness.time > 0 else None
        return self.usual[int(now % DAY // HOUR)] or last


class MemberMeters:
    def __init__(
        self,
        connections: Sequence[Connection],
        host: str | None,
        with_pools: Collection[str],
        step: int,
        timing: Timing,
    ) -> None:
        """The ledger asks for the past of the members `with_pools`, so more of it is kept."""
        self._host, self._step, self._stale_seconds = host, step, timing.stale_seconds
        self._meters = {
            one.id: _Meter(
                one, step, timing, KEPT_SECONDS if one.id in with_pools else _STEPS_KEPT * step
            )
            for one in connections
        }
        self._open_step: int | None = None
        self.first_heard: float | None = None
        self.last_heard: float | None = None
        """Unlike `first_heard`, it may be from an earlier run."""

    def observe(self, reading: MeterReading, now: float, held_kw: float | None = None) -> None:
        meter = self._meters[str(reading.member)]
        if held_kw is not None and not meter.uncurtailed:
            meter.uncurtailed = Metering(self._step, KEPT_SECONDS, self._stale_seconds)
        if meter.uncurtailed:
            pv_kw = reading.pv_kw + (held_kw or 0.0)
            meter.uncurtailed.observe(reading.time, pv_kw, reading.load_kw)
        meter.metering.observe(reading.time, reading.pv_kw, reading.load_kw)
        meter.freshness.heard(reading.time, now, reading.period_seconds)
        self.first_heard, self.last_heard = self.first_heard or now, now

    def distrust(self, member: str) -> None:
        self._meters[member].freshness.distrust()

    def sum(self, now: float) -> Sum:
        total, silent, heard = MeterReading(now, 0.0, 0.0), [], 0
        draw_kw, host_kw, is_whole, counted, strangers = 0.0, None, True, 0, 0
        for name, meter in self._meters.items():
            is_member, is_host = meter.membership.includes(now), name == self._host
            is_fresh = meter.freshness.is_fresh(now)
            power = meter.metering.latest_kw if is_fresh else meter.expected_kw(now)
            # One who is no member may still be on the same cable, and the host always is.
            if power and meter.freshness.is_current(now):
                draw_kw += power[1] - power[0]
                host_kw = power[1] - power[0] if is_host else host_kw
            elif is_member or is_host or is_fresh:
                is_whole = False
            heard += is_fresh
            if not is_fresh and (is_member or is_host):
                silent.append(name)
            if is_host and (power or not is_member):
                total.host = (power[0], power[1]) if power and is_member else (0.0, 0.0)
            if is_member and power:
                total.pv_kw += power[0]
                total.load_kw += power[1]
                counted += 1
            elif is_member:
                strangers += 1
        # A member with no past at all is taken to use what the others do.
        total.load_kw *= 1 + strangers / max(counted, 1)
        return Sum(total, draw_kw if is_whole else None, host_kw, silent, heard)

    def add_draw(
        self,
        name: str,
        now: float,
        measured_kw: dict[str, float],
        likely_kw: dict[str | None, float],
    ) -> None:
        """Enter this member's draw, as far as it is known."""
        meter = self._meters[name]
        pv_kw, load_kw = meter.metering.latest_kw
        if meter.freshness.is_current(now):
            measured_kw[name] = likely_kw[name] = load_kw - pv_kw
        elif meter.freshness.is_fresh(now):
            likely_kw[name] = load_kw - pv_kw
        elif usual := meter.expected_kw(now):
            likely_kw[name] = usual[1] - usual[0]

    def measured_kwh(self, name: str, times: Ints) -> Floats:
        """This member's load less uncurtailed PV in the steps that begin then, or NaN."""
        kwh = np.full(len(times), np.nan)
        if name not in self._meters:
            return kwh
        metering = self._meters[name].uncurtailed or self._meters[name].metering
        metering.count_until(times.item(-1) + self._step)
        for row in np.flatnonzero(times >= metering.first_step).tolist():
            pv, load = metering.kwh(times.item(row), self._step)
            kwh[row] = load - pv
        return kwh

    def usual_kwh(self, name: str, times: Ints) -> Floats:
        """As `measured_kwh`, by what its meter has shown at that time of day."""
        day = [kw[1] - kw[0] if kw else np.nan for kw in self._meters[name].usual]
        kwh: Floats = np.array(day)[times % DAY // HOUR] * self._step / HOUR
        return kwh

    def closed_step(self, now: float) -> MemberStep | None:
        """The last step's energies, once, when it is over."""
        start, self._open_step = self._open_step, floor_to(now, self._step)
        if start is None or start == self._open_step or self.first_heard is None:
            return None
        energies, hour = {}, start % DAY // HOUR
        for name, meter in self._meters.items():
            meter.metering.count_until(now)
            if measured := meter.metering.measured(start):
                energies[name] = measured
                seen = [kwh * HOUR / self._step for kwh in measured[:2]]
                weight = _WEIGHT_OF_A_DAY * measured[2] * self._step / HOUR
                meter.usual[hour] = [
                    round(old + weight * (new - old), 4)
                    for old, new in zip(meter.usual[hour] or seen, seen, strict=True)
                ]
        return start, self._step, energies

    def carry_on(self, old: "MemberMeters") -> None:
        """Those who were members before keep their readings."""
        self._open_step, self.first_heard = old._open_step, old.first_heard
        self.last_heard = old.last_heard
        for name in old._meters.keys() & self._meters.keys():
            meter, earlier = self._meters[name], old._meters[name]
            meter.metering, meter.freshness = earlier.metering, earlier.freshness
            meter.uncurtailed = earlier.uncurtailed
        self.recall(old.usual_days())

    def usual_days(self) -> dict[str, UsualDay]:
        return {name: list(meter.usual) for name, meter in self._meters.items()}

    def recall(self, usual_days: Mapping[str, UsualDay]) -> None:
        """From the members' files, or from an earlier run."""
        for name in usual_days.keys() & self._meters.keys():
            meter = self._meters[name]
            meter.usual = [
                new or old for new, old in zip(usual_days[name], meter.usual, strict=True)
            ]
