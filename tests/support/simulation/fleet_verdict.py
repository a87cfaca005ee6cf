"""Judge a run of several batteries against the simulated truth."""

from commonwatt.market.ledger import cash_eur
from commonwatt.timebase import HOUR
from support.simulation.fleet_run import FleetRun
from support.simulation.run import TIMING
from support.simulation.verdict import Measure
from support.sites import START

_ENERGIES = ("charged_kwh", "discharged_kwh")


def judge_fleet(scenario):
    run = FleetRun(scenario).play()
    longest, seconds = run.spells.longest, TIMING.setpoint_seconds
    sound = [one.id for one in scenario.cabinets if not one.trouble]
    measures = [
        Measure("overload beyond delays", longest["overload"] - scenario.delay, seconds, "s"),
        Measure("opposed beyond delays", longest["opposed"] - scenario.delay, seconds, "s"),
        Measure("stop of a sound battery", longest["sound but stopped"], 120, "s"),
        Measure("stop without an alarm", longest["unreported"], 120, "s"),
        Measure("hours not booked", 100 * (1 - len(run.rows) / scenario.hours), 80, "%"),
        Measure("parts apart from the whole", max(_gaps(run), default=0), 1e-6, "kWh or EUR"),
        Measure("error of a battery's books", max(_book_errors(run, sound)), 2, "%"),
    ]
    if len(sound) < len(scenario.cabinets):
        # While a troubled one is still believed, it rightly takes its part of the work.
        hour = min(int(run.last_used - START) // HOUR + 1, scenario.hours - 1)
        alone_kwh = _moved_kwh(FleetRun(scenario.without_the_troubled()).play(), sound, hour)
        lost = 100 * (alone_kwh - _moved_kwh(run, sound, hour)) / max(alone_kwh, 1)
        measures.append(Measure("work lost to a troubled battery", lost, 15, "%"))
    return measures


def _gaps(run):
    for row in run.rows:
        wholes = {name: row[name] for name in _ENERGIES} | {"earned_eur": cash_eur(row)}
        for name, whole in wholes.items():
            yield abs(whole - sum(row[f"{battery}/{name}"] for battery in run.batteries))


def _book_errors(run, ids):
    """Of the net energy, as a share of all that moved. Noise at rest adds to both directions."""
    for battery in (one for one in run.manager.batteries if one.id in ids):
        inverter = run.batteries[battery.id].inverter
        charged, discharged = (
            sum(row[f"{battery.id}/{name}"] for row in run.rows) for name in _ENERGIES
        )
        still_open = sum(row[0] - row[1] for row in battery.energy.open_steps.values())
        error = charged - discharged + still_open - inverter.charged_kwh + inverter.discharged_kwh
        moved_kwh = inverter.charged_kwh + inverter.discharged_kwh
        yield 100 * abs(error) / max(moved_kwh, battery.settings.capacity_kwh)


def _moved_kwh(run, ids, from_hour):
    return sum(run.batteries[n].cells.moved_kwh - run.moved_kwh[from_hour][n] for n in ids)
