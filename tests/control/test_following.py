"""Following the meter, at the daemon's heartbeat."""

import numpy as np
import pytest

from commonwatt import load_site
from commonwatt.series.history import load_history
from commonwatt.settings.loading import with_overrides
from commonwatt.timebase import HOUR
from commonwatt_sim.replay.backtest import run_backtest
from commonwatt_sim.replay.lifetime import objective_eur
from support.heartbeats import HEARTBEAT, cloudy_kw, from_day, run_heartbeats, steady_kw
from support.sites import paper_site

FOLLOWING, PLAIN = paper_site(), paper_site({"planner.follow_meter": False})


@pytest.fixture(scope="module")
def spring():
    return from_day(load_history(FOLLOWING), 90)


@pytest.mark.slow
def test_most_of_the_gain_outlasts_clouds_and_a_late_meter(shared):
    site = load_site(shared / "reference/florence.toml")
    spring = from_day(load_history(site), 60)

    def hourly(site):
        return objective_eur(run_backtest(site, spring, 96, strategy="realistic").lifetime.years[0])

    plain = hourly(with_overrides(site, {"planner.follow_meter": False}))
    gain = hourly(site) - plain
    assert gain > 0.5
    assert run_heartbeats(site, spring, cloudy_kw(spring, 96))[0] - plain > gain / 2


def test_noise_on_the_meter_hardly_moves_the_setpoint(spring):
    flows = steady_kw(spring, 24)
    noise = np.random.default_rng(0).normal(0, 2, len(flows))
    calm = run_heartbeats(FOLLOWING, spring, flows)[1][:, 0]
    flows[:, 1] = np.maximum(flows[:, 1] + noise, 0)
    noisy = run_heartbeats(FOLLOWING, spring, flows)[1][:, 0]

    def travel(kw):
        return np.abs(np.diff(kw)).sum()

    def reversals(kw):
        return np.count_nonzero(np.diff(np.sign(kw[np.abs(kw) > 0.1])))

    assert np.abs(calm).max() > 10
    assert travel(noisy) - travel(calm) < 0.02 * travel(noise[::2])
    assert reversals(noisy) <= reversals(calm) + 2


def test_it_goes_above_the_plan_and_below_and_keeps_to_it_without_a_meter(spring):
    powers = run_heartbeats(FOLLOWING, spring, cloudy_kw(spring, 48), silent_from=25 * HOUR)[1]
    heard, silent = np.split(powers, [(25 * HOUR + 120) // HEARTBEAT])
    assert (heard[:, 0] > np.maximum(heard[:, 1], 0) + 1).any()
    assert (heard[:, 0] < heard[:, 1] - 1).any()
    assert np.abs(silent[:, 1]).max() > 10
    # The guard still eases off just before a limit of the SoC.
    assert np.mean(np.abs(silent[:, 0] - silent[:, 1]) < 1e-6) > 0.98


def test_no_energy_is_passed_through_within_an_hour_for_its_incentive(spring):
    summer = from_day(spring, 70)
    earned_eur, powers = run_heartbeats(FOLLOWING, summer, steady_kw(summer, 48))
    by_hour = powers[:, 0].reshape(48, -1)
    charged, discharged = by_hour.clip(min=0).mean(axis=1), -by_hour.clip(max=0).mean(axis=1)
    assert np.minimum(charged, discharged).sum() < 0.01 * charged.sum()
    assert earned_eur < 1.01 * objective_eur(run_backtest(PLAIN, summer, 48).lifetime.years[0])
