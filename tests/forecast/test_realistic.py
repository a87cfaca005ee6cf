from datetime import datetime, timedelta

import numpy as np
import pytest

from commonwatt import load_site
from commonwatt.forecast.forecaster import Forecaster
from commonwatt.history import History
from commonwatt.series.history import load_history
from commonwatt.settings.loading import with_overrides
from commonwatt.timebase import HOUR
from commonwatt_sim import backtest
from commonwatt_sim.replay.backtest import run_backtest
from commonwatt_sim.replay.driver import VirtualClock
from commonwatt_sim.replay.known_data import KnownData
from support.cli import call, document
from support.sites import PAPER_FILE, at, bare_site, conditions, make_site, paper_site

REALISTIC = {"replay.foresight": "realistic"}
LOW_PRICES = {"inputs.load.scale": 135, "inputs.price.column": "price_2020_eur_per_mwh"}


@pytest.fixture(scope="module")
def spring():
    return load_history(paper_site()).take(slice(24 * 100, 24 * 220))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "least", "yesterday"),
    [({}, 0.92, 0.744), (LOW_PRICES, 0.92, 0.636), ({"inputs.load.scale": 205}, 0.92, 0.772)],
)
def test_capture_rates_on_the_florence_data(shared, changes, least, yesterday):
    site = load_site(shared / "reference/florence.toml", changes | {"ageing.update_days": 365})
    history = load_history(site)
    realistic = run_backtest(site, history, 8760, strategy="realistic")
    assert realistic.capture_rate >= least
    assert 0.76 < realistic.forecast_scores["share_in_band"] < 0.84
    baseline = run_backtest(site, history, 8760, strategy="yesterday")
    assert baseline.capture_rate == pytest.approx(yesterday, abs=0.002)


@pytest.mark.slow
def test_the_band_holds_about_80_percent_of_daytime_outcomes():
    site = paper_site(REALISTIC | {"site.latitude": 43.8, "site.longitude": 11.2})
    assert 0.74 < backtest(site, years=1).summary()["forecast"]["share_in_band"] < 0.86


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["realistic", "yesterday"])
@pytest.mark.parametrize("local_hour", [3, 12, 13, 17])
@pytest.mark.parametrize("minutes", [60, 15])
def test_nothing_unknown_changes_a_setpoint(spring, strategy, local_hour, minutes):
    """Everything unknown at some moment is changed. A meter shows the step under way."""
    per_hour = 60 // minutes
    settings = {"planner.step_minutes": minutes, "planner.replan_minutes": minutes}
    site = paper_site(settings | {"replay.warm_up_days": 0})
    inputs = {name: values.repeat(per_hour) for name, values in spring.inputs().items()}
    midnight = 24 * 6 - 1  # The series begins at 01:00 summer time.
    moment = (midnight + local_hour) * per_hour
    unpriced = (midnight + (48 if local_hour >= 13 else 24)) * per_hour
    random, other = np.random.default_rng(local_hour), {}
    for name, values in inputs.items():
        other[name] = values.copy()
        changed = other[name][unpriced if name == "price" else moment + 1 :]
        changed[:] = random.uniform(0, 400, len(changed))

    def power(series, name=strategy):
        history = History.from_inputs(spring.times[0], 60 * minutes, series)
        steps = run_backtest(site, history, 24 * 8 * per_hour, strategy=name).steps
        return steps["power_kw"].to_numpy()

    true, spoiled = power(inputs), power(other)
    assert np.array_equal(true[: moment + 1], spoiled[: moment + 1])
    assert not np.array_equal(true, spoiled)


def test_the_plan_does_not_see_the_step_under_way(spring):
    site = paper_site({"replay.warm_up_days": 0})
    usual = run_backtest(site, spring, 24 * 7, strategy="realistic").steps
    morning = 24 * 6 + np.argmax(usual["shared_by_battery_kwh"].to_numpy()[24 * 6 :] > 10)

    def step(pv_kwh):
        inputs = spring.inputs() | {"pv": spring.pv_kwh.copy()}
        inputs["pv"][morning] = pv_kwh
        history = History.from_inputs(spring.times[0], HOUR, inputs)
        return run_backtest(site, history, 24 * 7, strategy="realistic").steps.iloc[morning]

    dark, bright = step(0), step(100)
    assert dark["planned_kwh"] == pytest.approx(bright["planned_kwh"])
    assert dark["power_kw"] < bright["power_kw"]


def test_prices_are_revealed_at_13_00_the_day_before():
    start = at("2023-10-28T00:00+02:00")
    clock = VirtualClock(start + 12.9 * HOUR)
    sources = KnownData(bare_site(), conditions(start, price=[1] * 96, pv=[1] * 96), clock)
    known = {name: np.isfinite(values).sum() for name, values in sources.values(start, 72).items()}
    assert known == {"price": 24, "pv": 12, "load": 12}
    clock.time = start + 13 * HOUR
    assert np.isfinite(sources.series("price", start, 72)).sum() == 24 + 25


@pytest.mark.parametrize("first_day", ["2024-06-03T00:00+02:00", "2024-01-08T00:00+01:00"])
def test_repeated_weeks_show_tomorrows_prices_at_no_gate(tmp_path, first_day):
    """The data stays in one season, while the replay's clock changes twice."""
    settings = {"site.timezone": "Europe/Berlin", "market.bids": True, "market.gate_hour": 12}
    start, prices = at(first_day), [100] * (8 * 7 * 24)
    site = make_site(
        tmp_path,
        settings | {"reserve.gate_hour": 8},
        start=start,
        price=prices,
        reserve_price=prices,
    )
    clock = VirtualClock(start)
    sources = KnownData(site, load_history(site), clock)
    for days in range(365):
        today = datetime.fromtimestamp(start, site.zone) + timedelta(days)
        tomorrow, end = (int((today + timedelta(n)).timestamp()) for n in (1, 2))
        for name, gate_hour in (("price", 12), ("reserve_price", 8)):
            clock.time = today.replace(hour=gate_hour, minute=59).timestamp()
            assert np.isnan(sources.series(name, tomorrow, 48)).all(), today
            clock.time += 60
            known = np.isfinite(sources.series(name, tomorrow, 48))
            assert known.sum() == (end - tomorrow) // HOUR, today


def forecast_after(history, hours, site=None, sources=KnownData):
    """Let a forecaster read the meter for some hours. Returns it, and its clock."""
    site, clock = site or bare_site({"replay.warm_up_days": 0}), VirtualClock(history.times[0])
    scores = []
    forecaster = Forecaster(
        site, sources(site, history, clock), lambda _, said: scores.append(said)
    )
    for pv, load in history.meter_kw()[:hours]:
        forecaster.observe(clock.time, pv, load)
        clock.time += HOUR
        outlook, _, _ = forecaster.outlook(clock.time, 24)
    return outlook, scores


def test_a_holiday_is_forecast_as_a_sunday():
    start = at("2023-03-27T00:00+02:00")
    load = np.repeat([30 if day % 7 == 6 else 10 for day in range(35)], 24)
    history = conditions(start, price=[1] * len(load), load=load)
    monday, liberation_day = (forecast_after(history, 24 * day)[0].load_kwh[12] for day in (28, 29))
    assert monday < 12 < 16 < liberation_day


def test_with_no_history_it_goes_by_the_last_reading_and_the_sun():
    place = {"site.latitude": 43.8, "site.longitude": 11.2, "arrays": [{"kwp": 100}]}
    history = conditions(price=[1] * 48, pv=[0] * 48, load=[7] * 48)
    outlook, _ = forecast_after(history, 1, bare_site(place | {"replay.warm_up_days": 0}))
    assert outlook.load_kwh == pytest.approx(7)
    assert outlook.pv_kwh.argmax() == 10  # 11:00 to 12:00 UTC.
    assert outlook.pv_kwh[20] == 0


def test_a_weather_feed_lowers_the_error(spring):
    class WithWeather(KnownData):
        def values(self, start, steps):
            rows = (start - spring.times[0]) // HOUR + np.arange(steps)
            noise = np.random.default_rng(start).normal(1.2, 0.08, steps)
            return super().values(start, steps) | {"pv": spring.pv_kwh[rows] * noise}

    site = with_overrides(paper_site(), {"inputs.pv.align": "time", "replay.warm_up_days": 0})

    def error(sources):
        _, scores = forecast_after(spring, 24 * 40, site, sources)
        return sum(abs(said["pv_kwh"] - said["pv_forecast_kwh"]) for said in scores[240:])

    assert error(WithWeather) < 0.9 * error(KnownData)


def test_in_self_consumption_no_cloud_makes_the_battery_trade(spring):
    site = paper_site(
        REALISTIC | {"planner.mode": "self_consumption", "market.imbalance_eur_per_mwh": 20}
    )
    steps = run_backtest(site, spring, 24 * 30).steps
    assert (steps["charged_kwh"] <= steps["surplus_kwh"] + 1e-6).all()
    assert (steps["discharged_kwh"] <= steps["need_kwh"] + 1e-6).all()
    deviation = (steps["power_kw"] - steps["planned_kwh"]).abs().sum()
    assert deviation > 1
    assert steps["imbalance_eur"].sum() == pytest.approx(-0.02 * deviation)


@pytest.mark.slow
def test_compare_ranks_the_strategies_and_names_the_foresight(capsys):
    result = document(capsys, "backtest", PAPER_FILE, "--years", 1, "--compare")
    rates = {other["foresight"]: other["capture_rate"] for other in result["comparison"]}
    assert sorted(rates, key=rates.get) == ["rule", "yesterday", "realistic", "perfect"]
    text = call(capsys, "backtest", "--days", 3, "--set", "replay.foresight=realistic")[1]
    assert "realistic foresight" in text
