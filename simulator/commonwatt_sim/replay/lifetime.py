"""A replay's physical and cash results, year by year, before any discounting."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypedDict

import numpy as np

from commonwatt.history import History
from commonwatt.market.ledger import Entries, battery_cash_eur

DEFAULT_YEARS = 20

Year = dict[str, Any]
"""Numbers or None. With `[[batteries]]`, `batteries` has a row for each of them."""
_NOT_SUMMED = ("soc", "planned_kwh", "scheduled_kwh")


class BatteryLife(TypedDict):
    """As in `Lifetime`, for one of several batteries."""

    id: str
    replacement_years: list[float]
    projected_life_years: float | None


@dataclass(frozen=True)
class Lifetime:
    years: list[Year]
    length_years: float
    replacement_years: list[float]
    plans: int
    projected_life_years: float | None = None
    """When the battery in service at the end would wear out, counted from the replay's start."""
    batteries: list[BatteryLife] = field(default_factory=list)
    """With `[[batteries]]`, in the order of `Site.fleet`. The fields above then cover them all."""
    bounded_plans: int = 0
    """Those that are not proved to be the optimum, but within `greatest_gap_eur` of it."""
    greatest_gap_eur: float = 0.0

    @property
    def expected_life_years(self) -> float | None:
        """Of the first battery. None if it would outlast a century."""
        return min(self.replacement_years, default=self.projected_life_years)

    def of_battery(self, number: int) -> "Lifetime":
        """Of one of `batteries`. Its part of each year's cash is one sum."""
        rows, own = [year["batteries"][number] for year in self.years], self.batteries[number]
        earned = [_own_cash_eur(year, number) for year in self.years]
        years = [row | {"savings_eur": eur} for row, eur in zip(rows, earned, strict=True)]
        replaced, projected = own["replacement_years"], own["projected_life_years"]
        return Lifetime(years, self.length_years, replaced, self.plans, projected)


def _own_cash_eur(year: Year, number: int) -> float:
    """What curtailing saves anyway comes off each battery's part, by the size of that part."""
    earned: list[float] = [row["earned_eur"] for row in year["batteries"]]
    if anyway_eur := year.get("curtailment_without_battery_eur"):
        return earned[number] - float(anyway_eur) * abs(earned[number]) / (
            sum(map(abs, earned)) or 1
        )
    return earned[number]


def years(count: float) -> str:
    return "1 year" if count == 1 else f"{count:.4g} years"


def first_years(count: float) -> str:
    return "the first year" if count == 1 else f"the first {years(count)}"


def steps_per_year(history: History) -> int:
    return history.year_seconds // history.step_seconds


def sum_up(entries: Entries) -> dict[str, float]:
    """The sums that a year's row is made from. Curtailed PV is not counted as generated.

    Source: Pasqui et al. 2024, Eq. 9-15, for the parts of the two indices.
    """
    columns, c = entries.columns, entries.conditions
    charged, discharged = columns["charged_kwh"], columns["discharged_kwh"]
    curtailed, would_be = (columns.get(f"curtailed{x}_kwh", 0.0) for x in ("", "_without_battery"))
    # A net meter gives negative load, which is generation, and an idle inverter negative PV.
    negative = np.minimum(c.pv_kwh, 0.0) + np.minimum(c.load_kwh, 0.0)
    pv, load = c.pv_kwh - negative, c.load_kwh - negative
    net, saved = c.net_kwh - would_be, would_be - curtailed
    taken_in, given_out = charged - np.maximum(saved, 0.0), discharged + np.minimum(saved, 0.0)
    exchange = taken_in - given_out - net + columns.get("standby_kwh", 0.0)
    sums = {name: values for name, values in columns.items() if name not in _NOT_SUMMED}
    sums |= {
        "pv_kwh": pv - curtailed,
        "load_kwh": load,
        "direct_use_kwh": np.minimum(pv - would_be, load),
        "charged_from_surplus_kwh": np.minimum(np.maximum(net, 0.0), taken_in)
        + (charged - taken_in),
        "discharged_into_need_kwh": np.minimum(np.maximum(-net, 0.0), given_out),
        "from_grid_kwh": np.maximum(exchange, 0.0),
        "to_grid_kwh": np.maximum(-exchange, 0.0),
        "surplus_to_grid_kwh": np.where(net > 0, np.maximum(-exchange, 0.0), 0.0),
    }
    return {name: float(values.sum()) for name, values in sums.items()}


def year_row(number: int, sums: Mapping[str, float], full_cycles: float, soh: float) -> Year:
    def share_of(part: str, whole: str) -> float | None:
        return (sums["direct_use_kwh"] + sums[part]) / sums[whole] if sums[whole] > 0 else None

    return {
        "year": number,
        **{name: None if np.isnan(total) else total for name, total in sums.items()},
        "standby_eur": sums.get("standby_eur", 0.0),
        "reserve_eur": sums.get("reserve_eur", 0.0),
        "curtailment_eur": sums.get("curtailment_eur", 0.0),
        "overload_kwh": sums.get("overload_kwh", 0.0),
        "equivalent_full_cycles": full_cycles,
        "soh": soh,
        "self_consumption_index": share_of("charged_from_surplus_kwh", "pv_kwh"),
        # The first counts surplus that the battery gives back out during surplus. This does not.
        "net_self_consumption_index": (
            1 - sums["surplus_to_grid_kwh"] / sums["pv_kwh"] if sums["pv_kwh"] > 0 else None
        ),
        "self_sufficiency_index": share_of("discharged_into_need_kwh", "load_kwh"),
    }


def objective_eur(year: Year) -> float:
    """What the planner maximises."""
    return battery_cash_eur(year) - sum(
        v or 0.0 for k, v in year.items() if k.endswith("penalty_eur")
    )
