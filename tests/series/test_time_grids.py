from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from commonwatt.series.calendar import on_calendar
from commonwatt.series.series import Kind, Series
from commonwatt.timebase import HOUR, iso
from support.reading import read, write
from support.sites import START, at

HOURS = st.lists(st.sampled_from([1, 2, 4, 12]), min_size=1, max_size=12)


@given(HOURS, st.sampled_from([900, 1800, 3600]), st.randoms())
def test_resampling_conserves_energy_and_the_mean_price(parts_per_hour, step, random):
    lengths = np.repeat(HOUR // np.array(parts_per_hour), parts_per_hour)
    ends = START + np.cumsum(lengths)
    values = np.array([random.uniform(-50, 200) for _ in ends])
    steps = len(parts_per_hour) * HOUR // step
    energy, price = (
        Series(kind, ends - lengths, ends, values).on_grid(START - step, step, steps + 2)
        for kind in (Kind.ENERGY, Kind.PRICE)
    )
    assert np.isnan([energy[0], energy[-1], price[0], price[-1]]).all()
    assert energy[1:-1].sum() == pytest.approx(values.sum())
    assert price[1:-1].mean() == pytest.approx(np.average(values, weights=lengths))


@given(
    change=st.sampled_from(
        [
            ("Europe/Rome", "2024-03-31T01:00Z"),
            ("Europe/Rome", "2024-10-27T01:00Z"),
            ("Europe/Lisbon", "2025-10-26T01:00Z"),
            ("America/New_York", "2024-11-03T06:00Z"),
            ("Australia/Sydney", "2024-10-05T16:00Z"),
        ]
    ),
    step=st.sampled_from([900, 1800, 3600]),
    label=st.sampled_from(["start", "true end", "start plus step"]),
    order=st.sampled_from(["in time", "reversed", "sorted by text"]),
)
def test_local_times_come_back_as_they_were(tmp_path_factory, change, step, label, order):
    zone, moment = change
    starts = at(moment) + np.arange(-6 * HOUR, 6 * HOUR, step)
    shown = pd.to_datetime(starts + step * (label == "true end"), unit="s", utc=True)
    shown = shown.tz_convert(zone).tz_localize(None)
    shown += pd.Timedelta(seconds=step * (label == "start plus step"))
    rows = [f"{time},{number}" for number, time in enumerate(shown)]
    rows = {"reversed": rows[::-1], "sorted by text": sorted(rows, key=lambda r: r[:19])}.get(
        order, rows
    )
    file = write(tmp_path_factory.mktemp("local"), "time,kW", *rows)
    series = read(file, timezone=zone, label="start" if label == "start" else "end")
    assert series.starts.tolist() == starts.tolist()
    assert series.values == pytest.approx(np.arange(len(starts)) * step / HOUR)


def test_a_change_of_resolution_is_no_gap_and_a_gap_no_change(tmp_path):
    times = [*range(0, 4 * HOUR, HOUR), *range(4 * HOUR, 8 * HOUR, 900)]
    times.remove(6 * HOUR)
    series = read(write(tmp_path, "time,kW", *(f"{iso(START + t)},4" for t in times)))
    assert series.gaps() == [(START + 6 * HOUR, START + 6 * HOUR + 900)]
    assert series.values.sum() == 31


def year_of_times(year):
    start, end = at(f"{year}-01-01T00:00+01:00"), at(f"{year + 1}-01-01T00:00+01:00")
    return Series.regular(Kind.PRICE, start, HOUR, np.arange(start, end, HOUR, dtype=float))


@settings(max_examples=15)
@given(st.integers(2019, 2028), st.integers(2019, 2028))
def test_calendar_alignment_keeps_the_date_or_the_weekday(source_year, target_year):
    source, target, zone = (
        year_of_times(source_year),
        year_of_times(target_year),
        ZoneInfo("Europe/Rome"),
    )
    wanted = pd.to_datetime(target.starts, unit="s", utc=True)
    by_date, by_weekday = (
        pd.to_datetime(on_calendar(source, target.start, HOUR, len(target), z), unit="s", utc=True)
        for z in (None, zone)
    )
    leap_day = (wanted.month == 2) & (wanted.day == 29)
    assert (by_date.strftime("%m%d%H") == wanted.strftime("%m%d%H"))[~leap_day].all()
    assert (by_date.hour == wanted.hour).all()
    found, local = by_weekday.tz_convert(zone), wanted.tz_convert(zone)
    assert (found.day_of_week == local.day_of_week).all()
    assert (found.hour != local.hour).sum() <= 1  # The source year lacks one hour in spring.
    assert ((found.day_of_year - local.day_of_year + 7) % 365 <= 15).all()
