"""A replay's physical and cash results, year by year, before any discounting."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from commonwatt.conditions import Conditions
from commonwatt.market.ledger import Entries, cash_eur
from commonwatt.timebase import DAY, YEAR

Year = dict[str, float | None]


@dataclass(frozen=True)
class Lifetime:
    years: list[Year]
    length_years: float
    replacement_years: list[float]
    plans: int


def steps_per_year(history: Conditions) -> int:
    """A history of whole years sets the year's length, so that a leap year is one pass too."""
    seconds = len(history) * history.step_seconds
    years = max(round(seconds / YEAR), 1)
    if abs(seconds / years - YEAR) > DAY:
        return YEAR // history.step_seconds
    return seconds // years // 3600 * 3600 // history.step_seconds


def sum_up(entries: Entries) -> dict[str, float]:
    """The sums that a year's row is made from."""
    columns, c = entries.columns, entries.conditions
    charged, discharged = columns["charged_kwh"], columns["discharged_kwh"]
    from_surplus, into_need = np.minimum(c.surplus_kwh, charged), np.minimum(c.need_kwh, discharged)
    exchange = c.need_kwh - c.surplus_kwh + charged - discharged
    sums = {name: values for name, values in columns.items() if name not in ("soc", "planned_kwh")}
    sums |= {
        "pv_kwh": c.pv_kwh,
        "load_kwh": c.load_kwh,
        "direct_use_kwh": np.minimum(c.pv_kwh, c.load_kwh),
        "charged_from_surplus_kwh": from_surplus,
        "discharged_into_need_kwh": into_need,
        "from_grid_kwh": np.maximum(exchange, 0.0),
        "to_grid_kwh": np.maximum(-exchange, 0.0),
    }
    return {name: float(values.sum()) for name, values in sums.items()}


def year_row(number: int, sums: Mapping[str, float], full_cycles: float, soh: float) -> Year:
    def share_of(part: str, whole: str) -> float | None:
        return (sums["direct_use_kwh"] + sums[part]) / sums[whole] if sums[whole] > 0 else None

    return {
        "year": number,
        **{name: None if np.isnan(total) else total for name, total in sums.items()},
        "equivalent_full_cycles": full_cycles,
        "soh": soh,
        "self_consumption_index": share_of("charged_from_surplus_kwh", "pv_kwh"),
        "self_sufficiency_index": share_of("discharged_into_need_kwh", "load_kwh"),
    }


def objective_eur(year: Year) -> float:
    """What the planner maximises."""
    return cash_eur(year) - sum(v or 0.0 for k, v in year.items() if k.endswith("penalty_eur"))
