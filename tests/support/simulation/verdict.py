"""Judge a run against the simulated truth."""

from typing import NamedTuple

from support.simulation.run import TIMING, IdealRun, Run

_UNEXPLAINED = ("stuck_soc", "wrong_capacity", "watts")
"""Faults that show only as energy which the SoC does not bear out."""
_ALARMS = {
    "meter_frozen": "meter_blind",
    "meter_late": "meter_blind",
    "meter_silent": "meter_silent",
    "link_refuses": "not_following",
}


class Measure(NamedTuple):
    name: str
    value: float
    at_most: float
    unit: str


def judge(scenario):
    run = Run(scenario).play()
    battery, cells, inverter = run.site.battery, run.battery.cells, run.battery.inverter
    overload = run.longest_overload - scenario.delay
    past_soc = 100 * max(battery.soc_min - run.lowest_soc, run.highest_soc - battery.soc_max, 0)
    measures = [
        Measure("overload beyond delays", overload, TIMING.setpoint_seconds, "s"),
        Measure("stop without an alarm", run.longest_unreported_stop, 120, "s"),
        Measure("SoC past a limit, with unexplained energy", past_soc, 15, "points")
        if scenario.fault in _UNEXPLAINED
        else Measure("SoC past a limit", past_soc, 6, "points"),
    ]
    if alarm := _ALARMS.get(scenario.fault):
        measures.append(Measure("faults with no alarm", not run.alarm_seconds[alarm], 0, ""))
    if scenario.fault:
        return measures
    true_kwh = inverter.charged_kwh, inverter.discharged_kwh
    cycles = cells.moved_kwh / 2 / battery.capacity_kwh
    ideal_eur = IdealRun(scenario).play().earned_eur()
    return [
        *measures,
        Measure("false alarm of a blind meter", run.alarm_seconds["meter_blind"], 180, "s"),
        Measure("false stops", len(run.stops), 0, ""),
        Measure("error of booked energy", max(map(_error, run.booked_kwh(), true_kwh)), 1, "%"),
        Measure(
            "error of cycles",
            _error(run.manager.battery.health.equivalent_full_cycles, cycles),
            2,
            "%",
        ),
        Measure("earnings lost", 100 * (ideal_eur - run.earned_eur()) / abs(ideal_eur), 10, "%"),
    ]


def failures(scenario, measures):
    return [
        f"{one.name} is {one.value:.3g} {one.unit}, above {one.at_most:g}, with {scenario}"
        for one in measures
        if not one.value <= one.at_most
    ]


def _error(value, truth):
    return 100 * abs(value / truth - 1)
