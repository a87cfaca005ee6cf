"""A changed value for each key of the site file, with a small site on which it can matter.

A new key needs a line here. `test_effects.py` takes what to expect of it from the product's table.
"""

from typing import NamedTuple

import numpy as np

from commonwatt.timebase import iso
from support.operator_files import write_edc_export
from support.sites import START, write_series, write_site

COMMANDS = ("plan", "backtest", "study", "settle", "size")
WITHOUT_MEMBERS = ("plan", "backtest", "study")
HOURS = 48
PLAN_AT = "2023-06-02T00:00"  # A holiday in Italy.


class Trial(NamedTuple):
    given: dict
    """Set on the community below, before any change."""
    changes: dict
    """Tried one by one."""
    commands: tuple = COMMANDS
    """Fewer where the site is refused, or where the keys have another trial for all."""
    years: int = 1
    """Of a backtest or a study."""


def series(column, **keys):
    return {"file": f"{column}.csv", "column": "value", "unit": "kWh", **keys}


def within(section, **changes):
    return {f"{section}.{key}": value for key, value in changes.items()}


def write_files(folder):
    """Two days, and two members who share a battery on a meter of its own."""
    hour, random = np.arange(HOURS) % 24, np.random.default_rng(1)
    sun = np.maximum(np.cos((hour - 11) / 24 * 2 * np.pi), 0) * random.uniform(0.6, 1, HOURS)
    columns = {
        "price": 90 + 70 * np.cos((hour - 19) / 12 * 2 * np.pi) + random.uniform(0, 60, HOURS),
        "carbon": 400 - 300 * sun,
        "sun": sun,
        "wind": random.uniform(0, 0.6, HOURS),
        "a": random.uniform(0.5, 1.5, HOURS) + 3 * (hour == 19),
        "b": random.uniform(1, 3, HOURS) + 2 * (hour > 16),
        "load_a": random.uniform(1, 2, HOURS),
        "load_b": random.uniform(1, 2, HOURS),
        "sun_a": 12 * sun,
        "need": np.where(sun > 0, 0, 2.0),
    }
    times = [iso(START + 3600 * n) for n in range(HOURS + 1)]

    def write(name, table):
        rows = [table, *zip(*table.values(), strict=False)]
        (folder / name).write_text("".join(",".join(map(str, row)) + "\n" for row in rows))

    columns = {name: values.round(3) for name, values in columns.items()}
    for name, values in columns.items():
        write_series(folder / f"{name}.csv", values)
        write_series(folder / f"long-{name}.csv", [*values, *np.roll(values, 2)])
    write_series(folder / "negative.csv", columns["price"] - 100)
    write_series(folder / "short.csv", columns["b"][:40])
    write("table.csv", {"time": times} | {k: v for k, v in columns.items() if k[-2:-1] == "_"})
    drawn = {"1": columns["a"].repeat(4) / 4, "2": columns["b"].repeat(4) / 4}
    write_edc_export(folder / "edc.csv", START, drawn, {"3": 3 * columns["sun"].repeat(4)})
    kept = [n for n in range(HOURS) if n not in (28, 29, *range(38, 43))]
    for name, load in (("gaps.csv", columns["a"]), ("more-gaps.csv", columns["b"])):
        local = [f"{t[8:10]}/06/2023 {t[11:16]}" for t in times]
        later = {"time": [local[n] for n in kept], "later": [local[n + 1] for n in kept]}
        write(name, later | {"load": load[kept], "other": 2 * load[kept]})
    (folder / "token").write_text("token-51ce-token-51ce")
    return write_site(folder, COMMUNITY)


COMMUNITY = {
    "battery.capacity_kwh": 20,
    **dict.fromkeys(["battery.soc_min", "battery.charge_efficiency"]),
    **dict.fromkeys(["battery.discharge_efficiency", "incentive.eur_per_mwh"]),
    "planner.activation_cost_eur_per_mwh": None,
    "planner.replan_minutes": 1440,
    "inputs.price": series("price", unit="EUR/MWh"),
    "members": [
        {"id": "a", "load": series("a"), "pv": series("sun", scale=12)},
        {"id": "b", "load": series("b"), "max_battery_kwh": 0},
    ],
    "study": {"years": 1, "realistic": False, "vary": {"web.port": [8080]}},
    "sizing": {"compare": False, "replay": False, "battery": {"eur_per_kwh": 100, "max_kwh": 8}},
}
SLOTS = [{"value": 400, "hours": [[17, 22]], "days": "non_working"}, {"value": 200}]
TARIFF = {"import_eur_per_mwh": 250, "export_eur_per_mwh": 20, "distribution_eur_per_mwh": 30}
NETTED = {"tariff": TARIFF}
VIRTUAL = {"tariff": TARIFF | {"sharing": "virtual"}}
HOST = {"battery.behind": "a"}
FIXED = {"sharing.rule": "fixed", "battery.share": 0.3, "members.1.share": 0.3}
FIXED |= {"tariffs.dear.import_eur_per_mwh": 400}
NO_FEES = within("sharing.fee_factors", transmission=0, tax=0)
CENTRAL = {"sizing.placement": "central"}
CAPACITY = {"tariff.capacity_eur_per_kw_month": 5, "sizing.cases": False}
PLANTS = {
    "sizing.pv": {"profile": series("sun"), "eur_per_kw": 500, "max_kw": 3},
    "sizing.wind": {"profile": series("wind"), "eur_per_kw": 500, "max_kw": 1},
}
CER = {"incentive.scheme": "italy_cer"}
WORN = {"ageing": {"cycle_life": 3, "update_days": 1}}
REALISTIC = {"replay.foresight": "realistic"}
FOUR_DAYS = {  # A warm-up takes whole days, and a quarter of the history at most.
    "inputs.price.file": "long-price.csv",
    "members.0.load.file": "long-a.csv",
    "members.0.pv.file": "long-sun.csv",
    "members.1.load.file": "long-b.csv",
}
PLACE = {"site.latitude": 44, "site.longitude": 11, "arrays": [{"kwp": 12}]}
ALONE = {"members": []}
PV_AND_LOAD = ALONE | {"inputs.pv": series("sun", scale=12), "inputs.load": series("b")}
CARBON = {"inputs.carbon": series("carbon", unit="g/kWh")}
FRONT = HOST | VIRTUAL | CARBON | PLANTS | {"sizing.front": {"pv_kw": [5, 9], "battery_kwh": [5]}}
TABLE = {"file": "table.csv", "unit": "kWh", "load": "load_{id}", "pv": "sun_{id}"}
REGISTERS = {"file": "table.csv", "unit": "kWh", "imported": "load_{id}"}
TABLED = {"members": [{"id": "a"}], "member_table": TABLE}
GAPS = {"file": "gaps.csv", "column": "load", "unit": "kWh", "time_column": "time"}
GAPS |= {"timezone": "UTC", "date_order": "dmy", "fill": "zero"}
IMBALANCE = {"inputs.imbalance_price": series("long-carbon", unit="EUR/MWh")}
BIDS = FOUR_DAYS | IMBALANCE | {"market.bids": True}
RESERVE_PRICE = {"inputs.reserve_price": series("long-b", unit="EUR/MW/h", scale=10)}
RESERVE = FOUR_DAYS | RESERVE_PRICE | {"reserve.aggregator_share": 0.1}
POWER = {"topic": "power", "unit": "W"}
MAPPED = {"dialect": "mapped", "soc": {"topic": "soc", "unit": "%"}}
MAPPED |= dict.fromkeys(["power", "setpoint", "max_charge", "max_discharge"], POWER)
NOWHERE = "http://127.0.0.1:1"
INFLUXDB = {"url": "https://127.0.0.1:1", "bucket": "b"}
ON_MODBUS = {"device": "a.toml", "host": "127.0.0.1"}

TRIALS = {
    "currency": Trial({}, {"site.currency": "CHF"}),
    "battery": Trial(
        {},
        within(
            "battery",
            capacity_kwh=10,
            behind="b",
            max_charge_kw=2,
            max_discharge_kw=2,
            soc_min=0.3,
            soc_max=0.8,
            charge_efficiency=0.8,
            discharge_efficiency=0.8,
        ),
    ),
    "least power": Trial({}, {"battery.min_power_kw": 8}),
    "planner": Trial(
        CARBON,
        within(
            "planner",
            mode="self_consumption",
            activation_cost_eur_per_mwh=150,
            carbon_eur_per_tonne=900,
            discharge_into_surplus=False,
            step_minutes=30,
        ),
    ),
    "horizon": Trial(
        within("planner", horizon_hours=8, replan_minutes=60),
        within("planner", horizon_hours=4, replan_minutes=240, terminal="hold"),
    ),
    "carbon": Trial(CARBON | {"planner.carbon_eur_per_tonne": 900}, {"inputs.carbon.scale": 2}),
    "standby": Trial({}, {"battery.standby_kw": 1}, COMMANDS[1:]),
    "cell": Trial({"ageing.update_days": 1}, {"ageing.cell": "nmc", "ageing.temperature_c": 40}),
    "measured cell": Trial(
        {"ageing.update_days": 1, "ageing.cell": "nmc"},
        within("ageing", temperature_c=40, cycle_life=3, calendar_fade_per_year=0.3),
    ),
    "ageing": Trial(
        WORN,
        within(
            "ageing",
            cycle_life=9,
            end_of_life_soh=0.6,
            depth_exponent=2,
            calendar_fade_per_year=0.4,
            update_days=2,
            noise_band=0.5,
        ),
    ),
    "economics": Trial(
        WORN | {"economics.tax_credit": 0.2},
        within(
            "economics",
            battery_eur_per_kwh=100,
            fixed_cost_eur=500,
            discount_rate=0.1,
            inflation_rate=0.1,
            decommissioning_eur_per_kwh=10,
            tax_credit=0.5,
            tax_credit_years=1,
            battery_price_change=-0.1,
        ),
        years=2,
    ),
    "upkeep": Trial({}, within("economics", om_eur_per_kwh_year=5, om_share_per_year=0.05)),
    "no tax credit": Trial({}, {"economics.tax_credit_years": 2}, ("backtest",)),
    "grid": Trial(CENTRAL, within("grid", import_limit_kw=1, export_limit_kw=1)),
    "shared connection": Trial(
        CENTRAL | {"grid.import_limit_kw": 3, "grid.export_limit_kw": 3},
        {"grid.includes_meter": True},
    ),
    "no limit": Trial({}, {"grid.includes_meter": True}, ("backtest", "size")),
    "trading fees": Trial({}, within("market", buy_fee_eur_per_mwh=20, sell_fee_eur_per_mwh=20)),
    "incentive without a tariff": Trial({}, {"incentive.eur_per_mwh": 10}, ("plan", "size")),
    "a cut incentive": Trial(CER | VIRTUAL, {"incentive.scale": 0.1}, ("plan",)),
    "flat incentive": Trial(
        VIRTUAL,
        within("incentive", scheme="italy_cer", eur_per_mwh=10, plant_kw=700, region="north"),
    ),
    "storage credit": Trial(CENTRAL | VIRTUAL, {"incentive.storage_credit": 0.2}),
    "netted storage credit": Trial(
        CENTRAL | NETTED | {"incentive.eur_per_mwh": 50},
        {"incentive.storage_credit": 0.2},
        ("plan", "size"),
    ),
    "italy_cer": Trial(
        CER | VIRTUAL,
        within(
            "incentive",
            eur_per_mwh=10,
            plant_kw=700,
            region="north",
            capital_grant=0.4,
            valorisation_eur_per_mwh=30,
            reference_price_eur_per_mwh=50,
            base_eur_per_mwh=10,
            cap_eur_per_mwh=50,
            regional_eur_per_mwh=20,
        ),
    ),
    "a grant": Trial(
        CER | VIRTUAL | {"incentive.capital_grant": 0.4, "incentive.grant_exempt_share": 0},
        {"incentive.grant_exempt_share": 0.5},
    ),
    "no grant and no date": Trial(
        CER, within("incentive", grant_exempt_share=1, years=1), ("plan",)
    ),
    "no end": Trial({}, {"incentive.years_from": "2003-06-02"}, ("plan", "backtest")),
    "the premium's years": Trial(
        CER | VIRTUAL | {"incentive.years_from": "2022-06-02"},
        within("incentive", years=1, years_from="2003-06-02"),
    ),
    "a plant above 1 MW": Trial(
        CER | {"incentive.plant_kw": 1001},
        within("incentive", region="north", capital_grant=0.4, valorisation_eur_per_mwh=30),
        ("plan",),
    ),
    "italy_cer with its own rates": Trial(
        CER | within("incentive", base_eur_per_mwh=9, cap_eur_per_mwh=50, regional_eur_per_mwh=2),
        within("incentive", plant_kw=700, region="north"),
        ("plan",),
    ),
    "no generation": Trial(
        ALONE | PLACE,
        {"incentive.eur_per_mwh": 9, "planner.discharge_into_surplus": False, "arrays.0.kwp": 9}
        | {"community.key": "equal"},
        WITHOUT_MEMBERS,
    ),
    "perfect foresight": Trial(
        {"planner.replan_minutes": 60},
        REALISTIC
        | within("replay", prices_published_hour=23, warm_up_days=0)
        | {"market.imbalance_eur_per_mwh": 50},
    ),
    "realistic foresight": Trial(
        REALISTIC | FOUR_DAYS | {"planner.mode": "self_consumption"},
        {"replay.warm_up_days": 0, "market.imbalance_eur_per_mwh": 50},
    ),
    "published prices": Trial(
        REALISTIC | FOUR_DAYS | {"planner.horizon_hours": 48}, {"replay.prices_published_hour": 0}
    ),
    "following the meter": Trial(REALISTIC | FOUR_DAYS, {"planner.follow_meter": False}),
    "no meter to follow": Trial({}, {"planner.follow_meter": False}, ("backtest",)),
    "bids": Trial(
        BIDS | REALISTIC | {"replay.warm_up_days": 0, "incentive.eur_per_mwh": 400},
        {"market.gate_hour": 1, "inputs.imbalance_price.scale": 3},
    ),
    "no bids": Trial(
        FOUR_DAYS | IMBALANCE,
        {"market.bids": True, "market.gate_hour": 9, "inputs.imbalance_price.scale": 3},
    ),
    "reserve": Trial(
        RESERVE,
        within("reserve", energy_minutes=60, power_margin=2, block_hours=24, max_kw=1)
        | within("reserve", aggregator_share=0.5, activation_share=0.3),
    ),
    "price of reserve": Trial(RESERVE, {"inputs.reserve_price.scale": 20}, ("backtest", "size")),
    "gate of the reserve": Trial(RESERVE | REALISTIC, {"reserve.gate_hour": 3}),
    "no reserve": Trial(
        FOUR_DAYS | RESERVE_PRICE, {"inputs.reserve_price.scale": 20}, ("backtest",)
    ),
    "place": Trial(
        REALISTIC | PLACE | {"replay.warm_up_days": 0},
        within("site", latitude=-30, longitude=90) | within("arrays.0", kwp=40, loss=0.7),
        ("backtest", "study", "settle", "size"),
    ),
    "no place": Trial(
        REALISTIC | {"arrays": [{"kwp": 12}]}, within("arrays.0", kwp=40, loss=0.7), ("backtest",)
    ),
    "realistic check of a study": Trial(
        FOUR_DAYS | {"study.realistic": True}, {"replay.warm_up_days": 0}, ("study",)
    ),
    "power that follows the size": Trial(
        {"battery.max_charge_kw": 5, "study.vary": {"battery.capacity_kwh": [300]}},
        {"study.scale_with_size": True},
        ("study",),
    ),
    "study": Trial(
        {},
        within("study", years=2, vary={"web.port": [1]}, scenarios={"x": {}}, realistic=True)
        | within("community", key="equal", costs_eur_per_year=900)
        | {"site.id": "other"},
    ),
    "tariff": Trial(
        HOST | NETTED | {"tariff.vat": 0.1},
        within(
            "tariff",
            valid_from="2024-01-01",
            valid_until="2022-01-01",
            scheme="indexed",
            import_eur_per_mwh=300,
            import_market_factor=2,
            export_eur_per_mwh=60,
            export_market_factor=0.5,
            transmission_eur_per_mwh=20,
            distribution_eur_per_mwh=10,
            tax_eur_per_mwh=20,
            shared_exempt_from=["distribution"],
            sharing_fee_eur_per_mwh=20,
            fixed_eur_per_month=9,
            vat=0.2,
            vat_on_sales=True,
            sharing="virtual",
            battery_pays_network_fees=False,
        ),
    ),
    "preset": Trial(HOST | {"tariff": {}}, {"tariff.preset": "italy-2025"}),
    "sharing preset": Trial(NETTED, {"sharing.preset": "germany-building"}),
    "indexed": Trial(
        HOST | NETTED | {"tariff.scheme": "indexed"}, {"tariff.import_market_factor": 2}
    ),
    "plain tariff": Trial(
        HOST | NETTED,
        within(
            "tariff",
            scheme="time_of_use",
            vat_on_sales=True,
            shared_exempt_from=["tax"],
            blocks=[{"value": 2}],
            capacity_relief_eur_per_kw_month=1,
            least_contracted_kw=[9, 9],
            least_contracted_share=[1, 1],
        )
        | within("members.0", contracted_kw=[9], phases=3),
        ("plan", "settle", "size"),
    ),
    "slots": Trial(
        HOST | NETTED | {"tariff.import_eur_per_mwh": SLOTS},
        within("tariff.import_eur_per_mwh.0", value=600, months=[1], days=[1], hours=[[1, 5]])
        | {"tariff.import_eur_per_mwh.0.block": 2, "site.country": "DE", "site.timezone": "UTC"},
    ),
    "blocks": Trial(
        HOST | NETTED | {"tariff.tax_eur_per_mwh": [{"block": 2, "value": 90}, {"value": 0}]},
        {"tariff.blocks": [{"value": 2}]},
    ),
    "later terms": Trial(
        HOST | NETTED | {"tariff.changes": [{"valid_from": "2023-06-02", "vat": 0.2}]},
        within("tariff.changes.0", valid_from="2023-06-03", vat=0.3, import_market_factor=2),
        ("plan", "backtest", "size"),
    ),
    "own meter": Trial(
        CENTRAL | VIRTUAL,
        within("tariff", import_eur_per_mwh=300, battery_pays_network_fees=False),
    ),
    "own meter without fees": Trial(
        VIRTUAL | {"tariff.battery_pays_network_fees": False},
        within("tariff", tax_eur_per_mwh=20, vat=0.2, capacity_eur_per_kw_month=5),
        ("plan", "backtest", "study", "settle"),
    ),
    "no fees": Trial(
        CENTRAL | {"tariff": {}}, {"tariff.battery_pays_network_fees": False}, ("plan", "size")
    ),
    "capacity charge": Trial(
        HOST
        | NETTED
        | CAPACITY
        | {"tariff.least_contracted_kw": [0.1, 9], "members.0.connection_kw": 9},
        within(
            "tariff",
            capacity_eur_per_kw_month=9,
            capacity_relief_eur_per_kw_month=4,
            least_contracted_kw=[9, 9],
            least_contracted_share=[1, 1],
        )
        | within("members.0", contracted_kw=[9], phases=3),
    ),
    "no least power": Trial(
        NETTED | CAPACITY,
        {"members.0.phases": 3},
        ("plan", "settle"),
    ),
    "no connection": Trial(
        NETTED | CAPACITY, {"tariff.least_contracted_share": [1, 1]}, ("plan", "settle")
    ),
    "members": Trial(
        HOST | VIRTUAL,
        within("members.0", export_limit_kw=1, plants=[series("wind")])
        | {"members.0.load.scale": 0.5, "members.0.pv.scale": 3, "members.1.id": "c"}
        | {"incentive.storage_credit": 0.2},
    ),
    "connection": Trial(
        HOST | {"tariff": {"scheme": "indexed", "export_market_factor": 1}},
        {"members.0.connection_kw": 2},
    ),
    "sharing": Trial(
        HOST
        | NETTED
        | {"tariff.tax_eur_per_mwh": 20, "tariff.transmission_eur_per_mwh": 10, "tariff.vat": 0.2},
        within("sharing", rule="fixed", buyer_eur_per_mwh=90, seller_eur_per_mwh=60, rounds=2)
        | within("sharing.fee_factors", transmission=0.5, distribution=0.5, tax=0)
        | {"tariffs.unused.vat": 0.1, "tariff.clock": "standard"},
        ("plan", "backtest"),
    ),
    "eligibility": Trial(NETTED, {"members.1.incentive_eligible": False}, ("settle",)),
    "fixed shares": Trial(
        NETTED | FIXED | {"incentive.eur_per_mwh": 50},
        within("sharing", rounds=3, then_pro_rata=True, round_down_kwh=0.5, leftover="consumer")
        | within("members.1", share=0.1, participation=0.5, tariff="dear")
        | {"battery.share": 0.1, "members.0.incentive_eligible": False},
        ("settle",),
    ),
    "sizing alike": Trial(NETTED | FIXED, {"sharing.leftover": "consumer"}, ("size",)),
    "a member's tariff": Trial(
        HOST | NETTED | FIXED | {"members.1.tariff": "dear"},
        {"tariffs.dear.import_eur_per_mwh": 500, "battery.share": 0.1},
        ("backtest", "study"),
    ),
    "shares without members": Trial(PV_AND_LOAD, {"sharing.rule": "fixed"}, ("plan",)),
    "dated prices": Trial(
        HOST
        | NETTED
        | within("sharing", buyer_eur_per_mwh=90, seller_eur_per_mwh=60)
        | {"sharing.changes": [{"valid_from": "2023-06-02", "seller_eur_per_mwh": 70}]},
        within(
            "sharing.changes.0",
            valid_from="2023-06-03",
            buyer_eur_per_mwh=120,
            seller_eur_per_mwh=20,
        ),
        ("settle",),
    ),
    "virtual prices": Trial(
        VIRTUAL | {"sharing": {}},
        {"sharing.buyer_eur_per_mwh": 90} | NO_FEES,
        ("backtest", "settle"),
    ),
    "no distribution fee": Trial(
        {"sharing": {}}, {"sharing.fee_factors.distribution": 0}, ("settle",)
    ),
    "intervals": Trial(
        HOST | NETTED | {"planner.step_minutes": 30, "tariff.interval_minutes": 30},
        {"tariff.interval_minutes": 15, "sharing.interval_minutes": 15},
        ("settle",),
    ),
    "calendar": Trial(
        HOST | NETTED | {"tariff.import_eur_per_mwh": SLOTS},
        within("tariff", holidays=["2023-06-01"], working_dates=["2023-06-02"], clock="standard")
        | {"tariff.export_cap": "energy_cost"},
        ("backtest", "size"),
    ),
    "negative prices": Trial(
        HOST | NETTED | {"inputs.price.file": "negative.csv"},
        {"tariff.export_when_negative": False},
        ("settle",),
    ),
    "registers": Trial(
        {"members.1": {"id": "b", "imported": series("b"), "exported": series("wind")}},
        {"members.1.imported.scale": 2, "members.1.exported.scale": 2},
        ("settle",),
    ),
    "split": Trial(
        {"community.split": {"producers": 0.5, "consumers": 0.3, "fund": 0.2}},
        {"community.key": "split"}
        # The parts must add up to 1, so none can be changed alone by more than its rounding.
        | within("community.split", producers=0.5000001, consumers=0.3000001, fund=0.2000001),
        ("settle",),
    ),
    "listed batteries": Trial(
        NETTED | {"batteries": [{"id": "home", "capacity_kwh": 5, "behind": "a"}]},
        within("batteries.0", id="other", control="own_meter", existing=True, capacity_kwh=9),
        ("backtest",),
    ),
    "a listed battery's tables": Trial(
        NETTED | {"batteries": [{"id": "home", "capacity_kwh": 5, "behind": "a"}]},
        {"batteries.0.ageing.cycle_life": 3},
        ("size",),
    ),
    "a listed battery's controller": Trial(
        {"batteries": [{"id": "home", "capacity_kwh": 5, "controller": MAPPED}]},
        {"batteries.0.controller.read_factor": -1},
        ("plan",),
    ),
    "held limits": Trial(
        HOST
        | {"grid": {"import_limit_kw": 5, "includes_meter": True}, "members.0.connection_kw": 2},
        {"grid.hold_limit": True, "members.0.hold_limit": True, "members.1.hold_limit": True},
        ("backtest", "size"),
    ),
    "curtailing": Trial(
        {"grid": {"export_limit_kw": 1, "includes_meter": True}},
        {"members.0.curtailable": True},
        ("backtest", "size"),
    ),
    "limits that vary": Trial(
        {f"inputs.{way}_limit": series("a", unit="kW") for way in ("import", "export")},
        {"inputs.import_limit.scale": 2, "inputs.export_limit.scale": 2, "grid.hold_limit": True},
        ("plan", "backtest"),
    ),
    "owner": Trial(
        NETTED | {"batteries": [{"id": "home", "capacity_kwh": 5, "behind": "a"}]},
        {"batteries.0.owner": "a"},
        ("settle",),
    ),
    "membership": Trial({}, within("members.1", joins="2023-06-03", leaves="2023-06-02")),
    "pv capacity": Trial({"community.key": "pv_capacity"}, {"members.1.pv_kw": 5}, COMMANDS[:-1]),
    "member table": Trial(
        HOST | TABLED,
        within("member_table", load="{id}_b", pv="load_{id}", column="load_a")
        | within("member_table", connection_kw=0.2, export_limit_kw=1),
    ),
    "registers of a member table": Trial(
        HOST | TABLED | {"member_table": REGISTERS},
        within("member_table", imported="sun_{id}", exported="{id}_b"),
    ),
    "an operator's file": Trial(
        HOST | {"members": [{"id": "a", "meter_numbers": ["1"]}], "member_table.file": "edc.csv"},
        {"members.0.meter_numbers": ["2", "3"]},
    ),
    "phases of a member table": Trial(
        TABLED | NETTED | CAPACITY | HOST | {"tariff.least_contracted_kw": [0.1, 9]},
        {"member_table.phases": 3},
        ("plan", "size"),
    ),
    "file": Trial(
        {"members.1.load": GAPS},
        within(
            "members.1.load",
            file="more-gaps.csv",
            column="other",
            unit="Wh",
            timezone="Europe/Lisbon",
            label="end",
            time_column="later",
            max_gap_hours=1,
            fill="interpolate",
            # These do not fit the file, which shows in a refusal.
            date_order="mdy",
            decimal=",",
            sheet="absent",
            counter=True,
            step_minutes=7,
        )
        | {"inputs.price.scale": 2, "inputs.price.file": "carbon.csv"},
    ),
    "short file": Trial({"members.1.load": series("short")}, {"members.1.load.align": "calendar"}),
    "file without times": Trial(
        {"members.1.load": series("b", step_minutes=60)},
        {"members.1.load.start": "2023-06-01T01:00:00Z"},
    ),
    "pv and load": Trial(
        PV_AND_LOAD,
        {"inputs.pv.scale": 3, "inputs.pv.file": "wind.csv", "inputs.load.scale": 2},
        WITHOUT_MEMBERS,
    ),
    "surplus and need": Trial(
        ALONE
        | {
            "planner.mode": "self_consumption",
            "inputs.surplus": series("sun"),
            "inputs.need": series("need"),
        },
        {"inputs.surplus.scale": 3, "inputs.need.scale": 2},
        WITHOUT_MEMBERS,
    ),
    "sizing": Trial(
        VIRTUAL | PLANTS,
        within("sizing", sharing=False, keep_existing=False, placement="central")
        | within("sizing", max_generation_kw=1, compare=True)
        | within("sizing.pv", eur_per_kw=600, life_years=9, max_kw=1)
        | {"sizing.pv.profile.scale": 2, "sizing.wind.profile.scale": 2}
        | within("members.1", max_pv_kw=1, max_wind_kw=0, max_battery_kwh=1),
    ),
    "sized battery": Trial(
        VIRTUAL,
        within(
            "sizing.battery",
            eur_per_kwh=120,
            life_years=5,
            max_kwh=2,
            max_kw=0.5,
            c_rate=0.1,
            round_trip_efficiency=0.7,
            soc_min=0.3,
            module_kwh=7,
            fade_per_year=0.05,
            central_kwh=3,
        )
        | {"sizing.cases": True, "sizing.max_generation_kw": 1, "grid.import_limit_kw": 1}
        | within("members.1", max_pv_kw=1, max_wind_kw=0),
        ("size",),
    ),
    "place of a sized battery": Trial(
        NETTED | {"sizing.placement": "central"},
        within("sizing", compare_behind=["a"], own_meter_eur=9, replay=True)
        | {"economics.fixed_cost_eur": 9},
        ("size",),
    ),
    "six cases": Trial(
        NETTED | {"sizing.cases": True, "sizing.battery.eur_per_kwh": 20},
        within("sizing.battery", fade_per_year=0.05, central_kwh=3)
        | {"members.1.pv_kw": 5000, "economics.inflation_rate": 0.1},
        ("size",),
    ),
    "no battery to size": Trial(
        {"sizing": {"compare": False, "replay": False, "sharing": False, "method": "whole"}}
        | PLANTS
        | VIRTUAL,
        within("sizing", cases=True, gap=0.5)
        | {"members.0.max_battery_kwh": 1, "market.buy_fee_eur_per_mwh": 9}
        | {"incentive.eur_per_mwh": 9},
        ("size",),
    ),
    "front": Trial(
        FRONT,
        within("sizing.front", pv_kw=[5, 7], battery_kwh=[9]) | {"battery.soc_min": 0.3},
        ("size",),
    ),
    "connections": Trial(
        {"influxdb": INFLUXDB, "controller": MAPPED, "mqtt.cert_file": "a", "mqtt.username": "a"},
        within("mqtt", host="localhost", port=1, heartbeat_seconds=1, telemetry_timeout_seconds=1)
        | within("mqtt", username="b", password_file="b", tls=True, ca_file="b", cert_file="b")
        | within("mqtt", key_file="b", server_name="b", allow_override=True, home_assistant=True)
        | within("mqtt", allow_limit=True)
        | within("influxdb", url=NOWHERE, org="b", bucket="c", version=1)
        | within("influxdb", token_file="b", ca_file="b")
        | within("storage", directory="b", flush_seconds=1, history_days=40)
        | within("storage", telemetry_readings=1, outbox_points=100)
        | within("web", enabled=False, host="localhost", port=1, token_file="b")
        | within("web", allowed_hosts=["b"])
        | within("alerts", after_seconds=1, urls_file="b", ping_url_file="b", ping_seconds=1)
        | within("controller.soc", topic="b", path="b", unit="fraction")
        | within("controller.power", topic="c", path="b", unit="kW", positive="discharge")
        | {"controller.poll": ["d"]},
    ),
    "victron": Trial(
        {"controller": {"dialect": "victron", "portal_id": "a", "vebus_instance": 1}},
        within("controller", portal_id="b", vebus_instance=2, phases=3),
    ),
    "modbus devices": Trial(
        {"controller": ON_MODBUS | {"dialect": "modbus"}, "meters": [ON_MODBUS]},
        within("controller", device="b.toml", host="localhost", port=2, unit_id=2)
        | within("controller", on_exit="release", read_factor=-1, write_factor=-1)
        | within("meters.0", device="b.toml", host="localhost", port=2, unit_id=2, member="a")
        | within("meters.0", includes_battery=False, read_factor=-1, period_seconds=20),
    ),
    "inverters": Trial(
        {
            "grid": {"export_limit_kw": 1, "includes_meter": True},
            "meters": [ON_MODBUS, ON_MODBUS | {"unit_id": 2, "measures": "pv"}],
        },
        {"meters.1.curtail": True},
        ("backtest", "size"),
    ),
    "mqtt devices": Trial(
        {
            "controller": {"dialect": "mqtt", "device": "a.toml"},
            "meters": [{"device": "a.toml", "topic": t} for t in "ab"],
        },
        {"controller.topic": "b"} | within("meters.0", topic="c", measures="pv"),
    ),
    # Without `plan`, which would ask the provider.
    "feeds": Trial(
        PLACE | {"inputs.price.feeds": [{"provider": "entsoe", "zone": "IT-North"}]},
        within("inputs.price.feeds.0", provider="energy-charts", zone="SI", resource_id="b")
        | within("inputs.price.feeds.0", url=NOWHERE, token_file="b")
        | within("inputs.price.feeds.0", timeout_seconds=1, refresh_minutes=1, least_wait_seconds=1)
        | within("arrays.0", tilt=9, azimuth=9, inverter_kw=1),
        COMMANDS[1:],
    ),
}

ONLY_READ = (
    "site.name",
    "site.language",
    "members.name",
    "tariff.source",
    *(f"members.{key}" for key in ("iban", "mandate_id", "mandate_date")),
    *(f"community.{key}" for key in ("iban", "account_holder", "creditor_id")),
    "planner.solver",
    "planner.time_limit_seconds",
    "sizing.method",
    "sizing.gap",
    "sizing.time_limit_seconds",
    "controller.dialect",
)
"""These are only shown, or choose a way to the same answer. A command must read them."""

MQTT_FEED = {"inputs.price.feeds": [{"provider": "mqtt"}]}
CHARTS_FEED = {"inputs.price.feeds": [{"provider": "energy-charts", "zone": "SI", "url": NOWHERE}]}
LIVE_WARNINGS = [
    (command, given | {path: value}, path)
    for command, given, path, value in [
        ("run", {}, "incentive.region", "north"),
        ("run", {"web.enabled": False}, "web.port", 1),
        ("run", {}, "storage.outbox_points", 100),
        ("run", {"influxdb": INFLUXDB | {"version": 1}}, "influxdb.org", "b"),
        ("run", {"influxdb": INFLUXDB | {"url": NOWHERE}}, "influxdb.ca_file", "b"),
        ("run", {"controller": MAPPED}, "controller.max_charge.positive", "discharge"),
        ("run", MQTT_FEED, "inputs.price.feeds.0.timeout_seconds", 1),
        ("run", MQTT_FEED, "inputs.price.feeds.0.zone", "SI"),
        ("run", CHARTS_FEED, "inputs.price.feeds.0.resource_id", "b"),
        ("run", CHARTS_FEED, "inputs.price.feeds.0.token_file", "token"),
        ("run", ALONE | {"inputs.pv.feeds": [{"provider": "mqtt"}]}, "inputs.pv.scale", 2),
        ("plan", MQTT_FEED, "inputs.price.feeds.0.provider", "mqtt"),
        ("fetch", ALONE | PLACE, "arrays.0.kwp", 9),
        ("battery-sim", {"controller": MAPPED}, "controller.dialect", "mapped"),
    ]
]
"""The command, its settings, and the key that it must warn of."""
