"""The simulated batteries of a site, whatever each one speaks."""

import threading
from collections.abc import Mapping
from functools import partial

from commonwatt.errors import InputError
from commonwatt.settings.site import Site
from commonwatt_sim.hardware.battery import SimulatedBattery
from commonwatt_sim.hardware.habits import Habits
from commonwatt_sim.hardware.meters import Flows, SimulatedMeters
from commonwatt_sim.hardware.plant import SimulatedPlant


class SimulatedFleet:
    def __init__(
        self,
        site: Site,
        soc: float,
        habits: Habits,
        now: float,
        seed: int = 0,
        played: Mapping[str, Habits] | None = None,
    ) -> None:
        """`played` has the habits of each battery that is played. By default all have `habits`."""
        if not 0 <= soc <= 1:
            raise InputError(f"--soc is a fraction from 0 to 1, not {soc:g}.")
        self._site, self.meter_habits, self._seed = site, habits, seed
        self.habits = played or {one.id: habits for one in site.fleet}
        self.batteries = {
            one.id: SimulatedBattery(one, self.habits[one.id], soc, now, seed + number)
            for number, one in enumerate(site.fleet)
            if one.id in self.habits
        }
        self.plants: list[SimulatedPlant] = []
        """What these do not make is missing from the meters' PV."""
        self.lock = threading.Lock()
        """A meter reads batteries that other threads run."""

    def meters(self, flows: Mapping[str | None, Flows], now: float) -> SimulatedMeters:
        """A member's meter can include the batteries behind it, and the community's all."""
        through = {
            meter: ids
            for meter in flows
            if (ids := [one.id for one in self._site.fleet if meter in (None, one.behind)])
        }
        if self.meter_habits.meter_includes_battery:
            if not through:
                raise InputError("--habit meter-includes-battery needs battery.behind, or --meter.")
            if absent := set().union(*through.values()) - self.batteries.keys():
                raise InputError(
                    f"--habit meter-includes-battery needs the power of '{min(absent)}', which is "
                    "not played. Leave out --battery."
                )
        batteries_kw = {meter: partial(self._power_kw, ids) for meter, ids in through.items()}
        left = {meter: partial(self._less_curtailed, meter, one) for meter, one in flows.items()}
        return SimulatedMeters(left, batteries_kw, self.meter_habits, now, self._seed)

    def _less_curtailed(self, meter: str | None, flows: Flows, time: float) -> tuple[float, float]:
        pv_kw, load_kw = flows(time)
        lost_kw = sum(one.curtailed_kw(time) for one in self.plants if meter in (None, one.member))
        return pv_kw - lost_kw, load_kw

    def _power_kw(self, ids: list[str], time: float) -> float:
        return sum(self.batteries[name].inverter.power_at(time) for name in ids)
