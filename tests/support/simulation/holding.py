"""Simulated days under held limits and timed ones."""

from dataclasses import replace
from random import Random

from commonwatt.connections.timed import TimedLimit
from commonwatt.timebase import HOUR
from support.simulation.fleet_run import FleetRun
from support.simulation.fleet_scenario import draw_fleet
from support.simulation.run import TIMING
from support.simulation.verdict import Measure
from support.sites import START

_SPARE_SOC = 0.05
"""A battery this near to a SoC limit is not counted on, since its gauge is not exact."""


def draw_held(seed):
    """Sound batteries, on a connection that the members often overload."""
    random = Random(f"held {seed}")
    scenario = next(s for n in range(99) if (s := draw_fleet(200 * seed + 2 * n)).layout != "own")
    cabinets = scenario.cabinets[: random.choice([1, 5])]
    flows_kw = sum(kw[:, 1] - kw[:, 0] for kw in scenario.flows.values())
    limits = tuple(max(0.5 * float(kw), 1.0) for kw in (flows_kw.max(), -flows_kw.min()))
    settings = scenario.settings | {"grid.includes_meter": True, "grid.hold_limit": True}
    settings |= dict(zip(("grid.import_limit_kw", "grid.export_limit_kw"), limits, strict=True))
    own = {None: limits}
    return replace(scenario, layout="held", settings=settings, cabinets=cabinets, limits_kw=own)


class HeldRun(FleetRun):
    """A grid operator halves both limits for two hours."""

    def __init__(self, scenario):
        begins = START + Random(scenario.seed).randrange(HOUR, 20 * HOUR, 10)
        halves = (kw / 2 for kw in scenario.limits_kw[None])
        self._order = TimedLimit(begins, begins + 2 * HOUR, *halves)
        super().__init__(scenario)
        self.manager.set_limit(self._order)

    def _new_manager(self):
        manager = super()._new_manager()
        for name in self.batteries:
            manager.confirm_direction(name)
        return manager

    def _look(self, is_up):
        now, order, cabinets = self.time, self._order, self.scenario.cabinets
        import_kw, export_kw = self.scenario.limits_kw[None]
        if order.start <= now < order.until:
            import_kw, export_kw = order.import_kw, order.export_kw
        kw = self._true_kw(cabinets, now) + sum(f(now)[1] - f(now)[0] for f in self._flows.values())
        over_kw, way = max((kw - import_kw, -1), (-kw - export_kw, 1))
        spare_kw = sum(
            self._most_kw(one, way) - way * self._true_kw([one], now) for one in cabinets
        )
        # A least power can leave a part that nobody may take.
        unseen_kw = self._unseen_kw + sum(one.keys["min_power_kw"] for one in cabinets)
        self.spells.note("uncovered", None, is_up and min(over_kw, spare_kw) > unseen_kw)
        is_clear = over_kw > unseen_kw + 0.2 + 0.02 * max(import_kw, export_kw)
        self.spells.note("untold", None, is_up and is_clear and not self.manager.alarms)

    def _most_kw(self, cabinet, way):
        keys, soc = cabinet.keys, self.batteries[cabinet.id].cells.soc
        left = keys["soc_max"] - soc if way > 0 else soc - keys["soc_min"]
        battery = next(one for one in self.manager.batteries if one.id == cabinet.id)
        if not battery.unchecked_kw(self.time):  # While its direction is doubted, it must rest.
            return 0.0
        reading = battery.reading
        allowed = reading and (reading.max_charge_kw if way > 0 else reading.max_discharge_kw)
        most_kw = min(keys["max_charge_kw"], 1e9 if allowed is None else allowed)
        return most_kw if left > _SPARE_SOC else 0.0


def judge_held(scenario):
    longest, seconds = HeldRun(scenario).play().spells.longest, TIMING.setpoint_seconds
    return [
        Measure("uncovered beyond delays", longest["uncovered"] - scenario.delay, 2 * seconds, "s"),
        Measure("overload without an alarm", longest["untold"] - scenario.delay, 2 * seconds, "s"),
    ]
