"""A battery at a meter that buys and sells on the members' tariff: a member's, or one of its own.

With `x` the meter's draw and `k` what the other members export less what they import, the
community pays `buy*max(x, 0) - sell*max(-x, 0) - worth*shared`. Its slope changes at the export
limit, at 0 and at `k`.
"""

import math

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions
from commonwatt.market.incentives import incentive_eur_per_kwh
from commonwatt.market.ladders import Side
from commonwatt.market.sharing import few_outcomes, hourly_mean
from commonwatt.market.tariffs import Rates, TariffBook
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR


class TariffMeter:
    def __init__(self, site: Site, book: TariffBook) -> None:
        self._incentive, self._book, host = site.paid_incentive, book, site.host
        hours = site.planner.step_seconds / HOUR
        self._export_kwh = host.most_fed_kw * hours if host else math.inf
        self._import_kwh = host.most_drawn_kw * hours if host else math.inf
        self._pays_fees = host is not None or book.terms.battery_pays_network_fees

    def sides(self, conditions: Conditions) -> tuple[Side, Side]:
        rates, spread = self._rates(conditions), conditions.spread
        buy, sell = self._buy(rates), rates.sell
        worth = (
            incentive_eur_per_kwh(self._incentive, conditions)
            + rates.buyer_saves
            + rates.seller_gains
        )
        draw, net = conditions.host_draw_kwh, conditions.surplus_kwh - conditions.need_kwh
        room = few_outcomes(-draw, spread.host_net_kwh if spread else None)
        balance = few_outcomes(net, spread.net_kwh if spread else None)
        # Each kink: the charging that takes the meter there, and the rise of the slope.
        kinks = [(room, buy - sell - worth)]
        if math.isfinite(self._export_kwh):
            kinks.append((room - self._export_kwh, sell))
            balance = np.maximum(balance, (-draw - self._export_kwh)[:, None])
        kinks.append((balance, worth))
        charge, discharge = Side(buy - sum(rise for _, rise in kinks)), Side(buy.copy())
        for at_kwh, rise in kinks:
            charge.bend(at_kwh, rise[:, None] / at_kwh.shape[1])
            discharge.bend(-at_kwh, -rise[:, None] / at_kwh.shape[1])
        charge.limit_kwh = np.maximum(self._import_kwh - draw, 0.0)
        discharge.limit_kwh = np.maximum(self._export_kwh + draw, 0.0)
        return charge, discharge

    def value(
        self, conditions: Conditions, charged_kwh: Floats, discharged_kwh: Floats
    ) -> dict[str, Floats]:
        rates, draw = self._rates(conditions), conditions.host_draw_kwh
        others = conditions.surplus_kwh - conditions.need_kwh + draw
        unlimited = draw + charged_kwh - discharged_kwh
        before, after = (
            np.maximum(draw, -self._export_kwh),
            np.maximum(unlimited, -self._export_kwh),
        )

        def bill(x: Floats) -> Floats:
            return np.where(x > 0, self._buy(rates), rates.sell) * x

        def shared(x: Floats) -> Floats:
            imports, exports = (
                np.maximum(-others, 0) + np.maximum(x, 0),
                np.maximum(others, 0) + np.maximum(-x, 0),
            )
            if self._book.window_seconds == HOUR:
                imports, exports = (
                    hourly_mean(v, conditions.step_seconds) for v in (imports, exports)
                )
            least: Floats = np.minimum(imports, exports)
            return least

        more_shared = shared(after) - shared(before)
        return {
            "arbitrage_eur": bill(before) - bill(after),
            "incentive_eur": incentive_eur_per_kwh(self._incentive, conditions) * more_shared,
            "sharing_eur": (rates.buyer_saves + rates.seller_gains) * more_shared,
            "shared_by_battery_kwh": more_shared,
            "curtailed_kwh": after - unlimited,
            "curtailed_without_battery_kwh": before - draw,
        }

    def _rates(self, conditions: Conditions) -> Rates:
        return self._book.rates(conditions.times, conditions.price_eur_per_mwh)

    def _buy(self, rates: Rates) -> Floats:
        return rates.buy if self._pays_fees else rates.buy - rates.network_fees
