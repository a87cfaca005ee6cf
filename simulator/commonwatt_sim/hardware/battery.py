"""A battery as its controller presents it. `cells` and `inverter` keep the truth."""

import math
from random import Random

from commonwatt.control.messages import Setpoint, Telemetry
from commonwatt.settings.plant import BatterySettings
from commonwatt.timebase import HOUR
from commonwatt_sim.hardware.cells import Cells
from commonwatt_sim.hardware.gauge import Gauge
from commonwatt_sim.hardware.habits import Habits
from commonwatt_sim.hardware.inverter import Inverter


class SimulatedBattery:
    def __init__(
        self, battery: BatterySettings, habits: Habits, soc: float, time: float, seed: int = 0
    ) -> None:
        self._habits, self._random = habits, Random(f"battery {seed}")
        self.cells = Cells(battery, habits, soc)
        self.inverter = Inverter(self.cells, habits, time)
        self._refusals = Random(f"link {seed}")
        self._gauge = Gauge(habits, self._random)
        self._began = self._read_at = time
        self._read_kwh = 0.0
        self._obeys_reversed_at = time + min(habits.reversed_sign, habits.reversed_setpoint)
        self._reads_reversed_at = time + min(habits.reversed_sign, habits.reversed_reading)

    def send(self, setpoint: Setpoint, time: float) -> None:
        """`time` is when it is sent. The battery judges its expiry by its own clock."""
        sign = -1 if time >= self._obeys_reversed_at else 1
        until = setpoint.valid_until - self._habits.clock_offset
        if until >= self._began + self._habits.no_timeout:
            until = math.inf
        habits = self._habits
        is_refused = (
            time >= self._began + habits.link_refuses
            or self._refusals.random() < habits.link_refusals
        )
        power_kw = 0.0 if is_refused else sign * setpoint.power_kw
        self.inverter.order(time + habits.link_delay, power_kw, until)

    def read(self, time: float) -> Telemetry | None:
        """Run until `time`, and report the mean power since the last call. None if that is lost."""
        habits, inverter, cells, random = self._habits, self.inverter, self.cells, self._random
        inverter.advance(time)
        kwh, seconds = inverter.charged_kwh - inverter.discharged_kwh, time - self._read_at
        power_kw = (kwh - self._read_kwh) * HOUR / seconds if seconds > 0 else 0.0
        self._read_at, self._read_kwh, age = time, kwh, time - self._began
        soc = self._gauge.read(cells.soc, inverter.power_at(time) / cells.capacity_kwh, age)
        if habits.loss and random.random() < habits.loss:
            return None
        if habits.noise:
            power_kw += habits.noise * (2 * random.random() - 1)
        if time >= self._reads_reversed_at:
            power_kw = -power_kw
        if age >= habits.watts:
            power_kw *= 1000
        reading = Telemetry(time + habits.clock_offset, soc, round(power_kw, 6))
        if (tapered := habits.reported_taper > 0) or habits.power_limit < 1:
            reading.max_charge_kw = cells.allowed_kw(charging=True, tapered=tapered)
            reading.max_discharge_kw = cells.allowed_kw(charging=False, tapered=tapered)
        return reading
