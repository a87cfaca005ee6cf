"""Judge a run that ends before its battery does, where NPV* would charge it the whole price."""

from dataclasses import dataclass

from commonwatt.market.ledger import cash_eur
from commonwatt.settings.site import Site
from commonwatt_sim.economics import capital_recovery_factor, upkeep_eur
from commonwatt_sim.replay.backtest import DEFAULT_YEARS
from commonwatt_sim.replay.lifetime import Lifetime


@dataclass(frozen=True)
class YearlyBalance:
    cash_eur: float
    """The mean of the run, after upkeep."""
    annuity_eur: float
    life_years: float

    @property
    def margin_eur(self) -> float:
        return self.cash_eur - self.annuity_eur


def is_short(lifetime: Lifetime) -> bool:
    return not lifetime.replacement_years and lifetime.length_years < DEFAULT_YEARS


def yearly_balance(lifetime: Lifetime, site: Site) -> YearlyBalance:
    """Life counts for no more than in a run of the default length, however little the wear."""
    money, size_kwh = site.economics, site.combined.capacity_kwh
    rate, capex = money.discount_rate, money.battery_eur_per_kwh * size_kwh
    life = min(lifetime.expected_life_years or DEFAULT_YEARS, DEFAULT_YEARS)
    recovery = capital_recovery_factor(rate, life)
    instalment = money.tax_credit * capex / money.tax_credit_years
    refund = instalment / capital_recovery_factor(rate, money.tax_credit_years)
    disposal = money.decommissioning_eur_per_kwh * size_kwh * (recovery - rate)
    cash = sum(map(cash_eur, lifetime.years)) / lifetime.length_years
    return YearlyBalance(
        cash - upkeep_eur(money, size_kwh, capex), (capex - refund) * recovery + disposal, life
    )
