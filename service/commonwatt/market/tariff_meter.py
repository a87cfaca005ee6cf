"""A battery at a meter that buys and sells on the members' tariff: a member's, or one of its own.

With `x` the meter's draw and `k` what the other members export less what they import, the
community pays `buy*max(x, 0) - sell*max(-x, 0) - worth*shared`. Its slope changes at the export
limit, at 0 and at `k`.
"""

import math

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions, few_outcomes
from commonwatt.connections.connection import Connection, MeterFlows, Prices
from commonwatt.market.incentives import IncentiveRates
from commonwatt.market.ladders import Side
from commonwatt.market.margins import BUY, SELL, SHARED_IN, SHARED_OUT, UNPAID_OUT
from commonwatt.sharing.pro_rata import window_means
from commonwatt.timebase import HOUR


class TariffMeter:
    def __init__(self, incentive: IncentiveRates, connection: Connection) -> None:
        self._incentive, self._connection = incentive, connection
        self._sharing = connection.book.sharing

    def margins(self, conditions: Conditions) -> tuple[Floats, Floats, Floats, Floats]:
        prices = self._connection.prices(conditions)
        incentive = self._incentive.eur_per_kwh(conditions)
        bought, sold = self._sharing_eur(conditions, prices)
        return prices.buy, prices.sell, incentive + bought, incentive + sold

    def sides(self, conditions: Conditions, margins: Floats) -> tuple[Side, Side]:
        """Source: Blasuttigh et al. 2023, Eq. 4-12, written as the slopes of the cost."""
        limit, step, spread = self._connection.limit, conditions.step_seconds, conditions.spread
        buy, sell, draw = margins[:, BUY], margins[:, SELL], conditions.host_draw_kwh
        sharing = self._sharing(conditions)
        others_have_surplus = conditions.net_kwh + draw > 0
        worth = np.where(others_have_surplus, margins[:, SHARED_IN], margins[:, SHARED_OUT])
        room = few_outcomes(-draw, spread.host_net_kwh if spread else None)
        curtailed = limit.curtailed_kwh(draw, step)
        left = sharing.kink_kwh(conditions.net_kwh - curtailed)[:, None]
        balance = few_outcomes(
            sharing.cautious_kinks_kwh(left, worth)[:, 0] + curtailed,
            spread.net_kwh if spread else None,
        )
        at_limit = []
        if math.isfinite(export_kwh := limit.export_kw * step / HOUR):
            at_limit = [(room - export_kwh, sell)]
            balance = np.maximum(balance, (-draw - export_kwh)[:, None])
        # Each kink: the charging that takes the meter there, and the rise of the slope.
        kinks = [(room, buy - sell - worth), *at_limit, (balance, worth)]
        charge, discharge = (
            Side(buy - sum(rise for _, rise in kinks)),
            Side(buy.copy()),
        )
        for at_kwh, rise in kinks:
            charge.bend(at_kwh, rise[:, None] / at_kwh.shape[1])
            discharge.bend(-at_kwh, -rise[:, None] / at_kwh.shape[1])
        if (unpaid := margins[:, UNPAID_OUT, None]).any():
            # From where the meter begins to feed in, to where the community needs no more.
            begins = np.maximum(-room, 0.0)
            ends = np.maximum(-balance, begins)
            discharge.bend(begins + 0 * ends, -unpaid / ends.shape[1])
            discharge.bend(ends, unpaid / ends.shape[1])
        return charge, discharge

    def value(
        self, conditions: Conditions, flows: MeterFlows, without: MeterFlows
    ) -> dict[str, Floats]:
        """The community's bills without the battery, less those with it. Source: as for `sides`."""
        prices = self._connection.prices(conditions)
        others, sharing = conditions.net_kwh + conditions.host_draw_kwh, self._sharing(conditions)
        need, surplus = np.maximum(-others, 0), np.maximum(others, 0)

        def shared(own: MeterFlows, fed_kwh: Floats) -> Floats:
            return sharing.shared_in_steps_kwh(need + own.drawn_kwh, surplus + fed_kwh)

        before, after = shared(without, without.fed_kwh), shared(flows, flows.fed_kwh)
        more_shared, eligible = after - before, shared(flows, self._connection.eligible_kwh(flows))
        bought, sold = self._sharing_eur(conditions, prices)
        own_kwh = np.maximum(after - window_means(need, sharing.window_steps), 0.0)
        return {
            "arbitrage_eur": prices.bill_eur(without) - prices.bill_eur(flows),
            "incentive_eur": self._incentive.eur_per_kwh(conditions) * (eligible - before),
            "sharing_eur": sold * more_shared + (bought - sold) * own_kwh,
            "shared_by_battery_kwh": more_shared,
            "curtailed_kwh": flows.curtailed_kwh,
            "curtailed_without_battery_kwh": without.curtailed_kwh,
        }

    def _sharing_eur(self, conditions: Conditions, own: Prices) -> tuple[Floats, Floats]:
        """What all sides gain on a shared kWh, if this meter buys it and if a member does."""
        rates = self._connection.book.rates(conditions)
        saved = (own.buyer_saves, rates.buyer_saves + rates.fees_spared)
        gained = own.seller_gains + rates.community_keeps
        return saved[0] + gained, saved[1] + gained
