"""The meter of a community, or one for each member."""

from collections.abc import Callable, Mapping
from random import Random

from commonwatt.control.messages import MeterReading
from commonwatt_sim.hardware.habits import Habits

SENTINEL = 65_535.0
"""What a 16-bit register holds when it has no value."""

Flows = Callable[[float], tuple[float, float]]
"""The true kW of PV and load at a time, without the battery."""


class SimulatedMeters:
    def __init__(
        self,
        flows: Mapping[str | None, Flows],
        host: str | None,
        battery_kw: Callable[[float], float],
        habits: Habits,
        time: float,
        seed: int = 0,
    ) -> None:
        """The battery is behind the meter `host`. None stands for the community's."""
        self._flows, self._host, self._battery_kw = flows, host, battery_kw
        self._habits, self._began, self._random = habits, time, Random(f"meters {seed}")

    def read(self, time: float) -> list[MeterReading]:
        """The readings that arrive. The battery must have been run until `time`."""
        habits, random, readings = self._habits, self._random.random, []
        age, then = time - self._began, time - habits.meter_lag
        for number, (member, flows) in enumerate(self._flows.items()):
            is_first = number == 0
            if (is_first and age >= habits.meter_silent) or random() < habits.meter_loss:
                continue
            pv_kw, load_kw = flows(then)
            load_kw += habits.meter_noise * (2 * random() - 1)
            if includes_battery := habits.meter_includes_battery > 0 and member == self._host:
                load_kw += self._battery_kw(then)
            if is_first and age >= habits.meter_watts:
                pv_kw, load_kw = 1000 * pv_kw, 1000 * load_kw
            if is_first and random() < habits.meter_sentinel:
                pv_kw = SENTINEL
            readings.append(MeterReading(time, pv_kw, load_kw, None, member, includes_battery))
        return readings
