"""What is logged to InfluxDB, as line protocol."""

import math
from collections.abc import Iterator, Mapping

from influxdb_client import Point

from commonwatt.ageing.health import Cycle
from commonwatt.control.messages import Telemetry
from commonwatt.control.status import BatteryStatus
from commonwatt.market.own_columns import split_columns
from commonwatt.planning.problem import Plan


class Points:
    def __init__(self, site_id: str, battery_id: str | None = None) -> None:
        """One of several batteries has measurements of its own, so no sum counts it twice."""
        self._site_id, self._battery_id = site_id, battery_id
        self._cycles_written = 0

    def of_battery(self, battery_id: str) -> "Points":
        return Points(self._site_id, battery_id)

    def battery(self, reading: Telemetry, setpoint_kw: float) -> str:
        fields = {"soc": reading.soc, "power_kw": reading.power_kw, "setpoint_kw": setpoint_kw}
        return self._line("battery", reading.time, fields)

    def cycles(self, cycles: list[Cycle]) -> Iterator[str]:
        # Points of one time overwrite each other, so each cycle gets its own nanosecond.
        for cycle in cycles:
            self._cycles_written += 1
            fields = {"depth": cycle.depth, "mean_soc": cycle.mean_soc, "count": cycle.count}
            yield self._line("rainflow_cycle", cycle.time, fields, self._cycles_written % 1000)

    def ageing(self, battery: BatteryStatus, now: float) -> str:
        fields = {
            "soh": battery.soh,
            "equivalent_full_cycles": battery.equivalent_full_cycles,
            "capacity_kwh": battery.limits.capacity_kwh,
        }
        return self._line("ageing", now, fields)

    def plan(self, plan: Plan) -> str:
        fields = {
            "objective_eur": plan.objective_eur,
            "power_kw": plan.power_kw[0],
            "end_soc": plan.soc[-1],
            "steps": len(plan.soc),
        }
        return self._line("plan", plan.start, fields)

    def solver_gap(self, plan: Plan, gap_eur: float) -> str:
        """It has the plan's time, so it joins the plan's point."""
        return self._line("plan", plan.start, {"gap_eur": gap_eur})

    def ledger(self, time: int, row: Mapping[str, float]) -> str:
        """A line for the totals, and one for each battery that has columns of its own."""
        totals, parts = split_columns(row)
        own = (self.of_battery(name)._line("ledger", time, part) for name, part in parts.items())
        return "\n".join([self._line("ledger", time, totals), *own])

    def forecast(self, time: int, values: Mapping[str, float]) -> str:
        return self._line("forecast", time, values)

    def _line(self, name: str, time: float, fields: Mapping[str, float], extra_ns: int = 0) -> str:
        point = Point(name)
        if self._battery_id:
            point = Point(f"each_{name}").tag("battery", self._battery_id)
        point.tag("site", self._site_id).time(round(time * 1e6) * 1000 + extra_ns)
        for key, value in fields.items():
            if math.isfinite(value):
                point.field(key, float(value))  # An integer would fix the field's type for good.
        return str(point.to_line_protocol())
