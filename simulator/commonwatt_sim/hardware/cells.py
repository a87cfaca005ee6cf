"""The energy that is really stored, and the power that the cells allow."""

from commonwatt.settings.base import given_or
from commonwatt.settings.plant import BatterySettings
from commonwatt.timebase import DAY, HOUR
from commonwatt_sim.battery import run_battery
from commonwatt_sim.hardware.habits import Habits

_END_OF_TAPER = 0.1
"""The share of the rating that is left at full or empty, so that the cells do get there."""


class Cells:
    def __init__(self, battery: BatterySettings, habits: Habits, soc: float) -> None:
        self.soc = soc
        self.capacity_kwh = battery.capacity_kwh * habits.capacity * habits.wrong_capacity
        self.charge_efficiency = min(battery.charge_efficiency * habits.efficiency, 1.0)
        self.discharge_efficiency = min(battery.discharge_efficiency * habits.efficiency, 1.0)
        self.charge_kw = given_or(battery.max_charge_kw, battery.capacity_kwh)
        self.discharge_kw = given_or(battery.max_discharge_kw, battery.capacity_kwh)
        self.moved_kwh = 0.0
        """All that the stored energy has risen and fallen, which is what wears."""
        self._share = habits.power_limit
        self._taper = max(habits.taper, habits.reported_taper) / 100
        self._leak_per_second = habits.self_discharge / 100 / DAY

    def allowed_kw(self, *, charging: bool, tapered: bool = True) -> float:
        """Near full the voltage is held, so the current falls with what is left to fill."""
        left, share = 1 - self.soc if charging else self.soc, self._share
        if tapered and left < self._taper:
            share = min(share, _END_OF_TAPER + (1 - _END_OF_TAPER) * left / self._taper)
        return share * (self.charge_kw if charging else self.discharge_kw)

    def run(self, power_kw: float, seconds: float) -> float:
        """Returns the mean power, which is less if the cells fill or empty."""
        soc = max(self.soc - self._leak_per_second * seconds, 0.0)
        if power_kw:
            soc, power_kw = run_battery(
                soc,
                power_kw,
                seconds / HOUR,
                self.capacity_kwh,
                self.charge_efficiency,
                self.discharge_efficiency,
            )
        self.moved_kwh += abs(soc - self.soc) * self.capacity_kwh
        self.soc = soc
        return power_kw
