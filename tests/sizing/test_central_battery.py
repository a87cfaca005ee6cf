"""A central battery is sized on what its own meter is billed."""

import os
from collections import defaultdict
from types import SimpleNamespace

import numpy as np
import pytest

from commonwatt import load_site
from commonwatt.market.ledger import price_flows
from commonwatt.market.market import Market
from commonwatt.series.history import load_with_members
from commonwatt_sim import size
from commonwatt_sim.settlement.period import Period
from commonwatt_sim.settlement.settle import settle_period
from support.community import two_members, write_community
from support.sites import at

pytestmark = pytest.mark.slow

CENTRAL = {"sizing.placement": "central", "sizing.compare": False, "sizing.cases": False}
CENTRAL |= {"sizing.replay": False}
UNPAID = {"tariff.distribution_eur_per_mwh": 170, "tariff.battery_pays_network_fees": False}
CHEAP = {"tariff.import_eur_per_mwh": 30}
SITES = int(os.environ.get("COMMONWATT_TEST_SITES", "12"))
START, DAYS, JANUARY_DAYS = at("2023-01-30T00:00Z"), 3, 2


@pytest.mark.parametrize(
    ("settings", "kwh"),
    [
        ({}, 10),
        (UNPAID, 10),
        (UNPAID | {"tariff.battery_pays_network_fees": True}, 0),
        (UNPAID | CHEAP | {"tariff.shared_exempt_from": ["distribution"]}, 10),
        (UNPAID | CHEAP, 0),  # The home pays distribution either way, so a kWh saves only 30.
        ({"economics.om_eur_per_kwh_year": 100}, 0),
        ({"economics.om_share_per_year": 0.5}, 0),
        ({"market.buy_fee_eur_per_mwh": 300}, 0),
        ({"market.sell_fee_eur_per_mwh": 300}, 0),
        ({"grid.import_limit_kw": 1}, 2),
        ({"grid.import_limit_kw": 1, "grid.includes_meter": True}, 10),
        ({"tariff.fixed_eur_per_month": 1000}, 10),
    ],
    ids=str,
)
def test_the_size_for_a_roof_and_a_home(tmp_path, settings, kwh):
    battery = {"eur_per_kwh": 200, "round_trip_efficiency": 1, "soc_min": 0}
    site = load_site(two_members(tmp_path, 2, CENTRAL | {"sizing.battery": battery} | settings))
    assert size(site).summary()["central_battery_kwh"] == pytest.approx(kwh)


def draw_site(seed):
    """Two or three members over three days, across the end of a month."""
    random = np.random.default_rng(seed)

    def maybe(low, high, otherwise=0):
        return random.uniform(low, high) if random.random() < 0.5 else otherwise

    per_hour = int(random.choice([1, 1, 2, 4]))
    steps = DAYS * 24 * per_hour
    sun = np.sin((np.arange(steps) / per_hour % 24 - 6) * np.pi / 12).clip(0)
    members = {}
    for number in range(random.integers(2, 4)):
        members[f"m{number}"] = keys = {
            "load": random.gamma(1.2, 0.8, steps) / per_hour,
            "pv": sun * maybe(2, 9, 6 * (number == 0)) / per_hour,
            "contracted_kw": [maybe(1, 5, 0.5)],
        }
        if limit := maybe(1, 4):
            keys["export_limit_kw"] = limit
        if number and random.random() < 0.4:
            keys[str(random.choice(["joins", "leaves"]))] = "2023-02-01"
    tariff = {
        "sharing": str(random.choice(["netted", "netted", "virtual"])),
        "scheme": str(random.choice(["flat", "indexed"])),
        "import_eur_per_mwh": random.uniform(50, 250),
        "export_eur_per_mwh": maybe(0, 40),
        "export_market_factor": maybe(0, 1),
        "distribution_eur_per_mwh": maybe(0, 120),
        "shared_exempt_from": ["distribution"] * int(random.integers(2)),
        "sharing_fee_eur_per_mwh": maybe(0, 20),
        "battery_pays_network_fees": bool(random.integers(2)),
        "fixed_eur_per_month": maybe(1, 10),
        "capacity_eur_per_kw_month": maybe(1, 6),
        "capacity_relief_eur_per_kw_month": maybe(0, 1),
        "vat": maybe(0, 0.25),
    }
    settings = CENTRAL | {
        "site.timezone": "UTC",
        "planner.step_minutes": 60 // per_hour,
        "tariff": tariff if random.random() < 0.85 else None,
        "incentive.eur_per_mwh": maybe(0, 150),
        "incentive.storage_credit": maybe(0, 1, 1),
        "market.buy_fee_eur_per_mwh": maybe(0, 20),
        "market.sell_fee_eur_per_mwh": maybe(0, 20),
        "economics.om_eur_per_kwh_year": maybe(0, 5),
        "economics.om_share_per_year": maybe(0, 0.03),
        "grid.import_limit_kw": maybe(0, 5, None),
        "grid.export_limit_kw": maybe(0, 5, None),
        "grid.includes_meter": bool(random.integers(2)),
        "sizing.battery.eur_per_kwh": random.uniform(20, 200),
        "sizing.battery.max_kwh": 8,
        "sizing.battery.c_rate": random.uniform(0.25, 2),
        "sizing.battery.round_trip_efficiency": maybe(0.7, 1, 1),
        "sizing.battery.module_kwh": maybe(0.5, 3, None),
    }
    price = random.uniform(-30, 250, DAYS * 24).repeat(per_hour)
    return SimpleNamespace(members=members, settings=settings, price=price, per_hour=per_hour)


def is_member(drawn, keys, step):
    in_january = step < JANUARY_DAYS * 24 * drawn.per_hour
    return ("joins" if in_january else "leaves") not in keys


def member_draws(drawn, step):
    return [
        max(
            keys["load"][step] - keys["pv"][step],
            -keys.get("export_limit_kw", np.inf) / drawn.per_hour,
        )
        * is_member(drawn, keys, step)
        for keys in drawn.members.values()
    ]


def bills_by_hand(drawn, battery_kwh):
    """What everyone pays together in EUR, from the rules in docs/members.md."""
    settings, given = drawn.settings, drawn.settings["tariff"]
    tariff = defaultdict(int, given or {"scheme": "indexed", "export_market_factor": 1})
    is_netted, pays = tariff["sharing"] == "netted", tariff["battery_pays_network_fees"]
    vat = 1 + tariff["vat"]
    fee = tariff["distribution_eur_per_mwh"] * vat
    spared = fee * len(tariff["shared_exempt_from"] or [])
    window = 1 if is_netted else drawn.per_hour
    per_mwh = 0.0
    for first in range(0, len(battery_kwh), window):
        by_members = by_battery = fed = 0.0
        for step in range(first, first + window):
            price, draws = drawn.price[step], member_draws(drawn, step)
            energy = (tariff["import_eur_per_mwh"] + price * (tariff["scheme"] == "indexed")) * vat
            export = tariff["export_eur_per_mwh"] + price * tariff["export_market_factor"]
            imports, exports = sum(max(d, 0) for d in draws), sum(max(-d, 0) for d in draws)
            charged, discharged = max(battery_kwh[step], 0), max(-battery_kwh[step], 0)
            buy, sell = (energy, export) if is_netted else (price, price)
            per_mwh += imports * (energy + fee) - exports * export
            per_mwh += charged * (buy + fee * pays + settings["market.buy_fee_eur_per_mwh"])
            per_mwh -= discharged * (sell - settings["market.sell_fee_eur_per_mwh"])
            by_members += imports
            by_battery += charged * (1 if is_netted else settings["incentive.storage_credit"])
            fed += exports + discharged * is_netted
        to_members = min(by_members, fed)
        to_battery = min(by_battery, fed - to_members)
        worth = settings["incentive.eur_per_mwh"] - tariff["sharing_fee_eur_per_mwh"] * vat
        worth += (energy - export) * is_netted
        per_mwh -= to_members * (worth + spared) + to_battery * (worth + spared * pays)

    eur, edge = per_mwh / 1000, JANUARY_DAYS * 24 * drawn.per_hour
    per_kw = max(
        tariff["capacity_eur_per_kw_month"] - tariff["capacity_relief_eur_per_kw_month"], 0
    )
    for steps, days in ((range(edge), 31), (range(edge, len(battery_kwh)), 28)):
        share = vat * len(steps) / (days * 24 * drawn.per_hour)
        peaks_kw = np.max([member_draws(drawn, step) for step in steps], axis=0) * drawn.per_hour
        for keys, peak_kw in zip(drawn.members.values(), peaks_kw, strict=True):
            if is_member(drawn, keys, steps[0]):
                kw = max(peak_kw, *keys["contracted_kw"])
                eur += share * (tariff["fixed_eur_per_month"] + per_kw * kw)
        eur += share * per_kw * pays * max(0, *battery_kwh[steps]) * drawn.per_hour
    return eur


def bills_by_settlement(site, battery_kwh):
    history, roster = load_with_members(site)
    flows = np.column_stack(
        [battery_kwh.clip(0), (-battery_kwh).clip(0), battery_kwh, 0 * battery_kwh]
    )
    ledger = price_flows(Market(site), history.times, history, flows).columns
    period = Period(roster, history, ledger, np.zeros_like(roster.load_kwh))
    return settle_period(site, period).members["bill_eur"].sum()


def assert_within_limits(drawn, battery_kwh, kwh):
    settings = drawn.settings
    for step, kw in enumerate(battery_kwh * drawn.per_hour):
        others = sum(member_draws(drawn, step)) * drawn.per_hour * settings["grid.includes_meter"]
        assert abs(kw) <= settings["sizing.battery.c_rate"] * kwh + 1e-5
        for sign, key in ((1, "grid.import_limit_kw"), (-1, "grid.export_limit_kw")):
            if settings[key] is not None:
                assert sign * kw <= max(settings[key] - sign * others, 0) + 1e-5
    efficiency = settings["sizing.battery.round_trip_efficiency"] ** 0.5
    stored = np.cumsum(battery_kwh * np.where(battery_kwh > 0, efficiency, 1 / efficiency))
    assert stored[-1] == pytest.approx(0, abs=1e-4)
    assert np.ptp(stored) <= 0.9 * kwh + 1e-4


@pytest.mark.parametrize("seed", range(SITES), ids="seed {}".format)
def test_it_costs_what_its_dispatch_is_billed(tmp_path, seed):
    drawn = draw_site(seed)
    settings, minutes = drawn.settings, 60 // drawn.per_hour
    site = load_site(
        write_community(
            tmp_path, drawn.members, settings, start=START, minutes=minutes, price=drawn.price
        )
    )
    result = size(site)
    summary, battery_kwh = result.summary(), result.design.battery_kwh[-1]
    kwh = summary["central_battery_kwh"]
    per_eur = 0.05 / (1 - 1.05**-15) + settings["economics.om_share_per_year"]
    per_kwh = (
        per_eur * settings["sizing.battery.eur_per_kwh"] + settings["economics.om_eur_per_kwh_year"]
    )
    bills = (summary["annual_cost_eur"] - per_kwh * kwh) * DAYS / 365

    assert bills == pytest.approx(bills_by_hand(drawn, battery_kwh), abs=1e-6)
    # Sizing warns that it counts the incentive on all feed-in, which only generated energy earns.
    unearned = settings["incentive.eur_per_mwh"] / 1000 * (-battery_kwh).clip(0).sum()
    unearned *= (settings["tariff"] or {}).get("sharing") == "netted"
    settled = bills_by_settlement(site, battery_kwh)
    assert bills - 0.035 <= settled <= bills + unearned + 0.035  # Bills are whole cents.
    assert_within_limits(drawn, battery_kwh, kwh)
    # The summary's bound is cut off at the cost, so only the model's own can be found too high.
    assert result.design.bound_eur <= summary["annual_cost_eur"] + 1e-3
