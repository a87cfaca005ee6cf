"""The cases in which a user would expect a key to take effect, and it does not."""

from commonwatt.settings.effects.rule import IN_THE_REPLAY, Rule
from commonwatt.settings.effects.sharing_rules import SHARING_RULES
from commonwatt.settings.effects.table import BATTERY_ONLY, DISPATCH, MODELS, REPLAYS, WIRE
from commonwatt.settings.effects.use import FEES
from commonwatt.settings.feeds import PROVIDERS
from commonwatt.settings.inputs import SeriesFile

_SIZE = ("size",)
_NOT_LIVE = ("plan", "backtest", "study")
_FEES = ",".join(FEES)
_CAPACITY = "capacity_eur_per_kw_month,capacity_relief_eur_per_kw_month"
_LEAST_POWER = "tariff.least_contracted_share,least_contracted_kw"
_PHASES = "members.phases member_table.phases"

_SIZING = (
    Rule(
        "battery.behind",
        "sizing chooses where batteries go",
        "Set sizing.placement, or members.max_battery_kwh.",
        on=_SIZE,
    ),
    Rule(
        "battery.min_power_kw,standby_kw,soc_max ageing",
        "sizing knows only the battery of [sizing.battery]",
        IN_THE_REPLAY,
        on=_SIZE,
    ),
    Rule(
        "battery.max_charge_kw,max_discharge_kw,soc_min,charge_efficiency,discharge_efficiency "
        "economics.battery_eur_per_kwh",
        "sizing knows only the battery of [sizing.battery]",
        "Describe the battery there.",
        on=_SIZE,
    ),
    Rule(
        "planner.mode,activation_cost_eur_per_mwh,carbon_eur_per_tonne,discharge_into_surplus "
        "market.imbalance_eur_per_mwh replay.foresight",
        "sizing runs batteries for the lowest bill, with perfect foresight",
        IN_THE_REPLAY,
        on=_SIZE,
    ),
    Rule(
        "economics.battery_price_change",
        "sizing buys each battery once",
        "To see the effect, backtest the site file that `size --out` writes.",
        on=_SIZE,
    ),
    Rule(
        "economics.inflation_rate,tax_credit,tax_credit_years,decommissioning_eur_per_kwh",
        "sizing compares one year's costs, and works out an NPV only for the six cases",
        "Allow for it in the prices under [sizing], or in economics.discount_rate.",
        lambda use, _: not use.sizes_cases,
        _SIZE,
    ),
    Rule(
        "market.buy_fee_eur_per_mwh,sell_fee_eur_per_mwh economics.om_eur_per_kwh_year "
        "economics.fixed_cost_eur sizing.placement,compare_behind,cases members.max_battery_kwh",
        "no battery may be built",
        "Add [sizing.battery].",
        lambda use, _: not use.site.sizing.battery,
        _SIZE,
    ),
    Rule(
        "sizing.placement",
        "the battery goes to the best of the places that are compared",
        "Remove it, or sizing.compare_behind.",
        lambda _, sizing: sizing.compare_behind,
    ),
    Rule(
        "grid tariff.battery_pays_network_fees incentive.storage_credit sizing.own_meter_eur",
        "no battery is sized on a meter of its own",
        'Set sizing.placement = "central", with [sizing.battery].',
        lambda use, _: not use.sizes_central_battery,
        _SIZE,
    ),
    Rule(
        "sizing.battery.fade_per_year,central_kwh",
        "the six cases are not run",
        "Set sizing.cases = true.",
        lambda use, _: not use.sizes_cases,
    ),
    Rule(
        "members.max_pv_kw",
        "no PV may be built",
        "Add [sizing.pv].",
        lambda use, _: not use.site.sizing.pv,
    ),
    Rule(
        "members.max_wind_kw",
        "no wind turbine may be built",
        "Add [sizing.wind].",
        lambda use, _: not use.site.sizing.wind,
    ),
    Rule(
        "sizing.max_generation_kw",
        "no generation may be built",
        "Add [sizing.pv] or [sizing.wind].",
        lambda _, sizing: not (sizing.pv or sizing.wind),
    ),
    Rule(
        "sizing.gap",
        "the problem is solved whole",
        'Set sizing.method = "decomposed".',
        lambda _, sizing: sizing.method == "whole",
    ),
)

UNCOUNTED_YEARS = Rule(
    "incentive.years",
    "outside a replay there is no start to count them from",
    "Set incentive.years_from.",
    lambda _, incentive: not incentive.years_from,
    ("plan", "run", "correct"),
)

_INCENTIVES = (
    Rule(
        "incentive.eur_per_mwh",
        "the italy_cer scheme has its own rate",
        'Remove it, or set incentive.scheme = "flat".',
        lambda _, incentive: incentive.scheme == "italy_cer",
    ),
    Rule(
        "incentive.plant_kw,region,capital_grant,grant_exempt_share,valorisation_eur_per_mwh,"
        "reference_price_eur_per_mwh,base_eur_per_mwh,cap_eur_per_mwh,regional_eur_per_mwh",
        "the flat scheme pays only incentive.eur_per_mwh",
        'Set incentive.scheme = "italy_cer".',
        lambda _, incentive: incentive.scheme == "flat",
    ),
    Rule(
        "incentive.years,years_from,region,capital_grant,grant_exempt_share,"
        "reference_price_eur_per_mwh,base_eur_per_mwh,cap_eur_per_mwh,regional_eur_per_mwh",
        "the plant is too large to get a premium",
        "Remove it, or lower incentive.plant_kw.",
        lambda _, incentive: incentive.plant_is_too_large,
    ),
    Rule(
        "incentive.grant_exempt_share",
        "no grant cuts the premium",
        "Set incentive.capital_grant.",
        lambda _, incentive: not incentive.capital_grant,
    ),
    UNCOUNTED_YEARS,
    Rule(
        "incentive.years_from",
        "the incentive has no end",
        "Set incentive.years.",
        lambda _, incentive: not incentive.premium_years,
    ),
    Rule(
        "incentive.plant_kw",
        "base_eur_per_mwh and cap_eur_per_mwh replace the values for the plant's size",
        "Remove it, or those two.",
        lambda _, given: (
            None not in (given.base_eur_per_mwh, given.cap_eur_per_mwh)
            and not given.plant_is_too_large
        ),
    ),
    Rule(
        "incentive.region",
        "regional_eur_per_mwh replaces the value for the region",
        "Remove one of the two.",
        lambda _, incentive: incentive.regional_eur_per_mwh is not None,
    ),
    Rule(
        "incentive.storage_credit",
        "under a netted tariff the battery's meter shares like any other",
        'Remove it, or set tariff.sharing = "virtual".',
        lambda use, _: use.is_netted,
    ),
    Rule(
        "incentive.storage_credit tariff.battery_pays_network_fees",
        "the battery is behind a member's meter, which is billed like any other",
        "Remove battery.behind to give the battery a meter of its own.",
        lambda use, _: not use.has_own_meter,
        DISPATCH,
    ),
    Rule(
        "incentive",
        "the site has no generation to share",
        "Add [inputs.pv], [inputs.surplus] or [[members]].",
        lambda use, _: (
            use.pays_incentive and use.trades_at_market_price and not use.site.has_generation
        ),
        _NOT_LIVE,
    ),
    Rule(
        "incentive",
        "only members who do not share are sized",
        "Set sizing.sharing or sizing.compare to true.",
        lambda use, _: (
            use.pays_incentive
            and not (use.site.sizing.sharing or use.site.sizing.compare or use.sizes_cases)
        ),
        _SIZE,
    ),
)

_TARIFFS = (
    Rule(
        "tariff.valid_from,valid_until",
        "a single plan does not check the tariff's dates",
        "`commonwatt check SITE` does.",
        on=("plan",),
    ),
    Rule(
        "tariff.import_market_factor",
        "the import price does not follow the market",
        'Set tariff.scheme = "indexed".',
        lambda use, _: not use.is_indexed,
    ),
    Rule(
        "tariff.scheme",
        "no rate depends on the time",
        "Write a rate, such as tariff.import_eur_per_mwh, as a list of slots.",
        lambda use, terms: terms.scheme == "time_of_use" and not use.slots,
    ),
    Rule(
        "tariff.scheme,import_eur_per_mwh,import_market_factor,export_eur_per_mwh,"
        "export_market_factor,export_when_negative,vat_on_sales",
        "with virtual sharing, a battery on its own meter trades at the market price",
        "That is the members' tariff. To put the battery on it, set battery.behind.",
        lambda use, _: use.trades_at_market_price,
        BATTERY_ONLY,
    ),
    Rule(
        f"tariff.{_FEES},shared_exempt_from,blocks",
        "the battery trades at the market price and pays no network fees",
        "Set tariff.battery_pays_network_fees = true, or battery.behind.",
        lambda use, _: use.trades_at_market_price and use.is_exempt_from_fees,
        BATTERY_ONLY,
    ),
    Rule(
        "tariff.vat",
        "the battery trades at the market price and pays no fee that carries VAT",
        "Set tariff.battery_pays_network_fees = true, or battery.behind.",
        lambda use, _: (
            use.trades_at_market_price
            and use.is_exempt_from_fees
            and not any(terms.sharing_fee_eur_per_mwh for terms in use.site.tariff_periods())
        ),
        BATTERY_ONLY,
    ),
    Rule(
        f"tariff.{_CAPACITY}",
        "the battery's meter pays no capacity charge",
        "Set tariff.battery_pays_network_fees = true, or battery.behind.",
        lambda use, _: use.is_exempt_from_fees,
        BATTERY_ONLY,
    ),
    Rule(
        f"{_LEAST_POWER},capacity_relief_eur_per_kw_month members.contracted_kw {_PHASES}",
        "the tariff has no capacity charge",
        "Set tariff.capacity_eur_per_kw_month.",
        lambda use, _: not use.has_capacity_charge,
    ),
    Rule(
        _LEAST_POWER,
        "a battery's own meter has no least contracted power",
        "It applies to members. To put the battery behind one, set battery.behind.",
        lambda use, _: use.has_own_meter,
        BATTERY_ONLY,
    ),
    Rule(
        "tariff.least_contracted_share",
        "no member has a connection to take a share of",
        "Set members.connection_kw.",
        lambda use, _: (
            not any(m and m.connection_kw for m in (*use.site.members, use.site.member_table))
        ),
    ),
    Rule(
        _PHASES,
        "the tariff has no least contracted power",
        "Set tariff.least_contracted_kw or tariff.least_contracted_share.",
        lambda use, _: (
            not any((*use.periods[0].least_contracted_kw, *use.periods[0].least_contracted_share))
        ),
    ),
    Rule(
        "tariff.battery_pays_network_fees",
        "the tariff has no network fee, tax, sharing fee or capacity charge",
        "Add them to [tariff].",
        lambda use, _: (
            not (use.has_capacity_charge or use.tariff_has(*FEES, "sharing_fee_eur_per_mwh"))
        ),
    ),
    Rule(
        "tariff.shared_exempt_from",
        "the charges that it names are zero",
        "Add them to [tariff].",
        lambda use, terms: (
            not use.tariff_has(*(f"{fee}_eur_per_mwh" for fee in terms.shared_exempt_from))
        ),
    ),
    Rule(
        "tariff.vat_on_sales",
        "the tariff has no VAT",
        "Set tariff.vat.",
        lambda use, _: not use.tariff_has("vat"),
    ),
    Rule(
        "tariff.blocks",
        "no rate depends on the time block",
        "Name a block in the slots of a rate.",
        lambda use, _: not (use.has_capacity_charge or any(slot.block for slot in use.slots)),
    ),
)

_NO_PLACE = Rule(
    "arrays",
    "the sun's position is not known",
    "Set site.latitude and site.longitude.",
    lambda use, _: use.site.site.latitude is None,
)

_SERIES = (
    Rule(
        f"inputs.*.{','.join(SeriesFile.model_fields)}",
        "the input has no file, and feeds are taken as they come",
        "Give the input a file, or correct the feed or [[arrays]].",
        lambda _, source: source.file is None,
    ),
    Rule(
        "inputs.*.feeds.provider",
        "only the daemon listens to the broker",
        "Give the input a file or another feed too.",
        lambda _, feed: feed.provider == "mqtt",
        ("plan",),
    ),
    Rule(
        "inputs.*.feeds.url,token_file,timeout_seconds,refresh_minutes,least_wait_seconds",
        "an mqtt feed makes no requests",
        "The broker is set under [mqtt].",
        lambda _, feed: feed.provider == "mqtt",
    ),
    Rule(
        "inputs.*.feeds.zone",
        "only providers of prices have bidding zones",
        "Remove it.",
        lambda _, feed: PROVIDERS[feed.provider].gives != "price",
    ),
    Rule(
        "inputs.*.feeds.resource_id",
        "only Solcast has rooftop sites",
        "Remove it.",
        lambda _, feed: feed.provider != "solcast",
    ),
    Rule(
        "inputs.*.feeds.token_file",
        "Energy-Charts takes no token",
        "Remove it.",
        lambda _, feed: feed.provider == "energy-charts",
    ),
    Rule(
        "member_table.column",
        "the table has columns for each member",
        "Name them with member_table.load and member_table.pv.",
        on=MODELS,
    ),
    _NO_PLACE._replace(keys="arrays.tilt,azimuth,loss,inverter_kw"),
    _NO_PLACE._replace(keys="arrays.kwp", on=("plan", *REPLAYS, "fetch")),  # `run` checks meters.
    Rule(
        "arrays",
        "arrays only describe PV for feeds and downloads, and the site has no PV input",
        "Add [inputs.pv]. `commonwatt fetch SITE` can write its file.",
        lambda use, _: not use.site.has_generation,
        (*_NOT_LIVE, "fetch"),
    ),
)

_PLANNING = (
    Rule(
        "grid.includes_meter",
        "the connection has no limit to share, though the battery still idles without a meter",
        "Set grid.import_limit_kw or grid.export_limit_kw.",
        lambda use, grid: (
            (grid.import_limit_kw, grid.export_limit_kw) == (None, None)
            and not (use.site.inputs.import_limit or use.site.inputs.export_limit)
        ),
    ),
    Rule(
        "planner.discharge_into_surplus",
        "the site has no generation, and so no surplus",
        "Add [inputs.pv], [inputs.surplus] or [[members]].",
        lambda use, _: not use.site.has_generation,
        _NOT_LIVE,
    ),
    Rule(
        "replay.warm_up_days,prices_published_hour planner.follow_meter",
        "perfect foresight makes no forecasts",
        'Set replay.foresight = "realistic".',
        lambda use, _: not use.replays_forecasts,
        REPLAYS,
    ),
    Rule(
        "market.imbalance_eur_per_mwh",
        "with perfect foresight the battery does as planned",
        'Set replay.foresight = "realistic".',
        # A longer plan can be overtaken by an update of the capacity.
        lambda use, _: not use.replays_forecasts and use.site.planner.replan_minutes <= 60,
        REPLAYS,
    ),
    Rule(
        "economics.battery_eur_per_kwh,om_eur_per_kwh_year,om_share_per_year,tax_credit,"
        "decommissioning_eur_per_kwh,battery_price_change",
        "every battery is there already, and costs nothing to buy, keep or replace",
        "Leave out batteries.existing to count its costs.",
        lambda use, _: all(one.existing for one in use.site.fleet),
        ("backtest", "study"),
    ),
    Rule(
        "economics.tax_credit_years",
        "there is no tax credit",
        "Set economics.tax_credit.",
        lambda _, economics: not economics.tax_credit,
    ),
    Rule(
        "community",
        "the site has no members to divide anything among",
        "Add [[members]] or [member_table], and run `commonwatt settle SITE`.",
        lambda use, _: not use.site.has_members,
        DISPATCH,
    ),
)

_SOLD_AHEAD = "market.bids,gate_hour reserve inputs.reserve_price,imbalance_price"

_MARKETS = (
    Rule(_SOLD_AHEAD, "sizing models neither bids nor reserve", IN_THE_REPLAY, on=_SIZE),
    Rule(
        _SOLD_AHEAD,
        "a single plan does not know what was sold the day before",
        "`run` and `backtest` do.",
        on=("plan",),
    ),
    Rule(
        "market.gate_hour inputs.imbalance_price",
        "no schedule is fixed",
        "Set market.bids = true.",
        lambda use, _: not use.site.market.bids,
    ),
    Rule(
        "inputs.reserve_price",
        "no reserve is sold",
        "Add [reserve].",
        lambda use, _: not use.site.reserve,
    ),
)

_CONNECTIONS = (
    Rule(
        "controller.dialect",
        "the simulator speaks only the native dialect",
        "Try the site with --set controller={}, or with `run --shadow` on the real controller.",
        on=(WIRE,),
    ),
    Rule(
        "controller.dialect",
        "the battery is neither native nor SunSpec, the two that the simulator speaks",
        "Try the site with --set controller={}, or with `run --shadow` on the real controller.",
        lambda _, controller: controller.device != "sunspec",
        ("battery-sim",),
    ),
    Rule(
        "controller.max_charge.positive controller.max_discharge.positive",
        "limits are read without their sign",
        "Remove it.",
    ),
    Rule(
        "influxdb.org",
        "InfluxDB 1.x has no organisations",
        "Remove it, or set influxdb.version = 2.",
        lambda _, influxdb: influxdb.version == 1,
    ),
    Rule(
        "influxdb.ca_file",
        "the connection is not encrypted",
        "Begin influxdb.url with https://.",
        lambda _, influxdb: influxdb.url.startswith("http:"),
    ),
    Rule(
        "storage.outbox_points",
        "no points are sent to InfluxDB",
        "Add [influxdb].",
        lambda use, _: not use.site.influxdb,
    ),
    Rule(
        "web.host,port,token_file,allowed_hosts",
        "the page is switched off",
        "Set web.enabled = true.",
        lambda _, web: not web.enabled,
    ),
)

_AGEING = (
    Rule(
        "ageing.cycle_life,calendar_fade_per_year",
        "a measured cell has its own rates",
        'Remove it, or set ageing.cell = "linear".',
        lambda use, _: use.site.ageing.cell != "linear",
    ),
    Rule(
        "ageing.temperature_c",
        "the linear model knows no temperature",
        'Set ageing.cell to "lfp" or "nmc".',
        lambda use, _: use.site.ageing.cell == "linear",
    ),
)

RULES = (
    *_SIZING,
    *_MARKETS,
    *_AGEING,
    *_INCENTIVES,
    *SHARING_RULES,
    *_TARIFFS,
    *_SERIES,
    *_PLANNING,
    *_CONNECTIONS,
)
"""The first that applies to a key gives its warning."""
