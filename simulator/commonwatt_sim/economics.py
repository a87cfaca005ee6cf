"""From yearly cash to the figures that an investor asks for."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from commonwatt.arrays import Floats, Ints
from commonwatt.market.ledger import battery_cash_eur
from commonwatt.settings.batteries import ListedBattery
from commonwatt.settings.money import Economics
from commonwatt.settings.site import Site
from commonwatt_sim.replay.lifetime import DEFAULT_YEARS, Lifetime

_RATES = np.concatenate([np.linspace(-0.9, 1, 191), np.geomspace(1.1, 1000, 40)])


@dataclass(frozen=True, eq=False)
class Appraisal:
    """Arrays run from year 0 on."""

    capex_eur: float
    life_years: float
    """The time to the first replacement, or the replay's length where there is none."""
    flows_eur: Floats
    npv_by_year_eur: Floats
    npv_star_by_year_eur: Floats

    @property
    def npv_eur(self) -> float:
        return float(self.npv_by_year_eur[-1])

    @property
    def npv_star_eur(self) -> float:
        return float(self.npv_star_by_year_eur[-1])

    @property
    def payback_years(self) -> int | None:
        paid = np.flatnonzero(self.npv_by_year_eur[1:] >= 0)
        return int(paid[0]) + 1 if len(paid) else None

    @property
    def irr(self) -> float | None:
        """The highest rate at which NPV falls through zero."""
        rates, years = _RATES, np.arange(len(self.flows_eur))
        for _ in range(6):
            # Only the sign counts, so each rate is valued in the year where nothing overflows.
            valued_in = np.where(rates < 0, years[-1], 0)[:, None]
            npv = (1 + rates[:, None]) ** (valued_in - years) @ self.flows_eur
            if not len(falls := np.flatnonzero((npv[:-1] >= 0) & (npv[1:] < 0))):
                return None
            rates = np.linspace(rates[falls[-1]], rates[falls[-1] + 1], 33)
        return float(rates[16])


def capital_recovery_factor(rate: float, years: float) -> float:
    """The yearly payment that repays 1 EUR over `years`. Source: Pasqui et al. 2024, Eq. 9-15."""
    return float(rate / -np.expm1(-years * np.log1p(rate))) if rate else 1 / years


def upkeep_eur(economics: Economics, capacity_kwh: float, capex_eur: float) -> float:
    """A battery's O&M in a year, before inflation."""
    return economics.om_eur_per_kwh_year * capacity_kwh + economics.om_share_per_year * capex_eur


def appraise(
    lifetime: Lifetime, economics: Economics, capacity_kwh: float, longest_life: float = 0
) -> Appraisal:
    """NPV pays for each battery when it is bought. NPV* spreads its price over its life.

    One that outlasts the run lives as long as the run, or as expected up to `longest_life`. The
    fixed cost is the site's, and `appraise_site` adds it.

    Source: Pasqui et al. 2024, Eq. 9-15. Their Eq. 14 sums one term too many, which is left out.
    """
    rate, capex = economics.discount_rate, economics.battery_eur_per_kwh * capacity_kwh
    past = np.arange(len(lifetime.years))
    share_of_year = np.minimum(lifetime.length_years - past, 1.0)
    inflation = (1 + economics.inflation_rate) ** past
    upkeep = upkeep_eur(economics, capacity_kwh, capex)
    cash = (
        np.array([battery_cash_eur(year) for year in lifetime.years]) - upkeep * share_of_year
    ) * inflation
    credit = economics.tax_credit * capex / economics.tax_credit_years
    cash += credit * share_of_year * (past < economics.tax_credit_years)

    expected = min(lifetime.expected_life_years or longest_life, longest_life)
    life = min(lifetime.replacement_years, default=max(lifetime.length_years, expected))
    recovery = capital_recovery_factor(rate, life)
    bought = np.array([0.0, *lifetime.replacement_years])
    retired = np.array([*lifetime.replacement_years, lifetime.length_years])
    prices = capex * (1 + economics.battery_price_change) ** bought
    retired_in = _year_of(retired)
    disposals = economics.decommissioning_eur_per_kwh * capacity_kwh * inflation[retired_in - 1]

    flows = np.append(0.0, cash)
    np.subtract.at(flows, _year_of(bought), prices)
    np.subtract.at(flows, retired_in, disposals)
    in_service = np.minimum(retired[:, None], past + 1) - np.maximum(bought[:, None], past)
    annuities = (prices * recovery + disposals * (recovery - rate)) @ np.maximum(in_service, 0.0)
    discount = (1 + rate) ** -np.arange(len(flows), dtype=np.float64)
    spread = np.append(0.0, cash - annuities)
    return Appraisal(capex, life, flows, np.cumsum(flows * discount), np.cumsum(spread * discount))


def bought_kwh(battery: ListedBattery) -> float:
    """An existing battery costs nothing to buy, keep or replace."""
    return 0.0 if battery.existing else battery.capacity_kwh


def own_lives(lifetime: Lifetime, site: Site) -> list[tuple[ListedBattery, Lifetime]]:
    """Each battery with its own earnings and replacements."""
    if not site.batteries:
        return [(site.fleet[0], lifetime)]
    return [(one, lifetime.of_battery(number)) for number, one in enumerate(site.fleet)]


def appraise_site(
    lifetime: Lifetime, site: Site, economics: Economics | None = None, longest_life: float = 0
) -> Appraisal:
    """The cash of all batteries together, less the fixed cost and each one's own costs."""
    economics = economics or site.economics
    own_kwh = 0.0 if site.batteries else site.battery.capacity_kwh
    cash = appraise(lifetime, economics, own_kwh, longest_life)
    parts = [cash] + [
        appraise(replace(life, years=[{}] * len(life.years)), economics, kwh, longest_life)
        for one, life in own_lives(lifetime, site)
        if site.batteries and (kwh := bought_kwh(one))
    ]
    if economics.fixed_cost_eur:
        parts.append(_fixed_cost(lifetime, economics))
    return Appraisal(
        sum(part.capex_eur for part in parts),
        cash.life_years,
        np.sum([part.flows_eur for part in parts], axis=0),
        np.sum([part.npv_by_year_eur for part in parts], axis=0),
        np.sum([part.npv_star_by_year_eur for part in parts], axis=0),
    )


def _fixed_cost(lifetime: Lifetime, economics: Economics) -> Appraisal:
    """NPV pays it at the start. NPV* spreads it evenly over the run, to the same sum.

    A run of less than the default length bears only its own years' part, as in `yearly_balance`.
    """
    cost, length = economics.fixed_cost_eur, lifetime.length_years
    years = np.arange(len(lifetime.years) + 1, dtype=np.float64)
    shares = np.diff(np.minimum(years, length), prepend=0.0)
    paid = np.cumsum(shares * (1 + economics.discount_rate) ** -years)
    flows = np.where(years == 0, -cost, 0.0)
    whole = max(paid[-1], 1 / capital_recovery_factor(economics.discount_rate, DEFAULT_YEARS))
    return Appraisal(cost, length, flows, np.cumsum(flows), -cost * paid / whole)


def break_even_eur_per_kwh(
    lifetime: Lifetime, economics: Economics, capacity_kwh: float
) -> float | None:
    return _break_even(economics, lambda priced: appraise(lifetime, priced, capacity_kwh))


def site_break_even_eur_per_kwh(lifetime: Lifetime, site: Site) -> float | None:
    return _break_even(site.economics, lambda priced: appraise_site(lifetime, site, priced))


def _break_even(economics: Economics, worth: Callable[[Economics], Appraisal]) -> float | None:
    """The battery price at which NPV*, which is linear in it, is zero."""
    free, at_one = (
        worth(economics.model_copy(update={"battery_eur_per_kwh": price})).npv_star_eur
        for price in (0.0, 1.0)
    )
    return free / (free - at_one) if free > max(at_one, 0) else None


def _year_of(times: Floats) -> Ints:
    return np.ceil(times - 1e-9).astype(np.int64)
