"""The commands in which each key takes effect. To the others it is irrelevant.

The row with the longest matching pattern counts, so a section needs one row and an exception one
more. `rules.py` lists the cases in which a key gets a warning instead.
"""

from functools import cache
from typing import NamedTuple

from commonwatt.settings.effects.keys import match_length

REPLAYS = ("backtest", "study", "settle")
DISPATCH = ("plan", "run", *REPLAYS)
"""The commands that plan the battery of `[battery]`."""
BATTERY_ONLY = ("plan", "run", "backtest", "study")
"""Those of them that work out no member's bill, and so need no members."""
MODELS = (*DISPATCH, "size")
ORDERS = ("override", "limit", "resume", "record")
"""They show the daemon's state, or change its saved state if it is stopped."""
OPERATOR = ("status", "reload", *ORDERS, "correct", "backup", "restore")
PRICING = (*MODELS, "correct")
"""The commands that apply the market rules."""
WIRE = "backtest --wire"
"""Stands for what `--wire` and `--external` add to a backtest."""
COMMANDS = (*MODELS, WIRE, "fetch", "battery-sim", "commission", "alerts", *OPERATOR, "member-link")
"""Every command that takes a site file, except `check`, which validates every key."""


class Row(NamedTuple):
    keys: str
    commands: tuple[str, ...]


ROWS = (
    Row(
        "site.id",
        (
            "restore",
            "run",
            *REPLAYS,
            "size",
            WIRE,
            "battery-sim",
            "commission",
            "status",
            *ORDERS,
            "correct",
            "alerts",
        ),
    ),
    Row("site.name", ("run", *REPLAYS, "size", "status", *ORDERS, "alerts")),
    Row("site.timezone", (*PRICING, "fetch", "battery-sim", "status", *ORDERS, "member-link")),
    Row("site.currency", (*PRICING, WIRE, "fetch", "status", *ORDERS, "restore")),
    Row("site.language", (*PRICING, "status", *ORDERS, "alerts")),
    Row("site.country", PRICING),
    Row("site.latitude,longitude arrays.loss", (*DISPATCH, "fetch")),
    Row("arrays.kwp", (*DISPATCH, "fetch")),
    Row("arrays", ("plan", "run", "fetch")),
    Row("battery", (*DISPATCH, "battery-sim", "commission", *ORDERS)),
    Row(
        "battery.max_charge_kw,max_discharge_kw",
        (*DISPATCH, "battery-sim", "commission", *ORDERS, "correct"),
    ),
    Row(
        "battery.capacity_kwh",
        (*DISPATCH, "battery-sim", "commission", *ORDERS, "correct", "restore"),
    ),
    Row("battery.behind", (*DISPATCH, "battery-sim", "commission", *ORDERS, "correct")),
    Row("batteries.owner", ("settle",)),
    Row("batteries.ageing", ("run", *REPLAYS, *ORDERS)),
    Row("batteries.controller", ("run", "commission", "battery-sim")),
    Row("batteries", (*DISPATCH, "battery-sim", "commission", *ORDERS, "correct", "restore")),
    Row("battery.share", DISPATCH),
    Row("battery.min_power_kw", (*DISPATCH, "commission")),
    Row("battery.standby_kw", (*DISPATCH, *ORDERS, "correct")),
    Row("grid", (*MODELS, "commission")),
    Row("ageing", ("run", *REPLAYS, *ORDERS)),
    Row("incentive market", PRICING),
    Row("market.imbalance_eur_per_mwh", ("run", *REPLAYS)),
    Row("market.bids,gate_hour reserve inputs.reserve_price,imbalance_price", ("run", *REPLAYS)),
    Row("planner.follow_meter", ("run", *REPLAYS)),
    Row("planner", DISPATCH),
    Row("planner.activation_cost_eur_per_mwh", (*DISPATCH, "correct")),
    Row("planner.step_minutes", (*MODELS, "battery-sim")),
    Row("planner.replan_minutes", ("run", *REPLAYS)),
    Row("planner.time_limit_seconds", DISPATCH),
    Row("economics", ("backtest", "study", "size")),
    Row("economics.battery_eur_per_kwh,battery_price_change", ("backtest", "study")),
    Row("replay", REPLAYS),
    Row("study", ("study",)),
    Row("inputs.price", MODELS),
    Row("inputs.price.file,column", (*MODELS, "fetch")),
    Row("inputs.pv.file,column", (*BATTERY_ONLY, "fetch", "battery-sim")),
    Row("inputs.pv,load,surplus,need", (*BATTERY_ONLY, "battery-sim")),
    Row("inputs.import_limit,export_limit grid.hold_limit members.hold_limit", DISPATCH),
    Row("members.curtailable", DISPATCH),
    Row("meters.curtail", (*DISPATCH, "commission", "battery-sim")),
    Row("inputs.carbon", DISPATCH),
    Row("inputs.*.feeds", ("plan", "run", "fetch")),
    Row("inputs.*.feeds.refresh_minutes,least_wait_seconds", ("run",)),
    Row("tariff tariffs sharing", PRICING),
    Row("tariff.export_cap", ("settle",)),
    Row("tariff.source", ("size",)),
    Row("tariff.valid_from,valid_until", ("run", *REPLAYS, "size")),
    Row("tariff.changes.valid_from", PRICING),
    Row("tariff.fixed_eur_per_month", ("settle", "size")),
    Row("members member_table", MODELS),
    Row(
        "members.meter_numbers member_table.imported,exported",
        (*MODELS, "battery-sim", "member-link"),
    ),
    Row(
        "members.load,pv,plants,imported,exported member_table.file,load,pv",
        (*MODELS, "battery-sim", "member-link"),
    ),
    Row(
        "members.joins,leaves,export_limit_kw member_table.export_limit_kw",
        (*PRICING, "commission"),
    ),
    Row(
        "members.id",
        ("run", "settle", "size", "correct", "battery-sim", "commission", "member-link"),
    ),
    Row(
        "members.connection_kw,contracted_kw,phases member_table.connection_kw,phases",
        (*MODELS, "commission"),
    ),
    Row("members.pv_kw", ("run", "settle", "size")),
    Row("members.name", ("settle",)),
    Row("members.max_pv_kw,max_wind_kw,max_battery_kwh sizing", ("size",)),
    Row("community", ("settle",)),
    Row(
        "members.iban,mandate_id,mandate_date community.iban,account_holder,creditor_id",
        ("settle",),
    ),
    Row("mqtt", ("run", WIRE, "battery-sim", "commission")),
    Row("mqtt.heartbeat_seconds", ("run", "battery-sim", "commission")),
    Row("mqtt.telemetry_timeout_seconds", ("run", "commission")),
    Row("mqtt.allow_override,allow_limit,home_assistant", ("run",)),
    Row("influxdb", ("run", WIRE)),
    Row("alerts", ("run", "alerts")),
    Row("controller meters", ("run", "commission")),
    Row("controller.on_exit storage web", ("run",)),
    Row("web.enabled,host,port,allowed_hosts", ("run", "member-link")),
    Row(
        "controller.dialect,device,port,unit_id meters.host,port,unit_id",
        ("run", "commission", "battery-sim"),
    ),
    Row("storage.directory", ("run", "commission", "alerts", *OPERATOR, "member-link")),
)


@cache
def row_of(key: str) -> Row:
    row = max(ROWS, key=lambda row: match_length(row.keys, key))
    if not match_length(row.keys, key):
        raise LookupError(f"{key} has no row in {__name__}.")
    return row
