import json

import numpy as np
import pytest

from commonwatt import load_site
from commonwatt.ageing.health import Health
from commonwatt.ageing.measured_range import outside_measured_range
from commonwatt.series.history import load_history
from commonwatt.settings.plant import Ageing
from commonwatt.timebase import DAY, HOUR, YEAR
from commonwatt_sim import backtest
from commonwatt_sim.replay.backtest import run_backtest
from commonwatt_sim.replay.compiled import compiled_lifetime
from support.sites import bare_site, conditions

# From NREL's BLAST-Lite 1.1.1: the hours of charging and discharging, the SoC limits, the
# temperature, and the state of health of lfp and of nmc after 1, 5 and 10 years.
ONCE, TWICE = ([10, 11, 12, 13], [18, 19, 20, 21]), ([2, 3, 12, 13], [7, 8, 19, 20])
REFERENCE = [
    (ONCE, 0.1, 1, 25, [0.9788, 0.9330, 0.8896], [0.9510, 0.8765, 0.8146]),
    (ONCE, 0.1, 1, 35, [0.9747, 0.9273, 0.8844], [0.9374, 0.8359, 0.7498]),
    (ONCE, 0.2, 0.7, 25, [0.9849, 0.9556, 0.9284], [0.9686, 0.9132, 0.8645]),
    (TWICE, 0.1, 1, 25, [0.9627, 0.8794, 0.8031], [0.9285, 0.8256, 0.7425]),
    (([], []), 1, 1, 25, [0.9828, 0.9600, 0.9425], [0.9536, 0.8552, 0.7636]),
]
CASES = [(*row[:4], cell, row[4 + n]) for row in REFERENCE for n, cell in enumerate(["lfp", "nmc"])]


def day_of(hours, low, high):
    """The SoC at the end of each hour."""
    ways = np.isin(range(24), hours[0]) * 1.0 - np.isin(range(24), hours[1])
    return low + (high - low) * ways.cumsum() / max(ways.cumsum().max(), 1)


@pytest.mark.slow
@pytest.mark.parametrize(("hours", "low", "high", "celsius", "cell", "expected"), CASES)
def test_the_managers_health_matches_the_measured_cells(hours, low, high, celsius, cell, expected):
    ageing, found = Ageing(cell=cell, temperature_c=celsius), []
    health, socs = Health(ageing), day_of(hours, low, high).tolist()
    health.observe(0, low)
    for hour in range(1, 10 * 8760 + 1):
        health.observe(HOUR * hour, socs[(hour - 1) % 24])
        if hour % 4380 == 7:  # A restart, in the middle of a day.
            health = Health.restored(ageing, json.loads(json.dumps(health.snapshot())))
        if hour in (8760, 5 * 8760, 10 * 8760):
            found.append(health.soh(HOUR * hour))
    assert found == pytest.approx(expected, abs=0.003)


@pytest.mark.parametrize(("hours", "low", "high", "celsius", "cell", "expected"), CASES)
def test_the_compiled_replay_matches_them_too(hours, low, high, celsius, cell, expected):
    """The battery follows PV and load, which shrink as the reference cell does."""
    settings = {"battery.soc_min": min(low, 0.999), "battery.soc_max": high}
    settings |= {"battery.charge_efficiency": 1, "planner.mode": "self_consumption"}
    settings |= {
        "ageing.cell": cell,
        "ageing.temperature_c": celsius,
        "ageing.end_of_life_soh": 0.5,
    }
    health = np.interp(np.arange(3650 * 24) / 8760, [0, 1, 5, 10], [1, *expected])
    kwh = 101 * health * np.tile(np.diff(day_of(hours, low, high), prepend=low), 3650)
    price = np.where(kwh > 0, -10, 300 - np.arange(len(kwh)) % 24 * 1e-3)
    history = conditions(price=price, pv=kwh.clip(0), load=(-kwh).clip(0))
    years = compiled_lifetime(bare_site(settings), history, len(kwh)).years
    assert [years[n]["soh"] for n in (0, 4, 9)] == pytest.approx(expected, abs=0.003)


@pytest.mark.slow
@pytest.mark.parametrize(("cell", "life_years"), [("lfp", 9.1), ("nmc", 6.9)])
def test_life_on_the_first_years_soc_of_the_florence_data(shared, cell, life_years):
    socs = backtest(load_site(shared / "reference/florence.toml"), years=1).steps["soc"].tolist()
    health, hour = Health(Ageing(cell=cell)), 0
    while not health.worn_out:
        health.observe(HOUR * hour, socs[hour % 8760])
        hour += 1
    assert hour / 8760 == pytest.approx(life_years, abs=0.1)


@pytest.mark.parametrize("cell", ["lfp", "nmc", "linear"])
def test_the_life_is_foreseen_from_the_first_year(shared, cell):
    site = load_site(shared / "reference/florence.toml", {"ageing.cell": cell})
    history = load_history(site)
    [life_years, *_] = compiled_lifetime(site, history, 13 * 8760).replacement_years
    first, compiled = (
        run_backtest(site, history, 8760).lifetime,
        compiled_lifetime(site, history, 8760),
    )
    assert first.years[0] == pytest.approx(compiled.years[0])
    # A fading battery cycles less, so the first year's pace errs on the short side.
    assert 0.9 * life_years < first.expected_life_years < life_years
    assert first.expected_life_years == pytest.approx(compiled.expected_life_years)


def test_a_change_of_cell_carries_the_health_on():
    health = Health(Ageing(calendar_fade_per_year=0.02))
    for day in range(3 * 364 + 1):
        health.observe(day * DAY, 0.5)
    changed = Health.restored(Ageing(cell="lfp"), health.snapshot())
    assert changed.soh(3 * YEAR) == pytest.approx(0.94, abs=0.001)
    for day in range(3 * 365, 4 * 365):
        changed.observe(day * DAY, 0.5)
    assert 0.935 < changed.soh(4 * YEAR) < 0.939  # A new cell would lose over a point.


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({}, []),
        ({"ageing.temperature_c": 5}, ["from 10 to 45 C"]),
        ({"battery.max_charge_kw": None}, ["up to 0.65 kW for each kWh"]),
        ({"battery.max_charge_kw": None, "ageing.cell": "nmc"}, []),
        ({"battery.soc_max": 0.6}, ["cycles of 80%"]),
    ],
)
def test_use_outside_the_measured_range_gets_a_warning(settings, words):
    site = bare_site({"ageing.cell": "lfp", "battery.max_charge_kw": 50} | settings)
    warnings = list(outside_measured_range(site))
    assert len(warnings) == len(words)
    assert all(word in warning for word, warning in zip(words, warnings, strict=True))


def test_standby_and_what_stays_of_the_pv_on_the_florence_data(shared):
    def first_year(settings):
        return backtest(load_site(shared / "reference/florence.toml", settings), years=1).summary()[
            "years"
        ][0]

    plain, standby = first_year({}), first_year({"battery.standby_kw": 0.5})
    assert (plain["standby_eur"], round(standby["standby_eur"])) == (0, -557)
    assert standby["incentive_eur"] == pytest.approx(plain["incentive_eur"])
    indices = plain["self_consumption_index"], plain["net_self_consumption_index"]
    assert indices == pytest.approx((0.819, 0.609), abs=0.001)
