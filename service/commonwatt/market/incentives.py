"""What a shared kWh earns."""

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions
from commonwatt.market.sharing import hourly_mean
from commonwatt.settings.base import given_or
from commonwatt.settings.money import Incentive

# Decree 414/2023: the largest plant in kW, and its base and cap in EUR/MWh.
_CER_CLASSES = ((200, 80, 120), (600, 70, 110), (np.inf, 60, 100))
_CER_REGIONS = {"north": 10, "centre": 4, "south": 0}
_CER_CUT_PER_GRANT = 0.5 / 0.4


def incentive_eur_per_kwh(rules: Incentive, conditions: Conditions) -> Floats:
    """Sources: Pasqui et al. 2024, Eq. 1-8, for `flat`. For `italy_cer`, decree 414/2023 and GSE's
    Regole Operative of 23 February 2024."""
    if rules.scheme == "flat":
        return np.full(len(conditions), rules.eur_per_mwh / 1000)
    base, cap = next(rates for most_kw, *rates in _CER_CLASSES if rules.plant_kw <= most_kw)
    price = hourly_mean(conditions.price_eur_per_mwh, conditions.step_seconds)
    variable = np.maximum(rules.reference_price_eur_per_mwh - price, 0.0)
    premium = np.minimum(
        given_or(rules.cap_eur_per_mwh, cap), given_or(rules.base_eur_per_mwh, base) + variable
    )
    premium += given_or(rules.regional_eur_per_mwh, _CER_REGIONS[rules.region])
    rate: Floats = (
        premium * (1 - _CER_CUT_PER_GRANT * rules.capital_grant) + rules.valorisation_eur_per_mwh
    )
    return rate / 1000
