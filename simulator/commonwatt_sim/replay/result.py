"""What a backtest returns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from commonwatt.market.fleet_books import own_column
from commonwatt.market.ledger import Entries
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR, YEAR
from commonwatt_sim.economics import (
    Appraisal,
    appraise,
    appraise_site,
    bought_kwh,
    own_lives,
    site_break_even_eur_per_kwh,
)
from commonwatt_sim.replay.capture import Capture
from commonwatt_sim.replay.lifetime import Lifetime
from commonwatt_sim.replay.overload import Needed
from commonwatt_sim.verdict import Verdict

if TYPE_CHECKING:  # A summary alone does not wait for it to load.
    import pandas as pd

_REALISTIC = {"foresight": "realistic"}


@dataclass(frozen=True, eq=False)
class BacktestResult:
    """`summary()`, `years` and `steps` are public; the other attributes are internal."""

    site: Site
    strategy: str
    lifetime: Lifetime
    find_capture: Callable[[], Capture | None]
    """It solves the whole first year, so it waits until it is asked for."""
    cycles_by_depth: list[float]
    entries: list[Entries]
    forecast_scores: dict[str, float] | None
    caveats: list[str]
    needed: list[Needed]
    """Where an overload was left."""

    @cached_property
    def capture(self) -> Capture | None:
        return self.find_capture()

    @property
    def capture_rate(self) -> float | None:
        return self.capture.rate if self.capture else None

    @cached_property
    def appraisal(self) -> Appraisal:
        return appraise_site(self.lifetime, self.site)

    @cached_property
    def verdict(self) -> Verdict:
        site = self.site
        if self.strategy == "realistic":  # A comparison runs it whatever the site says.
            site = site.model_copy(update={"replay": site.replay.model_copy(update=_REALISTIC)})
        return Verdict(site, self.lifetime, self.strategy)

    def summary(self) -> dict[str, Any]:
        """The document that `backtest --json` prints."""
        return {
            "site": self.site.site.id,
            "currency": self.site.site.currency,
            **self.verdict.summary(),
            "foresight": self.strategy,
            "activation_cost_eur_per_mwh": self.site.planner.activation_cost_eur_per_mwh,
            "soc_max": self.site.combined.soc_max,
            "forecast": self.forecast_scores,
            "plans": self.lifetime.plans,
            "bounded_plans": self.lifetime.bounded_plans,
            "greatest_gap_eur": self.lifetime.greatest_gap_eur,
            "npv_eur": self.appraisal.npv_eur,
            "npv_star_eur": self.appraisal.npv_star_eur,
            "payback_years": self.appraisal.payback_years,
            "irr": self.appraisal.irr,
            "break_even_eur_per_kwh": site_break_even_eur_per_kwh(self.lifetime, self.site),
            "replacement_years": self.lifetime.replacement_years,
            "expected_life_years": self.lifetime.expected_life_years,
            "capture_rate": self.capture_rate,
            "needed_to_hold": [one._asdict() for one in self.needed],
            "caveats": self.caveats,
            "years": self.lifetime.years,
            **({"batteries": self.battery_rows()} if self.site.batteries else {}),
        }

    def battery_rows(self) -> list[dict[str, Any]]:
        """Each battery's part of the earnings, against its own costs."""
        return [
            {
                "id": one.id,
                "behind": one.behind,
                "existing": one.existing,
                "capacity_kwh": one.capacity_kwh,
                "capex_eur": worth.capex_eur,
                "npv_eur": worth.npv_eur,
                "npv_star_eur": worth.npv_star_eur,
                "replacement_years": life.replacement_years,
                "expected_life_years": life.expected_life_years,
            }
            for one, life in own_lives(self.lifetime, self.site)
            for worth in [appraise(life, self.site.economics, bought_kwh(one))]
        ]

    @property
    def years(self) -> "pd.DataFrame":
        """One row a year, with NPV and NPV* up to its end."""
        import pandas as pd

        table = pd.DataFrame(self.lifetime.years).set_index("year")
        if self.site.batteries:
            own = [
                {own_column(one["id"], k): v for one in rows for k, v in one.items() if k != "id"}
                for rows in table.pop("batteries")
            ]
            table = table.join(pd.DataFrame(own, index=table.index))
        table["npv_eur"] = self.appraisal.npv_by_year_eur[1:]
        table["npv_star_eur"] = self.appraisal.npv_star_by_year_eur[1:]
        return table

    @property
    def steps(self) -> "pd.DataFrame":
        """One row a step: of the first year, or of all with `keep_steps=True`."""
        return _table_of(self.entries)

    def first_steps(self) -> "pd.DataFrame":
        end = self.entries[0].times[0] + YEAR
        return _table_of([entries for entries in self.entries if entries.times[0] < end])


def _table_of(parts: list[Entries]) -> "pd.DataFrame":
    import pandas as pd

    tables = []
    for entries in parts:
        starts = pd.to_datetime(entries.times, unit="s", utc=True).rename("start")
        table = pd.DataFrame(entries.table(), index=starts)
        hours = entries.conditions.step_seconds / HOUR
        table.insert(0, "power_kw", (table["charged_kwh"] - table["discharged_kwh"]) / hours)
        tables.append(table)
    return pd.concat(tables)
