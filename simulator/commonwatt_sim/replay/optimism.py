"""The assumptions in which an ideal battery is better than a real one."""

from dataclasses import dataclass
from typing import Any

from commonwatt.connections.site import Connections
from commonwatt.settings.effects.use import FEES, Use
from commonwatt.settings.site import Site
from commonwatt_sim.fleet_changes import setting_of


@dataclass(frozen=True)
class Assumption:
    name: str
    """What a site counts when it gives the assumption up."""
    words: str
    ideal: dict[str, Any]
    """The settings that bring it back."""
    holds: bool
    matters: bool = True
    is_of_the_incentive: bool = False


def assumptions_of(site: Site) -> list[Assumption]:
    """In the order that a bridge gives them up."""
    money, timeless = site.economics, {"cell": "linear", "calendar_fade_per_year": 0}
    ageings = [site.ageing_of(one) for one in site.fleet]
    tables = ["ageing", *(setting_of(site, one, "ageing") for one in site.batteries if one.ageing)]
    # None behind a member's meter and under a netted tariff, where no credit applies.
    central = site.pools().get(None)
    credit = Connections(site.of_pool(central)).battery.storage_credit if central else None
    return [
        Assumption(
            "No incentive on losses",
            "the incentive is paid on storage losses",
            {"incentive.storage_credit": 1.0},
            credit in (None, 1),
            earns_incentive(site) and credit is not None,
            is_of_the_incentive=True,
        ),
        Assumption(
            "No incentive twice",
            "discharging into surplus earns the incentive again",
            {"planner.discharge_into_surplus": True},
            site.planner.discharge_into_surplus,
            earns_incentive(site) and site.planner.mode == "arbitrage",
            is_of_the_incentive=True,
        ),
        Assumption(
            "Fixed cost",
            "no fixed cost",
            {"economics.fixed_cost_eur": 0},
            not money.fixed_cost_eur,
            matters=False,
        ),
        Assumption(
            "Upkeep",
            "no upkeep",
            {"economics.om_eur_per_kwh_year": 0, "economics.om_share_per_year": 0},
            not (money.om_eur_per_kwh_year or money.om_share_per_year),
        ),
        Assumption(
            "Standby power",
            "no standby",
            {setting_of(site, one, "standby_kw"): 0 for one in site.fleet},
            not site.combined.standby_kw,
        ),
        Assumption(
            "Ageing with time",
            "no ageing with time",
            {f"{table}.{key}": value for table in tables for key, value in timeless.items()},
            all(one.cell == "linear" and not one.calendar_fade_per_year for one in ageings),
        ),
        Assumption(
            "Real forecasts",
            "perfect forecasts",
            {"replay.foresight": "perfect"},
            site.replay.foresight == "perfect",
        ),
    ]


def earns_incentive(site: Site) -> bool:
    return site.paid_incentive.pays and site.has_generation


def optimistic_settings(site: Site) -> dict[str, list[str]]:
    """Each in plain words, with the keys behind it. A preset's terms count as the site's own."""
    found = {
        each.words: [*each.ideal] for each in assumptions_of(site) if each.holds and each.matters
    }
    use, money = Use(site, also_realistic=False), site.economics
    has_fees = use.has_capacity_charge or use.tariff_has(*FEES)
    is_lossless = any(one.charge_efficiency * one.discharge_efficiency == 1 for one in site.fleet)
    is_capped = any(terms.export_cap != "none" for terms in use.periods)
    others = [
        (
            use.is_exempt_from_fees and has_fees,
            "the battery's meter pays no network fees or tax",
            "tariff.battery_pays_network_fees",
        ),
        (is_capped, "exports are paid beyond the monthly cap", "tariff.export_cap"),
        (is_lossless, "no losses in the battery", "battery.charge_efficiency"),
        (
            bool(site.reserve and not site.reserve.activation_share),
            "reserve is never called on",
            "reserve.activation_share",
        ),
        (not money.discount_rate, "money costs no interest", "economics.discount_rate"),
        (money.inflation_rate > 0, "earnings rise every year", "economics.inflation_rate"),
        (money.battery_price_change < 0, "batteries get cheaper", "economics.battery_price_change"),
    ]
    return found | {words: [key] for holds, words, key in others if holds}


def optimism(site: Site) -> str:
    """Those in force, in one line. It is empty if there are none."""
    return "; ".join(optimistic_settings(site))
