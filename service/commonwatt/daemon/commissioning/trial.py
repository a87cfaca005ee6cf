"""The sequence of setpoints. It measures, and `verdicts` judges."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from statistics import median

from commonwatt.adapters.devices.wiring import battery_device
from commonwatt.daemon.commissioning.bench import Bench, HaltError
from commonwatt.daemon.commissioning.evidence import Leg, delay_seconds, gain, round_gain, soc_move
from commonwatt.planning.problem import Limits
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR

SHARE_OF_RATING = 0.2
STAIRS = (0.001, 0.01, 0.1)
"""Shares of the test power that go first. A wrong unit then shows while the power is still low."""
STAIR_BEATS, FOLLOW_BEATS, STEADY_BEATS, SOC_BEATS = 3, 6, 4, 90
_SEEN, _TOO_HIGH = 0.4, 2.5
"""Multiples of the test power."""
_SOC_SLACK = 0.03


def trial_power_kw(site: Site) -> float:
    limits = Limits.of(site.battery, site.battery.capacity_kwh)
    rating_kw = min(limits.max_charge_kw, limits.max_discharge_kw)
    return max(SHARE_OF_RATING * rating_kw, site.battery.min_power_kw)


def silence_seconds(site: Site) -> float:
    """Twice the time-out that the device is given, or that it is known to have."""
    device = battery_device(site)
    fixed = 3 * (device.longest_heartbeat_seconds or 0) if device else 0
    timeout = max(math.ceil(site.mqtt.setpoint_seconds), fixed)
    return 2 * timeout + FOLLOW_BEATS * site.mqtt.heartbeat_seconds


def _has_readings(bench: Bench, leg: Leg) -> bool:
    """Three, since the first is a mean that may reach back before the silence."""
    is_late = leg.end - leg.start > bench.site.mqtt.telemetry_timeout_seconds + 3 * leg.beat_seconds
    return len(leg.of(bench.power)) >= 3 or is_late


@dataclass
class Response:
    """Gains are the kW that something shows for each kW of setpoint. None is unknown."""

    sent_kw: float
    read: float | None
    delay_seconds: float
    meters: dict[str, float | None] = field(default_factory=dict)
    soc: float | None = None
    """Rough, but its sign can be trusted."""
    soc_stood_still: bool = False
    """Though it would have moved, had the power been as high as the highest reading."""


class TooHighError(HaltError):
    def __init__(self, sent_kw: float, read_kw: float) -> None:
        super().__init__(f"It read {read_kw:+,.3f} kW when it was sent {sent_kw:+,.3f} kW.")
        self.sent_kw, self.read_kw = sent_kw, read_kw


class Trial:
    def __init__(self, bench: Bench, say: Callable[[str], None]) -> None:
        self._bench, self._say = bench, say
        limits = bench.manager.limits
        self.rating_kw = max(limits.max_charge_kw, limits.max_discharge_kw)
        self._capacity_kwh = limits.capacity_kwh
        self._size_kw = trial_power_kw(bench.site)
        self._rest = Leg(0.0, 0.0, bench.beat_seconds)
        self._rest_kw = 0.0

    def rest(self) -> None:
        """Take command at 0 kW, and note what everything reads then."""
        bench = self._bench
        self._say("Holding 0 kW.")
        self.come_to_rest()
        self._rest = bench.hold(0.0, lambda leg: self._has_lasted(leg, STEADY_BEATS))
        if fault := bench.probe.devices.faults().get("controller"):
            raise HaltError(fault)
        self._rest_kw = self._rest.level(bench.power) or 0.0
        if abs(self._rest_kw) > _SEEN * self._size_kw:
            raise TooHighError(0.0, self._rest_kw)
        self._size_kw, reason = bench.allowed(self._size_kw)
        if not self._size_kw:
            raise bench.refusal(reason)

    def come_to_rest(self) -> bool:
        def is_resting() -> bool:
            return abs(self._bench.power[-1][1]) <= _SEEN * self._size_kw

        def is_over(leg: Leg) -> bool:
            return self._has_lasted(leg, 1 if is_resting() else 2 * FOLLOW_BEATS, readings=2)

        self._bench.hold(0.0, is_over)
        return is_resting()

    def respond(self) -> Response:
        """Raise the setpoint until the power is that of the test, and swing it there."""
        bench, followed_kw = self._bench, 0.0
        self._say(f"Raising the power in steps, to {self._size_kw:,.1f} kW.")
        for sent_kw in (share * self._size_kw for share in STAIRS):
            if sent_kw < bench.site.battery.min_power_kw:
                continue
            leg = self._hold(sent_kw, lambda leg: self._has_lasted(leg, STAIR_BEATS))
            read_kw = abs(bench.power[-1][1] - self._rest_kw)
            if max([read_kw, *self._meter_moves(leg)]) > _SEEN * self._size_kw:
                response, legs = self._swing(sent_kw)
                gains = [response.read, *response.meters.values()]
                if any(abs(one or 0) * sent_kw > _SEEN * self._size_kw for one in gains):
                    return self._with_soc(response, legs)
            elif 1.5 * followed_kw < read_kw < 0.8 * sent_kw and followed_kw:
                self._refuse_if_capped(sent_kw, read_kw)
            followed_kw = read_kw if abs(read_kw / sent_kw - 1) < 0.1 else 0.0
        return self._with_soc(*self._swing(self._size_kw))

    def fall_silent(self) -> tuple[float | None, float]:
        """After how many seconds it dropped its setpoint, if it did, and its power then."""
        bench, longest = self._bench, silence_seconds(self._bench.site)
        running = self._swing_to(self._size_kw)
        running_kw = running.level(bench.power) or 0.0
        self._say(f"Sending nothing, for up to {longest:g} s.")

        def has_dropped(leg: Leg) -> bool:
            last = [kw for _, kw in leg.of(bench.power)[-2:]]
            return len(last) == 2 and all(
                abs(kw - running_kw) > abs(running_kw) * 0.7 for kw in last
            )

        def is_over(leg: Leg, seconds: float) -> bool:
            return has_dropped(leg) or leg.end - leg.start > seconds

        # A battery that must be asked gives no reading meanwhile, and asking may restart its
        # timer. So it is asked once after the time-out that it was given, and once at the end.
        set_seconds = math.ceil(bench.site.mqtt.setpoint_seconds) + 2 * bench.beat_seconds
        device = battery_device(bench.site)
        is_asked = bool(device and (device.modbus or (device.mqtt and device.mqtt.poll)))
        for seconds in (set_seconds, longest) if is_asked else (longest,):
            with bench.probe.devices.quiet():
                leg = bench.hold(self._size_kw, partial(is_over, seconds=seconds), silent=True)
            if is_asked and not has_dropped(leg):
                leg = bench.hold(0.0, partial(_has_readings, bench), silent=True)
            if has_dropped(leg):
                return bench.power[-2][0] - running.sent[-1][0], bench.power[-1][1]
        return None, bench.power[-1][1]

    def _refuse_if_capped(self, sent_kw: float, read_kw: float) -> None:
        """With one wrong unit for setpoint and reading, they agree until it is at full power."""
        if round_gain(self.rating_kw / read_kw, 1.1):
            raise HaltError(
                f"It was sent {sent_kw:g} kW, and stayed at {read_kw:g} kW, as if that were its "
                "full power. Setpoint and reading seem to have the same wrong unit. Try "
                f"{self._same_unit_lines(round_gain(self.rating_kw / read_kw) or 1)}."
            )

    def _same_unit_lines(self, scale: float) -> str:
        controller = self._bench.site.controller
        return (
            f"controller.read_factor = {controller.read_factor * scale:g} and "
            f"controller.write_factor = {controller.write_factor / scale:g}"
        )

    def _swing(self, sent_kw: float) -> tuple[Response, list[Leg]]:
        bench = self._bench
        self._say(f"Charging and discharging at {sent_kw:g} kW.")
        legs = [self._swing_to(sign * sent_kw) for sign in (1, -1, 1)]
        delay = max(delay_seconds(bench.power, *legs[n : n + 2]) for n in (0, 1))
        meters = {key: gain(trace, legs) for key, trace in bench.meters.items()}
        return Response(sent_kw, gain(bench.power, legs), delay, meters), legs

    def _swing_to(self, sent_kw: float) -> Leg:
        power, before_kw = self._bench.power, self._bench.power[-1][1]

        def is_over(leg: Leg) -> bool:
            moves = (t for t, kw in leg.of(power) if abs(kw - before_kw) > _SEEN * self._size_kw)
            latest = leg.start + FOLLOW_BEATS * leg.beat_seconds
            waited = (min(next(moves, latest), latest) - leg.start) / leg.beat_seconds
            is_there = abs(before_kw / sent_kw - 1) < 0.1
            return self._has_lasted(leg, STEADY_BEATS + (0 if is_there else waited), readings=4)

        return self._hold(sent_kw, is_over)

    def _with_soc(self, response: Response, legs: list[Leg]) -> Response:
        """The SoC is slow, so it is waited for only if no meter bears the battery out."""
        bench, read = self._bench, round_gain(response.read)
        response.soc = self._soc_gain(legs[1:])
        is_borne_out = read == 1 and 1 in map(round_gain, response.meters.values())
        if response.soc is None and read and not is_borne_out:
            self._say("Waiting for the SoC to show which way the energy flows.")
            first = self._until_soc_moves(response.sent_kw)
            if soc_move(bench.soc, first, self._rest):
                response.soc = self._soc_gain([first, self._until_soc_moves(-response.sent_kw)])
            else:
                highest = max(abs(one or 0) for one in (read, *response.meters.values()))
                kwh = highest * response.sent_kw * (first.end - first.start) / HOUR
                response.soc_stood_still = kwh / self._capacity_kwh > _SOC_SLACK
        return response

    def _until_soc_moves(self, sent_kw: float) -> Leg:
        soc = self._bench.soc
        return self._hold(
            sent_kw, lambda leg: leg.beats > SOC_BEATS or bool(soc_move(soc, leg, self._rest))
        )

    def _soc_gain(self, legs: list[Leg]) -> float | None:
        gains = [
            soc_move(self._bench.soc, leg, self._rest)
            * self._capacity_kwh
            / (leg.power_kw * (leg.end - leg.start) / HOUR)
            for leg in legs
        ]
        return median(gains) if math.prod(gains) > 0 else None

    def _hold(self, sent_kw: float, is_over: Callable[[Leg], bool]) -> Leg:
        """As the bench's, but it ends with the first sign of too high a power."""
        bench, most_kw = self._bench, _TOO_HIGH * self._size_kw

        def is_over_or_raise(leg: Leg) -> bool:
            if abs(read_kw := bench.power[-1][1]) > most_kw:
                raise TooHighError(sent_kw, read_kw)
            if max(self._meter_moves(leg), default=0) > max(most_kw, 0.7 * self.rating_kw):
                raise HaltError(
                    f"A meter moved by about the battery's full power when it was sent "
                    f"{sent_kw:g} kW. Check the unit of the setpoint, or try again at a quiet time."
                )
            socs = [soc for _, soc in leg.of(bench.soc)]
            most = _SOC_SLACK + most_kw * (leg.end - leg.start) / HOUR / self._capacity_kwh
            if len(socs) >= 6 and abs(median(socs[-3:]) - median(socs[:3])) > most:
                raise HaltError(
                    f"The SoC moves far too fast for {sent_kw:g} kW. Check the unit of the "
                    "setpoint, and battery.capacity_kwh."
                )
            return is_over(leg)

        return bench.hold(sent_kw, is_over_or_raise)

    def _meter_moves(self, leg: Leg) -> list[float]:
        """Since the rest. A move that is beyond the battery is not the battery's."""
        moves = (
            abs(trace[-1][1] - resting)
            for trace in self._bench.meters.values()
            if trace[-1][0] >= leg.start and (resting := self._rest.level(trace)) is not None
        )
        return [kw for kw in moves if kw <= 1.5 * self.rating_kw]

    def _has_lasted(self, leg: Leg, beats: float, readings: int = 3) -> bool:
        """A battery that reports seldom gets longer."""
        bench = self._bench
        if leg.end - bench.power[-1][0] > bench.site.mqtt.telemetry_timeout_seconds:
            fault = bench.probe.devices.faults().get("controller", "")
            raise HaltError(f"The battery's readings stopped. {fault}".strip())
        return leg.beats >= beats and len(leg.of(bench.power)) >= readings
