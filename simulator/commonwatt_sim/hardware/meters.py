"""The meter of a community, or one for each member."""

from collections.abc import Callable, Mapping
from random import Random

from commonwatt.control.messages import MeterReading
from commonwatt_sim.hardware.habits import Habits

SENTINEL = 65_535.0
"""What a 16-bit register holds when it has no value."""
_SAMPLES_OF_A_MEAN = 4

Flows = Callable[[float], tuple[float, float]]
"""The true kW of PV and load at a time, without the battery."""


class SimulatedMeters:
    def __init__(
        self,
        flows: Mapping[str | None, Flows],
        batteries_kw: Mapping[str | None, Callable[[float], float]],
        habits: Habits,
        time: float,
        seed: int = 0,
    ) -> None:
        """`batteries_kw` has the power of the batteries behind a meter. None is the community's."""
        self._flows, self._batteries_kw = flows, batteries_kw
        self._habits, self._began, self._random = habits, time, Random(f"meters {seed}")
        self._sent: dict[str | None, MeterReading] = {}

    def read(self, time: float) -> list[MeterReading]:
        """The readings that arrive. The battery must have been run until `time`."""
        habits, random, readings = self._habits, self._random.random, []
        age, period = time - self._began, habits.meter_on_change or None
        for number, member in enumerate(self._flows):
            is_first, last = number == 0, self._sent.get(member)
            if (is_first and age >= habits.meter_silent) or random() < habits.meter_loss:
                continue
            includes_battery = habits.meter_includes_battery > 0 and member in self._batteries_kw
            pv_kw, load_kw = self._shown_kw(member, time, includes_battery)
            load_kw += habits.meter_noise * (2 * random() - 1)
            if is_first and age >= habits.meter_watts:
                pv_kw, load_kw = 1000 * pv_kw, 1000 * load_kw
            if is_first and random() < habits.meter_sentinel:
                pv_kw = SENTINEL
            if is_first and last and age >= habits.meter_frozen:
                pv_kw, load_kw = last.pv_kw, last.load_kw
            is_news = not last or (pv_kw, load_kw) != (last.pv_kw, last.load_kw)
            if is_news or not last or round(time - last.time, 3) >= habits.meter_on_change:
                reading = MeterReading(time, pv_kw, load_kw, None, member, includes_battery, period)
                self._sent[member] = reading
                readings.append(reading)
        return readings

    def _shown_kw(self, member: str | None, time: float, with_battery: bool) -> tuple[float, float]:
        span = self._habits.meter_counters
        samples = _SAMPLES_OF_A_MEAN if span else 1
        pv_kw = load_kw = 0.0
        for sample in range(samples):
            then = time - self._habits.meter_lag - span * (sample + 0.5) / samples
            pv, load = self._flows[member](then)
            pv_kw += pv / samples
            load_kw += (
                load + (self._batteries_kw[member](then) if with_battery else 0.0)
            ) / samples
        return pv_kw, load_kw
