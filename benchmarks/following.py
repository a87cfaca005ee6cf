"""What following the meter gains, in hourly steps and at the daemon's heartbeat."""

from collections.abc import Iterator

from benchmarks.common import SHARED, SITE, Figure
from commonwatt import load_site
from commonwatt.series.history import load_history
from commonwatt.settings.loading import with_overrides
from commonwatt_sim import backtest
from commonwatt_sim.replay.backtest import run_backtest
from commonwatt_sim.replay.lifetime import objective_eur
from support.heartbeats import cloudy_kw, from_day, run_heartbeats

_DAYS = 4
"""From the start of each 30 days."""
_RELEASED_SAVING_EUR = 36.4
CAPACITY_CHARGE = {"tariff": {"preset": "slovenia-2025"}, "battery.behind": "home01"}


def measure() -> Iterator[Figure]:
    site = load_site(SITE, {"ageing.update_days": 365})
    year, hours = load_history(site), 24 * _DAYS
    hourly = cloudy = 0.0
    for day in range(0, 360, 30):
        history = from_day(year, day)
        following_eur, plain_eur = (
            objective_eur(run_backtest(s, history, hours, strategy="realistic").lifetime.years[0])
            for s in (site, with_overrides(site, {"planner.follow_meter": False}))
        )
        hourly += following_eur - plain_eur
        cloudy += run_heartbeats(site, history, cloudy_kw(history, hours, day))[0] - plain_eur
    yield Figure(f"Gain in {12 * _DAYS} days, in hourly steps", hourly, "EUR")
    yield Figure("With clouds, a heartbeat of 10 s and a meter 5 s late", cloudy, "EUR")
    yield Figure("Share of the gain that remains", 100 * cloudy / hourly, "%", at_least=50)
    if SHARED:
        yield from _capacity_charge()


def _capacity_charge() -> Iterator[Figure]:
    site = load_site(SHARED / "reference/four-homes.toml", CAPACITY_CHARGE)
    for foresight, least in [("perfect", 0.0), ("realistic", 2 * _RELEASED_SAVING_EUR)]:
        year = backtest(with_overrides(site, {"replay.foresight": foresight}), years=1).years.iloc[
            0
        ]
        label = f"Four homes, capacity charge saved in a year, {foresight}"
        yield Figure(label, year["capacity_eur"], "EUR", at_least=least)
