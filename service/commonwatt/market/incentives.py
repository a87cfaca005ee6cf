"""What a shared kWh earns, and when that changes. docs/italy.md says which rules are confirmed."""

import math
from datetime import date, timedelta, tzinfo

import numpy as np

from commonwatt.arrays import Bools, Floats
from commonwatt.conditions import Conditions
from commonwatt.settings.base import given_or
from commonwatt.settings.sharing_presets import italian_premium
from commonwatt.settings.site import Site
from commonwatt.sharing.pro_rata import window_means
from commonwatt.timebase import HOUR, floor_to, midnight


class IncentiveRates:
    """A premium that may end, and under `italy_cer` a valorisation that goes on."""

    def __init__(self, site: Site) -> None:
        self._rules = rules = site.paid_incentive
        self._zone = site.zone
        if rules.scheme == "flat":
            valorisation = {0: 0.0}
        elif rules.valorisation_eur_per_mwh is not None:
            valorisation = {0: rules.valorisation_eur_per_mwh}
        else:
            valorisation = italian_premium().valorisation_eur_per_mwh
        self._valorisation = rules.scale * np.array([*valorisation.values()])
        self._revisions = np.array([new_year(year, site.zone) for year in [*valorisation][1:]])

    def eur_per_kwh(self, conditions: Conditions) -> Floats:
        """Source: GSE's Regole Operative of 23 February 2024, for what goes on after the end."""
        valorisation = self._valorisation[self._revisions.searchsorted(conditions.clock, "right")]
        rate: Floats = (self.premium_eur_per_mwh(conditions) + valorisation) / 1000
        return rate

    def premium_eur_per_mwh(self, conditions: Conditions) -> Floats:
        """Sources: Pasqui et al. 2024, Eq. 1-8, for `flat`. For `italy_cer`, decree 414/2023 and
        GSE's Regole Operative of 23 February 2024, with p. 40 for those spared the grant's cut."""
        rules, is_paid = self._rules, self.pays_premium(conditions)
        if rules.scheme == "flat":
            return np.where(is_paid, float(rules.scale * rules.eur_per_mwh), 0.0)
        decree = italian_premium()
        size = next((c for c in decree.classes if rules.plant_kw <= c.most_kw), decree.classes[-1])
        base, cap = size.base_eur_per_mwh, size.cap_eur_per_mwh
        price = window_means(conditions.price_eur_per_mwh, HOUR // conditions.step_seconds)
        variable = np.maximum(rules.reference_price_eur_per_mwh - price, 0.0)
        premium: Floats = np.minimum(
            given_or(rules.cap_eur_per_mwh, cap), given_or(rules.base_eur_per_mwh, base) + variable
        )
        premium += given_or(rules.regional_eur_per_mwh, decree.regional_eur_per_mwh[rules.region])
        cut_per_grant = decree.cut_at_largest_grant / decree.largest_grant
        cut = cut_per_grant * rules.capital_grant * (1 - rules.grant_exempt_share)
        return rules.scale * premium * (1 - cut) * is_paid

    def pays_premium(self, conditions: Conditions) -> Bools:
        return conditions.clock < self.premium_ends(conditions)

    def premium_ends(self, conditions: Conditions) -> float:
        """On the clock of `conditions`. Live and without a date, there is nothing to count from."""
        years, since = self._rules.premium_years, self._rules.years_from
        if self._rules.plant_is_too_large:
            return -math.inf
        if years and since:
            # By way of the month's first day, since 29 February has no anniversary.
            day = date(since.year + years, since.month, 1) + timedelta(since.day - 1)
            return _first_hour(day, self._zone)
        if years and conditions.replay:
            return conditions.replay.start + years * conditions.replay.year_seconds
        return math.inf

    def change_times(self, conditions: Conditions) -> list[float]:
        return [*filter(math.isfinite, [*self._revisions.tolist(), self.premium_ends(conditions)])]


def new_year(year: int, zone: tzinfo) -> int:
    return _first_hour(date(year, 1, 1), zone)


def _first_hour(day: date, zone: tzinfo) -> int:
    """An hour of sharing has one rate, even where midnight falls inside it."""
    return floor_to(midnight(day, zone), HOUR)
