"""What the meters that include batteries must be told of them, to take their power out."""

from collections.abc import Sequence

from commonwatt.control.battery.battery import Battery
from commonwatt.control.dispatch.pool import believed_kw
from commonwatt.control.messages import MeterReading, Telemetry
from commonwatt.control.meters.meters import Meters


class ThroughMeters:
    """A site's only battery must be known, or its meter is of no use. Among several, one that is
    not believed counts as load, so that the others keep their meter."""

    def __init__(self, batteries: Sequence[Battery], meters: Meters, *, is_alone: bool) -> None:
        self._batteries, self._meters, self._is_alone = batteries, meters, is_alone

    def see_battery(self, battery: Battery, reading: Telemetry, now: float) -> None:
        for member in self._meters.with_battery.keys() & {None, battery.settings.behind}:
            kw = reading.power_kw if self._is_alone else self._believed_kw(member, now)
            self._meters.with_battery[member].measured(now, kw)

    def see_meter(self, reading: MeterReading, now: float) -> None:
        """Raises InputError for a reading that cannot be used."""
        first = self._batteries[0]
        is_known = not self._is_alone or (first.is_heard(now) and not first.stored.fault)
        if not (reading.includes_battery and is_known):
            self._meters.observe(reading, now, None)
            return
        self._meters.observe(reading, now, self._believed_kw(reading.member, now))
        behind, meter = self._behind(reading.member), self._meters.with_battery.get(reading.member)
        if meter and len(behind) == 1 and behind[0].direction:  # It cannot tell batteries apart.
            behind[0].direction.see_meter(now, reading, meter)

    def ordered_kw(self) -> dict[str | None, float]:
        return {
            member: sum(battery.setpoint.power_kw for battery in self._behind(member))
            for member in self._meters.with_battery
        }

    def see_orders(self, before_kw: dict[str | None, float], now: float) -> None:
        """`before_kw` is what `ordered_kw` gave before this heartbeat."""
        for member, kw in self.ordered_kw().items():
            if kw != before_kw[member]:
                self._meters.with_battery[member].ordered(now, kw)

    def _behind(self, member: str | None) -> list[Battery]:
        """None stands for the community's meter."""
        return [one for one in self._batteries if member in (None, one.settings.behind)]

    def _believed_kw(self, member: str | None, now: float) -> float:
        return sum(believed_kw(battery, now) for battery in self._behind(member))
