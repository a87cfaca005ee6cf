"""A day's prices come late at a month's end, on a night when the clocks change.

The host draws 10 kW and pays the market's 100 EUR/MWh, and 10 EUR per kW of each month's peak.
The battery draws 20 kW for one hour of the late day, and 5 kW for one hour of the next month.
"""

from contextlib import closing

import pytest
from pytest import approx

from commonwatt import load_site
from commonwatt.adapters.journal.journal import Journal
from commonwatt.adapters.sources import LiveSources
from commonwatt.control.manager import Manager
from commonwatt.control.messages import Timing
from commonwatt.control.snapshot import restore
from commonwatt.daemon.storage.recorder import BatchRecorder
from commonwatt.forecast.forecaster import Forecaster
from commonwatt.market.ledger import PATIENCE_SECONDS
from commonwatt.timebase import HOUR, iso
from commonwatt.web.history import read_history
from commonwatt_sim.settlement.journal import from_journal
from support.cli import call, refusal
from support.sites import at, write_site

SPRING = [at(t) for t in ("2024-03-31T00:00+01:00", "2024-04-01T00:00+02:00")]
AUTUMN = [at(t) for t in ("2021-10-31T00:00+02:00", "2021-11-01T00:00+01:00")]
SETTINGS = {
    "members": [{"id": "host"}],
    "battery.behind": "host",
    "tariff": {"scheme": "indexed", "capacity_eur_per_kw_month": 10},
}


class Daemon:
    """Its feeds, books and journal, wired as in the real one. Each `run` is a restart."""

    def __init__(self, folder, providers, hole):
        self.folder, self.url, self.hole = folder, providers.url, hole
        self.time = self.began = hole[0] - 2 * HOUR
        self.power_kw = {hole[0] + 5 * HOUR: 20, hole[1] + HOUR: 5}
        self.is_published = False
        providers.replies["/price"] = self._prices

    def now(self):
        return self.time

    def _prices(self, query):
        hours = range(at(query["start"]), at(query["end"]), HOUR)
        hours = [t for t in hours if self.is_published or not self.hole[0] <= t < self.hole[1]]
        return {"unix_seconds": hours, "price": [100] * len(hours)}

    def run(self, until, minutes):
        feeds = [{"provider": "energy-charts", "zone": "IT-North", "url": self.url}]
        settings = SETTINGS | {"inputs.price.feeds": feeds, "planner.step_minutes": minutes}
        self.file = write_site(self.folder, settings)
        self.site = site = load_site(self.file)
        sources, recorder = LiveSources(site), BatchRecorder(None)
        forecaster = Forecaster(site, sources)
        parts = {"forecasts": forecaster, "recorder": recorder, "solver": None, "controller": None}
        manager = Manager(site, clock=self, timing=Timing(0, 0), **parts)
        site.storage.directory.mkdir(exist_ok=True)
        with closing(Journal(site.storage.directory / "journal.sqlite")) as journal:
            if saved := journal.state():
                restore(manager, saved["manager"])
                forecaster.restore(saved["meters"], [])
            telemetry, step = [], 60 * minutes
            for time in range(self.time, until, step):
                kw = self.power_kw.get(time - time % HOUR, 0)
                manager.battery.energy.book(time, time + step, kw, kw, 0.5)
                forecaster.observe(time, 0, 10, (0, 10))
                recorder.members((time, step, {"host": (0, 10 * step / HOUR, 1)}))
                telemetry.append((time + 1, 0.5, kw, kw))
            self.time = until
            sources.chains["price"].poll(until)
            for entries in manager.ledger.close_hours(until, forecaster.actuals):
                recorder.ledger(entries)
            unsettled_from = min(manager.battery.energy.open_steps, default=until)
            recorder.keep("meters", forecaster.snapshot(unsettled_from))
            batch = recorder.cut(manager, until)
            batch.telemetry = telemetry
            journal.write(batch)

    def totals(self):
        file = self.site.storage.directory / "journal.sqlite"
        with closing(Journal(file, read_only=True)) as journal:
            return journal.state()["manager"]["ledger"]["totals"]

    def history(self, by):
        return read_history(self.site, self.began, self.time, by)


@pytest.mark.parametrize(
    ("hole", "before", "after"),
    [(SPRING, 60, 60), (AUTUMN, 15, 15), (SPRING, 15, 60), (AUTUMN, 60, 15)],
)
def test_a_late_day_is_billed_once_and_in_its_month(
    tmp_path, capsys, providers, hole, before, after
):
    daemon, hours = Daemon(tmp_path, providers, hole), (hole[1] - hole[0]) // HOUR
    daemon.run(hole[1] + 4 * HOUR, before)
    assert daemon.totals()["charged_kwh"] == approx(5)
    rows = daemon.history("step")
    assert [at(row["start"]) for row in rows] == list(range(daemon.began, daemon.time, 60 * before))
    assert sum(row["power_kw"] for row in rows) * before / 60 == approx(25)
    waits = f"The hour from {iso(hole[0])}"
    assert waits in refusal(capsys, "settle", daemon.file, "--journal")
    late_day = "--from", iso(hole[0]), "--to", iso(hole[1]), "--reason", "A test"
    assert waits in refusal(capsys, "correct", daemon.file, *late_day, "--void")
    for other in ((daemon.began, hole[0]), (hole[1], daemon.time)):
        from_journal(daemon.site, *other)

    daemon.is_published = True
    daemon.run(hole[1] + 6 * HOUR, after)
    # A month's charge falls due by the hour. March lacks an hour, and October has one more.
    old_month, new_month = -200 * (hours + 2) / (720 + hours), -50 * 6 / 720
    expected = {"charged_kwh": 25, "arbitrage_eur": -2.5, "capacity_eur": old_month + new_month}
    days, settled = daemon.history("day"), from_journal(daemon.site, 0, daemon.time).ledger
    for name, value in expected.items():
        found = daemon.totals()[name], sum(day[name] for day in days), settled[name].sum()
        assert found == approx([value] * 3), name
    assert [day["capacity_eur"] for day in days] == approx([0, old_month, new_month])
    assert days[1]["load_kwh"] == approx(10 * hours)

    # The host takes 10 kWh an hour. Spread evenly, it uses all that is discharged.
    energy = "--charged-kwh", 10, "--discharged-kwh", 200
    assert call(capsys, "correct", daemon.file, *late_day, *energy)[0] == 0
    daemon.run(hole[1] + 7 * HOUR, after)
    by_day = sum(day["arbitrage_eur"] for day in daemon.history("day"))
    assert [daemon.totals()["arbitrage_eur"], by_day] == approx([0.1 * (200 - 10 - 5)] * 2)


def test_a_day_that_never_gets_its_price_can_be_corrected_and_settled(
    tmp_path, capsys, caplog, providers
):
    daemon = Daemon(tmp_path, providers, SPRING)
    daemon.run(SPRING[1] + HOUR, 60)
    daemon.run(SPRING[1] + PATIENCE_SECONDS, 60)
    day = daemon.history("day")[1]
    assert (day["unpriced_kwh"], day["load_kwh"], "arbitrage_eur" in day) == (20, 230, False)
    assert day["capacity_eur"] == approx(-200 * 25 / 743)
    late_day = "--from", iso(SPRING[0]), "--to", iso(SPRING[1]), "--reason", "A test"
    energy = "--charged-kwh", 10, "--discharged-kwh", 0
    assert call(capsys, "correct", daemon.file, *late_day, *energy)[0] == 0
    assert [daemon.totals()[name] for name in ("unpriced_kwh", "arbitrage_eur")] == approx(
        [10, -0.5]
    )
    assert from_journal(daemon.site, 0, daemon.time).ledger["arbitrage_eur"].sum() == approx(-1.5)
    assert "23 h have no price" in caplog.text
