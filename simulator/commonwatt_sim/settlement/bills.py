"""What each meter pays under the tariff, alone and in the community."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from commonwatt.arrays import Floats, Ints
from commonwatt.conditions import Conditions
from commonwatt.market.capacity import contracted_kw
from commonwatt.market.incentives import incentive_eur_per_kwh
from commonwatt.market.tariffs import TariffBook
from commonwatt.series.members import membership_rows
from commonwatt.settings.members import Member
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR, midnight


@dataclass(frozen=True, eq=False)
class Bills:
    """One value for each member."""

    import_kwh: Floats
    export_kwh: Floats
    shared_in_kwh: Floats
    shared_out_kwh: Floats
    energy_eur: Floats
    """Imports less exports, as if nothing were shared."""
    capacity_eur: Floats
    """Without the relief for members."""
    fixed_eur: Floats
    relief_eur: Floats
    sharing_eur: Floats
    """What the internal price and the exemptions save."""
    incentive_eur: float
    """Paid to the community as a whole."""

    @property
    def alone_eur(self) -> Floats:
        return self.energy_eur + self.capacity_eur + self.fixed_eur

    @property
    def metered_eur(self) -> Floats:
        """In the community, before any of its money is handed out."""
        return self.alone_eur - self.relief_eur - self.sharing_eur

    @property
    def community_eur(self) -> float:
        return float(self.metered_eur.sum() - self.incentive_eur)


class Billing:
    """For the steps of `conditions`. Monthly charges count by the share of the month."""

    def __init__(self, site: Site, conditions: Conditions) -> None:
        self._site, self.book = site, TariffBook(site)
        self._start, self._step = int(conditions.times[0]), conditions.step_seconds
        self.rates = rates = self.book.rates(conditions.times, conditions.price_eur_per_mwh)
        self.incentive = incentive_eur_per_kwh(site.paid_incentive, conditions)
        self.worth = self.incentive + rates.buyer_saves + rates.seller_gains
        """Of a shared kWh, to the whole community."""
        self.per_window = self.book.window_seconds // self._step
        months, self.month_starts, self.month = np.unique(rates.month, True, True)
        self.month_share = self._step / _month_seconds(months, site)[self.month]
        """The share of its month that each step is."""
        group = self.month * self.book.blocks + rates.block
        self._by_group = np.argsort(group, kind="stable")
        self._groups, self._group_starts = np.unique(group[self._by_group], return_index=True)

    def cap_incentive(self) -> bool:
        """Keep a shared kWh worth no more than buying it back costs. Returns whether that bit."""
        excess = np.clip(self.worth - (self.rates.buy - self.rates.sell), 0.0, self.incentive)
        self.incentive, self.worth = self.incentive - excess, self.worth - excess
        return bool(np.any(excess > 1e-9))

    def windows(self, kwh: Floats) -> Floats:
        return kwh if self.per_window == 1 else kwh.reshape(-1, self.per_window).sum(axis=1)

    def rows_of(self, member: Member) -> slice:
        return membership_rows(self._site, member, self._start, len(self.month))

    def contracted_kw(self, member: Member, draw_kwh: Floats) -> Floats:
        """As [month, block]."""
        peaks = np.zeros((len(self.month_starts), self.book.blocks))
        peaks.flat[self._groups] = np.maximum.reduceat(draw_kwh[self._by_group], self._group_starts)
        return contracted_kw(peaks * HOUR / self._step, self.book.least_contracted_kw(member))

    def months_of(self, member: Member) -> Floats:
        rows = self.rows_of(member)
        return np.bincount(self.month[rows], self.month_share[rows], len(self.month_starts)).astype(
            float
        )

    def shared_parts(self, imports: Floats, exports: Floats) -> Floats:
        """The share of each step's imports, and of its exports, that is shared."""
        flows = np.array([self.windows(imports), self.windows(exports)])
        parts: Floats = flows.min(axis=0) / np.maximum(flows, 1e-300)
        return parts.repeat(self.per_window, axis=1)

    def bills(self, members: Sequence[Member], draw_of: Callable[[int], Floats]) -> Bills:
        """Shared energy is credited to each meter in proportion to its flow at the time."""
        rates, numbers = self.rates, range(len(members))
        imports, exports = np.zeros((2, len(self.month)))
        for draw in map(draw_of, numbers):
            imports += np.maximum(draw, 0.0)
            exports += np.maximum(-draw, 0.0)
        part_in, part_out = self.shared_parts(imports, exports)
        full_rate = rates.capacity_eur_per_kw[self.month_starts]
        relief_rate = full_rate - rates.member_capacity_eur_per_kw[self.month_starts]
        rows = []
        for member, draw in zip(members, map(draw_of, numbers), strict=True):
            drawn, fed, steps = np.maximum(draw, 0.0), np.maximum(-draw, 0.0), self.rows_of(member)
            paid_kw = self.contracted_kw(member, drawn) * self.months_of(member)[:, None]
            rows.append(
                (
                    drawn.sum(),
                    fed.sum(),
                    drawn @ part_in,
                    fed @ part_out,
                    drawn @ rates.buy - fed @ rates.sell,
                    np.sum(paid_kw * full_rate),
                    self.month_share[steps] @ rates.fixed_eur_per_month[steps],
                    np.sum(paid_kw * relief_rate),
                    (drawn * part_in) @ rates.buyer_saves + (fed * part_out) @ rates.seller_gains,
                )
            )
        return Bills(*np.array(rows).T, incentive_eur=float((imports * part_in) @ self.incentive))  # type: ignore[misc]


def _month_seconds(months: Ints, site: Site) -> Floats:
    def start(month: int) -> float:
        return midnight(date(1970 + month // 12, month % 12 + 1, 1), site.zone)

    return np.array([start(month + 1) - start(month) for month in months.tolist()])
