"""Whole sites drawn at random. Set COMMONWATT_TEST_SITES to draw more of them."""

import os
import random
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

from commonwatt import load_site
from support.community import write_community
from support.plain_bills import FEES, midnight
from support.sites import PLAIN

SITES = int(os.environ.get("COMMONWATT_TEST_SITES", "36"))
KEYS = ("equal", "consumption", "pv_capacity", "battery_energy", "metered", "shapley")
STARTS = [
    ("UTC", "2023-06-13"),
    ("Europe/Rome", "2023-06-01"),  # A holiday.
    ("Europe/Rome", "2023-10-28"),  # A day of 25 hours.
    ("Europe/Rome", "2023-10-31"),
    ("Europe/Rome", "2023-12-31"),
    ("Europe/Rome", "2024-03-30"),  # A day of 23 hours ends the month.
    ("America/New_York", "2024-02-29"),
    ("Australia/Adelaide", "2023-09-30"),  # Half an hour off, and the clocks change.
    ("Asia/Kathmandu", "2023-06-30"),
]
HALF_A_CENT = 0.005 + 1e-7


class Dice(random.Random):
    def some(self, chance=0.5, **keys):
        return {key: value for key, value in keys.items() if self.random() < chance}

    def rate(self, low, high):
        """A number, or slots."""
        slots = [
            {"days": self.choice(["working", "non_working", [2, 7]]), "hours": [[6, 22]]},
            {"hours": [[22, 3], [12, 14]]},
            {"months": [1, 3, 6, 10]},
        ]
        slots = [slot | {"value": self.uniform(low, high)} for slot in [*self.sample(slots, 2), {}]]
        return self.choice([slots, slots[-1]["value"]])


def draw_terms(dice, chance):
    return dice.some(
        chance,
        scheme=dice.choice(["flat", "time_of_use", "indexed"]),
        import_eur_per_mwh=dice.rate(20, 300),
        import_market_factor=dice.uniform(0.5, 2),
        export_eur_per_mwh=dice.rate(-10, 90),
        export_market_factor=dice.uniform(0, 1),
        **{f"{fee}_eur_per_mwh": dice.rate(0, 60) for fee in FEES},
        shared_exempt_from=dice.sample(FEES, dice.randint(0, 3)),
        sharing_fee_eur_per_mwh=dice.uniform(0, 40),
        fixed_eur_per_month=dice.uniform(0, 30),
        vat=dice.uniform(0, 0.25),
        vat_on_sales=dice.random() < 0.5,
    )


def draw_tariff(dice, days):
    tariff = {"import_eur_per_mwh": 200} | draw_terms(dice, 0.6)
    tariff["sharing"] = dice.choice(["netted", "virtual"])
    tariff["battery_pays_network_fees"] = dice.random() < 0.7
    change = draw_terms(dice, 0.3) | {"valid_from": dice.choice(days[1:])}
    if dice.random() < 0.3:
        tariff["capacity_eur_per_kw_month"] = dice.uniform(0.1, 3)
        change |= dice.some(capacity_eur_per_kw_month=dice.uniform(0, 3))
        if dice.random() < 0.6:
            tariff["blocks"] = [
                {"value": 1, "days": "working", "hours": [[7, 14]]},
                {"value": 2, "hours": [[6, 22]]},
                {"value": 3},
            ]
            tariff["capacity_eur_per_kw_month"] = [
                {"block": 1, "months": [1, 3, 6, 10], "value": dice.uniform(0, 4)},
                *({"block": block, "value": dice.uniform(0, 1)} for block in (1, 2, 3)),
            ]
            tariff["tax_eur_per_mwh"] = [{"block": 2, "value": 30}, {"value": 5}]
        tariff |= dice.some(
            capacity_relief_eur_per_kw_month=dice.uniform(0, 1),
            least_contracted_share=[0.6, 0.4],
            least_contracted_kw=[1.8, 2.8],
        )
    return tariff | dice.some(0.4, changes=[change])


def draw_member(dice, name, steps, hours, days):
    def series(most_kw):
        return [max(0, dice.uniform(-0.5, 1)) * most_kw * hours for _ in range(steps)]

    member = {"id": name, "load": series(dice.choice([0, 3, 6])), "pv": series(dice.choice([0, 9]))}
    member |= dice.some(
        0.4,
        connection_kw=dice.uniform(2, 8),
        export_limit_kw=dice.choice([0, 2, 5]),
        phases=3,
        pv_kw=dice.uniform(0, 10),
        contracted_kw=[dice.uniform(0, 6) for _ in range(dice.randint(1, 3))],
    )
    if name != "a" and dice.random() < 0.4:  # One stays, so that every period has a member.
        member[dice.choice(["joins", "leaves"])] = dice.choice(days[1:])
    return member


def draw_site(dice, length=None):
    """The tables of a site file, its start and its prices."""
    zone, day = dice.choice(STARTS)
    # A replay that starts at midnight or noon follows its first plan to the end.
    hour = dice.choice([0, 12, dice.randint(0, 23)])
    start = int(midnight(date.fromisoformat(day), ZoneInfo(zone))) // 3600 * 3600 + 3600 * hour
    minutes = dice.choice([60, 60, 30, 15])
    length = length or dice.randint(1, {60: 3, 30: 2, 15: 1}[minutes])
    steps, hours = length * 24 * 60 // minutes, minutes / 60
    first = datetime.fromtimestamp(start, ZoneInfo(zone)).date()
    days = [first + timedelta(later) for later in range(length + 1)]
    names = "abcd"[: dice.randint(2, 4)]
    horizon = dice.choice([3, 4, 6])
    tables = {
        "site": {"id": "test", "timezone": zone, "country": "IT"},
        "members": [draw_member(dice, name, steps, hours, days) for name in names],
        "battery": {
            "capacity_kwh": dice.uniform(3, 20),
            "soc_min": dice.choice([0, 0.1]),
            "charge_efficiency": dice.choice([1, 0.9]),
            "discharge_efficiency": dice.choice([1, 0.95]),
            **dice.some(behind=dice.choice(names), max_charge_kw=4, max_discharge_kw=5),
        },
        "planner": {
            "mode": dice.choice(["arbitrage", "arbitrage", "self_consumption"]),
            "activation_cost_eur_per_mwh": dice.choice([0, 1, 30]),
            "step_minutes": minutes,
            "horizon_hours": horizon,
            "replan_minutes": 60 * dice.choice([horizon, horizon, 2]),
            **dice.some(0.2, discharge_into_surplus=False, terminal="hold"),
        },
        "grid": dice.some(
            import_limit_kw=dice.uniform(0, 8),
            export_limit_kw=dice.uniform(0, 8),
            includes_meter=True,
        ),
        "market": dice.some(
            0.3, buy_fee_eur_per_mwh=7, sell_fee_eur_per_mwh=11, imbalance_eur_per_mwh=40
        ),
        "replay": {"foresight": dice.choice(["perfect", "perfect", "realistic"])},
        "community": {"key": dice.choice(KEYS)} | dice.some(costs_eur_per_year=400),
    }
    flat = {"eur_per_mwh": dice.uniform(0, 150)}
    italian = {
        "scheme": "italy_cer",
        "plant_kw": dice.choice([200, 600, 900]),
        "region": dice.choice(["north", "centre", "south"]),
        "capital_grant": dice.choice([0, 0.3]),
    }
    incentive = dice.choice([flat, italian]) | dice.some(storage_credit=dice.choice([0, 0.4]))
    tables |= dice.some(0.75, incentive=incentive, tariff=draw_tariff(dice, days))
    return tables, start, [dice.uniform(-80, 300) for _ in range(steps)]


def draw_rules(dice, tables):
    """Add a sharing rule, and ways in which members differ."""
    members, minutes = tables["members"], tables["planner"]["step_minutes"]
    intervals = [length for length in (15, 30, 60) if length >= minutes]
    rule = dice.some(
        0.35,
        leftover="consumer",
        buyer_eur_per_mwh=dice.uniform(0, 200),
        seller_eur_per_mwh=dice.uniform(0, 120),
        fee_factors=dice.some(**{fee: dice.uniform(0, 1) for fee in FEES}),
        interval_minutes=dice.choice(intervals),
    )
    if dice.random() < 0.5:
        rule["rule"] = "fixed"
        rule |= dice.some(0.4, rounds=dice.randint(2, 5), then_pro_rata=True, round_down_kwh=0.01)
        parts = [dice.random() for _ in range(len(members) + 1)]
        whole = sum(parts) / dice.choice([1, 0.8])
        tables["battery"] |= dice.some(share=parts[-1] / whole)
        for member, part in zip(members, parts, strict=False) if dice.random() < 0.7 else ():
            member["share"] = part / whole
    tables |= dice.some(0.8, sharing=rule)
    if tariff := tables.get("tariff"):
        tariff |= dice.some(
            0.3, interval_minutes=dice.choice(intervals), export_when_negative=False
        )
        tables["tariffs"] = {name: draw_terms(dice, 0.4) for name in ("x", "y")}
    for member in members:
        member |= dice.some(0.15, participation=dice.choice([0, 0.6]), incentive_eligible=False)
        member |= dice.some(0.25 * bool(tariff), tariff=dice.choice("xy"))
        if dice.random() < 0.15:
            member["imported"], member["exported"] = member.pop("load"), member.pop("pv")


def draw_batteries(dice, tables):
    share, names = tables.pop("battery").get("share", 0), [m["id"] for m in tables["members"]]
    meters = dice.choice([[None], names[:1], [None, *names], names])
    controls = {name: dice.choice(["planned", "planned", "own_meter"]) for name in names}
    tables["batteries"], tables["market"] = [], {}
    tables["ageing"] = {"update_days": 36_500}
    for number in range(dice.randint(2, 5)):
        battery = {
            "id": f"b{number}",
            "capacity_kwh": dice.uniform(3, 20),
            "soc_min": dice.choice([0, 0.1]),
            "charge_efficiency": dice.choice([1, 0.9]),
            "discharge_efficiency": dice.choice([1, 0.95]),
            **dice.some(max_charge_kw=4, max_discharge_kw=5),
        }
        if meter := dice.choice(meters):
            battery |= {"behind": meter, "control": controls[meter]} | dice.some(0.3, existing=True)
        else:
            battery["share"], share = share, 0
        tables["batteries"].append(battery)


def load(folder, tables, start, prices, **series):
    settings = dict.fromkeys(PLAIN) | {key: tables.get(key) for key in ("sharing", "batteries")}
    settings |= {
        f"{table}.{key}": value
        for table in tables.keys() - {"members", "sharing", "batteries"}
        for key, value in tables[table].items()
    }
    members = {member["id"]: member for member in tables["members"]}
    minutes = tables["planner"]["step_minutes"]
    return load_site(
        write_community(
            folder, members, settings, start=start, minutes=minutes, price=prices, **series
        )
    )
