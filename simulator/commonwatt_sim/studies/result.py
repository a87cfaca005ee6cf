"""What a study returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from commonwatt.settings.loading import with_overrides
from commonwatt.settings.site import Site
from commonwatt_sim.activation_cost import COST
from commonwatt_sim.economics import Appraisal, appraise_site, site_break_even_eur_per_kwh
from commonwatt_sim.replay.lifetime import Lifetime, years
from commonwatt_sim.replay.report_data import ReportData
from commonwatt_sim.studies.grid import Run, is_size
from commonwatt_sim.verdict import Verdict

NEAR = 0.01
_FIRST_YEAR = (
    "self_consumption_index",
    "net_self_consumption_index",
    "self_sufficiency_index",
    "from_grid_kwh",
    "to_grid_kwh",
    "discharged_into_surplus_kwh",
)


@dataclass(frozen=True, eq=False)
class Outcome:
    run: Run
    lifetime: Lifetime
    wear: dict[str, float]
    """The settings that `auto` may choose, by dotted key."""

    @property
    def size_kwh(self) -> float:
        return self.run.site.combined.capacity_kwh

    @property
    def cost(self) -> float:
        return self.wear[COST]

    @cached_property
    def money(self) -> Appraisal:
        return appraise_site(self.lifetime, self.run.site)

    @cached_property
    def verdict(self) -> Verdict:
        return Verdict(self.run.site, self.lifetime, self.run.site.replay.foresight)

    @cached_property
    def row(self) -> dict[str, Any]:
        return {
            "scenario": self.run.scenario,
            "settings": self.run.settings,
            "capacity_kwh": self.size_kwh,
            "activation_cost_eur_per_mwh": self.cost,
            "npv_eur": self.money.npv_eur,
            "npv_star_eur": self.money.npv_star_eur,
            "payback_years": self.money.payback_years,
            "irr": self.money.irr,
            "life_years": min(self.lifetime.replacement_years, default=None),
            "break_even_eur_per_kwh": site_break_even_eur_per_kwh(self.lifetime, self.run.site),
            **{name: self.lifetime.years[0][name] for name in _FIRST_YEAR},
        }


@dataclass(eq=False)
class Scenario:
    name: str
    outcomes: list[Outcome]
    report_data: ReportData | None = None
    realistic: Outcome | None = None

    @cached_property
    def winner(self) -> Outcome:
        return max(self.outcomes, key=lambda outcome: outcome.money.npv_star_eur)

    @cached_property
    def verdict(self) -> Verdict:
        """On the best design, with realistic foresight if that was run."""
        if not self.realistic:
            return self.winner.verdict
        site = with_overrides(self.winner.run.site, {"replay.foresight": "realistic"})
        return Verdict(site, self.realistic.lifetime, "realistic")

    @property
    def is_too_short(self) -> bool:
        """NPV* has then charged the whole price to a part of the life, so it cannot rank sizes."""
        return self.winner.verdict.per_year and self.winner.money.npv_star_eur <= 0

    @cached_property
    def none_pays(self) -> bool:
        return not (self.verdict.pays or any(outcome.verdict.pays for outcome in self.outcomes))

    @cached_property
    def row(self) -> dict[str, Any]:
        best = self.winner.money.npv_star_eur
        near = [o for o in self.outcomes if o.money.npv_star_eur >= best - NEAR * abs(best)]
        prices = [price for o in self.outcomes if (price := o.row["break_even_eur_per_kwh"])]
        row = self.winner.row | {
            "near_capacity_kwh": [f(o.size_kwh for o in near) for f in (min, max)],
            "near_activation_cost_eur_per_mwh": [f(o.cost for o in near) for f in (min, max)],
            "at_edge": self._edges(),
            "any_design_pays_below_eur_per_kwh": max(prices, default=None),
        }
        for name in ("npv_eur", "npv_star_eur", "payback_years", "irr"):
            row[f"realistic_{name}"] = self.realistic.row[name] if self.realistic else None
        return row | self.verdict.summary() | {"verdict": _advice(self, row)}

    def _edges(self) -> list[str]:
        edges = []
        for name, values, chosen in [
            ("size", {o.size_kwh for o in self.outcomes}, self.winner.size_kwh),
            ("activation cost", {o.cost for o in self.outcomes}, self.winner.cost),
        ]:
            is_auto = (
                name != "size"
                and self.winner.run.site.planner.activation_cost_eur_per_mwh == "auto"
            )
            if len(values) > 1 and chosen and chosen in (min(values), max(values)) and not is_auto:
                edges.append(f"{'highest' if chosen == max(values) else 'lowest'} {name}")
        return edges


def _advice(scenario: Scenario, row: dict[str, Any]) -> str:
    """The verdict, and what it means for the choice of a design."""
    site, verdict = scenario.winner.run.site, scenario.verdict.text
    size = f"{row['capacity_kwh']:,g} kWh{' in all' * bool(site.batteries)}"
    if site.batteries and any(map(is_size, row["settings"])):
        size += f" ({', '.join(f'{one.id} {one.capacity_kwh:,g}' for one in site.fleet)})"
    if scenario.none_pays:
        lead = "Buy no battery: none of those tried pays for itself."
        if site.batteries:
            lead = "Together, the batteries pay for themselves in none of the designs tried."
        elif not scenario.is_too_short:
            price = row["any_design_pays_below_eur_per_kwh"]
            below = f" One would pay below {site.money.whole_price(price or 0, 'kWh')}"
            if scenario.verdict.strategy != site.replay.foresight:
                below += " with perfect forecasts"
            lead += f"{below}." if price else " None would, even if free."
        return f"{lead} The least bad is {size}. {verdict}"
    if scenario.is_too_short:
        return (
            f"A study of {years(scenario.winner.lifetime.length_years)} is too short to choose a "
            f"size, as the battery outlasts it. The one shown is {size}. {verdict}"
        )
    text = f"The best choice is {size}. {verdict}"
    if not scenario.verdict.pays:
        text = f"The best of those tried is {size}, but it needs perfect forecasts. {verdict}"
    if row["at_edge"]:
        text += f" It has the {' and the '.join(row['at_edge'])} tried, so look beyond that range."
    if len(site.fleet) > 1:
        text += " The value is that of all batteries together, so one of them may still not pay."
    return text


def span(ends: list[float]) -> str:
    return " to ".join(dict.fromkeys(f"{end:,g}" for end in ends))


@dataclass(frozen=True, eq=False)
class StudyResult:
    """`summary()`, `runs` and `best` are public; the other attributes are internal."""

    site: Site
    scenarios: list[Scenario]
    caveats: list[str]

    @property
    def leading(self) -> Scenario:
        """The one whose best design is worth most, with realistic foresight if that was run."""
        return max(
            self.scenarios,
            key=lambda s: (bool(s.verdict.pays), (s.realistic or s.winner).money.npv_star_eur),
        )

    @property
    def answer(self) -> str:
        """The only scenario's, or a count of those in which a battery pays."""
        scenarios = self.scenarios
        if len(scenarios) == 1:
            return str(scenarios[0].row["verdict"])
        foresights = {s.verdict.strategy for s in scenarios}
        foresight = foresights.pop() if len(foresights) == 1 else "the scenarios' own"
        sizes = [s.winner.size_kwh for s in scenarios if s.verdict.pays]
        text = f"With {foresight} forecasts, a battery pays in {len(sizes)} of {len(scenarios)}"
        if any(s.is_too_short and not s.none_pays for s in scenarios):
            return (
                f"{text} scenarios. The study ends before the battery does, so run more years to "
                "choose a size."
            )
        best = f", at a best size of {span([min(sizes), max(sizes)])} kWh" if sizes else ""
        return f"{text} scenarios{best}."

    def summary(self) -> dict[str, Any]:
        """The document that `study --json` prints."""
        return {
            "site": self.site.site.id,
            "currency": self.site.site.currency,
            "years": self.site.study.years,
            "verdict": self.answer,
            "caveats": self.caveats,
            "runs": [outcome.row for scenario in self.scenarios for outcome in scenario.outcomes],
            "best": [scenario.row for scenario in self.scenarios],
        }

    @property
    def runs(self) -> pd.DataFrame:
        """One row a run, with a column for each varied key."""
        return _table(self.summary()["runs"])

    @property
    def best(self) -> pd.DataFrame:
        """One row a scenario."""
        return _table(self.summary()["best"])


def _table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    flat = [{"scenario": row["scenario"], **row["settings"], **row} for row in rows]
    return pd.DataFrame(flat).drop(columns="settings")
