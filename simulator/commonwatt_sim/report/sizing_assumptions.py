"""What a design takes for granted, and what it leaves out, in a board's words."""

import re
from collections.abc import Iterator

from commonwatt.settings.effects.ignored import classify, ignored_settings
from commonwatt.settings.effects.keys import changed_settings, match_length, usual_key
from commonwatt.settings.site import Site
from commonwatt_sim.replay.optimism import optimistic_settings
from commonwatt_sim.sizing.design import Design
from commonwatt_sim.sizing.replayed import Replayed
from commonwatt_sim.sizing.sized_connection import BATTERY
from commonwatt_sim.sizing.verdict import Tried

_REPLACED = (
    "battery.id,capacity_kwh,behind,existing,max_charge_kw,max_discharge_kw,soc_min,"
    "charge_efficiency,discharge_efficiency economics.battery_eur_per_kwh"
)
_OF_LATER_YEARS = "economics.inflation_rate,battery_price_change"
WORDS = {
    "battery.id,capacity_kwh,behind": "The size and place of the site's batteries",
    "battery.existing": "Batteries that members have already",
    "battery.max_charge_kw,max_discharge_kw": "The power of the site's batteries",
    "battery.charge_efficiency,discharge_efficiency": "The losses of the site's batteries",
    "battery.soc_min": "How far the site's batteries may be emptied",
    "battery.soc_max": "How far a battery may be filled",
    "battery.min_power_kw": "The least power at which a battery runs",
    "battery.standby_kw": "The power that a battery draws for its own cooling and controls",
    "battery.control": "Batteries that only serve their own home",
    "battery.owner": "Who owns a battery",
    "battery.share": "The battery's fixed share of the shared energy",
    "ageing": "How a battery wears with use and age",
    "controller": "How a battery is controlled",
    "planner.mode": "The rule that a battery only stores surplus and covers need",
    "planner.activation_cost_eur_per_mwh": "The least gain for which a battery is cycled",
    "planner.carbon_eur_per_tonne inputs.carbon": "The weight given to carbon emissions",
    "planner.discharge_into_surplus": "The ban on discharging while the community has a surplus",
    "planner": "How far ahead, how often and how a battery is planned",
    "replay arrays site.latitude,longitude": "How forecasts are made, and that they can be wrong",
    "market.imbalance_eur_per_mwh inputs.imbalance_price": "The cost of straying from a plan",
    "market.bids,gate_hour": "Selling energy a day ahead",
    "reserve inputs.reserve_price": "Earnings from keeping power in reserve for the grid",
    "market.buy_fee_eur_per_mwh,sell_fee_eur_per_mwh": "A battery's trading fees",
    "economics.battery_eur_per_kwh": "The price of the site's batteries",
    "economics.battery_price_change": "Changes in the price of later batteries",
    "economics.inflation_rate": "Inflation",
    "economics.tax_credit,tax_credit_years": "The tax credit",
    "economics.decommissioning_eur_per_kwh": "The cost of removing an old battery",
    "economics.om_eur_per_kwh_year": "A battery's upkeep",
    "economics.fixed_cost_eur sizing.own_meter_eur": "A battery's fixed cost",
    "grid.import_limit_kw,export_limit_kw,includes_meter": "The limits of the grid connection",
    "inputs.import_limit,export_limit": "Grid limits that change with time",
    "grid.hold_limit members.hold_limit": "Using a battery to keep others within a limit",
    "members.curtailable meters.curtail": "Turning plants down for a price or a grid limit",
    "members.tariff tariffs": "Members' own tariffs",
    "members.participation": "Members who share only part of their energy",
    "members.incentive_eligible": "Plants that earn no incentive",
    "members.share sharing.rule,rounds,then_pro_rata,round_down_kwh": "Sharing by fixed shares",
    "sizing.placement": "The place given for the battery, as places are compared",
    "sizing.battery.fade_per_year": "The offered battery's yearly loss of capacity",
    "sizing.battery.central_kwh": "The fixed size of a central battery, for comparison",
    "sharing.leftover": "Who is paid for the energy that nobody in the community uses",
    "tariff.export_cap": "The monthly cap on what exports earn",
    "tariff.battery_pays_network_fees": "Whether a battery's own meter pays network fees",
    "incentive.storage_credit": "How much of the energy stored earns the incentive",
}
_SECTIONS = {"sizing": "What may be built", "inputs": "Data", "member_table": "Members"}
_UNIT = re.compile(r"_(eur|kw|kwh)(_.*)?$")
_OPTIMISTIC = {
    "the incentive is paid on storage losses": "The incentive is paid even on energy that is lost.",
    "discharging into surplus earns the incentive again": (
        "A battery may empty itself while the sun shines and fill up again, earning the incentive "
        "twice. The authority may not allow that."
    ),
    "no upkeep": "Batteries cost nothing to maintain or insure.",
    "no standby": "Batteries draw no power for their own cooling and controls.",
    "no ageing with time": "Batteries wear only with use, and not with age.",
}


def words_for(key: str) -> str:
    """A setting that has no words of its own is one that does not apply to the site at all."""
    for spelt in (key, usual_key(key)):
        patterns = max(WORDS, key=lambda patterns: match_length(patterns, spelt))
        if match_length(patterns, spelt):
            return WORDS[patterns]
    section, *rest = (_UNIT.sub("", part).replace("_", " ") for part in key.split("."))
    return f"{_SECTIONS.get(key.split('.')[0], section.capitalize())}: {', '.join(rest)}"


def left_out(tried: Tried) -> list[tuple[str, str]]:
    """Each setting that the choice of sizes ignores, and what the replay makes of it."""
    site = tried.design.inputs.site
    # The front and the six cases follow more settings, but have no say in the sizes.
    sizing = site.sizing.model_copy(update={"front": None, "cases": False})
    site = _with_preset(site.model_copy(update={"sizing": sizing}))
    warned = _ignored(site, "size")
    counted: set[str] = set()
    if isinstance(tried.replay, Replayed):
        counted = set(_counted(_with_preset(tried.replay.site)))
    rows: dict[str, str] = {}
    for key, path, _ in changed_settings(site):
        is_of_replays = classify(key, "size") != "effect" and classify(key, "backtest") == "effect"
        if key == "sizing.cases" or (path not in warned and not is_of_replays):
            continue
        if match_length(_REPLACED, usual_key(key)):
            fate = "Replaced by the design"
        elif usual_key(key) in counted and not match_length(_OF_LATER_YEARS, key):
            fate = "Counted in the replay"
        else:
            fate = "Not counted"
        words = words_for(key)
        rows[words] = fate if rows.get(words, fate) == fate else "Partly counted in the replay"
    return sorted(rows.items(), key=lambda row: row[1])


def _with_preset(site: Site) -> Site:
    return site.model_copy(update={"sharing": site.sharing_terms}) if site.sharing else site


def _ignored(site: Site, command: str) -> set[str]:
    return {path for found in ignored_settings(site, command) for path in found.paths}


def _counted(site: Site) -> Iterator[str]:
    """Batteries are replayed as by `backtest`, and plants billed as by `settle`."""
    command = "backtest" if site.has_battery else "settle"
    ignored = _ignored(site, command)
    for key, path, _ in changed_settings(site):
        needs_battery = match_length("planner replay ageing economics market arrays", key)
        if path not in ignored and (site.has_battery or not needs_battery):
            yield usual_key(key)


def optimistic(tried: Tried, advised: Design | None) -> Iterator[str]:
    """What flatters even the replay."""
    design, replay = tried.design, tried.replay
    if (advised or design).sizes[:, :BATTERY].any():
        yield "New plants need no upkeep, and yield as much in their last year as in their first."
    if not (isinstance(replay, Replayed) and replay.batteries):
        return
    for words, keys in optimistic_settings(replay.site).items():
        if not all(match_length(_OF_LATER_YEARS, key) for key in keys):
            yield _OPTIMISTIC.get(words, f"{words.capitalize()}.")
    yield "Batteries earn as much in their last year as in their first."


def terms(site: Site) -> Iterator[tuple[str, str]]:
    sizing, tariff, money = site.sizing, site.tariff_periods()[0], site.money
    for name, plant in (("PV", sizing.pv), ("Wind", sizing.wind)):
        if plant:
            price = f"{money.price(plant.eur_per_kw, 'kW')} over {plant.life_years:g} years"
            yield name, f"{price}; up to {plant.max_kw:g} kW a member"
    if battery := sizing.battery:
        price = f"{money.price(battery.eur_per_kwh, 'kWh')} over {battery.life_years} years"
        yield "Battery", f"{price}; it gives back {battery.round_trip_efficiency:.0%} of its charge"
        if eur := site.economics.fixed_cost_eur:
            yield "Fixed cost", f"{money.whole(eur)} once, if any battery is built"
        if sizing.own_meter_eur and sizing.tries_own_meter:
            yield "Its own meter", f"{money.whole(sizing.own_meter_eur)} once"
    yield "Cost of money", f"{site.economics.discount_rate:.1%} a year"
    scheme = f"{tariff.scheme.replace('_', ' ')}, with {tariff.sharing} sharing"
    yield "Tariff", tariff.source or scheme
    yield "Present generation", "Stays" if sizing.keep_existing else "Is left out"
    yield "Data", ", ".join(site.file_names())
