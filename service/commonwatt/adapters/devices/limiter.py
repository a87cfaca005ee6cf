"""Put a limit on one PV inverter, over any transport, and give it its own limit back."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Protocol

from commonwatt.adapters.devices.commands import DeviceError
from commonwatt.adapters.devices.description import Device, Limit
from commonwatt.adapters.devices.formulas import evaluate
from commonwatt.adapters.devices.own_limits import OwnLimits, Settings

LEAST_SHARE = 0.01
"""Of the rating. A limit of 0 sends some inverters to standby."""
_COARSEST_SHARE = 0.01
"""Some inverters take whole percent only."""
_RETRY_SECONDS = 20

_Found = Mapping[str, float | None]


class Points(Protocol):
    def read(self, names: Iterable[str]) -> _Found: ...

    def write(self, values: dict[str, float]) -> None: ...


@dataclass(frozen=True)
class Order:
    limit_kw: float | None
    """None ends the limit."""
    lasting_kw: float | None = None
    """What should hold when commands stop. None lets the limit lapse."""
    timer_seconds: int = 0
    expires_at: float = math.inf
    """On the monotonic clock."""


class Limiter:
    """`step` talks to the device, on one thread. All else is for any thread, and never waits."""

    def __init__(
        self, device: Device, points: Points, place: str, own_limits: OwnLimits, lag_seconds: float
    ) -> None:
        """A value that was written may take `lag_seconds` to read back."""
        self._device, self._points, self._lag_seconds = device, points, lag_seconds
        self._place, self._own_limits = place, own_limits
        self.wake: Callable[[], None] = lambda: None
        self.rating_kw: float | None = None
        self.kept_kw: float | None = None
        """The limit of ours that it reads back."""
        self.can_lapse = False
        """Whether a limit for a price is given a timer."""
        self.fault: str | None = None
        self._order: Order | None = None
        self._seen: Order | None = None
        self._settled: Order | None = None
        self._sent: deque[Settings] = deque(maxlen=8)
        self._written_at = self._agreed_at = -math.inf
        self._rewrite_at = math.inf
        self._refusal: str | None = None

    def order(self, order: Order | None) -> None:
        """Without an order the limiter writes nothing, as after a crash."""
        self._order = order
        self.wake()

    @property
    def has_order(self) -> bool:
        return self._order is not None

    @property
    def is_settled(self) -> bool:
        """Whether the newest order was carried out and read back."""
        return self._order is None or self._settled is self._order

    def due_at(self) -> float:
        return 0.0 if self._seen is not self._order else self._rewrite_at

    def step(self) -> None:
        order = self._seen = self._order
        self._rewrite_at = math.inf
        try:
            self._step(order)
        except DeviceError as error:
            self.kept_kw, self.fault = None, str(error)

    def _step(self, order: Order | None) -> None:
        own = self._own_limits.get(self._place)
        way, found = self._way(own)
        if order and time.monotonic() >= order.expires_at and order.lasting_kw is not None:
            order = None  # The device keeps a limit for the grid.
        is_limiting = bool(
            order and order.limit_kw is not None and time.monotonic() < order.expires_at
        )
        if order and is_limiting:
            if own is None:
                own = {name: found.get(name) or 0.0 for name in way.written}
                self._own_limits.put(self._place, own)
            self._keep(way, self._limited(way, own, order), found, order)
        elif order and own:
            self._keep(way, self._restored(way, own), found, order)
        elif order:
            self._settled = order
        self._judge(way, order if own else None, is_limiting)

    def _way(self, own: Settings | None) -> tuple[Limit, _Found]:
        """The first that the device has, or the one by which it was limited before."""
        lacking = "the points by which it was limited before"
        for way in self._device.limit:
            if own and set(own) != set(way.written):
                continue
            found = self._read(way)
            ratings = (evaluate(formula, found.get) for formula in way.rating_kw)
            rating_kw = next((kw for kw in ratings if kw and kw > 0), None)
            absent = [name for name in way.written if found.get(name, 0.0) is None]
            if rating_kw and not absent:
                self.rating_kw = rating_kw
                return way, found
            lacking = absent[0] if absent else "its rating"
        raise DeviceError(f"It cannot be limited, since it gives no value for {lacking}.")

    def _read(self, way: Limit) -> _Found:
        names = [*way.written, *way.rating_points]
        return self._points.read(name for name in names if self._device.is_readable(name))

    def _full(self, way: Limit) -> float:
        """The value that stands for the rating."""
        assert self.rating_kw
        return self.rating_kw if self._device.points[way.value].is_power else 1.0

    def _limited(self, way: Limit, own: Settings, order: Order) -> Settings:
        """In the order of writing: what guards against a crash comes first."""
        full, rating_kw = self._full(way), self.rating_kw
        assert rating_kw and order.limit_kw is not None
        is_own_on = not way.enabled or bool(own[way.enabled])
        ceiling = min(own[way.value], full) if is_own_on else full

        def value_of(limit_kw: float) -> float:
            return min(max(limit_kw / rating_kw, LEAST_SHARE) * full, ceiling)

        # A timer with no fallback would lift the inverter's own limit together with ours.
        self.can_lapse = bool(way.timer and (way.fallback or ceiling == full))
        lasting_kw = order.lasting_kw
        is_timed = self.can_lapse and (lasting_kw is None or way.fallback)
        wanted = [
            (way.fallback, ceiling if lasting_kw is None else value_of(lasting_kw)),
            (way.fallback_enabled, float(is_own_on or lasting_kw is not None)),
            (way.timer, order.timer_seconds if is_timed else 0.0),
            (way.value, value_of(order.limit_kw)),
            (way.enabled, 1.0),
        ]
        return {name: value for name, value in wanted if name}

    def _restored(self, way: Limit, own: Settings) -> Settings:
        """In an order that passes through no limit above its own, and none of 0."""
        if way.enabled and not own[way.enabled]:
            return {way.enabled: 0.0} | own
        first = [way.timer, way.value, way.enabled]
        wanted = {name: own[name] for name in first if name} | own
        if way.timer and not own[way.timer]:  # A timer of ours may still be running.
            later = {way.fallback: own[way.value], way.fallback_enabled: 1.0}
            wanted |= {name: value for name, value in later.items() if name}
        return wanted

    def _keep(self, way: Limit, wanted: Settings, found: _Found, order: Order) -> None:
        """Write what is new, what would lapse, and now and then what did not stay."""
        now, before = time.monotonic(), self._sent[-1] if self._sent else {}
        half_timer = order.timer_seconds / 2 or math.inf
        is_kept = not self._differing(way, wanted, found)
        period = half_timer if way.timer and wanted[way.timer] else math.inf
        wait = period if is_kept else min(half_timer, _RETRY_SECONDS)
        if wanted != before or now >= self._written_at + wait:
            if now - self._written_at > self._lag_seconds and not self.fault:
                self._agreed_at = now
            self._refusal = None
            for name in self._to_write(way, wanted, before, found):
                try:
                    self._write(way, name, wanted[name])
                except DeviceError as error:
                    self._refusal = self._refusal or str(error)
                    if order.lasting_kw is None:  # Only the grid is worth a limit with no timer.
                        break
            self._sent.append(wanted)
            self._written_at = now
        self._rewrite_at = self._written_at + period

    def _to_write(self, way: Limit, wanted: Settings, before: Settings, found: _Found) -> list[str]:
        """Writing the value starts the timer. The rest may wear the flash, and is spared."""
        due = {way.value, None if way.enable_once else way.enabled}
        due.update(self._differing(way, wanted, found), wanted.keys() - found.keys())
        changed = (name for name, value in wanted.items() if before.get(name) != value)
        # What was read over MQTT may be older than the last write.
        due.update(name for name in changed if self._device.mqtt or found.get(name) != wanted[name])
        return [name for name in wanted if name in due]

    def _write(self, way: Limit, name: str, value: float) -> None:
        """Over Modbus, what guards against a crash is read back before the limit follows."""
        self._points.write({name: value})
        device = self._device
        if name in (way.value, way.enabled) or device.mqtt or not device.is_readable(name):
            return
        for seconds in (0.0, self._lag_seconds):
            time.sleep(seconds)
            if not self._differing(way, {name: value}, self._points.read([name])):
                return
        raise DeviceError(self._complaint(name, value))

    def _differing(self, way: Limit, wanted: Settings, found: _Found) -> list[str]:
        def differs(name: str, value: float | None) -> bool:
            is_limit = name in (way.value, way.fallback)
            step = _COARSEST_SHARE * self._full(way) if is_limit else 1.0
            step = abs(self._device.points[name].factor) if name == way.timer else step
            return value is None or round(abs(value - wanted[name]) / step, 6) >= 1

        return [name for name in wanted if name in found and differs(name, found[name])]

    def _judge(self, way: Limit, order: Order | None, is_limiting: bool) -> None:
        """`order` is the one that was just followed, if it took any writing."""
        if not self._sent:
            self.kept_kw = self.fault = None
            return
        now, found, wanted = time.monotonic(), self._read(way), self._sent[-1]
        differing = self._differing(way, wanted, found)
        # A device that reports late may still show one of the limits before.
        recent = self._sent if now - self._written_at < self._lag_seconds else [wanted]
        agrees = any(not self._differing(way, one, found) for one in recent)
        value, is_ours = found[way.value], agrees and (is_limiting or order is None)
        share = value / self._full(way) if is_ours and value is not None else None
        self.kept_kw = share * self.rating_kw if share is not None and self.rating_kw else None
        if agrees or order is None:
            self._agreed_at, self.fault = now, None
        elif self._refusal or now - self._agreed_at >= self._lag_seconds:
            self.fault = self._refusal or self._complaint(differing[0], wanted[differing[0]])
        if order and not differing:
            if not is_limiting and now - self._written_at >= self._lag_seconds:
                self._own_limits.put(self._place, None)
                self._sent.clear()
            self._settled = order

    def _complaint(self, name: str, value: float) -> str:
        point = self._device.points[name]
        advice = point.advice or "Check that remote control is on, and that no other client writes."
        return f"It does not keep {name} = {value / point.factor:g}. {advice}"
