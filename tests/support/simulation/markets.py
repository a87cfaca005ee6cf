"""The same simulation for a site that bids and sells reserve, with a synthetic frequency."""

import math
from collections import Counter
from dataclasses import replace
from random import Random

from commonwatt.timebase import DAY, HOUR
from support.simulation.run import HEARTBEAT, TIMING, Run
from support.simulation.scenario import draw
from support.simulation.verdict import Measure
from support.sites import START

SOLD_FROM = START + 3 * HOUR
MINUTES, MARGIN = 15, 1.25
_SWING_SECONDS = 600
PEAKS = (0.01, -0.01, 0.02, -0.02, 0.05, -0.05, 0.1, -0.1, 0.3, -1)


def draw_with_markets(seed, hours=15):
    """It begins at 21:00 local time, just before both gates, so that what is sold starts soon."""
    scenario = draw(2 * seed)
    terms = {"energy_minutes": MINUTES, "power_margin": MARGIN, "gate_hour": 21}
    settings = scenario.settings | {
        "site.timezone": "America/Sao_Paulo",
        "inputs.reserve_price": {"file": "unread.csv"},
        "reserve": terms,
    }
    if scenario.layout != "host":
        settings |= {"market.bids": True, "market.gate_hour": 22}
    dies = SOLD_FROM + 10 * Random(seed).randrange(60, 1000)
    return replace(scenario, settings=settings, outages=[(dies, dies + 900)], hours=hours)


class MarketRun(Run):
    def __init__(self, scenario):
        super().__init__(scenario)
        self._setpoint, self.astray_seconds = None, 0
        self.sold_kwh, self.free_kwh, self.booked_reserve_kwh = Counter(), Counter(), Counter()
        """Each is kW of reserve times hours, by the hour."""

    def send(self, setpoint):
        """The inverter answers the frequency: mostly a little, and at times in full."""
        swings = (self.time - START) / _SWING_SECONDS
        share = Random(int(swings)).choice(PEAKS) * math.sin(math.tau * swings)
        self._setpoint = setpoint
        super().send(replace(setpoint, power_kw=setpoint.power_kw + share * setpoint.reserve_kw))

    def ledger(self, entries):
        for time, row in entries.rows():
            self.booked_reserve_kwh[time] += row.get("reserve_held_kwh", 0.0)

    def _look(self):
        super()._look()
        hour, hours = int(self.time // HOUR * HOUR), HEARTBEAT / 2 / HOUR
        self.astray_seconds += HEARTBEAT / 2 * ("not_following" in self.manager.alarms)
        if not any(dies <= self.time < back for dies, back in self.scenario.outages):
            self.sold_kwh[hour] += self.manager.commitments.reserve_kw(self.time) * hours
        setpoint = self._setpoint
        if setpoint and self.time <= setpoint.valid_until and self._is_free(setpoint):
            self.free_kwh[hour] += setpoint.reserve_kw * hours

    def _is_free(self, setpoint):
        """By the cells and the connection as they truly are. The margin is there to be used up,
        and half of the energy is left to activation. Nobody sees past the gauge's own error."""
        cells, battery, kw = self.battery.cells, self.site.battery, setpoint.reserve_kw
        pv_kw, load_kw = self._others(self.time) if self._others else (0.0, 0.0)
        import_kw, export_kw = self.scenario.limits_kw
        most_kw = min(cells.allowed_kw(charging=True), import_kw - load_kw + pv_kw)
        least_kw = -min(cells.allowed_kw(charging=False), export_kw + load_kw - pv_kw)
        habits = self.scenario.habits
        unseen = habits.flat_middle + abs(habits.drift) * (self.time - START) / DAY
        share = kw * MINUTES / 60 / 2 / cells.capacity_kwh - unseen / 100
        return (
            least_kw + kw <= setpoint.power_kw <= most_kw - kw
            and battery.soc_min + share <= cells.soc <= battery.soc_max - share
        )


def judge_markets(scenario):
    run = MarketRun(scenario).play()
    run.manager.close_hours()
    booked, inverter = run.booked_reserve_kwh.copy(), run.battery.inverter
    booked.update(
        {int(time): row[0] for time, row in run.manager.battery.energy.reserve_held.items()}
    )
    sold = run.sold_kwh.total()
    true_kwh = inverter.charged_kwh, inverter.discharged_kwh
    # What flowed in the outage can only be estimated, and the books say so.
    guessed_kwh = run.manager.ledger.totals.get("estimated_kwh", 0.0)
    pairs = zip(run.booked_kwh(), true_kwh, strict=True)
    error = max((abs(kwh - true) - guessed_kwh) / true for kwh, true in pairs)
    overload = run.longest_overload - scenario.delay

    def beyond(name, kwh, other_kwh, at_most):
        return Measure(f"reserve {name}", 100 * (kwh - other_kwh).total() / sold, at_most, "%")

    measures = [
        Measure("overload beyond delays", overload, TIMING.setpoint_seconds, "s"),
        Measure("false stops", len(run.stops), 0, ""),
        Measure("alarm of tracking", run.astray_seconds, 0, "s"),
        Measure("error of booked energy", 100 * error, 1, "%"),
        beyond("booked but not free", booked, run.free_kwh, 2),
        beyond("free but not booked", run.free_kwh, booked, 5),
    ]
    if scenario.layout == "own":  # Elsewhere the others' jumps take room that was sold.
        measures.append(beyond("sold but not free", run.sold_kwh, run.free_kwh, 5))
    return measures
