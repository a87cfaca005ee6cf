"""Whether a site's batteries pay. The terminal, the JSON and the reports all show this."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from commonwatt.market.ledger import cash_eur
from commonwatt.settings.site import Site
from commonwatt_sim.economics import appraise_site
from commonwatt_sim.replay.lifetime import DEFAULT_YEARS, Lifetime, years
from commonwatt_sim.replay.optimism import earns_incentive
from commonwatt_sim.short_run import is_short, yearly_balance, yearly_words

_HOW_IT_IS_RUN = {
    "perfect": "With perfect forecasts",
    "realistic": "With realistic forecasts",
    "yesterday": "With yesterday as the forecast",
}


def worth_eur(lifetime: Lifetime, site: Site, *, per_year: bool) -> float:
    """A year's cash less the annuity, or NPV*. Neither charges a run for years beyond its end."""
    if per_year:
        return yearly_balance(lifetime, site).margin_eur
    return appraise_site(lifetime, site, longest_life=DEFAULT_YEARS).npv_star_eur


def is_worth_buying(value_eur: float) -> bool:
    """Breaking even is not enough."""
    return value_eur > 0


@dataclass(frozen=True, eq=False)
class Verdict:
    site: Site
    lifetime: Lifetime
    strategy: str
    estimate: str = ""
    """How `lifetime` was estimated, if it was not replayed."""

    @property
    def per_year(self) -> bool:
        return is_short(self.lifetime)

    @cached_property
    def value_eur(self) -> float | None:
        """None for less than a year, whose season would decide it."""
        if self.lifetime.length_years < 1:
            return None
        return worth_eur(self.lifetime, self.site, per_year=self.per_year)

    @property
    def pays(self) -> bool | None:
        return None if self.value_eur is None else is_worth_buying(self.value_eur)

    @property
    def amount(self) -> str:
        return self.site.money.whole(self.value_eur) + " a year" * self.per_year

    @property
    def text(self) -> str:
        life, money, is_one = self.lifetime, self.site.money, len(self.site.fleet) == 1
        if self.value_eur is None:
            return (
                f"The {'battery' if is_one else 'batteries'} earned "
                f"{money.whole(cash_eur(life.years[0]))}. Less than a year is too short to judge "
                "an investment."
            )
        gap, side = abs(self.value_eur), "more" if self.pays else "less"
        margin = money.whole(gap) if round(gap) else f"under {money.whole(1)}"
        detail = (
            f"It earns {margin} a year {side} than it costs: "
            f"{yearly_words(yearly_balance(life, self.site), money)}"
            if self.per_year
            else f"Over {years(life.length_years)} it earns {margin} {side} than it costs, in "
            "today's money"
        )
        return (
            f"{_HOW_IT_IS_RUN.get(self.strategy, 'Run by a plain rule')}, this "
            f"{'battery' if is_one else 'set of batteries'} "
            f"{'pays' if self.pays else 'does not pay'}. {detail}.{self._unseen()}"
        )

    def _unseen(self) -> str:
        """The settings that a year's balance cannot count."""
        terms, rules, said = self.site.economics, self.site.paid_incentive, []
        lasts = rules.premium_years if earns_incentive(self.site) else None
        if lasts and (rules.years_from or lasts < DEFAULT_YEARS):
            said.append(
                f"takes these earnings to last, though the incentive ends {years(lasts)} after "
                f"{rules.years_from or 'the start'}"
            )
        if terms.inflation_rate:
            said.append("leaves out inflation")
        if terms.battery_price_change:
            said.append("leaves out the change in battery prices")
        if not (said and self.per_year):
            return ""
        return f" This short run {', and '.join(said)}. Replay {DEFAULT_YEARS} years to be sure."

    def summary(self) -> dict[str, Any]:
        return {
            "verdict": self.text,
            "worth_buying": self.pays,
            "value_eur": self.value_eur,
            "value_is_per_year": self.per_year,
            "value_foresight": self.strategy,
            "value_is_estimate": bool(self.estimate),
        }
