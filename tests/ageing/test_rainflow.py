from collections import Counter
from itertools import pairwise

import pandas as pd
import pytest
import rainflow
from hypothesis import given
from hypothesis import strategies as st

from commonwatt.ageing.health import Health
from commonwatt.ageing.rainflow import close_cycles, extend
from commonwatt.settings.plant import Ageing
from commonwatt.timebase import DAY, YEAR

SIGNALS = st.lists(st.integers(0, 20).map(float), min_size=3, max_size=60)


class Rainflow:
    def __init__(self, noise_band=0.0, residue=()):
        self.noise_band, self.residue = noise_band, list(residue)

    def add(self, value):
        stack, closed = [*self.residue, 0.0], [0.0] * 3 * (len(self.residue) + 1)
        size = extend(stack, len(self.residue), value, self.noise_band)
        size, written = close_cycles(stack, size, closed)
        self.residue = stack[:size]
        return [tuple(closed[i : i + 3]) for i in range(0, written, 3)]

    def half_cycles(self):
        return [(abs(b - a), (a + b) / 2, 0.5) for a, b in pairwise(self.residue)]


def count(values, noise_band=0.0):
    counter = Rainflow(noise_band)
    return [cycle for value in values for cycle in counter.add(value)] + counter.half_cycles()


def by_range(cycles):
    totals = Counter()
    for span, _, weight, *_ in cycles:
        if span:
            totals[span] += weight
    return totals


def test_the_worked_example_of_astm_e1049():
    cycles = count([-2, 1, -3, 5, -1, 3, -4, 4, -2])
    assert by_range(cycles) == {3: 0.5, 4: 1.5, 6: 0.5, 8: 1.0, 9: 0.5}


@given(SIGNALS)
def test_the_stream_equals_the_rainflow_package(values):
    assert by_range(count(values)) == by_range(rainflow.extract_cycles(values))


@given(SIGNALS, st.integers(0, 60))
def test_a_restart_from_the_residue_changes_nothing(values, cut):
    first = Rainflow(2.0)
    cycles = [cycle for value in values[:cut] for cycle in first.add(value)]
    second = Rainflow(2.0, first.residue)
    cycles += [cycle for value in values[cut:] for cycle in second.add(value)]
    assert cycles + second.half_cycles() == count(values, 2.0)


def test_noise_closes_no_cycle():
    assert count([0.5, 0.502, 0.499, 0.7, 0.698, 0.9], 0.005) == [(0.4, 0.7, 0.5)]


@pytest.mark.parametrize(
    ("file", "options", "column", "expected"),
    [
        ("nrel-frequency-reserve.csv", {}, "SOC", (10_141.5, 233.2543, 42.5961)),
        (
            "openems-one-day.csv",
            {"sep": ";", "decimal": ","},
            "_sum/EssSoc",
            (4.5, 52.3678, 1904.1123),
        ),
    ],
)
def test_measured_soc(shared, file, options, column, expected):
    cycles = count(pd.read_csv(shared / "data/soc" / file, **options)[column].tolist())
    moments = [sum(weight * span**power for span, _, weight in cycles) for power in range(3)]
    assert moments == pytest.approx(expected, abs=1e-4)


def test_health_follows_its_formula_and_capacity_waits_for_the_update():
    health = Health(Ageing(cycle_life=100, depth_exponent=2, calendar_fade_per_year=0.01))
    for hour, soc in enumerate([0.2, 0.7] * 10 + [0.2]):
        health.observe(3600 * hour, soc)
    assert health.equivalent_full_cycles == pytest.approx(10 * 0.5**2)
    assert health.capacity_share == 1
    health.observe(7 * DAY, 0.2)
    assert health.capacity_share == pytest.approx(1 - 0.2 * 2.5 / 100 - 0.01 * 7 * DAY / YEAR)
