"""Take the battery's power out of the readings of a meter that includes it."""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

from commonwatt.connections.limits import PowerLimit
from commonwatt.control.messages import MeterReading
from commonwatt.control.meters.step_watch import LONGEST_LAG_SECONDS, StepWatch

LEAST_LAG_SECONDS = 15.0
"""Even a prompt meter and the battery's own readings may be so far out of step."""


class Doubt(NamedTuple):
    """What must be added to the others' estimated draw, to give what else it could be."""

    least_kw: float = 0.0
    most_kw: float = 0.0
    latest_kw: float = 0.0
    """If the meter already shows the power that the battery last reported."""


class BatteryInMeter:
    """After a change of power, nobody knows whether the meter shows the old value or the new.

    Any power within the meter's lag may be in the reading. Of the loads that follow from them, the
    one nearest to the load before is taken. So the battery's own moves never look like load.
    """

    def __init__(self, capacity_kwh: float, now: float, battery_kw: float, net_kw: float) -> None:
        self.steps = StepWatch(capacity_kwh, now, net_kw)
        self._measured = deque([(now, battery_kw)])
        self._ordered: deque[tuple[float, float]] = deque()
        self._others_kw: float | None = None
        self.doubt = Doubt()

    def measured(self, now: float, power_kw: float) -> None:
        self._measured.append((now, power_kw))
        self.steps.measured(now, power_kw)
        self._forget(now)

    def ordered(self, now: float, power_kw: float) -> None:
        """A new power was commanded, which the battery may reach before it reports again."""
        self._forget(now)
        self.steps.ordered(now, power_kw, self._within_lag_kw())
        self._ordered.append((now, power_kw))

    @property
    def latest_kw(self) -> float:
        return (self._ordered or self._measured)[-1][1]

    def recent_kw(self) -> list[float]:
        """The powers that a reading may include."""
        return [*self.steps.unshown_from_kw, *self._within_lag_kw()]

    def _within_lag_kw(self) -> list[float]:
        return [kw for _, kw in (*self._measured, *self._ordered)]

    def taken_out(
        self, reading: MeterReading, now: float, limit: PowerLimit
    ) -> MeterReading | None:
        """None while the meter is not trusted. `limit` is that of the connection it measures."""
        net_kw = reading.load_kw - reading.pv_kw
        self.steps.read(now, net_kw)
        self._forget(now)
        if not self.steps.is_trusted:
            if (
                self._others_kw is not None
            ):  # The stop that follows is a test, from the power of now.
                self._measured, self._others_kw = deque([self._measured[-1]]), None
            return None
        powers, before_kw = self.recent_kw(), self._others_kw
        if before_kw is None:
            before_kw = net_kw - self._measured[-1][1]
        others_kw = min(max(before_kw, net_kw - max(powers)), net_kw - min(powers))
        # That can hide a real change of load. An overload cannot wait for the doubt to clear.
        latest_kw = self.latest_kw
        if latest_kw > 0 and net_kw > limit.import_kw:
            others_kw = max(others_kw, net_kw - latest_kw)
        elif latest_kw < 0 and -net_kw > limit.export_kw:
            others_kw = min(others_kw, net_kw - latest_kw)
        self._others_kw = others_kw
        taken_kw = net_kw - others_kw
        self.doubt = Doubt(
            taken_kw - max(powers), taken_kw - min(powers), taken_kw - self._measured[-1][1]
        )
        pv_kw = max(reading.pv_kw, -others_kw)
        return replace(reading, pv_kw=pv_kw, load_kw=pv_kw + others_kw, includes_battery=False)

    def _forget(self, now: float) -> None:
        measured, ordered, lag = self._measured, self._ordered, self.steps.lag_seconds
        longest = LONGEST_LAG_SECONDS + LEAST_LAG_SECONDS
        seconds = longest if lag is None else min(max(lag, LEAST_LAG_SECONDS), longest)
        while len(measured) > 1 and abs(now - measured[1][0]) > seconds:
            measured.popleft()
        # An order counts until the battery has reported on it, or the clock steps back.
        while ordered and not measured[-1][0] - LEAST_LAG_SECONDS <= ordered[0][0] <= now:
            ordered.popleft()
