"""The assumptions in which the paper's ideal battery is better than a real one."""

from dataclasses import dataclass
from typing import Any

from commonwatt.connections.site import Connections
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
            "Storage credit",
            "the incentive is paid on storage losses",
            {"incentive.storage_credit": 1.0},
            credit in (None, 1),
            earns_incentive(site) and credit is not None,
        ),
        Assumption(
            "No discharging into surplus",
            "discharging into surplus earns the incentive again",
            {"planner.discharge_into_surplus": True},
            site.planner.discharge_into_surplus,
            earns_incentive(site) and site.planner.mode == "arbitrage",
        ),
        Assumption(
            "Upkeep",
            "no upkeep",
            {"economics.om_eur_per_kwh_year": 0, "economics.om_share_per_year": 0},
            not (money.om_eur_per_kwh_year or money.om_share_per_year),
        ),
        Assumption(
            "Standby",
            "no standby",
            {setting_of(site, one, "standby_kw"): 0 for one in site.fleet},
            not site.combined.standby_kw,
        ),
        Assumption(
            "Cell ageing",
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


def optimism(site: Site) -> str:
    """Those still in force, in one line. It is empty if there are none."""
    return "; ".join(each.words for each in assumptions_of(site) if each.holds and each.matters)
