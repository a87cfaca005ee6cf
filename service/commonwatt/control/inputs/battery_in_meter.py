"""Take the battery's power out of a meter reading that includes it."""

from collections import deque
from dataclasses import replace

from commonwatt.connections.limits import PowerLimit
from commonwatt.control.messages import MeterReading

LAG_SECONDS = 15.0
"""How far a meter and the battery's own readings may be out of step."""


class BatteryInMeter:
    """After a change of power, nobody knows whether the meter shows the old value or the new.

    Any power of the last seconds may be in the reading. Of the loads that follow from them, the
    one nearest to the load before is taken. So the battery's own moves never look like load.
    """

    def __init__(self, now: float, measured_kw: float) -> None:
        self._measured = deque([(now, measured_kw)])
        self._ordered: deque[tuple[float, float]] = deque()
        self._others_kw: dict[str | None, float] = {}

    def measured(self, now: float, power_kw: float) -> None:
        self._measured.append((now, power_kw))
        self._forget(now)

    def ordered(self, now: float, power_kw: float) -> None:
        """A new power was commanded, which the battery may reach before it reports again."""
        self._ordered.append((now, power_kw))
        self._forget(now)

    @property
    def latest_kw(self) -> float:
        return (self._ordered or self._measured)[-1][1]

    def recent_kw(self) -> list[float]:
        """The powers that a reading may include."""
        return [kw for _, kw in (*self._measured, *self._ordered)]

    def taken_out(self, reading: MeterReading, now: float, limit: PowerLimit) -> MeterReading:
        """`limit` is that of the connection which the meter measures."""
        self._forget(now)
        powers = self.recent_kw()
        net_kw = reading.load_kw - reading.pv_kw
        before_kw = self._others_kw.get(reading.member, net_kw - self._measured[-1][1])
        others_kw = min(max(before_kw, net_kw - max(powers)), net_kw - min(powers))
        # That can hide a real change of load. An overload cannot wait for the doubt to clear.
        latest_kw = self.latest_kw
        if latest_kw > 0 and net_kw > limit.import_kw:
            others_kw = max(others_kw, net_kw - latest_kw)
        elif latest_kw < 0 and -net_kw > limit.export_kw:
            others_kw = min(others_kw, net_kw - latest_kw)
        self._others_kw[reading.member] = others_kw
        pv_kw = max(reading.pv_kw, -others_kw)
        return replace(reading, pv_kw=pv_kw, load_kw=pv_kw + others_kw, includes_battery=False)

    def _forget(self, now: float) -> None:
        measured, ordered = self._measured, self._ordered
        while len(measured) > 1 and abs(now - measured[1][0]) > LAG_SECONDS:
            measured.popleft()
        # An order counts until the battery has reported on it, or the clock steps back.
        while ordered and not measured[-1][0] - LAG_SECONDS <= ordered[0][0] <= now:
            ordered.popleft()
