"""The simulated devices on their own, against figures worked out by hand."""

from pathlib import Path

import pytest

from commonwatt.control.messages import Setpoint
from commonwatt_sim.battery import BatteryModel
from commonwatt_sim.hardware.battery import SimulatedBattery
from commonwatt_sim.hardware.habits import CATALOGUE, parse_habits
from commonwatt_sim.hardware.meters import SimulatedMeters
from support.cli import refusal
from support.sites import bare_site, write_site

BATTERY = bare_site().battery


def hour_of(*texts):
    """All that is reported while the battery fills, discharges and rests."""
    habits, heard = parse_habits(texts), []
    battery = SimulatedBattery(BATTERY, habits, 0.9, 0)
    flows = {None: lambda time: (1, time)}
    meters = SimulatedMeters(flows, {None: battery.inverter.power_at}, habits, 0)
    for time in range(0, 3600, 10):
        if time < 3000:
            battery.send(Setpoint(1, 80 if time < 1200 else -80, time, time + 30, ""), time)
        heard.append((battery.read(time + 10), meters.read(time + 10)))
    return heard


@pytest.mark.parametrize("name", CATALOGUE)
def test_each_habit_shows_is_repeatable_and_is_documented(name):
    if not name.startswith("inverter-"):  # Those show in tests/devices/test_inverters.py.
        assert hour_of() != hour_of(name) == hour_of(name)
    assert f"| `{name}` |" in (Path(__file__).parents[2] / "docs/simulating.md").read_text()


def test_without_habits_it_is_the_ideal_battery():
    ideal, battery = (
        BatteryModel(BATTERY, 0.9, 0),
        SimulatedBattery(BATTERY, parse_habits([]), 0.9, 0),
    )
    for time, power_kw in zip(range(0, 4000, 1000), (30, 500, -500, -20), strict=True):
        setpoint = Setpoint(1, power_kw, time, time + 700, "")
        ideal.send(setpoint)
        battery.send(setpoint, time)
        expected, reading = ideal.advance(time + 1000), battery.read(time + 1000)
        assert (reading.soc, reading.power_kw) == pytest.approx((expected.soc, expected.power_kw))


def test_delay_and_ramp_take_their_share_of_the_energy():
    battery = SimulatedBattery(BATTERY, parse_habits(["delay=2", "ramp=8"]), 0.5, 0)
    battery.send(Setpoint(1, 50, 0, 30, ""), 0)
    assert battery.read(10).power_kw == pytest.approx((4 * 25 + 4 * 50) / 10)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--habit", "fliker"], "Did you mean 'flicker'?"),
        (["--habit", "loss=5"], "from 0 to 1"),
        (["--habit", "delay=soon"], "such as delay=2"),
        (["--habit", "meter-lag"], "Add --meter"),
        (["--habit", "inverter-own-limit"], "curtail = true"),
        (["--members"], "needs [[members]]"),
    ],
)
def test_a_bad_option_is_refused(tmp_path, capsys, monkeypatch, flags, words):
    monkeypatch.setattr("commonwatt_sim.cli.first_steps.log_as_a_service", lambda: None)
    assert words in refusal(capsys, "battery-sim", write_site(tmp_path, price=[1] * 24), *flags)
