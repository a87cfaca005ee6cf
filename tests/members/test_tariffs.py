import json
import time
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from commonwatt import load_site
from commonwatt.connections.tariffs import TariffBook, tariff_book
from commonwatt.control.snapshot import restore, snapshot
from commonwatt.market.ledger import cash_eur
from commonwatt.market.market import Market
from commonwatt.planning.exact import ExactSolver
from commonwatt.planning.milp import HighsSolver
from commonwatt.planning.problem import Limits, Problem
from commonwatt.series.history import load_history
from commonwatt.timebase import HOUR, iso
from commonwatt_sim import backtest, settle
from commonwatt_sim.replay.backtest import run_backtest
from support.bench import Bench
from support.cli import background
from support.community import measured_homes, write_community
from support.live import Listener, write_live_site
from support.servers import wait_for
from support.sites import START, at, bare_site, conditions

SLOVENIA = {"site.timezone": "Europe/Ljubljana", "tariff": {"preset": "slovenia-2025"}}
NO_BATTERY = {"battery.max_charge_kw": 0}


def test_a_slovenian_month_worked_out_from_the_papers_tables(tmp_path, caplog):
    """January 2025 has 21 working days and 10 others. A working day has 11 hours in block 1, 5 in
    block 2 and 8 in block 3; the other days have as many in blocks 2, 3 and 4."""
    load = np.ones(744)
    load[14 * 24 + 6] = 5  # Wednesday the 15th at 06:00: block 2, high tariff.
    members = {"home": {"load": load, "connection_kw": 11}, "roof": {"pv": [0.25] * 744}}
    site = load_site(
        write_community(
            tmp_path, members, SLOVENIA | NO_BATTERY, start=at("2025-01-01T00:00+01:00")
        )
    )
    home = settle(site).members.iloc[0]

    hours = np.array([21 * 11, 21 * 5 + 10 * 11, 21 * 8 + 10 * 5, 10 * 8])
    kwh = hours + np.array([0, 4, 0, 0])
    transmission, distribution = np.array([[66, 59, 55, 58], [134, 124, 126, 127]]) / 1e4
    supply = 0.1199 * (21 * 16 + 4) + 0.0979 * (744 - 21 * 16)
    contracted = np.array([0.31 * 11, 5, 5, 5, 5])
    capacity = contracted @ [4.1981, 1.6879, 0.9386, 0.7797, 0.7756]
    alone = supply + kwh @ (transmission + distribution + 0.0015) + capacity + 1.99
    assert home["bill_alone_eur"] == pytest.approx(1.22 * alone, abs=0.005)

    half_price = (0.1199 * 21 * 16 + 0.0979 * (744 - 21 * 16)) / 2
    saved = 0.25 * (half_price + hours @ (transmission + 0.0015)) + 0.7756 * contracted.sum()
    assert home["metered_bill_eur"] == pytest.approx(1.22 * (alone - saved), abs=0.005)
    assert "valid" not in caplog.text


@pytest.mark.parametrize(
    ("preset", "eur_per_year"), [("slovenia-2025", 86.9), ("slovenia-2025-billed", 29.1)]
)
def test_what_a_slovenian_kw_costs_in_a_year(preset, eur_per_year):
    book = tariff_book(bare_site(SLOVENIA | {"tariff": {"preset": preset}}))
    rates = book.rates(conditions(at("2026-01-01T00:00+01:00"), price=[100] * 8760))
    with_vat = rates.month_share @ rates.capacity_eur_per_kw.sum(axis=1)
    assert with_vat / 1.22 == pytest.approx(eur_per_year, abs=0.05)


def test_slovenian_bills_charge_only_the_blocks_of_the_season_and_give_no_relief():
    book = tariff_book(bare_site(SLOVENIA | {"tariff": {"preset": "slovenia-2025-billed"}}))
    rates = book.rates(conditions(at("2026-02-28T23:00+01:00"), price=[100] * 2))
    network = np.array([[3.4225 / 2, 0.9123, 0.163, 0.0041, 0], [0, 0.9123, 0.163, 0.0041, 0]])
    levy = 0.7756 * np.eye(2, 5)
    assert rates.member_capacity_eur_per_kw / 1.22 == pytest.approx(network + levy, abs=1e-4)


def test_a_day_behind_a_common_meter_by_the_papers_equations(tmp_path):
    """Blasuttigh et al., Eq. 4-11, with a lossless 10 kWh battery that follows the common meter."""
    pv = np.array([0] * 9 + [3, 8, 12, 12, 8, 3] + [0] * 9)
    common, flats = np.full(24, 1.0), np.array([2] * 18 + [6] * 6)
    price, carbon = np.linspace(40, 86, 24), np.linspace(400, 285, 24)
    stored, meter = 0.0, np.zeros(24)
    for hour, net in enumerate(pv - common):
        moved = np.clip(net, -stored, 10 - stored)
        stored, meter[hour] = stored + moved, moved - net

    def cost(draw):
        shared = np.minimum(flats, np.maximum(-draw, 0))
        bought = 1.1 * 1.89 * price @ (flats + np.maximum(draw, 0))
        return (bought - price @ np.maximum(-draw, 0) - 111.5 * shared.sum()) / 1000

    tariff = {
        "scheme": "indexed",
        "sharing": "virtual",
        "import_market_factor": 1.89,
        "export_market_factor": 1,
        "vat": 0.1,
    }
    changes = {"tariff": tariff, "incentive.eur_per_mwh": 111.5, "battery.behind": "common"}
    changes |= {"battery.capacity_kwh": 10, "battery.charge_efficiency": 1}
    members = {"common": {"load": common, "pv": pv}, "flats": {"load": flats}}
    site = load_site(write_community(tmp_path, members, changes, price=price, carbon=carbon))
    [day] = run_backtest(site, load_history(site), 24, strategy="meter_rule").lifetime.years
    assert cash_eur(day) == pytest.approx(cost(common - pv) - cost(meter))
    assert day["emissions_kg"] == pytest.approx(carbon @ np.maximum(flats + meter, 0) / 1000)
    assert day["emissions_without_battery_kg"] == pytest.approx(
        carbon @ np.maximum(flats + common - pv, 0) / 1000
    )


def test_terms_change_on_their_date_and_old_ones_get_a_warning():
    change = {
        "valid_from": date(2027, 1, 1),
        "valid_until": date(2027, 12, 31),
        "blocks": [{"value": 2}],
    }
    book = TariffBook(
        bare_site(SLOVENIA | {"tariff": {"preset": "slovenia-2025", "changes": [change]}})
    )
    midnight = at("2027-01-01T00:00+01:00")
    assert book.rates(conditions(midnight - HOUR, price=[0, 0])).block.tolist() == [2, 1]
    assert book.out_of_date(midnight, midnight) is None
    assert "until 2026-12-31" in TariffBook(bare_site(SLOVENIA)).out_of_date(midnight, midnight)


def test_a_gap_between_two_sets_of_terms_gets_a_warning():
    tariff = {"valid_until": date(2024, 6, 30), "changes": [{"valid_from": date(2025, 6, 1)}]}
    book = TariffBook(bare_site({"tariff": tariff}))
    before, within, after = (at(f"{year}-06-15T12:00Z") for year in (2024, 2025, 2026))
    assert book.out_of_date(before, before) is book.out_of_date(within, after) is None
    assert "no terms from 2024-07-01 to 2025-05-31" in book.out_of_date(before, after)


def test_the_italian_preset_gives_its_sources_price(tmp_path):
    members = {"home": {"load": [2000 / 12 / 720] * 720}}
    changes = NO_BATTERY | {"tariff.preset": "italy-2025"}
    site = load_site(
        write_community(tmp_path, members, changes, start=at("2025-11-01T00:00+01:00"))
    )
    assert settle(site).members["bill_alone_eur"][0] == pytest.approx(0.2875 * 2000 / 12, abs=0.02)


PEAKS = {
    "members": [{"id": "host"}],
    "battery.behind": "host",
    "tariff": {"import_eur_per_mwh": 100, "capacity_eur_per_kw_month": 10},
    "planner.terminal": "hold",
}


def test_the_months_peak_is_not_shaved_again_even_after_a_restart():
    load = [80] + [20, 60] * 24
    first, restarted, forgetful = (
        Bench(PEAKS, price=[1] * 49, load=load, host_load=load, host_pv=[0] * 49) for _ in range(3)
    )
    first.read(0.5)
    for _ in range(60):  # Across a gap the energy is an estimate, and sets no peak.
        first.read(0.5, after=60)
    first.manager.close_hours()
    restore(restarted.manager, json.loads(json.dumps(snapshot(first.manager))))
    for bench in (restarted, forgetful):
        bench.read(0.5, after=HOUR)
    assert not restarted.manager.replan().plan.power_kw.any()
    assert forgetful.manager.replan().plan.power_kw.min() < -15


def test_the_guard_never_charges_past_the_months_peak():
    settings = PEAKS | {
        "members": [{"id": "host", "contracted_kw": [50]}],
        "planner.horizon_hours": 2,
    }
    settings["tariff"] = PEAKS["tariff"] | {"scheme": "indexed"}
    bench = Bench(settings, price=[0, 500], load=[10, 45], host_load=[10, 45], host_pv=[0, 0])
    bench.read(0)
    bench.manager.replan()
    assert bench.beat() == (40, "plan")
    bench.read_meter(0, 30, host=(0, 30))
    assert bench.beat() == (20, "peak_limit")


@pytest.mark.slow
@settings(max_examples=80)
@given(st.integers(0, 10**6))
def test_solvers_and_ledger_agree_behind_a_meter(seed):
    random = np.random.default_rng(seed)

    def pick(*options):
        return options[random.integers(len(options))]

    host = {"id": "host", "export_limit_kw": pick(None, 8), "contracted_kw": [pick(0, 25, 60)]}
    site = bare_site(
        {
            "members": [host],
            "battery.behind": pick("host", "host", None),
            "tariff": {
                "preset": "slovenia-2025",
                "scheme": "indexed",
                "sharing": pick("netted", "virtual"),
            }
            | pick({}, {"capacity_eur_per_kw_month": 0}, {"export_market_factor": 1}),
            "incentive.eur_per_mwh": pick(0, 110),
            "inputs.carbon": {"file": "unread.csv"},
            "planner.carbon_eur_per_tonne": pick(0, 150),
        }
    )
    own = {"host_pv": random.uniform(-30, 40, 8).clip(0), "host_load": random.uniform(0, 30, 8)}
    series = {
        "pv": own["host_pv"] + random.uniform(0, 20, 8),
        "load": own["host_load"] + random.uniform(0, 20, 8),
    }
    start = pick(START + 4 * HOUR, at("2023-05-31T18:00Z"))
    window = conditions(
        start,
        price=random.normal(80, 90, 8),
        carbon=random.uniform(0, 600, 8),
        **series,
        **own if site.host else {},
    )
    market = Market(site)
    problem = Problem(market.ladders(window), 0, 8, start, HOUR, Limits.of(site.battery, 100), 40.0)
    problem = replace(problem, peaks=market.peaks and market.peaks.ahead(window, 0, 8))
    plan = ExactSolver(HighsSolver()).solve(problem)
    assert plan.objective_eur == pytest.approx(HighsSolver().solve(problem).objective_eur, abs=1e-5)

    kwh = plan.power_kw
    money = {k: v.sum() for k, v in market.value(window, kwh.clip(0), (-kwh).clip(0), kwh).items()}
    if peaks := problem.peaks:
        # The plan counts whole months, and the ledger the hours so far, from doing nothing.
        idle, levels = peaks.levels_kw(0 * kwh), peaks.levels_kw(kwh)
        shares = [[8 / 720], [0]] if start > START else [[4 / 744], [4 / 720]]
        assert money["capacity_eur"] == pytest.approx(
            np.sum(peaks.eur_per_kw * (idle - levels) * shares)
        )
        money["capacity_eur"] = -np.sum(peaks.eur_per_kw * (levels - peaks.paid_kw))
    booked_eur = cash_eur(money) - money["carbon_penalty_eur"]
    # Behind a member's meter, these ladders count the incentive on resold energy too.
    unpaid_eur = 0.110 * money.get("resold_kwh", 0) * bool(site.host)
    assert -1e-5 <= plan.objective_eur - booked_eur <= unpaid_eur + 1e-5


def test_a_carbon_price_moves_energy_to_dirty_hours(tmp_path):
    series = {"price": [100] * 24, "carbon": [50] * 12 + [700] * 12}
    file = write_community(tmp_path, {"home": {"load": [5] * 24}}, **series)
    free, priced = (
        backtest(load_site(file, {"planner.carbon_eur_per_tonne": p}), days=1).summary()["years"][0]
        for p in (0, 100)
    )
    assert free["emissions_kg"] == pytest.approx(45)
    assert priced["emissions_kg"] < 8


def test_on_measured_homes_only_a_battery_behind_a_meter_lowers_its_capacity_charge(shared):
    homes = SLOVENIA | {
        "members": measured_homes(shared, 4, connection_kw=11),
        "battery.capacity_kwh": 10,
    }

    def charges(changes):
        site = load_site(shared / "reference/four-homes.toml", homes | changes)
        return settle(site, "2023-01-01", "2023-01-31").members["capacity_charge_eur"].tolist()

    none, central, behind = map(charges, [NO_BATTERY, {}, {"battery.behind": "home01"}])
    assert central == none
    assert behind[0] < 0.9 * none[0]
    assert behind[1:] == none[1:]


@pytest.mark.slow
def test_on_measured_homes_the_optimiser_beats_both_rules(shared):
    tariff = {
        "scheme": "indexed",
        "sharing": "virtual",
        "import_market_factor": 1.89,
        "export_market_factor": 1,
    }
    changes = {
        "tariff": tariff,
        "battery.behind": "home01",
        "planner.activation_cost_eur_per_mwh": 0,
    }
    site = load_site(shared / "reference/four-homes.toml", changes)
    history = load_history(site)
    earned = {
        name: cash_eur(run_backtest(site, history, 8760, strategy=name).lifetime.years[0])
        for name in ("perfect", "realistic", "rule", "meter_rule")
    }
    assert earned["perfect"] > earned["realistic"] > 0
    assert earned["perfect"] > max(earned["rule"], earned["meter_rule"])


def test_live_readings_per_member(tmp_path, stack, mosquitto):
    members = [{"id": "a/#", "export_limit_kw": 3}, {"id": "b"}]
    site = write_live_site(
        tmp_path,
        mosquitto,
        {"members": members, "battery.behind": "a/#", "mqtt.allow_override": True},
    )
    listener = stack.enter_context(Listener(mosquitto))
    stack.enter_context(background(tmp_path / "log", "run", site))
    readings = {"a/#": (1, 3), "b": (0, 20)}

    def report_members():
        for name, (pv, load) in list(readings.items()):
            listener.publish(
                "meter", {"time": iso(time.time()), "member": name, "pv_kw": pv, "load_kw": load}
            )

    def report():
        listener.report(0.5)
        report_members()

    with listener.reporting():
        listener.next_alarm("meter_silent")
        report_members()  # Only once, so that it is a heartbeat which first adds them up.
        wait_for(lambda: listener.heard("plan")[-1]["steps"][0]["load_kw"] == 23)
    with listener.reporting(report):
        listener.publish("override", {"action": "power", "power_kw": -50, "minutes": 5})
        assert listener.next_setpoint("grid_limit")["power_kw"] == -5
        del readings["b"]
        assert "such as b" in listener.next_alarm("members_silent")
