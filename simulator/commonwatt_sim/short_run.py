"""Judge a run that ends before its battery does, where NPV* would charge it the whole price."""

from dataclasses import dataclass

from commonwatt.market.ledger import battery_cash_eur
from commonwatt.money import Money
from commonwatt.settings.money import Economics
from commonwatt.settings.site import Site
from commonwatt_sim.economics import bought_kwh, capital_recovery_factor, own_lives, upkeep_eur
from commonwatt_sim.replay.lifetime import DEFAULT_YEARS, Lifetime


@dataclass(frozen=True)
class YearlyBalance:
    cash_eur: float
    """The mean of the run, after upkeep."""
    annuity_eur: float
    life_years: float | None
    """None for several batteries or a fixed cost, each of which has its own."""

    @property
    def margin_eur(self) -> float:
        return self.cash_eur - self.annuity_eur


def is_short(lifetime: Lifetime) -> bool:
    """Of several batteries, one that outlasts the run is enough."""
    replaced = [one["replacement_years"] for one in lifetime.batteries]
    is_outlasted = not all(replaced or [lifetime.replacement_years])
    return is_outlasted and lifetime.length_years < DEFAULT_YEARS


def yearly_balance(
    lifetime: Lifetime, site: Site, longest_life: float = DEFAULT_YEARS
) -> YearlyBalance:
    """Nothing is repaid over more than `longest_life`, however little the wear."""
    cash = sum(map(battery_cash_eur, lifetime.years)) / lifetime.length_years
    costs = [
        _costs(life, site.economics, bought_kwh(one), longest_life)
        for one, life in own_lives(lifetime, site)
    ]
    if fixed := site.economics.fixed_cost_eur:
        recovery = capital_recovery_factor(site.economics.discount_rate, longest_life)
        costs.append(YearlyBalance(0.0, fixed * recovery, longest_life))
    return YearlyBalance(
        cash + sum(own.cash_eur for own in costs),
        sum(own.annuity_eur for own in costs),
        costs[0].life_years if len(costs) == 1 else None,
    )


def yearly_words(balance: YearlyBalance, money: Money) -> str:
    if not balance.annuity_eur:
        return f"{money.whole(balance.cash_eur)} a year after upkeep, with nothing to repay"
    life = balance.life_years
    repaid = f"it over {life:.1f} years" if life else "what is bought, each over its own life"
    return (
        f"{money.whole(balance.cash_eur)} a year after upkeep, against "
        f"{money.whole(balance.annuity_eur)} a year to repay {repaid}"
    )


def _costs(
    lifetime: Lifetime, money: Economics, size_kwh: float, longest_life: float
) -> YearlyBalance:
    rate, capex = money.discount_rate, money.battery_eur_per_kwh * size_kwh
    life = min(lifetime.expected_life_years or longest_life, longest_life)
    recovery = capital_recovery_factor(rate, life)
    instalment = money.tax_credit * capex / money.tax_credit_years
    refund = instalment / capital_recovery_factor(rate, money.tax_credit_years)
    disposal = money.decommissioning_eur_per_kwh * size_kwh * (recovery - rate)
    upkeep = upkeep_eur(money, size_kwh, capex)
    return YearlyBalance(-upkeep, (capex - refund) * recovery + disposal, life)
