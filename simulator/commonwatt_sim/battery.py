"""A battery and its controller, as physics: it knows nothing of plans or of SoC limits."""

from commonwatt.control.messages import Setpoint, Telemetry
from commonwatt.settings.plant import BatterySettings
from commonwatt.timebase import HOUR


def run_battery(
    soc: float,
    power_kw: float,
    hours: float,
    capacity_kwh: float,
    charge_efficiency: float,
    discharge_efficiency: float,
) -> tuple[float, float]:
    """The SoC afterwards, and the mean power, which is less if the battery fills or empties."""
    factor = charge_efficiency if power_kw > 0 else 1 / discharge_efficiency
    after = soc + power_kw * hours * factor / capacity_kwh
    if 0 <= after <= 1:
        return after, power_kw
    after = 1.0 if after > 1 else 0.0
    return after, (after - soc) * capacity_kwh / factor / hours


class BatteryModel:
    """Follows each setpoint until its `valid_until`, and then idles."""

    def __init__(self, battery: BatterySettings, soc: float, time: float) -> None:
        self._battery = battery
        self._charge_efficiency = battery.charge_efficiency
        self._discharge_efficiency = battery.discharge_efficiency
        self.soc = soc
        self._time = time
        self._power_kw = 0.0
        self._valid_until = time
        self.resize(battery.capacity_kwh)

    def resize(self, capacity_kwh: float) -> None:
        """Age or replace the battery. It keeps its SoC."""
        self.capacity_kwh = capacity_kwh
        charge, discharge = self._battery.max_charge_kw, self._battery.max_discharge_kw
        self._most_kw = capacity_kwh if charge is None else charge
        self._least_kw = -(capacity_kwh if discharge is None else discharge)

    def send(self, setpoint: Setpoint) -> None:
        power_kw = setpoint.power_kw
        if not self._least_kw <= power_kw <= self._most_kw:
            power_kw = self._most_kw if power_kw > 0 else self._least_kw
        self._power_kw, self._valid_until = power_kw, setpoint.valid_until

    def advance(self, time: float) -> Telemetry:
        """Run until `time`, and report the mean power since the last report."""
        seconds, power_kw = time - self._time, 0.0
        if self._power_kw and seconds > 0 and self._valid_until > self._time:
            power_kw = self._power_kw
            if self._valid_until < time:
                power_kw *= (self._valid_until - self._time) / seconds
            self.soc, power_kw = run_battery(
                self.soc,
                power_kw,
                seconds / HOUR,
                self.capacity_kwh,
                self._charge_efficiency,
                self._discharge_efficiency,
            )
        self._time = time
        return Telemetry(time, self.soc, power_kw)
