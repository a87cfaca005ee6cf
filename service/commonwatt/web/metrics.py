"""The state as Prometheus metrics."""

from collections.abc import Iterator, Mapping
from operator import attrgetter
from typing import Any

from prometheus_client import Metric, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from commonwatt.adapters.state_payload import StatePayload
from commonwatt.words import words


def render_metrics(state: StatePayload, healthy: bool) -> bytes:
    return generate_latest(_StateCollector(state, healthy))


class _StateCollector(Collector):
    def __init__(self, state: StatePayload, healthy: bool) -> None:
        self._state, self._healthy = state, healthy

    def collect(self) -> Iterator[Metric]:
        state = self._state
        for name, meaning, value in [
            ("healthy", "1 while control is healthy", self._healthy),
            ("soc_ratio", "State of charge", state.soc),
            ("soh_ratio", "State of health", state.soh),
            ("power_kw", "Battery power; positive charges", state.power_kw),
            ("setpoint_kw", "Commanded power", state.setpoint.power_kw),
            ("equivalent_full_cycles", "Of this battery", state.equivalent_full_cycles),
            ("earned_eur", "Cash of all settled hours", state.earned_eur),
            ("solver_gap_eur", "Between the two solvers", state.solver_gap_eur),
        ]:
            yield self._gauge(name, meaning, {(): value})
        active = {alarm.code for alarm in state.alarms}
        alarms = {(code,): code in active for code in words()["alarms"]}
        yield self._gauge("alarm", "1 while the alarm is raised", alarms, "code")
        ages = {(name,): age for name, age in state.input_age_seconds.items()}
        yield self._gauge("input_age_seconds", "Since the input last came", ages, "input")
        totals = {(name,): total for name, total in state.totals.items() if "/" not in name}
        yield self._gauge("ledger", "Sums of the ledger's columns", totals, "column")
        if state.batteries:
            yield from self._of_each_battery()

    def _of_each_battery(self) -> Iterator[Metric]:
        """They have names of their own, since a new label would split the series of the totals."""
        state = self._state
        for name, meaning, key in [
            ("healthy", "1 while it is under control", "healthy"),
            ("soc_ratio", "State of charge", "soc"),
            ("soh_ratio", "State of health", "soh"),
            ("power_kw", "Its power; positive charges", "power_kw"),
            ("setpoint_kw", "Commanded power", "setpoint.power_kw"),
            ("capacity_kwh", "Its capacity today", "capacity_kwh"),
            ("equivalent_full_cycles", "Of this battery", "equivalent_full_cycles"),
            ("earned_eur", "Its part of the cash", "earned_eur"),
            ("reading_age_seconds", "Since its last reading", "age_seconds"),
        ]:
            values = {(one.id,): attrgetter(key)(one) for one in state.batteries}
            yield self._gauge(f"battery_{name}", meaning, values, "battery")
        alarms = {(alarm.battery, alarm.code): 1 for alarm in state.alarms if alarm.battery}
        yield self._gauge("battery_alarm", "1 for each raised alarm", alarms, "battery", "code")

    def _gauge(
        self, name: str, meaning: str, values: Mapping[Any, float | None], *labels: str
    ) -> Metric:
        family = GaugeMetricFamily(f"commonwatt_{name}", meaning, labels=["site", *labels])
        for key, value in values.items():
            if value is not None:
                family.add_metric([self._state.site, *key], float(value))
        return family
