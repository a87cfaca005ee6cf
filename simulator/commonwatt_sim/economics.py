"""From yearly cash to the figures that an investor asks for."""

from dataclasses import dataclass

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.market.ledger import cash_eur
from commonwatt.settings.money import Economics
from commonwatt_sim.replay.lifetime import Lifetime


@dataclass(frozen=True, eq=False)
class Appraisal:
    capex_eur: float
    life_years: float
    """The time to the first replacement, or the replay's length where there is none."""
    npv_by_year_eur: Floats
    """Cumulative, from year 0 on."""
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


def capital_recovery_factor(rate: float, years: float) -> float:
    """The yearly payment that repays 1 EUR over `years`."""
    return float(rate / -np.expm1(-years * np.log1p(rate))) if rate else 1 / years


def appraise(lifetime: Lifetime, economics: Economics, capacity_kwh: float) -> Appraisal:
    """NPV pays for each battery when it is bought. NPV* spreads its price over its life."""
    capex = economics.battery_eur_per_kwh * capacity_kwh
    numbers = np.arange(1, len(lifetime.years) + 1)
    discount = (1 + economics.discount_rate) ** -numbers
    cash = np.array([cash_eur(year) for year in lifetime.years])
    bought_in = np.ceil(np.array(lifetime.replacement_years) - 1e-9).astype(int)
    replacements = np.bincount(bought_in, minlength=len(numbers) + 1)[1:]
    life = min(lifetime.replacement_years, default=lifetime.length_years)
    share_of_year = np.minimum(lifetime.length_years - (numbers - 1), 1.0)
    annuity = capex * capital_recovery_factor(economics.discount_rate, life) * share_of_year
    return Appraisal(
        capex_eur=capex,
        life_years=life,
        npv_by_year_eur=np.cumsum([-capex, *((cash - capex * replacements) * discount)]),
        npv_star_by_year_eur=np.cumsum([0.0, *((cash - annuity) * discount)]),
    )
